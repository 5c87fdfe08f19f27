"""What the emulated controllers share: a pty, time, logs and faults.

    with GrblEmulator() as grbl:
        stage = GrblStage(spec, GrblSettings(port=grbl.port), context(clock=grbl.clock))
        grbl.fail("reboot", at_move=3)

Time passes in one of two ways. By default it passes only as the client sleeps on `clock`, which
is quick and repeatable. For a client on the wall clock, in any process, give `speed`: that many
emulated seconds pass in each real one, and `math.inf` makes all motion instant.
"""

import math
import os
import select
import struct
import tempfile
import threading
import time
from collections import deque
from pathlib import Path

import pytest

from tests.motion.emulators.carriage import Carriage

termios = pytest.importorskip("termios", reason="the emulated controllers need a POSIX pty")
fcntl = pytest.importorskip("fcntl")
tty = pytest.importorskip("tty")

FAULTS = ("disconnect", "reboot", "alarm", "garbage", "silence")
"""
disconnect: the cable is pulled and put back. Queued motion goes on.
reboot: motion stops dead, and the counters start again.
alarm: motion stops dead, and the controller locks as it does on a limit switch or a kill.
garbage: the next line that it sends is replaced by noise.
silence: nothing passes either way until the port is opened again. Queued motion goes on.
"""


class _Clock:
    def __init__(self, emulator):
        self._emulator = emulator

    def now(self):
        return self._emulator.now

    def sleep(self, seconds):
        self._emulator.advance(seconds)


class Emulator:
    """A subclass gives `_boot`, `_receive`, `_execute` and `_alarm`.

    `_execute` is a generator. It yields whenever the firmware would wait: a time at which to be
    woken, or None.
    """

    def __init__(self, letters, start, speed, reboots_on_open):
        self.letters = letters
        self.reboots_on_open = reboots_on_open
        self.boot_loader_waits_s = 0.0
        """How long a byte keeps the boot loader waiting for the next, as on a Mega 2560."""
        self.clock = _Clock(self)
        self.lines = []
        """Every line received, without its ending."""
        self.received = bytearray()
        self.sent = []
        self.faults_fired = []
        self.moves = 0
        """How many moves it has accepted, homing aside."""
        self._carriage = Carriage(start or (0.0,) * len(letters))
        self._speed = speed
        self._lock = threading.RLock()
        self._line_faults, self._move_faults = {}, {}
        self._silent = self._garble = self._closing = False
        self._master = None
        self._reboot()
        self.run_until(math.inf)  # It was switched on before anybody connected.

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self.port = str(Path(self._folder.name) / "tty")
        self._plug_in()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        if self._speed:
            self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        if self._speed:
            self._thread.join()
        self._unplug()
        self._folder.cleanup()

    @property
    def now(self):
        return self._carriage.now

    @property
    def place(self):
        """Where the carriage really is, whatever the controller believes."""
        with self._lock:
            return self._carriage.place

    @property
    def moving(self):
        return self._carriage.leg is not None

    @property
    def motions(self):
        """Every `Motion` so far. One that is cut short ends where it stopped."""
        return self._carriage.motions

    def fail(self, fault, *, at_line=None, at_move=None):
        """Strikes now, as the n-th line from now arrives, or halfway along the n-th move.

        `fault` is one of `FAULTS`, or a function to call there, such as a process's `kill`.
        """
        assert fault in FAULTS or callable(fault)
        with self._lock:
            if at_line is not None:
                self._line_faults[len(self.lines) + at_line] = fault
            elif at_move is not None:
                self._move_faults[self.moves + at_move] = fault
            else:
                self._strike(fault)

    def push_to(self, place):
        """Moves the carriage by hand. The counters do not notice."""
        with self._lock:
            way = zip(self._origin, self.place, place, strict=True)
            self._origin = [origin + new - old for origin, old, new in way]
            self._carriage.put(place)

    def say(self, line):
        """Sends a line to the client, asked for or not."""
        data = line.encode("ascii")
        if self._garble:
            data, self._garble = b"\xf8\x00\xfe~\x80\x1b|<", False
        self.sent.append(line)
        if self._master is not None and not self._silent:
            try:
                os.write(self._master, data + self.ENDING)
            except BlockingIOError:
                return  # Nobody is reading.

    def feed(self, data):
        """Takes bytes as if from the port."""
        self.received += data
        for byte in data:
            if self.now < self._deaf_until:
                self._deaf_until = max(self._deaf_until, self.now + self.boot_loader_waits_s)
            elif not self._silent:
                self._receive(byte)
        self.run_until(self.now)

    def advance(self, seconds):
        with self._lock:
            self._read_port()
            self.run_until(self.now + seconds)

    def run_until(self, end):
        while True:
            self._work()
            motion = self._carriage.next_event()
            event = min(motion, self._wake)
            if event > end or event == math.inf:
                break
            self._carriage.now = max(self.now, event)
            if event == motion:
                self._carriage.handle_event()
        if end < math.inf:
            self._carriage.now = end

    def _work(self):
        self._wake = math.inf
        while self._task or self._inbox:
            task = self._task = self._task or self._execute(self._inbox.popleft())
            wake = next(task, "done")
            if self._task is not task:  # It was replaced, as by a reset.
                continue
            if wake != "done":
                self._wake = math.inf if wake is None else wake
                return
            self._task = None

    def _sleep(self, seconds):
        end = self.now + seconds
        while self.now < end:
            yield end

    def _leave_boot_loader(self):
        while self.now < self._deaf_until:
            yield self._deaf_until

    def _finish_moves(self):
        while self._carriage.busy or self._carriage.held:
            yield

    def _take_line(self):
        """Logs the line just ended. Returns it, or None if a fault has swallowed it."""
        line, self._partial = self._partial, ""
        self.lines.append(line)
        if fault := self._line_faults.pop(len(self.lines), None):
            self._strike(fault)
            return line if fault == "garbage" or callable(fault) else None
        return line

    def _count_move(self):
        """Returns the tripwires of the move just accepted."""
        self.moves += 1
        fault = self._move_faults.pop(self.moves, None)
        return [(0.5, lambda: self._strike(fault))] if fault else []

    def _strike(self, fault):
        self.faults_fired.append(fault)
        if callable(fault):
            fault()
        elif fault == "disconnect":
            self._unplug()
            self._plug_in()
        elif fault == "reboot":
            self._reboot()
        elif fault == "alarm":
            self._alarm()
        elif fault == "garbage":
            self._garble = True
        else:
            self._silent = True

    def _reboot(self):
        self._carriage.stop_dead()
        self._origin = list(self.place)  # Where the counters read zero.
        self._inbox, self._partial = deque(), ""
        self._deaf_until = self.now + 1.0  # The boot loader.
        self._task = self._boot()
        next(self._task)
        self._wake = self._deaf_until

    def _plug_in(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        # Packet mode shows the flush with which pyserial opens a port. It stands in for DTR.
        fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))
        link = Path(self.port + ".new")
        link.symlink_to(os.ttyname(self._slave))
        link.replace(self.port)

    def _unplug(self):
        os.close(self._master)
        os.close(self._slave)

    def _read_port(self):
        while True:
            try:
                packet = os.read(self._master, 4096)
            except BlockingIOError:
                return
            if packet[0] == termios.TIOCPKT_DATA:
                self.feed(packet[1:])
            elif packet[0] & termios.TIOCPKT_FLUSHREAD:
                self._silent = False
                if self.reboots_on_open:
                    self._reboot()
                    if self._speed == math.inf:
                        self.run_until(math.inf)

    def _serve(self):
        last = time.monotonic()
        while not self._closing:
            try:
                select.select([self._master], [], [], 0.005)
            except OSError:
                continue  # Another thread has just pulled the cable.
            now = time.monotonic()
            with self._lock:
                passed = math.inf if self._speed == math.inf else (now - last) * self._speed
                self.run_until(self.now + passed)
                self._read_port()
                if self._speed == math.inf:
                    self.run_until(math.inf)
            last = now
