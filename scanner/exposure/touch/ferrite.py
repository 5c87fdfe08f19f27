"""A thin ferrite disc behind a round winding.

The disc's radial magnetisation m cancels the tangential H in it: |k|·m = 2H, where k is the
wavenumber in its plane. On the unit disc, the functions √(1 − r²)·r·P(2r² − 1), with the Jacobi
polynomials P of orders (½, 1), turn that equation into a division.
"""

from functools import cache

import numpy as np
from scipy.special import eval_jacobi, gamma, roots_jacobi

from geometry.records import Floats
from probes.physics import round_loop_h

_SAMPLED = 64
"""At how many radii the winding's field on the disc is taken."""


def disc_moments(
    diameters_mm: Floats, currents_a: Floats, gap_mm: float, disc_mm: float, count: int
) -> tuple[Floats, Floats]:
    """The disc of diameter `disc_mm`, `gap_mm` behind concentric loops, as `count` rings.

    Returns each ring's diameter as a share of the disc's, and its moment in A·mm: that over t is
    the current of a loop t/2 before the disc, and the opposite current flows t/2 behind it.
    """
    sampled, rings, response = _response(count)
    radius_mm = disc_mm / 2
    points = np.outer(sampled, [radius_mm, 0, 0]) - [0, 0, gap_mm]
    inward_a_mm = -1e-3 * round_loop_h(points[:, None], diameters_mm)[..., 0] @ currents_a
    return rings, radius_mm**2 * response @ inward_a_mm


@cache
def _response(count: int) -> tuple[Floats, Floats, Floats]:
    """The radii sampled, the rings' radii, and the matrix from H there to the moments here."""
    order = np.arange(count)[:, None]
    (fine, fine_weights), (nodes, weights) = (roots_jacobi(n, 0.5, 1) for n in (_SAMPLED, count))
    sampled, rings = np.sqrt((1 + fine) / 2), np.sqrt((1 + nodes) / 2)
    modes = eval_jacobi(order, 0.5, 1, fine)
    norms = (modes**2 @ fine_weights)[:, None]
    eigenvalues = 2 * gamma(order + 1.5) * gamma(order + 2.5) / gamma(order + 1) / gamma(order + 2)
    analysis = 2 * modes * fine_weights / sampled / (norms * eigenvalues)
    synthesis = eval_jacobi(order, 0.5, 1, nodes) * weights / (1 + nodes) / 32**0.5
    return sampled, rings, synthesis.T @ analysis
