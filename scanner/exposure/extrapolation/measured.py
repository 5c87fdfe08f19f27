"""One frequency's readings, and what a probe would make of a given field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geometry.records import Floats, Ints, Mask
from probes.standard.limits import FieldName

Phasors: TypeAlias = NDArray[Any]
"""Real or complex."""
FieldAt: TypeAlias = Callable[[Floats], Phasors]
"""From points (n, 3) to the field (n, 3, ...) there."""

_FAINT = 0.04
_CROSSTALK = 0.3
"""No axis is taken to be more exact than one with this share of its reading's total."""
_NULL = 0.02
"""Rounds off each axis's null, as a share of the total, where a magnitude has a corner."""


@dataclass(frozen=True, eq=False)
class Measured:
    """The magnitudes that a probe read at one frequency. Receivers give no phase."""

    field: FieldName
    positions_mm: Floats
    axes: Floats
    """(n, 3, 3): the direction of each element, or of the head's axes."""
    levels: Floats
    """(n, 3) for each element, or (n, 1) for the total alone."""
    d_p_mm: float
    """The size of the elements. 0 where not even the head's direction is known."""
    axes_known: bool
    faint: float = _FAINT
    """No reading is taken to be more exact than one at this share of the strongest."""
    frequency_hz: float = 0.0
    """The mean of a carrier and its harmonics, by their levels. 0 if the readings do not say."""

    @cached_property
    def totals(self) -> Floats:
        """(n,)."""
        return np.asarray(np.linalg.norm(self.levels, axis=1))

    @cached_property
    def total_only(self) -> "Measured":
        """The same readings, without their parts along each axis."""
        return replace(self, levels=self.totals[:, None])

    @cached_property
    def scales(self) -> Floats:
        """(n,): what a reading's error is a share of."""
        return np.asarray(np.hypot(self.totals, self.faint * self.totals.max()))

    def scales_for(self, totals: Floats) -> Floats:
        """The same for further readings (n,) of about these levels."""
        return np.asarray(np.hypot(totals, self.faint * max(totals.max(), self.totals.max())))

    def where(self, rows: Ints | Mask) -> "Measured":
        """These readings alone."""
        kept = {name: getattr(self, name)[rows] for name in ("positions_mm", "axes", "levels")}
        return replace(self, **kept)

    def at_centre(self, field: FieldAt) -> Phasors:
        """The field (n, 3, ...) along each element, at the probe's centre."""
        return self.along_axes(field(self.positions_mm))

    def along_axes(self, vectors: Phasors) -> Phasors:
        """Vectors (n, 3, ...) in the lab frame, along each element."""
        return np.asarray(self.axes @ vectors.reshape(len(vectors), 3, -1)).reshape(vectors.shape)

    def aperture_error(self, field: FieldAt) -> Phasors:
        """What averaging over a loop (H) or a dipole (E) adds to `at_centre`.

        The field has no sources at the probe, so its curvature across a loop is minus that along
        the loop's axis. Two points on each axis therefore serve both kinds of element.
        """
        step_mm = self.d_p_mm / 4
        second = -2 * self.at_centre(field)
        for axis in range(3):
            for sign in (-1, 1):
                moved = field(self.positions_mm + sign * step_mm * self.axes[:, axis])
                second[:, axis] += np.einsum("nk,nk...->n...", self.axes[:, axis], moved)
        return np.asarray(second * (-1 / 2 if self.field == "H" else 2 / 3))

    def errors(self, powers: Floats) -> Floats:
        """Each level's error (rows, ...) as a share, for the squared magnitudes (n, 3, ...)."""
        if self.levels.shape[1] == 1:
            powers = powers.sum(axis=1, keepdims=True)
        shape = (*self.levels.shape, *(1,) * (powers.ndim - 2))
        null, read, scale = (part.astype(powers.dtype).reshape(shape) for part in self._rounded)
        return np.asarray((np.sqrt(powers + null) - read) / scale).reshape(-1, *powers.shape[2:])

    def error_slopes(self, sensed: Phasors, slopes: Phasors) -> Floats:
        """The derivatives (rows, p) of `errors`, from those (n, 3, p) of the phasors (n, 3)."""
        powers, changes = np.abs(sensed) ** 2, (sensed.conj()[..., None] * slopes).real
        if self.levels.shape[1] == 1:
            powers, changes = powers.sum(axis=1, keepdims=True), changes.sum(axis=1, keepdims=True)
        null, _, scale = self._rounded
        return np.asarray(changes / (np.sqrt(powers + null) * scale)[..., None]).reshape(
            -1, slopes.shape[-1]
        )

    @cached_property
    def _rounded(self) -> tuple[Floats, Floats, Floats]:
        """For each level: the square that rounds its null, the level with it, and its scale."""
        null = np.broadcast_to((_NULL * self.scales[:, None]) ** 2, self.levels.shape)
        scale = self.scales[:, None]
        if self.levels.shape[1] > 1:
            scale = np.sqrt(
                self.levels**2 + (_CROSSTALK**2 - 1) * self.totals[:, None] ** 2 + scale**2
            )
        return null, np.sqrt(self.levels**2 + null), scale
