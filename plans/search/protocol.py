"""What a search asks for, what it is told, and what it concludes."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Literal

from geometry.records import Floats, Length, Record
from plans.domains.candidates import CandidatePoints

COARSE_DB = 1.0
"""The tolerance where a result can change neither the verdict nor a worst case."""

Matters = Callable[[str, float], bool]
"""Whether a region needs the full accuracy, given its side and its level over its relaxation."""


def everywhere(side: str, level: float) -> bool:
    """The `Matters` that holds for every region."""
    return True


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
