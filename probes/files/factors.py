"""Antenna factors and cable loss: what turns a receiver's volts into a field."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from geometry.records import Floats, InputError
from probes.files.account import Account, Understanding
from probes.files.columns import axis_of, frequency_scale, open_account, without_harmless
from probes.files.hints import Hints
from probes.files.limits import shown
from probes.files.stated_units import Levels, StatedUnits
from probes.files.table import Column, DataTable, parse_table
from probes.findings import Finding, warning
from probes.signal.units import Unit, find_factor_unit, find_unit, hertz, spelling
from probes.standard.limits import UNITS, FieldName

_USUAL_UNITS = {"E": "dB/m", "H": "dB(S/m)"}
_FACTOR_WORDS = {"factor", "factors", "af", "acf", "correction", "transducer", "facteur"}
_LOSS_WORDS = {"loss", "attenuation", "perte", "pertes"}
_ROUNDING = 1e-9
_HIGHEST_HZ = 1e15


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
    understanding: Understanding

    @classmethod
    def read(cls, data: bytes, name: str, field: FieldName | None = None) -> "FactorTable":
        """The table in a file's content: a column of frequencies, then one of factors or three.

        `field` chooses where it has factors for both. Call `check` next, to see that the table
        suits its use.
        """
        return cls.of(parse_table(data, name, Hints(field=field)))

    @classmethod
    def of(cls, table: DataTable) -> "FactorTable":
        """The factors in a table that has been parsed. Raises `InputError`."""
        account = open_account(table)
        scale = frequency_scale(table, account)
        columns = _factor_columns(table, account)
        unit = _factor_unit(table, account, columns)
        values, lines = table.numbers([table.columns[0], *columns])
        order = np.argsort(values[:, 0], kind="stable")
        frequency = np.clip(values[order, 0], -1, _HIGHEST_HZ) * scale
        factors, lines = values[order, 1:], lines[order]
        written = unit.symbol if unit else "dB"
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
            (frequency >= _HIGHEST_HZ, "the frequency is out of range"),
            (np.diff(frequency, prepend=-1) == 0, "this frequency is given twice"),
            (~(np.abs(factors) < 300).all(axis=1), f"this cannot be a factor in {written}"),
        ):
            if bad.any():
                raise InputError(f"{table.name}, line {lines[bad][0]}: {what}. Correct that row.")
        if not unit and "gain" not in _words(columns) and kind == "loss":
            _refuse_negative_loss(table.name, factors)
        for column in columns:
            account.use(column, f"{'losses' if kind == 'loss' else 'factors'} in {written}")
        understanding = account.close((), table.text_columns)
        return cls(table.name, frequency, factors, kind, written, understanding)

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
            assumed = warning("5.3.5", message, "factor-unit-assumed", remedy)
            return [*self.understanding.findings, assumed]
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
        return list(self.understanding.findings)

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


def holds_factors(table: DataTable) -> bool:
    """Whether a table over frequency is one of factors, and no spectrum."""
    levels = [column for column in table.columns[1:] if column.name != "-"]
    if any(find_unit(column.unit) for column in levels) or table.hints.levels:
        return False
    is_given = any(map(find_factor_unit, table.hints.units)) or _says_db(table)
    is_db = all(spelling(column.unit) == "db" for column in levels[:1])
    return is_given or is_db or any(map(_names_factors, levels))


def _names_factors(column: Column) -> bool:
    """Whether a column's heading is that of antenna factors or of a cable's loss."""
    if find_factor_unit(column.unit):
        return True
    named = _words([column]) & (_FACTOR_WORDS | _LOSS_WORDS | {"gain"})
    return bool(named) and spelling(column.unit) in ("db", "")


def _factor_columns(table: DataTable, account: Account) -> list[Column]:
    others = without_harmless(table, account, table.columns[1:])
    fields = {c.index: unit.quantity for c in others if (unit := find_factor_unit(c.unit))}
    if (wanted := table.hints.field) in fields.values():
        for column in [c for c in others if fields.get(c.index, wanted) != wanted]:
            account.set_aside(column, f"factors for the {fields[column.index]}-field")
            others.remove(column)
    axes = sorted(filter(axis_of, others), key=axis_of)
    columns = axes or [other for other in others if _names_factors(other)] or others
    if len(columns) != 1 and [*map(axis_of, axes)] != [*"xyz"]:
        choose = "Say which field with --field" if len({*fields.values()}) > 1 else "Keep one"
        raise InputError(
            f"{table.name} has {len(columns)} columns that could be the factors. {choose}, or "
            "head three of them x, y and z."
        )
    return columns


def _factor_unit(table: DataTable, account: Account, columns: list[Column]) -> Unit | None:
    """None for decibels that say no more."""
    stated = StatedUnits(account, table.hints, of_factors=True)
    others = {unit.quantity for c in table.columns if (unit := find_factor_unit(c.unit))}
    is_loss = bool(_words(columns) & {*_LOSS_WORDS, "gain"})
    units = set()
    for column in columns:
        own = column.unit if find_factor_unit(column.unit) else ""
        is_db = spelling(column.unit) == "db" or (not column.unit and _says_db(table))
        levels = Levels(column.label, own, column.index, table.hints.field or "", others)
        unit = None if is_loss and is_db else stated.of(levels)
        is_known = own or is_db or (unit and not column.unit)
        if not is_known or (unit and is_db and not unit.decibels):
            raise _no_unit(table.name, columns)
        units.add(unit)
    if len(units) > 1:
        raise _no_unit(table.name, columns)
    return units.pop()


def _says_db(table: DataTable) -> bool:
    return "db" in map(spelling, table.hints.units)


def _no_unit(name: str, columns: list[Column]) -> InputError:
    written = " and ".join(sorted({f"'{shown(c.unit)}'" for c in columns if c.unit}))
    return InputError(
        f"{name}: the factors' unit is {written or 'not given'}. Put one unit in the header: "
        "dB/m for E, dB(S/m) or dB(pT/µV) for H, dB for a cable's loss."
    )


def _refuse_negative_loss(name: str, loss_db: Floats) -> None:
    # A short cable's measured loss may dip just under zero.
    if loss_db.min() < -0.1:
        raise InputError(
            f"{name} has a negative loss, which would lower the result. Write a loss as a "
            "positive number; for an amplifier, or a cable's S21, head the column 'Gain (dB)'."
        )
