"""5.3.6.3: one reading from three that were taken an axis at a time."""

from collections.abc import Sequence

from probes.findings import distinct
from probes.readings import Component, Reading
from probes.standard.limits import RBW_SHARE


def combined(readings: Sequence[Reading]) -> Reading:
    """The x, y and z readings as one. Each holds its own axis as `x`."""
    lines = sorted(
        (component.frequency_hz, axis, component.x)
        for axis, reading in enumerate(readings)
        for component in reading.components
    )
    groups: list[dict[int, tuple[float, float]]] = []
    for frequency_hz, axis, level in lines:
        lowest_hz = min(hz for _, hz in groups[-1].values()) if groups else 0.0
        if frequency_hz > lowest_hz * (1 + RBW_SHARE[0]) or axis in groups[-1]:
            groups.append({})
        groups[-1][axis] = level, frequency_hz
    components = []
    for group in groups:
        x, y, z = (group.get(axis, (0.0, 0.0))[0] for axis in range(3))
        components.append(Component(frequency_hz=max(group.values())[1], x=x, y=y, z=z))
    return Reading(
        components=tuple(components),
        duration_s=min(reading.duration_s for reading in readings),
        findings=distinct(finding for reading in readings for finding in reading.findings),
        curve=max(readings, key=lambda reading: reading.value).curve,
    )
