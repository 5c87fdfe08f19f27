"""What the controller adds to the plan's readings, if the EUT is steady and no step is lost."""

from collections.abc import Callable

import numpy as np

from geometry.records import Floats
from motion.timing import move_time_s
from plans.checks import FIRST_WATCH_S, REPEAT_S, references, return_interval_s
from plans.model.setup import Setup
from plans.model.target import Target
from plans.planner import Plan
from plans.scan_task import ScanTask
from probes.standard.limits import FINAL_READING_S

_SAMPLED = 40


def checking(
    plan: Plan, setup: Setup, scan_s: float, full_dwell_s: Callable[[ScanTask], float]
) -> tuple[int, float]:
    """The further readings of one set-up, and their machine time with the moves but no homing.

    `scan_s` is its machine time without them. `full_dwell_s` gives that of one final dwell.
    """
    count, time_s = 0, 0.0
    tasks = plan.tasks_in(setup)
    if not plan.checks.drift_check or not (requests := references(tasks, "before", ())):
        return count, time_s
    request = max(requests, key=lambda one: tasks[one.task_id].info.field == "H")
    task, kinematics = tasks[request.task_id], plan.workcells[setup].kinematics
    (point,) = _positions(task, [request.target])
    dwells = len(task.context.probe.centres_mm)
    reading_s = dwells * full_dwell_s(task)
    if kinematics.spec.rehomes:
        count += 1
        time_s += reading_s + 2 * float(move_time_s(kinematics.axes, kinematics.zero - point))
    if not task.context.typed:
        count, time_s = count + 1, time_s + FIRST_WATCH_S + kinematics.spec.settle_s
    if task.context.typed or task.context.is_turned_by_operator:
        return count, time_s
    others = _positions(task, task.survey[:: 1 + len(task.survey) // _SAMPLED])
    way_s = float(np.mean(move_time_s(kinematics.axes, others - point)))
    returns = int(scan_s / return_interval_s(dwells * FINAL_READING_S))
    repeats = len(requests) + len(task.context.eut.antennas[1:])
    count += returns + repeats
    time_s += returns * (2 * way_s + reading_s)
    time_s += repeats * (way_s + reading_s * REPEAT_S / FINAL_READING_S)
    return count, time_s


def _positions(task: ScanTask, targets: list[Target]) -> Floats:
    points_mm = np.array([target.position_mm for target in targets])
    normals = np.array([target.normal for target in targets])
    return task.context.solver.solve(points_mm, normals)[0][:, 0]
