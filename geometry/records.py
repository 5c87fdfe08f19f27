"""The value types that every package builds on.

They stand here because `geometry` is the one package that all the others may import.
"""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = NDArray[np.str_]

LONGEST_MM = 100_000.0
"""No length or coordinate in a file may exceed this: 100 m."""


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says what, and the remedy."""


class Record(BaseModel):
    """Validated, frozen, serialisable data. The docstring under a field documents its key."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


def _not_zero(vector: tuple[float, float, float]) -> tuple[float, float, float]:
    if np.linalg.norm(vector) < 1e-9:
        raise ValueError("a direction cannot be zero; [0, 0, 1] points up")
    return vector


# Strict, so that `true` or "12" is never taken for a number.
Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e12)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e12)]
Count = Annotated[int, Field(strict=True, ge=1)]
Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]

Coordinate = Annotated[float, Field(strict=True, ge=-LONGEST_MM, le=LONGEST_MM)]
Length = Annotated[float, Field(strict=True, ge=1e-6, le=LONGEST_MM)]
Distance = Annotated[float, Field(strict=True, ge=0, le=LONGEST_MM)]
Vector = tuple[Coordinate, Coordinate, Coordinate]
Direction = Annotated[Vector, AfterValidator(_not_zero)]


def vector(values: Floats) -> Vector:
    """An array of shape (3,) as plain floats."""
    return float(values[0]), float(values[1]), float(values[2])
