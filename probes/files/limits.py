"""How much a table or a typed answer may hold, and the refusals of what holds more."""

from collections.abc import Iterable
from pathlib import Path

from geometry.records import InputError

MAX_TABLE_BYTES = 100 * 10**6
"""Of a table that is held in memory: a spectrum, factors or a point cloud."""
MAX_WAVEFORM_BYTES = 20 * 10**9
"""Of a waveform in text, which is streamed."""
MAX_LINES = 500_000
"""Of a table that is held in memory."""
MAX_LINE_LENGTH = 20_000
MAX_CELL_LENGTH = 2_000
MAX_COLUMNS = 200
MAX_NOTES = 2_000
"""Titles, settings, remarks, footers and different labels."""
MAX_NOTE_CHARACTERS = 100_000
"""In all of them together."""
MAX_SWEEPS = 200
MAX_ANSWER_LENGTH = 2_000


def shown(text: str, most: int = 40) -> str:
    """As much of a user's text as a message quotes."""
    return text if len(text) <= most else text[:most] + "…"


def size_of(path: Path) -> int:
    """In bytes. 0 where it is not known: reading the file then says why."""
    try:
        return path.stat().st_size
    except (OSError, ValueError):
        return 0


def check_size(name: str, size: int, most: int = MAX_TABLE_BYTES) -> None:
    """Refuses a file of more than `most` bytes."""
    if size > most:
        raise InputError(
            f"{name} is over the limit of {most // 10**6:,} MB. Export fewer points, or save a "
            "waveform as a .npy array."
        )


def check_line_count(name: str, pieces: Iterable[bytes]) -> None:
    """Refuses a file of too many lines, as soon as its pieces show them."""
    feeds = returns = 0
    for piece in pieces:
        feeds += piece.count(b"\n")
        returns += piece.count(b"\r") - piece.count(b"\r\r\n")
        if max(feeds, returns) > MAX_LINES:
            raise InputError(
                f"{name} has more than {MAX_LINES:,} lines, which is the limit for all but "
                "waveforms. Export fewer points."
            )


def long_line(name: str, line: int) -> InputError:
    """The refusal of a line over the limit."""
    return InputError(
        f"{name}, line {line} is longer than the limit of {MAX_LINE_LENGTH:,} characters. "
        "Put each point on a line of its own."
    )


def check_row(name: str, line: int, row: list[str]) -> None:
    """Refuses too many cells, or too long a cell."""
    if len(row) > MAX_COLUMNS:
        raise InputError(
            f"{name}, line {line} has more than the limit of {MAX_COLUMNS} cells. Put each point "
            "on a line of its own."
        )
    if row and len(longest := max(row, key=len)) > MAX_CELL_LENGTH:
        raise InputError(
            f"{name}, line {line}: the cell '{shown(longest, 20)}' is longer than the limit of "
            f"{MAX_CELL_LENGTH:,} characters. Shorten it, or export the file again."
        )
