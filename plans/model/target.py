"""What a procedure hands to the scanner: a dialogue of targets and observations.

A task only decides. It does no I/O, and given the same observations it asks for the same targets,
which is how a stopped run resumes.
"""

import math
from dataclasses import dataclass
from typing import Literal

from geometry.records import Vector

Role = Literal["survey", "refine", "final", "average", "fit", "reference"]
SEARCH_ROLES: tuple[Role, ...] = ("survey", "refine")
"""Short readings that guide a search and never set a verdict's level."""

MAX_TARGETS = 200_000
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


@dataclass(frozen=True)
class Observation:
    """What came of a target."""

    reached: bool
    value: float = math.nan
    """In V/m or A/m; NaN if there is no valid reading."""
