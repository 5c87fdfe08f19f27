"""Fits parts to the magnitudes read, with their priors, and says how sure the result is.

Each part has an unknown phasor. The posterior is taken as normal about its peak (Laplace).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.optimize import least_squares

from geometry.records import Floats
from scanner.exposure.touch.parts import Part, Phasors, Prior, Shape
from scanner.exposure.touch.records import Samples

Start: TypeAlias = tuple[Part, Shape]
"""A part, and where some or all of its unknowns begin."""

LEAST_NOISE = 0.004
"""Readings are never trusted beyond this share of their value, however well they fit."""

_FAINT = 0.02
"""Errors in readings below this share of the strongest are judged against that share."""

_PHASOR = Prior(0, 1.5)
"""Each half of a part's phasor, where 1 makes the part alone as strong as the readings."""

_SURVEY_GAIN = Prior(0, 0.5)
"""Short readings get a logarithmic gain of their own, so they cannot set the level."""

_STEP = 1e-4
"""Of a finite difference, in standard deviations of the prior."""


@dataclass(frozen=True, eq=False)
class Model:
    parts: tuple[Part, ...]
    scales: tuple[float, ...]
    """The field that a phasor of 1 gives to each part's pattern."""
    coherent: bool
    """Parts of one frequency add as phasors; others add as magnitudes (equations 4 and 5)."""
    unknowns: Floats
    """For each part its shape and then its phasor, and at the end the survey's gain."""

    @cached_property
    def priors(self) -> Floats:
        """Rows of means, standard deviations, lower and upper bounds."""
        of_parts = [(*part.priors.values(), _PHASOR, _PHASOR) for part in self.parts]
        return np.array([each for priors in of_parts for each in priors] + [_SURVEY_GAIN]).T

    def states(self) -> Iterator[tuple[Part, Shape, complex]]:
        values = iter(self.unknowns.tolist())
        for part in self.parts:
            shape = {name: next(values) for name in part.priors}
            yield part, shape, complex(next(values), next(values))

    def field(self, points_mm: Floats, nearest_mm: float) -> Floats:
        """Its magnitude (n,) at points (n, 3) no closer to a part than about `nearest_mm`."""
        fields = [
            scale * phasor * part.pattern(shape, points_mm, nearest_mm)
            for (part, shape, phasor), scale in zip(self.states(), self.scales, strict=True)
        ]
        return np.asarray(np.linalg.norm(self._added(fields), axis=2).sum(axis=0))

    def slopes(self, points_mm: Floats, nearest_mm: float) -> Floats:
        """How `field` changes with each unknown, per standard deviation of its prior: (n, m)."""
        states = list(zip(self.states(), self.scales, strict=True))
        patterns = [
            k * part.pattern(shape, points_mm, nearest_mm) for (part, shape, _), k in states
        ]
        added = self._added([z * p for ((_, _, z), _), p in zip(states, patterns, strict=True)])
        along = added.conj() / np.maximum(np.linalg.norm(added, axis=2, keepdims=True), 1e-300)
        columns = []
        for index, ((part, shape, phasor), scale) in enumerate(states):
            changes = []
            for name, prior in part.priors.items():
                nudged = {**shape, name: shape[name] + _STEP * prior.sigma}
                moved = scale * part.pattern(nudged, points_mm, nearest_mm)
                changes.append(phasor * (moved - patterns[index]) / _STEP)
            changes += [_PHASOR.sigma * half * patterns[index] for half in (1, 1j)]
            columns.append((np.array(changes) * along[0 if self.coherent else index]).real.sum(2))
        return np.vstack([*columns, np.zeros(len(points_mm))]).T

    def errors(self, samples: Samples, strongest: float) -> Floats:
        """Its miss at each reading, as a share of the reading."""
        fitted = self.gains(samples) * self.field(samples.positions_mm, samples.d_meas_mm.min())
        return (fitted - samples.values) / _yardstick(samples, strongest)

    def gains(self, samples: Samples) -> Floats:
        return np.where(samples.sets_level, 1.0, math.exp(self.unknowns[-1]))

    def _added(self, fields: list[Phasors]) -> Phasors:
        """The phasors (k, n, 3) of each of the k frequencies."""
        return np.sum(fields, axis=0, keepdims=True) if self.coherent else np.array(fields)


@dataclass(frozen=True, eq=False)
class Solution:
    model: Model
    noise: float
    """The readings' scatter about the model, as a share of their values."""
    covariance: Floats
    """Of the unknowns, in standard deviations of their priors."""
    log_evidence: float
    """How likely the readings are under this model, up to a constant."""

    def uncertainty(self, points_mm: Floats, nearest_mm: float) -> Floats:
        """The standard deviation (n,) of the model's field at points (n, 3)."""
        slopes = self.model.slopes(points_mm, nearest_mm)
        return np.asarray(np.sqrt(np.abs(np.sum(slopes @ self.covariance * slopes, axis=1))))


def first_guess(starts: Sequence[Start], coherent: bool, samples: Samples) -> Model:
    """A model of these parts, with the phasors that suit them best. Shapes default to the priors.

    The squared magnitude is linear in the products of the phasors, so no phase has to be guessed.
    """
    parts = tuple(part for part, _ in starts)
    shapes = [
        {name: shape.get(name, prior.mean) for name, prior in part.priors.items()}
        for part, shape in starts
    ]
    patterns = np.array(
        [
            part.pattern(shape, samples.positions_mm, samples.d_meas_mm.min())
            for part, shape in zip(parts, shapes, strict=True)
        ]
    )
    sizes = np.linalg.norm(patterns, axis=2)
    scales = samples.values.max() / np.maximum(sizes.max(axis=1), 1e-300)
    yardstick = _yardstick(samples, samples.values.max())
    if coherent:
        scaled = patterns.real * scales[:, None, None] / yardstick[:, None]
        products = np.einsum("ink,jnk->nij", scaled, scaled).reshape(len(yardstick), -1)
        found = np.linalg.lstsq(products, (samples.values / yardstick) ** 2, rcond=1e-6)[0]
        powers, modes = np.linalg.eigh(found.reshape(len(parts), -1))
        halves = (modes * np.sqrt(np.maximum(powers, 1e-4)))[:, ::-1]
        phasors = np.column_stack([halves, np.zeros(len(parts))])[:, :2]
    else:
        design = (sizes * scales[:, None] / yardstick).T
        found = np.linalg.lstsq(design, samples.values / yardstick, rcond=1e-6)[0]
        phasors = np.outer(np.maximum(found, 0.01), [1, 0])
    rows = [[*shape.values(), *phasor] for shape, phasor in zip(shapes, phasors, strict=True)]
    return Model(parts, tuple(scales), coherent, np.concatenate([*rows, [0.0]]))


def solve(model: Model, samples: Samples, noise: float = 0.01) -> Solution:
    """The most probable unknowns near `model`'s. `noise` is a first guess at the scatter."""
    for _ in range(3):
        model, covariance = _descend(model, samples, noise)
        errors = model.errors(samples, samples.values.max())
        freedom = len(errors) - (len(covariance) - np.trace(covariance))
        assumed, noise = noise, max(math.sqrt(errors @ errors / max(freedom, 1)), LEAST_NOISE)
        if abs(math.log(noise / assumed)) < 0.25:
            break
    mean, sigma, _, _ = model.priors
    # The volume that the readings leave to the unknowns, at the scatter that was found.
    gained = (1 / np.linalg.eigvalsh(covariance) - 1).clip(0) * (assumed / noise) ** 2
    misfit = errors @ errors / noise**2 + np.sum(((model.unknowns - mean) / sigma) ** 2)
    log_evidence = -(misfit + np.log1p(gained).sum()) / 2 - len(errors) * math.log(noise)
    return Solution(model, noise, covariance, float(log_evidence))


def _descend(start: Model, samples: Samples, noise: float) -> tuple[Model, Floats]:
    mean, sigma, low, high = start.priors
    strongest, nearest_mm = samples.values.max(), samples.d_meas_mm.min()
    yardstick = _yardstick(samples, strongest)

    def at(scores: Floats) -> Model:
        return replace(start, unknowns=mean + sigma * scores)

    def residuals(scores: Floats) -> Floats:
        return np.concatenate([at(scores).errors(samples, strongest) / noise, scores])

    def jacobian(scores: Floats) -> Floats:
        model = at(scores)
        slopes = model.slopes(samples.positions_mm, nearest_mm)
        slopes[:, -1] = sigma[-1] * model.field(samples.positions_mm, nearest_mm)
        slopes[samples.sets_level, -1] = 0
        weights = model.gains(samples) / (yardstick * noise)
        return np.vstack([weights[:, None] * slopes, np.eye(len(scores))])

    bounds = (low - mean) / sigma, (high - mean) / sigma
    scores = np.clip((start.unknowns - mean) / sigma, bounds[0] + 0.02, bounds[1] - 0.02)
    found = least_squares(residuals, scores, jacobian, bounds, ftol=1e-3, max_nfev=40)
    return at(found.x), np.linalg.inv(found.jac.T @ found.jac)


def _yardstick(samples: Samples, strongest: float) -> Floats:
    return np.hypot(samples.values, _FAINT * strongest)
