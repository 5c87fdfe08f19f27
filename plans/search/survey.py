"""The first batch: an even cover of what can be reached, which depends on no reading."""

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, Ints
from plans.space import Sites


def regions(sites: Sites) -> list[Ints]:
    """The rows of each side and relaxation factor."""
    groups = []
    for side in np.unique(sites.sides):
        rows = np.flatnonzero(sites.sides == side)
        factors = sites.relaxation[rows]
        groups += [rows[factors == factor] for factor in np.unique(factors)]
    return groups


def spread(points_mm: Floats, radius_mm: Floats) -> Ints:
    """The rows left when each, in turn, removes the later ones within its radius."""
    tree = KDTree(points_mm)
    free = np.ones(len(points_mm), dtype=bool)
    kept = []
    for row in range(len(points_mm)):
        if free[row]:
            kept.append(row)
            free[tree.query_ball_point(points_mm[row], radius_mm[row])] = False
    return np.array(kept, dtype=np.int64)


def survey(sites: Sites, pitch_mm: Floats) -> Sites:
    """Sites about `pitch_mm` (one for each site) apart, and at least one in each region."""
    rows = [
        group[spread(sites.points_mm[group], 0.85 * pitch_mm[group])] for group in regions(sites)
    ]
    return sites[np.concatenate([np.empty(0, dtype=np.int64), *rows])]
