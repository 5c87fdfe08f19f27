"""Whether a typed level is too far from its neighbours to be taken without a query."""

import numpy as np

from geometry.records import Floats
from probes.standard.limits import SENSITIVITY

_NEIGHBOURS = 3
_FURTHEST = 6.0
"""In distances from the enclosure: a reading that is further away is no neighbour."""
_AT_ONE_PLACE, _AT_MOST = 2.0, 20.0
"""The factor between two readings that is queried: at one place, and at most for the nearest."""
_SAME_PLACE = 0.25
"""One axis has nulls, so its low reading is only held against one as near as this."""


def contradiction(
    points_mm: Floats, d_meas_mm: Floats, levels: Floats, *, one_axis: bool
) -> int | None:
    """The row of the reading that makes that of row 0 unlikely, if there is one.

    Along the surface, a field changes little faster than that of a small coil under the skin.
    """
    scales_mm = np.maximum(np.minimum(d_meas_mm, d_meas_mm[0]), 1.0)
    gaps = np.linalg.norm(points_mm - points_mm[0], axis=1) / scales_mm
    nearest = 1 + np.argsort(gaps[1:], kind="stable")[:_NEIGHBOURS]
    if not (rows := [row for row in nearest.tolist() if gaps[row] <= _FURTHEST]):
        return None
    highest: int = max(rows, key=lambda row: levels[row])
    factors = _AT_ONE_PLACE * np.hypot(1, gaps) ** 3
    factors[rows[0]] = min(factors[rows[0]], _AT_MOST)
    if levels[0] > max(SENSITIVITY, levels[highest] * factors[rows[0]]):
        return highest
    for row in rows:
        is_telling = not one_axis or gaps[row] < _SAME_PLACE
        if is_telling and levels[row] > max(SENSITIVITY, levels[0] * factors[row]):
            return int(row)
    return None
