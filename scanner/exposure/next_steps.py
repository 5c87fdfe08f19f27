"""The figures that say what to do after a verdict. None of them changes it."""

from collections.abc import Mapping, Sequence

from probes.findings import Finding, Location, info
from probes.readings import is_overload
from scanner.exposure.distance import (
    compliance_distance_mm,
    drive_factor,
    separation_for_anyone_mm,
)
from scanner.exposure.induced.results import ESTIMATE_ONLY, internal_e
from scanner.exposure.results import Exposure, InternalE, Worst
from scanner.exposure.total import sum_over_transmitters
from scanner.exposure.worst_case import FittedLevel

_GAPS = info(
    "4.2",
    "These figures cover only what was scanned, and the findings that forbid a pass apply to them.",
    "figures-have-gaps",
)
_OVERLOADED = info(
    "5.3.5.3",
    "No internal E-field, compliance distance or drive factor is given: a probe was overloaded, "
    "so the field is stronger than it read.",
    "no-figures-in-overload",
)


def with_next_steps(
    exposure: Exposure,
    results: Sequence[Worst],
    fits: Mapping[Location, Mapping[str, FittedLevel]],
) -> Exposure:
    """The exposure with its internal E-field, compliance distance and drive factor."""
    if any(is_overload(finding) for finding in exposure.findings):
        return exposure.model_copy(update={"estimate_notes": (_OVERLOADED,)})
    figures, reasons = internal_e(results, fits, exposure.environment)
    distance_mm, why_not = _distance(exposure, results, fits)
    notes = [ESTIMATE_ONLY] if figures else []
    has_gaps = any(one.forbids_pass and one.code != "fit-undecided" for one in exposure.findings)
    notes += [_GAPS] if has_gaps and (figures or exposure.ter > 1) else []
    update = {
        "internal_e": tuple(figures),
        "internal_e_ratio": _total_ratio(figures, results, exposure.total.elsewhere),
        "compliance_distance_mm": distance_mm,
        "drive_factor": drive_factor(exposure.total),
        "estimate_notes": (*notes, *why_not, *reasons),
    }
    return exposure.model_copy(update=update)


def _total_ratio(
    figures: Sequence[InternalE], results: Sequence[Worst], elsewhere: float
) -> float | None:
    """5.5. It would mislead without a figure for the highest H of each transmitter."""
    highest = {
        one.transmitter: one.location(one.assessment)
        for one in sorted(results, key=lambda result: result.value)
        if one.field == "H"
    }
    if not figures or not {*highest.values()} <= {figure.location for figure in figures}:
        return None
    return elsewhere + sum_over_transmitters((one.transmitter, one.ratio) for one in figures)


def _distance(
    exposure: Exposure,
    results: Sequence[Worst],
    fits: Mapping[Location, Mapping[str, FittedLevel]],
) -> tuple[float | None, list[Finding]]:
    if not exposure.coverage or not results:
        return None, []
    nearest_mm = separation_for_anyone_mm(exposure.coverage)
    if exposure.verdict == "pass":
        return nearest_mm, []
    remedy = ""
    if not exposure.ter > 1:
        why = "the readings do not show that every reference level is met"
    elif exposure.total.elsewhere >= 1:
        why = "the ratios from elsewhere reach the limit by themselves"
    elif (
        mm := compliance_distance_mm(results, fits, exposure.total.elsewhere, nearest_mm)
    ) is None:
        why = "no fit shows where the field falls to the limit"
        remedy = "Scan at a larger separation, or set extrapolate = true."
    else:
        return mm, []
    message = f"No compliance distance is given: {why}."
    return None, [info("4.2", message, "no-compliance-distance", remedy)]
