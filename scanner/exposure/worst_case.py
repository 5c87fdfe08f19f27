"""5.4.1: the worst case of one side and field, and every finding about it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from geometry.records import Vector
from plans.model.target import SEARCH_ROLES
from plans.rules.stand_off import counts_as_at_separation, is_truly_at_separation
from probes.findings import Finding, incomplete, info, warning
from probes.standard.limits import FINAL_READING_S, SENSITIVITY, UNITS, Environment, exposure_ratio
from scanner.exposure.averaging import why_not_averaged
from scanner.exposure.cloud import Point, reading_item
from scanner.exposure.extrapolation.records import Induced, Profile
from scanner.exposure.references import MAX_DB, NOTABLE_SHARE, is_far_under
from scanner.exposure.results import Result

MAX_DROP = 10 ** (MAX_DB / 20)
"""A final reading more than 1 dB under a survey reading did not catch the worst case."""
_MAX_NOISY_DROP = 2.0
"""The same for a field far under its limit, where the higher reading may well be noise."""

_LEVEL_ROLES = ("final", "average")


@dataclass(frozen=True)
class FittedLevel:
    """5.3.1: the interval at `d_sep`, from readings further out. `value` is its upper end."""

    value: float
    estimate: float
    lower: float
    position_mm: Vector
    is_bound: bool = False
    """Whether the field was too weak to fit, so that the value is a cautious bound."""
    remedy: str = ""
    """What would narrow it."""
    falloff: Profile = field(default_factory=Profile)
    """The upper end against the distance from the enclosure."""
    induced: Induced | Finding | None = None
    """For H: what it induces in a body, or why that is not known."""


def worst_case(
    points: Sequence[Point],
    environment: Environment,
    fits: Mapping[str, FittedLevel],
    references: Sequence[Point] = (),
) -> tuple[Result | None, list[Finding]]:
    """The result of one location and relaxation factor. `fits` has one per probe, or none.

    Probes that share the frequency range each find their own maximum. Adding those can only
    overstate the sum at any one point. `references` are the readings there that only check.
    """
    results, findings = [], []
    for probe in dict.fromkeys(point.probe for point in points):
        of_probe = [point for point in points if point.probe == probe]
        checks = [point for point in references if point.probe == probe]
        result, problems = _of_one_probe(of_probe, checks, environment, fits.get(probe))
        results += [result] if result else []
        findings += problems
    if len(results) < 2:
        return next(iter(results), None), findings
    value = math.fsum(result.value for result in results)
    largest = max(results, key=lambda result: result.value)
    update = {"value": value, "ratio": math.fsum(result.ratio for result in results)}
    if largest.maximum is not None:
        update["maximum"] = math.fsum(result.maximum or result.value for result in results)
    if largest.reading is not None:
        update["reading"] = math.fsum(result.reading or result.value for result in results)
    if any(result.lower is not None for result in results):
        update["estimate"] = math.fsum(result.estimate or result.value for result in results)
        update["lower"] = math.fsum(result.least for result in results)
    return largest.model_copy(update=update), findings


def _of_one_probe(
    points: Sequence[Point],
    references: Sequence[Point],
    environment: Environment,
    fit: FittedLevel | None,
) -> tuple[Result | None, list[Finding]]:
    findings = list(_findings_of_readings(points))
    if not all(math.isfinite(point.value) for point in points):
        findings.append(
            incomplete("5.4.1", "a reading has no value.", "value-missing", "Measure it again.")
        )
        points = [point for point in points if math.isfinite(point.value)]
    levels = [point for point in points if point.role in _LEVEL_ROLES]
    if not levels:
        return None, [
            *findings,
            incomplete("5.4.1", "it has no final reading.", "no-final-reading"),
        ]
    peak = max(levels, key=lambda point: point.value)
    findings += _reading_findings(points, peak, environment, bridged=fit is not None)
    highest = _highest(points, references, peak)
    findings += _under_the_highest(peak, highest, environment, fit)
    if highest.valid and _is_notably_above(highest, peak):
        peak = highest
    result = Result(
        side=peak.side,
        field=peak.field,
        value=peak.value,
        ratio=peak.ratio(environment),
        relaxation=peak.relaxation if peak.field == "H" else 1.0,
        position_mm=peak.position_mm,
        d_meas_mm=peak.d_meas_mm,
        method="measured",
        d_sep_mm=peak.d_sep_mm,
        part=peak.part,
        configuration=peak.configuration,
        transmitter=peak.transmitter,
    )
    update: dict[str, object] = {}
    value = peak.value
    if fit is not None:
        value = max(fit.value, peak.value, *(point.value for point in points if point.valid))
        update = {"method": "fitted", "position_mm": fit.position_mm, "reading": peak.value}
        update |= {"estimate": max(fit.estimate, peak.value), "lower": max(fit.lower, peak.value)}
        update["basis"] = "bounded" if fit.is_bound else "fitted"
    elif any(finding.code == "not-at-separation" for finding in findings):
        update = {"basis": "further-out"}
    elif averaged := [point for point in points if point.role == "average"]:
        if reason := why_not_averaged(averaged, peak.value):
            findings.append(
                warning(
                    "B.1", f"the maximum stands, and not the average: {reason}.", "average-not-used"
                )
            )
        else:
            value = fmean(point.value for point in averaged)
            update = {"method": "averaged", "basis": "averaged", "maximum": peak.value}
            findings.append(
                info("B.1", f"the result is the mean of {len(averaged)} readings.", "average-used")
            )
    ratio = exposure_ratio(value, peak.field, environment, peak.relaxation)
    return result.model_copy(update={**update, "value": value, "ratio": ratio}), findings


def _findings_of_readings(points: Sequence[Point]) -> Iterator[Finding]:
    """The readings' own findings: of each severity and clause, the first few and a count."""
    counts = Counter(finding for point in points for finding in point.findings)
    shown = Counter[tuple[str, str]]()
    for finding, count in counts.items():
        shown[finding.severity, finding.clause] += 1
        if shown[finding.severity, finding.clause] <= 3:
            yield finding if count == 1 else finding.at(item=f"{count} readings")


def _reading_findings(
    points: Sequence[Point], peak: Point, environment: Environment, *, bridged: bool
) -> Iterator[Finding]:
    full = [point for point in points if point.role not in SEARCH_ROLES]
    if (shortest := min(point.duration_s for point in full)) < FINAL_READING_S:
        message = f"a reading that sets the level lasted {shortest:.6g} s, and needs at least 1 s."
        yield incomplete("5.4.2.2", message, "reading-too-short")
    too_far = [
        (point.d_meas_mm, point.d_sep_mm)
        for point in full
        if point.role == "final"  # An average's line or plane may leave the enclosure (annex B).
        and point.d_meas_mm is not None
        and point.d_sep_mm is not None
        and not counts_as_at_separation(point.d_meas_mm, point.d_sep_mm, point.tolerance_mm)
    ]
    if too_far and not bridged:
        message = (
            "it was measured at {:.4g} mm, which does not show compliance at {:.4g} mm without a "
            "fit."
        )
        remedy = "Set extrapolate = true, or use a smaller probe."
        yield incomplete("5.3.1", message.format(*max(too_far)), "not-at-separation", remedy)
    elif not bridged:
        yield from _only_within_tolerance(peak, environment)


def _highest(points: Sequence[Point], references: Sequence[Point], peak: Point) -> Point:
    """Of all readings that were no nearer than the scan, whatever their role."""
    nearest_mm = min((point.d_meas_mm or 0.0) - 2 * point.tolerance_mm for point in points)
    searched = (point for point in points if point.role in SEARCH_ROLES)
    checks = (p for p in references if p.valid and (p.d_meas_mm or 0.0) >= nearest_mm)
    return max([peak, *searched, *checks], key=lambda point: point.value)


def _is_notably_above(highest: Point, peak: Point) -> bool:
    """Under the sensitivity level, the highest of many readings may be noise."""
    return highest.value > max(peak.value * (1 + NOTABLE_SHARE), SENSITIVITY)


def _under_the_highest(
    peak: Point, highest: Point, environment: Environment, fit: FittedLevel | None
) -> Iterator[Finding]:
    unit = UNITS[peak.field]
    seen_by = "a reference reading" if highest.role == "reference" else "the search"
    message = (
        f"{seen_by} saw {highest.value:.5g} {unit}, but the final reading only "
        f"{peak.value:.5g} {unit}."
    )
    is_weak = is_far_under(max(highest.value, fit.value if fit else 0.0), peak.field)
    max_drop = _MAX_NOISY_DROP if is_weak else MAX_DROP
    dropped = highest.value > max(peak.value * max_drop, SENSITIVITY)
    if dropped or highest.ratio(environment) > 1 >= peak.ratio(environment):
        remedy = "Check that the EUT held its power, and scan again."
        item = reading_item(highest.number)
        yield incomplete("5.4.1", message, "final-below-survey", remedy, item=item)
    elif _is_notably_above(highest, peak):
        yield warning("5.4.1", f"{message} The higher one counts.", "final-below-survey")


def _only_within_tolerance(peak: Point, environment: Environment) -> Iterator[Finding]:
    """A hand must aim well beyond `1.7·D_p`, and the field can fall with the cube of that."""
    d_meas_mm, d_sep_mm = peak.d_meas_mm, peak.d_sep_mm
    if peak.role != "final" or d_meas_mm is None or d_sep_mm is None:
        return
    if not is_truly_at_separation(d_meas_mm, d_sep_mm, peak.tolerance_mm):
        message = (
            f"it was measured at {d_meas_mm:.4g} mm, which counts as {d_sep_mm:g} mm only by "
            "the positioning's wide tolerance."
        )
        remedy = "Set extrapolate = true, or position it more finely."
        could_exceed = peak.ratio(environment) * d_meas_mm**3 > d_sep_mm**3
        yield (incomplete if could_exceed else warning)("5.3.1", message, "wide-tolerance", remedy)
