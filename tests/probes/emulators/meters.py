"""Broadband meters on a pty, each fed by `field() -> (x, y, z)`, RMS, in V/m or A/m.

with plugged(Nbm550(lambda: (3, 4, 12))) as port: ...
"""

import hashlib
import math
import os
import re
import select
import threading
from contextlib import contextmanager

import pytest

MICROTESLA = 0.4 * math.pi
"""For each A/m."""


class Meter:
    """A subclass gives `command`, a pattern for one whole command, and `answer`."""

    def __init__(self, field):
        self.field, self.log = field, []
        self.tamper = lambda command, reply: reply
        """May change a reply's bytes, or withhold it by returning nothing."""
        self._received = b""

    def feed(self, data):
        self._received += data
        replies = b""
        while found := re.match(self.command, self._received, re.DOTALL):
            self._received, command = self._received[found.end() :], found[1].decode("latin-1")
            self.log.append(command)
            replies += self.tamper(command, self.answer(command)) or b""
        return replies


class MadeUpMeter(Meter):
    """A protocol of no real meter. It starts in a state that reads 20 dB low."""

    command = rb"(.*?)\r\n"
    TABLE = {  # noqa: RUF012
        "setup": ["FILTER FLAT"],
        "query": "FLUX?",
        "reply": r"B (?P<x>\S+) (?P<y>\S+) (?P<z>\S+) uT(?P<overload> OVER)?",
        "unit": "µT",
    }
    full_scale = 2000.0

    def __init__(self, field):
        super().__init__(field)
        self.filter = "WEIGHTED"

    def answer(self, command):
        if command.startswith("FILTER "):
            self.filter = command.split()[1]
            return b""
        if command == "FILTER?":
            return f"{self.filter}\r\n".encode()
        if command != "FLUX?":
            return b"WHAT?\r\n"
        gain = MICROTESLA * (1 if self.filter == "FLAT" else 0.1)
        axes = [gain * level for level in self.field()]
        shown = " ".join(f"{min(level, self.full_scale):.4f}" for level in axes)
        return f"B {shown} uT{' OVER' * (max(axes) > self.full_scale)}\r\n".encode()


class Nbm550(Meter):
    """As two public programs use it. It starts as a last user may have left it."""

    command = rb"\s*(.*?);"
    CHOICES = {  # noqa: RUF012
        "REMOTE": ("OFF", "ON"),
        "SAMPLE_RATE": ("50", "5"),
        "MEAS_VIEW": ("X-Y-Z", "NORMAL"),
        "RESULT_TYPE": ("AVG", "ACT", "MAX"),
        "RESULT_UNIT": ("W/m^2", "V/m", "A/m"),
        "AUTO_ZERO": ("6", "OFF"),
    }

    def __init__(self, field, unit="V/m"):
        """`unit` is that of its probe's field."""
        super().__init__(field)
        self.state = {name: choices[0] for name, choices in self.CHOICES.items()}
        self.unit, self.highest = unit, 999.0

    def answer(self, command):
        return f"{self._answer(*command.partition(' ')[::2])};\r".encode()

    def _answer(self, name, value):
        if self.state["REMOTE"] == "OFF" and name != "REMOTE":
            return 412
        if value in self.CHOICES.get(name, ()):
            self.state[name] = value
            return 0
        if name == "RESET_MAX":
            self.highest = 0.0
            return 0
        return {
            "RESULT_UNIT?": lambda: self.state["RESULT_UNIT"],
            "PROBE_INFO?": lambda: '"EF0391", "2402/01", "A-0001", "02.03.26"',
            "MEAS?": self._measured,
        }.get(name, lambda: 401)()

    def _measured(self):
        axes = self.field()
        now = math.hypot(*axes)
        self.highest = max(self.highest, now)
        numbers = [
            {"AVG": now / 2, "ACT": now, "MAX": self.highest}[self.state["RESULT_TYPE"]],
            now,
        ]
        if (self.state["MEAS_VIEW"], self.state["SAMPLE_RATE"]) != ("NORMAL", "5"):
            numbers = axes
        if self.state["RESULT_UNIT"] != self.unit:
            numbers = [number / 377 for number in numbers]
        return ", ".join(f"{number:.3E}" for number in [*numbers, 0, 0, 0])


class Hi6005(Meter):
    """Commands have no ending. Each value is four digits and a moving point."""

    command = rb"(D\d|[^D])"
    battery = "N"

    def answer(self, command):
        if command == "I":
            return f":I6005REV 1.00  00012345030226  {self.battery}\r".encode()
        if command not in ("D3", "D5"):
            return b":E3\r"
        axes = self.field()
        levels = [*axes, math.hypot(*axes)] if command == "D5" else axes
        shown = "".join(f"{level:05.{2 if level < 99.995 else 1}f}" for level in levels)
        return f":D{shown}{self.battery}\r".encode()


class Smp(Meter):
    """A Wavecontrol SMP2 or SMP3 that shows µT. The nesting of its data is a guess."""

    command = rb"(<.*?</cmd>)"
    DECLARATION = '<?xml version="1.0" encoding="ISO-8859-1"?>'
    between = ""
    """White space between tags."""

    def sample(self):
        x, y, z = (MICROTESLA * level for level in self.field())
        axes = f"<x>{x:.3f}</x><y>{y:.3f}</y><z>{z:.3f}</z>"
        return f"<sample><value>{math.hypot(x, y, z):.3f}</value>{axes}</sample>"

    def answer(self, command):
        body, _, rest = command.partition("<md5>")
        if rest != f"{hashlib.md5(body.encode()).hexdigest()}</md5></cmd>":
            return self.framed("<error><code>1</code><msg>Bad sum</msg></error>")
        name = re.search("<instruction>(.*)</instruction>", body)[1]
        data = {"GET_SAMPLE": self.sample, "INFO_SYSTEM": lambda: "<sn>00SN0001</sn>"}[name]()
        return self.framed(f"<result><instruction>{name}</instruction>{data}</result>")

    def framed(self, content):
        body = f"{self.DECLARATION}<reply>{content}".replace("><", f">{self.between}<")
        data = body.encode("latin-1")
        return data + f"<md5>{hashlib.md5(data).hexdigest()}</md5></reply>".encode()


@contextmanager
def plugged(meter):
    """Serves a meter on a pty, and gives the port's name."""
    tty = pytest.importorskip("tty", reason="the emulated meters need a POSIX pty")
    (master, slave), (stopped, stop) = os.openpty(), os.pipe()
    tty.setraw(slave)

    def run():
        while master in select.select([master, stopped], [], [])[0]:
            os.write(master, meter.feed(os.read(master, 4096)))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        os.write(stop, b".")
        thread.join()
        for descriptor in (master, slave, stopped, stop):
            os.close(descriptor)
