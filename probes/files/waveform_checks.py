"""A file carries no overload flag, so clipping can only be suspected from its shape."""

from collections.abc import Iterable, Iterator

import numpy as np

from probes.findings import Finding, warning
from probes.signal.waveforms import Samples

_FLAT_SHARE = 0.25
"""Of the samples above half of the peak. A sine of 100 steps has a tenth at its crest."""


class ClippingCheck:
    def __init__(self) -> None:
        self._peak = 0.0
        self._strongest: Samples | None = None

    def watching(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        for block in blocks:
            if block.size and (peak := float(max(block.max(), -block.min()))) > self._peak:
                self._peak, self._strongest = peak, np.abs(block)
            yield block

    def findings(self) -> list[Finding]:
        if (levels := self._strongest) is None:
            return []
        at_peak = levels == self._peak
        flat = (at_peak[:-2] & at_peak[1:-1] & at_peak[2:]).sum(axis=0)
        if not np.any(flat > _FLAT_SHARE * (levels > self._peak / 2).sum(axis=0)):
            return []
        message = (
            "The waveform has flat tops. Unless it is rectangular, it was clipped and the field is "
            "stronger: record it again on a higher range."
        )
        return [warning("5.3.5.3", message)]
