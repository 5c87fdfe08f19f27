"""What every reader gives, and how polygons and strips become triangles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from geometry.frames import tangents, unit
from geometry.io.mesh_checks import EXPORT_AGAIN, check_counts, damaged
from geometry.records import Floats, InputError, Ints

MM_PER_UNIT = {"µm": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "ft": 304.8}

_LARGEST = 1e30
_LOT_ROWS = 8192
_FEW_CORNERS = 16
_MAX_CROSSINGS = 100


class RawMesh(NamedTuple):
    """Vertices (n, 3) in a file's own unit, and the three rows of each face (m, 3)."""

    vertices: Floats
    faces: Ints


@dataclass(frozen=True, eq=False)
class MeshContent:
    """What a reader found in a file."""

    triangles: RawMesh
    unit: str | None = None
    remarks: tuple[str, ...] = ()
    """What was left out or chosen. Each continues a sentence that begins with the file's name."""
    lids: int = 0
    """How many holes were closed, in what the file declares to be solid."""


def checked(vertices: Floats, faces: Ints, name: str) -> RawMesh:
    """Raises `InputError` unless every coordinate is a number, and every corner a vertex."""
    if faces.size and (faces.min() < 0 or faces.max() >= len(vertices)):
        raise damaged(name, "a face names a missing vertex")
    if vertices.size and not -_LARGEST < vertices.min() <= vertices.max() < _LARGEST:
        raise InputError(f"{name} has a coordinate that is not a number. {EXPORT_AGAIN}.")
    return RawMesh(vertices, faces)


def together(pieces: Sequence[RawMesh]) -> RawMesh:
    """The triangles of all the pieces."""
    starts = np.cumsum([0, *(len(piece.vertices) for piece in pieces)])
    return RawMesh(
        np.vstack([np.empty((0, 3)), *(piece.vertices for piece in pieces)]),
        stacked(piece.faces + start for piece, start in zip(pieces, starts, strict=False)),
    )


def stacked(faces: Iterable[Ints]) -> Ints:
    """Several arrays of faces, or none, as one."""
    return np.vstack([np.empty((0, 3), dtype=np.int64), *faces])


def welded(mesh: RawMesh) -> RawMesh:
    """The same faces, with each vertex once."""
    # One sort along a skew direction brings equal vertices together. Where only rounding tells
    # two apart, their copies may stay mixed and unmerged, which does no harm.
    lots = in_lots(mesh.vertices)
    order = np.argsort(
        np.concatenate([x + np.pi * y + np.e * z for x, y, z in map(np.transpose, lots)])
    )
    merged = np.empty(len(order), dtype=np.int64)
    distinct, count, last = [], 0, np.full((1, 3), np.inf)
    for rows in in_lots(order):
        places = np.vstack([last, mesh.vertices.take(rows, axis=0)])
        x, y, z = (places[1:] != places[:-1]).T
        first = x | y | z
        merged[rows] = count + np.cumsum(first) - 1
        distinct.append(places[1:][first])
        count, last = count + len(distinct[-1]), places[-1:]
    return RawMesh(np.vstack(distinct), merged[mesh.faces])


def in_lots(rows: NDArray[Any]) -> list[NDArray[Any]]:
    """Lots that fit the processor's cache, so that a large mesh is no slower for each face."""
    return np.array_split(rows, 1 + len(rows) // _LOT_ROWS)


def renumbered(faces: Ints, vertices: int) -> tuple[Ints, Ints]:
    """Which of so many vertices the faces use, and the faces as rows of those."""
    if vertices > faces.size:
        used, rows = np.unique(faces, return_inverse=True)
        return used, rows.reshape(-1, 3)
    is_used = np.zeros(vertices, dtype=bool)
    is_used[faces] = True
    return np.flatnonzero(is_used), faces if is_used.all() else (np.cumsum(is_used) - 1)[faces]


def compact(vertices: Floats, faces: Ints) -> RawMesh:
    """The faces with only the vertices that they use."""
    used, rows = renumbered(faces, len(vertices))
    return RawMesh(vertices if len(used) == len(vertices) else vertices[used], rows)


def from_strip(corners: Ints) -> Ints:
    """The triangles of a strip, all turning the same way. A corner of -1 starts a new strip."""
    faces = np.column_stack([corners[:-2], corners[1:-1], corners[2:]])
    rows = np.arange(len(faces))
    starts = np.maximum.accumulate(np.where(faces[:, 0] == -1, rows + 1, 0))
    odd = (rows - starts) % 2 == 1
    faces[odd] = faces[odd, ::-1]
    return np.asarray(faces[((faces != -1) & (faces != faces[:, [1, 2, 0]])).all(axis=1)])


def from_fans(corners: Ints) -> Ints:
    """(..., n - 2, 3): the triangles about the first of each row of corners (..., n)."""
    second = np.arange(1, corners.shape[-1] - 1)
    return corners[..., np.column_stack([0 * second, second, second + 1])]


def from_polygons(vertices: Floats, polygons: Ints, name: str) -> Ints:
    """Splits polygons (n, corners) of `checked` vertices: as a fan where that stays within them."""
    count, corners = polygons.shape
    if corners < 3:
        raise damaged(name, "a face has fewer than three corners")
    check_counts(name, faces=count * (corners - 2), corners=corners)
    if polygons.min() < 0 or polygons.max() >= len(vertices):
        raise damaged(name, "a face names a missing vertex")
    if corners == 3:
        return polygons
    fans = from_fans(polygons)
    spokes = vertices[fans[..., 1:]] - vertices[fans[..., :1]]
    areas = np.cross(spokes[:, :, 0], spokes[:, :, 1])
    normals = areas.sum(axis=1)
    folds = (np.einsum("nkj,nj->nk", areas, normals) < 0).any(axis=1)
    if corners == 4:  # the other diagonal serves
        fans[folds] = from_fans(np.roll(polygons[folds], 1, axis=1))
    elif folds.any():
        rows = _concave(_flattened(vertices[polygons[folds]], normals[folds]), name)
        return np.vstack([fans[~folds].reshape(-1, 3), polygons[folds].ravel()[rows]])
    return fans.reshape(-1, 3)


def _flattened(outlines: Floats, normals: Floats) -> Floats:
    """Outlines (n, corners, 3) as seen from their normals, each scaled to lie within ±1."""
    flat = (outlines - outlines[:, :1]) @ tangents(unit(normals)).transpose(0, 2, 1)
    return np.asarray(flat / np.abs(flat).max(axis=(1, 2), keepdims=True, initial=1e-300))


def _concave(flat: Floats, name: str) -> Ints:
    """The anticlockwise triangles within outlines (n, corners, 2), as rows of all their corners."""
    count, corners, _ = flat.shape
    outlines = shapely.polygons(flat)
    try:
        invalid = ~shapely.is_valid(outlines)  # as where a slit leads to a hole
        if corners > _FEW_CORNERS:
            for outline in flat[invalid]:
                _check_crossings(outline, name)
        outlines[invalid] = shapely.make_valid(outlines[invalid], method="structure")
        pieces = shapely.constrained_delaunay_triangles(outlines)
    except shapely.errors.GEOSException:
        raise damaged(name, "a face cannot be split into triangles") from None
    points, owners = shapely.get_coordinates(pieces, return_index=True)
    # A third coordinate keeps the outlines apart.
    known = np.column_stack([flat.reshape(-1, 2), 10 * np.repeat(np.arange(count), corners)])
    rows = KDTree(known).query(np.column_stack([points, 10 * owners]))[1].reshape(-1, 4)[:, :3]
    clockwise = np.linalg.det(known[rows[:, 1:], :2] - known[rows[:, :1], :2]) < 0
    rows[clockwise] = rows[clockwise, ::-1]
    return np.asarray(rows)


def _check_crossings(flat: Floats, name: str) -> None:
    """Mending an outline takes time that grows with the square of its crossings."""
    edges = shapely.linestrings(np.stack([flat, np.roll(flat, 1, axis=0)], axis=1))
    tree, meetings = shapely.STRtree(edges), 0
    for done, edge in enumerate(edges):
        meetings += len(tree.query(edge, "intersects"))
        if meetings > 8 * done + _MAX_CROSSINGS:  # an edge meets itself, and its neighbours
            raise damaged(name, "the outline of a face crosses itself")
