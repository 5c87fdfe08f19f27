"""What a job's assessments, taken together, may not ask for or cannot reach."""

from collections.abc import Iterator, Sequence

import numpy as np

from plans.procedures.base import Assessment
from plans.procedures.lines import NEVER_AVERAGED
from plans.scan_task import ScanTask
from probes.findings import Finding, warning


def averaging_errors(assessments: Sequence[Assessment]) -> Iterator[Finding]:
    """D.2.2: yields an error for each average in a job of a floor-mounted device."""
    if any(assessment.procedure in ("floor-mounted", "ev") for assessment in assessments):
        yield from (NEVER_AVERAGED.at(assessment=keys.name) for keys in assessments if keys.average)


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
        message = f"In the lab frame, the stage covers {'; '.join(short)}."
        remedy = "Check origin_mm and travel_mm in the rig, and position_mm in the job."
        yield warning("5.3.6.3", message, "beyond-travel", remedy)
