"""From targets and journaled readings to points, with the rules checked where the probe stood."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Vector, vector
from plans.model.batch import MeasurementRequest
from plans.model.setup import Setup
from plans.model.target import SEARCH_ROLES
from plans.model.task_info import ScanTaskInfo
from plans.rules.stand_off import StandOff, max_spread_mm, min_d_meas_mm
from probes.findings import Finding, incomplete
from probes.readings import Reading
from probes.spec import ProbeSpec
from probes.standard.qualification import beyond_linear_range
from scanner.config.loading import LoadedJob
from scanner.control.queue import reading_of, settled
from scanner.exposure.cloud import Point
from scanner.journal.records import JournalSnapshot, ReadingRecord


@dataclass(frozen=True)
class _Row:
    request: MeasurementRequest
    position_mm: Vector
    reading: Reading | None = None
    findings: tuple[Finding, ...] = ()


def targets_as_points(
    loaded: LoadedJob, requests: Sequence[tuple[Setup, MeasurementRequest]]
) -> list[Point]:
    """Their values are NaN."""
    tasks = [task.info for task in loaded.plan.tasks]
    return _points(loaded, tasks, [_Row(each, each.target.position_mm) for _, each in requests])


def readings_as_points(
    loaded: LoadedJob, contents: JournalSnapshot
) -> tuple[list[Point], list[Point]]:
    """The readings in the order of the plan, and the targets that were out of reach."""
    tasks, dwells = contents.header.tasks, settled(contents.readings)
    read, missed = [], []
    for issued in contents.batches:
        for number, request in enumerate(issued.batch.requests):
            probe = loaded.rig.probes[tasks[request.task_id].probe].spec
            own = dwells.get(issued.number, {}).get(number, [])
            if len(own) < (3 if probe.sequential else 1):
                continue
            if (reading := reading_of(own)) is None:
                missed.append(_Row(request, request.target.position_mm))
                continue
            centres = [each.centre_mm for each in own if each.centre_mm]
            centre = centres[0] if len(centres) == 1 else vector(np.mean(centres, axis=0))
            doubts = [*reading.findings, *_doubts(probe, request, own, reading)]
            read.append(_Row(request, centre, reading, tuple(doubts)))
    return _points(loaded, tasks, read), _points(loaded, tasks, missed)


def _doubts(
    probe: ProbeSpec, request: MeasurementRequest, dwells: Sequence[ReadingRecord], reading: Reading
) -> Iterator[Finding]:
    if request.target.role not in SEARCH_ROLES:
        yield from beyond_linear_range(probe, reading)
    if probe.calibration and dwells[-1].at.date() > probe.calibration.runs_out:
        message = f"it was read after {probe.calibration.runs_out}, when the calibration ran out."
        yield incomplete("5.3.5", message)
    if probe.sequential and probe.purpose == "assessment":
        centres = itertools.combinations([each.centre_mm or () for each in dwells], 2)
        spread = max(itertools.starmap(math.dist, centres)) + 2 * probe.eccentricity_mm
        if spread > (most := max_spread_mm(probe.d_p_mm)):
            message = (
                f"its three components were read up to {spread:.2f} mm apart, more than D_p/20 = "
                f"{most:g} mm."
            )
            yield incomplete("5.3.6.3", message)


def _points(loaded: LoadedJob, tasks: Sequence[ScanTaskInfo], rows: Sequence[_Row]) -> list[Point]:
    by_work = defaultdict(list)
    for number, row in enumerate(rows):
        by_work[row.request.task_id].append(number)
    points: dict[int, Point] = {}
    for task_id, numbers in by_work.items():
        own = _of_one_subject(loaded, tasks[task_id], [rows[number] for number in numbers])
        points.update(zip(numbers, own, strict=True))
    return [points[number] for number in range(len(rows))]


def _of_one_subject(loaded: LoadedJob, task: ScanTaskInfo, rows: Sequence[_Row]) -> Iterator[Point]:
    setup = task.setup
    eut = loaded.eut.keys_in(setup.configuration)
    scene = loaded.workcells.scene(setup.placement, setup.configuration)
    probe = loaded.rig.probes[task.probe].spec
    positions = np.array([row.position_mm for row in rows])
    d_meas, _ = scene.enclosure.closest(positions)
    allowed = StandOff.of(scene, eut, task.d_p_mm, task.waiver).holds(positions)
    d_ant: list[float | None] = [None] * len(rows)
    if eut.antennas:
        windings = np.vstack([antenna.outline(720) for antenna in eut.antennas])
        d_ant = KDTree(scene.enclosure.frame.to_parent(windings)).query(positions)[0].tolist()
    too_close = incomplete(
        "5.3.6.1",
        f"the position read back is within 1.7·D_p = {min_d_meas_mm(task.d_p_mm):.4g} mm.",
    )
    for row, d_meas_mm, d_ant_mm, holds in zip(rows, d_meas.tolist(), d_ant, allowed, strict=True):
        target, reading = row.request.target, row.reading
        point = Point(
            assessment=task.assessment,
            side=target.side,
            field=task.field,
            role=target.role,
            position_mm=row.position_mm,
            value=reading.value if reading else math.nan,
            duration_s=reading.duration_s if reading else math.nan,
            d_meas_mm=d_meas_mm,
            d_enc_mm=d_meas_mm - probe.tip_radius_mm,
            d_ant_mm=d_ant_mm,
            d_sep_mm=task.d_sep_mm,
            tolerance_mm=task.tolerance_mm,
            relaxation=target.relaxation,
            part=task.part,
            procedure=task.procedure,
            configuration=setup.configuration.name,
            transmitter=setup.configuration.transmitter,
            probe=task.probe,
            simulated=loaded.rig.simulated,
            check=row.request.check,
            task_id=row.request.task_id,
        )
        if reading:
            findings = row.findings if holds else (*row.findings, too_close)
            point = replace(
                point, findings=findings, components=reading.components, curve=reading.curve
            )
        yield point
