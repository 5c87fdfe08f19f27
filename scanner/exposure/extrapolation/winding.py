"""A flat coil as a stack of loops: its turns, its ferrite and a ring of eddy current."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, TypeAlias

import numpy as np

from geometry.antennas import Antenna
from geometry.frames import Frame
from geometry.records import Floats
from probes import physics
from probes.standard.limits import FieldName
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
from scanner.exposure.extrapolation.ferrite import disc_moments
from scanner.exposure.extrapolation.surface import EvaluationSurface

Trust: TypeAlias = Literal["declared", "free", "thin"]
"""The winding is as declared; or is only roughly so; or is, besides, as narrow as one wire."""

Backing: TypeAlias = Literal["sheet", "disc", "bare"]
"""Ferrite much wider than the winding, or about as wide: either may turn out to be absent. A bare
winding has neither ferrite nor eddy current."""

SMALLEST_MM = 6.0
"""No undeclared coil is fitted smaller."""

_LAYER_MM = 0.4
"""The distance between the two layers of current that stand for a ferrite disc."""

_STEP_MM = 1e-4
_MOVES = _STEP_MM * np.eye(6, 5, -1)
"""No move, and then one along each of x, y, z, a loop's width and its height."""


@dataclass(frozen=True, eq=False)
class Winding:
    """A flat coil of evenly spaced turns, as a source in a fit."""

    field: FieldName
    antenna: Antenna
    """Gives the sizes and the name."""
    frame: Frame
    """Where it is expected, in the lab frame. The ferrite lies toward -z."""
    declared: bool
    depth_mm: float
    """Of its shallowest point."""
    room: float = 1.0
    """How many times the antenna's size a ring may be, and still lie inside the enclosure."""
    trust: Trust = "thin"
    backing: Backing = "bare"
    tone: int = 0

    @staticmethod
    def inside(
        surface: EvaluationSurface,
        field: FieldName,
        antenna: Antenna,
        frame: Frame,
        *,
        declared: bool,
    ) -> "Winding":
        """The coil of an antenna at this pose, with its depth and room in the enclosure."""
        spokes = _outline(antenna.is_round) * [*antenna.extents_mm, 0] @ frame.rotation.T
        scales = np.linspace(1, 3, 21)
        depths = surface.depth_mm(frame.origin_mm + scales[:, None, None] * spokes).min(axis=1)
        fits = np.logical_and.accumulate(depths >= min(SHALLOWEST_MM, depths[0] - 0.1))
        return Winding(field, antenna, frame, declared, float(depths[0]), float(scales[fits][-1]))

    @cached_property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        size, step = min(self.antenna.extents_mm), self._step_mm
        priors = self._as_declared() if self.declared else self._as_found()
        if self.trust != "thin":
            known = self.trust == "declared" and self.antenna.inner_size_mm is not None
            band = Prior(1 - min(self._inner_mm) / size, 1.5 * step / size)
            priors["band"] = (band if known else Prior(0.5, 0.25))._replace(low=0, high=1)
        if self.backing == "bare":
            return priors
        return priors | {
            "ferrite": Prior(0.5 if self.backing == "sheet" else 0.9, 0.4, 0, 1.1),
            "gap": Prior(3 * step, 1.5 * step, 1.2 * step, 12 * step),
            **({"disc": Prior(1.15, 0.15, 0.9, 2)} if self.backing == "disc" else {}),
            "ring": Prior(min(1.3, self.room), 0.3, 0.6, self.room),
            "ring_x": Prior(0, 2 * step),
            "ring_y": Prior(0, 2 * step),
            "ring_behind": Prior(4 * step, 4 * step, 0, 20 * step),
            "eddy": Prior(-0.05, 0.12, -0.6, 0.3),
            "eddy_lag": Prior(0.03, 0.06, -0.4, 0.4),
        }

    def pattern(self, shape: Parameters, points_mm: Floats, nearest_mm: float) -> Phasors:
        """Its field (n, 3), to any scale."""
        (sizes,), (centres,), (currents,) = self._loops(one(shape), nearest_mm)
        frame = self.frame_of(shape)
        local = frame.from_parent(points_mm) - centres[:, None]
        fields = loop_field(self.field, local, sizes[:, None], self.antenna.is_round)
        return _weighted(currents, fields) @ frame.rotation.T

    def nudged(self, shape: Parameters, points_mm: Floats, nearest_mm: float) -> Phasors:
        """Its field at these parameters, and with each in turn one step larger.

        To first order, since every unknown only moves loops or changes their currents.
        """
        shapes = nudges(self.priors, shape)
        sizes, centres, currents = self._loops(shapes, nearest_mm)
        origins, rotations = self._frames(shapes)
        local = (points_mm - origins[:, None]) @ rotations
        moves = _MOVES[: 5 if self.antenna.is_round else 6, None, None]
        fields = loop_field(
            self.field,
            local[0] - centres[0, :, None] + moves[..., :3],
            sizes[0, :, None] + moves[..., 3:],
            self.antenna.is_round,
        )
        fields[1:] = (fields[1:] - fields[0]) / _STEP_MM
        gradient = _weighted(currents[0], fields[1:4].swapaxes(0, 1))
        changes = np.concatenate([centres[0] - centres, sizes - sizes[0]], axis=2).swapaxes(1, 2)
        weights = np.hstack([currents[:, None], currents[0] * changes])[:, : len(fields)]
        total = _weighted(weights.reshape(len(local), -1), fields.reshape(-1, *points_mm.shape))
        total += ((local - local[0]).swapaxes(0, 1) @ gradient.swapaxes(0, 1)).swapaxes(0, 1)
        return np.asarray(total @ rotations.mT)

    def skeleton(self, shape: Parameters) -> Floats:
        """Points of it, over which the field may peak."""
        (sizes,) = self._turns(one(shape), np.linspace(0, 1, 5 if "band" in shape else 1))
        flat = _outline(self.antenna.is_round) * np.pad(sizes, [(0, 0), (0, 1)])[:, None]
        return self.frame_of(shape).to_parent(flat.reshape(-1, 3))

    def describe(self, shape: Parameters) -> str:
        """Its size and place, in words."""
        outer, inner = (
            " × ".join(f"{mm:.1f}" for mm in size[: 1 if self.antenna.is_round else 2])
            for size in self._turns(one(shape), np.array([0.0, 1.0]))[0]
        )
        wound = f"a loop of {outer}" if inner == outer else f"wound from {inner} to {outer}"
        text = (
            f"{self.antenna.name}: {wound} mm at {place_in_words(self.frame_of(shape).origin_mm)}"
        )
        # The readings do not tell ferrite from the winding's shape, so no share of it is given.
        return (
            text if self.backing == "bare" else f"{text}, allowing for ferrite or metal behind it"
        )

    def frame_of(self, shape: Parameters) -> Frame:
        """Its pose in the lab frame."""
        (origin,), (rotation,) = self._frames(one(shape))
        return Frame(origin, rotation)

    @cached_property
    def _step_mm(self) -> float:
        """What a drawing is good to: half a millimetre, or more for a large antenna."""
        return max(0.5, min(self.antenna.extents_mm) / 150)

    @cached_property
    def _sizes_mm(self) -> dict[str, float]:
        width, height = self.antenna.extents_mm
        return {"width": width} if self.antenna.is_round else {"width": width, "height": height}

    def _as_declared(self) -> dict[str, Prior]:
        step, slack = self._step_mm, 1 if self.trust == "declared" else 4
        across = Prior(0, 1.5 * slack * step)
        tilt = Prior(0, 1.5 * slack * min(step / min(self.antenna.extents_mm), 0.02), -0.5, 0.5)
        rise = Prior(0, slack * step, high=max(self.depth_mm - step, step))
        return {
            name: Prior(mm, step if slack == 1 else 0.15 * mm, 0.3 * mm, 2 * mm)
            for name, mm in self._sizes_mm.items()
        } | {"x": across, "y": across, "z": rise, "tilt_x": tilt, "tilt_y": tilt}

    def _as_found(self) -> dict[str, Prior]:
        across, tilt = Prior(0, 20 * self._step_mm), Prior(0, 0.1)
        rise = Prior(0, 8 * self._step_mm, high=self.depth_mm - SHALLOWEST_MM)
        return (
            {name: Prior(mm, 3 + 0.3 * mm, SMALLEST_MM) for name, mm in self._sizes_mm.items()}
            | {"x": across, "y": across, "z": rise, "tilt_x": tilt, "tilt_y": tilt}
            | ({} if self.antenna.is_round else {"turn": Prior(0, 0.5)})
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

    def _frames(self, shapes: ParameterSets) -> tuple[Floats, Floats]:
        """Origins (b, 3) and rotations (b, 3, 3), in the lab frame."""
        angles = np.array([shapes["tilt_x"], shapes["tilt_y"], shapes.get("turn", 0 * shapes["x"])])
        (cos_x, cos_y, cos_z), (sin_x, sin_y, sin_z) = np.cos(angles), np.sin(angles)
        first = np.array([cos_y, 0 * cos_y, -sin_y])
        second = np.array([sin_y * sin_x, cos_x, cos_y * sin_x])
        normal = [sin_y * cos_x, -sin_x, cos_y * cos_x]
        axes = np.array([cos_z * first + sin_z * second, cos_z * second - sin_z * first, normal])
        shifts = np.array([shapes[axis] for axis in "xyz"])
        return self.frame.to_parent(shifts.T), self.frame.rotation @ axes.T

    def _turns(self, shapes: ParameterSets, inward: Floats) -> Floats:
        """The sizes (b, n, 2) of the turns from the outermost (0) to the innermost (1)."""
        outer = np.array([shapes["width"], shapes.get("height", shapes["width"])]).T[:, None]
        band = (shapes.get("band", 0.0) * outer.min(axis=(1, 2)))[:, None, None]
        return np.asarray(np.maximum(outer - band * inward[:, None] * self._inset, 0.01))

    def _loops(self, shapes: ParameterSets, nearest_mm: float) -> tuple[Floats, Floats, Phasors]:
        """The sizes (b, n, 2), centres (b, n, 3) and currents (b, n) of the loops it stands for."""
        count = min(math.ceil(1.5 + 0.5 * min(self.antenna.extents_mm) / nearest_mm), 24)
        inward, shares = _gauss(1 if self.trust == "thin" else count)
        turns = self._turns(shapes, inward)
        layers: list[tuple[Floats, Floats | float, Floats | Phasors]] = [(turns, 0.0, shares)]
        if self.backing != "bare":
            gap, ferrite = shapes["gap"][:, None], shapes["ferrite"][:, None]
            if self.backing == "sheet":
                layers.append((turns, -2 * gap, ferrite * shares))
            else:
                disc = shapes["disc"][:, None, None] * self._turns(shapes, np.zeros(1))
                rings, moments = disc_moments(
                    turns.mean(axis=2), shares, shapes["gap"], disc.mean(axis=(1, 2)), count + 1
                )
                for face in (_LAYER_MM, -_LAYER_MM):
                    layers.append((rings[:, None] * disc, face / 2 - gap, ferrite * moments / face))
            ring = shapes["ring"][:, None, None] * np.array(self.antenna.extents_mm)
            eddy = shapes["eddy"] + 1j * shapes["eddy_lag"]
            layers.append((ring, -shapes["ring_behind"][:, None], eddy[:, None]))
        sizes = np.concatenate([size for size, _, _ in layers], axis=1)
        centres, currents = np.zeros((*sizes.shape[:2], 3)), np.empty(sizes.shape[:2], complex)
        end = 0
        for size, height, current in layers:
            start, end = end, end + size.shape[1]
            centres[:, start:end, 2], currents[:, start:end] = height, current
        if self.backing != "bare":
            centres[:, -1, 0], centres[:, -1, 1] = shapes["ring_x"], shapes["ring_y"]
        return sizes, centres, currents


def loop_field(field: FieldName, points_mm: Floats, sizes_mm: Floats, is_round: bool) -> Floats:
    """H or, for E, the vector potential (..., 3) of loops whose sizes are (..., 2)."""
    if is_round:
        of_ring = physics.round_loop_h if field == "H" else physics.round_loop_a
        return of_ring(points_mm, sizes_mm[..., 0])
    of_sides = physics.rectangular_loop_h if field == "H" else physics.rectangular_loop_a
    return of_sides(points_mm, sizes_mm[..., 0], sizes_mm[..., 1])


def _weighted(currents: Phasors, fields: Floats) -> Phasors:
    """The sum over loops, which lie along the last axis of the one and the first of the other."""
    flat = fields.reshape(len(fields), -1)
    total = currents.real @ flat + 1j * (currents.imag @ flat)
    return np.asarray(total.reshape(currents.shape[:-1] + fields.shape[1:]))


@cache
def _outline(is_round: bool) -> Floats:
    """Points (24, 3) along a loop of size 1."""
    return Antenna(size_mm=1 if is_round else (1, 1), centre_mm=(0, 0, 0)).outline(24)[:-1]


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights between 0 and 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
