"""The one place that decodes users' text."""

import codecs

from geometry.records import InputError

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
    encoding = encoding_of(data)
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


def encoding_of(data: bytes) -> str:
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
