"""Lays out the PNGs. Each is a stack of strips, whose heights follow from what they show."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from geometry.records import Floats
from plans.schedule import Work
from scanner.report.pictures import panels, style
from scanner.report.pictures.drawings import Draughtsman, Works, grouped, headline
from scanner.report.pictures.layers import Drawing, Layer, Lines, Scale, Solid
from scanner.report.pictures.panels import LINE_CM, Frame
from scanner.report.pictures.style import CM_PER_INCH, FONT_PT, PAGE_WIDTH_CM, safe_text
from scanner.report.view import View

_SCREEN_WIDTH_CM = 28.0
_SCREEN_DPI = 140
_MOST_SCENES = 3
_MOST_MAPS = 4
_MOST_SETUPS = 6
_MOST_SIDES = 6
_EDGE_CM = 0.3
_LETTER_CM = 0.165
"""The width of an average letter, generously."""
_AXES_CM = np.array([1.45, 1.4])
"""What a flat view's title, scales and labels add to its width and its height."""


class Strip(NamedTuple):
    height_cm: float
    draw: Callable[[Figure, float], object]
    """Takes the figure and the place of the strip's top."""


def png(view: View) -> bytes:
    """The picture of a dry run or, if the view has an exposure, of a scan."""
    draughtsman, width = Draughtsman(view), _SCREEN_WIDTH_CM
    if view.exposure is None:
        everything = draughtsman.scenes()
        drawings = [draughtsman.plan(works) for works in everything[:_MOST_SCENES]]
        rest = "more scenes are in plan.html"
    else:
        everything = draughtsman.maps()
        drawings = [draughtsman.heat_map(works) for works in draughtsman.worst_maps()[:_MOST_MAPS]]
        rest = "more maps, none with a higher ratio than the first here, are in scan.html"
    title = f"{style.shortened(view.title, 44)}: {headline(view)}"
    strips = [_words(title, FONT_PT + 4, "bold")]
    for drawing in drawings:
        strips += [_heading(drawing, width), _side_by_side(drawing, 12 if len(drawings) < 2 else 9)]
    strips.append(_legend(drawings, width))
    if left_out := len(everything) - len(drawings):
        strips.append(_words(f"{left_out} {rest}.", FONT_PT))
    return _stacked(strips, width, _SCREEN_DPI, view.simulated)


def setup_pngs(view: View) -> list[tuple[str, bytes]]:
    """A caption and a picture, a page wide, of the set-up and the path in each distinct scene."""
    draughtsman = Draughtsman(view)
    scenes = draughtsman.scenes()
    pictures = []
    for number, works in enumerate(scenes[:_MOST_SETUPS], 1):
        drawing = draughtsman.plan(works)
        caption = f"Set-up and path: {drawing.caption}."
        if number == _MOST_SETUPS < len(scenes):
            caption += f" The job has {len(scenes) - number} more scenes, which are not drawn."
        pictures.append((caption, _on_page(_one_above_three(drawing), [drawing], view)))
    return pictures


def heat_map_pngs(view: View, assessment: str) -> list[tuple[str, bytes]]:
    """Captions and pictures, a page wide, of each field in the assessment's worst configuration.

    A surface has a map for each side. Lines, points and volumes are shown where they stand.
    """
    draughtsman = Draughtsman(view)
    pictures = []
    for works in draughtsman.worst_maps() if view.exposure else ():
        if works[0].subject.assessment != assessment:
            continue
        whole = draughtsman.heat_map(works)
        assert whole.scale is not None
        faces = [(work, side) for work in works for side in work.subject.sides]
        surfaces = all(work.task.space and len(work.task.space.lattice.faces) for work in works)
        if surfaces and 0 < len(faces) <= _MOST_SIDES:
            strips = list(_by_side(draughtsman, works, whole.scale))
            caption = "on each side, interpolated between the readings, with its maximum"
        else:
            strips = _one_above_three(whole)
            caption = "as it was read, with the maxima"
        strips.append(_bar(whole.scale, 2.0, PAGE_WIDTH_CM - 4))
        caption = f"{whole.scale.field}-field {caption}: {draughtsman.caption(works)}."
        pictures.append((caption, _on_page(strips, [whole], view)))
    return pictures


def _on_page(strips: Sequence[Strip], drawings: Sequence[Drawing], view: View) -> bytes:
    stamp = [Strip(0.3, lambda *_: None)] * view.simulated
    strips = [*stamp, *strips, _legend(drawings, PAGE_WIDTH_CM)]
    return _stacked(strips, PAGE_WIDTH_CM, 200, view.simulated)


def _stacked(strips: Sequence[Strip], width_cm: float, dpi: int, simulated: bool) -> bytes:
    tops = _EDGE_CM / 2 + np.cumsum([0, *(strip.height_cm for strip in strips)])
    figure = style.new_figure(tops[-1] + _EDGE_CM / 2, width_cm, dpi)
    figure.set_layout_engine(None)
    for strip, top in zip(strips, tops, strict=False):
        strip.draw(figure, top)
    return style.to_png(figure, simulated)


def _place(figure: Figure, left_cm: float, top_cm: float) -> tuple[float, float]:
    width, height = figure.get_size_inches() * CM_PER_INCH
    return left_cm / width, 1 - top_cm / height


def _words(text: str, size_pt: float, weight: str = "normal") -> Strip:
    def draw(figure: Figure, top: float) -> None:
        place = _place(figure, _EDGE_CM, top)
        figure.text(*place, safe_text(text), size=size_pt, weight=weight, va="top")

    return Strip(LINE_CM * 1.3 * size_pt / FONT_PT, draw)


def _bar(scale: Scale, left_cm: float, width_cm: float) -> Strip:
    def draw(figure: Figure, top: float) -> None:
        panels.colour_bar(figure, Frame(left_cm, top + 0.5, width_cm, 0.28), scale)

    return Strip(1.3, draw)


def _heading(drawing: Drawing, width_cm: float) -> Strip:
    """A rule, the caption, and beside it the colour bar."""
    bar = drawing.scale and _bar(drawing.scale, width_cm - 10.5, 10)
    caption = _words(style.shortened(drawing.caption, 72 if bar else 125), FONT_PT + 1.5, "bold")

    def draw(figure: Figure, top: float) -> None:
        ends = zip(*(_place(figure, x, top) for x in (_EDGE_CM, width_cm - _EDGE_CM)), strict=True)
        figure.add_artist(Line2D(*ends, color=style.GRID, linewidth=0.8))
        caption.draw(figure, top + 0.2)
        if bar:
            bar.draw(figure, top)

    return Strip(bar.height_cm if bar else caption.height_cm + 0.2, draw)


def _flat(figure: Figure, cell: Frame, drawing: Drawing, toward: Floats, title: str = "") -> None:
    """`cell` places the view with its labels, and gives its size without them."""
    frame = cell._replace(left=cell.left + _AXES_CM[0] - 0.2, top=cell.top + 0.45)
    axes = panels.flat_view(figure, frame, drawing, toward)
    axes.set_title(title or panels.seen_from(toward), size=FONT_PT, y=1, pad=3)


def _three_views(drawing: Drawing) -> list[Floats]:
    return list(np.diag(drawing.toward)[::-1])


def _row(drawing: Drawing, left_cm: float, width_cm: float, most_cm: float) -> Strip:
    """The three flat views beside each other, to one scale."""
    views = _three_views(drawing)
    sizes = np.array([panels.size_mm(drawing, toward) for toward in views])
    room = width_cm - 3 * _AXES_CM[0]
    sizes *= min(room / sizes[:, 0].sum(), (most_cm - _AXES_CM[1]) / sizes[:, 1].max())

    def draw(figure: Figure, top: float) -> None:
        left = left_cm + (room - sizes[:, 0].sum()) / 2
        for toward, size in zip(views, sizes, strict=True):
            _flat(figure, Frame(left, top + sizes[:, 1].max() - size[1], *size), drawing, toward)
            left += size[0] + _AXES_CM[0]

    return Strip(sizes[:, 1].max() + _AXES_CM[1], draw)


def _side_by_side(drawing: Drawing, height_cm: float) -> Strip:
    """The oblique view, and to its right the flat ones: in a row, or as a draughtsman would."""
    split = _SCREEN_WIDTH_CM * 0.52
    width = _SCREEN_WIDTH_CM - split - _EDGE_CM
    x, y, z = np.ptp(drawing.bounds_mm, axis=0)
    room = np.array([width, height_cm]) - 2 * _AXES_CM
    scale = float(np.min(room / [x + y, y + z]))
    row = _row(drawing, split, width, height_cm)
    in_row = (row.height_cm - _AXES_CM[1]) / max(y, z) > scale

    def draw(figure: Figure, top: float) -> None:
        panels.oblique_view(
            figure, Frame(_EDGE_CM, top, split - _EDGE_CM, height_cm - 0.2), drawing
        )
        if in_row:
            row.draw(figure, top + (height_cm - row.height_cm) / 2)
            return
        left, top = [split, top] + (room - scale * np.array([x + y, y + z])) / 2
        right, lower = left + scale * x + _AXES_CM[0], top + scale * y + _AXES_CM[1]
        corners = (left, top), (left, lower), (right, lower)
        for corner, toward in zip(corners, _three_views(drawing), strict=True):
            _flat(figure, Frame(*corner, *scale * panels.size_mm(drawing, toward)), drawing, toward)

    return Strip(height_cm, draw)


def _one_above_three(drawing: Drawing) -> list[Strip]:
    width = PAGE_WIDTH_CM - 2 * _EDGE_CM

    def draw(figure: Figure, top: float) -> None:
        panels.oblique_view(figure, Frame(_EDGE_CM, top, width, 8.3), drawing)

    return [Strip(8.5, draw), _row(drawing, _EDGE_CM, width, 6.5)]


def _by_side(draughtsman: Draughtsman, works: Works, scale: Scale) -> Iterator[Strip]:
    """Each side face on, under its name and its worst result."""
    faces = [
        (replace(draughtsman.heat_map((work,), side), scale=scale), _face_on(work, side), side)
        for work in works
        for side in work.subject.sides
    ]
    columns = 3 if len(faces) > 4 else min(len(faces), 2)
    pitch = (PAGE_WIDTH_CM - 2 * _EDGE_CM) / columns
    sizes = np.array([panels.size_mm(drawing, toward) for drawing, toward, _ in faces])
    sizes *= np.min([pitch - _AXES_CM[0], 7.0] / sizes.max(axis=0))
    for first in range(0, len(faces), columns):
        rows = range(first, min(first + columns, len(faces)))

        def draw(figure: Figure, top: float, rows: range = rows) -> None:
            for column, row in enumerate(rows):
                drawing, toward, side = faces[row]
                left = _EDGE_CM + (column + 0.5) * pitch - (sizes[row, 0] + _AXES_CM[0]) / 2
                worst = drawing.notes[0].figures if drawing.notes else ("no final reading",)
                name = f"{side}, {panels.seen_from(toward)}" if False else side
                title = "\n".join([safe_text(name, 26), ", ".join(worst[:-1]), worst[-1]])
                _flat(figure, Frame(left, top + 2 * LINE_CM, *sizes[row]), drawing, toward, title)

        yield Strip(sizes[rows, 1].max() + _AXES_CM[1] + 2 * LINE_CM, draw)


def _face_on(work: Work, side: str) -> Floats:
    """The one of the lab's axes that looks most squarely at a side, from outside."""
    assert work.task.space is not None
    nodes = work.task.space.nodes[work.task.space.nodes.sides == side]
    if not len(nodes):
        return np.array([0.0, 0.0, 1.0])
    outward = nodes.normals.mean(axis=0)
    flat = np.ptp(nodes.points_mm, axis=0) < 1e-3
    axis = np.argmax(np.abs(outward) + 2 * flat)
    return np.asarray(np.eye(3)[axis] * (1 if outward[axis] >= 0 else -1))


def _legend(drawings: Iterable[Drawing], width_cm: float) -> Strip:
    named = (layer for drawing in drawings for layer in drawing.layers if layer.label)
    layers = [same[0] for same in grouped(named, lambda layer: layer.label)]
    labels = [safe_text(layer.label, 28) for layer in layers]
    entry_cm = max(map(len, labels), default=0) * _LETTER_CM * 0.85 + 1.1
    rows = max(math.ceil(len(labels) / ((width_cm - 2 * _EDGE_CM) // entry_cm)), 1)

    def draw(figure: Figure, top: float) -> None:
        legend = figure.legend(
            [_swatch(layer) for layer in layers],
            ["-"] * len(labels),
            loc="upper center",
            bbox_to_anchor=_place(figure, width_cm / 2, top),
            ncols=max(math.ceil(len(labels) / rows), 1),
            fontsize=FONT_PT,
            frameon=False,
            columnspacing=1.4,
            handlelength=1.6,
            handletextpad=0.5,
            borderaxespad=0,
        )
        # Given directly, a name that begins with an underscore would be left out.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)

    return Strip(rows * 0.4 + 0.15, draw)


def _swatch(layer: Layer) -> Artist:
    if isinstance(layer, Solid):
        fill = layer.colour, min(layer.opacity + 0.15, 1)
        return Patch(facecolor=fill, edgecolor=style.MUTED, linewidth=0.4)
    if isinstance(layer, Lines):
        dashes = "--" if layer.dashed else "-"
        return Line2D([], [], color=layer.colour, lw=max(layer.width_pt, 0.8), ls=dashes)
    marker = panels.MARKERS[layer.symbol]
    look = panels.marker_look(layer)
    return Line2D([], [], ls="", marker=marker, ms=max(layer.size_pt, 3), **look)
