"""From a point cloud to what a fit is given."""

from collections.abc import Sequence

import numpy as np

from geometry.frames import unit
from probes.readings import counted, same_frequency
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.records import LONG_ROLES, Samples

_FADED = 0.7
"""Between a side's nearest and furthest long reading."""
_ASIDE_MM, _ASIDE = 0.3, 0.02
"""How far off its line a reading may lie: in millimetres, and as a share of the way along it."""


def samples_of(points: Sequence[Point]) -> Samples:
    """The samples for a fit, from the valid readings of one field in one assessment.

    A component of the EUT's is kept in every reading, below the sensitivity level too. It may well
    be above that level at `d_sep`, and leaving it out further away would put a step in the line.
    """
    frequencies_hz = np.unique(emitted_hz(points))
    return Samples(
        np.array([point.position_mm for point in points]),
        np.array([point.d_meas_mm for point in points]),
        np.array([max(point.value, _sum_at(point, frequencies_hz.tolist())) for point in points]),
        np.array([point.side for point in points]),
        np.array([point.role for point in points]),
    )


def in_order(points: Sequence[Point]) -> list[Point]:
    """The points in a fixed order, so that no result depends on the probe's route."""
    return sorted(
        points, key=lambda point: (point.side, point.position_mm, point.role, point.value)
    )


def straight_out(long: Samples) -> Samples:
    """One side's `fit` readings on its perpendicular, nearest first.

    Those that another wall is nearer to are left out. Across a recess the distance from the
    enclosure hardly grows, and a line fit would run wild.
    """
    line = long.where(long.roles == "fit")
    line = line.where(np.argsort(line.d_meas_mm, kind="stable"))
    if len(line.values) < 2:
        return line
    offsets_mm = line.positions_mm - line.positions_mm[0]
    along_mm = np.linalg.norm(offsets_mm, axis=1)
    aside_mm = np.linalg.norm(np.cross(offsets_mm, unit(np.median(offsets_mm, axis=0))), axis=1)
    rises = line.d_meas_mm - line.d_meas_mm[0] >= 0.8 * along_mm - 1
    return line.where(rises & (aside_mm <= _ASIDE_MM + _ASIDE * along_mm))


def emitted_hz(points: Sequence[Point]) -> list[float]:
    """What counts in any long reading, and what fades on the way out, as no ambient signal does."""
    long = [point for point in points if point.role in LONG_ROLES]
    found = [component.frequency_hz for point in long for component in counted(point.components)]
    for side in {point.side for point in long}:
        of_side = [point for point in long if point.side == side]
        of_side.sort(key=lambda point: point.d_meas_mm or 0.0)
        for component in of_side[0].components:
            last = _sum_at(of_side[-1], [component.frequency_hz])
            # Noise is at another frequency in each reading.
            recurs = sum(bool(_sum_at(point, [component.frequency_hz])) for point in long) > 1
            if recurs and last < _FADED * component.magnitude:
                found.append(component.frequency_hz)
    return found


def _sum_at(point: Point, frequencies_hz: Sequence[float]) -> float:
    return sum(
        component.magnitude
        for component in point.components
        if any(same_frequency(component.frequency_hz, hz) for hz in frequencies_hz)
    )
