"""From the unit of an exported file to the field, through the laboratory's tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geometry.records import Floats, InputError
from probes.files.factors import FactorTable
from probes.findings import Finding
from probes.signal.units import Unit, hertz
from probes.standard.limits import FLATNESS_DB, FieldName


@dataclass(frozen=True)
class Conversion:
    """The tables that turn a receiver's voltage into a field.

    Each sequence of tables is empty, has one for every axis, or has one each for x, y and z.
    """

    field: FieldName
    factors: Sequence[FactorTable]
    cable_loss: Sequence[FactorTable]

    def check(self, name: str, unit: Unit | None) -> list[Finding]:
        """Checks that exactly these tables suit a file in that unit. Raises `InputError`."""
        for tables, what in ((self.factors, "antenna factors"), (self.cable_loss, "cable loss")):
            if len(tables) not in (0, 1, 3):
                raise InputError(f"Give one table of {what}, or three: for x, y and z in turn.")
        if unit and unit.quantity == "V":
            if not self.factors:
                raise InputError(
                    f"{name} is in {unit.symbol}, which is the receiver's voltage and not a "
                    "field. Give the probe's antenna factors (--factors TABLE)."
                )
        elif unit and unit.quantity != self.field:
            raise InputError(
                f"{name} is in {unit.symbol}, so it is the {unit.quantity}-field, not "
                f"{self.field}. One is never derived from the other (5.4.1)."
            )
        elif self.factors or self.cable_loss:
            raise InputError(
                f"{name} is already in {unit.symbol if unit else 'V/m or A/m'}, so factors would "
                "be applied twice. Leave them out or, if it holds voltages, say so (--unit V)."
            )
        losses = [finding for table in self.cable_loss for finding in table.check("loss")]
        return losses + [finding for table in self.factors for finding in table.check(self.field)]

    def covers(self, frequency_hz: Floats) -> np.ndarray:
        """Which of these frequencies every table has."""
        covered = np.ones(len(frequency_hz), dtype=bool)
        for table in (*self.factors, *self.cable_loss):
            covered &= table.covers(frequency_hz)
        return covered

    def factor(self, frequency_hz: Floats, axis: int) -> Floats:
        """What multiplies that axis's linear levels, at each frequency."""
        total = np.ones(len(frequency_hz))
        for tables in filter(None, (self.factors, self.cable_loss)):
            total *= tables[axis % len(tables)].factor(frequency_hz, axis)
        return total

    def flat_factor(self, range_hz: tuple[float, float], axis: int) -> float:
        """The one factor of a time-domain reading: the highest within a flat range (5.3.5.2)."""
        rows = [table.frequency_hz for table in (*self.factors, *self.cable_loss)]
        factors = self.factor(np.clip(np.concatenate([range_hz, *rows]), *range_hz), axis)
        spread_db = 20 * np.log10(factors.max() / factors.min())
        if spread_db > FLATNESS_DB + 1e-9:
            raise InputError(
                f"The factors vary by {spread_db:.1f} dB from {hertz(range_hz[0])} to "
                f"{hertz(range_hz[1])}. In the time domain one factor serves the whole range, so "
                f"the probe must be flat within {FLATNESS_DB:g} dB (5.3.5.2); a bare loop is not. "
                "Use a flat probe, or measure in the frequency domain."
            )
        return float(factors.max())
