"""How thorough a search is, which depends on what its readings and its passes cost a person."""

import math
from dataclasses import dataclass, replace

from plans.routing.context import ScanContext


@dataclass(frozen=True)
class SearchEffort:
    """A search's pitch, its tolerance and its limits."""

    pitch: float
    """The survey's, in scales."""
    tolerance_db: float
    """It reads on until no upper bound is further than this above a region's best maximum."""
    deviations: float
    """How many standard deviations an upper bound stands above the mean."""
    max_batches: int
    per_region: int
    per_row: int
    coarse_db: float = 1.0
    """The tolerance where a result can change neither the verdict nor a worst case."""
    suspect_reach: float = 0.4
    """In scales: how close the survey comes to each hint's nearest point, and to each crease, where
    a peak is a cusp that the readings about it do not foretell."""
    enough_db: float = 0.0
    """A tolerance that still settles a region, once the batches or the readings are spent."""
    few_readings: bool = False
    fixed_batches: bool = False
    """Whether it takes exactly `max_batches`, each with all the readings that could be needed."""

    @property
    def is_sparing(self) -> bool:
        """Whether it does less than `BY_MACHINE` where that cannot change the verdict."""
        return self.few_readings or self.fixed_batches

    def max_readings(self, regions: int, surveyed: int) -> int:
        """The cap. A ridge costs by its length, which grows as the survey's rows do."""
        return self.per_region * regions + self.per_row * math.isqrt(surveyed)


BY_MACHINE = SearchEffort(
    pitch=1.3, tolerance_db=0.1, deviations=3.5, max_batches=12, per_region=15, per_row=25
)
BY_HAND = SearchEffort(
    pitch=1.6,
    tolerance_db=0.5,
    deviations=2.0,
    max_batches=6,
    per_region=6,
    per_row=4,
    coarse_db=2.0,
    suspect_reach=0.7,
    enough_db=1.0,
    few_readings=True,
)
"""A person holds the probe, or types its readings."""
TURNED = replace(BY_MACHINE, pitch=0.8, max_batches=1, enough_db=2.0, fixed_batches=True)
"""A person turns the element twice in each batch, and a reading costs only machine time."""
TURNED_AND_BY_HAND = replace(BY_HAND, max_batches=2, enough_db=2.0, fixed_batches=True)


def effort_for(context: ScanContext) -> SearchEffort:
    """The effort that suits this probe on this stage."""
    if context.is_turned_by_operator:
        return TURNED_AND_BY_HAND if context.reads_by_hand else TURNED
    return BY_HAND if context.reads_by_hand else BY_MACHINE
