"""The point cloud: what the exposure analysis is given."""

from dataclasses import dataclass

from geometry.records import Vector
from plans.model.batch import Check
from plans.model.target import Role
from probes.findings import Finding, Location
from probes.readings import Component, Curve
from probes.standard.limits import Environment, FieldName, exposure_ratio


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
    """Where several probes share a field's frequency range, their results add."""
    simulated: bool = False
    findings: tuple[Finding, ...] = ()
    components: tuple[Component, ...] = ()
    axes: tuple[Vector, ...] = ()
    """Where the probe's three elements pointed, or else its head's axes. Empty by hand."""
    axes_known: bool = False
    """Whether those are the elements' own directions."""
    curve: Curve | None = None
    check: Check = ""
    """What a reading of role `reference` is for."""
    task_id: int | None = None
    """In a run, an index into its tasks. None if no task of the current plan covers it."""
    number: int = 0
    """In a run, what the journal and the findings call it. 0 in a cloud from elsewhere."""

    @property
    def location(self) -> Location:
        """The assessment, part, configuration, side and field."""
        return Location(self.assessment, self.part, self.configuration, self.side, self.field)

    @property
    def valid(self) -> bool:
        """Whether no finding of it forbids a pass."""
        return not any(finding.forbids_pass for finding in self.findings)

    def ratio(self, environment: Environment) -> float:
        """Its exposure ratio."""
        return exposure_ratio(self.value, self.field, environment, self.relaxation)


def reading_item(number: int) -> str:
    """How a finding's location names one reading of a run."""
    return f"reading {number}" if number else ""
