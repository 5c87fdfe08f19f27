"""What a source model is made of: parts, each with what is known of it beforehand."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geometry.frames import Frame
from geometry.records import Floats
from probes.physics import sphere_e

Phasors: TypeAlias = NDArray[np.complex128]
Shape: TypeAlias = Mapping[str, float]
"""A value for each of a part's unknowns."""

SHALLOWEST_MM = 1.5
"""Nothing that the job does not declare is fitted closer under the surface than this."""

STEP = 1e-4
"""Of a finite difference, in standard deviations of the prior."""


class Prior(NamedTuple):
    """A normal distribution, cut off at both ends."""

    mean: float
    sigma: float
    low: float = -math.inf
    high: float = math.inf


class Part(Protocol):
    @property
    def priors(self) -> Mapping[str, Prior]: ...

    def pattern(self, shape: Shape, points_mm: Floats, nearest_mm: float) -> Phasors:
        """Its field (n, 3), to any scale, at points no closer to it than about `nearest_mm`."""
        ...

    def nudged(self, shape: Shape, points_mm: Floats, nearest_mm: float) -> Phasors:
        """(1 + m, n, 3): the pattern, and then with each of its m unknowns one `STEP` larger."""
        ...

    def skeleton(self, shape: Shape) -> Floats:
        """Points (n, 3) of it, over which the field may peak."""
        ...

    def describe(self, shape: Shape) -> str: ...


@dataclass(frozen=True, eq=False)
class Charge:
    """A point charge, which is also what a charged sphere is from outside."""

    frame: Frame
    """Its origin is on the enclosure, about over the charge, and z points outward."""
    depth_mm: float

    @cached_property
    def priors(self) -> Mapping[str, Prior]:
        across = Prior(0, 10 + self.depth_mm)
        depth = Prior(self.depth_mm, 3 + self.depth_mm / 2, SHALLOWEST_MM)
        return {"x": across, "y": across, "depth": depth}

    def pattern(self, shape: Shape, points_mm: Floats, nearest_mm: float) -> Phasors:
        return charge_field(points_mm - self.skeleton(shape)).astype(complex)

    def nudged(self, shape: Shape, points_mm: Floats, nearest_mm: float) -> Phasors:
        x, y, depth = nudges(self, shape).values()
        places = self.frame.to_parent(np.column_stack([x, y, -depth]))
        return charge_field(points_mm - places[:, None]).astype(complex)

    def skeleton(self, shape: Shape) -> Floats:
        return self.frame.to_parent([[shape["x"], shape["y"], -shape["depth"]]])

    def describe(self, shape: Shape) -> str:
        return f"a point charge at {place_in_words(self.skeleton(shape)[0])}"


def charge_field(points_mm: Floats) -> Floats:
    """E (..., 3) about a point charge, to any scale."""
    return sphere_e(points_mm, 1e-3)


def nudges(part: Part, shape: Shape) -> dict[str, Floats]:
    """Each unknown (1 + m,) in the shapes that `Part.nudged` stands for."""
    steps = STEP * np.eye(len(shape), len(shape) + 1, 1)
    return {
        name: shape[name] + prior.sigma * step
        for (name, prior), step in zip(part.priors.items(), steps, strict=True)
    }


def place_in_words(point_mm: Floats) -> str:
    return f"[{', '.join(f'{round(mm, 1) + 0.0:.1f}' for mm in point_mm)}] mm"
