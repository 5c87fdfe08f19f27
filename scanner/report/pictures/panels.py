"""One view of a drawing on a figure. Places on the figure are in centimetres from its top left."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from geometry.frames import aperture_axes, unit
from geometry.records import Floats, Mask
from scanner.report.pictures import style
from scanner.report.pictures.layers import Drawing, Lines, Marks, Note, Scale, Solid
from scanner.report.pictures.raster import Camera, Rendering, counted, render, window_of
from scanner.report.pictures.style import CM_PER_INCH, FONT_PT, safe_text

MARKERS = {"circle": "o", "x": "x", "diamond": "D", "square": "s"}
LINE_CM = 0.33
"""The height of a line of text."""
NOTES_CM = 2.5
"""The width of a column of notes."""
RULERS_CM = np.array([[1.2, 0.9], [0.5, 0.1]])
"""The room for the axes of a view in three dimensions: left and below, right and above."""

_FROM = (("left", "right"), ("front", "back"), ("below", "above"))
_OBLIQUE = np.array([0.52, 0.74, 0.46])
_MOST_SAMPLES = 150_000


class Frame(NamedTuple):
    left: float
    top: float
    width: float
    height: float


def axes_in(figure: Figure, frame: Frame) -> Axes:
    width, height = figure.get_size_inches() * CM_PER_INCH
    bottom = 1 - (frame.top + frame.height) / height
    return figure.add_axes((frame.left / width, bottom, frame.width / width, frame.height / height))


def size_mm(drawing: Drawing, toward: Floats) -> Floats:
    """The width and the height of the drawing, seen from the direction `toward`."""
    return np.asarray(np.ptp(window_of(drawing.bounds_mm, toward), axis=0))


def oblique(drawing: Drawing) -> Floats:
    return np.asarray(drawing.toward * _OBLIQUE)


def seen_from(toward: Floats) -> str:
    axis = int(np.argmax(np.abs(toward)))
    name = _FROM[axis][bool(toward[axis] > 0)]
    return f"from {name}" if axis == 2 else f"from the {name}"


def flat_view(figure: Figure, frame: Frame, drawing: Drawing, toward: Floats) -> Axes:
    """A view along one of the lab's axes, to measure from. `frame` has its proportions."""
    axes = axes_in(figure, frame)
    camera = _paint(axes, frame, drawing, toward).camera
    names = []
    for axis, direction, length_cm in zip(
        (axes.xaxis, axes.yaxis), camera.axes.T, (frame.width, frame.height), strict=False
    ):
        along = int(np.argmax(np.abs(direction)))
        sign = float(np.sign(direction[along]))
        axis.set_major_locator(FixedLocator(list(sign * _ticks(drawing, along, length_cm))))
        axis.set_major_formatter(FuncFormatter(lambda at, _, sign=sign: _number(sign * at)))
        names.append(f"{'xyz'[along]} (mm)")
    style.label_axes(axes, *names)
    axes.grid(color=style.INK, alpha=0.12, linewidth=0.4)
    return axes


def oblique_view(figure: Figure, frame: Frame, drawing: Drawing) -> None:
    """The drawing in three dimensions, with its axes and its notes, all within `frame`."""
    toward = oblique(drawing)
    size = size_mm(drawing, toward)
    room = [frame.width - NOTES_CM * bool(drawing.notes), frame.height] - RULERS_CM.sum(axis=0)
    cm_per_mm = float(np.min(room / size))
    spare = (room - size * cm_per_mm) / 2
    left, top = frame.left + RULERS_CM[0, 0] + spare[0], frame.top + RULERS_CM[1, 1] + spare[1]
    inner = Frame(left, top, *size * cm_per_mm)
    axes = axes_in(figure, inner)
    axes.set_axis_off()
    camera = _paint(axes, inner, drawing, toward).camera
    _rulers(axes, drawing, camera, cm_per_mm)
    _notes(axes, drawing.notes, camera, cm_per_mm, frame.height)


def colour_bar(figure: Figure, frame: Frame, scale: Scale) -> None:
    """It runs on, without colour, to a limit that the field stays under."""
    axes = axes_in(figure, frame)
    shares = [
        float(np.log(level / scale.low) / np.log(scale.high / scale.low))
        for _, level in scale.limits
    ]
    # A limit that is far off the scale is drawn just beyond its end.
    places = [
        each
        if -0.3 <= each <= 1.6
        else 1.25 + 0.12 * rank
        if each > 1
        else -0.15 - 0.12 * (len(shares) - rank)
        for rank, each in enumerate(shares)
    ]
    places = list(
        np.maximum.accumulate(np.array(places) - 0.02 * np.arange(len(places)))
        + 0.02 * np.arange(len(places))
    )
    ramp = np.linspace(0, 1, 128)[None]
    axes.imshow(ramp, style.COLOUR_MAP, aspect="auto", extent=(0, 1, 0, 1), interpolation="nearest")
    axes.set(xlim=(min(0, places[0] - 0.04), max(1, places[-1] + 0.04)), ylim=(0, 1), yticks=[])
    axes.set_xticks(scale.share(np.array(scale.ticks)), map(_number, scale.ticks))
    style.label_axes(axes, "", "")
    axes.text(
        -0.02, 0.5, scale.title, transform=axes.transAxes, ha="right", va="center", size=FONT_PT
    )
    for place in places:
        axes.axvline(place, 0, 1.25, color=style.ALARM, linewidth=1.6, clip_on=False)
    said = ", ".join(f"{name} {level:g}" for name, level in scale.limits)
    said += " (off the scale)" * (not np.allclose(places, shares, atol=0.05))
    side = "right" if places[-1] > 0.5 else "left"
    at = places[-1] + 0.03 if side == "right" else places[0] - 0.03
    axes.text(at, 1.35, said, color=style.ALARM, ha=side, va="bottom", size=FONT_PT - 0.5)


def _number(value: float) -> str:
    return f"{value + 0.0:g}".replace("-", "−")


def _ticks(drawing: Drawing, axis: int, length_cm: float) -> Floats:
    low, high = drawing.bounds_mm[:, axis]
    locator = MaxNLocator(int(np.clip(length_cm / 1.0, 1, 7)), steps=[1, 2, 5, 10], min_n_ticks=1)
    ticks = np.asarray(locator.tick_values(low, high))
    return np.asarray(ticks[(ticks >= low) & (ticks <= high)])


def _paint(axes: Axes, frame: Frame, drawing: Drawing, toward: Floats) -> Rendering:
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
    """Each segment is tried in short pieces, and drawn in runs that are all seen or all hidden."""
    camera = rendering.camera
    starts, steps = lines.segments_mm[:, 0], np.diff(lines.segments_mm, axis=1)[:, 0]
    lengths = np.linalg.norm(steps, axis=1) * camera.px_per_mm
    counts = (lengths / max(2.0, lengths.sum() / _MOST_SAMPLES)).astype(int) + 1
    owners, pieces = counted(counts)

    def at(rows: Mask | slice, share: float) -> Floats:
        along = (pieces[rows] + share) / counts[owners[rows]]
        return np.asarray(starts[owners[rows]] + along[:, None] * steps[owners[rows]])

    seen = rendering.shows(at(slice(None), 0.5))
    first = (pieces == 0) | (seen != np.roll(seen, 1))
    runs = np.stack([at(first, 0), at(np.roll(first, -1), 1)], axis=1)
    for rows, opacity in ((~seen[first], lines.hidden_opacity), (seen[first], 1.0)):
        if opacity and rows.any():
            axes.plot(
                *(polyline(runs[rows]) @ camera.axes[:, :2]).T,
                color=lines.colour,
                alpha=opacity,
                linewidth=lines.width_pt * shrink,
                linestyle=(0, (4, 2)) if lines.dashed else "-",
                solid_capstyle="butt",
                snap=False,
            )


def polyline(segments_mm: Floats) -> Floats:
    """(n, 2, 3) segments as points, with a row of NaN wherever the next does not join on."""
    apart = np.abs(segments_mm[1:, 0] - segments_mm[:-1, 1]).max(axis=1, initial=0) > 1e-6
    rows = np.concatenate([segments_mm, np.full((len(segments_mm), 1, 3), np.nan)], axis=1)
    kept = np.ones(rows.shape[:2], dtype=bool)
    kept[1:, 0] = kept[:-1, 2] = apart
    return np.asarray(rows[kept])


def _marks(
    axes: Axes, marks: Marks, rendering: Rendering, shrink: float, scale: Scale | None
) -> None:
    seen = rendering.shows(marks.points_mm)
    flat = marks.points_mm @ rendering.camera.axes[:, :2]
    marker, size = MARKERS[marks.symbol], marks.size_pt * shrink
    for rows, opacity in ((~seen, marks.hidden_opacity), (seen, 1.0)):
        if not opacity or not rows.any():
            continue
        if marks.values is not None and scale is not None:
            colours = style.COLOUR_MAP(scale.share(marks.values[rows]))
            axes.scatter(*flat[rows].T, size**2, colours, alpha=opacity, linewidths=0, zorder=2.5)
        else:
            look = marker_look(marks)
            axes.plot(
                *flat[rows].T, marker, ms=size, alpha=opacity, zorder=look.pop("zorder"), **look
            )


def marker_look(marks: Marks) -> dict:
    if marks.colour == "white":
        filled = marks.symbol == "diamond"
        return {"mfc": "white" if filled else "none", "mec": style.INK, "mew": 0.9, "zorder": 4}
    return {"color": marks.colour, "mew": 1.0 if marks.symbol == "x" else 0.0, "zorder": 2}


def _rulers(axes: Axes, drawing: Drawing, camera: Camera, cm_per_mm: float) -> None:
    """Scales along three edges of the bounds: the two nearest of the base, and the leftmost."""
    bounds, flat = drawing.bounds_mm, camera.axes[:, :2]
    near = bounds[(drawing.toward > 0).astype(int), range(3)]
    leftmost = bounds[(flat[:, 0] < 0).astype(int), range(3)]
    strokes = []
    for along in range(3):
        corner = leftmost if along == 2 else np.array([*near[:2], bounds[0, 2]])
        outward = unit(flat[1 - along] * drawing.toward[1 - along] if along < 2 else [-1, 0])
        if drawing.toward[2] < 0 and along < 2:
            corner = np.array([*(bounds.sum(axis=0) - near)[:2], bounds[0, 2]])
            outward = -outward
        outward = outward / cm_per_mm

        def place(value: float, along: int = along, corner: Floats = corner) -> Floats:
            return np.asarray(np.where(np.arange(3) == along, value, corner) @ flat)

        start, end = map(place, bounds[:, along])
        strokes += [start, end, [np.nan] * 2]
        for tick in _ticks(drawing, along, float(np.linalg.norm(end - start)) * cm_per_mm * 0.85):
            strokes += [place(tick), place(tick) + 0.08 * outward, [np.nan] * 2]
            align = "right" if outward[0] < 0 else "left"
            x, y = place(tick) + outward * 0.13 - [0, (along < 2) * 0.1 / cm_per_mm]
            axes.text(x, y, _number(tick), ha=align, va="center", size=FONT_PT - 1)
        heading = unit(end - start) * np.sign(end[0] - start[0] or 1)
        x, y = (start + end) / 2 + np.array([heading[1], -heading[0]]) * (
            0.8 if along < 2 else -1.0
        ) / cm_per_mm
        angle = float(np.degrees(np.arctan2(heading[1], heading[0])))
        name = f"{'xyz'[along]} (mm)"
        axes.text(x, y, name, ha="center", va="center", size=FONT_PT, rotation=angle)
    axes.plot(*np.array(strokes).T, color=style.MUTED, linewidth=0.5, clip_on=False)


def _notes(
    axes: Axes, notes: Sequence[Note], camera: Camera, cm_per_mm: float, height_cm: float
) -> None:
    """A column to the right of the view, of as many as fit, in the order of their heights."""
    texts = ["\n".join([safe_text(note.name, 36, wrap=17), *note.figures]) for note in notes]
    heights = np.array([(text.count("\n") + 1.4) * LINE_CM * 0.9 for text in texts])
    count = int(np.searchsorted(np.cumsum(heights), height_cm))
    if not count:
        return
    places = np.array([note.position_mm for note in notes[:count]]) @ camera.axes[:, :2]
    (_, bottom), (right, top) = camera.window_mm
    gap = min((height_cm - heights[:count].sum()) / count, 0.5)
    y = (bottom + top + (heights[:count] + gap).sum() / cm_per_mm) / 2
    x = right + RULERS_CM[1, 0] / cm_per_mm
    waiting = list(range(count))
    while waiting:
        # The steepest line from here crosses none of those that follow.
        row = max(waiting, key=lambda row: (places[row, 1] - y) / (x - places[row, 0]))
        waiting.remove(row)
        half = (heights[row] + gap) / cm_per_mm / 2
        colour = style.ALARM if notes[row].alarming else style.INK
        axes.text(x, y - half, texts[row], va="center", size=FONT_PT - 0.5, color=colour)
        line = [places[row, 0], x - 0.08 / cm_per_mm], [places[row, 1], y - half]
        axes.plot(*line, color="white", alpha=0.6, linewidth=1.2, clip_on=False, zorder=3)
        axes.plot(*line, color=style.INK, linewidth=0.4, clip_on=False, zorder=3)
        y -= 2 * half
