"""How a simulated EUT's power and carrier change while it is scanned.

Times count from the start of the run, in machine time.
"""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from geometry.records import NonNegative, Positive, Record

_EDGE_S = 1e-9


class SourceDrift(Record):
    """Every current and voltage of the EUT changes steadily, and then stays."""

    change: Annotated[float, Field(strict=True, ge=-1, le=100)]
    """The relative change: -0.2 ends a fifth lower."""
    over_s: Positive
    """How long that takes, from the start of the run."""


class Dropout(Record):
    """The EUT is off for a while."""

    at_s: NonNegative
    """When it begins, in machine time."""
    for_s: Positive | None = None
    """How long it lasts. Default: to the end of the run."""
    every_s: Positive | None = None
    """If given, it recurs with this period."""

    @model_validator(mode="after")
    def _ends_before_it_recurs(self) -> Self:
        if self.every_s and (self.for_s or math.inf) >= self.every_s:
            raise ValueError("every_s needs a for_s that is shorter")
        return self

    def holds_at(self, time_s: float) -> bool:
        """Whether it is under way."""
        since_s = time_s - self.at_s
        return since_s >= 0 and since_s % (self.every_s or math.inf) < (self.for_s or math.inf)

    def edges_s(self, start_s: float, end_s: float) -> list[float]:
        """The moments at which it begins or ends, within a time."""
        begins_s = [self.at_s]
        if self.every_s:
            first = max(0, math.floor((start_s - self.at_s) / self.every_s))
            begins_s = [self.at_s + (first + n) * self.every_s for n in range(2)]
        edges_s = (at_s + after_s for at_s in begins_s for after_s in (0, self.for_s or 0))
        return [at_s for at_s in edges_s if start_s < at_s < end_s]


class PowerStep(Dropout):
    """The EUT runs at another power for a while. A brief rise is a spike."""

    change_db: Annotated[float, Field(strict=True, ge=-200, le=60)]
    """The change of every current and voltage."""


class Wander(Record):
    """The EUT's frequencies swing up and back, as in a charger that regulates its power."""

    ratio: Annotated[float, Field(strict=True, ge=1, le=10)]
    """The highest frequency over `frequency_hz`."""
    fall_db: Annotated[float, Field(strict=True, ge=0, le=60)] = 0.0
    """How much weaker the field is at the highest frequency."""
    period_s: Positive
    """The time of one swing up and back."""

    def share_at(self, time_s: float) -> float:
        """How far up it has swung, from 0 to 1."""
        return (1 - math.cos(2 * math.pi * time_s / self.period_s)) / 2


class PowerKeys(Record):
    """The keys that make a simulated EUT unsteady."""

    drift: SourceDrift | None = None
    wander: Wander | None = None
    dropouts: tuple[Dropout, ...] = ()
    steps: tuple[PowerStep, ...] = ()

    def level_at(self, time_s: float) -> float:
        """The factor on every current and voltage."""
        if any(dropout.holds_at(time_s) for dropout in self.dropouts):
            return 0.0
        change_db = sum(step.change_db for step in self.steps if step.holds_at(time_s))
        if self.wander:
            change_db -= self.wander.fall_db * self.wander.share_at(time_s)
        drifted = self.drift.change * min(time_s / self.drift.over_s, 1) if self.drift else 0.0
        return (1 + drifted) * 10 ** (change_db / 20)

    def tuning_at(self, time_s: float) -> float:
        """The factor on every frequency."""
        return 1 + (self.wander.ratio - 1) * self.wander.share_at(time_s) if self.wander else 1.0

    def strongest_moment_s(self, start_s: float, end_s: float) -> float:
        """When the level is highest within a time: what a max hold is left with."""
        moments_s = [end_s - _EDGE_S, start_s + _EDGE_S]
        for change in (*self.dropouts, *self.steps):
            for edge_s in change.edges_s(start_s, end_s):
                moments_s += [edge_s - _EDGE_S, edge_s + _EDGE_S]
        if self.wander:
            period_s = self.wander.period_s
            crests_s = (n * period_s for n in (math.ceil(start_s / period_s), end_s // period_s))
            moments_s += [at_s for at_s in crests_s if start_s <= at_s <= end_s]
        return max(moments_s, key=self.level_at)
