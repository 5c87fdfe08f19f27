"""What the points alone show to be missing. A run has the obligations of its job besides."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from geometry.enclosure import SIDES
from plans.rules.stand_off import counts_as_at_separation
from probes.findings import Finding, incomplete, warning
from probes.standard.limits import SENSITIVITY, UNITS, Environment
from scanner.exposure.cloud import Point
from scanner.exposure.results import shown_ratio
from scanner.exposure.worst_case import MAX_DROP


def cloud_findings(points: Sequence[Point]) -> Iterator[Finding]:
    """Yields what a point cloud leaves out, where no job says what it owes."""
    if not points:
        yield incomplete("5.4.1", "There are no readings.", "no-final-reading")
    yield from _both_fields(points)
    yield from _equally_near(points)
    yield from _searched(points)
    yield from relaxation_findings(points)


def _both_fields(points: Sequence[Point]) -> Iterator[Finding]:
    """5.4.1: E and H are both measured, on each side of a surface and in each configuration."""
    seen: dict[tuple[str, str], set[str]] = defaultdict(set)
    for point in points:
        seen[point.configuration, ""].add(point.field)
        if point.side in SIDES and point.procedure in ("", "surface", "points"):
            seen[point.configuration, point.side].add(point.field)
    for (configuration, side), fields in seen.items():
        if len(fields) == 1 and (not side or len(seen[configuration, ""]) == 2):
            missing = "E" if "H" in fields else "H"
            message = f"{missing} was not measured. Both fields are, and neither may be derived."
            yield incomplete(
                "5.4.1",
                message,
                "field-not-measured",
                configuration=configuration,
                side=side,
                field=missing,
            )


def silence_findings(points: Sequence[Point]) -> Iterator[Finding]:
    """What a dead channel, or an EUT that is off, looks like. A weak E is common, but not none."""
    highest: dict[tuple[str, str], float] = defaultdict(float)
    for point in points:
        key = point.configuration, point.field
        highest[key] = max(highest[key], point.value)
    for (configuration, field_name), value in highest.items():
        if value < SENSITIVITY if field_name == "H" else value == 0:
            message = f"No reading of {field_name} is above the sensitivity level."
            remedy = "Check that the EUT was transmitting, and that the probe was connected."
            yield warning(
                "5.3.5.1",
                message,
                "no-field",
                remedy,
                configuration=configuration,
                field=field_name,
            )


def _equally_near(points: Sequence[Point]) -> Iterator[Finding]:
    """5.4.1: a side's other field is not measured by a reading far from its surface."""
    nearest: dict[tuple[str, str, str], Point] = {}
    searched: dict[tuple[str, str, str], float] = {}
    for point in points:
        key = point.configuration, point.side, point.field
        if key not in nearest or _shown_at_mm(point) < _shown_at_mm(nearest[key]):
            nearest[key] = point
        if point.procedure == "surface" and point.d_sep_mm is not None:
            searched[key] = min(point.d_sep_mm, searched.get(key, math.inf))
    for (configuration, side, field_name), d_sep_mm in searched.items():
        other = nearest.get((configuration, side, "E" if field_name == "H" else "H"))
        if other and not counts_as_at_separation(_shown_at_mm(other), d_sep_mm, other.tolerance_mm):
            message = (
                f"{field_name} is assessed at {d_sep_mm:g} mm, but {other.field} only at "
                f"{_shown_at_mm(other):.4g} mm."
            )
            remedy = "Assess both fields at the same separation."
            yield incomplete(
                "5.4.1",
                message,
                "separations-differ",
                remedy,
                configuration=configuration,
                side=side,
            )


def _shown_at_mm(point: Point) -> float:
    return (point.d_meas_mm or 0.0) if point.d_sep_mm is None else point.d_sep_mm


def _searched(points: Sequence[Point]) -> Iterator[Finding]:
    procedures: dict[tuple[str, str], set[str]] = defaultdict(set)
    for point in points:
        if point.relaxation == 1 or point.field == "E":
            procedures[point.configuration, point.field].add(point.procedure)
    for (configuration, field_name), used in procedures.items():
        if used == {"points"}:
            message = (
                f"The maximum of {field_name} was not searched for: its unrelaxed result holds "
                "only for the points that the job lists."
            )
            yield warning(
                "5.4.1",
                message,
                "maximum-not-searched",
                configuration=configuration,
                field=field_name,
            )


def relaxation_findings(points: Sequence[Point]) -> Iterator[Finding]:
    """4.4.4: with any relaxation, the head and torso position must pass without it."""
    factors: dict[str, set[float]] = defaultdict(set)
    for point in points:
        if point.field == "H" and point.role in ("final", "average"):
            factors[point.configuration].add(point.relaxation)
    averaged = {p.configuration for p in points if (p.field, p.role) == ("H", "average")}
    for configuration, used in factors.items():
        if max(used) > 1 and configuration in averaged:
            message = "H is relaxed in one place and averaged in another."
            remedy = "Ask for only one."
            yield incomplete(
                "4.4.4", message, "relaxed-and-averaged", remedy, configuration=configuration
            )
        if min(used) > 1:
            message = "H has only relaxed results."
            remedy = "Assess the head and torso position too."
            yield incomplete("4.4.4", message, "only-relaxed", remedy, configuration=configuration)


def orphan_findings(points: Sequence[Point], environment: Environment) -> Iterator[Finding]:
    """Yields a finding for each field in which an orphan is the highest reading.

    An orphan was read under an earlier plan, in a place that the current plan does not assess.
    """
    for field in UNITS:
        of_field = [point for point in points if point.field == field and not point.check]
        of_field = [point for point in of_field if point.role != "close"]
        highest = max(of_field, key=lambda point: point.ratio(environment), default=None)
        if highest and highest.task_id is None:
            assessed = (point.ratio(environment) for point in of_field if point.task_id is not None)
            ratio, rest = highest.ratio(environment), max(assessed, default=0.0)
            message = (
                f"an earlier plan read a ratio of {shown_ratio(ratio)} here, and the current "
                "plan has no result for this place."
            )
            remedy = "Assess it in a run of its own."
            if ratio > rest * MAX_DROP or ratio > 1 >= rest:
                yield incomplete(
                    "5.4.1", message, "earlier-reading-higher", remedy, **vars(highest.location)
                )
