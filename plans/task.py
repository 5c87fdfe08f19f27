"""What a procedure hands to the scanner: a dialogue of targets and observations.

A task only decides. It does no I/O, and given the same observations it asks for the same targets,
which is how a stopped run resumes.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Literal

from geometry.records import Floats, Record, Vector, vector
from plans.sampled import SampledSpace
from plans.space import Sites
from probes.findings import Finding

Role = Literal["survey", "refine", "final", "average", "fit", "reference"]
SEARCH_ROLES: tuple[Role, ...] = ("survey", "refine")
"""Short readings that guide a search and never set a verdict's level."""

MOST_TARGETS = 200_000
"""In a whole job's surveys: days of gantry time."""


@dataclass(frozen=True)
class Target:
    position_mm: Vector
    normal: Vector
    """Away from the enclosure."""
    side: str
    """The side, or the name of the line, plane or grid."""
    role: Role
    relaxation: float = 1.0


def targets_at(sites: Sites, role: Role) -> list[Target]:
    rows = zip(sites.points_mm, sites.normals, sites.sides, sites.relaxation, strict=True)
    return [
        Target(vector(point), vector(normal), str(side), role, float(relaxation))
        for point, normal, side, relaxation in rows
    ]


@dataclass(frozen=True)
class Observation:
    """What came of a target."""

    reached: bool
    value: float = math.nan
    """In V/m or A/m; NaN if there is no valid reading."""


class SearchRecord(Record):
    """How the maxima were found, for the brief (A.2)."""

    method: str
    pitch_mm: float
    readings: int
    stopped: str
    share_reached: dict[str, float]
    """For each side, the share of what counts that the probe could get to."""


class Conclusion(Record):
    findings: tuple[Finding, ...] = ()
    searches: tuple[SearchRecord, ...] = ()

    def __add__(self, more: "Conclusion") -> "Conclusion":
        findings, searches = self.findings + more.findings, self.searches + more.searches
        return Conclusion(findings=findings, searches=searches)


Steps = Generator[list[Target], list[Observation], Conclusion]


def beginning_with(extra: list[Target], steps: Steps) -> Steps:
    """`steps`, with more targets in its first batch. It is not told what came of those."""
    first = next(steps)
    observed = (yield first + extra)[: len(first)]
    while True:
        try:
            batch = steps.send(observed)
        except StopIteration as end:
            conclusion: Conclusion = end.value
            return conclusion
        observed = yield batch


@dataclass(frozen=True)
class Later:
    """The least and the most that follow the first batch, for the dry run."""

    short_readings: tuple[int, int] = (0, 0)
    full_readings: tuple[int, int] = (0, 0)
    most_batches: int = 0

    def plus(self, least: int, most: int, batches: int = 1) -> "Later":
        """With that many more full readings."""
        return self + Later((0, 0), (least, most), batches)

    def __add__(self, more: "Later") -> "Later":
        short, full = self.short_readings, self.full_readings
        return Later(
            (short[0] + more.short_readings[0], short[1] + more.short_readings[1]),
            (full[0] + more.full_readings[0], full[1] + more.full_readings[1]),
            self.most_batches + more.most_batches,
        )


@dataclass(frozen=True, eq=False)
class Task:
    """One procedure, for one probe, in one scene."""

    steps: Callable[[], Steps]
    """Begins the dialogue. Its first batch depends on no reading."""
    sides: tuple[str, ...]
    """Each needs a final reading before the task can pass."""
    d_sep_mm: float | None = None
    """The separation that the readings must show compliance at, where there is one."""
    fitted: bool = False
    """Whether that separation is bridged by a fit (5.3.1)."""
    space: SampledSpace | None = None
    later: Later = Later()
    findings: tuple[Finding, ...] = ()
    """What is known before anything moves."""
    guides_mm: tuple[Floats, ...] = ()
    """Polylines (n, 3) that explain the layout in pictures."""
