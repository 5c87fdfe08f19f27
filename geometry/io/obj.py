"""Wavefront OBJ files.

trimesh misplaces the faces of a file that counts vertices backward, passes over indented lines,
and fills the notch of a concave face. Each would change the enclosure without a word.
"""

import io
from array import array
from collections import defaultdict
from typing import BinaryIO

import numpy as np

from geometry.io.mesh_checks import EXPORT_AGAIN, check_counts, quoted, unsupported
from geometry.io.text import blocks, plain, unmarked, word_starts
from geometry.io.triangles import MeshContent, RawMesh, checked, from_polygons, stacked
from geometry.records import InputError

_WITHOUT_AREA = {b"l", b"p", b"curv", b"curv2"}
_NOT_LOADED = {b"surf": "holds a free-form surface", b"call": "calls another file"}
_HARMLESS = {
    *b"vn vt vp o g s mg usemtl mtllib usemap maplib lod bevel c_interp d_interp".split(),
    *b"shadow_obj trace_obj ctech stech cstype deg bmat step parm trim hole scrv sp end".split(),
    b"",
}


def screen_obj(file: BinaryIO, name: str) -> None:
    """Raises `TooLarge` as soon as a quick count passes a limit."""
    faces = vertices = 0
    for block in blocks(file, name):
        lines = block.count(b"\nf ") if b"f" in block else 0
        vertices += block.count(b"\nv ") if b"v" in block else 0
        faces += max(lines, _triangles_in(block) if lines else 0)
        check_counts(name, faces=faces, vertices=vertices)


def _triangles_in(block: bytes) -> int:
    """How many triangles the plain face lines of a block make."""
    if b"#" in block or b"\\" in block:
        return 0
    letters = np.frombuffer(block, np.uint8)
    starts = np.flatnonzero(letters[:-2] == ord("\n"))
    words = np.add.reduceat(word_starts(block).view(np.uint8), starts, dtype=np.int32)
    is_face = (letters[starts + 1] == ord("f")) & (letters[starts + 2] == ord(" "))
    return int((words[is_face] - 3).sum())


def read_obj(data: bytes, name: str) -> MeshContent:
    """The faces of an OBJ file. Lines, points and unknown statements are remarked on."""
    text = plain(unmarked(data))
    coordinates = array("d")
    polygons: dict[int, array[int]] = defaultdict(lambda: array("q"))
    others: dict[bytes, int] = {}
    last, triangles = b"", 0
    for number, line in enumerate(io.BytesIO(text.replace(b"\\\n", b" ")), 1):
        key, *words = line.partition(b"#")[0].split() or [b""]
        try:
            if key == b"v":
                coordinates.extend((float(words[0]), float(words[1]), float(words[2])))
                if len(words) > 3:
                    _check_numbers(words[3:])
            elif key in (b"f", b"fo"):
                polygons[len(words)].extend(_face(words, len(coordinates) // 3))
                triangles += len(words) - 2
            elif key not in _HARMLESS:
                others.setdefault(key, number)
        except (ValueError, IndexError, OverflowError):
            raise InputError(
                f"{name} is truncated or damaged at line {number}, {quoted(line.strip())}. "
                f"{EXPORT_AGAIN}."
            ) from None
        last = key or last
    check_counts(name, faces=triangles, vertices=len(coordinates) // 3)
    remarks = _remarks(others, name)
    vertices = checked(np.array(coordinates).reshape(-1, 3), stacked([]), name).vertices
    faces = stacked(
        from_polygons(vertices, np.array(rows).reshape(-1, corners), name)
        for corners, rows in polygons.items()
    )
    # The format has no end mark. What gives a cut away is vertices that no face came to use.
    unused = len(vertices) - np.count_nonzero(np.bincount(faces.ravel()))
    cut_off = last in (b"v", b"vn", b"vt") or not text.rstrip(b" ").endswith(b"\n")
    if _WITHOUT_AREA.isdisjoint(others) and unused > (0 if cut_off else len(vertices) / 4):
        raise InputError(
            f"{name} seems truncated: no face uses {unused:,} of its {len(vertices):,} vertices. "
            f"{EXPORT_AGAIN}."
        )
    return MeshContent(RawMesh(vertices, faces), remarks=remarks)


def _check_numbers(words: list[bytes]) -> None:
    """A weight or a colour may follow a vertex. A statement that lost its line break may not."""
    for word in words:
        float(word)


def _face(words: list[bytes], vertices_so_far: int) -> list[int]:
    numbers = [int(word.partition(b"/")[0]) for word in words]
    if len(numbers) < 3 or 0 in numbers or min(numbers) < -vertices_so_far:
        raise ValueError("not a face")
    return [number - 1 if number > 0 else vertices_so_far + number for number in numbers]


def _remarks(first_lines: dict[bytes, int], name: str) -> tuple[str, ...]:
    """What to say of the statements that are neither vertices nor faces."""
    for key, what in _NOT_LOADED.items():
        if key in first_lines:
            raise unsupported(name, f"{what} (line {first_lines[key]})")
    remarks = []
    if not _WITHOUT_AREA.isdisjoint(first_lines):
        remarks.append("holds lines or points, which have no surface and are left out")
    if unknown := [key for key in first_lines if key not in _WITHOUT_AREA]:
        remarks.append(
            f"has lines that are not OBJ and are left out, the first being line "
            f"{first_lines[unknown[0]]}, which begins {quoted(unknown[0])}"
        )
    return tuple(remarks)
