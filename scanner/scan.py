"""A run as its journal tells it: the point cloud, and what the exposure analysis makes of it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from plans.work import Subject
from probes.findings import Finding, distinct, incomplete, info
from probes.qualification import reduced_range
from probes.readings import Reading
from scanner.exposure.ambient import without_ambient
from scanner.exposure.cloud import Place, Point
from scanner.exposure.drift import drift_findings, drifts
from scanner.exposure.results import Budget, Drift, Exposure, SarResult
from scanner.exposure.sar import sar_results
from scanner.exposure.touch.fit import fit_field
from scanner.exposure.touch.records import Estimate, Samples
from scanner.exposure.uncertainty import budget
from scanner.exposure.verdict import Background, analyse
from scanner.exposure.worst_case import Fitted
from scanner.files.bundle import Bundle
from scanner.inputs import NO_SOURCES, Inputs, from_bundle
from scanner.journal.entries import Contents, Header
from scanner.journal.store import Journal
from scanner.points import readings_as_points
from scanner.trail import Trail, moves_made, trails_of

_UNFINISHED = incomplete("", "The run has not finished. Go on with `nsscan resume`.")


def stored_inputs(journal: Journal, header: Header) -> Inputs:
    files = Bundle(
        {"job": Path(header.folders["job"]), "rig": Path(header.folders["rig"])}, journal.files()
    )
    return from_bundle(files, header.job_name, header.rig_name, header.rig)


def open_scan(folder: Path) -> "Scan":
    """Raises `InputError`."""
    with Journal(folder, read_only=True) as journal:
        contents = journal.read()
        return Scan(folder, stored_inputs(journal, contents.header), contents)


def place_of(subject: Subject, side: str) -> Place:
    configuration = subject.setup.configuration.name
    return Place(subject.assessment, subject.part, configuration, side, subject.field)


@dataclass(frozen=True, eq=False)
class Scan:
    folder: Path
    inputs: Inputs
    contents: Contents

    @property
    def subjects(self) -> tuple[Subject, ...]:
        return self.contents.header.subjects

    @property
    def points(self) -> list[Point]:
        """Every reading, with ambient signals removed if the job asks for that."""
        return self._cleaned[0]

    @property
    def unreached(self) -> list[Point]:
        return self._read[1]

    @cached_property
    def trails(self) -> list[Trail]:
        return trails_of(moves_made(self.contents.moves), self.inputs.stations.equipment)

    @cached_property
    def estimates(self) -> dict[int, tuple[Estimate, ...]]:
        """5.3.1: the fits of each subject that has any."""
        return {
            work: self._fit(subject, self._of_work[work])
            for work, subject in enumerate(self.subjects)
            if subject.fitted and self.contents.conclusions is not None
        }

    @cached_property
    def drifts(self) -> list[Drift]:
        return drifts(self.points)

    @cached_property
    def background(self) -> Background:
        """All that is known besides the points."""
        findings: dict[str, list[Finding]] = defaultdict(list)
        fits: dict[Place, dict[str, Fitted]] = defaultdict(dict)
        conclusions = self.contents.conclusions or {}
        for work, subject in enumerate(self.subjects):
            concluded = conclusions[work].findings if work in conclusions else ()
            where = ", ".join(filter(None, [subject.part, subject.setup.configuration.name]))
            own = [each.about(where) if where else each for each in subject.findings]
            where = ", ".join(filter(None, [where, subject.field]))
            own += [each.about(where) for each in concluded]
            for estimate in self.estimates.get(work, ()):
                place = place_of(subject, estimate.side)
                # What holds for every fit is said once.
                own += [
                    f if f.severity == "info" and estimate.basis != "bound" else f.about(str(place))
                    for f in estimate.findings
                ]
                if fitted := self._fitted(estimate):
                    fits[place][subject.probe] = fitted
            findings[subject.assessment] += own
        for shutdown in self.inputs.shutdowns:
            findings[shutdown.assessment] += shutdown.findings
        findings[""] += self._general_findings()
        return Background(
            expected=[
                (place_of(subject, side), subject.probe)
                for subject in self.subjects
                for side in subject.sides
            ],
            findings=findings,
            fits=fits,
            elsewhere=self.inputs.job.elsewhere,
            simulated=self.inputs.rig.simulated,
        )

    @cached_property
    def exposure(self) -> Exposure:
        environment, background = self.inputs.job.environment, self.background
        first = analyse(self.points, environment, background)
        further = [*self._sar[1], *self._drift_findings(first)]
        if not further:
            return first
        findings = {**background.findings, "": [*background.findings[""], *further]}
        return analyse(self.points, environment, replace(background, findings=findings))

    @property
    def sar(self) -> list[SarResult]:
        return self._sar[0]

    @cached_property
    def budgets(self) -> list[Budget]:
        """For the worst reading of each field."""
        environment, found = self.inputs.job.environment, []
        for field in "EH":
            levels = [p for p in self.points if p.field == field and p.role in ("final", "average")]
            worst = max(
                (
                    (a.name, r)
                    for a in self.exposure.assessments
                    for r in a.results
                    if r.field == field
                ),
                key=lambda each: each[1].ratio,
                default=None,
            )
            if worst is None:
                continue
            name, result = worst
            place = Place(name, result.part, result.configuration, result.side, result.field)
            peak = max((p for p in levels if p.place == place), key=lambda p: p.ratio(environment))
            probe, located = self.inputs.rig.probes[peak.probe].spec, self.inputs.job.eut.located
            off_mm = (
                peak.tolerance_mm + probe.eccentricity_mm + (located.residual_mm if located else 0)
            )
            key = peak.configuration, peak.probe
            changes = [d.change_db for d in self.drifts if (d.configuration, d.probe) == key]
            fit = next((e for e in self.estimates.get(peak.work, ()) if e.side == peak.side), None)
            found.append(
                budget(
                    peak,
                    self._of_work[peak.work],
                    probe,
                    off_mm,
                    max(changes, key=abs, default=None),
                    fit and fit.held_out_db,
                )
            )
        return found

    @cached_property
    def _read(self) -> tuple[list[Point], list[Point]]:
        return readings_as_points(self.inputs, self.contents)

    @cached_property
    def _cleaned(self) -> tuple[list[Point], list[Finding]]:
        return without_ambient(self._read[0], self.inputs.job.eut.emissions)

    @cached_property
    def _of_work(self) -> dict[int, list[Point]]:
        works = defaultdict(list)
        for point in self.points:
            if point.role != "reference":
                works[point.work].append(point)
        return works

    @cached_property
    def _sar(self) -> tuple[list[SarResult], list[Finding]]:
        points = [point for point in self.points if self.subjects[point.work].sar]
        growth: dict[Place, float] = {}
        for work, estimates in self.estimates.items():
            for estimate in estimates:
                place = place_of(self.subjects[work], estimate.side)
                read = max(point.value for point in self._of_work[work] if point.place == place)
                growth[place] = max(growth.get(place, 1.0), estimate.value / read if read else 1.0)
        return sar_results(points, self.inputs.job.environment, growth)

    def _fit(self, subject: Subject, points: list[Point]) -> tuple[Estimate, ...]:
        if not (points := [point for point in points if point.valid]):
            return ()
        samples = Samples(
            np.array([point.position_mm for point in points]),
            np.array([point.d_meas_mm for point in points]),
            np.array([point.value for point in points]),
            np.array([point.side for point in points]),
            np.array([point.role for point in points]),
        )
        scene = self.inputs.stations.scene(subject.setup.placement, subject.setup.configuration)
        antennas, separation_mm = self.inputs.job.eut.antennas, subject.d_sep_mm or 0.0
        return fit_field(subject.field, samples, antennas, scene.enclosure, separation_mm)

    def _fitted(self, estimate: Estimate) -> Fitted | None:
        """A fit that failed its check shows neither compliance nor that a level is exceeded."""
        if any(finding.forbids_pass for finding in estimate.findings):
            return None
        return Fitted(estimate.value, estimate.position_mm)

    def _general_findings(self) -> Iterator[Finding]:
        contents, inputs = self.contents, self.inputs
        yield from contents.header.findings
        yield from contents.findings
        yield from self._cleaned[1]
        if contents.conclusions is None:
            yield _UNFINISHED
        used = [inputs.rig.probes[subject.probe].spec for subject in self.subjects]
        if any(spec.simulated for spec in used) and not inputs.job.has_sources:
            yield NO_SOURCES
        if flagged := sum(each.status == "flagged" for each in contents.taken):
            message = (
                f"The position could not be confirmed after {flagged} of the readings. They are "
                "flagged in the journal, not used, and taken again."
            )
            yield info("", message)
        for field, name in dict.fromkeys(
            (s.field, s.setup.configuration.name) for s in self.subjects
        ):
            own = [
                point
                for point in self.points
                if (point.check, point.field, point.configuration) == ("range", field, name)
            ]
            survey = Reading(
                components=tuple(each for point in own for each in point.components),
                duration_s=min((point.duration_s for point in own), default=0.0),
                findings=distinct(each for point in own for each in point.findings),
            )
            for finding in reduced_range(inputs.set_ups(field), survey):
                yield finding.about(name) if name else finding

    def _drift_findings(self, exposure: Exposure) -> Iterator[Finding]:
        """Each field's drift is set against the TER that it would give if that field grew."""
        total = exposure.total
        for drift in self.drifts:
            ratios = [
                result.ratio
                for assessment in exposure.assessments
                for result in assessment.results
                if (result.field, result.configuration) == (drift.field, drift.configuration)
            ]
            own = max(ratios, default=0.0)
            rest = total.elsewhere
            if any(result.transmitter for a in exposure.assessments for result in a.results):
                rest += (total.e_sum if drift.field == "E" else total.h_sum) - own
            yield from drift_findings(drift, own, rest)
