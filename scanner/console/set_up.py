"""What the Set up page works out in the background: findings, the model, and a click's keys."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from geometry.contact import laid_against
from geometry.frames import Frame, angles_deg, rotation_matrix, unit
from geometry.io.meshes import read_mesh
from geometry.records import Floats, InputError, Vector
from geometry.resting import resting_poses
from geometry.shapes import box
from plans.eut_types.wpt import Wpt
from plans.model.eut import AS_IT_STANDS, PLAIN
from probes.findings import Refused
from scanner import api
from scanner.config.editing import Change
from scanner.config.enclosure import size_in_words
from scanner.config.input_files import InputFiles
from scanner.config.loading import LoadedJob, load_job
from scanner.console.models import Model, model_of, probe_sizes
from scanner.report.pictures.drawings import set_up_drawing
from scanner.report.view import set_up_parts

_OFF_THE_SKIN_MM = 0.2


@dataclass(frozen=True)
class JobPreview:
    """What the pages show of a job before it is planned."""

    model: Model
    size: str
    frame: Frame
    """The EUT frame in the lab."""
    probes: dict[str, tuple[float, float, float]]
    """The radius of each one's tip and shaft, and the shaft's length."""
    simulated: bool
    virtual: bool
    """Whether no device is real, so that its pace can be chosen."""


@dataclass(frozen=True)
class Click:
    """A point of the enclosure, and where it was seen from. Both are in the lab frame."""

    point_mm: Vector
    eye_mm: Vector


def findings_of(job: Path, rig: Path | None) -> tuple[api.Finding, ...]:
    """`nsscan check`."""
    try:
        return api.check(api.load(job, rig))
    except Refused as refusal:
        return refusal.findings


def look_at(job: Path, rig: Path | None) -> JobPreview | None:
    """The set-up with the most parts. None if the job does not load, even without its rig."""
    for with_rig in dict.fromkeys([rig, None]):
        with suppress(InputError):
            return _looked(load_job(job, with_rig))
    return None


def needs_unit(mesh: Path) -> str:
    """The size of a CAD file that declares no unit; else nothing. Raises `InputError`."""
    file = read_mesh(InputFiles({"job": mesh.parent}).read("job", mesh.name), mesh.name)
    size = " × ".join(f"{extent:.4g}" for extent in np.ptp(file.vertices, axis=0))
    return "" if file.declared_unit else size


def rest_on(job: Path, click: Click) -> list[Change]:
    """Turns the EUT into the resting pose that has that face most nearly underneath."""
    loaded = load_job(job)
    as_drawn = rotation_matrix(loaded.job.eut.rotation_deg).T
    poses = resting_poses(loaded.eut.shape.moved(Frame(rotation=as_drawn)))
    if not poses:
        raise InputError("No pose was found in which it rests. Give rotation_deg in the form.")
    normal = as_drawn @ _on_the_skin(loaded, click)[1]
    pose = min(poses, key=lambda one: (rotation_matrix(one.rotation_deg) @ normal)[2])
    return [(["eut", "rotation_deg"], _rounded(pose.rotation_deg))]


def place_coil(
    job: Path, click: Click, number: int, keys: dict[str, float], depth_mm: float
) -> list[Change]:
    """Puts the antenna of that index under the click, or a new one.

    `keys` has `size_mm`, `inner_size_mm`, `frequency_hz` and, to simulate it, `current_a`.
    """
    loaded = load_job(job)
    eut, (point_mm, normal) = loaded.job.eut, _on_the_skin(loaded, click)
    place = {"centre_mm": _rounded(point_mm - depth_mm * normal), "normal": _rounded(normal, 4)}
    coil = {key: keys[key] for key in ("size_mm", "inner_size_mm") if keys.get(key)} | place
    number = min(number, len(eut.antennas))
    is_new = number == len(eut.antennas)
    named = {"name": f"coil {number + 1}"} | coil if is_new else coil
    changes: list[Change] = [(["eut", "antennas", number, key], named[key]) for key in named]
    if keys.get("frequency_hz") and not eut.emissions:
        changes.append((["eut", "emissions", 0], {"frequency_hz": keys["frequency_hz"]}))
    if is_new and keys.get("current_a") and keys.get("frequency_hz"):
        source = coil | {"turns": 10} | {key: keys[key] for key in ("current_a", "frequency_hz")}
        changes.append((["simulation", "coils", len(loaded.job.simulation.coils)], source))
    elif not is_new:
        # What stands in for that antenna in a simulation goes with it.
        for index, source_coil in enumerate(loaded.job.simulation.coils):
            if source_coil.centre_mm == eut.antennas[number].centre_mm:
                changes += [(["simulation", "coils", index, key], coil[key]) for key in coil]
    return changes


def lay_client(job: Path, click: Click, name: str, box_mm: Vector, shift_mm: float) -> list[Change]:
    """Lays a box against the click: as a charger's client, or else as a part of the enclosure."""
    loaded = load_job(job)
    eut, part = loaded.eut, box(np.array(box_mm))
    frame = laid_against(part, eut.skin, *_on_the_skin(loaded, click), None, eut.foot_mm()).frame
    keys = {"name": name, "box_mm": list(box_mm), "position_mm": _rounded(frame.origin_mm)}
    keys |= {"rotation_deg": _rounded(angles_deg(frame.rotation))}
    for number, assessment in enumerate(loaded.job.assessments):
        if isinstance(assessment, Wpt):
            listed = assessment.clients if "clients" in assessment.model_fields_set else ()
            at: list[str | int] = ["assessments", number, "clients", _index_of(name, listed)]
            changes: list[Change] = [([*at, key], None) for key in ("cylinder_mm", "mesh")]
            changes += [([*at, key], value) for key, value in keys.items()]
            if assessment.displacements_mm is None:
                across = [_rounded(shift_mm * frame.rotation[:, 0])] if shift_mm else []
                changes.append((["assessments", number, "displacements_mm"], across))
            return changes
    return [(["eut", "additions", _index_of(name, eut.keys.additions)], keys)]


def _index_of(name: str, parts: Sequence[Any]) -> int:
    """A part of the same name is replaced."""
    return next((n for n, part in enumerate(parts) if part.name == name), len(parts))


def _looked(loaded: LoadedJob) -> JobPreview:
    job, eut = loaded.job, loaded.eut
    configurations = [PLAIN, *loaded.configurations_as_it_stands()]
    fullest = max(configurations, key=lambda one: len(one.additions) + len(one.obstacles))
    shown = eut.keys_in(fullest).antennas, set_up_parts(job, eut, fullest, AS_IT_STANDS)
    drawing = set_up_drawing(eut.scene(AS_IT_STANDS, fullest), *shown, fullest.name)
    own = {"enclosure", *(part.name for part in job.added_in(PLAIN))}
    probes = {name: probe_sizes(probe.spec) for name, probe in loaded.rig.probes.items()}
    rig = loaded.rig.simulated, loaded.rig.virtual
    model = model_of(replace(drawing, caption=fullest.name), own)
    return JobPreview(model, size_in_words(eut.whole), eut.frame(), probes, *rig)


def _on_the_skin(loaded: LoadedJob, click: Click) -> tuple[Floats, Floats]:
    """The point and the outward normal, in the EUT frame. Faces may be wound either way."""
    point_mm, eye_mm = loaded.eut.frame().from_parent([click.point_mm, click.eye_mm])
    outside_mm = point_mm + _OFF_THE_SKIN_MM * unit(eye_mm - point_mm)
    _, (nearest_mm,) = loaded.eut.skin.closest(outside_mm)
    return loaded.eut.skin.closest(point_mm)[1][0], unit(outside_mm - nearest_mm)


def _rounded(values: Any, decimals: int = 2) -> list[float]:
    return [round(float(value), decimals) + 0.0 for value in values]
