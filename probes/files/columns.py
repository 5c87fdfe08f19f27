"""What a table's columns mean, from their headings and the settings around them."""

import re
from dataclasses import replace

from geometry.records import InputError
from probes.files.table import Column, DataTable
from probes.signal.units import HERTZ, SECONDS, Unit, level_unit, spelling

_AXIS = re.compile(r"(?:(?P<field>[ehb]) ?(?:field )?|\w+ )?(?P<axis>[xyz])(?: axis| rms| %)?")
_FREQUENCY_WORDS = ("f", "freq", "frequency", "fréquence", "frequence", "frequenz")
_TIME_WORDS = ("t", "time", "temps", "zeit")
_X_UNIT_KEYS = ("x axis units", "x unit", "horizontal units")
_Y_UNIT_KEYS = ("y axis units", "y unit", "vertical units")


def with_axis_first(table: DataTable) -> DataTable:
    """The table with its frequencies or times as its first column, wherever the file has them."""
    for column in table.columns:
        if column.name in (*_FREQUENCY_WORDS, *_TIME_WORDS):
            others = [other for other in table.columns if other is not column]
            return replace(table, columns=(column, *others))
    return table


def first_unit(table: DataTable) -> str:
    """The spelling of the first column's unit. Its heading outranks the settings above it."""
    return spelling(table.columns[0].unit or table.fact(*_X_UNIT_KEYS))


def is_over_frequency(table: DataTable) -> bool:
    """Whether the first column holds frequencies."""
    return first_unit(table) in HERTZ or table.columns[0].name in _FREQUENCY_WORDS


def is_over_time(table: DataTable) -> bool:
    """Whether the first column holds times."""
    return first_unit(table) in (*SECONDS, "sequence") or table.columns[0].name in _TIME_WORDS


def frequency_scale(table: DataTable) -> float:
    """Hertz per unit of the first column."""
    if is_over_time(table):
        raise InputError(f"{table.name} is a waveform: it runs over time, not over frequency.")
    if first_unit(table) not in HERTZ:
        raise InputError(
            f"{table.name} does not say whether its first column is in Hz, kHz or MHz. "
            "Head it 'frequency_hz' or, say, 'Frequency (MHz)'."
        )
    return HERTZ[first_unit(table)]


def axis_columns(table: DataTable) -> dict[str, Column]:
    """The columns headed x, y or z (also Hx, E_y and the like), by axis and in that order."""
    timed = is_over_time(table) or is_over_frequency(table)
    named = [
        (_AXIS.fullmatch(column.name), column) for column in table.columns[1 if timed else 0 :]
    ]
    axes = [(found["axis"], column) for found, column in named if found]
    if len(dict(axes)) < len(axes):
        raise InputError(
            f"{table.name} has two columns for one axis. Keep one field's x, y and z in a file."
        )
    return dict(sorted(axes, key=lambda pair: pair[0]))


def level_units(table: DataTable, columns: list[Column]) -> list[Unit | None]:
    """Each column's unit. Columns headed x, y and z may have none: they are in V/m or A/m."""
    stated = table.fact(*_Y_UNIT_KEYS, "unit", "units").rpartition(":")[2]
    headed = {column.unit for column in columns} - {""}
    units: list[Unit | None] = []
    for column in columns:
        axis = _AXIS.fullmatch(column.name)
        written = column.unit or ("%" if "%" in column.name else stated)
        if written:
            try:
                units.append(level_unit(written))
            except InputError as problem:
                raise InputError(f"{table.name}, column {column.index + 1}: {problem}") from None
        elif headed or not axis or (len(column.name) > 1 and axis["field"] not in ("e", "h")):
            raise InputError(
                f"{table.name} does not give the unit of column {column.index + 1}. Put it in "
                "the header, as in 'x (A/m)' or 'Level (dBm)'."
            )
        else:
            implied = {"e": "V/m", "h": "A/m"}.get(axis["field"])
            units.append(level_unit(implied) if implied else None)
    if len({unit and unit.quantity for unit in units}) > 1:
        raise InputError(f"{table.name} mixes different quantities. Keep one field in a file.")
    return units
