"""The points that a task asks for, and what it is told of their readings.

A task only decides. It does no I/O, and given the same observations it asks for the same targets,
which is how a stopped run resumes.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Literal, TypeVar

from geometry.records import Vector

Role = Literal["survey", "refine", "final", "average", "fit", "close", "reference"]
SEARCH_ROLES: tuple[Role, ...] = ("survey", "refine")
"""Short readings that guide a search and never set a verdict's level."""
SHORT_ROLES: tuple[Role, ...] = (*SEARCH_ROLES, "close")
"""Those, and the readings of a close pass, which only inform a fit."""

ASIDE_ROLES: tuple[Role, ...] = ("reference", "close")
"""Readings that are no part of any place's result."""

MAX_TARGETS = 200_000
"""In a whole job's surveys: days of gantry time."""


@dataclass(frozen=True)
class Target:
    """A point at which a task wants a reading."""

    position_mm: Vector
    normal: Vector
    """Away from the enclosure."""
    side: str
    """The side, or the name of the line, plane or grid."""
    role: Role
    relaxation: float = 1.0


@dataclass(frozen=True)
class Observation:
    """What a task is told of one target's reading."""

    reached: bool
    value: float = math.nan
    """In V/m or A/m; NaN if there is no valid reading."""


_Result = TypeVar("_Result")

Steps = Generator[list[Target], list[Observation], _Result]
"""A part of a task: it yields batches of targets, is sent their observations, and has a result."""
