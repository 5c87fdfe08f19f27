"""The choice of further readings, against the posterior that each choice would really give."""

import numpy as np

from scanner.exposure.extrapolation.design import Sensitivities, most_informative


def model_of(seed, size=1.0):
    rng = np.random.default_rng(seed)
    earlier = size * rng.standard_normal((5, 12))
    known = np.linalg.solve(np.linalg.cholesky(earlier @ earlier.T + np.eye(5)), earlier)
    readings = size * rng.standard_normal((20, 3, 12)) * rng.uniform(0.1, 1, (20, 1, 1))
    return Sensitivities(readings, rng.standard_normal((2, 12)), known), earlier


def variance_after(model, earlier, places):
    rows = np.vstack([earlier, *model.readings[places]])
    covariance = np.linalg.inv(np.eye(12) + rows.T @ rows)
    return np.trace(model.results @ covariance @ model.results.T)


def test_each_place_is_the_one_that_leaves_the_least_variance():
    for seed in range(5):
        model, earlier = model_of(seed)
        best = []
        for _ in range(3):
            left = [n for n in range(20) if n not in best]
            best.append(min(left, key=lambda n: variance_after(model, earlier, [*best, n])))
        assert most_informative(model, 3).tolist() == best


def test_it_stops_when_exact_readings_have_settled_every_unknown():
    model, _ = model_of(0, size=1e4)
    assert len(most_informative(model, 20)) == 3  # Seven unknowns are left, and three fall to each.
