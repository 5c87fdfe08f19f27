"""The machine time that a scan is expected to take."""

from collections.abc import Mapping
from dataclasses import dataclass

from plans.model.setup import Setup


@dataclass(frozen=True)
class SetupDuration:
    """The dwells of one set-up, and their time with the moves between them."""

    known_dwells: int
    """Those whose places are known beforehand."""
    known_s: float
    further_dwells: int
    """Those that follow from the readings, as a rule."""
    further_s: float

    @property
    def total_s(self) -> float:
        """The time of all dwells."""
        return self.known_s + self.further_s

    def spent_s(self, dwells: int) -> float:
        """The time of that many dwells, the known ones first."""
        known = min(dwells, self.known_dwells)
        per_known_s = self.known_s / max(self.known_dwells, 1)
        per_further_s = self.further_s / self.further_dwells if self.further_dwells else per_known_s
        return known * per_known_s + (dwells - known) * per_further_s

    def left_s(self, done: int, pending: int) -> float:
        """The time that remains after that many dwells. At least the pending ones do."""
        expected = max(self.known_dwells + self.further_dwells, done + pending)
        return self.spent_s(expected) - self.spent_s(done)


Durations = Mapping[Setup, SetupDuration]
"""For each set-up, in the order of the scan."""
