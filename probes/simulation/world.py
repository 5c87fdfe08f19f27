"""What a simulated probe knows, and a real one never could."""

from collections.abc import Callable
from dataclasses import dataclass

from geometry.frames import Frame
from probes.simulation.sources import Sources


@dataclass(frozen=True)
class World:
    """The sources and the head's true pose, for the simulated probe alone."""

    sources: Callable[[], Sources]
    """The present configuration's sources; `Sources.eut_off()` while the EUT is off."""
    head: Callable[[], Frame]
    """Where the head frame truly is, in the EUT frame."""
    turn: Callable[[], int] = lambda: 0
    """0, 1 or 2: the operator has turned a single element along the head frame's x, y or z."""
