"""A rig's drivers, each given its share of the program around it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from geometry.frames import Frame
from motion.clock import Clock
from motion.drivers.manual import ManualStage, ManualStageSettings
from motion.drivers.simulated import SimulatedStage, SimulatedStageSettings
from motion.stage import Position, StageContext
from plans.model.setup import Setup
from plans.routing.workcell import Workcell
from probes.probe import Probe, ProbeContext
from probes.simulation.sources import Sources
from probes.simulation.world import World
from scanner.config.loading import LoadedJob
from scanner.control.clock import RunClock
from scanner.control.directions import directions
from scanner.control.guarded_stage import GuardedStage
from scanner.control.operator import Operator, Stopped
from scanner.journal.records import MoveKind
from scanner.journal.store import Journal, JournalFault

_POLL_S = 0.05


class RigDrivers:
    def __init__(
        self, loaded: LoadedJob, journal: Journal, operator: Operator, wall: Clock, start_s: float
    ) -> None:
        self._loaded, self._journal, self._operator, self._wall = loaded, journal, operator, wall
        rig = loaded.rig
        self.clock = RunClock(None if rig.virtual else wall, start_s)
        self.setup: Setup | None = None
        """The one that the operator confirmed last."""
        self.holding = next(iter(rig.probes)), np.zeros(3)
        """The probe that is measuring, and the point of the head frame that goes to the target."""
        self._interruptible = True

        def context(clock: Clock) -> StageContext:
            return StageContext(clock, self.checkpoint, self.ask, self._describe)

        self.stage: GuardedStage | None = None
        if (spec := rig.stage.spec).driver != "manual":
            clock = self.clock if spec.driver == "simulated" else wall
            driver = rig.stage.driver(spec, rig.stage.settings, context(clock))
            self.stage = GuardedStage(driver, spec, self._journal_move)
        spec = loaded.workcells.rig_spec.hand
        if rig.virtual:
            steady = spec.model_copy(update={"repeatability_mm": 0.0})
            self.hand = GuardedStage(
                SimulatedStage(steady, SimulatedStageSettings(), context(self.clock)),
                spec,
                self._journal_hand,
            )
        else:
            self.hand = GuardedStage(
                ManualStage(spec, ManualStageSettings(), context(wall)), spec, self._journal_hand
            )
        self.probes = {name: self._probe(name) for name in rig.probes}

    @property
    def gate(self) -> GuardedStage:
        """That of the present set-up."""
        return (
            self.hand if self.stage is None or (self.setup and self.setup.by_hand) else self.stage
        )

    @property
    def workcell(self) -> Workcell:
        assert self.setup is not None
        return self._loaded.workcells[self.setup]

    def checkpoint(self) -> None:
        if self._interruptible and self._operator.wants_stop():
            raise Stopped("Stopped by the operator.")

    @contextmanager
    def uninterrupted(self) -> Iterator[None]:
        self._interruptible = False
        try:
            yield
        finally:
            self._interruptible = True

    def ask(self, question: str) -> str:
        self.checkpoint()
        with self.clock.standing_still():
            return self._operator.ask(question)

    def settle(self) -> None:
        """Only a real probe on a real stage swings."""
        spec = self.gate.spec
        if spec.driver == "simulated" or self._loaded.rig.probes[self.holding[0]].spec.simulated:
            self.clock.sleep(spec.settle_s)
        else:
            self._wall.sleep(spec.settle_s)

    def stand_by(self) -> None:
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
                self.stage.stage.close()
            for probe in self.probes.values():
                probe.close()

    def _journal_move(self, kind: MoveKind, waypoints: Sequence[Position]) -> None:
        setup = None if self.setup is None or self.setup.by_hand else self.setup
        self._journal.move(kind, setup, self.clock.now(), waypoints)

    def _journal_hand(self, kind: MoveKind, waypoints: Sequence[Position]) -> None:
        if kind == "route":
            self._journal.move(kind, self.setup, self.clock.now(), waypoints)

    def _describe(self, position: Position) -> str:
        return directions(self.workcell, position, *self.holding)

    def _probe(self, name: str) -> Probe:
        probe = self._loaded.rig.probes[name]
        simulated = probe.spec.simulated
        context = ProbeContext(
            name,
            self.clock.now,
            self.clock.sleep if simulated else self._wall.sleep,
            self.checkpoint,
            self.ask,
            partial(self._loaded.files.load, "rig"),
            World(self._sources, self._head, self._turn) if simulated else None,
        )
        made: Probe = probe.driver(probe.spec, probe.settings, context)
        return made

    def _sources(self) -> Sources:
        assert self.setup is not None
        sources = self._loaded.job.sources_in(self.setup.configuration)
        return sources if self.setup.eut_on else sources.eut_off()

    def _head(self) -> Frame:
        workcell, gate = self.workcell, self.gate
        true = gate.stage.true_position() if isinstance(gate.stage, SimulatedStage) else gate.at
        return workcell.kinematics.head(np.array(true)).then(
            workcell.scene.enclosure.frame.inverse()
        )

    def _turn(self) -> int:
        return (self.setup and self.setup.turn) or 0
