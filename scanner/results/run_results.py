"""A run as its journal tells it: the point cloud, and what the exposure analysis makes of it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from plans.model.task_info import ScanTaskInfo
from probes.findings import Finding, distinct, incomplete, info
from probes.readings import Reading
from probes.standard.qualification import gaps, reduced_range
from scanner.config.input_files import InputFiles
from scanner.config.loading import NO_SOURCES, LoadedJob, from_bundle
from scanner.exposure.ambient import without_ambient
from scanner.exposure.cloud import Location, Point
from scanner.exposure.coverage import unseen_emissions
from scanner.exposure.drift import drift_findings, drifts
from scanner.exposure.evaluate import EvaluationContext, evaluate
from scanner.exposure.extrapolation.fit import fit_field
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.extrapolation.samples import samples_of
from scanner.exposure.results import Budget, Drift, Exposure, SarResult
from scanner.exposure.sar import sar_results
from scanner.exposure.uncertainty import budget, worst_readings
from scanner.exposure.worst_case import FittedLevel
from scanner.journal.records import JournalSnapshot, RunHeader
from scanner.journal.store import Journal
from scanner.results.point_cloud import readings_as_points
from scanner.results.trajectory import Trajectory, moves_made, trajectories_of

_UNFINISHED = incomplete("", "The run has not finished. Go on with `nsscan resume`.")
_LEFT_OUT_OF_A_FIT = incomplete(
    "5.3.4",
    "The survey shows a component outside the range. It is negligible where the probe can go, but "
    "may not be at the separation that the result is fitted to. Measure it too.",
)


def stored_inputs(journal: Journal, header: RunHeader) -> LoadedJob:
    files = InputFiles(
        {"job": Path(header.folders["job"]), "rig": Path(header.folders["rig"])}, journal.files()
    )
    return from_bundle(files, header.job_name, header.rig_name, header.rig)


def open_scan(folder: Path) -> "RunResults":
    """Raises `InputError`."""
    with Journal(folder, read_only=True) as journal:
        contents = journal.read()
        return RunResults(folder, stored_inputs(journal, contents.header), contents)


def location_of(task: ScanTaskInfo, side: str) -> Location:
    configuration = task.setup.configuration.name
    return Location(task.assessment, task.part, configuration, side, task.field)


@dataclass(frozen=True, eq=False)
class RunResults:
    folder: Path
    loaded: LoadedJob
    contents: JournalSnapshot

    @property
    def tasks(self) -> tuple[ScanTaskInfo, ...]:
        return self.contents.header.tasks

    @property
    def points(self) -> list[Point]:
        """Every reading, with ambient signals removed if the job asks for that."""
        return self._cleaned[0]

    @property
    def unreached(self) -> list[Point]:
        return self._read[1]

    @cached_property
    def trajectories(self) -> list[Trajectory]:
        return trajectories_of(moves_made(self.contents.moves), self.loaded.workcells.rig_spec)

    @cached_property
    def estimates(self) -> dict[int, tuple[Estimate, ...]]:
        """5.3.1: the fits of each subject that has any."""
        found = {}
        for task_id, task in enumerate(self.tasks):
            if task.fitted and self.contents.conclusions is not None:
                setup = task.setup
                scene = self.loaded.workcells.scene(setup.placement, setup.configuration)
                if valid := [point for point in self._of_work[task_id] if point.valid]:
                    found[task_id] = fit_field(
                        task.field,
                        samples_of(valid),
                        self.loaded.eut.keys_in(setup.configuration).antennas,
                        scene.enclosure,
                        task.d_sep_mm or 0.0,
                        environment=self.loaded.job.environment,
                        d_p_mm=task.d_p_mm,
                    )
        return found

    @cached_property
    def drifts(self) -> list[Drift]:
        return drifts(self.points)

    @cached_property
    def context(self) -> EvaluationContext:
        """All that is known besides the points."""
        findings: dict[str, list[Finding]] = defaultdict(list)
        fits: dict[Location, dict[str, FittedLevel]] = defaultdict(dict)
        conclusions = self.contents.conclusions or {}
        for task_id, task in enumerate(self.tasks):
            concluded = conclusions[task_id].findings if task_id in conclusions else ()
            where = ", ".join(filter(None, [task.part, task.setup.configuration.name]))
            own = [each.about(where) if where else each for each in task.findings]
            where = ", ".join(filter(None, [where, task.field]))
            own += [each.about(where) for each in concluded]
            for estimate in self.estimates.get(task_id, ()):
                location = location_of(task, estimate.side)
                own += [each.about(str(location)) for each in estimate.findings]
                # A fit that failed its check shows neither a pass nor an excess.
                if not any(each.forbids_pass for each in estimate.findings):
                    fits[location][task.probe] = FittedLevel(estimate.value, estimate.position_mm)
            findings[task.assessment] += own
        for shutdown in self.loaded.shutdowns:
            findings[shutdown.assessment] += shutdown.findings
        findings[""] += self._general_findings()
        return EvaluationContext(
            expected=[
                (location_of(task, side), task.probe) for task in self.tasks for side in task.sides
            ],
            findings=findings,
            fits=fits,
            elsewhere=self.loaded.job.elsewhere,
            simulated=self.loaded.rig.simulated,
        )

    @cached_property
    def exposure(self) -> Exposure:
        environment, context = self.loaded.job.environment, self.context
        first = evaluate(self.points, environment, context)
        if not (further := self.further_findings(first)):
            return first
        findings = {**context.findings, "": [*context.findings[""], *further]}
        return evaluate(self.points, environment, replace(context, findings=findings))

    def further_findings(self, exposure: Exposure) -> list[Finding]:
        """Those that `context` lacks. Drift is judged against the margin that `exposure` has."""
        return [*self._sar[1], *drift_findings(self.drifts, exposure)]

    @property
    def sar(self) -> list[SarResult]:
        return self._sar[0]

    @cached_property
    def budgets(self) -> list[Budget]:
        """For the worst reading of each field."""
        located = self.loaded.job.eut.located
        found = []
        for peak in worst_readings(self.points, self.exposure):
            key = peak.configuration, peak.probe
            changes = [d.change_db for d in self.drifts if (d.configuration, d.probe) == key]
            fits = {each.side: each.held_out_db for each in self.estimates.get(peak.task_id, ())}
            found.append(
                budget(
                    peak,
                    self._of_work[peak.task_id],
                    self.loaded.rig.probes[peak.probe].spec,
                    located.residual_mm if located else 0.0,
                    max(changes, key=abs, default=None),
                    fits.get(peak.side),
                )
            )
        return found

    @cached_property
    def _read(self) -> tuple[list[Point], list[Point]]:
        return readings_as_points(self.loaded, self.contents)

    @cached_property
    def _cleaned(self) -> tuple[list[Point], list[Finding]]:
        return without_ambient(self._read[0], self.loaded.job.eut.emissions)

    @cached_property
    def _of_work(self) -> dict[int, list[Point]]:
        task_ids = defaultdict(list)
        for point in self.points:
            if point.role != "reference":
                task_ids[point.task_id].append(point)
        return task_ids

    @cached_property
    def _sar(self) -> tuple[list[SarResult], list[Finding]]:
        points = [point for point in self.points if self.tasks[point.task_id].sar]
        growth: dict[Location, float] = {}
        for location, fits in self.context.fits.items():
            for probe, fit in fits.items():
                own = (p.value for p in points if (p.location, p.probe) == (location, probe))
                if read := max(own, default=0.0):
                    growth[location] = max(growth.get(location, 1.0), fit.value / read)
        return sar_results(points, self.loaded.job.environment, growth)

    def _general_findings(self) -> Iterator[Finding]:
        contents, loaded = self.contents, self.loaded
        yield from contents.header.findings
        yield from contents.findings
        yield from self._cleaned[1]
        if contents.conclusions is None:
            yield _UNFINISHED
        used = [loaded.rig.probes[task.probe].spec for task in self.tasks]
        if any(spec.simulated for spec in used) and not loaded.job.has_sources:
            yield NO_SOURCES
        if flagged := sum(each.status == "flagged" for each in contents.readings):
            message = (
                f"The position could not be confirmed after {flagged} of the readings. They are "
                "flagged in the journal, not used, and taken again."
            )
            yield info("", message)
        yield from unseen_emissions(self.points, loaded.job.eut.emissions)
        yield from self._range_findings()

    def _range_findings(self) -> Iterator[Finding]:
        """5.3.4: each configuration's survey is judged as one spectrum."""
        surveyed = [point for point in self.points if point.check == "range"]
        cases = ((each.field, each.setup.configuration.name) for each in self.tasks)
        for field, name in dict.fromkeys(cases):
            own = [
                point for point in surveyed if (point.field, point.configuration) == (field, name)
            ]
            survey = Reading(
                components=tuple(each for point in own for each in point.components),
                duration_s=min((point.duration_s for point in own), default=0.0),
                findings=distinct(each for point in own for each in point.findings),
            )
            probes = self.loaded.assessment_probes(field)
            found = reduced_range(probes, survey)
            left_out = any(
                low < each.frequency_hz < high
                for each in survey.components
                for low, high in gaps(probes)
            )
            if left_out and any(each.fitted and each.field == field for each in self.tasks):
                found.append(_LEFT_OUT_OF_A_FIT)
            yield from (each.about(name) if name else each for each in found)
