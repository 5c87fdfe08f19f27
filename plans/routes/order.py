"""The order of visits that takes the least time. No result may depend on it."""

from collections.abc import Sequence

import fast_tsp
import numpy as np

from geometry.records import Floats, Ints
from motion.spec import Axis
from motion.timing import move_time_s

_MOST_AT_ONCE = 600
_MOST_COST = 20_000
"""The solver takes 16-bit costs; three times this must fit."""


def visiting_order(axes: Sequence[Axis], start: Floats, stops: Floats, normals: Floats) -> Ints:
    """An order for `stops` (n, axes) that begins near `start` and ends anywhere."""
    places, first, place_of = np.unique(stops, axis=0, return_index=True, return_inverse=True)
    rank = np.argsort(_order(axes, start, places, normals[first]))
    return np.argsort(rank[place_of.ravel()], kind="stable")


def _order(axes: Sequence[Axis], start: Floats, stops: Floats, normals: Floats) -> Ints:
    if len(stops) < 2:
        return np.arange(len(stops))
    if len(stops) <= _MOST_AT_ONCE:
        return _tour(axes, start, stops, normals)
    # Halve across the axis that takes longest to cross, and do the nearer half first.
    axis = int(np.argmax(np.ptp(stops, axis=0) / [each.speed for each in axes]))
    halves = np.array_split(np.argsort(stops[:, axis], kind="stable"), 2)
    if start[axis] > stops[halves[1][0], axis]:
        halves.reverse()
    order = []
    for half in halves:
        order.append(half[_order(axes, start, stops[half], normals[half])])
        start = stops[order[-1][-1]]
    return np.concatenate(order)


def _tour(axes: Sequence[Axis], start: Floats, stops: Floats, normals: Floats) -> Ints:
    nodes = np.vstack([start, stops])
    seconds = move_time_s(axes, nodes[:, None] - nodes)
    # Points that face opposite ways have the EUT between them, and a turn needs room.
    turns = (stops[:, None, 3:] != stops[:, 3:]).any(axis=2)
    seconds[1:, 1:] *= np.where((normals @ normals.T < -0.3) | turns, 3.0, 1.0)
    # A node that is free only from the start turns the solver's closed tour into an open one.
    costs = np.full((len(nodes) + 1, len(nodes) + 1), 3 * _MOST_COST)
    costs[:-1, :-1] = np.round(seconds * min(1000.0, _MOST_COST / seconds.max()))
    costs[-1, [0, -1]] = costs[0, -1] = 0
    tour = np.array(fast_tsp.find_tour(costs.tolist(), 1e-4 * len(nodes), max_threads=1))
    tour = np.roll(tour, -int(np.argmin(tour)))[1:]
    if tour[0] == len(nodes):
        tour = tour[::-1]
    return np.asarray(tour[tour < len(nodes)] - 1)
