"""The complete results of a run, from its journal alone: no driver, no planner, no other file."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from plans.model.eut import Eut
from plans.model.task_info import ScanTaskInfo
from plans.obligations.model import Settled
from plans.routing.workcell import WorkcellCache
from probes.findings import Finding, Location, incomplete, info
from probes.standard.limits import Environment
from scanner.config.enclosure import shape_of
from scanner.config.input_files import InputFiles
from scanner.config.job import JobFile
from scanner.config.rig import Rig, stored_rig
from scanner.config.toml import read_toml, validated
from scanner.exposure.ambient import without_ambient
from scanner.exposure.cloud import Point
from scanner.exposure.cloud_checks import orphan_findings
from scanner.exposure.coverage.evidence import ScanEvidence
from scanner.exposure.drift import drifts
from scanner.exposure.evaluate import EvaluationContext, evaluate
from scanner.exposure.extrapolation.fit import fit_field
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.extrapolation.samples import samples_of
from scanner.exposure.results import Budget, Exposure, SarResult
from scanner.exposure.sar import sar_results
from scanner.exposure.uncertainty import budget, worst_readings
from scanner.exposure.worst_case import FittedLevel
from scanner.journal.records import JournalSnapshot
from scanner.results.obligations import evidence_set, job_scope, range_obligations, scans_of
from scanner.results.point_cloud import readings_as_points
from scanner.results.shutdown import Shutdown, read_shutdowns, shutdown_obligations
from scanner.results.trajectory import Trajectory, moves_made, trajectories_of

_NO_SOURCES = incomplete(
    "",
    (
        "The probes are simulated, and the job has no [[simulation.coils]] or "
        "[[simulation.electrodes]] with a frequency_hz from 3000 to 10000000, so "
        "there is no field to read."
    ),
    "no-sources",
    "Add one, or give a rig with real probes (--rig).",
)
_UNFINISHED = incomplete(
    "", "The run has not finished.", "run-unfinished", "Go on with `nsscan resume`."
)


@dataclass(frozen=True, eq=False)
class RunResults:
    """All that a run shows. `result.json`, the pictures and the brief are made from it."""

    snapshot: JournalSnapshot
    job: JobFile
    rig: Rig
    """Without its drivers."""
    workcells: WorkcellCache
    points: list[Point]
    """Every reading, with ambient signals removed if the job asks for that."""
    unreached: list[Point]
    trajectories: list[Trajectory]
    estimates: dict[int, tuple[Estimate, ...]]
    """5.3.1: the fits of each task that has any, by task id."""
    shutdowns: tuple[Shutdown, ...]
    sar: list[SarResult]
    budgets: list[Budget]
    """The uncertainty of each field's worst result."""
    settled: list[Settled]
    """The obligations that the rig and the job's recordings settle."""
    scans: list[ScanEvidence]
    context: EvaluationContext
    exposure: Exposure

    @property
    def tasks(self) -> tuple[ScanTaskInfo, ...]:
        """The tasks of the current plan, by task id."""
        return self.snapshot.tasks

    @property
    def eut(self) -> Eut:
        """The EUT, with its shape."""
        return self.workcells.eut


def evaluate_run(snapshot: JournalSnapshot) -> RunResults:
    """The results of a journal. They depend on nothing else. Raises `InputError`."""
    header, tasks = snapshot.header, snapshot.tasks
    load = partial(InputFiles({}, snapshot.files).load, "job")
    job = validated(JobFile, read_toml(load(header.job_name), header.job_name), header.job_name)
    rig = stored_rig(header.rig, header.capabilities)
    eut = Eut(job.eut, shape_of(job.eut, load)[0], job.obstacles)
    workcells = WorkcellCache(eut, rig.rig_spec(job.clearance_mm))

    as_read, unreached = readings_as_points(snapshot, workcells, rig.simulated)
    points, findings = without_ambient(as_read, job.eut.emissions)
    by_task = defaultdict(list)
    for point in points:
        if point.role != "reference":
            by_task[point.task_id].append(point)

    estimates = {}
    fits: dict[Location, dict[str, FittedLevel]] = defaultdict(dict)
    for task_id, task in enumerate(tasks):
        conclusion = (snapshot.conclusions or {}).get(task_id)
        findings += task.located(conclusion.findings if conclusion else ())
        if task.fitted and conclusion and (valid := [p for p in by_task[task_id] if p.valid]):
            estimates[task_id] = _fit(task, valid, workcells, job.environment)
        for estimate in estimates.get(task_id, ()):
            location = replace(task.location, side=estimate.side)
            findings += [finding.at(**vars(location)) for finding in estimate.findings]
            if estimate.is_accepted:
                level = FittedLevel(estimate.value, estimate.position_mm, estimate.basis == "bound")
                fits[location][task.probe] = level

    shutdowns = read_shutdowns(job.assessments, load)
    findings += [finding for shutdown in shutdowns for finding in shutdown.findings]
    for_sar = [
        point for task_id, task in enumerate(tasks) if task.sar for point in by_task[task_id]
    ]
    sar, sar_findings = sar_results(for_sar, job.environment, fits)
    settled = [
        *range_obligations(tasks, rig, points),
        *shutdown_obligations(job.assessments, shutdowns),
    ]
    scans = scans_of(snapshot, rig, workcells, points, unreached, estimates)
    context = EvaluationContext(
        findings=[*_run_findings(snapshot, job, rig, points), *findings, *sar_findings],
        evidence=evidence_set([job_scope(job, workcells)], settled, scans),
        fits=fits,
        drifts=drifts(points),
        elsewhere=math.fsum(other.ratio for other in job.elsewhere),
        simulated=rig.simulated,
    )
    exposure = evaluate(points, job.environment, context)

    budgets = []
    residual_mm = job.eut.located.residual_mm if job.eut.located else 0.0
    for peak in worst_readings(points, exposure):
        assert peak.task_id is not None
        accepted = (fit for fit in estimates.get(peak.task_id, ()) if fit.is_accepted)
        fit = next((fit for fit in accepted if fit.side == peak.side), None)
        probe = rig.probes[peak.probe].spec
        budgets.append(budget(peak, by_task[peak.task_id], probe, residual_mm, context.drifts, fit))

    trajectories = trajectories_of(moves_made(snapshot.moves), workcells.rig_spec)
    return RunResults(
        *(snapshot, job, rig, workcells, points, unreached, trajectories),
        *(estimates, shutdowns, sar, budgets),
        *(settled, scans, context, exposure),
    )


def _fit(
    task: ScanTaskInfo, points: Sequence[Point], workcells: WorkcellCache, environment: Environment
) -> tuple[Estimate, ...]:
    return fit_field(
        task.field,
        samples_of(points),
        workcells.eut.keys_in(task.setup.configuration).antennas,
        workcells.scene(task.setup.placement, task.setup.configuration).enclosure,
        task.d_sep_mm or 0.0,
        environment=environment,
        d_p_mm=task.d_p_mm,
        relaxations={point.side: point.relaxation for point in points},
    )


def _run_findings(
    snapshot: JournalSnapshot, job: JobFile, rig: Rig, points: Sequence[Point]
) -> Iterator[Finding]:
    """The findings that concern the run as a whole."""
    yield from (*snapshot.header.findings, *snapshot.findings)
    if snapshot.conclusions is None:
        yield _UNFINISHED
    used = [rig.probes[task.probe].capabilities for task in snapshot.tasks]
    if any(probe.reads_sources for probe in used) and not job.has_sources:
        yield _NO_SOURCES
    if flagged := sum(record.status == "flagged" for record in snapshot.readings):
        message = (
            f"The position could not be confirmed after {flagged} of the readings. They are "
            "flagged in the journal, not used, and taken again."
        )
        yield info("", message, "position-unconfirmed")
    yield from orphan_findings(points, job.environment)
