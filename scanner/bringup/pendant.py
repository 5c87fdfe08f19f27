"""Manual control of a stage. Jogging keeps within the travel, and has no collision checking."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from geometry.records import Floats, InputError
from motion.clock import Clock, VirtualClock
from motion.stage import Position, StageContext, StageInfo
from scanner.config.rig import Rig
from scanner.control.guarded_stage import GuardedStage
from scanner.control.operator import Operator, Stopped
from scanner.control.recovery import homing_warning
from scanner.journal.last_position import record_position, take_position
from scanner.journal.locks import owning_rig


class Pendant:
    """Homes and jogs a stage for the operator."""

    def __init__(self, rig: Rig, stage: GuardedStage, info: StageInfo, operator: Operator) -> None:
        self._stage, self._operator = stage, operator
        self.info = info
        self.kinematics = rig.rig_spec(0.0).kinematics()
        self._visited: list[Position] = []

    def home(self) -> None:
        """Homes the stage. Raises `Stopped` unless the operator agrees."""
        if not self._operator.confirm(homing_warning(self._stage)):
            raise Stopped("Homing was not confirmed, so nothing has moved.")
        self._stage.home()

    def begin(self) -> None:
        """Homes, unless the stage stands where an earlier command left it after homing."""
        if not self.info.position_kept:
            self.home()

    @property
    def position(self) -> Position:
        """The axis positions, read back."""
        return self._stage.verify()

    def centre_mm(self, in_head_mm: Floats) -> Floats:
        """Where a point of the head frame is now, in the lab frame."""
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
    if rig.stage.capabilities.needs_operator:
        raise InputError("The manual stage has no motors to move. Nothing needs setting up.")
    braking = False

    def checkpoint() -> None:
        if operator.wants_stop() and not braking:
            raise Stopped("Stopped by the operator.")

    clock = VirtualClock() if rig.stage.capabilities.simulated else wall
    driver = rig.stage.create(StageContext(clock, checkpoint, operator.ask, str))
    stage = GuardedStage(driver, rig.stage.spec, lambda kind, waypoints: None)
    with owning_rig(rig):
        left_at = take_position(rig)
        try:
            info = stage.connect()
            kept = info.position_kept and left_at is not None and stage.trust([left_at])
            yield Pendant(rig, stage, replace(info, position_kept=kept), operator)
        finally:
            braking = True
            stage.halt()
            driver.close()
            if stage.at is not None and stage.spec.homing == "switches":
                record_position(rig, stage.at)
