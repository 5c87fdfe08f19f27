"""Finding the maximum of each region of a space."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats
from plans.search.dialogue import Levels, Outcome, Request, Search, SearchSettings
from plans.search.survey import regions, survey
from plans.space import Sites, Space

__all__ = [
    "MOST_PEAKS",
    "Levels",
    "Outcome",
    "Request",
    "Search",
    "SearchSettings",
    "find_maxima",
    "refinement_range",
]

MOST_PEAKS = 3
"""The most final readings that one region asks for."""

_STEPS = (0.4, 0.25, 0.12, 0.06)
_COMPASS = np.vstack([np.eye(3), -np.eye(3)])


def _pitch_mm(sites: Sites, settings: SearchSettings) -> Floats:
    if settings.pitch_mm is not None:
        return np.full(len(sites), settings.pitch_mm)
    return sites.scale_mm * (0.25 if settings.search == "raster" else 1.0)


def _summits(read: Sites, values: Floats, count: int) -> Sites:
    rows: list[int] = []
    for group in regions(read):
        group = group[np.isfinite(values[group])]
        if len(group):
            near = KDTree(read.points_mm[group]).query_ball_point(
                read.points_mm[group], 1.2 * read.scale_mm[group]
            )
            level = values[group]
            tops = (i for i in np.argsort(-level) if level[i] >= level[near[i]].max())
            rows += [group[i] for i in itertools.islice(tops, count) if level[i] >= level.max() / 2]
    return read[rows]


def find_maxima(
    space: Space,
    settings: SearchSettings,
    *,
    by_hand: bool = False,
    hints_mm: Floats | None = None,
) -> Search:
    """Survey `space`, then climb from the highest local maxima of each region."""
    sites = space.sites[space.sites.reached]
    pitch_mm = _pitch_mm(sites, settings)
    read = survey(sites, pitch_mm)
    values = (yield Request("survey", read)).values
    for step in _STEPS if settings.search == "adaptive" else ():
        tops = _summits(read, values, 1 if by_hand else MOST_PEAKS)
        if not len(tops):
            break
        around = tops.points_mm[:, None] + step * tops.scale_mm[:, None, None] * _COMPASS
        batch = space.locate(around.reshape(-1, 3))
        gap_mm = KDTree(read.points_mm).query(batch.points_mm)[0]
        batch = batch[batch.reached & (gap_mm > 0.02 * batch.scale_mm)]
        if len(batch):
            values = np.concatenate([values, (yield Request("refine", batch)).values])
            read = Sites.join([read, batch])
    finest_mm = float(pitch_mm.min()) if len(sites) else 0.0
    return Outcome(_summits(read, values, 1), finest_mm, "Every planned step was taken.")


def refinement_range(
    space: Space, settings: SearchSettings, *, by_hand: bool = False
) -> tuple[int, int, int]:
    """The least and the most readings after the survey, and the most batches."""
    if settings.search == "raster":
        return 0, 0, 0
    climbs = len(regions(space.sites[space.sites.reached])) * (1 if by_hand else MOST_PEAKS)
    return 0, climbs * len(_COMPASS) * len(_STEPS), len(_STEPS)
