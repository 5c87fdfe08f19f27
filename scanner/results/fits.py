"""The fit of a task, what it needs of the job, and what would narrow it."""

import hashlib
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from plans.model.task_info import ScanTaskInfo
from plans.routing.workcell import WorkcellCache
from probes.findings import Finding, distinct, incomplete
from probes.spec import ProbeSpec
from scanner.config.job import JobFile
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.fit import FieldFit, fit_field
from scanner.exposure.extrapolation.pattern_fit import LAYER, FitSetting
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.extrapolation.samples import in_order
from scanner.exposure.worst_case import FittedLevel

_WIDE_TOLERANCE_MM = 0.5
_REMEMBERED = 200
_estimates: dict[Hashable, tuple[Estimate, ...]] = {}
"""Those of the latest fits. A scan has made each task's last fit before the results need it."""


def fit_of(
    task: ScanTaskInfo, points: Sequence[Point], workcells: WorkcellCache
) -> FieldFit | None:
    """The fit of a task's readings, or None if none of them is valid."""
    valid, setting = _inputs(task, points, workcells)
    if not valid:
        return None
    fit = fit_field(valid, setting)
    if len(_estimates) >= _REMEMBERED:
        _estimates.clear()
    _estimates[_key(valid, setting)] = fit.estimates
    return fit


def estimates_of(
    task: ScanTaskInfo, points: Sequence[Point], workcells: WorkcellCache
) -> tuple[Estimate, ...]:
    """The estimate of each of a task's sides."""
    if known := _estimates.get(_key(*_inputs(task, points, workcells))):
        return known
    fit = fit_of(task, points, workcells)
    return fit.estimates if fit else ()


def _inputs(
    task: ScanTaskInfo, points: Sequence[Point], workcells: WorkcellCache
) -> tuple[list[Point], FitSetting]:
    configuration = task.setup.configuration
    setting = FitSetting(
        workcells.scene(task.setup.placement, configuration).enclosure,
        workcells.eut.keys_in(configuration).antennas,
        workcells.eut.covered_antennas(configuration),
        task.d_sep_mm or 0.0,
        workcells.eut.position_tolerance_mm,
        task.d_p_mm,
    )
    return [point for point in points if point.valid and point.role != "reference"], setting


def _key(points: Sequence[Point], setting: FitSetting) -> Hashable:
    """A digest of all that a fit depends on."""
    shape, frame = setting.enclosure.shape, setting.enclosure.frame
    plain = vars(setting) | {"enclosure": None}
    digest = hashlib.sha256(repr([in_order(points), plain]).encode())
    for array in (shape.vertices_mm, shape.faces, frame.to_parent(np.eye(4, 3))):
        digest.update(array.tobytes())
    return digest.digest()


def close_pass_findings(
    task: ScanTaskInfo, points: Sequence[Point], workcells: WorkcellCache, job: JobFile
) -> Iterator[Finding]:
    """What forbids a pass that rests on a close pass (5.3.6.1)."""
    close = [point for point in points if point.role == "close"]
    yield from distinct(one for point in close for one in point.findings if one.forbids_pass)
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
    ways = ways_to_narrow(
        probe,
        tolerance_mm,
        undeclared=LAYER in estimate.model and estimate.field == "H",
        close_pass=bool(estimate.close_readings),
    )
    remedy = f"To narrow it: {ways}."
    ends = estimate.value, estimate.estimate, estimate.lower
    return FittedLevel(*ends, estimate.position_mm, estimate.basis == "bound", remedy)


def ways_to_narrow(
    probe: ProbeSpec, tolerance_mm: float, *, undeclared: bool, close_pass: bool
) -> str:
    """What would narrow a fit's interval and is not yet done, the easiest first."""
    ways = {
        "declare each coil where it is": undeclared,
        "locate the EUT (nsscan rig locate)": tolerance_mm > _WIDE_TOLERANCE_MM,
        "give the probe's element_axes": not probe.has_known_axes and probe.axes == 3,
        "set close_pass = true": not close_pass,
        "use a smaller probe": True,
    }
    return f"{', '.join(way for way, helps in ways.items() if helps)}, or claim a waiver that holds"
