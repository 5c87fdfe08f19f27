"""The sources of E that a fit finds by itself: point charges and charged plates."""

import numpy as np

from geometry.frames import aperture_axes
from geometry.records import Floats
from scanner.exposure.extrapolation.kernels import of_charges
from scanner.exposure.extrapolation.sources import SourceModel
from scanner.exposure.extrapolation.surface import EvaluationSurface

_REACH_MM = 15.0
"""The prior deviation of an electrode's place and size."""
_DISC = np.concatenate(
    [
        [0],
        *(ring / 5 * np.exp(2j * np.pi * np.arange(6 * ring) / (6 * ring)) for ring in range(1, 6)),
    ]
)
"""The points that stand for an electrode, in the complex plane."""


def electrode(place_mm: Floats) -> SourceModel:
    """A point charge that begins at this place."""

    def points(shape: Floats) -> Floats:
        return np.asarray(place_mm + _REACH_MM * shape[None])

    def elements(shape: Floats, points_mm: Floats) -> Floats:
        return of_charges(points_mm, points(shape))

    return SourceModel("an electrode", elements, points, np.zeros(3), np.ones((1, 1)))


def plate(place_mm: Floats, surface: EvaluationSurface) -> SourceModel:
    """A charged plate of any size and outline, that begins small and along the skin."""
    axes = aperture_axes(surface.normal_at(place_mm))
    flat = np.column_stack([_DISC.real, _DISC.imag])

    def points(shape: Floats) -> Floats:
        wide, high, sheared, *tilt = shape[3:]
        spans = _REACH_MM * np.array([[wide, sheared], [sheared, high], tilt])
        return np.asarray(place_mm + _REACH_MM * shape[:3] + flat @ (axes @ spans).T)

    def elements(shape: Floats, points_mm: Floats) -> Floats:
        return of_charges(points_mm, points(shape))

    start, rim = np.array([0, 0, 0, 0.4, 0.4, 0, 0, 0]), np.abs(_DISC) ** 4
    corners = np.column_stack([(_DISC**4).real, (_DISC**4).imag])
    strengths = np.column_stack([1 + rim, 0.5 * (rim - rim.mean()), corners])
    return SourceModel(
        "a charged plate", elements, points, start, strengths / strengths[:, 0].sum()
    )
