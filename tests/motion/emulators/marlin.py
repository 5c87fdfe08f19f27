"""Marlin 2, byte for byte and with its traps. It follows the source: no recording checks it.

The homing switches stand at the low end of `travel`, in the machine's fixed frame.
"""

import math
import re
from functools import reduce
from operator import xor

from tests.motion.emulators.emulator import Emulator

_QUEUE = 4


class MarlinEmulator(Emulator):
    ENDING = b"\n"

    def __init__(
        self, letters="XYZ", *, travel=(0, 200), steps_per_unit=80, max_speed=100,
        acceleration=500, start=None, speed=None, reboots_on_open=True,
    ):  # fmt: skip
        """`travel=None` is a build without software endstops. Axes after Z are rotary."""
        self.travel, self.steps_per_unit = travel, steps_per_unit
        self.max_speed, self.acceleration = max_speed, acceleration
        self.unknown = {"M420"}
        """The commands that this build lacks."""
        self.switches = letters
        """The axes that have one. Homing passes over the others."""
        self.core_xy = self.ignores_moves = False
        self.damage_lines = 0
        """How many of the next numbered lines arrive with a bit flipped."""
        self.stored_writes = []
        super().__init__(letters, start, speed, reboots_on_open)

    @property
    def motors_on(self):
        expired = self._idle_s and not self.moving and self.now - self._last_move > self._idle_s
        return self._powered and not expired

    def _boot(self):
        self._target = [0.0] * len(self.letters)  # As the firmware counts, before G92.
        self._g92 = [0.0] * len(self.letters)
        self._number, self._feed, self._idle_s = 0, 1500.0, 120.0
        self._last_move = self._dropping_until = self.now
        self.halted = self._powered = self._relative = False
        self._unread, self._homed = [], set()
        self.feed_percent, self._clips = 100, True
        yield from self._leave_boot_loader()
        for line in ("start", "Marlin 2.1.2", "echo: Last Updated: 2023-01-01", "echo:SD card ok"):
            self.say(line)

    def _alarm(self):
        self._carriage.stop_dead()
        self._inbox.clear()
        self._task, self.halted, self._powered = None, True, False
        self.say("Error:Printer halted. kill() called!")

    def _receive(self, byte):
        if byte not in b"\r\n":
            self._partial += chr(byte)
        elif not self._partial.strip():
            self._partial = ""  # No reply.
        elif (line := self._take_line()) is not None and not self.halted:
            self._unread.append(line)

    def _work(self):
        """There is no emergency parser: a stop acts only once the queue has room for it."""
        super()._work()
        while self._unread and len(self._inbox) + bool(self._task) < _QUEUE:
            self._read(self._unread.pop(0))
            super()._work()

    def _read(self, line):
        if line.startswith("N"):
            if self.damage_lines:
                self.damage_lines -= 1
                line = line.replace(" ", "!", 1)
            body, star, checksum = line.partition("*")
            number = int(re.match(r"N(\d*)", body)[1] or 0)
            if number != self._number + 1 and "M110" not in line:
                return self._ask_again("Line Number is not Last Line Number+1")
            if not star:
                return self._ask_again("No Checksum with line number")
            if str(reduce(xor, body.encode())) != checksum:
                return self._ask_again("checksum mismatch")
            self._number, line = number, body.partition(" ")[2]
        if line == "M112":
            return self._alarm()
        if line == "M410":
            self._carriage.stop_dead()
            self._target = [p - o for p, o in zip(self.place, self._origin, strict=True)]
            self._dropping_until = self.now + 1.0
        return self._inbox.append(line)

    def _ask_again(self, why):
        self.say(f"Error:{why}, Last Line: {self._number}")
        self.say(f"Resend: {self._number + 1}")
        self.say("ok")

    def _execute(self, line):
        code, _, rest = line.partition(" ")
        # A number ends at an exponent, so X1e-05 is X1.
        values = {k: float(v or 0) for k, v in re.findall(r"([A-Z])(-?[\d.]*)", rest)}
        given = {i: values[letter] for i, letter in enumerate(self.letters) if letter in values}
        if code in self.unknown or not (yield from self._run(code, values, given)):
            self.say(f'echo:Unknown command: "{line}"')
        self.say("ok P15 B3")

    def _run(self, code, values, given):
        match code:
            case "G0" | "G1":
                self._feed = values.get("F", self._feed)
                self._move(given)
            case "G28":
                yield from self._home(list(given) or range(len(self.letters)))
            case "G90" | "G91":
                self._relative = code == "G91"
            case "G92":
                for index, value in given.items():
                    self._g92[index] = value - self._target[index]
            case "M17" | "M18" | "M84" if "S" not in values:
                self._powered, self._last_move = code == "M17", self.now
            case "M84":
                self._idle_s = values["S"]
            case "M92" if not values:
                steps = " ".join(f"{letter}{self.steps_per_unit:.2f}" for letter in self.letters)
                self.say(f"echo:  M92 {steps} E93.00")
            case "M92" | "M203" | "M206" | "M500":
                self.stored_writes.append(code)
            case "M110":
                self._number = int(values.get("N", 0))
            case "M114":
                self._report()
            case "M115":
                self.say("FIRMWARE_NAME:Marlin 2.1.2 PROTOCOL_VERSION:1.0 EXTRUDER_COUNT:1")
                self.say("Cap:EMERGENCY_PARSER:0")
            case "M119":
                self.say("Reporting endstop status")
                for letter in self.switches:
                    self.say(f"{letter.lower()}_min: open")
            case "M220" if "S" in values:
                self.feed_percent = int(values["S"])
            case "M220":
                self.say(f"FR:{self.feed_percent}%")
            case "M211" if self.travel and "S" in values:
                self._clips = bool(values["S"])
            case "M211" if self.travel:
                low, high = ([end + shift for shift in self._g92] for end in self.travel)
                self.say("  M211 S1 ; ON" if self._clips else "  M211 S0 ; OFF")
                self.say(f"  Min:  {self._pairs(low)}   Max:  {self._pairs(high)}")
            case "M400":
                yield from self._finish_moves()
            case _:
                return code in ("G21", "M410", "M420")
        return True

    def _finish_moves(self):
        due = self.now + 2
        while self._carriage.busy:
            if self.now >= due:
                self.say("echo:busy: processing")
                due = self.now + 2
            yield due
        self._last_move = self.now

    def _pairs(self, values):
        return " ".join(f"{k}:{v + 0.0:.2f}" for k, v in zip(self.letters, values, strict=True))

    def _report(self):
        """The target, even in mid-move, and then the steps really made."""
        counts = [
            round((p - o) * self.steps_per_unit)
            for p, o in zip(self.place, self._origin, strict=True)
        ]
        labels = self.letters
        if self.core_xy:
            labels, counts[:2] = "AB" + labels[2:], (counts[0] + counts[1], counts[0] - counts[1])
        target = self._pairs(a + b for a, b in zip(self._target, self._g92, strict=True))
        steps = " ".join(f"{k}: {v}" for k, v in zip(labels, counts, strict=True))
        self.say(f"{target} E:0.00 Count {steps}")

    def _move(self, given):
        if self.ignores_moves or self.now < self._dropping_until:
            return
        before = list(self._target)
        for index, value in given.items():
            guarded = self.travel and self._clips and index in self._homed
            low, high = self.travel if guarded else (-math.inf, math.inf)
            value += before[index] if self._relative else -self._g92[index]
            self._target[index] = min(max(value, low), high)
        step = 1 / self.steps_per_unit
        end = [o + round(t / step) * step for o, t in zip(self._origin, self._target, strict=True)]
        start = self._carriage.destination
        if max(abs(b - a) for a, b in zip(start, end, strict=True)) < 5.5 * step:
            return  # Held over.
        length = math.dist(before[:3], self._target[:3]) or math.dist(before, self._target)
        feed = self._feed * self.feed_percent / 100
        self._go(end, "feed", 60 * length / feed, self._count_move())

    def _go(self, end, kind, seconds, tripwires=()):
        self._powered, self._last_move = True, self.now
        limits = [self.max_speed] * len(end), [self.acceleration] * len(end)
        self._carriage.go(end, kind, seconds, *limits, tripwires)

    def _home(self, indices):
        """One axis after another. M410 cuts short only the one under way."""
        low = self.travel[0] if self.travel else 0.0
        for index in indices:
            if self.letters[index] not in self.switches:
                continue
            end = list(self.place)
            end[index] = low
            self._go(end, "home", math.dist(self.place, end) / 50)
            yield from self._finish_moves()
            self._origin[index], self._target[index] = self.place[index] - low, low
            self._g92[index] = 0.0
            self._homed.add(index)
        self._report()
