"""5.3.1: the places of the readings that a fit to a closer separation rests on."""

import numpy as np

from geometry.offset import grid_pitch_mm, offset_surface
from geometry.records import Floats
from plans.domains.candidates import CandidatePoints, targets_at
from plans.domains.sampled import SampledDomain
from plans.model.target import Target
from plans.routing.context import Access, ScanContext
from plans.search.cover import thin

SAMPLES = 12
"""On a regression line. ISED's notices ask for at least ten."""
_FURTHEST = (2.5, 2.0, 1.6)
"""Where a line ends, in multiples of `d_meas`: at the first of these that the probe can reach."""
_ONE_FURTHER = (1.6, 1.3)
_PITCH = 0.35
"""Of the places to choose further readings from, in distances from the enclosure."""
_WORTH_WHILE = 0.85
"""A close pass must come at least this much nearer than the search."""


def perpendiculars(context: ScanContext, maxima: CandidatePoints) -> list[Target]:
    """A regression line through each maximum, with its targets closer together at the near end.

    A line that would run into the table or leave the stage's travel is shortened to fit.
    """
    return _outward(context, maxima, [np.geomspace(1, end, SAMPLES) for end in _FURTHEST])


def one_further_out(context: ScanContext, maxima: CandidatePoints) -> list[Target]:
    """One target beyond each maximum, which shows how the field falls, and that it is the EUT's."""
    return _outward(context, maxima, [np.array([multiple]) for multiple in _ONE_FURTHER])


def comes_nearer(context: ScanContext, d_meas_mm: float) -> bool:
    """Whether the job asks for a close pass, and the probe's housing leaves room for one."""
    return context.close_pass and context.close_mm < _WORTH_WHILE * d_meas_mm


def on_the_surface(domain: SampledDomain) -> CandidatePoints:
    """An even cover of what the probe can reach of the searched surface."""
    reached = domain.candidates[domain.candidates.reached]
    return reached[thin(reached.points_mm, _PITCH * reached.scale_mm)]


def close_to_the_skin(context: ScanContext, domain: SampledDomain) -> CandidatePoints:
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


def _outward(context: ScanContext, maxima: CandidatePoints, choices: list[Floats]) -> list[Target]:
    """Targets at multiples of each maximum's `d_meas`: the first of `choices` that all fit."""
    targets = []
    for row, d_meas_mm in enumerate(context.enclosure.distance(maxima.points_mm)):
        for multiples in choices:
            line = maxima[np.full(len(multiples), row)]
            line.points_mm[:] += d_meas_mm * (multiples[:, None] - 1) * line.normals
            reached = context.access(line.points_mm, line.normals) == Access.REACHED
            if reached.all():
                break
        targets += targets_at(line[reached], "fit")
    return targets
