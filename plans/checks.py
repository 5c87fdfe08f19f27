"""Readings that check a scan and set no level: drift, ambient signals and the range survey."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from geometry.records import Flag, Floats, Record, vector
from plans.model.batch import Check, MeasurementRequest
from plans.model.feedback import Feedback
from plans.model.target import SHORT_ROLES, Target
from plans.model.task_info import Conclusion
from plans.procedures.strategy import ScanStrategy, TaskGenerator
from plans.routing.context import Access, ScanContext
from plans.scan_task import ScanTask
from probes.findings import incomplete
from probes.standard.limits import FINAL_READING_S

FIRST_WATCH_S = 3.0
"""How long an EUT is watched before a search, if it does not change meanwhile."""
RETURN_EVERY_S = 120.0
"""How often the probe returns to its reference point, while the EUT has been steady."""
REPEAT_S = 2 * FINAL_READING_S
"""The least hold of a reading that is taken again to test it."""

_RETURN_SHARE = 0.1
_SURVEYED_PER_SIDE = 5
_NO_SURVEY = incomplete(
    "5.3.4",
    "the probe that surveys the range cannot get to its points.",
    "range-survey-missing",
    "Use a smaller one.",
)


class Checks(Record):
    """The job's choice of readings that only check the scan."""

    drift_check: Flag = True
    """Watches the EUT at one point before each search, and returns there during and after it."""
    wait_s: Annotated[float, Field(strict=True, ge=0, le=86_400)] = 300.0
    """How long to wait for an EUT that has dropped out, or has lowered its power."""
    ambient: Flag = False
    """Repeats the readings that set a level with the EUT off, to remove ambient signals (5.3.2)."""


def references(
    tasks: Mapping[int, ScanTask], check: Check, earlier: Sequence[MeasurementRequest]
) -> tuple[MeasurementRequest, ...]:
    """One reference reading for each probe that searches, to show drift.

    A point from `earlier` is kept, so that the check spans the whole run. A probe that is held by
    hand gets none, because it cannot return to a point accurately enough.
    """
    requests = {
        tasks[old.task_id].info.probe: replace(old, check=check)
        for old in earlier
        if old.check == "before" and old.task_id in tasks
    }
    for task_id, task in tasks.items():
        if task.strategy.domain is not None and task.survey and not task.context.by_hand:
            points = np.array([target.position_mm for target in task.survey])
            target = task.survey[nearest_to_each_source(task.context, points)[0]]
            target = replace(target, role="reference")
            requests.setdefault(task.info.probe, MeasurementRequest(task_id, target, check))
    return tuple(requests.values())


def return_interval_s(reading_s: float, every_s: float = RETURN_EVERY_S) -> float:
    """The time between two returns, which take at most a tenth of a scan for their readings."""
    return max(every_s, reading_s / _RETURN_SHARE)


def with_eut_off(requests: Iterable[MeasurementRequest]) -> tuple[MeasurementRequest, ...]:
    """5.3.2: the places of those orders that set a level, each once."""
    return tuple(
        dict.fromkeys(
            MeasurementRequest(
                request.task_id, replace(request.target, role="reference"), "ambient"
            )
            for request in requests
            if request.target.role not in SHORT_ROLES and not request.check
        )
    )


def range_survey(context: ScanContext, scanned: Sequence[Target]) -> ScanStrategy:
    """5.3.4: full-range readings on each side, as near to the scan as this probe may go.

    They lie over each declared antenna, and spread over the rest.
    """
    targets: list[Target] = []
    findings = []
    for side in dict.fromkeys(target.side for target in scanned):
        points = np.array([target.position_mm for target in scanned if target.side == side])
        d_meas_mm, outward = context.enclosure.outward(points)
        points += np.maximum(context.closest_mm - d_meas_mm, 0.0)[:, None] * outward
        reached = context.access(points, outward) == Access.REACHED
        if not reached.any():
            findings.append(_NO_SURVEY.at(side=side))
            continue
        points, outward = points[reached], outward[reached]
        rows = list(dict.fromkeys(nearest_to_each_source(context, points)))
        while len(rows) < min(len(points), 1 if context.reads_by_hand else _SURVEYED_PER_SIDE):
            rows.append(int(np.argmax(np.round(KDTree(points[rows]).query(points)[0], 3))))
        targets += [Target(vector(points[n]), vector(outward[n]), side, "reference") for n in rows]

    def generate(feedback: Feedback) -> TaskGenerator:
        if all(observation.reached for observation in (yield targets)):
            return Conclusion()
        return Conclusion(findings=(_NO_SURVEY,))

    return ScanStrategy(generate, sides=(), findings=tuple(findings))


def nearest_to_each_source(context: ScanContext, points_mm: Floats) -> list[int]:
    """The row nearest to each declared winding, where neither field has a null; else the middle."""
    enclosure = context.enclosure
    sources = [enclosure.frame.to_parent(antenna.outline(360)) for antenna in context.eut.antennas]
    return [
        int(np.argmin(np.round(KDTree(source).query(points_mm)[0], 3)))
        for source in sources or [enclosure.bounds_mm.mean(axis=0)[None]]
    ]
