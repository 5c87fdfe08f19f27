"""What a probe returns, already in V/m or A/m, RMS."""

import math
from collections.abc import Sequence
from typing import Literal

from geometry.records import Record
from probes.findings import Finding
from probes.standard.limits import RBW_SHARE, SENSITIVITY

SAME_FREQUENCY = 2 * RBW_SHARE[0]
"""How far apart, as a share, two readings may place one component: each within one RBW."""


class Component(Record):
    """One frequency component, on each of the probe's axes. A single axis fills `x` alone."""

    frequency_hz: float
    x: float
    y: float = 0.0
    z: float = 0.0

    @property
    def magnitude(self) -> float:
        """Equations 2 and 3."""
        return math.hypot(self.x, self.y, self.z)


class Curve(Record):
    """A spectrum or waveform's vector magnitude, thinned for the brief with its peaks kept."""

    kind: Literal["spectrum", "waveform"]
    x: tuple[float, ...]
    """Hertz or seconds."""
    y: tuple[float, ...]


class Reading(Record):
    """One reading at one place."""

    components: tuple[Component, ...] = ()
    """Frequency domain: all that was seen, those below the sensitivity level too."""
    instantaneous: float | None = None
    """Time domain: the maximum instantaneous RMS value (5.4.3.2). It then sets the level."""
    duration_s: float
    """How long the field was really observed; of several sweeps or axes, the shortest."""
    findings: tuple[Finding, ...] = ()
    """An overloaded or unconverged reading carries an `incomplete` finding."""
    curve: Curve | None = None
    """Kept with final readings."""

    @property
    def value(self) -> float:
        """The level that is compared with the reference level."""
        return summed(self.components) if self.instantaneous is None else self.instantaneous

    @property
    def valid(self) -> bool:
        """Whether no finding of it forbids a pass."""
        return not any(finding.forbids_pass for finding in self.findings)

    @property
    def overloads(self) -> tuple[Finding, ...]:
        """5.3.5.3: its findings which say that the field was stronger than it reads."""
        return tuple(filter(is_overload, self.findings))


def is_overload(finding: Finding) -> bool:
    """Whether a finding reports an overload. A plug-in's may have the clause and no code."""
    return finding.forbids_pass and (finding.code == "overload" or finding.clause == "5.3.5.3")


def same_frequency(one_hz: float, other_hz: float) -> bool:
    """Whether two readings' components are one: within twice the narrowest RBW of 5.3.3."""
    return abs(one_hz - other_hz) <= SAME_FREQUENCY * other_hz


def counted(components: Sequence[Component]) -> list[Component]:
    """5.4.2.2: the components above the sensitivity level, and always the strongest one."""
    strongest = max(components, key=lambda component: component.magnitude, default=None)
    return [
        component
        for component in components
        if component is strongest or component.magnitude > SENSITIVITY
    ]


def summed(components: Sequence[Component]) -> float:
    """The sum in equations 4 and 5: linear, over the components that count."""
    return math.fsum(component.magnitude for component in counted(components))
