"""A GUM budget for each field's worst result. It is shown, and never changes the verdict."""

import math
from collections.abc import Iterator, Sequence

from probes.signal.units import DB_PER_NEPER
from probes.spec import ProbeSpec
from probes.standard.limits import UNITS
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.results import Budget, Contribution, Drift, Exposure

COVERAGE = 2.0

_ACROSS_TO_ALONG = 2.5
"""Away from a point charge, a wire or a small coil, the field falls at most this much faster
than along the steepest chord from its maximum on the surface."""


def worst_readings(points: Sequence[Point], exposure: Exposure) -> Iterator[Point]:
    """For E and for H, the highest reading behind the result with the highest ratio."""
    for field in UNITS:
        ratios = {
            (r.location(assessment.name), r.relaxation): r.ratio
            for assessment in exposure.assessments
            for r in assessment.results
            if r.field == field
        }
        if ratios:
            location, _ = max(ratios, key=ratios.__getitem__)
            levels = (
                p for p in points if p.location == location and p.role in ("final", "average")
            )
            yield max(levels, key=lambda point: point.ratio(exposure.environment))


def budget(
    peak: Point,
    around: Sequence[Point],
    probe: ProbeSpec,
    tolerance_mm: float,
    drifts: Sequence[Drift],
    fit: Estimate | None,
) -> Budget:
    """The uncertainty budget of one reading.

    `around` is the rest of `peak`'s task. `tolerance_mm` is that of the EUT's position.
    `fit` is the one that carries the reading to the separation, if any does.
    """
    # A fit's interval already holds the EUT's tolerance.
    position_mm = peak.tolerance_mm + probe.eccentricity_mm + (0.0 if fit else tolerance_mm)
    gradient, basis = gradient_db_mm(peak, around)
    source = fit.source if fit and fit.basis != "bound" else None
    if source:
        gradient, basis = source.db_per_mm, "that of the source model, at the separation"
    key = peak.configuration, peak.probe
    changes_db = (drift.change_db for drift in drifts if (drift.configuration, drift.probe) == key)
    stated = probe.calibration
    rows = [
        ("Probe calibration", stated and stated.uncertainty_db, "normal"),
        ("Receiver", stated and (stated.receiver_uncertainty_db or 0.0), "normal"),
        ("Flatness", stated and stated.flatness_db, "rectangular"),
        ("Linearity", stated and stated.linearity_db, "rectangular"),
        ("Isotropy", stated and (stated.isotropy_db or 0.0), "rectangular"),
        ("Positioning", position_mm * gradient, "rectangular"),
        ("Drift of the EUT", max(map(abs, changes_db), default=None), "rectangular"),
        ("Fit, from its estimate to its upper end", fit.margin_db if fit else 0.0, "normal"),
    ]
    divisors = {"normal": COVERAGE, "rectangular": math.sqrt(3)}
    contributions = tuple(
        Contribution(name=name, size_db=size, distribution=kind, standard_db=size / divisors[kind])
        for name, size, kind in rows
        if size
    )
    combined_db = math.hypot(*(contribution.standard_db for contribution in contributions))
    return Budget(
        field=peak.field,
        probe=peak.probe,
        contributions=contributions,
        missing=tuple(name for name, size, _ in rows if size is None),
        position_mm=position_mm,
        gradient_db_mm=gradient,
        gradient_basis=basis,
        combined_db=combined_db,
        expanded_db=COVERAGE * combined_db,
    )


def gradient_db_mm(peak: Point, around: Sequence[Point]) -> tuple[float, str]:
    """How fast the field changes with position at `peak`, and how that is known."""
    d_mm = peak.d_meas_mm or 1.0
    along: list[float] = []
    across: list[float] = []
    for other in around:
        apart = math.dist(other.position_mm, peak.position_mm)
        outward = other.role == "fit" and other.side == peak.side
        near = (0.05, 0.3) if outward else (0.5, 3.0)
        if near[0] <= apart / d_mm <= near[1] and min(other.value, peak.value) > 0 and other.valid:
            slope = DB_PER_NEPER * abs(math.log(peak.value / other.value)) / apart
            (along if outward else across).append(slope)
    if along:
        return max(along), "measured on the perpendicular"
    if len(across) >= 3:
        basis = f"{_ACROSS_TO_ALONG:g} times the steepest slope measured about the maximum"
        return _ACROSS_TO_ALONG * max(across), basis
    return 3 * DB_PER_NEPER / d_mm, "not measured: that of a small coil at the enclosure"
