"""How long a scan will take: the range, and the one best estimate."""

import math

import numpy as np

from plans.model.duration import Durations, SetupDuration
from scanner.preflight.checking_time import checking
from scanner.preflight.walk import Walk

_OTHER_ORDER = 0.15
"""A run may find another order of visits, whose moves take this much more or less time."""


def expected_durations(walk: Walk) -> Durations:
    """For each set-up: what was walked, and the usual readings that follow.

    The survey's own moves, with their head turns and detours, give the time of those that follow.
    These grow longer with the number of surfaces and lines that each batch must visit.
    """
    plan, durations = walk.plan, {}
    for setup in plan.setups:
        hops_s, dwells_s = walk.hops_s.get(setup, []), walk.dwells_s.get(setup, [])
        dwells, standing_s, tasks = 0, 0.0, plan.tasks_in(setup).values()
        for task in tasks:
            short, full = task.strategy.budget.usual
            for final, count in ((False, short), (True, full * (2 if plan.checks.ambient else 1))):
                per_reading = len(task.context.probe.centres_mm)
                dwells += per_reading * count
                standing_s += per_reading * count * float(walk.dwell_s(task, final)[0])
        hop_s = math.fsum(hops_s) / max(int(np.count_nonzero(hops_s)), 1)
        fields = {task.info.field for task in tasks}
        moving_s = dwells * hop_s * math.sqrt(len(tasks) / len(fields))
        known_s = math.fsum([*hops_s, *dwells_s])
        further_s = standing_s + moving_s
        checks, checks_s = checking(
            plan, setup, known_s + further_s, lambda task: walk.dwell_s(task, True)[0]
        )
        durations[setup] = SetupDuration(
            len(dwells_s), known_s, dwells + checks, further_s + checks_s
        )
    return durations


def ranges(walk: Walk) -> tuple[tuple[int, int], tuple[float, float]]:
    """The readings and the time: what was walked, and all that refinement may add."""
    plan = walk.plan
    moving_s = math.fsum(seconds for times_s in walk.hops_s.values() for seconds in times_s)
    readings = np.full(2, len(walk.reached))
    seconds = walk.standing_s + moving_s * np.array([1 - _OTHER_ORDER, 1 + _OTHER_ORDER])
    for setup in plan.setups:
        before_s = seconds[1]
        hops_s = np.array(walk.hops_s.get(setup, [0.0]))
        usual_s = float(np.median(hops_s[hops_s > 0])) if hops_s.any() else 0.0
        tasks = plan.tasks_in(setup).values()
        for task in tasks:
            budget, dwells = task.strategy.budget, len(task.context.probe.centres_mm)
            full = np.array(budget.full_readings) * (2 if plan.checks.ambient else 1)
            for final, counts in ((False, np.array(budget.short_readings)), (True, full)):
                readings += counts
                reading_s = walk.dwell_s(task, final) + np.array([0, usual_s])
                seconds += counts * dwells * reading_s
        # Each further batch may have to make all of the survey's long moves again.
        batches = max(task.strategy.budget.max_batches for task in tasks)
        if batches and plan.checks.ambient:
            batches += 1
        seconds[1] += batches * np.maximum(hops_s - usual_s, 0).sum()
        scan_s = seconds[1] - before_s + hops_s.sum() + math.fsum(walk.dwells_s.get(setup, []))
        checks, checks_s = checking(plan, setup, scan_s, lambda task: walk.dwell_s(task, True)[1])
        readings[1] += checks
        seconds[1] += checks_s
    return (int(readings[0]), int(readings[1])), (float(seconds[0]), float(seconds[1]))
