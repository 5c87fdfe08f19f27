"""One probe's readings at its reference point, and what they say of the readings between them.

A change of level can be the EUT's. If homing turns the field's direction, the position was wrong.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geometry.records import Vector
from probes.readings import Reading
from probes.signal.behaviour import RESOLUTION
from probes.standard.limits import FieldName, reference_level

NOTABLE_SHARE = 0.05
MAX_DB = 1.0
"""An EUT that is further than this under its highest level is not at full power."""

_FAR_UNDER = 0.1
"""Of the reference level for the general public."""
_MIN_TURN = 0.01
"""In radians: no smaller turn of the field is taken for a change of position."""
_DEVIATIONS = 4
_SAME_POSE_DEG = 0.1


@dataclass(frozen=True)
class Tolerance:
    """By how much two readings at one point may differ while nothing has changed."""

    noise: float = 0.0
    """The readings' scatter, as a share."""
    positioning: float = 0.0
    """The stage's tolerance, as a share of the distance to the enclosure."""
    floor: float = RESOLUTION
    """In V/m or A/m."""

    def is_below(self, level: float, other: float) -> bool:
        """Whether a level is notably under another, and beyond noise."""
        # Two positions may be twice the tolerance apart, and a field falls with about the square.
        allowed = max(NOTABLE_SHARE, 4 * self.positioning) + _DEVIATIONS * self.noise
        return level < other * (1 - allowed) - self.floor

    def is_far_below(self, level: float, other: float) -> bool:
        """The same, by more than 1 dB."""
        return level * 10 ** (MAX_DB / 20) < other and self.is_below(level, other)

    def max_turn(self, level: float) -> float:
        """In radians: how far the direction of a field of this level may seem to turn."""
        return _MIN_TURN + 2 * self.positioning + _DEVIATIONS * self.noise + self.floor / 2 / level


@dataclass(frozen=True)
class ReferenceReading:
    """One reading at the reference point."""

    number: int
    level: float
    time_s: float = 0.0
    after_homing: bool = False
    direction: Vector | None = None
    """The strongest component's three axes as a unit vector, where the probe tells them apart."""
    pose_deg: tuple[float, ...] = ()
    """The rotary axes. Directions compare only in the same pose."""


def is_far_under(level: float, field: FieldName) -> bool:
    """Whether a level is so far under every limit that its noise must not forbid a pass."""
    return level <= _FAR_UNDER * reference_level(field, "uncontrolled")


def scatter_of(levels: Sequence[float]) -> float:
    """As a share, from successive differences. Dropouts and one step of power are left out."""
    strong = [level for level in levels if 2 * level > max(levels)]
    steps = np.sort(np.abs(np.diff(np.log(strong))))[:-1]
    return float(np.sqrt(np.mean(steps**2) / 2)) if len(steps) else 0.0


def direction_of(reading: Reading) -> Vector | None:
    """See `ReferenceReading.direction`."""
    strongest = max(reading.components, key=lambda component: component.magnitude, default=None)
    if strongest is None or not (strongest.y or strongest.z):
        return None
    size = strongest.magnitude
    return strongest.x / size, strongest.y / size, strongest.z / size


@dataclass(frozen=True, eq=False)
class ReferenceSeries:
    """One probe's reference readings in one set-up.

    The returns part the scan into stretches. Stretch n ends with return n.
    """

    returns: Sequence[ReferenceReading]
    """In the order of their numbers. There is at least one."""
    glimpses: Sequence[ReferenceReading]
    """Readings that show what the level can be, but not that the EUT was under it."""
    tolerance: Tolerance

    @cached_property
    def highest(self) -> ReferenceReading:
        """The one that shows the EUT's full power. One that homing proved wrong does not."""
        wrong = self.misplaced
        right = (one for row, one in enumerate(self.returns) if not {row, row + 1} <= wrong)
        highest = max(right, key=lambda one: one.level, default=self.returns[-1])
        higher = (
            one
            for one in self.glimpses
            if self.tolerance.is_below(highest.level, one.level)
            and self.stretch_of(one.number) not in wrong
        )
        return max(higher, key=lambda one: one.level, default=highest)

    def is_low(self, reading: ReferenceReading) -> bool:
        """Whether it shows the EUT under its full power."""
        return self.tolerance.is_far_below(reading.level, self.highest.level)

    @cached_property
    def low(self) -> set[int]:
        """The stretches that begin or end with the EUT under its full power."""
        return _beside([row for row, one in enumerate(self.returns) if self.is_low(one)])

    @cached_property
    def changed_by_homing(self) -> set[int]:
        """The stretches beside a return that differs from the next one after homing."""
        return _beside([row for row, _ in self._unlike_after_homing])

    @cached_property
    def misplaced(self) -> set[int]:
        """Those of them in which the field pointed elsewhere, which no change of power explains."""
        unlike = self._unlike_after_homing
        return _beside([row for row, true in unlike if self._has_turned(self.returns[row], true)])

    def differ(self, one: ReferenceReading, other: ReferenceReading) -> bool:
        """Whether the level or the direction has changed."""
        weaker, stronger = sorted((one.level, other.level))
        return self.tolerance.is_below(weaker, stronger) or self._has_turned(one, other)

    def stretch_of(self, number: int) -> int:
        """How many returns came before the reading with this number."""
        return bisect.bisect_left(self._numbers, number)

    def around(self, stretch: int) -> Sequence[ReferenceReading]:
        """The returns before and after a stretch, as far as there are any."""
        return self.returns[max(stretch - 1, 0) : stretch + 1]

    def _has_turned(self, one: ReferenceReading, other: ReferenceReading) -> bool:
        """A much weaker reading may be all noise."""
        weaker, stronger = sorted((one.level, other.level))
        if not (one.direction and other.direction) or 2 * weaker <= stronger:
            return False
        if not np.allclose(one.pose_deg, other.pose_deg, rtol=0, atol=_SAME_POSE_DEG):
            return False
        return math.dist(one.direction, other.direction) > self.tolerance.max_turn(weaker)

    @cached_property
    def _unlike_after_homing(self) -> list[tuple[int, ReferenceReading]]:
        """The rows of the returns that lead up to a homing and differ from what it showed."""
        found = []
        for row, homed in enumerate(self.returns):
            if not (homed.after_homing and row):
                continue
            # An EUT that dropped out meanwhile shows the position only once it is back.
            least = self.returns[row - 1].level / 2
            true = next((one for one in self.returns[row:] if one.level > least), None)
            for earlier in reversed(range(row)):
                if true is None or not self.differ(self.returns[earlier], true):
                    break
                if self.returns[earlier].after_homing:
                    break
                found.append((earlier, true))
        return found

    @cached_property
    def _numbers(self) -> list[int]:
        return [reading.number for reading in self.returns]


def _beside(rows: Sequence[int]) -> set[int]:
    return {stretch for row in rows for stretch in (row, row + 1)}
