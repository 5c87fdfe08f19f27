"""The peak of the induced field on each side, from the fits of its patterns of H."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geometry.frames import tangents
from geometry.records import vector
from scanner.exposure.extrapolation.climbing import Places
from scanner.exposure.extrapolation.pattern_fit import PatternFit
from scanner.exposure.extrapolation.posterior import FitPosterior
from scanner.exposure.extrapolation.records import BodyMap, Induced, tolerance_factor
from scanner.exposure.extrapolation.surface import EvaluationSurface
from scanner.exposure.induced.bodies import FLAT, RADII_MM, PlacedBody

_STEP_MM = 0.5
_MAP_POINTS = 25
_MAP_SPAN = 0.6
"""The map reaches this share of the enclosure's size each way."""


@dataclass(frozen=True)
class _Peak:
    """One pattern's potential in one body, on one side."""

    estimate: float
    upper: float
    position: Places


def induced_peaks(
    fits: Sequence[PatternFit],
    surface: EvaluationSurface,
    sides: Sequence[str],
    tolerance_mm: float,
) -> dict[str, Induced]:
    """By side. The patterns' peaks add, wherever each lies. The highest side has a map."""
    bodies = {name: PlacedBody(name, surface) for name in RADII_MM}
    found = {
        name: [_peaks(body, fit.posterior, sides, tolerance_mm) for fit in fits]
        for name, body in bodies.items()
    }
    induced, positions = {}, {}
    for side in sides:
        peaks = {
            name: [of_fit[side] for of_fit in of_body]
            for name, of_body in found.items()
            if all(side in of_fit for of_fit in of_body)
        }
        if uppers := {name: sum(peak.upper for peak in peaks[name]) for name in peaks}:
            name = max(uppers, key=uppers.__getitem__)
            positions[side] = max(peaks[name], key=lambda peak: peak.estimate).position
            frequencies_hz = [fit.measured.frequency_hz for fit in fits]
            induced[side] = Induced(
                potential_wb_m=uppers[name],
                estimate_wb_m=sum(peak.estimate for peak in peaks[name]),
                body=name,
                by_body_wb_m=uppers,
                frequency_hz=np.average(frequencies_hz, weights=[one.upper for one in peaks[name]]),
                position_mm=vector(positions[side].points_mm[0]),
                inward=vector(positions[side].normals[0]),
            )
    if side := max(induced, key=lambda side: induced[side].potential_wb_m, default=""):
        body_map = _map(bodies[induced[side].body], positions[side], fits)
        induced[side] = induced[side].model_copy(update={"body_map": body_map})
    return induced


def _peaks(
    body: PlacedBody, posterior: FitPosterior, sides: Sequence[str], tolerance_mm: float
) -> dict[str, _Peak]:
    positions = body.worst(posterior, sides)
    if not len(positions.sides):
        return {}
    present, groups = np.unique(positions.sides, return_inverse=True)
    estimates = posterior.estimate(body.potential(positions))
    uppers = posterior.upper_ends(body.potential(positions), groups)
    tops = [np.where(groups == group, estimates, -1).argmax() for group in range(len(present))]
    peaks = {
        str(side): _Peak(
            estimates[top], max(upper, estimates[top]), positions.where(np.array([top]))
        )
        for side, top, upper in zip(present, tops, uppers, strict=True)
    }
    if not tolerance_mm:
        return peaks
    highest = positions.where(np.array(tops))
    further = highest._replace(points_mm=highest.points_mm + _STEP_MM * highest.normals)
    falls = estimates[tops] / posterior.estimate(body.potential(further))
    return {
        side: replace(peak, upper=peak.upper * tolerance_factor(db_per_mm, tolerance_mm))
        for (side, peak), db_per_mm in zip(
            peaks.items(), np.abs(20 * np.log10(falls)) / _STEP_MM, strict=True
        )
    }


def _map(body: PlacedBody, position: Places, fits: Sequence[PatternFit]) -> BodyMap:
    """A flat body's is centred on the enclosure, and a sphere's on the peak."""
    bounds_mm, centre_mm = body.surface.enclosure.bounds_mm, np.zeros(2)
    half_mm = min(_MAP_SPAN * np.ptp(bounds_mm, axis=0).max(), 0.7 * RADII_MM[body.name])
    if body.name == FLAT:
        centre_mm = tangents(position.normals)[0] @ (bounds_mm.mean(axis=0) - position.points_mm[0])
    across_mm, up_mm = centre_mm[:, None] + np.linspace(-half_mm, half_mm, _MAP_POINTS)
    grid_mm = np.stack(np.meshgrid(across_mm, up_mm), axis=-1).reshape(-1, 2)
    potential = body.potential(body.around(position, grid_mm), 6)
    values = np.sum([fit.posterior.estimate(potential) for fit in fits], axis=0)
    return BodyMap(
        across_mm=across_mm.tolist(),
        up_mm=up_mm.tolist(),
        values=values.reshape(_MAP_POINTS, -1).tolist(),
    )
