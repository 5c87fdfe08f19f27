"""The shapes in one analyser trace: its noise floor, its peaks and the tones under each peak.

Levels are linear. Nothing here knows the standard; `probes.spectra` applies it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import percentile_filter
from scipy.optimize import least_squares, nnls

from geometry.records import Floats

PROMINENCE = 10 ** (3 / 20)
"""A peak has a dip of 3 dB between itself and any higher one."""

_MISFIT = 0.015
"""Tones explain a peak if they leave no more than this share of its height."""

_MOST_TONES = 4


def response(offset_hz: ArrayLike, rbw_hz: float) -> Floats:
    """The amplitude response of a Gaussian resolution filter: -3 dB at half the RBW."""
    return np.asarray(np.exp2(-2 * np.minimum(np.abs(np.asarray(offset_hz) / rbw_hz), 20) ** 2))


def decibels(levels: Floats) -> Floats:
    return 20 * np.log10(np.maximum(levels, 1e-30))


def noise_ceiling(magnitude: Floats, bins_per_rbw: float) -> Floats:
    """The level that the noise floor's ripple stays under, at each bin.

    The floor is the lowest fifth of a wide neighbourhood. The margin over it follows the trace's
    roughness: 6 dB for the smooth floor of max hold, up to 18 dB for a single sweep.
    """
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
    frequency_hz: float
    levels: Floats
    """Shape (axes,)."""

    @property
    def magnitude(self) -> float:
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
        return np.asarray(np.linalg.norm(self.levels, axis=1))

    @property
    def top(self) -> Tone:
        index = int(self.magnitude.argmax())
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
        return sum(self.half_widths_hz(down_db))

    def apparent_rbw_hz(self) -> float:
        """The RBW that the peak's own shape points to, for a trace that does not state it."""
        width = self.width_hz(3)
        # From -3 to -12 dB a Gaussian skirt takes half the RBW, however wide the top is.
        from_skirts = self.width_hz(12) - width
        return max(self.step_hz, from_skirts if width > 2 * from_skirts > self.step_hz else width)

    def single_tone(self, rbw_hz: float) -> Floats:
        """The most that one tone of the top's height can show in each bin.

        The RBW may be 3% wider than stated. A peak detector shows the highest level within a
        bin, and the tone may lie anywhere within its own.
        """
        top = self.top
        offset = np.maximum(np.abs(self.frequency_hz - top.frequency_hz) - self.step_hz, 0)
        return top.magnitude * response(offset, 1.03 * rbw_hz)

    def fitted(self, rbw_hz: float, most: int = _MOST_TONES) -> list[Tone]:
        """The fewest tones, up to `most`, that give this shape; none if no such number does.

        Tones within one RBW beat. A peak detector then shows the sum of their amplitudes, and
        other detectors that of their powers, so both are tried.
        """
        top = self.top
        offsets = (self.frequency_hz - top.frequency_hz) / rbw_hz
        levels = self.levels / top.magnitude
        centres = {1: np.zeros(0), 2: np.zeros(0)}
        left = dict.fromkeys(centres, self.magnitude)
        for _ in range(min(most, len(offsets) // 3)):
            fits = []
            for power in centres:
                guess = np.append(centres[power], offsets[left[power].argmax()])
                centres[power], heights, misfit = _fit(offsets, levels, guess, power)
                left[power] = misfit.sum(axis=1)
                fits.append((np.linalg.norm(misfit, axis=1).max(), centres[power], heights))
            worst, places, heights = min(fits, key=lambda fit: fit[0])
            if worst <= _MISFIT:
                return [
                    Tone(top.frequency_hz + float(place) * rbw_hz, top.magnitude * height)
                    for place, height in zip(places, heights, strict=True)
                ]
        return []


def _fit(
    offsets: Floats, levels: Floats, guess: Floats, power: int
) -> tuple[Floats, Floats, Floats]:
    """Tones' centres (k,) and heights (k, axes), and the misfit (n, axes). Offsets are in RBWs."""

    def solve(centres: Floats) -> tuple[Floats, Floats]:
        shapes = response(offsets[:, None] - centres, 1.0) ** power
        weights = np.column_stack([nnls(shapes, axis**power, maxiter=100)[0] for axis in levels.T])
        return weights ** (1 / power), levels - (shapes @ weights) ** (1 / power)

    bounds = (offsets[0] - 0.01, offsets[-1] + 0.01)
    centres = least_squares(lambda at: solve(at)[1].ravel(), guess, bounds=bounds, max_nfev=25).x
    return centres, *solve(centres)
