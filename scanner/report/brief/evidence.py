"""The runs that a brief reports, and what they show together."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from geometry.records import InputError
from plans.procedures.base import Assessment
from plans.task import SearchRecord
from plans.work import Subject
from probes.findings import Finding, warning
from probes.limits import FieldName
from scanner.exposure.cloud import Place, Point
from scanner.exposure.results import Exposure, Result, Verdict
from scanner.exposure.total import Elsewhere
from scanner.exposure.touch.records import Estimate
from scanner.exposure.verdict import Background, analyse
from scanner.files.brief import BriefKeys
from scanner.report.brief.corrections import Text, current_text
from scanner.report.brief.views import view_in
from scanner.report.grouping import grouped
from scanner.report.view import View
from scanner.scan import Scan, open_scan, place_of

_Item = TypeVar("_Item")
_SAME_SIZE_MM = 1.0
_MOST_DRAWN = 6


def highest(results: Iterable[Result]) -> Result | None:
    return max(results, key=lambda result: result.ratio, default=None)


@dataclass(frozen=True, eq=False)
class Run:
    name: str
    """Empty if it is the only one."""
    scan: Scan
    text: Text

    def label(self, name: str) -> str:
        """Keeps one of its names apart from those of other runs. No folder's name has a /."""
        return " / ".join(filter(None, [self.name, name]))

    @property
    def finished(self) -> bool:
        return self.scan.contents.conclusions is not None


@dataclass(frozen=True, eq=False)
class Case:
    """One assessment of one run."""

    run: Run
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
    def subjects(self) -> dict[int, Subject]:
        """By work, without the surveys of the frequency range."""
        scan = self.run.scan
        return {
            work: each
            for work, each in enumerate(scan.subjects)
            if each.assessment == self.keys.name
            and scan.inputs.rig.probes[each.probe].spec.purpose == "assessment"
        }

    @cached_property
    def points(self) -> list[Point]:
        return [p for p in self.run.scan.points if p.work in self.subjects and not p.check]

    def worst(self, field: FieldName) -> Result | None:
        return highest(each for each in self.results if each.field == field)

    @property
    def worst_configurations(self) -> set[str]:
        """Of each part and field; the first, as long as nothing has been read."""
        groups = grouped(self.results, lambda result: (result.part, result.field))
        worst = {max(own, key=lambda result: result.ratio).configuration for own in groups}
        return worst or {each.setup.configuration.name for each in [*self.subjects.values()][:1]}

    def place(self, result: Result) -> Place:
        return Place(self.keys.name, result.part, result.configuration, result.side, result.field)

    def points_at(self, result: Result) -> tuple[Point, ...]:
        """In every relaxation zone of its place."""
        return self._by_place.get(self.place(result), ())

    def procedure_at(self, result: Result) -> str:
        """A gate's grids and lines pass for surfaces in the cloud, since they cover its sides."""
        points = self.points_at(result)
        averaged = any(point.role == "average" for point in points)
        if result.field == "E" and (averaged or self.keys.procedure == "floor-standing"):
            return "vertical-line"
        return "torso-grid" if averaged else points[0].procedure

    def searches(self, works: Iterable[int]) -> list[SearchRecord]:
        """None until the run has finished."""
        conclusions = self.run.scan.contents.conclusions or {}
        return [
            each for work in works if work in conclusions for each in conclusions[work].searches
        ]

    def estimates_at(self, result: Result) -> dict[str, Estimate]:
        """By probe."""
        return {
            subject.probe: each
            for work, subject in self.subjects.items()
            for each in self.run.scan.estimates.get(work, ())
            if place_of(subject, each.side) == self.place(result)
        }

    @cached_property
    def _by_place(self) -> dict[Place, tuple[Point, ...]]:
        return {same[0].place: same for same in grouped(self.points, lambda point: point.place)}


@dataclass(frozen=True, eq=False)
class Evidence:
    runs: tuple[Run, ...]
    exposure: Exposure

    @cached_property
    def cases(self) -> list[Case]:
        found = {each.name: each for each in self.exposure.assessments}
        return [
            Case(run, keys, own.verdict, own.results)
            for run in self.runs
            for keys in run.scan.inputs.job.assessments
            if (own := found.get(run.label(keys.name)))
        ]

    def worst_cases(self, most: int) -> list[Case]:
        """In the jobs' order."""
        worst = sorted(self.cases, key=lambda case: -case.ratio)[:most]
        return [case for case in self.cases if case in worst]

    @cached_property
    def drawn(self) -> list[Case]:
        """The assessments that have figures."""
        return self.worst_cases(_MOST_DRAWN)

    @cached_property
    def views(self) -> dict[Run, View | None]:
        return {
            own[0].run: view_in(
                own[0].run.scan, {case.keys.name: case.worst_configurations for case in own}
            )
            for own in grouped(self.drawn, lambda case: case.run)
        }

    @cached_property
    def keys(self) -> BriefKeys:
        """Each text from the first run that has it. The files stay with their runs."""
        given = [dict(run.text.latest.keys) for run in reversed(self.runs)]
        texts = {
            k: v for keys in given for k, v in keys.items() if isinstance(v, str) and v.strip()
        }
        return BriefKeys.model_validate(texts)

    def among_runs(self, items: Callable[[Scan], Iterable[_Item]]) -> list[tuple[str, _Item]]:
        """Each distinct item, after the names of the runs that have it, unless all do."""
        every = [(run.name, item) for run in self.runs for item in items(run.scan)]
        found = []
        for same in grouped(every, lambda each: repr(each[1])):
            names = dict.fromkeys(name for name, _ in same)
            found.append(("" if len(names) == len(self.runs) else ", ".join(names), same[0][1]))
        return found


def gather(folders: Sequence[Path], job: Path | None) -> tuple[Evidence, list[Finding]]:
    """The evidence, and what to tell whoever asked for the brief. Raises `InputError`."""
    if not folders:
        raise InputError("Give the folder of at least one run.")
    scans = [open_scan(folder) for folder in folders]
    _refuse_strangers(scans)
    runs, notes = [], []
    for scan, name in zip(scans, _names(folders), strict=True):
        text, said = current_text(scan, job if scan is scans[0] else None)
        runs.append(Run(name, scan, text))
        notes += said
    return Evidence(tuple(runs), _together(runs) if runs[1:] else scans[0].exposure), notes


def elsewhere(runs: Iterable[Run]) -> list[Elsewhere]:
    """A transmitter that several jobs name counts once, at its highest."""
    own = [run.scan.inputs.job.elsewhere for run in runs]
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


def _refuse_strangers(scans: Sequence[Scan]) -> None:
    first = scans[0]
    for number, scan in enumerate(scans[1:], 1):
        one, other = first.inputs.job, scan.inputs.job
        for earlier in scans[:number]:
            if earlier.contents.header.started == scan.contents.header.started:
                raise InputError(
                    f"{earlier.folder} and {scan.folder} hold the same run. Give it only once."
                )
        if one.environment != other.environment:
            raise InputError(
                f"{first.folder} is for the {one.environment} environment, and {scan.folder} for "
                f"the {other.environment} one. Their limits differ: make a brief of each."
            )
        if len(list(_unlike(first, scan))) > 1:
            raise InputError(
                f'{first.folder} is a run of "{one.eut.name}", and {scan.folder} of '
                f'"{other.eut.name}", which has another size. Make a brief of each EUT.'
            )


def _unlike(first: Scan, other: Scan) -> Iterator[str]:
    if first.inputs.job.eut.name != other.inputs.job.eut.name:
        yield f'is named "{other.inputs.job.eut.name}"'
    sizes = [np.sort(each.inputs.eut.shape.extents_mm) for each in (first, other)]
    if np.abs(sizes[0] - sizes[1]).max() > _SAME_SIZE_MM:
        yield "has another size"


def _together(runs: Sequence[Run]) -> Exposure:
    """5.5, over the union of the readings. Configurations of the same name are the same."""
    environment = runs[0].scan.inputs.job.environment
    points = [
        replace(point, assessment=run.label(point.assessment))
        for run in runs
        for point in run.scan.points
    ]

    def renamed(run: Run, place: Place) -> Place:
        return place._replace(assessment=run.label(place.assessment))

    own = [(run, run.scan.background) for run in runs]
    findings: dict[str, list[Finding]] = {"": list(_of_unlike_euts(runs))}
    for run, each in own:
        findings |= {run.label(name): list(said) for name, said in each.findings.items() if name}
        findings[""] += [finding.about(run.name) for finding in each.findings[""]]
    background = Background(
        expected=[(renamed(run, at), probe) for run, each in own for at, probe in each.expected],
        findings=findings,
        fits={renamed(run, at): fits for run, each in own for at, fits in each.fits.items()},
        elsewhere=elsewhere(runs),
        simulated=any(each.simulated for _, each in own),
    )
    first = analyse(points, environment, background)
    findings[""] += [f.about(run.name) for run in runs for f in run.scan.further_findings(first)]
    return analyse(points, environment, background)


def _of_unlike_euts(runs: Sequence[Run]) -> Iterator[Finding]:
    """Runs that may be of different devices do not make up for what each other lacks."""
    unlike = [(run, how) for run in runs[1:] for how in _unlike(runs[0].scan, run.scan)]
    for run, how in unlike:
        message = (
            f"its EUT {how}, unlike that of {runs[0].name}, so each run must be complete by "
            "itself. Confirm that they are of the same device."
        )
        yield warning("4.3.1", message).about(run.name)
    for run in runs if unlike else ():
        yield from (f.about(run.name) for f in run.scan.exposure.findings if f.forbids_pass)
