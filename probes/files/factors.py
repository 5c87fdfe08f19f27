"""Antenna factors and cable loss: what turns a receiver's volts into a field."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from geometry.records import Floats, InputError
from probes.files.columns import axis_columns, frequency_scale, with_axis_first
from probes.files.table import Column, DataTable, parse_table
from probes.findings import Finding, warning
from probes.signal.units import find_factor_unit, hertz, spelling
from probes.standard.limits import UNITS, FieldName

_USUAL_UNITS = {"E": "dB/m", "H": "dB(S/m)"}
_FACTOR_WORDS = {"factor", "factors", "af", "acf", "correction", "transducer", "facteur"}
_LOSS_WORDS = {"loss", "attenuation", "perte", "pertes"}
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class FactorTable:
    """Factors against frequency: interpolated over log frequency, never extrapolated."""

    name: str
    frequency_hz: Floats
    """Shape (n,), rising."""
    factor_db: Floats
    """Shape (n, 1), or (n, 3) for x, y and z. Added to dBV it gives dB(V/m), dB(A/m) or dBV."""
    kind: Literal["E", "H", "loss", "dB"]
    """An antenna factor for that field, a cable's loss, or decibels that say no more."""
    unit: str
    """As the file has it, in its usual spelling."""

    @classmethod
    def read(cls, data: bytes, name: str) -> "FactorTable":
        """The table in a file's content: a column of frequencies, then one of factors or three.

        Call `check` next, to see that the table suits its use.
        """
        return cls.of(parse_table(data, name))

    @classmethod
    def of(cls, table: DataTable) -> "FactorTable":
        """The factors in a table that has been parsed. Raises `InputError`."""
        table = with_axis_first(table)
        scale = frequency_scale(table)
        columns = _factor_columns(table)
        values, lines = table.numbers([table.columns[0], *columns])
        order = np.argsort(values[:, 0], kind="stable")
        frequency, factors, lines = values[order, 0] * scale, values[order, 1:], lines[order]
        written = columns[0].unit
        unit = find_factor_unit(written)
        kind: Literal["E", "H", "loss", "dB"] = "dB"
        if unit:
            kind = "E" if unit.quantity == "E" else "H"
            with np.errstate(divide="ignore", invalid="ignore"):
                factors = 20 * np.log10(unit.linear(factors))
        elif "gain" in _words(columns):
            kind, factors = "loss", -factors
        elif _words(columns) & _LOSS_WORDS:
            kind = "loss"
        for bad, what in (
            (frequency <= 0, "the frequency must be above zero"),
            (np.diff(frequency, prepend=-1) == 0, "this frequency is given twice"),
            (~(np.abs(factors) < 300).all(axis=1), f"this cannot be a factor in {written}"),
        ):
            if bad.any():
                raise InputError(f"{table.name}, line {lines[bad][0]}: {what}. Correct that row.")
        if not unit and "gain" not in _words(columns) and kind == "loss":
            _refuse_negative_loss(table.name, factors)
        return cls(table.name, frequency, factors, kind, unit.symbol if unit else "dB")

    @property
    def range_hz(self) -> tuple[float, float]:
        """The lowest and the highest frequency."""
        return float(self.frequency_hz[0]), float(self.frequency_hz[-1])

    def check(self, use: FieldName | Literal["loss"]) -> list[Finding]:
        """Checks that it can serve as that field's factors, or as cable loss."""
        if use == "loss":
            if self.kind in UNITS:
                raise InputError(
                    f"{self.name} holds antenna factors in {self.unit}, not a cable's loss in dB."
                )
            if self.kind == "dB":
                _refuse_negative_loss(self.name, self.factor_db)
        elif self.kind == "dB":
            message = (
                f"{self.name} gives its factors only in dB; they are taken as {_USUAL_UNITS[use]}."
            )
            remedy = "Put the certificate's unit in the header."
            return [warning("5.3.5", message, "factor-unit-assumed", remedy)]
        elif self.kind != use:
            holds = "cable loss" if self.kind == "loss" else f"{self.kind}-field factors"
            loop = (
                " If this is a loop calibrated in dB/m, subtract 51.53 dB (377 Ω) from each factor "
                "and head the column dB(S/m)."
            )
            raise InputError(
                f"{self.name} holds {holds} in {self.unit}, but the {use}-field needs factors in "
                f"{_USUAL_UNITS[use]} or the like.{loop if self.kind == 'E' else ''}"
            )
        return []

    def covers(self, frequency_hz: ArrayLike) -> np.ndarray:
        """Which of these frequencies lie within the table."""
        frequency, (low, high) = np.asarray(frequency_hz), self.range_hz
        return (frequency >= low * (1 - _ROUNDING)) & (frequency <= high * (1 + _ROUNDING))

    def factor(self, frequency_hz: ArrayLike, axis: int = 0) -> Floats:
        """What multiplies volts at each frequency: V/m or A/m per volt, or a loss as a ratio.

        A table of one column serves every axis. A frequency outside it raises `InputError`.
        """
        frequency = np.asarray(frequency_hz, dtype=np.float64)
        if not self.covers(frequency).all():
            low, high = self.range_hz
            raise InputError(
                f"{self.name} covers {hertz(low)} to {hertz(high)}, but {hertz(frequency.min())} "
                f"to {hertz(frequency.max())} is needed, and factors are never extrapolated. "
                "Use a table that covers it, or narrow the range."
            )
        column = self.factor_db[:, axis if self.factor_db.shape[1] > 1 else 0]
        decibels = np.interp(np.log(frequency), np.log(self.frequency_hz), column)
        return np.asarray(10 ** (decibels / 20))


def _words(columns: list[Column]) -> set[str]:
    return {word for column in columns for word in column.name.split()}


def names_factors(column: Column) -> bool:
    """Whether a column's heading is that of antenna factors or of a cable's loss."""
    if find_factor_unit(column.unit):
        return True
    named = _words([column]) & (_FACTOR_WORDS | _LOSS_WORDS | {"gain"})
    return bool(named) and spelling(column.unit) in ("db", "")


def _factor_columns(table: DataTable) -> list[Column]:
    others = [column for column in table.columns[1:] if "uncertainty" not in column.name]
    axes = list(axis_columns(table).values())
    columns = axes or [other for other in others if names_factors(other)] or others
    if len(columns) != 1 and len(axes) != 3:
        raise InputError(
            f"{table.name} has {len(columns)} columns that could be the factors. Keep one, or "
            "head three of them x, y and z."
        )
    units = {spelling(column.unit) for column in columns}
    if len(units) > 1 or not (units == {"db"} or find_factor_unit(columns[0].unit)):
        written = " and ".join(sorted({f"'{column.unit}'" for column in columns if column.unit}))
        raise InputError(
            f"{table.name}: the factors' unit is {written or 'not given'}. Put one unit in the "
            "header: dB/m for E, dB(S/m) or dB(pT/µV) for H, dB for a cable's loss."
        )
    return columns


def _refuse_negative_loss(name: str, loss_db: Floats) -> None:
    # A short cable's measured loss may dip just under zero.
    if loss_db.min() < -0.1:
        raise InputError(
            f"{name} has a negative loss, which would lower the result. Write a loss as a "
            "positive number; for an amplifier, or a cable's S21, head the column 'Gain (dB)'."
        )
