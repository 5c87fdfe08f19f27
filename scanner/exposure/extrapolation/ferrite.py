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
    diameters_mm: Floats, currents_a: Floats, gaps_mm: Floats, discs_mm: Floats, count: int
) -> tuple[Floats, Floats]:
    """Discs of diameters (b,), each `gaps_mm` behind concentric loops (b, n), as `count` rings.

    Returns each ring's diameter as a share of the disc's, and the moments (b, count) in A·mm: that
    over t is the current of a loop t/2 before the disc, and its opposite flows t/2 behind it.
    """
    sampled, rings, response = _response(count)
    radii_mm = discs_mm[:, None] / 2
    points = np.zeros((len(discs_mm), len(sampled), 1, 3))
    points[..., 0, 0], points[..., 0, 2] = radii_mm * sampled, -gaps_mm[:, None]
    inward_a_mm = -1e-3 * round_loop_h(points, diameters_mm[:, None])[..., 0] @ currents_a
    return rings, radii_mm**2 * (inward_a_mm @ response.T)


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
