"""What the G-code drivers share: trust in the position, frames, feeds, time-outs and read-back.

A *position* is in the rig's axes. A *reading* is the same place as the controller counts it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

from geometry.records import InputError
from motion.drivers.link import REPLY_S, SerialLink
from motion.spec import Axis, StageSpec
from motion.stage import Position, StageFault, StageInfo
from motion.timing import cruise_time_s, move_time_s

AxisValues = tuple[float, ...]

ENABLE_S = 0.2
"""What some motor drivers need between being powered and the first step."""

# An axis that would move less is left out. Controllers disagree on whether so small a linear
# part counts, and with it on what the feed of a rotary move means.
_MIN_CHANGE = 0.002


def number(value: float) -> str:
    """A number in fixed-point notation, since every controller misreads or rejects `1e-05`."""
    if not math.isfinite(value):
        raise StageFault(f"{value} cannot be sent to a controller.")
    return f"{round(value, 4) + 0.0:.4f}"


def words(values: Mapping[str, float]) -> str:
    """The G-code words for these axis values, such as `X10 Y-2.5`."""
    return " ".join(letter + number(value) for letter, value in values.items())


@dataclass(frozen=True)
class GcodeMove:
    """One straight feed move, in the controller's terms."""

    targets: dict[str, float]
    """By letter, for the axes that move."""
    turns: bool
    """Whether a rotary axis moves."""
    cruise_s: float
    """Its time with the slowest axis at full speed throughout."""
    length: float
    """Of the linear axes' path or, if they stand still, of the rotary axes'."""
    timeout_s: float

    @property
    def feed(self) -> float:
        """The feed rate that covers `length` in the move's time, per minute."""
        return 60 * self.length / self.cruise_s


def check_letters(axes: Sequence[Axis], letters: Sequence[str]) -> None:
    """Raises `InputError` if the rig names an axis that the controller lacks."""
    for axis in axes:
        if axis.letter not in letters:
            raise InputError(
                f"The rig puts {axis.name} on the controller's {axis.letter} axis, but it has only "
                f"{', '.join(letters)}. Correct `letter` in [stage.axes.{axis.name}], or "
                "`kinematics`."
            )


def not_homed(axis: Axis, remedy: str) -> InputError:
    """The refusal of a controller whose homing passes over one of the rig's axes."""
    return InputError(
        f"The controller does not home {axis.letter}, so {axis.name} could stand anywhere. "
        f'{remedy}, or use homing = "here".'
    )


def check_travel(axis: Axis, low: float, high: float, source: str) -> None:
    """Refuses a rig whose travel leaves the controller's, which is `low` to `high`."""
    least, most = sorted(axis.from_controller(end) + 0.0 for end in (low, high))
    if axis.travel[0] < least - 1e-3 or axis.travel[1] > most + 1e-3:
        unit = axis.unit
        raise InputError(
            f"The rig gives {axis.name} a travel of {axis.travel[0]:g} to {axis.travel[1]:g} "
            f"{unit}, but the controller ({source}) allows {least:g} to {most:g} {unit}. Correct "
            f"travel_{unit}, offset_{unit} or sign in [stage.axes.{axis.name}], or the controller."
        )


def excess_span(axis: Axis, span: float, source: str) -> str:
    """What is wrong if the rig's travel is the longer, where the ends cannot be compared."""
    claimed = axis.travel[1] - axis.travel[0]
    if claimed <= span + 1e-3:
        return ""
    return (
        f"The rig gives {axis.name} {claimed:g} {axis.unit} of travel, but the controller "
        f"({source}) has {span:g} {axis.unit}. Correct travel_{axis.unit} in "
        f"[stage.axes.{axis.name}], or the controller."
    )


class GcodeStage(ABC):
    """The part of a `Stage` that G-code controllers share. Subclasses add the protocol."""

    ROUNDING: ClassVar[float] = 0.003
    """How much a report's rounding and a left-out axis may add to a step, in mm or degrees."""

    def __init__(self, spec: StageSpec, link: SerialLink) -> None:
        self._spec = spec
        self._axes = spec.axis_list
        self._link = link
        self._slowest = self._axes
        """The axes with the lower of the rig's and the controller's speeds, for time-outs."""
        self._steps = tuple(axis.step for axis in self._axes)
        self._shift: AxisValues = (0.0,) * len(self._axes)
        """What `homing = "here"` adds to the rig's offsets."""
        self._at: AxisValues | None = None
        """Where the stage was last seen at rest. None while its position is distrusted."""
        self._aim: AxisValues = ()
        """Where it was last sent."""
        self._moving = False
        self._homing = False

    @abstractmethod
    def _identify(self) -> StageInfo:
        """Greets the controller and compares it with the rig."""

    @abstractmethod
    def _home(self) -> None:
        """Recovers from any fault, then homes. Sets `_homing` before any unchecked motion."""

    @abstractmethod
    def _run(self, move: GcodeMove) -> None:
        """Sends the move and waits for its end."""

    @abstractmethod
    def _read(self) -> AxisValues:
        """Raises unless the controller is idle, with no alarm or restart since the last call."""

    @abstractmethod
    def _halt(self) -> None:
        """Ends all motion. Raises if that may have cost steps."""

    def connect(self) -> StageInfo:
        self._at = None
        self._moving = self._homing = False
        self._link.open()
        info = self._identify()
        self._steps = tuple(
            step or axis.step for step, axis in zip(info.steps, self._axes, strict=True)
        )
        if info.position_kept:
            self._at = self._aim = self._read()
        return info

    def home(self) -> None:
        self._at = None
        self._home()
        self._moving = self._homing = False
        self._at = self._aim = self._read()

    def move(self, target: Position) -> None:
        with self._distrust_on_fault():
            # From anywhere else than where it was left, the line would not be the checked one.
            start = self._confirm()
            goal = tuple(float(number(value)) for value in self._to_reading(target))
            aim = tuple(
                old if abs(new - old) < _MIN_CHANGE else new
                for old, new in zip(self._aim, goal, strict=True)
            )
            if aim == self._aim:
                return
            move = self._plan(aim)
            self._moving = True
            self._run(move)
            reached = self._read()
            if not (reached == start and self._may_be_held_over(start, aim)):
                self._compare(reached, goal, "was sent to")
            self._at, self._aim, self._moving = reached, aim, False

    def position(self) -> Position:
        with self._distrust_on_fault():
            return self._to_position(self._confirm())

    def stop(self) -> Position | None:
        if not self._link.is_open:
            return None
        try:
            with self._link.uninterrupted(), self._distrust_on_fault():
                if self._moving or self._homing:
                    self._halt()
                    self._moving = self._homing = False
                    if self._at is not None:
                        self._at = self._aim = self._read()
                return self._to_position(self._confirm())
        except StageFault:
            return None

    def close(self) -> None:
        self._at = None
        self._link.close()

    def _may_be_held_over(self, start: AxisValues, aim: AxisValues) -> bool:
        """Whether the controller is entitled to skip so short a move."""
        return False

    def _take_as_zero(self, reading: AxisValues) -> None:
        self._shift = tuple(
            value - axis.offset for axis, value in zip(self._axes, reading, strict=True)
        )

    def _to_reading(self, position: Position) -> AxisValues:
        return tuple(
            axis.to_controller(value) + shift
            for axis, value, shift in zip(self._axes, position, self._shift, strict=True)
        )

    def _to_position(self, reading: AxisValues) -> Position:
        return tuple(
            axis.from_controller(value - shift) + 0.0
            for axis, value, shift in zip(self._axes, reading, self._shift, strict=True)
        )

    def _plan(self, aim: AxisValues) -> GcodeMove:
        change = [new - old for old, new in zip(self._aim, aim, strict=True)]
        moved = [of_axis for of_axis in zip(self._axes, change, aim, strict=True) if of_axis[1]]
        linear = [distance for axis, distance, _ in moved if not axis.rotary]
        return GcodeMove(
            targets={axis.letter: value for axis, _, value in moved},
            turns=len(linear) < len(moved),
            cruise_s=float(cruise_time_s(self._axes, change)),
            length=math.hypot(*(linear or change)),
            timeout_s=2 * float(move_time_s(self._slowest, change)) + REPLY_S,
        )

    def _braking_s(self) -> float:
        """A time-out for coming to rest from full speed."""
        pairs = zip(self._axes, self._slowest, strict=True)
        return 2 * max(axis.speed / slow.acceleration for axis, slow in pairs) + REPLY_S

    def _homing_s(self, seek_per_s: float = 2.0) -> float:
        """A time-out for homing one axis after another, each from its far end."""
        return 60 + sum(
            2 * (axis.travel[1] - axis.travel[0]) / min(axis.speed, seek_per_s)
            for axis in self._slowest
        )

    def _confirm(self) -> AxisValues:
        if self._at is None:
            raise StageFault("The stage's position is not known. Home it first.")
        reading = self._read()
        self._compare(reading, self._at, "was left at")
        return reading

    def _compare(self, reading: AxisValues, expected: AxisValues, because: str) -> None:
        positions = self._to_position(reading), self._to_position(expected)
        for axis, step, found, wanted in zip(self._axes, self._steps, *positions, strict=True):
            if not abs(found - wanted) <= step + self.ROUNDING:
                raise StageFault(
                    f"The {axis.name} axis {because} {wanted:.3f} {axis.unit} but reads "
                    f"{found:.3f} {axis.unit}. Look for a limit, a restart or another program "
                    "that moves the stage, then home it."
                )

    @contextmanager
    def _distrust_on_fault(self) -> Iterator[None]:
        try:
            yield
        except StageFault:
            self._at = None
            raise
