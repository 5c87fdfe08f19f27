"""From a job's assessments to one sequence of batches."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field

from plans.bench import Bench, TooNear
from plans.checks import Checks, range_survey, references, with_eut_off
from plans.eut import Configuration, Eut
from plans.placement import is_small_probe, spread_findings, why_waiver_fails
from plans.procedures.base import Assessment, Part
from plans.routes.reach import Reach
from plans.scope import scope_findings, travel_findings
from plans.stations import Setup, Stations, in_working_order, station_findings
from plans.task import MOST_TARGETS, Conclusion, Observation, Target
from plans.work import Batch, Order, Subject, Work
from probes.findings import Finding, Refused, distinct, error, warning
from probes.limits import FieldName

__all__ = ["Batch", "Order", "Plan", "Subject", "Work", "make_plan", "parts_of"]

Dialogue = Generator[Batch, list[Observation], dict[int, Conclusion]]


@dataclass(frozen=True, eq=False)
class Plan:
    stations: Stations
    works: tuple[Work, ...]
    findings: tuple[Finding, ...]
    """Those that concern no single task."""
    checks: Checks = field(default_factory=Checks)

    @property
    def setups(self) -> list[Setup]:
        return in_working_order(work.subject.setup for work in self.works)

    def works_in(self, setup: Setup) -> dict[int, Work]:
        return {n: work for n, work in enumerate(self.works) if work.subject.setup == setup}

    def batches(self) -> Dialogue:
        """The whole scan. It returns each work's conclusion."""
        conclusions: dict[int, Conclusion] = {}
        for setup in self.setups:
            issued: list[Order] = []
            for batch in self._opening(setup):
                yield batch
            conclusions |= yield from _in_step(setup, self.works_in(setup), issued)
            for batch in self._closing(setup, issued):
                yield batch
        return conclusions

    def foreseen(self) -> Iterator[Batch]:
        """The batches, and the parts of batches, that depend on no reading."""
        for setup in self.setups:
            works = self.works_in(setup).items()
            surveys = tuple(work.order(n, each) for n, work in works for each in work.survey)
            yield from self._opening(setup)
            yield Batch(setup, surveys)
            yield from self._closing(setup, surveys)

    def _opening(self, setup: Setup) -> list[Batch]:
        orders = references(self.works_in(setup), "before") if self.checks.drift_check else ()
        return [Batch(setup, orders)] if orders else []

    def _closing(self, setup: Setup, issued: Sequence[Order]) -> list[Batch]:
        batches = []
        if self._opening(setup):
            batches.append(Batch(setup, references(self.works_in(setup), "after")))
        if self.checks.ambient:
            batches.append(Batch(setup.model_copy(update={"eut_on": False}), with_eut_off(issued)))
        return batches


def _in_step(setup: Setup, works: dict[int, Work], issued: list[Order]) -> Dialogue:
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
                orders += [works[n].order(n, target) for target in asked]
        if not talks:
            return conclusions
        issued += orders
        observed = (yield Batch(setup, tuple(orders))) if orders else []
        answers = {
            n: [seen for order, seen in zip(orders, observed, strict=True) if order.work == n]
            for n in talks
        }


def parts_of(
    assessment: Assessment, eut: Eut, configurations: Sequence[Configuration]
) -> list[Part]:
    wanted = assessment.configurations
    chosen = [each for each in configurations if wanted is None or each.name in wanted]
    return assessment.parts(eut, chosen or [Configuration(name="")])


def make_plan(
    stations: Stations,
    assessments: Sequence[Assessment],
    configurations: Sequence[Configuration],
    checks: Checks | None = None,
) -> Plan:
    """Raises `Refused` with every reason why the job cannot be scanned with this equipment."""
    works: list[Work] = []
    findings = list(scope_findings(assessments, stations.eut))
    for assessment in assessments:
        try:
            parts = parts_of(assessment, stations.eut, configurations)
        except Refused as refusal:
            findings += [each.about(assessment.name) for each in refusal.findings]
            continue
        for part in parts:
            for field_name in part.procedure.fields:
                try:
                    works += _works(assessment.name, part, field_name, stations)
                except Refused as refusal:
                    findings += [each.about(assessment.name) for each in refusal.findings]
    for setup in dict.fromkeys(work.subject.setup for work in works):
        findings += station_findings(stations[setup])
    findings += travel_findings(works)
    if (count := sum(len(work.survey) for work in works)) > MOST_TARGETS:
        message = (
            f"The job needs {count:,} readings before any refinement, and the limit is "
            f"{MOST_TARGETS:,}. Use a larger pitch_mm or separation, or split the job."
        )
        findings.append(error("", message))
    if any(finding.severity == "error" for finding in findings):
        raise Refused(*distinct(findings))
    return Plan(stations, tuple(works), distinct(findings), checks or Checks())


def _works(assessment: str, part: Part, field_name: FieldName, stations: Stations) -> list[Work]:
    """One for each of the set-ups that share the field's range, after any survey of it (5.3.4)."""
    equipment = stations.equipment
    probes = {name: spec for name, spec in equipment.probes.items() if spec.field == field_name}
    names = [name for name, spec in probes.items() if spec.purpose == "assessment"]
    if not names:
        message = (
            f'the rig has no {field_name} probe. Add a [probes.NAME] with field = "{field_name}".'
        )
        raise Refused(error("5.4.1", message))
    by_hand = part.procedure.by_hand == "always" or equipment.stage.driver == "manual"
    works = []
    for name in names:
        work = _work(assessment, part, name, by_hand, stations)
        if part.procedure.by_hand == "beyond-reach" and not by_hand and len(work.missed_mm()):
            work = _work(assessment, part, name, True, stations)
        works.append(work)
    surveys = [
        _work(assessment, part, name, works[0].bench.by_hand, stations, works[0].survey)
        for name in probes
        if name not in names and works[0].survey
    ]
    return surveys + works


def _work(
    assessment: str,
    part: Part,
    name: str,
    by_hand: bool,
    stations: Stations,
    scanned: Sequence[Target] = (),
) -> Work:
    """The part's own task or, for a probe that surveys the range, readings near `scanned`."""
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
    station = stations[setup]
    assesses = probe.purpose == "assessment"
    # The survey of 5.3.4 is not held to 5.3.6.2.
    if assesses and (problems := spread_findings(probe, station.tolerance_mm)):
        raise Refused(*(each.about(f'probe "{name}"') for each in problems))
    bench = Bench(
        stations.eut.keys_in(setup.configuration),
        Reach(station.clearance, probe),
        station.tolerance_mm,
        equipment.clearance_mm,
        by_hand,
        procedure.waiver if assesses else None,
        procedure.exclude,
    )
    if (small := _too_small_for_the_waiver(bench)) and part.configuration.transmitter:
        message = (
            f'the waiver "small-probe" does not hold for the antenna "{small}", which may be the '
            f'only active one in "{part.configuration.name}". Assess that in a job of its own, or '
            "use extrapolate = true in place of the waiver."
        )
        raise Refused(error("5.3.6.1", message))
    try:
        task = procedure.task(bench) if assesses else range_survey(bench, scanned)
    except TooNear as refusal:
        raise Refused(*(each.about(f'probe "{name}"') for each in refusal.findings)) from None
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
        sar=procedure.sar and assesses,
        findings=(*task.findings, *_claims(bench)),
    )
    return Work(subject, task, bench, next(task.steps(), []), procedure)


def _too_small_for_the_waiver(bench: Bench) -> str | None:
    """5.3.6.1 i goes by the largest active antenna. This names one that it would not hold for."""
    if bench.stand_off.waiver != "small-probe":
        return None
    smallest = min(bench.eut.antennas, key=lambda antenna: antenna.largest_mm)
    return None if is_small_probe(bench.probe.d_p_mm, smallest.largest_mm) else smallest.name


def _claims(bench: Bench) -> Iterator[Finding]:
    if small := _too_small_for_the_waiver(bench):
        message = (
            f'the waiver "small-probe" rests on the largest antenna. Over "{small}" the probe may '
            "read low: confirm that this one does not set the maximum."
        )
        yield warning("5.3.6.1", message)
    if bench.waiver and not bench.stand_off.waiver:
        failure = why_waiver_fails(bench.waiver, bench.probe.d_p_mm, bench.eut)
        yield warning("5.3.6.1", f'the waiver "{bench.waiver}" is not used: {failure}.')
    for exclusion in bench.exclusions:
        yield warning("5.4.1", f"a region is excluded and not scanned: {exclusion.rationale}")
