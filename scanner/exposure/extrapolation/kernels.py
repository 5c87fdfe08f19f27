"""The fields of small sources, in arbitrary units. Each gives (points, 3, sources)."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from probes.standard.limits import FieldName

Reals: TypeAlias = NDArray[Any]
"""In single or double precision."""

_BLUR_MM = 0.01


def of_charges(points_mm: Reals, places_mm: Reals) -> Reals:
    """r/|r|³: E of electric charges, or H of magnetic ones."""
    apart = points_mm[:, :, None] - places_mm.T
    squares = np.einsum("nkm,nkm->nm", apart, apart) + _BLUR_MM**2
    apart /= (squares * np.sqrt(squares))[:, None]
    return np.asarray(apart)


def of_dipoles(field: FieldName, points_mm: Reals, places_mm: Reals, moments: Reals) -> Reals:
    """H of magnetic dipoles, or the E that they induce."""
    if field == "E":
        return np.cross(moments.T[None], of_charges(points_mm, places_mm), axis=1)
    return of_small_coils(points_mm, places_mm, moments, 2 * _BLUR_MM)


def sum_of_dipoles(field: FieldName, points_mm: Reals, places_mm: Reals, moments: Reals) -> Reals:
    """The sum (points, 3) of `of_dipoles`, by products of matrices, which is much faster."""
    squares = cdist(points_mm, places_mm, "sqeuclidean").astype(moments.dtype) + _BLUR_MM**2
    cubes = 1 / (squares * np.sqrt(squares))
    if field == "E":
        return np.asarray(
            np.cross(cubes @ moments, points_mm) - cubes @ np.cross(moments, places_mm)
        )
    along = 3 * (points_mm @ moments.T - np.sum(places_mm * moments, axis=1)) * cubes / squares
    return np.asarray(points_mm * along.sum(axis=1)[:, None] - along @ places_mm - cubes @ moments)


def of_small_coils(points_mm: Reals, places_mm: Reals, normals: Reals, size_mm: float) -> Reals:
    """H of coils of that diameter: exact on their axes, and a dipole's from afar."""
    apart = points_mm[:, :, None] - places_mm.T
    squares = np.einsum("nkm,nkm->nm", apart, apart)[:, None]
    along = np.einsum("nkm,mk->nm", apart, normals)[:, None]
    spread = squares + (size_mm / 2) ** 2
    falling = 1 / (spread * spread * np.sqrt(spread))
    apart *= 3 * along * falling
    apart += normals.T * ((2 * spread - 3 * squares) * falling)
    return np.asarray(apart)
