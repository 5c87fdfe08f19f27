"""The surrogates' maxima, found between the sites. No reading is spent on this."""

from dataclasses import dataclass

import numpy as np

from geometry.records import Floats
from plans.search.region import Region
from plans.search.surrogate import Surrogate
from plans.space import Sites, Space

_NEIGHBOURS = 6
_STEPS = (0.4, 0.2, 0.1, 0.05)
"""In spacings of the sites."""


@dataclass(frozen=True, eq=False)
class Summit:
    region: Region
    surrogate: Surrogate
    site: Sites
    """One row."""
    height: float


def climb(space: Space, summits: list[Summit]) -> list[Summit]:
    """Move each summit uphill within its region. All share the same few calls of `locate`."""
    strides_mm = [_strides_mm(summit) for summit in summits]
    ends = np.cumsum([len(each) for each in strides_mm])
    for step in _STEPS if summits else ():
        tries_mm = [
            summit.site.points_mm + step * strides
            for summit, strides in zip(summits, strides_mm, strict=True)
        ]
        tries = space.locate(np.concatenate(tries_mm))
        summits = [
            _highest(summit, tries[end - len(strides) : end])
            for summit, strides, end in zip(summits, strides_mm, ends, strict=True)
        ]
    return summits


def _strides_mm(summit: Summit) -> Floats:
    """Toward and away from the region's nearest sites, and along the axes.

    The region's own sites show which way its border runs, where many maxima lie.
    """
    sites, point_mm = summit.region.sites, summit.site.points_mm[0]
    ranks = np.arange(1, min(_NEIGHBOURS + 1, len(sites)) + 1)
    gap_mm, rows = summit.region.tree.query(point_mm, k=ranks)
    others = gap_mm > 0
    toward = (sites.points_mm[rows[others]] - point_mm) / gap_mm[others, None]
    spacing_mm = max(summit.site.scale_mm[0] / 5, gap_mm[:3].max())
    return np.asarray(spacing_mm * np.vstack([toward, -toward, np.eye(3), -np.eye(3)]))


def _highest(summit: Summit, tries: Sites) -> Summit:
    heights = np.where(summit.region.holds(tries), summit.surrogate.mean(tries), -np.inf)
    row = int(heights.argmax())
    if heights[row] <= summit.height:
        return summit
    return Summit(summit.region, summit.surrogate, tries[[row]], float(heights[row]))
