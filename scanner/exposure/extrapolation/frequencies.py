"""A scan's readings, taken apart into the frequencies that have a pattern of their own."""

from collections.abc import Sequence

import numpy as np

from geometry.records import Floats, Ints, Mask
from plans.model.target import SEARCH_ROLES
from plans.search.cover import thin
from probes.readings import same_frequency
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.measured import Measured
from scanner.exposure.extrapolation.records import Samples
from scanner.exposure.extrapolation.samples import emitted_hz

MOST_READINGS = 380
"""More would only slow a fit down."""
FEWEST_READINGS = 8

_MOST_PATTERNS = 3
_SAME_PATTERN = 0.05
"""Two frequencies have one pattern if their ratio varies by less than this."""
_MISSED_LEVEL = 1.03
"""Short readings are raised if the long ones are this much higher, as with a pulsed field."""


def patterns_of(points: Sequence[Point], samples: Samples, d_p_mm: float) -> list[Measured]:
    """One for each pattern, the strongest first. A harmonic adds to its carrier's."""
    known = all(point.axes_known and point.components for point in points) and any(
        component.y and component.z for point in points for component in point.components
    )
    axes = np.array([point.axes or np.eye(3) for point in points])
    size_mm = d_p_mm if all(point.axes for point in points) else 0.0
    gains = np.where(samples.sets_level, 1.0, _short_gain(samples))[:, None]
    patterns = []
    for levels, hz in _by_pattern(points, samples):
        given = points[0].field, samples.positions_mm, axes, gains * levels, size_mm, known
        measured = Measured(*given, frequency_hz=hz)
        read = np.flatnonzero(np.isfinite(measured.totals))
        if not measured.totals[read].any():
            continue
        measured = (measured if known else measured.total_only).where(read)
        patterns.append(measured.where(_thinned(measured, samples.where(read))))
    return patterns


def _by_pattern(points: Sequence[Point], samples: Samples) -> list[tuple[Floats, float]]:
    """Each pattern's levels (n, 3), NaN in a reading that lacks it, and its mean frequency."""
    lines = sorted(
        ((_levels_at(points, hz), hz) for hz in _distinct(emitted_hz(points))),
        key=lambda line: -np.nanmax(_totals(line[0])),
    )
    if not lines or np.isfinite(_totals(lines[0][0])).sum() < max(len(points) / 2, FEWEST_READINGS):
        return [(_as_one(points, samples.values), max((hz for _, hz in lines), default=0.0))]
    leads, members = [lines[0][0]], [{lines[0][1]: 1.0}]
    for line, hz in lines[1:]:
        ratios = [_ratio(line, lead) for lead in leads]
        nearest = int(np.argmin([spread for _, spread in ratios]))
        enough = np.isfinite(_totals(line)).sum() >= FEWEST_READINGS
        if ratios[nearest][1] > _SAME_PATTERN and enough and len(leads) < _MOST_PATTERNS:
            leads.append(line)
            members.append({hz: 1.0})
        else:
            members[nearest][hz] = ratios[nearest][0]
    return [
        (sum(gains.values()) * lead, float(np.average([*gains], weights=[*gains.values()])))
        for gains, lead in zip(members, leads, strict=True)
    ]


def _as_one(points: Sequence[Point], values: Floats) -> Floats:
    """For waveforms and wandering carriers: each whole level, along its strongest component."""
    levels = np.tile([1.0, 0.0, 0.0], (len(points), 1))
    for row, point in enumerate(points):
        strongest = max(point.components, key=lambda one: one.magnitude, default=None)
        if strongest and strongest.magnitude:
            levels[row] = np.divide([strongest.x, strongest.y, strongest.z], strongest.magnitude)
    return np.asarray(levels * values[:, None])


def _distinct(frequencies_hz: Sequence[float]) -> list[float]:
    kept: list[float] = []
    for hz in sorted(frequencies_hz):
        if not (kept and same_frequency(hz, kept[-1])):
            kept.append(hz)
    return kept


def _levels_at(points: Sequence[Point], frequency_hz: float) -> Floats:
    levels = np.full((len(points), 3), np.nan)
    for row, point in enumerate(points):
        same = [one for one in point.components if same_frequency(one.frequency_hz, frequency_hz)]
        if same:
            levels[row] = np.sum([(one.x, one.y, one.z) for one in same], axis=0)
    return levels


def _totals(levels: Floats) -> Floats:
    return np.asarray(np.linalg.norm(levels, axis=1))


def _ratio(line: Floats, lead: Floats) -> tuple[float, float]:
    """The factor from `lead` to `line`, and how much of `line` it misses, as a share."""
    both = np.isfinite(_totals(line) + _totals(lead))
    if not (np.any(line[both]) and np.any(lead[both])):
        return float(np.nanmax(_totals(line)) / max(np.nanmax(_totals(lead)), 1e-300)), np.inf
    factor = np.linalg.norm(line[both]) / np.linalg.norm(lead[both])
    missed = np.linalg.norm(line[both] - factor * lead[both]) / np.linalg.norm(line[both])
    return float(factor), float(missed)


def _short_gain(samples: Samples) -> float:
    """Short readings give a fit its shape, and never lower its level."""
    final, searched = samples.roles == "final", np.isin(samples.roles, SEARCH_ROLES)
    highest = float(samples.values[searched].max(initial=0.0))
    gain = float(samples.values[final].max(initial=0.0)) / highest if highest else 1.0
    return gain if gain > _MISSED_LEVEL else 1.0


def _thinned(measured: Measured, samples: Samples) -> Ints | Mask:
    """Of many readings, an even cover that is densest where they are near and strong."""
    if len(samples.values) <= MOST_READINGS:
        return np.ones(len(samples.values), dtype=bool)
    order = rows = np.argsort(-measured.totals, kind="stable")
    radii_mm = 0.3 * samples.d_meas_mm * (measured.totals.max() / measured.scales) ** 0.3
    while len(rows) > MOST_READINGS:
        rows, radii_mm = order[thin(measured.positions_mm[order], radii_mm[order])], 1.1 * radii_mm
    return np.sort(rows)
