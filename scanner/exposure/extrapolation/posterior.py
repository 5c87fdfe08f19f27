"""What every kind of fit can say of a quantity that depends linearly on the field."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from geometry.records import Floats, Ints
from scanner.exposure.extrapolation.measured import FieldAt, Phasors

Quantity: TypeAlias = Callable[[FieldAt], Phasors]
"""A linear map from a field to vectors (n, 3, ...), such as its values at some points."""


class FitPosterior(Protocol):
    """The fields that a fit's readings allow."""

    def estimate(self, quantity: Quantity) -> Floats:
        """The magnitudes (n,) of the quantity in the most probable field."""
        ...

    def upper_ends(self, quantity: Quantity, groups: Ints) -> Floats:
        """The upper end of the highest magnitude in each group. `groups` (n,) counts from 0."""
        ...

    def uncertain_rows(self, side: str) -> Ints:
        """The points of the evaluation surface where the field may be far above its estimate."""
        ...


def field_at(points_mm: Floats) -> Quantity:
    """The field itself, at these points (n, 3)."""
    return lambda field: field(points_mm)
