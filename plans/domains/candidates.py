"""Search domains and their candidate points: where a maximum can be sought."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from geometry.records import Floats, Ints, Labels, Mask, vector
from plans.model.target import Role, Target
from plans.routing.context import Access


@dataclass(frozen=True, eq=False)
class CandidatePoints:
    """Points of a search domain, with what holds at each. Every array has a row per point."""

    points_mm: Floats
    normals: Floats
    """Unit vectors away from the nearest point of the enclosure."""
    sides: Labels
    """The side, or the name of the line or plane."""
    relaxation: Floats
    """The factor of table 4-1 that holds there."""
    scale_mm: Floats
    """The distance to the nearest place that a source could be. No feature is much narrower."""
    access: Ints

    def __len__(self) -> int:
        return len(self.points_mm)

    def __getitem__(self, rows: Ints | Mask | Sequence[int] | slice) -> "CandidatePoints":
        picked = rows if isinstance(rows, slice | np.ndarray) else np.array(rows, dtype=int)
        return CandidatePoints(*(getattr(self, column.name)[picked] for column in fields(self)))

    @property
    def reached(self) -> Mask:
        """Which of them the probe can reach."""
        return np.asarray(self.access == Access.REACHED)

    def in_regions_of(self, others: "CandidatePoints") -> Mask:
        """Which points share their side and relaxation factor with any of `others`."""
        regions = set(zip(others.sides, others.relaxation, strict=True))
        return np.array(
            [key in regions for key in zip(self.sides, self.relaxation, strict=True)], bool
        )

    @staticmethod
    def join(parts: Sequence["CandidatePoints"]) -> "CandidatePoints":
        """All the parts' points, in order."""
        columns = (
            [getattr(part, column.name) for part in parts] for column in fields(CandidatePoints)
        )
        return CandidatePoints(*(np.concatenate(column) for column in columns))


class SearchDomain(Protocol):
    """A surface, a set of lines, a plane or a volume in which maxima are sought.

    A region is the part of a domain with one side and one relaxation factor.
    """

    @property
    def dimensions(self) -> int:
        """The number of dimensions: 1 for lines, 2 for surfaces and planes, 3 for volumes."""
        ...

    @property
    def candidates(self) -> CandidatePoints:
        """A cover of the whole domain, as a rule `scale_mm`/5 apart and coarser on a vast one.

        It has points on both sides of each border between regions, and along the edge of what can
        be reached, within a small fraction of that spacing.
        """
        ...

    def locate(self, points_mm: Floats) -> CandidatePoints:
        """The nearest place in the domain to each of `points_mm` (n, 3), and what holds there."""
        ...


def targets_at(candidates: CandidatePoints, role: Role) -> list[Target]:
    """A target of that role at each candidate point."""
    rows = zip(
        candidates.points_mm,
        candidates.normals,
        candidates.sides,
        candidates.relaxation,
        strict=True,
    )
    return [
        Target(vector(point), vector(normal), str(side), role, float(relaxation))
        for point, normal, side, relaxation in rows
    ]
