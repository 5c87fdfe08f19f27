"""Where a loop antenna is and how large."""

from typing import Self

import numpy as np
from pydantic import model_validator

from geometry.frames import Frame, aperture_axes, unit
from geometry.records import Direction, Floats, Length, Record, Text, Vector, vector


class Aperture(Record):
    """A flat round or rectangular loop."""

    size_mm: Length | tuple[Length, Length]
    """A diameter, or [width, height]."""
    centre_mm: Vector
    """Its centre, in the EUT frame."""
    normal: Direction = (0.0, 0.0, 1.0)
    """The direction that it faces."""
    width_along: Direction | None = None
    """The direction of a rectangle's width. Default: x if it faces up or down, else horizontal."""

    @model_validator(mode="after")
    def _width_crosses_the_normal(self) -> Self:
        if self.width_along and abs(unit(self.width_along) @ unit(self.normal)) > 0.5:
            raise ValueError("width_along must lie across normal, in the plane of the loop")
        return self

    @property
    def is_round(self) -> bool:
        """Whether it is a circle, not a rectangle."""
        return not isinstance(self.size_mm, tuple)

    @property
    def extents_mm(self) -> tuple[float, float]:
        """Width and height."""
        return self.size_mm if isinstance(self.size_mm, tuple) else (self.size_mm, self.size_mm)

    @property
    def frame(self) -> Frame:
        """The loop's own frame: x along the width, y along the height, z along the normal."""
        if self.width_along is None:
            return Frame(np.array(self.centre_mm), aperture_axes(self.normal))
        facing = unit(self.normal)
        height = unit(np.cross(facing, self.width_along))
        axes = np.column_stack([np.cross(height, facing), height, facing])
        return Frame(np.array(self.centre_mm), axes)

    def moved(self, frame: Frame) -> Self:
        """The same loop, carried from `frame` into that frame's parent."""
        moved = self.frame.then(frame)
        keys = {"centre_mm": vector(moved.origin_mm)}
        if not np.array_equal(frame.rotation, np.eye(3)):
            width, _, normal = map(vector, moved.rotation.T)
            keys |= {"normal": normal, "width_along": width}
        return self.model_copy(update=keys)

    def outline(self, count: int = 96) -> Floats:
        """Points (n, 3) along the outer winding; the last repeats the first."""
        if self.is_round:
            angles = np.linspace(0, 2 * np.pi, count + 1)
            flat = np.column_stack([np.cos(angles), np.sin(angles)])
        else:
            corners = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]], dtype=float)
            along = np.linspace(0, 4, count + 1)
            flat = np.column_stack([np.interp(along, range(5), axis) for axis in corners.T])
        flat *= np.array(self.extents_mm) / 2
        return self.frame.to_parent(np.column_stack([flat, np.zeros(len(flat))]))


class Antenna(Aperture):
    """An antenna that the job declares. The probe keeps clear of it. It is no source of field."""

    name: Text = "antenna"
    """What the brief calls it."""
    inner_size_mm: Length | tuple[Length, Length] | None = None
    """The innermost winding: a diameter, or [width, height]."""

    @property
    def largest_mm(self) -> float:
        """`D_s` of 5.3.6.1: the diameter, or a rectangle's longer side."""
        return max(self.extents_mm)
