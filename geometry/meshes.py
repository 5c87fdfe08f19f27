"""Reading enclosures from CAD files. A unit is never guessed."""

import io
import logging
import re
import struct
import warnings
import zipfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import PurePath
from typing import Literal

import numpy as np
import trimesh

from geometry.records import LONGEST_MM, Floats, InputError, Ints
from geometry.shapes import Shape

MeshUnit = Literal["mm", "cm", "m", "in"]

MOST_BYTES = 500_000_000
MOST_FACES = 5_000_000
FORMATS = {
    ".stl": "stl",
    ".obj": "obj",
    ".ply": "ply",
    ".3mf": "3mf",
    ".glb": "glb",
    ".step": "step",
    ".stp": "step",
}
MM_PER_UNIT = {"µm": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "ft": 304.8}
_3MF_UNITS = {"micro": "µm", "milli": "mm", "centi": "cm", "meter": "m", "inch": "in", "foot": "ft"}
_EXPORT_AGAIN = "Export it again from the CAD program"


@dataclass(frozen=True, eq=False)
class MeshFile:
    """A file's triangles, in the file's own unit."""

    name: str
    format: str
    vertices: Floats
    faces: Ints
    declared_unit: str | None

    def unit(self, stated: MeshUnit | None) -> str:
        """The unit to read it in, given what the job states.

        GLB is in metres by convention only, so the job overrules it. STEP always comes back in
        metres, whatever it was drawn in, so the job cannot.
        """
        if stated is None or self.format == "step":
            if self.declared_unit is None:
                size = " x ".join(f"{each:.4g}" for each in np.ptp(self.vertices, axis=0))
                raise InputError(
                    f"{self.name} does not say which unit it is in, and it measures {size}. "
                    'Add mesh_unit = "mm", "cm", "m" or "in" under [eut].'
                )
            return self.declared_unit
        if self.format == "3mf" and stated != self.declared_unit:
            raise InputError(
                f'{self.name} declares the unit "{self.declared_unit}", but mesh_unit is '
                f'"{stated}". Remove mesh_unit, or export the file again in the right unit.'
            )
        return stated

    def shape(self, stated: MeshUnit | None) -> Shape:
        """In millimetres, with equal vertices merged and faces of no area dropped."""
        unit = self.unit(stated)
        vertices = self.vertices * MM_PER_UNIT[unit]
        longest = float(np.ptp(vertices, axis=0).max())
        if longest > LONGEST_MM:
            raise InputError(
                f'Read in "{unit}", {self.name} is {longest / 1000:.4g} m long, and the limit is '
                f"{LONGEST_MM / 1000:g} m. Correct mesh_unit."
            )
        order = np.lexsort(vertices.T)
        first = np.concatenate([[True], np.diff(vertices[order], axis=0).any(axis=1)])
        merged = np.empty(len(vertices), dtype=np.int64)
        merged[order] = np.cumsum(first) - 1
        shape = Shape(vertices[order[first]], merged[self.faces])
        solid = np.flatnonzero(shape.face_areas_mm2() > (1e-9 * longest) ** 2)
        if len(solid) == 0:
            raise InputError(f"{self.name} has no face with any area. {_EXPORT_AGAIN}.")
        return shape.only(solid)


def read_mesh(data: bytes, name: str) -> MeshFile:
    """Reads the content of the file `name`, whose ending gives the format."""
    kind = FORMATS.get(PurePath(name).suffix.lower())
    if kind is None:
        raise InputError(f"{name} is not an STL, OBJ, PLY, 3MF, GLB or STEP file. Export one.")
    if not data.strip():
        raise InputError(f"{name} is empty. {_EXPORT_AGAIN}.")
    if kind == "step" and find_spec("cascadio") is None:
        raise InputError(
            f'{name} is a STEP file, which needs an extra: run pip install ".[step]" in the '
            "nsscan folder, or export an STL file."
        )
    data = _whole(data, name, kind)
    vertices, faces, unit = _parse(data, name, kind)
    _check_face_count(len(faces), name)
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"{name} is damaged: a face names a missing vertex. {_EXPORT_AGAIN}.")
    if not np.isfinite(vertices).all():
        raise InputError(f"{name} has a coordinate that is not a number. {_EXPORT_AGAIN}.")
    declared = {"3mf": _3MF_UNITS.get(unit[:5]), "glb": "m", "step": "m"}.get(kind)
    return MeshFile(name, kind, vertices, faces, declared)


def _parse(data: bytes, name: str, kind: str) -> tuple[Floats, Ints, str]:
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            scene = trimesh.load_scene(
                io.BytesIO(data), file_type=kind, process=False, skip_materials=True
            )
            parts = []
            for node in scene.graph.nodes_geometry:
                matrix, key = scene.graph[node]
                mesh = scene.geometry[key]
                if isinstance(mesh, trimesh.Trimesh) and len(mesh.faces):
                    parts.append((trimesh.transform_points(mesh.vertices, matrix), mesh.faces))
    except Exception as problem:  # trimesh's readers fail with errors of every kind
        raise InputError(
            f"{name} cannot be read as {kind.upper()}; it may be truncated or damaged. "
            f"{_EXPORT_AGAIN}."
        ) from problem
    if not parts:
        raise InputError(f"{name} holds no triangles; it may be truncated. {_EXPORT_AGAIN}.")
    vertices, faces = trimesh.util.append_faces(*zip(*parts, strict=True))
    return np.asarray(vertices, float), np.asarray(faces, np.int64), str(scene.units)


def _check_face_count(count: int, name: str) -> None:
    if count > MOST_FACES:
        raise InputError(
            f"{name} has {count:,} faces, and the limit is {MOST_FACES:,}. Export the outer "
            "housing alone, or with a coarser tolerance (0.05 mm is plenty)."
        )


def _whole(data: bytes, name: str, kind: str) -> bytes:
    """Refuses what is cut short or too large, since a lenient reader would lose part of the EUT.

    Text formats come back as ASCII: only their names and comments can hold anything else.
    """
    truncated = InputError(f"{name} is truncated. Copy or export it again.")
    if data[:2] in (b"\xff\xfe", b"\xfe\xff") and kind in ("stl", "obj", "ply"):
        data = data.decode("utf-16", errors="replace").encode("ascii", errors="replace")
    data = data.removeprefix(b"\xef\xbb\xbf")
    if kind == "stl" and (b"\0" in data[:1000] or data.lstrip()[:5].lower() != b"solid"):
        if len(data) < 84:
            raise truncated
        (count,) = struct.unpack_from("<I", data, 80)
        if len(data) < 84 + 50 * count:
            raise truncated
        _check_face_count(count, name)
        return data[: 84 + 50 * count]
    if kind in ("stl", "obj"):
        data = data.decode("ascii", errors="ignore").encode().replace(b"\r", b"\n")
    if kind == "stl" and not re.search(rb"endsolid[^\n]*[\s\x1a]*\Z", data[-2000:], re.IGNORECASE):
        raise truncated
    if kind == "obj":
        last = data.rstrip().rpartition(b"\n")[2].split()
        if last and (last[0] in (b"v", b"vn", b"vt") or (last[0] == b"f" and len(last) < 4)):
            raise truncated
    if kind == "ply" and (promised := re.search(rb"element face (\d+)", data[:5000])):
        _check_face_count(int(promised[1]), name)
        header, _, body = data.partition(b"end_header")
        rows = sum(int(count) for count in re.findall(rb"element \w+ (\d+)", header))
        if b"format ascii" in header and len(body.strip().splitlines()) < rows:
            raise truncated
    if kind == "step" and b"END-ISO-10303-21" not in data[-5000:]:
        raise truncated
    if kind == "3mf":
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
        except zipfile.BadZipFile:
            raise truncated from None
        if unpacked > 2 * MOST_BYTES:
            raise InputError(f"{name} unpacks to over 1 GB. Export the outer housing alone.")
    return data
