"""All in a file but its numbers and headings: titles, settings, remarks, labels and footers."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from geometry.records import InputError
from probes.files import cells, limits
from probes.files.cells import ColumnHeading
from probes.files.mentions import Mention, mentions, plain
from probes.signal.units import spelling

Position = Literal["above", "beside", "below"]
"""`beside` is in a row of numbers, and `below` anywhere after the first such row."""

_COUNTER = re.compile(r"(?:#|No\.? ?|[A-Z])[0-9]{1,7}")
_KEY_AND_VALUE = re.compile(r"([^:=,;\t]*+)[:=,;\t](.*)|(.{1,60}?) ([-+]?[0-9].*)")


@dataclass(frozen=True, eq=False)
class FileNote:
    """One line of text, or one cell of text among the numbers."""

    line: int
    cells: tuple[str, ...]
    position: Position
    column: int | None = None
    """For a cell among the numbers. Its heading is then the first of `cells`."""

    @property
    def place(self) -> str:
        """Where it is, for a message."""
        return f"line {self.line}" + ("" if self.column is None else f", column {self.column + 1}")

    @cached_property
    def text(self) -> str:
        """Its cells, with spaces between them."""
        return " ".join(filter(None, self.cells[0 if self.column is None else 1 :]))

    @cached_property
    def _parts(self) -> tuple[str, ...]:
        filled = [cell for cell in self.cells if cell.strip("#! ")] or [""]
        if self.column is not None:
            return self.cells
        found = _KEY_AND_VALUE.fullmatch(filled[0].rstrip(":= "))
        if found and (len(filled) == 1 or found[1] is not None):
            return (*(part.strip() for part in found.groups() if part is not None), *filled[1:])
        return tuple(filled)

    @cached_property
    def heading(self) -> ColumnHeading:
        """Its key as a setting, with any unit that the key has: `RBW (kHz)`."""
        return cells.heading(self._parts[0].rstrip(":= "))

    @cached_property
    def key(self) -> str:
        """As `cells.words` spells it."""
        return self.heading.name

    @cached_property
    def values(self) -> tuple[str, ...]:
        """What follows the key."""
        return tuple(filter(None, self._parts[1:]))

    def values_for(self, columns: Sequence[int]) -> list[str]:
        """Those above these columns, where a setting has one for each column. Otherwise all."""
        own = [cells.cell_at(self.cells, index) for index in columns]
        is_aligned = self.column is None and len(self.values) > 1 and all(own) and all(columns)
        values = own if own and is_aligned else self.values
        return [value for value in values if cells.words(value) != self.key]

    @cached_property
    def plain(self) -> str:
        """Its text as `mentions.plain` gives it."""
        return plain(self.text)

    @cached_property
    def mentions(self) -> tuple[Mention, ...]:
        """Its units and numbers. A unit in the key goes to the numbers after it."""
        found = list(mentions(self.plain))
        keyed = next(mentions(plain(f"({self.heading.unit})")), None)
        is_amount = self.values and cells.is_number(self.values[0])
        if keyed is None or keyed.value is not None or not is_amount or self.key[:1].isdigit():
            return tuple(found)
        return tuple(
            replace(keyed, value=each.value, before=self.key) if each.kind == "bare" else each
            for each in found
            if each.value is not None or each.written != keyed.written
        )


@dataclass(eq=False)
class Notes:
    """A file's notes, and what each has been used for."""

    name: str
    uses: dict[FileNote, str] = field(default_factory=dict)
    _all: list[FileNote] = field(default_factory=list)
    _labels: set[tuple[int, str]] = field(default_factory=set)
    _characters: int = 0

    def __iter__(self) -> Iterator[FileNote]:
        return iter(self._all)

    def add(self, note: FileNote) -> None:
        """Keeps a note. Raises `InputError` beyond the limits."""
        self._all.append(note)
        self._characters += len(note.text)
        if len(self._all) > limits.MAX_NOTES or self._characters > limits.MAX_NOTE_CHARACTERS:
            raise InputError(
                f"{self.name}, {note.place}: the text around the numbers is over the limit of "
                f"{limits.MAX_NOTES:,} lines and labels, or {limits.MAX_NOTE_CHARACTERS:,} "
                "characters. Keep the table, its units and its settings."
            )

    def add_label(self, line: int, column: int, heading: str, cell: str) -> None:
        """Keeps a cell of text once, unless it is only a date, a time of day or a counter."""
        if (column, cell) in self._labels or _COUNTER.fullmatch(cell) or not plain(cell).strip():
            return
        self._labels.add((column, cell))
        self.add(FileNote(line, (heading, cell), "beside", column))

    def add_heading(self, line: int, column: int, written: str) -> None:
        """Keeps the heading of a column without numbers, if it has a unit or a number."""
        if any(each.kind in ("level", "factor", "foreign") for each in mentions(plain(written))):
            self.add(FileNote(line, ("", written), "beside", column))

    def keyed(self, pattern: str) -> list[FileNote]:
        """The settings whose whole key matches."""
        matches = re.compile(pattern).fullmatch
        return [note for note in self._all if note.values and matches(note.key)]

    def amount(self, pattern: str, use: str, units: dict[str, float] | None = None) -> float | None:
        """A setting that is a number above zero: `3 kHz`, `CH1:0.001` or `5.0e+02`.

        Raises `InputError` if the file gives it twice, and differently.
        """
        found = {note: value for note in self.keyed(pattern) if (value := _amount(note, units))}
        if not found:
            return None
        first, *others = found
        for other in others:
            if not math.isclose(found[other], found[first], rel_tol=1e-3):
                raise InputError(
                    f"{self.name}: {first.place} and {other.place} disagree on {use}. "
                    "Keep one measurement in a file."
                )
        self.uses |= dict.fromkeys(found, use)
        return found[first]


def _amount(note: FileNote, units: dict[str, float] | None) -> float | None:
    found = re.fullmatch(r"(?:[A-Za-z]\w*:)?\s*(.*?[0-9.])\s*([^\d\s]*)", note.values[0][:80])
    if not found:
        return None
    value = cells.number(found[1], ".") or cells.number(found[1], ",")
    if "," in found[1] and not re.fullmatch(r"[0-9,]+,000", found[1]):
        value = cells.number(found[1], ",") or value
    scale: float | None = 1.0
    if units:
        beside = cells.cell_at(note.values, 1)
        written = found[2] or note.heading.unit or (beside if spelling(beside) in units else "")
        scale = units.get(spelling(written)) if written else 1.0
    return value * scale if value and scale and 0 < value * scale < 1e18 else None
