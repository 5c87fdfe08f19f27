"""The time domain (5.4.3): equations 6 to 8, on a record of any length, in constant memory."""

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from probes.findings import Finding, incomplete
from probes.readings import Curve, Reading
from probes.signal.units import hertz
from probes.standard.limits import FINAL_READING_S, FULL_RANGE_HZ, SENSITIVITY

Samples: TypeAlias = NDArray[np.floating[Any]]
"""Instantaneous values in V/m or A/m, shape (n, 3). float32 is the fastest."""

BLOCK = 32_768
"""Samples worked on at once: few enough to stay in the processor's cache."""

CONVERGED_DB = 0.2
"""The most that the last quarter of a record may add to its maximum."""

_LARGEST_SQUARE = 1e30
"""No field comes near this. Instruments write 9.9e37 for a sample that they do not have."""

_SLOTS = 1024
_ROUNDING = 1e-6
"""The share by which a rate taken from printed times may fall short of the true one."""


class RunningRms:
    """The maximum instantaneous RMS value (5.4.3.2) of all the samples added so far.

    The window `T` is one period of `max_frequency_hz`, the highest frequency assessed. Each
    sample stands for one sampling interval, so a window may end part of the way through one.
    How the record is cut into blocks has no effect on the result.
    """

    def __init__(self, rate_hz: float, max_frequency_hz: float = FULL_RANGE_HZ[1]) -> None:
        if not (0 < rate_hz < math.inf and 0 < max_frequency_hz < math.inf):
            raise ValueError("the sampling rate and the highest frequency must be above zero")
        self.rate_hz = rate_hz
        self.max_frequency_hz = max_frequency_hz
        # A window within one sample gives E(t) itself, which the note to equation 8 allows.
        self._window = max(1.0, round(rate_hz / max_frequency_hz, 6))
        self._samples = 0
        self._invalid = 0
        self._tail: Samples = np.zeros(0, np.float32)
        # The highest mean square in each slot of time. The slots double in length when full.
        self._peaks = np.zeros(_SLOTS)
        self._slot = 1

    def add(self, block: Samples) -> None:
        """The next samples, shape (n, 3) with any n. Fewer axes are taken as they are."""
        if block.ndim != 2 or not 1 <= block.shape[1] <= 3:
            raise ValueError(f"a block has shape (n, 3), not {block.shape}")
        size = max(BLOCK, 4 * int(self._window))
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(block), size):
                self._add(np.asarray(block[start : start + size]))

    def interrupt(self) -> None:
        """The next block does not follow on from the last: no window may span the two."""
        self._tail = self._tail[:0]

    @property
    def duration_s(self) -> float:
        """How long the field was observed, without the interruptions."""
        return self._samples / self.rate_hz

    @property
    def maximum(self) -> float:
        """`E_max` or `H_max`, over the valid samples. `findings` tells of any others."""
        return math.sqrt(self._peaks.max())

    @property
    def converged(self) -> bool:
        """Whether the maximum has stopped growing. Growth below the sensitivity level is noise."""
        early = self._peaks[: max(1, 3 * self._samples // (4 * self._slot))]
        return self.maximum <= max(SENSITIVITY, math.sqrt(early.max()) * 10 ** (CONVERGED_DB / 20))

    def findings(self, *, final: bool = True) -> list[Finding]:
        """What keeps the record from showing compliance. A survey reading may be short."""
        found = rate_findings(self.rate_hz, self.max_frequency_hz)
        if self._invalid:
            message = (
                f"{self._invalid:,} of {self._samples:,} samples are missing or out of range, "
                "so the maximum may be among them."
            )
            remedy = "Record again, on a higher range if it clipped."
            found.append(incomplete("5.4.3.2", message, "value-missing", remedy))
        if final or not self._samples:
            found += duration_findings(self.duration_s, "5.4.3.2")
        if final and not self.converged:
            message = (
                f"The maximum rose by more than {CONVERGED_DB} dB in the last quarter of the "
                "record, so it has not converged."
            )
            remedy = "Record for longer."
            found.append(incomplete("5.4.3.2", message, "not-converged", remedy))
        return found

    def reading(self, *, final: bool = True) -> Reading:
        """The record so far. A final reading has a curve: the highest RMS value in each slot."""
        used = -(-self._samples // self._slot)
        curve = Curve(
            kind="waveform",
            x=tuple((np.arange(used) * self._slot / self.rate_hz).tolist()),
            y=tuple(np.sqrt(self._peaks[:used]).tolist()),
        )
        return Reading(
            instantaneous=self.maximum,
            duration_s=self.duration_s,
            findings=tuple(self.findings(final=final)),
            curve=curve if final else None,
        )

    def _add(self, block: Samples) -> None:
        squares = _squared_magnitude(block)
        if not squares.max() < _LARGEST_SQUARE:
            invalid = ~np.isfinite(block)
            squares = _squared_magnitude(np.where(invalid, 0.0, block).astype(np.float64))
            overflowed = ~(squares < _LARGEST_SQUARE)
            squares[overflowed] = 0.0
            self._invalid += int(np.count_nonzero(invalid.any(axis=1) | overflowed))
        # Before its start the record counts as zero, so the first windows are merely too low, and
        # one that is longer than the record has the same sums as one of the record's length.
        window = min(self._window, len(self._tail) + len(squares))
        reach = int(window)
        before = np.zeros(reach - len(self._tail), squares.dtype)
        joined = np.concatenate((before, self._tail, squares))
        self._tail = joined[-reach:]
        self._keep_peaks(_window_sums(joined, window))

    def _keep_peaks(self, sums: Samples) -> None:
        start, self._samples = self._samples, self._samples + len(sums)
        while self._samples > _SLOTS * self._slot:
            halved = self._peaks.reshape(-1, 2).max(axis=1)
            self._peaks = np.concatenate((halved, np.zeros_like(halved)))
            self._slot *= 2
        first = start // self._slot
        edges = np.arange(first * self._slot - start, len(sums), self._slot)
        edges[0] = 0
        slots = self._peaks[first : first + len(edges)]
        np.maximum(slots, np.maximum.reduceat(sums, edges) / self._window, out=slots)


def waveform_of(
    blocks: Iterable[Samples],
    rate_hz: float,
    max_frequency_hz: float = FULL_RANGE_HZ[1],
    *,
    final: bool = True,
) -> Reading:
    """The reading of one continuous record, given as consecutive blocks of shape (n, 3)."""
    running = RunningRms(rate_hz, max_frequency_hz)
    for block in blocks:
        running.add(block)
    return running.reading(final=final)


def rate_findings(rate_hz: float, max_frequency_hz: float) -> list[Finding]:
    """5.3.3: the sampling rate is at least twice the highest frequency assessed."""
    if rate_hz >= 2 * max_frequency_hz * (1 - _ROUNDING):
        return []
    message = (
        f"Sampling at {hertz(rate_hz)} is too slow for an assessment up to "
        f"{hertz(max_frequency_hz)}."
    )
    remedy = (
        f"Sample at {hertz(2 * max_frequency_hz)} or more, or give the reduced range that a "
        "survey allows (5.3.4): range_hz, or --max-frequency-hz."
    )
    return [incomplete("5.3.3", message, "sampling-too-slow", remedy)]


def duration_findings(duration_s: float, clause: str) -> list[Finding]:
    """5.4.2.2 and 5.4.3.2: a reading that sets a level lasts at least 1 s."""
    if duration_s >= FINAL_READING_S * (1 - _ROUNDING):
        return []
    message = f"The field was observed for only {duration_s:.6g} s."
    remedy = f"Measure for at least {FINAL_READING_S:g} s."
    return [incomplete(clause, message, "reading-too-short", remedy)]


def _squared_magnitude(block: Samples) -> Samples:
    """Equations 6 and 7, squared. Shape (n,)."""
    squares = np.square(block, dtype=np.result_type(block.dtype, np.float32))
    if block.shape[1] == 1:
        return np.asarray(squares[:, 0])
    total: Samples = squares[:, 0] + squares[:, 1]
    if block.shape[1] == 3:
        total += squares[:, 2]
    return total


def _window_sums(squares: Samples, window: float) -> Samples:
    """The integral in equation 8, for a window that ends in each sample but the first `window`.

    A window that slides over steps is highest when one of its ends lies on a step's edge. So the
    part of a sample that is left over goes to whichever end makes the sum greater.
    """
    whole = int(window)
    sums = _moving_sums(squares, whole)
    if window == whole:
        return sums[1:]
    part = window - whole
    return np.maximum(sums[1:] + part * squares[:-whole], sums[:-1] + part * squares[whole:])


def _moving_sums(values: Samples, count: int) -> Samples:
    """The sum of every `count` neighbours, by doubling. Nothing is subtracted, so none drifts."""
    sums, width = values, 1
    for digit in f"{count:b}"[1:]:
        sums = sums[:-width] + sums[width:]
        width *= 2
        if digit == "1":
            sums = sums[:-1] + values[width:]
            width += 1
    return sums
