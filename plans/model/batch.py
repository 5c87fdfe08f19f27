"""What a plan asks the controller to measure."""

from dataclasses import dataclass
from typing import Literal

from plans.model.setup import Setup
from plans.model.target import Target

Check = Literal["", "before", "after", "ambient", "range"]
"""What a reading of role `reference` is for: drift, the EUT off, or the survey of 5.3.4."""


@dataclass(frozen=True)
class MeasurementRequest:
    """One target, with the task that wants it read."""

    task_id: int
    """An index into `Plan.tasks`."""
    target: Target
    check: Check = ""


@dataclass(frozen=True)
class Batch:
    """Targets to be read in any sequence, all in one set-up."""

    setup: Setup
    requests: tuple[MeasurementRequest, ...]
