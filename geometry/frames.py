"""Rigid frames. The lab frame is in millimetres, with z up and the floor at z = 0."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from geometry.records import Floats, InputError, Vector, vector

UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame seen from its parent: `rotation`'s columns are its axes."""

    origin_mm: Floats = field(default_factory=lambda: np.zeros(3))
    rotation: Floats = field(default_factory=lambda: np.eye(3))

    def to_parent(self, points_mm: ArrayLike) -> Floats:
        """Points (..., 3) given in this frame, in the parent's."""
        return np.asarray(np.asarray(points_mm, dtype=float) @ self.rotation.T + self.origin_mm)

    def from_parent(self, points_mm: ArrayLike) -> Floats:
        """Points (..., 3) given in the parent frame, in this one."""
        return np.asarray((np.asarray(points_mm, dtype=float) - self.origin_mm) @ self.rotation)

    def inverse(self) -> "Frame":
        """The parent frame, seen from this one."""
        return Frame(-self.origin_mm @ self.rotation, self.rotation.T)

    def then(self, outer: "Frame") -> "Frame":
        """This frame seen from `outer`'s parent, where `outer` is this frame's parent."""
        return Frame(outer.to_parent(self.origin_mm), outer.rotation @ self.rotation)


def rotation_matrix(angles_deg: ArrayLike) -> Floats:
    """A rotation about the fixed x, y and z axes in turn. Right angles come out exact."""
    matrix = Rotation.from_euler("xyz", angles_deg, degrees=True).as_matrix()
    return np.asarray(np.round(matrix, 15) + 0.0)


def angles_deg(rotation: Floats) -> Vector:
    """The angles from which `rotation_matrix` makes this rotation."""
    about_y = np.arctan2(-rotation[2, 0], np.hypot(rotation[0, 0], rotation[1, 0]))
    if abs(np.cos(about_y)) < 1e-9:  # x and z then turn about the same line
        about_x, about_z = np.arctan2(-rotation[1, 2], rotation[1, 1]), 0.0
    else:
        about_x, about_z = np.arctan2(*rotation[2, 1:]), np.arctan2(*rotation[1::-1, 0])
    return vector(np.degrees([about_x, about_y, about_z]).round(9) + 0.0)


def unit(vectors: ArrayLike) -> Floats:
    """Vectors (..., 3) scaled to length 1. A zero vector stays zero."""
    array = np.asarray(vectors, dtype=float)
    return np.asarray(array / np.maximum(np.linalg.norm(array, axis=-1, keepdims=True), 1e-300))


def tangents(normals: Floats) -> Floats:
    """Two directions (n, 2, 3) at right angles to each of these, and to each other."""
    across = unit(np.cross(normals, np.eye(3)[np.argmin(np.abs(normals), axis=1)]))
    return np.stack([across, np.cross(normals, across)], axis=1)


def aperture_axes(normal: ArrayLike) -> Floats:
    """The width, height and normal directions of an antenna, as the columns of a rotation.

    The width runs along x for an antenna that faces up or down, and horizontally otherwise.
    """
    facing = unit(normal)
    across = np.cross(UP, facing)
    width = unit(across) if np.linalg.norm(across) > 1e-9 else np.array([1.0, 0.0, 0.0])
    return np.column_stack([width, np.cross(facing, width), facing])


def _on_one_line(points_mm: Floats) -> bool:
    spread = np.linalg.svd(points_mm - points_mm.mean(axis=0), compute_uv=False)
    return bool(spread[1] < max(0.05 * spread[0], 1e-6))


def fit_frame(nominal_mm: Floats, found_mm: Floats) -> tuple[Frame, Floats]:
    """The rigid motion that best carries `nominal_mm` (n, 3) to `found_mm`, and each miss."""
    if len(nominal_mm) < 3 or _on_one_line(nominal_mm):
        raise InputError(
            "The points do not fix a rotation. Give three or more that do not lie on one line."
        )
    nominal_centre, found_centre = nominal_mm.mean(axis=0), found_mm.mean(axis=0)
    left, _, right = np.linalg.svd((found_mm - found_centre).T @ (nominal_mm - nominal_centre))
    rotation = left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right
    frame = Frame(found_centre - rotation @ nominal_centre, rotation)
    return frame, np.linalg.norm(frame.to_parent(nominal_mm) - found_mm, axis=1)
