"""The evaluation surface: all points outside a body at one distance from it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from geometry.bodies import Box, MeshBody
from geometry.frames import unit
from geometry.records import Floats, Mask
from geometry.shapes import Shape

TOLERANCE_MM = 0.002
"""How close to its distance a projected point is."""

_CELLS_PER_OFFSET = 4
_MAX_VERTICES = 100_000
_MAX_CELLS = 20_000_000
_BLOCKS = (8, 4, 2, 1)


def grid_pitch_mm(body: MeshBody, offset_mm: float) -> float:
    """A quarter of the offset, or as much more as keeps a vast surface within memory."""
    x, y, z = np.ptp(body.bounds_mm, axis=0) + 2 * offset_mm
    area = 2 * (x * y + y * z + z * x)
    by_area = np.sqrt(1.5 * area / _MAX_VERTICES)
    return float(max(offset_mm / _CELLS_PER_OFFSET, by_area, np.cbrt(x * y * z / _MAX_CELLS)))


def project(body: MeshBody, points_mm: Floats, offset_mm: float) -> tuple[Floats, Floats, Mask]:
    """Moves points (n, 3) to `offset_mm` from the body: the points, their normals, which arrived.

    From further out one step is exact. From nearer, in a concave corner, a point zigzags into the
    crease; in a gap too narrow for the offset it never arrives.
    """
    points = np.array(points_mm, dtype=float).reshape(-1, 3)
    normals = np.zeros_like(points)
    arrived = np.zeros(len(points), dtype=bool)
    moving = np.arange(len(points))
    for _ in range(60):
        distance, nearest = body.closest(points[moving])
        there = np.abs(distance - offset_mm) <= TOLERANCE_MM
        apart = distance > 1e-9
        normals[moving[apart]] = unit(points[moving] - nearest)[apart]
        arrived[moving[there]] = True
        moving, nearest = moving[~there], nearest[~there]
        if len(moving) == 0:
            break
        points[moving] = nearest + offset_mm * normals[moving]
    return points, normals, arrived


def offset_surface(
    body: MeshBody, offset_mm: float, pitch_mm: float | None = None, closed_by: Sequence[Box] = ()
) -> tuple[Shape, Floats]:
    """The surface at `offset_mm` (0 is allowed) that can be reached from outside, and its normals.

    A hollow is left out unless a sphere of that radius can get into it; one that opens only into
    a box of `closed_by`, such as the table, is left out too.
    """
    return _surface(body, offset_mm, pitch_mm or grid_pitch_mm(body, offset_mm), tuple(closed_by))


@lru_cache(maxsize=2)  # as a rule the E and the H probe scan the same surface
def _surface(
    body: MeshBody, offset_mm: float, pitch: float, closed_by: tuple[Box, ...]
) -> tuple[Shape, Floats]:
    # Neighbouring nodes can straddle a thin wall unless the level is over half the pitch.
    level = max(offset_mm, 0.75 * pitch)
    low, high = body.bounds_mm
    counts = np.ceil((high - low + 2 * level) / pitch).astype(int) + 4
    corner = (low + high - (counts - 1) * pitch) / 2
    distance = _distance_grid(body, corner, counts, pitch, level)
    hollow = _hollows(distance > level, [(box.bounds_mm - corner) / pitch for box in closed_by])
    distance[hollow] = 0.0
    cells, faces, _, _ = marching_cubes(distance, level, allow_degenerate=False)
    rough = corner + cells.astype(float) * pitch
    points, normals, arrived = project(body, rough, offset_mm)
    # Where a filled hollow meets a box, it has a lid that is no part of the surface.
    for nodes in (np.floor(cells), np.ceil(cells)):
        arrived &= ~hollow[tuple(nodes.astype(int).T)]
    # What had far to go would stretch its triangles across the surface.
    arrived &= np.linalg.norm(points - rough, axis=1) <= level - offset_mm + 1.5 * pitch
    faces = faces[arrived[faces].all(axis=1)].astype(np.int64)
    surface = Shape(points, faces).only(np.arange(len(faces)))
    return surface, normals[np.unique(faces)]


def _distance_grid(
    body: MeshBody, corner: Floats, counts: np.ndarray, pitch: float, level: float
) -> np.ndarray:
    """Distances that are exact within a pitch of `level`, and on its right side elsewhere."""
    grid = np.full(-(-counts // (2 * _BLOCKS[0])), level, dtype=np.float32)
    band = np.inf
    for block in _BLOCKS:
        for axis, count in enumerate(-(-counts // block)):
            grid = grid.take(np.arange(count) // 2, axis=axis)
        near = np.nonzero(np.abs(grid - level) <= band)
        centres = corner + (np.column_stack(near) * block + (block - 1) / 2) * pitch
        band = pitch * (np.sqrt(3) * (block - 1) / 2 + 1)
        grid[near] = body.distance(centres, level + band)
    return grid


def _hollows(outside: Mask, boxes_in_cells: list[Floats]) -> Mask:
    """The nodes of `outside` that a flood from the grid's faces does not reach."""
    free = outside.copy()
    for low, high in boxes_in_cells:
        # A box thinner than the pitch takes up one layer all the same.
        spans = zip(np.minimum(np.ceil(low), np.floor(high)), np.floor(high) + 1, strict=True)
        free[tuple(slice(max(int(a), 0), max(int(b), 0)) for a, b in spans)] = False
    labels, _ = ndimage.label(free)
    rim = np.concatenate([labels.take([0, -1], axis=axis).ravel() for axis in range(3)])
    return np.asarray(free & ~np.isin(labels, np.unique(rim)))
