"""One view of a drawing on a figure. Places on the figure are in centimetres from its top left."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geometry.frames import aperture_axes
from geometry.records import Floats
from scanner.report.pictures import lettering, style
from scanner.report.pictures.cutting import polyline
from scanner.report.pictures.layers import Drawing, Lines, Marks, Scale, Solid
from scanner.report.pictures.raster import Camera, Rendering, counted, render, window_of
from scanner.report.pictures.style import CM_PER_INCH

_RULERS_CM = np.array([[1.3, 0.9], [0.9, 0.1]])
"""The room for the axes of an oblique view: left and below, right and above."""
_MARKERS = {"circle": "o", "x": "x", "diamond": "D", "square": "s"}
_MAX_SAMPLES = 150_000


class Rectangle(NamedTuple):
    """A place on a figure, in centimetres from its top left."""

    left: float
    top: float
    width: float
    height: float


def axes_in(figure: Figure, frame: Rectangle) -> Axes:
    """New axes at that place on a figure."""
    width, height = figure.get_size_inches() * CM_PER_INCH
    bottom = 1 - (frame.top + frame.height) / height
    return figure.add_axes((frame.left / width, bottom, frame.width / width, frame.height / height))


def size_mm(drawing: Drawing, toward: Floats) -> Floats:
    """The width and the height of the drawing, seen from the direction `toward`."""
    return np.asarray(np.ptp(window_of(drawing.bounds_mm, toward), axis=0))


def flat_view(figure: Figure, frame: Rectangle, drawing: Drawing, toward: Floats) -> Axes:
    """A view along one of the lab's axes, to measure from. `frame` has its proportions."""
    axes = axes_in(figure, frame)
    camera = _paint(axes, frame, drawing, toward).camera
    lettering.flat_rulers(axes, drawing, camera)
    return axes


def oblique_view(figure: Figure, frame: Rectangle, drawing: Drawing) -> None:
    """The drawing in three dimensions, with its axes and its notes, all within `frame`."""
    aside = [note for note in drawing.notes if note.figures]
    size = size_mm(drawing, drawing.oblique)
    room = [frame.width, frame.height] - _about_oblique_cm(drawing)
    size *= np.min(room / size)
    left, top = (room - size) / 2 + [frame.left + _RULERS_CM[0, 0], frame.top + _RULERS_CM[1, 1]]
    inner = Rectangle(left, top, *size)
    axes = axes_in(figure, inner)
    axes.set_axis_off()
    rendering = _paint(axes, inner, drawing, drawing.oblique)
    lettering.oblique_rulers(axes, drawing, rendering.camera)
    lettering.tags(axes, [note for note in drawing.notes if not note.figures], rendering)
    lettering.column(axes, aside, rendering.camera, top - frame.top, frame.height)


def oblique_width_cm(drawing: Drawing, height_cm: float) -> float:
    """The width of the frame that an oblique view of this height would fill."""
    (width, height), about = size_mm(drawing, drawing.oblique), _about_oblique_cm(drawing)
    return float(about[0] + (height_cm - about[1]) * width / height)


def _about_oblique_cm(drawing: Drawing) -> Floats:
    column_cm = lettering.COLUMN_CM if any(note.figures for note in drawing.notes) else 0
    return np.asarray(_RULERS_CM.sum(axis=0) + np.array([column_cm, 0]))


def marker_of(marks: Marks) -> dict[str, Any]:
    """The keywords of a matplotlib line that is drawn as these marks."""
    colour = marks.colour or style.COLOUR_MAP(0.6)
    look = {"marker": _MARKERS[marks.symbol], "linestyle": "none", "color": colour}
    if colour == "white":
        return look | {"mec": style.INK, "mew": 0.7, "zorder": 4}
    return look | {"mew": marks.size_pt / 4 if marks.symbol == "x" else 0}


def _paint(axes: Axes, frame: Rectangle, drawing: Drawing, toward: Floats) -> Rendering:
    window = window_of(drawing.bounds_mm, toward)
    px_per_mm = frame.width / CM_PER_INCH * axes.figure.dpi / np.ptp(window[:, 0])
    camera = Camera(aperture_axes(toward), window, float(px_per_mm))
    solids = [layer for layer in drawing.layers if isinstance(layer, Solid)]
    rendering = render(solids, camera, drawing.scale)
    (left, bottom), (right, top) = window
    extent = (left, right, bottom, top)
    axes.imshow(rendering.image, origin="lower", extent=extent, aspect="auto", interpolation="none")
    axes.set_autoscale_on(False)
    shrink = float(np.clip(max(frame.width, frame.height) / 8, 0.6, 1))
    for layer in drawing.layers:
        if isinstance(layer, Lines):
            _lines(axes, layer, rendering, shrink)
        elif isinstance(layer, Marks):
            _marks(axes, layer, rendering, shrink, drawing.scale)
    return rendering


def _lines(axes: Axes, lines: Lines, rendering: Rendering, shrink: float) -> None:
    """Each segment is tried in short pieces, and drawn in runs that are equally well seen."""
    camera = rendering.camera
    starts, steps = lines.segments_mm[:, 0], np.diff(lines.segments_mm, axis=1)[:, 0]
    lengths = np.linalg.norm(steps, axis=1) * camera.px_per_mm
    counts = (lengths / max(2.0, lengths.sum() / _MAX_SAMPLES)).astype(int) + 1
    owners, pieces = counted(counts)
    steps = (steps / counts[:, None])[owners]
    starts = starts[owners] + pieces[:, None] * steps
    opacity = rendering.opacity(starts + steps / 2, lines.hidden_opacity)
    first = (pieces == 0) | (opacity != np.roll(opacity, 1))
    runs = np.stack([starts[first], (starts + steps)[np.roll(first, -1)]], axis=1)
    for alpha in np.unique(opacity[opacity > 0]):
        axes.plot(
            *(polyline(runs[opacity[first] == alpha]) @ camera.axes[:, :2]).T,
            color=lines.colour,
            alpha=alpha,
            linewidth=lines.width_pt * shrink,
            linestyle=dashes_of(lines),
            solid_capstyle="butt",
            snap=False,
        )


def dashes_of(lines: Lines) -> Any:
    """The matplotlib line style of a layer."""
    return (0, (3.5 / lines.width_pt, 2 / lines.width_pt)) if lines.dashed else "-"


def _marks(
    axes: Axes, marks: Marks, rendering: Rendering, shrink: float, scale: Scale | None
) -> None:
    opacity = rendering.opacity(marks.points_mm, marks.hidden_opacity)
    x, y = (marks.points_mm @ rendering.camera.axes[:, :2]).T
    size = marks.size_pt * shrink
    for alpha in np.unique(opacity[opacity > 0]):
        rows = opacity == alpha
        if marks.colour is None and marks.values is not None and scale is not None:
            colours = scale.colours(marks.values[rows])
            axes.scatter(x[rows], y[rows], size**2, colours, alpha=alpha, linewidths=0, zorder=2.5)
        else:
            axes.plot(x[rows], y[rows], markersize=size, alpha=alpha, **marker_of(marks))
