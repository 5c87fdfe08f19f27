"""The motion of the measurement centre, as rows that straight lines can join."""

import math
from collections.abc import Sequence

import numpy as np

from geometry.frames import UP
from geometry.records import Floats
from motion.kinematics import Kinematics
from motion.timing import elapsed_s, move_time_s

_CHORD_ERROR_MM = 0.05


def trace(
    kinematics: Kinematics,
    waypoints: Sequence[Sequence[float]],
    centre_mm: Floats,
    shaft_length_mm: float,
) -> Floats:
    """Rows (n, 7) of time from the start, position, and direction of the shaft.

    Straight lines between the rows follow both ends of the shaft within 0.05 mm.
    """
    corners = np.array(waypoints, dtype=float)
    starts, ends = corners[:-1], corners[1:]
    rod = np.array([centre_mm, centre_mm + shaft_length_mm * UP])
    bends = kinematics.bend_mm(starts, ends, rod)
    times, positions = [np.zeros(1)], [corners[:1]]
    for start, end, bend in zip(starts, ends, bends, strict=True):
        pieces = math.ceil(math.sqrt(bend / _CHORD_ERROR_MM))
        if pieces <= 1:
            times.append(times[-1][-1] + move_time_s(kinematics.axes, [end - start]))
            positions.append(end[None])
            continue
        fractions = np.linspace(0, 1, pieces + 1)[1:]
        times.append(times[-1][-1] + elapsed_s(kinematics.axes, end - start, fractions))
        positions.append(start + fractions[:, None] * (end - start))
    along = np.vstack(positions)
    shafts = kinematics.rotation(along[:, 3:])[..., 2]
    return np.column_stack([np.concatenate(times), kinematics.point(along, centre_mm), shafts])
