"""From targets and journaled readings to points, with the rules checked where the probe stood."""

import itertools
import math
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Vector, vector
from motion.kinematics import Kinematics
from plans.model.batch import UNPLANNED, MeasurementRequest
from plans.model.target import SEARCH_ROLES
from plans.routing.workcell import WorkcellCache
from plans.rules.stand_off import StandOff, max_spread_mm, min_d_meas_mm
from probes.findings import Finding, incomplete
from probes.readings import Reading
from probes.spec import ProbeSpec
from probes.standard.qualification import beyond_linear_range
from scanner.exposure.cloud import Point
from scanner.journal.measurements import Measurement, measurements_of, not_copied, reading_of
from scanner.journal.records import JournalSnapshot, ReadingRecord
from scanner.journal.setup_log import SetupLogs

_FROM_THE_TASK = {"assessment", "part", "procedure", "field", "probe", "d_sep_mm", "tolerance_mm"}
_SETS_OF_READINGS = ("average", "fit")
"""Roles whose readings count only together, as one plan laid them out."""
_DISCARDED = incomplete("5.4.1", "it was rejected, or shown to be wrong.", "reading-discarded")


def readings_as_points(
    snapshot: JournalSnapshot, workcells: WorkcellCache, simulated: bool
) -> tuple[list[Point], list[Point]]:
    """The readings in the order of the plan, and the targets that were out of reach."""
    earlier, current = measurements_of(snapshot)
    zones = {_zone(measurement) for measurement in current} if snapshot.conclusions else None
    earlier = [_as_evidence(old, zones) for old in not_copied(earlier, current)]
    read, unreached = [], []
    for number, measurement in enumerate([*earlier, *current]):
        probe = workcells.rig_spec.probes[measurement.task.probe]
        if len(measurement.records) == len(probe.centres_mm):
            if all(record.reading for record in measurement.records):
                read.append(measurement)
            elif number >= len(earlier) and measurement.request.check not in UNPLANNED:
                unreached.append(replace(measurement, records=()))
    return as_points(read, workcells, simulated), as_points(unreached, workcells, simulated)


def set_aside_as_points(logs: SetupLogs, workcells: WorkcellCache, simulated: bool) -> list[Point]:
    """The readings that were taken again. They can forbid a pass, but never support one."""
    measurements, discarded = [], set()
    for log in logs:
        for logged in log.readings if log.set_aside else ():
            dwells = len(workcells.rig_spec.probes[logged.task.probe].centres_mm)
            if logged.number in log.set_aside and logged.reading and len(logged.records) == dwells:
                target = replace(logged.request.target, role="reference")
                request = replace(logged.request, target=target, check="retaken")
                measurements.append(Measurement(logged.task, request, logged.records, True))
                discarded |= set() if log.counts(logged) else {logged.number}
    return [
        replace(point, findings=(_DISCARDED,)) if point.number in discarded else point
        for point in as_points(measurements, workcells, simulated)
    ]


def as_points(
    measurements: Sequence[Measurement], workcells: WorkcellCache, simulated: bool
) -> list[Point]:
    """A point for each measurement. One without records lies on its target, valued NaN."""
    rows_by_task = defaultdict(list)
    for row, measurement in enumerate(measurements):
        rows_by_task[id(measurement.task)].append(row)
    points: dict[int, Point] = {}
    for rows in rows_by_task.values():
        of_task = _of_one_task([measurements[row] for row in rows], workcells, simulated)
        points.update(zip(rows, of_task, strict=True))
    return [points[row] for row in range(len(measurements))]


def _zone(measurement: Measurement) -> tuple[int, str, float]:
    target = measurement.request.target
    return measurement.request.task_id, target.side, target.relaxation


def _as_evidence(old: Measurement, zones: Container[tuple[int, str, float]] | None) -> Measurement:
    """An earlier plan's measurement that the current plan, which has `zones`, did not take over."""
    role = old.request.target.role
    if role == "close":
        return old
    if old.is_orphan or (zones is not None and _zone(old) not in zones):
        old, role = replace(old, is_orphan=True), "reference"
    elif role in _SETS_OF_READINGS:
        role = "refine"
    return replace(old, request=replace(old.request, target=replace(old.request.target, role=role)))


def _position_mm(measurement: Measurement) -> Vector:
    centres = [record.centre_mm for record in measurement.records if record.centre_mm]
    if len(centres) > 1:
        return vector(np.mean(centres, axis=0))
    return centres[0] if centres else measurement.request.target.position_mm


def _of_one_task(
    measurements: Sequence[Measurement], workcells: WorkcellCache, simulated: bool
) -> Iterator[Point]:
    task = measurements[0].task
    setup, probe = task.setup, workcells.rig_spec.probes[task.probe]
    eut = workcells.eut.keys_in(setup.configuration)
    scene = workcells.scene(setup.placement, setup.configuration)
    positions = np.array([_position_mm(measurement) for measurement in measurements])
    d_meas = scene.enclosure.closest(positions)[0].tolist()
    allowed = StandOff.of(scene, eut, task.d_p_mm, task.waiver).holds(positions)
    d_ant: list[float | None] = [None] * len(positions)
    if eut.antennas:
        windings = np.vstack([antenna.outline(720) for antenna in eut.antennas])
        d_ant = KDTree(scene.enclosure.frame.to_parent(windings)).query(positions)[0].tolist()
    within = f"the position read back is within 1.7·D_p = {min_d_meas_mm(task.d_p_mm):.4g} mm."
    for row, measurement in enumerate(measurements):
        request, records = measurement.request, measurement.records
        point = Point(
            **task.model_dump(include=_FROM_THE_TASK),
            side=request.target.side,
            role=request.target.role,
            position_mm=vector(positions[row]),
            value=math.nan,
            duration_s=math.nan,
            d_meas_mm=d_meas[row],
            d_enc_mm=d_meas[row] - probe.tip_radius_mm,
            d_ant_mm=d_ant[row],
            relaxation=request.target.relaxation,
            configuration=setup.configuration.name,
            transmitter=setup.configuration.transmitter,
            simulated=simulated,
            check=request.check,
            task_id=None if measurement.is_orphan else request.task_id,
        )
        if records and (reading := reading_of(records)):
            findings = [*reading.findings, *_reading_findings(probe, request, records, reading)]
            if not allowed[row] and point.role != "close":
                findings.append(incomplete("5.3.6.1", within, "read-too-near"))
            point = replace(
                point,
                findings=tuple(findings),
                components=reading.components,
                axes=() if setup.by_hand else _axes(probe, workcells[setup].kinematics, records),
                axes_known=probe.has_known_axes and not setup.by_hand,
                curve=reading.curve,
                value=reading.value,
                duration_s=reading.duration_s,
                number=min(record.number for record in records),
            )
        yield point


def _axes(
    probe: ProbeSpec, kinematics: Kinematics, records: Sequence[ReadingRecord]
) -> tuple[Vector, ...]:
    """The direction of each element in the lab frame, at the dwell in which it was read."""
    in_order = sorted(records, key=lambda record: record.element or 0)
    heads = kinematics.rotation(np.array([record.axes for record in in_order])[:, 3:])
    return tuple(map(vector, (heads @ probe.axes_in_head[..., None])[..., 0]))


def _reading_findings(
    probe: ProbeSpec,
    request: MeasurementRequest,
    records: Sequence[ReadingRecord],
    reading: Reading,
) -> Iterator[Finding]:
    if request.target.role not in SEARCH_ROLES:
        yield from beyond_linear_range(probe, reading)
    if probe.calibration and records[-1].at.date() > probe.calibration.runs_out:
        message = f"it was read after {probe.calibration.runs_out}, when the calibration ran out."
        yield incomplete("5.3.5", message, "calibration-date")
    if probe.sequential and probe.purpose == "assessment":
        centres = itertools.combinations([record.centre_mm or () for record in records], 2)
        spread = max(itertools.starmap(math.dist, centres)) + 2 * probe.eccentricity_mm
        if spread > (most := max_spread_mm(probe.d_p_mm)):
            message = (
                f"its three components were read up to {spread:.2f} mm apart, more than D_p/20 = "
                f"{most:g} mm."
            )
            yield incomplete("5.3.6.3", message, "axes-too-far-apart")
