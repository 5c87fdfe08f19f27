"""What a source model is made of: windings and small sources, each with what is known of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geometry.antennas import Antenna
from geometry.frames import Frame
from geometry.records import Floats
from probes import physics
from probes.limits import FieldName
from scanner.exposure.touch.ferrite import disc_moments

Phasors: TypeAlias = NDArray[np.complex128]
Shape: TypeAlias = Mapping[str, float]
"""A value for each of a part's unknowns."""

Trust: TypeAlias = Literal["declared", "free", "thin"]
"""The winding is as declared; or is only roughly so; or is, besides, as narrow as one wire."""

Backing: TypeAlias = Literal["sheet", "disc"]
"""Ferrite much wider than the winding, or about as wide. Either may turn out to be absent."""

SHALLOWEST_MM = 1.5
"""No fitted spot lies closer under the surface, and no fitted ring of eddy current."""

SMALL_COIL_MM = 10.0
"""The diameter taken for a coil that is too small for the readings to show its size."""

_LAYER_MM = 0.4
"""The distance between the two layers of current that stand for a ferrite disc."""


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

    def skeleton(self, shape: Shape) -> Floats:
        """Points (n, 3) of it, over which the field may peak."""
        ...

    def describe(self, shape: Shape) -> str: ...


@dataclass(frozen=True, eq=False)
class Spot:
    """A source that nobody declared: for E a point charge, for H a small coil lying flat."""

    field: FieldName
    frame: Frame
    """Its origin is on the enclosure, about over the source, and z points outward."""
    depth_mm: float

    @cached_property
    def priors(self) -> Mapping[str, Prior]:
        across = Prior(0, 10 + self.depth_mm)
        depth = Prior(self.depth_mm, 3 + self.depth_mm / 2, SHALLOWEST_MM)
        return {"x": across, "y": across, "depth": depth}

    def pattern(self, shape: Shape, points_mm: Floats, nearest_mm: float) -> Phasors:
        local = (points_mm - self.skeleton(shape)) @ self.frame.rotation
        return (spot_field(self.field, local) @ self.frame.rotation.T).astype(complex)

    def skeleton(self, shape: Shape) -> Floats:
        return self.frame.to_parent([[shape["x"], shape["y"], -shape["depth"]]])

    def describe(self, shape: Shape) -> str:
        what = "a point charge" if self.field == "E" else "a small undeclared coil"
        return f"{what} at {_place(self.skeleton(shape)[0])}"


def spot_field(field: FieldName, points_mm: Floats) -> Floats:
    """The field (..., 3) of a `Spot` about its own origin, to any scale."""
    if field == "E":
        return physics.sphere_e(points_mm, 1e-3)
    return physics.round_loop_h(points_mm, SMALL_COIL_MM)


@dataclass(frozen=True, eq=False)
class Winding:
    """A flat coil of evenly spaced turns, with its ferrite and a ring of eddy current."""

    field: FieldName
    antenna: Antenna
    frame: Frame
    """The declared antenna's, in the lab frame."""
    room: float
    """How many times the antenna's size a ring may be, and still lie inside the enclosure."""
    trust: Trust = "declared"
    backing: Backing = "sheet"

    @cached_property
    def priors(self) -> Mapping[str, Prior]:
        width, height = self.antenna.extents_mm
        size = min(width, height)
        # What a drawing is good to: half a millimetre, or more for a large antenna.
        step = max(0.5, size / 150)
        slack = 1 if self.trust == "declared" else 4
        sizes = {"width": width} if self.antenna.is_round else {"width": width, "height": height}
        priors = {
            name: Prior(mm, step if slack == 1 else 0.15 * mm, 0.3 * mm, 2 * mm)
            for name, mm in sizes.items()
        }
        if self.trust != "thin":
            known = self.trust == "declared" and self.antenna.inner_size_mm is not None
            band = Prior(1 - min(self._inner_mm) / size, 1.5 * step / size)
            priors["band"] = (band if known else Prior(0.5, 0.25))._replace(low=0, high=1)
        tilt = Prior(0, slack * min(step / size, 0.02) * 1.5, -0.5, 0.5)
        return priors | {
            "x": Prior(0, 1.5 * slack * step),
            "y": Prior(0, 1.5 * slack * step),
            "z": Prior(0, slack**0.5 * step),
            "tilt_x": tilt,
            "tilt_y": tilt,
            "ferrite": Prior(0.5 if self.backing == "sheet" else 0.9, 0.4, 0, 1.1),
            "gap": Prior(3 * step, 1.5 * step, 1.2 * step, 12 * step),
            **({"disc": Prior(1.15, 0.15, 0.9, 2)} if self.backing == "disc" else {}),
            "ring": Prior(min(1.3, self.room), 0.3, 0.6, self.room),
            "ring_behind": Prior(4 * step, 4 * step, 0, 20 * step),
            "eddy": Prior(-0.05, 0.12, -0.6, 0.3),
            "eddy_lag": Prior(0.03, 0.06, -0.4, 0.4),
        }

    def pattern(self, shape: Shape, points_mm: Floats, nearest_mm: float) -> Phasors:
        frame = self._frame(shape)
        sizes, heights, currents = self._loops(shape, nearest_mm)
        local = frame.from_parent(points_mm)[:, None] - np.outer(heights, [0, 0, 1])
        if self.antenna.is_round:
            of_ring = physics.round_loop_h if self.field == "H" else physics.round_loop_a
            each = of_ring(local, sizes[:, 0])
        else:
            of_sides = (
                physics.rectangular_loop_h if self.field == "H" else physics.rectangular_loop_a
            )
            each = of_sides(local, sizes[:, 0], sizes[:, 1])
        total = currents.real @ each + 1j * currents[-1].imag * each[:, -1]
        return np.asarray(total @ frame.rotation.T)

    def skeleton(self, shape: Shape) -> Floats:
        unit = self.antenna.frame.from_parent(self.antenna.outline(24)[:-1])
        unit[:, :2] /= self.antenna.extents_mm
        sizes = self._turns(shape, np.linspace(0, 1, 5))
        flat = unit * np.column_stack([sizes, np.zeros(5)])[:, None]
        return self._frame(shape).to_parent(flat.reshape(-1, 3))

    def describe(self, shape: Shape) -> str:
        outer, inner = (
            " × ".join(f"{mm:.1f}" for mm in size[: 1 if self.antenna.is_round else 2])
            for size in self._turns(shape, np.array([0.0, 1.0]))
        )
        return (
            f"{self.antenna.name}: wound from {inner} to {outer} mm at "
            f"{_place(self._frame(shape).origin_mm)}, with {shape['ferrite']:.0%} of an ideal "
            f"ferrite {self.backing} and an eddy current of "
            f"{math.hypot(shape['eddy'], shape['eddy_lag']):.0%}"
        )

    @cached_property
    def _inner_mm(self) -> Floats:
        """The declared inner width and height, which cannot exceed the outer ones."""
        inner = np.broadcast_to(self.antenna.inner_size_mm or self.antenna.size_mm, 2)
        return np.asarray(np.minimum(inner, self.antenna.extents_mm), dtype=float)

    @cached_property
    def _inset(self) -> Floats:
        """How the width and the height shrink from turn to turn, against the shorter of them."""
        declared = self.antenna.extents_mm - self._inner_mm
        shorter = declared[np.argmin(self.antenna.extents_mm)]
        return declared / shorter if shorter > 0 and not self.antenna.is_round else np.ones(2)

    def _frame(self, shape: Shape) -> Frame:
        x, y = shape["tilt_x"], shape["tilt_y"]
        cos_x, sin_x, cos_y, sin_y = math.cos(x), math.sin(x), math.cos(y), math.sin(y)
        tilt = [
            [cos_y, sin_y * sin_x, sin_y * cos_x],
            [0, cos_x, -sin_x],
            [-sin_y, cos_y * sin_x, cos_y * cos_x],
        ]
        return Frame(np.array([shape[axis] for axis in "xyz"]), np.array(tilt)).then(self.frame)

    def _turns(self, shape: Shape, inward: Floats) -> Floats:
        """The sizes (n, 2) of the turns from the outermost (0) to the innermost (1)."""
        outer = np.array([shape["width"], shape.get("height", shape["width"])])
        band = shape.get("band", 0.0) * outer.min()
        return np.asarray(np.maximum(outer - np.outer(inward, band * self._inset), 0.01))

    def _loops(self, shape: Shape, nearest_mm: float) -> tuple[Floats, Floats, Phasors]:
        """Sizes (n, 2), heights and currents of loops that stand for it; the eddy ring is last."""
        count = min(math.ceil(2 + 0.6 * min(self.antenna.extents_mm) / nearest_mm), 40)
        inward, shares = _gauss(1 if self.trust == "thin" else count)
        turns, outer = self._turns(shape, inward), self._turns(shape, np.zeros(1))
        layers = [(turns, 0.0, shares)]
        if self.backing == "sheet":
            layers.append((turns, -2 * shape["gap"], shape["ferrite"] * shares))
        else:
            disc = shape["disc"] * outer
            rings, moments = disc_moments(
                turns.mean(axis=1), shares, shape["gap"], float(disc.mean()), count + 1
            )
            for face in (1, -1):
                currents = face * shape["ferrite"] * moments / _LAYER_MM
                layers.append(
                    (rings[:, None] * disc, face * _LAYER_MM / 2 - shape["gap"], currents)
                )
        eddy = np.array([shape["eddy"] + 1j * shape["eddy_lag"]])
        ring = shape["ring"] * np.array([self.antenna.extents_mm])
        layers.append((ring, -shape["ring_behind"], eddy))
        return (
            np.concatenate([sizes for sizes, _, _ in layers]),
            np.array([height for sizes, height, _ in layers for _ in range(len(sizes))]),
            np.concatenate([currents for _, _, currents in layers], dtype=complex),
        )


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights between 0 and 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _place(point_mm: Floats) -> str:
    return f"[{', '.join(f'{mm:.1f}' for mm in point_mm)}] mm"
