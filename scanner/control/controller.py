"""The state machine. Each state is one method, which does its work and names the next event."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from transitions import Machine

from geometry.records import Floats, InputError, vector
from motion.clock import Clock
from motion.stage import Position, StageFault
from plans.model.batch import RETURNS, MeasurementRequest
from plans.model.duration import Durations
from plans.model.setup import Setup
from plans.routing.itinerary import RoutedDwell, itinerary, next_pass
from probes.findings import warning
from probes.probe import ProbeFault
from probes.signal.behaviour import Sample, with_one_carrier
from scanner.config.loading import LoadedJob
from scanner.control.drivers import RigDrivers
from scanner.control.holding import for_this_eut, read_held, watch
from scanner.control.operator import Operator, Stopped
from scanner.control.progress import ProgressTracker
from scanner.control.prompts import GoingBack
from scanner.control.queue import open_queue
from scanner.control.recovery import Recovery
from scanner.control.states import FINAL, STATES, TABLE
from scanner.control.supervisor import (
    Circumstances,
    Inspection,
    Rehoming,
    Retaking,
    Step,
    Supervisor,
)
from scanner.journal.setup_log import retakes_of
from scanner.journal.store import Journal, JournalFault

FAULTS = (StageFault, ProbeFault, JournalFault, InputError)


class Controller:
    """The state machine that drives a rig through a plan."""

    if TYPE_CHECKING:  # `Machine` adds these.
        state: str

        def trigger(self, event: str) -> bool: ...

    def __init__(
        self,
        loaded: LoadedJob,
        journal: Journal,
        operator: Operator,
        wall: Clock,
        durations: Durations | None = None,
    ) -> None:
        """`durations` are for the progress display. Raises `JournalFault`."""
        self._durations = durations or {}
        past = journal.read()
        self._loaded, self._rig, self._plan = loaded, loaded.rig, loaded.plan
        self._journal, self._operator = journal, operator
        self._queue = open_queue(loaded, journal, past)
        self._drivers = RigDrivers(loaded, journal, operator, wall, past.time_s)
        self._drivers.setup = past.setup
        self._drivers.prompts.recall(past)
        self._recovery = Recovery(loaded.job.eut.name, self._drivers, operator, past)
        self._tracker = self._new_tracker()
        self._routed: deque[RoutedDwell] = deque()
        self._put_off: deque[RoutedDwell] = deque()
        """The rest of the plan's batch, while an inspection is made."""
        self._inspection: Inspection | None = None
        self._look_s = -math.inf
        """When the supervisor is next asked, within a batch."""
        self._resumed_after = self._queue.logs.last_id
        self._cannot_rehome: set[Setup] = set()
        self._request: MeasurementRequest | None = None
        self._wanted: Setup | None = None
        """The set-up to change to; None at the end of the run."""
        self._changing = past.changing
        """True if the last set-up may have been taken apart, so that no route in it is safe."""
        self._came_by: list[Position] = self._recovery.came_by()
        self._read_back: Position = ()
        self.cause: BaseException | None = None
        rows = [[row.event, list(row.sources), row.destination] for row in TABLE]
        Machine(self, list(STATES), "idle", rows, auto_transitions=False)

    def run(self) -> str:
        """Returns the final state, for which `cause` is the reason. Every exit stops the motors."""
        try:
            self._enter("start")
            while self.state not in FINAL:
                try:
                    self._enter(getattr(self, f"_{self.state}")())
                except GoingBack:
                    self._enter(self._go_back())
        except KeyboardInterrupt:
            self.cause = Stopped("Stopped by the operator.")
        except (Stopped, *FAULTS) as fault:
            self.cause = fault
        finally:
            self._drivers.close()
        if self.cause is not None and self.state not in FINAL:
            self._enter("stop" if isinstance(self.cause, Stopped) else "fail", str(self.cause))
        return self.state

    def _new_tracker(self) -> ProgressTracker:
        return ProgressTracker(self._loaded.job, self._plan, self._queue.taken, self._durations)

    def _enter(self, event: str, detail: str = "") -> None:
        self.trigger(event)
        now = self._drivers.clock.now()
        self._journal.event(now, self.state, event, detail)
        pending = len(self._queue.pending)
        where = self._drivers.setup, self._drivers.probe_pose
        self._operator.progress(
            self._tracker.progress(self.state, self._request, pending, now, *where)
        )

    def _connect(self) -> str:
        drivers = self._drivers
        identities, trusted = self._recovery.connect()
        for name in dict.fromkeys(task.info.probe for task in self._plan.tasks):
            identities[f"probes.{name}"] = drivers.probes[name].connect()
        self._journal.identify(identities)
        rehomes = self._rig.stage.spec.rehomes and self._plan.checks.drift_check
        self._recovery.confirm(homing=not trusted, rehomes=rehomes)
        return "trusted" if trusted else "distrusted"

    def _home(self) -> str:
        self._recovery.home()
        self._came_by = []
        return "homed"

    def _choose(self) -> str:
        drivers = self._drivers
        while True:
            drivers.checkpoint()
            if self._operator.wants_pause():
                return "hold"
            if (step := self._next_step()) is not None:
                if isinstance(step, Rehoming):
                    return "verify"
                self._begin(step)
            if not self._queue.is_interrupted and self._put_off:
                self._rejoin()
            if self._routed and self._routed[0].route:
                return "go"
            if self._routed:
                self._queue.record(self._routed.popleft().dwell, "unreached", drivers.clock.now())
                continue
            if step is not None and not self._queue.is_interrupted:
                continue
            if (batch := self._queue.advance()) is None:
                drivers.prompts.ask_to_finish(drivers.setup)
                self._queue.conclude()
                self._wanted = None
                return "finish"
            pending = drivers.prompts.first_of(batch, self._queue.pending)
            self._wanted, dwells = next_pass(batch, pending, drivers.setup)
            if self._wanted != drivers.setup or self._changing:
                return "change"
            contexts = self._plan.contexts
            self._routed += itinerary(drivers.workcell, contexts, batch, dwells, self._start())

    def _next_step(self) -> Step | None:
        """What the supervisor wants before the plan's next dwell."""
        queue, setup, now_s = self._queue, self._drivers.setup, self._drivers.clock.now()
        if queue.is_interrupted or (self._routed and now_s < self._look_s):
            return None
        if setup is None or setup.by_hand or not setup.eut_on or self._changing:
            return None
        if queue.is_concluded or queue.stands(setup.arrangement):
            return None
        stage = self._drivers.positioner
        can_rehome = stage.spec.rehomes and setup.arrangement not in self._cannot_rehome
        run = Circumstances(
            job=self._loaded.job,
            plan=self._plan,
            setup=setup,
            now_s=now_s,
            homed_s=self._recovery.homed_s,
            can_rehome=can_rehome,
            resumed_after=self._resumed_after,
            needs_operator=self._drivers.needs_operator,
        )
        log = queue.logs[setup.arrangement]
        if not queue.pending and (step := Supervisor(log, run, "between").next_step()):
            return step
        batch = queue.advance()
        if batch is None or batch.setup != setup.arrangement:
            return Supervisor(log, run, "leaving").next_step()
        if batch.check in RETURNS:
            return None
        supervisor = Supervisor(log, run, "within")
        self._look_s = supervisor.return_due_s
        return supervisor.next_step()

    def _begin(self, step: Inspection | Retaking) -> None:
        self._interrupt()
        if isinstance(step, Inspection):
            self._inspection = step
            self._queue.insert(step.batch, step.dwells)
        else:
            self._journal.set_aside(*retakes_of(step.readings, self._queue.logs.last_id))
            self._reopen()
        if step.message:
            self._operator.tell(step.message)

    def _reopen(self) -> None:
        snapshot = self._journal.read()
        self._drivers.prompts.recall(snapshot)
        self._queue = open_queue(self._loaded, self._journal, snapshot)
        self._tracker = self._new_tracker()

    def _go_back(self) -> str:
        """Takes back the last typed reading, which is then pending again."""
        drivers = self._drivers
        self._journal.set_up(drivers.setup)
        self._operator.tell(drivers.prompts.take_back(self._queue.logs.last_id))
        drivers.positioner.power(True)
        self._routed, self._put_off, self._changing = deque(), deque(), False
        self._reopen()
        return "back"

    def _interrupt(self) -> None:
        self._put_off += self._routed
        self._routed.clear()

    def _rejoin(self) -> None:
        """Goes on in the same order, if a route leads there. If not, the rest is routed anew."""
        workcell, rest = self._drivers.workcell, self._put_off
        self._put_off = deque()
        if first := rest[0].route:
            end = np.array(first.waypoints[-1])
            route = workcell.router.route(self._start(), end, workcell.tolerance_mm)
            if route:
                rest[0] = replace(rest[0], route=route)
                self._routed = rest

    def _rehome(self) -> str:
        drivers, home = self._drivers, self._recovery.home_position
        assert drivers.setup is not None
        self._interrupt()
        if home and (route := drivers.workcell.way_home(self._start(), np.array(home))):
            drivers.positioner.follow(route)
            drivers.positioner.verify()
            return self._home()
        self._cannot_rehome.add(drivers.setup.arrangement)
        return "homed"

    def _move(self) -> str:
        dwell, route = self._routed[0].dwell, self._routed[0].route
        assert self._queue.batch is not None
        assert route is not None
        self._request = self._queue.batch.requests[dwell.request]
        task = self._plan.tasks[self._request.task_id]
        self._drivers.holding = task.info.probe, task.context.probe.centres_mm[dwell.element or 0]
        pending = (self._queue.batch.requests[one.request] for one in self._queue.pending)
        directions = self._drivers.directions_to_type_at(route.waypoints[-1])
        self._drivers.prompts.begin(self._queue.batch.setup, self._request, pending, directions)
        self._drivers.positioner.follow(route)
        self._came_by += route.waypoints[:-1]
        return "arrived"

    def _settle(self) -> str:
        self._drivers.positioner.power(False)
        self._drivers.settle()
        self._read_back = self._drivers.positioner.verify()
        return "settled"

    def _measure(self) -> str:
        drivers, dwell = self._drivers, self._routed[0].dwell
        assert self._request is not None
        name, centre_mm = drivers.holding
        assert drivers.setup is not None
        log = self._queue.logs[drivers.setup]
        request = self._tracker.read_request(self._request, dwell.element)
        request = for_this_eut(request, self._request, name, log)
        samples: tuple[Sample, ...] = ()
        if self._request.check == "watch":
            assert self._inspection is not None
            reading, samples = watch(name, request, self._inspection.watch_s, drivers)
        else:
            read = partial(read_held, drivers.probes[name], request, drivers.checkpoint)
            reading = drivers.prompts.confirmed(read, drivers.setup, self._request, dwell.element)
            if wander_hz := log.behaviour.wander_hz:
                reading = with_one_carrier(reading, wander_hz)
        kinematics = drivers.workcell.kinematics
        where = self._read_back, vector(kinematics.point(np.array(self._read_back), centre_mm))
        with drivers.uninterrupted():
            try:
                drivers.positioner.verify()
            except StageFault:
                with suppress(JournalFault):
                    self._queue.record(dwell, "flagged", drivers.clock.now(), *where, reading)
                raise
            self._queue.record(dwell, "ok", drivers.clock.now(), *where, reading, samples)
            number = self._queue.logs.last_id
            drivers.prompts.note(drivers.setup, self._request, dwell, number, reading)
            self._routed.popleft()
            drivers.positioner.power(True)
        return "recorded"

    def _pause(self) -> str:
        self._journal.flush()
        while self._operator.wants_pause():
            self._drivers.stand_by()
        return "go_on"

    def _retreat(self) -> str:
        setup, wanted = self._drivers.setup, self._wanted
        if setup is not None and not setup.by_hand and not self._changing:
            self._back_off(ending=wanted is None)
        return "ended" if wanted is None else "parked"

    def _wait(self) -> str:
        drivers, wanted = self._drivers, self._wanted
        assert wanted is not None
        if self._plan.operator_steps(drivers.setup, wanted) and not self._rig.virtual:
            self._journal.set_up(drivers.setup, changing=True)
            drivers.prompts.ask_for_change(drivers.setup, wanted)
        self._journal.set_up(wanted)
        drivers.setup, self._changing, self._came_by = wanted, False, []
        self._put_off.clear()
        return "go_on"

    def _start(self) -> Floats:
        """Where the next route begins, once within the travel. No route from contact is safe."""
        workcell, stage = self._drivers.workcell, self._drivers.positioner
        start = np.array(stage.at)
        if not workcell.kinematics.within_travel(start) and (way := workcell.router.way_in(start)):
            stage.follow(way)
            start = np.array(stage.at)
        if not workcell.setup.by_hand and not workcell.router.route(
            start, start, workcell.tolerance_mm
        ):
            where = ", ".join(f"{mm:.1f}" for mm in workcell.kinematics.head(start).origin_mm)
            raise InputError(
                f"The probe stands at [{where}] in the lab frame, where the job says that it would "
                "touch the EUT, its support or an obstacle. Check origin_mm in the rig and "
                "position_mm in the job."
            )
        return start

    def _back_off(self, *, ending: bool) -> None:
        """Where no way out is found, it goes back the way that it came until one is."""
        workcell, stage = self._drivers.workcell, self._drivers.positioner
        for fallback in [*reversed(self._came_by), None]:
            here = self._start()
            if route := workcell.retreat(here, ending=ending, start_error_mm=workcell.tolerance_mm):
                stage.follow(route)
                stage.verify()
                return
            if not fallback or not (route := workcell.router.route(here, np.array(fallback))):
                break
            stage.follow(route)
        message = "No checked route leads away from the EUT, so the probe has stayed where it was."
        self._journal.note(warning("", message, "no-retreat"))
        self._operator.tell(message)
