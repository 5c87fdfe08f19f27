"""Fits parts to the magnitudes read, with their priors, and says how sure the result is.

Each part has an unknown phasor. The posterior is taken as normal about its peak (Laplace).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from geometry.records import Floats
from scanner.exposure.extrapolation.charge import Charge
from scanner.exposure.extrapolation.elements import STEP, Parameters, Phasors, Prior
from scanner.exposure.extrapolation.records import Samples
from scanner.exposure.extrapolation.winding import Winding

SourceElement: TypeAlias = Winding | Charge
Start: TypeAlias = tuple[SourceElement, Parameters]
"""A part, and where some or all of its unknowns begin."""

MIN_NOISE = 0.004
"""Readings are never trusted beyond this share of their value, however well they fit."""

_PHASOR = Prior(0, 1.5)
"""Each half of a part's phasor, where 1 makes the part alone as strong as the readings."""

_SURVEY_GAIN = 0.5
"""Short readings get a gain of their own, so they cannot set the level. Its logarithm's spread."""

_SETTLED = 0.1
"""A descent ends when a step adds less than this to the logarithm of the posterior."""


@dataclass(frozen=True, eq=False)
class Model:
    """A set of sources, with a value for every unknown."""

    parts: tuple[SourceElement, ...]
    scales: tuple[float, ...]
    """The field that a phasor of 1 gives to each part's pattern."""
    distortions: Floats
    """(n, q): patterns that may be in the readings' logarithms, each one deviation large."""
    unknowns: Floats
    """For each part its shape and then its phasor, and at the end how much of each distortion."""

    @cached_property
    def priors(self) -> Floats:
        """Rows of means, standard deviations, lower and upper bounds."""
        of_parts = [(*part.priors.values(), _PHASOR, _PHASOR) for part in self.parts]
        of_parts.append((Prior(0, 1),) * self.distortions.shape[1])
        return np.array([prior for priors in of_parts for prior in priors]).T

    @property
    def starts(self) -> list[Start]:
        """Each source with its parameters, from which another fit can begin."""
        return [(part, shape) for part, shape, _ in self._states()]

    def tones(self, points_mm: Floats, nearest_mm: float) -> Phasors:
        """Each frequency's phasors (k, n, 3) at points no closer than about `nearest_mm`."""
        fields = [
            scale * phasor * part.pattern(shape, points_mm, nearest_mm)
            for (part, shape, phasor), scale in zip(self._states(), self.scales, strict=True)
        ]
        return self._added(np.array(fields))

    def field(self, points_mm: Floats, nearest_mm: float) -> Floats:
        """What an ideal probe would read (n,) there."""
        return np.asarray(np.linalg.norm(self.tones(points_mm, nearest_mm), axis=2).sum(axis=0))

    def slopes(self, points_mm: Floats, nearest_mm: float) -> tuple[Floats, Floats]:
        """`field`, and its change (n, m) per prior deviation of each unknown of its parts."""
        states = list(self._states())
        patterns = [part.nudged(shape, points_mm, nearest_mm) for part, shape, _ in states]
        phasors = np.array([phasor for _, _, phasor in states])
        fields = (
            np.array([nudged[0] for nudged in patterns]) * (phasors * self.scales)[:, None, None]
        )
        added = self._added(fields)
        sizes = np.linalg.norm(added, axis=2)
        along = added.conj() / np.maximum(sizes, 1e-300)[..., None]
        rows = []
        for index, (pattern, scale) in enumerate(zip(patterns, self.scales, strict=True)):
            seen = scale * np.einsum("mnk,nk->mn", pattern, along[self._tones[index]])
            rows.append((phasors[index] / STEP * (seen[1:] - seen[0])).real)
            rows.append(_PHASOR.sigma * np.array([seen[0].real, -seen[0].imag]))
        return sizes.sum(axis=0), np.vstack(rows).T

    def errors(self, samples: Samples) -> Floats:
        """The model's error at each reading, as a share of the reading."""
        fitted = self._gains * self.field(samples.positions_mm, samples.nearest_mm)
        return (fitted - samples.values) / samples.residual_scale

    def error_slopes(self, samples: Samples) -> Floats:
        """How `errors` changes (n, m) with each unknown, per standard deviation of its prior."""
        field, slopes = self.slopes(samples.positions_mm, samples.nearest_mm)
        slopes = np.hstack([slopes, field[:, None] * self.distortions])
        return slopes * (self._gains / samples.residual_scale)[:, None]

    def _states(self) -> Iterator[tuple[SourceElement, Parameters, complex]]:
        values = iter(self.unknowns.tolist())
        for part in self.parts:
            shape = {name: next(values) for name in part.priors}
            yield part, shape, complex(next(values), next(values))

    @property
    def _gains(self) -> Floats:
        return np.exp(self.distortions @ self.unknowns[-self.distortions.shape[1] :])

    @property
    def _tones(self) -> list[int]:
        """The parts' tones, numbered from 0."""
        distinct = sorted({part.tone for part in self.parts})
        return [distinct.index(part.tone) for part in self.parts]

    def _added(self, fields: Phasors) -> Phasors:
        """Parts of one frequency add as phasors; the k sums (k, n, 3) add as magnitudes."""
        tones = np.array(self._tones)
        if not tones.any():
            return np.asarray(fields.sum(axis=0, keepdims=True))
        return np.array([fields[tones == tone].sum(axis=0) for tone in range(tones.max() + 1)])


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted model, with its misfit, its covariance and its evidence."""

    model: Model
    misfit: float
    """The readings' scatter about the model, as a share of their values."""
    covariance: Floats
    """Of the unknowns, in standard deviations of their priors."""
    log_evidence: float
    """How likely the readings are under this model, up to a constant."""

    def uncertainty(self, points_mm: Floats, nearest_mm: float) -> tuple[Floats, Floats]:
        """The model's field (n,) at points (n, 3), and its standard deviation."""
        field, slopes = self.model.slopes(points_mm, nearest_mm)
        covariance = self.covariance[: slopes.shape[1], : slopes.shape[1]]
        return field, np.sqrt(np.abs(np.sum(slopes @ covariance * slopes, axis=1)))


def first_guess(
    starts: Sequence[Start], samples: Samples, distortions: Floats | None = None
) -> Model:
    """A model of these parts, with the phasors that suit them best. Shapes default to the priors.

    The squared magnitude is linear in the products of the phasors, so no phase has to be guessed.
    """
    parts = tuple(part for part, _ in starts)
    shapes = [
        {
            name: min(max(shape.get(name, prior.mean), prior.low), prior.high)
            for name, prior in part.priors.items()
        }
        for part, shape in starts
    ]
    patterns = np.array(
        [
            part.pattern(shape, samples.positions_mm, samples.nearest_mm)
            for part, shape in zip(parts, shapes, strict=True)
        ]
    )
    sizes = np.linalg.norm(patterns, axis=2)
    scales = samples.values.max() / np.maximum(sizes.max(axis=1), 1e-300)
    weights = scales[:, None] / samples.residual_scale
    wanted = samples.values / samples.residual_scale
    if len(parts) == 1 or len({part.tone for part in parts}) < len(parts):
        scaled = patterns.real * weights[..., None]
        products = np.einsum("ink,jnk->nij", scaled, scaled).reshape(len(wanted), -1)
        found = np.linalg.lstsq(products, wanted**2, rcond=1e-6)[0]
        powers, modes = np.linalg.eigh(found.reshape(len(parts), -1))
        halves = (modes * np.sqrt(np.maximum(powers, 1e-3)))[:, ::-1]
        phasors = np.column_stack([halves, np.zeros(len(parts))])[:, :2]
    else:
        found = np.linalg.lstsq((sizes * weights).T, wanted, rcond=1e-6)[0]
        phasors = np.outer(np.maximum(found, 0.01), [1, 0])
    rows = [[*shape.values(), *phasor] for shape, phasor in zip(shapes, phasors, strict=True)]
    patterns = np.where(samples.sets_level, 0.0, _SURVEY_GAIN)[:, None]
    if distortions is not None:
        patterns = np.hstack([patterns, distortions])
    unknowns = np.concatenate([*rows, np.zeros(patterns.shape[1])])
    return Model(parts, tuple(scales), patterns, unknowns)


def solve(model: Model, samples: Samples, max_steps: int = 30) -> Solution:
    """The most probable unknowns near `model`'s, by Levenberg and Marquardt's descent.

    The scatter is an unknown too, so the priors hold the model together while it fits badly.
    SciPy's bounded solver cannot do that, and took three times the steps.
    """
    mean, sigma, low, high = model.priors
    low, high, scores = (low - mean) / sigma, (high - mean) / sigma, (model.unknowns - mean) / sigma
    errors, damping = model.errors(samples), 1.0
    for _ in range(max_steps):
        noise, before = _noise(errors), _cost(errors, scores)
        slopes = model.error_slopes(samples) / noise
        curvature, gradient = slopes.T @ slopes, slopes.T @ errors / noise + scores
        gain = 0.0
        for _ in range(6):
            damped = curvature + (1 + damping) * np.eye(len(scores))
            moved = scores + _bounded_step(damped, gradient, low - scores, high - scores)
            tried = replace(model, unknowns=mean + sigma * moved)
            misses = tried.errors(samples)
            if (gain := before - _cost(misses, moved)) > 0:
                model, scores, errors, damping = tried, moved, misses, damping / 3
                break
            damping = 6 * damping + 1
        if gain <= 0 or (gain < _SETTLED and damping < 3):
            break
    gained, directions = np.linalg.eigh(curvature * noise**2)
    gained = gained.clip(0)
    used = np.sum(gained / (gained + noise**2))
    misfit = math.sqrt(errors @ errors / max(len(errors) - used, 1))
    noise = max(misfit, MIN_NOISE)
    covariance = directions / (1 + gained / noise**2) @ directions.T
    # The second term is the share of the priors' volume that the readings leave to the unknowns.
    log_evidence = -_cost(errors, scores) - np.log1p(gained / noise**2).sum() / 2
    return Solution(model, misfit, covariance, float(log_evidence))


def _noise(errors: Floats) -> float:
    return max(math.sqrt(errors @ errors / len(errors)), MIN_NOISE)


def _cost(errors: Floats, scores: Floats) -> float:
    """Minus the logarithm of the posterior, at the scatter that suits `errors` best."""
    noise = _noise(errors)
    return float(errors @ errors / noise**2 + scores @ scores) / 2 + len(errors) * math.log(noise)


def _bounded_step(curvature: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats:
    """Newton's step, where each unknown that it would carry past a bound stays on that bound."""
    step = np.zeros(len(gradient))
    free = ~((low > -1e-9) & (gradient > 0) | (high < 1e-9) & (gradient < 0))
    while True:
        pull = gradient[free] + curvature[free][:, ~free] @ step[~free]
        step[free] = -np.linalg.solve(curvature[free][:, free], pull)
        beyond = free & ((step < low) | (step > high))
        if not beyond.any():
            return step
        step, free = step.clip(low, high), free & ~beyond
