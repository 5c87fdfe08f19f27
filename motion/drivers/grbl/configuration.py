"""What a Grbl controller says of itself in `$I`, `$$` and `$N`, and whether the rig agrees."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from geometry.records import InputError
from motion.drivers.gcode import check_letters, check_travel, excess_span, not_homed
from motion.drivers.grbl.protocol import GrblStatus
from motion.spec import Axis, StageSpec

Firmware = Literal["Grbl", "grblHAL", "FluidNC"]

_ALWAYS_ON = 255
_MM_PER_INCH = 25.4
# An axis word, a return to a stored place, a tool change, a subroutine, or anything but G-code.
_MAY_MOVE = re.compile(r"[XYZABCUVWO$#]|G0*(28|30)|M0*(6|98)(?!\d)")


@dataclass(frozen=True)
class GrblConfiguration:
    """A Grbl controller's build options and stored settings."""

    firmware: Firmware
    version: str
    options: str
    letters: str
    settings: dict[int, float]
    scales: tuple[float, ...]
    """For each of `letters`, what turns a reported value into millimetres or degrees."""

    def mask(self, setting: int) -> int:
        """A setting as a bit mask."""
        return int(self.settings.get(setting, 0))

    def bit(self, axis: Axis) -> int:
        """The bit that stands for an axis in the controller's masks."""
        return 1 << self.letters.index(axis.letter)

    def of_axis(self, first: int, axis: Axis) -> tuple[str, float]:
        """The name and value (0 if absent) of one of the settings that count up from X's."""
        setting = first + self.letters.index(axis.letter)
        return f"${setting}", abs(self.settings.get(setting, 0.0))

    def step(self, axis: Axis) -> float | None:
        """An axis's smallest move, if the controller tells."""
        per_unit = self.of_axis(100, axis)[1]
        return 1 / per_unit if per_unit else None

    def slowest(self, axis: Axis) -> Axis:
        """The axis with the lower of the rig's and the controller's speed and acceleration."""
        speed = self.of_axis(110, axis)[1] / 60 or axis.speed
        acceleration = self.of_axis(120, axis)[1] or axis.acceleration
        return replace(
            axis, speed=min(speed, axis.speed), acceleration=min(acceleration, axis.acceleration)
        )

    @property
    def tells_cycles(self) -> bool:
        """Whether it says which axes it homes."""
        return 44 in self.settings

    @property
    def homing_cycles(self) -> list[int]:
        """The masks of the axes that home together, in order. Stock Grbl's are assumed."""
        if self.tells_cycles:
            return [self.mask(setting) for setting in range(44, 50)]
        if self.firmware == "Grbl" and self.letters == "XYZ":
            return [0b100, 0b011]
        return []

    @property
    def g92_is_stored(self) -> bool:
        """Whether a G92 offset survives a reset."""
        return self.firmware == "grblHAL" and self.mask(384) != 1


def read_configuration(
    build: Sequence[str], dump: Sequence[str], status: GrblStatus
) -> GrblConfiguration:
    """The configuration in the replies to `$I`, `$$` and `?`."""
    tags = dict(re.findall(r"^\[(\w+):(.*)\]$", "\n".join(build), flags=re.MULTILINE))
    pairs = (re.fullmatch(r"\$(\d+)=(-?\d+(?:\.\d*)?)", line) for line in dump)
    settings = {int(pair[1]): float(pair[2]) for pair in pairs if pair}
    version = tags.get("VER", "").rstrip(":")
    firmware: Firmware = "Grbl"
    if "FluidNC" in version:
        firmware = "FluidNC"
    elif tags.get("FIRMWARE") == "grblHAL" or 384 in settings:
        firmware = "grblHAL"
    letters = (tags.get("AXS", "").partition(":")[2] or "XYZABCUVW")[: len(status.values)]
    # Inches have four decimals. Degrees keep three, unless the axis is not known as rotary.
    scales = tuple(
        _MM_PER_INCH if settings.get(13, 1) and len(value.partition(".")[2]) == 4 else 1.0
        for value in status.values
    )
    return GrblConfiguration(
        firmware, version, tags.get("OPT", "").split(",")[0], letters, settings, scales
    )


def may_move(code: str) -> bool:
    """Whether a stored line could move the stage."""
    return bool(_MAY_MOVE.search(re.sub(r"\([^&)]*\)|\s", "", code).upper()))


def check_startup_lines(lines: Sequence[str]) -> None:
    """Raises `InputError` if the controller runs a stored line that could move it."""
    for line in lines:
        name, _, code = line.partition("=")
        if name.startswith("$N") and may_move(code):
            raise InputError(
                f"The controller runs `{line}` after every reset and homing, which could move the "
                f"probe unchecked. Clear it by sending `{name}=` from a terminal."
            )


def compare(spec: StageSpec, config: GrblConfiguration) -> list[str]:
    """Compares the rig with the controller, and returns notes. Raises `InputError`."""
    check_letters(spec.axis_list, config.letters)
    notes: list[str] = []
    for axis in spec.axis_list:
        if not axis.rotary and config.mask(376) << 3 & config.bit(axis):
            raise InputError(
                f"The controller counts {axis.letter} in degrees ($376), but {axis.name} is "
                f"linear. Correct `letter` in [stage.axes.{axis.name}], or $376."
            )
        if spec.homing == "switches":
            _check_homing(axis, config)
        notes += _compare_travel(axis, config, spec.homing == "switches")
    notes += _compare_pace(spec, config)
    notes += _compare_motors(spec, config)
    if spec.homing == "here" and config.g92_is_stored:
        notes.append(
            "A stopped run will have to be brought back to its zero, since this controller cannot "
            "hold the zero without storing it. Setting $384=1 avoids that."
        )
    if spec.homing == "here" and config.mask(20):
        notes.append(
            "The controller's soft limits ($20) do not count from this zero, and may stop the scan."
        )
    return notes


def _check_homing(axis: Axis, config: GrblConfiguration) -> None:
    if 22 in config.settings and not config.mask(22) & 1:
        raise InputError(
            'The rig says homing = "switches", but homing is off in the controller ($22). Switch '
            'it on there, or use homing = "here".'
        )
    cycles = config.homing_cycles
    if cycles and not any(cycle & config.bit(axis) for cycle in cycles):
        fluidnc = config.firmware == "FluidNC"
        setting = f"axes/{axis.letter.lower()}/homing/cycle" if fluidnc else "$44 to $49"
        raise not_homed(axis, f"Add it to a homing cycle ({setting})")


def _compare_travel(axis: Axis, config: GrblConfiguration, homed: bool) -> Iterator[str]:
    name, span = config.of_axis(130, axis)
    # With neither homing nor soft limits the setting does nothing, and is often left as it came.
    in_force = bool(config.mask(20)) or (homed and not axis.rotary)
    if not span:
        yield f"The controller gives no travel for {axis.name}, so the rig's is unchecked."
    elif homed and in_force and config.firmware != "FluidNC":
        zero_at_switch = (
            config.mask(22) & 8 if config.firmware == "grblHAL" else "Z" in config.options
        )
        low = 0.0 if zero_at_switch and config.mask(23) & config.bit(axis) else -span
        check_travel(axis, low, low + span, name)
    elif problem := excess_span(axis, span, name):
        if in_force:
            raise InputError(problem)
        yield problem


def _compare_pace(spec: StageSpec, config: GrblConfiguration) -> Iterator[str]:
    slower = [
        f"{axis.name} to {slow.speed:.4g} {axis.unit}/s and {slow.acceleration:.4g} {axis.unit}/s²"
        for axis, slow in ((axis, config.slowest(axis)) for axis in spec.axis_list)
        if slow.speed < 0.99 * axis.speed or slow.acceleration < 0.99 * axis.acceleration
    ]
    if slower:
        yield f"The scan will take longer than planned: the controller holds {', '.join(slower)}."


def _compare_motors(spec: StageSpec, config: GrblConfiguration) -> Iterator[str]:
    fluidnc = config.firmware == "FluidNC"
    held = [
        config.mask(1) == _ALWAYS_ON or bool(config.mask(37) & config.bit(axis))
        for axis in spec.axis_list
    ]
    if spec.motors == "release" and any(held) and not fluidnc:  # FluidNC lets go when told to.
        remedy = "$1=25 and $37=0" if config.mask(37) else "$1=25"
        raise InputError(
            'The rig says motors = "release", but the controller keeps them powered. Set '
            f'{remedy} in it, or use motors = "hold".'
        )
    if spec.motors == "hold" and not all(held):
        setting = "stepping/idle_ms to 255" if fluidnc else "$1=255"
        yield (
            f'The motors are NOT held, although the rig says motors = "hold": the controller '
            f"releases them {config.mask(1)} ms after each move. Set {setting} in it, or use "
            'motors = "release".'
        )
