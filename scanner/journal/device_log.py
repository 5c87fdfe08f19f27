"""`devices.log`: every line to and from each device, for diagnosing a fault afterwards."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from geometry.records import Record

LOG_NAME = "devices.log"

_LONGEST_TEXT = 1000
"""Bytes. A longer reply is a trace or a record, of which only the two ends are kept."""
_LONGEST_BINARY = 64


def printable(data: bytes) -> str:
    """Bytes as one line of ASCII, with escapes for all else. A long block is summarised."""
    binary = re.search(rb"[^\t\r\n -~]", data[:_LONGEST_TEXT])
    if len(data) <= (_LONGEST_BINARY if binary else _LONGEST_TEXT):
        return _escaped(data)
    end = 16 if binary else 80
    return f"{_escaped(data[:end])} ... {_escaped(data[-end:])} ({len(data):,} bytes)"


def masked(log: Callable[[str, bytes], None], settings: Record) -> Callable[[str, bytes], None]:
    """The same `log`, which never sees the passwords among the settings."""
    secrets = {str(value).encode() for key, value in settings if key.endswith("password")}

    def without_secrets(kind: str, data: bytes) -> None:
        log(kind, re.sub(rb"\S+", lambda word: b"***" if word[0] in secrets else word[0], data))

    return without_secrets if secrets else log


def _escaped(data: bytes) -> str:
    return data.decode("latin-1").encode("unicode_escape").decode("ascii")


class DeviceLog:
    """A run's log. It is made by the first line, and a resumed run adds to it.

    It never raises: a full disk must not keep a stop command from the motors.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOG_NAME
        self._file: TextIO | None = None

    def writer(self, device: str, settings: Record) -> Callable[[str, bytes], None]:
        """The `log` of one device's context. It masks the passwords among the settings."""
        return masked(
            lambda kind, data: self._write(f"{device} {kind}: {printable(data)}"), settings
        )

    def close(self) -> None:
        """Closes the file, if there is one."""
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.close()

    def _write(self, entry: str) -> None:
        time = datetime.datetime.now().astimezone().isoformat(timespec="milliseconds")
        with suppress(OSError):
            self._file = self._file or self._path.open("a", buffering=1, encoding="utf-8")
            self._file.write(f"{time} {entry}\n")
