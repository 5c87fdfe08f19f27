"""The scales and the words on a view, whose axes count millimetres across the line of sight."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from geometry.frames import unit
from geometry.records import Floats
from scanner.report.pictures import style
from scanner.report.pictures.layers import Drawing, Note, Scale
from scanner.report.pictures.raster import Camera, Rendering
from scanner.report.pictures.style import CM_PER_INCH, FONT_PT, safe_text

LINE_CM = 0.31
"""The height of a line of text."""
LETTER_CM = 0.145
"""The width of an average letter."""
COLUMN_CM = 3.4
"""The width of a column of notes."""

_MAX_TAGS = 12
_SMALL_PT = FONT_PT - 0.5
_BREAK = (np.nan, np.nan)


def flat_rulers(axes: Axes, drawing: Drawing, camera: Camera) -> None:
    """Draws the scales of a view along one of the lab's axes."""
    names = []
    lengths_cm = np.ptp(camera.window_mm, axis=0) / _mm_per_cm(axes, camera)
    for n, (axis, spacing_cm) in enumerate([(axes.xaxis, 0.9), (axes.yaxis, 0.55)]):
        along = int(np.argmax(np.abs(camera.axes[:, n])))
        ticks = _ticks(drawing.bounds_mm[:, along], lengths_cm[n] / spacing_cm)
        axis.set_ticks(ticks * np.sign(camera.axes[along, n]), map(_number, ticks))
        names.append(f"{'xyz'[along]} (mm)")
    style.label_axes(axes, *names)
    axes.grid(color=style.INK, alpha=0.12, linewidth=0.4)


def oblique_rulers(axes: Axes, drawing: Drawing, camera: Camera) -> None:
    """Draws scales along three edges: the two lowest of the base, and the leftmost upright."""
    bounds, flat, cm = drawing.bounds_mm, camera.axes[:, :2], _mm_per_cm(axes, camera)
    strokes: list[Floats | tuple[float, float]] = []
    for along in range(3):
        corner = bounds[(flat[:, 0 if along == 2 else 1] < 0).astype(int), range(3)]
        origin = corner @ flat - corner[along] * flat[along]
        start, end = origin + np.outer(bounds[:, along], flat[along])
        outward = np.array([-1.0, 0.0])
        if along < 2:
            outward = unit(-flat[1 - along] * np.sign(flat[1 - along, 1]))
        strokes += [start, end, _BREAK]
        # A tick on the corner would run into those of the next edge.
        ends = bounds[:, along] + np.array([0.15, -0.15]) * (cm if along < 2 else 0)
        for tick in _ticks(ends, float(np.linalg.norm(end - start)) / cm / 0.9):
            place = origin + tick * flat[along]
            strokes += [place, place + 0.08 * cm * outward, _BREAK]
            x, y = place + cm * (0.13 * outward - [0, 0.1 if along < 2 else 0])
            side = "right" if outward[0] < 0 else "left"
            axes.text(x, y, _number(tick), ha=side, va="center", size=_SMALL_PT)
        run, rise = (0, 1) if along == 2 else unit(flat[along] * np.sign(flat[along, 0]))
        aside_cm = -1.1 if along == 2 else 0.62 + abs(rise)
        x, y = (start + end) / 2 + np.array([rise, -run]) * cm * aside_cm
        angle = float(np.degrees(np.arctan2(rise, run)))
        name = f"{'xyz'[along]} (mm)"
        axes.text(x, y, name, ha="center", va="center", size=FONT_PT, rotation=angle)
    axes.plot(*np.array(strokes).T, color=style.MUTED, linewidth=0.5, clip_on=False)


def tags(axes: Axes, notes: Sequence[Note], rendering: Rendering) -> None:
    """Draws names on the places that can be seen, each moved clear of the others."""
    camera = rendering.camera
    cm = _mm_per_cm(axes, camera)
    taken: list[tuple[Floats, Floats]] = []
    seen = [note for note in notes if rendering.opacity(note.position_mm[None], 0.0)[0] == 1]
    for note in seen[:_MAX_TAGS]:
        text = safe_text(note.name, 30)
        half = np.array([len(text) * LETTER_CM + 0.2, LINE_CM + 0.12]) * cm / 2
        place = note.position_mm @ camera.axes[:, :2]
        for lines in sorted(range(-_MAX_TAGS, _MAX_TAGS + 1), key=abs):
            at = place + np.array([0, 2 * lines * half[1]])
            at = np.clip(at, camera.window_mm[0] + half, camera.window_mm[1] - half)
            if all((np.abs(at - other) >= 0.99 * (half + size)).any() for other, size in taken):
                break
        taken.append((at, half))
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        axes.text(at[0], at[1], text, ha="center", va="center", size=_SMALL_PT, bbox=box, zorder=5)
        axes.plot(*np.transpose([place, at]), color=style.INK, linewidth=0.5, zorder=4)


def column(
    axes: Axes, notes: Sequence[Note], camera: Camera, above_cm: float, height_cm: float
) -> None:
    """Draws as many notes as fit to the right of a view, from `above_cm` over its top.

    The first of several is framed.
    """
    texts = ["\n".join([safe_text(note.name, 44, wrap=24), *note.figures]) for note in notes]
    heights = np.array([(text.count("\n") + 1.4) * LINE_CM for text in texts])
    count = int(np.searchsorted(np.cumsum(heights), height_cm))
    if not count:
        return
    cm = _mm_per_cm(axes, camera)
    places = np.array([note.position_mm for note in notes[:count]]) @ camera.axes[:, :2]
    x, y = camera.window_mm[1] + cm * np.array([0.8, 0])
    gap_cm = min((height_cm - heights[:count].sum()) / count, 0.15)
    y += cm * min(above_cm, 0.5 + max((heights[:count].sum() - height_cm / 2), 0))
    waiting = list(range(count))
    while waiting:
        # The steepest line from here is the least likely to cross those that follow.
        row = max(waiting, key=lambda row: (places[row, 1] - y) / (x - places[row, 0]))
        waiting.remove(row)
        half = cm * (heights[row] + gap_cm) / 2
        colour = style.ALARM if notes[row].alarming else style.INK
        worst = {"facecolor": "none", "edgecolor": colour, "linewidth": 0.5, "pad": 2}
        box = worst if row == 0 and count > 1 else None
        axes.text(x, y - half, texts[row], va="center", size=_SMALL_PT, color=colour, bbox=box)
        line = [places[row, 0], x - 0.08 * cm], [places[row, 1], y - half]
        axes.plot(*line, color="white", alpha=0.5, linewidth=1.1, clip_on=False, zorder=3)
        axes.plot(*line, color=style.INK, linewidth=0.4, clip_on=False, zorder=3)
        y -= 2 * half


def colour_bar(axes: Axes, scale: Scale) -> None:
    """Draws a colour bar.

    It runs on without colour to the limits, with a break before those that are far off.
    """
    true = np.log(np.array(list(scale.limits.values())) / scale.low) / np.log(
        scale.high / scale.low
    )
    far_below, far_above = true < -0.3, true > 1.6
    low, high = true[~far_below].min(initial=0), true[~far_above].max(initial=1)
    places = np.where(far_above, high + 0.15 + 0.05 * np.cumsum(far_above), true)
    places = np.where(far_below, low - 0.15 - 0.05 * np.cumsum(far_below[::-1])[::-1], places)
    ramp = np.linspace(0, 1, 256)[None]
    axes.imshow(ramp, style.COLOUR_MAP, aspect="auto", extent=(0, 1, 0, 1), interpolation="none")
    axes.set(xlim=(min(0, places[0] - 0.04), max(1, places[-1] + 0.04)), ylim=(0, 1), yticks=[])
    axes.set_xticks(scale.share(np.array(scale.ticks)), map(_number, scale.ticks))
    style.label_axes(axes, "", "")
    axes.set_ylabel(scale.title, rotation=0, ha="right", va="center", labelpad=4)
    for far, at in ((far_below, low - 0.1), (far_above, high + 0.1)):
        if far.any():
            axes.text(at, 0.45, "//", ha="center", va="center", size=FONT_PT + 4, color=style.MUTED)
    axes.vlines(places, 0, 1.3, color=style.ALARM, linewidth=1.6, clip_on=False)
    start, end = axes.get_xlim()
    on_left = places.mean() < (start + end) / 2
    axes.text(
        places[0] - 0.03 if on_left else places[-1] + 0.03,
        1.4,
        ", ".join(scale.limit_labels),
        color=style.ALARM,
        ha="left" if on_left else "right",
        va="bottom",
        size=_SMALL_PT,
    )


def _mm_per_cm(axes: Axes, camera: Camera) -> float:
    """Of the lab, and of the figure."""
    return float(axes.figure.dpi / CM_PER_INCH / camera.px_per_mm)


def _number(value: float) -> str:
    return f"{value + 0.0:g}".replace("-", "−")


def _ticks(ends: Floats, room: float) -> Floats:
    """About as many round values as there is `room` for, and two at least."""
    locator = MaxNLocator(int(np.clip(room, 1, 7)), steps=[1, 2, 5, 10], min_n_ticks=2)
    ticks = np.asarray(locator.tick_values(*ends))
    ticks = ticks[(ticks >= ends[0]) & (ticks <= ends[1])]
    if len(ticks) > max(room + 1, 3):
        ticks = ticks[np.round(ticks / (ticks[1] - ticks[0])) % 2 == 0]
    elif len(ticks) == 3 and room < 2:
        ticks = ticks[::2]
    return np.asarray(ticks)
