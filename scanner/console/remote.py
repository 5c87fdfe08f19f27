"""The operator as the devices' process sees them: at the other end of a pipe."""

import ctypes
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from scanner.api import LiveReading, Operator, Progress, Stopped
from scanner.control.window import STOP_SIGNALS

_SEND_S, _POLL_S, _LONGEST_WAIT_S = 0.1, 0.02, 2.0


class Switches(ctypes.Structure):
    """Memory that both processes share. It needs no lock and no pipe, so nothing can hold it up."""

    _fields_ = (("stop", ctypes.c_bool), ("pause", ctypes.c_bool), ("pace", ctypes.c_double))
    stop: bool
    pause: bool
    pace: float
    """How many times faster than a real one a simulated run goes. 0 is as fast as it can."""


@dataclass(frozen=True, eq=False)
class Question:
    """What the devices' process waits for a person to answer."""

    text: str
    is_confirmation: bool


class Told(NamedTuple):
    """A message that needs no answer."""

    text: str


class RemoteOperator(Operator):
    """A scan never waits for the server: a thread does the sending. Losing the server stops it."""

    def __init__(self, pipe: Connection, switches: Switches) -> None:
        self._pipe, self._switches = pipe, switches
        self._outbox = queue.SimpleQueue[Any]()
        self._inbox = queue.SimpleQueue[Any]()
        self._is_ended, self._urgent = False, threading.Event()
        self._paced: tuple[float, float] | None = None

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Sends and receives until the block ends. Call it on the main thread."""
        for name in STOP_SIGNALS:
            if number := getattr(signal, name, None):
                signal.signal(number, lambda *_: self.stop())
        sender = threading.Thread(target=self._until_lost, args=[self._send], daemon=True)
        sender.start()
        threading.Thread(target=self._until_lost, args=[self._receive], daemon=True).start()
        try:
            yield
        finally:
            self._is_ended = True
            self._urgent.set()
            sender.join()

    def stop(self) -> None:
        """Asks to stop, as the button does."""
        self._switches.stop = True

    def post(self, message: object) -> None:
        """Hands a message to the server, without waiting."""
        self._outbox.put(message)
        self._urgent.set()

    def next_message(self) -> Any:
        """Waits for an answer or a command. Raises `Stopped`."""
        while not self.wants_stop():
            with suppress(queue.Empty):
                return self._inbox.get(timeout=_POLL_S)
        raise Stopped("Stopped by the operator.")

    def confirm(self, question: str) -> bool:
        self.post(Question(question, is_confirmation=True))
        return self.next_message() is True

    def ask(self, question: str) -> str:
        self.post(Question(question, is_confirmation=False))
        return str(self.next_message())

    def tell(self, message: str) -> None:
        self.post(Told(message))

    def progress(self, progress: Progress) -> None:
        if (pace := self._switches.pace) and self._paced:
            machine_s, wall_s = self._paced
            due_s = wall_s + min((progress.machine_time_s - machine_s) / pace, _LONGEST_WAIT_S)
            while (left_s := due_s - time.monotonic()) > 0 and not self.wants_stop():
                time.sleep(min(left_s, _POLL_S))
        self._paced = progress.machine_time_s, time.monotonic()
        self._outbox.put(progress)

    def wants_pause(self) -> bool:
        return self._switches.pause

    def wants_stop(self) -> bool:
        return self._switches.stop

    def _until_lost(self, work: Callable[[], None]) -> None:
        try:
            work()
        except (EOFError, OSError):
            self.stop()

    def _receive(self) -> None:
        while True:
            self._inbox.put(self._pipe.recv())

    def _send(self) -> None:
        is_last = False
        while not is_last:
            self._urgent.wait(_SEND_S)
            self._urgent.clear()
            is_last = self._is_ended
            if waiting := [self._outbox.get() for _ in range(self._outbox.qsize())]:
                self._pipe.send(_merged(waiting))


def _merged(messages: list[Any]) -> list[Any]:
    """Of the progress only the latest, with every new reading. It goes first."""
    progress = [one for one in messages if isinstance(one, Progress)]
    others = [one for one in messages if not isinstance(one, Progress)]
    readings: list[LiveReading] = []
    for one in progress:
        if one.readings == len(one.new_readings):  # It begins again, or has only begun.
            readings.clear()
        readings += one.new_readings
    return [*(replace(one, new_readings=tuple(readings)) for one in progress[-1:]), *others]
