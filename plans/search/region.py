"""One region, cut into patches that are each small enough for one surrogate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, Ints, Mask
from plans.domains.candidates import CandidatePoints
from plans.search.cover import thin
from plans.search.surrogate import Surrogate

_WIDEST_PATCH = {1: 30.0, 2: 12.0, 3: 4.0}
"""In scales, by the number of dimensions."""

_MAX_SITES = 5000
_MAX_READINGS = 400
"""These two bound the memory and the time that one patch takes."""

_HALO = 2.5
"""A patch heeds the readings within this many scales of it, whatever their side."""

_BOUND_DEVIATIONS = 3.5
_BOUND_NOISE = 0.03

_FLOOR = 0.15
"""Heights level off under this share of the best reading, so that nulls do not look rough."""


@dataclass(frozen=True, eq=False)
class ValidReadings:
    """The candidate points that gave a valid reading, with their levels."""

    candidates: CandidatePoints
    values: Floats

    def __getitem__(self, rows: Ints | Mask) -> "ValidReadings":
        return ValidReadings(self.candidates[rows], self.values[rows])

    def __add__(self, more: "ValidReadings") -> "ValidReadings":
        values = np.concatenate([self.values, more.values])
        return ValidReadings(CandidatePoints.join([self.candidates, more.candidates]), values)


def height(values: Floats, best: float) -> Floats:
    """What a surrogate models. Near `best` it changes as the level's natural logarithm does."""
    return np.asarray((1 + _FLOOR) * np.log(values / best + _FLOOR))


def upper_levels(readings: ValidReadings, candidates: CandidatePoints) -> Floats:
    """The level at each point that a surrogate of the nearest readings rules out."""
    gap_mm = KDTree(candidates.points_mm).query(readings.candidates.points_mm)[0]
    near = readings[np.argsort(gap_mm / readings.candidates.scale_mm)[:_MAX_READINGS]]
    if not (best := float(near.values.max())):
        return np.full(len(candidates), np.inf)
    surrogate = Surrogate.fit(near.candidates, height(near.values, best), _BOUND_NOISE)
    posterior = surrogate.posterior(candidates)
    upper = posterior.mean + _BOUND_DEVIATIONS * np.hypot(posterior.deviation, surrogate.noise)
    return np.asarray(best * np.exp(np.minimum(upper / (1 + _FLOOR), 10)))


@dataclass(frozen=True, eq=False)
class Patch:
    """A part of a region that is small enough for one surrogate."""

    candidates: CandidatePoints
    ceiling: Floats
    """For each point, a level that the survey rules out there, whatever the sources."""

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.candidates.points_mm)

    def heeds(self, candidates: CandidatePoints) -> Mask:
        """Which of these points are near enough to inform its surrogate."""
        reach_mm = _HALO * float(self.candidates.scale_mm.max())
        gap_mm, rows = self._tree.query(candidates.points_mm, distance_upper_bound=reach_mm)
        return np.asarray(gap_mm < _HALO * self.candidates.scale_mm.take(rows, mode="clip"))

    def model(self, readings: ValidReadings, best: float, max_noise: float) -> Surrogate | None:
        """Its surrogate, or None without readings nearby. In a crowd, the highest count."""
        near = readings[self.heeds(readings.candidates)]
        apart = 0.05
        while len(near.values) > _MAX_READINGS:
            near = near[np.argsort(-near.values, kind="stable")]
            near = near[thin(near.candidates.points_mm, apart * near.candidates.scale_mm)]
            apart *= 1.5
        if not len(near.values):
            return None
        return Surrogate.fit(near.candidates, height(near.values, best), max_noise)


@dataclass(frozen=True, eq=False)
class Region:
    """The part of a domain with one side and one relaxation factor."""

    candidates: CandidatePoints
    patches: tuple[Patch, ...]

    @staticmethod
    def surveyed(candidates: CandidatePoints, survey: ValidReadings, dimensions: int) -> "Region":
        """The region of these points, cut into patches, with the bounds that the survey sets."""
        ceiling = _ceiling(candidates, survey)
        parts = _split(candidates, np.arange(len(candidates)), _WIDEST_PATCH[dimensions])
        return Region(candidates, tuple(Patch(candidates[rows], ceiling[rows]) for rows in parts))

    @property
    def side(self) -> str:
        """The name of its side."""
        return str(self.candidates.sides[0])

    @property
    def relaxation(self) -> float:
        """Its factor of table 4-1."""
        return float(self.candidates.relaxation[0])

    def may_exceed(self, level: float) -> bool:
        """Whether the survey leaves room for a higher level anywhere in it."""
        return any(np.any(patch.ceiling > level) for patch in self.patches)

    @cached_property
    def tree(self) -> KDTree:
        """A spatial index of its points."""
        return KDTree(self.candidates.points_mm)

    def holds(self, candidates: CandidatePoints) -> Mask:
        """Which of these points belong to it, and can be reached."""
        alike = (candidates.sides == self.side) & (candidates.relaxation == self.relaxation)
        return np.asarray(alike & candidates.reached)


def _ceiling(candidates: CandidatePoints, survey: ValidReadings) -> Floats:
    """Twice the peak of a quadrupole (1/r⁴) at the least depth that gave the readings nearby."""
    if len(survey.values) < 4:
        return np.full(len(candidates), np.inf)
    gap_mm, rows = KDTree(survey.candidates.points_mm).query(candidates.points_mm, k=4)
    growth = (1 + (gap_mm[:, 0] / candidates.scale_mm) ** 2) ** 2
    return np.asarray(2 * growth * survey.values[rows].max(axis=1))


def _split(candidates: CandidatePoints, rows: Ints, widest: float) -> list[Ints]:
    points_mm = candidates.points_mm[rows]
    extent_mm = np.ptp(points_mm, axis=0)
    if len(rows) <= _MAX_SITES and extent_mm.max() <= widest * np.median(candidates.scale_mm[rows]):
        return [rows]
    order = np.argsort(points_mm[:, extent_mm.argmax()], kind="stable")
    return [
        part for half in np.array_split(rows[order], 2) for part in _split(candidates, half, widest)
    ]
