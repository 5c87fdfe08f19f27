"""The evaluation surface at `d_sep`, and the highest point of a field on each side of it."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from geometry.enclosure import Enclosure
from geometry.frames import unit
from geometry.offset import grid_pitch_mm, offset_surface, project
from geometry.records import Floats, Ints
from plans.search.cover import thin
from scanner.exposure.extrapolation.climbing import Places, climb, highest_apart

_SHELL_MM = 2.0
"""Points are kept at least this far out, where they have a direction, and so a side."""

_THIN_MM = 0.75
_PITCH_MM = 2.5
_SAMPLE_MM = 4.0
_MAX_POINTS = 20_000
_STARTS = 3
_HALVINGS = 6


def settled(enclosure: Enclosure, points_mm: Floats, distance_mm: float) -> Places:
    """Points moved to that distance from the enclosure. Those that miss it have no side."""
    points_mm, normals, arrived = project(enclosure, points_mm, distance_mm)
    return Places(points_mm, normals, np.where(arrived, enclosure.sides_of(normals), ""))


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
        self._samples: dict[tuple[frozenset[str], int], Ints] = {}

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
        if (key := (frozenset(sides), most)) in self._samples:
            return self._samples[key]
        every = rows = np.flatnonzero(np.isin(self.sides, sides))
        pitch_mm = _SAMPLE_MM
        while len(rows) > most:
            rows = every[thin(self.skin_mm[every], np.full(len(every), pitch_mm))]
            pitch_mm *= 1.3
        self._samples[key] = rows
        return rows

    def places(self, rows: Ints) -> Places:
        """These of its points, with their directions and sides."""
        return Places(self.points_mm, self.normals, self.sides).where(rows)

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
        hinted, hinted_normals, labels = settled(
            self.enclosure, hints_mm + rise * normals, self._shell_mm
        )
        labels = np.concatenate([self.sides, labels])
        wanted = np.isin(labels, sides)
        shell = np.vstack([self._shell, hinted])[wanted]
        normals, labels = np.vstack([self.normals, hinted_normals])[wanted], labels[wanted]
        points = self._inward(shell, normals)
        blocks = np.array_split(points, len(points) // 2000 + 1)
        values = np.concatenate([field(block) for block in blocks])
        starts = highest_apart(
            Places(points, normals, labels), values, sides, _STARTS, 3 * self.pitch_mm
        )
        found = climb(
            lambda places: field(self._inward(*places[:2])),
            lambda points_mm, _: settled(self.enclosure, points_mm, self._shell_mm),
            Places(shell, normals, labels).where(starts),
            self.pitch_mm / 1.8 ** np.arange(_HALVINGS),
        )
        return {side: self._inward(*found[:2])[found.sides == side] for side in sides}

    def _inward(self, shell: Floats, normals: Floats) -> Floats:
        return shell - (self._shell_mm - self.separation_mm) * normals
