"""One pass over the lines under a table's headings. Each becomes a row of numbers, or a note."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from geometry.records import Floats, InputError, Ints
from probes.files import cells, limits
from probes.files.cells import cell_at, is_number
from probes.files.layout import Layout, TableHeading, is_damaged, is_remark, note_of
from probes.files.notes import FileNote, Notes
from probes.signal.units import is_unit

_BLOCK_LINES = 32_768
_BLOCK_CHARACTERS = 1 << 23
_LABEL_LENGTH = 16

SUMMARY = re.compile(
    r"(?:grand |linear )?(?:totals?|sum|somme|max|maximum|mean|average|avg|min|minimum|moyenne)"
    r"(?: values?)?"
)
"""The labels of rows that sum up the others."""

Block = tuple[Floats, Ints]
"""Rows of all the columns, with NaN for a cell that is no number, and their lines."""


class RowReader:
    """Reads the lines once, and keeps what is not a number."""

    def __init__(self, layout: Layout, name: str) -> None:
        self._layout, self._name = layout, name
        self.notes = Notes(name)
        self.gaps: dict[int, tuple[int, str]] = {}
        """For each column, the first line on which it has no number, and the refusal of that."""
        self.counts = np.zeros(len(layout.headings), dtype=np.int64)
        """How many numbers each column has."""
        self.blank_lines: list[int] = []
        """The first and the last line that has a frequency or time, and its other cells empty."""
        self.blank_rows = 0
        self._begun = False
        self._ended_by: FileNote | None = None
        """Text may follow the numbers, but not part them."""
        self._blank_after = 0
        for note in layout.notes:
            self.notes.add(note)

    def blocks(self, lines: Iterable[str]) -> Iterator[Block]:
        """The rows of numbers, some at a time."""
        source, line = islice(lines, self._layout.start - 1, None), self._layout.start
        while texts := _some(source):
            for block in self._parted(texts, line):
                if len(block[0]):
                    yield block
            line += len(texts)

    def _parted(self, texts: list[str], line: int) -> Iterator[Block]:
        """A few odd lines at either end of a block do not slow the rest down."""
        if clean := self._clean(texts, line):
            yield clean
            return
        edge = 64
        if len(texts) <= 4 * edge:
            yield self._row_by_row(texts, line)
            return
        yield self._row_by_row(texts[:edge], line)
        middle = texts[edge:-edge]
        yield self._clean(middle, line + edge) or self._row_by_row(middle, line + edge)
        yield self._row_by_row(texts[-edge:], line + len(texts) - edge)

    def _clean(self, texts: list[str], line: int) -> Block | None:
        """The fast way, for lines that differ from the first only in their plain numbers."""
        delimiter, decimal = self._layout.delimiter, self._layout.decimal
        first = cells.split(texts[0], delimiter)
        numeric = [at for at, cell in enumerate(first) if is_number(cell)]
        if (
            self._layout.axis not in numeric
            or numeric[0] < self._layout.settings_beside
            or len(numeric) < 2
            or decimal == delimiter
            or max(map(len, texts)) > limits.MAX_CELL_LENGTH
            or any(len(first[at]) >= _LABEL_LENGTH for at in set(range(len(first))) - {*numeric})
        ):
            return None
        bare = [text.rstrip(delimiter + " ") for text in texts]
        if decimal == ",":
            if any("." in text for text in bare):
                return None
            bare = [text.replace(",", ".") for text in bare]
        if not all(bare):
            return None
        kinds = [(f"c{at}", "f8" if at in numeric else "U32") for at in range(len(first))]
        try:
            parted = delimiter.strip(" ") or None
            found = np.loadtxt(bare, dtype=kinds, delimiter=parted, comments=None, ndmin=1)
        except ValueError:
            return None
        labels = [found[key] for key, kind in kinds if kind != "f8"]
        if len(found) != len(texts) or any(
            (column != column[0]).any() or len(column[0]) >= 32 for column in labels
        ):
            return None
        if not self._is_data(first) or any(first[: self._layout.settings_beside]):
            return None
        self._row_by_row(texts[:1], line)
        self.counts[numeric] += len(texts) - 1
        values = np.full((len(texts), len(self.counts)), np.nan)
        for at in numeric:
            values[:, at] = found[f"c{at}"]
        return values, np.arange(line, line + len(texts))

    def _row_by_row(self, texts: list[str], first: int) -> Block:
        layout = self._layout
        values, lines = [], []
        for line, text in enumerate(texts, first):
            row = cells.split(text, layout.delimiter)
            if not row or row in layout.header_rows:
                continue
            if len(text) > limits.MAX_COLUMNS:
                limits.check_row(self._name, line, row)
            if self._is_blank(row, text):
                self.blank_lines = [*self.blank_lines[:1], line]
                self.blank_rows += 1
                self._blank_after = self._blank_after or (line if self._begun else 0)
            elif self._is_data(row):
                values.append(self._row(line, row))
                lines.append(line)
            else:
                note = FileNote(*note_of(line, row, layout.delimiter), "below")
                self.notes.add(note)
                if self._begun and not is_remark(row):
                    self._ended_by = self._ended_by or note
        shape = (len(values), len(self.counts))
        return np.array(values, dtype=float).reshape(shape), np.array(lines, dtype=np.int64)

    def _is_blank(self, row: list[str], text: str) -> bool:
        """An oscilloscope leaves the channels empty where its screen is wider than its record."""
        return (
            len(row) == 1
            and self._layout.axis == 0
            and text.count(self._layout.delimiter) >= len(self.counts) - 1
            and is_number(row[0])
        )

    def _is_data(self, row: list[str]) -> bool:
        axis, beside = self._layout.axis, self._layout.settings_beside
        has_axis = is_number(cell_at(row, axis))
        if has_axis and axis == beside:
            return self._layout.delimiter != " " or len(row) < 2 or any(map(is_number, row[1:]))
        labels = [cell for cell in (row[beside:axis] if has_axis else row) if not is_number(cell)]
        if any(SUMMARY.fullmatch(cells.heading(label).name) for label in labels):
            return False
        if has_axis:
            return not any(labels) or sum(map(is_number, row)) > 1
        return is_damaged(row, axis) and not is_remark(row)

    def _row(self, line: int, row: list[str]) -> list[float]:
        layout, place = self._layout, f"{self._name}, line {line}"
        if self._ended_by:
            raise InputError(
                f"{self._name}, line {self._ended_by.line}: the numbers are interrupted by "
                f"'{limits.shown(self._ended_by.text)}'. Keep one table or trace in a file, and "
                "begin a remark with #."
            )
        if self._blank_after:
            raise empty_row(self._name, self._blank_after)
        self._begun = True
        width = len(self.counts)
        if any(map(is_number, row[width:])):
            raise InputError(
                f"{place}: the row has more numbers than the table has columns. If commas both "
                "part the cells and mark decimals or thousands, save it with semicolons or with "
                "decimal points. Otherwise give each column a heading."
            )
        if any(settings := row[: layout.settings_beside]):
            self.notes.add(FileNote(line, tuple(cells.trimmed(settings)), "above"))
        values = [np.nan] * width
        for at in range(layout.settings_beside, max(width, len(row))):
            cell = cell_at(row, at)
            if (value := cells.number(cell, layout.decimal)) is not None:
                values[at] = value
                self.counts[at] += 1
                continue
            if at not in self.gaps:
                self.gaps[at] = line, self._gap(place, row, at)
            if at == layout.axis:
                raise InputError(self.gaps[at][1])
            heading = layout.headings[at] if at < width else TableHeading("")
            if cell and (heading.name != "-" or is_unit(cell)):
                self.notes.add_label(line, at, heading.written, cell)
        return values

    def _gap(self, place: str, row: list[str], at: int) -> str:
        if at >= len(row):
            return (
                f"{place}: the row ends early, so a value is missing or the file is truncated. "
                "Fill it in, or export the file again."
            )
        what = f"'{limits.shown(row[at])}' is not a number" if row[at] else "it is empty"
        return (
            f"{place}, column {at + 1}: {what}. Write plain numbers, with "
            f"'{self._layout.decimal}' as the decimal mark and the unit in the header."
        )


def empty_row(name: str, line: int) -> InputError:
    """The refusal of a row that has only its frequency or time."""
    return InputError(
        f"{name}, line {line}: its values are empty. Fill them in, or export the file again."
    )


def _some(source: Iterator[str]) -> list[str]:
    """The next block of lines: fewer of them if they are long."""
    texts: list[str] = []
    characters = 0
    while len(texts) < _BLOCK_LINES and characters < _BLOCK_CHARACTERS:
        more = list(islice(source, min(_BLOCK_LINES, 1024)))
        if not more:
            break
        texts += more
        characters += sum(map(len, more))
    return texts
