"""The one reader of tables of numbers, as instruments export them and as people save them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from geometry.records import Floats, InputError, Ints
from probes.files import cells
from probes.files.cells import ColumnHeading, is_number
from probes.files.text import decode, lines_of
from probes.signal.units import HERTZ, SECONDS, is_unit, spelling

_HEAD_LINES = 400
"""The layout is found from this many lines that are not blank."""

_BLOCK_LINES = 32_768
_PROMISES = ("number of points", "values", "record length")
_S_PARAMETER = re.compile(r"(?i)(?<![a-z0-9])s[1-4][1-4](?![a-z0-9])")
_TOUCHSTONE = re.compile(r"(?i)\s*#\s*[kmg]?hz\s+s\s")
_NO_VALUE = re.compile(r"(?i)|#?n/?a|null|none|err\w*|[-–?*]+|##+|#\S+[!?]")
"""What people and spreadsheets write where a number is missing."""

Row = tuple[int, list[str]]
"""A line's number, from 1, and its cells."""


@dataclass(frozen=True)
class Column(ColumnHeading):
    """A column of numbers, with its heading."""

    index: int = 0
    """Its place in a row, from 0."""


@dataclass(frozen=True)
class DataTable:
    """A table's layout, and the way to its numbers, which are read only when asked for."""

    name: str
    columns: tuple[Column, ...]
    """Those that hold numbers. There are at least two."""
    facts: dict[str, str]
    """The settings above or beside the numbers, by their keys as `cells.words` spells them."""
    delimiter: str
    decimal: str
    _lines: Callable[[], Iterator[str]]
    _start: int
    _header: list[str]

    @cached_property
    def _indices(self) -> list[int]:
        return [column.index for column in self.columns]

    def fact(self, *keys: str) -> str:
        """The value of the first of these keys that the file has, or an empty string."""
        return next((self.facts[key] for key in keys if key in self.facts), "")

    def amount(self, *keys: str, units: dict[str, float] | None = None) -> float | None:
        """A setting that is a number above zero: `3 kHz`, `CH1:0.001` or `5.0e+02`."""
        found = re.fullmatch(r"(?:[A-Za-z]\w*:)?\s*(.*?[0-9.])\s*([^\d\s]*)", self.fact(*keys))
        if not found:
            return None
        value = cells.number(found[1], self.decimal) or cells.number(found[1], ".")
        scale = (units or {}).get(spelling(found[2])) if found[2] and units else 1.0
        return value * scale if value and scale and 0 < value < np.inf else None

    def numbers(self, columns: Sequence[Column]) -> tuple[Floats, Ints]:
        """All rows of these columns, shape (n, columns), each finite, and their lines (n,)."""
        values, lines = map(np.concatenate, zip(*self.blocks(columns), strict=True))
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.name}, line {lines[~np.isfinite(values).all(axis=1)][0]}: a value is NaN "
                "or infinite. Measure or export it again."
            )
        return values, lines

    def blocks(self, columns: Sequence[Column]) -> Iterator[tuple[Floats, Ints]]:
        """The same as `numbers`, some rows at a time, and with any NaN left in."""
        indices = [column.index for column in columns]
        source, line, rows = islice(self._lines(), self._start - 1, None), self._start, 0
        after: list[Row] = []
        while texts := list(islice(source, _BLOCK_LINES)):
            block = None if after else self._clean(texts, line, indices)
            values, lines = block or self._row_by_row(texts, line, indices, after)
            line, rows = line + len(texts), rows + len(values)
            if len(values):
                yield values, lines
        promised = self.amount(*_PROMISES)
        if promised and rows < promised:
            raise InputError(
                f"{self.name} is truncated: its header promises {promised:,.0f} rows and it has "
                f"{rows:,}. Export or copy it again."
            )

    def _clean(self, texts: list[str], line: int, wanted: list[int]) -> tuple[Floats, Ints] | None:
        """The fast way, for lines that hold nothing but the same count of plain numbers."""
        texts = [text.rstrip(self.delimiter + " ") for text in texts]
        if not texts[-1]:
            texts.pop()
        if self.decimal == ",":
            if any("." in text for text in texts):
                return None
            texts = [text.replace(",", ".") for text in texts]
        if not texts or not all(texts) or (self.decimal == self.delimiter):
            return None
        try:
            delimiter = self.delimiter.strip(" ") or None
            values = np.loadtxt(texts, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        if values.shape != (len(texts), max(self._indices) + 1):
            return None
        return values[:, wanted], np.arange(line, line + len(texts))

    def _row_by_row(
        self, texts: list[str], first: int, wanted: list[int], after: list[Row]
    ) -> tuple[Floats, Ints]:
        """`after` collects the rows of text, which may follow the numbers but not part them."""
        values, lines = [], []
        for line, text in enumerate(texts, first):
            row = cells.split(text, self.delimiter)
            if not row or row == self._header or _is_remark(row):
                continue
            if not _begins_with_number(row, min(self._indices)):
                after.append((line, row))
            elif after:
                raise InputError(
                    f"{self.name}, line {after[0][0]}: the numbers are interrupted by "
                    f"'{_shown(' '.join(after[0][1]))}'. Keep one table or trace in a file."
                )
            else:
                values.append(self._row(line, row, wanted))
                lines.append(line)
        return np.array(values).reshape(-1, len(wanted)), np.array(lines, dtype=np.int64)

    def _row(self, line: int, row: list[str], wanted: list[int]) -> list[float]:
        place = f"{self.name}, line {line}"
        if any(map(is_number, row[max(max(self._indices) + 1, len(self._header)) :])):
            raise InputError(_too_many_cells(place))
        if len(row) <= max(wanted):
            raise InputError(
                f"{place}: the row ends early, so a value is missing or the file is truncated. "
                "Fill it in, or export the file again."
            )
        values = []
        for index in wanted:
            value = cells.number(row[index], self.decimal)
            if value is None:
                what = f"'{_shown(row[index])}' is not a number" if row[index] else "it is empty"
                raise InputError(
                    f"{place}, column {index + 1}: {what}. Write plain numbers, with "
                    f"'{self.decimal}' as the decimal mark and the unit in the header."
                )
            values.append(value)
        return values


def parse_table(data: bytes, name: str) -> DataTable:
    """The table in a file's content. `name` is for messages."""
    lines = decode(data, name).split("\n")
    return _table(lambda: iter(lines), name)


def read_table(path: Path) -> DataTable:
    """The table in a file of any size."""
    return _table(lambda: lines_of(path), path.name)


def _table(lines: Callable[[], Iterator[str]], name: str) -> DataTable:
    filled = ((line, text) for line, text in enumerate(lines(), 1) if text.strip(' \t,;"|'))
    head = list(islice(filled, _HEAD_LINES))
    delimiter = cells.find_delimiter([text for _, text in head[-100:]])
    rows = [(line, row) for line, text in head if (row := cells.split(text, delimiter))]
    above, body, first = _parted(rows, name)
    numeric = [row for _, row in body if _begins_with_number(row, first)]
    indices = sorted(
        {at for row in numeric for at in range(first, len(row)) if is_number(row[at])} | {first}
    )
    _refuse_units_in_cells(name, body)
    if len(indices) < 2:
        raise InputError(_no_table(name))
    names, units = _header_rows([row for _, row in above], indices)
    _refuse_s_parameters(name, names, [text for line, text in head if line < body[0][0]])
    if names and indices[-1] >= max(len(names), len(units)):
        line = next(line for line, row in body if len(row) > max(len(names), len(units)))
        raise InputError(_too_many_cells(f"{name}, line {line}"))
    columns = tuple(_column(index, names, units, numeric) for index in indices)
    numbers = ((line, cell) for line, row in body for cell in row[first:])
    facts = _facts([row for _, row in above] + [row[:first] for _, row in body])
    # Some oscilloscopes put settings in columns of their own, to the right of the channels.
    facts |= {cells.words(key): value for key, value in zip(names, units, strict=False)}
    decimal = cells.find_decimal(numbers, delimiter, name)
    return DataTable(name, columns, facts, delimiter, decimal, lines, body[0][0], names)


def _parted(rows: list[Row], name: str) -> tuple[list[Row], list[Row], int]:
    """The rows above the numbers, the rows from there on, and the first column of numbers."""
    marks = [at for at, (_, row) in enumerate(rows) if [*map(str.upper, row)] == ["DATA"]]
    skip = marks[0] + 1 if marks else 0
    places = ([at for at, cell in enumerate(row) if is_number(cell)] for _, row in rows[skip:])
    firsts = Counter(numbers[0] for numbers in places if len(numbers) >= 2)
    if not firsts:
        raise InputError(_no_table(name) if rows else f"{name} is empty. Export it again.")
    first = min(firsts, key=lambda at: (-firsts[at], at))

    def is_data(row: list[str]) -> bool:
        # A title may begin with a digit, and a damaged first row must not pass for a title.
        numbers = [is_number(cell) for cell in row[first:]]
        return len(numbers) > 1 and _begins_with_number(row, first) and any(numbers)

    start = next(at for at in range(skip, len(rows)) if is_data(rows[at][1]))
    return rows[:start], rows[start:], first


def _begins_with_number(row: list[str], first: int) -> bool:
    """Whether a row is meant as one of numbers, even if the first is damaged or missing."""
    if len(row) <= first:
        return False
    cell = row[first]
    if is_number(cell):
        return True
    damaged = re.match(r"[+-]?[.,]?[0-9]", cell) or _NO_VALUE.fullmatch(cell)
    return bool(damaged) and any(map(is_number, row[first + 1 :]))


def _is_remark(row: list[str]) -> bool:
    return row[0].startswith(("#", "!")) and not _NO_VALUE.fullmatch(row[0])


def _header_rows(above: list[list[str]], indices: list[int]) -> tuple[list[str], list[str]]:
    """The row of names and the row of units. Either may be missing, and is then empty."""
    above = [row for row in above if re.search(r"\w", "".join(row))]
    if above and above[-1][0] == "#":
        above[-1] = above[-1][1:]
    units: list[str] = []
    if above and len(above[-1]) > indices[0]:
        unit_cells = [_cell(above[-1], index) for index in indices]
        is_axis = spelling(unit_cells[0]) in (*HERTZ, *SECONDS, "sequence")
        if is_axis or (not unit_cells[0] and all(map(is_unit, unit_cells[1:]))):
            units = above.pop()
    if not above or not _cell(above[-1], indices[1]) or cells.words(above[-1][0]) in _PROMISES:
        return [], units
    return above[-1], units


def _column(index: int, names: list[str], units: list[str], rows: list[list[str]]) -> Column:
    named = cells.heading(_cell(names, index))
    beside = {spelling(row[index + 1]): row[index + 1] for row in rows if len(row) > index + 1}
    beside_unit = beside.popitem()[1] if len(beside) == 1 and all(map(is_unit, beside)) else ""
    unit = _cell(units, index).strip("[]-–") or named.unit or beside_unit
    return Column(named.name, unit, index)


def _facts(rows: list[list[str]]) -> dict[str, str]:
    facts: dict[str, str] = {}
    for row in filter(None, map(cells.trimmed, rows)):
        key, *value = row if len(row) > 1 else re.split(r"\s*[:=]\s*", row[0], maxsplit=1)
        named = cells.heading(key)
        facts.setdefault(named.name, " ".join([*value, named.unit]).strip())
    return facts


def _refuse_units_in_cells(name: str, body: list[Row]) -> None:
    """Such a column would pass for one of text, and be left out."""
    line, first = body[0]
    for index, cell in enumerate(first):
        if all(cells.has_unit(_cell(row, index)) for _, row in body[:3]):
            raise InputError(
                f"{name}, line {line}, column {index + 1}: '{cell}' has its unit in the cell. "
                "Write plain numbers, with the unit in the header."
            )


def _refuse_s_parameters(name: str, names: list[str], above: list[str]) -> None:
    remarks = [text for text in above if text.startswith("!")]
    if any(map(_S_PARAMETER.search, names + remarks)) or any(map(_TOUCHSTONE.match, above)):
        raise InputError(
            f"{name} is a network analyser's export of S-parameters (such as S21), not a "
            "spectrum. Export a spectrum analyser's trace; a cable's S21 goes in a table headed "
            "'Frequency (Hz),Gain (dB)'."
        )


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _shown(text: str) -> str:
    return text if len(text) <= 40 else text[:40] + "…"


def _no_table(name: str) -> str:
    return (
        f"{name} holds no table of numbers. It needs a header such as 'frequency_hz,x,y,z' or "
        "'time_s,x,y,z', and under it plain numbers, without units."
    )


def _too_many_cells(place: str) -> str:
    return (
        f"{place}: the row has more numbers than the table has columns. If commas both part the "
        "cells and mark decimals or thousands, save it with semicolons or with decimal points."
    )
