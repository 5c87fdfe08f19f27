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
    rows = model.readings.reshape(-1, model.readings.shape[-1]).astype(float)
    results, known = model.results.astype(float), model.known.astype(float)
    rows_known, results_known = rows @ known.T, results @ known.T
    with_results = rows @ results.T - rows_known @ results_known.T
    variances = _squares(rows) - _squares(rows_known)
    least_gain = _WORTH_WHILE * float(_squares(results).sum() - _squares(results_known).sum())
    removed = np.zeros((3 * count, len(rows)))
    chosen: list[int] = []
    while len(chosen) < count:
        gains = (_squares(with_results) / (np.maximum(variances, 0) + 1)).reshape(-1, 3).sum(axis=1)
        gains[chosen] = 0
        if not gains.max() > max(least_gain, 0):
            break
        place = int(gains.argmax())
        for element in range(3):
            row, step = 3 * place + element, 3 * len(chosen) + element
            deviation = np.sqrt(max(variances[row], 0) + 1)
            before = rows @ rows[row] - rows_known @ rows_known[row]
            removed[step] = (before - removed[:step, row] @ removed[:step]) / deviation
            with_results -= np.outer(removed[step], with_results[row] / deviation)
            variances -= removed[step] ** 2
        chosen.append(place)
    return np.array(chosen, dtype=np.int64)


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
