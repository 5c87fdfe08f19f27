"""Photographs and certificates, as pictures that every writer can show."""

import io
import tempfile
import warnings
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import typst
from PIL import Image, ImageOps, ImageSequence

from geometry.records import InputError

MAX_PAGES = 30

_LONGEST_PX = 1800
_PDF_PAGE = b"""#set page(width: 8.5in, height: 11in, margin: 0pt)
#image("given.pdf", page: int(sys.inputs.page), width: 100%, height: 100%, fit: "contain")"""
_FORMATS = ("JPEG", "PNG", "TIFF", "BMP", "WEBP", "GIF")


@lru_cache(maxsize=64)
def pages_of(name: str, data: bytes) -> tuple[bytes, ...]:
    """A JPEG of each page: upright, of a size to print, without metadata. Raises `InputError`."""
    pages: list[bytes] = []
    for page in _pdf_pages(name, data) if b"%PDF-" in data[:1024] else _frames(name, data):
        if len(pages) == MAX_PAGES:
            raise InputError(
                f"{name} has more than {MAX_PAGES} pages. Save the pages that matter as a file "
                "of their own."
            )
        file = io.BytesIO()
        page.save(file, "JPEG", quality=88)
        pages.append(file.getvalue())
    return tuple(pages)


def _frames(name: str, data: bytes) -> Iterator[Image.Image]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of odd metadata, and of the sizes that phones make.
            with Image.open(io.BytesIO(data), formats=_FORMATS) as image:
                image.draft("RGB", (_LONGEST_PX, _LONGEST_PX))
                for frame in ImageSequence.Iterator(image) if image.format == "TIFF" else [image]:
                    yield _printable(frame)
    except Image.DecompressionBombError:
        raise InputError(f"{name} has too many pixels. Save it at a smaller size.") from None
    except (OSError, ValueError, SyntaxError, EOFError):
        heic = data[4:8] == b"ftyp"
        problem = "is a phone's HEIC picture" if heic else "is damaged, or is no picture or PDF"
        raise InputError(f"{name} {problem}. Save it again as a JPEG, PNG or PDF.") from None


def _printable(frame: Image.Image) -> Image.Image:
    upright = ImageOps.exif_transpose(frame)
    if upright.mode.startswith("I"):  # A scanner's 16 bits would be clipped to white.
        upright = upright.convert("I").point(lambda level: level / 256).convert("L")
    layer = upright.convert("RGBA")
    layer.thumbnail((_LONGEST_PX, _LONGEST_PX))
    page = Image.new("RGB", layer.size, "white")
    page.paste(layer, mask=layer)
    return page


def _pdf_pages(name: str, data: bytes) -> Iterator[Image.Image]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        Path(folder, "given.pdf").write_bytes(data)
        (source := Path(folder, "page.typ")).write_bytes(_PDF_PAGE)
        for number in range(1, MAX_PAGES + 2):
            try:
                png = typst.compile(
                    source,
                    format="png",
                    ppi=150,
                    ignore_system_fonts=True,
                    sys_inputs={"page": str(number)},
                )
            except typst.TypstError as problem:
                if number > 1 and "does not exist" in str(problem):
                    return
                raise InputError(
                    f"{name} is damaged, or is locked with a password. Print it to a new PDF, or "
                    "save its pages as pictures."
                ) from None
            assert isinstance(png, bytes)
            yield Image.open(io.BytesIO(png)).convert("RGB")
