"""The three ways to a value at `d_sep`, each with its margin: a source, a line and a bound."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from geometry.records import Floats, Vector
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.elements import SHALLOWEST_MM
from scanner.exposure.extrapolation.records import LineFit, Samples, SourceFit
from scanner.exposure.extrapolation.winding import SMALLEST_MM

LINE_MARGIN_DB = 20.0
"""For E, where no source model suits and a line has to serve."""

BOUND_DEPTH_MM: dict[FieldName, float] = {"H": SHALLOWEST_MM, "E": 3.0}
"""How deep the cautious bound's source lies: the smallest coil, or a point charge.

At 3 mm, a receiver's noise under the sensitivity level gives a bound under the reference level.
"""


@dataclass(frozen=True)
class ExtrapolatedLevel:
    """The field at `d_sep` by one method, with its margin."""

    basis: Literal["source", "line", "bound"]
    model: str
    estimate: float
    margin_db: float
    position_mm: Vector
    held_out_db: float | None

    @property
    def value(self) -> float:
        """The estimate with its margin."""
        return float(self.estimate * 10 ** (self.margin_db / 20))

    def passes(self, threshold_db: float) -> bool:
        """Whether it predicts the held-out readings within that threshold."""
        return self.held_out_db is not None and self.held_out_db <= threshold_db


def by_source(fit: SourceFit) -> ExtrapolatedLevel:
    """The level by a source model."""
    return ExtrapolatedLevel(
        "source", fit.model, fit.estimate, fit.margin_db, fit.position_mm, fit.held_out_db
    )


def by_line(field: FieldName, best: LineFit, bound: ExtrapolatedLevel) -> ExtrapolatedLevel:
    """The level by the best regression.

    For H the line counts as it stands. For E it has a margin, up to the cautious bound.
    """
    margin_db = 0.0
    if field == "E" and 0 < best.estimate < bound.value:
        margin_db = min(LINE_MARGIN_DB, 20 * math.log10(bound.value / best.estimate))
    return ExtrapolatedLevel(
        "line", best.model, best.estimate, margin_db, bound.position_mm, best.held_out_db
    )


def by_bound(
    field: FieldName, long: Samples, foot_mm: Vector, separation_mm: float
) -> ExtrapolatedLevel:
    """The level by the cautious bound.

    From the nearest readings only: further out, a weak field may be the receiver's noise.
    """
    near = long.d_meas_mm <= 1.05 * long.nearest_mm
    grown = long.values * _growth(field, long.d_meas_mm, long.values, separation_mm)
    return ExtrapolatedLevel(
        "bound", "cautious bound", float(grown[near].max()), 0.0, foot_mm, None
    )


def _growth(field: FieldName, d_mm: Floats, values: Floats, separation_mm: float) -> Floats:
    """By how much, at most, each reading (n,) grows on the way in to `separation_mm`.

    All of the field is put down to one small source just under the surface. Where E was seen to
    fall faster than a charge's, as a pair's does, the steeper law holds.
    """
    there, here = d_mm + BOUND_DEPTH_MM[field], separation_mm + BOUND_DEPTH_MM[field]
    if field == "H":
        radius_mm = SMALLEST_MM / 2
        return np.asarray((np.hypot(there, radius_mm) / np.hypot(here, radius_mm)) ** 3)
    seen = 2.0
    if np.ptp(d_mm) > 0.2 * d_mm.min() and values.min() > 0:
        seen = -np.polyfit(np.log(there), np.log(values), 1)[0]
    return np.asarray((there / here) ** np.clip(seen, 2, 3))
