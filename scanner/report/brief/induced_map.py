"""The induced E-field over the surface of the body in its worst position."""

import numpy as np
from scipy.ndimage import zoom
from shapely import MultiPoint

from geometry.enclosure import Enclosure
from geometry.frames import tangents
from scanner.exposure.extrapolation.records import Induced
from scanner.exposure.induced.results import electric_field
from scanner.report.brief.plots import dress, finished
from scanner.report.pictures import style

_SMOOTHING = 6


def induced_map(induced: Induced, enclosure: Enclosure, simulated: bool) -> bytes:
    """Seen from within the body, with the outline of the enclosure behind it."""
    assert induced.body_map is not None
    figure, body_map = style.new_figure(9.0), induced.body_map
    axes = figure.add_subplot()
    values = electric_field(1.0, induced.frequency_hz) * np.array(body_map.values)
    values = zoom(values, _SMOOTHING, mode="nearest").clip(0, values.max())
    across_mm, up_mm = (
        np.linspace(mm[0], mm[-1], len(values)) for mm in (body_map.across_mm, body_map.up_mm)
    )
    colours = axes.contourf(across_mm, up_mm, values, 16, cmap=style.COLOUR_MAP)
    behind_mm = enclosure.shape.vertices_mm - induced.position_mm
    outline = MultiPoint(behind_mm @ tangents(np.array([induced.inward]))[0].T).convex_hull
    edge_mm = np.array(outline.buffer(1e-3).exterior.coords).T
    axes.plot(*edge_mm, c="#bbbbbb", lw=1.2, label="outline of the enclosure")
    axes.plot(0, 0, "D", mfc="white", mec=style.INK, label="peak")
    axes.set(xlim=across_mm[[0, -1]], ylim=up_mm[[0, -1]], aspect="equal")
    dress(axes, "Across the body, from the peak (mm)", "Along the body, from the peak (mm)")
    axes.grid(False)
    bar = figure.colorbar(colours, cax=axes.inset_axes((1.04, 0, 0.04, 1))).ax
    style.label_axes(bar, "", "Internal E (V/m, RMS)")
    return finished(figure, simulated)
