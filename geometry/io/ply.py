"""PLY files, as text and binary. Every row that the header counts must be there, and no other."""

import io
import re
import struct
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from geometry.io import mesh_checks
from geometry.io.mesh_checks import EXPORT_AGAIN, check_counts, damaged, quoted, truncated
from geometry.io.text import blocks, plain, unmarked, word_starts
from geometry.io.triangles import (
    MeshContent,
    RawMesh,
    checked,
    from_polygons,
    from_strip,
    stacked,
)
from geometry.records import InputError, Ints

_TYPES = {
    name: code
    for names in (
        b"char uchar short ushort int uint float double",
        b"int8 uint8 int16 uint16 int32 uint32 float32 float64",
    )
    for name, code in zip(names.split(), "bBhHiIfd", strict=True)
} | {b"int64": "q", b"uint64": "Q"}
_BYTE_ORDERS = {b"ascii": "", b"binary_little_endian": "<", b"binary_big_endian": ">"}
_END_OF_HEADER = re.compile(rb"(?i)[\r\n][ \t]{0,80}end_header[ \t]*+(\r\n|\n|\r)")
_CORNERS = (b"vertex_indices", b"vertex_index")
_WANTED = {b"vertex": (b"x", b"y", b"z"), b"face": _CORNERS, b"tristrips": _CORNERS}
_HARMLESS = (b"material", b"camera")

_Rows = dict[bytes, list[NDArray[Any]]]
"""For each wanted property, its values: an array (rows, length) for each length of list."""


@dataclass
class _PlyElement:
    """One kind of row. Each property has its name, the type of its length if any, and its type."""

    name: bytes
    count: int
    properties: list[tuple[bytes, str, str]] = field(default_factory=list)

    def wants(self, key: bytes) -> bool:
        return key in _WANTED.get(self.name, ())


def screen_ply(file: BinaryIO, name: str) -> None:
    """Raises `InputError` if the header is wrong, or the rows are past a limit."""
    head = unmarked(file.read(mesh_checks.MAX_LINE_BYTES))
    order, elements, start = _header(head, name)
    if order:
        _check_corners(file.seek(0, io.SEEK_END) - start, order, elements, name)
        return
    words = -len(head[:start].split()) - 1  # a byte-order mark may stand apart
    for block in blocks(file, name):
        words += int(np.count_nonzero(word_starts(block)))
        _check_corners(words, order, elements, name)


def _check_corners(size: int, order: str, elements: list[_PlyElement], name: str) -> None:
    """Where the faces have the only lists, the rows' bytes or words give away their corners."""

    def size_of(kind: str) -> int:
        return struct.calcsize(order + kind) if order else 1

    lists = []
    for element in elements:
        for _, length, kind in element.properties:
            size -= element.count * size_of(length or kind)
            lists += [(element, kind)] * bool(length)
    if len(lists) == 1 and lists[0][0].name == b"face":
        check_counts(name, faces=size // size_of(lists[0][1]) - 2 * lists[0][0].count)


def read_ply(data: bytes, name: str) -> MeshContent:
    """The faces and triangle strips of a PLY file."""
    data = unmarked(data)
    order, elements, start = _header(data, name)
    if order:
        found = _binary(data, start, order, elements, name)
    else:
        found = _text(plain(data[start:]), elements, name)
    try:
        columns = [found[b"vertex"][axis][0] for axis in _WANTED[b"vertex"]]
    except KeyError:
        raise damaged(name, "it has no vertices with x, y and z") from None
    vertices = checked(np.hstack(columns).astype(float), stacked([]), name).vertices
    faces = [from_polygons(vertices, rows, name) for rows in _corners(found, b"face", name)]
    for rows in _corners(found, b"tristrips", name):
        faces.append(from_strip(np.pad(rows, ((0, 0), (0, 1)), constant_values=-1).ravel()))
    remarks = tuple(
        f"has {element.count:,} rows of {quoted(element.name)}, which are no faces and are left out"
        for element in elements
        if element.name not in (*_WANTED, *_HARMLESS)
    )
    return MeshContent(RawMesh(vertices, stacked(faces)), remarks=remarks)


def _corners(found: dict[bytes, _Rows], element: bytes, name: str) -> Iterator[Ints]:
    if element not in found:
        return
    if len(found[element]) != 1:
        raise damaged(name, f"its {quoted(element)} rows need one list of vertex_indices")
    for rows in next(iter(found[element].values())):
        corners = rows.astype(np.int64)
        if (corners != rows).any():
            raise damaged(name, "a face names a missing vertex")
        yield corners


def _header(data: bytes, name: str) -> tuple[str, list[_PlyElement], int]:
    """The byte order (none for text), the elements that have rows, and where the rows start."""
    end = _END_OF_HEADER.search(data, 0, mesh_checks.MAX_LINE_BYTES)
    if end is None or data[:100].lstrip()[:3].lower() != b"ply":
        raise truncated(name)
    order, elements = None, list[_PlyElement]()
    for line in plain(data[: end.start()]).split(b"\n"):
        match line.split():
            case [] | [b"ply"] | [b"comment" | b"obj_info", *_]:
                pass
            case [b"format", form, _] if form in _BYTE_ORDERS:
                order = _BYTE_ORDERS[form]
            case [b"element", key, count] if count.isdigit() and len(count) < 20:
                elements.append(_PlyElement(key, int(count)))
            case [b"property", kind, key] if elements and kind in _TYPES:
                elements[-1].properties.append((key, "", _TYPES[kind]))
            case [b"property", b"list", length, kind, key] if (
                elements and kind in _TYPES and _TYPES.get(length, "f") not in "fd"
            ):
                elements[-1].properties.append((key, _TYPES[length], _TYPES[kind]))
            case [b"element" | b"property" | b"format", *_]:
                raise damaged(name, f"its header has the line {quoted(line)}")
    elements = [element for element in elements if element.count]
    if order is None or len({element.name for element in elements}) < len(elements):
        raise damaged(name, "its header lacks the format, or has an element twice")
    for element in elements:
        _check_element(element, name)
    # A binary row may begin with the byte of a line feed.
    only_return = end[1] == b"\r\n" and b"\n" not in data[: end.start() + 1]
    return order, elements, end.end() - only_return


def _check_element(element: _PlyElement, name: str) -> None:
    is_vertex = element.name == b"vertex"
    if element.name in (b"face", b"tristrips"):
        check_counts(name, faces=element.count)
    check_counts(name, vertices=element.count * is_vertex)
    keys = {key for key, _, _ in element.properties}
    if not 0 < len(keys) == len(element.properties) or any(
        element.wants(key) and bool(length) == is_vertex for key, length, _ in element.properties
    ):
        raise damaged(name, f"the properties of its {quoted(element.name)} rows are wrong")


def _more_than_counted(name: str) -> InputError:
    return InputError(f"{name} holds more rows than its header counts. {EXPORT_AGAIN}.")


class _Collected:
    """The wanted values of rows that are read one by one."""

    def __init__(self) -> None:
        self.values: dict[tuple[bytes, int], array[float]] = defaultdict(lambda: array("d"))

    def rows(self) -> _Rows:
        rows = defaultdict(list)
        for (key, length), values in self.values.items():
            rows[key].append(np.array(values).reshape(-1, length) if length else np.empty((1, 0)))
        return dict(rows)


def _text(body: bytes, elements: list[_PlyElement], name: str) -> dict[bytes, _Rows]:
    lines = filter(None, map(bytes.split, io.BytesIO(body)))
    found = {}
    for element in elements:
        collected, number = _Collected(), 0
        layout = [(key, length, element.wants(key)) for key, length, _ in element.properties]
        try:
            for words in islice(lines, min(element.count, len(body))):
                number, at = number + 1, 0
                for key, is_list, wanted in layout:
                    length = 1
                    if is_list:
                        length, at = int(words[at]), at + 1
                    if length < 0 or at + length > len(words):
                        raise ValueError("too few values")
                    if wanted:
                        collected.values[key, length].extend(map(float, words[at : at + length]))
                    at += length
                if at != len(words):
                    raise ValueError("too many values")
        except (ValueError, IndexError):
            raise InputError(
                f"{name} is truncated or damaged: {quoted(element.name)} row {number:,} of "
                f"{element.count:,} is {quoted(b' '.join(words))}. {EXPORT_AGAIN}."
            ) from None
        if number < element.count:
            raise truncated(name)
        found[element.name] = collected.rows()
    if next(lines, None):
        raise _more_than_counted(name)
    return found


def _binary(
    data: bytes, at: int, order: str, elements: list[_PlyElement], name: str
) -> dict[bytes, _Rows]:
    found = {}
    try:
        for element in elements:
            alike = _rows_alike(data, at, order, element)
            found[element.name], at = alike or _rows_one_by_one(data, at, order, element)
    except struct.error:
        raise truncated(name) from None
    if data[at:].strip(b"\0\x1a \r\n"):
        raise _more_than_counted(name)
    return found


def _rows_alike(data: bytes, at: int, order: str, element: _PlyElement) -> tuple[_Rows, int] | None:
    """All rows at once and where they end, if their lists are as long as the first row's."""
    size, lengths, wanted = 0, [], {}
    for key, length_type, kind in element.properties:
        length = 1
        if length_type:
            (length,) = struct.unpack_from(order + length_type, data, at + size)
            lengths.append((np.dtype(order + length_type), size, length))
            size += struct.calcsize(order + length_type)
        if element.wants(key):
            wanted[key] = (np.dtype(order + kind), size, length)
        size += struct.calcsize(f"{order}{length}{kind}")
    if at + size * element.count > len(data):
        if not lengths:
            raise struct.error
        return None

    def column(kind: np.dtype[Any], offset: int, length: int) -> NDArray[Any]:
        return np.ndarray((element.count, length), kind, data, at + offset, (size, kind.itemsize))

    if any((column(kind, offset, 1) != length).any() for kind, offset, length in lengths):
        return None
    return {key: [column(*place)] for key, place in wanted.items()}, at + size * element.count


def _rows_one_by_one(data: bytes, at: int, order: str, element: _PlyElement) -> tuple[_Rows, int]:
    collected = _Collected()
    for _ in range(element.count):
        for key, length_type, kind in element.properties:
            length = 1
            if length_type:
                (length,) = struct.unpack_from(order + length_type, data, at)
                at += struct.calcsize(order + length_type)
            layout = f"{order}{length}{kind}"
            values = struct.unpack_from(layout, data, at)
            if element.wants(key):
                collected.values[key, length].extend(values)
            at += struct.calcsize(layout)
    return collected.rows(), at
