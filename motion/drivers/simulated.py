"""A stage that exists only on a clock, with steps, repeatability and faults on demand."""

import random
from typing import ClassVar, Literal

import numpy as np

from geometry.records import Count, Floats, Record, Vector
from motion.spec import StageSpec
from motion.stage import Position, StageContext, StageFault, StageInfo
from motion.timing import move_time_s


class Fault(Record):
    """A fault for the simulated stage to rehearse."""

    kind: Literal["alarm", "reboot", "disconnect", "silence", "mismatch", "slip"]
    """`mismatch` ends the move 1 mm short. `slip` loses steps unseen. The others break it off."""
    at_move: Count
    """Which move of the run it strikes, counted from 1. It does not strike a resumed run."""
    slip_mm: Vector = (0.0, 0.0, 2.0)
    """For `slip`: how far the x, y and z axes then stand from their count, until they are homed."""


class SimulatedStageSettings(Record):
    """The `simulated` driver's keys in `[stage]`."""

    faults: tuple[Fault, ...] = ()
    """Faults to rehearse."""


_COMPLAINTS = {
    "alarm": "The simulated stage raised an alarm.",
    "reboot": "The simulated stage restarted.",
    "disconnect": "The simulated stage's cable was pulled.",
    "silence": "The simulated stage did not answer in time.",
}


class SimulatedStage:
    """A stage that exists only on the run's clock.

    Like a stepper gantry, it reads back whole steps and does not know its true error.
    """

    Settings: ClassVar[type[Record]] = SimulatedStageSettings
    simulated = True

    def __init__(
        self, spec: StageSpec, settings: SimulatedStageSettings, context: StageContext
    ) -> None:
        self._spec = spec
        self._context = context
        self._faults = {fault.at_move: fault for fault in settings.faults}
        self._steps = np.array([axis.step for axis in spec.axis_list])
        self._zero = np.clip(0.0, *np.array([axis.travel for axis in spec.axis_list]).T)
        self._at: Floats = self._zero
        self._slip_mm = np.zeros(3)
        self._moves = 0
        self._lost = self._kept = False

    def restore(self, position: Position | None) -> None:
        """For a resumed run: stands where an earlier process left it, and has no more faults."""
        self._faults = {}
        if position is not None:
            self._at, self._kept = np.round(np.array(position) / self._steps) * self._steps, True

    def connect(self) -> StageInfo:
        return StageInfo("simulated stage", tuple(self._steps.tolist()), self._kept)

    def homing_motion(self) -> str:
        return ""

    def home(self) -> None:
        self._at, self._lost, self._slip_mm = self._zero, False, np.zeros(3)

    def move(self, target: Position) -> None:
        self._context.checkpoint()
        for axis, value in zip(self._spec.axis_list, target, strict=True):
            if not axis.travel[0] - 1e-6 <= value <= axis.travel[1] + 1e-6:
                raise StageFault(f"{axis.name} = {value:g} {axis.unit} is outside the travel.")
        self._moves += 1
        fault = self._faults.get(self._moves)
        change = np.round(np.array(target) / self._steps) * self._steps - self._at
        self._context.clock.sleep(float(move_time_s(self._spec.axis_list, change)))
        if fault and fault.kind == "slip":
            self._slip_mm += fault.slip_mm
        elif fault and fault.kind == "mismatch":
            change *= 1 - 1 / max(float(np.linalg.norm(change)), 1.0)
        elif fault:
            self._at, self._lost = self._at + change / 2, True
            raise StageFault(_COMPLAINTS[fault.kind])
        self._at = np.round((self._at + change) / self._steps) * self._steps

    def position(self) -> Position:
        if self._lost:
            raise StageFault("The simulated stage has lost its position.")
        return tuple(self._at.tolist())

    def true_position(self) -> Floats:
        """The position with its error, which depends on the place alone so that runs repeat."""
        chance = random.Random(np.round(self._at / self._steps).astype(np.int64).tobytes())
        error = np.array([chance.uniform(-1, 1) for _ in range(3)]) / np.sqrt(3)
        true = self._at.copy()
        true[:3] += error * self._spec.repeatability_mm + self._slip_mm
        return true

    def power(self, on: bool) -> None:
        """Its motors emit nothing, and its axes stay put without them."""

    def stop(self) -> Position | None:
        return None if self._lost else self.position()

    def close(self) -> None:
        """It has nothing open."""
