"""The evaluation surface: all points outside a body at one distance from it."""

from collections.abc import Sequence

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
_MOST_VERTICES = 100_000
_MOST_CELLS = 20_000_000
_COARSE = 4


def grid_pitch_mm(body: MeshBody, offset_mm: float) -> float:
    """A quarter of the offset, or as much more as keeps a vast surface within memory."""
    x, y, z = np.ptp(body.bounds_mm, axis=0) + 2 * offset_mm
    area = 2 * (x * y + y * z + z * x)
    by_area = np.sqrt(1.5 * area / _MOST_VERTICES)
    return float(max(offset_mm / _CELLS_PER_OFFSET, by_area, np.cbrt(x * y * z / _MOST_CELLS)))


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
    body: MeshBody,
    offset_mm: float,
    pitch_mm: float | None = None,
    closed_by: Sequence[Box] = (),
) -> tuple[Shape, Floats]:
    """The surface at `offset_mm` (0 is allowed) that can be reached from outside, and its normals.

    A hollow is left out unless a sphere of that radius can get into it; one that opens only into
    a box of `closed_by`, such as the table, is left out too.
    """
    pitch = pitch_mm or grid_pitch_mm(body, offset_mm)
    # Neighbouring nodes can straddle a thin wall unless the level is over half the pitch.
    level = max(offset_mm, 0.75 * pitch)
    low, high = body.bounds_mm
    counts = np.ceil((high - low + 2 * level) / pitch).astype(int) + 4
    corner = (low + high - (counts - 1) * pitch) / 2
    distance = _distance_grid(body, corner, counts, pitch, level)
    _fill_hollows(distance, level, [(box.bounds_mm - corner) / pitch for box in closed_by])
    cells, faces, _, _ = marching_cubes(distance, level, allow_degenerate=False)
    rough = corner + cells.astype(float) * pitch
    points, normals, arrived = project(body, rough, offset_mm)
    # What had far to go was the lid of a filled hollow.
    arrived &= np.linalg.norm(points - rough, axis=1) <= level - offset_mm + 1.5 * pitch
    faces = faces[arrived[faces].all(axis=1)].astype(np.int64)
    surface = Shape(points, faces).only(np.arange(len(faces)))
    return surface, normals[np.unique(faces)]


def _distance_grid(
    body: MeshBody, corner: Floats, counts: np.ndarray, pitch: float, level: float
) -> np.ndarray:
    """Distances that are exact in a band about `level`, and on its right side elsewhere."""
    blocks = -(-counts // _COARSE)
    centres = np.indices(blocks).reshape(3, -1).T * _COARSE + (_COARSE - 1) / 2
    band = pitch * np.sqrt(3) * ((_COARSE - 1) / 2 + 1)
    grid = body.distance(corner + centres * pitch, level + band).astype(np.float32).reshape(blocks)
    for axis in range(3):
        grid = grid.repeat(_COARSE, axis=axis)
    grid = np.ascontiguousarray(grid[: counts[0], : counts[1], : counts[2]])
    near = np.nonzero(np.abs(grid - level) <= band)
    grid[near] = body.distance(corner + np.column_stack(near) * pitch, level + 2 * pitch)
    return grid


def _fill_hollows(distance: np.ndarray, level: float, boxes_in_cells: list[Floats]) -> None:
    """Marks as inside whatever a flood from the grid's faces does not reach."""
    free = distance > level
    for low, high in boxes_in_cells:
        spans = zip(np.ceil(low), np.floor(high) + 1, strict=True)
        free[tuple(slice(max(int(a), 0), max(int(b), 0)) for a, b in spans)] = False
    labels, _ = ndimage.label(free)
    rim = np.concatenate([labels.take([0, -1], axis=axis).ravel() for axis in range(3)])
    distance[free & ~np.isin(labels, np.unique(rim))] = 0.0
