"""Point clouds in the form of `points.csv`. Cells are text or numbers, and many may be empty."""

import csv
import io
import math
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from geometry.records import InputError
from probes.files import cells
from probes.files.cells import ColumnHeading
from probes.files.text import decode
from probes.signal.units import MILLIMETRES, SECONDS, Unit, is_unit, level_unit, spelling

_REQUIRED = ("field", "x", "y", "z", "value")
_LENGTHS = ("x", "y", "z", "d meas", "d enc", "d ant", "d sep", "tolerance")
_NUMBERS = (*_LENGTHS, "value", "ratio", "duration", "relaxation")
_FLAGS = dict.fromkeys(("true", "vrai", "yes", "1"), True)
_FLAGS |= dict.fromkeys(("false", "faux", "no", "0"), False)
_GUARDED = ("'=", "'+", "'-", "'@", "'\t", "'\n", "''")
_HEADER_WITHIN = 50


@dataclass(frozen=True)
class PointRow:
    """One row. Columns go by their headings without units: `x`, `d meas`, `duration`."""

    place: str
    """The file and line, for messages."""
    _cells: dict[str, str]
    _scales: dict[str, float]
    _decimal: str
    value_unit: Unit | None
    """None unless the heading gives one: a value is in V/m or A/m, as its field says."""

    def text(self, column: str) -> str:
        """A cell's text, without the apostrophe that kept a spreadsheet from running it."""
        cell = self._cells.get(column, "")
        return cell[1:] if cell.startswith(_GUARDED) else cell

    def choice(self, column: str, allowed: Iterable[str], default: str = "") -> str:
        """One of `allowed`, in any letter case. `default` serves if there is no such column."""
        known = {option.casefold(): option for option in allowed}
        cell = self._cells.get(column, default)
        if cell.casefold() not in known:
            raise self.refusal(column, f"it must be one of {', '.join(known.values())}")
        return known[cell.casefold()]

    def flag(self, column: str, *, default: bool) -> bool:
        """A cell as true or false."""
        return _FLAGS[self.choice(column, _FLAGS)] if self.text(column) else default

    def number(self, column: str) -> float | None:
        """A cell's number, in millimetres or seconds if it has a unit. None if empty or NaN."""
        if not self.text(column):
            return None
        value = cells.number(self._cells[column], self._decimal)
        if value is None or abs(value) > 1e12:
            raise self.refusal(
                column, f"it must be a plain number, with '{self._decimal}' for decimals"
            )
        return None if math.isnan(value) else value * self._scales.get(column, 1.0)

    def refusal(self, column: str, remedy: str) -> InputError:
        """The error to raise for a cell that cannot be used."""
        cell = self._cells.get(column, "")[:40]
        return InputError(f"{self.place}: {column} is '{cell}', but {remedy}.")


def has_points(lines: Iterable[str]) -> bool:
    """Whether a text begins like a point cloud."""
    return _find_header(lines) is not None


def read_points(data: bytes, name: str) -> list[PointRow]:
    """The rows under the header. Raises `InputError`."""
    lines = unicodedata.normalize("NFC", decode(data, name)).split("\n")
    found = _find_header(lines)
    if found is None:
        raise InputError(
            f"{name} is not a point cloud. It needs a header as in points.csv, with at least "
            "field, x_mm, y_mm, z_mm and value."
        )
    above, delimiter = found
    (_, header), *body = _rows(lines, above, delimiter, name)
    headings = [cells.heading(cell) for cell in cells.trimmed(header)]
    if body and all(is_unit(cell) or not cell.strip(" -–") for cell in body[0][1]):
        units = [cell.strip(" -–") for cell in body.pop(0)[1]] + [""] * len(headings)
        headings = [
            ColumnHeading(h.name, unit or h.unit) for h, unit in zip(headings, units, strict=False)
        ]
    names = [heading.name for heading in headings]
    for column in filter(None, names):
        if names.count(column) > 1:
            raise InputError(f"{name} has two columns headed '{column}'. Keep one.")
    if missing := [column for column in _REQUIRED if column not in names]:
        raise InputError(f"{name} has no column for {' or '.join(missing)}. Add it.")
    rows = []
    for line, row in body:
        if cells.trimmed(row) == cells.trimmed(header):
            continue
        if len(row) < len(names) or len(cells.trimmed(row)) > len(names):
            raise InputError(
                f"{name}, line {line}: it has {len(row)} cells, under {len(names)} headings. The "
                "file is truncated, or a cell holds the delimiter (a decimal comma?) unquoted."
            )
        rows.append((line, dict(zip(names, map(str.strip, row), strict=False))))
    numbers = ((line, row.get(column, "")) for line, row in rows for column in _NUMBERS)
    decimal = cells.find_decimal(numbers, delimiter, name)
    scales = {heading.name: _scale(heading, name) for heading in headings}
    written = headings[names.index("value")].unit
    unit = level_unit(written) if written and "or" not in written.casefold().split() else None
    return [PointRow(f"{name}, line {line}", row, scales, decimal, unit) for line, row in rows]


def _find_header(lines: Iterable[str]) -> tuple[int, str] | None:
    """How many lines stand above the header, and its delimiter."""
    for above, line in enumerate(islice(lines, _HEADER_WITHIN)):
        for delimiter in ",;\t|":
            names = {cells.heading(cell).name for cell in cells.split(line[:2000], delimiter)}
            if len(names & {*_REQUIRED, "role", "side"}) >= 4 and names & {"field", "role"}:
                return above, delimiter
    return None


def _rows(
    lines: list[str], above: int, delimiter: str, name: str
) -> Iterator[tuple[int, list[str]]]:
    """Those from the header on, with their lines. A lone cell is a remark, unless it is last."""
    text = "\n".join(lines[above:])
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            line = above + reader.line_num
            cut_short = line == len(lines) and len(row) == 1
            filled = cells.trimmed(row)
            if len(filled) > 1 or (filled and (cut_short or "\n" in filled[0])):
                yield line, row
    except csv.Error as problem:
        raise InputError(f"{name} is damaged: {problem}. Look for an unclosed quote.") from None


def _scale(heading: ColumnHeading, name: str) -> float:
    units = MILLIMETRES if heading.name in _LENGTHS else SECONDS
    if heading.name not in (*_LENGTHS, "duration"):
        return 1.0
    if spelling(heading.unit) not in units:
        raise InputError(
            f"{name}: the column '{heading.name}' needs its unit in the header, as in "
            f"'{heading.name.replace(' ', '_')}_{next(iter(units))}'."
        )
    return units[spelling(heading.unit)]
