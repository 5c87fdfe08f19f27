"""5.3.4: a range reduced on the user's word. The files at least must not gainsay it."""

from collections.abc import Iterable, Iterator

import numpy as np

from probes.findings import Finding, incomplete, warning
from probes.readings import Reading
from probes.signal.units import hertz
from probes.signal.waveforms import Samples
from probes.standard.limits import FULL_RANGE_HZ, SENSITIVITY

_BEYOND = 1.5
"""A single period spreads an eighth of its power beyond this multiple of its frequency."""
_WINDOWS = 4
"""How many windows `T` to either side of the highest sample are looked at."""


def reduced_range_findings(reading: Reading, range_hz: tuple[float, float]) -> list[Finding]:
    """Where `range_hz` is all that is assessed: a reminder, or the component that forbids it."""
    low, high = range_hz
    if low <= FULL_RANGE_HZ[0] and high >= FULL_RANGE_HZ[1]:
        return []
    strongest = max((each.magnitude for each in reading.components), default=0.0)
    for each in reading.components:
        matters = each.magnitude > min(SENSITIVITY, strongest / 10)
        if matters and not 0.99 * low <= each.frequency_hz <= 1.01 * high:
            message = (
                f"There is a component at {hertz(each.frequency_hz)}, outside the reduced range, "
                "above the sensitivity level or within 20 dB of the maximum. Widen the range."
            )
            return [incomplete("5.3.4", message)]
    message = (
        f"The range is reduced to {hertz(low)} to {hertz(high)}. That holds only with a survey of "
        "the full range that shows nothing outside it; put its plot in the brief."
    )
    return [warning("5.3.4", message)]


class CrestCheck:
    """The samples around a record's highest, kept as its blocks go by.

    A lower top to the range makes the window longer, which would average a faster burst away.
    """

    def __init__(self, rate_hz: float, highest_hz: float) -> None:
        self._rate_hz, self._highest_hz = rate_hz, highest_hz
        self._square = 0.0
        self._samples: Samples = np.zeros((1, 1))

    def watching(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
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
            f"At its highest, the field lies mostly above the range, which ends at "
            f"{hertz(self._highest_hz)}: near {hertz(frequency[above.argmax()])}. Widen the range."
        )
        return [incomplete("5.3.4", message)]
