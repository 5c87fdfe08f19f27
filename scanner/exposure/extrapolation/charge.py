"""A charge under the enclosure's skin, as a source of E."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from geometry.frames import Frame
from geometry.records import Floats
from probes.physics import sphere_e
from scanner.exposure.extrapolation.elements import (
    SHALLOWEST_MM,
    Parameters,
    ParameterSets,
    Phasors,
    Prior,
    nudges,
    one,
    place_in_words,
)


@dataclass(frozen=True, eq=False)
class Charge:
    """A point charge, which a sphere is too from outside; or a plate, denser toward its edges."""

    frame: Frame
    """Its origin is on the enclosure, about over the charge, and z points outward."""
    depth_mm: float
    is_plate: bool = False
    tone: int = 0
    declared: ClassVar[bool] = False

    @cached_property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        across = Prior(0, 10 + self.depth_mm)
        depth = Prior(self.depth_mm, 3 + self.depth_mm / 2, SHALLOWEST_MM)
        side = Prior(4 * self.depth_mm, 4 * self.depth_mm, 1)
        plate = {"width": side, "height": side, "turn": Prior(0, 0.5)} if self.is_plate else {}
        return {"x": across, "y": across, "depth": depth, **plate}

    def pattern(self, shape: Parameters, points_mm: Floats, nearest_mm: float) -> Phasors:
        """Its field (n, 3), to any scale."""
        (pattern,) = self._patterns(one(shape), points_mm, nearest_mm)
        return np.asarray(pattern)

    def nudged(self, shape: Parameters, points_mm: Floats, nearest_mm: float) -> Phasors:
        """Its field at these parameters, and with each in turn one step larger."""
        return self._patterns(nudges(self.priors, shape), points_mm, nearest_mm)

    def skeleton(self, shape: Parameters) -> Floats:
        """Points of it, over which the field may peak."""
        return self._places(one(shape), 2 * self.depth_mm).reshape(-1, 3)

    def describe(self, shape: Parameters) -> str:
        """Its size and place, in words."""
        what = "a point charge"
        if self.is_plate:
            what = f"a charged plate of {shape['width']:.1f} × {shape['height']:.1f} mm"
        return f"{what} at {place_in_words(self.skeleton(shape).mean(axis=0))}"

    def _patterns(self, shapes: ParameterSets, points_mm: Floats, nearest_mm: float) -> Phasors:
        places = self._places(shapes, nearest_mm)
        return np.asarray(charge_field(points_mm - places[:, :, None]).mean(axis=1), dtype=complex)

    def _places(self, shapes: ParameterSets, nearest_mm: float) -> Floats:
        """Equal charges (b, k, 3) that stand for it. A plate's lie at Chebyshev's nodes."""
        flat = (shapes["x"] + 1j * shapes["y"])[:, None]
        if self.is_plate:
            along = []
            for sides_mm in (shapes["width"], shapes["height"]):
                count = min(math.ceil(2 + 0.8 * sides_mm[0] / nearest_mm), 16)
                along.append(np.outer(sides_mm / 2, np.polynomial.chebyshev.chebpts1(count)))
            grid = (along[0][:, :, None] + 1j * along[1][:, None]).reshape(len(flat), -1)
            flat = flat + grid * np.exp(1j * shapes["turn"])[:, None]
        under = np.broadcast_to(-shapes["depth"][:, None], flat.shape)
        return self.frame.to_parent(np.stack([flat.real, flat.imag, under], axis=-1))


def charge_field(points_mm: Floats) -> Floats:
    """E (..., 3) about a point charge, to any scale."""
    return sphere_e(points_mm, 1e-3)
