"""The account of a file: each part of it is used, is shown to be harmless, or is reported.

A reader enters what it understands. Whatever it does not enter is left over, and forbids a pass.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from probes.files.leftovers import SCALING, Extent, judged
from probes.files.limits import shown
from probes.files.notes import FileNote, Notes
from probes.files.table import Column
from probes.findings import Finding, distinct, incomplete, info

Status = Literal["used", "harmless", "reported"]

_NAMED = 3
"""How many notes that are left over get a finding of their own."""
_OVERLOAD = re.compile(r"(?i)\b(?:over[- ]?(?:load|range)\w*|ovld?|clipp(?:ed|ing)|saturat\w+)\b")
_DENIAL = re.compile(r"(?i)\b(?:no|not|none|off|false|ok|without|0)\b|-\s*$")


@dataclass(frozen=True)
class FilePart:
    """How one line, column or stretch of rows was understood."""

    place: str
    text: str
    status: Status
    meaning: str


@dataclass(frozen=True)
class Understanding:
    """A closed account."""

    parts: tuple[FilePart, ...] = ()
    findings: tuple[Finding, ...] = ()

    def doubts(self, remedy: str) -> list[Finding]:
        """What forbids a pass, with this remedy for left-over numbers where no option can serve."""
        return [
            incomplete("5.4", one.statement, "numbers-left-over", remedy)
            if one.code == "numbers-left-over"
            else one
            for one in self.findings
            if one.forbids_pass
        ]


class Account:
    """An open account."""

    def __init__(self, notes: Notes, columns: Iterable[Column]) -> None:
        """`columns` are those that hold numbers."""
        self.name, self.notes = notes.name, notes
        self._columns = {column.index: column for column in columns}
        self._entries: dict[int, tuple[Status, str]] = {}
        self._reported: dict[FileNote, str] = {}
        self._rows: list[FilePart] = []
        self._findings: list[Finding] = []

    def use(self, column: Column, meaning: str) -> None:
        """Enters a column whose numbers are used."""
        if SCALING.search(column.written):
            self._entries[column.index] = "reported", f"{meaning}, but its heading may scale it"
            self._left_over(f"the heading of {column.label} may scale its numbers", "Rescale them.")
        else:
            self._entries[column.index] = "used", meaning

    def set_aside(self, column: Column, reason: str) -> None:
        """Enters a column that cannot change the result."""
        self._entries[column.index] = "harmless", reason

    def leave_out(self, column: Column) -> None:
        """Enters a column that the user says holds no reading."""
        self.set_aside(column, "left out by --columns")
        message = f"{self.name}: {column.label} is left out, as --columns says."
        self.report(info("5.4", message, "column-left-out"))

    def rows(self, place: str, text: str, status: Status, meaning: str) -> None:
        """Enters a stretch of rows."""
        self._rows.append(FilePart(place, text, status, meaning))

    def report(self, finding: Finding, note: FileNote | None = None) -> None:
        """Enters a finding, and the note that gives rise to it."""
        self._findings.append(finding)
        if note:
            self._reported[note] = finding.statement

    def close(
        self, extents: Sequence[Extent], text_columns: Iterable[Column] = ()
    ) -> Understanding:
        """Judges all that has not been entered. `extents` say what the table itself shows."""
        notes = {note: self._judge(note, extents) for note in self.notes}
        doubts = [note for note, part in notes.items() if part.status == "reported"]
        doubts = [note for note in doubts if note not in self._reported]
        for note in doubts[:_NAMED]:
            more = len(doubts) - _NAMED if note is doubts[:_NAMED][-1] else 0
            self._left_over(
                f"{note.place} ('{shown(note.text, 60)}') {notes[note].meaning}"
                + (f", and so do {more} more" if more > 0 else ""),
                "Put each reading in a row of the table, at its true size. Delete what is none.",
            )
        columns = {column.index: self._column(column) for column in self._columns.values()}
        for column in text_columns:
            used = [use for note, use in self.notes.uses.items() if note.column == column.index]
            columns[column.index] = FilePart(
                f"column {column.index + 1}",
                shown(column.written, 60),
                "used" if used else "harmless",
                used[0] if used else "labels",
            )
        lines = [
            part for note, part in notes.items() if note.column is None or part.status == "reported"
        ]
        parts = (*lines, *self._rows, *(columns[index] for index in sorted(columns)))
        return Understanding(parts, distinct(self._findings))

    def _column(self, column: Column) -> FilePart:
        if column.index not in self._entries:
            self._entries[column.index] = "reported", "numbers that are not understood"
            self._left_over(
                f"{column.label} holds numbers that are not understood",
                "Say what each column is with --columns; - leaves one out.",
            )
        place = f"column {column.index + 1}"
        return FilePart(place, shown(column.written, 60), *self._entries[column.index])

    def _judge(self, note: FileNote, extents: Sequence[Extent]) -> FilePart:
        text, said = shown(note.text, 60), " ".join(note.cells)
        is_flag = note.position == "beside" and note.text.upper() in ("OL", "OVER")
        if extents and (is_flag or _OVERLOAD.search(said)) and not _DENIAL.search(note.text):
            message = f"{self.name}, {note.place}: '{text}' says that the input was overloaded."
            self.report(incomplete("5.3.5.3", message, "overload", "Use a higher range."), note)
        if note in self._reported:
            return FilePart(note.place, text, "reported", self._reported[note])
        is_harmless, reason = judged(note, extents)
        if is_harmless and note in self.notes.uses:
            return FilePart(note.place, text, "used", self.notes.uses[note])
        return FilePart(note.place, text, "harmless" if is_harmless else "reported", reason)

    def _left_over(self, what: str, remedy: str) -> None:
        self.report(incomplete("5.4", f"{self.name}: {what}.", "numbers-left-over", remedy))
