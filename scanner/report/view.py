"""What the pictures of a dry run or a scan are drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass

from plans.planner import Plan
from scanner.exposure.cloud import Point
from scanner.exposure.results import Exposure
from scanner.results.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class View:
    title: str
    """The EUT's name: the user's text."""
    plan: Plan
    trajectories: Sequence[Trajectory]
    points: Sequence[Point]
    """A scan's readings, or a dry run's targets, whose values are NaN."""
    unreached: Sequence[Point]
    """Targets that no route led to. The plan's spaces hold what was known to be out of reach."""
    simulated: bool
    exposure: Exposure | None = None
    """None in a dry run."""
