"""A declared antenna as a physical thing: its shape, and whether the enclosure holds it."""

import itertools
from collections.abc import Sequence

import numpy as np

from geometry.antennas import Antenna, Aperture
from geometry.bodies import Body, MeshBody, distance_to
from geometry.frames import Frame, unit
from geometry.records import Floats
from geometry.shapes import Shape

COVER_MM = 1.5
"""The insulation about a winding that lies in the open: the least depth that a fit allows for."""
ON_THE_SKIN_MM = 1.0
"""A winding that is no further out than this counts as part of the skin."""

_WIRE_MM = 0.1
_UNKNOWN_WIDTH_MM = 25.0
"""How far inward the turns of a winding in the open may go, if its inner size is not declared."""
_FINGER_RADIUS_MM = 4.0
_SEGMENTS = 96
_MAX_STEPS = 60
_DIRECTIONS = unit([step for step in itertools.product((-1, 0, 1), repeat=3) if any(step)])


def winding_of(antenna: Antenna) -> Shape:
    """The turns that are declared, in the EUT frame."""
    return _ring(antenna, _inner_mm(antenna, 0.0), _WIRE_MM)


def covered_winding_of(antenna: Antenna) -> Shape:
    """All that an antenna in the open may take up, in the EUT frame."""
    return _ring(antenna, _inner_mm(antenna, _UNKNOWN_WIDTH_MM), COVER_MM)


def points_on(antenna: Antenna, count: int = 16) -> Floats:
    """Points (n, 3) on the outermost and the innermost turn, in the EUT frame."""
    sizes = dict.fromkeys([antenna.extents_mm, tuple(_inner_mm(antenna, 0.0))])
    return np.vstack([_turn(antenna, np.array(size_mm), 0.0, count) for size_mm in sizes])


def exposed_mm(antenna: Antenna, frame: Frame, enclosure: Body, ground: Sequence[Body]) -> float:
    """How far from the enclosure the antenna is where a straight finger can touch it; or 0.

    The enclosure may be hollow or open, so this does not ask what is inside it. `frame` is the
    EUT frame.
    """
    points = frame.to_parent(points_on(antenna))
    apart_mm = enclosure.distance(points)
    directions = _DIRECTIONS @ antenna.frame.then(frame).rotation.T
    rows, ways = np.divmod(np.arange(len(points) * len(directions)), len(directions))
    free = apart_mm[rows] > ON_THE_SKIN_MM
    rows, ways = rows[free], ways[free]
    gone_mm = np.zeros(len(rows))
    low, high = enclosure.bounds_mm
    reached = np.zeros(len(points), dtype=bool)
    for _ in range(_MAX_STEPS):
        if not len(rows):
            break
        tips = points[rows] + gone_mm[:, None] * directions[ways]
        room_mm = distance_to([enclosure, *ground], tips)
        fits = room_mm >= np.minimum(_FINGER_RADIUS_MM, (ON_THE_SKIN_MM + gone_mm) / 2)
        reached[rows[fits & ((tips < low) | (tips > high)).any(axis=1)]] = True
        going = fits & ~reached[rows]
        rows, ways, gone_mm = rows[going], ways[going], (gone_mm + 0.9 * room_mm)[going]
    return float(apart_mm[reached].max(initial=0.0))


def depth_mm(antenna: Antenna, frame: Frame, enclosure: MeshBody) -> float:
    """How far the antenna lies under the outer skin, at the least. `frame` is the EUT frame.

    The skin is what rays from outside meet first, so a face within the enclosure does not count.
    """
    points = frame.to_parent(points_on(antenna, _SEGMENTS))
    apart_mm, nearest = enclosure.closest(points)
    fixed = _DIRECTIONS @ antenna.frame.then(frame).rotation.T
    far_mm = 2 * float(np.linalg.norm(np.ptp(enclosure.bounds_mm, axis=0)))
    least_mm = np.inf
    for outward in (unit(nearest - points), *fixed, *frame.rotation.T, *-frame.rotation.T):
        under_mm = far_mm - enclosure.first_hits(points + far_mm * outward, -outward)[0]
        least_mm = min(least_mm, under_mm[under_mm > -1e-6].min(initial=np.inf))
    return float(max(least_mm, 0.0) if np.isfinite(least_mm) else apart_mm.min())


def _inner_mm(antenna: Antenna, unknown_width_mm: float) -> Floats:
    outer = np.array(antenna.extents_mm)
    if antenna.inner_size_mm is None:
        return np.asarray(outer - 2 * unknown_width_mm)
    return np.asarray(np.minimum(antenna.inner_size_mm, outer))


def _turn(antenna: Antenna, size_mm: Floats, height_mm: float, count: int) -> Floats:
    loop = Aperture(size_mm=1.0 if antenna.is_round else (1.0, 1.0), centre_mm=(0, 0, 0))
    flat = loop.outline(count)[:-1] * np.append(size_mm, 0)
    return antenna.frame.to_parent(flat + np.array([0, 0, height_mm]))


def _ring(antenna: Antenna, inner_mm: Floats, cover_mm: float) -> Shape:
    """The closed ring of rectangular section that lies `cover_mm` about the turns."""
    outer = np.array(antenna.extents_mm) + 2 * cover_mm
    inner = np.maximum(inner_mm - 2 * cover_mm, _WIRE_MM)
    section = (outer, -cover_mm), (outer, cover_mm), (inner, cover_mm), (inner, -cover_mm)
    vertices = np.vstack([_turn(antenna, size, height, _SEGMENTS) for size, height in section])
    a = np.arange(len(vertices)).reshape(len(section), _SEGMENTS)
    b = np.roll(a, -1, axis=1)
    c, d = np.roll(b, -1, axis=0), np.roll(a, -1, axis=0)
    return Shape(vertices, np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3))
