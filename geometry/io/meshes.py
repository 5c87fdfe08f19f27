"""Reading enclosures from CAD files. A unit is never guessed."""

import io
import logging
import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import PurePath
from typing import Literal

import numpy as np
import trimesh

from geometry.io.mesh_checks import EXPORT_AGAIN, check_face_count, whole
from geometry.io.obj import read_obj
from geometry.records import LONGEST_MM, Floats, InputError, Ints
from geometry.shapes import Shape

MeshUnit = Literal["mm", "cm", "m", "in"]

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
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
_3MF_UNITS = {"micro": "µm", "milli": "mm", "centi": "cm", "meter": "m", "inch": "in", "foot": "ft"}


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
                size = " x ".join(f"{extent:.4g}" for extent in np.ptp(self.vertices, axis=0))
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
        """The mesh in millimetres, with equal vertices merged and faces of no area dropped."""
        unit = self.unit(stated)
        vertices, merged = _distinct(self.vertices)
        shape = Shape(vertices * MM_PER_UNIT[unit], merged[self.faces])
        longest = float(shape.extents_mm.max())
        if longest > LONGEST_MM:
            raise InputError(
                f'Read in "{unit}", {self.name} is {longest / 1000:.4g} m long, and the limit is '
                f"{LONGEST_MM / 1000:g} m. Correct mesh_unit."
            )
        solid = np.flatnonzero(shape.face_areas_mm2() > (1e-9 * longest) ** 2)
        if len(solid) == 0:
            raise InputError(f"{self.name} has no face with any area. {EXPORT_AGAIN}.")
        return shape.only(solid)


def _distinct(vertices: Floats) -> tuple[Floats, Ints]:
    """Each vertex once, and the row that each of `vertices` has become."""
    # One sort along a skew direction brings equal vertices together. Where only rounding tells
    # two apart, their copies may stay mixed and unmerged, which does no harm.
    x, y, z = vertices.T
    order = np.argsort(x + np.pi * y + np.e * z)
    first = np.zeros(len(vertices), dtype=bool)
    for column in (x, y, z):
        first |= np.diff(column[order], prepend=np.inf) != 0
    merged = np.empty(len(vertices), dtype=np.int64)
    merged[order] = np.cumsum(first) - 1
    return vertices[order[first]], merged


def read_mesh(data: bytes, name: str) -> MeshFile:
    """Reads the content of the file `name`, whose ending gives the format."""
    kind = FORMATS.get(PurePath(name).suffix.lower())
    if kind is None:
        raise InputError(f"{name} is not an STL, OBJ, PLY, 3MF, GLB or STEP file. Export one.")
    if kind == "step" and find_spec("cascadio") is None:
        raise InputError(
            f'{name} is a STEP file, which needs an extra: run pip install ".[step]" in the '
            "nsscan folder, or export an STL file."
        )
    data = whole(data, name, kind)
    vertices, faces, unit = _parse(data, name, kind)
    if len(faces) == 0:
        raise InputError(f"{name} holds no triangles; it may be truncated. {EXPORT_AGAIN}.")
    check_face_count(len(faces), name)
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"{name} is damaged: a face names a missing vertex. {EXPORT_AGAIN}.")
    if not np.isfinite(vertices).all():
        raise InputError(f"{name} has a coordinate that is not a number. {EXPORT_AGAIN}.")
    declared = {"3mf": _3MF_UNITS.get(unit[:5]), "glb": "m", "step": "m"}.get(kind)
    return MeshFile(name, kind, vertices, faces, declared)


def _parse(data: bytes, name: str, kind: str) -> tuple[Floats, Ints, str]:
    """Vertices, faces, and the name of the unit if the file gives one."""
    if kind == "obj":
        return *read_obj(data, name), ""
    if kind == "stl" and b"\0" in data[:84]:  # in a third of the time that trimesh takes
        corners = np.frombuffer(data, _FACET, offset=84)["corners"]
        with np.errstate(invalid="ignore"):
            vertices = corners.astype(float).reshape(-1, 3)
        return vertices, np.arange(len(vertices)).reshape(-1, 3), ""
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            scene = trimesh.load_scene(
                io.BytesIO(data), file_type=kind, process=False, skip_materials=True
            )
            placed = [scene.graph[node] for node in scene.graph.nodes_geometry]
    except Exception as problem:  # trimesh's readers fail with errors of every kind
        raise InputError(
            f"{name} cannot be read as {kind.upper()}; it may be truncated or damaged. "
            f"{EXPORT_AGAIN}."
        ) from problem
    parts = [
        (matrix, mesh)
        for matrix, key in placed
        if isinstance(mesh := scene.geometry[key], trimesh.Trimesh) and len(mesh.faces)
    ]
    check_face_count(sum(len(mesh.faces) for _, mesh in parts), name)
    with np.errstate(invalid="ignore", over="ignore"):
        vertices, faces = trimesh.util.append_faces(
            [trimesh.transform_points(mesh.vertices, matrix) for matrix, mesh in parts],
            [mesh.faces for _, mesh in parts],
        )
    return np.asarray(vertices, float), np.asarray(faces, np.int64), str(scene.units)
