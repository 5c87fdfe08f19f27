"""What a task can know of its run, besides its own readings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from geometry.records import Floats, Ints
from plans.model.risk import Risk
from plans.model.target import Target
from probes.standard.limits import Environment


class InterimFit(Protocol):
    """The fit to the separation (5.3.1) of the readings that a task has so far."""

    @property
    def intervals(self) -> Mapping[str, tuple[float, float]]:
        """The lower and the upper end of each side, in V/m or A/m."""
        ...

    def most_informative(self, points_mm: Floats, sides: Sequence[str], count: int) -> Ints:
        """Up to `count` of the points (n, 3), whose readings would narrow these sides most."""
        ...


@dataclass(frozen=True)
class InterimAnalysis:
    """What the exposure analysis tells a plan during the scan. It uses nothing but the readings."""

    environment: Environment
    elsewhere: float
    """The sum of the ratios of transmitters that were assessed elsewhere."""
    fit: Callable[[int], InterimFit | None]
    """Fits what the task with that id has read. None if no reading is valid."""


@dataclass(frozen=True)
class Feedback:
    """What one task is told of its run. With the defaults it spends the full effort everywhere."""

    earlier: Sequence[Target] = ()
    """The targets that a stopped run has read for it under another plan."""
    previous: Sequence[Target] = ()
    """The final readings of the same scan in the configuration before."""
    risk: Risk = field(default_factory=Risk)
    fit: Callable[[], InterimFit | None] | None = None
