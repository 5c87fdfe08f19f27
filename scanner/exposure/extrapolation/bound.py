"""The cautious bound, for a field that is too weak to fit."""

import numpy as np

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
    here_mm = separation_mm + BOUND_DEPTH_MM[field]
    there_mm = long.d_meas_mm + tolerance_mm + BOUND_DEPTH_MM[field]
    if field == "H":
        growth = (np.hypot(there_mm, SMALLEST_MM / 2) / np.hypot(here_mm, SMALLEST_MM / 2)) ** 3
    else:
        seen = 2.0
        if np.ptp(long.d_meas_mm) > 0.2 * long.nearest_mm and long.values.min() > 0:
            seen = -np.polyfit(np.log(there_mm), np.log(long.values), 1)[0]
        growth = (there_mm / here_mm) ** np.clip(seen, 2, 3)
    return float((long.values * growth)[long.d_meas_mm <= 1.05 * long.nearest_mm].max())
