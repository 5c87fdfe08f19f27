"""The point cloud: what the exposure analysis is given."""

from dataclasses import dataclass
from typing import NamedTuple

from geometry.records import Vector
from plans.model.batch import Check
from plans.model.target import Role
from probes.findings import Finding
from probes.readings import Component, Curve
from probes.standard.limits import Environment, FieldName, reference_level


class Location(NamedTuple):
    """What one result speaks for."""

    assessment: str
    part: str
    configuration: str
    side: str
    field: FieldName

    def __str__(self) -> str:
        return ", ".join(filter(None, self[1:]))


@dataclass(frozen=True)
class Point:
    """One reading, at the position read back. A cloud from elsewhere may leave defaults."""

    assessment: str
    side: str
    field: FieldName
    role: Role
    position_mm: Vector
    value: float
    """In V/m or A/m: the sum in equation 4 or 5, or the maximum in equation 9 or 10."""
    duration_s: float
    d_meas_mm: float | None = None
    d_enc_mm: float | None = None
    d_ant_mm: float | None = None
    d_sep_mm: float | None = None
    tolerance_mm: float = 0.0
    """The stage's repeatability plus its step."""
    relaxation: float = 1.0
    part: str = ""
    procedure: str = ""
    configuration: str = ""
    transmitter: str = ""
    probe: str = ""
    """Where several set-ups share a field's frequency range, their results add."""
    simulated: bool = False
    findings: tuple[Finding, ...] = ()
    components: tuple[Component, ...] = ()
    curve: Curve | None = None
    check: Check = ""
    """What a reading of role `reference` is for."""
    task_id: int = 0
    """In a run, an index into its subjects."""

    @property
    def location(self) -> Location:
        return Location(self.assessment, self.part, self.configuration, self.side, self.field)

    @property
    def valid(self) -> bool:
        return not any(finding.forbids_pass for finding in self.findings)

    def ratio(self, environment: Environment) -> float:
        return exposure_ratio(self.value, self.field, environment, self.relaxation)


def exposure_ratio(
    value: float, field: FieldName, environment: Environment, relaxation: float = 1.0
) -> float:
    """Equations 4, 5, 9 and 10. Table 4-1 relaxes the H level only."""
    return value / (reference_level(field, environment) * (relaxation if field == "H" else 1.0))
