"""The phases that a receiver does not give.

A phasor has three parts here, not two. The spare one lets a descent pass around false minima.
"""

import numpy as np
from scipy.optimize import minimize

from geometry.records import Floats
from scanner.exposure.extrapolation.source_fit import SourceSolution

_PARTS = 3
_STEPS = 100
_NUDGE = 0.1
_FAINT = 0.05


def first_phases(start: SourceSolution) -> Floats:
    """(rows, parts): those of the named sources, or of one small source in the middle."""
    measured, sensed = start.measured, start.sensed
    if not start.terms:
        apart = measured.positions_mm - start.surface.enclosure.bounds_mm.mean(axis=0)
        facing = apart[np.argmax(measured.totals)]
        dipole = 3 * apart * (apart @ facing)[:, None] - facing * (apart**2).sum(axis=1)[:, None]
        sensed = measured.along_axes(dipole if measured.field == "H" else apart)
    sensed = (sensed / np.maximum(np.linalg.norm(sensed, axis=1, keepdims=True), 1e-300)).ravel()
    parts = _NUDGE * np.random.default_rng(0).standard_normal((len(sensed), _PARTS))
    parts[:, :2] += np.column_stack([sensed.real, sensed.imag])
    return parts


def most_probable(start: Floats, levels: Floats, precision: Floats) -> Floats:
    """The phasors (rows, parts) with these magnitudes that a Gaussian prior favours.

    A level is that of one row, or the total of three.
    """
    sizes = levels.reshape(-1, 1)
    stiffness = np.sqrt(np.diag(precision).reshape(len(sizes), -1).mean(axis=1, keepdims=True))

    def directions(free: Floats) -> tuple[Floats, Floats]:
        groups = free.reshape(len(sizes), -1)
        lengths = np.maximum(np.linalg.norm(groups, axis=1, keepdims=True), 1e-12)
        return groups / lengths, lengths

    def cost(free: Floats) -> tuple[float, Floats]:
        unit, lengths = directions(free)
        pull = (precision @ (sizes * unit).reshape(start.shape)).reshape(unit.shape)
        along = (pull * unit).sum(axis=1, keepdims=True)
        return float(np.sum(sizes * along)) / 2, (sizes * (pull - along * unit) / lengths).ravel()

    scaled = stiffness * np.maximum(sizes, _FAINT) * directions(start)[0]
    found = minimize(cost, scaled.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": _STEPS})
    return np.asarray(sizes * directions(found.x)[0]).reshape(start.shape)
