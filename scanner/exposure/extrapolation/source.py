"""What the source models give for each side at `d_sep`, and how well the best of them predicts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from geometry.records import Floats, Mask, vector
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.candidates import CandidateModel, name_of
from scanner.exposure.extrapolation.inversion import Model, Solution, solve
from scanner.exposure.extrapolation.lines import closest
from scanner.exposure.extrapolation.records import Samples, SourceFit, profile, rms_db
from scanner.exposure.extrapolation.surface import EvaluationSurface
from scanner.exposure.extrapolation.winding import Winding

CONFIDENCE = 0.95
"""A source fit's margin covers this share of the sources that would explain the readings."""

MARGIN_DB: dict[FieldName, float] = {"H": 0.2, "E": 1.2}
"""Added to that, for what no model contains. Both are set from `benchmarks.touch`."""

UNDECLARED_MARGIN_DB = 0.5
"""Added besides, where the best model has a coil that the job does not declare."""

_UNDER_MM = 2.0
"""Windings are resolved finely enough for a point this close to them."""


def fit_sources(
    field: FieldName,
    candidates: Sequence[CandidateModel],
    samples: Samples,
    surface: EvaluationSurface,
    perpendiculars: Mapping[str, tuple[Floats, Floats]],
) -> dict[str, SourceFit]:
    """The source fit of each side.

    For each side of `perpendiculars`, which holds distances (n,) and points (n, 3) to plot.
    """
    best, nearest_mm = candidates[0], surface.separation_mm + _UNDER_MM
    model, sides = best.solution.model, list(perpendiculars)
    unread = [] if "bottom" in sides else ["bottom"]
    peaks = [_peaks(candidate.solution, surface, sides + unread) for candidate in candidates]
    weights = np.array([candidate.weight for candidate in candidates])
    errors = model.errors(samples)
    near, scattered = _held_out(samples)
    kept = ~near & ~scattered
    checked = solve(replace(model, distortions=model.distortions[kept]), samples.where(kept)).model
    misses = replace(checked, distortions=model.distortions).errors(samples)
    undeclared = sum(isinstance(part, Winding) and not part.declared for part in model.parts)
    added_db = MARGIN_DB[field] + (UNDECLARED_MARGIN_DB if undeclared else 0.0)
    on_bottom = None
    if unread and all("bottom" in by_side for by_side in peaks):
        spread = np.array([by_side["bottom"][1:] for by_side in peaks])
        # No reading checks the model on that side, so the fixed margin counts twice.
        lower = _quantile(weights, spread, 1 - CONFIDENCE) / 10 ** (2 * added_db / 20)
        on_bottom = lower, peaks[0]["bottom"][1]
    fits = {}
    for side, (d_mm, points_mm) in perpendiculars.items():
        if any(side not in by_side for by_side in peaks):
            continue
        position_mm, estimate, _ = peaks[0][side]
        upper = _quantile(weights, np.array([by_side[side][1:] for by_side in peaks]), CONFIDENCE)
        on_side = samples.sides == side
        moved = model.field(position_mm + 0.05 * np.vstack([np.eye(3), -np.eye(3)]), nearest_mm)
        gradient = np.linalg.norm(moved[:3] - moved[3:]) / 0.1
        over_peak_mm = position_mm + np.outer(d_mm - d_mm[0], surface.normal_at(position_mm))
        fits[side] = SourceFit(
            model=name_of(model),
            parts=tuple(part.describe(shape) for part, shape in model.starts),
            undeclared_coils=undeclared,
            declared_depth_mm=_declared_depth_mm(model, position_mm),
            db_per_mm=20 / math.log(10) * gradient / estimate,
            nearest_reading_mm=np.linalg.norm(samples.positions_mm - position_mm, axis=1).min(),
            estimate=estimate,
            position_mm=vector(position_mm),
            margin_db=added_db + max(20 * math.log10(upper / estimate), 0.0),
            on_bottom=on_bottom,
            residual_db=rms_db(errors[on_side]),
            held_out_db=max(rms_db(misses[on_side & near]), rms_db(misses[on_side & scattered])),
            curve=profile(d_mm, model.field(points_mm, nearest_mm)),
            peak_curve=profile(d_mm, model.field(over_peak_mm, nearest_mm)),
        )
    return fits


def _declared_depth_mm(model: Model, near_mm: Floats) -> float | None:
    coils = [
        (np.linalg.norm(part.skeleton(shape) - near_mm, axis=1).min(), part.depth_mm)
        for part, shape in model.starts
        if part.declared
    ]
    return min(coils)[1] if coils else None


def _held_out(samples: Samples) -> tuple[Mask, Mask]:
    """The closest of each side's long readings, and every third of the short ones."""
    near = np.zeros(len(samples.values), dtype=bool)
    for side in np.unique(samples.sides):
        long = np.flatnonzero(samples.sets_level & (samples.sides == side))
        if len(long) > 1:
            near[long] = closest(samples.d_meas_mm[long])
    return near, ~samples.sets_level & (np.cumsum(~samples.sets_level) % 3 == 0)


def _peaks(
    solution: Solution, surface: EvaluationSurface, sides: Sequence[str]
) -> dict[str, tuple[Floats, float, float]]:
    """For each side: where the model peaks, its field there, and the deviation of its logarithm.

    A lower maximum that is less certain widens that deviation.
    """
    nearest_mm = surface.separation_mm + _UNDER_MM
    field = partial(solution.model.field, nearest_mm=nearest_mm)
    hints = np.vstack([part.skeleton(shape) for part, shape in solution.model.starts])
    local_maxima = surface.local_maxima(field, hints, sides)
    points = np.vstack(list(local_maxima.values()))
    labels = np.repeat(sides, [len(local_maxima[side]) for side in sides])
    values, deviations = solution.uncertainty(points, nearest_mm)
    values = np.maximum(values, 1e-300)
    reach = values + 2 * deviations
    peaks = {}
    for side in np.unique(labels):
        rows = np.flatnonzero(labels == side)
        top = rows[np.argmax(values[rows])]
        spread = math.log(reach[rows].max() / values[top]) / 2
        peaks[str(side)] = points[top], float(values[top]), max(spread, 1e-6)
    return peaks


def _quantile(weights: Floats, peaks: Floats, probability: float) -> float:
    """The field that a mixture of log-normal peaks (k, 2) stays under, with that probability."""
    centres, spreads = np.log(peaks[:, 0]), peaks[:, 1]
    return math.exp(
        brentq(
            lambda level: weights @ ndtr((level - centres) / spreads) - probability,
            (centres - 4 * spreads).min(),
            (centres + 4 * spreads).max(),
        )
    )
