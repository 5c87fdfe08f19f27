"""Cuts meshes and lines down to what is drawn."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from skimage.measure import marching_cubes

from geometry.frames import unit
from geometry.records import Floats, Ints, Mask
from geometry.shapes import Shape
from plans.domains.layout import DomainMap

_MAX_LATTICE_FACES = 24_000
_MAX_LEVELS = 128
_SIDES = np.array([[0, 1], [1, 2], [2, 0]])


def one_per_cell(points_mm: Floats, cell_mm: float) -> tuple[Ints, Ints]:
    """The row of the first point in each cell of a grid, and which of those each point joins."""
    cells = np.floor(points_mm / cell_mm + 0.5).astype(np.int64)
    cells -= cells.min(axis=0, initial=0)
    sizes = cells.max(axis=0, initial=0) + 1
    keys = (cells[:, 0] * sizes[1] + cells[:, 1]) * sizes[2] + cells[:, 2]
    _, first, joins = np.unique(keys, return_index=True, return_inverse=True)
    return first, joins


def thinned(shape: Shape, most: int) -> Ints:
    """At most `most` faces over the same vertices, found by merging those that lie close."""
    faces, points = shape.faces, shape.vertices_mm
    if len(faces) <= most:
        return faces
    cell_mm = float(np.sqrt(2 * shape.face_areas_mm2().sum() / most)) or 1.0
    while len(faces) > most:
        # The vertex nearest to a cell's middle stands for the rest, so that few faces fold over.
        off_middle = np.linalg.norm(points / cell_mm - np.floor(points / cell_mm + 0.5), axis=1)
        order = np.argsort(off_middle)
        first, joins = one_per_cell(points[order], cell_mm)
        stand_in = np.empty_like(order)
        stand_in[order] = order[first[joins]]
        faces = stand_in[shape.faces]
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
        cell_mm *= max(np.sqrt(len(faces) / most), 1.25)
    return faces


def segments_of(polyline_mm: Floats) -> Floats:
    """The segments (n - 1, 2, 3) between points (n, 3)."""
    return np.stack([polyline_mm[:-1], polyline_mm[1:]], axis=1)


def polyline(segments_mm: Floats) -> Floats:
    """(n, 2, 3) segments as points, with a row of NaN wherever the next does not join on."""
    apart = np.abs(segments_mm[1:, 0] - segments_mm[:-1, 1]).max(axis=1, initial=0) > 1e-6
    rows = np.concatenate([segments_mm, np.full((len(segments_mm), 1, 3), np.nan)], axis=1)
    kept = np.ones(rows.shape[:2], dtype=bool)
    kept[1:, 0] = kept[:-1, 2] = apart
    return np.asarray(rows[kept])


def clipped(segments_mm: Floats, bounds_mm: Floats) -> Floats:
    """What lies of (n, 2, 3) segments within the bounds."""
    start, step = segments_mm[:, 0], segments_mm[:, 1] - segments_mm[:, 0]
    grown = bounds_mm + np.array([[-1e-6], [1e-6]])
    crossings = (grown[:, None] - start) / np.where(step == 0, 1e-30, step)
    enters = crossings.min(axis=0).max(axis=1, initial=0)
    leaves = crossings.max(axis=0).min(axis=1, initial=1)
    kept = (enters < leaves) & step.any(axis=1)
    shares = np.column_stack([enters, leaves])[kept]
    return np.asarray(start[kept, None] + shares[..., None] * step[kept, None])


def contour(shape: Shape, values: Floats, level: float) -> Floats:
    """Segments (n, 2, 3) along which the vertices' values pass `level`."""
    ends = shape.faces[:, _SIDES]
    above = values[ends] > level
    first, second = ends[above[..., 0] != above[..., 1]].T
    share = ((level - values[first]) / (values[second] - values[first]))[:, None]
    points = shape.vertices_mm[first] * (1 - share) + shape.vertices_mm[second] * share
    return np.reshape(points, (-1, 2, 3))


def skin(points_mm: Floats, inside: Mask) -> Shape:
    """The surface about some of a volume's points, which stand in rows along the lab's axes."""
    if not inside.any():
        return Shape(np.empty((0, 3)), np.empty((0, 3), dtype=np.int64))
    levels = [np.unique(column) for column in points_mm.T]
    levels = [level[:: 1 + len(level) // _MAX_LEVELS] for level in levels]
    filled = np.zeros([len(level) + 2 for level in levels], dtype=np.float32)
    filled[*(np.searchsorted(levels[n], points_mm[inside, n], "right") for n in range(3))] = 1
    cells, faces, _, _ = marching_cubes(filled, 0.5)
    columns = [
        np.interp(at - 1, range(len(level)), level)
        for at, level in zip(cells.T, levels, strict=True)
    ]
    return Shape(np.column_stack(columns), faces.astype(np.int64))


def uncovered(domain: DomainMap, rows: Mask, point_mm: Floats) -> Mask:
    """The nodes `rows`, less any separate piece in front of the point, as of a second pedestal."""
    if not rows.any():
        return rows
    nodes, edges = domain.nodes, domain.lattice.edges
    links = edges[rows[edges].all(axis=1)].T
    graph = coo_matrix((np.ones(links.shape[1]), links), shape=(len(nodes), len(nodes)))
    _, pieces = connected_components(graph, directed=False)
    offsets, outward = nodes.points_mm - point_mm, unit(nodes.normals[rows].mean(axis=0))
    nearest = pieces[np.argmin(np.where(rows, np.linalg.norm(offsets, axis=1), np.inf))]
    in_line = np.linalg.norm(np.cross(offsets, outward), axis=1) < nodes.scale_mm / 2
    covering = pieces[rows & in_line & (offsets @ outward > 0) & (pieces != nearest)]
    hiding = rows & np.isin(pieces, covering)
    # A sliver, as under an overhang, is not worth losing the rest of the side for.
    return rows if 3 * np.sum(rows & (pieces == nearest)) < hiding.sum() else rows & ~hiding


@dataclass(frozen=True, eq=False)
class PartitionedMesh:
    """A domain's surface, cut along the borders of its sides, its zones and what is reached."""

    shape: Shape
    nodes: Ints
    """For each face, a node of the domain that it is alike to."""
    borders_mm: Floats
    """(n, 2, 3)."""
    astride: Ints
    """(n, 2): the nodes on either side of each border."""

    @property
    def coarseness_mm(self) -> float:
        """How far its flat faces may lie from the true surface, generously."""
        return float(np.sqrt(self.shape.face_areas_mm2().mean()))

    def where(self, nodes: Mask) -> Shape:
        """The faces that belong to these nodes."""
        return self.shape.only(np.flatnonzero(nodes[self.nodes]))


def partitioned_mesh(domain: DomainMap) -> PartitionedMesh:
    """A domain's surface, cut along the borders between its regions."""
    nodes, points = domain.nodes, domain.lattice.points_mm
    faces = thinned(Shape(points, domain.lattice.faces), _MAX_LATTICE_FACES)
    ends = faces[:, _SIDES]
    crosses = np.zeros(faces.shape, dtype=bool)
    for column in (nodes.sides, nodes.relaxation, nodes.access):
        kinds = np.unique(column, return_inverse=True)[1][ends]
        crosses |= kinds[..., 0] != kinds[..., 1]
    mixed = crosses.any(axis=1)
    ends, crosses = ends[mixed], crosses[mixed]

    # Each side of a mixed triangle is cut: where the domain found a border, or else in the middle.
    cuts = points[ends].mean(axis=2)
    if len(found := domain.borders_mm):
        apart, nearest = KDTree(found).query(cuts)
        lengths = np.linalg.norm(points[ends[..., 0]] - points[ends[..., 1]], axis=2)
        near = crosses & (apart <= 0.6 * lengths)
        cuts[near] = found[nearest[near]]
    centres = (cuts * crosses[..., None]).sum(axis=1) / crosses.sum(axis=1)[:, None]
    cut_rows = len(points) + np.arange(crosses.size).reshape(-1, 3, 1)
    centre_rows = len(points) + crosses.size + np.arange(len(centres)).reshape(-1, 1, 1)
    pieces = np.stack(np.broadcast_arrays(ends, cut_rows, centre_rows), axis=-1)
    pieces[:, :, 1] = pieces[:, :, 1, ::-1].copy()  # so that all keep their triangle's sense
    return PartitionedMesh(
        Shape(
            np.vstack([points, cuts.reshape(-1, 3), centres]),
            np.vstack([faces[~mixed], pieces.reshape(-1, 3)]),
        ),
        np.concatenate([faces[~mixed, 0], ends.ravel()]),
        np.stack(np.broadcast_arrays(cuts, centres[:, None]), axis=2)[crosses],
        ends[crosses],
    )
