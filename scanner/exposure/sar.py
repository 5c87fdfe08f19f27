"""The SAR-based exposure ratio. It is reported apart, and never enters the NS verdict (5.5)."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from probes.findings import Finding, Location, warning
from probes.readings import same_frequency
from probes.standard.limits import SENSITIVITY, Environment, sar_reference_level, sar_sensitivity
from scanner.exposure.cloud import Point
from scanner.exposure.results import SarResult, shown_ratio
from scanner.exposure.worst_case import FittedLevel

Terms = list[tuple[float, float]]
"""Each component's frequency, and the square of its share of the reference level."""


def sar_results(
    points: Sequence[Point],
    environment: Environment,
    fits: Mapping[Location, Mapping[str, FittedLevel]],
) -> tuple[list[SarResult], list[Finding]]:
    """The worst of each side. The readings of a fitted side grow as its fit does.

    E and H are each taken at their own worst point, without relaxation or averaging.
    """
    worst: dict[tuple[Location, str], tuple[Point, Terms]] = {}
    growth: dict[Location, float] = {}
    for location, by_probe in fits.items():
        for probe, fit in by_probe.items():
            values = (p.value for p in points if p.probe == probe and p.location == location)
            if read := max(values, default=0.0):
                growth[location] = max(growth.get(location, 1.0), fit.value / read)
    findings = []
    for point in points:
        if point.value > 0 and not point.components:
            findings.append(_NO_SPECTRUM)
            continue
        terms = _terms(point, environment, growth.get(point.location, 1.0))
        key = point.location, point.probe
        if key not in worst or _total(terms) > _total(worst[key][1]):
            worst[key] = point, terms
    sides: dict[Location, list[tuple[Point, Terms]]] = defaultdict(list)
    for (location, _), found in worst.items():
        sides[replace(location, field="")].append(found)
    results = []
    for side in sides.values():
        e, h = ([t for point, terms in side if point.field == f for t in terms] for f in "EH")
        point = max(side, key=lambda pair: _total(pair[1]))[0]
        results.append(
            SarResult(
                assessment=point.assessment,
                part=point.part,
                configuration=point.configuration,
                side=point.side,
                ratio=sar_ratio(e, h),
                position_mm=point.position_mm,
            )
        )
    if (highest := max((result.ratio for result in results), default=0.0)) > 1:
        message = (
            f"The SAR-based ratio is {shown_ratio(highest)}, above 1. It does not enter this "
            "verdict, but calls for an assessment of SAR."
        )
        findings.append(warning("5.5", message, "sar-exceeded"))
    return results, findings


def sar_ratio(e: Terms, h: Terms) -> float:
    """The sum over components of the larger of the E and the H term."""
    rest, total = list(e), 0.0
    for frequency_hz, term in h:
        same = [e_term for e_term in rest if same_frequency(e_term[0], frequency_hz)]
        rest = [e_term for e_term in rest if e_term not in same]
        total += max(term, _total(same))
    return total + _total(rest)


def _terms(point: Point, environment: Environment, growth: float) -> Terms:
    strongest = max(point.components, key=lambda component: component.magnitude, default=None)
    terms = []
    for component in point.components:
        level = sar_reference_level(point.field, environment, component.frequency_hz)
        least = sar_sensitivity(component.frequency_hz) if point.field == "H" else SENSITIVITY
        if level and (component is strongest or growth * component.magnitude > least):
            terms.append((component.frequency_hz, (growth * component.magnitude / level) ** 2))
    return terms


def _total(terms: Sequence[tuple[float, float]]) -> float:
    return math.fsum(term for _, term in terms)


_NO_SPECTRUM = warning(
    "5.5",
    ("The SAR-based ratio needs each component's frequency, and time-domain readings have none."),
    "sar-needs-spectrum",
    "Assess it apart, by RSS-102.SAR.MEAS.",
)
