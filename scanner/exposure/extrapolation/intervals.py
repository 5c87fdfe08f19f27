"""Each side's interval from named sources, allowing for a small one that nobody declared."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from geometry.enclosure import SIDES
from geometry.records import Floats, Ints
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.design import Sensitivities
from scanner.exposure.extrapolation.kernels import of_charges, of_small_coils
from scanner.exposure.extrapolation.measured import Phasors
from scanner.exposure.extrapolation.posterior import Quantity
from scanner.exposure.extrapolation.records import Peak
from scanner.exposure.extrapolation.source_fit import SourceSolution
from scanner.exposure.extrapolation.sources import SHALLOWEST_MM, SMALLEST_MM

MARGIN_DB: dict[FieldName, float] = {"H": 0.2, "E": 1.2}
"""Widens both ends, for what no model contains."""

_TAIL = 0.02
"""The probability that the field lies above the interval, and that it lies below."""
_DRAWS = 400
_POINTS = 500
_STEP_MM = 0.2

_HIDDEN_ODDS = 0.04
"""That a device has a hidden source, before any reading."""
_HIDDEN_LEVELS = np.array([0.2, 0.45, 0.8, 1.25, 1.9, 2.9])
"""Its field at the skin, against the highest of the named sources."""
_HIDDEN_PHASES = np.exp(2j * np.pi * np.arange(8) / 8)


@dataclass(frozen=True, eq=False)
class SourceIntervals:
    """What a solution says of these sides."""

    solution: SourceSolution
    sides: Sequence[str]
    """Those that were scanned."""

    @cached_property
    def peaks(self) -> dict[str, Peak]:
        """By side, with the bottom whether or not it was scanned."""
        solution, surface = self.solution, self.solution.surface
        points_mm = np.vstack([*self._maxima.values(), surface.points_mm[self._sample]])
        of_maxima = np.repeat(list(self._maxima), [len(found) for found in self._maxima.values()])
        labels = np.concatenate([of_maxima, surface.sides[self._sample]])
        field, slopes = solution.linearised(points_mm)
        drawn, margin = self._drawn(field, slopes), self._margin
        levels, peaks = np.linalg.norm(field, axis=1), {}
        for side in self._maxima:
            rows = np.flatnonzero(labels == side)
            top = rows[np.argmax(levels[rows])]
            lower = min(np.quantile(drawn[top], _TAIL), levels[top]) / margin
            upper = np.quantile(drawn[rows].max(axis=0), 1 - _TAIL) * margin
            further = self.level(
                points_mm[top, None] + _STEP_MM * surface.normal_at(points_mm[top])
            )
            slope = abs(20 * np.log10(levels[top] / further[0]) / _STEP_MM)
            upper = max(upper, self._hidden_upper(side))
            peaks[side] = Peak(lower, levels[top], upper, points_mm[top], slope)
        return peaks

    def level(self, points_mm: Floats) -> Floats:
        """The most probable field (n,)."""
        return np.asarray(np.linalg.norm(self.solution.field(points_mm), axis=1))

    def estimate(self, quantity: Quantity) -> Floats:
        """The magnitudes (n,) of the quantity in the most probable field."""
        return np.asarray(np.linalg.norm(quantity(self.solution.field), axis=1))

    def upper_ends(self, quantity: Quantity, groups: Ints) -> Floats:
        """The upper end of the highest magnitude in each group. `groups` (n,) counts from 0."""
        both = quantity(lambda points_mm: np.dstack(self.solution.linearised(points_mm)))
        drawn = self._drawn(both[..., 0], both[..., 1:])
        members = [groups == group for group in range(groups.max() + 1)]
        ends = self._margin * np.quantile([drawn[rows].max(0) for rows in members], 1 - _TAIL, 1)
        if self.hidden_probability <= _TAIL:
            return np.asarray(ends)
        hidden = quantity(self._hidden_fields)
        with_hidden = [
            _but_for_tail(self._highest_with(both[rows, :, 0], hidden[rows]), self._hidden_weights)
            for rows in members
        ]
        return np.asarray(np.maximum(ends, with_hidden))

    def uncertain_rows(self, side: str) -> Ints:
        """The points of the evaluation surface over the likeliest hidden sources."""
        there = np.flatnonzero(self.solution.surface.sides[self._hidden_rows] == side)
        likeliest = there[np.argsort(-self._hidden_weights[there].sum(axis=(1, 2)))[:2]]
        return self._hidden_rows[likeliest if self.hidden_probability > _TAIL else there[:0]]

    def _drawn(self, field: Phasors, slopes: Phasors) -> Floats:
        """Magnitudes (n, draws) from the posterior, given a vector (n, 3) and its derivatives."""
        spread = self.solution.spread
        draws = np.random.default_rng(0).standard_normal((spread.shape[1], _DRAWS))
        return np.asarray(np.linalg.norm(field[..., None] + slopes @ (spread @ draws), axis=1))

    @property
    def _margin(self) -> float:
        return float(10 ** (MARGIN_DB[self.solution.measured.field] / 20))

    def _highest_with(self, named: Phasors, hidden: Floats) -> Floats:
        """The highest magnitude of vectors (n, 3) with each hidden source (n, 3, places) added."""
        in_phase = (
            2
            * (
                np.einsum("nk,nkp->np", named.conj(), hidden)[..., None, None] * self._amplitudes
            ).real
        )
        own = np.sum(hidden**2, axis=1)[..., None, None] * np.abs(self._amplitudes) ** 2
        powers = np.sum(np.abs(named) ** 2, axis=1)[:, None, None, None] + in_phase + own
        return np.asarray(np.sqrt(np.maximum(powers.max(axis=0), 0)))

    def sensitivities(self, points_mm: Floats, sides: Sequence[str]) -> Sensitivities:
        """Of readings at these points (n, 3), and of these sides' maxima and hidden sources."""
        solution, surface = self.solution, self.solution.surface
        powers = self._hidden_weights * np.abs(self._amplitudes) ** 2
        hidden = np.sqrt(powers.sum(axis=(1, 2)) / _TAIL)
        totals, of_named = self._magnitude_slopes(points_mm)
        readings = np.dstack([of_named, self._hidden_fields(points_mm) * hidden])
        readings /= solution.noise * solution.measured.scales_for(totals)[:, None, None]
        maxima_mm = np.vstack([self._maxima[side] for side in sides])
        at_maxima = self._magnitude_slopes(maxima_mm)[1].reshape(-1, of_named.shape[-1])
        there = np.isin(surface.sides[self._hidden_rows], sides)
        results = block_diag(at_maxima / self._highest, np.diag(hidden)[there])
        return Sensitivities(readings, results, results[:0])

    def _magnitude_slopes(self, points_mm: Floats) -> tuple[Floats, Floats]:
        """The field (n,), and how each axis's magnitude (n, 3, m) varies over the posterior."""
        field, slopes = self.solution.linearised(points_mm)
        in_phase = np.exp(-1j * np.angle(field))[..., None] * (slopes @ self.solution.spread)
        return np.linalg.norm(field, axis=1), in_phase.real

    @property
    def hidden_probability(self) -> float:
        """That the readings hold a source which the solution lacks."""
        return float(self._hidden_weights.sum())

    @cached_property
    def excluded(self) -> float:
        """The field from which a hidden source would show, in nine of ten places and phases."""
        shown = np.maximum(self._hidden_costs, 0.1)
        needed = _HIDDEN_LEVELS[:, None] * np.maximum(3 / np.sqrt(shown), 1)
        return float(self._highest * np.quantile(needed.min(axis=1), 0.9))

    @cached_property
    def _maxima(self) -> dict[str, Floats]:
        hints_mm = np.vstack([term.points_mm for term in self.solution.terms])
        sides = list(dict.fromkeys([*self.sides, "bottom"]))
        found = self.solution.surface.local_maxima(self.level, hints_mm, sides)
        return {side: points for side, points in found.items() if len(points)}

    @cached_property
    def _highest(self) -> float:
        scanned = [self._maxima[side] for side in self.sides if side in self._maxima]
        return float(self.level(np.vstack(scanned)).max())

    @cached_property
    def _sample(self) -> Ints:
        return self.solution.surface.even_sample(SIDES, _POINTS)

    @cached_property
    def _hidden_rows(self) -> Ints:
        return self.solution.surface.even_sample(self.sides, _POINTS)

    def _hidden_fields(self, points_mm: Floats) -> Floats:
        """Of a small source under each of `_hidden_rows`, for the highest level over it."""
        surface, rows = self.solution.surface, self._hidden_rows
        places_mm = surface.skin_mm[rows] - SHALLOWEST_MM * surface.normals[rows]
        points_mm = np.vstack([points_mm, surface.points_mm[rows[:1]]])
        if self.solution.measured.field == "E":
            fields = of_charges(points_mm, places_mm - SHALLOWEST_MM * surface.normals[rows])
        else:
            fields = of_small_coils(points_mm, places_mm, surface.normals[rows], SMALLEST_MM * 1.25)
        return np.asarray(fields[:-1] * self._highest / np.linalg.norm(fields[-1, :, 0]))

    @cached_property
    def _amplitudes(self) -> Phasors:
        sensed = self.solution.sensed
        in_phase = np.exp(0.5j * np.angle(np.sum(sensed**2)))
        return np.asarray(np.outer(_HIDDEN_LEVELS, _HIDDEN_PHASES) * in_phase)

    @cached_property
    def _hidden_costs(self) -> Floats:
        """(places, levels, phases)."""
        patterns = self.solution.measured.at_centre(self._hidden_fields)
        costs = self.solution.costs_with(patterns, self._amplitudes.ravel())
        return costs.reshape(-1, *self._amplitudes.shape)

    @cached_property
    def _hidden_weights(self) -> Floats:
        logs = -self._hidden_costs / 2 + np.log(_HIDDEN_ODDS / self._hidden_costs.size)
        return np.asarray(np.exp(logs - np.logaddexp(0, logsumexp(logs))))

    def _hidden_upper(self, side: str) -> float:
        """The level that a hidden source leaves that side under, but for the tail."""
        surface, rows = self.solution.surface, self._hidden_rows
        there = surface.sides[rows] == side
        named = self.solution.field(surface.points_mm[rows[there]])[..., None, None]
        own = self._highest * surface.normals[rows[there]][..., None, None] * self._amplitudes
        return _but_for_tail(np.linalg.norm(named + own, axis=1), self._hidden_weights[there])


def _but_for_tail(levels: Floats, probabilities: Floats) -> float:
    """The level that is exceeded with no more than the tail's probability, or else 0."""
    order = np.argsort(-levels.ravel())
    above = np.cumsum(probabilities.ravel()[order])
    return float(levels.ravel()[order][above > _TAIL].max(initial=0.0))
