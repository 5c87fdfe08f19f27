"""A declared antenna as a source: its current, and the voltage on its winding."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from geometry.antennas import Antenna
from geometry.frames import Frame
from geometry.records import Floats
from probes import physics
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.backing import backing_of
from scanner.exposure.extrapolation.kernels import of_charges
from scanner.exposure.extrapolation.measured import Phasors
from scanner.exposure.extrapolation.sources import SHALLOWEST_MM, SourceModel
from scanner.exposure.extrapolation.surface import EvaluationSurface

_DRAWING_MM = 0.5
"""The standard deviation of a declared coordinate or size."""
_TILT = 0.015
"""That of its tilt, in radians."""
_UNEVEN = 0.08
"""That of the change in a winding's density of turns, from its middle to its edge."""
_IMAGE = 0.5, 0.35
"""The mean and the deviation of the share of a winding that its ferrite mirrors."""

_ACROSS, _SHARES = np.polynomial.legendre.leggauss(8)
_TURNS, _SHARES = (_ACROSS + 1) / 2, _SHARES / 2
"""The loops that stand for a winding: from 0, the outermost, to 1."""

_WINDING = np.column_stack([_TURNS, 0 * _TURNS])
_IMAGE_MM = 2.8
"""How far behind a winding the ferrite mirrors it."""


@dataclass(frozen=True, eq=False)
class DeclaredCoil:
    """A declared antenna where it stands in the lab, and how far it may differ from its drawing.

    Its shape is its shift (3), its tilt (2), its outer size (1 or 2), and then its inner size or,
    if that is not declared, the width of its winding.
    """

    antenna: Antenna
    surface: EvaluationSurface
    tolerance_mm: float
    sides: Sequence[str]
    """Those that were scanned."""

    def current(self, field: FieldName, *, backed: bool) -> SourceModel:
        """Its H or its induced E. If `backed`, with whatever ferrite or metal lies behind it."""
        loops, strengths = _WINDING, np.column_stack([_SHARES, _UNEVEN * _SHARES * _ACROSS])
        images = (_WINDING + np.array([0, share * _IMAGE_MM]) for share in (1, 0.7, 0.4))
        inside = (image for image in images if self._depth_mm(image) >= SHALLOWEST_MM)
        if backed and (image := next(inside, None)) is not None:
            loops = np.vstack([loops, image])
            mirrored = np.outer(_SHARES, [_IMAGE[0], 0, _IMAGE[1]])
            strengths = np.vstack([np.column_stack([strengths, 0 * _SHARES]), mirrored])
        model = self._model(self.antenna.name, partial(self._loop_fields, field, loops), strengths)
        backing = backing_of(self.antenna, field, self.surface, self.sides) if backed else None
        return replace(model, backing=backing)

    def voltage(self) -> SourceModel:
        """The E of the charge on its winding, which changes from the outer turn to the inner."""
        count = 4 * int(np.clip(self.antenna.largest_mm / 5, 6, 24))
        outline = self._unit_outline(count)

        def elements(shape: Floats, points_mm: Floats) -> Floats:
            frame, outer, inner = self._placed(shape)
            sizes = outer + _TURNS[1::2, None, None] * (inner - outer)
            flat = (sizes * outline).reshape(-1, 2)
            return of_charges(points_mm, frame.to_parent(np.insert(flat, 2, 0, axis=1)))

        inward, (x, y) = _ACROSS[1::2].repeat(count), np.tile(outline, (4, 1)).T
        strengths = np.column_stack([np.ones_like(x), inward, 0.3 * x, 0.3 * y])
        return self._model(f"the voltage on {self.antenna.name}", elements, strengths)

    def _model(
        self, name: str, elements: Callable[[Floats, Floats], Floats], strengths: Phasors
    ) -> SourceModel:
        start = np.zeros(5 + 2 * (1 if self.antenna.is_round else 2))
        if self.antenna.inner_size_mm is None:
            start = np.append(start[: 5 + (1 if self.antenna.is_round else 2)], 0.5)
        least_mm = float(np.clip(self._depth_mm(_WINDING) - 0.5, 0.5, SHALLOWEST_MM))
        return SourceModel(name, elements, self._skeleton, start, strengths, least_mm, self.antenna)

    def _placed(self, shape: Floats) -> tuple[Frame, Floats, Floats]:
        """Its frame, and the width and height of its outermost and its innermost turn."""
        antenna = self.antenna
        frame = antenna.frame.then(self.surface.enclosure.frame)
        size_mm = np.hypot(_DRAWING_MM, 0.005 * antenna.largest_mm)
        shift_mm = np.hypot(size_mm, self.tolerance_mm / 2) * shape[:3]
        tilt = _TILT * min(1, 60 / antenna.largest_mm) * np.append(shape[3:5], 0)
        count = 1 if antenna.is_round else 2
        outer = antenna.extents_mm + size_mm * shape[5 : 5 + count]
        if antenna.inner_size_mm is None:
            inner = outer - min(abs(0.4 * shape[-1]), 0.95) * min(outer.min(), 60)
        else:
            inner = np.broadcast_to(
                antenna.inner_size_mm + size_mm * shape[5 + count : 5 + 2 * count], 2
            )
        moved = Frame(shift_mm, Rotation.from_rotvec(tilt).as_matrix()).then(frame)
        return moved, np.abs(outer), np.abs(inner)

    def _unit_outline(self, count: int) -> Floats:
        size = 1.0 if self.antenna.is_round else (1.0, 1.0)
        return Antenna(size_mm=size, centre_mm=(0, 0, 0)).outline(count)[:-1, :2]

    def _outlines(self, shape: Floats, loops: Floats, count: int = 16) -> Floats:
        frame, sizes, heights = self._loops(shape, loops)
        flat = (sizes[:, None] * self._unit_outline(count)).reshape(-1, 2)
        return frame.to_parent(np.column_stack([flat, heights.repeat(count)]))

    def _skeleton(self, shape: Floats) -> Floats:
        return self._outlines(shape, np.array([[0.0, 0], [1, 0]]))

    def _loops(self, shape: Floats, loops: Floats) -> tuple[Frame, Floats, Floats]:
        """Each row of `loops` is how far inward a loop is, and how many mm behind."""
        frame, outer, inner = self._placed(shape)
        return frame, outer + loops[:, :1] * (inner - outer), -loops[:, 1]

    def _loop_fields(
        self, field: FieldName, loops: Floats, shape: Floats, points: Floats
    ) -> Floats:
        frame, sizes, heights = self._loops(shape, loops)
        local = frame.from_parent(points)[:, None] - np.outer(heights, [0, 0, 1])
        each = physics.loop_field(
            local, sizes, is_round=self.antenna.is_round, vector_potential=field != "H"
        )
        return np.asarray(frame.rotation @ each.transpose(0, 2, 1))

    def _depth_mm(self, loops: Floats) -> float:
        """How far under the skin these loops lie, as drawn."""
        return float(self.surface.depth_mm(self._outlines(np.zeros(9), loops)).min())
