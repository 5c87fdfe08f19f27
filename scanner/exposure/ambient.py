"""5.3.2: taking ambient signals out of the readings, and never a component of the EUT."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from plans.model.target import SHORT_ROLES
from probes.findings import Finding, info, warning
from probes.readings import SAME_FREQUENCY, Component, same_frequency, summed
from probes.signal.units import hertz
from probes.spec import Emission
from probes.standard.limits import SENSITIVITY, UNITS
from scanner.exposure.cloud import Point

_SAME_PLACE_MM = 1.0


def without_ambient(
    points: Sequence[Point], emissions: Sequence[Emission]
) -> tuple[list[Point], list[Finding]]:
    """The same points, less each frequency that is ambient beyond doubt, and what was done.

    A frequency is ambient if, wherever a level was set, switching the EUT on changed it by less
    than the sensitivity level could, and if it is no multiple of any frequency of the EUT's.
    """
    groups: dict[tuple[str, str], list[int]] = defaultdict(list)
    for row, point in enumerate(points):
        groups[point.configuration, point.probe].append(row)
    cleaned, findings = list(points), []
    for (configuration, probe), rows in groups.items():
        of_probe = [points[row] for row in rows]
        if not (off := [point for point in of_probe if point.check == "ambient"]):
            continue
        removed, decisions = _judged(of_probe, off, emissions)
        findings += [finding.at(configuration=configuration, probe=probe) for finding in decisions]
        for row in rows:
            kept = tuple(
                component for component in points[row].components if not _among(component, removed)
            )
            if points[row].check != "ambient" and len(kept) < len(points[row].components):
                cleaned[row] = replace(points[row], components=kept, value=summed(kept))
    return cleaned, findings


def _judged(
    points: Sequence[Point], off: Sequence[Point], emissions: Sequence[Emission]
) -> tuple[list[float], list[Finding]]:
    """The frequencies to remove, and the findings that document each decision."""
    unit = UNITS[off[0].field]
    if (highest := max(point.value for point in off)) <= SENSITIVITY:
        return [], [
            info(
                "5.3.2",
                "with the EUT off, nothing is above the sensitivity level.",
                "ambient-clear",
            )
        ]
    if not any(point.components for point in off):
        message = (
            f"with the EUT off, up to {highest:.3g} {unit} remains. Nothing is removed from a "
            "waveform, so the results include it."
        )
        return [], [warning("5.3.2", message, "ambient-kept")]
    levels = [point for point in points if point.role not in (*SHORT_ROLES, "reference")]
    pairs = [(on, _partner(on, off)) for on in levels]
    ambient = _distinct(c for point in off for c in point.components if c.magnitude > SENSITIVITY)
    # What the EUT emits: all that it declares, and all that stands out once it is on.
    spans = [emission.span_hz for emission in emissions]
    spans += [
        (line.frequency_hz, line.frequency_hz)
        for on, quiet in pairs
        for line in on.components
        if quiet and _added(on, quiet, line.frequency_hz) > min(SENSITIVITY, line.magnitude * 0.9)
    ]
    removed, findings = [], []
    for signal in ambient:
        hz = signal.frequency_hz
        seen = f"{signal.magnitude:.3g} {unit} at {hertz(hz)}"
        if not all(quiet and _added(on, quiet, hz) <= SENSITIVITY for on, quiet in pairs):
            reason = "it was not the same with the EUT on and off at every point"
        elif not spans or _is_multiple(hz, spans):
            reason = "it could be the EUT's own, or one of its harmonics"
        else:
            removed.append(hz)
            message = f"the ambient signal of {seen} is the same with the EUT off, and is removed."
            findings.append(info("5.3.2", message, "ambient-removed"))
            continue
        message = f"with the EUT off, {seen} remains. The results include it, since {reason}."
        findings.append(warning("5.3.2", message, "ambient-kept"))
    return removed, findings


def _partner(on: Point, off: Sequence[Point]) -> Point | None:
    """The valid reading at the same place with the EUT off."""
    reach = _SAME_PLACE_MM + on.tolerance_mm
    there = (
        p
        for p in off
        if p.task_id == on.task_id and math.dist(p.position_mm, on.position_mm) <= reach
    )
    found = min(there, key=lambda point: math.dist(point.position_mm, on.position_mm), default=None)
    return found if found and found.valid and on.valid else None


def _added(on: Point, off: Point, frequency_hz: float) -> float:
    """The most that the EUT can have put in at a frequency: as if the two added in power."""
    levels = [
        math.fsum(
            component.magnitude
            for component in point.components
            if _among(component, [frequency_hz])
        )
        for point in (on, off)
    ]
    return math.sqrt(abs(levels[0] ** 2 - levels[1] ** 2))


def _among(component: Component, frequencies_hz: Iterable[float]) -> bool:
    return any(same_frequency(component.frequency_hz, hz) for hz in frequencies_hz)


def _distinct(components: Iterable[Component]) -> list[Component]:
    """The strongest at each frequency."""
    found: list[Component] = []
    for component in sorted(components, key=lambda component: -component.magnitude):
        if not _among(component, [other.frequency_hz for other in found]):
            found.append(component)
    return found


def _is_multiple(frequency_hz: float, spans: Iterable[tuple[float, float]]) -> bool:
    low_hz, high_hz = frequency_hz * (1 - SAME_FREQUENCY), frequency_hz * (1 + SAME_FREQUENCY)
    return any(math.floor(high_hz / low) >= math.ceil(low_hz / high) for low, high in spans)
