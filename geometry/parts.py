"""The keys that give a part of the set-up its shape and its place."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from geometry.bodies import Box, Cylinder, ShapedBody, SolidMesh, TurnedBody
from geometry.frames import Frame, rotation_matrix
from geometry.io.meshes import MeshUnit
from geometry.records import Count, Length, Record, Text, Vector
from geometry.shapes import Shape

UNTURNED: Vector = (0.0, 0.0, 0.0)


class MeshChoice(NamedTuple):
    """A CAD file, and how the job reads it."""

    file: str
    unit: MeshUnit | None
    bodies: tuple[int, ...] | None


Meshes = Mapping[MeshChoice, SolidMesh]
"""The CAD files that a job's parts name, each with its bottom centre at the origin."""


class ShapeKeys(Record):
    """A box, a cylinder or a CAD file."""

    box_mm: tuple[Length, Length, Length] | None = None
    """A box of this size along x, y and z."""
    cylinder_mm: tuple[Length, Length] | None = None
    """In place of a box: an upright cylinder, [diameter, height]."""
    mesh: Text | None = None
    """In place of a box: an STL, OBJ, PLY, 3MF, GLB or STEP file, relative to the job."""
    mesh_unit: MeshUnit | None = None
    """Required unless the file declares its own."""
    bodies: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    """Which of the mesh's loose bodies to keep, as `check` numbers them. Default: all."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        count = sum(shape is not None for shape in (self.mesh, self.box_mm, self.cylinder_mm))
        if count > 1 or (count == 0 and self._needs_shape()):
            raise ValueError("give exactly one of mesh, box_mm and cylinder_mm")
        if self.bodies and not self.mesh:
            raise ValueError("bodies picks among a mesh's; remove it for a box or a cylinder")
        return self

    def _needs_shape(self) -> bool:
        return True

    @property
    def has_shape(self) -> bool:
        """Whether any shape is given."""
        return bool(self.box_mm or self.cylinder_mm or self.mesh)

    @property
    def shape_keys(self) -> dict[str, object]:
        """Its keys that give the shape, without any others."""
        return {key: getattr(self, key) for key in ShapeKeys.model_fields}

    @property
    def mesh_choice(self) -> MeshChoice | None:
        """Its CAD file, if it has one."""
        return MeshChoice(self.mesh, self.mesh_unit, self.bodies) if self.mesh else None

    def upright(self, meshes: Meshes) -> ShapedBody:
        """The solid before it is turned, with its bottom centre at the origin."""
        if choice := self.mesh_choice:
            return meshes[choice]
        if self.cylinder_mm:
            return Cylinder("", *self.cylinder_mm)
        return Box.standing("", self.box_mm or (), np.zeros(3))


class Part(ShapeKeys):
    """A shape in its place."""

    position_mm: Vector
    """Its bottom centre before it is turned."""
    rotation_deg: Vector = UNTURNED
    """Turns it about its `position_mm`, about the fixed x, y and z axes in turn."""

    @property
    def is_upright(self) -> bool:
        """Whether it is turned about z at most, so that its bottom is level."""
        return not any(self.rotation_deg[:2])

    @property
    def frame(self) -> Frame:
        """Its own frame, with the origin at its bottom centre."""
        return Frame(np.array(self.position_mm), rotation_matrix(self.rotation_deg))

    def body(self, meshes: Meshes, name: str = "") -> ShapedBody:
        """The solid, in the frame of `position_mm`."""
        if self.box_mm and not any(self.rotation_deg):
            return Box.standing(name, self.box_mm, self.position_mm)
        return TurnedBody(name, self.upright(meshes), self.frame)

    def shape(self, meshes: Meshes) -> Shape:
        """Its triangles, in the frame of `position_mm`."""
        return self.body(meshes).shape
