"""The close pass: short readings nearer than `1.7·D_p`, where the field is highest."""

from collections.abc import Generator, Sequence

import numpy as np
from scipy.spatial import KDTree

from geometry.offset import grid_pitch_mm, offset_surface
from geometry.records import Floats
from plans.domains.candidates import CandidatePoints, targets_at
from plans.domains.sampled import SampledDomain
from plans.model.budget import RefinementBudget
from plans.model.target import Observation, Target
from plans.routing.context import Access, ScanContext
from plans.search.cover import thin
from probes.standard.limits import TOO_WEAK_TO_FIT

_PITCH = 0.7
"""In distances from the enclosure."""
_BATCHES, _PER_BATCH = 3, 100
_LEAST_SHARE = 0.15
"""A place whose field is under this share of the highest is left out."""
_WORTH_WHILE = 0.85
"""A close pass must come at least this much nearer than the search."""

BUDGET = RefinementBudget((0, _BATCHES * _PER_BATCH), (0, 0), _BATCHES)

Answer = tuple[Target, Observation]


def comes_nearer(context: ScanContext, d_meas_mm: float) -> bool:
    """Whether the job asks for a close pass, and the probe's housing leaves room for one."""
    return context.close_pass and context.close_mm < _WORTH_WHILE * d_meas_mm


def close_pass(
    context: ScanContext, domain: SampledDomain, searched: Sequence[Answer]
) -> Generator[list[Target], list[Observation], None]:
    """Reads under the highest of the search's readings, and then about its own highest."""
    values = np.array([seen.value for _, seen in searched])
    if not np.any(values >= TOO_WEAK_TO_FIT):
        return
    candidates = _candidates(context, domain)
    skin_mm = context.enclosure.closest(candidates.points_mm)[1]
    known_mm = np.array([target.position_mm for target, _ in searched])[np.isfinite(values)]
    shares = (values / np.nanmax(values))[np.isfinite(values)]
    expected = shares[KDTree(known_mm).query(domain.locate(candidates.points_mm).points_mm)[1]]
    read = np.full(len(candidates), np.nan)
    unread = np.ones(len(candidates), dtype=bool)
    for _ in range(_BATCHES):
        ranks = np.fmax(expected, _beside(skin_mm, read, 1.5 * _PITCH * context.close_mm))
        rows = np.flatnonzero(unread & (ranks >= _LEAST_SHARE))
        rows = rows[np.argsort(-ranks[rows], kind="stable")[:_PER_BATCH]]
        if not len(rows):
            return
        observed = yield targets_at(candidates[rows], "close")
        read[rows], unread[rows] = [seen.value for seen in observed], False


def _candidates(context: ScanContext, domain: SampledDomain) -> CandidatePoints:
    """An even cover of the surface that the housing just clears, under the searched one."""
    enclosure, close_mm = context.enclosure, context.close_mm
    pitch_mm = max(grid_pitch_mm(enclosure, close_mm), 0.3 * close_mm)
    surface, normals = offset_surface(enclosure, close_mm, pitch_mm, context.scene.ground)
    rows = thin(surface.vertices_mm, np.full(len(normals), _PITCH * close_mm))
    points_mm, normals = surface.vertices_mm[rows], normals[rows]
    over = domain.locate(points_mm)
    access = np.where(
        over.access == Access.OUTSIDE, over.access, context.access(points_mm, normals, close=True)
    )
    scales_mm = np.full(len(rows), close_mm)
    found = CandidatePoints(points_mm, normals, over.sides, over.relaxation, scales_mm, access)
    return found[found.reached]


def _beside(points_mm: Floats, read: Floats, reach_mm: float) -> Floats:
    """For each point, the reading beside it as a share of the highest; NaN if it has none."""
    known = np.flatnonzero(read > 0)
    if not len(known):
        return read
    apart_mm, nearest = KDTree(points_mm[known]).query(points_mm)
    return np.where(apart_mm <= reach_mm, read[known][nearest] / read[known].max(), np.nan)
