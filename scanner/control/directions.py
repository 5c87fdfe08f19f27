"""Where to hold the probe, in terms that a tape measure can follow."""

import numpy as np

from geometry.enclosure import Enclosure
from geometry.records import Floats
from motion.stage import Position
from plans.routing.workcell import Workcell

_WAYS = (("left", "right"), ("front", "back"), ("floor", "ceiling"))


def directions(workcell: Workcell, position: Position, probe: str, centre_mm: Floats) -> str:
    """Instructions for holding the probe at a position.

    Left and right are as seen from the front of the EUT.
    """
    enclosure = workcell.scene.enclosure
    head = workcell.kinematics.head(position)
    x, y, z = point = head.to_parent(centre_mm)
    low, high = enclosure.bounds_mm
    across = x - (low[0] + high[0]) / 2
    if y > high[1]:
        depth = f"{y - high[1]:.0f} mm behind its back"
    else:
        depth = f"{abs(y - low[1]):.0f} mm {'in front of' if y < low[1] else 'behind'} its front"
    height = f"{z:.0f} mm above the floor"
    if z > high[2]:
        height += f" ({z - high[2]:.0f} mm above the EUT's top)"
    else:
        height += f" ({abs(z - low[2]):.0f} mm {'below' if z < low[2] else 'above'} the EUT's base)"
    shaft = head.rotation[:, 2]
    toward = [
        _WAYS[axis][1 if shaft[axis] > 0 else 0] for axis in np.flatnonzero(np.abs(shaft) > 0.3)
    ]
    return (
        f'Hold the centre of the probe "{probe}", as seen from the front of the EUT:\n'
        f"  {abs(across):.0f} mm {'left' if across < 0 else 'right'} of its centre line,\n"
        f"  {depth},\n"
        f"  {height},\n"
        f"with the handle toward the {' and the '.join(toward)}. "
        f"That is {place_of(enclosure, point)}."
    )


def place_of(enclosure: Enclosure, point_mm: Floats) -> str:
    """A point's distance from the enclosure, and its coordinates."""
    (d_meas_mm,), _ = enclosure.outward(point_mm)
    where = ", ".join(f"{mm:z.1f}" for mm in point_mm)
    return f"{d_meas_mm:.0f} mm from the enclosure, at [{where}] in the lab frame"
