"""A `Document` in each file format. A writer adds no content of its own but the contents list."""

from collections.abc import Callable

from scanner.report.brief.content import Document
from scanner.report.brief.writers import html, pdf, word

WRITERS: dict[str, Callable[[Document], str | bytes]] = {
    "brief.html": html.write,
    "brief.pdf": pdf.write,
    "brief.docx": word.write,
}
