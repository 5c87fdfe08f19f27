"""Talking SCPI through pyvisa: settings that are read back, whole blocks and bounded waits."""

import io
import math
import re
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Annotated, cast

import pyvisa
from pydantic import Field, field_validator
from pyvisa.resources import MessageBasedResource

from geometry.records import Record, Text
from probes.drivers.sharing import Claim
from probes.drivers.system_drivers import opening_remedy
from probes.probe import ProbeContext, ProbeFault, pause

_POLL_S = 0.02
_RETRY_S = 0.1
_LONGEST_QUEUE = 32
_LONGEST_PREFIX = 64
"""How many bytes may stand before a block's `#`."""
_TAKES_EFFECT_S = 0.6
"""How long a setting may take before it reads back. A Siglent's time base needs 0.5 s."""
_UNKNOWN_AFTER_S = {True: 0.2, False: 3.0}
"""When a query counts as unknown, by whether the link is a stream, which loses no late reply."""
_SWITCH = {"ON": "1", "OFF": "0"}


class LinkSettings(Record):
    """The keys of an instrument's connection."""

    resource: Text
    """The instrument's VISA address, such as `TCPIP::HOST::5025::SOCKET`."""
    timeout_s: Annotated[float, Field(strict=True, ge=0.05, le=600)] = 10.0
    """How long it may stay silent, beyond the time that a sweep or a record takes."""

    @field_validator("resource")
    @classmethod
    def _is_visa(cls, resource: str) -> str:
        try:
            pyvisa.rname.parse_resource_name(resource)
        except ValueError:
            raise ValueError(
                "this is no VISA address; write TCPIP::HOST::PORT::SOCKET, TCPIP::HOST::INSTR "
                "or the USB address that the instrument shows"
            ) from None
        return resource


class ScpiLink:
    """One instrument's connection. Whatever goes wrong with it is a `ProbeFault`."""

    def __init__(self, settings: LinkSettings, context: ProbeContext) -> None:
        self._settings, self._context = settings, context
        self._visa: MessageBasedResource | None = None
        self._command = self._identity = ""
        self._claim = Claim(settings.resource, self._hang_up)
        self.gap_s = 0.0
        """The pause before each command, for instruments that lose commands without one."""

    @property
    def displaced(self) -> bool:
        """Whether another probe has set the instrument up since this link was opened."""
        return self._claim.displaced

    def open(self, makers: tuple[str, ...]) -> str:
        """Connects, and returns the identity, which must name one of `makers`."""
        self._hang_up()
        self._claim.take()
        timeout_ms = 1000 * self._settings.timeout_s
        try:
            visa = pyvisa.ResourceManager(_visa_library()).open_resource(
                self._settings.resource, open_timeout=round(timeout_ms)
            )
        except Exception as error:  # The backends raise everything, bare `Exception` included.
            reason = " ".join(str(error).split())
            remedy = opening_remedy(self._settings.resource, error)
            raise self.fault(f"cannot be opened ({reason}). {remedy}") from error
        self._visa = cast(MessageBasedResource, visa)
        self._visa.timeout, self._visa.encoding = timeout_ms, "latin-1"
        self._visa.read_termination = self._visa.write_termination = "\n"
        _send_at_once(self._visa)
        self._identity = identity = self.query("*IDN?")
        if not any(maker in identity.upper() for maker in makers):
            raise self.fault(f"calls itself {identity!r}. Check resource and dialect")
        return identity

    def close(self) -> None:
        self._hang_up()
        self._claim.release()

    @contextmanager
    def exchange(self) -> Iterator[None]:
        """Closes the link if the work inside is cut short.

        A reply still on its way would otherwise be taken for the answer to the next question.
        """
        try:
            yield
        except BaseException:
            self.close()
            raise

    def fault(self, problem: str) -> ProbeFault:
        """The fault to raise for a problem with this instrument."""
        where = f"Probe {self._context.name}: the instrument at {self._settings.resource}"
        return ProbeFault(f"{where} {problem}.")

    def write(self, command: str) -> None:
        """Sends one command."""
        self._command = command
        if self.gap_s:
            self._context.sleep(self.gap_s)
        with self._talking() as visa:
            self._context.log("sent", f"{command}\n".encode())
            visa.write(command)

    def query(self, command: str, busy_s: float = 0.0) -> str:
        """Sends a command and returns its reply. `busy_s` extends the time-out."""
        self.write(command)
        with self._talking(busy_s) as visa:
            return self._line(visa)

    def query_if_known(self, command: str) -> str | None:
        """The reply, or None from a model that does not know the query and so stays silent.

        Such a model may have put an entry into its error queue.
        """
        self.write(command)
        with self._talking() as visa:
            visa.timeout = 1000 * _UNKNOWN_AFTER_S[_is_stream(visa)]
            with suppress(pyvisa.VisaIOError):
                return self._line(visa)
        if (late := self.query("*IDN?")) == self._identity:
            self.note(f"This model does not answer {command}")
            return None
        with self._talking() as visa:
            if self._line(visa) != self._identity:
                raise self.fault(f"got out of step after {command}")
        return late

    def number(self, command: str, busy_s: float = 0.0) -> float:
        """Sends a command whose reply is a number."""
        reply = self.query(command, busy_s)
        if (value := number_in(reply)) is None:
            raise self.fault(f"answered {command} with {reply!r}, which is no number")
        return value

    def set(self, header: str, value: str | float) -> None:
        """Sends a setting and reads it back, for a rejected one is ignored without a reply."""
        if (reply := self.refusal(header, value)) is not None:
            raise self.fault(f"did not take {header} {_text(value)}: it reads back {reply!r}")

    def refusal(self, header: str, value: str | float) -> str | None:
        """Sends a setting. Returns None if it was taken, and else what it reads back."""
        self.write(f"{header} {_text(value)}")
        for _ in range(round(_TAKES_EFFECT_S / _RETRY_S)):
            if _agrees(_text(value), self.query(f"{header}?")):
                return None
            self.pause(_RETRY_S)
        return None if _agrees(_text(value), reply := self.query(f"{header}?")) else reply

    def set_if_known(self, settings: Mapping[str, str]) -> dict[str, str]:
        """Sets those that the model has, and returns them. Then empties the error queue.

        One that is right already is left alone: an option that is not fitted may refuse even OFF.
        """
        known = {}
        for header, value in settings.items():
            if (reply := self.query_if_known(f"{header}?")) is not None:
                known[header] = value
                if not _agrees(value, reply):
                    self.set(header, value)
        self.write("*CLS")
        return known

    def note(self, text: str) -> None:
        """Adds a remark to `devices.log`."""
        self._context.log("note", text.encode())

    def drain_errors(self, query: str | None) -> None:
        """Empties the error queue, if the dialect has one. Any entry is a fault."""
        entries: list[str] = []
        while query and len(entries) < _LONGEST_QUEUE:
            entry = self.query(query)
            if number_in(entry.partition(",")[0]) == 0:
                break
            entries.append(entry)
        if entries:
            raise self.fault(f"reports {'; '.join(dict.fromkeys(entries))}")

    def block(self, busy_s: float = 0.0, size: Callable[[int], int] = int) -> bytes:
        """The content of the block that answers the last command: all of it, or a fault.

        It is read by count, since data may hold line ends and the closing one may never come.
        `size` gives the number of bytes from the number in the block's header.
        """
        with self._talking(busy_s) as visa:
            visa.read_termination = None
            take = visa.read_bytes if _is_stream(visa) else _message(visa)
            header, data = bytearray(), b""
            try:
                count = size(self._announced(take, header))
                data = take(count)
            finally:
                if header:
                    self._context.log("received", bytes(header) + data)
            visa.read_termination = "\n"
        if len(data) != count:
            raise self.fault(f"sent {len(data)} of the {count} bytes that it announced")
        return data

    def pause(self, seconds: float) -> None:
        """Waits, in a way that the operator can interrupt."""
        pause(self._context, seconds)

    def wait_until(self, done: Callable[[], bool], busy_s: float, what: str) -> None:
        """Polls `done` until it is true. Raises `ProbeFault` on a time-out."""
        deadline = self._context.now() + busy_s + self._settings.timeout_s
        while not done():
            if self._context.now() > deadline:
                raise self.fault(f"did not {what} in time")
            self.pause(_POLL_S)

    def _hang_up(self) -> None:
        visa, self._visa = self._visa, None
        if visa is not None:
            with suppress(Exception):
                visa.close()

    def _line(self, visa: MessageBasedResource) -> str:
        for _ in range(3):  # A block may have left up to two line ends behind.
            if reply := visa.read_raw().strip():
                self._context.log("received", reply)
                return reply.decode("latin-1")
        raise self.fault(f"gave an empty answer to {self._command}")

    def _announced(self, take: Callable[[int], bytes], header: bytearray) -> int:
        """Reads a block's header into `header`, and returns the length that it states."""
        for _ in range(_LONGEST_PREFIX):
            header += take(1)
            if header.endswith(b"#"):
                break
        else:
            raise self.fault(f"answered {self._command} with no block of data")
        header += (digits := take(1))
        header += (count := take(int(digits)) if digits.isdigit() and digits != b"0" else b"")
        if not count.isdigit():
            raise self.fault(f"answered {self._command} with a block of no stated length")
        return int(count)

    @contextmanager
    def _talking(self, busy_s: float = 0.0) -> Iterator[MessageBasedResource]:
        if self._visa is None:
            raise self.fault("is not connected")
        try:
            self._visa.timeout = 1000 * (self._settings.timeout_s + busy_s)
            yield self._visa
        except ProbeFault:
            raise
        except Exception as error:  # As in `open`.
            raise self.fault(
                f"failed at {self._command} ({error}). Check that it is on and connected"
            ) from error


@cache
def _visa_library() -> pyvisa.highlevel.VisaLibraryBase:
    """A maker's library if one is installed, or else pyvisa-py. The search for it is slow."""
    return pyvisa.highlevel.open_visa_library()


def _send_at_once(visa: MessageBasedResource) -> None:
    """Without this, each query after a setting waits for a delayed TCP acknowledgement.

    Other VISA libraries do so by default, and pyvisa-py cannot set the attribute for it.
    """
    session = getattr(visa.visalib, "sessions", {}).get(visa.session)
    if isinstance(connection := getattr(session, "interface", None), socket.socket):
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _is_stream(visa: MessageBasedResource) -> bool:
    return isinstance(visa, pyvisa.resources.TCPIPSocket | pyvisa.resources.SerialInstrument)


def _message(visa: MessageBasedResource) -> Callable[[int], bytes]:
    """USB, GPIB and VXI-11 mark a reply's end, and complain unless it is read to there."""
    return io.BytesIO(visa.read_raw()).read


def number_in(text: str) -> float | None:
    """A finite number, with or without a unit after it."""
    match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*[a-z]*\s*", text, re.I)
    return float(match[1]) if match and math.isfinite(float(match[1])) else None


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def _agrees(sent: str, reply: str) -> bool:
    """Whether a reply is what was sent: the same number, or `POSitive` as `POS` or `POSITIVE`."""
    sent, reply = sent.removeprefix("OHM"), reply.upper().strip("\"'").removeprefix("OHM")
    sent, reply = _SWITCH.get(sent, sent), _SWITCH.get(reply, reply)
    wanted, got = number_in(sent.rpartition(",")[2]), number_in(reply)
    if wanted is not None:
        return got is not None and math.isclose(wanted, got, rel_tol=1e-3, abs_tol=1e-6)
    return reply in (sent.upper(), re.sub("[a-z]", "", sent))
