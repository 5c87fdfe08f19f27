"""What a simulated stage can tell and do, and a real one cannot."""

from typing import Protocol, runtime_checkable

from geometry.records import Floats
from motion.stage import Position


@runtime_checkable
class SimulatedAxes(Protocol):
    """A stage that simulates its own positioning error, and has no state between processes."""

    def restore(self, position: Position | None) -> None:
        """Stands where an earlier process left the stage."""

    def true_position(self) -> Floats:
        """The position with its error."""
