"""The exact potential of uniformly covered triangles, from which a sheet's field is summed.

A triangle's potential is S = ∫ dA / 4πR, in millimetres. A magnetic charge density σ on it gives
H = -σ·∇S, a surface current K gives H = ∇S × K, and both have closed forms in a logarithm for each
edge and the solid angle.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from geometry.frames import unit
from geometry.records import Floats, Ints
from geometry.shapes import Shape

Phasors: TypeAlias = NDArray[np.complex128]

_BLUR_MM = 1e-4
"""Keeps the field finite on an edge."""

_PAIRS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Triangles(Shape):
    """A triangle mesh. Edge k of a face lies opposite its corner k."""

    @classmethod
    def of(cls, shape: Shape) -> "Triangles":
        """The same triangles, with their potential."""
        return cls(shape.vertices_mm, shape.faces)

    @cached_property
    def corners_mm(self) -> Floats:
        """(t, 3, 3)."""
        return self.vertices_mm[self.faces]

    @cached_property
    def areas_mm2(self) -> Floats:
        """(t,)."""
        return self.face_areas_mm2()

    @cached_property
    def normals(self) -> Floats:
        """(t, 3), by the right-hand rule."""
        return unit(np.cross(self._sides[:, 0], self._sides[:, 1]))

    @cached_property
    def slopes(self) -> Floats:
        """(t, 3, 3): the gradient of the linear function that is 1 at each corner."""
        return np.cross(self.normals[:, None], self._sides) / (2 * self.areas_mm2[:, None, None])

    @cached_property
    def inner_vertices(self) -> Ints:
        """Those that do not lie on the rim."""
        edges, of_face = self._edges
        rim = edges[np.bincount(of_face.ravel()) == 1]
        return np.setdiff1d(np.arange(len(self.vertices_mm)), rim)

    def by_vertex(self, at_corners: Floats) -> csr_array:
        """The matrix (t, v) that has a value (t, 3) for each face's corners."""
        return _scattered(at_corners, self.faces, len(self.vertices_mm))

    def potential(self, points_mm: Floats) -> Floats:
        """S (n, t) at points (n, 3)."""
        outward, of_face = self._outward, self._edges[1]
        on_edges = np.einsum("tek,tek->te", outward, np.roll(self.corners_mm, 1, axis=1))
        rows = []
        for points, logs, angles, heights in self._terms(points_mm):
            inside = on_edges - np.tensordot(points, outward, (1, 2))
            rows.append(np.einsum("nte,nte->nt", inside, logs[:, of_face]) - heights * angles)
        return np.asarray(np.vstack(rows) / (4 * np.pi))

    def gradient_along(self, points_mm: Floats, direction: Floats) -> Floats:
        """One component (n, t) of ∇S."""
        of_edges = sum(part * edges for part, edges in zip(direction, self._by_edge, strict=True))
        rows = [
            logs @ of_edges + angles * (self.normals @ direction)
            for _, logs, angles, _ in self._terms(points_mm)
        ]
        return np.vstack(rows) / (-4 * np.pi)

    def folded(self, weights: Phasors) -> Phasors:
        """What `gradient_sum` takes, from the weights (t, 3, m) of each component of ∇S."""
        of_edges = sum(edges @ weights[:, axis] for axis, edges in enumerate(self._by_edge))
        of_faces = np.einsum("tk,tkm->tm", self.normals, weights)
        return np.asarray(np.vstack([of_edges, of_faces]) / (-4 * np.pi))

    def gradient_sum(self, points_mm: Floats, folded: Phasors) -> Phasors:
        """The weighted sums (n, m) of ∇S over all triangles."""
        parts = np.ascontiguousarray(folded).view(float)
        rows = [np.hstack([logs, angles]) @ parts for _, logs, angles, _ in self._terms(points_mm)]
        return np.vstack(rows).view(complex)

    @cached_property
    def _sides(self) -> Floats:
        return np.roll(self.corners_mm, 1, axis=1) - np.roll(self.corners_mm, -1, axis=1)

    @cached_property
    def _outward(self) -> Floats:
        return -unit(self.slopes)

    @cached_property
    def _edges(self) -> tuple[Ints, Ints]:
        """The ends (e, 2) of each edge, and the edges (t, 3) of each face."""
        ends = np.stack([np.roll(self.faces, -1, axis=1), np.roll(self.faces, 1, axis=1)], axis=-1)
        edges, index = np.unique(np.sort(ends).reshape(-1, 2), axis=0, return_inverse=True)
        return edges, index.reshape(-1, 3)

    @cached_property
    def _lengths_mm(self) -> Floats:
        start, end = self.vertices_mm[self._edges[0].T]
        return np.asarray(np.linalg.norm(end - start, axis=1))

    @cached_property
    def _by_edge(self) -> list[csr_array]:
        """For each axis, the matrix (e, t) of the edges' outward directions."""
        edges, of_face = self._edges
        return [_scattered(self._outward[..., k], of_face, len(edges)).T for k in range(3)]

    def _terms(self, points_mm: Floats) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """In blocks: the points, each edge's logarithm, and each face's solid angle and height."""
        (edges, of_face), lengths = self._edges, self._lengths_mm
        levels = np.einsum("tk,tk->t", self.normals, self.corners_mm[:, 0])
        blocks = 1 + len(points_mm) * len(self.faces) // _PAIRS_AT_ONCE
        for points in np.array_split(points_mm, blocks):
            distances = np.sqrt(cdist(points, self.vertices_mm, "sqeuclidean") + _BLUR_MM**2)
            start, end = distances[:, edges[:, 0]], distances[:, edges[:, 1]]
            logs = np.log1p(2 * lengths / (start + end - lengths))
            dots = (start * start + end * end - lengths**2) / 2
            a, b, c = (distances[:, corner] for corner in self.faces.T)
            bc, ca, ab = (dots[:, edge] for edge in of_face.T)
            heights = points @ self.normals.T - levels
            angles = 2 * np.arctan2(
                2 * self.areas_mm2 * heights, a * (b * c + bc) + b * ca + c * ab
            )
            yield points, logs, angles, heights


def _scattered(values: Floats, columns: Ints, width: int) -> csr_array:
    rows = np.arange(len(columns)).repeat(3)
    return csr_array((values.ravel(), (rows, columns.ravel())), shape=(len(columns), width))
