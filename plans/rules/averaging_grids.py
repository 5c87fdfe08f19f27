"""Where the points of an average lie (B.2, B.3, D.1.1). A grid's area is (2, 2): low and high."""

import numpy as np

from geometry.records import Floats
from plans.rules.limb_zones import LEG_MM

HEIGHTS_MM = (200.0, 600.0, 1000.0, 1400.0, 1800.0)
"""B.2: five heights, 40 cm apart."""

TORSO_MM = np.array([300.0, 600.0])
"""B.3: the largest grid's width and height."""

TALL_MM = LEG_MM + TORSO_MM[1]
"""D.1.1: 145 cm."""

_ROUNDING_MM = 1e-6


def has_five_points(antenna_mm: Floats, d_p_mm: float) -> bool:
    """B.3: both of the antenna's dimensions (2,) are under `3·D_p`."""
    return bool(np.all(antenna_mm < 3 * d_p_mm - _ROUNDING_MM))


def is_tall_and_wide(antenna_mm: Floats) -> bool:
    """D.1.1: wider than 30 cm and taller than 145 cm."""
    return bool(np.all(antenna_mm > np.array([TORSO_MM[0], TALL_MM]) + _ROUNDING_MM))


def grid_size_mm(room_mm: Floats) -> Floats:
    """B.3: as large as the area that it may lie in, but no larger than a torso."""
    return np.asarray(np.minimum(np.ptp(room_mm, axis=0), TORSO_MM))


def corners(area_mm: Floats) -> Floats:
    """The corners (4, 2) of an area, in order."""
    return np.column_stack([area_mm[[0, 1, 1, 0], 0], area_mm[[0, 0, 1, 1], 1]])


def perimeter(area_mm: Floats) -> Floats:
    """B.3: the four corners and the four midpoints of the edges, (8, 2)."""
    outer = corners(area_mm)
    return np.vstack([outer, (outer + np.roll(outer, -1, axis=0)) / 2])


def ninth_point(area_mm: Floats, maximum_mm: Floats, scale_mm: float) -> Floats:
    """B.3: at the area's maximum (2,), or at its centre if that lies on the perimeter.

    A search places a maximum only to a share of `scale_mm`, its distance from the enclosure.
    """
    inside = np.minimum(maximum_mm - area_mm[0], area_mm[1] - maximum_mm)
    tolerance_mm = np.minimum(0.1 * scale_mm, 0.05 * np.ptp(area_mm, axis=0))
    return np.asarray(area_mm.mean(axis=0) if np.any(inside <= tolerance_mm) else maximum_mm)


def overhang_mm(area_mm: Floats, room_mm: Floats) -> float:
    """How far an area reaches beyond the left or the right of `room_mm`."""
    return float(max(room_mm[0, 0] - area_mm[0, 0], area_mm[1, 0] - room_mm[1, 0], 0))


def beside(room_mm: Floats, across_mm: float) -> list[Floats]:
    """D.1.1: the lowest torso grids with their left or right edge at `across_mm`.

    Of the two, one that overhangs the antenna more than the other is left out.
    """
    width, height = TORSO_MM
    areas = [
        np.array([[left, room_mm[0, 1]], [left + width, room_mm[0, 1] + height]])
        for left in (across_mm - width, across_mm)
    ]
    beyond = [overhang_mm(area, room_mm) for area in areas]
    return [area for area, mm in zip(areas, beyond, strict=True) if mm <= min(beyond) + 1]


def averaged_heights(heights_mm: Floats, maximum_mm: float, scale_mm: float) -> Floats:
    """B.2: `heights_mm` and the maximum's, which counts once if it coincides with one of them."""
    if np.abs(heights_mm - maximum_mm).min() <= 0.1 * scale_mm:
        return heights_mm
    return np.sort(np.append(heights_mm, maximum_mm))
