"""What the set-up and the heat maps are drawn from: the worst configurations, laid out again.

Laying a configuration out takes seconds, and a job may have hundreds.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

from geometry.records import InputError
from plans.model.eut import AS_IT_STANDS, Configuration, Eut, Placement
from plans.model.task_info import ScanTaskInfo
from plans.planner import make_plan, parts_of
from plans.procedures.base import Assessment, AssessmentPart
from scanner.exposure.cloud import Point
from scanner.report.view import View
from scanner.results.run_results import RunResults


class _Excerpt(Assessment):
    """An assessment in some of its configurations."""

    whole: Assessment
    kept: frozenset[str]

    def parts(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement = AS_IT_STANDS
    ) -> list[AssessmentPart]:
        every = parts_of(self.whole, eut, configurations)
        return [part for part in every if part.configuration.name in self.kept]


def view_in(results: RunResults, configurations: Mapping[str, Collection[str]]) -> View | None:
    """Of these configurations of each assessment.

    None if this version of nsscan lays them out otherwise than the run did.
    """
    job = results.loaded.job
    excerpts = [
        _Excerpt(name=each.name, procedure=each.procedure, whole=each, kept=frozenset(kept))
        for each in job.assessments
        if (kept := configurations.get(each.name))
    ]
    try:
        plan = make_plan(results.loaded.workcells, excerpts, job.configurations, job)
    except InputError:
        return None
    then = {
        task: _identity(each)
        for task, each in enumerate(results.tasks)
        if each.sides and each.setup.configuration.name in configurations.get(each.assessment, ())
    }
    # A later version may add parts, which this run never had.
    scanned = set(then.values())
    plan = replace(plan, tasks=tuple(w for w in plan.tasks if _identity(w.info) in scanned))
    now = {_identity(task.info): number for number, task in enumerate(plan.tasks)}
    if now.keys() != scanned:
        return None

    def renumbered(points: Iterable[Point]) -> list[Point]:
        return [
            replace(each, task_id=now[then[each.task_id]])
            for each in points
            if each.task_id in then
        ]

    points, unreached = renumbered(results.points), renumbered(results.unreached)
    simulated = results.loaded.rig.simulated
    return View(
        job.eut.name, plan, results.trajectories, points, unreached, simulated, results.exposure
    )


def _identity(subject: ScanTaskInfo) -> Hashable:
    return subject.title, subject.setup.placement.name, subject.probe, subject.sides
