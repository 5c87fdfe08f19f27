"""From targets and journaled readings to points, with the rules checked where the probe stood."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Vector, vector
from plans.placement import StandOff, least_d_meas_mm, most_spread_mm
from plans.stations import Setup
from plans.task import SEARCH_ROLES
from plans.work import Order, Subject
from probes.findings import Finding, incomplete
from probes.qualification import beyond_linear_range
from probes.readings import Reading
from probes.spec import ProbeSpec
from scanner.control.agenda import reading_of, settled
from scanner.exposure.cloud import Point
from scanner.inputs import Inputs
from scanner.journal.entries import Contents, Taken


@dataclass(frozen=True)
class _Row:
    order: Order
    position_mm: Vector
    reading: Reading | None = None
    findings: tuple[Finding, ...] = ()


def targets_as_points(inputs: Inputs, orders: Sequence[tuple[Setup, Order]]) -> list[Point]:
    """Their values are NaN."""
    subjects = [work.subject for work in inputs.plan.works]
    return _points(inputs, subjects, [_Row(each, each.target.position_mm) for _, each in orders])


def readings_as_points(inputs: Inputs, contents: Contents) -> tuple[list[Point], list[Point]]:
    """The readings in the order of the plan, and the targets that were out of reach."""
    subjects, stops = contents.header.subjects, settled(contents.taken)
    read, missed = [], []
    for issued in contents.batches:
        for number, order in enumerate(issued.batch.orders):
            probe = inputs.rig.probes[subjects[order.work].probe].spec
            own = stops.get(issued.number, {}).get(number, [])
            if len(own) < (3 if probe.sequential else 1):
                continue
            if (reading := reading_of(own)) is None:
                missed.append(_Row(order, order.target.position_mm))
                continue
            centres = [each.centre_mm for each in own if each.centre_mm]
            centre = centres[0] if len(centres) == 1 else vector(np.mean(centres, axis=0))
            doubts = [*reading.findings, *_doubts(probe, order, own, reading)]
            read.append(_Row(order, centre, reading, tuple(doubts)))
    return _points(inputs, subjects, read), _points(inputs, subjects, missed)


def _doubts(
    probe: ProbeSpec, order: Order, stops: Sequence[Taken], reading: Reading
) -> Iterator[Finding]:
    if order.target.role not in SEARCH_ROLES:
        yield from beyond_linear_range(probe, reading)
    if probe.calibration and stops[-1].at.date() > probe.calibration.runs_out:
        message = f"it was read after {probe.calibration.runs_out}, when the calibration ran out."
        yield incomplete("5.3.5", message)
    if probe.sequential and probe.purpose == "assessment":
        centres = itertools.combinations([each.centre_mm or () for each in stops], 2)
        spread = max(itertools.starmap(math.dist, centres)) + 2 * probe.eccentricity_mm
        if spread > (most := most_spread_mm(probe.d_p_mm)):
            message = (
                f"its three components were read up to {spread:.2f} mm apart, more than D_p/20 = "
                f"{most:g} mm."
            )
            yield incomplete("5.3.6.3", message)


def _points(inputs: Inputs, subjects: Sequence[Subject], rows: Sequence[_Row]) -> list[Point]:
    by_work = defaultdict(list)
    for number, row in enumerate(rows):
        by_work[row.order.work].append(number)
    points: dict[int, Point] = {}
    for work, numbers in by_work.items():
        own = _of_one_subject(inputs, subjects[work], [rows[number] for number in numbers])
        points.update(zip(numbers, own, strict=True))
    return [points[number] for number in range(len(rows))]


def _of_one_subject(inputs: Inputs, subject: Subject, rows: Sequence[_Row]) -> Iterator[Point]:
    setup = subject.setup
    eut = inputs.eut.keys_in(setup.configuration)
    scene = inputs.stations.scene(setup.placement, setup.configuration)
    probe = inputs.rig.probes[subject.probe].spec
    positions = np.array([row.position_mm for row in rows])
    d_meas, _ = scene.enclosure.closest(positions)
    allowed = StandOff.of(scene, eut, subject.d_p_mm, subject.waiver).holds(positions)
    d_ant: list[float | None] = [None] * len(rows)
    if eut.antennas:
        windings = np.vstack([antenna.outline(720) for antenna in eut.antennas])
        d_ant = KDTree(scene.enclosure.frame.to_parent(windings)).query(positions)[0].tolist()
    too_close = incomplete(
        "5.3.6.1",
        f"the position read back is within 1.7·D_p = {least_d_meas_mm(subject.d_p_mm):.4g} mm.",
    )
    for row, d_meas_mm, d_ant_mm, holds in zip(rows, d_meas.tolist(), d_ant, allowed, strict=True):
        target, reading = row.order.target, row.reading
        point = Point(
            assessment=subject.assessment,
            side=target.side,
            field=subject.field,
            role=target.role,
            position_mm=row.position_mm,
            value=reading.value if reading else math.nan,
            duration_s=reading.duration_s if reading else math.nan,
            d_meas_mm=d_meas_mm,
            d_enc_mm=d_meas_mm - probe.tip_radius_mm,
            d_ant_mm=d_ant_mm,
            d_sep_mm=subject.d_sep_mm,
            tolerance_mm=subject.tolerance_mm,
            relaxation=target.relaxation,
            part=subject.part,
            procedure=subject.procedure,
            configuration=setup.configuration.name,
            transmitter=setup.configuration.transmitter,
            probe=subject.probe,
            simulated=inputs.rig.simulated,
            check=row.order.check,
            work=row.order.work,
        )
        if reading:
            findings = row.findings if holds else (*row.findings, too_close)
            point = replace(
                point, findings=findings, components=reading.components, curve=reading.curve
            )
        yield point
