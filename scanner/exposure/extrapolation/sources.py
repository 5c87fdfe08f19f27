"""What every source that a fit can name has: a shape, weights, and a field."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geometry.antennas import Antenna
from geometry.records import Floats
from scanner.exposure.extrapolation.backing import Backing
from scanner.exposure.extrapolation.measured import Phasors

SHALLOWEST_MM, SMALLEST_MM = 1.5, 6.0
"""No source that the job does not declare is taken to lie nearer to the skin, or to be smaller."""

_STEP = 1e-3
"""For derivatives, in standard deviations."""


@dataclass(frozen=True, eq=False)
class SourceModel:
    """Elements whose places depend on a shape, and whose strengths depend on weights.

    Its parameters are the shape and then the weights, each in standard deviations from its prior.
    """

    name: str
    elements: Callable[[Floats, Floats], Floats]
    """From a shape and points to each element's field (n, 3, elements)."""
    skeleton: Callable[[Floats], Floats]
    """From a shape to points (m, 3) that must lie inside the enclosure."""
    start: Floats
    """The shape to begin with."""
    strengths: Phasors
    """(elements, 1 + weights): each element's strength, then what each weight adds."""
    least_depth_mm: float = SHALLOWEST_MM
    antenna: Antenna | None = None
    backing: Backing | None = None

    @property
    def first_guess(self) -> Floats:
        """The parameters to begin with."""
        # With nothing in quadrature, a descent would stay on that saddle.
        of_backing = 0.3 * self.backing.phases.imag if self.backing else []
        return np.concatenate([self.start, np.zeros(self.strengths.shape[1] - 1), of_backing])

    def points_mm(self, parameters: Floats) -> Floats:
        """Its skeleton."""
        return self.skeleton(parameters[: len(self.start)])

    def field(self, parameters: Floats, points_mm: Floats) -> Phasors:
        """(n, 3), for a unit amplitude."""
        shape, weights, of_backing = self._split(parameters)
        field = self.elements(shape, points_mm) @ (self.strengths @ weights)
        return field + self.backing.total(points_mm, of_backing) if self.backing else field

    def linearised(self, parameters: Floats, points_mm: Floats) -> tuple[Phasors, Phasors]:
        """`field`, and its derivatives (n, 3, parameters)."""
        shape, weights, of_backing = self._split(parameters)
        of_weights = self.elements(shape, points_mm) @ self.strengths
        field, strengths = of_weights @ weights, self.strengths @ weights
        moved = [
            self.elements(shape + step, points_mm) @ strengths
            for step in _STEP * np.eye(len(shape))
        ]
        behind = self.backing.fields(points_mm) if self.backing else np.zeros((*field.shape, 0))
        slopes = [(np.dstack(moved) - field[..., None]) / _STEP, of_weights[..., 1:], behind]
        return field + behind @ of_backing, np.dstack(slopes)

    def _split(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        ends = np.cumsum([len(self.start), self.strengths.shape[1] - 1])
        shape, weights, of_backing = np.split(parameters, ends)
        return shape, np.append(1, weights), of_backing
