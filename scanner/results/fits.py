"""The fit of a task, what it needs of the job, and what would narrow it."""

import hashlib
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from plans.model.task_info import ScanTaskInfo
from plans.routing.workcell import WorkcellCache
from probes.findings import Finding, distinct, incomplete
from probes.spec import Emission, ProbeSpec
from scanner.config.job import JobFile
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.fit import FieldFit, fit_field
from scanner.exposure.extrapolation.pattern_fit import LAYER, FitSetting
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.extrapolation.samples import in_order
from scanner.exposure.final_fit import final_estimates
from scanner.exposure.worst_case import FittedLevel

_WIDE_TOLERANCE_MM = 0.5
_REMEMBERED, _KEPT_WHOLE = 200, 6
_estimates: dict[Hashable, tuple[Estimate, ...]] = {}
"""The final estimates of the latest fits, by the digest of their inputs."""
_latest: dict[Hashable, tuple[Hashable, FieldFit]] = {}
"""The last fit of the latest tasks, with that digest. A scan has made it before the results do."""


def fit_of(
    task: ScanTaskInfo, points: Sequence[Point], workcells: WorkcellCache, job: JobFile
) -> FieldFit | None:
    """The fit of a task's readings, or None if none of them is valid."""
    valid, setting = _inputs(task, points, workcells, job)
    if not valid:
        return None
    fit = fit_field(valid, setting)
    _latest.pop(task.identity, None)
    _latest[task.identity] = _key(valid, setting), fit
    if len(_latest) > _KEPT_WHOLE:
        _finish(next(iter(_latest)))  # A whole fit is large, and the scan has left that task.
    return fit


def estimates_of(
    task: ScanTaskInfo, points: Sequence[Point], workcells: WorkcellCache, job: JobFile
) -> tuple[Estimate, ...]:
    """The final estimate of each of a task's sides."""
    key = _key(*_inputs(task, points, workcells, job))
    if key not in _estimates:
        is_made = task.identity in _latest and _latest[task.identity][0] == key
        if not is_made and fit_of(task, points, workcells, job) is None:
            return ()
        _finish(task.identity)
    return _estimates[key]


def _finish(identity: Hashable) -> None:
    key, fit = _latest.pop(identity)
    if len(_estimates) >= _REMEMBERED:
        _estimates.clear()
    _estimates[key] = final_estimates(fit)


def _inputs(
    task: ScanTaskInfo, points: Sequence[Point], workcells: WorkcellCache, job: JobFile
) -> tuple[list[Point], FitSetting]:
    configuration = task.setup.configuration
    setting = FitSetting(
        workcells.scene(task.setup.placement, configuration).enclosure,
        workcells.eut.keys_in(configuration).antennas,
        workcells.eut.covered_antennas(configuration),
        task.d_sep_mm or 0.0,
        workcells.eut.position_tolerance_mm,
        task.d_p_mm,
        _carrier_hz(job.eut.emissions),
    )
    return [point for point in points if point.valid and point.role != "reference"], setting


def _carrier_hz(emissions: Sequence[Emission]) -> float:
    if not all(one.is_sinusoidal for one in emissions):
        return 0.0
    return max((one.span_hz[1] for one in emissions), default=0.0)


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
    valid, setting = _inputs(task, further, workcells, job)
    without = fit_field(valid, setting) if valid and not adds else None
    if not without or any(one.value * ratios.get(one.side, 0.0) > 1 for one in without.estimates):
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
    beyond = estimate.falloff, estimate.induced
    return FittedLevel(*ends, estimate.position_mm, estimate.basis == "bound", remedy, *beyond)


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
