"""From a job's assessments to one sequence of batches."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geometry.records import Record
from plans.bench import Bench
from plans.eut import Configuration
from plans.placement import Waiver, spread_findings, why_waiver_fails
from plans.procedures.base import Assessment, Part
from plans.routes.reach import Reach
from plans.space import Access
from plans.stations import Setup, Station, Stations, in_working_order, station_findings
from plans.task import MOST_TARGETS, Conclusion, Observation, Target, Task
from probes.findings import Finding, Refused, distinct, error, warning
from probes.limits import FieldName


class Subject(Record):
    """What one task assesses. The journal keeps it, so that results need no plan."""

    assessment: str
    part: str
    procedure: str
    setup: Setup
    probe: str
    field: FieldName
    sides: tuple[str, ...]
    d_sep_mm: float | None
    fitted: bool
    d_p_mm: float
    waiver: Waiver | None
    tolerance_mm: float
    sar: bool
    findings: tuple[Finding, ...]
    """What was known before anything moved."""

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.assessment, self.part, self.setup.configuration.name]))


@dataclass(frozen=True, eq=False)
class Work:
    subject: Subject
    task: Task
    bench: Bench
    survey: list[Target]
    """The task's first batch."""


@dataclass(frozen=True)
class Order:
    work: int
    """An index into `Plan.works`."""
    target: Target


@dataclass(frozen=True)
class Batch:
    """Targets to be read in any sequence, all in one set-up."""

    setup: Setup
    orders: tuple[Order, ...]


Dialogue = Generator[Batch, list[Observation], dict[int, Conclusion]]


@dataclass(frozen=True, eq=False)
class Plan:
    stations: Stations
    works: tuple[Work, ...]
    findings: tuple[Finding, ...]
    """Those that concern no single task."""

    @property
    def setups(self) -> list[Setup]:
        return in_working_order(work.subject.setup for work in self.works)

    def works_in(self, setup: Setup) -> dict[int, Work]:
        return {n: work for n, work in enumerate(self.works) if work.subject.setup == setup}

    def batches(self) -> Dialogue:
        """The whole scan. It returns each work's conclusion."""
        conclusions = {}
        for setup in self.setups:
            conclusions |= yield from _in_step(setup, self.works_in(setup))
        return conclusions

    def foreseen(self) -> Iterator[Batch]:
        """The batches that depend on no reading."""
        for setup in self.setups:
            works = self.works_in(setup).items()
            yield Batch(setup, tuple(Order(n, each) for n, work in works for each in work.survey))


def _in_step(setup: Setup, works: dict[int, Work]) -> Dialogue:
    """Runs tasks side by side, so that E and H and all assessments share each pass."""
    talks = {n: work.task.steps() for n, work in works.items()}
    answers: dict[int, list[Observation] | None] = dict.fromkeys(talks)
    conclusions = {}
    while True:
        orders = []
        for n in list(talks):
            try:
                asked = next(talks[n]) if (heard := answers[n]) is None else talks[n].send(heard)
            except StopIteration as end:
                conclusions[n] = end.value
                del talks[n]
            else:
                orders += [Order(n, target) for target in asked]
        if not talks:
            return conclusions
        observed = (yield Batch(setup, tuple(orders))) if orders else []
        answers = {
            n: [seen for order, seen in zip(orders, observed, strict=True) if order.work == n]
            for n in talks
        }


def parts_of(
    assessment: Assessment, stations: Stations, configurations: Sequence[Configuration]
) -> list[Part]:
    wanted = assessment.configurations
    chosen = [each for each in configurations if wanted is None or each.name in wanted]
    return assessment.parts(stations.eut, chosen or [Configuration(name="")])


def make_plan(
    stations: Stations, assessments: Sequence[Assessment], configurations: Sequence[Configuration]
) -> Plan:
    """Raises `Refused` with every reason why the job cannot be scanned with this equipment."""
    works: list[Work] = []
    findings: list[Finding] = []
    for assessment in assessments:
        try:
            parts = parts_of(assessment, stations, configurations)
        except Refused as refusal:
            findings += [each.about(assessment.name) for each in refusal.findings]
            continue
        for part in parts:
            for field in part.procedure.fields:
                try:
                    works += _works(assessment.name, part, field, stations)
                except Refused as refusal:
                    findings += [each.about(assessment.name) for each in refusal.findings]
    for setup in dict.fromkeys(work.subject.setup for work in works):
        findings += station_findings(stations[setup])
    if (count := sum(len(work.survey) for work in works)) > MOST_TARGETS:
        message = (
            f"The job needs {count:,} readings before any refinement, and the limit is "
            f"{MOST_TARGETS:,}. Use a larger pitch_mm or separation, or split the job."
        )
        findings.append(error("", message))
    if any(finding.severity == "error" for finding in findings):
        raise Refused(*distinct(findings))
    return Plan(stations, tuple(works), distinct(findings))


def _works(assessment: str, part: Part, field: FieldName, stations: Stations) -> list[Work]:
    """One for each of the set-ups that share the field's frequency range (5.3.4)."""
    equipment = stations.equipment
    names = [name for name, probe in equipment.probes.items() if probe.field == field]
    if not names:
        message = f'the rig has no {field} probe. Add a [probes.NAME] with field = "{field}".'
        raise Refused(error("5.4.1", message))
    by_hand = part.procedure.by_hand == "always" or equipment.stage.driver == "manual"
    works = []
    for name in names:
        work = _work(assessment, part, name, by_hand, stations)
        if part.procedure.by_hand == "beyond-reach" and not by_hand and _falls_short(work):
            work = _work(assessment, part, name, True, stations)
        works.append(work)
    return works


def _work(assessment: str, part: Part, name: str, by_hand: bool, stations: Stations) -> Work:
    equipment, procedure = stations.equipment, part.procedure
    probe = equipment.probes[name]
    # A job's own configuration may carry simulated sources, which no plan may see.
    plain = {key: getattr(part.configuration, key) for key in Configuration.model_fields}
    setup = Setup(
        configuration=Configuration(**plain),
        placement=part.placement,
        mounted=equipment.mounted_with(name),
        by_hand=by_hand,
    )
    station: Station = stations[setup]
    if problems := spread_findings(probe, station.tolerance_mm):
        raise Refused(*(each.about(f'probe "{name}"') for each in problems))
    bench = Bench(
        stations.eut.keys,
        Reach(station.clearance, probe),
        station.tolerance_mm,
        equipment.clearance_mm,
        by_hand,
        procedure.waiver,
        procedure.exclude,
    )
    task = procedure.task(bench)
    subject = Subject(
        assessment=assessment,
        part=part.name,
        procedure=procedure.procedure,
        setup=setup,
        probe=name,
        field=probe.field,
        sides=task.sides,
        d_sep_mm=task.d_sep_mm,
        fitted=task.fitted,
        d_p_mm=probe.d_p_mm,
        waiver=bench.stand_off.waiver,
        tolerance_mm=station.tolerance_mm,
        sar=procedure.sar,
        findings=(*task.findings, *_claims(bench)),
    )
    return Work(subject, task, bench, next(task.steps(), []))


def _claims(bench: Bench) -> Iterator[Finding]:
    if bench.waiver and not bench.stand_off.waiver:
        failure = why_waiver_fails(bench.waiver, bench.probe.d_p_mm, bench.eut)
        yield warning("5.3.6.1", f'the waiver "{bench.waiver}" is not used: {failure}.')
    for exclusion in bench.exclusions:
        yield warning("5.4.1", f"a region is excluded and not scanned: {exclusion.rationale}")


def _falls_short(work: Work) -> bool:
    if work.task.space is not None and Access.UNREACHED in work.task.space.nodes.access:
        return True
    points = np.reshape([target.position_mm for target in work.survey], (-1, 3))
    normals = np.reshape([target.normal for target in work.survey], (-1, 3))
    return not work.bench.reach.solve(points, normals)[1].all()
