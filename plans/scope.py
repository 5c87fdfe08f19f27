"""What a job's assessments, taken together, leave out or may not ask for."""

from collections.abc import Iterator, Sequence

import numpy as np

from geometry.enclosure import SIDES
from plans.model.eut import Eut
from plans.procedures.base import Assessment, Procedure
from plans.procedures.lines import NEVER_AVERAGED
from plans.rules.separation import separation_findings
from plans.scan_task import ScanTask
from probes.findings import Finding, warning


def scope_findings(assessments: Sequence[Assessment], eut: Eut) -> Iterator[Finding]:
    """Yields what the assessments, taken together, leave out or may not ask for."""
    kinds = {assessment.procedure for assessment in assessments}
    for assessment in assessments:
        if assessment.average and kinds & {"floor-mounted", "ev"}:
            yield NEVER_AVERAGED.at(assessment=assessment.name)
        if isinstance(assessment, Procedure):  # An EUT type knows whether it is touched.
            separation_mm = getattr(assessment, "separation_mm", 0.0)
            for finding in separation_findings(separation_mm, assessment.rationale, touched=None):
                yield finding.at(assessment=assessment.name)
    assessed = {side for assessment in assessments for side in dict(assessment).get("sides", ())}
    assessed |= {side for assessment in assessments if (side := dict(assessment).get("side"))}
    if assessed:
        on_a_wall = eut.keys.support == "wall" or "wall-mounted" in kinds
        hidden = "back" if on_a_wall else "" if eut.keys.support == "none" else "bottom"
        if missing := [side for side in SIDES if side not in assessed and side != hidden]:
            message = (
                f"No assessment takes in these sides: {', '.join(missing)}. Confirm that no person "
                "can get to them."
            )
            yield warning("5.4.1", message, "side-not-assessed")


def travel_findings(tasks: Sequence[ScanTask]) -> Iterator[Finding]:
    """Yields a warning if part of the scan lies beyond the stage's travel."""
    staged = [task for task in tasks if not task.context.by_hand]
    if not len(points := np.vstack([np.empty((0, 3)), *(task.missed_mm() for task in staged)])):
        return
    kinematics = staged[0].context.solver.clearance.kinematics
    covered = kinematics.travel[:, :3] + kinematics.spec.origin_mm
    needed = np.array([points.min(axis=0), points.max(axis=0)])
    short = [
        f"{name} from {has[0]:.0f} to {has[1]:.0f} mm where the places out of reach lie from "
        f"{needs[0]:.0f} to {needs[1]:.0f} mm"
        for name, has, needs in zip("xyz", covered.T, needed.T, strict=True)
        if (needs[0] < has[0] or needs[1] > has[1])
        and (name == "z" or not kinematics.has_turntable)
    ]
    if short:
        message = (
            f"In the lab frame, the stage covers {'; '.join(short)}. Check origin_mm and travel_mm "
            "in the rig, and position_mm in the job."
        )
        yield warning("5.3.6.3", message, "beyond-travel")
