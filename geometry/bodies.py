"""Things that a probe must not touch, and the distance to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import igl
import numpy as np
from numpy.typing import ArrayLike

from geometry.frames import Frame, unit
from geometry.records import Floats, Ints
from geometry.shapes import Shape, box, cylinder

_FITS_IN_CACHE = 10_000
"""Faces. The order of queries does not matter to a smaller tree."""
_EVERY_THIRD_BIT = sum((np.arange(1024) >> bit & 1) << 3 * bit for bit in range(10))
_SKEW_RAYS = unit([[1, 0.9, 0.8], [0.9, -1, -0.8], [-0.8, 0.9, -1], [-1, -0.8, 0.9]])


class Body(Protocol):
    """A solid that the probe must keep clear of."""

    @property
    def name(self) -> str:
        """What messages call it."""

    @property
    def bounds_mm(self) -> Floats:
        """The lowest and the highest corner (2, 3)."""

    def distance(self, points_mm: Floats, enough_mm: Floats | float = np.inf) -> Floats:
        """The distance from points (n, 3). Beyond `enough_mm`, any lower bound past it will do."""
        ...


class ShapedBody(Body, Protocol):
    """A body that can be drawn."""

    @property
    def shape(self) -> Shape:
        """Its triangles."""


def _checked(points_mm: ArrayLike) -> Floats:
    """A NaN would come back from the tree as infinitely far away, which reads as "clear"."""
    points = np.ascontiguousarray(points_mm, dtype=float).reshape(-1, 3)
    if not np.isfinite(points).all():
        raise ValueError("distance asked of a point that is not finite")
    return points


def _box_distance(bounds_mm: Floats, points_mm: Floats) -> Floats:
    outside = np.maximum(np.maximum(bounds_mm[0] - points_mm, points_mm - bounds_mm[1]), 0.0)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", outside, outside)))


def _z_order(points_mm: Floats) -> Ints:
    """An order that keeps near points together, so that a large tree finds them in the cache."""
    key = np.zeros(len(points_mm), dtype=np.int64)
    for column in points_mm.T:
        cells = (column - column.min()) * (1023 / max(np.ptp(column), 1.0))
        key = 2 * key + np.take(_EVERY_THIRD_BIT, cells.astype(int))
    return np.argsort(key)


@dataclass(frozen=True, eq=False)
class Box:
    """A solid box along the lab's axes. The distance is zero inside it."""

    name: str
    bounds_mm: Floats
    """(2, 3): the lowest and the highest corner."""

    @staticmethod
    def standing(name: str, size_mm: ArrayLike, bottom_centre_mm: ArrayLike) -> "Box":
        """The box of this size whose bottom centre is at this position."""
        corners = np.array([[-0.5, -0.5, 0.0], [0.5, 0.5, 1.0]])
        return Box(name, corners * np.asarray(size_mm) + np.asarray(bottom_centre_mm))

    @property
    def shape(self) -> Shape:
        """Its triangles."""
        low, high = self.bounds_mm
        return box(high - low).moved(Frame(np.append((low + high)[:2] / 2, low[2])))

    def distance(self, points_mm: Floats, enough_mm: Floats | float = np.inf) -> Floats:
        """The distance from points (n, 3)."""
        return _box_distance(self.bounds_mm, _checked(points_mm))


@dataclass(frozen=True, eq=False)
class Cylinder:
    """A solid, upright cylinder with its bottom centre at the origin."""

    name: str
    diameter_mm: float
    height_mm: float

    @property
    def bounds_mm(self) -> Floats:
        """(2, 3): the lowest and the highest corner."""
        radius = self.diameter_mm / 2
        return np.array([[-radius, -radius, 0.0], [radius, radius, self.height_mm]])

    @cached_property
    def shape(self) -> Shape:
        """Its triangles."""
        return cylinder(self.diameter_mm, self.height_mm)

    def distance(self, points_mm: Floats, enough_mm: Floats | float = np.inf) -> Floats:
        """The distance from points (n, 3)."""
        x, y, z = _checked(points_mm).T
        return _box_distance(self.bounds_mm, np.column_stack([np.hypot(x, y), 0 * y, z]))


@dataclass(frozen=True, eq=False)
class TurnedBody:
    """A body that is given in its own frame, seen from that frame's parent."""

    name: str
    upright: ShapedBody
    frame: Frame

    @cached_property
    def shape(self) -> Shape:
        """Its triangles."""
        return self.upright.shape.moved(self.frame)

    @cached_property
    def bounds_mm(self) -> Floats:
        """(2, 3): the lowest and the highest corner."""
        return self.shape.bounds_mm

    def distance(self, points_mm: Floats, enough_mm: Floats | float = np.inf) -> Floats:
        """The distance from points (n, 3)."""
        return self.upright.distance(self.frame.from_parent(_checked(points_mm)), enough_mm)


class MeshBody:
    """Triangles, which need not be closed. The distance is to the nearest of them, unsigned."""

    def __init__(self, name: str, shape: Shape) -> None:
        self.name = name
        self.shape = shape
        self.bounds_mm = shape.bounds_mm
        order = _z_order(shape.vertices_mm)
        faces = np.argsort(order).astype(np.int64)[shape.faces]
        self._vertices = shape.vertices_mm.take(order, axis=0).astype(np.float64, order="C")
        self._faces = faces.take(np.argsort(faces[:, 0]), axis=0)
        self._tree = igl.AABB()
        self._tree.init(self._vertices, self._faces)

    def closest(self, points_mm: ArrayLike) -> tuple[Floats, Floats]:
        """The distance (n,) from each point, and the nearest point (n, 3) of the body."""
        points = _checked(points_mm)
        squared, nearest = np.empty(len(points)), np.empty_like(points)
        if len(points):
            rows = _z_order(points) if len(self._faces) > _FITS_IN_CACHE else slice(None)
            found = self._tree.squared_distance(self._vertices, self._faces, points[rows])
            squared[rows], _, nearest[rows] = found
        return np.sqrt(squared), nearest

    def distance(self, points_mm: Floats, enough_mm: Floats | float = np.inf) -> Floats:
        """The distance from points (n, 3)."""
        points = _checked(points_mm)
        distance = _box_distance(self.bounds_mm, points)
        near = distance <= enough_mm
        distance[near] = self.closest(points[near])[0]
        return distance

    def first_hits(self, starts_mm: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """How far (n,) rays go along unit vectors, and the normals (n, 3) of the faces they hit.

        A ray that hits nothing goes infinitely far, and has a zero normal.
        """
        starts = _checked(starts_mm)
        ways_mm, normals = np.full(len(starts), np.inf), np.zeros_like(starts)
        if len(starts):
            along = np.broadcast_to(directions, starts.shape).astype(float, order="C")
            faces = self._tree.intersect_ray_first(self._vertices, self._faces, starts, along)[0]
            hit = np.flatnonzero(faces >= 0)
            a, b, c = np.moveaxis(self._vertices[self._faces[faces[hit]]], 1, 0)
            normals[hit] = facing = unit(np.cross(b - a, c - a))
            # The tree's own distances are in single precision.
            across, slope = (np.sum(way * facing, axis=1) for way in (a - starts[hit], along[hit]))
            ways_mm[hit] = np.divide(across, slope, out=ways_mm[hit], where=np.abs(slope) > 1e-9)
        return ways_mm, normals


class SolidMesh(MeshBody):
    """Triangles whose distance is zero wherever they are seen from behind on all sides."""

    def distance(self, points_mm: Floats, enough_mm: Floats | float = np.inf) -> Floats:
        """The distance from points (n, 3)."""
        points = _checked(points_mm)
        distance = super().distance(points, enough_mm)
        inside = np.flatnonzero(_box_distance(self.bounds_mm, points) == 0)
        for direction in _SKEW_RAYS:
            inside = inside[self.first_hits(points[inside], direction)[1] @ direction > 0]
        distance[inside] = 0.0
        return distance


def distance_to(
    bodies: Sequence[Body], points_mm: Floats, enough_mm: Floats | float = np.inf
) -> Floats:
    """The distance to the nearest of `bodies`; infinite if there are none."""
    distance = np.full(len(points_mm), np.inf)
    for body in bodies:
        np.minimum(distance, body.distance(points_mm, enough_mm), out=distance)
    return distance
