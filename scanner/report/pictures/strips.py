"""A PNG is a stack of strips, whose heights follow from what they show."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from geometry.records import Floats
from scanner.report.pictures import lettering, panels, style
from scanner.report.pictures.layers import Drawing, Layer, Lines, Scale, Solid
from scanner.report.pictures.lettering import LETTER_CM, LINE_CM
from scanner.report.pictures.panels import Rectangle
from scanner.report.pictures.style import CM_PER_INCH, FONT_PT, safe_text

_EDGE_CM = 0.3
_AXES_CM = np.array([1.5, 1.4])
"""What a flat view's title, scales and labels add to its width and its height."""
_FROM = (("the left", "the right"), ("the front", "the back"), ("below", "above"))


class Strip(NamedTuple):
    """One horizontal band of a PNG."""

    height_cm: float
    draw: Callable[[Figure, float], object] = lambda figure, top_cm: None


class Face(NamedTuple):
    """A drawing seen along one of the lab's axes."""

    drawing: Drawing
    toward: Floats
    title: str

    @property
    def size_mm(self) -> Floats:
        """The width and the height of what it shows."""
        return panels.size_mm(self.drawing, self.toward)


def stacked(strips: Sequence[Strip], width_cm: float, dpi: int, simulated: bool) -> bytes:
    """The PNG of these strips, one below the other."""
    tops = _EDGE_CM / 2 + np.cumsum([0, *(strip.height_cm for strip in strips)])
    figure = style.new_figure(tops[-1] + _EDGE_CM / 2, width_cm, dpi)
    figure.set_layout_engine(None)
    for strip, top in zip(strips, tops, strict=False):
        strip.draw(figure, top)
    return style.to_png(figure, simulated)


def words(text: str, size_pt: float, room_cm: float, weight: str = "normal") -> Strip:
    """One line, which is set smaller if it would not fit."""

    def draw(figure: Figure, top: float) -> None:
        place = _place(figure, _EDGE_CM, top)
        size = size_pt * room_cm / max(style.width_cm(text, size_pt, weight), room_cm)
        figure.text(*place, safe_text(text), size=size, weight=weight, va="top")

    return Strip(LINE_CM * 1.35 * size_pt / FONT_PT, draw)


def bar(scale: Scale, left_cm: float, width_cm: float) -> Strip:
    """A strip with a colour bar."""

    def draw(figure: Figure, top: float) -> None:
        frame = Rectangle(left_cm, top + 0.5, width_cm, 0.28)
        lettering.colour_bar(panels.axes_in(figure, frame), scale)

    return Strip(1.25, draw)


def heading(drawing: Drawing, width_cm: float) -> Strip:
    """A rule, the caption, and beside it the colour bar."""
    colours = drawing.scale and bar(drawing.scale, width_cm - 10.5, 10)
    room_cm = width_cm - (12.8 if colours else 2 * _EDGE_CM)
    caption = words(style.shortened(drawing.caption, 120), FONT_PT + 1.5, room_cm, "bold")

    def draw(figure: Figure, top: float) -> None:
        (left, y), (right, _) = (_place(figure, x, top) for x in (_EDGE_CM, width_cm - _EDGE_CM))
        figure.add_artist(Line2D([left, right], [y, y], color=style.GRID, linewidth=0.8))
        caption.draw(figure, top + 0.2)
        if colours:
            colours.draw(figure, top)

    return Strip(colours.height_cm if colours else caption.height_cm + 0.2, draw)


def oblique(drawing: Drawing, width_cm: float, height_cm: float) -> Strip:
    """A strip with the view in three dimensions."""

    def draw(figure: Figure, top: float) -> None:
        frame = Rectangle(_EDGE_CM, top, width_cm - 2 * _EDGE_CM, height_cm - 0.2)
        panels.oblique_view(figure, frame, drawing)

    return Strip(height_cm, draw)


def three_faces(drawing: Drawing) -> list[Face]:
    """The three flat views: as a rule from above, the front and the right."""
    return [
        Face(drawing, toward, f"from {_FROM[axis][1 if toward[axis] > 0 else 0]}")
        for axis, toward in reversed(list(enumerate(np.diag(drawing.toward))))
    ]


def rows(
    faces: Sequence[Face], left_cm: float, width_cm: float, height_cm: float
) -> Iterator[Strip]:
    """The faces to one scale, in as many columns as lets them be largest."""
    sizes = np.array([face.size_mm for face in faces])
    titles = [face.title.splitlines() for face in faces]
    titles_cm = (max(map(len, titles)) - 1) * LINE_CM
    min_cm = np.array([max(map(len, lines)) * LETTER_CM + 0.5 for lines in titles])
    width_cm -= 2 * _EDGE_CM

    def cells(scale: float) -> Floats:
        padded = sizes * scale + _AXES_CM + np.array([0, titles_cm])
        return np.column_stack([np.maximum(padded[:, 0], min_cm), padded[:, 1]])

    def split(columns: int) -> list[slice]:
        return [slice(first, first + columns) for first in range(0, len(faces), columns)]

    def fits(scale: float, columns: int) -> bool:
        lines = [cells(scale)[row] for row in split(columns)]
        widest = max(line[:, 0].sum() for line in lines)
        return bool(widest <= width_cm and sum(line[:, 1].max() for line in lines) <= height_cm)

    scales = height_cm / sizes[:, 1].max() * 0.97 ** np.arange(120)
    ways = list(itertools.product(scales, range(len(faces), 0, -1)))
    scale, columns = next((way for way in ways if fits(*way)), ways[-1])
    for row in split(columns):

        def draw(figure: Figure, top: float, row: slice = row) -> None:
            gap = (width_cm - cells(scale)[row, 0].sum()) / (len(faces[row]) + 1)
            left = left_cm + _EDGE_CM + gap
            for face, (width, height) in zip(faces[row], cells(scale)[row], strict=True):
                size = face.size_mm * scale
                spare = width - size[0] - _AXES_CM[0]
                lower = top + titles_cm + cells(scale)[row, 1].max() - height
                _flat(figure, Rectangle(left + spare / 4, lower, *size), face)
                left += width + gap

        yield Strip(cells(scale)[row, 1].max(), draw)


def side_by_side(drawing: Drawing, width_cm: float, height_cm: float) -> Strip:
    """The oblique view, and to its right the flat ones: in a row, or the top over the front.

    What stands tall gets more than `height_cm`.
    """
    x, y, z = np.ptp(drawing.bounds_mm, axis=0)
    height_cm *= float(np.clip(1.2 * z / max(x, y), 1, 1.3))
    split = min(panels.oblique_width_cm(drawing, height_cm) + 1.2, 0.55 * width_cm)
    faces = three_faces(drawing)
    room = np.array([width_cm - split - _EDGE_CM, height_cm]) - 2 * _AXES_CM
    scale = float(np.min(room / [x + y, y + z]))
    in_rows = list(rows(faces, split, width_cm - split, height_cm))
    rows_cm = sum(row.height_cm for row in in_rows)

    def draw(figure: Figure, top: float) -> None:
        oblique(drawing, split, height_cm).draw(figure, top)
        if len(in_rows) == 1 and (rows_cm - _AXES_CM[1]) / max(y, z) > 0.9 * scale:
            in_rows[0].draw(figure, top + (height_cm - rows_cm) / 2)
            return
        left, top = [split, top] + (room - scale * np.array([x + y, y + z])) / 2
        right, lower = left + scale * x + _AXES_CM[0], top + scale * y + _AXES_CM[1]
        for corner, face in zip([(left, top), (left, lower), (right, lower)], faces, strict=True):
            _flat(figure, Rectangle(*corner, *scale * face.size_mm), face)

    return Strip(height_cm, draw)


def legend(drawings: Iterable[Drawing], width_cm: float) -> Strip:
    """A strip with the legend of these drawings."""
    layers = {layer.label: layer for drawing in drawings for layer in drawing.layers if layer.label}
    if not layers:
        return Strip(0)
    labels = [safe_text(label, 28) for label in layers]
    entry_cm = max(map(len, labels)) * LETTER_CM + 1.0
    lines = math.ceil(len(labels) / ((width_cm - 2 * _EDGE_CM) // entry_cm))

    def draw(figure: Figure, top: float) -> None:
        box = figure.legend(
            [_swatch(layer) for layer in layers.values()],
            ["-"] * len(labels),
            loc="upper center",
            bbox_to_anchor=_place(figure, width_cm / 2, top + 0.1),
            ncols=math.ceil(len(labels) / lines),
            fontsize=FONT_PT,
            frameon=False,
            columnspacing=1.4,
            handlelength=1.6,
            handletextpad=0.5,
            borderaxespad=0,
        )
        # Given directly, a name that begins with an underscore would be left out.
        for text, label in zip(box.get_texts(), labels, strict=True):
            text.set_text(label)

    return Strip(lines * 0.4 + 0.25, draw)


def _swatch(layer: Layer) -> Artist:
    if isinstance(layer, Lines):
        width, dashes = max(layer.width_pt, 0.8), panels.dashes_of(layer)
        return Line2D([], [], color=layer.colour, linewidth=width, linestyle=dashes)
    if not isinstance(layer, Solid):
        return Line2D([], [], markersize=max(layer.size_pt, 3), **panels.marker_of(layer))
    colour = layer.colour or style.INK
    if layer.finish == "hatched":
        return Patch(facecolor=(colour, 0.4), edgecolor=colour, linewidth=0.4, hatch="//////")
    return Patch(facecolor=(colour, layer.opacity), edgecolor=style.MUTED, linewidth=0.4)


def _place(figure: Figure, left_cm: float, top_cm: float) -> tuple[float, float]:
    width, height = figure.get_size_inches() * CM_PER_INCH
    return left_cm / width, 1 - top_cm / height


def _flat(figure: Figure, cell: Rectangle, face: Face) -> None:
    """`cell` places the view with its labels, and gives its size without them."""
    frame = cell._replace(left=cell.left + _AXES_CM[0] - 0.2, top=cell.top + 0.5)
    axes = panels.flat_view(figure, frame, face.drawing, face.toward)
    axes.set_title(face.title, size=FONT_PT, y=1, pad=3)
