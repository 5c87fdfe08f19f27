"""One region, cut into patches that are each small enough for one surrogate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, Ints, Mask
from plans.search.cover import thin
from plans.search.surrogate import Surrogate
from plans.space import Sites

_WIDEST_PATCH = {1: 30.0, 2: 12.0, 3: 4.0}
"""In scales, by the number of dimensions."""

_MOST_SITES = 5000
_MOST_READINGS = 400
"""These two bound the memory and the time that one patch takes."""

_HALO = 2.5
"""A patch heeds the readings within this many scales of it, whatever their side."""

_FLOOR = 0.15
"""Heights level off under this share of the best reading, so that nulls do not look rough."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Valid readings."""

    sites: Sites
    values: Floats

    def __getitem__(self, rows: Ints | Mask) -> "Readings":
        return Readings(self.sites[rows], self.values[rows])

    def __add__(self, more: "Readings") -> "Readings":
        values = np.concatenate([self.values, more.values])
        return Readings(Sites.join([self.sites, more.sites]), values)


def height(values: Floats, best: float) -> Floats:
    """What a surrogate models. Near `best` it changes as the level's natural logarithm does."""
    return np.asarray((1 + _FLOOR) * np.log(values / best + _FLOOR))


@dataclass(frozen=True, eq=False)
class Patch:
    sites: Sites
    ceiling: Floats
    """For each site, a level that the survey rules out there, whatever the sources."""

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites.points_mm)

    def heeds(self, sites: Sites) -> Mask:
        reach_mm = _HALO * float(self.sites.scale_mm.max())
        gap_mm, rows = self._tree.query(sites.points_mm, distance_upper_bound=reach_mm)
        return np.asarray(gap_mm < _HALO * self.sites.scale_mm.take(rows, mode="clip"))

    def model(self, readings: Readings, best: float, most_noise: float) -> Surrogate | None:
        """None if nothing has been read nearby. A crowd of readings gives way to its highest."""
        near = readings[self.heeds(readings.sites)]
        apart = 0.05
        while len(near.values) > _MOST_READINGS:
            near = near[np.argsort(-near.values, kind="stable")]
            near = near[thin(near.sites.points_mm, apart * near.sites.scale_mm)]
            apart *= 1.5
        if not len(near.values):
            return None
        return Surrogate.fit(near.sites, height(near.values, best), most_noise)


@dataclass(frozen=True, eq=False)
class Region:
    sites: Sites
    patches: tuple[Patch, ...]

    @staticmethod
    def surveyed(sites: Sites, survey: Readings, dimensions: int) -> "Region":
        ceiling = _ceiling(sites, survey)
        parts = _split(sites, np.arange(len(sites)), _WIDEST_PATCH[dimensions])
        return Region(sites, tuple(Patch(sites[rows], ceiling[rows]) for rows in parts))

    @property
    def side(self) -> str:
        return str(self.sites.sides[0])

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.sites.points_mm)

    def holds(self, sites: Sites) -> Mask:
        alike = (sites.sides == self.side) & (sites.relaxation == self.sites.relaxation[0])
        return np.asarray(alike & sites.reached)


def _ceiling(sites: Sites, survey: Readings) -> Floats:
    """Twice the peak of a quadrupole (1/r⁴) at the least depth that gave the readings nearby."""
    if len(survey.values) < 4:
        return np.full(len(sites), np.inf)
    gap_mm, rows = KDTree(survey.sites.points_mm).query(sites.points_mm, k=4)
    growth = (1 + (gap_mm[:, 0] / sites.scale_mm) ** 2) ** 2
    return np.asarray(2 * growth * survey.values[rows].max(axis=1))


def _split(sites: Sites, rows: Ints, widest: float) -> list[Ints]:
    points_mm = sites.points_mm[rows]
    extent_mm = np.ptp(points_mm, axis=0)
    if len(rows) <= _MOST_SITES and extent_mm.max() <= widest * np.median(sites.scale_mm[rows]):
        return [rows]
    order = np.argsort(points_mm[:, extent_mm.argmax()], kind="stable")
    return [part for half in np.array_split(rows[order], 2) for part in _split(sites, half, widest)]
