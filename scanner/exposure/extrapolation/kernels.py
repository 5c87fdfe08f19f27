"""The fields of small sources, in arbitrary units. Each gives (points, 3, sources)."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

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


def of_small_coils(points_mm: Reals, places_mm: Reals, normals: Reals, size_mm: float) -> Reals:
    """H of coils of that diameter: exact on their axes, and a dipole's from afar."""
    apart = points_mm[:, :, None] - places_mm.T
    squares = np.einsum("nkm,nkm->nm", apart, apart)[:, None]
    along = np.einsum("nkm,mk->nm", apart, normals)[:, None]
    spread = squares + (size_mm / 2) ** 2
    return np.asarray(
        (3 * along * apart + normals.T * (2 * spread - 3 * squares))
        / (spread * spread * np.sqrt(spread))
    )
