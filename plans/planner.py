"""From a job's assessments to one sequence of batches."""

import itertools
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from geometry.records import InputError
from plans.checks import Checks, range_survey, references, with_eut_off
from plans.domains.layout import ScanLayout
from plans.interleaving import PlanGenerator, RunHistory, interleaved
from plans.model.batch import Batch, Check, MeasurementRequest
from plans.model.eut import Configuration, Eut, Exclusion
from plans.model.feedback import Feedback, InterimAnalysis
from plans.model.setup import Setup, in_working_order
from plans.model.target import MAX_TARGETS, Target
from plans.model.task_info import Conclusion, ScanTaskInfo
from plans.procedures.base import Assessment, AssessmentPart
from plans.routing.context import ScanContext, TooNear
from plans.routing.pose_solver import PoseSolver
from plans.routing.workcell import RigSpec, WorkcellCache, workcell_findings
from plans.rules.stand_off import is_small_probe, spread_findings, why_waiver_fails
from plans.scan_task import ScanTask
from plans.scope import averaging_errors, travel_findings
from plans.search.peak_search import raster_pitch_mm
from plans.search.raster import least_size
from probes.findings import Finding, Refused, distinct, error, warning
from probes.standard.limits import FieldName


@dataclass(frozen=True, eq=False)
class Plan:
    """A job's scan tasks on one rig, and the order in which their batches are read."""

    workcells: WorkcellCache
    tasks: tuple[ScanTask, ...]
    findings: tuple[Finding, ...]
    """Those that concern no single task."""
    checks: Checks = field(default_factory=Checks)

    @property
    def setups(self) -> list[Setup]:
        """The set-ups, in the order of the scan."""
        return in_working_order(task.info.setup for task in self.tasks)

    @cached_property
    def contexts(self) -> list[ScanContext]:
        """Each task's context, by task id."""
        return [task.context for task in self.tasks]

    def tasks_in(self, setup: Setup) -> dict[int, ScanTask]:
        """The tasks of one set-up, by task id."""
        return {n: task for n, task in enumerate(self.tasks) if task.info.setup == setup}

    def operator_steps(self, before: Setup | None, after: Setup) -> list[str]:
        """What the operator must do to change from one set-up to the next."""
        mounts = {task.info.setup.mounted for task in self.tasks}
        return after.steps_from(before, several_mounts=len(mounts) > 1)

    def batches(
        self,
        earlier: Sequence[MeasurementRequest] = (),
        analysis: InterimAnalysis | None = None,
        skipped: Container[int] = (),
    ) -> PlanGenerator:
        """Generates the whole scan, and returns each task's conclusion.

        `earlier` holds what a stopped run has read under another plan. The tasks ask for those
        targets again wherever they serve, and the caller answers from the journal. Without
        `analysis`, the tasks spend the full effort everywhere. A set-up whose task ids are all in
        `skipped` is left out.
        """
        conclusions: dict[int, Conclusion] = {}
        history = RunHistory(self.tasks, earlier, analysis)
        for setup in self.setups:
            if all(task_id in skipped for task_id in self.tasks_in(setup)):
                continue
            issued: list[MeasurementRequest] = []
            for batch in self._reference_batches(setup, "before", earlier):
                yield batch
            conclusions |= yield from interleaved(setup, self.tasks_in(setup), history, issued)
            for batch in self._reference_batches(setup, "after", earlier):
                yield batch
            for batch in self._ambient_batches(setup, issued):
                yield batch
        return conclusions

    def known_batches(self) -> Iterator[Batch]:
        """The batches, and the parts of batches, that depend on no reading."""
        for setup in self.setups:
            tasks = self.tasks_in(setup).items()
            surveys = tuple(task.request(n, target) for n, task in tasks for target in task.survey)
            yield from self._reference_batches(setup, "before")
            yield Batch(setup, surveys)
            yield from self._reference_batches(setup, "after")
            yield from self._ambient_batches(setup, surveys)

    def _reference_batches(
        self, setup: Setup, check: Check, earlier: Sequence[MeasurementRequest] = ()
    ) -> list[Batch]:
        requests = references(self.tasks_in(setup), check, earlier)
        return [Batch(setup, requests)] if requests and self.checks.drift_check else []

    def _ambient_batches(self, setup: Setup, issued: Sequence[MeasurementRequest]) -> list[Batch]:
        eut_off = setup.model_copy(update={"eut_on": False})
        return [Batch(eut_off, with_eut_off(issued))] if self.checks.ambient else []


def parts_of(
    assessment: Assessment, eut: Eut, configurations: Sequence[Configuration]
) -> list[AssessmentPart]:
    """An assessment's parts, in the configurations that it lists. Raises `Refused`."""
    if parts := assessment.parts(eut, assessment.configurations_among(configurations)):
        return parts
    message = "inaccessible leaves nothing to scan. Remove a side from it, or the assessment."
    raise Refused(error("5.4.1", message, "conflicting-keys"))


def make_plan(
    workcells: WorkcellCache,
    assessments: Sequence[Assessment],
    configurations: Sequence[Configuration],
    checks: Checks | None = None,
) -> Plan:
    """The plan for these assessments. Raises `Refused` with every reason against it."""
    tasks: list[ScanTask] = []
    findings = list(averaging_errors(assessments))
    foreseen = 0
    for assessment in assessments:
        for count in _raster_sizes(assessment, configurations, workcells):
            _check_count(foreseen := foreseen + count, findings)
    for assessment in assessments:
        try:
            parts = parts_of(assessment, workcells.eut, configurations)
        except Refused as refusal:
            findings += refusal.at(assessment=assessment.name).findings
            continue
        for part in parts:
            for field_name in part.procedure.fields:
                try:
                    tasks += _tasks(assessment.name, part, field_name, workcells)
                except Refused as refusal:
                    findings += refusal.at(assessment=assessment.name).findings
                _check_count(sum(len(task.survey) for task in tasks), findings)
    for setup in dict.fromkeys(task.info.setup for task in tasks):
        findings += workcell_findings(workcells[setup])
    findings += travel_findings(tasks)
    if any(finding.severity == "error" for finding in findings):
        raise Refused(*distinct(findings))
    return Plan(workcells, tuple(tasks), distinct(findings), checks or Checks())


def _check_count(count: int, findings: Sequence[Finding]) -> None:
    """Raises `Refused`, with the findings so far, if that many readings are too many."""
    if count > MAX_TARGETS:
        message = (
            f"The job needs {count:,} readings or more before any refinement, and the limit is "
            f"{MAX_TARGETS:,}. Use a larger pitch_mm or separation, or split the job."
        )
        raise Refused(*distinct([*findings, error("", message, "job-too-large")]))


def _raster_sizes(
    assessment: Assessment, configurations: Sequence[Configuration], workcells: WorkcellCache
) -> Iterator[int]:
    """How many points an assessment's grids have at least, from their extent alone.

    Of the parts that differ only in their configuration, the barest stands for all.
    """
    if assessment.search != "raster" and not assessment.pitch_mm:
        return
    rig, alike = workcells.rig_spec, defaultdict(list)
    with suppress(Refused):  # `make_plan` meets each refusal again, and reports it.
        as_raster = assessment.model_copy(update={"search": "raster"})
        for part in parts_of(as_raster, workcells.eut, configurations):
            alike[part.name, part.placement].append(part)
    for same, (name, probe) in itertools.product(alike.values(), rig.probes.items()):
        part = min(same, key=lambda part: len(part.configuration.additions))
        if probe.purpose == "assessment" and probe.field in part.procedure.fields:
            by_hand = part.procedure.by_hand != "never" or rig.stage_is_manual
            size = 0
            with suppress(Refused):
                context = _context(part, name, _setup(part, name, by_hand, rig), workcells)
                domain = part.procedure.strategy(context).domain
                if domain and domain.nodes.reached.any():
                    size = least_size(
                        domain, raster_pitch_mm(domain.nodes[domain.nodes.reached], assessment)
                    )
            yield len(same) * size


def layout_for(
    task_info: ScanTaskInfo,
    assessments: Sequence[Assessment],
    configurations: Sequence[Configuration],
    workcells: WorkcellCache,
) -> ScanLayout:
    """The layout of one stored task, made again for a journal that holds none (format 1).

    The layout is empty if this planner has no such task. Pictures then show the readings alone.
    """
    setup = task_info.setup
    (assessment,) = (keys for keys in assessments if keys.name == task_info.assessment)
    wanted = task_info.part, setup.configuration.name, setup.placement.name
    with suppress(InputError):
        for part in parts_of(assessment, workcells.eut, configurations):
            names = part.name, part.configuration.name, part.placement.name
            if names == wanted and task_info.field in part.procedure.fields:
                task = _task(assessment.name, part, task_info.probe, setup.by_hand, workcells)
                if task.info.sides == task_info.sides:
                    return task.layout()
    return ScanLayout()


def _tasks(
    assessment: str, part: AssessmentPart, field_name: FieldName, workcells: WorkcellCache
) -> list[ScanTask]:
    """One for each of the set-ups that share the field's range, after any survey of it (5.3.4)."""
    rig = workcells.rig_spec
    probes = {name: spec for name, spec in rig.probes.items() if spec.field == field_name}
    names = [name for name, spec in probes.items() if spec.purpose == "assessment"]
    if not names:
        message = (
            f'the rig has no {field_name} probe. Add a [probes.NAME] with field = "{field_name}".'
        )
        raise Refused(error("5.4.1", message, "probe-missing"))
    by_hand = part.procedure.by_hand == "always" or rig.stage_is_manual
    tasks = []
    for name in names:
        task = _task(assessment, part, name, by_hand, workcells)
        if part.procedure.by_hand == "beyond-reach" and not by_hand and len(task.missed_mm()):
            task = _task(assessment, part, name, True, workcells)
        tasks.append(task)
    surveys = [
        _task(assessment, part, name, tasks[0].context.by_hand, workcells, tasks[0].survey)
        for name in probes
        if name not in names and tasks[0].survey
    ]
    return surveys + [task for task in tasks if task.survey or task.strategy.domain]


def _task(
    assessment: str,
    part: AssessmentPart,
    name: str,
    by_hand: bool,
    workcells: WorkcellCache,
    scanned: Sequence[Target] = (),
) -> ScanTask:
    """The part's own task or, for a probe that surveys the range, readings near `scanned`."""
    rig, procedure = workcells.rig_spec, part.procedure
    probe = rig.probes[name]
    setup = _setup(part, name, by_hand, rig)
    workcell = workcells[setup]
    assesses = probe.purpose == "assessment"
    # The survey of 5.3.4 is not held to 5.3.6.2.
    if assesses and (problems := spread_findings(probe, workcell.tolerance_mm)):
        raise Refused(*problems).at(probe=name)
    context = _context(part, name, setup, workcells)
    if (small := _too_small_for_the_waiver(context)) and part.configuration.transmitter:
        message = (
            f'the waiver "small-probe" does not hold for the antenna "{small}", which may be the '
            f'only active one in "{part.configuration.name}". Assess that in a job of its own, or '
            "use extrapolate = true in place of the waiver."
        )
        raise Refused(error("5.3.6.1", message, "waiver-fails"))
    try:
        strategy = procedure.strategy(context) if assesses else range_survey(context, scanned)
    except TooNear as refusal:
        raise refusal.at(probe=name) from None
    task_info = ScanTaskInfo(
        assessment=assessment,
        part=part.name,
        procedure=procedure.procedure,
        setup=setup,
        probe=name,
        field=probe.field,
        sides=strategy.sides,
        d_sep_mm=strategy.d_sep_mm,
        fitted=strategy.fitted,
        d_p_mm=probe.d_p_mm,
        waiver=context.stand_off.waiver,
        tolerance_mm=workcell.tolerance_mm,
        sar=procedure.sar and assesses,
        findings=(*strategy.findings, *_waiver_findings(context)),
        noise_floor=probe.noise_floor,
    )
    return ScanTask(
        task_info, strategy, context, next(strategy.generate(Feedback()), []), procedure
    )


def _setup(part: AssessmentPart, name: str, by_hand: bool, rig: RigSpec) -> Setup:
    return Setup(
        configuration=part.configuration.plain(),
        placement=part.placement,
        mounted=rig.mounted_with(name),
        by_hand=by_hand,
    )


def _context(
    part: AssessmentPart, name: str, setup: Setup, workcells: WorkcellCache
) -> ScanContext:
    rig, procedure, workcell = workcells.rig_spec, part.procedure, workcells[setup]
    probe = rig.probes[name]
    assesses = probe.purpose == "assessment"
    return ScanContext(
        workcells.eut.keys_in(setup.configuration),
        PoseSolver(workcell.clearance, probe, setup.by_hand),
        workcell.tolerance_mm,
        rig.clearance_mm,
        setup.by_hand,
        procedure.waiver if assesses else None,
        _exclusions(procedure.exclude, workcells.eut, setup),
        procedure.close_pass and assesses,
        name in rig.typed,
    )


def _exclusions(given: Sequence[Exclusion], eut: Eut, setup: Setup) -> Sequence[Exclusion]:
    """The excluded regions, which turn over with the EUT."""
    placement = setup.placement
    if not any(placement.rotation_deg):
        return given
    upright = eut.frame(placement.model_copy(update={"rotation_deg": (0.0, 0.0, 0.0)}))
    motion = upright.inverse().then(eut.frame(placement, setup.configuration))
    return [exclusion.moved(motion) for exclusion in given]


def _too_small_for_the_waiver(context: ScanContext) -> str | None:
    """5.3.6.1 i goes by the largest active antenna. This names one that it would not hold for."""
    if context.stand_off.waiver != "small-probe":
        return None
    smallest = min(context.eut.antennas, key=lambda antenna: antenna.largest_mm)
    return None if is_small_probe(context.probe.d_p_mm, smallest.largest_mm) else smallest.name


def _waiver_findings(context: ScanContext) -> Iterator[Finding]:
    if small := _too_small_for_the_waiver(context):
        message = (
            f'the waiver "small-probe" rests on the largest antenna. Over "{small}" the probe may '
            "read low."
        )
        remedy = "Confirm that this one does not set the maximum."
        yield warning("5.3.6.1", message, "waiver-small-antenna", remedy)
    if context.waiver and not context.stand_off.waiver:
        failure = why_waiver_fails(context.waiver, context.probe.d_p_mm, context.eut)
        yield warning(
            "5.3.6.1", f'the waiver "{context.waiver}" is not used: {failure}.', "waiver-fails"
        )
