"""From a point cloud to a verdict. It does not know how the points were taken."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from probes.findings import Finding, distinct, incomplete, warning
from probes.standard.limits import Environment
from scanner.exposure.cloud import Location, Point
from scanner.exposure.coverage import coverage_findings
from scanner.exposure.results import AssessmentResult, Exposure, Result, Worst, verdict_of
from scanner.exposure.total import ExternalContribution, total_exposure
from scanner.exposure.worst_case import FittedLevel, worst_case

SIMULATED = warning(
    "", "SIMULATED: the stage or the probes were simulated. This is no evidence of compliance."
)


@dataclass(frozen=True)
class EvaluationContext:
    """What is known besides the points. A cloud from elsewhere has none of it."""

    expected: Sequence[tuple[Location, str]] = ()
    """Each place that needs a final reading, with the probe that must take it."""
    findings: Mapping[str, Sequence[Finding]] = field(default_factory=dict)
    """By assessment; under "", those that concern them all."""
    fits: Mapping[Location, Mapping[str, FittedLevel]] = field(default_factory=dict)
    """By place, and then by probe."""
    elsewhere: Sequence[ExternalContribution] = ()
    simulated: bool = False


def evaluate(
    points: Sequence[Point], environment: Environment, context: EvaluationContext | None = None
) -> Exposure:
    context = context or EvaluationContext()
    points = [point for point in points if point.role != "reference"]
    zones: dict[tuple[Location, float], list[Point]] = defaultdict(list)
    for point in points:
        zones[point.location, point.relaxation].append(point)
    locations = [location for location, _ in context.expected] + [location for location, _ in zones]
    rank = {location: number for number, location in enumerate(dict.fromkeys(locations))}
    results: dict[str, list[Result]] = {location.assessment: [] for location in rank}
    doubts = {name: list(context.findings.get(name, ())) for name in results}

    for location, relaxation in sorted(zones, key=lambda zone: (rank[zone[0]], zone[1])):
        fits = context.fits.get(location, {})
        result, findings = worst_case(zones[location, relaxation], environment, fits)
        results[location.assessment] += [result] if result else []
        doubts[location.assessment] += [finding.about(str(location)) for finding in findings]
    measured = {(point.location, point.probe) for point in points}
    for location, probe in context.expected:
        if (location, probe) not in measured:
            doubts[location.assessment].append(
                incomplete("5.4.1", f"{location}: it has no reading.")
            )

    general = [
        finding
        for name, each in context.findings.items()
        if name not in doubts or not name
        for finding in each
    ]
    general += coverage_findings(points)
    simulated = context.simulated or any(point.simulated for point in points)
    general += [SIMULATED] if simulated else []
    everything = [
        Worst(assessment=name, **dict(result)) for name, own in results.items() for result in own
    ]
    total = total_exposure(everything, context.elsewhere)
    if total.ter > 1:
        general.append(_EXCEEDED)
    named = [each.about(name) if name else each for name, own in doubts.items() for each in own]
    findings_in_all = distinct(general + named)
    return Exposure(
        verdict=verdict_of(total.ter, findings_in_all),
        simulated=simulated,
        environment=environment,
        ter=total.ter,
        total=total,
        worst=max(everything, key=lambda result: result.ratio, default=None),
        findings=findings_in_all,
        assessments=tuple(
            AssessmentResult(
                name=name,
                verdict=verdict_of(
                    max([0.0, *(each.ratio for each in own)]), general + doubts[name]
                ),
                results=tuple(own),
            )
            for name, own in results.items()
        ),
    )


_EXCEEDED = warning(
    "4.4.2",
    "A reference level is exceeded. That is no proof of non-compliance: it calls for an "
    "assessment against the basic restrictions.",
)
