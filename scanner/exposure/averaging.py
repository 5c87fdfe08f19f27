"""4.4.3 and B.1: when a spatial average may take the place of the maximum."""

from collections.abc import Sequence
from statistics import fmean

from probes.readings import same_frequency
from probes.standard.limits import SENSITIVITY, UNITS
from scanner.exposure.cloud import Point

MIN_POINTS = 5
"""B.2 and B.3: five heights, or the small grid."""


def why_not_averaged(points: Sequence[Point], maximum: float) -> str | None:
    """Why the mean of `points` may not stand for `maximum`, or None if it may."""
    unit = UNITS[points[0].field]
    if any(point.relaxation != 1 for point in points):
        return "averaging never applies together with relaxation"
    if (count := len({point.position_mm for point in points})) < MIN_POINTS:
        return f"it has {count} points and needs at least {MIN_POINTS}"
    if not all(point.valid for point in points):
        return "not all of its readings are valid"
    if min(point.value for point in points) < SENSITIVITY or _loses_a_component(points):
        return f"the field is under the sensitivity level of {SENSITIVITY:g} {unit} at some point"
    if (mean := fmean(point.value for point in points)) < maximum / 2:
        return f"the mean, {mean:.4g} {unit}, is under half of the maximum, {maximum:.4g} {unit}"
    return None


def _loses_a_component(points: Sequence[Point]) -> bool:
    """The field must be measurable "at all spatial averaging locations and frequencies"."""
    seen = [
        [
            component.frequency_hz
            for component in point.components
            if component.magnitude >= SENSITIVITY
        ]
        for point in points
    ]
    return any(
        not any(same_frequency(there, frequency_hz) for there in other)
        for here in seen
        for frequency_hz in here
        for other in seen
    )
