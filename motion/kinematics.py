"""From axis readings to where the head is, and back.

Positions are arrays (..., axes): x, y and z, then the rotary axes, whose values together are an
orientation. With a turntable, results are as if the table stood at 0° and the head went round it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from geometry.frames import UP, Frame, unit
from geometry.records import Floats, Mask
from motion.spec import Axis, StageSpec


def _about(axis: int, angles_deg: Floats) -> Floats:
    """Rotations (..., 3, 3) about y (1) or z (2)."""
    radians = np.radians(angles_deg)
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrices = np.zeros((*np.shape(radians), 3, 3))
    matrices[..., axis, axis] = 1.0
    matrices[..., first, first] = matrices[..., second, second] = np.cos(radians)
    matrices[..., second, first] = np.sin(radians)
    matrices[..., first, second] = -matrices[..., second, first]
    return matrices


def _turned(rotations: Floats, vectors: ArrayLike) -> Floats:
    return np.asarray(np.einsum("...ij,...j->...i", rotations, np.asarray(vectors, dtype=float)))


@dataclass(frozen=True, eq=False)
class Kinematics:
    """The mapping between a stage's axis positions and the head's pose in the lab frame."""

    spec: StageSpec
    pivot_mm: float
    """From the head frame's origin along the shaft to where a pan-tilt head turns."""
    follows_table: bool = True
    """False gives the head as the room sees it, for obstacles that do not turn with the table."""

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes, in the order that every position uses."""
        return self.spec.axis_list

    @property
    def has_turntable(self) -> bool:
        """Whether a turntable carries the EUT."""
        return self.spec.kinematics == "xyz-turntable"

    @property
    def has_head(self) -> bool:
        """Whether the head pans and tilts."""
        return self.spec.kinematics == "xyz-pan-tilt"

    @cached_property
    def travel(self) -> Floats:
        """(2, axes): the lowest and the highest reading of each axis."""
        return np.array([axis.travel for axis in self.axes]).T

    @cached_property
    def _fixed_mount(self) -> Floats:
        rotation, _ = Rotation.align_vectors([unit(self.spec.shaft_direction)], [UP])
        return np.asarray(rotation.as_matrix())

    @cached_property
    def _table_centre(self) -> Floats:
        return np.array([*self.spec.turntable_centre_mm, 0.0])

    @property
    def _turning(self) -> bool:
        return self.has_turntable and self.follows_table

    def seen_from_room(self) -> "Kinematics":
        """The same stage, in a frame that does not turn with the table."""
        return replace(self, follows_table=False)

    def rotation(self, orientations: Floats) -> Floats:
        """The head frame's axes (..., 3, 3) at orientations (..., rotary axes)."""
        if self.has_head:
            return _about(2, orientations[..., 0]) @ _about(1, orientations[..., 1])
        if self._turning:
            return _about(2, -orientations[..., 0]) @ self._fixed_mount
        return np.broadcast_to(self._fixed_mount, (*orientations.shape[:-1], 3, 3))

    def point(self, positions: Floats, in_head_mm: ArrayLike) -> Floats:
        """Where a point (..., 3) of the head frame is in the lab frame."""
        carriage = positions[..., :3] + self.spec.origin_mm
        if self.has_head:
            arm = np.asarray(in_head_mm) - self.pivot_mm * UP
            pivot = carriage + self.pivot_mm * UP
            return np.asarray(pivot + _turned(self.rotation(positions[..., 3:]), arm))
        in_room = carriage + _turned(self._fixed_mount, in_head_mm)
        if not self._turning:
            return in_room
        back = _about(2, -positions[..., 3])
        return self._table_centre + _turned(back, in_room - self._table_centre)

    def head(self, position: ArrayLike) -> Frame:
        """The head frame at a position, in the lab frame."""
        axes = np.asarray(position, dtype=float)
        return Frame(self.point(axes, np.zeros(3)), self.rotation(axes[3:]))

    def solve(self, points_mm: Floats, orientations: Floats, in_head_mm: ArrayLike) -> Floats:
        """The positions that put `in_head_mm` on `points_mm` (..., 3) at these orientations."""
        at_zero = np.concatenate([np.zeros((*orientations.shape[:-1], 3)), orientations], axis=-1)
        shift = self.shift(orientations, points_mm - self.point(at_zero, in_head_mm))
        orientations = np.broadcast_to(orientations, (*shift.shape[:-1], orientations.shape[-1]))
        return np.concatenate([shift, orientations], axis=-1)

    def shift(self, orientations: Floats, vectors_mm: Floats) -> Floats:
        """The change of x, y and z that moves the head by `vectors_mm` in the lab frame."""
        return _turned(_about(2, orientations[..., 0]), vectors_mm) if self._turning else vectors_mm

    def within_travel(self, positions: Floats) -> Mask:
        """Which positions (..., axes) lie within the travel."""
        inside = (positions >= self.travel[0] - 1e-9) & (positions <= self.travel[1] + 1e-9)
        return np.asarray(inside.all(axis=-1))

    def swing(self, starts: Floats, ends: Floats, in_head_mm: Floats) -> tuple[Floats, Floats]:
        """For moves (n, axes): the angle turned in radians, and the longest arm that it turns.

        The arm holds for the points `in_head_mm` (m, 3) and for everything between them.
        """
        angle = np.radians(np.abs(ends - starts)[:, 3:].sum(axis=1))
        if self.has_head:
            arm = np.linalg.norm(in_head_mm - self.pivot_mm * UP, axis=1).max()
            return angle, np.full(len(starts), arm)
        if not self._turning:
            return 0 * angle, np.zeros(len(starts))
        extremes = self.point(np.stack([starts, ends])[:, :, None], in_head_mm)
        radii = np.linalg.norm((extremes - self._table_centre)[..., :2], axis=-1)
        return angle, radii.max(axis=(0, 2))

    def travel_bound_mm(self, starts: Floats, ends: Floats, in_head_mm: Floats) -> Floats:
        """How far those points can go in each move: its straight part plus its arcs."""
        angle, arm = self.swing(starts, ends, in_head_mm)
        return np.asarray(np.linalg.norm((ends - starts)[:, :3], axis=1) + angle * arm)

    def bend_mm(self, starts: Floats, ends: Floats, in_head_mm: Floats) -> Floats:
        """How far those points can stray from a straight line. Halving a move quarters it."""
        angle, arm = self.swing(starts, ends, in_head_mm)
        straight = np.linalg.norm((ends - starts)[:, :3], axis=1) if self._turning else 0.0
        return np.asarray(angle * (arm * angle + 2 * straight) / 8)

    def step_mm(self, table_radius_mm: float) -> float:
        """How far rounding to whole steps can move the measurement centre."""
        arm = self.pivot_mm if self.has_head else table_radius_mm
        rounding = sum(float(np.radians(axis.step)) / 2 for axis in self.axes if axis.rotary)
        return max(axis.step for axis in self.axes[:3]) + arm * rounding

    @property
    def zero(self) -> Floats:
        """The position nearest to all axes reading 0."""
        return np.asarray(np.clip(0.0, *self.travel))

    @property
    def park(self) -> Floats:
        """Where the stage retreats to."""
        position = self.zero
        position[:3] = self.spec.park_mm or (*position[:2], self.travel[1, 2])
        return position
