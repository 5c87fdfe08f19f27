"""Figures against frequency and time."""

from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullLocator

from probes.readings import Component, counted
from probes.standard.frequency_range import NEGLIGIBLE_DB
from probes.standard.limits import FULL_RANGE_HZ, SENSITIVITY, UNITS, FieldName
from scanner.exposure.cloud import Point
from scanner.report.brief import wording
from scanner.report.pictures import style
from scanner.results.shutdown import Shutdown

LIMIT: dict[str, Any] = {"color": style.ALARM, "linewidth": 1.3, "linestyle": "--"}
LINEAR_WITHIN = 8.0
"""Where the limit is further above the readings than this factor, the scale is logarithmic."""

_THRESHOLD: dict[str, Any] = {"color": style.MUTED, "linewidth": 0.9, "linestyle": ":"}
_HEIGHT_CM = 5.8


def field_label(field: FieldName) -> str:
    """An axis label for a field."""
    return f"{field} ({UNITS[field]}, RMS)"


def dress(axes: Axes, x_label: str, y_label: str) -> None:
    """Labels, a light grid, and plain numbers on a logarithmic axis."""
    style.label_axes(axes, x_label, y_label)
    axes.grid(color=style.GRID, linewidth=0.4)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_locator(NullLocator())
            low, high = axis.get_view_interval()
            if high < (300 if axis is axes.yaxis else 30) * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def finished(figure: Figure, simulated: bool, columns: int = 4) -> bytes:
    """The figure as a PNG, with one legend under all panels."""
    named: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        named |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(named.values()),
        list(named),
        loc="outside lower center",
        ncols=columns,
        fontsize=style.FONT_PT - 0.5,
        frameon=False,
        columnspacing=1.4,
    )
    return style.to_png(figure, simulated)


def spectrum(peak: Point, ambient: Point | None, range_hz: Sequence[float], limit: float) -> bytes:
    """The spectrum of one reading, with the ambient one if there is any."""
    figure, axes = _one_panel()
    unit, counts = UNITS[peak.field], counted(peak.components)
    floor = min(SENSITIVITY, peak.value or SENSITIVITY) / 100
    _trace(axes, peak, floor, "max hold", style.BLUE)
    if ambient:
        _trace(axes, ambient, floor, "EUT off", style.ORANGE)
    _marks(axes, counts, f"counted: sum {wording.level(peak.value, peak.field)}", style.INK)
    _marks(
        axes,
        [component for component in peak.components if component not in counts],
        "not counted",
        "white",
    )
    axes.axhline(limit, label=f"reference level, {limit:g} {unit}", **LIMIT)
    axes.axhline(SENSITIVITY, label="sensitivity level", **_THRESHOLD)
    _against_frequency(axes, peak.field, range_hz, (floor, 3 * max(limit, peak.value)))
    return finished(figure, peak.simulated, 3 if ambient else 5)


def range_survey(points: Sequence[Point], assessed_hz: Iterable[tuple[float, float]]) -> bytes:
    """The survey of the full range, with the assessed part marked (5.3.4)."""
    figure, axes = _one_panel()
    components = [component for point in points for component in point.components]
    strongest = max((component.magnitude for component in components), default=0.0) or SENSITIVITY
    negligible = strongest * 10 ** (-NEGLIGIBLE_DB / 20)
    floor = min(SENSITIVITY, negligible) / 100
    for span in assessed_hz:
        axes.axvspan(*span, color=style.SKY, alpha=0.18, linewidth=0, label="assessed range")
    for point in sorted(points, key=lambda point: point.value)[-12:]:
        _trace(axes, point, floor, "survey", style.BLUE)
    _marks(axes, components, "component", style.INK)
    axes.axhline(negligible, label=f"{NEGLIGIBLE_DB:g} dB under the maximum", **LIMIT)
    axes.axhline(SENSITIVITY, label="sensitivity level", **_THRESHOLD)
    levels = floor, 3 * max(strongest, SENSITIVITY)
    _against_frequency(axes, points[0].field, FULL_RANGE_HZ, levels)
    return finished(figure, points[0].simulated, 5)


def waveform(peak: Point, limit: float) -> bytes:
    """The RMS value during one time-domain reading."""
    assert peak.curve is not None
    figure, axes = _one_panel()
    axes.plot(peak.curve.x, peak.curve.y, color=style.BLUE, linewidth=0.9, label="RMS value")
    highest = f"highest: {wording.level(peak.value, peak.field)}"
    axes.axhline(peak.value, label=highest, **_THRESHOLD)
    axes.axhline(limit, label=f"reference level, {limit:g} {UNITS[peak.field]}", **LIMIT)
    if limit > LINEAR_WITHIN * peak.value > 0:
        axes.set(ylim=(peak.value / 30, 2 * limit), yscale="log")
    else:
        axes.set_ylim(0, 1.1 * max(limit, peak.value))
    axes.margins(x=0)
    dress(axes, "Time", field_label(peak.field))
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    return finished(figure, peak.simulated)


def shutdown(record: Shutdown, simulated: bool) -> bytes:
    """A source's level after its client is removed (C.2.3)."""
    figure, axes = _one_panel()
    times = [time_s - record.removed_s for time_s in record.envelope.x]
    percents = [100 * share for share in record.envelope.y]
    axes.fill_between(times, percents, step="post", color=style.SKY, alpha=0.25, linewidth=0)
    axes.step(times, percents, where="post", color=style.BLUE, linewidth=0.9, label="envelope")
    axes.axhline(100 * record.threshold, label="counts as off", **_THRESHOLD)
    axes.axvline(0, color=style.INK, linewidth=0.9, label="client removed")
    if record.time_s is not None:
        down = f"off after {record.time_s:.4g} s"
        axes.axvline(record.time_s, color=style.GREEN, linewidth=1.2, linestyle="-.", label=down)
    axes.axvline(record.limit_s - record.removed_s, label="limit, 1 s", **LIMIT)
    axes.set_ylim(bottom=0)
    dress(axes, "Time since the removal (s)", "Relative level (%)")
    return finished(figure, simulated, 5)


def _one_panel() -> tuple[Figure, Axes]:
    figure = style.new_figure(_HEIGHT_CM)
    return figure, figure.add_subplot()


def _trace(axes: Axes, point: Point, floor: float, label: str, colour: str) -> None:
    """A meter that gives no trace still gives its components."""
    if point.curve and point.curve.kind == "spectrum" and point.curve.x:
        levels = [max(level, floor / 2) for level in point.curve.y]
        axes.plot(point.curve.x, levels, color=colour, linewidth=0.8, label=label)
    elif point.components:
        hertz, levels = _places(point.components)
        axes.vlines(hertz, floor, levels, color=colour, linewidth=0.8, label=label)


def _marks(axes: Axes, components: Sequence[Component], label: str, fill: str) -> None:
    if components:
        axes.plot(*_places(components), "o", ms=4, mfc=fill, mec=style.INK, mew=0.7, label=label)


def _places(components: Sequence[Component]) -> tuple[list[float], list[float]]:
    return [component.frequency_hz for component in components], [
        component.magnitude for component in components
    ]


def _against_frequency(
    axes: Axes, field: FieldName, range_hz: Sequence[float], levels: tuple[float, float]
) -> None:
    axes.set(xlim=range_hz, ylim=levels)
    axes.set(xscale="log", yscale="log")
    dress(axes, "Frequency", field_label(field))
    axes.xaxis.set_major_formatter(EngFormatter("Hz"))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
