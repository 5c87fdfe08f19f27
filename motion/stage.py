"""The `Stage` protocol: all that a stage driver implements.

A position is one value per axis of `StageSpec.axis_list`, in millimetres and degrees, before
the rig's signs and offsets: drivers apply those with `Axis.to_controller`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from geometry.records import Record
from motion.clock import Clock
from motion.spec import StageSpec

Position = tuple[float, ...]


class StageFault(Exception):
    """A failure of the stage, after which its position is not trusted until it is homed."""


@dataclass(frozen=True)
class StageInfo:
    """What connecting found."""

    identity: str
    steps: tuple[float | None, ...]
    """Each axis's smallest move, where the controller tells."""
    position_kept: bool
    """True if the controller has neither restarted nor raised an alarm, as far as it shows."""
    notes: tuple[str, ...] = ()
    """What the operator should know, such as a travel limit that could not be compared."""


@dataclass(frozen=True)
class StageContext:
    """What a driver may use of the program around it."""

    clock: Clock
    checkpoint: Callable[[], None]
    """Raises once the operator has asked to stop. Call it in every wait but those of `stop`."""
    ask: Callable[[str], str]
    """Shows the operator a question and returns the line typed."""
    describe: Callable[[Position], str]
    """A position in words that a tape measure can follow."""
    log: Callable[[str, bytes], None] = lambda kind, data: None
    """Adds a line to `devices.log`. Its kind is `sent` or `received`."""


class Stage(Protocol):
    """A positioner.

    Constructing one opens no device. Its methods raise `StageFault`, but for `stop` and `close`.
    A driver may set the class attributes `simulated` and `needs_operator`: see docs/drivers.md.
    """

    Settings: ClassVar[type[Record]]
    """The driver's own keys in `[stage]`."""

    def __init__(self, spec: StageSpec, settings: Any, context: StageContext) -> None: ...

    def connect(self) -> StageInfo:
        """Opens the controller without moving. Raises `InputError` if it contradicts the rig."""
        ...

    def homing_motion(self) -> str:
        """Which way `home` will move, in words for the operator. Empty if it will not move."""
        ...

    def home(self) -> None:
        """Seeks the switches or, with `homing = "here"`, takes the present place as zero."""
        ...

    def move(self, target: Position) -> None:
        """Follows the straight line in axis space, and returns once idle at `target`."""
        ...

    def position(self) -> Position:
        """Reads the position back from a controller that is idle and has raised no alarm."""
        ...

    def power(self, on: bool) -> None:
        """Holds or releases the motors. Called only with `motors = "release"`."""
        ...

    def stop(self) -> Position | None:
        """Brakes and drops queued moves. Returns where it stands, or None if that is in doubt."""
        ...

    def close(self) -> None:
        """Closes the connection. It may be called at any time."""
        ...
