"""The runs that a brief reports, and what they show together."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from geometry.records import InputError
from plans.model.task_info import ScanTaskInfo, SearchRecord
from plans.procedures.base import Assessment
from probes.findings import Finding, warning
from probes.standard.limits import FieldName
from scanner.config.brief import BriefKeys
from scanner.exposure.cloud import Location, Point
from scanner.exposure.evaluate import EvaluationContext, evaluate
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.results import Exposure, Result, Verdict
from scanner.exposure.total import ExternalContribution
from scanner.report.brief.corrections import BriefText, current_text
from scanner.report.brief.views import view_in
from scanner.report.grouping import grouped
from scanner.report.view import View
from scanner.results.run_results import RunResults, location_of, open_scan

_Item = TypeVar("_Item")
_SAME_SIZE_MM = 1.0
_MAX_DRAWN = 6


def highest(results: Iterable[Result]) -> Result | None:
    return max(results, key=lambda result: result.ratio, default=None)


@dataclass(frozen=True, eq=False)
class ReportedRun:
    name: str
    """Empty if it is the only one."""
    results: RunResults
    text: BriefText

    def label(self, name: str) -> str:
        """Keeps one of its names apart from those of other runs. No folder's name has a /."""
        return " / ".join(filter(None, [self.name, name]))

    @property
    def finished(self) -> bool:
        return self.results.contents.conclusions is not None


@dataclass(frozen=True, eq=False)
class ReportedAssessment:
    """One assessment of one run."""

    run: ReportedRun
    keys: Assessment
    verdict: Verdict
    results: tuple[Result, ...]

    @property
    def name(self) -> str:
        return self.run.label(self.keys.name)

    @property
    def ratio(self) -> float:
        return max((each.ratio for each in self.results), default=0.0)

    @cached_property
    def tasks(self) -> dict[int, ScanTaskInfo]:
        """By work, without the surveys of the frequency range."""
        results = self.run.results
        return {
            task_id: each
            for task_id, each in enumerate(results.tasks)
            if each.assessment == self.keys.name
            and results.loaded.rig.probes[each.probe].spec.purpose == "assessment"
        }

    @cached_property
    def points(self) -> list[Point]:
        return [p for p in self.run.results.points if p.task_id in self.tasks and not p.check]

    def worst(self, field: FieldName) -> Result | None:
        return highest(each for each in self.results if each.field == field)

    @property
    def worst_configurations(self) -> set[str]:
        """Of each part and field; the first, as long as nothing has been read."""
        groups = grouped(self.results, lambda result: (result.part, result.field))
        worst = {max(own, key=lambda result: result.ratio).configuration for own in groups}
        return worst or {each.setup.configuration.name for each in [*self.tasks.values()][:1]}

    def location(self, result: Result) -> Location:
        return Location(
            self.keys.name, result.part, result.configuration, result.side, result.field
        )

    def points_at(self, result: Result) -> tuple[Point, ...]:
        """In every relaxation zone of its place."""
        return self._by_location.get(self.location(result), ())

    def procedure_at(self, result: Result) -> str:
        """A gate's grids and lines pass for surfaces in the cloud, since they cover its sides."""
        points = self.points_at(result)
        averaged = any(point.role == "average" for point in points)
        if result.field == "E" and (averaged or self.keys.procedure == "floor-standing"):
            return "vertical-line"
        return "torso-grid" if averaged else points[0].procedure

    def searches(self, task_ids: Iterable[int]) -> list[SearchRecord]:
        """None until the run has finished."""
        conclusions = self.run.results.contents.conclusions or {}
        return [
            each
            for task_id in task_ids
            if task_id in conclusions
            for each in conclusions[task_id].searches
        ]

    def estimates_at(self, result: Result) -> dict[str, Estimate]:
        """By probe."""
        return {
            task.probe: each
            for task_id, task in self.tasks.items()
            for each in self.run.results.estimates.get(task_id, ())
            if location_of(task, each.side) == self.location(result)
        }

    @cached_property
    def _by_location(self) -> dict[Location, tuple[Point, ...]]:
        return {
            same[0].location: same for same in grouped(self.points, lambda point: point.location)
        }


@dataclass(frozen=True, eq=False)
class Evidence:
    runs: tuple[ReportedRun, ...]
    exposure: Exposure

    @cached_property
    def assessments(self) -> list[ReportedAssessment]:
        found = {each.name: each for each in self.exposure.assessments}
        return [
            ReportedAssessment(run, keys, own.verdict, own.results)
            for run in self.runs
            for keys in run.results.loaded.job.assessments
            if (own := found.get(run.label(keys.name)))
        ]

    def worst_assessments(self, most: int) -> list[ReportedAssessment]:
        """In the jobs' order."""
        worst = sorted(self.assessments, key=lambda assessment: -assessment.ratio)[:most]
        return [assessment for assessment in self.assessments if assessment in worst]

    @cached_property
    def drawn(self) -> list[ReportedAssessment]:
        """The assessments that have figures."""
        return self.worst_assessments(_MAX_DRAWN)

    @cached_property
    def views(self) -> dict[ReportedRun, View | None]:
        return {
            own[0].run: view_in(
                own[0].run.results,
                {assessment.keys.name: assessment.worst_configurations for assessment in own},
            )
            for own in grouped(self.drawn, lambda assessment: assessment.run)
        }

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
        for same in grouped(every, lambda each: repr(each[1])):
            names = dict.fromkeys(name for name, _ in same)
            found.append(("" if len(names) == len(self.runs) else ", ".join(names), same[0][1]))
        return found


def gather(folders: Sequence[Path], job: Path | None) -> tuple[Evidence, list[Finding]]:
    """The evidence, and what to tell whoever asked for the brief. Raises `InputError`."""
    if not folders:
        raise InputError("Give the folder of at least one run.")
    all_results = [open_scan(folder) for folder in folders]
    _require_same_eut(all_results)
    runs, notes = [], []
    for results, name in zip(all_results, _names(folders), strict=True):
        text, said = current_text(results, job if results is all_results[0] else None)
        runs.append(ReportedRun(name, results, text))
        notes += said
    return Evidence(tuple(runs), _together(runs) if runs[1:] else all_results[0].exposure), notes


def elsewhere(runs: Iterable[ReportedRun]) -> list[ExternalContribution]:
    """A transmitter that several jobs name counts once, at its highest."""
    own = [run.results.loaded.job.elsewhere for run in runs]
    return [
        each
        for name in dict.fromkeys(each.name for listed in own for each in listed)
        for each in max(
            ([each for each in listed if each.name == name] for listed in own),
            key=lambda same: sum(each.ratio for each in same),
        )
    ]


def _names(folders: Sequence[Path]) -> list[str]:
    names = [folder.resolve().name for folder in folders]
    if len(set(filter(None, names))) < len(names):
        names = [f"{name} ({number})".strip() for number, name in enumerate(names, 1)]
    return names if names[1:] else [""]


def _require_same_eut(all_results: Sequence[RunResults]) -> None:
    first = all_results[0]
    for number, results in enumerate(all_results[1:], 1):
        one, other = first.loaded.job, results.loaded.job
        for earlier in all_results[:number]:
            if earlier.contents.header.started == results.contents.header.started:
                raise InputError(
                    f"{earlier.folder} and {results.folder} hold the same run. Give it only once."
                )
        if one.environment != other.environment:
            raise InputError(
                f"{first.folder} is for the {one.environment} environment, and {results.folder} for "
                f"the {other.environment} one. Their limits differ: make a brief of each."
            )
        if len(list(_unlike(first, results))) > 1:
            raise InputError(
                f'{first.folder} is a run of "{one.eut.name}", and {results.folder} of '
                f'"{other.eut.name}", which has another size. Make a brief of each EUT.'
            )


def _unlike(first: RunResults, other: RunResults) -> Iterator[str]:
    if first.loaded.job.eut.name != other.loaded.job.eut.name:
        yield f'is named "{other.loaded.job.eut.name}"'
    sizes = [np.sort(each.loaded.eut.shape.extents_mm) for each in (first, other)]
    if np.abs(sizes[0] - sizes[1]).max() > _SAME_SIZE_MM:
        yield "has another size"


def _together(runs: Sequence[ReportedRun]) -> Exposure:
    """5.5, over the union of the readings. Configurations of the same name are the same."""
    environment = runs[0].results.loaded.job.environment
    points = [
        replace(point, assessment=run.label(point.assessment))
        for run in runs
        for point in run.results.points
    ]

    def renamed(run: ReportedRun, location: Location) -> Location:
        return location._replace(assessment=run.label(location.assessment))

    own = [(run, run.results.context) for run in runs]
    findings: dict[str, list[Finding]] = {"": list(_of_unlike_euts(runs))}
    for run, each in own:
        findings |= {run.label(name): list(said) for name, said in each.findings.items() if name}
        findings[""] += [finding.about(run.name) for finding in each.findings[""]]
    context = EvaluationContext(
        expected=[(renamed(run, at), probe) for run, each in own for at, probe in each.expected],
        findings=findings,
        fits={renamed(run, at): fits for run, each in own for at, fits in each.fits.items()},
        elsewhere=elsewhere(runs),
        simulated=any(each.simulated for _, each in own),
    )
    first = evaluate(points, environment, context)
    findings[""] += [f.about(run.name) for run in runs for f in run.results.further_findings(first)]
    return evaluate(points, environment, context)


def _of_unlike_euts(runs: Sequence[ReportedRun]) -> Iterator[Finding]:
    """Runs that may be of different devices do not make up for what each other lacks."""
    unlike = [(run, how) for run in runs[1:] for how in _unlike(runs[0].results, run.results)]
    for run, how in unlike:
        message = (
            f"its EUT {how}, unlike that of {runs[0].name}, so each run must be complete by "
            "itself. Confirm that they are of the same device."
        )
        yield warning("4.3.1", message).about(run.name)
    for run in runs if unlike else ():
        yield from (f.about(run.name) for f in run.results.exposure.findings if f.forbids_pass)
