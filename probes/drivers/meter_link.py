"""Requests to a meter and its replies, over any port or URL that pyserial opens."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import serial

from probes.probe import ProbeContext, ProbeFault

_SLICE_S = 0.05
"""The longest wait on the port between two checkpoints."""
_LONGEST_REPLY = 65536
_PADDING = b" \t\r\n\x00\x11\x13"
"""White space, and the XON and XOFF that some meters put before a reply."""


class MeterLink:
    """One meter's port. Whatever goes wrong with it is a `ProbeFault`.

    `reply_end` is a pattern for the bytes that end a reply. `options` go to pyserial.
    """

    def __init__(
        self, url: str, timeout_s: float, reply_end: bytes, context: ProbeContext, **options: Any
    ) -> None:
        self._url, self._timeout_s, self._context = url, timeout_s, context
        self._end, self._options = re.compile(reply_end), options
        self._port: serial.SerialBase | None = None
        self._pending = b""

    @property
    def is_open(self) -> bool:
        """Whether the port is open."""
        return self._port is not None

    def open(self) -> None:
        """Opens the port."""
        self.close()
        # The RFC 2217 handler refuses a write time-out.
        write_s = None if self._url.lower().startswith("rfc2217:") else self._timeout_s
        try:
            self._port = serial.serial_for_url(
                self._url, timeout=_SLICE_S, write_timeout=write_s, exclusive=True, **self._options
            )
        except Exception as error:  # pyserial passes on whatever the system or a bad URL raises.
            reason = getattr(error.__context__, "strerror", None) or error
            raise self.fault(
                f"cannot be opened ({reason}). Check port and the cable, and close other programs "
                "that use it. A USB meter that shows no port needs its maker's serial driver"
            ) from error

    def close(self) -> None:
        """Closes the port, if it is open."""
        port, self._port = self._port, None
        self._drop_pending()
        if port is not None:
            with suppress(Exception):
                port.close()

    def fault(self, problem: str) -> ProbeFault:
        """The fault to raise for a problem with this meter."""
        return ProbeFault(f"Probe {self._context.name}: the meter at {self._url} {problem}.")

    def send(self, request: bytes) -> None:
        """Sends a request. What came before it is no answer to it, and is dropped."""
        with self._opened() as port:
            while port.in_waiting and len(self._pending) < _LONGEST_REPLY:
                self._pending += port.read(port.in_waiting)
            self._drop_pending()
            self._context.log("sent", request)
            port.write(request)

    def reply(self, to: str) -> bytes:
        """The next reply. `to` names the request, for the fault if none comes."""
        if (reply := self.reply_within(self._timeout_s)) is not None:
            return reply
        if begun := self._pending.strip(_PADDING):
            raise self.fault(
                f"began to answer {to} with {begun[:60]!r}, and did not end its reply. Check the "
                "serial settings"
            )
        raise self.fault(
            f"did not answer {to} within {self._timeout_s:g} s. Check that it is on, and the "
            "cable and the serial settings"
        )

    def reply_within(self, seconds: float) -> bytes | None:
        """The next reply that is not blank, with its ending but without padding, if one comes."""
        timeout, late = serial.Timeout(seconds), False
        while True:
            while end := self._end.search(self._pending):
                whole, self._pending = self._pending[: end.end()], self._pending[end.end() :]
                if reply := whole.strip(_PADDING):
                    self._context.log("received", whole)
                    return reply
            if late or len(self._pending) > _LONGEST_REPLY:
                return None
            self._context.checkpoint()
            with self._opened() as port:
                self._pending += port.read(port.in_waiting or 1)
                if late := timeout.expired():  # A computer that stalled has missed no reply.
                    self._pending += port.read(_LONGEST_REPLY)

    def _drop_pending(self) -> None:
        if self._pending.strip(_PADDING):
            self._context.log("received", self._pending)
        self._pending = b""

    @contextmanager
    def _opened(self) -> Iterator[serial.SerialBase]:
        if self._port is None:
            raise self.fault("is not connected")
        try:
            yield self._port
        except OSError as error:
            raise self.fault(f"was cut off ({error}). Check the cable and its power") from error
