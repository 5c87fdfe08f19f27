"""The JSON of a glTF or GLB file, and the numbers that its accessors point to."""

import base64
import io
import json
import struct
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from geometry.io.mesh_checks import check_counts, damaged, quoted, truncated, unsupported
from geometry.io.text import unmarked
from geometry.records import Floats, InputError, Ints

Json = dict[str, Any]

_COMPONENTS = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_COMPRESSED = ("KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_meshopt_compression")
_UNDERSTOOD = ("EXT_mesh_gpu_instancing", "KHR_mesh_quantization", "KHR_node_visibility")
_OF_LOOKS_ALONE = (
    *("KHR_materials_", "KHR_texture_", "EXT_texture_", "MSFT_texture_", "KHR_lights_"),
    *("EXT_lights_", "KHR_techniques_webgl", "KHR_xmp"),
)


def whole_number(value: Any) -> int:
    """A count, an offset or an index. Raises `ValueError` for anything else."""
    if isinstance(value, bool) or int(value) != value or not 0 <= value < 2**53:
        raise ValueError(f"{str(value)[:20]} stands for a count or an index")
    return int(value)


def index_of(file: BinaryIO, name: str) -> tuple[Json, tuple[int, int]]:
    """The JSON, and where a GLB's binary chunk starts and ends."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(20)
    if head[:4] != b"glTF":
        if b"{" not in head:
            raise truncated(name)
        return _parsed(head + file.read(), name), (0, 0)
    version, length, json_length = struct.unpack_from("<3I", head.ljust(20), 4)
    if not 20 + json_length <= length <= size:
        raise truncated(name)
    if version != 2:
        raise unsupported(name, f"is of glTF version {version}")
    tree = _parsed(file.read(json_length), name)
    binary_length, kind = struct.unpack("<I4s", file.read(8).ljust(8))
    start = 28 + json_length
    return tree, (start, start + binary_length * (kind == b"BIN\0"))


def _parsed(text: bytes, name: str) -> Json:
    try:
        tree: Json = json.loads(unmarked(text).rstrip(b"\0").decode(errors="replace"))
    except (ValueError, RecursionError):
        raise truncated(name) from None
    if not str(version := tree["asset"]["version"]).startswith("2"):
        raise unsupported(name, f"is of glTF version {quoted(version)}")
    for extension in tree.get("extensionsRequired", []):
        if extension in _COMPRESSED:
            raise _compressed(name, extension)
        if extension not in _UNDERSTOOD and not extension.startswith(_OF_LOOKS_ALONE):
            raise unsupported(name, f"requires the extension {quoted(extension)}")
    return tree


def _compressed(name: str, extension: str) -> InputError:
    return InputError(
        f"{name} is compressed ({extension}). Export it again without mesh compression."
    )


class GltfData:
    """The lists of a glTF file, and its accessors as arrays."""

    def __init__(self, tree: Json, binary: memoryview, size: int, name: str) -> None:
        self.tree, self.name = tree, name
        self._binary, self._size = binary, size
        self._buffers: dict[int, memoryview] = {}
        self._arrays: dict[int, NDArray[Any]] = {}
        self._rows_read = 0

    def item(self, kind: str, index: Any) -> Json:
        """One entry of a top-level list, such as "nodes"."""
        entries = self.tree.get(kind, [])
        if whole_number(index) >= len(entries):
            raise damaged(self.name, f"it names number {index} of its {len(entries)} {kind}")
        entry: Json = entries[int(index)]
        return entry

    def count(self, accessor: Any) -> int:
        """How many rows an accessor has."""
        return whole_number(self.item("accessors", accessor)["count"])

    def floats(self, accessor: Any, kind: str) -> Floats:
        """The rows of an accessor, which must be of this type."""
        declared = self.item("accessors", accessor)["type"]
        if declared != kind:
            raise damaged(self.name, f"accessor {accessor} is {quoted(declared)}, and no {kind}")
        if accessor not in self._arrays:
            self._arrays[accessor] = self._read(self.item("accessors", accessor))
        return self._arrays[accessor]

    def integers(self, accessor: Any, kind: str) -> Ints:
        """The rows of an accessor that holds indices."""
        values = self.floats(accessor, kind)
        if (values != np.floor(values)).any() or (values < 0).any():
            raise damaged(self.name, f"accessor {accessor} holds what are no indices")
        return values.astype(np.int64)

    def check_stored(self, accessor: Any) -> None:
        """Raises `InputError` if an accessor's numbers are not in the file as they are."""
        if {"bufferView", "sparse"}.isdisjoint(self.item("accessors", accessor)):
            self._refuse_missing(f"accessor {accessor} has no data")

    def _refuse_missing(self, fault: str) -> None:
        for extension in _COMPRESSED:
            if extension in self.tree.get("extensionsUsed", []):
                raise _compressed(self.name, extension)
        raise damaged(self.name, fault)

    def _read(self, accessor: Json) -> Floats:
        count, width = whole_number(accessor["count"]), _WIDTHS[accessor["type"]]
        kind = np.dtype(_COMPONENTS[accessor["componentType"]])
        self._rows_read += count * width
        check_counts(self.name, vertices=self._rows_read // 16)
        if "bufferView" in accessor:
            values = self._view(accessor, count, width, kind).astype(float)
        elif count > self._size:
            raise damaged(self.name, "an accessor counts more rows than the file has bytes")
        else:
            values = np.zeros((count, width))
        if sparse := accessor.get("sparse"):
            changed, indices = whole_number(sparse["count"]), sparse["indices"]
            rows = self._view(indices, changed, 1, np.dtype(_COMPONENTS[indices["componentType"]]))
            if rows.dtype.kind != "u":
                raise damaged(self.name, "a sparse accessor's indices are signed")
            values[rows.ravel()] = self._view(sparse["values"], changed, width, kind)
        if accessor.get("normalized") and kind.kind != "f":
            values = np.maximum(values / np.iinfo(kind).max, -1.0)
        return values

    def _view(self, user: Json, count: int, width: int, kind: np.dtype[Any]) -> NDArray[Any]:
        view = self.item("bufferViews", user["bufferView"])
        start, length = whole_number(view.get("byteOffset", 0)), whole_number(view["byteLength"])
        content = self._buffer(view["buffer"])[start : start + length]
        offset, row = whole_number(user.get("byteOffset", 0)), width * kind.itemsize
        stride = whole_number(view.get("byteStride") or row)
        if stride < row or offset + stride * (count - 1) + row > len(content):
            self._refuse_missing(f"an accessor counts {count:,} rows, and its buffer holds fewer")
        return np.ndarray((count, width), kind, content, offset, (stride, kind.itemsize))

    def _buffer(self, index: Any) -> memoryview:
        uri = self.item("buffers", index).get("uri")
        if uri is None:
            return self._binary if index == 0 else memoryview(b"")
        if not uri.startswith("data:"):
            raise InputError(
                f"{self.name} keeps its numbers in another file, {quoted(uri)}. Export it again as "
                "one GLB file."
            )
        if index not in self._buffers:
            self._buffers[index] = memoryview(base64.b64decode(uri.partition("base64,")[2]))
        return self._buffers[index]
