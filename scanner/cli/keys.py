"""Single key presses, without waiting, on Windows and elsewhere."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_SCAN_CODES = {
    b"H": "up", b"P": "down", b"K": "left", b"M": "right", b"I": "page-up", b"Q": "page-down",
}  # fmt: skip


def windows_keys(codes: bytes) -> list[str]:
    """The keys in what a Windows console gave. A prefix with nothing behind it is a letter."""
    found = re.findall(rb"[\x00\xe0](.)|(.)", codes, re.DOTALL)
    return [_SCAN_CODES.get(code, "") if code else key.decode("latin-1") for code, key in found]


if sys.platform == "win32":
    import msvcrt

    @contextmanager
    def unbuffered() -> Iterator[None]:
        """Does nothing: Windows gives keys as they are pressed."""
        yield

    def pressed() -> list[str]:
        """The keys pressed since the last call: a letter, or a name such as "up"."""
        codes = b""
        while msvcrt.kbhit():  # It sees the second half of an arrow key only with `getch`.
            codes += msvcrt.getch()
        return windows_keys(codes)

else:
    import select
    import termios
    import tty

    _ARROWS = {
        "A": "up",
        "B": "down",
        "D": "left",
        "C": "right",
        "5~": "page-up",
        "6~": "page-down",
    }

    @contextmanager
    def unbuffered() -> Iterator[None]:
        """Keys arrive as they are pressed, unechoed. Ctrl-C still interrupts."""
        before = termios.tcgetattr(sys.stdin)
        tty.setcbreak(sys.stdin)
        try:
            yield
        finally:
            with suppress(termios.error):  # The terminal may have been closed.
                termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, before)

    def pressed() -> list[str]:
        """The keys pressed since the last call: a letter, or a name such as "up"."""
        if not select.select([sys.stdin], [], [], 0)[0]:
            return []
        text = os.read(sys.stdin.fileno(), 1024).decode(errors="ignore")
        found = re.findall(r"\x1b[\[O]([\d;]*[A-Z~])|(.)", text, re.DOTALL)
        return [_ARROWS.get(code, "") if code else key for code, key in found]


def at_a_keyboard() -> bool:
    """Whether both input and output are a terminal."""
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stdout))
