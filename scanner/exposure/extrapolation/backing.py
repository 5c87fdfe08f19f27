"""Whatever ferrite or metal lies behind a coil, as rings of magnetic dipoles.

Dipoles along the coil's normal stand for eddy currents, and radial ones for the flux in ferrite.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from geometry.antennas import Antenna
from geometry.frames import unit
from geometry.records import Floats, Ints
from probes.signal.units import MU_0
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.kernels import of_dipoles, sum_of_dipoles
from scanner.exposure.extrapolation.measured import Phasors
from scanner.exposure.extrapolation.surface import EvaluationSurface

_SIZES = np.array([0.3, 0.6, 0.9, 1.15, 1.4, 1.7, 2.1])
"""Of each ring, against the coil."""
_DEVIATIONS = np.array([0.15, 0.15, 0.2, 0.2, 0.15, 0.1, 0.05])
"""Of its dipoles' density, in the coil's ampere-turns."""
_ORDERS = {1: 0.1, 2: 0.05, 4: 0.1}
"""How much a sheet that is off centre, oblong or square varies around a ring."""
_SMOOTH = 3.0
"""Over how many sizes of the coil the density is correlated."""
_QUADRATURE = 0.15
_BEHIND_MM = 4.5
_LEAST_DEPTH_MM = 2.0
_CLEAR = 0.11
"""In sizes of the coil: from this far, separate rings give the field of a sheet."""


@dataclass(frozen=True, eq=False)
class Backing:
    """The dipoles, and the patterns in which they can vary."""

    field_name: FieldName
    places_mm: Floats
    moments: Floats
    patterns: Floats
    """(dipoles, k), each for one prior deviation."""
    phases: Phasors
    """(k,): 1 or j."""
    _last: list[tuple[Floats, Phasors]] = field(default_factory=list)

    def total(self, points_mm: Floats, weights: Floats) -> Phasors:
        """The field (n, 3) of the patterns with these weights."""
        if self._last and self._last[0][0] is points_mm:
            return self._last[0][1] @ weights
        # Each place has two dipoles, one in each half of the arrays.
        strengths = self.patterns @ (weights * self.phases)
        moments = np.add(*np.split(strengths[:, None] * self.moments, 2))
        origin_mm = self.places_mm[0]
        arrays = points_mm - origin_mm, self.places_mm[: len(moments)] - origin_mm
        real, imaginary = (
            sum_of_dipoles(self.field_name, *(one.astype(np.float32) for one in (*arrays, part)))
            for part in (moments.real, moments.imag)
        )
        return real + 1j * imaginary

    def fields(self, points_mm: Floats) -> Phasors:
        """Each pattern's field (n, 3, k). A descent asks for the same points again and again."""
        if not (self._last and self._last[0][0] is points_mm):
            origin_mm = self.places_mm[0]
            arrays = points_mm - origin_mm, self.places_mm - origin_mm, self.moments
            each = of_dipoles(self.field_name, *(array.astype(np.float32) for array in arrays))
            summed = each.reshape(-1, len(self.moments)) @ self.patterns.astype(np.float32)
            self._last[:] = [(points_mm, summed.reshape(-1, 3, len(self.phases)) * self.phases)]
        return self._last[0][1]


def backing_of(
    antenna: Antenna, field_name: FieldName, surface: EvaluationSurface, sides: Sequence[str]
) -> Backing | None:
    """Rings behind the antenna, drawn in where the enclosure ends. None if there is no room."""
    frame = antenna.frame.then(surface.enclosure.frame)
    behind_mm = np.linspace(_BEHIND_MM, 0, 8)
    room = surface.depth_mm(frame.to_parent(np.outer(behind_mm, [0, 0, -1]))) >= _LEAST_DEPTH_MM
    if not room.any():
        return None
    count = 8 * int(np.clip(antenna.largest_mm / 12, 4, 12))
    edge = antenna.frame.from_parent(antenna.outline(count)[:-1])
    behind = np.array([0, 0, behind_mm[room.argmax()]])
    scanned_mm = frame.from_parent(surface.skin_mm[np.isin(surface.sides, sides)]) + behind
    if np.linalg.norm(scanned_mm, axis=1).min(initial=np.inf) < _CLEAR * antenna.largest_mm:
        return None
    tried = np.linspace(0, _SIZES[-1], 43)
    inside = (
        surface.depth_mm(frame.to_parent(tried[:, None, None] * edge - behind)) >= _LEAST_DEPTH_MM
    )
    widest = tried[np.cumprod(inside, axis=0).sum(axis=0) - 1]
    inset = 2 * max(_CLEAR - _LEAST_DEPTH_MM / antenna.largest_mm, 0.0)
    widest = np.maximum(widest - inset, widest / 2)
    rings = np.flatnonzero(np.append(-1, _SIZES[:-1]) < widest.max())
    sizes = np.minimum(_SIZES[rings, None], widest)
    places_mm = frame.to_parent((sizes[..., None] * edge - behind).reshape(-1, 3))
    radial = np.tile(unit(edge) @ frame.rotation.T, (len(rings), 1))
    moments = np.vstack([np.broadcast_to(frame.rotation[:, 2], radial.shape), radial])
    patterns = _patterns(antenna, field_name, edge, rings)
    return Backing(field_name, np.tile(places_mm, (2, 1)), moments, *patterns)


def _patterns(
    antenna: Antenna, field_name: FieldName, edge: Floats, rings: Ints
) -> tuple[Floats, Phasors]:
    """For normal and then radial dipoles: even rings, uneven ones, and even ones in quadrature."""
    count = len(edge)
    areas = 2 * np.pi * _SIZES * np.gradient(_SIZES) * np.prod(antenna.extents_mm) / 4 / count
    scale = (1e3 if field_name == "H" else MU_0) / (4 * np.pi)
    angles = np.arctan2(edge[:, 1], edge[:, 0])
    each = np.diag((scale * areas * _DEVIATIONS)[rings])
    alike = np.exp(-np.abs(_SIZES[rings, None] - _SIZES[rings]) / _SMOOTH)
    even = each @ np.linalg.cholesky(alike)
    broad = each @ np.exp(-0.5 * ((_SIZES[rings, None] - [0.9, 1.4, 2.0]) / 0.25) ** 2)
    waves = [
        share * wave(order * angles)
        for order, share in _ORDERS.items()
        for wave in (np.cos, np.sin)
    ]
    around = np.ones((count, 1))
    real = np.hstack([np.kron(even, around), np.kron(broad, np.transpose(waves))])
    patterns = np.kron(np.eye(2), np.hstack([real, _QUADRATURE * np.kron(even, around)]))
    phases = np.tile([1] * real.shape[1] + [1j] * len(rings), 2)
    return patterns, phases
