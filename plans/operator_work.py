"""How many readings a plan will probably take of its operator."""

from collections import Counter
from collections.abc import Callable

from plans.model.setup import Setup
from plans.planner import Plan
from plans.routing.context import ScanContext


def usual_dwells(plan: Plan, counts: Callable[[ScanContext], bool]) -> Counter[Setup]:
    """For each set-up, the dwells of the tasks that count: those known, and the usual rest."""
    per_target = [
        len(context.probe.centres_mm) if counts(context) else 0 for context in plan.contexts
    ]
    dwells = Counter[Setup]()
    for batch in plan.known_batches():
        dwells[batch.setup.arrangement] += sum(per_target[one.task_id] for one in batch.requests)
    for task, each in zip(plan.tasks, per_target, strict=True):
        budget = task.strategy.budget
        with_eut_off = budget.full_readings[0] if plan.checks.ambient else 0
        dwells[task.info.setup] += each * (sum(budget.usual) + with_eut_off)
    return dwells
