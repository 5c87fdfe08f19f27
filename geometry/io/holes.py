"""Where a mesh is open, and the lids that close a solid again."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from geometry.io.mesh_checks import EXPORT_AGAIN
from geometry.io.triangles import (
    RawMesh,
    compact,
    from_fans,
    from_polygons,
    in_lots,
    stacked,
    welded,
)
from geometry.records import Floats, InputError, Ints

CRACK_MM = 2.0
"""An opening that is narrower lets no probe in, and is not counted."""


@dataclass(frozen=True, eq=False)
class Hole:
    """An opening in a mesh."""

    rim: Ints
    """Its vertices, in order."""
    width: float
    """Its second largest extent, in the mesh's unit."""


def shells_of(vertices: int, links: Ints) -> Ints:
    """For each vertex, the number of the piece that edges or faces (n, 2 or 3) make it part of."""
    ends = links[:, :-1].ravel(), links[:, 1:].ravel()
    graph = coo_matrix((np.ones(len(ends[0]), dtype=bool), ends), shape=(vertices, vertices))
    return np.asarray(connected_components(graph, directed=False)[1])


def holes_in(mesh: RawMesh, least_width: float) -> list[Hole]:
    """The openings of a `welded` mesh that are at least this wide, the widest first."""
    count = len(mesh.vertices)
    keys = np.concatenate([_edge_keys(faces, count) for faces in in_lots(mesh.faces)])
    keys.sort()
    if len(keys) % 2 == 0 and np.array_equal(keys[::2], keys[1::2]):
        return []
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    odd = keys[firsts[np.diff(firsts, append=len(keys)) % 2 == 1]]
    odd = odd[odd // count != odd % count]
    on_rim = np.zeros(count, dtype=bool)
    on_rim[odd // count] = True
    faces = mesh.faces[on_rim[mesh.faces].any(axis=1)]
    rows = np.intersect1d(_edge_keys(faces, count), odd, return_indices=True)[1]
    # A lid runs against its neighbours.
    edges = np.column_stack([faces[:, [1, 2, 0]].ravel()[rows], faces.ravel()[rows]])
    holes = (Hole(rim, _width(mesh.vertices[rim])) for rim in _loops(edges))
    return sorted((hole for hole in holes if hole.width >= least_width), key=lambda h: -h.width)


def _edge_keys(faces: Ints, vertices: int) -> Ints:
    """A number for each edge of each face, which is the same in either direction."""
    starts, ends = faces.ravel(), faces[:, [1, 2, 0]].ravel()
    return np.asarray(np.minimum(starts, ends) * vertices + np.maximum(starts, ends))


def _loops(edges: Ints) -> list[Ints]:
    """Splits edges, of which an even number meet at each vertex, into simple loops."""
    beside: dict[int, dict[int, None]] = defaultdict(dict)
    for start, end in (*edges[:, ::-1].tolist(), *edges.tolist()):
        beside[start][end] = None
    loops = []
    for first in beside:
        path, place = [first], {first: 0}
        while beside[path[-1]]:
            step = beside[path[-1]].popitem()[0]
            del beside[step][path[-1]]
            if step in place:
                loops.append(np.array(path[place[step] :]))
                while path[-1] != step:
                    del place[path.pop()]
            else:
                place[step] = len(path)
                path.append(step)
    return loops


def _width(rim: Floats) -> float:
    offsets = rim - rim.mean(axis=0)
    _, axes = np.linalg.eigh(offsets.T @ offsets)
    return float(np.sort(np.ptp(offsets @ axes, axis=0))[1])


def closed(solid: RawMesh, mm_per_unit: float, name: str) -> tuple[RawMesh, int]:
    """A solid with a lid on each hole, and their number. Raises `InputError` if it fell apart."""
    mesh = welded(solid)
    holes = holes_in(mesh, CRACK_MM / mm_per_unit)
    if not holes:
        return solid, 0
    shells = shells_of(len(mesh.vertices), mesh.faces)
    if len({shells[hole.rim[0]] for hole in holes}) > 1:
        raise InputError(
            f"{name} has a solid that comes out open and in pieces, so what lies between them is "
            f"not known. {EXPORT_AGAIN}. If it is meant to be open surfaces, export it as STL."
        )
    lids = [_lid(mesh.vertices, hole.rim) for hole in holes]
    return RawMesh(mesh.vertices, stacked([mesh.faces, *lids])), len(holes)


def lids_of(mesh_mm: RawMesh) -> RawMesh:
    """The lids alone, for the holes of a `welded` mesh."""
    lids = (_lid(mesh_mm.vertices, hole.rim) for hole in holes_in(mesh_mm, CRACK_MM))
    return compact(mesh_mm.vertices, stacked(lids))


def _lid(vertices: Floats, rim: Ints) -> Ints:
    """The outline's own triangles if they close it; else a fan, which always does."""
    try:
        lid = from_polygons(vertices, rim[None], "")
    except InputError:
        return from_fans(rim)
    return lid if len(lid) == len(rim) - 2 else from_fans(rim)
