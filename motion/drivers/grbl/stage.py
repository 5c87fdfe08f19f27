"""The `grbl` driver.

Moves are in machine coordinates (G53), so no stored offset can shift them. Two marks are left in
the controller's working memory for a later process to find: the G1 mode, which every reset turns
back to G0, and with `homing = "here"` the zero, as a G92 offset.
"""

import re

from geometry.records import Count, InputError, Record, Text
from motion.drivers.gcode import (
    ENABLE_S,
    AxisValues,
    GcodeMove,
    GcodeStage,
    not_homed,
    number,
    words,
)
from motion.drivers.grbl import fluidnc
from motion.drivers.grbl.configuration import (
    GrblConfiguration,
    check_startup_lines,
    compare,
    read_configuration,
)
from motion.drivers.grbl.protocol import GrblProtocol, GrblStatus
from motion.drivers.link import SerialLink, intact
from motion.spec import Axis, StageSpec
from motion.stage import StageContext, StageFault, StageInfo

# grblHAL's diameter mode, scaling and rotation, and its locks on the override and the feed hold.
_FOREIGN_MODES = re.compile(r"\b(G7|G51|G68|M50|M53)\b")
_NUDGE = 0.1
"""How far an axis moves, in mm or degrees, to show whether homing brings it back."""


class GrblSettings(Record):
    """The `grbl` driver's keys in `[stage]`."""

    port: Text
    """A serial port, or a pyserial URL such as `socket://HOST:23`."""
    baud_rate: Count = 115200
    """As set in the firmware."""


class GrblStage(GcodeStage):
    """A stage on Grbl, grblHAL or FluidNC."""

    Settings = GrblSettings

    ROUNDING = 0.005  # Reports in inches resolve 0.0025 mm.

    def __init__(self, spec: StageSpec, settings: GrblSettings, context: StageContext) -> None:
        super().__init__(spec, SerialLink(settings.port, context, settings.baud_rate))
        self._grbl = GrblProtocol(self._link)
        self._known: GrblConfiguration | None = None
        self._work_offset: AxisValues = ()
        self._homes_every_axis = False

    def homing_motion(self) -> str:
        if self._spec.homing == "here":
            return ""
        config = self._known
        if config is None or not config.homing_cycles:
            return (
                "Every axis runs to its switch, in the order and direction set in the controller."
            )

        def way(axis: Axis) -> str:
            rising = bool(config.mask(23) & config.bit(axis)) == (axis.sign < 0)
            if axis.name == "z":
                return "z runs up" if rising else "z runs DOWN"
            return f"{axis.name} runs toward its {'highest' if rising else 'lowest'} value"

        cycles = (
            " and ".join(way(axis) for axis in self._axes if cycle & config.bit(axis))
            for cycle in config.homing_cycles
        )
        return f"First {', then '.join(filter(None, cycles))}, each as far as its switch."

    def power(self, on: bool) -> None:
        with self._distrust_on_fault():
            if self._config.firmware == "FluidNC":
                self._grbl.command("$ME" if on else "$MD")
                self._link.pause(ENABLE_S if on else 0.0)
            elif not on:  # The controller lets go by itself after $1, and powers up to move.
                self._link.pause(self._config.mask(1) / 1000)

    @property
    def _config(self) -> GrblConfiguration:
        if self._known is None:
            raise StageFault(f"The stage on {self._link.url} is not connected.")
        return self._known

    @property
    def _leaves_zero(self) -> bool:
        return self._spec.homing == "here" and not self._config.g92_is_stored

    def _identify(self) -> StageInfo:
        self._link.let_boot()
        undisturbed = self._grbl.wake(self._braking_s())
        # A `$` command first: it clears grblHAL's sticky error, and unlike an empty line it
        # cannot complete half a move that a killed program left behind.
        try:
            self._grbl.command("$G")
        except StageFault:
            undisturbed = False
        config, notes = self._read_configuration()
        notes += compare(self._spec, config)
        self._known, self._homes_every_axis = config, config.tells_cycles
        self._slowest = tuple(config.slowest(axis) for axis in self._axes)
        self._grbl.restore_feed()
        if (percent := self._grbl.feed_percent()) not in (None, 100):
            raise InputError(
                f"The controller's feed override stays at {percent}%. Set its knob or pendant to "
                "100%."
            )
        self._read_work_offset()
        if self._leaves_zero:
            self._shift = self._work_offset
        is_idle = undisturbed and self._grbl.status().state == "Idle"
        return StageInfo(
            identity=f"{config.firmware} {config.version}, axes {config.letters}",
            steps=tuple(config.step(axis) for axis in self._axes),
            position_kept=is_idle and self._has_a_zero(),
            notes=tuple(notes),
        )

    def _read_configuration(self) -> tuple[GrblConfiguration, list[str]]:
        """With notes. Raises `InputError` if a reset would not be safe."""
        build = intact(self._grbl.command("$I"))
        notes = []
        if is_fluidnc := any("FluidNC" in line for line in build):
            notes = fluidnc.check_boot(self._grbl)
            fluidnc.check_macros(self._grbl)
        if self._grbl.status().state != "Idle":  # Some alarms refuse questions until a reset.
            self._grbl.reset()
        config = read_configuration(build, intact(self._grbl.command("$$")), self._grbl.status())
        if is_fluidnc:
            return fluidnc.with_file_settings(self._grbl, config), notes
        check_startup_lines(intact(self._grbl.command("$N")))
        return config, notes

    def _has_a_zero(self) -> bool:
        # After a reset that nobody saw, the position looks as plausible as before.
        modes = " ".join(self._grbl.command("$G"))
        if "[GC:G1 " not in modes or _FOREIGN_MODES.search(modes):
            return False
        if self._spec.homing == "here":
            return self._leaves_zero
        if self._config.firmware == "grblHAL":  # The others do not tell whether they have homed.
            return any(field.startswith("H:1") for field in self._grbl.status(b"\x87").fields)
        return any(self._read())  # All zero is also what switching on leaves.

    def _home(self) -> None:
        self._grbl.wake(self._braking_s())
        self._grbl.reset()  # It ends every mode that another program has left on.
        self._read_work_offset()
        if self._spec.homing == "switches":
            before = self._machine_reading(self._grbl.status())
            self._seek_switches()
            if not self._homes_every_axis:
                self._prove_homing(before)
        else:
            if self._grbl.status().state != "Idle":
                self._grbl.command("$X")
                self._read_work_offset()
            self._take_as_zero(self._read())
        self._leave_marks()

    def _seek_switches(self) -> None:
        seek_per_s = self._config.settings.get(25, 0.0) / 60
        self._homing = True
        self._grbl.command("$H", self._homing_s(seek_per_s) if seek_per_s else self._homing_s())
        self._read_work_offset()

    def _prove_homing(self, before: AxisValues) -> None:
        """Stock Grbl can be built to pass over an axis, and does not say so.

        An axis whose reading homing has not changed is moved off its switch, and must come back.
        """
        homed = self._read()
        nudged = tuple(
            new + self._nudge(axis) * (abs(new - old) <= self.ROUNDING)
            for axis, old, new in zip(self._axes, before, homed, strict=True)
        )
        if nudged != homed:
            self._aim = homed
            self._run(self._plan(nudged))
            self._seek_switches()
            for axis, first, second in zip(self._axes, homed, self._read(), strict=True):
                if abs(second - first) > abs(self._nudge(axis)) / 2:
                    raise not_homed(axis, "Build Grbl with it in a homing cycle (config.h)")
        self._homes_every_axis = True

    def _nudge(self, axis: Axis) -> float:
        size = max(_NUDGE, 4 * (self._config.step(axis) or axis.step))
        return size if self._config.mask(23) & self._config.bit(axis) else -size

    def _run(self, move: GcodeMove) -> None:
        # What a feed means once degrees are involved depends on a setting. Inverse time does not.
        mode, feed = ("G93", 60 / move.cruise_s) if move.turns else ("G94", move.feed)
        self._grbl.restore_feed()  # A pendant can change the override at any time.
        self._grbl.command(f"G21 G90 {mode} G53 G1 {words(move.targets)} F{number(feed)}")
        # On a line of its own, the dwell is answered only once the move has ended.
        self._grbl.command("G4 P0", move.timeout_s)

    def _read(self) -> AxisValues:
        return self._machine_reading(self._grbl.idle_status())

    def _halt(self) -> None:
        if self._homing:  # Homing ignores a hold.
            self._grbl.reset()
        elif not self._grbl.halt(self._braking_s()):
            raise StageFault("The stage was not seen to come to rest.")
        elif self._at is not None:
            self._read_work_offset()
            self._leave_marks()  # The reset wiped them.

    def _leave_marks(self) -> None:
        if self._leaves_zero:
            places = zip(self._axes, self._read(), self._shift, strict=True)
            work = {axis.letter: value - shift for axis, value, shift in places}
            self._grbl.command(f"G21 G92 {words(work)}")
            self._read_work_offset()
        self._grbl.command("G94 G1 F1")  # With no axis word it moves nothing.

    def _read_work_offset(self) -> None:
        """From `$#`, since status reports carry it seldom, and on some settings never."""
        modes = re.search(r"\bG5[4-9](\.\d)?", " ".join(self._grbl.command("$G")))
        table = dict(re.findall(r"\[([\w.]+):([-\d.,]+)\]", "".join(self._grbl.command("$#"))))
        try:
            rows = [table[name].split(",") for name in (modes[0] if modes else "", "G92", "TLO")]
        except KeyError:
            raise StageFault("The controller's list of offsets was garbled.") from None
        if len(rows[2]) == 1:  # A lone tool length lies along Z.
            rows[2] = [rows[2][0] if letter == "Z" else "0" for letter in self._config.letters]
        self._work_offset = tuple(map(sum, zip(*map(self._in_mm, rows), strict=True)))

    def _machine_reading(self, status: GrblStatus) -> AxisValues:
        reading = self._in_mm(list(status.values))
        if status.in_work_frame:
            return tuple(map(sum, zip(reading, self._work_offset, strict=True)))
        return reading

    def _in_mm(self, values: list[str]) -> AxisValues:
        """The rig's axes out of a list of all the controller's."""
        config = self._config
        try:
            every = [float(text) * scale for text, scale in zip(values, config.scales, strict=True)]
        except ValueError:
            raise StageFault(f"The controller's report was garbled: {','.join(values)}") from None
        return tuple(every[config.letters.index(axis.letter)] for axis in self._axes)
