"""Fields from magpylib, and their maxima about a box. Nothing here imports the product."""

import magpylib
import numpy as np
from scipy.optimize import minimize

PAD_MM = np.array([[-100.0, -50, 800], [100, 50, 810]])
_FACES = {"top": (2, 1), "front": (1, 0), "back": (1, 1), "left": (0, 0), "right": (0, 1)}


def coils_h(*coils):
    """|H| in A/m of flat coils, each given as (centre_mm, diameter_mm, ampere-turns)."""

    def level(points_mm):
        total = np.zeros((len(points_mm), 3))
        for centre_mm, diameter_mm, current_a in coils:
            x, y, z = (points_mm - centre_mm).T / 1000
            same, angle = np.ones(len(x)), np.arctan2(y, x)
            outward, _, up = magpylib.core.current_circle_Hfield(
                same * diameter_mm / 2000, np.hypot(x, y), z, same * current_a
            )
            total += np.column_stack([outward * np.cos(angle), outward * np.sin(angle), up])
        return np.linalg.norm(total, axis=1)

    return level


def maximum(level, side, d_mm=20.5, box_mm=PAD_MM):
    """The highest level on one side of a box, and where it lies.

    Each face of the box grown by `d_mm` maps onto exactly one side, borders included.
    """
    axis, end = _FACES[side]
    grown = box_mm + np.array([[-d_mm], [d_mm]])
    bounds = np.delete(grown, axis, axis=1).T

    def place(flat_mm):
        outer = np.insert(np.atleast_2d(flat_mm), axis, grown[end, axis], axis=1)
        nearest = np.clip(outer, *box_mm)
        return nearest + d_mm * (outer - nearest) / np.linalg.norm(outer - nearest, axis=1)[:, None]

    lines = [np.linspace(low, high, int(10 * (high - low) / d_mm)) for low, high in bounds]
    grid = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    start = grid[level(place(grid)).argmax()]
    top = minimize(lambda flat: -np.log(level(place(flat))[0]), start, bounds=bounds)
    return np.exp(-top.fun), place(top.x)[0]


def db(found, true):
    return 20 * np.log10(found / true)
