"""What a recorded waveform shows by its shape: clipping, and power above a reduced range."""

from collections.abc import Iterable, Iterator

import numpy as np

from probes.findings import Finding, incomplete, warning
from probes.signal.units import hertz
from probes.signal.waveforms import Samples
from probes.standard.limits import SENSITIVITY

_FLAT_SHARE = 0.25
"""Of the samples above half of the peak. A sine of 100 steps has a tenth at its crest."""


_BEYOND = 1.5
"""A single period spreads an eighth of its power beyond this multiple of its frequency."""

_WINDOWS = 4
"""How many windows `T` to either side of the highest sample are looked at."""


class CrestCheck:
    """The samples around a record's highest, kept as its blocks go by.

    A lower top to the range makes the window longer, which would average a faster burst away.
    """

    def __init__(self, rate_hz: float, highest_hz: float) -> None:
        self._rate_hz, self._highest_hz = rate_hz, highest_hz
        self._square = 0.0
        self._samples: Samples = np.zeros((1, 1))

    def watching(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Passes the blocks on, and keeps the samples about the highest."""
        reach = round(_WINDOWS * self._rate_hz / self._highest_hz)
        for block in blocks:
            squares = np.nan_to_num(np.einsum("ij,ij->i", block, block, dtype=float), posinf=0.0)
            top = int(squares.argmax())
            if squares[top] > self._square:
                self._square = float(squares[top])
                self._samples = np.array(block[max(0, top - reach) : top + reach + 1], float)
            yield block

    def findings(self) -> list[Finding]:
        """Whether most of the crest's power lies well above the range."""
        if self._square <= 2 * SENSITIVITY**2:
            return []
        samples = np.nan_to_num(self._samples, posinf=0.0, neginf=0.0)
        power = np.sum(np.abs(np.fft.fft(samples, axis=0)) ** 2, axis=1)
        frequency = np.abs(np.fft.fftfreq(len(samples), 1 / self._rate_hz))
        above = power * (frequency > _BEYOND * self._highest_hz)
        if above.sum() <= power.sum() / 2:
            return []
        message = (
            "At its highest, the field lies mostly above the range, which ends at "
            f"{hertz(self._highest_hz)}: near {hertz(frequency[above.argmax()])}."
        )
        remedy = "Widen the range."
        return [incomplete("5.3.4", message, "outside-reduced-range", remedy)]


class ClippingCheck:
    """Looks for flat tops. A file has no overload flag, so only its shape can show clipping."""

    def __init__(self) -> None:
        self._peak = 0.0
        self._strongest: Samples | None = None

    def watching(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Passes the blocks on, and keeps the strongest."""
        for block in blocks:
            if block.size and (peak := float(max(block.max(), -block.min()))) > self._peak:
                self._peak, self._strongest = peak, np.abs(block)
            yield block

    def findings(self) -> list[Finding]:
        """A warning if the waveform has flat tops."""
        if (levels := self._strongest) is None:
            return []
        at_peak = levels == self._peak
        flat = (at_peak[:-2] & at_peak[1:-1] & at_peak[2:]).sum(axis=0)
        if not np.any(flat > _FLAT_SHARE * (levels > self._peak / 2).sum(axis=0)):
            return []
        message = (
            "The waveform has flat tops. Unless it is rectangular, it was clipped and the field is "
            "stronger."
        )
        return [warning("5.3.5.3", message, "flat-tops", "Record it again on a higher range.")]
