"""The drawings of the pictures, in the form that the 3-D view takes."""

import base64
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike

from geometry.records import Vector, vector
from probes.spec import ProbeSpec
from scanner.report.pictures.layers import Drawing, Layer, Lines, Scale, Solid
from scanner.report.pictures.style import COLOUR_MAP

PALETTE = [to_hex(colour) for colour in COLOUR_MAP(np.linspace(0, 1, 33))]
"""From the low end of a colour scale to the high end."""


@dataclass(frozen=True, eq=False)
class Model:
    """What a 3-D view shows, in the lab frame."""

    caption: str
    layers: list[dict[str, Any]]
    legend: dict[str, str]
    """The colour of each label."""
    centre_mm: Vector
    size_mm: float
    toward: Vector
    """The direction that it is best seen from."""
    scale: Scale | None


def model_of(drawing: Drawing, clickable: Collection[str] = ()) -> Model:
    """A click can hit only the solids that have these labels."""
    low, high = drawing.bounds_mm
    return Model(
        drawing.caption,
        [
            _layer(one, drawing.scale) | {"clickable": one.label in clickable}
            for one in drawing.layers
        ],
        {one.label: one.colour for one in drawing.layers if one.label and one.colour},
        vector((low + high) / 2),
        float(np.linalg.norm(high - low)),
        vector(drawing.oblique),
        drawing.scale,
    )


def probe_sizes(probe: ProbeSpec) -> tuple[float, float, float]:
    """The radius of its tip and of its shaft, and the shaft's length."""
    return probe.tip_radius_mm, probe.shaft_radius_mm, probe.shaft_length_mm


def packed(values: ArrayLike) -> str:
    """Numbers as single-precision bytes in Base64, which is far shorter than JSON."""
    return base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()


def _layer(layer: Layer, scale: Scale | None) -> dict[str, Any]:
    if isinstance(layer, Lines):
        keys = {"colour": layer.colour, "showsThrough": layer.hidden_opacity > 0}
        return keys | {"kind": "lines", "points": packed(layer.segments_mm)}
    values = layer.values
    if isinstance(layer, Solid):
        keys = {"kind": "solid", "points": packed(layer.shape.vertices_mm[layer.shape.faces])}
        keys |= {"opacity": layer.opacity, "outlined": layer.finish == "outlined"}
        values = None if values is None else values[layer.shape.faces]
    else:
        keys = {"kind": "marks", "points": packed(layer.points_mm), "size": 2 * layer.size_pt}
    if layer.colour is None and values is not None and scale is not None:
        return keys | {"shares": packed(scale.share(values))}
    return keys | {"colour": layer.colour}
