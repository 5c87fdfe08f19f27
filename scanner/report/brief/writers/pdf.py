"""The brief as a PDF. Its text reaches Typst as data, so none of it is ever read as markup."""

import json
import tempfile
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import typst
from matplotlib.font_manager import get_font

from scanner.report.brief.content import (
    FONTS,
    TABLE_PT,
    Document,
    DocumentBlock,
    Heading,
    Notice,
    Paragraph,
    Picture,
    plain,
    spans,
)
from scanner.report.brief.writers.palette import COLOURS, TONES


def write(document: Document) -> bytes:
    """The brief as a PDF."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder, pictures = Path(name), list[Picture]()

        def saved(picture: Picture) -> str:
            pictures.append(picture)
            path = folder / f"{len(pictures)}.{picture.kind}"
            path.write_bytes(picture.data)
            return path.name

        (folder / "brief.json").write_text(json.dumps(_data(document, saved)), "utf-8")
        (folder / "brief.typ").write_bytes(files(__package__).joinpath("brief.typ").read_bytes())
        made = typst.compile(folder / "brief.typ", font_paths=[FONTS], ignore_system_fonts=True)
    assert isinstance(made, bytes)
    return made


def letters_it_lacks(document: Document) -> str:
    """The document's letters that the PDF's font cannot show."""
    known = get_font(FONTS / "DejaVuSans.ttf").get_charmap()
    text = json.dumps(_data(document, lambda _: ""), ensure_ascii=False)
    return "".join(letter for letter in dict.fromkeys(text) if ord(letter) not in known)


def _data(document: Document, saved: Callable[[Picture], str]) -> dict[str, Any]:
    return {
        "title": document.title,
        "subject": plain(document.subject),
        "running_title": document.running_title,
        "reference": plain(document.reference),
        "marks": ", ".join(document.marks),
        "table_pt": TABLE_PT,
        "colours": COLOURS,
        "tones": TONES,
        "cover": [_block(block, saved) for block in document.cover],
        "body": [_block(block, saved) for block in document.body],
    }


def _block(block: DocumentBlock, saved: Callable[[Picture], str]) -> dict[str, Any]:
    match block:
        case Heading():
            keys = vars(block) | {"text": spans(block.text)}
        case Paragraph():
            keys = vars(block) | {"words": spans(block.words)}
        case Notice():
            keys = vars(block) | {"title": spans(block.title), "words": spans(block.words)}
        case Picture():
            keys = {"caption": spans(block.caption), "alt": plain(block.caption)}
            keys |= {"file": saved(block), "width_cm": block.width_cm}
        case _:
            keys = {
                "caption": spans(block.caption) if block.caption else None,
                "widths_cm": block.widths_cm,
                "header": [spans(cell) for cell in block.header],
                "rows": [[spans(cell) for cell in row] for row in block.rows],
            }
    return keys | {"kind": type(block).__name__}
