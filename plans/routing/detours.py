"""Proposing ways round or over what is in the way. The router checks whatever comes of them."""

import itertools

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geometry.frames import UP, unit
from geometry.records import Floats
from motion.timing import move_time_s
from plans.routing.clearance import Clearance

_NEIGHBOURS = 14
_MAX_ROUNDS = 60
_SAMPLES = 160


def find_detour(clearance: Clearance, start: Floats, end: Floats) -> Floats | None:
    """Waypoints (n, axes) from `start` to `end`, by the cheapest means that finds any."""
    if (waypoints := _by_hop(clearance, start, end)) is not None:
        return waypoints
    for means in (_by_ways_out, _by_roadmap):
        if (waypoints := means(clearance, start, end)) is not None:
            return _shortened(clearance, waypoints)
    return None


def _shortened(clearance: Clearance, waypoints: Floats) -> Floats:
    """Cuts the corners of a way that backs off further than it must."""
    legs = np.linspace(waypoints[:-1], waypoints[1:], 3, endpoint=False)
    places = legs.reshape(-1, waypoints.shape[1])
    shorter = _through(clearance, waypoints[0], waypoints[-1], places, None)
    return waypoints if shorter is None else shorter


def _directions(clearance: Clearance, position: Floats) -> tuple[Floats, Floats]:
    """Away from the enclosure, and back along the shaft, as changes of x, y and z."""
    kinematics = clearance.kinematics
    head = kinematics.head(position)
    _, normals = clearance.scene.enclosure.outward(head.origin_mm)
    away, along = kinematics.shift(position[3:], np.array([normals[0], head.rotation[:, 2]]))
    return away, along


def _shifted(clearance: Clearance, position: Floats, shifts_mm: Floats) -> Floats:
    shifts = np.reshape(shifts_mm, (-1, 3))
    moved = position + np.pad(shifts, ((0, 0), (0, len(position) - 3)))
    return np.asarray(np.clip(moved, *clearance.kinematics.travel))


def _by_hop(clearance: Clearance, start: Floats, end: Floats) -> Floats | None:
    """Most blocked moves only cut a corner: bend them outward, or lift both ends a little."""
    start_away, end_away = _directions(clearance, start)[0], _directions(clearance, end)[0]
    span = float(np.linalg.norm((end - start)[:3]))
    outward = unit(start_away + end_away + 1e-3 * UP)
    options = []
    for size in (0.5 + 0.15 * span, 2 + 0.5 * span):
        options.append(
            np.vstack([start, _shifted(clearance, (start + end) / 2, size * outward), end])
        )
    for size, (first, last) in itertools.product((5, 25, 80), [(start_away, end_away), (UP, UP)]):
        lifted = _shifted(clearance, start, size * first), _shifted(clearance, end, size * last)
        options.append(np.vstack([start, *lifted, end]))
    starts = np.vstack([option[:-1] for option in options])
    ends = np.vstack([option[1:] for option in options])
    seconds = move_time_s(clearance.kinematics.axes, ends - starts)
    seconds[~clearance.in_motion(starts, ends)] = np.inf
    totals = np.add.reduceat(seconds, np.cumsum([0, *(len(option) - 1 for option in options[:-1])]))
    return options[int(np.argmin(totals))] if np.isfinite(totals.min()) else None


def _ways_out(clearance: Clearance, position: Floats, other: Floats) -> Floats:
    """Places to back off to, the same again above everything, and there turned as `other` is."""
    kinematics, scene = clearance.kinematics, clearance.scene
    away, along = _directions(clearance, position)
    level = unit(away * [1, 1, 0])
    shifts = [0 * away, 10 * away, 50 * away, 150 * level, 500 * level, 60 * along, 400 * along]
    out = _shifted(clearance, position, np.array([*shifts, 10 * away + 400 * along]))
    bulk = max(probe.tip_radius_mm + np.linalg.norm(probe.offset_mm) for probe in clearance.probes)
    above = scene.clutter_mm[1, 2] + bulk + clearance.margin_mm + 10 - kinematics.spec.origin_mm[2]
    raised = []
    for orientation in (position[3:], other[3:]):
        # A level or rising shaft is above everything once its tip is.
        turned = np.column_stack([out[:, :3], np.tile(orientation, (len(out), 1))])
        turned[:, 2] = np.maximum(out[:, 2], above)
        raised.append(turned)
    return np.asarray(np.clip(np.vstack([out, *raised]), *kinematics.travel))


def _both_ways_out(clearance: Clearance, start: Floats, end: Floats) -> Floats:
    return np.vstack([_ways_out(clearance, start, end), _ways_out(clearance, end, start)])


def _by_ways_out(clearance: Clearance, start: Floats, end: Floats) -> Floats | None:
    return _through(clearance, start, end, _both_ways_out(clearance, start, end), None)


def _by_roadmap(clearance: Clearance, start: Floats, end: Floats) -> Floats | None:
    """Spreads places evenly about the scene, in both orientations, and seeks a way through them."""
    kinematics = clearance.kinematics
    low, high = clearance.scene.clutter_mm - kinematics.spec.origin_mm
    corners = np.array([low, high, start[:3], end[:3]])
    pad = 60 + (kinematics.pivot_mm if (start[3:] != end[3:]).any() else 0)
    low, high = np.clip(
        [corners.min(axis=0) - pad, corners.max(axis=0) + pad], *kinematics.travel[:, :3]
    )
    from scipy.stats import qmc  # It is slow to import, and few jobs come this far.

    places = low + qmc.Halton(3, scramble=False).random(_SAMPLES) * (high - low)
    steps = np.vstack([np.eye(3), -np.eye(3)])
    nodes = [_both_ways_out(clearance, start, end)]
    for position in (start, end):
        nodes += [_shifted(clearance, position, size * steps) for size in (15, 60, 250)]
        nodes.append(np.column_stack([places, np.tile(position[3:], (_SAMPLES, 1))]))
    return _through(clearance, start, end, np.vstack(nodes), _NEIGHBOURS)


def _through(
    clearance: Clearance, start: Floats, end: Floats, places: Floats, neighbours: int | None
) -> Floats | None:
    """The quickest way through `places`, checking only the moves that look worth taking."""
    places = np.unique(places, axis=0)
    places = places[clearance.at_rest(places) & (places != start).any(1) & (places != end).any(1)]
    nodes = np.vstack([start, end, places])
    # The constant favours few stops, and keeps a move of no length from reading as no move.
    seconds = move_time_s(clearance.kinematics.axes, nodes[:, None] - nodes) + 0.05
    open_ = ~np.eye(len(nodes), dtype=bool)
    if neighbours is not None:
        apart = np.linalg.norm(nodes[:, None, :3] - nodes[:, :3], axis=2)
        near = np.argsort(np.argsort(apart, axis=1), axis=1) <= 2 * neighbours
        near[:2] = True
        open_ &= near | near.T
    checked = np.zeros(len(nodes), dtype=bool)
    for _ in range(_MAX_ROUNDS):
        _, before = dijkstra(np.where(open_, seconds, 0), indices=0, return_predecessors=True)
        if before[1] < 0:
            return None
        path = [1]
        while path[-1] != 0:
            path.append(before[path[-1]])
        doubtful = [a for a, b in itertools.pairwise(path) if not (checked[a] or checked[b])]
        if not doubtful:
            return np.asarray(nodes[path[::-1]])
        node = doubtful[0]
        others = np.flatnonzero(open_[node] & ~checked)
        clear = clearance.in_motion(np.tile(nodes[node], (len(others), 1)), nodes[others])
        open_[node, others] = open_[others, node] = clear
        checked[node] = True
    return None
