"""Outlines on the floor plan, and the places around them."""

import itertools

import numpy as np
import shapely
from numpy.typing import ArrayLike

from geometry.bodies import MeshBody
from geometry.records import Floats, InputError
from geometry.shapes import Shape

_ARC_SEGMENTS = 128
_POLISHING_STEPS = 8
_LANES = 100


def outline_of(corners_mm: ArrayLike) -> shapely.Polygon:
    """The polygon with these corners (n, 2), in either sense. It may be concave."""
    corners = np.asarray(corners_mm, dtype=float)
    outline = shapely.Polygon(corners if len(corners) >= 3 else None)
    if outline.area < 1 or not outline.is_valid:
        raise InputError(
            "outline_mm encloses no area, or crosses itself. List three or more corners, in the "
            "order in which one would walk round them."
        )
    return outline


def hull_below(shape: Shape, z_mm: float) -> shapely.Polygon:
    """The convex outline, seen from above, of what there is of `shape` under that height."""
    low, high = np.moveaxis(shape.vertices_mm[shape.edges()], 1, 0)
    cut = (low[:, 2] < z_mm) != (high[:, 2] < z_mm)
    low, high = low[cut], high[cut]
    crossings = low + (high - low) * ((z_mm - low[:, 2]) / (high[:, 2] - low[:, 2]))[:, None]
    points = np.vstack([shape.vertices_mm[shape.vertices_mm[:, 2] <= z_mm], crossings])
    return shapely.multipoints(points[:, :2]).convex_hull.buffer(1e-3, join_style="mitre")


def aisles_mm(body: MeshBody, z_mm: float) -> list[float]:
    """The widths of the ways that lead through `body` at that height, along x or along y."""
    xs, ys = (np.linspace(low, high, _LANES) for low, high in body.bounds_mm.T[:2])
    level = np.stack(np.meshgrid(xs, ys, [z_mm], indexing="ij"), axis=-1)
    distances = body.distance(level.reshape(-1, 3)).reshape(_LANES, _LANES)
    # A lane that crosses a wall has a sample within half a step of it.
    blocked_mm = max(xs[1] - xs[0], ys[1] - ys[0])
    widths = []
    for across, free_mm in ((xs, distances.min(axis=1)), (ys, distances.min(axis=0))):
        for left, right in itertools.pairwise(np.flatnonzero(free_mm <= blocked_mm)):
            if right > left + 2:
                inner = across[right - 1] - across[left + 1]
                widths.append(float(free_mm[left + 1] + inner + free_mm[right - 1]))
    return widths


def ring_around(outline: shapely.Polygon, distance_mm: float) -> shapely.LinearRing:
    """The closed line at that distance outside `outline`."""
    return outline.buffer(distance_mm, quad_segs=_ARC_SEGMENTS).exterior


def at_height(line: shapely.LineString, z_mm: float) -> Floats:
    """The corners (n, 3) of a flat line, placed at that height."""
    flat = shapely.get_coordinates(line)
    return np.column_stack([flat, np.full(len(flat), z_mm)])


def radial_feet(
    outline: shapely.Polygon, distance_mm: float, angles_deg: Floats
) -> tuple[Floats, Floats]:
    """The centre (2,), and where (n, 2) each ray from it first comes to `distance_mm` outside.

    Angles run anticlockwise from +x. The centre is the centroid, unless that lies outside a
    concave outline: then it is the point that is deepest inside.
    """
    middle = outline.centroid
    if not outline.contains_properly(middle):
        middle = shapely.get_point(shapely.maximum_inscribed_circle(outline), 0)
    centre = shapely.get_coordinates(middle)[0]
    angles = np.radians(angles_deg)
    directions = np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 15)
    ring = ring_around(outline, distance_mm)
    rays = [
        shapely.LineString([centre, centre + ring.length * direction]) for direction in directions
    ]
    lengths = shapely.distance(middle, shapely.intersection(rays, ring))
    # A buffer's arcs are chords, which lie a little too near.
    for _ in range(_POLISHING_STEPS):
        feet = shapely.points(centre + lengths[:, None] * directions)
        lengths += np.maximum(distance_mm - shapely.distance(feet, outline), 0)
    return centre, centre + lengths[:, None] * directions
