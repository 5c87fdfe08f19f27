"""What goes into a fit, and what comes out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from geometry.records import Floats, Ints, Labels, Mask, Record, Vector
from probes.findings import Finding
from probes.standard.limits import FieldName

LONG_ROLES = ("final", "fit")


@dataclass(frozen=True, eq=False)
class Samples:
    """The valid readings of one field in one assessment. Each array has a row for each."""

    positions_mm: Floats
    """(n, 3), in the lab frame, as read back."""
    d_meas_mm: Floats
    values: Floats
    """V/m or A/m."""
    sides: Labels
    roles: Labels
    """`survey` and `refine` give a fit its shape. `final` and `fit` alone set its level."""

    @cached_property
    def sets_level(self) -> Mask:
        """Which readings are long enough to set a level."""
        return np.isin(self.roles, LONG_ROLES)

    @cached_property
    def nearest_mm(self) -> float:
        """The least `d_meas` of any reading."""
        return float(self.d_meas_mm.min())

    @cached_property
    def residual_scale(self) -> Floats:
        """What each error is a share of: the reading, or for a faint one 2% of the strongest."""
        return np.asarray(np.hypot(self.values, 0.02 * self.values.max()))

    def where(self, chosen: Mask | Ints) -> "Samples":
        """These rows alone."""
        return Samples(
            self.positions_mm[chosen],
            self.d_meas_mm[chosen],
            self.values[chosen],
            self.sides[chosen],
            self.roles[chosen],
        )


class Profile(Record):
    """Field against distance from the enclosure, along the perpendicular."""

    d_mm: tuple[float, ...] = ()
    values: tuple[float, ...] = ()


class LineFit(Record):
    """A row of the regression table of ISED's notices. The statistics are of the field itself."""

    model: str
    equation: str
    """With its coefficients; d is in millimetres."""
    multiple_r: float
    r_squared: float
    adjusted_r_squared: float
    standard_error: float
    """In V/m or A/m."""
    count: int
    estimate: float
    """At `d_sep`."""
    interval: tuple[float, float | None]
    """The estimate's 95% confidence interval. None where it has no upper end."""
    held_out_db: float
    """Its RMS error on the closest readings, when fitted without them."""
    curve: Profile


class SourceFit(Record):
    """The physical model that explains the scan best."""

    model: str
    parts: tuple[str, ...]
    """Each fitted coil or charge, in words."""
    undeclared_coils: int = 0
    """How many of them are coils that the job does not declare."""
    declared_depth_mm: float | None = None
    """How far under the surface the job puts the declared coil that is nearest to the maximum."""
    db_per_mm: float = 0.0
    """How steeply its field rises toward the enclosure at the maximum."""
    nearest_reading_mm: float = 0.0
    """How far from the maximum the nearest reading was taken."""
    estimate: float
    """Its maximum over the side at `d_sep`, which need not lie on the perpendicular."""
    position_mm: Vector
    margin_db: float
    on_bottom: tuple[float, float] | None = None
    """If the bottom has no reading: the lower end and the estimate of its maximum there."""
    residual_db: float
    """Its RMS error on this side's readings."""
    held_out_db: float
    """Its RMS error on readings of this side, the closest among them, when fitted without them."""
    curve: Profile
    """Along the perpendicular that was read."""
    peak_curve: Profile = Profile()
    """Along the perpendicular through its maximum."""


class Estimate(Record):
    """The field of one side at `d_sep`.

    With an `incomplete` finding, `value` shows neither compliance nor that a level is exceeded.
    Without one, it is compared with the reference level as a reading would be.
    """

    side: str
    field: FieldName
    separation_mm: float
    value: float
    """What is compared with the reference level. It includes the margin."""
    without_margin: float
    margin_db: float
    position_mm: Vector
    """In the lab frame, at `d_sep`."""
    basis: Literal["source", "line", "bound"]
    """What set the value."""
    model: str
    """The name of that model."""
    held_out_db: float | None
    """That model's error on readings that it did not use. A bound has none."""
    threshold_db: float
    """The most that the check allows."""
    samples: Profile
    """The readings on the perpendicular."""
    lines: tuple[LineFit, ...]
    """The regression table, the best fit first."""
    source: SourceFit | None
    findings: tuple[Finding, ...]

    @property
    def is_accepted(self) -> bool:
        """Whether it passed its check. If not, it shows neither a pass nor an excess."""
        return not any(finding.forbids_pass for finding in self.findings)


def rms_db(errors: Floats) -> float:
    """Errors, each a share of its reading, as one figure in decibels."""
    return float(20 * np.log10(1 + np.sqrt(np.mean(errors**2)))) if len(errors) else 0.0


def profile(d_mm: Floats, values: Floats) -> Profile:
    """A `Profile` from two arrays."""
    return Profile(d_mm=d_mm.tolist(), values=values.tolist())
