"""Several runs of one EUT, judged together (5.5)."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from geometry.records import InputError, Record
from plans.obligations.scope import JobScope
from probes.findings import Finding, Location, warning
from scanner.config.job import ExternalContribution
from scanner.exposure.cloud import Point
from scanner.exposure.evaluate import EvaluationContext, evaluate
from scanner.exposure.results import Exposure
from scanner.exposure.worst_case import FittedLevel
from scanner.results.obligations import evidence_set, job_scope
from scanner.results.run_results import RunResults

_Item = TypeVar("_Item", Point, Location)

_Named = TypeVar("_Named", bound=Record)
_SAME_SIZE_MM = 1.0


def label(run: str, name: str) -> str:
    """A name that tells one run's item from the others'. No folder's name has a /."""
    return " / ".join(filter(None, [run, name]))


def require_same_eut(runs: Sequence[tuple[Path, RunResults]]) -> None:
    """Checks that these folders hold different runs of one EUT. Raises `InputError`."""
    for (first, one), (second, other) in itertools.combinations(runs, 2):
        if one.snapshot.header.started == other.snapshot.header.started:
            raise InputError(f"{first} and {second} hold the same run. Give it only once.")
    (first, one), *others = runs
    for second, other in others:
        if one.job.environment != other.job.environment:
            raise InputError(
                f"{first} is for the {one.job.environment} environment, and {second} for the "
                f"{other.job.environment} one. Their limits differ: make a brief of each."
            )
        if len(list(_eut_differences(one, other))) > 1:
            raise InputError(
                f'{first} is a run of "{one.job.eut.name}", and {second} of '
                f'"{other.job.eut.name}", which has another size. Make a brief of each EUT.'
            )


def combined_exposure(runs: Mapping[str, RunResults]) -> Exposure:
    """The exposure over all the readings. Configurations of the same name are the same."""
    first = next(iter(runs.values()))
    points, drifts, jobs, settled, scans = [], [], [], [], []
    fits: dict[Location, Mapping[str, FittedLevel]] = {}
    findings = list(_different_eut_findings(runs))
    for name, run in runs.items():
        context = run.context
        points += [_labelled(name, point) for point in run.points]
        jobs.append(_labelled_job(name, job_scope(run.job, run.workcells)))
        settled += [replace(one, where=_labelled_place(name, one.where)) for one in run.settled]
        scans += [
            replace(scan, task=_renamed(name, scan.task, "assessment"), run=name)
            for scan in run.scans
        ]
        fits |= {_labelled(name, location): fit for location, fit in context.fits.items()}
        drifts += [drift.model_copy(update={"run": name}) for drift in context.drifts]
        findings += [
            finding.at(run=name)
            if not finding.where.assessment
            else finding.at(assessment=label(name, finding.where.assessment))
            for finding in context.findings
        ]
    elsewhere = math.fsum(other.ratio for other in external_contributions(runs.values()))
    simulated = any(run.context.simulated for run in runs.values())
    context = EvaluationContext(
        findings, evidence_set(jobs, settled, scans), fits, drifts, elsewhere, simulated
    )
    return evaluate(points, first.job.environment, context)


def external_contributions(runs: Iterable[RunResults]) -> list[ExternalContribution]:
    """The transmitters assessed elsewhere. One that several jobs name counts at its highest."""
    by_name = defaultdict(list)
    for run in runs:
        for name in dict.fromkeys(other.name for other in run.job.elsewhere):
            by_name[name].append([other for other in run.job.elsewhere if other.name == name])
    highest = (
        max(jobs, key=lambda same: sum(other.ratio for other in same)) for jobs in by_name.values()
    )
    return list(itertools.chain.from_iterable(highest))


def _labelled(run: str, item: _Item) -> _Item:
    return replace(item, assessment=label(run, item.assessment))


def _labelled_place(run: str, where: Location) -> Location:
    return _labelled(run, where) if where.assessment else replace(where, run=run)


def _labelled_job(run: str, job: JobScope) -> JobScope:
    assessments = [_renamed(run, keys, "name") for keys in job.assessments]
    return replace(job, assessments=assessments, run=run)


def _renamed(run: str, record: _Named, key: str) -> _Named:
    return record.model_copy(update={key: label(run, getattr(record, key))})


def _eut_differences(first: RunResults, other: RunResults) -> Iterator[str]:
    if first.job.eut.name != other.job.eut.name:
        yield f'is named "{other.job.eut.name}"'
    sizes = [np.sort(run.eut.shape.extents_mm) for run in (first, other)]
    if np.abs(sizes[0] - sizes[1]).max() > _SAME_SIZE_MM:
        yield "has another size"


def _different_eut_findings(runs: Mapping[str, RunResults]) -> Iterator[Finding]:
    """Runs that may be of different devices do not make up for what each other lacks."""
    first = next(iter(runs))
    unlike = [(name, how) for name in runs for how in _eut_differences(runs[first], runs[name])]
    for name, how in unlike:
        message = f"its EUT {how}, unlike that of {first}, so each run must be complete by itself."
        remedy = "Confirm that they are of the same device."
        yield warning("4.3.1", message, "euts-differ", remedy, run=name)
    for name, run in runs.items() if unlike else ():
        yield from (
            finding.at(run=name) for finding in run.exposure.findings if finding.forbids_pass
        )
