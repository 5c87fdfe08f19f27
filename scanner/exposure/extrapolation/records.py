"""What goes into a fit, and what comes out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from geometry.records import Floats, Ints, Labels, Mask, Record, Vector
from probes.findings import Finding
from probes.standard.limits import FieldName

LONG_ROLES = ("final", "fit")

_STEEPER_PER_MM = 0.1
"""By how much the field's slope grows on the way in."""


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
    """Short readings give a fit its shape. `final` and `fit` alone set its level."""

    @cached_property
    def sets_level(self) -> Mask:
        """Which readings are long enough to set a level."""
        return np.isin(self.roles, LONG_ROLES)

    @cached_property
    def nearest_mm(self) -> float:
        """The least `d_meas` of any reading."""
        return float(self.d_meas_mm.min())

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


class SideMap(Record):
    """A fit's estimate over one side, at `d_sep`."""

    points_mm: tuple[Vector, ...]
    """In the lab frame."""
    values: tuple[float, ...]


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


@dataclass(frozen=True)
class Peak:
    """The highest field on one side, at the separation, as an interval."""

    lower: float
    estimate: float
    upper: float
    position_mm: Floats
    db_per_mm: float
    """How steeply it rises toward the enclosure."""


def tolerance_factor(db_per_mm: float, tolerance_mm: float) -> float:
    """By how much a field with that slope rises if the enclosure is nearer by the tolerance."""
    return float(10 ** (db_per_mm * tolerance_mm * (1 + _STEEPER_PER_MM * tolerance_mm) / 20))


class BodyMap(Record):
    """The estimate of the vector potential over a body's surface, about its peak."""

    across_mm: tuple[float, ...]
    """Of the columns, from the peak."""
    up_mm: tuple[float, ...]
    """Of the rows."""
    values: tuple[tuple[float, ...], ...]


class Induced(Record):
    """The peak of the vector potential in a body against one side. E is 2πf times it."""

    potential_wb_m: float
    """The upper end, in the body that has the highest."""
    estimate_wb_m: float
    body: str
    by_body_wb_m: dict[str, float]
    frequency_hz: float
    """The mean of the components, by their shares. 0 if the readings do not say."""
    position_mm: Vector
    inward: Vector
    """The direction into the body there."""
    body_map: BodyMap | None = None


class SourceFit(Record):
    """The sources that explain the scan. A key that is always None belongs to an earlier method."""

    model: str
    parts: tuple[str, ...]
    """Each fitted source, in words."""
    undeclared_coils: None = None
    declared_depth_mm: None = None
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
    excluded: float | None = None
    """Beside named sources: the field at `d_sep` from which a small hidden one would show."""
    residual_db: float
    """Its RMS error on the readings."""
    held_out_db: None = None
    curve: Profile
    """Along the perpendicular that was read."""
    peak_curve: Profile = Profile()
    """Along the perpendicular through its maximum."""
    side_map: SideMap | None = None
    """Only for the side with the highest upper end."""


class Estimate(Record):
    """The highest field of one side at `d_sep`, as an interval from `lower` to `value`."""

    side: str
    field: FieldName
    separation_mm: float
    value: float
    """The upper end. A pass needs it within the reference level."""
    estimate: float
    lower: float
    """The lower end. An excess needs it above the reference level."""
    without_margin: float
    """The same as `estimate`."""
    margin_db: float
    """From `estimate` to `value`."""
    position_mm: Vector
    """In the lab frame, at `d_sep`."""
    basis: Literal["source", "bound"]
    """What set the value."""
    model: str
    """The name of that model."""
    held_out_db: None = None
    threshold_db: None = None
    close_readings: int = 0
    """How many readings of a close pass inform it."""
    samples: Profile
    """The readings on the perpendicular."""
    lines: tuple[LineFit, ...]
    """The regression table, the best fit first."""
    source: SourceFit | None
    findings: tuple[Finding, ...]
    falloff: Profile = Field(Profile(), exclude=True)
    """The upper end of the side's maximum, from `d_sep` outward."""
    induced: Induced | Finding | None = Field(None, exclude=True)
    """For H: what it induces in a body, or why that is not known."""


def rms_db(errors: Floats) -> float:
    """Errors, each a share of its reading, as one figure in decibels."""
    return float(20 * np.log10(1 + np.sqrt(np.mean(errors**2)))) if len(errors) else 0.0


def profile(d_mm: Floats, values: Floats) -> Profile:
    """A `Profile` from two arrays."""
    return Profile(d_mm=d_mm.tolist(), values=values.tolist())
