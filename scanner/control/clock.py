"""Machine time: what simulated devices spend, plus what real ones do, less waits for a person."""

from collections.abc import Iterator
from contextlib import contextmanager

from motion.clock import Clock, VirtualClock


class RunClock(VirtualClock):
    """The machine time of a run.

    Sleeping on it takes no time. `wall` is None where nothing is real, so that runs repeat.
    """

    def __init__(self, wall: Clock | None, start_s: float = 0.0) -> None:
        super().__init__()
        self._wall = wall
        self.sleep(start_s - self._wall_s())

    def now(self) -> float:
        return super().now() + self._wall_s()

    @contextmanager
    def standing_still(self) -> Iterator[None]:
        """Stops the machine time, while the run waits for a person."""
        before = self._wall_s()
        try:
            yield
        finally:
            self.sleep(before - self._wall_s())

    def _wall_s(self) -> float:
        return self._wall.now() if self._wall else 0.0
