"""A pattern search for the highest value over places that each have a direction and a side."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geometry.frames import tangents, unit
from geometry.records import Floats, Ints, Labels, Mask

_SLIDES = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [1, -1], [-1, 1], [-1, -1]])
_SLIDES_AND_TILTS = np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])


class Places(NamedTuple):
    """Points (n, 3), the outward direction (n, 3) at each, and its side: none if invalid."""

    points_mm: Floats
    normals: Floats
    sides: Labels

    def where(self, rows: Ints | Mask) -> "Places":
        """These rows alone."""
        return Places(self.points_mm[rows], self.normals[rows], self.sides[rows])

    @staticmethod
    def joined(parts: Iterable["Places"]) -> "Places":
        """One after another."""
        return Places(*map(np.concatenate, zip(*parts, strict=True)))


def highest_apart(
    places: Places, values: Floats, sides: Iterable[str], count: int, apart_mm: float
) -> Ints:
    """The rows of up to `count` of the highest places on each side, no two of them close."""
    rows = []
    for side in sides:
        left = np.flatnonzero(places.sides == side)
        for _ in range(count):
            if len(left):
                rows.append(left[np.argmax(values[left])])
                gaps_mm = np.linalg.norm(
                    places.points_mm[left] - places.points_mm[rows[-1]], axis=1
                )
                left = left[gaps_mm > apart_mm]
    return np.array(rows, dtype=np.int64)


def spacing_mm(points_mm: Floats) -> float:
    """The usual distance between neighbours among these points."""
    if len(points_mm) < 2:
        return 1.0
    return float(np.median(KDTree(points_mm).query(points_mm, k=2)[0][:, 1]))


def climb(
    value: Callable[[Places], Floats],
    settle: Callable[[Floats, Floats], Places],
    starts: Places,
    steps_mm: Iterable[float],
    tilt_per_mm: float = 0.0,
) -> Places:
    """Moves each start uphill, by each step in turn. It never leaves its side.

    `settle` takes points and directions to the nearest valid places. With `tilt_per_mm`, the
    directions are varied too, by that many radians for each millimetre of the step.
    """
    stencil = _SLIDES_AND_TILTS if tilt_per_mm else np.pad(_SLIDES, [(0, 0), (0, 2)])
    best, first = starts, np.arange(len(starts.sides)) * len(stencil)
    for step_mm in steps_mm if len(first) else ():
        along = tangents(best.normals)
        points_mm = best.points_mm[:, None] + step_mm * stencil[:, :2] @ along
        normals = best.normals[:, None] + step_mm * tilt_per_mm * stencil[:, 2:] @ along
        tried = settle(points_mm.reshape(-1, 3), unit(normals.reshape(-1, 3)))
        values = value(tried).reshape(len(first), -1)
        values[:, 1:][tried.sides.reshape(values.shape)[:, 1:] != starts.sides[:, None]] = -np.inf
        best = tried.where(first + np.argmax(values, axis=1))
    return best._replace(sides=starts.sides)
