"""The drivers of a rig, and the contexts that they are given."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import cast

import numpy as np

from geometry.frames import Frame
from geometry.records import vector
from motion.clock import Clock
from motion.drivers.manual import ManualStage, ManualStageSettings
from motion.drivers.simulated import SimulatedStage, SimulatedStageSettings
from motion.simulation import SimulatedAxes
from motion.stage import Position, StageContext
from plans.model.setup import Setup
from plans.routing.workcell import Workcell
from probes.drivers.manual import ManualProbe
from probes.probe import Probe, ProbeContext
from probes.simulation.sources import Sources
from probes.simulation.world import World
from scanner.config.loading import LoadedJob
from scanner.control.clock import RunClock
from scanner.control.directions import directions
from scanner.control.guarded_stage import GuardedStage
from scanner.control.operator import Operator, Stopped
from scanner.control.progress import ProbePose
from scanner.control.prompts import Prompts
from scanner.journal.device_log import DeviceLog
from scanner.journal.records import MoveKind
from scanner.journal.store import Journal, JournalFault

_POLL_S = 0.05


class RigDrivers:
    """The stage, the hand and the probes of one run."""

    def __init__(
        self, loaded: LoadedJob, journal: Journal, operator: Operator, wall: Clock, start_s: float
    ) -> None:
        self._journal, self._operator, self._wall = journal, operator, wall
        self._workcells, self._sources_in = loaded.workcells, loaded.job.sources_in
        self.rig = rig = loaded.rig
        self.clock = RunClock(None if rig.virtual else wall, start_s)
        self.setup: Setup | None = None
        """The one that the operator confirmed last."""
        self.holding = next(iter(rig.probes)), np.zeros(3)
        """The probe that is measuring, and the point of the head frame that goes to the target."""
        self._posed: tuple[Position | None, ProbePose | None] = None, None
        self._interruptible = True
        self._asking: set[str] = set()
        self._emissions = tuple(loaded.job.eut.emissions)
        self._log = DeviceLog(journal.path.parent)
        self.prompts = Prompts(loaded.plan, journal, self.ask)

        self.stage: GuardedStage | None = None
        """None on a rig without motors."""
        clock = self.clock if rig.stage.capabilities.simulated else wall
        log = self._log.writer("stage", rig.stage.settings)
        ask = self.prompts.ask_to_hold
        stage_context = StageContext(clock, self.checkpoint, ask, self._describe, log)
        driver, hand_spec = rig.stage.create(stage_context), loaded.workcells.rig_spec.hand
        if rig.stage.capabilities.needs_operator:
            hand = driver
        else:
            self.stage = GuardedStage(driver, rig.stage.spec, self._journal_move, self.checkpoint)
            hand = ManualStage(hand_spec, ManualStageSettings(), stage_context)
        if rig.virtual:
            steady = hand_spec.model_copy(update={"repeatability_mm": 0.0})
            hand = SimulatedStage(steady, SimulatedStageSettings(), stage_context)
        self.hand = GuardedStage(hand, hand_spec, self._journal_hand, self.checkpoint)
        load = partial(loaded.files.load, "rig")
        self.probes = {name: self._probe(name, load) for name in rig.probes}

    @property
    def positioner(self) -> GuardedStage:
        """The stage or the hand, whichever the present set-up uses."""
        return (
            self.hand if self.stage is None or (self.setup and self.setup.by_hand) else self.stage
        )

    @property
    def workcell(self) -> Workcell:
        """The workcell of the present set-up."""
        assert self.setup is not None
        return self._workcells[self.setup]

    @property
    def probe_pose(self) -> ProbePose | None:
        """Where the probe that is measuring stands, if that is known."""
        if self.setup is None or (at := self.positioner.at) is None:
            return None
        if self._posed[0] is not at:
            head = self.workcell.kinematics.head(np.array(at))
            self._posed = at, (vector(head.to_parent(self.holding[1])), vector(head.rotation[:, 2]))
        return self._posed[1]

    def checkpoint(self) -> None:
        """Raises `Stopped` if the operator has asked to stop."""
        if self._interruptible and self._operator.wants_stop():
            raise Stopped("Stopped by the operator.")

    @contextmanager
    def uninterrupted(self) -> Iterator[None]:
        """Ignores the request to stop for a while."""
        self._interruptible = False
        try:
            yield
        finally:
            self._interruptible = True

    def ask(self, question: str) -> str:
        """Asks the operator, with the machine time stopped."""
        self.checkpoint()
        with self.clock.standing_still():
            return self._operator.ask(question)

    def needs_operator(self, probe: str) -> bool:
        """Whether a probe's readings take a person, by its driver's word or as it has shown."""
        return self.rig.probes[probe].capabilities.needs_operator or probe in self._asking

    def _ask_for(self, probe: str, question: str) -> str:
        self._asking.add(probe)
        return self.prompts.ask_for_reading(probe, question)

    def directions_to_type_at(self, position: Position) -> str:
        """Where to hold the probe, if its reading is the answer to that. Otherwise nothing."""
        is_typed = isinstance(self.probes[self.holding[0]], ManualProbe)
        return self._describe(position) if is_typed and self.positioner is self.hand else ""

    def settle(self) -> None:
        """Waits for the probe to stop swinging. Only real hardware takes real time."""
        devices = self.rig.stage, self.rig.probes[self.holding[0]]
        simulated = any(device.capabilities.simulated for device in devices)
        (self.clock if simulated else self._wall).sleep(self.positioner.spec.settle_s)

    def stand_by(self) -> None:
        """Waits briefly during a pause."""
        with self.clock.standing_still():
            self.checkpoint()
            self._wall.sleep(_POLL_S)

    def close(self) -> None:
        """Stops the motors, whatever else has failed."""
        try:
            if self.stage is not None:
                with self.uninterrupted(), suppress(JournalFault):
                    self.stage.halt()
        finally:
            if self.stage is not None:
                self.stage.driver.close()
            self.hand.driver.close()
            for probe in self.probes.values():
                probe.close()
            self._log.close()

    def _journal_move(self, kind: MoveKind, waypoints: Sequence[Position]) -> None:
        setup = None if self.setup is None or self.setup.by_hand else self.setup
        self._journal.move(kind, setup, self.clock.now(), waypoints)

    def _journal_hand(self, kind: MoveKind, waypoints: Sequence[Position]) -> None:
        if kind == "route":
            self._journal.move(kind, self.setup, self.clock.now(), waypoints)

    def _describe(self, position: Position) -> str:
        return directions(self.workcell, position, *self.holding)

    def _probe(self, name: str, load: Callable[[str], bytes]) -> Probe:
        declared = self.rig.probes[name].capabilities
        sleep = self.clock.sleep if declared.simulated else self._wall.sleep
        world = World(self._sources, self._head, self._turn) if declared.reads_sources else None
        log = self._log.writer(f"probes.{name}", self.rig.probes[name].settings)
        context = ProbeContext(
            name,
            self.clock.now,
            sleep,
            self.checkpoint,
            partial(self._ask_for, name),
            load,
            world,
            log,
            self._emissions,
        )
        return cast(Probe, self.rig.probes[name].create(context))

    def _sources(self) -> Sources:
        assert self.setup is not None
        sources = self._sources_in(self.setup.configuration)
        return sources if self.setup.eut_on else sources.eut_off()

    def _head(self) -> Frame:
        workcell, stage = self.workcell, self.positioner
        true = stage.driver.true_position() if isinstance(stage.driver, SimulatedAxes) else stage.at
        return workcell.kinematics.head(np.array(true)).then(
            workcell.scene.enclosure.frame.inverse()
        )

    def _turn(self) -> int:
        return (self.setup and self.setup.turn) or 0
