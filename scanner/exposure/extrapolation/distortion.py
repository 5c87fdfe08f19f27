"""How a real probe's readings differ from the field at a point.

Each element averages over its own extent, and has a slightly different gain. Both change a reading
by a few percent, but smoothly, so a fit that ignored them would put the source too deep and read
several decibels low. Neither is known exactly, nor is the way that the elements are turned. So the
fit is given the patterns that they can leave in the readings, and finds how much of each there is.
"""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from geometry.records import Floats
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.inversion import Model
from scanner.exposure.extrapolation.records import Samples

_CURVATURE: dict[FieldName, float] = {"H": -1 / 32, "E": 1 / 24}
"""A loop's or a dipole's mean adds this times D_p² of the second derivative along its axis."""

_GAIN = 0.015
"""The standard deviation of an element's gain."""

_MAX_PATTERNS = 14
"""Nine for the averaging and five for the gains span every orientation."""


def distortions(field: FieldName, model: Model, samples: Samples, d_p_mm: float) -> Floats:
    """Patterns (n, q) of relative error, each one standard deviation large, in `model`'s field."""
    axes, step_mm = _element_axes(), samples.nearest_mm / 50
    rows, columns = np.triu_indices(3)
    moves = step_mm * (np.eye(3)[rows] + np.eye(3)[columns])
    points = samples.positions_mm + np.vstack([np.zeros(3), moves, -moves])[:, None]
    tones = model.tones(points.reshape(-1, 3), samples.nearest_mm).reshape(-1, *points.shape)
    centre, sizes = tones[:, 0], np.maximum(np.linalg.norm(tones[:, 0], axis=2), 1e-30)
    bends = tones[:, 1:7] + tones[:, 7:] - 2 * centre[:, None]
    # A second difference is a quadratic form in its direction, so these six give every other.
    along = (axes[..., rows] * axes[..., columns]) @ np.linalg.inv(
        moves[:, rows] * moves[:, columns]
    )
    seen = np.einsum("tnk,aek->tnae", centre, axes)
    bent = np.einsum("tdnk,aedk->tnae", bends, along[..., None] * axes[:, :, None], optimize=True)
    weights = (1 / (sizes * sizes.sum(axis=0)))[..., None, None]
    averaging = np.sum(weights * (seen.conj() * bent).real, axis=(0, 3))
    shares = np.sum(weights * np.abs(seen) ** 2, axis=0) - 1 / 3
    patterns = np.hstack(
        [_CURVATURE[field] * d_p_mm**2 * averaging, _GAIN * shares.reshape(len(shares), -1)]
    )
    # Near a null a share of the reading means nothing.
    basis, sizes, _ = np.linalg.svd(patterns.clip(-0.2, 0.2), full_matrices=False)
    return np.asarray((basis * sizes)[:, :_MAX_PATTERNS] / np.sqrt(len(axes)))


@cache
def _element_axes() -> Floats:
    """(a, 3, 3): with an upright shaft, along one element or at 54.74° to all; and leaning."""
    spins = range(0, 360, 45)
    angles = [(0.0, 0.0, spin / 4) for spin in spins]
    angles += [(45, -35.26, spin / 3) for spin in spins]
    angles += [(20 + spin / 7, spin, 0.7 * spin) for spin in spins]
    return np.asarray(Rotation.from_euler("xyz", angles, degrees=True).as_matrix().mT)
