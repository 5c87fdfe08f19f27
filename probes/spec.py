"""What the rig file says about a probe, whatever its driver."""

import datetime
from importlib.metadata import entry_points
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from geometry.frames import unit
from geometry.records import (
    Direction,
    Distance,
    Flag,
    Floats,
    Length,
    NonNegative,
    Number,
    Positive,
    Record,
    Text,
    Vector,
)
from probes.standard.limits import FULL_RANGE_HZ, TOO_WEAK_TO_FIT, FieldName

Domain = Literal["frequency", "time"]
Purpose = Literal["assessment", "range-survey"]

_SQUARE_WITHIN = 0.02
"""The cosine between two elements: about a degree, so that rounded figures are accepted."""


class Calibration(Record):
    """The figures of the probe's certificate (5.3.5, 5.3.6.2), its receiver included."""

    date: datetime.date
    """When it was calibrated."""
    due: datetime.date | None = None
    """When the calibration runs out. Default: two years after `date`."""
    certificate: str = ""
    """The certificate's number and who issued it."""
    range_hz: tuple[Positive, Positive]
    """The frequencies that the calibration covers."""
    sensitivity: Positive
    """The weakest field that it measures, in V/m or A/m."""
    flatness_db: NonNegative
    """Amplitude flatness after the calibration factors."""
    linear_range: tuple[Positive, Positive]
    """The weakest and the strongest field of its linear range, in V/m or A/m."""
    linearity_db: NonNegative
    """The largest linearity error, either way."""
    isotropy_db: NonNegative | None = None
    """The deviation from isotropy. Required of a three-axis probe."""
    uncertainty_db: NonNegative | None = None
    """The certificate's expanded uncertainty (k = 2)."""
    receiver_uncertainty_db: NonNegative | None = None
    """The expanded uncertainty (k = 2) of a receiver calibrated apart from the probe."""
    weighted: Flag = False
    """True if the meter weights by frequency or shows a percentage of a limit (5.3.5.2)."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for key, (low, high) in (("range_hz", self.range_hz), ("linear_range", self.linear_range)):
            if low >= high:
                raise ValueError(f"{key} must be [lowest, highest]")
        if self.due is not None and self.due < self.date:
            raise ValueError("due cannot be earlier than date")
        return self

    @property
    def runs_out(self) -> datetime.date:
        """The last day on which the calibration holds."""
        return self.due or self.date + min(datetime.timedelta(730), datetime.date.max - self.date)


class ProbeSpec(Record):
    """The keys of `[probes.NAME]` that every driver shares.

    The head frame has its origin at the stage's nominal measurement centre and z along the shaft.
    """

    field: FieldName
    """What it measures."""
    driver: Text
    """One of the built-in drivers, or one that a package adds."""
    model: str = ""
    """Maker, model and serial number, for the brief."""
    antenna_size_mm: Length | None = None
    """`D_p`. If it is unknown, the housing's diameter stands in for it (5.3.6.1)."""
    axes: Literal[1, 3]
    """How many elements it has."""
    element_spread_mm: Distance = 0.0
    """The largest distance between element centres. Required of a real three-axis probe."""
    element_offsets_mm: tuple[Vector, Vector, Vector] | None = None
    """Where the x, y and z elements are, in the head frame. Each visits the point in turn."""
    element_axes: tuple[Direction, Direction, Direction] | None = None
    """The directions of the x, y and z elements in the head frame. They narrow a fit's interval."""
    element_direction: Direction = (0.0, 0.0, 1.0)
    """A single element's axis, in the head frame. [1.41421, 0, 1] is a 54.74° mount."""
    turned_by: Literal["stage", "operator"] = "stage"
    """Who turns a single element through three orthogonal directions."""
    offset_mm: Vector = (0.0, 0.0, 0.0)
    """Where its measurement centre is in the head frame. `nsscan rig calibrate` finds it."""
    eccentricity_mm: Distance = 0.0
    """How far the centre may still be from `offset_mm`; it counts against `D_p/20`."""
    shares_head: Flag = False
    """True for probes that are mounted together, so that nobody has to change them."""
    tip_radius_mm: Length
    """The housing, as a sphere about the measurement centre."""
    shaft_radius_mm: Length
    """The shaft, with any cable along it."""
    shaft_length_mm: Distance
    """From the measurement centre to the shaft's far end."""
    domain: Domain = "frequency"
    """Whether readings are spectra or waveforms (5.3.3)."""
    range_hz: tuple[Number, Number] = FULL_RANGE_HZ
    """The part of the assessment's range that this probe measures (5.3.4)."""
    purpose: Purpose = "assessment"
    """A `range-survey` probe only shows that the other probes' range may be reduced (5.3.4)."""
    calibration: Calibration | None = None
    """Required of a real probe."""

    @model_validator(mode="after")
    def _range_rises(self) -> Self:
        if not 0 < self.range_hz[0] < self.range_hz[1]:
            raise ValueError("range_hz must be [lowest, highest], both above zero")
        return self

    @model_validator(mode="after")
    def _axes_are_orthogonal(self) -> Self:
        if self.element_axes is None:
            return self
        if self.axes == 1:
            raise ValueError("element_axes is for three elements; give element_direction for one")
        axes = unit(self.element_axes)
        if np.abs(axes @ axes.T - np.eye(3)).max() > _SQUARE_WITHIN:
            raise ValueError("the rows of element_axes must be at right angles; check their signs")
        return self

    @property
    def d_p_mm(self) -> float:
        """5.3.6.1: the antenna's largest dimension or, where that is unknown, the housing's."""
        return self.antenna_size_mm or 2 * self.tip_radius_mm

    @property
    def noise_floor(self) -> float:
        """In V/m or A/m: its certificate's sensitivity, or without one a usual figure."""
        return self.calibration.sensitivity if self.calibration else TOO_WEAK_TO_FIT

    @property
    def simulated(self) -> bool:
        """Whether the installed driver that it names declares itself a simulator."""
        installed = entry_points(group="nsscan.probes", name=self.driver)
        return any(getattr(point.load(), "simulated", False) for point in installed)

    @property
    def has_known_axes(self) -> bool:
        """Whether `element_axes` or the mount says where each element points."""
        return self.element_axes is not None or (self.axes == 1 and self.turned_by == "stage")

    @property
    def axes_in_head(self) -> Floats:
        """The direction (3, 3) in which each component is read; the head's axes if not known."""
        if self.axes == 1 and self.turned_by == "stage":
            return unit([self.element_direction] * 3)
        return unit(self.element_axes or np.eye(3))

    @property
    def centres_mm(self) -> Floats:
        """The point of the head frame (dwells, 3) that stands on the target at each dwell."""
        centre = np.array([self.offset_mm])
        if self.element_offsets_mm is not None:
            return np.asarray(centre + self.element_offsets_mm)
        return centre.repeat(3 if self.sequential else 1, axis=0)

    @property
    def sequential(self) -> bool:
        """Whether the three components are measured one after another (5.3.6.3)."""
        return self.axes == 1 or self.element_offsets_mm is not None


class Emission(Record):
    """A waveform that the job declares the EUT to emit (4.3.3). It decides the domain (5.3.3)."""

    name: str = ""
    """Which transmitter emits it."""
    frequency_hz: Positive
    """The fundamental, carrier or pulse repetition frequency."""
    highest_hz: Positive | None = None
    """The top of its range, if that frequency varies over time (5.4.1)."""
    shape: str = "sinusoidal"
    """The wave shape, in words."""
    modulation: Literal["none", "modulated", "aperiodic"] = "none"
    """`modulated` needs `obw_hz`."""
    obw_hz: NonNegative | None = None
    """The 99% occupied bandwidth."""
    duty_factor: Positive = 1.0
    """The share of the time that it is on, up to 1."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.highest_hz is not None and self.highest_hz < self.frequency_hz:
            raise ValueError("highest_hz cannot be below frequency_hz")
        if self.duty_factor > 1:
            raise ValueError("duty_factor is a share, not a percentage: 0.25 means 25%")
        return self

    @property
    def is_sinusoidal(self) -> bool:
        """Whether `shape` says so."""
        return self.shape.strip().lower() in ("sinusoidal", "sinusoid", "sine", "sine wave")

    @property
    def span_hz(self) -> tuple[float, float]:
        """The lowest and the highest frequency that it may take."""
        return self.frequency_hz, self.highest_hz or self.frequency_hz
