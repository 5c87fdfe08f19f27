"""From a point cloud to a verdict. It does not know how the points were taken."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

from probes.findings import Finding, Location, distinct, incomplete, warning
from probes.standard.limits import Environment
from scanner.exposure.cloud import Point
from scanner.exposure.coverage import coverage_findings
from scanner.exposure.drift import drift_findings
from scanner.exposure.results import AssessmentResult, Drift, Exposure, Result, Worst, verdict_of
from scanner.exposure.total import total_exposure
from scanner.exposure.worst_case import FittedLevel, worst_case

SIMULATED = warning(
    "",
    "SIMULATED: the stage or the probes were simulated. This is no evidence of compliance.",
    "simulated",
)


@dataclass(frozen=True)
class EvaluationContext:
    """What is known besides the points. A cloud from elsewhere has only findings."""

    findings: Sequence[Finding] = ()
    """One whose location names no assessment concerns them all."""
    expected: Sequence[tuple[Location, str]] = ()
    """Each location that needs a final reading, with the probe that must take it."""
    fits: Mapping[Location, Mapping[str, FittedLevel]] = field(default_factory=dict)
    """By location, and then by probe."""
    drifts: Sequence[Drift] = ()
    elsewhere: float = 0.0
    """The sum of the ratios of transmitters that were assessed elsewhere."""
    simulated: bool = False


def evaluate(
    points: Sequence[Point], environment: Environment, context: EvaluationContext | None = None
) -> Exposure:
    """Each location's worst case, the total exposure ratio and the verdict."""
    context = context or EvaluationContext()
    points = [point for point in points if point.role != "reference"]
    zones: dict[tuple[Location, float], list[Point]] = defaultdict(list)
    for point in points:
        zones[point.location, point.relaxation].append(point)
    locations = [location for location, _ in (*context.expected, *zones)]
    rank = {location: number for number, location in enumerate(dict.fromkeys(locations))}

    results: dict[str, list[Result]] = {location.assessment: [] for location in rank}
    by_assessment: dict[str, list[Finding]] = {name: [] for name in results}
    general: list[Finding] = []
    for finding in context.findings:
        name = finding.where.assessment
        (by_assessment.get(name, general) if name else general).append(finding)
    for location, relaxation in sorted(zones, key=lambda zone: (rank[zone[0]], zone[1])):
        fits = context.fits.get(location, {})
        result, findings = worst_case(zones[location, relaxation], environment, fits)
        results[location.assessment] += [result] if result else []
        by_assessment[location.assessment] += [finding.at(**vars(location)) for finding in findings]
    measured = {(point.location, point.probe) for point in points}
    for location, probe in context.expected:
        if (location, probe) not in measured:
            finding = incomplete(
                "5.4.1", "it has no reading.", "no-final-reading", **vars(location)
            )
            by_assessment[location.assessment].append(finding)

    everything = [
        Worst(assessment=name, **dict(result)) for name in results for result in results[name]
    ]
    total = total_exposure(everything, context.elsewhere)
    general += [*drift_findings(context.drifts, everything, total), *coverage_findings(points)]
    if simulated := context.simulated or any(point.simulated for point in points):
        general.append(SIMULATED)
    if total.ter > 1:
        general.append(_EXCEEDED)

    assessments = []
    for name, of_assessment in results.items():
        ratio = max((result.ratio for result in of_assessment), default=0.0)
        verdict = verdict_of(ratio, general + by_assessment[name])
        assessments.append(AssessmentResult(name=name, verdict=verdict, results=of_assessment))
    all_findings = distinct(chain(general, *by_assessment.values()))
    return Exposure(
        verdict=verdict_of(total.ter, all_findings),
        simulated=simulated,
        environment=environment,
        ter=total.ter,
        total=total,
        worst=max(everything, key=lambda result: result.ratio, default=None),
        findings=all_findings,
        assessments=assessments,
    )


_EXCEEDED = warning(
    "4.4.2",
    "A reference level is exceeded. That is no proof of non-compliance: it calls for an "
    "assessment against the basic restrictions.",
    "level-exceeded",
)
