"""The shapes in one analyser trace: its noise floor, its peaks and the tones under each peak.

Levels are linear. Nothing here knows the standard; `probes.spectra` applies it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geometry.records import Floats

PROMINENCE = 10 ** (3 / 20)
"""A peak has a dip of 3 dB between itself and any higher one."""

_MISFIT = 0.015
"""Tones explain a peak if they leave no more than this share of its height."""

_MAX_TONES = 4


def response(offset_hz: ArrayLike, rbw_hz: float, bin_hz: float = 0.0) -> Floats:
    """A Gaussian resolution filter's highest amplitude response within a bin at that offset."""
    nearest = np.maximum(np.abs(np.asarray(offset_hz)) - bin_hz / 2, 0) / rbw_hz
    return np.asarray(np.exp2(-2 * np.minimum(nearest, 12) ** 2))


def decibels(levels: Floats) -> Floats:
    """Linear levels in decibels."""
    return 20 * np.log10(np.maximum(levels, 1e-30))


def noise_ceiling(magnitude: Floats, bins_per_rbw: float) -> Floats:
    """The level that the noise floor's ripple stays under, at each bin.

    The floor is the lowest fifth of a wide neighbourhood. The margin over it follows the trace's
    roughness: 6 dB for the smooth floor of max hold, up to 18 dB for a single sweep.
    """
    from scipy.ndimage import percentile_filter

    if len(magnitude) < 3:
        return np.zeros_like(magnitude)
    size = int(min(len(magnitude), max(len(magnitude) / 4, 40 * bins_per_rbw)))
    floor = percentile_filter(magnitude, 20, size=size, mode="reflect")
    # For normal ripple the median second difference is 1.65 standard deviations.
    ripple_db = np.median(np.abs(np.diff(decibels(magnitude), 2))) / 1.65
    return np.asarray(floor * 10 ** (np.clip(6 * ripple_db, 6, 18) / 20))


def humps(magnitude: Floats, ceiling: Floats) -> list[tuple[int, slice]]:
    """Each peak above `ceiling`, as its top bin and its bins from dip to dip or to the noise.

    A trace that rises to one of its ends has a peak there.
    """
    above = np.concatenate(([False], magnitude > ceiling, [False]))
    found = []
    for start, stop in np.flatnonzero(np.diff(above)).reshape(-1, 2).tolist():
        levels = magnitude[start:stop].tolist()
        first, top, dip = 0, 0, 0
        for index, level in enumerate(levels):
            if min(level, levels[top]) > PROMINENCE * levels[dip]:
                found.append((start + top, slice(start + first, start + dip + 1)))
                first, top, dip = dip + 1, index, index
            elif level > levels[top]:
                top = dip = index
            elif level < levels[dip]:
                dip = index
        found.append((start + top, slice(start + first, stop)))
    return found


@dataclass(frozen=True)
class Tone:
    """One spectral line."""

    frequency_hz: float
    levels: Floats
    """Shape (axes,)."""

    @property
    def magnitude(self) -> float:
        """The vector magnitude of its axes."""
        return float(np.linalg.norm(self.levels))


@dataclass(frozen=True)
class Hump:
    """One peak with its skirts."""

    frequency_hz: Floats
    """Shape (n,)."""
    levels: Floats
    """Shape (n, axes)."""
    step_hz: float
    """The spacing of the bins at the top."""

    @property
    def magnitude(self) -> Floats:
        """The vector magnitude in each bin."""
        return np.asarray(np.linalg.norm(self.levels, axis=1))

    @property
    def top(self) -> Tone:
        """The highest bin."""
        return self.bin(int(self.magnitude.argmax()))

    def centre_hz(self, rbw_hz: float) -> float:
        """Where one tone fits the whole peak best. Noise moves that far less than the top bin."""
        top = self.top
        places = top.frequency_hz + rbw_hz * np.linspace(-0.5, 0.5, 101)
        near = self.magnitude >= top.magnitude / 4
        shapes = response(self.frequency_hz[near] - places[:, None], rbw_hz, self.step_hz)
        match = shapes @ self.magnitude[near] / np.linalg.norm(shapes, axis=1)
        return float(places[match >= match.max() * (1 - 1e-9)].mean())

    def bin(self, index: int) -> Tone:
        """One bin, as a tone."""
        return Tone(float(self.frequency_hz[index]), self.levels[index])

    def half_widths_hz(self, down_db: float) -> tuple[float, float]:
        """How far below and above the top's frequency the trace last stands within `down_db`."""
        level_db = decibels(self.magnitude)
        limit = level_db.max() - down_db
        within = np.flatnonzero(level_db >= limit)
        ends = []
        for inside, outside in ((within[0], within[0] - 1), (within[-1], within[-1] + 1)):
            pair = [outside, inside] if 0 <= outside < len(level_db) else [inside]
            ends.append(float(np.interp(limit, level_db[pair], self.frequency_hz[pair])))
        return self.top.frequency_hz - ends[0], ends[1] - self.top.frequency_hz

    def width_hz(self, down_db: float) -> float:
        """The peak's width at that many decibels under its top."""
        return sum(self.half_widths_hz(down_db))

    def apparent_rbw_hz(self) -> float:
        """The RBW that the peak's own shape points to, for a trace that does not state it."""
        width = self.width_hz(3)
        # From -3 to -12 dB a Gaussian skirt takes half the RBW, however wide the top is.
        from_skirts = self.width_hz(12) - width
        return max(self.step_hz, from_skirts if width > 2 * from_skirts > self.step_hz else width)

    def excess(self, rbw_hz: float) -> Floats:
        """What each bin shows beyond the most that one tone of the top's height can give.

        The RBW may be 3% wider than stated, a peak detector shows the highest level within a
        bin, and the tone may lie anywhere within its own.
        """
        top = self.top
        places = top.frequency_hz + self.step_hz * np.linspace(-0.5, 0.5, 21)
        shapes = response(self.frequency_hz - places[:, None], 1.03 * rbw_hz, self.step_hz)
        beyond = np.maximum(self.levels - shapes[:, :, None] * top.levels, 0)
        excesses = np.linalg.norm(beyond, axis=2)
        return np.asarray(excesses[excesses.max(axis=1).argmin()])

    def lopsided(self) -> Floats:
        """How far each bin stands over its mirror image about the top. Shape (n,).

        A filter of any shape is symmetric about its tone, so what stands over is something else.
        """
        offsets = self.frequency_hz - self.top.frequency_hz
        mirrored = self.top.frequency_hz - offsets + np.sign(offsets) * self.step_hz
        images = [np.interp(mirrored, self.frequency_hz, axis) for axis in self.levels.T]
        over = np.maximum(self.levels - 1.1 * np.column_stack(images), 0)
        return np.asarray(np.linalg.norm(over, axis=1))

    def fitted(self, rbw_hz: float, most: int = _MAX_TONES) -> list[Tone]:
        """The fewest tones, up to `most`, that give this shape; none if no such number does.

        Tones within one RBW beat. A peak detector then shows the sum of their amplitudes, and
        other detectors that of their powers; a bin shows its highest level or that at its middle.
        """
        top = self.top
        offsets = (self.frequency_hz - top.frequency_hz) / rbw_hz
        levels = self.levels / top.magnitude
        detectors = [(1, 0.0), (2, 0.0), (1, self.step_hz / rbw_hz)]
        fits = [_Fit(np.zeros(0), np.zeros(0), levels) for _ in detectors]
        for _ in range(min(most, len(offsets) // 3)):
            fits = [
                _with_another_tone(fit, offsets, levels, *detector)
                for fit, detector in zip(fits, detectors, strict=True)
            ]
            best = min(fits, key=lambda fit: fit.worst)
            if best.worst <= _MISFIT:
                return [
                    Tone(top.frequency_hz + float(centre) * rbw_hz, top.magnitude * height)
                    for centre, height in zip(best.centres, best.heights, strict=True)
                ]
        return []


@dataclass(frozen=True)
class _Fit:
    """In RBWs from the top's frequency, and as shares of its height."""

    centres: Floats
    heights: Floats
    """Shape (tones, axes)."""
    misfit: Floats
    """Shape (bins, axes)."""

    @property
    def worst(self) -> float:
        return float(np.linalg.norm(self.misfit, axis=1).max())


def _with_another_tone(fit: _Fit, offsets: Floats, levels: Floats, power: int, step: float) -> _Fit:
    from scipy.optimize import least_squares, nnls

    within = offsets[:, None] + step * np.linspace(-0.5, 0.5, 11)

    def solve(centres: Floats) -> _Fit:
        middles = response(offsets[:, None] - centres, 1.0) ** power
        candidates = response(within[:, :, None] - centres, 1.0)
        heights, shown = [], []
        for axis in levels.T:
            shapes = middles
            weights = nnls(shapes, axis**power, maxiter=100)[0]
            # Where in a bin the level is highest depends on the heights: find the two in turn.
            for _ in range(2 if step else 0):
                shapes = candidates[np.arange(len(offsets)), (candidates @ weights).argmax(axis=1)]
                weights = nnls(shapes, axis, maxiter=100)[0]
            heights.append(weights ** (1 / power))
            shown.append((shapes @ weights) ** (1 / power))
        return _Fit(centres, np.column_stack(heights), levels - np.column_stack(shown))

    guess = np.append(fit.centres, offsets[fit.misfit.sum(axis=1).argmax()])
    bounds = (offsets[0] - 0.01, offsets[-1] + 0.01)
    found = least_squares(lambda at: solve(at).misfit.ravel(), guess, bounds=bounds, max_nfev=25)
    return solve(found.x)
