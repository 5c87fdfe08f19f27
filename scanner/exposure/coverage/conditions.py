"""The conditions of a verdict that follow from how it was measured."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from probes.findings import Finding, Location, warning
from probes.standard.limits import RELAXATION, UNITS, BodyPart
from scanner.exposure.coverage.evidence import EvidenceSet, ScanEvidence
from scanner.exposure.extrapolation.bound import between_readings
from scanner.exposure.extrapolation.sources import SHALLOWEST_MM, SMALLEST_MM
from scanner.exposure.results import Worst, shown_level

ASSUMPTIONS = frozenset(
    {
        *("waiver-small-antenna", "only-aligned", "vehicle-layout-assumed", "ground-coil-missing"),
        *("shutdown-record-short", "grid-overhangs", "emission-pulsed", "no-field", "euts-differ"),
        *("fit-in-recess", "sar-exceeded", "sar-needs-spectrum"),
        *("reading-broadband", "overload-unreported", "ac-coupled"),
        *("corrections-unchecked", "impedance-unstated"),
        *("flat-tops", "wide-peak", "component-list"),
        *("component-out-of-scope", "settings-unstated", "axes-identical", "factor-unit-assumed"),
        *("axes-in-separate-files", "cloud-averaged", "maximum-not-searched", "range-reduced"),
        *("position-unchecked", "steps-lost", "eut-not-followed", "eut-unsteady"),
        *("client-holds-antenna", "client-off-the-skin"),
        *("eut-at-full-power", "mesh-read-in-part", "solid-open"),
        *("reading-rejected", "unit-assumed"),
    }
)
"""The codes of the warnings that could hide an excess. Each is a condition as well."""

_BY_HAND = warning(
    "5.4.1",
    "The probe was held by hand, in a coarser search that misses a narrow peak more easily.",
    "searched-by-hand",
)
_TYPED = warning(
    "5.4.1",
    "The readings were typed, in a coarser search that misses a narrow peak more easily.",
    "searched-by-hand",
)
_LIMBS: dict[BodyPart, str] = {"leg": "a leg", "arm": "an arm", "hand-foot": "a hand or a foot"}


def assumptions(findings: Iterable[Finding], results: Sequence[Worst]) -> Iterator[Finding]:
    """Of each warning that could hide an excess, the one at the highest result.

    One that concerns a probe as such is kept for each probe, and each rejection is kept.
    """
    ratios: dict[Location, float] = defaultdict(float)
    for result in results:
        location = result.location(result.assessment)
        ratios[location] = max(ratios[location], result.ratio)
    alike = defaultdict(list)
    for finding in findings:
        if finding.severity == "warning" and finding.code in ASSUMPTIONS:
            of_rig = "" if finding.where.assessment else finding.where.probe
            reading = finding.where.item if finding.code == "reading-rejected" else ""
            alike[finding.code, of_rig, reading].append(finding)
    for same in alike.values():
        yield max(same, key=lambda finding: ratios[finding.where])


def method_conditions(evidence: EvidenceSet) -> Iterator[Finding]:
    """Yields what fits, relaxation and a hand-held probe take on trust."""
    for name, inquiry in evidence.inquiries.items():
        scans = [scan for scan in evidence.scans if scan.task.assessment == name]
        for condition in (*_fits(scans, inquiry, evidence.planned), *_relaxation(scans)):
            yield condition.at(assessment=name)
    if any(scan.task.setup.by_hand and scan.task.procedure != "points" for scan in evidence.scans):
        yield _BY_HAND
    elif any(scan.typed and scan.domain for scan in evidence.scans):
        yield _TYPED


def _fits(scans: Sequence[ScanEvidence], inquiry: str, planned: bool) -> Iterator[Finding]:
    fitted = [scan for scan in scans if scan.task.fitted]
    estimates = [estimate for scan in fitted for estimate in scan.estimates.values()]
    if not (estimates or (planned and fitted)):
        return
    message = (
        f"the field at {min(scan.task.d_sep_mm or 0.0 for scan in fitted):g} mm is fitted from "
        f"readings {min(scan.d_meas_mm for scan in fitted):.3g} mm away. Each source must be at "
        f"least {SMALLEST_MM:g} mm across and {SHALLOWEST_MM:g} mm deep, and each declared "
        "coil within about 1 mm of its drawing."
    )
    if gap_mm := max(scan.sparse_gap_mm for scan in fitted):
        message += f" The EUT is large, so a place can be {gap_mm:.0f} mm from the nearest reading."
    for field, unit in UNITS.items():
        levels = [level for scan in fitted if scan.task.field == field for level in _hidden(scan)]
        if hidden := max(levels, default=0.0):
            level = f"{shown_level(hidden)} {unit}"
            message += f" A small undeclared source of under {level} might not show."
    if any(_may_miss_a_strong_source(scan) for scan in fitted):
        message += (
            " Without the probe's element_axes, even an undeclared coil over the limit can go "
            "unseen, so every coil must be declared."
        )
    if inquiry and any(estimate.close_readings for estimate in estimates):
        close = (
            f"the fit uses readings within 1.7·D_p. That rests on the inquiry to ISED: {inquiry}"
        )
        yield warning("5.3.6.1", close, "close-pass")
    if not planned and all(estimate.basis != "source" for estimate in estimates):
        yield warning("5.3.1", message, "result-fitted")
        return
    message += " The fit uses a source model. ISED's notices cover only regressions, so it "
    message += (
        f"rests on the inquiry to ISED: {inquiry}" if inquiry else "needs an inquiry to ISED."
    )
    yield warning("5.3.1", message, "fit-by-source-model")


def _may_miss_a_strong_source(scan: ScanEvidence) -> bool:
    """A coil in quadrature with the declared ones hardly changes the total of the three axes."""
    is_named = any(one.source and one.source.excluded for one in scan.estimates.values())
    return is_named and scan.task.field == "H" and not scan.probe.has_known_axes


def _hidden(scan: ScanEvidence) -> Iterator[float]:
    """For each side: the field at the separation from which an undeclared source would show."""
    for side, estimate in scan.estimates.items():
        if estimate.source and estimate.source.excluded:
            yield estimate.source.excluded
        elif scan.sparse_gap_mm:
            # With no model of the rest, a source shows only by giving the side's highest reading.
            read = max(value for (name, _), value in scan.highest.items() if name == side)
            distances = estimate.separation_mm, scan.d_meas_mm, scan.sparse_gap_mm
            yield between_readings(scan.task.field, max(read, scan.noise), *distances)


def _relaxation(scans: Sequence[ScanEvidence]) -> Iterator[Finding]:
    places: dict[float, dict[str, None]] = defaultdict(dict)
    for scan in scans:
        for point in scan.finals:
            places[point.relaxation][point.side if scan.is_surface else point.part or "radials"] = (
                None
            )
    uses = [
        f"{name} ({', '.join(places[RELAXATION[limb]])})"
        for limb, name in _LIMBS.items()
        if RELAXATION[limb] in places
    ]
    if uses:
        message = f"H has a relaxed level where no more than a limb may come: {'; '.join(uses)}."
        yield warning("4.4.4", message, "limb-only")
