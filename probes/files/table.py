"""The one reader of tables of numbers, as instruments export them and as people save them.

It drops nothing: what is not a heading or a number in a column is kept as a `FileNote`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from geometry.records import Floats, InputError, Ints
from probes.files import limits
from probes.files.hints import NO_HINTS, Hints
from probes.files.layout import (
    FREQUENCY_NAME,
    PROMISES,
    Layout,
    TableHeading,
    find_layout,
    no_table,
)
from probes.files.notes import Notes
from probes.files.rows import Block, RowReader, empty_row
from probes.files.text import lines_of, pieces_of, table_lines
from probes.findings import Finding, incomplete
from probes.signal.units import HERTZ, SECONDS, spelling

Content = TypeVar("Content")

_KEPT_NUMBERS = 1 << 22
"""A table with more than these is read afresh each time that its numbers are wanted."""


@dataclass(frozen=True)
class Column(TableHeading):
    """A column, with its heading and an outline of its numbers."""

    index: int = 0
    """Its place in a row, from 0."""
    low: float = 0.0
    high: float = 0.0
    is_whole: bool = False
    """Whether all its numbers are integers."""
    counts_rows: bool = False
    """Whether they go up by one from row to row, from 0 or 1."""
    repeats_axis: bool = False
    """Whether they are those of the frequencies or times."""

    @property
    def label(self) -> str:
        """Its place and its heading, for a message."""
        written = limits.shown(self.written, 30)
        return f"column {self.index + 1}" + (f" ('{written}')" if written else "")


@dataclass
class AxisSteps:
    """How the first column goes from row to row."""

    rows: int = 0
    first: float = math.nan
    last: float = math.nan
    longest: tuple[float, int] = (-math.inf, 0)
    """The step, and the line on which it ends."""
    shortest: tuple[float, int] = (math.inf, 0)
    level_steps: int = 0
    """How many are zero."""
    unusable_line: int = 0
    """The first whose number is NaN or out of range."""

    def add(self, values: Floats, lines: Ints) -> None:
        """Takes the next rows in."""
        if not (usable := np.abs(values) < 1e15).all():
            self.unusable_line = self.unusable_line or int(lines[~usable][0])
            values = np.where(usable, values, 0.0)
        steps = np.diff(values, prepend=self.last) if self.rows else np.diff(values)
        if len(steps):
            ends = [
                (float(steps[at]), int(lines[at - len(steps)]))
                for at in (steps.argmax(), steps.argmin())
            ]
            self.longest, self.shortest = max(self.longest, ends[0]), min(self.shortest, ends[1])
            self.level_steps += int(np.count_nonzero(steps == 0))
        self.first = self.first if self.rows else float(values[0])
        self.rows, self.last = self.rows + len(values), float(values[-1])


@dataclass(frozen=True, eq=False)
class DataTable:
    """All that a file holds. A long one's numbers are not kept, but read again when wanted."""

    name: str
    columns: tuple[Column, ...]
    """Those that hold numbers, with the frequencies or times first. There are at least two."""
    text_columns: tuple[Column, ...]
    """The others that have a heading or any text."""
    notes: Notes
    hints: Hints
    steps: AxisSteps
    lines: tuple[int, int]
    """Those of the first row of numbers and of the last."""
    blank_rows: int
    """Before or after the numbers, the rows that have only a frequency or time."""
    blank_lines: tuple[int, ...]
    """The first of them and the last."""
    _gaps: dict[int, tuple[int, str]]
    _blocks: Callable[[], Iterator[Block]] = field(repr=False)

    def require(self, columns: Sequence[Column]) -> None:
        """Raises `InputError` unless these columns have a number in every row."""
        if gaps := [self._gaps[column.index] for column in columns if column.index in self._gaps]:
            raise InputError(min(gaps)[1])

    def numbers(self, columns: Sequence[Column]) -> tuple[Floats, Ints]:
        """All rows of these columns, shape (n, columns), each finite, and their lines (n,)."""
        if self.blank_rows:
            raise empty_row(self.name, self.blank_lines[0])
        values, lines = map(np.concatenate, zip(*self.blocks(columns), strict=True))
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.name}, line {lines[~np.isfinite(values).all(axis=1)][0]}: a value is NaN "
                "or infinite. Measure or export it again."
            )
        return values, lines

    def blocks(self, columns: Sequence[Column]) -> Iterator[tuple[Floats, Ints]]:
        """The same as `numbers`, some rows at a time, and with any NaN left in."""
        self.require(columns)
        indices = [column.index for column in columns]
        return ((values[:, indices], lines) for values, lines in self._blocks())


def parse_table(data: bytes, name: str, hints: Hints = NO_HINTS) -> DataTable:
    """The table in a file's content. `name` is for messages."""
    lines = table_lines(data, name)
    return _table(lambda: iter(lines), find_layout(lines, name, hints), name, hints)


def read_table(path: Path, hints: Hints = NO_HINTS, *, streamed: bool = False) -> DataTable:
    """The table in a file. Only one that is `streamed`, and not over frequency, may be long."""
    size = limits.size_of(path)
    limits.check_size(
        path.name, size, limits.MAX_WAVEFORM_BYTES if streamed else limits.MAX_TABLE_BYTES
    )
    layout = find_layout(lines_of(path), path.name, hints)
    if not streamed or _shows_frequencies(layout, hints):
        limits.check_size(path.name, size)
        if size > limits.MAX_LINES:
            limits.check_line_count(path.name, pieces_of(path))
    return _table(lambda: lines_of(path), layout, path.name, hints)


def by_its_headings(
    table: DataTable, read: Callable[[DataTable], Content]
) -> tuple[Content, list[Finding]]:
    """What `read` makes of a table that a job or a rig names. Raises `InputError`.

    If only the text around the table is refused, that forbids a pass, and the headings decide.
    """
    try:
        return read(table), []
    except InputError as refusal:
        try:
            content = read(replace(table, notes=Notes(table.name)))
        except InputError:
            raise refusal from None
        message = f"{refusal} Until then, it is read by its headings alone."
        return content, [incomplete("5.4", message, "table-in-doubt")]


def _shows_frequencies(layout: Layout, hints: Hints) -> bool:
    axis = layout.headings[layout.axis]
    unit = spelling(axis.unit) or hints.among(HERTZ, SECONDS)
    if unit:
        return unit in HERTZ
    stated = (value for note in layout.notes if "unit" in note.key for value in note.values)
    return bool(FREQUENCY_NAME.fullmatch(axis.name)) or any(spelling(v) in HERTZ for v in stated)


def _table(
    lines: Callable[[], Iterator[str]], layout: Layout, name: str, hints: Hints
) -> DataTable:
    reader, steps = RowReader(layout, name), AxisSteps()
    outline = _Outline(len(layout.headings), layout.axis)
    kept: list[Block] | None = []
    first = last = 0
    for values, places in reader.blocks(lines()):
        first, last = first or int(places[0]), int(places[-1])
        steps.add(values[:, layout.axis], places)
        outline.add(values)
        if kept is not None and steps.rows * values.shape[1] <= _KEPT_NUMBERS:
            kept.append((values, places))
        else:
            kept = None
    columns = [outline.column(at, heading) for at, heading in enumerate(layout.headings)]
    numeric = [column for column in columns if reader.counts[column.index]]
    if len(numeric) < 2:
        gaps = [gap for at, gap in reader.gaps.items() if at > layout.axis]
        raise InputError(min(gaps)[1]) if gaps else no_table(name)
    _refuse_truncated(layout, reader, steps.rows + reader.blank_rows)
    for column in columns:
        if column not in numeric and column.name != "-":
            said = column.written + ("" if column.unit in column.written else f" ({column.unit})")
            reader.notes.add_heading(layout.header_line, column.index, said)
    labelled = {note.column for note in reader.notes}
    return DataTable(
        name=name,
        columns=tuple(sorted(numeric, key=lambda column: column.index != layout.axis)),
        text_columns=tuple(
            column
            for column in columns
            if not reader.counts[column.index] and (column.written or column.index in labelled)
        ),
        notes=reader.notes,
        hints=hints,
        steps=steps,
        lines=(first, last),
        blank_rows=reader.blank_rows,
        blank_lines=tuple(reader.blank_lines),
        _gaps=reader.gaps,
        _blocks=lambda: RowReader(layout, name).blocks(lines()) if kept is None else iter(kept),
    )


def _refuse_truncated(layout: Layout, reader: RowReader, rows: int) -> None:
    name = reader.notes.name
    promised = reader.notes.amount(PROMISES, "the number of rows")
    for note in reader.notes.keyed("segments"):
        if note.values[1:2] == ("SegmentSize",) and note.values[-1][:12].isdecimal():
            promised = float(note.values[-1][:12])
            reader.notes.uses[note] = "the number of rows"
    if promised and rows < promised:
        raise InputError(
            f"{name} is truncated: its header promises {promised:,.0f} rows and it has "
            f"{rows:,}. Export or copy it again."
        )
    if layout.needs_end and not any(note.text.upper() == "END" for note in reader.notes):
        raise InputError(f"{name} is truncated: it has BEGIN but no END. Export or copy it again.")


class _Outline:
    """What `Column` says of its numbers, gathered as the blocks go by."""

    def __init__(self, width: int, axis: int) -> None:
        self._axis, self._rows = axis, 0
        self._low, self._high, self._origin = np.full((3, width), np.nan)
        self._whole, self._counting, self._same = np.ones((3, width), dtype=bool)

    def add(self, values: Floats) -> None:
        columns = np.ascontiguousarray(values.T)
        absent = np.isnan(columns)
        if not self._rows:
            self._origin = np.where(values[0] == 0, 0.0, 1.0)
        count = self._origin[:, np.newaxis] + np.arange(self._rows, self._rows + len(values))
        self._low = np.fmin(self._low, np.fmin.reduce(columns, axis=1))
        self._high = np.fmax(self._high, np.fmax.reduce(columns, axis=1))
        self._whole &= (absent | (columns == np.round(columns))).all(axis=1)
        self._counting &= (absent | (columns == count)).all(axis=1)
        self._same &= (columns == columns[self._axis]).all(axis=1)
        self._rows += len(values)

    def column(self, at: int, heading: TableHeading) -> Column:
        return Column(
            **vars(heading),
            index=at,
            low=float(self._low[at]),
            high=float(self._high[at]),
            is_whole=bool(self._whole[at]),
            counts_rows=bool(self._counting[at]),
            repeats_axis=bool(self._same[at]),
        )
