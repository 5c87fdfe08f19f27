"""The surrogates' maxima, found between the sites. No reading is spent on this."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats
from plans.search.cover import thin
from plans.search.region import Region
from plans.search.surrogate import Surrogate
from plans.space import Sites, Space

DISTINCT = 0.6
"""Summits closer than this many scales are one."""

_MOST_CLIMBS = 4
_CONTENDING = 0.15
"""A site this far under the highest may still stand beside a higher summit, in a corner."""

_NEIGHBOURS = 5
_SCATTER = np.random.default_rng(0).uniform(-1, 1, (10, 40, 3))
"""Strides for each step of a climb, to find the way into a corner. They never change."""

_LEAST_STEP = 0.02
"""In spacings of the sites."""

_WORTHWHILE = 0.01
"""A step that gains less than this is followed by a shorter one."""


@dataclass(frozen=True, eq=False)
class Summit:
    region: Region
    surrogate: Surrogate
    site: Sites
    """One row."""
    height: float


def foothills(region: Region, models: list[tuple[Surrogate, Sites]]) -> list[Summit]:
    """Where to climb from: the highest local maxima among each surrogate's sites."""
    found = []
    for surrogate, sites in models:
        mean = surrogate.mean(sites)
        high = np.argsort(-mean, kind="stable")
        high = high[mean[high] > mean.max() - _CONTENDING]
        points_mm, radius_mm = sites.points_mm[high], DISTINCT * sites.scale_mm[high]
        ranks = thin(points_mm, radius_mm)
        near = KDTree(points_mm).query_ball_point(points_mm[ranks], radius_mm[ranks] / 2)
        tops = [high[rank] for rank, others in zip(ranks, near, strict=True) if min(others) == rank]
        found += [Summit(region, surrogate, sites[[row]], mean[row]) for row in tops[:_MOST_CLIMBS]]
    found.sort(key=lambda summit: -summit.height)
    return [each for each in found[:_MOST_CLIMBS] if each.height > found[0].height - _CONTENDING]


def climb(space: Space, starts: list[Summit]) -> list[Summit]:
    """Move each uphill within its region. All share the same few calls of `locate`."""
    summits, steps = list(starts), np.ones(len(starts))
    compasses = [_compass(start) for start in starts]
    for scatter in _SCATTER:
        tries_mm = {}
        for row in np.flatnonzero(steps > _LEAST_STEP):
            directions, spacing_mm = compasses[row]
            strides_mm = steps[row] * spacing_mm * np.vstack([directions / 2, scatter])
            tries_mm[row] = summits[row].site.points_mm + strides_mm
        if not tries_mm:
            break
        tries = space.locate(np.concatenate(list(tries_mm.values())))
        for row, own_mm in tries_mm.items():
            higher = _highest(summits[row], tries[: len(own_mm)])
            if higher.height < summits[row].height + _WORTHWHILE * steps[row]:
                steps[row] *= 0.4
            summits[row], tries = higher, tries[len(own_mm) :]
    return summits


def _compass(summit: Summit) -> tuple[Floats, float]:
    """Directions toward and away from the region's nearest sites, and how far apart those are.

    The region's own sites show which way its border runs, where many maxima lie.
    """
    sites, point_mm = summit.region.sites, summit.site.points_mm[0]
    ranks = np.arange(1, min(_NEIGHBOURS + 1, len(sites)) + 1)
    gap_mm, rows = summit.region.tree.query(point_mm, k=ranks)
    others = gap_mm > 0
    toward = (sites.points_mm[rows[others]] - point_mm) / gap_mm[others, None]
    return np.vstack([toward, -toward]), float(max(summit.site.scale_mm[0] / 5, gap_mm[:3].max()))


def _highest(summit: Summit, tries: Sites) -> Summit:
    heights = np.where(summit.region.holds(tries), summit.surrogate.mean(tries), -np.inf)
    row = int(heights.argmax())
    if heights[row] <= summit.height:
        return summit
    return Summit(summit.region, summit.surrogate, tries[[row]], float(heights[row]))
