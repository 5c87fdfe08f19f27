"""Slivers of a side that lie between a space's own sites.

Where a concave enclosure folds the surface, the direction from the enclosure jumps, and a strip a
millimetre wide can belong to a side whose main part is far away. It may hold that side's maximum.
"""

import numpy as np
from scipy.spatial import KDTree

from plans.search.cover import thin
from plans.space import Access, Sites, Space

_CREASE = 0.2
"""Neighbours whose normals lean toward each other by this, in radians, have a crease between."""

_NEIGHBOURS = 10
_TRIES = 40
"""About each site on a crease."""


def creases(space: Space) -> Sites:
    """Reachable sites in the creases of a surface, each tried from beneath so that it slides in."""
    sites = space.sites[space.sites.access != Access.SUPPORT]
    if space.dimensions != 2 or len(sites) < _NEIGHBOURS:
        return sites[:0]
    gap_mm, near = KDTree(sites.points_mm).query(sites.points_mm, k=_NEIGHBOURS)
    toward_mm = sites.points_mm[near] - sites.points_mm[:, None]
    lean_mm = (toward_mm * (sites.normals[:, None] - sites.normals[near])).sum(axis=2)
    bent = sites[(lean_mm > _CREASE * gap_mm).any(axis=1)]
    bent = bent[thin(bent.points_mm, bent.scale_mm / 5)]
    if not len(bent):
        return bent
    strides = np.random.default_rng(0).uniform(-1, 1, (len(bent), _TRIES, 3))
    strides = (strides - bent.normals[:, None]) * bent.scale_mm[:, None, None] / 5
    found = space.locate((bent.points_mm[:, None] + strides).reshape(-1, 3))
    return found[found.reached]


def with_slivers(region: Sites, found: Sites) -> Sites:
    """The sites of one region, and those of `found` that show more of it."""
    own = found[(found.sides == region.sides[0]) & (found.relaxation == region.relaxation[0])]
    own = own[KDTree(region.points_mm).query(own.points_mm)[0] > own.scale_mm / 5]
    return Sites.join([region, own[thin(own.points_mm, own.scale_mm / 20)]])
