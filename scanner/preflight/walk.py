"""The batches that are known beforehand, routed and timed without a device."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from geometry.records import Floats
from motion.timing import move_time_s
from plans.model.batch import Batch
from plans.model.setup import Setup
from plans.model.target import SHORT_ROLES
from plans.planner import Plan
from plans.routing.itinerary import dwells_of, itinerary, next_pass
from plans.routing.router import CheckedRoute
from plans.scan_task import ScanTask
from probes.probe import ReadRequest
from probes.standard.frequency_range import carriers_hz
from scanner.config.loading import LoadedJob
from scanner.journal.measurements import Measurement
from scanner.journal.records import MoveRecord


@dataclass(eq=False)
class Walk:
    """The known batches, routed and timed as the controller would make them."""

    plan: Plan
    dwell_s: Callable[[ScanTask, bool], Floats]
    """The least and the most time of one dwell, given its task and whether it is final."""
    stage_position: Floats
    hand_position: Floats
    setup: Setup | None = None
    moves: list[MoveRecord] = field(default_factory=list)
    reached: list[Measurement] = field(default_factory=list)
    missed: list[Measurement] = field(default_factory=list)
    hops_s: dict[Setup, list[float]] = field(default_factory=dict)
    """The time of each route."""
    standing_s: Floats = field(default_factory=lambda: np.zeros(2))
    """The least and the most time spent settling and reading."""
    time_s: float = 0.0
    dwells_s: dict[Setup, list[float]] = field(default_factory=dict)
    """The least time of each dwell."""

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
                self.dwells_s.setdefault(setup.arrangement, []).append(seconds[0])
            pending = [dwell for dwell in pending if dwell.turn not in (None, setup.turn)]
        for index, request in enumerate(batch.requests):
            measurement = Measurement(plan.tasks[request.task_id].info, request, ())
            (self.missed if index in missed else self.reached).append(measurement)

    def refine(self, setup: Setup) -> None:
        """The turns of the batches that follow a survey, whose targets are not known yet."""
        budgets = [task.strategy.budget for task in self._turned(setup)]
        for _ in range(max((budget.sure_batches for budget in budgets), default=0)):
            self.pass_through(setup)

    def pass_through(self, setup: Setup) -> None:
        """The retreats for each turn of the element, in one batch of that set-up."""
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


def walk_through(loaded: LoadedJob) -> Walk:
    """The walk of a job. A stage with switches is taken to begin where it parks."""
    plan, rig_spec = loaded.plan, loaded.workcells.rig_spec
    stage = rig_spec.kinematics()
    start = stage.zero if stage.spec.homing == "here" else stage.park
    walk = Walk(plan, partial(_dwell_s, loaded), start, rig_spec.kinematics(by_hand=True).zero)
    for batch in plan.known_batches():
        walk.read(batch)
        if any(not request.check for request in batch.requests):
            walk.refine(batch.setup)
        elif not batch.requests and not batch.setup.eut_on:
            walk.pass_through(batch.setup)
    walk.change_to(None)
    return walk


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
