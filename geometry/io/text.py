"""Text mesh files, however they were saved."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from geometry.io.mesh_checks import check_line
from geometry.records import Mask

_PLAIN = bytes.maketrans(
    b"\r\t\x1a," + bytes(range(65, 91)) + bytes(range(128, 256)),
    b"\n  ." + bytes(range(97, 123)) + b"?" * 128,
)
_UTF_16_MARKS = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}
_BLOCK_BYTES = 2**18


def unmarked(data: bytes) -> bytes:
    """Without a byte-order mark, and no longer in UTF-16."""
    if encoding := _UTF_16_MARKS.get(data[:2]):
        return data[2:].decode(encoding, errors="replace").encode()
    return data.removeprefix(b"\xef\xbb\xbf")


def plain(text: bytes) -> bytes:
    """Lower-case ASCII with decimal points and plain lines. Only names and comments hold more."""
    if not text.isascii():
        text = text.replace(b"\xc2\xa0", b" ").replace("−".encode(), b"-")
    return (text.replace(b"\r\n", b"\n") if b"\r" in text else text).translate(_PLAIN)


def blocks(file: BinaryIO, name: str) -> Iterator[bytes]:
    """A file in pieces of plain text, for counting. Raises `TooLarge` at too long a line."""
    file.seek(0)
    encoding = _UTF_16_MARKS.get(file.read(2))
    file.seek(0)
    line = 0
    while block := file.read(_BLOCK_BYTES):
        if encoding:
            block = block.decode(encoding, errors="replace").encode()
        block = block.translate(_PLAIN)
        first = block.find(b"\n")
        line += len(block) if first < 0 else first
        check_line(line, name)
        if first >= 0:
            line = len(block) - block.rfind(b"\n") - 1
        yield block


def word_starts(block: bytes) -> Mask:
    """For each byte, whether a word begins at the next."""
    blank = np.frombuffer(block, np.uint8) <= ord(" ")
    return blank[:-1] & ~blank[1:]
