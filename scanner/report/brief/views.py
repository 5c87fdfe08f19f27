"""What the set-up and the heat maps are drawn from: the worst configurations, laid out again.

Laying a configuration out takes seconds, and a job may have hundreds.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

from geometry.records import InputError
from plans.eut import AS_IT_STANDS, Configuration, Eut, Placement
from plans.procedures.base import Assessment, Part
from plans.schedule import make_plan, parts_of
from plans.work import Subject
from scanner.exposure.cloud import Point
from scanner.report.view import View
from scanner.scan import Scan


class _Excerpt(Assessment):
    """An assessment in some of its configurations."""

    whole: Assessment
    kept: frozenset[str]

    def parts(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement = AS_IT_STANDS
    ) -> list[Part]:
        every = parts_of(self.whole, eut, configurations)
        return [part for part in every if part.configuration.name in self.kept]


def view_in(scan: Scan, configurations: Mapping[str, Collection[str]]) -> View | None:
    """Of these configurations of each assessment.

    None if this version of nsscan lays them out otherwise than the run did.
    """
    job = scan.inputs.job
    excerpts = [
        _Excerpt(name=each.name, procedure=each.procedure, whole=each, kept=frozenset(kept))
        for each in job.assessments
        if (kept := configurations.get(each.name))
    ]
    try:
        plan = make_plan(scan.inputs.stations, excerpts, job.configurations, job)
    except InputError:
        return None
    then = {
        work: _identity(each)
        for work, each in enumerate(scan.subjects)
        if each.sides and each.setup.configuration.name in configurations.get(each.assessment, ())
    }
    # A later version may add parts, which this run never had.
    scanned = set(then.values())
    plan = replace(plan, works=tuple(w for w in plan.works if _identity(w.subject) in scanned))
    now = {_identity(work.subject): number for number, work in enumerate(plan.works)}
    if now.keys() != scanned:
        return None

    def renumbered(points: Iterable[Point]) -> list[Point]:
        return [replace(each, work=now[then[each.work]]) for each in points if each.work in then]

    points, unreached = renumbered(scan.points), renumbered(scan.unreached)
    simulated = scan.inputs.rig.simulated
    return View(job.eut.name, plan, scan.trails, points, unreached, simulated, scan.exposure)


def _identity(subject: Subject) -> Hashable:
    return subject.title, subject.setup.placement.name, subject.probe, subject.sides
