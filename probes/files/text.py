"""The one place that decodes users' text."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from geometry.records import InputError
from probes.files import limits

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_END_OF_FILE = "\x1a"
_WHOLE_BYTES = 1 << 22


def decode(data: bytes, name: str) -> str:
    """The text of a file, without a byte-order mark and with every line ended by `\\n`.

    UTF-8, UTF-16 and UTF-32 are told by their marks, and UTF-16 also without one. What is not
    valid UTF-8 is read as Windows-1252, the code page of English and French Windows.
    `name` is for the message of the `InputError` that a file which is not text raises.
    """
    if data.startswith(_WORKBOOKS):
        raise InputError(
            f"{name} is a workbook, a document or an archive, not plain text. "
            "Save it as text (a table as CSV)."
        )
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as problem:
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            raise InputError(
                f"{name} begins as {encoding.upper()} but is damaged at byte {problem.start:,}. "
                "Save it again as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\0" + _END_OF_FILE)
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save or export it as text (a table as CSV).")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def code_page_is_assumed(data: bytes) -> bool:
    """Whether `decode` has to take it for Windows-1252, which no file can declare."""
    return _encoding(data) == "utf-8" and not _is_utf8(data)


def read_bytes(path: Path, most: int = -1) -> bytes:
    """A file's content, or its first `most` bytes. What cannot be read raises `InputError`."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as problem:
        reason = "it is a folder" if path.is_dir() else problem.strerror
        raise InputError(
            f"{path} cannot be read: {reason}. Check its name, and that no program has it open."
        ) from None


def table_bytes(path: Path) -> bytes:
    """The content of a table that is to be held in memory. One over the limit is not read."""
    size = limits.size_of(path)
    limits.check_size(path.name, size)
    return read_bytes(path, size or limits.MAX_TABLE_BYTES + 1)


def table_lines(data: bytes, name: str) -> list[str]:
    """The lines of such a table, as `decode` gives them. Refuses what is over a limit."""
    limits.check_size(name, len(data))
    limits.check_line_count(name, [data])
    lines = decode(data, name).split("\n", limits.MAX_LINES + 1)
    if max(map(len, lines)) > limits.MAX_LINE_LENGTH:
        long = (line for line, text in enumerate(lines, 1) if len(text) > limits.MAX_LINE_LENGTH)
        raise limits.long_line(name, next(long))
    return lines


def pieces_of(path: Path) -> Iterator[bytes]:
    """A file's content, some megabytes at a time."""
    with path.open("rb") as file:
        while piece := file.read(_WHOLE_BYTES):
            yield piece


def lines_of(path: Path) -> Iterator[str]:
    """A file's lines as `decode` gives them, without holding a large file or line in memory."""
    for line, text in enumerate(_cut_lines(path), 1):
        if len(text) > limits.MAX_LINE_LENGTH:
            raise limits.long_line(path.name, line)
        yield text


def _cut_lines(path: Path) -> Iterator[str]:
    """Of a line over the limit, a large file gives only enough to show that."""
    head = read_bytes(path, _WHOLE_BYTES)
    if len(head) < _WHOLE_BYTES:
        yield from decode(head, path.name).split("\n")
        return
    encoding = _encoding(head)
    if encoding == "utf-8":
        whole_lines = head[: max(head.rfind(b"\n"), head.rfind(b"\r"))]
        if not decode(whole_lines, path.name).isascii() and not _is_utf8(whole_lines):
            encoding = "cp1252"
    # A damaged byte becomes U+FFFD, which is no digit, so its line is refused by number.
    with path.open(encoding=encoding, errors="replace") as file:
        while text := file.readline(limits.MAX_LINE_LENGTH + 2):
            is_cut = len(text) > limits.MAX_LINE_LENGTH + 1
            yield text if is_cut else text.strip("\ufeff\n" + _END_OF_FILE)


def _is_utf8(data: bytes) -> bool:
    return data.decode("utf-8", errors="ignore").encode() == data


def _encoding(data: bytes) -> str:
    """The Unicode encoding that the first bytes point to."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) <= len(even) / 20:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) <= len(odd) / 20:
        return "utf-16-be"
    return "utf-8"
