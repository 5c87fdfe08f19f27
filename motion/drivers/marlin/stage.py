"""The `marlin` driver.

Marlin acknowledges moves that it clips, ignores or puts off, and reports its target as its
position. So lines carry a number and a checksum, and the position comes from the step counters.
"""

import re

from geometry.records import Count, InputError, Record, Text
from motion.drivers.gcode import (
    ENABLE_S,
    AxisValues,
    GcodeMove,
    GcodeStage,
    check_letters,
    check_travel,
    excess_span,
    not_homed,
    number,
    words,
)
from motion.drivers.link import SerialLink, intact
from motion.drivers.marlin.counter import StepCounter
from motion.drivers.marlin.protocol import MarlinProtocol, by_letter
from motion.spec import StageSpec
from motion.stage import Position, StageContext, StageFault, StageInfo

_MIN_STEPS = 6
"""Marlin puts off a shorter move until the next one."""
_RUN_UP_STEPS = 2 * _MIN_STEPS + 1


class MarlinSettings(Record):
    """The `marlin` driver's keys in `[stage]`."""

    port: Text
    """A serial port, or a pyserial URL."""
    baud_rate: Count = 115200
    """As built into the firmware: 115200 or 250000 on most boards."""


class MarlinStage(GcodeStage):
    """A stage on Marlin."""

    Settings = MarlinSettings

    ROUNDING = 0.012  # Reports have two decimals.

    def __init__(self, spec: StageSpec, settings: MarlinSettings, context: StageContext) -> None:
        super().__init__(spec, SerialLink(settings.port, context, settings.baud_rate))
        self._marlin = MarlinProtocol(self._link)
        self._steps_per_unit: dict[str, float] = {}
        self._counters: dict[str, StepCounter] = {}
        """For each axis that has a step counter of its own."""
        self._came_from: AxisValues = ()
        """Where the last move that was long enough began."""

    def homing_motion(self) -> str:
        if self._spec.homing == "here":
            return ""
        return (
            "Every axis runs to its switch, as built into the firmware. On most machines Z runs "
            "DOWN to the bed, through whatever lies there: take the EUT and the probe away first."
        )

    def move(self, target: Position) -> None:
        """Reaches a target that is too near by first backing a few steps along the last move."""
        start = self._at
        if start and 1 < self._steps_between(start, self._to_reading(target)) < _MIN_STEPS:
            room = self._steps_between(start, self._came_from or start)
            if room > _RUN_UP_STEPS - 0.5:
                way = zip(start, self._came_from, strict=True)
                start = tuple(here + (there - here) * _RUN_UP_STEPS / room for here, there in way)
                super().move(self._to_position(start))
        super().move(target)
        if start and self._at != start:
            self._came_from = start

    def power(self, on: bool) -> None:
        with self._distrust_on_fault():
            self._marlin.command("M17" if on else "M18")
            self._link.pause(ENABLE_S if on else 0.0)

    def _identify(self) -> StageInfo:
        self._link.let_boot()
        heard = self._marlin.greet()
        self._prepare()
        targets, counts = self._report()
        check_letters(self._axes, [letter for letter in targets if letter != "E"])
        reply = [line for line in self._ask("M92") if "M92 X" in line]
        self._steps_per_unit = by_letter(reply[0].partition("M92")[2]) if reply else {}
        self._anchor_counts()
        if self._spec.homing == "switches":
            self._check_switches()
        per_unit = (self._steps_per_unit.get(axis.letter) for axis in self._axes)
        name = re.search(r"FIRMWARE_NAME:(.*?)(?= [A-Z_]+:|$)", "\n".join(heard), re.MULTILINE)
        disturbed = any(re.search(r"start$|^Error:|busy:", line) for line in heard)
        # No step counted is also what a restart that nobody saw leaves behind.
        kept = not disturbed and any(counts.values())
        notes = self._compare_travel(homed=False)
        if kept:
            self._end_clipping()
        return StageInfo(
            identity=name[1] if name else "Marlin",
            steps=tuple(1 / steps if steps else None for steps in per_unit),
            position_kept=kept,
            notes=notes,
        )

    def _ask(self, query: str) -> list[str]:
        return intact(self._marlin.command(query, optional=True))

    def _prepare(self) -> None:
        self._marlin.command("G21", optional=True)
        self._marlin.command("G90")
        self._marlin.command("M400", self._homing_s())
        self._marlin.command("M420 S0", optional=True)  # Bed levelling would bend the line.
        self._marlin.command("M84 S0")  # Or the motors would let go during a long reading.
        self._marlin.command("M220 S100")
        told = re.search(r"FR:(\d+)%", " ".join(self._ask("M220")))
        if told and told[1] != "100":
            raise InputError(f"Marlin's feed rate stays at {told[1]}%. Set it to 100% (M220).")

    def _check_switches(self) -> None:
        """`G28` passes over an axis that has no switch, and says nothing."""
        switches = re.findall(r"\b([a-z])\d?_(?:min|max|probe):", " ".join(self._ask("M119")))
        for axis in self._axes:
            if switches and axis.letter.lower() not in switches:
                raise not_homed(axis, "Build Marlin with an endstop for it (M119 lists none)")

    def _end_clipping(self) -> None:
        """Without switches, Marlin would clip to a travel that counts from another zero."""
        if self._spec.homing == "here":
            self._marlin.command("M211 S0", optional=True)

    def _compare_travel(self, homed: bool) -> tuple[str, ...]:
        """A clipped move would leave the checked line, so all of the rig's travel must fit."""
        reply = " ".join(self._ask("M211"))
        ends = re.search(r"Min:(.*)Max:(.*)", reply)
        in_force = ends and not re.search(r"\bOff\b|M211 S0", reply, re.IGNORECASE)
        lows, highs = (by_letter(ends[1]), by_letter(ends[2])) if ends and in_force else ({}, {})
        unchecked = []
        for axis in self._axes:
            # Marlin reports the ends with any G92 added, until homing has cleared that.
            counter = self._counters.get(axis.letter)
            ends_hold = homed or (counter is not None and not counter.is_shifted)
            if axis.letter not in lows or axis.letter not in highs:
                unchecked.append(axis.name)
            elif self._spec.homing == "switches" and ends_hold:
                check_travel(axis, lows[axis.letter], highs[axis.letter], "M211")
            elif problem := excess_span(axis, highs[axis.letter] - lows[axis.letter], "M211"):
                raise InputError(problem)
        if self._spec.homing == "here":
            return ('With homing = "here" Marlin guards no travel: only the rig\'s limits hold.',)
        note = f"Marlin enforces no travel for {', '.join(unchecked)}, so the rig's is unchecked."
        return (note,) if unchecked else ()

    def _home(self) -> None:
        self._came_from = ()
        self._marlin.greet()
        self._prepare()
        if self._spec.homing == "switches":
            self._homing = True
            letters = " ".join(axis.letter for axis in self._axes)
            self._marlin.command(f"G28 {letters}", self._homing_s())
            self._homing = False
            self._marlin.command("M420 S0", optional=True)  # Homing can switch it on again.
        else:
            self._end_clipping()
            self._marlin.command(f"G92 {words({axis.letter: axis.offset for axis in self._axes})}")
        if self._spec.motors == "hold":
            self._marlin.command("M17")
        self._anchor_counts()
        if self._spec.homing == "switches":
            self._compare_travel(homed=True)

    def _run(self, move: GcodeMove) -> None:
        self._marlin.command("M220 S100")  # The knob on its display can change it at any time.
        self._marlin.command(f"G1 {words(move.targets)} F{number(move.feed)}")
        self._marlin.command("M400", move.timeout_s)

    def _read(self) -> AxisValues:
        targets, counts = self._report()
        try:
            for letter, counter in self._counters.items():
                targets[letter] = counter.reading(counts[letter], targets[letter])
            return tuple(targets[axis.letter] for axis in self._axes)
        except KeyError:
            raise StageFault("The controller's position report was garbled.") from None

    def _may_be_held_over(self, start: AxisValues, aim: AxisValues) -> bool:
        return self._steps_between(start, aim) < _MIN_STEPS

    def _steps_between(self, one: AxisValues, other: AxisValues) -> float:
        """On the axis that has the most to make."""
        return max(abs(a - b) / step for a, b, step in zip(one, other, self._steps, strict=True))

    def _halt(self) -> None:
        # M410 ends only the present leg of homing, and the next would start.
        self._link.write(b"\nM112\n" if self._homing else b"\nM410\n")
        self._moving = self._homing = False
        self._link.pause(1.0)
        raise StageFault("Marlin stops without braking, which may lose steps.")

    def _report(self) -> tuple[dict[str, float], dict[str, float]]:
        """The last target and the step counts, each by letter."""
        lines = [line for line in self._marlin.command("M114") if "Count" in line]
        if not lines:
            raise StageFault("The controller's position report was garbled.")
        targets, _, counts = lines[-1].partition("Count")
        if not counts.lstrip().startswith("X"):  # As on CoreXY, where two motors share X and Y.
            counts = re.sub(r"\b([AB]):", lambda label: label[0].lower(), counts, count=2)
        return by_letter(targets), by_letter(counts)

    def _anchor_counts(self) -> None:
        targets, counts = self._report()
        self._counters = {
            letter: StepCounter(per_unit, counts[letter], targets[letter])
            for letter, per_unit in self._steps_per_unit.items()
            if per_unit and letter in counts and letter in targets and letter != "E"
        }
