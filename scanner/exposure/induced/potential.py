"""The vector potential A on the surface of a homogeneous body, where E = 2πf·A.

No current crosses the surface, and the body is taken not to disturb H. In a sphere, A is then a
line integral of H from the surface to the centre, with n the direction inward and s the depth:

    A = µ0 · n × ∫ (1 − s/R) · H ds

That is the Poincaré gauge. It has B as its curl, no divergence and no radial part, so it is the
solution. A flat body is the limit of a large R. Neither needs a grid or the conductivity.
"""

import math

import numpy as np

from geometry.records import Floats
from probes.signal.units import MU_0
from scanner.exposure.extrapolation.measured import FieldAt, Phasors
from scanner.exposure.extrapolation.posterior import Quantity

CONDUCTIVITY_S_M = 0.75
"""Of the usual tissue-equivalent liquid. It only sets the skin depth."""

_FINE_MM = 3.0
"""The integral's steps are even up to about this depth, and then grow with it."""
_M_PER_MM = 1e-3


def vector_potential(
    points_mm: Floats, inward: Floats, radius_mm: float, reach_mm: float, nodes: int = 12
) -> Quantity:
    """A in Wb/m, from H in A/m, at points (n, 3) of bodies that lie towards `inward` (n, 3).

    `radius_mm` is infinite for a flat body, whose integral ends at the depth `reach_mm`.
    """
    end = math.log1p((reach_mm if math.isinf(radius_mm) else radius_mm) / _FINE_MM)
    where, shares = np.polynomial.legendre.leggauss(nodes)
    depths_mm = _FINE_MM * np.expm1(end * (where + 1) / 2)
    lengths_m = _M_PER_MM * (depths_mm + _FINE_MM) * shares * end / 2
    weights = MU_0 * lengths_m * (1 - depths_mm / radius_mm)
    crossing = np.cross(np.eye(3), inward[:, None])

    def of(field: FieldAt) -> Phasors:
        integral = sum(
            float(weight) * field(points_mm + depth_mm * inward)
            for weight, depth_mm in zip(weights, depths_mm, strict=True)
        )
        vectors = np.reshape(integral, (len(inward), 3, -1))
        return np.reshape(crossing.astype(vectors.real.dtype) @ vectors, np.shape(integral))

    return of


def skin_depth_mm(frequency_hz: float) -> float:
    """In tissue. A body hardly disturbs the H of a source that is smaller than this."""
    return 1 / math.sqrt(math.pi * frequency_hz * MU_0 * CONDUCTIVITY_S_M) / _M_PER_MM
