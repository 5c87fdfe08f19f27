"""Even covers of a set of points. They depend on no reading."""

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, Ints, Mask
from plans.domains.candidates import CandidatePoints

_PACKING = 0.88
"""A sweep over scattered points leaves neighbours further apart than it must, by 1 over this."""

_REACH = {1: 0.6, 2: 0.68, 3: 0.8}
"""The longest way from any point to the cover, in pitches, by the number of dimensions."""

_EVENING_STEPS = 8


def regions(candidates: CandidatePoints) -> list[Ints]:
    """The rows of each side and relaxation factor."""
    groups = []
    for side in np.unique(candidates.sides):
        rows = np.flatnonzero(candidates.sides == side)
        factors = candidates.relaxation[rows]
        groups += [rows[factors == factor] for factor in np.unique(factors)]
    return groups


def thin(points_mm: Floats, radius_mm: Floats) -> Ints:
    """The rows that are left when each, in turn, removes the later ones within its radius."""
    tree = KDTree(points_mm)
    free = np.ones(len(points_mm), dtype=bool)
    kept = []
    for row in range(len(points_mm)):
        if free[row]:
            kept.append(row)
            free[tree.query_ball_point(points_mm[row], radius_mm[row])] = False
    return np.array(kept, dtype=np.int64)


def gaps(points_mm: Floats, covered_mm: Floats, reach_mm: Floats) -> Ints:
    """The rows to add to `covered_mm` so that every point has one within its `reach_mm`."""
    gap = KDTree(covered_mm).query(points_mm)[0] / reach_mm
    rows = np.argsort(-gap, kind="stable")[: np.count_nonzero(gap > 1)]
    return rows[thin(points_mm[rows], reach_mm[rows])]


def survey(candidates: CandidatePoints, pitch_mm: Floats, dimensions: int) -> Ints:
    """Rows about `pitch_mm` (one for each point) apart, with at least one in each region.

    Sides share one cover, which comes close to a honeycomb. Each line has its own.
    """
    groups = regions(candidates)
    rows = np.concatenate(
        [
            part[_honeycomb(candidates.points_mm[part], pitch_mm[part], _REACH[dimensions])]
            for part in (groups if dimensions == 1 else [np.arange(len(candidates))])
        ]
    )
    missed = [group for group in groups if not np.isin(rows, group).any()]
    middles = [group[_middle(candidates.points_mm[group])] for group in missed]
    return np.concatenate([rows, np.array(middles, dtype=np.int64)])


def uncovered(
    candidates: CandidatePoints, read: CandidatePoints, pitch_mm: Floats, dimensions: int
) -> Mask:
    """Which candidates lie further from every point of `read` than a survey leaves them."""
    gap_mm, nearest = KDTree(read.points_mm).query(candidates.points_mm)
    on_another_line = (read.sides[nearest] != candidates.sides) & (dimensions == 1)
    return np.asarray(on_another_line | (gap_mm > _REACH[dimensions] * pitch_mm + 1e-6))


def _middle(points_mm: Floats) -> int:
    return int(np.linalg.norm(points_mm - points_mm.mean(axis=0), axis=1).argmin())


def _honeycomb(points_mm: Floats, pitch_mm: Floats, reach: float) -> Ints:
    sweep = np.lexsort(points_mm.round(3).T)
    rows = sweep[thin(points_mm[sweep], _PACKING * pitch_mm[sweep])]
    centres_mm = points_mm[rows]
    for _ in range(_EVENING_STEPS):  # Lloyd's method, weighted toward the worst covered
        gap_mm, owner = KDTree(centres_mm).query(points_mm)
        weight = (gap_mm / pitch_mm) ** 2 + 1e-9
        total = np.bincount(owner, weight)
        sums = np.column_stack([np.bincount(owner, weight * column) for column in points_mm.T])
        centres_mm = sums[total > 0] / total[total > 0, None]
    rows = np.unique(KDTree(points_mm).query(centres_mm)[1])
    return np.concatenate([rows, gaps(points_mm, points_mm[rows], reach * pitch_mm)])
