"""How a table is written: what parts its cells, how it spells numbers and where units stand."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from geometry.records import InputError
from probes.signal.units import is_unit

_DELIMITERS = ("\t", ";", "|", ",", " ")
_PLAIN = re.compile(
    r"[+-]?(([0-9]++\.?[0-9]*+|\.[0-9]++)(e[+-]?[0-9]++)?|nan|inf|infinity)", re.I | re.ASCII
)
_SPACED = re.compile(r"[+-]?[0-9]{1,3}([ \u00a0\u202f\u2009'’][0-9]{3})+([.,][0-9]*)?")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}
_GAP = re.compile(r"(?i)[ _]in[ _]|[ _/,(\[]")
_QUALIFIER = re.compile(r"(?i)(?:rms|peak|pk|max|hold|avg|average|in|[ ,])*")
_TO_ASCII = str.maketrans(
    {"−": "-", "∞": "inf"} | {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789+-."}
)
"""The signs that some keyboards and instruments write, full-width digits among them."""
_LONGEST_NUMBER = 400
_LONGEST_UNIT = 30
_SAMPLED_CELLS = 24


def number(cell: str, decimal: str) -> float | None:
    """The number in a cell whose decimal mark is `decimal`, or None."""
    if not cell or len(cell) > _LONGEST_NUMBER:
        return None
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = cell if cell.isascii() else cell.translate(_TO_ASCII)
    grouping = _OTHER_MARK[decimal]
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^0-9.,+-]", "", cell)
    elif _GROUPED[grouping].fullmatch(cell):
        cell = cell.replace(grouping, "")
    if grouping in cell:
        return None
    cell = cell.replace(decimal, ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def has_unit(cell: str) -> bool:
    """Whether a cell is a number with its unit: `127.7 kHz`."""
    found = len(cell) < 2 * _LONGEST_UNIT and re.fullmatch(r"(.*[0-9.])\s*(\D+)", cell)
    return bool(found and is_number(found[1]) and is_unit(found[2]))


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, trimmed and without the empty ones at its end."""
    if delimiter == " ":
        # A unit in brackets stays with the name before it.
        cells = re.findall(r"\S+(?: [(\[]\S+)?", line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return trimmed(cells)


def trimmed(cells: Iterable[str]) -> list[str]:
    """The cells without spaces about them, and without the empty ones at the end."""
    kept = [cell.strip() for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that gives the most rows of numbers.

    A comma also parts decimal commas, so any other that does nearly as well comes before it.
    """

    def rows_of_numbers(delimiter: str) -> int:
        rows = (split(line[:1000], delimiter) for line in lines if delimiter in line)
        return sum(sum(map(is_number, row[:_SAMPLED_CELLS])) >= 2 for row in rows)

    counts = {delimiter: rows_of_numbers(delimiter) for delimiter in _DELIMITERS}
    enough = max(counts.values()) / 2
    return next((delimiter for delimiter in _DELIMITERS if counts[delimiter] > enough), ",")


def find_decimal(cells: Iterable[tuple[int, str]], delimiter: str, name: str) -> str:
    """The decimal mark that all the numbers agree on. Each cell comes with its line."""
    only: dict[str, tuple[int, str]] = {}
    either: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        if "," not in cell and ("." not in cell or ("." in only and cell.count(".") == 1)):
            continue
        marks = [mark for mark in ".," if number(cell, mark) is not None]
        if len(marks) == 1:
            only.setdefault(marks[0], (line, cell))
        elif marks:
            either.setdefault("," if "," in cell else ".", (line, cell))
    if len(only) == 2:
        raise InputError(
            f"{name} mixes decimal points ('{only['.'][1]}', line {only['.'][0]}) with decimal "
            f"commas ('{only[','][1]}', line {only[','][0]}). Use one of them throughout."
        )
    if only:
        return next(iter(only))
    # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
    usual = "," if delimiter == ";" else "."
    if _OTHER_MARK[usual] in either:
        line, cell = either[_OTHER_MARK[usual]]
        raise InputError(
            f"{name}, line {line}: '{cell}' is ambiguous, since the '{_OTHER_MARK[usual]}' may "
            "mark decimals or thousands. Save it with commas between the cells, decimal points "
            "and no thousands separators."
        )
    return usual


@dataclass(frozen=True)
class ColumnHeading:
    """A column's name and unit."""

    name: str
    """In lower case, with single spaces: `antenna factor`. Empty if there is none."""
    unit: str = ""
    """As written. Empty if there is none."""


@lru_cache(maxsize=1024)
def heading(cell: str) -> ColumnHeading:
    """Parts `Frequency (MHz)`, `f/kHz`, `Hx in A/m` or `frequency_hz` into name and unit."""
    cell = cell.lstrip("#!% ").strip()
    if found := re.fullmatch(r"(?i)in (\S+)", cell):
        cell = f"({found[1]})"
    for gap in _GAP.finditer(cell, max(0, len(cell) - _LONGEST_UNIT)):
        name, rest = cell[: gap.start()], cell[gap.end() :].replace("_per_", "/")
        opened = re.search(r"[(\[]([^()\[\]]*)$", name)
        if opened and not _QUALIFIER.fullmatch(opened[1]):
            continue  # The unit is all of the bracket: `(1000 A/m)` is not A/m.
        if bracketed := re.fullmatch(r"[ _]*[(\[](.*)[)\]]", cell[gap.start() :]):
            rest = bracketed[1]
        # In a name, an underscore stands for a solidus or for nothing: a_m, db_s_m, db_uv.
        for unit in (rest.replace("_", "/"), rest.replace("_", "", 1).replace("_", "/")):
            if is_unit(unit):
                return ColumnHeading(words(name), unit.strip())
    if bracketed := re.fullmatch(r"([^(\[]*+)[(\[](.*)[)\]]", cell):
        return ColumnHeading(words(bracketed[1]), bracketed[2].strip())
    return ColumnHeading(words(cell))


def cell_at(row: Sequence[str], index: int) -> str:
    """Empty beyond the row's end."""
    return row[index] if index < len(row) else ""


@lru_cache(maxsize=8192)
def words(text: str) -> str:
    """A text in lower case with single spaces: `Y-Axis  Units:` becomes `y axis units`."""
    return " ".join(re.findall(r"[^\W_]+|%", text.casefold()))
