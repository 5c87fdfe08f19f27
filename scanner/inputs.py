"""A job and a rig, read and checked. Nothing here opens a device."""

import datetime
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from geometry.records import InputError, vector
from motion.clock import VirtualClock
from plans.eut import AS_IT_STANDS, Configuration, Eut
from plans.schedule import Plan, make_plan, parts_of
from plans.stations import Stations
from probes.files.text import code_page_is_assumed
from probes.findings import Finding, Refused, distinct, error, incomplete, warning
from probes.limits import UNITS
from probes.probe import Probe, ProbeContext
from probes.qualification import gaps, qualify, reduced_range
from probes.spec import ProbeSpec
from scanner.exposure.shutdown import Shutdown, shutdowns
from scanner.exposure.verdict import SIMULATED
from scanner.files.bundle import Bundle, Owner
from scanner.files.enclosure import shape_of
from scanner.files.job import EutTable, Job
from scanner.files.rig import Rig, Spot, Tables, rig_of
from scanner.files.toml import read_toml, validated

_HEADROOM_MM = 100.0
_MANY_READINGS = 3000

NO_SOURCES = incomplete(
    "",
    "The probes are simulated, and the job has no [[simulation.coils]] or "
    "[[simulation.electrodes]] with a frequency_hz from 3000 to 10000000, so there is no field "
    "to read. Add one, or give a rig with real probes (--rig).",
)


@dataclass(frozen=True, eq=False)
class Inputs:
    job: Job
    rig: Rig
    eut: Eut
    files: Bundle
    job_name: str
    rig_name: str
    """Empty for the simulated rig."""
    notes: tuple[Finding, ...] = ()
    """What reading the files gave cause to say."""

    @cached_property
    def stations(self) -> Stations:
        return Stations(self.eut, self.rig.equipment(self.job.clearance_mm))

    @cached_property
    def plan(self) -> Plan:
        """Raises `Refused`."""
        return make_plan(self.stations, self.job.assessments, self.job.configurations, self.job)

    @cached_property
    def shutdowns(self) -> tuple[Shutdown, ...]:
        return shutdowns(self.job.assessments, partial(self.files.load, "job"))

    @cached_property
    def idle_probes(self) -> dict[str, Probe]:
        """The drivers, never connected: they check their settings, and know their pace."""
        clock, load = VirtualClock(), partial(self.files.load, "rig")
        problems: list[Finding] = []
        probes = {}
        for name, probe in self.rig.probes.items():
            context = ProbeContext(name, clock.now, clock.sleep, lambda: None, str, load)
            with noting(problems, self.rig_name):
                probes[name] = probe.driver(probe.spec, probe.settings, context)
        if problems:
            raise Refused(*problems)
        return probes

    def set_ups(self, field: str) -> list[ProbeSpec]:
        """The probes that share a field's frequency range (5.3.4)."""
        specs = (probe.spec for probe in self.rig.probes.values())
        return [spec for spec in specs if spec.field == field and spec.purpose == "assessment"]


@contextmanager
def noting(problems: list[Finding], subject: str = "") -> Iterator[None]:
    """Turns an `InputError` into findings, so that the search for more can go on."""
    try:
        yield
    except Refused as refusal:
        problems += refusal.findings
    except InputError as problem:
        problems.append(error("", f"{subject}: {problem}" if subject else str(problem)))


def load(job: Path, rig: Path | None = None) -> Inputs:
    """Raises `Refused` with every problem of the files."""
    files = Bundle({"job": job.absolute().parent, "rig": (rig or job).absolute().parent})
    return from_bundle(files, job.name, rig.name if rig else "")


def load_rig(path: Path) -> tuple[Rig, Bundle]:
    """A rig without a job."""
    files = Bundle({"rig": path.absolute().parent})
    return rig_of(_tables(files, "rig", path.name), path.name), files


def from_bundle(
    files: Bundle, job_name: str, rig_name: str, rig_tables: Tables | None = None
) -> Inputs:
    """`rig_tables`, if given, take the place of the rig file's own."""
    findings: list[Finding] = []
    job, eut, rig, tables = None, None, None, {}
    with noting(findings):
        tables = _tables(files, "job", job_name)
        job = validated(Job, tables, job_name)
        if code_page_is_assumed(files.load("job", job_name)):
            message = "is read as Windows-1252. If names look wrong, save it as UTF-8."
            findings.append(warning("", f"{job_name} {message}"))
    if keys := job.eut if job else _eut_alone(tables):
        with noting(findings, f"{job_name}: eut.mesh"):
            shape, doubts = shape_of(keys, partial(files.load, "job"))
            eut = Eut(keys, shape, job.obstacles if job else ())
            findings += doubts
    with noting(findings):
        if rig_tables is None:
            rig_tables = _tables(files, "rig", rig_name) if rig_name else {}
        rig = rig_of(rig_tables, rig_name)
        if job and eut and rig.stage.spec.driver == "simulated":
            rig = rig_of(rig_tables, rig_name, _spot(job, eut, rig))
        if not rig_tables.get("probes") and rig.stage.spec.driver != "simulated":
            findings.append(warning("", f"{rig_name} has no [probes.NAME], so they are simulated."))
    if job is None or eut is None or rig is None:
        raise Refused(*distinct(findings))
    return Inputs(job, rig, eut, files, job_name, rig_name, distinct(findings))


def check(inputs: Inputs, today: datetime.date | None = None) -> tuple[Finding, ...]:
    """What is known before anything moves, but for each task's own findings.

    Raises `Refused` with every finding if any is an error.
    """
    job, findings = inputs.job, list(inputs.notes)
    relaxation, sar, fields = 1.0, False, {each for a in job.assessments for each in a.fields}
    with noting(findings):
        works = inputs.plan.works
        findings += inputs.plan.findings
        relaxation = max((t.relaxation for work in works for t in work.survey), default=1.0)
        sar = any(work.subject.sar for work in works)
        fields = {work.subject.field for work in works}
    needs: list[Callable[[], object]] = [lambda: inputs.idle_probes, lambda: inputs.shutdowns]
    needs += [partial(inputs.files.load, "job", name) for name in job.brief.files()]
    for need in needs:
        with noting(findings, inputs.job_name):
            need()
    used = {
        name: each.spec for name, each in inputs.rig.probes.items() if each.spec.field in fields
    }
    today = today or datetime.datetime.now().astimezone().date()
    for purpose in ("assessment", "range-survey"):
        if specs := {name: spec for name, spec in used.items() if spec.purpose == purpose}:
            emissions = job.eut.emissions if purpose == "assessment" else ()
            findings += qualify(
                specs, emissions, job.environment, today, sar=sar, relaxation=relaxation
            )
    findings += _range_surveys(used)
    if any(finding.severity == "error" for finding in findings):
        raise Refused(*distinct(findings))
    return distinct(findings)


def foresee(inputs: Inputs) -> tuple[Finding, ...]:
    """The findings of `check`, and all that the verdict will hold whatever is read."""
    findings = list(check(inputs))
    works = inputs.plan.works
    for work in works:
        findings += [each.about(work.subject.title) for each in work.subject.findings]
        about = f"{work.subject.title}, {work.subject.field}"
        findings += [each.about(about) for each in work.foreseen_findings()]
    findings += [each.about(one.assessment) for one in inputs.shutdowns for each in one.findings]
    for field in sorted(UNITS.keys() - {work.subject.field for work in works}):
        findings.append(incomplete("5.4.1", f"{field} is not measured. A pass needs both fields."))
    if (count := sum(len(work.survey) for work in works)) > _MANY_READINGS:
        message = (
            f"The survey alone takes {count:,} readings. If that is unexpected, check the "
            "enclosure's size and mesh_unit, and the separation."
        )
        findings.append(warning("", message))
    surveyed = {work.subject.field for work in works if work.bench.probe.purpose != "assessment"}
    for field in sorted({work.subject.field for work in works} - surveyed):
        findings += reduced_range(inputs.set_ups(field), None)
    return distinct(findings + [SIMULATED] * inputs.rig.simulated)


def _range_surveys(probes: dict[str, ProbeSpec]) -> Iterator[Finding]:
    for name, spec in probes.items():
        if spec.purpose == "range-survey" and (gaps([spec]) or spec.domain != "frequency"):
            message = (
                f'Probe "{name}" surveys the range, so it must give spectra from 3 kHz to 10 MHz. '
                "Correct its range_hz and domain, or use another."
            )
            yield error("5.3.4", message)


def _tables(files: Bundle, owner: Owner, name: str) -> Tables:
    """Raises `InputError`, for the other kind of file too: its keys' remedies would wreck it."""
    if (owner, name) not in files.contents and (folder := files.folders[owner] / name).is_dir():
        raise InputError(
            f"{folder} is a folder. Give the {owner} file, such as {owner}.toml in it."
        )
    tables = read_toml(files.load(owner, name), name)
    looks = {"job": {"eut", "assessments"} & {*tables}, "rig": {"stage", "probes"} & {*tables}}
    if not looks[owner] and any(looks.values()):
        other = "rig" if owner == "job" else "job"
        raise InputError(
            f"{name} is a {other} file, where a {owner} is wanted. The job comes first, and the "
            "rig after --rig."
        )
    return tables


def _eut_alone(tables: Tables) -> EutTable | None:
    """So that a job with a mistake elsewhere still has its mesh looked at."""
    with suppress(ValueError):
        return EutTable.model_validate(tables.get("eut"))
    return None


def _spot(job: Job, eut: Eut, rig: Rig) -> Spot:
    """Above all that the job will set up, and in front of any wall."""
    ways = {(AS_IT_STANDS, Configuration(name=""))}
    for assessment in job.assessments:
        with suppress(InputError):
            parts = parts_of(assessment, eut, job.configurations)
            ways |= {(part.placement, part.configuration) for part in parts}
    probes = [probe.spec for probe in rig.probes.values()]
    bulk = max(each.tip_radius_mm + float(np.linalg.norm(each.offset_mm)) for each in probes)
    room = max(_HEADROOM_MM, 2 * (bulk + job.clearance_mm))
    centre = eut.frame().origin_mm
    origin = centre.copy()
    for placement, configuration in ways:
        frame = eut.frame(placement)
        bounds = eut.shape.moved(frame).bounds_mm
        tops = [bounds[1, 2]]
        tops += [each.body.bounds_mm[1, 2] for each in eut.obstacles + configuration.obstacles]
        tops += [
            frame.to_parent(each.position_mm)[2] + max(each.box_mm)
            for each in configuration.additions
        ]
        origin[2] = max(origin[2], max(tops) + room)
        if eut.support(placement) == "wall":
            origin[1] = min(origin[1], bounds[1, 1] - room)
    return Spot(vector(np.round(origin)), (float(centre[0]), float(centre[1])))
