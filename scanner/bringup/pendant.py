"""A stage under the operator's own hand. Its moves keep to the travel, and to nothing else."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from geometry.records import Floats, InputError
from motion.clock import Clock, VirtualClock
from motion.stage import Position, StageContext, StageInfo
from scanner.config.rig import Rig
from scanner.control.guarded_stage import GuardedStage
from scanner.control.locks import owning_rig
from scanner.control.operator import Operator, Stopped
from scanner.control.recovery import homing_warning


class Pendant:
    def __init__(self, rig: Rig, gate: GuardedStage, info: StageInfo, operator: Operator) -> None:
        self._stage, self._operator = gate, operator
        self.info = info
        self.kinematics = rig.rig_spec(0.0).kinematics()
        self._visited: list[Position] = []

    def home(self) -> None:
        """Raises `Stopped` unless the operator agrees."""
        if not self._operator.confirm(homing_warning(self._stage)):
            raise Stopped("Homing was not confirmed, so nothing has moved.")
        self._stage.home()

    def begin(self) -> None:
        """Homes, unless the controller still has its zero from switches."""
        kept = self.info.position_kept and self._stage.spec.homing == "switches"
        if not (kept and self._stage.trust([self._stage.stage.position()])):
            self.home()

    @property
    def position(self) -> Position:
        return self._stage.verify()

    def centre_mm(self, in_head_mm: Floats) -> Floats:
        return self.kinematics.point(np.array(self.position), in_head_mm)

    def step(self, axis: int, by: float) -> bool:
        """Moves one axis. False if its travel cut the step short."""
        assert self._stage.at is not None
        target = list(self._stage.at)
        low, high = self.kinematics.axes[axis].travel
        wanted = round(target[axis] + by, 6)
        target[axis] = min(max(wanted, low), high)
        self._visited.append(self._stage.at)
        self._stage.jog(tuple(target))
        return target[axis] == wanted

    def retrace(self) -> None:
        """Goes back the way that it came, which is known to be free."""
        while self._visited:
            self._stage.jog(self._visited.pop())


@contextmanager
def pendant(rig: Rig, operator: Operator, wall: Clock) -> Iterator[Pendant]:
    """Connects without moving. Leaving it stops the motors."""
    spec = rig.stage.spec
    if spec.driver == "manual":
        raise InputError("The manual stage has no motors to move. Nothing needs setting up.")
    braking = False

    def checkpoint() -> None:
        if operator.wants_stop() and not braking:
            raise Stopped("Stopped by the operator.")

    clock = VirtualClock() if spec.driver == "simulated" else wall
    stage = rig.stage.driver(
        spec, rig.stage.settings, StageContext(clock, checkpoint, operator.ask, str)
    )
    gate = GuardedStage(stage, spec, lambda kind, waypoints: None)
    with owning_rig(rig):
        try:
            yield Pendant(rig, gate, gate.connect(), operator)
        finally:
            braking = True
            gate.halt()
            stage.close()
