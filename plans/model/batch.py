"""What a plan asks the controller to measure."""

from dataclasses import dataclass
from typing import Literal

from plans.model.setup import Setup
from plans.model.target import Target

Check = Literal[
    "", "before", "after", "ambient", "range", "watch", "return", "rehome", "repeat", "retaken"
]
"""What a reading of role `reference` is for. docs/outputs.md describes each."""

RETURNS: tuple[Check, ...] = ("before", "return", "after", "rehome")
"""The full readings at the reference point."""
UNPLANNED: tuple[Check, ...] = ("watch", "return", "rehome", "repeat")
"""The controller adds these between the plan's readings. The plan never hears of them."""
OF_THE_SCAN: tuple[Check, ...] = ("", "range")
"""The readings that results rest on."""


@dataclass(frozen=True)
class MeasurementRequest:
    """One target, with the task that wants it read."""

    task_id: int
    """An index into `Plan.tasks`."""
    target: Target
    check: Check = ""
    repeats: int = 0
    """For a `repeat`: the number of the reading that it puts to the test."""


@dataclass(frozen=True)
class Batch:
    """Targets to be read in any sequence, all in one set-up."""

    setup: Setup
    requests: tuple[MeasurementRequest, ...]

    @property
    def check(self) -> Check:
        """What all its requests are for, if they are for the same."""
        checks = {request.check for request in self.requests}
        return checks.pop() if len(checks) == 1 else ""
