"""Time to brake when the console's window is closed. Elsewhere than on Windows, SIGHUP gives it."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
"""The names of the signals that stop a run. No system has them all."""

_CLOSE, _LOG_OFF, _SHUT_DOWN = 2, 5, 6


@contextmanager
def stopping_on_close(stop: Callable[[], None]) -> Iterator[None]:
    """If the window is closed meanwhile, calls `stop` and keeps the process until the block ends.

    Windows calls the handler on a thread of its own, and ends the process as soon as it returns,
    or after 5 s.
    """
    ended = threading.Event()

    def handle(event: int) -> bool:
        if event not in (_CLOSE, _LOG_OFF, _SHUT_DOWN):
            return False  # Ctrl-C and Ctrl-Break go on to Python's signal handlers.
        stop()
        return ended.wait()

    with _console_handler(handle):
        try:
            yield
        finally:
            ended.set()


@contextmanager
def _console_handler(handle: Callable[[int], bool]) -> Iterator[None]:
    if sys.platform == "win32":
        routine = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(routine, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(routine, False)
    else:
        yield
