"""The named styles of the Word file."""

from typing import Any

from docx.document import Document as WordFile
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt, RGBColor

from scanner.report.brief.content import TABLE_PT, TEXT_WIDTH_CM
from scanner.report.brief.writers.palette import COLOURS, TONES

_FONT = "Arial"
_PARAGRAPHS = {
    # size, colour, bold, space before and after in points
    "Normal": (9.5, "ink", False, 0, 7),
    "Title": (24, "accent", True, 0, 20),
    "Subtitle": (14, "muted", False, 0, 6),
    "Heading 1": (13.5, "accent", True, 20, 8),
    "Heading 2": (11.5, "accent", True, 14, 6),
    "Heading 3": (10, "ink", True, 10, 5),
    "TOC Heading": (13.5, "accent", True, 0, 8),
    "toc 1": (9.5, "ink", True, 6, 2),
    "toc 2": (9.5, "ink", False, 0, 2),
    "Caption": (8, "muted", False, 3, 5),
    "Header": (8, "muted", False, 0, 0),
    "Footer": (8, "muted", False, 0, 0),
    "Figure": (9.5, "ink", False, 8, 0),
    "Table Head": (TABLE_PT, "accent", True, 2.5, 2.5),
    "Table Label": (TABLE_PT, "muted", False, 2.5, 2.5),
    "Table Text": (TABLE_PT, "ink", False, 2.5, 2.5),
    "After Table": (6, "ink", False, 0, 2),
    **{f"Notice {tone}": (9.5, "ink", False, 6, 10) for tone in TONES},
}


def element(tag: str, *children: Any, **attributes: object) -> Any:
    """One of WordprocessingML's, for what python-docx has no word for."""
    made = OxmlElement(
        f"w:{tag}", {qn(f"w:{key}"): str(value) for key, value in attributes.items()}
    )
    made.extend(children)
    return made


def add_styles(file: WordFile) -> None:
    """Adds the brief's named styles to a Word file."""
    styles: Any = file.styles
    for name, (size_pt, colour, bold, before_pt, after_pt) in _PARAGRAPHS.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        style = styles[name]
        # The default template's theme fonts and rules would outrank ours.
        style.element._remove_rPr()
        for child in style.element.xpath("w:pPr/w:pBdr | w:pPr/w:tabs | w:pPr/w:numPr"):
            child.getparent().remove(child)
        style.font.name, style.font.size, style.font.bold = _FONT, Pt(size_pt), bold
        style.font.color.rgb = RGBColor.from_string(COLOURS[colour])
        form = style.paragraph_format
        form.space_before, form.space_after = Pt(before_pt), Pt(after_pt)
        form.line_spacing = 1.1 if name == "Normal" else 1.0
    styles["Normal"].element.rPr.append(element("lang", val="en-CA"))
    _set_tabs(styles)
    figure = styles["Figure"].paragraph_format
    figure.alignment, figure.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    _frame(styles["Subtitle"], _border("top", COLOURS["accent"], 5, 14))
    _frame(styles["Heading 1"], _border("bottom", COLOURS["accent"], 1, 3))
    for tone, (colour, ground) in TONES.items():
        notice = styles[f"Notice {tone}"]
        sides = [("top", ground, 0.5), ("left", colour, 3), ("bottom", ground, 0.5)]
        _frame(notice, *(_border(*side, 5) for side in sides), ground=ground)
        notice.paragraph_format.left_indent, notice.paragraph_format.keep_together = Pt(8), True
    rules = [_border(side, COLOURS["rule"], 0.5, 0) for side in ("top", "bottom", "insideH")]
    margins = [element(side, w=90, type="dxa") for side in ("left", "right")]
    indent = element("tblInd", w=90, type="dxa")
    table = element("tblPr", indent, element("tblBorders", *rules), element("tblCellMar", *margins))
    styles.add_style("Brief Table", WD_STYLE_TYPE.TABLE).element.append(table)


def _set_tabs(styles: Any) -> None:
    edge = Cm(TEXT_WIDTH_CM), WD_TAB_ALIGNMENT.RIGHT
    for name in ("Header", "Footer"):
        styles[name].paragraph_format.tab_stops.add_tab_stop(*edge)
    for name, at_cm in (("Heading 1", 1.2), ("Heading 2", 1.2), ("toc 1", 0.8), ("toc 2", 1.9)):
        styles[name].paragraph_format.tab_stops.add_tab_stop(Cm(at_cm))
    for name in ("toc 1", "toc 2"):
        styles[name].paragraph_format.tab_stops.add_tab_stop(*edge, WD_TAB_LEADER.DOTS)
    styles["toc 2"].paragraph_format.left_indent = Cm(0.8)


def _border(side: str, colour: str, width_pt: float, space_pt: int) -> Any:
    return element(side, val="single", sz=round(8 * width_pt), space=space_pt, color=colour)


def _frame(style: Any, *borders: Any, ground: str = "") -> None:
    """Word insists on the order of a paragraph's properties."""
    shading = [element("shd", val="clear", fill=ground)] if ground else []
    for child in (element("pBdr", *borders), *shading):
        style.element.pPr.insert_element_before(child, "w:tabs", "w:spacing")
