"""Clearance of a rod along its whole motion, by bisection.

A piece of the swept sheet is clear when the distance at its middle exceeds the radius plus how
far the piece can reach from there. Other pieces are halved. Nothing is sampled, so nothing thin
slips between samples. A body that lies apart from the box about a whole motion is passed over.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geometry.bodies import Body
from geometry.records import Floats, Ints, Mask

_MOST_PIECES = 20_000
"""Per motion at one level. One that needs more grazes something, and counts as blocked."""
_MOTIONS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Sweep:
    """A rod with round ends (a sphere, if it has no length) in several motions."""

    radius_mm: float
    length_mm: float
    travel_mm: Floats
    """(n,): for each motion, the most that a point of the axis moves per unit of time fraction."""
    bend_mm: Floats
    """(n,): the most that a point of the axis strays from the line between its start and end."""
    point: Callable[[Ints, Floats, Floats], Floats]
    """Where the axis is, given the motion's number and the fractions of time and of length."""

    @cached_property
    def _bounds_mm(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner (n, 3) of a box about the axis in each motion."""
        count = len(self.travel_mm)
        time, along = np.repeat([[0.0, 0.0, 1.0, 1.0], [0.0, 1.0, 0.0, 1.0]], count, axis=1)
        corners = self.point(np.tile(np.arange(count), 4), time, along).reshape(4, count, 3)
        bend = self.bend_mm[:, None]
        return corners.min(axis=0) - bend, corners.max(axis=0) + bend

    def sure_gap_mm(self, body: Body) -> Floats:
        """(n,): a gap that each motion keeps at least, judged from bounding boxes alone."""
        low, high = self._bounds_mm
        apart = np.maximum(np.maximum(body.bounds_mm[0] - high, low - body.bounds_mm[1]), 0.0)
        return np.asarray(np.linalg.norm(apart, axis=1) - self.radius_mm)


def _whole(motions: Ints) -> Floats:
    """Pieces are rows of: motion, middle and half-width in time, and the same along the rod."""
    return np.column_stack([motions, np.full((len(motions), 4), 0.5)])


def _measure(
    sweep: Sweep, body: Body, pieces: Floats, enough_mm: float
) -> tuple[Ints, Floats, Floats]:
    """Each piece's motion, the gap at its middle, and how much less the gap can be elsewhere."""
    motion = pieces[:, 0].astype(np.int64)
    reach = pieces[:, 2] * sweep.travel_mm[motion] + pieces[:, 4] * sweep.length_mm
    middles = sweep.point(motion, pieces[:, 1], pieces[:, 3])
    distance = body.distance(middles, sweep.radius_mm + enough_mm + reach)
    return motion, distance - sweep.radius_mm, reach


def _halved(sweep: Sweep, pieces: Floats) -> Floats:
    in_time = pieces[:, 2] * sweep.travel_mm[pieces[:, 0].astype(np.int64)]
    column = np.where(in_time >= pieces[:, 4] * sweep.length_mm, 1, 3)
    rows = np.arange(len(pieces))
    pieces[rows, column + 1] /= 2
    other = pieces.copy()
    pieces[rows, column] -= pieces[rows, column + 1]
    other[rows, column] += other[rows, column + 1]
    return np.vstack([pieces, other])


def _in_lots(motions: Ints) -> list[Floats]:
    starts = range(0, len(motions), _MOTIONS_AT_ONCE)
    return [_whole(motions[start : start + _MOTIONS_AT_ONCE]) for start in starts]


def stays_clear(
    sweep: Sweep, bodies: Sequence[Body], clearance_mm: float, resolution_mm: float
) -> Mask:
    """Which of the motions keep `clearance_mm` from every body throughout.

    A motion that clears by less than `resolution_mm` more may be refused; none that fails passes.
    """
    clear = np.ones(len(sweep.travel_mm), dtype=bool)
    for body in bodies:
        sure = sweep.sure_gap_mm(body) >= clearance_mm
        for pieces in _in_lots(np.flatnonzero(clear & ~sure)):
            while len(pieces):
                motion, gap, reach = _measure(sweep, body, pieces, clearance_mm)
                doubtful = gap - reach < clearance_mm
                clear[motion[doubtful & ((gap < clearance_mm) | (reach < resolution_mm))]] = False
                if len(pieces) > _MOST_PIECES:
                    clear &= np.bincount(motion[doubtful], minlength=len(clear)) <= _MOST_PIECES
                pieces = _halved(sweep, pieces[doubtful & clear[motion]])
    return clear


def least_gap_mm(sweep: Sweep, bodies: Sequence[Body], known_mm: float = np.inf) -> float:
    """The least gap in any motion, or `known_mm` if less. It is at most 0.1 mm or 2% too high."""
    least = known_mm
    for body in bodies:
        sure = sweep.sure_gap_mm(body)
        # Depth first and the nearest first, so that memory stays small and `least` falls early.
        waiting = _in_lots(np.argsort(sure))[::-1]
        while waiting:
            pieces = waiting.pop()
            motion, gap, reach = _measure(sweep, body, pieces, least)
            least = float(gap.min(initial=least))
            worth = np.maximum(gap - reach, sure[motion]) < least - max(0.1, 0.02 * least)
            if worth.any():
                pieces = _halved(sweep, pieces[worth])
                waiting += np.array_split(pieces, 1 + len(pieces) // _MOST_PIECES)
    return least
