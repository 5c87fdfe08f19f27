"""The corners and creases of a surface, which its own sites are too sparse to show.

A side's maximum often lies in one. Where a concave enclosure folds the surface, a strip a
millimetre wide can even belong to a side whose main part is far away.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from plans.search.cover import gaps, regions, thin
from plans.space import Access, Sites, Space

_CREASE = 0.2
"""Neighbours whose normals lean toward each other by this, in radians, have a crease between."""

_NEIGHBOURS = 10
_TRIES = 40
"""About each site that is near a corner or a crease."""

_STRIDE = 1 / 5
_APART = 1 / 15
"""In scales: how far the tries go, and how closely those that are kept lie."""


def whole_regions(space: Space) -> list[Sites]:
    """The reachable sites of each region, and more in its nooks. No reading is spent on this."""
    sites = space.sites[space.sites.reached]
    wholes = [sites[rows] for rows in regions(sites)]
    bent, corners = _nooks(space)
    found = Sites.join([_about(space, bent, depth=1), _about(space, corners)])
    # What turned up far from its region may be only the beginning of a strip.
    strays = Sites.join([_new_to(region, found, _STRIDE) for region in wholes])
    found = Sites.join([found, _about(space, strays)])
    return [Sites.join([region, _new_to(region, found, _APART)]) for region in wholes]


def creases(space: Space) -> Sites:
    """Reachable sites along the creases."""
    bent, _ = _nooks(space)
    if not len(bent):
        return bent
    found = space.locate(bent.points_mm - bent.normals * 2 * _STRIDE * bent.scale_mm[:, None])
    return found[found.reached]


def _nooks(space: Space) -> tuple[Sites, Sites]:
    """The sites beside a crease, facing out of it, and those where three kinds of place meet."""
    sites = space.sites
    if space.dimensions != 2 or len(sites) < _NEIGHBOURS:
        return sites[:0], sites[:0]
    gap_mm, near = KDTree(sites.points_mm).query(sites.points_mm, k=_NEIGHBOURS)
    toward_mm = sites.points_mm[near] - sites.points_mm[:, None]
    lean_mm = (toward_mm * (sites.normals[:, None] - sites.normals[near])).sum(axis=2)
    bent = (lean_mm > _CREASE * gap_mm).any(axis=1) & (sites.access != Access.SUPPORT)
    kinds = np.zeros(len(sites), dtype=np.int64)
    for number, rows in enumerate(regions(sites)):
        kinds[rows] = number * len(Access) + sites.access[rows]
    borders = np.count_nonzero(np.diff(np.sort(kinds[near])), axis=1)
    across = near[np.arange(len(sites)), (lean_mm / np.maximum(gap_mm, 1e-9)).argmax(axis=1)]
    halfway = replace(sites, normals=(sites.normals + sites.normals[across]) / 2)
    return halfway[bent], sites[sites.reached & (borders > 1)]


def _about(space: Space, sites: Sites, depth: float = 0) -> Sites:
    """Reachable places about `sites`. Tries from `depth` strides beneath slide into a crease."""
    if not len(sites):
        return sites
    sites = sites[thin(sites.points_mm, _STRIDE * sites.scale_mm)]
    strides = np.random.default_rng(0).uniform(-1, 1, (len(sites), _TRIES, 3))
    strides = (strides - depth * sites.normals[:, None]) * _STRIDE * sites.scale_mm[:, None, None]
    found = space.locate(np.reshape(sites.points_mm[:, None] + strides, (-1, 3)))
    return found[found.reached]


def _new_to(region: Sites, found: Sites, apart: float) -> Sites:
    """Those of `found` that belong to the region and lie `apart` scales from all of its sites."""
    own = found[(found.sides == region.sides[0]) & (found.relaxation == region.relaxation[0])]
    return own[gaps(own.points_mm, region.points_mm, apart * own.scale_mm)]
