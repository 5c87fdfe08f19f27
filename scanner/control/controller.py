"""The state machine. Each state is one method, which does its work and names the next event."""

from collections import deque
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from transitions import Machine

from geometry.records import Floats, InputError, vector
from motion.clock import Clock
from motion.stage import Position, StageFault
from plans.itinerary import Visit, itinerary, next_pass
from plans.stations import Setup
from plans.work import Order
from probes.findings import warning
from probes.probe import ProbeFault
from scanner.control.agenda import Agenda
from scanner.control.devices import Devices
from scanner.control.operator import Operator, Stopped
from scanner.control.progress import Tally
from scanner.control.recovery import Recovery
from scanner.control.states import FINAL, STATES, TABLE
from scanner.inputs import Inputs
from scanner.journal.entries import Contents
from scanner.journal.store import Journal, JournalFault

FAULTS = (StageFault, ProbeFault, JournalFault, InputError)


class Controller:
    if TYPE_CHECKING:  # `Machine` adds these.
        state: str

        def trigger(self, event: str) -> bool: ...

    def __init__(
        self, inputs: Inputs, journal: Journal, past: Contents, operator: Operator, wall: Clock
    ) -> None:
        self._inputs, self._journal, self._operator = inputs, journal, operator
        self._devices = Devices(inputs, journal, operator, wall, past.time_s)
        self._devices.setup = past.setup
        self._recovery = Recovery(inputs, self._devices, operator, past)
        self._agenda = Agenda(inputs.plan, journal, past)
        self._tally = Tally(inputs, self._agenda.seen)
        self._visits: deque[Visit] = deque()
        self._order: Order | None = None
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
        except (Stopped, KeyboardInterrupt) as stop:
            self.cause = stop if isinstance(stop, Stopped) else Stopped("Stopped by the operator.")
        except FAULTS as fault:
            self.cause = fault
        finally:
            self._devices.close()
        if self.cause is not None and self.state not in FINAL:
            self._enter("stop" if isinstance(self.cause, Stopped) else "fail", str(self.cause))
        return self.state

    def _enter(self, event: str, detail: str = "") -> None:
        self.trigger(event)
        now = self._devices.clock.now()
        self._journal.event(now, self.state, event, detail)
        pending = len(self._agenda.left)
        self._operator.progress(self._tally.progress(self.state, self._order, pending, now))

    def _connect(self) -> str:
        devices = self._devices
        identities, trusted = self._recovery.connect()
        for name in dict.fromkeys(work.subject.probe for work in self._inputs.plan.works):
            identities[f"probes.{name}"] = devices.probes[name].connect()
        self._journal.identify(identities)
        self._recovery.confirm(homing=not trusted)
        return "trusted" if trusted else "distrusted"

    def _home(self) -> str:
        self._recovery.home()
        self._came_by = []
        return "homed"

    def _choose(self) -> str:
        devices = self._devices
        while True:
            devices.checkpoint()
            if self._operator.wants_pause():
                return "hold"
            if self._visits and self._visits[0].route:
                return "go"
            if self._visits:
                self._agenda.record(self._visits.popleft().stop, "unreached", devices.clock.now())
                continue
            if (batch := self._agenda.advance()) is None:
                self._wanted = None
                return "finish"
            self._wanted, stops = next_pass(batch, list(self._agenda.left), devices.setup)
            if self._wanted != devices.setup or self._changing:
                return "change"
            self._visits += itinerary(self._inputs.plan, batch, stops, self._start())

    def _move(self) -> str:
        stop, route = self._visits[0].stop, self._visits[0].route
        assert self._agenda.batch is not None
        assert route is not None
        self._order = self._agenda.batch.orders[stop.order]
        work = self._inputs.plan.works[self._order.work]
        self._devices.holding = work.subject.probe, work.bench.reach.centres_mm[stop.element or 0]
        self._devices.gate.follow(route)
        self._came_by += route.waypoints[:-1]
        return "arrived"

    def _settle(self) -> str:
        self._devices.gate.power(False)
        self._devices.settle()
        self._read_back = self._devices.gate.verify()
        return "settled"

    def _measure(self) -> str:
        devices, stop = self._devices, self._visits[0].stop
        assert self._order is not None
        name, centre_mm = devices.holding
        reading = devices.probes[name].read(self._tally.request(self._order, stop.element))
        kinematics = devices.station.kinematics
        where = self._read_back, vector(kinematics.point(np.array(self._read_back), centre_mm))
        with devices.uninterrupted():
            try:
                devices.gate.verify()
            except StageFault:
                with suppress(JournalFault):
                    self._agenda.record(stop, "flagged", devices.clock.now(), *where, reading)
                raise
            self._agenda.record(stop, "ok", devices.clock.now(), *where, reading)
            self._visits.popleft()
            devices.gate.power(True)
        return "recorded"

    def _pause(self) -> str:
        self._journal.flush()
        while self._operator.wants_pause():
            self._devices.stand_by()
        return "go_on"

    def _retreat(self) -> str:
        setup, wanted = self._devices.setup, self._wanted
        if setup is not None and not setup.by_hand and not self._changing:
            self._back_off(setup, ending=wanted is None)
        return "ended" if wanted is None else "parked"

    def _wait(self) -> str:
        devices, wanted = self._devices, self._wanted
        assert wanted is not None
        mounts = {each.mounted for each in self._inputs.plan.setups}
        steps = wanted.steps_from(devices.setup, several_mounts=len(mounts) > 1)
        if steps and not self._inputs.rig.virtual:
            self._journal.set_up(devices.setup, changing=True)
            devices.ask("\n".join([*steps, "Press Enter when that is done, and stand clear."]))
        self._journal.set_up(wanted)
        devices.setup, self._changing, self._came_by = wanted, False, []
        return "go_on"

    def _start(self) -> Floats:
        """Where the next route begins, once within the travel. No route from contact is safe."""
        station, gate = self._devices.station, self._devices.gate
        start = np.array(gate.at)
        if not station.kinematics.within_travel(start) and (way := station.router.way_in(start)):
            gate.follow(way)
            start = np.array(gate.at)
        if not station.setup.by_hand and not station.router.route(
            start, start, station.tolerance_mm
        ):
            where = ", ".join(f"{each:.1f}" for each in station.kinematics.head(start).origin_mm)
            raise InputError(
                f"The probe stands at [{where}] in the lab frame, where the job says that it would "
                "touch the EUT, its support or an obstacle. Check origin_mm in the rig and "
                "position_mm in the job."
            )
        return start

    def _back_off(self, setup: Setup, *, ending: bool) -> None:
        """Where no way out is found, it goes back the way that it came until one is."""
        station, gate = self._inputs.stations[setup], self._devices.gate
        goal = station.resting_place(ending=ending)
        for fallback in [*reversed(self._came_by), None]:
            here = self._start()
            if route := station.router.route(here, goal, station.tolerance_mm):
                gate.follow(route)
                gate.verify()
                return
            if not fallback or not (route := station.router.route(here, np.array(fallback))):
                break
            gate.follow(route)
        message = "No checked route leads away from the EUT, so the probe has stayed where it was."
        self._journal.note(warning("", message))
        self._operator.tell(message)
