"""Things that a probe must not touch, and the distance to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import igl
import numpy as np
from numpy.typing import ArrayLike

from geometry.frames import Frame
from geometry.records import Floats
from geometry.shapes import Shape, box


class Body(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def bounds_mm(self) -> Floats: ...

    def distance(self, points_mm: Floats, enough_mm: Floats | float = np.inf) -> Floats:
        """From each of (n, 3) points. Beyond `enough_mm`, any lower bound past it will do."""
        ...


def _checked(points_mm: ArrayLike) -> Floats:
    """A NaN would come back from the tree as infinitely far away, which reads as "clear"."""
    points = np.ascontiguousarray(points_mm, dtype=float).reshape(-1, 3)
    if not np.isfinite(points).all():
        raise ValueError("distance asked of a point that is not finite")
    return points


def _box_distance(bounds_mm: Floats, points_mm: Floats) -> Floats:
    outside = np.maximum(np.maximum(bounds_mm[0] - points_mm, points_mm - bounds_mm[1]), 0.0)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", outside, outside)))


@dataclass(frozen=True, eq=False)
class Box:
    """A solid box along the lab's axes. The distance is zero inside it."""

    name: str
    bounds_mm: Floats
    """(2, 3): the lowest and the highest corner."""

    @staticmethod
    def standing(name: str, size_mm: ArrayLike, bottom_centre_mm: ArrayLike) -> "Box":
        corners = np.array([[-0.5, -0.5, 0.0], [0.5, 0.5, 1.0]])
        return Box(name, corners * np.asarray(size_mm) + np.asarray(bottom_centre_mm))

    @property
    def shape(self) -> Shape:
        low, high = self.bounds_mm
        return box(high - low).moved(Frame(np.append((low + high)[:2] / 2, low[2])))

    def distance(self, points_mm: Floats, enough_mm: Floats | float = np.inf) -> Floats:
        return _box_distance(self.bounds_mm, _checked(points_mm))


class MeshBody:
    """Triangles, which need not be closed. The distance is to the nearest of them, unsigned."""

    def __init__(self, name: str, shape: Shape) -> None:
        self.name = name
        self.shape = shape
        self.bounds_mm = shape.bounds_mm
        self._vertices = np.ascontiguousarray(shape.vertices_mm, dtype=np.float64)
        self._faces = np.ascontiguousarray(shape.faces, dtype=np.int64)
        self._tree = igl.AABB()
        self._tree.init(self._vertices, self._faces)

    def closest(self, points_mm: ArrayLike) -> tuple[Floats, Floats]:
        """The distance (n,) from each point, and the nearest point (n, 3) of the body."""
        points = _checked(points_mm)
        if len(points) == 0:
            return np.empty(0), np.empty((0, 3))
        squared, _, nearest = self._tree.squared_distance(self._vertices, self._faces, points)
        return np.sqrt(squared), nearest

    def distance(self, points_mm: Floats, enough_mm: Floats | float = np.inf) -> Floats:
        points = _checked(points_mm)
        distance = _box_distance(self.bounds_mm, points)
        near = distance <= enough_mm
        distance[near] = self.closest(points[near])[0]
        return distance


def distance_to(
    bodies: Sequence[Body], points_mm: Floats, enough_mm: Floats | float = np.inf
) -> Floats:
    """The distance to the nearest of `bodies`; infinite if there are none."""
    distance = np.full(len(points_mm), np.inf)
    for body in bodies:
        np.minimum(distance, body.distance(points_mm, enough_mm), out=distance)
    return distance
