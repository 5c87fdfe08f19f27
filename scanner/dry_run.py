"""What a scan will do, as far as that is known beforehand. It opens no device."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from geometry.records import Floats, Record
from motion.timing import move_time_s
from plans.itinerary import itinerary, next_pass, stops_of
from plans.routes.router import CheckedRoute
from plans.schedule import Plan
from plans.stations import Setup
from plans.task import SEARCH_ROLES
from plans.work import Batch, Order, Work
from probes.findings import Finding
from probes.probe import ReadRequest
from scanner.exposure.cloud import Point
from scanner.inputs import Inputs, foresee
from scanner.points import targets_as_points
from scanner.trail import Move, Trail, trails_of

_OTHER_ORDER = 0.15
"""A run may find another order of visits, whose moves take this much more or less time."""


class Planned(Record):
    """One procedure with one probe."""

    assessment: str
    part: str
    configuration: str
    field: str
    probe: str
    by_hand: bool
    targets: dict[str, int]
    """By side: those known beforehand."""
    share_reached: dict[str, float]
    """By side, of a surface, line, plane or volume."""


class Outlook(Record):
    """The keys of `plan.json`."""

    format: int = 1
    simulated: bool
    targets: int
    """Those known beforehand: the rows of `points.csv`."""
    unreached: int
    """Further targets that no route leads to."""
    readings: tuple[int, int]
    """The least and the most in the whole run."""
    time_s: tuple[float, float]
    """The least and the most machine time, without homing and the operator's steps."""
    path_length_mm: float
    least_clearance_mm: float | None
    """Between any part of a probe and anything, along the whole path. None if all is by hand."""
    operator_steps: tuple[str, ...]
    parts: tuple[Planned, ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True, eq=False)
class DryRun:
    inputs: Inputs
    outlook: Outlook
    points: list[Point]
    """Their values are NaN."""
    unreached: list[Point]
    trails: list[Trail]


@dataclass(eq=False)
class _Walk:
    """The foreseen batches, walked as the controller would."""

    inputs: Inputs
    at: dict[bool, Floats]
    """Where the stage (False) and the hand (True) are."""
    setup: Setup | None = None
    moves: list[Move] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    reached: list[tuple[Setup, Order]] = field(default_factory=list)
    missed: list[tuple[Setup, Order]] = field(default_factory=list)
    hops_s: dict[Setup, list[float]] = field(default_factory=dict)
    """The time of each route."""
    standing_s: Floats = field(default_factory=lambda: np.zeros(2))
    """The least and the most time spent settling and reading."""
    time_s: float = 0.0

    def read(self, batch: Batch) -> None:
        plan, missed = self.inputs.plan, set()
        left = stops_of(plan, batch)
        while left:
            setup, stops = next_pass(batch, left, self.setup)
            self.change_to(setup)
            for visit in itinerary(plan, batch, stops, self.at[setup.by_hand]):
                order = batch.orders[visit.stop.order]
                if visit.route is None:
                    missed.add(visit.stop.order)
                    continue
                self.follow(visit.route)
                final = order.target.role not in SEARCH_ROLES
                seconds = _stop_s(self.inputs, plan.works[order.work], final)
                self.standing_s += seconds
                self.time_s += seconds[0]
            left = [stop for stop in left if stop.turn not in (None, setup.turn)]
        for number, order in enumerate(batch.orders):
            (self.missed if number in missed else self.reached).append((batch.setup, order))

    def change_to(self, setup: Setup | None) -> None:
        if setup == self.setup:
            return
        if self.setup is not None and not self.setup.by_hand:
            station = self.inputs.stations[self.setup]
            goal = station.resting_place(ending=setup is None)
            if route := station.router.route(self.at[False], goal):
                self.follow(route)
        if setup is not None:
            mounts = {each.mounted for each in self.inputs.plan.setups}
            self.steps += setup.steps_from(self.setup, several_mounts=len(mounts) > 1)
            self.setup = setup

    def follow(self, route: CheckedRoute) -> None:
        assert self.setup is not None
        station = self.inputs.stations[self.setup]
        self.moves.append(Move(self.setup, self.time_s, route.waypoints))
        changes = np.diff(route.waypoints, axis=0)
        seconds = float(move_time_s(station.kinematics.axes, changes).sum())
        self.hops_s.setdefault(self.setup.arrangement, []).append(seconds)
        self.time_s += seconds
        self.at[self.setup.by_hand] = np.array(route.waypoints[-1])


def dry_run(inputs: Inputs) -> DryRun:
    """Raises `Refused`. A stage with switches is taken to begin where it parks."""
    findings = foresee(inputs)
    plan, equipment = inputs.plan, inputs.stations.equipment
    stage = equipment.kinematics()
    start = stage.zero if stage.spec.homing == "here" else stage.park
    walk = _Walk(inputs, {False: start, True: equipment.kinematics(by_hand=True).zero})
    for batch in plan.foreseen():
        walk.read(batch)
    walk.change_to(None)

    trails = trails_of(walk.moves, equipment)
    parts = [_planned(number, work, walk) for number, work in enumerate(plan.works)]
    readings, time_s = _ranges(inputs, walk)
    outlook = Outlook(
        simulated=inputs.rig.simulated,
        targets=len(walk.reached),
        unreached=len(walk.missed),
        readings=readings,
        time_s=time_s,
        path_length_mm=math.fsum(trail.length_mm for trail in trails),
        least_clearance_mm=_least_clearance_mm(plan, walk.moves),
        operator_steps=tuple(walk.steps),
        parts=tuple(parts),
        findings=findings,
    )
    points, missed = (targets_as_points(inputs, each) for each in (walk.reached, walk.missed))
    return DryRun(inputs, outlook, points, missed, trails)


def _planned(number: int, work: Work, walk: _Walk) -> Planned:
    subject = work.subject
    return Planned(
        assessment=subject.assessment,
        part=subject.part,
        configuration=subject.setup.configuration.name,
        field=subject.field,
        probe=subject.probe,
        by_hand=subject.setup.by_hand,
        targets=Counter(order.target.side for _, order in walk.reached if order.work == number),
        share_reached=work.shares_reached(),
    )


def _stop_s(inputs: Inputs, work: Work, final: bool) -> Floats:
    """The least and the most time at one stop."""
    probe = inputs.idle_probes[work.subject.probe]
    request = ReadRequest(final, element=0 if work.bench.probe.sequential else None)
    least, most = probe.seconds(request)
    if not final and inputs.job.survey_range == "carriers":
        carriers = tuple(each.frequency_hz for each in inputs.job.eut.emissions)
        least = probe.seconds(ReadRequest(False, carriers or (1e6,), request.element))[0]
    settle_s = work.bench.reach.clearance.kinematics.spec.settle_s
    return np.array([least + settle_s, most + settle_s])


def _ranges(inputs: Inputs, walk: _Walk) -> tuple[tuple[int, int], tuple[float, float]]:
    """The readings and the time: what was walked, and all that refinement may add."""
    plan = inputs.plan
    moving_s = math.fsum(seconds for own in walk.hops_s.values() for seconds in own)
    readings = np.full(2, len(walk.reached))
    seconds = walk.standing_s + moving_s * np.array([1 - _OTHER_ORDER, 1 + _OTHER_ORDER])
    for setup in plan.setups:
        hops_s = np.array(walk.hops_s.get(setup, [0.0]))
        usual_s = float(np.median(hops_s[hops_s > 0])) if hops_s.any() else 0.0
        works = plan.works_in(setup).values()
        for work in works:
            later, stops = work.task.later, len(work.bench.reach.centres_mm)
            full = np.array(later.full_readings) * (2 if plan.checks.ambient else 1)
            for final, counts in ((False, np.array(later.short_readings)), (True, full)):
                readings += counts
                each_s = _stop_s(inputs, work, final) + np.array([0, usual_s])
                seconds += counts * stops * each_s
        # Each further batch may have to make all of the survey's long moves again.
        batches = max(work.task.later.most_batches for work in works)
        batches += bool(batches and plan.checks.ambient)
        seconds[1] += batches * np.maximum(hops_s - usual_s, 0).sum()
    return (int(readings[0]), int(readings[1])), (float(seconds[0]), float(seconds[1]))


def _least_clearance_mm(plan: Plan, moves: list[Move]) -> float | None:
    least = math.inf
    for setup in dict.fromkeys(move.setup for move in moves if not move.setup.by_hand):
        routes = [np.array(move.waypoints) for move in moves if move.setup == setup]
        starts = np.vstack([routes[0][:1], *(route[:-1] for route in routes)])
        ends = np.vstack([routes[0][:1], *(route[1:] for route in routes)])
        least = min(least, plan.stations[setup].clearance.least_mm(starts, ends))
    return least if math.isfinite(least) else None
