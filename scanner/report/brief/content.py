"""What a brief is made of, whatever its file format.

A `str` is always shown as it stands. Only `phrase` reads markup, and only in its template.
"""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import matplotlib
from PIL import Image, ImageFont

TEXT_WIDTH_CM = 17.0
"""On letter paper."""

TABLE_PT = 7.5
FONTS = Path(matplotlib.get_data_path(), "fonts", "ttf")
"""Has the figures' own font, which every installation has."""

Tone = Literal["pass", "incomplete", "exceeded", "note"]
Style = Literal["", "bold", "symbol", "sub", "code"] | Tone

_MARKUP = re.compile(
    r"\*\*(?P<bold>.+?)\*\*|`(?P<code>.+?)`|\b(?P<symbol>[dDEHf]|ER)_(?P<sub>[\w-]+)|(?P<value>{})"
)
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_LABEL_CM = 4.6
_PADDING_CM = 0.4
_LONGEST_WORD = 25
"""A longer one may be broken anywhere."""


class TextSpan(NamedTuple):
    """A stretch of text in one style."""

    text: str
    style: Style = ""


Phrase = tuple[TextSpan, ...]
Words = str | Phrase


def phrase(template: str, *values: Words) -> Phrase:
    """Our own words, with **bold**, `code`, symbols such as D_p, and a {} for each value."""
    found: list[TextSpan] = []
    waiting, done = iter(values), 0
    for match in _MARKUP.finditer(template):
        found.append(TextSpan(template[done : match.start()]))
        done = match.end()
        if match["value"]:
            found += spans(next(waiting))
        styles: tuple[Style, ...] = ("bold", "code", "symbol", "sub")
        found += [TextSpan(match[style], style) for style in styles if match[style]]
    return tuple(span for span in (*found, TextSpan(template[done:])) if span.text)


def styled(text: str, style: Style) -> Phrase:
    """A text in one style."""
    return (TextSpan(text, style),)


def spans(words: Words) -> Phrase:
    """The spans of a text, without characters that XML forbids or that would reorder it."""
    given = (TextSpan(words),) if isinstance(words, str) else words
    return tuple(
        TextSpan(_UNPRINTABLE.sub("\ufffd", re.sub("\r\n?", "\n", text).replace("\t", " ")), style)
        for text, style in given
    )


def plain(words: Words) -> str:
    """The text without its styles."""
    return "".join(span.text for span in spans(words))


@dataclass(frozen=True)
class Heading:
    """A section's heading."""

    text: str
    level: Literal[1, 2, 3]
    number: str = ""
    new_page: bool = False


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of text."""

    words: Words
    small: bool = False


@dataclass(frozen=True)
class Notice:
    """A coloured box."""

    tone: Tone
    title: str
    words: Words
    large: bool = False


@dataclass(frozen=True)
class Table:
    """A table, with its caption."""

    caption: Words
    header: Sequence[Words]
    """Empty for a list of facts, whose first column names each row."""
    rows: Sequence[Sequence[Words]]

    @property
    def widths_cm(self) -> list[float]:
        """Each is as wide as its longest word; the rest goes to those that would wrap."""
        if not self.header:
            return [_LABEL_CM, TEXT_WIDTH_CM - _LABEL_CM]
        least, most = [], []
        for title, *cells in zip(map(plain, self.header), *self.rows, strict=True):
            pieces = [span for cell in (styled(title, "bold"), *cells) for span in spans(cell)]
            least.append(_widest_cm(pieces, rf"[^ \n]{{1,{_LONGEST_WORD}}}") + _PADDING_CM)
            line_cm = min(_widest_cm(pieces, ".+"), TEXT_WIDTH_CM / 1.5)
            most.append(max(line_cm + _PADDING_CM, least[-1]))
        share = min(max(TEXT_WIDTH_CM - sum(least), 0) / (sum(most) - sum(least) + 1e-9), 1)
        widths = [low + share * (high - low) for low, high in zip(least, most, strict=True)]
        return [width * TEXT_WIDTH_CM / sum(widths) for width in widths]


def _widest_cm(pieces: Iterable[TextSpan], pattern: str) -> float:
    """Of the stretches that match, in the PDF's font. Word's is narrower."""
    widths = (
        _font(style not in ("", "note")).getlength(stretch)
        for text, style in set(pieces)
        for stretch in re.findall(pattern, text)
    )
    return max(widths, default=0.0) / 10 / 72 * 2.54


@cache
def _font(bold: bool) -> ImageFont.FreeTypeFont:
    """Ten times a table's size, so that rounding to pixels does not matter."""
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    return ImageFont.truetype(FONTS / name, 10 * TABLE_PT)


@dataclass(frozen=True)
class Picture:
    """A figure or a photograph, with its caption."""

    caption: Words
    data: bytes
    """A PNG or a JPEG."""
    room_cm: tuple[float, float] = (16.0, 20.5)
    """The most that it may take, across and down."""

    @property
    def kind(self) -> str:
        """`png` or `jpeg`."""
        return "png" if self.data.startswith(b"\x89PNG") else "jpeg"

    @property
    def width_cm(self) -> float:
        """Its width on the page."""
        with Image.open(io.BytesIO(self.data)) as image:
            return min(self.room_cm[0], self.room_cm[1] * image.width / image.height)


DocumentBlock = Heading | Paragraph | Notice | Table | Picture


@dataclass(frozen=True)
class Missing:
    """Something that annex A asks for, and that the job does not give."""

    what: str
    key: str
    """Of `[brief]`."""


@dataclass(frozen=True)
class NotApplicable:
    """The reason why an item of annex A does not apply."""

    why: str


Content = Iterator[DocumentBlock | Missing | NotApplicable]
"""What a section yields. The checklist is made from the last two."""


@dataclass(frozen=True)
class Document:
    """A whole brief, in no particular file format."""

    title: str
    subject: str
    """The EUT's name."""
    reference: str
    """Names the brief at the foot of each page."""
    marks: tuple[str, ...]
    """Warnings that stand at the head of each page."""
    cover: Sequence[DocumentBlock]
    body: Sequence[DocumentBlock]

    @property
    def contents(self) -> list[Heading]:
        """The headings for the table of contents."""
        return [block for block in self.body if isinstance(block, Heading) and block.level < 3]

    @property
    def running_title(self) -> str:
        """The EUT's name, short enough for a page's head."""
        line = " ".join(plain(self.subject).split())
        return line if len(line) <= 48 else f"{line[:47]}…"


def table(
    caption: Words, header: Sequence[str], rows: Iterable[Sequence[Words]], most: int = 48
) -> Iterator[DocumentBlock]:
    """A table of the first `most` distinct rows, without empty columns. `header` holds phrases."""
    distinct = list(dict.fromkeys(map(tuple, rows)))
    shown = distinct[:most]
    used = [n for n in range(len(header)) if any(plain(row[n]) for row in shown)]
    if shown:
        cells = [[row[n] or "–" for n in used] for row in shown]
        yield Table(caption, [phrase(header[n]) for n in used], cells)
    if len(distinct) > most:
        note = f"These are the first {most} of {len(distinct)} rows. The run's files hold them all."
        yield Paragraph(note, small=True)


def facts(rows: Iterable[tuple[Words, Words]], caption: Words = "") -> Iterator[DocumentBlock]:
    """A two-column table of the facts that have a value."""
    if given := [row for row in rows if plain(row[1]).strip()]:
        yield Table(caption, (), given)


def paragraphs(text: str) -> Iterator[DocumentBlock]:
    """The user's text. A blank line begins a new paragraph."""
    for text_block in re.split(r"\n\s*\n", plain(text).strip()):
        if text_block:
            yield Paragraph(text_block)
