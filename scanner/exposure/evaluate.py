"""From a point cloud to a verdict. It does not know how the points were taken."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from plans.model.target import ASIDE_ROLES
from probes.findings import Finding, Location, distinct, incomplete, warning
from probes.standard.limits import UNITS, Environment
from scanner.exposure.cloud import Point
from scanner.exposure.cloud_checks import cloud_findings, silence_findings
from scanner.exposure.coverage.conditions import assumptions
from scanner.exposure.coverage.evidence import EvidenceSet
from scanner.exposure.coverage.prove import Audit, audit
from scanner.exposure.drift import drift_findings
from scanner.exposure.next_steps import with_next_steps
from scanner.exposure.results import (
    AssessmentResult,
    Drift,
    Exposure,
    Result,
    Worst,
    shown_level,
    verdict_of,
)
from scanner.exposure.total import least_ter, total_exposure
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
    evidence: EvidenceSet | None = None
    """The job's obligations, and the scans that are to prove them."""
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
    references: dict[tuple[Location, float], list[Point]] = defaultdict(list)
    for point in points:
        if point.role == "reference" and point.check != "ambient":
            references[point.location, point.relaxation].append(point)
    points = [point for point in points if point.role not in ASIDE_ROLES]
    zones: dict[tuple[Location, float], list[Point]] = defaultdict(list)
    for point in points:
        zones[point.location, point.relaxation].append(point)
    scans = context.evidence.scans if context.evidence else ()
    planned = (replace(scan.task.location, side=side) for scan in scans for side in scan.task.sides)
    locations = [*planned, *(location for location, _ in zones)]
    rank = {location: number for number, location in enumerate(dict.fromkeys(locations))}

    names = [
        *(context.evidence.inquiries if context.evidence else ()),
        *(place.assessment for place in rank),
    ]
    results: dict[str, list[Result]] = {name: [] for name in names}
    findings = list(context.findings)
    for location, relaxation in sorted(zones, key=lambda zone: (rank[zone[0]], zone[1])):
        fits = context.fits.get(location, {})
        zone = location, relaxation
        result, of_zone = worst_case(zones[zone], environment, fits, references[zone])
        results[location.assessment] += [result] if result else []
        findings += [finding.at(**vars(location)) for finding in of_zone]

    everything = [
        Worst(assessment=name, **dict(result)) for name in results for result in results[name]
    ]
    total = total_exposure(everything, context.elsewhere)
    shown_ter = least_ter(everything, context.elsewhere)
    findings += _undecided(everything, context.fits, total.ter > 1 >= shown_ter)
    findings += [*drift_findings(context.drifts, everything, total), *silence_findings(points)]
    if context.evidence:
        evidence = replace(context.evidence, results=everything, elsewhere=context.elsewhere)
        proven = audit(evidence, findings)
    else:
        proven = Audit((), tuple(cloud_findings(points)), ())
    findings += proven.findings
    if simulated := context.simulated or any(point.simulated for point in points):
        findings.append(SIMULATED)
    if shown_ter > 1:
        findings.append(_EXCEEDED)
    assessments = []
    for name, of_assessment in results.items():
        ratio = max((result.least_ratio for result in of_assessment), default=0.0)
        others = results.keys() - {name}
        verdict = verdict_of(
            ratio, (one for one in findings if one.where.assessment not in others - {""})
        )
        assessments.append(AssessmentResult(name=name, verdict=verdict, results=of_assessment))
    all_findings = distinct(sorted(findings, key=lambda finding: bool(finding.where.assessment)))
    exposure = Exposure(
        verdict=verdict_of(shown_ter, all_findings),
        simulated=simulated,
        environment=environment,
        ter=total.ter,
        total=total,
        worst=max(everything, key=lambda result: result.ratio, default=None),
        findings=all_findings,
        assessments=assessments,
        coverage=proven.coverage,
        conditions=(*proven.conditions, *assumptions(all_findings, everything)),
    )
    return with_next_steps(exposure, everything, context.fits)


def _undecided(
    results: Sequence[Worst], fits: Mapping[Location, Mapping[str, FittedLevel]], in_total: bool
) -> Iterator[Finding]:
    """A finding for each interval that holds the limit or, if only the TER's does, the widest."""
    undecided = [result for result in results if result.ratio > 1 >= result.least_ratio]
    outcome = "which shows neither that it is within the limit nor that it is over"
    if in_total and not undecided:
        undecided = [max(results, key=lambda result: result.ratio - result.least_ratio)]
        outcome = "which shows neither that the TER is within 1 nor that it is over"
    for result in undecided:
        location = result.location(result.assessment)
        widest = max(fits[location].values(), key=lambda fit: fit.value - fit.lower)
        message = (
            f"{result.field} at {result.d_sep_mm or 0:g} mm lies between "
            f"{shown_level(result.least)} and {shown_level(result.value)} "
            f"{UNITS[result.field]}, {outcome}."
        )
        yield incomplete("5.3.1", message, "fit-undecided", widest.remedy, **vars(location))


_EXCEEDED = warning(
    "4.4.2",
    "A reference level is exceeded. That is no proof of non-compliance: it calls for an "
    "assessment against the basic restrictions.",
    "level-exceeded",
)
