"""The brief as a Word file. Its styles are named, so that a laboratory can apply its own."""

import datetime
import io
from collections.abc import Iterable
from typing import Any

import docx
from docx.document import Document as WordFile
from docx.shared import Cm, Inches, Pt, RGBColor
from docx.text.paragraph import Paragraph as WordParagraph

from scanner.report.brief.content import (
    TEXT_WIDTH_CM,
    Document,
    DocumentBlock,
    Heading,
    Notice,
    Paragraph,
    Picture,
    Table,
    Words,
    plain,
    spans,
    styled,
)
from scanner.report.brief.writers.palette import COLOURS, TONES
from scanner.report.brief.writers.word_styles import add_styles, element

_SHORT_TABLE = 8
"""One of at most this many rows stays on one page."""


def write(document: Document) -> bytes:
    """The brief as a Word file."""
    file = docx.Document()
    add_styles(file)
    _describe(file, document)
    _lay_out_pages(file, document)
    _paragraph(file, document.title, "Subtitle")
    _paragraph(file, document.subject, "Title")
    _add_blocks(file, document.cover)
    _add_contents(file, document)
    _add_blocks(file, document.body)
    saved = io.BytesIO()
    file.save(saved)
    return saved.getvalue()


def _describe(file: WordFile, document: Document) -> None:
    about = file.core_properties
    about.title, about.subject = document.title, document.running_title
    about.author = about.last_modified_by = about.comments = ""
    about.created = about.modified = datetime.datetime.now(datetime.UTC)


def _lay_out_pages(file: WordFile, document: Document) -> None:
    page = file.sections[0]
    page.page_width, page.page_height = Inches(8.5), Inches(11)
    page.left_margin = page.right_margin = Cm((21.59 - TEXT_WIDTH_CM) / 2)
    page.top_margin, page.bottom_margin = Cm(2.5), Cm(2.2)
    head, foot = page.header.paragraphs[0], page.footer.paragraphs[0]
    _add_words(head, f"{document.title}: {document.running_title}")
    head.add_run().add_tab()
    _add_words(head, styled(", ".join(document.marks), "exceeded"))
    head.runs[-1].font.size = Pt(10)
    _add_words(foot, document.reference)
    foot.add_run("\tPage ")
    for code, after in (("PAGE", " of "), ("NUMPAGES", "")):
        _begin_field(foot, code)
        foot.add_run("1")
        _mark_field(foot, "end")
        foot.add_run(after)


def _add_contents(file: WordFile, document: Document) -> None:
    """A field, to which Word adds the page numbers when it is updated."""
    _paragraph(file, "Contents", "TOC Heading").paragraph_format.page_break_before = True
    for row, heading in enumerate(document.contents):
        line = file.add_paragraph(style=f"toc {heading.level}")
        if not row:
            _begin_field(line, r'TOC \o "1-2" \h \z')
        _add_heading_text(line, heading)
    _mark_field(line, "end")


def _begin_field(paragraph: WordParagraph, code: str) -> None:
    _mark_field(paragraph, "begin")
    instruction = element("instrText")
    instruction.text = code
    paragraph.add_run().element.append(instruction)
    _mark_field(paragraph, "separate")


def _mark_field(paragraph: WordParagraph, kind: str) -> None:
    paragraph.add_run().element.append(element("fldChar", fldCharType=kind))


def _add_blocks(file: WordFile, blocks: Iterable[DocumentBlock]) -> None:
    for row, block in enumerate(blocks):
        match block:
            case Heading():
                line = file.add_paragraph(style=f"Heading {block.level}")
                line.paragraph_format.page_break_before = block.new_page or not row or None
                _add_heading_text(line, block)
            case Paragraph():
                _paragraph(file, block.words, "Caption" if block.small else "Normal")
            case Notice():
                line = _paragraph(file, "", f"Notice {block.tone}")
                title = line.add_run(plain(block.title) + ("\n" if block.large else " "))
                title.bold, title.font.size = True, Pt(18) if block.large else None
                title.font.color.rgb = RGBColor.from_string(TONES[block.tone][0])
                _add_words(line, block.words)
            case Picture():
                run = file.add_paragraph(style="Figure").add_run()
                shape: Any = run.add_picture(io.BytesIO(block.data), Cm(block.width_cm))
                shape._inline.docPr.set("descr", plain(block.caption))
                _paragraph(file, block.caption, "Caption")
            case Table():
                _add_table(file, block)


def _add_heading_text(line: WordParagraph, heading: Heading) -> None:
    if heading.number:
        line.add_run(f"{heading.number}\t")
    _add_words(line, heading.text)


def _add_table(file: WordFile, block: Table) -> None:
    if block.caption:
        _paragraph(file, block.caption, "Caption").paragraph_format.keep_with_next = True
    widths, rows = block.widths_cm, [block.header, *block.rows] if block.header else block.rows
    table = file.add_table(len(rows), len(widths), "Brief Table")
    table.autofit = False
    for column, width_cm in zip(table.columns, widths, strict=True):
        column.width = Cm(width_cm)
    for number, (row, cells) in enumerate(zip(table.rows, rows, strict=True)):
        heads = bool(block.header) and not number
        properties = ["cantSplit", "tblHeader"] if heads else ["cantSplit"]
        row._tr.get_or_add_trPr().extend(map(element, properties))
        for place, (cell, words) in enumerate(zip(row.cells, cells, strict=True)):
            cell.width = Cm(widths[place])
            line = cell.paragraphs[0]
            # By its id: looking a style up by name for each cell takes most of the time.
            names = not block.header and not place
            line._p.style = "TableHead" if heads else "TableLabel" if names else "TableText"
            if heads:
                cell._tc.get_or_add_tcPr().extend(
                    [
                        element("shd", val="clear", fill=COLOURS["band"]),
                        element("vAlign", val="bottom"),
                    ]
                )
            if heads or number + 1 < len(rows) <= _SHORT_TABLE:
                line.paragraph_format.keep_with_next = True
            _add_words(line, words)
    file.add_paragraph(style="After Table")


def _paragraph(file: WordFile, words: Words, style: str) -> WordParagraph:
    line = file.add_paragraph(style=style)
    _add_words(line, words)
    return line


def _add_words(paragraph: WordParagraph, words: Words) -> None:
    for text, style in spans(words):
        font = paragraph.add_run(text).font
        match style:
            case "bold":
                font.bold = True
            case "symbol":
                font.italic = True
            case "sub":
                font.subscript = True
            case "code":
                font.name, font.size = "Courier New", Pt(7)
            case "pass" | "incomplete" | "exceeded" | "note":
                font.bold = style != "note" or None
                font.color.rgb = RGBColor.from_string(TONES[style][0])
