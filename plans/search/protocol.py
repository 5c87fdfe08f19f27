"""What a search asks for, what it is told, and what it concludes."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Literal

from geometry.records import Floats, Length, Record
from plans.domains.candidates import CandidatePoints

Matters = Callable[[str, float], bool]
"""Whether a region needs the full accuracy, given its side and its level over its relaxation."""


def everywhere(side: str, level: float) -> bool:
    """The `Matters` that holds for every region."""
    return True


Ceiling = Callable[[str], float]
"""For a side, the level over its relaxation that a missed peak must not exceed.

A sparing search rules that out with a machine's confidence, however many readings it takes.
"""


def no_ceiling(side: str) -> float:
    """The `Ceiling` where no missed peak could change the verdict."""
    return math.inf


class SearchSettings(Record):
    """The job's choices about the search."""

    search: Literal["adaptive", "raster"] = "adaptive"
    """`raster` reads a plain grid, for laboratories whose procedure prescribes one."""
    pitch_mm: Length | None = None
    """The survey's or the raster's pitch. Default: from the distance to the enclosure."""


@dataclass(frozen=True, eq=False)
class SearchRequest:
    """One batch of reachable points, to be read in any order."""

    role: Literal["survey", "refine"]
    candidates: CandidatePoints


@dataclass(frozen=True, eq=False)
class SearchOutcome:
    """Where a search wants its final readings, and why it stopped."""

    peaks: CandidatePoints
    """Where to take final readings: the best of each region, and any too close to it to call."""
    pitch_mm: float
    """The survey's pitch; the finest one, where it varies."""
    stopped: str
    """Why the search stopped, as a sentence for the brief (A.2)."""
    unsettled: tuple[str, ...] = ()
    """The sides where it gave up before it could rule out a higher maximum."""
    coarse: tuple[str, ...] = ()
    """The sides where `COARSE_DB` was enough."""


SearchGenerator = Generator[SearchRequest, Floats, SearchOutcome]
"""Each request is answered row for row, in V/m or A/m. NaN marks a point with no valid reading."""
