"""The `marlin` driver.

Marlin acknowledges moves that it clips, ignores or puts off, and reports its target as its
position. So lines carry a number and a checksum, and the position comes from the step counters.
"""

import re
from functools import reduce
from operator import xor

from geometry.records import Count, InputError, Record, Text
from motion.drivers.gcode import (
    ENABLE_S,
    AxisValues,
    GcodeMove,
    GcodeStage,
    check_letters,
    check_travel,
    excess_span,
    number,
    words,
)
from motion.drivers.link import REPLY_S, SerialLink, intact, ports_present
from motion.spec import StageSpec
from motion.stage import Position, StageContext, StageFault, StageInfo

_MIN_STEPS = 6
"""Marlin puts off a shorter move until the next one."""
_RUN_UP_STEPS = 2 * _MIN_STEPS + 1
_BUSY_FACTOR = 10
"""How far `busy` messages stretch a time-out: Marlin caps speeds without saying so."""
_OK = re.compile(r"ok\b")


def _values(text: str) -> dict[str, float]:
    """The pairs of `X:1.00 Y: 2` or `X1.00 Y2`."""
    pairs = re.findall(r"\b([A-Z]):? ?(-?\d+(?:\.\d+)?)(?=\s|$)", text)
    return {letter: float(value) for letter, value in pairs}


def _raise_on_trouble(line: str) -> None:
    if line.endswith("start"):
        raise StageFault("The controller restarted. Check its power and cable, then home.")
    # An error that names the last line is about the transfer, and a `Resend` follows it.
    if (line.startswith("Error:") and "Last Line" not in line) or "endstops hit" in line:
        raise StageFault(f"The controller says `{line}`. Clear the cause and reset it, then home.")


class _Dialogue:
    """One numbered line outstanding, so that Marlin always has room to read a stop."""

    def __init__(self, link: SerialLink) -> None:
        self._link = link
        self._number = 0
        self._unanswered = ""

    def greet(self) -> list[str]:
        """Gets in step with a controller in any state. Returns all that it said meanwhile."""
        heard = self._link.waiting()
        for _ in range(6):
            # The newline ends any half-sent line, which its missing checksum then condemns.
            self._link.write(b"\nM115\n")
            for line in self._link.lines(REPLY_S / 2):
                heard.append(line)
                if line.endswith("start"):  # The request was lost in the restart.
                    self._link.write(b"\nM115\n")
                if "FIRMWARE_NAME:" in line:
                    return heard + self._restart_numbering()
        raise StageFault(
            f"No Marlin controller answers on {self._link.url}. Check `port` and `baud_rate` "
            f"(250000 or 115200), and reset the board if it has halted. {ports_present()}"
        )

    def command(self, text: str, seconds: float = REPLY_S, optional: bool = False) -> list[str]:
        """Sends one line, and returns the lines that came before its `ok`."""
        if self._unanswered:  # Its wait was interrupted.
            self._replies(REPLY_S)
        for line in self._link.waiting():
            _raise_on_trouble(line)
        self._number += 1
        body = f"N{self._number} {text}".encode("ascii")
        for _ in range(3):
            self._link.write(b"%s*%d\n" % (body, reduce(xor, body)))
            self._unanswered = text
            replies = self._replies(seconds)
            if not optional and any("Unknown command" in line for line in replies):
                raise StageFault(f"This build of Marlin does not know `{text}`.")
            resend = re.search(r"Resend: ?(\d+)", " ".join(replies))
            if not resend:
                return replies
            if int(resend[1]) != self._number:
                raise StageFault(
                    "The controller lost count of its lines, so it may have restarted."
                )
        raise StageFault("Lines keep arriving damaged at the controller. Check the cable.")

    def _replies(self, seconds: float) -> list[str]:
        replies: list[str] = []
        start = self._link.clock.now()
        wait = seconds
        while wait:
            lines, wait = self._link.lines(wait), 0.0
            for line in lines:
                _raise_on_trouble(line)
                if _OK.match(line):
                    self._unanswered = ""
                    return replies
                replies.append(line)
                if "busy:" in line and self._link.clock.now() - start < _BUSY_FACTOR * seconds:
                    wait = REPLY_S
        raise StageFault(
            f"The controller did not finish `{self._unanswered}` within "
            f"{self._link.clock.now() - start:.0f} s. Check the cable, and that the rig's speeds "
            "are not above Marlin's own (M203)."
        )

    def _restart_numbering(self) -> list[str]:
        """Earlier lines may still earn an `ok`. The one after the position is the last."""
        self._link.write(b"M110 N0\nM114\n")
        self._number, self._unanswered = 0, ""
        heard: list[str] = []
        for line in self._link.lines(REPLY_S):
            if _OK.match(line) and heard and "Count" in heard[-1]:
                return heard
            heard.append(line)
        raise StageFault("The controller does not report its position (M114).")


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
        self._marlin = _Dialogue(self._link)
        self._steps_per_unit: dict[str, float] = {}
        self._count_zero: dict[str, float] = {}
        """For each axis with a step counter of its own, its reading at a count of 0."""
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
        heard = self._marlin.greet()
        self._prepare()
        targets, counts = self._report()
        check_letters(self._axes, [letter for letter in targets if letter != "E"])
        reply = [line for line in self._ask("M92") if "M92 X" in line]
        self._steps_per_unit = _values(reply[0].partition("M92")[2]) if reply else {}
        self._anchor_counts()
        per_unit = (self._steps_per_unit.get(axis.letter) for axis in self._axes)
        name = re.search(r"FIRMWARE_NAME:(.*?)(?= [A-Z_]+:|$)", "\n".join(heard), re.MULTILINE)
        disturbed = any(re.search(r"start$|^Error:|busy:", line) for line in heard)
        return StageInfo(
            identity=name[1] if name else "Marlin",
            steps=tuple(1 / steps if steps else None for steps in per_unit),
            # No step counted is also what a restart that nobody saw leaves behind.
            position_kept=not disturbed and any(counts.values()),
            notes=self._compare_travel(zero_is_set=self._spec.homing == "switches"),
        )

    def _ask(self, query: str) -> list[str]:
        return intact(self._marlin.command(query, optional=True))

    def _prepare(self) -> None:
        self._marlin.command("G21", optional=True)
        self._marlin.command("G90")
        self._marlin.command("M400", self._homing_s())
        self._marlin.command("M420 S0", optional=True)  # Bed levelling would bend the line.
        self._marlin.command("M84 S0")  # Or the motors would let go during a long reading.

    def _compare_travel(self, zero_is_set: bool) -> tuple[str, ...]:
        """A clipped move would leave the checked line, so all of the rig's travel must fit."""
        reply = " ".join(self._ask("M211"))
        ends = re.search(r"Min:(.*)Max:(.*)", reply)
        in_force = ends and not re.search(r"\bOff\b|M211 S0", reply, re.IGNORECASE)
        lows, highs = (_values(ends[1]), _values(ends[2])) if ends and in_force else ({}, {})
        unchecked = []
        for axis in self._axes:
            if axis.letter not in lows or axis.letter not in highs:
                unchecked.append(axis.name)
            elif zero_is_set:
                check_travel(axis, lows[axis.letter], highs[axis.letter], "M211")
            elif problem := excess_span(axis, highs[axis.letter] - lows[axis.letter], "M211"):
                raise InputError(problem)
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
            self._marlin.command(f"G92 {words({axis.letter: axis.offset for axis in self._axes})}")
        if self._spec.motors == "hold":
            self._marlin.command("M17")
        self._anchor_counts()
        try:
            self._compare_travel(zero_is_set=True)
        except InputError as error:
            raise StageFault(
                f"{error} Until it has homed, Marlin takes the place where it was switched on "
                "for its home corner."
            ) from None

    def _run(self, move: GcodeMove) -> None:
        self._marlin.command(f"G1 {words(move.targets)} F{number(move.feed)}")
        self._marlin.command("M400", move.timeout_s)

    def _read(self) -> AxisValues:
        targets, counts = self._report()
        try:
            for letter, zero in self._count_zero.items():
                targets[letter] = zero + counts[letter] / self._steps_per_unit[letter]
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
        return _values(targets), _values(counts)

    def _anchor_counts(self) -> None:
        targets, counts = self._report()
        self._count_zero = {
            letter: targets[letter] - counts[letter] / per_unit
            for letter, per_unit in self._steps_per_unit.items()
            if per_unit and letter in counts and letter in targets and letter != "E"
        }
