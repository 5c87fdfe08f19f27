"""Awkward enclosures as trimesh meshes, with their bottom centre at the origin."""

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

from tests.oracles import solid_box, standing


def without_top(mesh):
    return mesh.submesh([np.flatnonzero(mesh.face_normals[:, 2] < 0.5)])[0]


def cup(width_mm, height_mm):
    """A square cup whose walls have no thickness."""
    return without_top(solid_box([width_mm, width_mm, height_mm]))


def hollow(size_mm, wall_mm=3):
    inner = solid_box(np.subtract(size_mm, 2 * wall_mm), [0, 0, wall_mm])
    inner.invert()
    return solid_box(size_mm) + inner


def vented(width_mm, vent_mm):
    """A cube with a square vent in the middle of its 1 mm lid."""
    strip, middle = (width_mm - vent_mm) / 2, (width_mm + vent_mm) / 4
    lid = [
        solid_box(size, [*(sign * np.array(at)), width_mm - 1])
        for size, at in (([strip, width_mm, 1], [middle, 0]), ([width_mm, strip, 1], [0, middle]))
        for sign in (1, -1)
    ]
    return trimesh.util.concatenate([cup(width_mm, width_mm), *lid])


def chair():
    """A concave corner: a seat 100 x 80 x 10 with a backrest 10 thick and 90 high."""
    return solid_box([100, 80, 10]) + solid_box([100, 10, 90], [0, 35, 0])


def mushroom():
    """A cap 200 mm square that overhangs a stem 100 mm high."""
    return solid_box([30, 30, 100]) + solid_box([200, 200, 10], [0, 0, 100])


def at_random(rng):
    """Two to four boxes, cups, cylinders and balls that run into each other at any angle."""
    parts = []
    for _ in range(rng.integers(2, 5)):
        size = rng.uniform(5, 160, 3)
        part = [
            solid_box(size),
            cup(size[0], size[2]),
            trimesh.creation.cylinder(size[0] / 3, size[2], sections=12),
            trimesh.creation.icosphere(1, size[0] / 2),
        ][rng.integers(4)]
        turn = Rotation.from_euler("xyz", rng.uniform(-180, 180, 3) * rng.integers(2), degrees=True)
        part.vertices = turn.apply(part.vertices) + rng.uniform(-50, 50, 3)
        parts.append(part)
    return standing(trimesh.util.concatenate(parts), (0, 0, 0))
