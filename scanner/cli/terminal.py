"""The operator at a terminal: prompts, the progress line, the pause key and Ctrl-C."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from rich.live import Live

from scanner.cli import console, keys
from scanner.control.operator import Operator, Progress, Stopped
from scanner.control.states import FINAL
from scanner.control.window import STOP_SIGNALS, stopping_on_close
from scanner.exposure.results import shown_ratio
from scanner.wording import duration

_REDRAW_S = 0.1
_BAR = 20


class Terminal(Operator):
    """The operator at a terminal.

    A signal only sets a flag, which every wait looks at, so that braking is never cut short.
    """

    def __init__(self, *, yes: bool = False) -> None:
        self._yes = yes
        self._keyboard = keys.at_a_keyboard()
        self._stop = self._pause = self._asking = False
        self._handlers, self._display = ExitStack(), ExitStack()
        self._live: Live | None = None
        self._drawn_at, self._tenths = 0.0, 0

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for name in STOP_SIGNALS:
                number = getattr(signal, name, None)
                if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                    before = signal.signal(number, self._on_signal)
                    self._handlers.callback(signal.signal, number, before)
        self._handlers.enter_context(stopping_on_close(self._ask_to_stop))
        return self

    def __exit__(self, *_: object) -> None:
        self._hide()
        self._handlers.close()

    def confirm(self, question: str) -> bool:
        if self._yes:
            self.tell(question)
            return True
        answer = self._prompt(f"{question}\nStand clear. May it move? [y/N]", "add --yes")
        return answer.strip().lower() in ("y", "yes")

    def ask(self, question: str) -> str:
        return self._prompt(question, "--yes does not stand in for it")

    def tell(self, message: str) -> None:
        self._hide()
        console.say(message)

    def wants_stop(self) -> bool:
        return self._stop

    def wants_pause(self) -> bool:
        for key in keys.pressed() if self._live else ():
            self._pause = {"p": True, "c": False, " ": not self._pause}.get(
                key.lower(), self._pause
            )
        return self._pause

    def progress(self, progress: Progress) -> None:
        with suppress(OSError):  # A scan goes on, or ends cleanly, without its terminal.
            if progress.state in FINAL:
                self._hide()
            elif self._keyboard:
                self._draw(progress)
            elif (tenths := int(10 * progress.share_done)) > self._tenths and progress.subject:
                self._tenths = tenths
                console.say(f"{progress.subject}; {_summary(progress)}")

    def _draw(self, progress: Progress) -> None:
        if self._live is None:
            self._display.enter_context(keys.unbuffered())
            live = Live(console=console.console(), transient=True, auto_refresh=False)
            self._live = self._display.enter_context(live)
        elif time.monotonic() - self._drawn_at < _REDRAW_S and progress.state not in (
            "pause",
            "retreat",
        ):
            return
        self._drawn_at = time.monotonic()
        filled = round(_BAR * progress.share_done)
        hint = "Paused: C continues" if progress.state == "pause" else "P pauses"
        lines = [
            f"[{'#' * filled:{_BAR}}] {_summary(progress)}",
            f"{progress.state:8}{progress.subject}",
            f"{hint}, Ctrl-C stops",
        ]
        self._live.update(console.plain("\n".join(lines)), refresh=True)

    def _hide(self) -> None:
        self._live = None
        with suppress(OSError):
            self._display.close()

    def _prompt(self, question: str, without_a_terminal: str) -> str:
        self.tell(question)
        try:
            with self._waiting():
                line = sys.stdin.readline() if sys.stdin else ""
        except (OSError, UnicodeError):
            line = ""
        if not line:
            raise Stopped(f"Nobody answered. Use a terminal for this step; {without_a_terminal}.")
        return line.rstrip("\r\n")

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        self._asking = True
        try:
            if self._stop:
                raise Stopped("Stopped by the operator.")
            yield
        finally:
            self._asking = False

    def _ask_to_stop(self) -> None:
        self._stop = True

    def _on_signal(self, *_: object) -> None:
        self._ask_to_stop()
        if self._asking:
            self._asking = False
            raise Stopped("Stopped by the operator.")


def _summary(progress: Progress) -> str:
    left = progress.seconds_left
    return (
        f"{progress.readings} reading{'' if progress.readings == 1 else 's'}, "
        f"highest ratio as read {shown_ratio(progress.highest_ratio)}"
        f"{'' if left is None else f', about {duration(left)} left'}"
    )
