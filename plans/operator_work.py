"""What a plan will probably ask of its operator, if the EUT is steady and no step is lost."""

from collections import Counter
from collections.abc import Callable, Iterator

from plans.model.batch import Batch
from plans.model.setup import Setup
from plans.planner import Plan
from plans.routing.context import ScanContext
from plans.routing.itinerary import Dwell, dwells_of, next_pass

_ALL_TURNS = [Dwell(0, turn, turn) for turn in range(3)]


def usual_dwells(plan: Plan, counts: Callable[[ScanContext], bool]) -> Counter[Setup]:
    """For each set-up, the dwells of the tasks that count: those known, and the usual rest."""
    per_target = [
        len(context.probe.centres_mm) if counts(context) else 0 for context in plan.contexts
    ]
    dwells = Counter[Setup]()
    for batch in _known_batches(plan) if any(per_target) else ():
        dwells[batch.setup.arrangement] += sum(per_target[one.task_id] for one in batch.requests)
    for task, each in zip(plan.tasks, per_target, strict=True):
        budget = task.strategy.budget
        with_eut_off = budget.full_readings[0] if plan.checks.ambient else 0
        dwells[task.info.setup] += each * (sum(budget.usual) + with_eut_off)
    return dwells


def operator_steps(plan: Plan) -> Iterator[str]:
    """Each change of set-up and each turn of an element, in the order of the run."""
    now: Setup | None = None
    for batch in _known_batches(plan):
        tasks = plan.tasks_in(batch.setup.arrangement).values()
        budgets = [task.strategy.budget for task in tasks if task.context.is_turned_by_operator]
        passes, further = [dwells_of(batch, plan.contexts)], 0
        if any(not request.check for request in batch.requests):
            sure = max((budget.sure_batches for budget in budgets), default=0)
            further = max((budget.max_batches - sure for budget in budgets), default=0)
            passes += [_ALL_TURNS] * sure
        elif not batch.requests and not batch.setup.eut_on:
            passes = [_ALL_TURNS if budgets else [Dwell(0)]]
        for pending in passes:
            while pending:
                before, now = now, next_pass(batch, pending, now)[0]
                yield from plan.operator_steps(before, now)
                pending = [dwell for dwell in pending if dwell.turn not in (None, now.turn)]
        if further:
            yield f"Expect up to {2 * further} further turns, as the readings demand."


def _known_batches(plan: Plan) -> Iterator[Batch]:
    """The plan's, and the reference reading that follows homing again."""
    for batch in plan.known_batches():
        yield batch
        if batch.check == "after" and plan.workcells[batch.setup].kinematics.spec.rehomes:
            lead = max(batch.requests, key=lambda one: plan.tasks[one.task_id].info.field == "H")
            yield Batch(batch.setup, (lead,))
