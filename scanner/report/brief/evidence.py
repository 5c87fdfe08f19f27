"""The runs that a brief reports, and what they show together."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from geometry.records import InputError
from plans.model.task_info import ScanTaskInfo, SearchRecord
from plans.procedures.base import Assessment
from probes.findings import Finding, Location
from probes.standard.limits import FieldName
from scanner.config.brief import BriefKeys
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.results import Exposure, Result, Verdict
from scanner.exposure.worst_case import FittedLevel
from scanner.journal.store import read_snapshot
from scanner.report.brief.corrections import BriefText, current_text
from scanner.report.grouping import grouped
from scanner.report.view import View, run_view
from scanner.results.combined import combined_exposure, label, require_same_eut
from scanner.results.run_results import RunResults, evaluate_run

_Item = TypeVar("_Item")
_MAX_DRAWN = 6


def highest(results: Iterable[Result]) -> Result | None:
    """The result with the highest ratio, if there is any."""
    return max(results, key=lambda result: result.ratio, default=None)


@dataclass(frozen=True, eq=False)
class ReportedRun:
    """One run in a brief: its results and its `[brief]` text."""

    name: str
    """Empty if it is the only one."""
    results: RunResults
    text: BriefText

    def label(self, name: str) -> str:
        """Keeps one of its names apart from those of other runs. No folder's name has a /."""
        return label(self.name, name)

    @property
    def finished(self) -> bool:
        """Whether every reading is in."""
        return self.results.snapshot.conclusions is not None


@dataclass(frozen=True, eq=False)
class ReportedAssessment:
    """One assessment of one run."""

    run: ReportedRun
    keys: Assessment
    verdict: Verdict
    results: tuple[Result, ...]

    @property
    def name(self) -> str:
        """Its name, after that of its run if the brief has several."""
        return self.run.label(self.keys.name)

    @property
    def ratio(self) -> float:
        """Its highest exposure ratio."""
        return max((result.ratio for result in self.results), default=0.0)

    @cached_property
    def tasks(self) -> dict[int, ScanTaskInfo]:
        """Its tasks by id, without the surveys of the frequency range."""
        results = self.run.results
        return {
            task_id: task
            for task_id, task in enumerate(results.tasks)
            if task.assessment == self.keys.name
            and results.rig.probes[task.probe].spec.purpose == "assessment"
        }

    @cached_property
    def points(self) -> list[Point]:
        """Its readings, without those that only check the scan."""
        return [p for p in self.run.results.points if p.task_id in self.tasks and not p.check]

    def tasks_of(self, points: Iterable[Point]) -> dict[int, ScanTaskInfo]:
        """The tasks that took these points, by task id."""
        task_ids = {point.task_id for point in points}
        return {task_id: task for task_id, task in self.tasks.items() if task_id in task_ids}

    def worst(self, field: FieldName) -> Result | None:
        """The highest result of one field."""
        return highest(result for result in self.results if result.field == field)

    @property
    def worst_configurations(self) -> set[str]:
        """The worst configuration of each part and field; the first, without results."""
        groups = grouped(self.results, lambda result: (result.part, result.field))
        worst = {max(group, key=lambda result: result.ratio).configuration for group in groups}
        return worst or {task.setup.configuration.name for task in [*self.tasks.values()][:1]}

    def points_at(self, result: Result) -> tuple[Point, ...]:
        """The readings at a result's location, in every relaxation zone."""
        return self._by_location.get(result.location(self.keys.name), ())

    def procedure_at(self, result: Result) -> str:
        """The procedure behind a result.

        A gate's grids and lines pass for surfaces in the cloud, since they cover its sides.
        """
        points = self.points_at(result)
        averaged = any(point.role == "average" for point in points)
        if result.field == "E" and (averaged or self.keys.procedure == "floor-standing"):
            return "vertical-line"
        return "torso-grid" if averaged else points[0].procedure

    def searches(self, task_ids: Iterable[int]) -> list[SearchRecord]:
        """The searches of these tasks. There are none until the run has finished."""
        conclusions = self.run.results.snapshot.conclusions or {}
        return [
            search
            for task_id in task_ids
            if task_id in conclusions
            for search in conclusions[task_id].searches
        ]

    def estimates_at(self, result: Result) -> dict[str, Estimate]:
        """The fits behind a result, by probe."""
        return {
            task.probe: estimate
            for task_id, task in self.tasks.items()
            for estimate in self.run.results.estimates.get(task_id, ())
            if replace(task.location, side=estimate.side) == result.location(self.keys.name)
        }

    def fits_at(self, result: Result) -> list[FittedLevel]:
        """The same, as the exposure analysis has them."""
        return [*self.run.results.context.fits.get(result.location(self.keys.name), {}).values()]

    @cached_property
    def _by_location(self) -> dict[Location, tuple[Point, ...]]:
        return {
            same[0].location: same for same in grouped(self.points, lambda point: point.location)
        }


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a brief is written from: its runs, and their exposure together."""

    runs: tuple[ReportedRun, ...]
    exposure: Exposure

    @cached_property
    def assessments(self) -> list[ReportedAssessment]:
        """Every assessment of every run."""
        found = {assessment.name: assessment for assessment in self.exposure.assessments}
        return [
            ReportedAssessment(run, keys, outcome.verdict, outcome.results)
            for run in self.runs
            for keys in run.results.job.assessments
            if (outcome := found.get(run.label(keys.name)))
        ]

    def worst_assessments(self, most: int) -> list[ReportedAssessment]:
        """The assessments with the highest ratios, in the jobs' order."""
        worst = sorted(self.assessments, key=lambda assessment: -assessment.ratio)[:most]
        return [assessment for assessment in self.assessments if assessment in worst]

    @cached_property
    def drawn(self) -> list[ReportedAssessment]:
        """The assessments that have figures."""
        return self.worst_assessments(_MAX_DRAWN)

    @cached_property
    def views(self) -> dict[ReportedRun, View]:
        """The view of each run that has figures, in its assessments' worst configurations."""
        views = {}
        for drawn in grouped(self.drawn, lambda assessment: assessment.run):
            view = run_view(drawn[0].run.results)
            worst = {(item.keys.name, name) for item in drawn for name in item.worst_configurations}
            tasks = {
                n: task
                for n, task in view.tasks.items()
                if (task.info.assessment, task.info.setup.configuration.name) in worst
            }
            views[drawn[0].run] = replace(view, tasks=tasks)
        return views

    @cached_property
    def keys(self) -> BriefKeys:
        """Each text from the first run that has it. The files stay with their runs."""
        given = [dict(run.text.latest.keys) for run in reversed(self.runs)]
        texts = {
            k: v for keys in given for k, v in keys.items() if isinstance(v, str) and v.strip()
        }
        return BriefKeys.model_validate(texts)

    def among_runs(self, items: Callable[[RunResults], Iterable[_Item]]) -> list[tuple[str, _Item]]:
        """Each distinct item, after the names of the runs that have it, unless all do."""
        every = [(run.name, item) for run in self.runs for item in items(run.results)]
        found = []
        for same in grouped(every, lambda pair: repr(pair[1])):
            names = dict.fromkeys(name for name, _ in same)
            found.append(("" if len(names) == len(self.runs) else ", ".join(names), same[0][1]))
        return found


def gather(folders: Sequence[Path], job: Path | None) -> tuple[Evidence, list[Finding]]:
    """The evidence, and what to tell whoever asked for the brief. Raises `InputError`."""
    if not folders:
        raise InputError("Give the folder of at least one run.")
    all_results = [evaluate_run(read_snapshot(folder)) for folder in folders]
    require_same_eut(list(zip(folders, all_results, strict=True)))
    runs: list[ReportedRun] = []
    notes = []
    for folder, results, name in zip(folders, all_results, _names(folders), strict=True):
        text, findings = current_text(folder, results, None if runs else job)
        runs.append(ReportedRun(name, results, text))
        notes += findings
    exposure = (
        combined_exposure({run.name: run.results for run in runs})
        if runs[1:]
        else all_results[0].exposure
    )
    return Evidence(tuple(runs), exposure), notes


def _names(folders: Sequence[Path]) -> list[str]:
    names = [folder.resolve().name for folder in folders]
    if len(set(filter(None, names))) < len(names):
        names = [f"{name} ({number})".strip() for number, name in enumerate(names, 1)]
    return names if names[1:] else [""]
