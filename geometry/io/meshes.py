"""Reading enclosures from CAD files. A unit is never guessed, and no part is lost in silence."""

import io
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import BinaryIO, Literal

import numpy as np

from geometry.io.gltf import read_gltf, screen_gltf
from geometry.io.mesh_checks import EXPORT_AGAIN, check_counts, check_size
from geometry.io.obj import read_obj, screen_obj
from geometry.io.ply import read_ply, screen_ply
from geometry.io.step import read_step
from geometry.io.stl import read_stl, screen_stl
from geometry.io.three_mf import read_3mf, screen_3mf
from geometry.io.triangles import (
    MM_PER_UNIT,
    MeshContent,
    RawMesh,
    checked,
    compact,
    in_lots,
    welded,
)
from geometry.records import LONGEST_MM, Floats, InputError, Ints
from geometry.shapes import Shape

MeshUnit = Literal["mm", "cm", "m", "in"]

FORMATS = {
    ".stl": "stl",
    ".obj": "obj",
    ".ply": "ply",
    ".3mf": "3mf",
    ".glb": "glb",
    ".gltf": "gltf",
    ".step": "step",
    ".stp": "step",
}
_READERS: dict[str, Callable[[bytes, str], MeshContent]] = {
    "stl": read_stl,
    "obj": read_obj,
    "ply": read_ply,
    "3mf": read_3mf,
    "glb": read_gltf,
    "gltf": read_gltf,
    "step": read_step,
}
_SCREENS: dict[str, Callable[[BinaryIO, str], None]] = {
    "stl": screen_stl,
    "obj": screen_obj,
    "ply": screen_ply,
    "3mf": screen_3mf,
    "glb": screen_gltf,
}


@dataclass(frozen=True, eq=False)
class MeshFile:
    """A file's triangles, in the file's own unit."""

    name: str
    format: str
    vertices: Floats
    faces: Ints
    declared_unit: str | None
    remarks: tuple[str, ...] = ()
    """What was left out or chosen. Each continues a sentence that begins with the name."""
    lids: int = 0
    """How many holes were closed, in what the file declares to be solid."""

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
        vertices, faces = welded(RawMesh(self.vertices, self.faces))
        shape = Shape(vertices * MM_PER_UNIT[unit], faces)
        longest = float(shape.extents_mm.max())
        if longest > LONGEST_MM:
            raise InputError(
                f'Read in "{unit}", {self.name} is {longest / 1000:.4g} m long, and the limit is '
                f"{LONGEST_MM / 1000:g} m. Correct mesh_unit."
            )
        areas = [Shape(shape.vertices_mm, lot).face_areas_mm2() for lot in in_lots(faces)]
        solid = np.concatenate(areas) > (1e-9 * longest) ** 2
        if not solid.any():
            raise InputError(f"{self.name} has no face with any area. {EXPORT_AGAIN}.")
        return Shape(*compact(shape.vertices_mm, faces if solid.all() else faces[solid]))


def screen_mesh(path: Path) -> None:
    """Raises `InputError` if a mesh file is plainly past a limit, without reading it whole.

    Any other file, and one that cannot be opened, is left to its reader.
    """
    kind = FORMATS.get(path.suffix.lower())
    with suppress(OSError):
        if kind and path.is_file():
            with path.open("rb") as file:
                _screen(file, path.name, kind)


def _screen(file: BinaryIO, name: str, kind: str) -> None:
    size = file.seek(0, io.SEEK_END)
    check_size(size, name)
    file.seek(0)
    if size < 1000 and not file.read().strip():
        raise InputError(f"{name} is empty. {EXPORT_AGAIN}.")
    if kind in _SCREENS:
        file.seek(0)
        with np.errstate(all="ignore"):
            _SCREENS[kind](file, name)


def read_mesh(data: bytes, name: str) -> MeshFile:
    """Reads the content of the file `name`, whose ending gives the format."""
    kind = FORMATS.get(PurePath(name).suffix.lower())
    if kind is None:
        raise InputError(f"{name} is not an STL, OBJ, PLY, 3MF, GLB or STEP file. Export one.")
    _screen(io.BytesIO(data), name, kind)
    with np.errstate(all="ignore"):  # what overflows is no number, and is refused as such
        content = _READERS[kind](data, name)
    vertices, faces = checked(*content.triangles, name)
    if len(faces) == 0:
        why = f"It {content.remarks[0]}" if content.remarks else "It may be truncated"
        raise InputError(f"{name} holds no triangles. {why}. {EXPORT_AGAIN}.")
    check_counts(name, faces=len(faces), vertices=len(vertices))
    return MeshFile(name, kind, vertices, faces, content.unit, content.remarks, content.lids)
