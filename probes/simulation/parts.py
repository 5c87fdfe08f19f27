"""The windings, ferrite and metal of a simulated device, and their meshes."""

import cmath
import math
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial import Delaunay

from geometry.antennas import Aperture
from geometry.frames import Frame, aperture_axes
from geometry.records import (
    Direction,
    Floats,
    Length,
    NonNegative,
    Positive,
    Record,
    Vector,
    vector,
)
from probes import physics
from probes.signal.units import MU_0
from probes.simulation.triangles import Triangles

Permeability = Annotated[float, Field(strict=True, gt=1, le=1e6)]

_MOST_FILAMENTS = 40
_CELLS_ACROSS, _MOST_CELLS_ALONG = 12, 30
_MOST_CELLS = 2500
_RIM_CELLS = (0.1, 0.25, 0.55)
"""The widths of the outermost cells, in pitches. Charge and current crowd toward a sheet's rim."""
_ROD_SECTIONS = 12


class CoilWinding(Aperture):
    """Turns of thin wire: all on one loop, spread over a flat spiral, or along a solenoid."""

    turns: Positive = 1.0
    inner_size_mm: Length | tuple[Length, Length] | None = None
    """Makes it a flat spiral, with its turns evenly spaced from `size_mm` in to this size."""
    length_mm: Length | None = None
    """Makes it a solenoid, with its turns evenly spaced over this length along the normal."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.inner_size_mm is None:
            return self
        if self.length_mm is not None:
            raise ValueError(
                "give inner_size_mm or length_mm; for both, list a coil for each layer"
            )
        if isinstance(self.inner_size_mm, tuple) == self.is_round:
            raise ValueError(
                "give inner_size_mm as size_mm is given: a diameter, or [width, height]"
            )
        if np.any(np.greater(self.inner_size_mm, self.size_mm)):
            raise ValueError("inner_size_mm cannot be larger than size_mm")
        return self

    def h(self, points_mm: Floats) -> Floats:
        """H (n, 3) for 1 A, in A/m."""
        return self._summed(points_mm, vector_potential=False)

    def a(self, points_mm: Floats) -> Floats:
        """The vector potential (n, 3) for 1 A, in V·s/m."""
        return self._summed(points_mm, vector_potential=True)

    def path(self, steps: int = 96) -> tuple[Floats, Floats]:
        """Points (n, 3) along all its turns, and the length and direction of wire at each."""
        frame, sizes, heights = _filaments(self)
        outline = Aperture(size_mm=1.0 if self.is_round else (1.0, 1.0), centre_mm=(0, 0, 0))
        ends = outline.outline(2 * steps)[None] * np.column_stack([sizes, heights])[:, None]
        ends[..., 2] = heights[:, None]
        wires = (ends[:, 2::2] - ends[:, :-2:2]) * self.turns / len(sizes)
        return frame.to_parent(ends[:, 1::2].reshape(-1, 3)), wires.reshape(
            -1, 3
        ) @ frame.rotation.T

    def _summed(self, points_mm: Floats, *, vector_potential: bool) -> Floats:
        frame, sizes, heights = _filaments(self)
        local = frame.from_parent(points_mm)[:, None] - np.outer(heights, [0, 0, 1])
        each = physics.loop_field(
            local, sizes, is_round=self.is_round, vector_potential=vector_potential
        )
        return np.asarray(self.turns * each.mean(axis=1) @ frame.rotation.T)


class LoadedCoil(CoilWinding):
    """A receiving coil. The other coils induce its current, through its load."""

    load_ohm: NonNegative
    """The resistance in series with it, the wire's included."""
    capacitance_f: Positive | None = None
    """The capacitor in series with it. Default: none."""
    wire_mm: Length = 0.3
    """The wire's diameter, which its inductance depends on."""

    def load(self, frequency_hz: float) -> complex:
        """The impedance in series with its inductance, in ohms."""
        if self.capacitance_f is None:
            return self.load_ohm
        return self.load_ohm + 1 / (2j * math.pi * frequency_hz * self.capacitance_f)


class Sheet(Aperture):
    """A thin, flat disc or rectangle."""

    thickness_mm: Length = 0.5
    pitch_mm: Length | None = None
    """The size of its cells. Default: a twelfth of its shorter side."""

    @model_validator(mode="after")
    def _few_enough_cells(self) -> Self:
        if self.pitch_mm:
            cells = math.prod(mm / self.pitch_mm + 2 * len(_RIM_CELLS) for mm in self.extents_mm)
            if cells > _MOST_CELLS:
                raise ValueError(f"pitch_mm gives over {_MOST_CELLS} cells; use a larger one")
        return self

    def mesh(self) -> Triangles:
        """Its triangles, which face along its normal."""
        width, height = self.extents_mm
        across = min(width, height) / _CELLS_ACROSS
        pitches = [self.pitch_mm or max(across, mm / _MOST_CELLS_ALONG) for mm in (width, height)]
        if self.is_round:
            flat = _rings(width / 2, pitches[0])
        else:
            grid = np.meshgrid(_graded(width, pitches[0]), _graded(height, pitches[1]))
            flat = np.column_stack([axis.ravel() for axis in grid])
        vertices_mm = self.frame.to_parent(np.column_stack([flat, np.zeros(len(flat))]))
        return Triangles(vertices_mm, Delaunay(flat).simplices.astype(np.int64))


class FerriteSheet(Sheet):
    """A sheet of ferrite, without loss or saturation."""

    permeability: Permeability = 1000.0
    """Relative to that of air."""

    @property
    def permeance_mm(self) -> float:
        """Its magnetisation for each unit of H along it."""
        return (self.permeability - 1) * self.thickness_mm


class MetalSheet(Sheet):
    """A sheet of non-magnetic metal, in which eddy currents flow."""

    conductivity_s_m: Positive = 3.5e7
    """The default is aluminium's. Copper has 5.8e7."""

    def impedance(self, frequency_hz: float) -> complex:
        """In ohms per square, with the skin effect."""
        wave = cmath.sqrt(2j * math.pi * frequency_hz * MU_0 * self.conductivity_s_m)
        return wave / (2 * self.conductivity_s_m * cmath.tanh(wave * self.thickness_mm / 2e3))


class FerriteRod(Record):
    """A round rod of ferrite, without loss or saturation."""

    cylinder_mm: tuple[Length, Length]
    """[diameter, length]."""
    centre_mm: Vector
    """Its centre, in the EUT frame."""
    axis: Direction = (0.0, 0.0, 1.0)
    """The direction along it."""
    permeability: Permeability = 1000.0
    """Relative to that of air."""

    @property
    def permeance_mm(self) -> float:
        """That of a closed tube which carries the same flux as the solid rod."""
        return (self.permeability - 1) * self.cylinder_mm[0] / 4

    def moved(self, frame: Frame) -> Self:
        """The same rod, carried from `frame` into that frame's parent."""
        centre_mm, axis = frame.to_parent(self.centre_mm), frame.rotation @ self.axis
        return self.model_copy(update={"centre_mm": vector(centre_mm), "axis": vector(axis)})

    def mesh(self) -> Triangles:
        """Its closed surface."""
        from trimesh.creation import revolve  # It is slow to import, and few jobs have a rod.

        diameter, length = self.cylinder_mm
        radius, pitch = diameter / 2, max(diameter / 3, length / _MOST_CELLS_ALONG)
        cap = [(share * radius, length / 2) for share in (0.85, 0.5, 0.0)]
        profile = [*((r, -z) for r, z in cap[::-1]), *((radius, z) for z in _graded(length, pitch))]
        solid = revolve([*profile, *cap], sections=_ROD_SECTIONS)
        frame = Frame(np.array(self.centre_mm), aperture_axes(self.axis))
        return Triangles(frame.to_parent(solid.vertices), np.asarray(solid.faces, dtype=np.int64))


@lru_cache(maxsize=256)
def _filaments(winding: CoilWinding) -> tuple[Frame, Floats, Floats]:
    """Its frame, and the size (f, 2) and height (f,) of each loop that stands for its turns."""
    is_spread = winding.inner_size_mm or winding.length_mm
    count = min(max(round(winding.turns), 2), _MOST_FILAMENTS) if is_spread else 1
    inner = np.broadcast_to(winding.inner_size_mm or winding.size_mm, 2)
    half_mm = (winding.length_mm or 0.0) / 2
    sizes = np.linspace(winding.extents_mm, inner, count)
    return winding.frame, sizes, np.linspace(-half_mm, half_mm, count)


def _graded(length_mm: float, pitch_mm: float) -> Floats:
    """Cell borders about zero, closer together toward both ends."""
    rim = list(_RIM_CELLS)
    widths = np.array(rim + [1.0] * max(round(length_mm / pitch_mm - 2 * sum(rim)), 2) + rim[::-1])
    return np.asarray(length_mm * (np.append(0, np.cumsum(widths)) / widths.sum() - 0.5))


def _rings(radius_mm: float, pitch_mm: float) -> Floats:
    """The vertices (n, 2) of a disc."""
    radii = _graded(2 * radius_mm, pitch_mm)
    rings = [np.zeros((1, 2))]
    for index, radius in enumerate(radii[radii > 0.3 * radii[len(radii) // 2 + 1]][::-1]):
        around_mm = 2 * np.pi * (radius_mm if index <= len(_RIM_CELLS) else radius)
        count = max(round(around_mm / pitch_mm), 24 if index <= len(_RIM_CELLS) else 6)
        angles = np.arange(count) * 2 * np.pi / count
        rings.append(radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    return np.vstack(rings)
