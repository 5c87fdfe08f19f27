"""Manual control of a stage. A jog keeps within the travel, and clear of a located EUT."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from geometry.records import Floats, InputError, Vector, vector
from motion.clock import Clock, VirtualClock
from motion.stage import Position, StageContext, StageInfo
from scanner.bringup.jog_guard import SLOW_STEP, JogGuard
from scanner.config.loading import LoadedJob
from scanner.config.rig import Rig
from scanner.control.guarded_stage import GuardedStage
from scanner.control.operator import Operator, Stopped
from scanner.control.recovery import homing_warning
from scanner.journal.last_position import record_position, take_position
from scanner.journal.locks import owning_rig

STEPS = (0.01, 0.1, 1.0, 10.0)
"""Millimetres or degrees for each press of a key or a button."""


class Pendant:
    """Homes and jogs a stage for the operator."""

    def __init__(
        self,
        rig: Rig,
        stage: GuardedStage,
        info: StageInfo,
        operator: Operator,
        job: LoadedJob | None,
        probe: str | None,
    ) -> None:
        self._rig, self._stage, self._operator = rig, stage, operator
        self._job, self._probe = job, probe
        self.info = info
        self.kinematics = rig.rig_spec(0.0).kinematics()
        self._guard = JogGuard.of(job, probe) if job else None
        self._visited: list[Position] = []

    @property
    def is_checked(self) -> bool:
        """Whether jogs are checked against the scene."""
        return self._guard is not None

    def home(self) -> None:
        """Homes the stage. Raises `Stopped` unless the operator agrees."""
        if not self._operator.confirm(homing_warning(self._stage)):
            raise Stopped("Homing was not confirmed, so nothing has moved.")
        self._stage.home()
        self._visited.clear()

    def begin(self) -> None:
        """Homes, unless the stage stands where an earlier command left it after homing."""
        if not self.info.position_kept:
            self.home()

    @property
    def position(self) -> Position:
        """The axis positions, read back."""
        return self._stage.verify()

    def centre_mm(self) -> Vector:
        """Where the measurement centre is now, in the lab frame."""
        return vector(
            self.kinematics.point(np.array(self.position), in_head_mm(self._rig, self._probe))
        )

    def tip_mm(self, gap_mm: float = 0.0) -> Vector:
        """The same of the very tip, or of a point that far beyond it."""
        beyond_mm = in_head_mm(self._rig, self._probe, gap_mm)
        return vector(self.kinematics.point(np.array(self.position), beyond_mm))

    def step(self, axis: int, by: float, landmark_mm: Vector | None = None) -> str:
        """Moves one axis. Returns why it moved less than that, if it did.

        Small steps near `landmark_mm`, a point of the EUT frame, may touch the EUT.
        """
        if (start := self._stage.at) is None:
            raise InputError("The stage does not know where it is. Home it first.")
        target, limits = list(start), self.kinematics.axes[axis]
        wanted = round(target[axis] + by, 6)
        target[axis] = min(max(wanted, limits.travel[0]), limits.travel[1])
        if refusal := self._refusal(np.array(start), np.array(target), by, landmark_mm):
            return refusal
        self._visited.append(start)
        self._stage.jog(tuple(target))
        return "" if target[axis] == wanted else f"{limits.name} is at the end of its travel."

    def retrace(self) -> None:
        """Goes back the way that it came, which is known to be free, if the operator agrees."""
        if not self._operator.confirm("The stage will now go back the way that it came."):
            raise Stopped("The probe is still at the EUT. Jog it away, and locate again.")
        while self._visited:
            self._stage.jog(self._visited.pop())

    def _refusal(self, start: Floats, end: Floats, by: float, landmark_mm: Vector | None) -> str:
        if self._guard is None or self._job is None or self._guard.allows(start, end):
            return ""
        message = "That step would come too near the EUT, its support or an obstacle."
        if landmark_mm is None:
            return f"{message} Nothing has moved."
        tip_mm = self.kinematics.point(end, in_head_mm(self._rig, self._probe, 0.0))
        if self._guard.is_last_approach(by, tip_mm, self._job.eut.frame().to_parent(landmark_mm)):
            return ""
        return (
            f"{message} Go the last way to the point in steps of {SLOW_STEP:g} mm or less. If the "
            "EUT has been moved far, remove [eut.located] from the job first."
        )


def in_head_mm(rig: Rig, probe: str | None, beyond_tip_mm: float | None = None) -> Floats:
    """A probe's measurement centre in the head frame, or a point beyond its tip."""
    builds = {(one.spec.offset_mm, one.spec.tip_radius_mm) for one in rig.probes.values()}
    unclear = probe is None and beyond_tip_mm is not None and len(builds) > 1
    if unclear or (probe is not None and probe not in rig.probes):
        raise InputError(f"Say which probe is mounted, with --probe: {', '.join(rig.probes)}.")
    spec = rig.probes[probe or next(iter(rig.probes))].spec
    ahead_mm = 0.0 if beyond_tip_mm is None else spec.tip_radius_mm + beyond_tip_mm
    x, y, z = spec.offset_mm
    return np.array([x, y, z - ahead_mm])


@contextmanager
def pendant(
    rig: Rig,
    operator: Operator,
    wall: Clock,
    job: LoadedJob | None = None,
    probe: str | None = None,
) -> Iterator[Pendant]:
    """Connects without moving. Leaving it stops the motors. `probe` is the one that is mounted."""
    if rig.stage.capabilities.needs_operator:
        raise InputError("The manual stage has no motors to move. Nothing needs setting up.")
    in_head_mm(rig, probe)  # A wrong name is refused before anything moves.
    braking = False

    def checkpoint() -> None:
        if operator.wants_stop() and not braking:
            raise Stopped("Stopped by the operator.")

    clock = VirtualClock() if rig.stage.capabilities.simulated else wall
    driver = rig.stage.create(StageContext(clock, checkpoint, operator.ask, str))
    stage = GuardedStage(driver, rig.stage.spec, lambda kind, waypoints: None, checkpoint)
    with owning_rig(rig):
        left_at = take_position(rig)
        try:
            info = stage.connect()
            kept = info.position_kept and left_at is not None and stage.trust([left_at])
            yield Pendant(rig, stage, replace(info, position_kept=kept), operator, job, probe)
        finally:
            braking = True
            stage.halt()
            driver.close()
            if stage.at is not None and stage.spec.homing == "switches":
                record_position(rig, stage.at)
