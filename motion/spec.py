"""What the rig file says about the stage, whatever its driver."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from geometry.records import (
    Coordinate,
    Direction,
    Distance,
    Flag,
    Length,
    NonNegative,
    Number,
    Positive,
    Record,
    Text,
    Vector,
)

KinematicsName = Literal["xyz", "xyz-turntable", "xyz-pan-tilt"]
Letter = Literal["X", "Y", "Z", "A", "B", "C", "U", "V", "W"]

AXIS_NAMES: dict[KinematicsName, tuple[str, ...]] = {
    "xyz": ("x", "y", "z"),
    "xyz-turntable": ("x", "y", "z", "turntable"),
    "xyz-pan-tilt": ("x", "y", "z", "pan", "tilt"),
}
_LETTERS = {"x": "X", "y": "Y", "z": "Z", "turntable": "A", "pan": "A", "tilt": "B"}

# Planning comes before connecting. Where the rig gives no step it allows for these, and
# connecting refuses a controller whose steps are coarser.
ASSUMED_STEP_MM = 0.025
ASSUMED_STEP_DEG = 0.01


def _rising(travel: tuple[float, float]) -> tuple[float, float]:
    if travel[0] >= travel[1]:
        raise ValueError("travel must be [lowest, highest]")
    return travel


Travel = Annotated[tuple[Coordinate, Coordinate], AfterValidator(_rising)]


class _AxisKeys(Record):
    letter: Letter | None = None
    """The controller's name for it. Default: X, Y, Z; A for pan or turntable; B for tilt."""
    sign: Literal[1, -1] = 1
    """-1 if the controller counts against the lab frame's direction."""


class LinearAxis(_AxisKeys):
    """The keys of a linear axis."""

    travel_mm: Travel
    """[lowest, highest], counted along the lab frame's direction."""
    speed_mm_s: Positive
    """The highest speed to use."""
    acceleration_mm_s2: Positive
    """As set in the controller."""
    step_mm: Length | None = None
    """The smallest move. Default: asked of the controller."""
    offset_mm: Number = 0.0
    """What the controller reads where this axis reads 0."""


class RotaryAxis(_AxisKeys):
    """The keys of a rotary axis."""

    travel_deg: Travel
    """[lowest, highest]. Rotary axes never wrap."""
    speed_deg_s: Positive
    """The highest speed to use."""
    acceleration_deg_s2: Positive
    """As set in the controller."""
    step_deg: Positive | None = None
    """The smallest move. Default: asked of the controller."""
    offset_deg: Number = 0.0
    """What the controller reads where this axis reads 0."""


class AxisTables(Record):
    """The stage's axes."""

    x: LinearAxis
    y: LinearAxis
    z: LinearAxis
    turntable: RotaryAxis | None = None
    """Turns the EUT and its support anticlockwise, seen from above."""
    pan: RotaryAxis | None = None
    """Turns the head anticlockwise about the vertical."""
    tilt: RotaryAxis | None = None
    """Leans the shaft's far end toward +x at a pan of 0."""


@dataclass(frozen=True)
class Axis:
    """One axis, in millimetres or, if it is rotary, in degrees."""

    name: str
    rotary: bool
    travel: tuple[float, float]
    speed: float
    acceleration: float
    declared_step: float | None
    letter: str
    sign: int
    offset: float

    @property
    def unit(self) -> str:
        """`mm` or `deg`."""
        return "deg" if self.rotary else "mm"

    @property
    def step(self) -> float:
        """The step that plans allow for."""
        return self.declared_step or (ASSUMED_STEP_DEG if self.rotary else ASSUMED_STEP_MM)

    def to_controller(self, value: float) -> float:
        """The controller's coordinate for an axis position."""
        return self.sign * value + self.offset

    def from_controller(self, value: float) -> float:
        """The axis position for a controller's coordinate."""
        return self.sign * (value - self.offset)


class StageSpec(Record):
    """The keys of `[stage]` that every driver shares."""

    driver: Text
    """`simulated`, `grbl`, `marlin`, `linuxcnc`, `manual`, or one that a package adds."""
    model: str = ""
    """Maker, model and serial number, for the brief."""
    kinematics: KinematicsName
    """Which axes it has."""
    homing: Literal["switches", "here"]
    """With `here`, move the stage to zero before each run."""
    rehome_check: Flag = True
    """With `switches`: after each set-up, homes again and repeats a reading, to show lost steps."""
    origin_mm: Vector
    """Where the measurement centre is when every axis reads 0."""
    repeatability_mm: Distance
    """How far the measurement centre may be from where the axes say that it is."""
    motors: Literal["hold", "release"] = "hold"
    """Whether the motors stay powered during a reading. Their drivers emit inside the band."""
    settle_s: NonNegative = 0.2
    """How long the probe needs to stop swinging after a move."""
    shaft_direction: Direction = (0.0, 0.0, 1.0)
    """From the measurement centre along the shaft, on a stage without a pan-tilt head."""
    pivot_mm: Distance | None = None
    """From the measurement centre to the pan-tilt head's pivot. Default: the shaft's length."""
    column_radius_mm: Distance = 0.0
    """If given, a column of this radius above the shaft's far end is kept clear too."""
    turntable_centre_mm: tuple[Coordinate, Coordinate] = (0.0, 0.0)
    """Where the turntable's axis stands."""
    park_mm: Vector | None = None
    """The x, y and z axis readings to retreat to. Default: x and y at 0, z at its highest."""
    axes: AxisTables

    @model_validator(mode="after")
    def _axes_match(self) -> Self:
        given = {name for name, table in self.axes if table is not None}
        needed = set(AXIS_NAMES[self.kinematics])
        if given != needed:
            raise ValueError(
                f'kinematics = "{self.kinematics}" takes exactly these [stage.axes] tables: '
                + ", ".join(AXIS_NAMES[self.kinematics])
            )
        letters = [axis.letter for axis in self.axis_list]
        if len(set(letters)) < len(letters):
            raise ValueError("two axes have the same letter; give each its own")
        return self

    @property
    def rehomes(self) -> bool:
        """Whether lost steps are to be sought by homing again."""
        return self.rehome_check and self.homing == "switches"

    @cached_property
    def axis_list(self) -> tuple[Axis, ...]:
        """The axes in the order that every position uses."""
        return tuple(_axis(name, getattr(self.axes, name)) for name in AXIS_NAMES[self.kinematics])


def _axis(name: str, keys: LinearAxis | RotaryAxis) -> Axis:
    letter = keys.letter or _LETTERS[name]
    if isinstance(keys, LinearAxis):
        limits = keys.travel_mm, keys.speed_mm_s, keys.acceleration_mm_s2, keys.step_mm
        return Axis(name, False, *limits, letter, keys.sign, keys.offset_mm)
    limits = keys.travel_deg, keys.speed_deg_s, keys.acceleration_deg_s2, keys.step_deg
    return Axis(name, True, *limits, letter, keys.sign, keys.offset_deg)
