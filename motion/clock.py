"""Time is injected, so that a simulated hour takes no time at all."""

import time
from typing import Protocol


class Clock(Protocol):
    """A source of time. It is injected, so that simulations and tests never wait."""

    def now(self) -> float:
        """Seconds since some fixed moment."""
        ...

    def sleep(self, seconds: float) -> None:
        """Lets that much time pass."""


class WallClock:
    """The computer's own clock."""

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class VirtualClock:
    """A clock that moves only when somebody sleeps on it."""

    def __init__(self) -> None:
        self._seconds = 0.0

    def now(self) -> float:
        return self._seconds

    def sleep(self, seconds: float) -> None:
        self._seconds += seconds
