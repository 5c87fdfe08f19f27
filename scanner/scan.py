"""A run as its journal tells it: the point cloud, and what the exposure analysis makes of it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from plans.work import Subject
from probes.findings import Finding, distinct, incomplete, info
from probes.qualification import gaps, reduced_range
from probes.readings import Reading
from scanner.exposure.ambient import without_ambient
from scanner.exposure.cloud import Place, Point
from scanner.exposure.coverage import unseen_emissions
from scanner.exposure.drift import drift_findings, drifts
from scanner.exposure.results import Budget, Drift, Exposure, SarResult
from scanner.exposure.sar import sar_results
from scanner.exposure.touch.fit import fit_field
from scanner.exposure.touch.records import Estimate
from scanner.exposure.touch.samples import samples_of
from scanner.exposure.uncertainty import budget, worst_readings
from scanner.exposure.verdict import Background, analyse
from scanner.exposure.worst_case import Fitted
from scanner.files.bundle import Bundle
from scanner.inputs import NO_SOURCES, Inputs, from_bundle
from scanner.journal.entries import Contents, Header
from scanner.journal.store import Journal
from scanner.points import readings_as_points
from scanner.trail import Trail, moves_made, trails_of

_UNFINISHED = incomplete("", "The run has not finished. Go on with `nsscan resume`.")
_LEFT_OUT_OF_A_FIT = incomplete(
    "5.3.4",
    "The survey shows a component outside the range. It is negligible where the probe can go, but "
    "may not be at the separation that the result is fitted to. Measure it too.",
)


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
        found = {}
        for work, subject in enumerate(self.subjects):
            if subject.fitted and self.contents.conclusions is not None:
                setup = subject.setup
                scene = self.inputs.stations.scene(setup.placement, setup.configuration)
                if valid := [point for point in self._of_work[work] if point.valid]:
                    found[work] = fit_field(
                        subject.field,
                        samples_of(valid),
                        self.inputs.eut.keys_in(setup.configuration).antennas,
                        scene.enclosure,
                        subject.d_sep_mm or 0.0,
                        environment=self.inputs.job.environment,
                        d_p_mm=subject.d_p_mm,
                    )
        return found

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
                own += [each.about(str(place)) for each in estimate.findings]
                # A fit that failed its check shows neither a pass nor an excess.
                if not any(each.forbids_pass for each in estimate.findings):
                    fits[place][subject.probe] = Fitted(estimate.value, estimate.position_mm)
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
        if not (further := self.further_findings(first)):
            return first
        findings = {**background.findings, "": [*background.findings[""], *further]}
        return analyse(self.points, environment, replace(background, findings=findings))

    def further_findings(self, exposure: Exposure) -> list[Finding]:
        """Those that `background` lacks. Drift is judged against the margin that `exposure` has."""
        return [*self._sar[1], *drift_findings(self.drifts, exposure)]

    @property
    def sar(self) -> list[SarResult]:
        return self._sar[0]

    @cached_property
    def budgets(self) -> list[Budget]:
        """For the worst reading of each field."""
        located = self.inputs.job.eut.located
        found = []
        for peak in worst_readings(self.points, self.exposure):
            key = peak.configuration, peak.probe
            changes = [d.change_db for d in self.drifts if (d.configuration, d.probe) == key]
            fits = {each.side: each.held_out_db for each in self.estimates.get(peak.work, ())}
            found.append(
                budget(
                    peak,
                    self._of_work[peak.work],
                    self.inputs.rig.probes[peak.probe].spec,
                    located.residual_mm if located else 0.0,
                    max(changes, key=abs, default=None),
                    fits.get(peak.side),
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
        for place, fits in self.background.fits.items():
            for probe, fit in fits.items():
                own = (p.value for p in points if (p.place, p.probe) == (place, probe))
                if read := max(own, default=0.0):
                    growth[place] = max(growth.get(place, 1.0), fit.value / read)
        return sar_results(points, self.inputs.job.environment, growth)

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
        yield from unseen_emissions(self.points, inputs.job.eut.emissions)
        yield from self._range_findings()

    def _range_findings(self) -> Iterator[Finding]:
        """5.3.4: each configuration's survey is judged as one spectrum."""
        surveyed = [point for point in self.points if point.check == "range"]
        cases = ((each.field, each.setup.configuration.name) for each in self.subjects)
        for field, name in dict.fromkeys(cases):
            own = [
                point for point in surveyed if (point.field, point.configuration) == (field, name)
            ]
            survey = Reading(
                components=tuple(each for point in own for each in point.components),
                duration_s=min((point.duration_s for point in own), default=0.0),
                findings=distinct(each for point in own for each in point.findings),
            )
            set_ups = self.inputs.set_ups(field)
            found = reduced_range(set_ups, survey)
            left_out = any(
                low < each.frequency_hz < high
                for each in survey.components
                for low, high in gaps(set_ups)
            )
            if left_out and any(each.fitted and each.field == field for each in self.subjects):
                found.append(_LEFT_OUT_OF_A_FIT)
            yield from (each.about(name) if name else each for each in found)
