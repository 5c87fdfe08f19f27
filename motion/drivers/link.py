"""Lines of text to and from a controller, over any port or URL that pyserial opens."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial
from serial.tools import list_ports

from motion.stage import StageContext, StageFault

REPLY_S = 4.0
"""How long a controller may take over a command that moves nothing."""

_BOOT_LOADER_S = 2.0
_LONGEST_LINE = 1024
_MOST_AT_ONCE = 65536


def serial_ports() -> list[str]:
    """The serial ports of this computer, as in "COM3 (USB Serial Device)"."""
    return [
        port.device if port.description == "n/a" else f"{port.device} ({port.description})"
        for port in sorted(list_ports.comports())
    ]


def ports_present() -> str:
    """A sentence that lists this computer's serial ports."""
    return f"Serial ports present: {', '.join(serial_ports()) or 'none'}."


def intact(lines: list[str]) -> list[str]:
    """The lines of a reply, checked for damage.

    For replies in which a line that noise has hit would otherwise just be missed.
    """
    if any("\N{REPLACEMENT CHARACTER}" in line for line in lines):
        raise StageFault("The controller's reply was garbled. Check the cable, and try again.")
    return lines


class SerialLink:
    """A line-based connection to a controller.

    Never blocks on the port: all waiting is on the context's clock, and can be interrupted.
    """

    def __init__(self, url: str, context: StageContext, baud_rate: int = 115200) -> None:
        self.url = url
        self.clock = context.clock
        self._checkpoint, self._log = context.checkpoint, context.log
        self._baud_rate = baud_rate
        self._port: serial.SerialBase | None = None
        self._lines: deque[str] = deque()
        self._partial = b""

    @property
    def is_open(self) -> bool:
        """Whether the port is open."""
        return self._port is not None

    def open(self) -> None:
        """Opens the port. Raises `StageFault`."""
        self.close()
        # That handler refuses a write time-out. Its socket has one of its own.
        write_timeout = None if self.url.lower().startswith("rfc2217:") else REPLY_S
        try:
            self._port = serial.serial_for_url(
                self.url, self._baud_rate, timeout=0, write_timeout=write_timeout, exclusive=True
            )
        except Exception as error:  # pyserial passes on whatever the system or a bad URL raises
            reason = getattr(error.__context__, "strerror", None) or error
            raise StageFault(
                f"Cannot open {self.url}: {reason}. Check the cable, the power and `port` in the "
                f"rig file, and close other programs that use it. {ports_present()}"
            ) from error

    def close(self) -> None:
        port, self._port = self._port, None
        self._lines.clear()
        if self._partial:  # At a wrong baud rate, no line ever ends.
            self._log("received", self._partial)
        self._partial = b""
        if port is not None:
            with suppress(OSError):
                port.close()

    def write(self, data: bytes) -> None:
        """Sends bytes. Raises `StageFault`."""
        with self._opened() as port:
            port.write(data)
        self._log("sent", data)

    def waiting(self) -> list[str]:
        """The lines that have arrived so far."""
        self._receive()
        lines = list(self._lines)
        self._lines.clear()
        return lines

    def lines(self, seconds: float) -> Iterator[str]:
        """Each line that is not empty as it arrives, until `seconds` have passed."""
        start = self.clock.now()
        while True:
            self._checkpoint()
            # The time is read first, so that a computer that stalls misses no reply.
            waited = self.clock.now() - start
            self._receive()
            while self._lines:
                yield self._lines.popleft()
            if waited >= seconds:
                return
            self.clock.sleep(min(max(waited / 10, 0.001), 0.02))

    def let_boot(self) -> None:
        """Writes nothing until a board that restarted on opening has spoken, or would have.

        Any byte holds an Arduino Mega 2560 in its boot loader. What arrives is left to be read.
        """
        if (first := next(self.lines(_BOOT_LOADER_S), None)) is not None:
            self._lines.appendleft(first)

    def pause(self, seconds: float) -> None:
        """Waits, and leaves what arrives meanwhile to be read."""
        end = self.clock.now() + seconds
        while (left := end - self.clock.now()) > 1e-6:
            self._checkpoint()
            self.clock.sleep(min(left, 0.02))

    @contextmanager
    def uninterrupted(self) -> Iterator[None]:
        """Ignores the request to stop for a while, so that it cannot cut braking short."""
        checkpoint, self._checkpoint = self._checkpoint, lambda: None
        try:
            yield
        finally:
            self._checkpoint = checkpoint

    def _receive(self) -> None:
        data = b""
        with self._opened() as port:
            # An RFC 2217 port gives one byte at a time.
            while len(data) < _MOST_AT_ONCE and (more := port.read(_MOST_AT_ONCE)):
                data += more
        # Either byte ends a line: LinuxCNC sends them in both orders.
        *whole, partial = re.split(rb"[\r\n]", self._partial + data)
        self._partial = partial[-_LONGEST_LINE:]
        for line in filter(None, whole):
            self._log("received", line)
        texts = (line.decode("ascii", errors="replace").strip() for line in whole)
        self._lines.extend(text for text in texts if text)

    @contextmanager
    def _opened(self) -> Iterator[serial.SerialBase]:
        if self._port is None:
            raise StageFault(f"The stage on {self.url} is not connected.")
        try:
            yield self._port
        except OSError as error:
            raise StageFault(
                f"The connection to {self.url} broke: {error}. Check the cable and the power."
            ) from error
