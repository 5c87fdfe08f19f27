"""The complete results of a run, from its journal alone: no driver, no planner, no other file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from plans.model.eut import Eut
from plans.model.task_info import ScanTaskInfo
from plans.obligations.model import Settled
from plans.routing.workcell import WorkcellCache
from probes.findings import Finding, Location, incomplete, info
from scanner.config.enclosure import meshes_of
from scanner.config.input_files import InputFiles
from scanner.config.job import JobFile
from scanner.config.rig import Rig, stored_rig
from scanner.exposure.ambient import without_ambient
from scanner.exposure.cloud import Point
from scanner.exposure.cloud_checks import orphan_findings
from scanner.exposure.coverage.evidence import ScanEvidence
from scanner.exposure.evaluate import EvaluationContext, evaluate
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.results import Budget, Exposure, Observed, SarResult
from scanner.exposure.sar import sar_results
from scanner.exposure.uncertainty import budget, worst_readings
from scanner.exposure.worst_case import FittedLevel
from scanner.journal.records import JournalSnapshot
from scanner.journal.setup_log import SetupLogs
from scanner.results.fits import close_pass_findings, estimates_of, fitted_level
from scanner.results.obligations import evidence_set, job_scope, range_obligations, scans_of
from scanner.results.point_cloud import readings_as_points, set_aside_as_points
from scanner.results.review import Review
from scanner.results.shutdown import Shutdown, shutdown_obligations
from scanner.results.stored_inputs import (
    client_findings,
    enclosure_in,
    job_in,
    shutdowns_in,
    table_findings,
)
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
    behaviour: list[Observed]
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
    job = job_in(snapshot)
    rig = stored_rig(header.rig, header.capabilities)
    shape, of_mesh = enclosure_in(snapshot, job.eut)
    meshes = meshes_of(job.parts, load)[0]
    eut = job.eut_with(shape, meshes, simulated_stage=rig.stage.capabilities.simulated)
    workcells = WorkcellCache(eut, rig.rig_spec(job.clearance_mm))

    as_read, unreached = readings_as_points(snapshot, workcells, rig.simulated)
    logs = SetupLogs(snapshot)
    as_read += set_aside_as_points(logs, workcells, rig.simulated)
    points, findings = without_ambient(as_read, job.eut.emissions)
    review = Review(logs, points, job, rig.stage.spec, snapshot.conclusions is not None)
    findings += review.findings()
    by_task: dict[int | None, list[Point]] = defaultdict(list)
    close: dict[int | None, list[Point]] = defaultdict(list)
    for point in points:
        if point.role != "reference":
            (close if point.role == "close" else by_task)[point.task_id].append(point)

    estimates = {}
    fits: dict[Location, dict[str, FittedLevel]] = defaultdict(dict)
    for task_id, task in enumerate(tasks):
        conclusion = (snapshot.conclusions or {}).get(task_id)
        findings += task.located(conclusion.findings if conclusion else ())
        if task.fitted and conclusion:
            read = [*by_task[task_id], *close[task_id]]
            estimates[task_id] = estimates_of(task, read, workcells, job)
            findings += [
                finding.at(**vars(task.location))
                for finding in close_pass_findings(task, read, workcells, job)
            ]
        for estimate in estimates.get(task_id, ()):
            location, probe = (
                replace(task.location, side=estimate.side),
                rig.probes[task.probe].spec,
            )
            findings += [finding.at(**vars(location)) for finding in estimate.findings]
            fits[location][task.probe] = fitted_level(estimate, probe, eut.position_tolerance_mm)

    shutdowns, of_shutdowns = shutdowns_in(snapshot, job)
    findings += [*of_mesh, *of_shutdowns, *table_findings(snapshot, rig)]
    findings += client_findings(snapshot, job, eut)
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
        drifts=review.drifts(),
        elsewhere=job.ratio_elsewhere,
        simulated=rig.simulated,
    )
    exposure = evaluate(points, job.environment, context)

    budgets = []
    for peak in worst_readings(points, exposure):
        assert peak.task_id is not None
        fit = next((fit for fit in estimates.get(peak.task_id, ()) if fit.side == peak.side), None)
        probe, around = rig.probes[peak.probe].spec, by_task[peak.task_id]
        budgets.append(budget(peak, around, probe, eut.position_tolerance_mm, context.drifts, fit))

    trajectories = trajectories_of(moves_made(snapshot.moves), workcells.rig_spec)
    return RunResults(
        *(snapshot, job, rig, workcells, points, unreached, trajectories),
        *(estimates, shutdowns, review.observed(), sar, budgets),
        *(settled, scans, context, exposure),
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
