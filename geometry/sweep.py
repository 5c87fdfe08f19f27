"""Clearance of a rod along its whole motion, by bisection.

A piece of the swept sheet is clear when the distance at its middle exceeds the radius plus how
far the piece can reach from there. Other pieces are halved. Nothing is sampled, so nothing thin
slips between samples. A body that lies apart from the box about a whole motion is passed over.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geometry.bodies import Body, Box
from geometry.records import Floats, Ints, Mask

_MAX_PIECES = 20_000
"""Per motion at one level. One that needs more grazes something, and counts as blocked."""
_MOTIONS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class SweptVolume:
    """A rod with round ends (a sphere, if it has no length) in several motions."""

    radius_mm: float
    length_mm: float
    travel_mm: Floats
    """(n,): for each motion, the most that a point of the axis moves per unit of time fraction."""
    bend_mm: Floats
    """(n,): the most that a point of the axis strays from the line between its start and end.

    In a fraction of the time, it strays by at most the square of that fraction as much.
    """
    point: Callable[[Ints, Floats, Floats], Floats]
    """Where the axis is, given the motion's number and the fractions of time and of length."""

    @cached_property
    def bounds_mm(self) -> Floats:
        """(2, n, 3): a box about the axis in each motion."""
        return _bounds_mm(self, _whole(np.arange(len(self.travel_mm))))


def _bounds_mm(sweep: SweptVolume, pieces: Floats) -> Floats:
    motion = pieces[:, 0].astype(np.int64)
    time = pieces[:, 1] + np.outer([-1, -1, 1, 1], pieces[:, 2])
    along = pieces[:, 3] + np.outer([-1, 1, -1, 1], pieces[:, 4])
    corners = sweep.point(np.tile(motion, 4), time.ravel(), along.ravel()).reshape(4, -1, 3)
    bend = (sweep.bend_mm[motion] * (2 * pieces[:, 2]) ** 2)[:, None]
    return np.array([corners.min(axis=0) - bend, corners.max(axis=0) + bend])


def _sure_gap_mm(sweep: SweptVolume, body: Body, bounds_mm: Floats) -> Floats:
    """A gap that the rod keeps at least while its axis stays within each of these boxes."""
    apart = np.maximum(body.bounds_mm[0] - bounds_mm[1], bounds_mm[0] - body.bounds_mm[1])
    return np.asarray(np.linalg.norm(np.maximum(apart, 0.0), axis=1) - sweep.radius_mm)


def _whole(motions: Ints) -> Floats:
    """Pieces are rows of: motion, middle and half-width in time, and the same along the rod."""
    return np.column_stack([motions, np.full((len(motions), 4), 0.5)])


def _measure(
    sweep: SweptVolume, body: Body, pieces: Floats, enough_mm: float
) -> tuple[Ints, Floats, Floats]:
    """Each piece's motion, the gap at its middle, and how much less the gap can be elsewhere."""
    motion = pieces[:, 0].astype(np.int64)
    reach = pieces[:, 2] * sweep.travel_mm[motion] + pieces[:, 4] * sweep.length_mm
    middles = sweep.point(motion, pieces[:, 1], pieces[:, 3])
    gap = body.distance(middles, sweep.radius_mm + enough_mm + reach) - sweep.radius_mm
    if isinstance(body, Box):  # a turn alongside a wall reaches far, but comes no nearer
        reach = np.minimum(reach, gap - _sure_gap_mm(sweep, body, _bounds_mm(sweep, pieces)))
    return motion, gap, reach


def _halved(sweep: SweptVolume, pieces: Floats) -> Floats:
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
    sweep: SweptVolume, bodies: Sequence[Body], clearance_mm: float, resolution_mm: float
) -> Mask:
    """Which of the motions keep `clearance_mm` from every body throughout.

    A motion that clears by less than `resolution_mm` more may be refused; none that fails passes.
    """
    clear = np.ones(len(sweep.travel_mm), dtype=bool)
    for body in bodies:
        sure = _sure_gap_mm(sweep, body, sweep.bounds_mm) >= clearance_mm
        for pieces in _in_lots(np.flatnonzero(clear & ~sure)):
            while len(pieces):
                motion, gap, reach = _measure(sweep, body, pieces, clearance_mm)
                doubtful = gap - reach < clearance_mm
                clear[motion[doubtful & ((gap < clearance_mm) | (reach < resolution_mm))]] = False
                if len(pieces) > _MAX_PIECES:
                    clear &= np.bincount(motion[doubtful], minlength=len(clear)) <= _MAX_PIECES
                pieces = _halved(sweep, pieces[doubtful & clear[motion]])
    return clear


def min_gap_mm(sweep: SweptVolume, bodies: Sequence[Body], known_mm: float = np.inf) -> float:
    """The least gap in any motion, or `known_mm` if less. It is at most 0.1 mm or 2% too high."""
    least = known_mm
    for body in bodies:
        sure = _sure_gap_mm(sweep, body, sweep.bounds_mm)
        # Depth first and the nearest first, so that memory stays small and `least` falls early.
        waiting = _in_lots(np.argsort(sure))[::-1]
        while waiting:
            pieces = waiting.pop()
            motion, gap, reach = _measure(sweep, body, pieces, least)
            least = float(gap.min(initial=least))
            worth = np.maximum(gap - reach, sure[motion]) < least - max(0.1, 0.02 * least)
            if worth.any():
                pieces = _halved(sweep, pieces[worth])
                waiting += np.array_split(pieces, 1 + len(pieces) // _MAX_PIECES)
    return least
