"""The surrogates' local maxima, found between the candidate points. This takes no reading."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats
from plans.domains.candidates import CandidatePoints, SearchDomain
from plans.search.cover import thin
from plans.search.region import Region
from plans.search.surrogate import Surrogate

DISTINCT = 0.6
"""Maxima closer than this many scales are one."""

_MAX_CLIMBS = 4
_CONTENDING = 0.15
"""A point this far under the highest may still stand beside a higher maximum, in a corner."""

_NEIGHBOURS = 5
_SCATTER = np.random.default_rng(0).uniform(-1, 1, (10, 40, 3))
"""Strides for each step of a climb, to find the way into a corner. They never change."""

_MIN_STEP = 0.02
"""In spacings of the points."""

_WORTHWHILE = 0.01
"""A step that gains less than this is followed by a shorter one."""


@dataclass(frozen=True, eq=False)
class LocalMaximum:
    """A local maximum of one surrogate."""

    region: Region
    surrogate: Surrogate
    candidate: CandidatePoints
    """One row."""
    height: float


def seed_points(
    region: Region, models: list[tuple[Surrogate, CandidatePoints]]
) -> list[LocalMaximum]:
    """Where to climb from: the highest local maxima among each surrogate's points."""
    found = []
    for surrogate, candidates in models:
        mean = surrogate.mean(candidates)
        high = np.argsort(-mean, kind="stable")
        high = high[mean[high] > mean.max() - _CONTENDING]
        points_mm, radius_mm = candidates.points_mm[high], DISTINCT * candidates.scale_mm[high]
        ranks = thin(points_mm, radius_mm)
        near = KDTree(points_mm).query_ball_point(points_mm[ranks], radius_mm[ranks] / 2)
        tops = [high[rank] for rank, others in zip(ranks, near, strict=True) if min(others) == rank]
        found += [
            LocalMaximum(region, surrogate, candidates[[row]], mean[row])
            for row in tops[:_MAX_CLIMBS]
        ]
    found.sort(key=lambda local_maximum: -local_maximum.height)
    return [seed for seed in found[:_MAX_CLIMBS] if seed.height > found[0].height - _CONTENDING]


def climb(domain: SearchDomain, starts: list[LocalMaximum]) -> list[LocalMaximum]:
    """Moves each start uphill within its region. All share the same few calls of `locate`."""
    local_maxima, steps = list(starts), np.ones(len(starts))
    compasses = [_search_directions(start) for start in starts]
    for scatter in _SCATTER:
        tries_mm = {}
        for row in np.flatnonzero(steps > _MIN_STEP):
            directions, spacing_mm = compasses[row]
            strides_mm = steps[row] * spacing_mm * np.vstack([directions / 2, scatter])
            tries_mm[row] = local_maxima[row].candidate.points_mm + strides_mm
        if not tries_mm:
            break
        tries = domain.locate(np.concatenate(list(tries_mm.values())))
        for row, points_mm in tries_mm.items():
            higher = _highest(local_maxima[row], tries[: len(points_mm)])
            if higher.height < local_maxima[row].height + _WORTHWHILE * steps[row]:
                steps[row] *= 0.4
            local_maxima[row], tries = higher, tries[len(points_mm) :]
    return local_maxima


def _search_directions(local_maximum: LocalMaximum) -> tuple[Floats, float]:
    """Directions toward and away from the region's nearest points, and how far apart those are.

    The region's own points show which way its border runs, where many maxima lie.
    """
    candidates, point_mm = local_maximum.region.candidates, local_maximum.candidate.points_mm[0]
    ranks = np.arange(1, min(_NEIGHBOURS + 1, len(candidates)) + 1)
    gap_mm, rows = local_maximum.region.tree.query(point_mm, k=ranks)
    others = gap_mm > 0
    toward = (candidates.points_mm[rows[others]] - point_mm) / gap_mm[others, None]
    return np.vstack([toward, -toward]), float(
        max(local_maximum.candidate.scale_mm[0] / 5, gap_mm[:3].max())
    )


def _highest(local_maximum: LocalMaximum, tries: CandidatePoints) -> LocalMaximum:
    heights = np.where(
        local_maximum.region.holds(tries), local_maximum.surrogate.mean(tries), -np.inf
    )
    row = int(heights.argmax())
    if heights[row] <= local_maximum.height:
        return local_maximum
    return LocalMaximum(
        local_maximum.region, local_maximum.surrogate, tries[[row]], float(heights[row])
    )
