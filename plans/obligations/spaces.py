"""Points that cover the spaces where a person can be, made apart from any search's lattice."""

from collections.abc import Callable

import numpy as np
import shapely

from geometry.bodies import Box
from geometry.enclosure import Enclosure
from geometry.offset import project
from geometry.outlines import ring_around
from geometry.records import Floats, Mask
from plans.domains.lattices import block
from plans.rules.limb_zones import LEG_MM

_FINEST_MM = 10.0
_ALONG_A_RING = 600
_IN_A_PLANE = 10_000
_IN_A_VOLUME = 20_000
_ROUNDING_MM = 0.01


def level_plane(enclosure: Enclosure, z_mm: float) -> Floats:
    """Points (n, 3) at that height, over the enclosure's bounding box."""
    bounds = np.column_stack([enclosure.bounds_mm[:, :2], [z_mm, z_mm]])
    return _grid(bounds, float(np.sqrt(np.ptp(bounds[:, :2], axis=0).prod() / _IN_A_PLANE)))


def upright_surface(
    enclosure: Enclosure, outline: shapely.Polygon, separation_mm: float, top_mm: float
) -> Floats:
    """Points (n, 3) at the separation from an outline, from the floor to `top_mm`."""
    ring = ring_around(outline, separation_mm)
    along = np.arange(0, ring.length, max(_FINEST_MM, ring.length / _ALONG_A_RING))
    flat = shapely.get_coordinates(shapely.line_interpolate_point(ring, along))
    heights = np.r_[0:30:5, 30:400:20, 400:top_mm:50, LEG_MM, top_mm]
    heights = np.unique(np.minimum(heights, top_mm))
    points = np.column_stack([flat.repeat(len(heights), axis=0), np.tile(heights, len(flat))])
    # The chords of a ring lie a little inside its arcs.
    return np.asarray(points[enclosure.distance(points) >= 0.999 * separation_mm - _ROUNDING_MM])


def volume(
    enclosure: Enclosure,
    bounds_mm: Floats,
    separation_mm: float,
    inside: Callable[[Floats], Mask] | None = None,
) -> Floats:
    """Points (n, 3) of the box `bounds_mm` (2, 3) that keep the separation from the enclosure.

    The field is highest on the border of that space, so those that are too near move out to it.
    """
    pitch_mm = float(np.cbrt(np.ptp(bounds_mm, axis=0).prod() / _IN_A_VOLUME))
    points = _grid(bounds_mm, pitch_mm)
    near = enclosure.distance(points) < separation_mm + pitch_mm
    border, _, arrived = project(enclosure, points[near], separation_mm)
    points = np.vstack([points, border[arrived]])
    kept = enclosure.distance(points) >= separation_mm - _ROUNDING_MM
    kept &= Box("", bounds_mm).distance(points) <= _ROUNDING_MM
    return points[kept & inside(points)] if inside else points[kept]


def _grid(bounds_mm: Floats, pitch_mm: float) -> Floats:
    counts = np.ceil(np.ptp(bounds_mm, axis=0) / max(pitch_mm, _FINEST_MM)).astype(int) + 1
    axes = [np.linspace(low, high, n) for (low, high), n in zip(bounds_mm.T, counts, strict=True)]
    return block(*axes).reshape(-1, 3)
