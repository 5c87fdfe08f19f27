"""The state machine. Each state is one method, which does its work and names the next event."""

from collections import deque
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from transitions import Machine

from geometry.records import Floats, InputError, vector
from motion.clock import Clock
from motion.stage import Position, StageFault
from plans.model.batch import MeasurementRequest
from plans.model.setup import Setup
from plans.routing.itinerary import RoutedDwell, itinerary, next_pass
from probes.findings import warning
from probes.probe import ProbeFault
from scanner.config.loading import LoadedJob
from scanner.control.drivers import RigDrivers
from scanner.control.operator import Operator, Stopped
from scanner.control.progress import ProgressTracker
from scanner.control.queue import open_queue
from scanner.control.recovery import Recovery
from scanner.control.states import FINAL, STATES, TABLE
from scanner.journal.store import Journal, JournalFault

FAULTS = (StageFault, ProbeFault, JournalFault, InputError)


class Controller:
    """The state machine that drives a rig through a plan."""

    if TYPE_CHECKING:  # `Machine` adds these.
        state: str

        def trigger(self, event: str) -> bool: ...

    def __init__(
        self, loaded: LoadedJob, journal: Journal, operator: Operator, wall: Clock
    ) -> None:
        """Raises `JournalFault`."""
        past = journal.read()
        self._rig, self._plan = loaded.rig, loaded.plan
        self._journal, self._operator = journal, operator
        self._queue = open_queue(loaded, journal, past)
        self._drivers = RigDrivers(loaded, journal, operator, wall, past.time_s)
        self._drivers.setup = past.setup
        self._recovery = Recovery(loaded.job.eut.name, self._drivers, operator, past)
        self._tracker = ProgressTracker(loaded.job, loaded.plan, self._queue.taken)
        self._routed: deque[RoutedDwell] = deque()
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
                self._enter(getattr(self, f"_{self.state}")())
        except KeyboardInterrupt:
            self.cause = Stopped("Stopped by the operator.")
        except (Stopped, *FAULTS) as fault:
            self.cause = fault
        finally:
            self._drivers.close()
        if self.cause is not None and self.state not in FINAL:
            self._enter("stop" if isinstance(self.cause, Stopped) else "fail", str(self.cause))
        return self.state

    def _enter(self, event: str, detail: str = "") -> None:
        self.trigger(event)
        now = self._drivers.clock.now()
        self._journal.event(now, self.state, event, detail)
        pending = len(self._queue.pending)
        self._operator.progress(self._tracker.progress(self.state, self._request, pending, now))

    def _connect(self) -> str:
        drivers = self._drivers
        identities, trusted = self._recovery.connect()
        for name in dict.fromkeys(task.info.probe for task in self._plan.tasks):
            identities[f"probes.{name}"] = drivers.probes[name].connect()
        self._journal.identify(identities)
        self._recovery.confirm(homing=not trusted)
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
            if self._routed and self._routed[0].route:
                return "go"
            if self._routed:
                self._queue.record(self._routed.popleft().dwell, "unreached", drivers.clock.now())
                continue
            if (batch := self._queue.advance()) is None:
                self._wanted = None
                return "finish"
            self._wanted, dwells = next_pass(batch, list(self._queue.pending), drivers.setup)
            if self._wanted != drivers.setup or self._changing:
                return "change"
            contexts = self._plan.contexts
            self._routed += itinerary(drivers.workcell, contexts, batch, dwells, self._start())

    def _move(self) -> str:
        dwell, route = self._routed[0].dwell, self._routed[0].route
        assert self._queue.batch is not None
        assert route is not None
        self._request = self._queue.batch.requests[dwell.request]
        task = self._plan.tasks[self._request.task_id]
        self._drivers.holding = task.info.probe, task.context.probe.centres_mm[dwell.element or 0]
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
        reading = drivers.probes[name].read(
            self._tracker.read_request(self._request, dwell.element)
        )
        kinematics = drivers.workcell.kinematics
        where = self._read_back, vector(kinematics.point(np.array(self._read_back), centre_mm))
        with drivers.uninterrupted():
            try:
                drivers.positioner.verify()
            except StageFault:
                with suppress(JournalFault):
                    self._queue.record(dwell, "flagged", drivers.clock.now(), *where, reading)
                raise
            self._queue.record(dwell, "ok", drivers.clock.now(), *where, reading)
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
        steps = self._plan.operator_steps(drivers.setup, wanted)
        if steps and not self._rig.virtual:
            self._journal.set_up(drivers.setup, changing=True)
            drivers.ask("\n".join([*steps, "Press Enter when that is done, and stand clear."]))
        self._journal.set_up(wanted)
        drivers.setup, self._changing, self._came_by = wanted, False, []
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
