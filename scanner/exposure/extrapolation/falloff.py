"""How the upper end of a fit falls with the distance from the enclosure (4.2)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from geometry.frames import unit
from geometry.offset import project
from geometry.records import Floats
from scanner.exposure.extrapolation.climbing import Places, climb, highest_apart, spacing_mm
from scanner.exposure.extrapolation.posterior import FitPosterior, field_at
from scanner.exposure.extrapolation.surface import EvaluationSurface

_SHARES = np.array([0.08, 0.2, 0.4, 0.65, 1, 1.45, 2, 2.8, 4, 6, 10, 20])
"""The distances beyond the separation, in those from it to the scan."""
_LEAST_SPAN_MM = 10.0
_TURNED = 0.7
"""The cosine of the angle by which a direction turns when another wall is nearer."""
_BIAS_MM = 0.1
_SAMPLE = 250
_STEPS = 0.6 / 2.0 ** np.arange(3)
"""In spacings of the sample."""


def distances_mm(separation_mm: float, scan_mm: float) -> Floats:
    """Where a fit is evaluated beyond the separation, if its scan lay at `scan_mm`."""
    return np.asarray(separation_mm + max(scan_mm - separation_mm, _LEAST_SPAN_MM) * _SHARES)


def upper_ends(
    posterior: FitPosterior, surface: EvaluationSurface, sides: Sequence[str], at_mm: Floats
) -> Floats:
    """The upper end (sides, distances) of each side's maximum. 0 where it has no point."""

    def level(places: Places) -> Floats:
        return posterior.estimate(field_at(places.points_mm))

    sample = surface.places(surface.even_sample(sides, _SAMPLE))
    uncertain = surface.places(np.concatenate([posterior.uncertain_rows(side) for side in sides]))
    highest, chosen, groups = sample.where(np.arange(0)), [], []
    pitch_mm = spacing_mm(sample.points_mm)
    for column, distance_mm in enumerate(at_mm):
        settle = partial(_at_distance, surface, distance_mm)
        tried = settle(*Places.joined([sample, highest])[:2])
        # Around an edge the sample spreads out with distance, and so does the field.
        step_mm = pitch_mm + 0.3 * distance_mm
        starts = tried.where(highest_apart(tried, level(tried), sides, 2, 1.5 * step_mm))
        highest = climb(level, settle, starts, step_mm * _STEPS)
        found = Places.joined([highest, settle(*uncertain[:2])])
        for row, side in enumerate(sides):
            chosen.append(found.points_mm[found.sides == side])
            groups += [row * len(at_mm) + column] * len(chosen[-1])
    ends = np.zeros(len(sides) * len(at_mm))
    present, numbers = np.unique(groups, return_inverse=True)
    ends[present] = posterior.upper_ends(field_at(np.vstack(chosen)), numbers)
    return ends.reshape(len(sides), -1)


def _at_distance(
    surface: EvaluationSurface, distance_mm: float, points_mm: Floats, normals: Floats
) -> Places:
    """Points moved along their directions, to that distance from the enclosure."""
    enclosure = surface.enclosure
    feet_mm = points_mm - enclosure.distance(points_mm)[:, None] * normals
    points_mm, facing, arrived = project(enclosure, feet_mm + distance_mm * normals, distance_mm)
    # A point that a second wall has pushed aside is brought back to the inside corner. It is as
    # near to both walls there, and counts for the one that it came from.
    if (aside := np.sum(facing * normals, axis=1) < _TURNED).any():
        back_mm = feet_mm[aside] + distance_mm * unit(points_mm[aside] - feet_mm[aside])
        points_mm[aside], _, arrived[aside] = project(enclosure, back_mm, distance_mm)
        _, facing[aside] = enclosure.outward(points_mm[aside] - _BIAS_MM * normals[aside])
    # A step through a wall ends at that distance from the skin too, but on its inside.
    is_valid = arrived & (surface.depth_mm(points_mm) <= 0)
    return Places(points_mm, facing, np.where(is_valid, enclosure.sides_of(facing), ""))
