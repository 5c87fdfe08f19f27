"""A quick order of visits. The same stops give the same order, but no result may depend on it."""

from collections.abc import Sequence

import numpy as np

from geometry.records import Floats, Ints
from motion.spec import Axis
from motion.timing import move_time_s

_MAX_AT_ONCE = 400
_NEIGHBOURS = 8
_BREADTHS = (4, 2)
"""How many reversals are tried at each link of a chain."""
_WORTH_S = 1e-6


def visiting_order(axes: Sequence[Axis], start: Floats, stops: Floats, normals: Floats) -> Ints:
    """An order for `stops` (n, axes) that begins near `start` and ends anywhere."""
    places, first, place_of = np.unique(stops, axis=0, return_index=True, return_inverse=True)
    rank = np.argsort(_order(axes, start, places, normals[first]))
    return np.argsort(rank[place_of.ravel()], kind="stable")


def _order(axes: Sequence[Axis], start: Floats, stops: Floats, normals: Floats) -> Ints:
    if len(stops) < 2:
        return np.arange(len(stops))
    if len(stops) <= _MAX_AT_ONCE:
        return np.array([node - 1 for node in _tour(_seconds(axes, start, stops, normals))[1:-1]])
    # Halve across the axis that takes longest to cross, and do the nearer half first.
    axis = int(np.argmax(np.ptp(stops, axis=0) / [axis.speed for axis in axes]))
    halves = np.array_split(np.argsort(stops[:, axis], kind="stable"), 2)
    if start[axis] > stops[halves[1][0], axis]:
        halves.reverse()
    order = []
    for half in halves:
        order.append(half[_order(axes, start, stops[half], normals[half])])
        start = stops[order[-1][-1]]
    return np.concatenate(order)


def _seconds(axes: Sequence[Axis], start: Floats, stops: Floats, normals: Floats) -> Floats:
    """Between all of: the start, the stops, and an end that is no time away from anywhere."""
    nodes = np.vstack([start, stops])
    seconds = move_time_s(axes, nodes[:, None] - nodes)
    # Points that face opposite ways have the EUT between them, and a turn needs room.
    turns = (stops[:, None, 3:] != stops[:, 3:]).any(axis=2)
    seconds[1:, 1:] *= np.where((normals @ normals.T < -0.3) | turns, 3.0, 1.0)
    return np.pad(seconds, (0, 1))


def _tour(seconds: Floats) -> list[int]:
    """From the first node to the last: always the nearest next, then mended until nothing helps."""
    order, left = [0], np.arange(1, len(seconds) - 1)
    while len(left):
        order.append(int(left[np.argmin(seconds[order[-1], left])]))
        left = left[left != order[-1]]
    tour = _Tour([*order, len(seconds) - 1], seconds)
    while sum(tour.mend(node, step) for node in order for step in (1, -1)):
        pass
    return tour.order


class _Tour:
    """An open tour that Lin and Kernighan's chains of reversals can shorten."""

    def __init__(self, order: list[int], seconds: Floats) -> None:
        self.order = order
        self._place: list[int] = np.argsort(order).tolist()
        self._seconds: list[list[float]] = seconds.tolist()
        self._near = np.argsort(seconds, axis=1, kind="stable")[:, :_NEIGHBOURS].tolist()

    def mend(self, node: int, step: int) -> bool:
        """Tries to do without the hop from `node` to the next (1) or the last (-1) one."""
        beside = self._place[node] + step
        if not 0 <= beside < len(self.order):
            return False
        loose = self.order[beside]
        return self._rejoin(node, loose, self._seconds[node][loose], _BREADTHS)

    def _rejoin(self, held: int, loose: int, saved_s: float, breadths: tuple[int, ...]) -> bool:
        """Joins `loose` to a near node in place of `held`. That frees another: close, or go on."""
        place, seconds = self._place, self._seconds
        step = place[loose] - place[held]
        options = []
        for near in self._near[loose]:
            beside = place[near] - step
            if seconds[loose][near] >= saved_s:
                break
            if near not in (held, loose) and 0 <= beside < len(place) and beside != place[loose]:
                freed = self.order[beside]
                options.append((saved_s - seconds[loose][near] + seconds[near][freed], near, freed))
        for saved, near, freed in sorted(options, reverse=True)[: breadths[0]]:
            closes = saved - seconds[held][freed] > _WORTH_S
            if closes or breadths[1:]:
                cuts = sorted([max(place[held], place[loose]), max(place[near], place[freed])])
                self._reverse(*cuts)
                if closes or self._rejoin(held, freed, saved, breadths[1:]):
                    return True
                self._reverse(*cuts)
        return False

    def _reverse(self, first: int, beyond: int) -> None:
        self.order[first:beyond] = self.order[first:beyond][::-1]
        for place in range(first, beyond):
            self._place[self.order[place]] = place
