"""The fit of a task, what it needs of the job, and what would narrow it."""

from collections.abc import Iterator, Sequence

from plans.model.task_info import ScanTaskInfo
from plans.routing.workcell import WorkcellCache
from probes.findings import Finding, incomplete
from probes.spec import ProbeSpec
from scanner.config.job import JobFile
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.fit import fit_field
from scanner.exposure.extrapolation.pattern_fit import LAYER, FitSetting
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.worst_case import FittedLevel

_WIDE_TOLERANCE_MM = 0.5


def estimates_of(
    task: ScanTaskInfo, points: Sequence[Point], workcells: WorkcellCache
) -> tuple[Estimate, ...]:
    """The estimate of each of its sides, from those of its readings that are valid."""
    configuration = task.setup.configuration
    setting = FitSetting(
        workcells.scene(task.setup.placement, configuration).enclosure,
        workcells.eut.keys_in(configuration).antennas,
        configuration.additions,
        task.d_sep_mm or 0.0,
        workcells.eut.position_tolerance_mm,
        task.d_p_mm,
    )
    valid = [point for point in points if point.valid]
    return fit_field(valid, setting) if valid else ()


def close_pass_findings(
    task: ScanTaskInfo, points: Sequence[Point], workcells: WorkcellCache, job: JobFile
) -> Iterator[Finding]:
    """What forbids a pass that rests on a close pass (5.3.6.1)."""
    close = [point for point in points if point.role == "close"]
    yield from {one: None for point in close for one in point.findings if one.forbids_pass}
    (keys,) = (one for one in job.assessments if one.name == task.assessment)
    if not close or task.waiver or keys.inquiry.strip():
        return
    further = [point for point in points if point.role != "close"]
    ratios = {
        point.side: point.ratio(job.environment) / point.value for point in further if point.value
    }
    # Where ratios add, any narrower interval may be what decides.
    adds = job.elsewhere or task.setup.configuration.transmitter
    without = () if adds else estimates_of(task, further, workcells)
    if adds or any(fit.value * ratios.get(fit.side, 0.0) > 1 for fit in without):
        message = "a pass would rest on the close pass, whose readings lie within 1.7·D_p."
        remedy = "Send an inquiry to ISED, and give its reference as inquiry."
        yield incomplete("5.3.6.1", message, "close-pass-needs-inquiry", remedy)


def fitted_level(estimate: Estimate, probe: ProbeSpec, tolerance_mm: float) -> FittedLevel:
    """An estimate as a side's level, with the ways to narrow it."""
    ways = []
    if LAYER in estimate.model and estimate.field == "H":
        ways.append("declare each coil where it is")
    if tolerance_mm > _WIDE_TOLERANCE_MM:
        ways.append("locate the EUT (nsscan rig locate)")
    if not probe.has_known_axes and probe.axes == 3:
        ways.append("give the probe's element_axes")
    if not estimate.close_readings:
        ways.append("set close_pass = true")
    remedy = (
        f"To narrow it: {', '.join([*ways, 'use a smaller probe'])}, or claim a waiver that holds."
    )
    ends = estimate.value, estimate.estimate, estimate.lower
    return FittedLevel(*ends, estimate.position_mm, estimate.basis == "bound", remedy)
