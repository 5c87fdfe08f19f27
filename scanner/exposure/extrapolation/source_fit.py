"""The most probable amplitudes and parameters of named sources, and their covariance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geometry.records import Floats
from scanner.exposure.extrapolation.measured import Measured, Phasors
from scanner.exposure.extrapolation.sources import SourceModel
from scanner.exposure.extrapolation.surface import EvaluationSurface

_TAILS = 30.0
"""The priors' degrees of freedom. Their tails are heavy, so a wrong declaration loses."""
_AMPLITUDE = 10.0
"""The prior deviation of an amplitude, in those that would give the readings by themselves."""
_APERTURE = 0.7
"""The prior deviation of how much the probe averages, as a share of what its `D_p` implies."""
_GAIN = 0.01
"""The prior deviation of each element's gain, and of its direction in radians."""
_PROBE_PARAMETERS = 10
_MOST_NOISE = 0.02
_MOST_PRIOR_COST = 80.0
_WALL_MM = 0.1
_MOST_STEPS = 25


@dataclass(frozen=True, eq=False)
class Term:
    """One source of a fit. Its parameters are its complex amplitude, then the model's."""

    model: SourceModel
    unit: float
    """What an amplitude of 1 stands for."""
    parameters: Floats

    @staticmethod
    def of(model: SourceModel, unit: float, amplitude: complex) -> "Term":
        """The model at its first guess."""
        start = np.array([amplitude.real, amplitude.imag]) / _AMPLITUDE
        return Term(model, unit * _AMPLITUDE, np.append(start, model.first_guess))

    @property
    def amplitude(self) -> complex:
        """What the model's field is multiplied by."""
        return self.unit * complex(*self.parameters[:2])

    @property
    def points_mm(self) -> Floats:
        """Points (m, 3) of the source."""
        return self.model.points_mm(self.parameters[2:])

    def field(self, points_mm: Floats) -> Phasors:
        """(n, 3)."""
        return self.amplitude * self.model.field(self.parameters[2:], points_mm)

    def linearised(self, points_mm: Floats) -> tuple[Phasors, Phasors]:
        """`field`, and its derivatives (n, 3, parameters)."""
        pattern, slopes = self.model.linearised(self.parameters[2:], points_mm)
        of_amplitude = self.unit * pattern[..., None] * [1, 1j]
        return self.amplitude * pattern, np.dstack([of_amplitude, self.amplitude * slopes])


@dataclass(frozen=True, eq=False)
class SourceSolution:
    """Sources and a probe's imperfections, against the readings."""

    terms: tuple[Term, ...]
    measured: Measured
    surface: EvaluationSurface
    least_noise: float
    probe: Floats
    """How much it averages, then the nine errors of its elements' gains and directions."""
    aperture: Phasors
    """(n, 3): what full averaging adds. It is small, and stays fixed during a descent."""

    @staticmethod
    def empty(measured: Measured, surface: EvaluationSurface, noise: float) -> "SourceSolution":
        """No source yet."""
        nothing = np.zeros(_PROBE_PARAMETERS), np.zeros((len(measured.totals), 3))
        return SourceSolution((), measured, surface, noise, *nothing)

    def field(self, points_mm: Floats) -> Phasors:
        """The field (n, 3) of all sources."""
        return sum(
            (term.field(points_mm) for term in self.terms), np.zeros(points_mm.shape, complex)
        )

    def linearised(self, points_mm: Floats) -> tuple[Phasors, Phasors]:
        """`field`, and its derivatives (n, 3, p) by the sources' parameters."""
        fields, slopes = zip(*(term.linearised(points_mm) for term in self.terms), strict=True)
        return np.sum(fields, axis=0), np.dstack(slopes)

    @property
    def averaging(self) -> float:
        """How much of `aperture` the probe has. Elements that point anywhere cancel on average."""
        return float(self.measured.axes_known + _APERTURE * self.probe[0])

    @cached_property
    def sensed(self) -> Phasors:
        """The phasors (n, 3) that the elements should see."""
        ideal = self.measured.at_centre(self.field) + self.averaging * self.aperture
        return np.asarray(ideal @ (np.eye(3) + _GAIN * self._mixing(self.probe[1:])).T)

    @cached_property
    def errors(self) -> Floats:
        """Each level's error, as a share."""
        return self.measured.errors(np.abs(self.sensed) ** 2)

    @cached_property
    def misfit(self) -> float:
        """The RMS error."""
        return math.sqrt(np.mean(self.errors**2))

    @property
    def noise(self) -> float:
        """What it does not explain counts as noise."""
        return max(self.least_noise, min(self.misfit, _MOST_NOISE))

    @property
    def is_plausible(self) -> bool:
        """Whether its sources lie inside the enclosure, and near to what their priors allow."""
        return all(
            term.parameters @ term.parameters < _MOST_PRIOR_COST and self._intrusion(term) < 5
            for term in self.terms
        )

    @cached_property
    def cost(self) -> float:
        """Minus twice the logarithm of the posterior."""
        of_data = len(self.errors) * ((self.misfit / self.noise) ** 2 + 2 * math.log(self.noise))
        of_priors = _TAILS * np.log1p(self._parameters**2 / _TAILS).sum()
        return float(of_data + of_priors + sum(self._intrusion(term) ** 2 for term in self.terms))

    @cached_property
    def system(self) -> tuple[Floats, Floats]:
        """The residuals, those of the readings first, and their derivatives by each parameter."""
        field, slopes = self.linearised(self.measured.positions_mm)
        ideal = self.measured.along_axes(field)
        of_gains = _GAIN * np.einsum("pij,nj->nip", [self._mixing(one) for one in np.eye(9)], ideal)
        slopes = np.dstack([self.measured.along_axes(slopes), _APERTURE * self.aperture, of_gains])
        weights = 1 / np.sqrt(1 + self._parameters**2 / _TAILS)
        residuals = [self.errors / self.noise, weights * self._parameters]
        rows = [self.measured.error_slopes(self.sensed, slopes) / self.noise, np.diag(weights)]
        for residual, row in self._walls():
            residuals.append(np.array([residual]))
            rows.append(row[None])
        return np.concatenate(residuals), np.vstack(rows)

    @cached_property
    def spread(self) -> Floats:
        """A square root (p, m) of the covariance of the sources' parameters."""
        slopes = self.system[1]
        # No magnitude shows the common phase, which a linear step would take for a rise in level.
        turn = [
            [-term.parameters[1], term.parameters[0], *0 * term.parameters[2:]]
            for term in self.terms
        ]
        phase = np.concatenate([*turn, 0 * self.probe])
        held = 1e3 * phase / (phase @ phase + 1e-12)
        _, sizes, directions = np.linalg.svd(np.vstack([slopes, held]), full_matrices=False)
        return np.asarray((directions.T / sizes)[:-_PROBE_PARAMETERS])

    def descended(self, most_steps: int = _MOST_STEPS) -> "SourceSolution":
        """The nearest minimum of the cost, by the Levenberg-Marquardt method."""
        best, damping = self, 1e-5
        for _ in range(most_steps):
            residuals, slopes = best.system
            normal, gradient = slopes.T @ slopes, slopes.T @ residuals
            for _ in range(8):
                damped = normal + damping * np.diag(np.sqrt(np.diag(normal) * normal.max()))
                tried = best._moved(-np.linalg.solve(damped, gradient))
                if tried.cost < best.cost:
                    break
                damping *= 6
            else:
                break
            gain, best, damping = best.cost - tried.cost, tried, damping / 10
            if gain < 0.3 + 0.01 * (residuals @ residuals - len(best.errors)) and damping < 1e-5:
                break
        return best

    def with_aperture(self) -> "SourceSolution":
        """The same, with the probe's averaging worked out for the present sources."""
        return replace(self, aperture=self.measured.aperture_error(self.field))

    @cached_property
    def _parameters(self) -> Floats:
        return np.concatenate([*(term.parameters for term in self.terms), self.probe])

    def _mixing(self, errors: Floats) -> Floats:
        """The errors (3, 3) of the elements. Their common gain is the calibration's concern."""
        matrix = errors.reshape(3, 3)
        return np.asarray(matrix - np.eye(3) * np.trace(matrix) / 3)

    def _moved(self, step: Floats) -> "SourceSolution":
        ends = np.cumsum([len(term.parameters) for term in self.terms])
        *parts, probe = np.split(self._parameters + step, ends)
        terms = (
            replace(term, parameters=part) for term, part in zip(self.terms, parts, strict=True)
        )
        return replace(self, terms=tuple(terms), probe=probe)

    def _intrusion(self, term: Term) -> float:
        """How far a source comes too near to the skin, in steps of `_WALL_MM`."""
        depth_mm = float(self.surface.depth_mm(term.points_mm).min())
        return max(term.model.least_depth_mm - depth_mm, 0.0) / _WALL_MM

    def _walls(self) -> Iterator[tuple[float, Floats]]:
        """Each intrusion, with its derivatives."""
        first = 0
        for term in self.terms:
            if intrusion := self._intrusion(term):
                row = np.zeros(len(self._parameters))
                for index in range(2, 2 + len(term.model.start)):
                    step = 1e-4 * (np.arange(len(term.parameters)) == index)
                    moved = replace(term, parameters=term.parameters + step)
                    row[first + index] = (self._intrusion(moved) - intrusion) / 1e-4
                yield intrusion, row
            first += len(term.parameters)

    def costs_with(self, patterns: Floats, amplitudes: Phasors) -> Floats:
        """The change of cost (m, a) if one of `patterns` (n, 3, m) is added at each amplitude.

        The present sources adapt to it, to first order.
        """
        single = np.float32
        count, sensed = len(self.errors), self.sensed
        residuals, adapting = self.errors / self.noise, np.zeros((count, 0))
        left = residuals
        if self.terms:
            adapting = np.linalg.qr(self.system[1])[0]
            left = (self.system[0] - adapting @ (adapting.T @ self.system[0]))[:count]
        power = (np.abs(sensed) ** 2).astype(single)[..., None]
        patterns, changes = patterns.astype(single), []
        for amplitude in amplitudes:
            in_phase = 2 * (sensed.conj() * amplitude).real.astype(single)[..., None]
            powers = power + patterns * (in_phase + single(abs(amplitude) ** 2) * patterns)
            more = self.measured.errors(np.maximum(powers, 0)) / single(self.noise)
            more -= residuals.astype(single)[:, None]
            taken_up = adapting[:count].T.astype(single) @ more
            changes.append(2 * left @ more + (more**2).sum(axis=0) - (taken_up**2).sum(axis=0))
        return np.column_stack(changes)
