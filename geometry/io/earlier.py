"""What release 2f2c92a saw in a CAD file. It is for stored runs alone: it may lose parts."""

import io
import logging
import re
import warnings
from pathlib import PurePath

import numpy as np

from geometry.io.meshes import FORMATS, MeshFile
from geometry.io.text import plain, unmarked
from geometry.records import InputError

_3MF_UNITS = {"micro": "µm", "milli": "mm", "centi": "cm", "meter": "m", "inch": "in", "foot": "ft"}


def reading_has_changed(name: str) -> bool:
    """Whether that release and this one can both load such a file, and find different shapes."""
    return _kind(name) not in ("stl", "obj")


def read_as_earlier(data: bytes, name: str) -> MeshFile:
    """The triangles that trimesh finds in the content of the file `name`. Raises `InputError`."""
    import trimesh  # It is slow to import.

    kind = _kind(name)
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            file = io.BytesIO(_tidied(data, kind))
            scene = trimesh.load_scene(file, file_type=kind, process=False, skip_materials=True)
            mesh = scene.to_mesh()
    except Exception as problem:  # trimesh's readers fail with errors of every kind
        raise InputError(f"{name} cannot be read as {kind.upper()}.") from problem
    vertices, faces = np.asarray(mesh.vertices, float), np.asarray(mesh.faces, np.int64)
    if not len(faces):
        raise InputError(f"{name} holds no triangles.")
    unit = {"3mf": _3MF_UNITS.get(str(scene.units)[:5]), "glb": "m", "step": "m"}.get(kind)
    return MeshFile(name, kind, vertices, faces, unit)


def _kind(name: str) -> str:
    return FORMATS.get(PurePath(name).suffix.lower(), "")


def _tidied(data: bytes, kind: str) -> bytes:
    """Text in the one form that trimesh expects."""
    data = unmarked(data)
    if kind == "ply":
        header, body = re.split(rb"(?i)end_header", data, maxsplit=1)
        header = re.sub(rb"(?m)^\s*((comment|obj_info).*)?\n", b"", plain(header))
        body = re.sub(rb"\n\s+", b"\n", plain(body)) if b"ascii" in header else body
        return header + b"end_header" + body
    is_text = kind == "obj" or (kind == "stl" and b"\0" not in data[:1000])
    return re.sub(rb"\n\s+", b"\n", plain(data)) if is_text else data
