"""Which further readings would narrow a fit most: a greedy design for a linear Gaussian model."""

from dataclasses import dataclass

import numpy as np

from geometry.records import Floats, Ints

_WORTH_WHILE = 0.001
"""A reading must remove at least this share of the variance that there was to begin with."""


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """How readings and results depend on p unknowns, each of which has a prior variance of 1."""

    readings: Floats
    """(n, 3, p): of each element at each possible place, in units of its noise."""
    results: Floats
    """(m, p): of the results, each weighted by how much it matters."""
    known: Floats
    """(k, p): the covariance of the unknowns is the identity less the square of this."""


def most_informative(model: Sensitivities, count: int) -> Ints:
    """Up to `count` places, each the one that removes most of the results' remaining variance."""
    # What is left of the prior can be a millionth of it, so single precision will not do.
    readings, results, known = (
        part.astype(float) for part in (model.readings, model.results, model.known)
    )
    places = len(readings)
    rows = readings.reshape(3 * places, -1)
    rows_known, results_known = rows @ known.T, results @ known.T
    with_results = rows @ results.T - rows_known @ results_known.T
    of_readings = np.eye(3) + _within_places(rows) - _within_places(rows_known)
    least_gain = _WORTH_WHILE * max(np.sum(results**2) - np.sum(results_known**2), 0)
    removed = np.zeros((len(rows), 0))
    chosen: list[int] = []
    while len(chosen) < count:
        gains = np.einsum("nij,nij->n", np.linalg.inv(of_readings), _within_places(with_results))
        gains[chosen] = 0
        if not gains.max() > least_gain:
            break
        chosen.append(place := int(gains.argmax()))
        own = slice(3 * place, 3 * place + 3)
        shared = rows @ rows[own].T - rows_known @ rows_known[own].T - removed @ removed[own].T
        variances, directions = np.linalg.eigh(of_readings[place])
        whitening = directions / np.sqrt(np.maximum(variances, 1))
        shared = shared @ whitening
        with_results -= shared @ (whitening.T @ with_results[own])
        of_readings -= _within_places(shared)
        removed = np.hstack([removed, shared])
    return np.array(chosen, dtype=np.int64)


def _within_places(rows: Floats) -> Floats:
    """(n, 3, 3): the products of each place's three rows (3n, k) with each other."""
    blocks = rows.reshape(len(rows) // 3, 3, rows.shape[1])
    return np.asarray(blocks @ blocks.transpose(0, 2, 1))
