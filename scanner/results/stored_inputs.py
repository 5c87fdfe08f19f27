"""A run's stored files. One that an earlier release read may now be refused, or read otherwise.

The run opens all the same, with a finding that forbids a pass.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from geometry.bodies import MeshBody
from geometry.io.earlier import read_as_earlier, reading_has_changed
from geometry.records import InputError
from geometry.shapes import Shape, box
from plans.eut_types.wpt import Wpt
from plans.model.eut import Eut
from probes.drivers.chain import read_tables
from probes.findings import Finding, incomplete
from scanner.config.enclosure import shape_of, size_in_words
from scanner.config.input_files import InputFiles
from scanner.config.job import EutTable, JobFile
from scanner.config.rig import Rig
from scanner.config.toml import read_toml, validated
from scanner.journal.records import JournalSnapshot
from scanner.results.shutdown import Shutdown, read_shutdowns

_SAME_SKIN_MM = 0.1
_MAX_COMPARED = 200_000
_STAND_IN_MM = (10.0, 10.0, 10.0)
_CONDITIONS = ("mesh-read-in-part", "solid-open")
_DRIVERS_WITH_TABLES = ("analyser", "oscilloscope", "manual")


def job_in(snapshot: JournalSnapshot) -> JobFile:
    """The run's job. Raises `InputError`."""
    name = snapshot.header.job_name
    return validated(JobFile, read_toml(_files(snapshot).load("job", name), name), name)


def enclosure_in(snapshot: JournalSnapshot, eut: EutTable) -> tuple[Shape, list[Finding]]:
    """The shape that the run was planned around, and what its header cannot say of that."""
    load = partial(_files(snapshot).load, "job")
    if snapshot.header.files_read_in_full or not eut.mesh:
        return shape_of(eut, load)[0], []
    try:
        shape, findings = shape_of(eut, load)
    except InputError as refusal:
        with suppress(InputError):
            return shape_of(eut, load, read_as_earlier)[0], [_mesh_in_doubt(str(refusal))]
        return box(_STAND_IN_MM), [_mesh_in_doubt(f"{refusal} A small cube stands for it here.")]
    with suppress(InputError):
        if reading_has_changed(eut.mesh):
            earlier = shape_of(eut, load, read_as_earlier)[0]
            if (apart_mm := _apart_mm(earlier, shape)) > _SAME_SKIN_MM:
                cause = (
                    f"Read in full, {eut.mesh} measures {size_in_words(shape)}, and its skin lies "
                    f"up to {apart_mm:.3g} mm from the one that was scanned."
                )
                return earlier, [_mesh_in_doubt(cause)]
    return shape, [finding for finding in findings if finding.code in _CONDITIONS]


def shutdowns_in(
    snapshot: JournalSnapshot, job: JobFile
) -> tuple[tuple[Shutdown, ...], list[Finding]]:
    """The shutdown recordings that can be read, and the findings about all of them."""
    shutdowns, findings = list[Shutdown](), list[Finding]()
    for assessment in job.assessments:
        try:
            shutdowns += read_shutdowns([assessment], partial(_files(snapshot).load, "job"))
        except InputError as refusal:
            findings.append(_refused(refusal).at(assessment=assessment.name))
    return tuple(shutdowns), findings + [one for read in shutdowns for one in read.findings]


def table_findings(snapshot: JournalSnapshot, rig: Rig) -> Iterator[Finding]:
    """The doubts about the probes' factors, where the run's header cannot have them."""
    if snapshot.header.files_read_in_full:
        return
    load = partial(_files(snapshot).load, "rig")
    for name in dict.fromkeys(task.probe for task in snapshot.tasks):
        keys, field = snapshot.header.rig["probes"][name], rig.probes[name].spec.field
        for key in ("factors", "cable_loss") if keys["driver"] in _DRIVERS_WITH_TABLES else ():
            try:
                tables, doubts = read_tables(keys.get(key), field, load)
                for table in tables:
                    table.check(field if key == "factors" else "loss")
            except InputError as refusal:
                doubts = [_refused(refusal)]
            yield from (doubt.at(probe=name) for doubt in doubts)


def client_findings(snapshot: JournalSnapshot, job: JobFile, eut: Eut) -> Iterator[Finding]:
    """Says so where the run's plan has a client in another place than the job now gives it."""
    configurations = [configuration.plain() for configuration in job.configurations]
    for charger in (keys for keys in job.assessments if isinstance(keys, Wpt)):
        variants = charger.variants(eut, charger.configurations_among(configurations))
        owed = {one.name: one.additions for one in variants["power transfer"]}
        planned = (t.setup.configuration for t in snapshot.tasks if t.assessment == charger.name)
        if any(one.additions != owed.get(one.name, one.additions) for one in planned):
            message = (
                "an earlier release planned this run with a client on the EUT's highest point. It "
                "is now taken to lie against the skin over the first antenna, and no reading with "
                "it elsewhere can prove that case."
            )
            remedy = (
                "A stopped run goes on with the client there: see it with nsscan plan. If it does "
                "lie on top, give its position_mm and start a new run."
            )
            yield incomplete(
                "C.2.2", message, "stored-client-moved", remedy, assessment=charger.name
            )


def _files(snapshot: JournalSnapshot) -> InputFiles:
    return InputFiles({}, snapshot.files)


def _apart_mm(one: Shape, other: Shape) -> float:
    """How far the corners and the faces' centres of either shape lie from the other."""

    def furthest_mm(shape: Shape, body: Shape) -> float:
        corners = shape.vertices_mm[shape.faces[:: 1 + len(shape.faces) // _MAX_COMPARED]]
        points = np.vstack([corners[:, 0], corners.mean(axis=1)])
        return float(MeshBody("", body).distance(points).max())

    at_bounds_mm = float(np.abs(one.bounds_mm - other.bounds_mm).max())
    return max(at_bounds_mm, furthest_mm(one, other), furthest_mm(other, one))


def _mesh_in_doubt(cause: str) -> Finding:
    message = (
        "An earlier release began this run, and may have missed part of the EUT, so no reading's "
        f"distance from it is certain. {cause}"
    )
    remedy = "Check the shape with nsscan inspect, and start a new run."
    return incomplete("4.3.2", message, "stored-mesh-in-doubt", remedy)


def _refused(refusal: InputError) -> Finding:
    message = f"A file that the run used is now refused. {refusal}"
    return incomplete("", message, "stored-file-refused", "Then start a new run.")
