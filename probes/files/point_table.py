"""Point clouds in the form of `points.csv`. Cells are text or numbers, and many may be empty."""

import csv
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from geometry.records import LONGEST_MM, InputError
from probes.files import cells, limits
from probes.files.account import Account, Understanding
from probes.files.cells import ColumnHeading, cell_at, is_number
from probes.files.columns import is_no_reading
from probes.files.hints import NO_HINTS, Hints
from probes.files.layout import FREQUENCY_NAME, Row, TableHeading, heading_of, renamed
from probes.files.leftovers import Extent
from probes.files.mentions import as_symbol
from probes.files.notes import FileNote, Notes
from probes.files.receiver_settings import check_analyser
from probes.files.stated_units import Levels, StatedUnits, assumed_finding
from probes.files.table import Column
from probes.files.text import table_lines
from probes.signal.units import MILLIMETRES, SECONDS, Unit, find_unit, is_unit, level_unit, spelling
from probes.standard.limits import UNITS

_REQUIRED = ("field", "x", "y", "z", "value")
_LENGTHS = ("x", "y", "z", "d meas", "d enc", "d ant", "d sep", "tolerance")
_NUMBERS = (*_LENGTHS, "value", "ratio", "duration", "relaxation")
_TEXTS = (
    *("assessment", "side", "field", "role", "part", "procedure", "configuration"),
    *("transmitter", "probe", "valid", "simulated", "check", "complete"),
)
_UNIT_NAME = re.compile(r"(?:value |field )?units?")
_FLAGS = dict.fromkeys(("true", "vrai", "yes", "1"), True)
_FLAGS |= dict.fromkeys(("false", "faux", "no", "0"), False)
_GUARDED = ("'=", "'+", "'-", "'@", "'\t", "'\n", "''")
_HEADER_WITHIN = 50
_MOST_UNITS = 50


@dataclass(frozen=True)
class _Format:
    """What all the rows of a file share."""

    name: str
    places: dict[str, int]
    scales: dict[str, float]
    decimal: str
    units: dict[tuple[str, str], Unit] = field(default_factory=dict)
    """Of the values, by a row's field and its own cell of units."""


@dataclass(frozen=True, slots=True)
class PointRow:
    """One row. Columns go by their headings without units: `x`, `d meas`, `duration`."""

    line: int
    _row: list[str]
    _format: _Format

    @property
    def place(self) -> str:
        """The file and line, for messages."""
        return f"{self._format.name}, line {self.line}"

    @property
    def value_unit(self) -> Unit:
        """That of its value."""
        return self._format.units[self.choice("field", UNITS), self.text("unit")]

    def _cell(self, column: str, default: str = "") -> str:
        place = self._format.places.get(column)
        return default if place is None else self._row[place]

    def text(self, column: str) -> str:
        """A cell's text, without the apostrophe that kept a spreadsheet from running it."""
        cell = self._cell(column)
        return cell[1:] if cell.startswith(_GUARDED) else cell

    def choice(self, column: str, allowed: Collection[str], default: str = "") -> str:
        """One of `allowed`, in any letter case. `default` serves if there is no such column."""
        cell = self._cell(column, default)
        if cell in allowed:
            return cell
        known = {option.casefold(): option for option in allowed}
        if cell.casefold() not in known:
            raise self.refusal(column, f"it must be one of {', '.join(known.values())}")
        return known[cell.casefold()]

    def flag(self, column: str, *, default: bool) -> bool:
        """A cell as true or false."""
        return _FLAGS[self.choice(column, _FLAGS)] if self.text(column) else default

    def number(self, column: str) -> float | None:
        """A cell's number, in millimetres or seconds if it has a unit. None if empty or NaN."""
        if not (cell := self._cell(column)):
            return None
        value = cells.number(cell, self._format.decimal)
        if value is None or abs(value) > 1e12:
            raise self.refusal(
                column, f"it must be a plain number, with '{self._format.decimal}' for decimals"
            )
        value *= self._format.scales.get(column, 1.0)
        if column in _LENGTHS and abs(value) > LONGEST_MM:
            raise self.refusal(column, f"no length is over {LONGEST_MM:,.0f} mm")
        return None if math.isnan(value) else value

    def refusal(self, column: str, remedy: str) -> InputError:
        """The error to raise for a cell that cannot be used."""
        cell = limits.shown(self._cell(column))
        return InputError(f"{self.place}: {column} is '{cell}', but {remedy}.")


def has_points(lines: Iterable[str], hints: Hints = NO_HINTS) -> bool:
    """Whether a text begins like a point cloud, or `hints` make it one."""
    return _are_points(hints.columns) or _find_header(lines) is not None


def read_points(
    data: bytes, name: str, hints: Hints = NO_HINTS
) -> tuple[list[PointRow], Understanding]:
    """The rows under the header, and the account of the file. Raises `InputError`."""
    lines = table_lines(data, name)
    above, delimiter = _find_header(lines) or _first_row(lines, name, hints)
    notes = Notes(name)
    for line, text in enumerate(lines[:above], 1):
        if row := cells.split(text, delimiter):
            limits.check_row(name, line, row)
            notes.add(FileNote(line, tuple(row), "above"))
    header, headings, body = _headings(list(_rows(lines, above, delimiter, notes)), name, hints)
    places = {each.name: at for at, each in enumerate(headings) if each.name not in ("", "-")}
    for column in places:
        if sum(heading.name == column for heading in headings) > 1:
            raise InputError(f"{name} has two columns headed '{limits.shown(column)}'. Keep one.")
    if missing := [column for column in _REQUIRED if column not in places]:
        raise InputError(f"{name} has no column for {' or '.join(missing)}. Add it.")
    body = [(line, row) for line, row in body if cells.trimmed(row) != header]
    for line, row in body:
        if len(row) < len(headings) or any(row[len(headings) :]):
            raise InputError(
                f"{name}, line {line}: it has {len(row)} cells, under {len(headings)} headings. "
                "The file is truncated, or a cell holds the delimiter (a decimal comma?) unquoted."
            )
    numeric = [places[column] for column in _NUMBERS if column in places]
    decimal = cells.find_decimal(
        ((n, row[at]) for n, row in body for at in numeric), delimiter, name
    )
    scales = {heading.name: _scale(heading, name, hints) for heading in headings}
    shared = _Format(name, places, scales, decimal)
    rows = [PointRow(line, row, shared) for line, row in body]
    for at, heading in enumerate(headings):
        has_numbers = heading.name in _NUMBERS or any(is_number(row[at]) for _, row in body[:100])
        if heading.name != "-" and not has_numbers:
            notes.add_heading(above + 1, at, heading.written)
    account, labels = _open_account(headings, body, notes)
    value = Column(**vars(headings[places["value"]]), index=places["value"])
    extents = _settle_units(rows, shared, value, account, hints)
    check_analyser(account, [value], extents[0].unit if extents else None)
    return rows, account.close(extents, labels)


def _are_points(row: Iterable[str]) -> bool:
    names = {cells.heading(cell).name for cell in row}
    return len(names & {*_REQUIRED, "role", "side"}) >= 4 and bool(names & {"field", "role"})


def _find_header(lines: Iterable[str]) -> tuple[int, str] | None:
    """How many lines stand above the header, and its delimiter."""
    for above, line in enumerate(islice(lines, _HEADER_WITHIN)):
        if re.search("(?i)field|role", line):
            for delimiter in ",;\t|":
                if _are_points(cells.split(line[:2000], delimiter)[: limits.MAX_COLUMNS]):
                    return above, delimiter
    return None


def _first_row(lines: list[str], name: str, hints: Hints) -> tuple[int, str]:
    """The same for a file whose columns the user names."""
    for above, line in enumerate(lines[:_HEADER_WITHIN] if _are_points(hints.columns) else ()):
        for delimiter in ";\t|,":
            if len(cells.split(line, delimiter)) == len(hints.columns):
                return above, delimiter
    raise InputError(
        f"{name} is not a point cloud. It needs a header as in points.csv, with at least field, "
        "x_mm, y_mm, z_mm and value, or a name for each of its columns in --columns."
    )


def _rows(lines: list[str], above: int, delimiter: str, notes: Notes) -> Iterator[Row]:
    """Those from the header on, with their lines. A lone cell is a note, unless it is last."""
    texts = (unicodedata.normalize("NFC", text) + "\n" for text in lines[above:])
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            line, filled = above + reader.line_num, cells.trimmed(row)
            limits.check_row(notes.name, line, filled)
            is_cut_short = line == len(lines) and len(row) == 1
            is_remark = bool(filled) and filled[0].startswith("#") and len(row) < len(_REQUIRED)
            if (is_remark or (len(filled) == 1 and not is_cut_short)) and "\n" not in filled[0]:
                notes.add(FileNote(line, tuple(filled), "below"))
            elif filled:
                yield line, [*filled, *[""] * (min(len(row), limits.MAX_COLUMNS) - len(filled))]
    except csv.Error as problem:
        raise InputError(
            f"{notes.name} is damaged: {problem}. Look for an unclosed quote."
        ) from None


def _headings(
    rows: list[Row], name: str, hints: Hints
) -> tuple[list[str], list[TableHeading], list[Row]]:
    """The header's cells, the headings with their units and `--columns`, and the other rows."""
    if not rows:
        raise InputError(f"{name} has no rows under its header. Export it again.")
    header = cells.trimmed(rows[0][1])
    is_headed = _are_points(header) or not any(map(is_number, header))
    names, body = (header, rows[1:]) if is_headed else ([""] * len(header), rows)
    units: list[str] = []
    if body and all(is_unit(cell) or not cell.strip(" -–") for cell in body[0][1]):
        units = body.pop(0)[1]
    headings = [heading_of(cell, cell_at(units, at), name) for at, cell in enumerate(names)]
    if hints.columns:
        if len(hints.columns) != len(headings):
            raise InputError(
                f"--columns names {len(hints.columns)}, but {name} has {len(headings)} columns. "
                "Name each in turn, with - for one that holds no reading."
            )
        headings = [renamed(*pair, name) for pair in zip(headings, hints.columns, strict=True)]
    headings = [replace(h, name="unit") if _UNIT_NAME.fullmatch(h.name) else h for h in headings]
    return header if is_headed else [], headings, body


def _scale(heading: ColumnHeading, name: str, hints: Hints) -> float:
    units = MILLIMETRES if heading.name in _LENGTHS else SECONDS
    if heading.name not in (*_LENGTHS, "duration"):
        return 1.0
    own, given = spelling(heading.unit), hints.among(units)
    if (own or given) not in units:
        raise InputError(
            f"{name}: the column '{heading.name}' needs its unit in the header, as in "
            f"'{heading.name.replace(' ', '_')}_{next(iter(units))}', or in --unit."
        )
    if own and given and units[own] != units[given]:
        raise InputError(f"{name} has '{heading.name}' in {own}, and --unit disagrees: {given}.")
    return units[own or given]


def _open_account(
    headings: list[TableHeading], body: list[Row], notes: Notes
) -> tuple[Account, list[Column]]:
    """An account that has the rows and the known columns, and the columns of labels."""
    columns = [Column(**vars(heading), index=at) for at, heading in enumerate(headings)]
    entered: list[Column] = []
    labels: list[Column] = []
    for column in columns:
        if column.name in (*_NUMBERS, *_TEXTS, "unit", "-"):
            entered.append(column)
            continue
        filled = [(line, row[column.index]) for line, row in body if row[column.index]]
        numbers = [cells.number(cell, ".") for _, cell in filled if is_number(cell)]
        for line, cell in filled:
            if not is_number(cell):
                notes.add_label(line, column.index, column.written, cell)
        is_whole = all(number is not None and number.is_integer() for number in numbers)
        counts = any(numbers == [*range(first, first + len(numbers))] for first in (0, 1))
        low = min(filter(None, numbers), default=0.0)
        column = replace(column, low=low, is_whole=is_whole, counts_rows=counts)
        (entered if numbers else labels).append(column)
    account = Account(notes, entered)
    if body:
        place = f"lines {body[0][0]} to {body[-1][0]}"
        account.rows(place, f"{len(body):,} rows", "used", "the points")
    for column in entered:
        if column.name == "-":
            account.leave_out(column)
        elif column.name in (*_NUMBERS, *_TEXTS, "unit"):
            account.use(column, f"each point's {column.name}")
        elif is_no_reading(column) or FREQUENCY_NAME.fullmatch(column.name):
            account.set_aside(column, "no reading, by its heading")
    return account, labels


def _settle_units(
    rows: list[PointRow], shared: _Format, value: Column, account: Account, hints: Hints
) -> list[Extent]:
    """Finds the unit of each row's value. Returns the highest value of each field."""
    kinds: dict[tuple[str, str], PointRow] = {}
    for row in rows:
        kinds.setdefault((row.choice("field", UNITS), row.text("unit")), row)
        if len(kinds) > _MOST_UNITS:
            raise row.refusal(
                "unit", "the rows have too many different units. Use one for each field"
            )
    fields = {field_name for field_name, _ in kinds}
    # A heading may give one unit for each field: `value (V/m or A/m)`.
    headed = [part for part in re.split(r"(?i) or |[,;]", value.unit) if part.strip()]
    stated, assumed = StatedUnits(account, hints), {}
    for (field_name, cell), row in kinds.items():
        own = [each for each in headed if len(headed) == 1 or _is_of(each, field_name)]
        own += [as_symbol(cell)] if cell.strip("-–") else _usual_in(kinds, field_name, row)
        label = f"{value.label}, line {row.line}" if cell else value.label
        levels = Levels(label, "".join(own[:1]), value.index, field_name, fields - {field_name})
        if len(set(map(find_unit, own))) > 1:
            raise row.refusal("unit", f"the values are headed {limits.shown(value.unit)}")
        unit = stated.of(levels)
        if unit is None:
            unit = assumed[field_name] = stated.assumed(levels) or level_unit(UNITS["H"])
        if unit.quantity != field_name:
            raise row.refusal("field", f"its value is in {unit.symbol}")
        shared.units[field_name, cell] = unit
    # A ratio beside each value shows its unit.
    if assumed and any(row.text("value") and not row.text("ratio") for row in rows):
        taken = " and ".join(sorted(unit.symbol for unit in assumed.values()))
        account.report(assumed_finding(account.name, f"its values are taken as {taken}"))
    highest: dict[Unit, float] = {}
    for row in rows if any(account.notes) else ():
        level = float(row.value_unit.linear(row.number("value") or 0.0))
        highest[row.value_unit] = max(highest.get(row.value_unit, 0.0), level)
    return [Extent(unit, level, level) for unit, level in highest.items()]


def _is_of(written: str, field_name: str) -> bool:
    unit = find_unit(written)
    return unit is None or unit.quantity == field_name


def _usual_in(kinds: Iterable[tuple[str, str]], field_name: str, row: PointRow) -> list[str]:
    """For a row whose cell of units is empty: what the other rows of its field have there."""
    units = {cell for other, cell in kinds if other == field_name and cell.strip("-–")}
    if len(units) > 1:
        raise row.refusal("unit", "it is needed, since the other rows differ in theirs")
    return [*units]
