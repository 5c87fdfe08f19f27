"""A side's field as it was read, beside the fitted field at the separation."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import LogNorm
from matplotlib.tri import Triangulation
from scipy.spatial import KDTree

from geometry.enclosure import SIDE_DIRECTIONS, SIDES, Enclosure
from geometry.records import Floats
from probes.standard.limits import UNITS
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.records import Estimate
from scanner.report.brief import wording
from scanner.report.brief.plots import LIMIT, dress, field_label, finished
from scanner.report.pictures import style

_RANGE = 30.0
_LONGEST_EDGE = 3.5
"""In usual spacings of the points. A longer edge would span a gap in the side."""


def fitted_map(
    estimate: Estimate, readings: Sequence[Point], enclosure: Enclosure, limit: float
) -> bytes:
    """Both in the EUT frame, each on a colour scale of its own."""
    assert estimate.source is not None
    assert estimate.source.side_map is not None
    side_map, figure = estimate.source.side_map, style.new_figure(7.5)
    normal = SIDE_DIRECTIONS[[side == estimate.side for side in SIDES]][0]
    across = np.flatnonzero(normal == 0)

    def flat(points_mm: Sequence[Sequence[float]]) -> Floats:
        return enclosure.frame.from_parent(points_mm)[:, across]

    read = figure.add_subplot(1, 2, 1)
    fitted = figure.add_subplot(1, 2, 2, sharex=read, sharey=read)
    in_order = sorted(readings, key=lambda point: point.value)
    values = np.array([point.value for point in in_order])
    places_mm = flat([point.position_mm for point in in_order])
    dots = _dots(read, places_mm, values)
    field = _painted(fitted, flat(side_map.points_mm), np.array(side_map.values))
    peak_mm = flat([estimate.position_mm]).T
    fitted.plot(*peak_mm, "D", mfc="white", mec=style.INK, label="fitted maximum")
    nearest_mm = min(point.d_meas_mm or 0.0 for point in readings)
    titles = f"As read, at {nearest_mm:.3g} mm", f"Estimate at {estimate.separation_mm:g} mm"
    for axes, colours, title in zip((read, fitted), (dots, field), titles, strict=True):
        dress(axes, *(f"{'xyz'[axis]} (mm)" for axis in across))
        axes.set_title(title, size=style.FONT_PT)
        axes.set_aspect("equal")
        axes.grid(False)
        bar = figure.colorbar(colours, ax=axes, aspect=25, shrink=0.85, format="%g").ax
        low, high = bar.get_ylim()
        ticks = np.geomspace(low, high, 5)
        bar.set_yticks(ticks, [wording.figure(tick, 2) for tick in ticks])
        bar.minorticks_off()
        style.label_axes(bar, "", field_label(estimate.field))
        if low < limit < high:
            bar.axhline(limit, label=f"reference level, {limit:g} {UNITS[estimate.field]}", **LIMIT)
    return finished(figure, readings[0].simulated)


def _scale(values: Floats) -> LogNorm:
    high = max(float(values.max()), 1e-9)
    return LogNorm(float(np.clip(values.min(), high / _RANGE, high / 2)), high, clip=True)


def _dots(axes: Axes, flat_mm: Floats, values: Floats) -> Collection:
    x, y = flat_mm.T
    return axes.scatter(x, y, s=28, c=values, cmap=style.COLOUR_MAP, norm=_scale(values))


def _painted(axes: Axes, flat_mm: Floats, values: Floats) -> Collection:
    """A continuous map or, of points on one line, a row of dots."""
    _, rows = np.unique(flat_mm[np.argsort(-values)].round(), axis=0, return_index=True)
    rows = np.argsort(-values)[rows]
    flat_mm, values = flat_mm[rows], values[rows]
    if len(rows) < 3 or np.linalg.svd(flat_mm - flat_mm.mean(axis=0), compute_uv=False)[1] < 1:
        return _dots(axes, flat_mm, values)
    mesh = Triangulation(*flat_mm.T)
    corners = flat_mm[mesh.triangles]
    edges_mm = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    usual_mm = np.quantile(KDTree(flat_mm).query(flat_mm, k=2)[0][:, 1], 0.8)
    mesh.set_mask(edges_mm > _LONGEST_EDGE * usual_mm)
    scale = _scale(values)
    return axes.tripcolor(mesh, values, shading="gouraud", cmap=style.COLOUR_MAP, norm=scale)
