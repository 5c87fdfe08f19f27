"""What a scan will do, as far as that is known beforehand. It opens no device."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from geometry.records import Floats, Record
from motion.timing import move_time_s
from plans.model.batch import Batch
from plans.model.setup import Setup
from plans.model.target import SHORT_ROLES
from plans.operator_work import usual_dwells
from plans.planner import Plan
from plans.routing.itinerary import dwells_of, itinerary, next_pass
from plans.routing.router import CheckedRoute
from plans.scan_task import ScanTask
from probes.findings import Finding
from probes.probe import ReadRequest
from probes.standard.frequency_range import carriers_hz
from scanner.config.job import JobFile
from scanner.config.loading import LoadedJob
from scanner.exposure.cloud import Point
from scanner.journal.measurements import Measurement
from scanner.journal.records import MoveRecord
from scanner.preflight.checking_time import checking
from scanner.preflight.checks import preflight
from scanner.results.point_cloud import as_points
from scanner.results.trajectory import Trajectory, trajectories_of

_OTHER_ORDER = 0.15
"""A run may find another order of visits, whose moves take this much more or less time."""


class TaskSummary(Record):
    """One scan task, as `plan.json` lists it."""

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


class PlanSummary(Record):
    """What a scan will take. Its fields are the keys of `plan.json`."""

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
    manual_readings: int = 0
    """How many readings the operator can expect to type."""
    parts: tuple[TaskSummary, ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True, eq=False)
class DryRun:
    """A plan, with the routes and targets that are known beforehand."""

    job: JobFile
    plan: Plan
    summary: PlanSummary
    points: list[Point]
    """Their values are NaN."""
    unreached: list[Point]
    trajectories: list[Trajectory]


@dataclass(eq=False)
class _Walk:
    """The known batches, routed and timed as the controller would make them."""

    plan: Plan
    dwell_s: Callable[[ScanTask, bool], Floats]
    """The least and the most time of one dwell, given its task and whether it is final."""
    stage_position: Floats
    hand_position: Floats
    setup: Setup | None = None
    moves: list[MoveRecord] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    reached: list[Measurement] = field(default_factory=list)
    missed: list[Measurement] = field(default_factory=list)
    hops_s: dict[Setup, list[float]] = field(default_factory=dict)
    """The time of each route."""
    standing_s: Floats = field(default_factory=lambda: np.zeros(2))
    """The least and the most time spent settling and reading."""
    time_s: float = 0.0

    def read(self, batch: Batch) -> None:
        plan, workcell, missed = self.plan, self.plan.workcells[batch.setup], set()
        pending = dwells_of(batch, plan.contexts)
        while pending:
            setup, dwells = next_pass(batch, pending, self.setup)
            self.change_to(setup)
            start = self.hand_position if setup.by_hand else self.stage_position
            for routed in itinerary(workcell, plan.contexts, batch, dwells, start):
                request = batch.requests[routed.dwell.request]
                if routed.route is None:
                    missed.add(routed.dwell.request)
                    continue
                self.follow(routed.route)
                final = request.target.role not in SHORT_ROLES
                seconds = self.dwell_s(plan.tasks[request.task_id], final)
                self.standing_s += seconds
                self.time_s += seconds[0]
            pending = [dwell for dwell in pending if dwell.turn not in (None, setup.turn)]
        for index, request in enumerate(batch.requests):
            measurement = Measurement(plan.tasks[request.task_id].info, request, ())
            (self.missed if index in missed else self.reached).append(measurement)

    def refine(self, setup: Setup) -> None:
        """The turns of the batches that follow a survey, whose targets are not known yet."""
        budgets = [task.strategy.budget for task in self._turned(setup)]
        sure = max((budget.sure_batches for budget in budgets), default=0)
        for _ in range(sure):
            self.pass_through(setup)
        if further := max((budget.max_batches - sure for budget in budgets), default=0):
            self.steps.append(f"Expect up to {2 * further} further turns, as the readings demand.")

    def pass_through(self, setup: Setup) -> None:
        """The operator's steps for one batch of that set-up."""
        now = self.setup and self.setup.turn
        for turn in sorted(range(3), key=lambda n: n != now) if self._turned(setup) else [now]:
            self.change_to(setup.model_copy(update={"turn": turn}))

    def _turned(self, setup: Setup) -> list[ScanTask]:
        tasks = self.plan.tasks_in(setup.arrangement).values()
        return [task for task in tasks if task.context.is_turned_by_operator]

    def change_to(self, setup: Setup | None) -> None:
        if setup == self.setup:
            return
        if self.setup is not None and not self.setup.by_hand:
            workcell = self.plan.workcells[self.setup]
            if route := workcell.retreat(self.stage_position, ending=setup is None):
                self.follow(route)
        if setup is not None:
            self.steps += self.plan.operator_steps(self.setup, setup)
            self.setup = setup

    def follow(self, route: CheckedRoute) -> None:
        assert self.setup is not None
        self.moves.append(MoveRecord("route", self.setup, self.time_s, route.waypoints))
        axes = self.plan.workcells[self.setup].kinematics.axes
        seconds = float(move_time_s(axes, np.diff(route.waypoints, axis=0)).sum())
        self.hops_s.setdefault(self.setup.arrangement, []).append(seconds)
        self.time_s += seconds
        if self.setup.by_hand:
            self.hand_position = np.array(route.waypoints[-1])
        else:
            self.stage_position = np.array(route.waypoints[-1])


def dry_run(loaded: LoadedJob) -> DryRun:
    """Routes and times a job without opening a device.

    Raises `Refused`. A stage with switches is taken to begin where it parks.
    """
    findings = preflight(loaded)
    plan, rig_spec = loaded.plan, loaded.workcells.rig_spec
    stage = rig_spec.kinematics()
    start = stage.zero if stage.spec.homing == "here" else stage.park
    walk = _Walk(plan, partial(_dwell_s, loaded), start, rig_spec.kinematics(by_hand=True).zero)
    for batch in plan.known_batches():
        walk.read(batch)
        if any(not request.check for request in batch.requests):
            walk.refine(batch.setup)
        elif not batch.requests and not batch.setup.eut_on:
            walk.pass_through(batch.setup)
    walk.change_to(None)

    trajectories = trajectories_of(walk.moves, rig_spec)
    parts = [_task_summary(number, task, walk) for number, task in enumerate(plan.tasks)]
    readings, time_s = _ranges(walk)
    summary = PlanSummary(
        simulated=loaded.rig.simulated,
        targets=len(walk.reached),
        unreached=len(walk.missed),
        readings=readings,
        time_s=time_s,
        path_length_mm=math.fsum(trajectory.length_mm for trajectory in trajectories),
        least_clearance_mm=_min_clearance_mm(plan, walk.moves),
        operator_steps=tuple(walk.steps),
        manual_readings=usual_dwells(plan, lambda context: context.typed).total(),
        parts=tuple(parts),
        findings=findings,
    )
    points = as_points(walk.reached, plan.workcells, summary.simulated)
    missed = as_points(walk.missed, plan.workcells, summary.simulated)
    return DryRun(loaded.job, plan, summary, points, missed, trajectories)


def _task_summary(number: int, task: ScanTask, walk: _Walk) -> TaskSummary:
    task_info = task.info
    return TaskSummary(
        assessment=task_info.assessment,
        part=task_info.part,
        configuration=task_info.setup.configuration.name,
        field=task_info.field,
        probe=task_info.probe,
        by_hand=task_info.setup.by_hand,
        targets=Counter(m.request.target.side for m in walk.reached if m.request.task_id == number),
        share_reached=task.shares_reached(),
    )


def _dwell_s(loaded: LoadedJob, task: ScanTask, final: bool) -> Floats:
    """The least and the most time at one dwell."""
    probe = loaded.idle_probes[task.info.probe]
    request = ReadRequest(final, element=0 if task.context.probe.sequential else None)
    least, most = probe.seconds(request)
    if not final and loaded.job.survey_range == "carriers":
        carriers = carriers_hz(loaded.job.eut.emissions)
        least = probe.seconds(ReadRequest(False, carriers or (1e6,), request.element))[0]
    settle_s = task.context.solver.clearance.kinematics.spec.settle_s
    return np.array([least + settle_s, most + settle_s])


def _ranges(walk: _Walk) -> tuple[tuple[int, int], tuple[float, float]]:
    """The readings and the time: what was walked, and all that refinement may add."""
    plan = walk.plan
    moving_s = math.fsum(seconds for times_s in walk.hops_s.values() for seconds in times_s)
    readings = np.full(2, len(walk.reached))
    seconds = walk.standing_s + moving_s * np.array([1 - _OTHER_ORDER, 1 + _OTHER_ORDER])
    for setup in plan.setups:
        hops_s = np.array(walk.hops_s.get(setup, [0.0]))
        usual_s = float(np.median(hops_s[hops_s > 0])) if hops_s.any() else 0.0
        tasks = plan.tasks_in(setup).values()
        for task in tasks:
            budget, dwells = task.strategy.budget, len(task.context.probe.centres_mm)
            full = np.array(budget.full_readings) * (2 if plan.checks.ambient else 1)
            for final, counts in ((False, np.array(budget.short_readings)), (True, full)):
                readings += counts
                reading_s = walk.dwell_s(task, final) + np.array([0, usual_s])
                seconds += counts * dwells * reading_s
        # Each further batch may have to make all of the survey's long moves again.
        batches = max(task.strategy.budget.max_batches for task in tasks)
        if batches and plan.checks.ambient:
            batches += 1
        seconds[1] += batches * np.maximum(hops_s - usual_s, 0).sum()
    count, added_s = checking(plan, seconds[1], lambda task: walk.dwell_s(task, True)[1])
    readings[1] += count
    seconds[1] += added_s
    return (int(readings[0]), int(readings[1])), (float(seconds[0]), float(seconds[1]))


def _min_clearance_mm(plan: Plan, moves: list[MoveRecord]) -> float | None:
    least = math.inf
    for setup in dict.fromkeys(m.setup for m in moves if m.setup and not m.setup.by_hand):
        routes = [np.array(move.waypoints) for move in moves if move.setup == setup]
        starts = np.vstack([routes[0][:1], *(route[:-1] for route in routes)])
        ends = np.vstack([routes[0][:1], *(route[1:] for route in routes)])
        least = min(least, plan.workcells[setup].clearance.min_mm(starts, ends))
    return least if math.isfinite(least) else None
