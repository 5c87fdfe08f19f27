"""A plain grid: true rows and columns on each side, as seen square on."""

import math

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, InputError
from plans.domains.candidates import CandidatePoints, SearchDomain
from plans.domains.sampled import SampledDomain
from plans.search.cover import gaps, regions, thin

MAX_NODES = 1_000_000
"""On one side. Reading them would take a week."""

_REACH = 0.9
"""In pitches. No place on a flat face is this far from the grid, but one on a slope may be."""

_LAYERS = 3
"""How many faces of one side, hidden behind each other, get rows and columns of their own."""

_FLAT_MM = 0.01

_SURE_SHARE = 0.85
"""Seen square on, a side that curves away is smaller than its area."""


def raster(domain: SearchDomain, candidates: CandidatePoints, pitch_mm: float) -> CandidatePoints:
    """A grid over the reachable `candidates`. Its outer rows are drawn in to each side's edge."""
    parts = []
    for name in np.unique(candidates.sides):
        side = candidates[candidates.sides == name]
        axes = _axes(side, domain.dimensions)
        nodes_mm = _nodes(side.points_mm @ axes.T, pitch_mm)
        grid, bare = side[:0], side
        for _ in range(_LAYERS):
            grid = CandidatePoints.join([grid, _drape(domain, bare, axes, nodes_mm, pitch_mm)])
            bare = side[KDTree(grid.points_mm).query(side.points_mm)[0] > 1.5 * pitch_mm]
            if not len(bare):
                break
        grid = grid[thin(grid.points_mm, np.full(len(grid), pitch_mm / 4))]
        parts.append(grid)
        for region in (side[rows] for rows in regions(side)):
            in_zone_mm = grid.points_mm[grid.relaxation == region.relaxation[0]]
            reach_mm = np.full(len(region), _REACH * pitch_mm)
            parts.append(region[gaps(region.points_mm, in_zone_mm, reach_mm)])
    return CandidatePoints.join(parts)


def least_size(domain: SampledDomain, pitch_mm: float) -> int:
    """About the fewest points that a grid of this pitch has, without making them."""
    nodes, weights = domain.nodes, domain.lattice.weights
    return int(_SURE_SHARE * weights[nodes.reached].sum() / pitch_mm**domain.dimensions)


def _axes(side: CandidatePoints, dimensions: int) -> Floats:
    """The directions (dimensions, 3) of the rows and columns."""
    if dimensions == 3:
        return np.eye(3)
    centred_mm = side.points_mm - side.points_mm.mean(axis=0)
    thinnest, _, longest = np.linalg.eigh(centred_mm.T @ centred_mm)[1].T
    if dimensions == 1:
        return np.array([longest])
    across = np.cross([0.0, 0.0, 1.0], thinnest)
    flat = np.abs(centred_mm @ thinnest).max() < _FLAT_MM
    if flat and np.linalg.norm(across) > 1e-6:
        across /= np.linalg.norm(across)
        return np.array([across, np.cross(thinnest, across)])
    facing = thinnest if flat else side.normals.mean(axis=0)
    return np.delete(np.eye(3), np.abs(facing).argmax(), axis=0)


def _nodes(flat_mm: Floats, pitch_mm: float) -> Floats:
    low, high = flat_mm.min(axis=0), flat_mm.max(axis=0)
    steps = [math.ceil(extent / pitch_mm - 1e-6) for extent in high - low]
    count = math.prod(n + 1 for n in steps)
    if count > MAX_NODES:
        raise InputError(
            f"A pitch of {pitch_mm:g} mm puts {count:,} points on one side, and the limit is "
            f"{MAX_NODES:,}. Give a larger pitch_mm, or leave it out and use the adaptive search."
        )
    lines = np.meshgrid(*(pitch_mm * (np.arange(n + 1) - n / 2) for n in steps))
    offsets_mm = np.column_stack([line.ravel() for line in lines])
    return np.asarray(np.clip((low + high) / 2 + offsets_mm, low, high))


def _drape(
    domain: SearchDomain,
    candidates: CandidatePoints,
    axes: Floats,
    nodes_mm: Floats,
    pitch_mm: float,
) -> CandidatePoints:
    """The place behind each node or, for a node just off the side, the nearest of `candidates`."""
    off_mm, rows = KDTree(candidates.points_mm @ axes.T).query(nodes_mm)
    near = off_mm < np.maximum(pitch_mm, 2 * candidates.scale_mm[rows])
    nodes_mm, off_mm, found = nodes_mm[near], off_mm[near], candidates[rows[near]]
    nearest = found
    for _ in range(3):  # on a slope, each projection slides a little less
        found = domain.locate(found.points_mm + (nodes_mm - found.points_mm @ axes.T) @ axes)
    slid_mm = np.linalg.norm(found.points_mm @ axes.T - nodes_mm, axis=1)
    hit = found.reached & (found.sides == nearest.sides) & (slid_mm < pitch_mm / 4)
    return CandidatePoints.join([found[hit], nearest[~hit & (off_mm < pitch_mm / 2)]])
