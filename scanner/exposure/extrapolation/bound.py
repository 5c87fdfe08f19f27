"""The cautious bound, for a field that is too weak to fit."""

import numpy as np

from geometry.records import Floats
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.records import Samples
from scanner.exposure.extrapolation.sources import SHALLOWEST_MM, SMALLEST_MM

BOUND_DEPTH_MM: dict[FieldName, float] = {"H": SHALLOWEST_MM, "E": 3.0}
"""How deep the bound's source lies: the smallest coil, or a point charge.

At 3 mm, a receiver's noise under the sensitivity level gives a bound under the reference level.
"""


def cautious_bound(
    field: FieldName, long: Samples, separation_mm: float, tolerance_mm: float
) -> float:
    """The field at the separation, if all of it is due to one small source just under the skin.

    It goes by the nearest readings: further out, a weak field may be the receiver's noise. Where E
    was seen to fall faster than a charge's, as a pair's does, the steeper law holds.
    """
    there_mm = long.d_meas_mm + tolerance_mm + BOUND_DEPTH_MM[field]
    seen = 2.0
    if np.ptp(long.d_meas_mm) > 0.2 * long.nearest_mm and long.values.min() > 0:
        seen = -np.polyfit(np.log(there_mm), np.log(long.values), 1)[0]
    growth = _growth(field, separation_mm, there_mm, np.clip(seen, 2, 3))
    return float((long.values * growth)[long.d_meas_mm <= 1.05 * long.nearest_mm].max())


def between_readings(
    field: FieldName, level: float, separation_mm: float, d_meas_mm: float, aside_mm: float
) -> float:
    """The field at the separation of a small source that gives `level` at a reading beside it."""
    depth_mm = d_meas_mm + BOUND_DEPTH_MM[field]
    there_mm = np.hypot(depth_mm, aside_mm)
    off_axis = 2 / np.sqrt(1 + 3 * (depth_mm / there_mm) ** 2) if field == "H" else 1.0
    return float(level * off_axis * _growth(field, separation_mm, there_mm))


def _growth(field: FieldName, separation_mm: float, there_mm: Floats, e_power: float = 2) -> Floats:
    """From `there_mm` away from the small source, in to the separation."""
    here_mm = separation_mm + BOUND_DEPTH_MM[field]
    if field == "E":
        return np.asarray((there_mm / here_mm) ** e_power)
    radius_mm = SMALLEST_MM / 2
    return np.asarray((np.hypot(there_mm, radius_mm) / np.hypot(here_mm, radius_mm)) ** 3)
