"""Before the first move of a process: whether the position can be trusted, and homing if not."""

import itertools
import math

from motion.simulation import SimulatedAxes
from motion.stage import Position
from scanner.control.drivers import RigDrivers
from scanner.control.guarded_stage import GuardedStage
from scanner.control.operator import Operator, Stopped
from scanner.journal.records import JournalSnapshot

_TO_ZERO = (
    "The stage's position is no longer known, and it has no switches to find it by (homing = "
    '"here"). Bring it back to its zero, exactly where it stood when the run began, with the '
    "measurement centre at [{}] in the lab frame. If the motors hold it, press Ctrl-C, move it, "
    "and resume. Press Enter when it is there."
)
_REHOMING = (
    "To show lost steps, it will go back to where homing ends and home again: after each set-up, "
    "and whenever its reference reading changes (rehome_check)."
)


def homing_warning(stage: GuardedStage) -> str:
    """What homing will do, for the operator to agree to."""
    sentences = []
    if stage.spec.homing == "here":
        sentences.append(
            "The stage takes the place where it stands as its zero, so the measurement centre "
            f"must be at [{_zero(stage)}] in the lab frame."
        )
    if motion := stage.driver.homing_motion():
        sentences.append(
            f"The stage homes. {motion} Homing has no collision checking: give the probe room."
        )
    return " ".join(sentences)


def _zero(stage: GuardedStage) -> str:
    return ", ".join(f"{mm:g}" for mm in stage.spec.origin_mm)


class Recovery:
    """Decides whether the stage's position can be trusted, and homes it if not."""

    def __init__(
        self, eut_name: str, drivers: RigDrivers, operator: Operator, past: JournalSnapshot
    ) -> None:
        self._eut_name = eut_name
        self._drivers = drivers
        self._operator = operator
        self._past = past
        self._simulated = drivers.rig.stage.capabilities.simulated
        self._moves = [move for move in past.moves if not (move.setup and move.setup.by_hand)]
        self.homed_s = -math.inf
        """When the stage was last homed."""
        self.home_position: Position | None = None
        """Where that ended."""
        for move, found in itertools.pairwise(self._moves):
            if (move.kind, found.kind) == ("homing", "found"):
                self.homed_s, self.home_position = found.time_s, found.waypoints[0]

    def connect(self) -> tuple[dict[str, str], bool]:
        """What the stage says that it is, and whether it stands where the journal left it."""
        drivers = self._drivers
        hand = drivers.hand.connect()
        drivers.hand.home()
        if (stage := drivers.stage) is None:
            return {"stage": hand.identity}, True
        # A program that was killed leaves the controller to finish the move that it had sent.
        left_at = self._moves[-1].waypoints if self._moves else ()
        if self._past.events and isinstance(stage.driver, SimulatedAxes):
            stage.driver.restore(left_at[-1] if left_at else None)
        info = stage.connect()
        for note in info.notes:
            self._operator.tell(note)
        kept = info.position_kept and bool(left_at) and stage.trust(left_at)
        return {"stage": info.identity}, kept and stage.trust(left_at)

    def confirm(self, *, homing: bool, rehomes: bool) -> None:
        """Asks the operator to agree to motion, unless the stage is simulated or is a hand."""
        stage = self._drivers.stage
        if stage is None or self._simulated:
            return
        lines = [f"The stage will now scan {self._eut_name}."]
        if (setup := self._past.setup) and not self._past.changing:
            lines.append("The EUT and the probes must be as they were when the run stopped.")
            lines += setup.steps_from(None, several_mounts=True)
        if homing:
            lines.append(homing_warning(stage))
        if rehomes:
            lines.append(_REHOMING)
        with self._drivers.clock.standing_still():
            if not self._operator.confirm("\n".join(lines)):
                raise Stopped("The motion was not confirmed, so nothing has moved.")

    def home(self) -> None:
        """Homes the stage. Without switches, the operator first brings it back to zero."""
        stage = self._drivers.stage
        assert stage is not None
        # The rig's word for the zero holds only until the stage has first left it.
        if stage.spec.homing == "here" and not self._simulated and self._has_moved:
            self._drivers.ask(_TO_ZERO.format(_zero(stage)))
        stage.home()
        self.homed_s, self.home_position = self._drivers.clock.now(), stage.at

    def came_by(self) -> list[Position]:
        """The waypoints since the stage was last homed or the set-up changed."""
        waypoints: list[Position] = []
        for move in self._moves:
            if move.kind == "homing" or move.setup != self._past.setup:
                waypoints = []
            waypoints += move.waypoints[:-1]
        return waypoints

    @property
    def _has_moved(self) -> bool:
        return any(move.kind == "route" for move in self._moves)
