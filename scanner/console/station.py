"""The server's hold on the devices: one activity at a time, in a process of its own."""

import multiprocessing
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Literal

from geometry.records import InputError
from scanner.api import LiveReading, Progress
from scanner.console.activities import Activity, Command, Outcome, Standing, perform
from scanner.console.remote import Question, Switches, Told

Kind = Literal["", "check", "jog", "scan"]

_PROCESSES = multiprocessing.get_context("spawn")
_LOST = Outcome(stopped="The process that drives the devices has ended. A scan can be resumed.")
_BUSY = {
    "check": "The rig is being checked. Wait for that, or press Stop.",
    "jog": "The stage is connected for jogging. Disconnect it on the Rig page first.",
    "scan": "A scan is running. Let it finish, or press Stop.",
}


class Station:
    """All that is known of the present or the last activity. Pages only read it, so any may close.

    One tab drives. Any tab may stop or pause, and may take over once the one that drove is gone.
    """

    def __init__(self, root: Path, is_open: Callable[[str], bool]) -> None:
        """`is_open` says whether a tab is connected."""
        self._root, self._is_open = root, is_open
        self._switches: Switches = _PROCESSES.RawValue(Switches)
        self._pipe: Connection | None = None
        self._listener: threading.Thread | None = None
        self._driver = ""
        self.kind: Kind = ""
        self.is_active = False
        self.outcome: Outcome | None = None
        self.question: Question | None = None
        self.message = ""
        self.standing: Standing | None = None
        self.takes_command = False
        self.progress: Progress | None = None
        self.readings: list[LiveReading] = []
        """It only grows. Where a run takes readings back, a new list takes its place."""

    @property
    def is_paused(self) -> bool:
        """Whether a pause is asked for."""
        return self.is_active and self._switches.pause

    @property
    def is_stopping(self) -> bool:
        """Whether Stop was pressed, and the activity has yet to end."""
        return self.is_active and self._switches.stop

    @property
    def pace(self) -> float:
        """How many times faster than a real one a simulated run goes. 0 is as fast as it can."""
        return self._switches.pace

    @pace.setter
    def pace(self, times: float) -> None:
        self._switches.pace = times

    def may_drive(self, tab: str) -> bool:
        """Whether no other tab that is open drives."""
        return not self.is_active or tab == self._driver or not self._is_open(self._driver)

    def start(self, kind: Kind, activity: Activity, tab: str) -> None:
        """Raises `InputError` while another activity has the devices."""
        if self.is_active:
            raise InputError(_BUSY[self.kind])
        self._switches.stop = self._switches.pause = self.takes_command = False
        self.kind, self._driver, self.message = kind, tab, ""
        self.outcome = self.question = self.standing = self.progress = None
        self.readings = []
        self._pipe, theirs = _PROCESSES.Pipe()
        arguments = activity, self._root, theirs, self._switches
        process = _PROCESSES.Process(target=perform, args=arguments)
        process.start()
        theirs.close()
        self.is_active = True
        self._listener = threading.Thread(target=self._listen, args=(self._pipe, process))
        self._listener.start()

    def stop(self) -> None:
        """Brakes the stage and ends the activity. It never waits."""
        self._switches.stop = True

    def close(self) -> None:
        """Stops, and waits until the stage stands and the journal is closed."""
        self.stop()
        if self._listener:
            self._listener.join()

    def pause(self) -> None:
        """Pauses a scan after the present reading."""
        self._switches.pause = True

    def go_on(self, tab: str) -> None:
        """Ends a pause. Raises `InputError` if another tab drives."""
        self._claim(tab)
        self._switches.pause = False

    def answer(self, question: Question, answer: str | bool, tab: str) -> None:
        """Does nothing if that question is no longer open. Raises `InputError` as `go_on` does."""
        self._claim(tab)
        if question is self.question:
            self.question = None
            self._send(answer)

    def command(self, command: Command, tab: str) -> None:
        """Nothing is queued: a command that comes while the stage moves is dropped."""
        self._claim(tab)
        if self.takes_command:
            self.takes_command = False
            self._send(command)

    def _claim(self, tab: str) -> None:
        if not self.may_drive(tab):
            raise InputError("Another tab drives the stage. Use that one, or close it.")
        self._driver = tab

    def _send(self, message: object) -> None:
        if self._pipe and self.is_active:
            with suppress(OSError):  # The listener learns that the process has ended.
                self._pipe.send(message)

    def _listen(self, pipe: Connection, process: BaseProcess) -> None:
        with suppress(EOFError, OSError):
            while True:
                for message in pipe.recv():
                    self._take(message)
        process.join()
        self.outcome = self.outcome or _LOST
        self.question, self.takes_command, self.is_active = None, False, False
        pipe.close()

    def _take(self, message: Any) -> None:
        match message:
            case Progress():
                if message.readings == len(message.new_readings) and self.readings:
                    self.readings = []
                self.readings.extend(message.new_readings)
                self.progress = message
            case Question():
                self.question = message
            case Told():
                self.message = message.text
            case Standing():
                self.standing, self.takes_command = message, True
            case Outcome():
                self.outcome = message
