"""What some readings say about the field between them: a Gaussian process.

Lengths are counted in `scale_mm`, so one model serves a charger and a car. The readings set only
the noise and the roughness, and roughness is local: a smooth field nearby does not rule out a peak.
Heights are logarithms of levels, so that 0.01 is about 1%.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from geometry.records import Floats, Mask
from plans.domains.candidates import CandidatePoints

_WIDTH = 1.3
"""The kernel's width in scales. It is fixed by the narrowest source, not fitted to the usual."""

_LEVEL_VARIANCE = 4.0
"""The prior variance of the mean height, against that of the features."""

_NUGGETS = np.logspace(-7, 4, 23)
"""The ratios of the noise's variance to the features' that are tried."""

_AS_LIKELY = 2.0
"""In twice the log-likelihood. Too little noise is the worse mistake: it makes peaks of scatter."""

_MIN_VARIANCE = 0.005**2
"""Even a field that reads flat is allowed features of this variance."""

_MIN_SHARE = 0.5
"""No place counts as calmer than this share of the whole patch's variance."""

_NEIGHBOURHOOD = 1.2
"""How far, in scales, a surprising reading makes the field count as rough."""

_ENOUGH = 8
"""Fewer readings than this cannot show that a field is smooth."""

_SIGHT = 1.1
"""Further than this many scales from every reading, a source could hide however calm they are."""


def _apart(these: CandidatePoints, those: CandidatePoints) -> tuple[Floats, Floats]:
    """Squared distances in scales (n, m), and how alike the two scales are (0 to 1)."""
    one, other = these.scale_mm[:, None], those.scale_mm[None, :]
    square_mm2 = (one**2 + other**2) / 2
    squares = cdist(these.points_mm, those.points_mm, "sqeuclidean") / square_mm2
    return squares, one * other / square_mm2


def _kernel(squares: Floats, alike: Floats) -> Floats:
    """The rational quadratic, in Paciorek's form for a width that varies from place to place."""
    return np.asarray(_LEVEL_VARIANCE + alike * np.sqrt(alike) / (1 + squares / _WIDTH**2))


@dataclass(frozen=True, eq=False)
class Posterior:
    """A surrogate's prediction at some candidate points. Every array has one row per point."""

    candidates: CandidatePoints
    mean: Floats
    roughness: Floats
    """The variance of the features there."""
    gap: Floats
    """The distance to the nearest reading, in scales."""
    explained: Floats
    """(points, readings): times its transpose, the covariance that the readings account for."""
    nugget: float

    def only(self, rows: Mask) -> "Posterior":
        """The prediction at these rows alone."""
        columns = (self.mean, self.roughness, self.gap, self.explained)
        mean, roughness, gap, explained = (column[rows] for column in columns)
        return Posterior(self.candidates[rows], mean, roughness, gap, explained, self.nugget)

    @property
    def deviation(self) -> Floats:
        """The standard deviation at each point."""
        return self._deviation(self._unexplained, self.gap)

    def select_ucb_batch(self, bar: float, deviations: float, apart: float) -> Iterator[int]:
        """Rows whose readings would bring each upper bound under `bar`, the highest bound first.

        The spread after a reading does not depend on its value, so a whole batch can be chosen
        at once. Its rows are at least `apart` scales apart.
        """
        explained, left, gap = self.explained, self._unexplained, self.gap
        free = np.ones(len(left), dtype=bool)
        while True:
            upper = np.where(free, self.mean + deviations * self._deviation(left, gap), -np.inf)
            if not (upper > bar).any():
                return
            row = int(upper.argmax())
            yield row
            squares, alike = _apart(self.candidates, self.candidates[[row]])
            shared = _kernel(squares, alike)[:, 0] - explained @ explained[row]
            column = shared / np.sqrt(max(left[row], 0) + self.nugget)
            explained, left = np.column_stack([explained, column]), left - column**2
            gap = np.minimum(gap, np.sqrt(squares[:, 0]))
            free &= squares[:, 0] > apart**2

    @property
    def _unexplained(self) -> Floats:
        return np.asarray(_LEVEL_VARIANCE + 1 - (self.explained**2).sum(axis=1))

    def _deviation(self, unexplained: Floats, gap: Floats) -> Floats:
        unseen = np.maximum(gap - _SIGHT, 0)
        return np.asarray(np.sqrt(self.roughness * np.maximum(unexplained, 0)) + unseen)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A Gaussian process, fitted to the logarithms of the readings."""

    read: CandidatePoints
    offset: float
    weights: Floats
    whitener: Floats
    """Times its transpose, the inverse of the readings' covariance."""
    nugget: float
    variance: float
    """That of the features, over the whole patch."""

    @staticmethod
    def fit(read: CandidatePoints, heights: Floats, max_noise: float) -> "Surrogate":
        """The noisiest of the likely models whose noise is `max_noise` or less, if any is."""
        offset = float(heights.mean())
        spectrum, basis = np.linalg.eigh(_kernel(*_apart(read, read)))
        spectra = np.maximum(spectrum, 0) + _NUGGETS[:, None]
        rotated = basis.T @ (heights - offset)
        powers = rotated**2 / spectra
        variances = np.maximum(powers.mean(axis=1, keepdims=True), _MIN_VARIANCE)
        misfit = (np.log(variances * spectra) + powers / variances).sum(axis=1)
        allowed = variances[:, 0] * _NUGGETS <= max_noise**2
        allowed[0] = True
        best = np.flatnonzero(allowed & (misfit <= misfit[allowed].min() + _AS_LIKELY))[-1]
        return Surrogate(
            read,
            offset,
            weights=basis @ (rotated / spectra[best]),
            whitener=basis / np.sqrt(spectra[best]),
            nugget=float(_NUGGETS[best]),
            variance=float(variances[best, 0]),
        )

    @property
    def noise(self) -> float:
        """The standard deviation of one reading."""
        return float(np.sqrt(self.variance * self.nugget))

    def mean(self, candidates: CandidatePoints) -> Floats:
        """The predicted height at each point."""
        return np.asarray(self.offset + _kernel(*_apart(candidates, self.read)) @ self.weights)

    def posterior(self, candidates: CandidatePoints) -> Posterior:
        """The prediction at these points, with its uncertainty."""
        squares, alike = _apart(candidates, self.read)
        kernel = _kernel(squares, alike)
        # The variance that each reading calls for, when it is predicted from all the others.
        surprises = self.weights**2 / (self.whitener**2).sum(axis=1)
        nearness = np.square(np.square(1 / (1 + squares / _NEIGHBOURHOOD**2)))
        least = max(_MIN_SHARE * self.variance, _MIN_VARIANCE, 1 - len(self.read) / _ENOUGH)
        return Posterior(
            candidates,
            mean=self.offset + kernel @ self.weights,
            roughness=np.maximum(nearness @ surprises / nearness.sum(axis=1), least),
            gap=np.sqrt(squares.min(axis=1)),
            explained=kernel @ self.whitener,
            nugget=self.nugget,
        )
