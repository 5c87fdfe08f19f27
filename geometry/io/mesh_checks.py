"""What a mesh file must pass before it is parsed.

A lenient reader would lose part of the EUT without a word. So a file that is cut short or too
large is refused here, and text is handed on in the one form that its reader expects.
"""

import io
import re
import zipfile
import zlib

from geometry.records import InputError

MAX_BYTES = 500_000_000
MAX_FACES = 5_000_000
EXPORT_AGAIN = "Export it again from the CAD program"

_EXPORT_LESS = "Export the outer housing alone, or with a coarser tolerance (0.05 mm is plenty)"
_PLAIN = bytes.maketrans(b"\r\t\x1a," + bytes(range(128, 256)), b"\n  ." + b"?" * 128)


def whole(data: bytes, name: str, kind: str) -> bytes:
    """The content of the file `name`, ready for the reader of its `kind`."""
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_BYTES / 1e6:g} MB. {_EXPORT_LESS}.")
    if not data or data.isspace():
        raise InputError(f"{name} is empty. {EXPORT_AGAIN}.")
    return _WHOLE[kind](data, name)


def check_face_count(count: int, name: str) -> None:
    """Raises `InputError` if a mesh has more faces than the limit."""
    if count > MAX_FACES:
        raise InputError(
            f"{name} has {count:,} faces, and the limit is {MAX_FACES:,}. {_EXPORT_LESS}."
        )


def _truncated(name: str) -> InputError:
    return InputError(
        f"{name} is truncated, or is not what its name says. Copy or export it again."
    )


def _unmarked(data: bytes) -> bytes:
    """Without a byte-order mark, and no longer in UTF-16."""
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(b"\xef\xbb\xbf")


def _plain(text: bytes) -> bytes:
    """ASCII with decimal points and plain lines. Only names and comments hold anything else."""
    text = text.replace(b"\xc2\xa0", b" ").replace("−".encode(), b"-").replace(b"\r\n", b"\n")
    return text.translate(_PLAIN).lower()


def _whole_stl(data: bytes, name: str) -> bytes:
    text = _unmarked(data)
    if b"\0" not in text[:1000] and text[:1000].lstrip()[:5].lower() == b"solid":
        text = re.sub(rb"solid[^\n]*", b"solid", _plain(text))
        if not text.rstrip().endswith(b"endsolid"):
            raise _truncated(name)
        facets = text.count(b"endfacet")
        check_face_count(facets, name)
        if text.count(b"vertex") != 3 * facets:
            raise InputError(f"{name} is damaged: a facet lacks a vertex. {EXPORT_AGAIN}.")
        return b"solid" + re.sub(rb"(end)?solid", b"", text) + b"\nendsolid"
    count = int.from_bytes(data[80:84], "little")
    end = 84 + 50 * count
    if len(data) < end:
        raise _truncated(name)
    check_face_count(count, name)
    if len(data[end:].strip(b"\0\x1a \r\n")) >= 36:
        raise InputError(f"{name} holds more than the {count:,} faces it counts. {EXPORT_AGAIN}.")
    return data[:end]


def _whole_obj(data: bytes, name: str) -> bytes:
    text = _plain(_unmarked(data))
    check_face_count(text.count(b"\nf "), name)
    return text


def _whole_ply(data: bytes, name: str) -> bytes:
    header, *bodies = re.split(rb"(?i)end_header", _unmarked(data), maxsplit=1)
    if not bodies:
        raise _truncated(name)
    header = re.sub(rb"(?m)^\s*((comment|obj_info).*)?\n", b"", _plain(header))
    counts = {what: int(count) for what, count in re.findall(rb"element +(\w+) +(\d+)", header)}
    check_face_count(counts.get(b"face", 0), name)
    if b"ascii" not in header:
        return header + b"end_header" + bodies[0]
    rows = [row for row in _plain(bodies[0]).split(b"\n") if row.strip()]
    if len(rows) < sum(counts.values()):
        raise _truncated(name)
    if list(counts)[-1:] == [b"face"] and len(rows[-1].split()) < 4:
        raise _truncated(name)
    return b"\n".join([header + b"end_header", *rows])


def _whole_3mf(data: bytes, name: str) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 2 * MAX_BYTES:
                raise InputError(f"{name} unpacks to over 1 GB. {_EXPORT_LESS}.")
            models = [
                member_name
                for member_name in archive.namelist()
                if member_name.lower().endswith(".model")
            ]
            count = sum(archive.read(model).count(b"<triangle ") for model in models)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise _truncated(name) from None
    check_face_count(count, name)
    return data


def _whole_glb(data: bytes, name: str) -> bytes:
    if len(data) < max(20, int.from_bytes(data[8:12], "little")):
        raise _truncated(name)
    index = data[20 : 20 + int.from_bytes(data[12:16], "little")]
    if re.search(rb"KHR_draco_mesh_compression|_meshopt_compression", index):
        raise InputError(f"{name} is compressed. Export it again without mesh compression.")
    return data


def _whole_step(data: bytes, name: str) -> bytes:
    text = _unmarked(data)
    if b"END-ISO-10303-21" not in text[-5000:]:
        raise _truncated(name)
    return text


_WHOLE = {
    "stl": _whole_stl,
    "obj": _whole_obj,
    "ply": _whole_ply,
    "3mf": _whole_3mf,
    "glb": _whole_glb,
    "step": _whole_step,
}
