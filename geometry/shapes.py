"""Triangle shapes: primitives, and the bodies that a CAD file holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from geometry.frames import Frame
from geometry.records import Floats, Ints

_CHORD_ERROR_MM = 0.005
_TOUCHING_MM = 1.0
_MAX_BODIES = 200


@dataclass(frozen=True, eq=False)
class Shape:
    """Triangles in millimetres. They need not be closed, connected or oriented alike."""

    vertices_mm: Floats
    faces: Ints

    @property
    def bounds_mm(self) -> Floats:
        """(2, 3): the lowest and the highest corner."""
        return np.array([(column.min(), column.max()) for column in self.vertices_mm.T]).T

    @property
    def extents_mm(self) -> Floats:
        """Its size along x, y and z."""
        return np.asarray(np.ptp(self.bounds_mm, axis=0))

    @property
    def bottom_centre_mm(self) -> Floats:
        """The middle of its bounding box's lower face."""
        low, high = self.bounds_mm
        return np.array([(low[0] + high[0]) / 2, (low[1] + high[1]) / 2, low[2]])

    def moved(self, frame: Frame) -> "Shape":
        """The same shape, carried from `frame` into that frame's parent."""
        return Shape(frame.to_parent(self.vertices_mm), self.faces)

    def only(self, faces: Ints) -> "Shape":
        """The shape made of these rows of `faces`, without the vertices that they do not use."""
        kept = self.faces[faces]
        used = np.zeros(len(self.vertices_mm), dtype=bool)
        used[kept] = True
        return Shape(self.vertices_mm[used], (np.cumsum(used) - 1)[kept])

    def face_areas_mm2(self) -> Floats:
        """The area of each triangle."""
        a, b, c = (self.vertices_mm.take(corners, axis=0) for corners in self.faces.T)
        normals = np.cross(b - a, c - a)
        return np.asarray(np.sqrt(np.einsum("ij,ij->i", normals, normals)) / 2)

    def edges(self) -> Ints:
        """(n, 2): each edge once."""
        pairs = np.sort(self.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
        count = len(self.vertices_mm)
        return np.column_stack(np.divmod(np.unique(pairs[:, 0] * count + pairs[:, 1]), count))


def _prism(corners_mm: Floats, height_mm: float) -> Shape:
    """The solid on a convex outline (n, 2) that runs anticlockwise, with its faces outward."""
    count = len(corners_mm)
    vertices = np.column_stack([np.tile(corners_mm, (2, 1)), np.repeat([0.0, height_mm], count)])
    this, after = np.arange(count), np.roll(np.arange(count), -1)
    walls = np.column_stack([this, after, after + count, this, after + count, this + count])
    fan = np.column_stack([0 * this, this, after])[1:-1]
    return Shape(vertices, np.vstack([walls.reshape(-1, 3), fan[:, ::-1], fan + count]))


def box(size_mm: ArrayLike) -> Shape:
    """A box with its bottom centre at the origin."""
    x, y, z = np.asarray(size_mm, dtype=float)
    return _prism(np.array([[-x, -y], [x, -y], [x, y], [-x, y]]) / 2, z)


def cylinder(diameter_mm: float, height_mm: float) -> Shape:
    """An upright cylinder with its bottom centre at the origin, true to 0.005 mm."""
    radius = diameter_mm / 2
    quarter = math.ceil(math.pi / 4 / math.sqrt(2 * _CHORD_ERROR_MM / radius))
    angles = np.linspace(0, 2 * np.pi, 4 * max(quarter, 8), endpoint=False)
    return _prism(radius * np.column_stack([np.cos(angles), np.sin(angles)]), height_mm)


def joined(shapes: Sequence[Shape]) -> Shape:
    """One shape with the triangles of all."""
    starts = np.cumsum([0, *(len(shape.vertices_mm) for shape in shapes)])
    faces = [shape.faces + start for shape, start in zip(shapes, starts, strict=False)]
    return Shape(np.vstack([shape.vertices_mm for shape in shapes]), np.vstack(faces))


def loose_bodies(shape: Shape) -> list[Shape]:
    """The parts that lie apart from each other, the largest by area first.

    Shells whose bounding boxes come within 1 mm of each other belong to one body, so that an
    assembly stays whole and only what was laid beside it comes loose.
    """
    count = len(shape.vertices_mm)
    links = (shape.faces[:, [0, 1]].ravel(), shape.faces[:, [1, 2]].ravel())
    graph = coo_matrix((np.ones(len(links[0]), dtype=bool), links), shape=(count, count))
    shells, shell_of = connected_components(graph, directed=False)
    low, high = np.full((shells, 3), np.inf), np.full((shells, 3), -np.inf)
    for axis in range(3):
        np.minimum.at(low[:, axis], shell_of, shape.vertices_mm[:, axis])
        np.maximum.at(high[:, axis], shell_of, shape.vertices_mm[:, axis])
    groups = _touching_groups(low, high)
    if not groups.any():
        return [shape]
    body_of_face = groups[shell_of[shape.faces[:, 0]]]
    areas = np.bincount(body_of_face, shape.face_areas_mm2())
    largest_first = np.argsort(-areas, kind="stable")[: np.count_nonzero(areas)]
    return [shape.only(np.flatnonzero(body_of_face == body)) for body in largest_first]


def _touching_groups(low: Floats, high: Floats) -> Ints:
    """A group number for each box. Past `_MAX_BODIES`, all that is left forms the last group."""
    group = np.full(len(low), _MAX_BODIES)
    sizes = np.linalg.norm(high - low, axis=1)
    for number in range(_MAX_BODIES):
        free = group == _MAX_BODIES
        if not free.any():
            break
        members = np.arange(len(low)) == np.argmax(np.where(free, sizes, -1))
        while True:
            reach = (
                low[members].min(axis=0) - _TOUCHING_MM,
                high[members].max(axis=0) + _TOUCHING_MM,
            )
            grown = free & ((high >= reach[0]) & (low <= reach[1])).all(axis=1)
            if grown.sum() == members.sum():
                break
            members = grown
        group[members] = number
    return group
