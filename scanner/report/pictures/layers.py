"""What a picture shows, in the lab frame, whether it ends up as a PNG or as a page."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from geometry.records import Floats
from geometry.shapes import Shape
from probes.standard.limits import UNITS, FieldName
from scanner.report.pictures.style import COLOUR_MAP

Symbol = Literal["circle", "x", "diamond", "square"]


@dataclass(frozen=True, eq=False)
class Solid:
    """A layer of triangles."""

    label: str
    """Layers with one label share a line of the legend. Those with none have no line."""
    colour: str | None
    """None leaves it to `values`."""
    shape: Shape
    opacity: float = 1.0
    finish: Literal["plain", "outlined", "hatched", "veil"] = "plain"
    """Outlines show faintly even where they are hidden. A veil dims what lies well behind it."""
    values: Floats | None = None
    """The field at each vertex."""


@dataclass(frozen=True, eq=False)
class Lines:
    """A layer of line segments."""

    label: str
    colour: str
    segments_mm: Floats
    """(n, 2, 3)."""
    width_pt: float = 0.6
    dashed: bool = False
    hidden_opacity: float = 0.0
    """How strongly it shows through what is in front of it."""


@dataclass(frozen=True, eq=False)
class Marks:
    """A layer of point markers."""

    label: str
    colour: str | None
    points_mm: Floats
    symbol: Symbol = "circle"
    size_pt: float = 2.0
    values: Floats | None = None
    """The field at each point."""
    hidden_opacity: float = 0.0


Layer = Solid | Lines | Marks


@dataclass(frozen=True, eq=False)
class Note:
    """A name for a place. One with figures stands aside, with a line to the place."""

    name: str
    position_mm: Floats
    figures: tuple[str, ...] = ()
    alarming: bool = False


@dataclass(frozen=True)
class Scale:
    """The fields that the colour map's ends stand for. Between them it is logarithmic."""

    field: FieldName
    low: float
    high: float
    limits: Mapping[float, float]
    """The reference level for each relaxation factor in use, the lowest first."""

    @property
    def limit_labels(self) -> list[str]:
        """A label for each reference level."""
        return [
            f"limit {level:g}" if factor == 1 else f"limit {level:g} (×{factor:g})"
            for factor, level in self.limits.items()
        ]

    @property
    def title(self) -> str:
        """The field and its unit."""
        return f"{self.field} ({UNITS[self.field]})"

    def colours(self, values: Floats) -> Floats:
        """The colours (n, 4) of these values: red, green, blue and opacity."""
        return np.asarray(COLOUR_MAP(self.share(values)))

    def share(self, values: Floats | float) -> Floats:
        """Each value's place on the scale: 0 at `low` and below, 1 at `high`, more beyond."""
        above = np.maximum(values, self.low) / self.low
        return np.asarray(np.log(above) / np.log(self.high / self.low))

    @property
    def ticks(self) -> list[float]:
        """Round values from `low` to `high`."""
        decades = range(int(np.floor(np.log10(self.low))), int(np.ceil(np.log10(self.high))) + 1)
        steps = (1, 2, 5) if self.high > 8 * self.low else (1, 1.5, 2, 3, 5, 7)
        rounds = (step * 10.0**decade for decade in decades for step in steps)
        return [value for value in rounds if self.low <= value <= self.high]


@dataclass(frozen=True, eq=False)
class Drawing:
    """The layers and labels of one picture."""

    caption: str
    bounds_mm: Floats
    """(2, 3): the part of the lab that is shown."""
    layers: tuple[Layer, ...]
    notes: tuple[Note, ...]
    """The most important first."""
    toward: Floats
    """(3,): 1 or -1 along each axis. The side that it is best seen from."""
    scale: Scale | None = None

    @property
    def oblique(self) -> Floats:
        """The direction that the view in three dimensions looks from."""
        return np.asarray(self.toward * [0.52, 0.72, 0.46])


def is_empty(layer: Layer) -> bool:
    """Whether a layer has nothing to draw."""
    if isinstance(layer, Solid):
        return len(layer.shape.faces) == 0
    return len(layer.segments_mm if isinstance(layer, Lines) else layer.points_mm) == 0
