"""Wavefront OBJ files.

trimesh misplaces the faces of a file that counts vertices backward, passes over indented lines,
and fills the notch of a concave face. Each would change the enclosure without a word.
"""

import numpy as np
import shapely

from geometry.frames import aperture_axes
from geometry.io.mesh_checks import EXPORT_AGAIN
from geometry.records import Floats, InputError, Ints


def read_obj(text: bytes, name: str) -> tuple[Floats, Ints]:
    """The vertices and triangles of plain ASCII text. Lines, curves and materials are ignored."""
    corners: list[tuple[float, float, float]] = []
    faces: dict[int, list[list[int]]] = {}
    only_faces, last = True, b""
    for number, line in enumerate(text.replace(b"\\\n", b" ").split(b"\n"), 1):
        key, *words = line.partition(b"#")[0].split() or [b""]
        try:
            if key == b"v":
                corners.append((float(words[0]), float(words[1]), float(words[2])))
            elif key == b"f":
                faces.setdefault(len(words), []).append(_face(words, len(corners)))
        except (ValueError, IndexError):
            raise InputError(
                f'{name} is truncated or damaged at line {number}, "{line[:60].decode()}". '
                f"{EXPORT_AGAIN}."
            ) from None
        only_faces &= key not in (b"l", b"p", b"curv", b"surf")
        last = key or last
    if any(max(map(max, rows)) >= len(corners) for rows in faces.values()):
        raise InputError(f"{name} is damaged: a face names a missing vertex. {EXPORT_AGAIN}.")
    vertices = np.reshape(corners, (-1, 3))
    parts = [_triangles(vertices, np.array(rows)) for rows in faces.values()]
    triangles = np.vstack([np.empty((0, 3), dtype=np.int64), *parts])
    # The format has no end mark. What gives a cut away is vertices that no face came to use.
    unused = len(vertices) - len(np.unique(triangles))
    cut_off = last in (b"v", b"vn", b"vt") or not text.rstrip(b" ").endswith(b"\n")
    if only_faces and unused > (0 if cut_off else len(vertices) / 4):
        raise InputError(
            f"{name} seems truncated: no face uses {unused:,} of its {len(vertices):,} vertices. "
            f"{EXPORT_AGAIN}."
        )
    return vertices, triangles


def _face(words: list[bytes], vertices_so_far: int) -> list[int]:
    numbers = [int(word.partition(b"/")[0]) for word in words]
    if len(numbers) < 3 or 0 in numbers or min(numbers) < -vertices_so_far:
        raise ValueError("not a face")
    return [number - 1 if number > 0 else vertices_so_far + number for number in numbers]


def _triangles(vertices: Floats, polygons: Ints) -> Ints:
    """Splits polygons (n, corners): as a fan where that stays within them."""
    fans = polygons[:, [[0, corner, corner + 1] for corner in range(1, polygons.shape[1] - 1)]]
    if polygons.shape[1] == 3 or not (np.abs(vertices) < 1e30).all():
        return fans.reshape(-1, 3)
    spokes = vertices[fans[..., 1:]] - vertices[fans[..., :1]]
    areas = np.cross(spokes[:, :, 0], spokes[:, :, 1])
    normals = areas.sum(axis=1)
    folds = (np.einsum("nkj,nj->nk", areas, normals) < 0).any(axis=1)
    parts = [fans[~folds].reshape(-1, 3)]
    for polygon, normal, fan in zip(polygons[folds], normals[folds], fans[folds], strict=True):
        flat = vertices[polygon] @ aperture_axes(normal)[:, :2]
        outline = shapely.make_valid(shapely.Polygon(flat))
        pieces = shapely.constrained_delaunay_triangles(outline)
        points = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]
        nearest = np.linalg.norm(points[:, :, None] - flat, axis=3).argmin(axis=2)
        parts.append(polygon[nearest] if len(points) else fan)
    return np.vstack(parts)
