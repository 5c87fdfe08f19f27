"""The corners and creases of a surface, which its own points are too sparse to show.

A side's maximum often lies in one. Where a concave enclosure folds the surface, a strip a
millimetre wide can even belong to a side whose main part is far away.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from plans.domains.candidates import CandidatePoints, SearchDomain
from plans.routing.context import Access
from plans.search.cover import gaps, regions, thin

_CREASE = 0.2
"""Neighbours whose normals lean toward each other by this, in radians, have a crease between."""

_NEIGHBOURS = 10
_TRIES = 40
"""About each point that is near a corner or a crease."""

_STRIDE = 1 / 5
_APART = 1 / 15
"""In scales: how far the tries go, and how closely those that are kept lie."""


def whole_regions(domain: SearchDomain) -> list[CandidatePoints]:
    """The reachable points of each region, and more in its corners. No reading is spent on this."""
    candidates = domain.candidates[domain.candidates.reached]
    wholes = [candidates[rows] for rows in regions(candidates)]
    bent, corners = _creases_and_corners(domain)
    found = CandidatePoints.join([_about(domain, bent, depth=1), _about(domain, corners)])
    # What turned up far from its region may be only the beginning of a strip.
    strays = CandidatePoints.join([_new_to(region, found, _STRIDE) for region in wholes])
    found = CandidatePoints.join([found, _about(domain, strays)])
    return [CandidatePoints.join([region, _new_to(region, found, _APART)]) for region in wholes]


def creases(domain: SearchDomain) -> CandidatePoints:
    """The reachable candidate points along the creases."""
    bent, _ = _creases_and_corners(domain)
    if not len(bent):
        return bent
    found = domain.locate(bent.points_mm - bent.normals * 2 * _STRIDE * bent.scale_mm[:, None])
    return found[found.reached]


def _creases_and_corners(domain: SearchDomain) -> tuple[CandidatePoints, CandidatePoints]:
    """The points beside a crease, facing out of it, and those where three kinds of place meet."""
    candidates = domain.candidates
    if domain.dimensions != 2 or len(candidates) < _NEIGHBOURS:
        return candidates[:0], candidates[:0]
    gap_mm, near = KDTree(candidates.points_mm).query(candidates.points_mm, k=_NEIGHBOURS)
    toward_mm = candidates.points_mm[near] - candidates.points_mm[:, None]
    lean_mm = (toward_mm * (candidates.normals[:, None] - candidates.normals[near])).sum(axis=2)
    bent = (lean_mm > _CREASE * gap_mm).any(axis=1) & (candidates.access != Access.SUPPORT)
    kinds = np.zeros(len(candidates), dtype=np.int64)
    for number, rows in enumerate(regions(candidates)):
        kinds[rows] = number * len(Access) + candidates.access[rows]
    borders = np.count_nonzero(np.diff(np.sort(kinds[near])), axis=1)
    across = near[np.arange(len(candidates)), (lean_mm / np.maximum(gap_mm, 1e-9)).argmax(axis=1)]
    halfway = replace(candidates, normals=(candidates.normals + candidates.normals[across]) / 2)
    return halfway[bent], candidates[candidates.reached & (borders > 1)]


def _about(domain: SearchDomain, candidates: CandidatePoints, depth: float = 0) -> CandidatePoints:
    """Reachable points nearby. Tries from `depth` strides beneath slide into a crease."""
    if not len(candidates):
        return candidates
    candidates = candidates[thin(candidates.points_mm, _STRIDE * candidates.scale_mm)]
    strides = np.random.default_rng(0).uniform(-1, 1, (len(candidates), _TRIES, 3))
    strides = (
        (strides - depth * candidates.normals[:, None])
        * _STRIDE
        * candidates.scale_mm[:, None, None]
    )
    found = domain.locate(np.reshape(candidates.points_mm[:, None] + strides, (-1, 3)))
    return found[found.reached]


def _new_to(region: CandidatePoints, found: CandidatePoints, apart: float) -> CandidatePoints:
    """Those of `found` that belong to the region and lie `apart` scales from all of its points."""
    inside = found[(found.sides == region.sides[0]) & (found.relaxation == region.relaxation[0])]
    return inside[gaps(inside.points_mm, region.points_mm, apart * inside.scale_mm)]
