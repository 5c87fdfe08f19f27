"""Figures against position: height profiles, grids, radial plots and fits."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.projections.polar import PolarAxes

from probes.standard.limits import UNITS, Environment, reference_level
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.results import Result, shown_ratio
from scanner.report.brief import wording
from scanner.report.brief.plots import LIMIT, LINEAR_WITHIN, dress, field_label, finished
from scanner.report.grouping import grouped
from scanner.report.pictures import style

_DASHES = (":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^D"


@dataclass(frozen=True)
class Panel:
    """One result, with the readings that its chart shows."""

    title: str
    result: Result
    points: Sequence[Point]


def profiles(panels: Sequence[Panel], environment: Environment, *, joined: bool) -> bytes:
    """The field against height, with the reference level of each body zone."""
    figure = style.new_figure(8.5)
    for number, panel in enumerate(panels, 1):
        axes, result = figure.add_subplot(1, len(panels), number), panel.result
        points = sorted(panel.points, key=lambda point: point.position_mm[2])
        line = ".-" if joined else "."
        axes.plot(*_by_height(points), line, color=style.BLUE, ms=3, lw=0.8, label="reading")
        if averaged := [point for point in points if point.role == "average"]:
            places = _by_height(averaged)
            axes.plot(*places, "s", mfc="none", mec=style.PURPLE, ms=6, label="in the average")
        if result.method == "averaged":
            axes.axvline(result.value, color=style.GREEN, lw=1.1, ls="-.", label="mean")
        peak = max(points, key=lambda point: (point.role == "final", point.ratio(environment)))
        if not averaged:
            axes.plot(*_by_height([peak]), "D", mfc="white", mec=style.INK, ms=5, label="worst")
        limits = [_limit(result, environment, point.relaxation) for point in points]
        axes.step(limits, _by_height(points)[1], where="pre", label="reference level", **LIMIT)
        values = [point.value for point in points]
        if max(limits) > LINEAR_WITHIN * max(values) > 0:
            axes.set(xscale="log", xlim=(max(min(values), max(values) / 1000) / 2, 2 * max(limits)))
        else:
            axes.set_xlim(0, 1.1 * max(*limits, *values))
        dress(axes, field_label(result.field), "Height above the floor (mm)" if number == 1 else "")
        _entitle(axes, panel, len(panels), f"ratio {shown_ratio(result.ratio)}")
    return finished(figure, panels[0].points[0].simulated)


def grids(panels: Sequence[Panel], environment: Environment) -> bytes:
    """Each grid in the plane of the two lab axes along which it spreads most."""
    figure = style.new_figure(8.5)
    limit = reference_level("H", environment)
    highest = max(point.value for panel in panels for point in panel.points)
    scale = Normalize(0, 1.05 * max(limit, highest))
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), number)
        positions = np.array([point.position_mm for point in panel.points])
        values = [point.value for point in panel.points]
        across, up = np.delete(np.arange(3), np.ptp(positions, axis=0).argmin())
        x, y = positions[:, across], positions[:, up]
        outline = x[[x.argmin(), x.argmax()]][[0, 1, 1, 0]], np.repeat([y.min(), y.max()], 2)
        axes.fill(*outline, facecolor="#f2f2f2", edgecolor=style.MUTED, lw=0.6, label="grid")
        dots = axes.scatter(
            x, y, 45, values, cmap=style.COLOUR_MAP, norm=scale, ec=style.INK, lw=0.5, zorder=3
        )
        for row, value in enumerate(values):
            inner = x.min() + 1 < x[row] < x.max() - 1 and y.min() + 1 < y[row] < y.max() - 1
            axes.annotate(
                wording.figure(value, 3),
                (x[row], y[row]),
                (0, -11 if inner or y[row] < y.min() + 1 else 6),
                textcoords="offset points",
                ha="center",
                size=style.FONT_PT - 0.5,
                weight="bold" if value == max(values) else "normal",
            )
        axes.margins(0.3, 0.14)
        dress(axes, f"{'xyz'[across]} (mm)", f"{'xyz'[up]} (mm)" if number == 1 else "")
        axes.grid(False)
        result = panel.result
        outcome = "mean" if result.method == "averaged" else "maximum stands:"
        _entitle(axes, panel, len(panels), f"{outcome} {wording.level_of(result)}")
    bar = figure.colorbar(dots, ax=figure.axes, aspect=30, pad=0.02).ax
    bar.axhline(limit, label=f"reference level, {limit:g} A/m", **LIMIT)
    style.label_axes(bar, "", field_label("H"))
    return finished(figure, panels[0].points[0].simulated)


def radials(results: Sequence[Result], simulated: bool) -> bytes:
    """Ratios, so that zones with different reference levels share one limit."""
    figure = style.new_figure(9.0)
    fields = sorted(grouped(results, lambda result: result.field), key=lambda same: same[0].field)
    for number, of_field in enumerate(fields, 1):
        axes = figure.add_subplot(1, len(fields), number, projection="polar")
        assert isinstance(axes, PolarAxes)
        ratios = [result.ratio for result in of_field]
        least = math.floor(math.log10(np.clip(min(ratios), max(*ratios, 1e-6) / 100, 0.1)))
        most = max(math.log10(max(*ratios, 1.0)) + 0.15, 0.2)
        zones = sorted(
            grouped(of_field, lambda r: r.relaxation), key=lambda zone: zone[0].relaxation
        )
        for zone, marker, colour in zip(zones, _MARKERS, style.SERIES, strict=False):
            around = sorted(zone, key=_angle)
            loop = [*around, around[0]]
            radii = [math.log10(max(result.ratio, 10.0**least)) for result in loop]
            label = wording.limb(zone[0].relaxation) if zone[0].relaxation != 1 else "unrelaxed"
            axes.plot(
                list(map(_angle, loop)), radii, marker=marker, ms=3, lw=1, c=colour, label=label
            )
        axes.plot(np.linspace(0, 2 * np.pi, 181), np.zeros(181), label="limit: ratio 1", **LIMIT)
        decades = range(least + 1, math.floor(most) + 1)
        axes.set_yticks(decades, [f"{10.0**decade:g}" for decade in decades])
        axes.set_ylim(least, most)
        axes.set_rlabel_position(68)
        dress(
            axes, f"Exposure ratio of {of_field[0].field}: at most {shown_ratio(max(ratios))}", ""
        )
    return finished(figure, simulated)


def fit(estimate: Estimate, result: Result, environment: Environment, simulated: bool) -> bytes:
    """5.3.1: the readings on the perpendicular, the best regressions and the source model."""
    figure = style.new_figure(7.0)
    axes, field, samples = figure.add_subplot(), estimate.field, estimate.samples
    limit = _limit(result, environment, result.relaxation)
    axes.plot(samples.d_mm, samples.values, "o", ms=3.5, c=style.INK, label="reading", zorder=4)
    if source := estimate.source:
        axes.plot(source.curve.d_mm, source.curve.values, c=style.BLUE, label="source model")
        over_peak = source.peak_curve.d_mm, source.peak_curve.values
        axes.plot(*over_peak, c=style.BLUE, ls="--", lw=1.1, label="the same, through its maximum")
    colours = style.ORANGE, style.GREEN, style.PURPLE
    for line, colour, dashes in zip(estimate.lines, colours, _DASHES, strict=False):
        axes.plot(line.curve.d_mm, line.curve.values, c=colour, ls=dashes, lw=1.1, label=line.model)
    label = f"{'bound' if estimate.basis == 'bound' else 'result'}: "
    label += wording.level(estimate.value, field, result.ratio)
    ends = estimate.lower, estimate.value
    axes.vlines(estimate.separation_mm, *ends, color=style.INK, lw=2.5, label="interval", zorder=3)
    axes.plot(estimate.separation_mm, estimate.value, "D", mfc="white", mec=style.INK, label=label)
    axes.axhline(limit, label=f"reference level, {limit:g} {UNITS[field]}", **LIMIT)
    top = max(limit, estimate.value)
    axes.set_ylim(max(min(samples.values, default=estimate.value), top / 1e6) / 2, 2 * top)
    axes.set_yscale("log")
    dress(axes, "Distance from the enclosure (mm)", field_label(field))
    return finished(figure, simulated)


def _limit(result: Result, environment: Environment, relaxation: float) -> float:
    return reference_level(result.field, environment) * (relaxation if result.field == "H" else 1)


def _by_height(points: Sequence[Point]) -> tuple[list[float], list[float]]:
    return [point.value for point in points], [point.position_mm[2] for point in points]


def _angle(result: Result) -> float:
    """In radians, from the name of its side: "radial 22.5°"."""
    return math.radians(float(re.findall(r"[\d.]+", result.side)[-1]))


def _entitle(axes: Axes, panel: Panel, among: int, outcome: str) -> None:
    letters = 88 // among
    title = style.safe_text(panel.title, 2 * letters, wrap=letters)
    axes.set_title(f"{title}\n{outcome}", size=style.FONT_PT - 0.5)
