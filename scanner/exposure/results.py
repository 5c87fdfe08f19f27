"""What the exposure analysis concludes. These are the keys of `result.json`."""

import math
from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from geometry.records import Record, Vector
from plans.obligations.model import ObligationStatus
from probes.findings import Finding, Location
from probes.signal.behaviour import Behaviour
from probes.standard.limits import Environment, FieldName

Verdict = Literal["pass", "incomplete", "exceeded"]

Basis = Literal["measured", "averaged", "fitted", "bounded", "further-out"]


class Result(Record):
    """The worst case of one side, field and relaxation zone."""

    side: str
    field: FieldName
    value: float
    ratio: float
    relaxation: float
    position_mm: Vector
    d_meas_mm: float | None
    method: Literal["measured", "averaged", "fitted"]
    maximum: float | None = None
    """Beside an average: the highest reading, in the unit of `value`."""
    d_sep_mm: float | None = None
    part: str = ""
    configuration: str = ""
    transmitter: str = ""
    basis: Basis = "measured"
    """`method`, but `bounded` for a field too weak to fit, and `further-out` if not at `d_sep`."""
    reading: float | None = None
    """Beside a fit: the final reading at `d_meas_mm`, in the unit of `value`."""
    estimate: float | None = None
    """Of a fit. `value` is the upper end of its interval."""
    lower: float | None = None
    """The lower end of a fit's interval."""

    @property
    def least(self) -> float:
        """The field that it has shown at least."""
        return self.value if self.lower is None else self.lower

    @property
    def least_ratio(self) -> float:
        """The ratio of `least`."""
        return self.ratio * self.least / self.value if self.lower else self.ratio

    def location(self, assessment: str) -> Location:
        """What it concerns, given the assessment that it belongs to."""
        return Location(assessment, self.part, self.configuration, self.side, self.field)

    @property
    def how(self) -> str:
        """How the value was obtained, in a few words."""
        if self.ratio > 1 >= self.least_ratio:
            return f"undecided, {shown_level(self.least)} to {shown_level(self.value)}"
        return (
            f"read at {self.d_meas_mm:.3g} mm only" if self.basis == "further-out" else self.basis
        )


class AssessmentResult(Record):
    """The verdict and the results of one assessment."""

    name: str
    verdict: Verdict
    results: tuple[Result, ...]


class Total(Record):
    """5.5: the terms of the total exposure ratio."""

    e_sum: float
    h_sum: float
    elsewhere: float

    @property
    def ter(self) -> float:
        """The total exposure ratio."""
        return self.elsewhere + max(self.e_sum, self.h_sum)


class Worst(Result):
    """The result with the highest ratio."""

    assessment: str


class Coverage(Record):
    """One obligation of the job, and how it is met."""

    code: str
    """A stable name for its kind."""
    clause: str
    where: Location
    obligation: str
    status: ObligationStatus
    basis: str
    separation_mm: float | None = None
    """For a place: its distance from the enclosure or the obstruction."""
    relaxation: float | None = None
    """For a side: the largest factor of table 4-1 that may be used."""
    bound: float | None = None
    """The highest exposure ratio that a part without readings can have."""


class InternalE(Record):
    """4.4.1: the estimated peak of E in a body against one side. It sets no verdict."""

    assessment: str
    part: str
    configuration: str
    transmitter: str
    side: str
    separation_mm: float
    value: float
    """The upper end, in V/m RMS, summed over the frequencies."""
    estimate: float
    ratio: float
    """That of `value` to the basic restriction."""
    frequency_hz: float
    """The mean of the components, by their shares."""
    body: str
    position_mm: Vector

    @property
    def location(self) -> Location:
        """That of the result of H which it comes from."""
        return Location(self.assessment, self.part, self.configuration, self.side, "H")


class Exposure(Record):
    """The verdict, with the results and the findings behind it."""

    verdict: Verdict
    simulated: bool
    environment: Environment
    ter: float
    total: Total
    worst: Worst | None
    findings: tuple[Finding, ...]
    assessments: tuple[AssessmentResult, ...]
    coverage: tuple[Coverage, ...] = ()
    """Each obligation. A point cloud without its job has none."""
    conditions: tuple[Finding, ...] = ()
    """What the verdict rests on and the scan cannot show."""
    internal_e: tuple[InternalE, ...] = ()
    """The highest first. They support an inquiry (5.1), and never change the verdict."""
    internal_e_ratio: float | None = None
    """Their total over the transmitters, with the ratios assessed elsewhere."""
    compliance_distance_mm: float | None = None
    """4.2: the least separation from which every reference level is shown to be met."""
    drive_factor: float | None = None
    """With a TER over 1: the share of the drive current at which it would be 1."""
    estimate_notes: tuple[Finding, ...] = ()
    """What these figures leave out, and why any of them is not given."""


class SarResult(Record):
    """The SAR-based ratio of one side."""

    assessment: str
    part: str
    configuration: str
    side: str
    ratio: float
    position_mm: Vector


class Drift(Record):
    """The two readings of one reference point that differ most, in V/m or A/m."""

    configuration: str
    probe: str
    field: FieldName
    position_mm: Vector
    before: float
    after: float
    change_db: float
    beyond_noise: bool = Field(True, exclude=True)
    run: str = Field("", exclude=True)
    """The run's name, in a brief of several runs."""


class Observed(Behaviour):
    """4.3.4: what watching has shown of the EUT in one configuration."""

    configuration: str
    probe: str


class Contribution(Record):
    """One line of an uncertainty budget."""

    name: str
    size_db: float
    """A rectangular distribution's half-width, or a normal one's expanded uncertainty (k = 2)."""
    distribution: str
    standard_db: float


class Budget(Record):
    """The uncertainty of one field's worst result."""

    field: FieldName
    probe: str
    contributions: tuple[Contribution, ...]
    missing: tuple[str, ...]
    """Contributions that neither the rig nor the run gives a figure for."""
    position_mm: float
    gradient_db_mm: float
    gradient_basis: str
    combined_db: float
    expanded_db: float
    """k = 2."""


def verdict_of(ratio: float, findings: Iterable[Finding]) -> Verdict:
    """5.5: a ratio of 1 passes. `exceeded` outranks `incomplete`."""
    if ratio > 1:
        return "exceeded"
    pass_forbidden = math.isnan(ratio) or any(finding.forbids_pass for finding in findings)
    return "incomplete" if pass_forbidden else "pass"


def shown_level(value: float) -> str:
    """A level to three significant figures, with no exponent for thousands."""
    return f"{float(f'{value:.3g}'):g}"


def shown_ratio(ratio: float) -> str:
    """A ratio as text: three figures, or as many more as show that it is over 1."""
    for figures in range(3, 18):
        text = f"{ratio:#.{figures}g}".rstrip(".")
        if (float(text) > 1) == (ratio > 1):
            break
    return text
