"""Where a table's headings and numbers stand, found from its first lines."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from geometry.records import InputError
from probes.files import cells, limits
from probes.files.cells import ColumnHeading, cell_at, is_number
from probes.files.hints import LEFT_OUT, Hints
from probes.files.mentions import as_symbol, is_foreign
from probes.files.notes import FileNote
from probes.signal.units import HERTZ, SECONDS, find_unit, is_unit, spelling

_HEAD_LINES = 400
"""The layout is found from this many lines that are not blank."""

FREQUENCY_NAME = re.compile(r"f|(?:\w+ )?(?:freq|frequency|fr[eé]quence|frequenz|frequencies)")
TIME_NAME = re.compile(r"t|time|temps|zeit")
PROMISES = r"number of (?:data )?points|values|record length|segmentsize|points"
"""The keys of settings that say how many rows follow."""

_AXIS_UNITS = (*HERTZ, *SECONDS, "sequence")
_SETTING = re.compile(rf"{PROMISES}|.*\b(?:units?|detector|mode|type|rbw|coupling)")
_S_PARAMETER = re.compile(r"(?i)(?<![a-z0-9])s[1-4][1-4](?![a-z0-9])")
_TOUCHSTONE = re.compile(r"(?i)\s*+#\s*+[kmg]?hz\s++s\s")
_NO_VALUE = re.compile(r"(?i)|#?n/?a|null|none|err\w*|[-–?*]+|##+|#\S+[!?]")
"""What people and spreadsheets write where a number is missing."""

Row = tuple[int, list[str]]
"""A line's number, from 1, and its cells."""


@dataclass(frozen=True)
class TableHeading(ColumnHeading):
    """What the file and `--columns` together say of a column."""

    written: str = ""
    """The file's own heading."""
    is_given: bool = False
    """Whether the name is from `--columns`."""


@dataclass(frozen=True)
class Layout:
    """How a table is written, and what stands above it."""

    delimiter: str
    decimal: str
    start: int
    """The first line under the headings."""
    axis: int
    """The column of frequencies or times. If none says so, the first that holds numbers."""
    headings: tuple[TableHeading, ...]
    """One for each column."""
    header_rows: tuple[list[str], ...]
    header_line: int
    notes: tuple[FileNote, ...]
    settings_beside: int
    """How many columns hold settings, to the left of numbers that have no headings."""
    needs_end: bool
    """Whether the numbers follow `BEGIN`, so that `END` must follow them."""


def is_remark(row: list[str]) -> bool:
    """Whether a row begins with a remark's sign."""
    return row[0].startswith(("#", "!")) and not _NO_VALUE.fullmatch(row[0])


def is_damaged(row: list[str], axis: int) -> bool:
    """Whether a row is meant as one of numbers, though its frequency or time is none."""
    cell = cell_at(row, axis)
    damaged = re.match(r"[~<>≈≥≤+-]? ?[.,]?[0-9]", cell) or _NO_VALUE.fullmatch(cell)
    return bool(damaged) and any(map(is_number, row[axis + 1 :]))


def note_of(line: int, row: list[str], delimiter: str) -> tuple[int, tuple[str, ...]]:
    """A line of text as a note has it. Spaces part numbers, but not the words of a title."""
    return line, (" ".join(row),) if delimiter == " " else tuple(row)


def find_layout(lines: Iterable[str], name: str, hints: Hints) -> Layout:
    """Raises `InputError` if the lines hold no table."""
    filled = ((line, text) for line, text in enumerate(lines, 1) if text.strip(' \t,;"|'))
    head = list(islice(filled, _HEAD_LINES))
    delimiter = cells.find_delimiter([text for _, text in head])
    rows = [(line, row) for line, text in head if (row := cells.split(text, delimiter))]
    if not rows:
        raise InputError(f"{name} is empty. Export it again.")
    for line, row in rows:
        limits.check_row(name, line, row)
    marks = [at for at, (_, row) in enumerate(rows) if " ".join(row).upper() in ("DATA", "BEGIN")]
    skip = marks[0] + 1 if marks else 0
    start, axis = _under_axis_heading(rows, skip) or _among_most_numbers(rows, skip, name)
    above, body = rows[:start], [(n, row) for n, row in rows[start:] if _has_numbers(row, axis)]
    names, units = _take_header_rows(above, axis, body[0][1], delimiter)
    _refuse_s_parameters(name, names, [text for line, text in head if line < body[0][0]])
    _refuse_units_in_cells(name, body)
    header_rows = tuple(row for row in (names, units) if row)
    notes = [FileNote(*note_of(line, row, delimiter), "above") for line, row in above]
    # Some oscilloscopes put settings in columns of their own, to the right of the channels.
    while names and len(units) == len(names) and is_number(units[-1]):
        notes.append(FileNote(rows[start - 1][0], (names[-1], units[-1]), "above"))
        names, units = names[:-1], units[:-1]
    width = max(len(names), len(units)) or max(len(row) for _, row in body)
    places = range(max(width, axis + 1))
    written = [heading_of(cell_at(names, at), cell_at(units, at), name) for at in places]
    is_setting = not cell_at(body[0][1], axis - 1) or body[0][1][0] == "Record Length"
    beside = axis if not header_rows and axis > 2 and is_setting else 0
    headings = _with_hints(written, hints, [row for _, row in body], beside, name)
    if hints.columns:
        axis = next(iter(_axis_places(headings)), axis)
    numbers = ((line, cell) for line, row in body for cell in row[axis:])
    return Layout(
        delimiter=delimiter,
        decimal=cells.find_decimal(numbers, delimiter, name),
        start=rows[start][0],
        axis=axis,
        headings=headings,
        header_rows=header_rows,
        header_line=next((line for line, row in rows if row in header_rows), rows[start][0]),
        notes=tuple(notes),
        settings_beside=min(beside, axis),
        needs_end=bool(marks) and rows[marks[0]][1][0].upper() == "BEGIN",
    )


def _has_numbers(row: list[str], axis: int) -> bool:
    return is_number(cell_at(row, axis)) or is_damaged(row, axis)


def _axis_places(headings: Sequence[ColumnHeading]) -> list[int]:
    """The columns that say they hold frequencies or times, the likeliest first."""
    places = [
        at
        for pattern in (FREQUENCY_NAME, TIME_NAME)
        for at, heading in enumerate(headings)
        if pattern.fullmatch(heading.name)
    ]
    is_first = any(
        spelling(first.unit or first.name) in _AXIS_UNITS and not re.search(r"\d|bw", first.name)
        for first in headings[:1]
    )
    return [*places, 0] if is_first else places


def _under_axis_heading(rows: list[Row], skip: int) -> tuple[int, int] | None:
    """The first row under a heading of frequencies or times that has numbers, and its column."""
    header, places = 0, list[int]()
    for at, (_, row) in enumerate(rows[skip:], skip):
        numbers = [is_number(cell) for cell in row]
        found = [place for place in places if place < len(row) and numbers[place]]
        if found and (sum(numbers) > 1 or len(row) == 1) and at - header < 20:
            between = (n for n in range(header + 1, at) if any(map(is_number, rows[n][1])))
            return next(between, at), found[0]
        if not any(numbers) or spelling(row[0]) == "sequence":
            named = _axis_places([cells.heading(cell) for cell in row[row[0] == "#" :]])
            if named and len(row) > 1:
                shift = row[0] == "#" and len(row) <= len(rows[min(at + 1, len(rows) - 1)][1])
                header, places = at, [place + shift for place in named]
        elif any(re.match(r"[0-9]+:", cell) for cell in rows[header][1]):
            places = []  # That was a setting, such as `Time,14:05`.
    return None


def _among_most_numbers(rows: list[Row], skip: int, name: str) -> tuple[int, int]:
    """The same without such a heading: the column in which most rows' numbers begin."""
    top = rows[0][1]
    if top[0] == "Record Length" and [*map(is_number, top[2:5])] == [False, True, True]:
        return 0, 3  # A Tektronix oscilloscope's settings stand beside its samples.
    places = ([at for at, cell in enumerate(row) if is_number(cell)] for _, row in rows[skip:])
    firsts = Counter(numbers[0] for numbers in places if len(numbers) >= 2)
    if not firsts:
        _refuse_units_in_cells(name, rows[-1:])
        raise no_table(name)
    first = min(firsts, key=lambda at: (-firsts[at], at))
    # A title may begin with a digit, and a damaged first row must not pass for a title.
    data = (
        at
        for at, (_, row) in enumerate(rows[skip:], skip)
        if len(row) > first + 1 and _has_numbers(row, first)
    )
    return next(at for at in data if any(map(is_number, rows[at][1][first:]))), first


def _take_header_rows(
    above: list[Row], axis: int, first: list[str], delimiter: str
) -> tuple[list[str], list[str]]:
    """The row of names and the row of units, which leave `above`. Either may be empty."""
    for at, (_, row) in enumerate(above):
        if found := re.fullmatch(r"! DATA (?!UNIT)(.+)", row[0]):
            del above[at]
            return [found[1], *row[1:]], []
    worded = [at for at, (_, row) in enumerate(above) if re.search(r"\w", "".join(row))]
    rows = {at: above[at][1] for at in worded}
    for at, row in rows.items():
        if row[0] == "#" and (delimiter == " " or len(row) > len(first)):
            rows[at] = row[1:]
    named = [
        at
        for at in worded[-20:]
        if len(rows[at]) > 1
        and not any(map(is_number, rows[at]))
        and axis in _axis_places([cells.heading(cell) for cell in rows[at]])
        and not _is_unit_row(rows[at], axis)
    ]
    if named and (named[-1] in worded[-2:] or len(rows[named[-1]]) >= len(first)):
        names: int | None = named[-1]
        under = (at for at in worded if at > named[-1] and _is_unit_row(rows[at], axis, named=True))
        units = next(under, None)
    else:
        units = worded.pop() if worded and _is_unit_row(rows[worded[-1]], axis) else None
        names = worded[-1] if worded and _may_be_names(rows[worded[-1]], axis) else None
    above[:] = [row for at, row in enumerate(above) if at not in (names, units)]
    return ([] if names is None else rows[names]), ([] if units is None else rows[units])


def _is_unit_row(row: list[str], axis: int, *, named: bool = False) -> bool:
    """Under a row of names, whatever stands beside the axis's unit is meant as a unit."""
    own = spelling(cell_at(row, axis)).strip("-–")
    others = [
        as_symbol(cell) for cell in row[axis + 1 :] if cell.strip("-–") and not is_number(cell)
    ]
    are_units = all(is_unit(cell) or is_foreign(cell) or cell[0] in "([%" for cell in others)
    if own in _AXIS_UNITS:
        return len(row) > 1 and (named or are_units)
    return not own and bool(others) and are_units


def _may_be_names(row: list[str], axis: int) -> bool:
    is_setting = _SETTING.fullmatch(cells.words(row[0])) and len(row) < 4
    numbers = [cell for cell in row if is_number(cell)]
    are_channels = all(cell in "12345678" for cell in numbers)
    return any(row[axis + 1 :]) and not is_setting and are_channels


def heading_of(written: str, under: str, name: str) -> TableHeading:
    """A column's heading, with the cell under it in a row of units. `name` is the file's."""
    own = cells.heading(written)
    is_only_unit = len(own.name) > 2 or "/" in written or find_unit(written)
    if not own.unit and own.name not in ("t", "g") and is_only_unit and is_unit(written):
        own = ColumnHeading("", written)
    under = as_symbol(under.strip("-–"))
    if under[:1] in "([" and under[-1:] in ")]":
        under = under[1:-1].strip("-– ")
    if own.unit and under and not _same_unit(own.unit, under):
        raise InputError(
            f"{name}: the column '{limits.shown(written)}' has '{limits.shown(under)}' under its "
            "heading, and the two units disagree. Keep the right one."
        )
    return TableHeading(own.name, as_symbol(under or own.unit), written)


def _same_unit(one: str, other: str) -> bool:
    def meaning(written: str) -> object:
        spelt = spelling(written)
        return find_unit(written) or (HERTZ.get(spelt), SECONDS.get(spelt), spelt in _AXIS_UNITS)

    known = meaning(one) != (None, None, False)
    return spelling(one) == spelling(other) or (known and meaning(one) == meaning(other))


def _with_hints(
    headings: list[TableHeading], hints: Hints, body: list[list[str]], beside: int, name: str
) -> tuple[TableHeading, ...]:
    if not hints.columns:
        return tuple(headings)
    width = max(len(headings), *map(len, body))
    headings = headings + [TableHeading("")] * (width - len(headings))
    numeric = [at for at in range(beside, width) if any(is_number(cell_at(r, at)) for r in body)]
    places = next((p for p in (range(width), numeric) if len(p) == len(hints.columns)), None)
    if places is None:
        raise InputError(
            f"--columns names {len(hints.columns)}, but {name} has {len(numeric)} columns of "
            "numbers. Name each in turn, with - for one that holds no reading."
        )
    for at, given in zip(places, hints.columns, strict=True):
        headings[at] = renamed(headings[at], given, name)
    return tuple(headings)


def renamed(own: TableHeading, given: str, name: str) -> TableHeading:
    """A heading with its name from `--columns`. The file's unit stands."""
    if not given:
        return own
    if given.casefold() in LEFT_OUT:
        return TableHeading("-", own.unit, own.written, is_given=True)
    new = cells.heading(given)
    is_stated = is_unit(own.unit) or is_foreign(own.unit) or "%" in own.unit
    if new.unit and is_stated and not _same_unit(own.unit, new.unit):
        raise InputError(
            f"{name} has '{limits.shown(own.written or own.unit)}' where --columns gives "
            f"'{limits.shown(given)}', and the two units disagree. Correct one of them."
        )
    return TableHeading(new.name, new.unit or own.unit, own.written, is_given=True)


def _refuse_units_in_cells(name: str, body: list[Row]) -> None:
    """Such a column would pass for one of text."""
    line, first = body[0]
    for index, cell in enumerate(first):
        in_all = all(cells.has_unit(cell_at(row, index)) for _, row in body[:3])
        if in_all and (sum(map(is_number, first)) < 2 or not is_number(first[0])):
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


def no_table(name: str) -> InputError:
    """The refusal of a file without two columns of numbers."""
    return InputError(
        f"{name} holds no table of numbers. It needs a header such as 'frequency_hz,x,y,z' or "
        "'time_s,x,y,z', and under it plain numbers, without units."
    )
