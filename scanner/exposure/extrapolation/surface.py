"""The evaluation surface at `d_sep`, and the highest point of a field on each side of it."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from geometry.enclosure import Enclosure
from geometry.frames import unit
from geometry.offset import grid_pitch_mm, offset_surface, project
from geometry.records import Floats, Ints, Labels
from plans.search.cover import thin

_SHELL_MM = 2.0
"""Points are kept at least this far out, where they have a direction, and so a side."""

_THIN_MM = 0.75
_PITCH_MM = 2.5
_SAMPLE_MM = 4.0
_MAX_POINTS = 20_000
_STARTS = 3
_HALVINGS = 6
_STENCIL = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [1, -1], [-1, 1], [-1, -1]])


class EvaluationSurface:
    """The surface at `separation_mm` from the enclosure. At 0 it is the enclosure's own."""

    def __init__(self, enclosure: Enclosure, separation_mm: float) -> None:
        self.enclosure, self.separation_mm = enclosure, separation_mm
        self._shell_mm = max(separation_mm, _SHELL_MM)
        x, y, z = np.ptp(enclosure.bounds_mm, axis=0) + 2 * self._shell_mm
        affordable = float(np.sqrt(2 * (x * y + y * z + z * x) / _MAX_POINTS))
        self.pitch_mm = max(grid_pitch_mm(enclosure, self._shell_mm), _PITCH_MM, affordable)
        shape, self.normals = offset_surface(enclosure, self._shell_mm, self.pitch_mm)
        self._shell = shape.vertices_mm
        self.sides = enclosure.sides_of(self.normals)
        self.skin_mm = self._shell - self._shell_mm * self.normals
        """Points (n, 3) on the outside of the enclosure, which faces along `normals` there."""
        self.points_mm = self._inward(self._shell, self.normals)
        """The same points, at the separation."""
        self._tree = KDTree(self.skin_mm)

    def depth_mm(self, points_mm: Floats) -> Floats:
        """About how far points (..., 3) lie under the outside; negative where they are outside."""
        _, near = self._tree.query(points_mm, k=4)
        under = (self.skin_mm[near] - points_mm[..., None, :]) * self.normals[near]
        return np.asarray(under.sum(axis=-1).min(axis=-1))

    def under(self, rows: Ints, depth_mm: float) -> Floats:
        """Points that deep under these of `skin_mm`, and no nearer to a face beside them.

        In a wall that is too thin for that, they lie just under the skin.
        """
        skin_mm = self.skin_mm[rows]
        near = self._tree.query(skin_mm, k=min(12, len(self.skin_mm)))[1]
        inward = -unit(self.normals[near].sum(axis=1) + self.normals[rows])
        points_mm, _, arrived = project(self.enclosure, skin_mm + depth_mm * inward, depth_mm)
        inside = arrived & (self.depth_mm(points_mm) > 0)
        return np.where(inside[:, None], points_mm, skin_mm + _THIN_MM * inward)

    def even_sample(self, sides: Sequence[str], most: int) -> Ints:
        """No more than that many rows, on these sides."""
        every = rows = np.flatnonzero(np.isin(self.sides, sides))
        pitch_mm = _SAMPLE_MM
        while len(rows) > most:
            rows = every[thin(self.skin_mm[every], np.full(len(every), pitch_mm))]
            pitch_mm *= 1.3
        return rows

    def normal_at(self, point_mm: Floats) -> Floats:
        """About which way the outside faces (3,) under a point."""
        return np.asarray(self.normals[self._tree.query(point_mm)[1]])

    def local_maxima(
        self, field: Callable[[Floats], Floats], hints_mm: Floats, sides: Sequence[str]
    ) -> dict[str, Floats]:
        """For each side, its highest points (k, 3), polished far beyond the sampling pitch.

        A peak may be narrower than that pitch, so the places over `hints_mm` are tried as well.
        """
        _, near = self._tree.query(hints_mm)
        normals = self.normals[near]
        rise = np.sum((self._shell[near] - hints_mm) * normals, axis=1, keepdims=True)
        hinted, hinted_normals, labels = self._settle(hints_mm + rise * normals)
        labels = np.concatenate([self.sides, labels])
        wanted = np.isin(labels, sides)
        shell = np.vstack([self._shell, hinted])[wanted]
        normals, labels = np.vstack([self.normals, hinted_normals])[wanted], labels[wanted]
        points = self._inward(shell, normals)
        blocks = np.array_split(points, len(points) // 2000 + 1)
        values = np.concatenate([field(block) for block in blocks])
        starts = []
        for side in sides:
            left = np.flatnonzero(labels == side)
            for _ in range(_STARTS):
                if len(left):
                    starts.append(left[np.argmax(values[left])])
                    apart = np.linalg.norm(points[left] - points[starts[-1]], axis=1)
                    left = left[apart > 3 * self.pitch_mm]
        found = self._climb(field, shell[starts], normals[starts], labels[starts])
        return {side: found[labels[starts] == side] for side in sides}

    def _climb(
        self, field: Callable[[Floats], Floats], shell: Floats, normals: Floats, sides: Labels
    ) -> Floats:
        """A pattern search from each start, which never leaves its side."""
        rows = np.arange(len(shell))
        for step_mm in self.pitch_mm / 1.8 ** np.arange(_HALVINGS):
            across = unit(np.cross(normals, np.eye(3)[np.argmin(np.abs(normals), axis=1)]))
            tangents = np.stack([across, np.cross(normals, across)], axis=1)
            tried, facing, labels = self._settle(shell[:, None] + step_mm * _STENCIL @ tangents)
            values = field(self._inward(tried, facing)).reshape(len(shell), -1)
            values[:, 1:][labels.reshape(values.shape)[:, 1:] != sides[:, None]] = -np.inf
            best = rows * len(_STENCIL) + np.argmax(values, axis=1)
            shell, normals = tried[best], facing[best]
        return self._inward(shell, normals)

    def _settle(self, points_mm: Floats) -> tuple[Floats, Floats, Labels]:
        """Points moved on to the shell, their normals, and their sides: none if they missed it."""
        shell, normals, arrived = project(self.enclosure, points_mm, self._shell_mm)
        return shell, normals, np.where(arrived, self.enclosure.sides_of(normals), "")

    def _inward(self, shell: Floats, normals: Floats) -> Floats:
        return shell - (self._shell_mm - self.separation_mm) * normals
