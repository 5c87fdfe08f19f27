"""A space is where a maximum is sought: an offset surface, lines, a plane or a volume."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Protocol

import numpy as np

from geometry.records import Floats, Ints, Labels, Mask


class Access(IntEnum):
    REACHED = 0
    UNREACHED = 1
    SUPPORT = 2
    """Within the floor or the support, grown by the tip's radius and the clearance."""
    EXCLUDED = 3
    """Left out by the job, with a rationale."""
    OUTSIDE = 4
    """Not part of the space, such as a side that was not asked for."""


@dataclass(frozen=True, eq=False)
class Sites:
    """Places in a space. Every array has one row per place."""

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

    def __getitem__(self, rows: Ints | Mask | Sequence[int] | slice) -> "Sites":
        picked = rows if isinstance(rows, slice | np.ndarray) else np.array(rows, dtype=int)
        return Sites(*(getattr(self, column.name)[picked] for column in fields(self)))

    @property
    def reached(self) -> Mask:
        return np.asarray(self.access == Access.REACHED)

    @staticmethod
    def join(parts: Sequence["Sites"]) -> "Sites":
        columns = ([getattr(part, column.name) for part in parts] for column in fields(Sites))
        return Sites(*(np.concatenate(column) for column in columns))


class Space(Protocol):
    """A region is the part of a space with one side and one relaxation factor."""

    @property
    def dimensions(self) -> int:
        """1 for lines, 2 for surfaces and planes, 3 for volumes."""
        ...

    @property
    def sites(self) -> Sites:
        """A cover of the whole space, as a rule `scale_mm`/5 apart and coarser on a vast one.

        It has sites on both sides of each border between regions, and along the edge of what can
        be reached, within a small fraction of that spacing.
        """
        ...

    def locate(self, points_mm: Floats) -> Sites:
        """The nearest place in the space to each of `points_mm` (n, 3), and what holds there."""
        ...
