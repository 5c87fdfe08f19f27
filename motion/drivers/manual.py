"""A person as the stage, for sites where no gantry goes."""

from typing import ClassVar

from geometry.records import LONGEST_MM, Record
from motion.spec import AxisTables, LinearAxis, RotaryAxis, StageSpec
from motion.stage import Position, StageContext, StageInfo

_ANYWHERE = LinearAxis(
    travel_mm=(-LONGEST_MM, LONGEST_MM), speed_mm_s=200.0, acceleration_mm_s2=200.0, step_mm=0.001
)
_ANY_WAY = RotaryAxis(
    travel_deg=(-180.0, 180.0), speed_deg_s=90.0, acceleration_deg_s2=180.0, step_deg=0.001
)

HAND = StageSpec(
    driver="manual",
    kinematics="xyz-pan-tilt",
    homing="here",
    origin_mm=(0.0, 0.0, 0.0),
    repeatability_mm=5.0,
    settle_s=0.0,
    pivot_mm=0.0,
    axes=AxisTables(x=_ANYWHERE, y=_ANYWHERE, z=_ANYWHERE, pan=_ANY_WAY, tilt=_ANY_WAY),
)
"""A hand goes anywhere and points any way; with a tape measure it is good to about 5 mm."""

WHEN_THERE = "Press Enter when it is there."


class ManualStageSettings(Record):
    """The manual stage has no keys of its own."""


class ManualStage:
    """Tells the operator where to hold the probe, and takes their word for it."""

    Settings: ClassVar[type[Record]] = ManualStageSettings
    needs_operator = True

    def __init__(
        self, spec: StageSpec, settings: ManualStageSettings, context: StageContext
    ) -> None:
        self._context = context
        self._at: Position = (0.0,) * len(spec.axis_list)

    def connect(self) -> StageInfo:
        return StageInfo("the operator, by hand", (None,) * len(self._at), position_kept=False)

    def homing_motion(self) -> str:
        return ""

    def home(self) -> None:
        """A hand has no zero to find."""

    def move(self, target: Position) -> None:
        self._context.ask(f"{self._context.describe(target)}\n{WHEN_THERE}")
        self._at = target

    def position(self) -> Position:
        return self._at

    def power(self, on: bool) -> None:
        """A hand has no motors."""

    def stop(self) -> Position | None:
        return self._at

    def close(self) -> None:
        """It has nothing open."""
