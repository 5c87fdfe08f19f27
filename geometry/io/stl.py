"""STL files, as text and binary."""

import io
import re
from array import array
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from geometry.io.mesh_checks import EXPORT_AGAIN, check_counts, damaged, truncated
from geometry.io.text import blocks, plain, unmarked
from geometry.io.triangles import MeshContent, checked, in_lots, together, welded
from geometry.records import Floats, InputError

_BINARY_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
_TEXT_FACET = re.compile(rb"loop\s++" + 3 * (rb"vertex\s++" + 3 * rb"(\S++)\s++") + rb"end ?loop")
_HEAD_BYTES = 2000


def screen_stl(file: BinaryIO, name: str) -> None:
    """Raises `InputError` as soon as a quick count passes a limit, or the file's end."""
    head = file.read(_HEAD_BYTES)
    if _is_text(head):
        facets = 0
        for block in blocks(file, name):
            facets += block.count(b"endfacet")
            check_counts(name, faces=facets)
        return
    count = int.from_bytes(head[80:84], "little")
    if file.seek(0, io.SEEK_END) < 84 + 50 * count:
        raise truncated(name)
    check_counts(name, faces=count)


def read_stl(data: bytes, name: str) -> MeshContent:
    """The facets of a file that `screen_stl` has passed."""
    facets = (_text if _is_text(data[:_HEAD_BYTES]) else _binary)(data, name)
    pieces = []
    for lot in in_lots(facets):  # neighbours share most corners, which shortens the later sort
        vertices = lot.astype(float).reshape(-1, 3)
        pieces.append(welded(checked(vertices, np.arange(len(vertices)).reshape(-1, 3), name)))
    return MeshContent(together(pieces))


def _is_text(head: bytes) -> bool:
    text = unmarked(head)[:1000]
    return b"\0" not in text and text.lstrip()[:5].lower() == b"solid"


def _text(data: bytes, name: str) -> Floats:
    text = re.sub(rb"solid[^\n]*", b"solid", plain(unmarked(data)))
    if not text.rstrip().endswith(b"endsolid"):
        raise truncated(name)
    numbers = array("d")
    try:
        for facet in _TEXT_FACET.finditer(text):
            numbers.extend(map(float, facet.groups()))
    except ValueError:
        raise damaged(name, f"facet {len(numbers) // 9 + 1} has a garbled number") from None
    facets = len(numbers) // 9
    if (text.count(b"endfacet"), text.count(b"vertex")) != (facets, 3 * facets):
        raise damaged(name, "a facet does not have three whole vertices")
    return np.frombuffer(numbers).reshape(-1, 3, 3)


def _binary(data: bytes, name: str) -> NDArray[Any]:
    count = int.from_bytes(data[80:84], "little")
    if len(data[84 + 50 * count :].strip(b"\0\x1a \r\n")) >= 36:
        raise InputError(f"{name} holds more than the {count:,} faces it counts. {EXPORT_AGAIN}.")
    return np.frombuffer(data, _BINARY_FACET, count, offset=84)["corners"]
