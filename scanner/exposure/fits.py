"""5.3.1: fitting a task's readings to `d_sep`, and what each estimate is good for."""

from collections.abc import Sequence

import numpy as np

from geometry.antennas import Antenna
from geometry.enclosure import Enclosure
from probes.findings import Finding, incomplete
from probes.limits import UNITS, Environment
from scanner.exposure.cloud import Place, Point, exposure_ratio
from scanner.exposure.touch.fit import fit_field
from scanner.exposure.touch.records import Estimate, Samples
from scanner.exposure.worst_case import Fitted


def estimates_of(
    points: Sequence[Point], antennas: Sequence[Antenna], enclosure: Enclosure
) -> tuple[Estimate, ...]:
    """One for each side. `points` are those of one task."""
    if not (points := [point for point in points if point.valid]):
        return ()
    samples = Samples(
        np.array([point.position_mm for point in points]),
        np.array([point.d_meas_mm for point in points]),
        np.array([point.value for point in points]),
        np.array([point.side for point in points]),
        np.array([point.role for point in points]),
    )
    return fit_field(points[0].field, samples, antennas, enclosure, points[0].d_sep_mm or 0.0)


def as_result(
    estimate: Estimate, place: Place, environment: Environment
) -> tuple[Fitted | None, list[Finding]]:
    """A failed fit, or a mere bound above the limit, shows neither a pass nor an excess."""
    findings = [each.about(str(place)) for each in estimate.findings]
    if estimate.basis == "bound" and exposure_ratio(estimate.value, place.field, environment) > 1:
        message = (
            f"the cautious bound, {estimate.value:.3g} {UNITS[place.field]}, is above the "
            "reference level, and the field itself is too weak to fit. Measure closer with a "
            "smaller probe, or assess it by simulation (RSS-102.NS.SIM)."
        )
        findings.append(incomplete("5.3.1", f"{place}: {message}"))
    if any(finding.forbids_pass for finding in findings):
        return None, findings
    return Fitted(estimate.value, estimate.position_mm), findings
