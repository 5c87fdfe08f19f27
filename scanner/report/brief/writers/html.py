"""The brief as one HTML file, which has no script and fetches nothing."""

import base64

from jinja2 import Environment, PackageLoader, StrictUndefined

from scanner.report.brief.content import TEXT_WIDTH_CM, Document, plain, spans
from scanner.report.brief.writers.palette import COLOURS, TONES


def write(document: Document) -> str:
    """The brief as HTML."""
    environment = Environment(
        loader=PackageLoader(__package__ or "", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "spans": spans,
        "plain": plain,
        "kind": lambda block: type(block).__name__,
        "base64": lambda data: base64.b64encode(data).decode(),
        "percent": lambda cm: f"{100 * cm / TEXT_WIDTH_CM:.1f}%",
    }
    template = environment.get_template("brief.html.jinja")
    return template.render(document=document, colours=COLOURS, tones=TONES)
