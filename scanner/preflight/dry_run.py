"""What a scan will do, as far as that is known beforehand. It opens no device."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from geometry.records import Record
from plans.operator_work import operator_steps, usual_dwells
from plans.planner import Plan
from plans.scan_task import ScanTask
from probes.findings import Finding
from scanner.config.job import JobFile
from scanner.config.loading import LoadedJob
from scanner.exposure.cloud import Point
from scanner.journal.records import MoveRecord
from scanner.preflight.checks import preflight
from scanner.preflight.duration import expected_durations, ranges
from scanner.preflight.walk import Walk, walk_through
from scanner.results.point_cloud import as_points
from scanner.results.trajectory import Trajectory, trajectories_of


class TaskSummary(Record):
    """One scan task, as `plan.json` lists it."""

    assessment: str
    part: str
    configuration: str
    field: str
    probe: str
    by_hand: bool
    targets: dict[str, int]
    """By side: those known beforehand."""
    share_reached: dict[str, float]
    """By side, of a surface, line, plane or volume."""


class PlanSummary(Record):
    """What a scan will take. Its fields are the keys of `plan.json`."""

    format: int = 1
    simulated: bool
    targets: int
    """Those known beforehand: the rows of `points.csv`."""
    unreached: int
    """Further targets that no route leads to."""
    readings: tuple[int, int]
    """The least and the most in the whole run."""
    time_s: tuple[float, float]
    """The least and the most machine time, without homing and the operator's steps."""
    expected_time_s: float = 0.0
    """The best estimate of that time, for a steady EUT."""
    path_length_mm: float
    least_clearance_mm: float | None
    """Between any part of a probe and anything, along the whole path. None if all is by hand."""
    operator_steps: tuple[str, ...]
    manual_readings: int = 0
    """How many readings the operator can expect to type."""
    parts: tuple[TaskSummary, ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True, eq=False)
class DryRun:
    """A plan, with the routes and targets that are known beforehand."""

    job: JobFile
    plan: Plan
    summary: PlanSummary
    points: list[Point]
    """Their values are NaN."""
    unreached: list[Point]
    trajectories: list[Trajectory]


def dry_run(loaded: LoadedJob) -> DryRun:
    """Routes and times a job without opening a device.

    Raises `Refused`. A stage with switches is taken to begin where it parks.
    """
    findings = preflight(loaded)
    plan, rig_spec, walk = loaded.plan, loaded.workcells.rig_spec, walk_through(loaded)
    trajectories = trajectories_of(walk.moves, rig_spec)
    parts = [_task_summary(number, task, walk) for number, task in enumerate(plan.tasks)]
    readings, time_s = ranges(walk)
    summary = PlanSummary(
        simulated=loaded.rig.simulated,
        targets=len(walk.reached),
        unreached=len(walk.missed),
        readings=readings,
        time_s=time_s,
        expected_time_s=math.fsum(one.total_s for one in expected_durations(walk).values()),
        path_length_mm=math.fsum(trajectory.length_mm for trajectory in trajectories),
        least_clearance_mm=_min_clearance_mm(plan, walk.moves),
        operator_steps=tuple(operator_steps(plan)),
        manual_readings=usual_dwells(plan, lambda context: context.typed).total(),
        parts=tuple(parts),
        findings=findings,
    )
    points = as_points(walk.reached, plan.workcells, summary.simulated)
    missed = as_points(walk.missed, plan.workcells, summary.simulated)
    return DryRun(loaded.job, plan, summary, points, missed, trajectories)


def _task_summary(number: int, task: ScanTask, walk: Walk) -> TaskSummary:
    task_info = task.info
    return TaskSummary(
        assessment=task_info.assessment,
        part=task_info.part,
        configuration=task_info.setup.configuration.name,
        field=task_info.field,
        probe=task_info.probe,
        by_hand=task_info.setup.by_hand,
        targets=Counter(m.request.target.side for m in walk.reached if m.request.task_id == number),
        share_reached=task.shares_reached(),
    )


def _min_clearance_mm(plan: Plan, moves: list[MoveRecord]) -> float | None:
    least = math.inf
    for setup in dict.fromkeys(m.setup for m in moves if m.setup and not m.setup.by_hand):
        routes = [np.array(move.waypoints) for move in moves if move.setup == setup]
        starts = np.vstack([routes[0][:1], *(route[:-1] for route in routes)])
        ends = np.vstack([routes[0][:1], *(route[1:] for route in routes)])
        least = min(least, plan.workcells[setup].clearance.min_mm(starts, ends))
    return least if math.isfinite(least) else None
