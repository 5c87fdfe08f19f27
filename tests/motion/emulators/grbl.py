"""Grbl 1.1, grblHAL and FluidNC, byte for byte and with their traps.

The first two are checked against recordings of the real firmware. FluidNC follows its source.
The homing switches stand at 0 of the machine's fixed frame or, by `$23`, at minus the travel.
"""

import math
import re

from tests.motion.emulators.emulator import Emulator
from tests.motion.emulators.grbl_gcode import Rejected, parse

FLAVOURS = ("grbl", "grblhal", "fluidnc")

_GREETINGS = {
    "grbl": "Grbl 1.1h ['$' for help]",
    "grblhal": "GrblHAL 1.1f ['$' or '$HELP' for help]",
    "fluidnc": "Grbl 3.9 [FluidNC v3.9.1 (noradio) '$' for help]",
}
_VERSIONS = {"grbl": "1.1h.20190830", "grblhal": "1.1f.20260817", "fluidnc": "3.9 FluidNC v3.9.1"}
_STOCK = {1: 25, 10: 1, 13: 0, 20: 0, 21: 0, 22: 0, 23: 0, 24: 25, 25: 500, 26: 250, 27: 1}
_STOCK_HAL = {10: 511, 37: 0, 44: 4, 45: 3, 46: 0, 384: 0}
_STOCK_AXIS = {100: 250, 110: 500, 120: 10, 130: 200}
_HIDDEN_BY_FLUIDNC = (1, 13, 24, 25, 26, 27)
_MACROS = ("startup_line0", "startup_line1", "after_reset", "after_homing", "after_unlock")
_OVERRIDE_STEPS = {0x91: 10, 0x92: -10}


def tuned(letters="XYZ", speed=100, acceleration=500, travel=200):
    """Settings for a brisk machine that holds its motors and can home every axis."""
    settings = {1: 255, 22: 1, 25: 3000}
    for index in range(len(letters)):
        settings |= {110 + index: 60 * speed, 120 + index: acceleration, 130 + index: travel}
    if len(letters) > 3:
        settings[46] = (1 << len(letters)) - 8
    return settings


def _bare(line):
    return re.sub(r"\(.*?\)|\s", "", line).upper()


class GrblEmulator(Emulator):
    ENDING = b"\r\n"

    def __init__(
        self, flavour="grbl", letters="XYZ", settings=None, *, start=None, speed=None,
        reboots_on_open=None,
    ):  # fmt: skip
        """`settings` replace the firmware's stock ones. Only stock Grbl reboots by default."""
        self.flavour, self._hal = flavour, flavour == "grblhal"
        self.greeting = _GREETINGS[flavour]
        self.settings = _STOCK | (_STOCK_HAL if self._hal else {})
        for first, value in _STOCK_AXIS.items():
            self.settings |= {first + index: value for index in range(len(letters))}
        if self._hal and len(letters) > 3:
            self.settings |= {376: (1 << len(letters) - 3) - 1, 701: 0}
        self.settings |= settings or {}
        self.startup_lines = ["", ""]
        self.macros = dict.fromkeys(_MACROS, "")
        """FluidNC has these in place of startup lines."""
        self.boot_errors = []
        """What FluidNC finds wrong as it boots. Those of its configuration file lock it."""
        self.override_is_stuck = False
        self.stored_writes = []
        """The lines that wrote to its settings memory."""
        self.switches_work = self.motors_on = True
        self.g54, self._g92 = [0.0] * len(letters), [0.0] * len(letters)
        self._switch_sides = self.settings[23]
        self._previous = self._sticky = None
        reboots = flavour == "grbl" if reboots_on_open is None else reboots_on_open
        super().__init__(letters, start, speed, reboots)

    # Starting and stopping

    def _boot(self):
        self._homed = self._critical = self._asked = False
        if self.settings.get(384):
            self._g92 = [0.0] * len(self.letters)
        self._mode = "Alarm" if self._needs_homing else ""
        self.feed_percent, self._boot_log, self._misconfigured = 100, [], False
        yield from self._leave_boot_loader()
        if self.flavour == "fluidnc":
            errors = [f"[MSG:ERR: {error}]" for error in self.boot_errors]
            self._boot_log = ["[MSG:INFO: FluidNC v3.9.1]", *errors]
            for line in self._boot_log:
                self.say(line)
            if any(error.startswith(("Configuration", "Ignored")) for error in self.boot_errors):
                self._mode, self._misconfigured = "Alarm", True
        self._greet()

    @property
    def _needs_homing(self):
        return not self._homed and self.settings[22] & (4 if self._hal else 1)

    def _greet(self):
        self._modes = {"motion": 0, "unit": 21, "distance": 90, "feed": 94}
        self._feed, self._reports, self._sticky = 0.0, 0, None
        self._scales, self._override_due = {}, 1
        if not self._hal:  # grblHAL keeps it through a reset, whatever $384 says.
            self._g92 = [0.0] * len(self.letters)
        self.say("")
        self.say(self.greeting)
        if self._hal and self._needs_homing:
            if not self._told_to_home:
                self.say("ALARM:11")
            self.say("[MSG:Homing cycle required]")
        elif self._mode == "Alarm":
            if self.settings[21] and self._on_switch():
                self.say("[MSG:Check Limits]")
            self.say("[MSG:'$H'|'$X' to unlock]")
        self._told_to_home = True

    def _reboot(self):
        self._told_to_home = False
        super()._reboot()

    def _reset(self):
        if self._mode == "Home" or self.moving:
            self._raise(6 if self._mode == "Home" else 3)
        if self._task and not self._hal:
            self.say("ok")  # For a line that never finished.
        self._carriage.stop_dead()
        self._inbox.clear()
        self._task, self._partial, self._critical, self._asked = None, "", False, False
        locked = self._mode in ("Alarm", "Sleep") and not self._misconfigured
        self._mode, self._misconfigured = "Alarm" if locked else "", False
        if not (self._hal or self.override_is_stuck):  # grblHAL can be set to keep it.
            self.feed_percent = 100
        self._greet()
        if not locked:
            self._run_stored("after_reset", *self.startup_lines)

    def _run_stored(self, macro, *startup_lines):
        lines = self.macros[macro].split("&") if self.flavour == "fluidnc" else startup_lines
        for line in filter(None, lines):
            for _ in self._gcode(_bare(line)):
                pass

    def _raise(self, alarm):
        self._carriage.stop_dead()
        self._mode, self._told_to_home = "Alarm", False
        self._homed &= alarm == 2
        self.say(f"ALARM:{alarm}")

    def _alarm(self, alarm=1):
        self._raise(alarm)
        self.say("[MSG:Reset to continue]")
        self._critical = True
        self._task = None if self._hal else self._hang()

    def _hang(self):
        while True:
            yield

    # Bytes

    def _receive(self, byte):
        previous, self._previous = self._previous, byte
        if byte == 0x18:
            self._reset()
        elif byte == ord("?"):
            self._asked = True
            if self._hal or not self._inbox:  # grblHAL answers ahead of lines not yet run.
                self._answer_if_asked()
        elif byte == ord("!"):
            if not self._mode:
                self._carriage.hold()
        elif byte == ord("~"):
            self._carriage.resume()
        elif byte == 0x85 or (byte == 0x19 and self._hal):
            self._carriage.hold()
            self._carriage.drop_queue()
            if byte == 0x19:
                self._task = None
                self.say("[MSG:Stop]")
        elif byte in (0x90, *_OVERRIDE_STEPS):
            wanted = 100 if byte == 0x90 else self.feed_percent + _OVERRIDE_STEPS[byte]
            if wanted != self.feed_percent and not self.override_is_stuck:
                self.feed_percent, self._override_due = min(max(wanted, 10), 200), 0
        elif byte == 0x87 and self._hal:
            self._report(full=True)
        elif byte not in b"\r\n":
            self._partial += chr(byte)
        elif self.flavour != "grbl" and (previous, byte) == (13, 10):
            return
        elif (line := self._take_line()) is not None:
            self._inbox.append(line)

    def _work(self):
        super()._work()
        self._answer_if_asked()

    def _answer_if_asked(self):
        seeking = self._mode == "Home" and self._task
        if self._asked and not seeking and (self._hal or not self._critical):
            self._report()

    # Reports

    @property
    def _machine_position(self):
        return [self._on_step(i, p - self._origin[i]) for i, p in enumerate(self.place)]

    @property
    def _work_offset(self):
        return [a + b for a, b in zip(self.g54, self._g92, strict=True)]

    @property
    def _state(self):
        if self._mode:
            return self._mode
        if self._carriage.held:
            return "Hold:1" if self.moving else "Hold:0"
        if self.moving:
            return "Jog" if self._carriage.leg.kind == "jog" else "Run"
        return "Idle"

    def _on_step(self, index, value):
        return round(value * self.settings[100 + index]) / self.settings[100 + index]

    def _on_switch(self):
        return max(self.place[:3]) >= -1e-6

    def _is_rotary(self, index):
        return index > 2 and (not self._hal or self.settings[376] >> index - 3 & 1)

    def _numbers(self, values):
        return ",".join(
            f"{value / 25.4 + 0.0:.4f}"
            if self.settings[13] and not self._is_rotary(index)
            else f"{value + 0.0:.3f}"
            for index, value in enumerate(values)
        )

    def _report(self, full=False):
        mask, place = int(self.settings[10]), self._machine_position
        if not mask & 1:
            place = [a - b for a, b in zip(place, self._work_offset, strict=True)]
        fields = [self._state, f"{'M' if mask & 1 else 'W'}Pos:{self._numbers(place)}"]
        fields += ["Bf:15,128"] if mask & 2 else []
        fields += ["FS:0,0"] if mask & 8 or not self._hal else []
        if (mask & 32 or not self._hal) and self._reports % 10 == self._hal:
            fields.append(f"WCO:{self._numbers(self._work_offset)}")
        if (mask & 64 or not self._hal) and (full or not self._override_due):
            fields.append(f"Ov:{self.feed_percent},100,100")
        self._override_due = (self._override_due - 1) % 10
        fields += ["A:", "H:1,7" if self._homed else "H:0"] if full else []
        self._reports, self._asked = self._reports + 1, False
        self.say(f"<{'|'.join(fields)}>")

    def _listing(self, line):
        zeros = self._numbers([0.0] * len(self.letters))
        if line == "$I":
            yield f"[VER:{_VERSIONS[self.flavour]}:]"
            yield f"[OPT:VNML+,100,1024,{len(self.letters)},0]" if self._hal else "[OPT:V,15,128]"
            if self._hal:
                yield from (f"[AXS:{len(self.letters)}:{self.letters}]", "[FIRMWARE:grblHAL]")
        elif line == "$$":
            hidden = _HIDDEN_BY_FLUIDNC if self.flavour == "fluidnc" else ()
            for key, value in sorted(self.settings.items()):
                if key not in hidden and (self._hal or key in _STOCK or 100 <= key < 140):
                    yield f"${key}={value:.3f}" if 100 <= key < 140 else f"${key}={value:g}"
        elif line == "$G":
            modes = "G{motion} G54 G17 G{unit} G{distance} G{feed}".format(**self._modes)
            yield f"[GC:{modes}{' G51:1' if self._scales else ''} M5 M9]"
        elif line == "$N":
            yield from (f"$N{index}={code}" for index, code in enumerate(self.startup_lines))
        elif line == "$#":
            yield f"[G54:{self._numbers(self.g54)}]"
            yield from (f"[G{code}:{zeros}]" for code in (55, 56, 57, 58, 59, 28, 30))
            yield f"[G92:{self._numbers(self._g92)}]"
            yield f"[TLO:{zeros if self._hal else self._numbers([0.0])}]"
            yield f"[PRB:{zeros}:0]"

    def _fluidnc_listing(self, line):
        if line == "$t":
            return ["State 10 (ConfigAlarm)" if self._misconfigured else f"State 0 ({self._state})"]
        if line == "$ss":
            return self._boot_log
        items = {f"$/macros/{name}": code for name, code in self.macros.items()}
        items["$/stepping/idle_ms"] = self.settings[1]
        for number, cycle in enumerate(self._cycles, 1):
            homed = [letter for index, letter in enumerate(self.letters) if cycle >> index & 1]
            items |= {f"$/axes/{letter.lower()}/homing/cycle": number for letter in homed}
        if line not in items:
            raise Rejected(3)
        return [f"{line}={items[line]}"]

    # Lines

    def _execute(self, text):
        line = _bare(text)
        while self._carriage.held:
            yield
        try:
            if len(line) > (79 if self.flavour == "grbl" else 255):
                raise Rejected(11)
            if line.startswith("$"):
                yield from self._system(line)
            elif line and (self._mode == "Alarm" or self._state == "Jog"):
                raise Rejected(9)
            elif line and self._sticky:
                raise Rejected(self._sticky)
            elif line:
                yield from self._gcode(line)
        except Rejected as error:
            self._sticky = error.args[0] if self._hal else None
            self.say(f"error:{error.args[0]}")
        else:
            self._sticky = None
            self.say("ok")

    def _system(self, line):
        setting = re.fullmatch(r"\$(\d+)=([\d.]+)", line)
        if line.startswith("$J="):
            yield from self._gcode(line[3:], jog=True)
        elif self.moving and line != "$G":
            raise Rejected(8)
        elif line in ("$", "$I", "$$", "$G", "$N", "$#"):
            for reply in self._listing(line):
                self.say(reply)
        elif self.flavour == "fluidnc" and (line in ("$T", "$SS") or line.startswith("$/")):
            for reply in self._fluidnc_listing(line.lower()):
                self.say(reply)
        elif setting:
            if int(setting[1]) not in self.settings:
                raise Rejected(53 if self._hal else 3)
            self.settings[int(setting[1])] = int(setting[2])
            self.stored_writes.append(line)
        elif line in ("$MD", "$ME") and self.flavour == "fluidnc":
            self.motors_on = line == "$ME"
        elif line == "$SLP" and not self._hal:
            self._mode = "Sleep"
        elif line == "$X":
            if self._critical or (self._hal and self._needs_homing):
                raise Rejected(79 if self._critical else 46)
            if self._mode == "Alarm":
                self.say("[MSG:Caution: Unlocked]")
                self._mode = ""
            self._run_stored("after_unlock")
        elif line.startswith("$H"):
            yield from self._home(line[2:])
        else:
            raise Rejected(3 if self._hal else 2)

    def _home(self, only):
        if self._critical or not self.settings[22] & 1:
            raise Rejected(79 if self._critical else 5)
        self._mode = "Home"
        if only and not self._hal:
            raise Rejected(3)
        if self._hal:
            self._report()
        for cycle in [1 << self.letters.index(only)] if only else self._cycles:
            indices = [index for index in range(len(self.letters)) if cycle >> index & 1]
            if indices and not (yield from self._home_together(indices)):
                self._raise(9)
                self._reset()
                yield
        if self._asked:
            self._report()
        self._mode, self._homed = "", True
        self._run_stored("after_homing", *self.startup_lines)

    @property
    def _cycles(self):
        """Only grblHAL has these as settings. Grbl is built with them, and FluidNC reads a file."""
        return [self.settings.get(44, 4), self.settings.get(45, 3), self.settings.get(46, 0)]

    def _home_together(self, indices):
        at_switch, pulled_off, origin = list(self.place), list(self.place), list(self._origin)
        found = self.switches_work
        for index in indices:
            low, travel = self.settings[23] >> index & 1, self.settings[130 + index]
            if self.switches_work and low == self._switch_sides >> index & 1:
                at_switch[index] = -travel if low else 0.0
            else:
                at_switch[index] += 1.5 * (-travel if low else travel)
                found = False
            pulled_off[index] = at_switch[index] + self.settings[27] * (1 if low else -1)
            origin[index] = pulled_off[index] if self.settings[22] & 8 else 0.0
        for end in (at_switch, pulled_off) if found else (at_switch,):
            self._go(end, "home", math.dist(self.place, end) * 60 / self.settings[25])
            yield from self._finish_moves()
        if found:
            yield from self._sleep(0.6)  # The second, slow approach.
            self._origin = origin
        return found

    def _go(self, end, kind, seconds, tripwires=()):
        speeds = [self.settings[110 + index] / 60 for index in range(len(end))]
        accelerations = [self.settings[120 + index] for index in range(len(end))]
        self._carriage.go(end, kind, seconds, speeds, accelerations, tripwires)

    def _gcode(self, line, jog=False):
        codes, values = parse(line, self.letters, self._hal)
        once = codes.pop("once", None)
        if scaling := codes.pop("scaling", None):
            self._scales = values if scaling == 51 else {}
            return
        values |= {k: values[k] * scale for k, scale in self._scales.items() if k in values}
        modes = self._modes | codes | ({"motion": 1} if jog else {})
        inch = 25.4 if modes["unit"] == 20 else 1.0
        given = {
            index: values[letter] * (1.0 if self._is_rotary(index) else inch)
            for index, letter in enumerate(self.letters)
            if letter in values
        }
        feed = values.get("F", self._feed if modes["feed"] == self._modes["feed"] == 94 else 0.0)
        if once == 4 and "P" not in values:
            raise Rejected(28)
        if given and once not in (10, 92) and modes["motion"] == 1 and not feed:
            raise Rejected(22)
        if not jog:
            self._modes, self._feed = modes, feed
        if once in (4, 10, 92):
            yield from self._finish_moves()
        if once == 4:  # Before any move on the same line.
            yield from self._sleep(values["P"])
        if once in (10, 92):
            self._set_offset(line, once, given)
        elif given:
            yield from self._move(
                given, once, modes, feed * (inch if modes["feed"] == 94 else 1), jog
            )

    def _set_offset(self, line, code, given):
        for index, value in given.items():
            if code == 10:
                self.g54[index] = value
            else:
                self._g92[index] = self._machine_position[index] - self.g54[index] - value
        if code == 10 or (self._hal and not self.settings[384]):
            self.stored_writes.append(line)

    def _move(self, given, once, modes, feed, jog):
        start = self._carriage.destination
        end = list(start)
        for index, value in given.items():
            if once != 53 and modes["distance"] == 91:
                value += start[index] - self._origin[index]
            elif once != 53:
                value += self._work_offset[index]
            end[index] = self._origin[index] + self._on_step(index, value)
            travel = self.settings[130 + index]
            rising = self.settings[22] & 8 and self.settings[23] >> index & 1
            if self.settings[20] and not 0 <= (value if rising else -value) <= travel:
                if jog:
                    raise Rejected(15)
                self._alarm(2)
                yield
        linear = math.dist(start[:3], end[:3])
        length = linear if linear and self.settings.get(701) else math.dist(start, end)
        kind = "jog" if jog else "feed" if modes["motion"] == 1 else "rapid"
        seconds = 0.0 if kind == "rapid" else 60 * (1 if modes["feed"] == 93 else length) / feed
        seconds *= 100 / self.feed_percent if kind == "feed" else 1
        tripwires = self._count_move()
        if self.settings[21]:
            crossings = [a / (a - b) for a, b in zip(start, end, strict=True) if a < 0 < b]
            tripwires += [(min(crossings), self._alarm)] if crossings else []
        self.motors_on = True
        self._go(end, kind, seconds, tripwires)
