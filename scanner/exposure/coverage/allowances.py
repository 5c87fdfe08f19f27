"""The proofs that averaging (4.4.3) and relaxation (4.4.4) are used only where they may be."""

from dataclasses import replace

import numpy as np

from plans.obligations.model import Average, HeadAndTorso, Proof
from plans.rules.limb_zones import LEG_MM
from probes.findings import incomplete, warning
from probes.standard.limits import UNITS
from scanner.exposure.cloud_checks import relaxation_findings
from scanner.exposure.coverage.evidence import EvidenceSet
from scanner.exposure.results import Result, Worst

_WHOLE_BODY_MM = 150.0
"""A grid's size and its distance add to at least this, or the exposure is local."""


def prove_average(owed: Average, evidence: EvidenceSet) -> Proof | None:
    """None if no result is an average. One whose maximum is within the limit needs nothing."""
    averaged = [
        result
        for result in evidence.results
        if result.assessment == owed.where.assessment and result.method == "averaged"
    ]
    if not averaged:
        return None
    over = [result for result in averaged if _unaveraged(result) > 1 - evidence.elsewhere]
    for result in over:
        if result.field == "H" and (reason := _why_not_whole_body(owed, result, evidence)):
            message = (
                f"on the {result.side}, H is within the limit only as an average, but {reason}."
            )
            return Proof.open(
                incomplete("4.4.3", message, "average-not-allowed", "Remove average = true.")
            )
    worst = max(averaged, key=_unaveraged)
    message = (
        f"the result is a spatial average, which holds only where the whole body is exposed. The "
        f"highest reading is {worst.maximum:.4g} {UNITS[worst.field]}, on the {worst.side}."
    )
    condition = warning("4.4.3", message, "average-used")
    return Proof("measured", "The grid or line spans a body.", conditions=(condition,))


def prove_head_and_torso(owed: HeadAndTorso, evidence: EvidenceSet) -> Proof:
    """Listed points search nothing, so they cannot stand for the head and torso."""
    scans = [scan for scans in evidence.scans_by_range(owed) for scan in scans]
    points = [point for scan in scans if scan.task.procedure != "points" for point in scan.points]
    if finding := next(relaxation_findings(points), None):
        return Proof.open(finding)
    return Proof("measured", "They have an unrelaxed result.")


def _unaveraged(result: Result) -> float:
    return result.ratio * (result.maximum or result.value) / result.value


def _why_not_whole_body(owed: Average, result: Worst, evidence: EvidenceSet) -> str | None:
    location = result.location(result.assessment)
    grid_mm = np.array(
        [
            point.position_mm
            for scan in evidence.scans
            if replace(scan.task.location, side=result.side) == location
            for point in scan.points
            if point.role == "average"
        ]
    )
    if owed.on_floor and grid_mm[:, 2].min() < LEG_MM - 10:
        return "its grid reaches lower than 85 cm above the floor, where no torso is (D.1.1)"
    if (size_mm := np.ptp(grid_mm, axis=0).max()) + (result.d_meas_mm or 0.0) < _WHOLE_BODY_MM:
        return f"a field that is {size_mm:.0f} mm wide does not expose a whole body"
    return None
