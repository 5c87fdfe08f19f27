"""Loading a job and a rig from their files. Nothing here opens a device."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from geometry.records import InputError, vector
from motion.clock import VirtualClock
from plans.model.eut import AS_IT_STANDS, Configuration, Eut
from plans.planner import Plan, make_plan, parts_of
from plans.routing.workcell import WorkcellCache
from probes.files.text import code_page_is_assumed
from probes.findings import Finding, Refused, collect_errors, distinct, warning
from probes.probe import Probe, ProbeContext
from scanner.config.choices import respelt
from scanner.config.enclosure import meshes_of, shape_of, sunk_findings
from scanner.config.input_files import InputFiles, Owner
from scanner.config.job import EutTable, JobFile
from scanner.config.rig import DefaultOrigin, Rig, Tables, rig_of
from scanner.config.toml import read_toml, validated

_HEADROOM_MM = 100.0


@dataclass(frozen=True, eq=False)
class LoadedJob:
    """A job with its rig, its enclosure and all the files that they name."""

    job: JobFile
    rig: Rig
    eut: Eut
    files: InputFiles
    job_name: str
    rig_name: str
    """Empty for the simulated rig."""
    notes: tuple[Finding, ...] = ()
    """What reading the files gave cause to say."""

    @cached_property
    def workcells(self) -> WorkcellCache:
        """The workcell of each set-up."""
        return WorkcellCache(self.eut, self.rig.rig_spec(self.job.clearance_mm))

    @cached_property
    def plan(self) -> Plan:
        """The plan of the scan. Raises `Refused`."""
        return make_plan(self.workcells, self.job.assessments, self.job.configurations, self.job)

    def configurations_as_it_stands(self) -> list[Configuration]:
        """Those that the assessments scan without moving the EUT. A refused one adds none."""
        found = []
        for assessment in self.job.assessments:
            with suppress(InputError):
                parts = parts_of(assessment, self.eut, self.job.configurations)
                found += [one.configuration for one in parts if one.placement == AS_IT_STANDS]
        return found

    @cached_property
    def idle_probes(self) -> dict[str, Probe]:
        """The drivers, never connected: they check their settings, and know their pace."""
        clock, load = VirtualClock(), partial(self.files.load, "rig")
        problems: list[Finding] = []
        probes, emissions = {}, tuple(self.job.eut.emissions)
        for name, probe in self.rig.probes.items():
            context = ProbeContext(
                name, clock.now, clock.sleep, lambda: None, str, load, emissions=emissions
            )
            with collect_errors(problems, self.rig_name):
                probes[name] = probe.create(context)
        if problems:
            raise Refused(*problems)
        return probes


def load_job(job: Path, rig: Path | None = None) -> LoadedJob:
    """The job in a file, on a rig or the simulated one. Raises `Refused` with every problem."""
    files = InputFiles({"job": job.absolute().parent, "rig": (rig or job).absolute().parent})
    return load_files(files, job.name, rig.name if rig else "")


def load_rig(path: Path) -> tuple[Rig, InputFiles]:
    """A rig without a job."""
    files = InputFiles({"rig": path.absolute().parent})
    return rig_of(_tables(files, "rig", path.name), path.name), files


def load_files(
    files: InputFiles, job_name: str, rig_name: str, rig_tables: Tables | None = None
) -> LoadedJob:
    """The job and the rig of these names among `files`.

    `rig_tables`, if given, take the place of the rig file's own.
    """
    findings: list[Finding] = []
    job, eut, rig, tables = None, None, None, {}
    with collect_errors(findings):
        tables = _tables(files, "job", job_name)
        job = validated(JobFile, tables, job_name)
        if code_page_is_assumed(files.load("job", job_name)):
            message = "is read as Windows-1252. If names look wrong, save it as UTF-8."
            findings.append(warning("", f"{job_name} {message}", "code-page-assumed"))
    load, shape = partial(files.load, "job"), None
    if keys := job.eut if job else _eut_alone(tables):
        with collect_errors(findings, f"{job_name}: eut.mesh"):
            shape, problems = shape_of(keys, load)
            findings += problems
    if job:
        with collect_errors(findings, job_name):
            meshes, problems = meshes_of(job.parts, load)
            findings += problems
            eut = job.eut_with(shape, meshes, simulated_stage=True) if shape else None
    with collect_errors(findings):
        if rig_tables is None:
            rig_tables = _tables(files, "rig", rig_name) if rig_name else {}
        rig = rig_of(rig_tables, rig_name)
        if job and eut and rig.stage.capabilities.simulated:
            rig = rig_of(rig_tables, rig_name, _default_origin(job, eut, rig))
        if not rig_tables.get("probes") and not rig.stage.capabilities.simulated:
            findings.append(
                warning(
                    "",
                    f"{rig_name} has no [probes.NAME], so they are simulated.",
                    "probes-simulated",
                )
            )
    if job is None or eut is None or rig is None:
        raise Refused(*distinct(findings))
    eut = job.eut_with(eut.shape, eut.meshes, simulated_stage=rig.stage.capabilities.simulated)
    findings += sunk_findings(job, eut)
    return LoadedJob(job, rig, eut, files, job_name, rig_name, distinct(findings))


def _tables(files: InputFiles, owner: Owner, name: str) -> Tables:
    """Raises `InputError`, for the other kind of file too: its keys' remedies would wreck it."""
    if (owner, name) not in files.contents and (folder := files.folders[owner] / name).is_dir():
        raise InputError(
            f"{folder} is a folder. Give the {owner} file, such as {owner}.toml in it."
        )
    tables = read_toml(files.load_toml(owner, name), name)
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
        return EutTable.model_validate(respelt(tables.get("eut"), EutTable))
    return None


def _default_origin(job: JobFile, eut: Eut, rig: Rig) -> DefaultOrigin:
    """Above all that the job will set up, and in front of any wall."""
    ways = {(AS_IT_STANDS, Configuration(name=""))}
    for assessment in job.assessments:
        with suppress(InputError):
            parts = parts_of(assessment, eut, job.configurations)
            ways |= {(part.placement, part.configuration) for part in parts}
    probes = [probe.spec for probe in rig.probes.values()]
    bulk = max(probe.tip_radius_mm + float(np.linalg.norm(probe.offset_mm)) for probe in probes)
    room = max(_HEADROOM_MM, 2 * (bulk + job.clearance_mm))
    centre = eut.frame().origin_mm
    origin = centre.copy()
    for placement, configuration in ways:
        frame = eut.frame(placement, configuration)
        bounds = eut.whole.moved(frame).bounds_mm
        obstacles = eut.shapes_of(eut.obstacles + configuration.obstacles)
        tops = [bounds[1, 2], *(shape.bounds_mm[1, 2] for shape in obstacles)]
        for shape in eut.shapes_of(configuration.additions):
            tops.append(shape.moved(frame).bounds_mm[0, 2] + shape.extents_mm.max())
        for antenna in eut.keys_in(configuration).antennas:
            tops.append(frame.to_parent(antenna.outline(16))[:, 2].max())
        origin[2] = max(origin[2], max(tops) + room)
        if eut.support(placement) == "wall":
            origin[1] = min(origin[1], bounds[1, 1] - room)
    return DefaultOrigin(vector(np.round(origin)), (float(centre[0]), float(centre[1])))
