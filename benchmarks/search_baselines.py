"""The usual ways to find the maximum on a top side, as searches that can be played and scored."""

from functools import cache

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats
from plans.domains.candidates import CandidatePoints, SearchDomain
from plans.search.protocol import SearchGenerator, SearchOutcome, SearchRequest
from plans.search.raster import raster

_CROSS = np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])


@cache
def _grid(domain: SearchDomain, pitch_mm: float) -> CandidatePoints:
    return raster(domain, domain.candidates[domain.candidates.reached], pitch_mm)


def _nearest(domain: SearchDomain, points_mm: Floats) -> CandidatePoints:
    """Row for row. What falls off the side is drawn back to its edge."""
    found, own = domain.locate(points_mm), domain.candidates[domain.candidates.reached]
    edge = own[KDTree(own.points_mm).query(found.points_mm)[1]]
    return CandidatePoints.join([found, edge])[np.arange(len(found)) + len(found) * ~found.reached]


def plain_raster(domain: SearchDomain, pitch_mm: float) -> SearchGenerator:
    grid = _grid(domain, pitch_mm)
    levels = yield SearchRequest("survey", grid)
    return SearchOutcome(grid[[levels.argmax()]], pitch_mm, "")


def grid_and_zoom(domain: SearchDomain, pitch_mm: float) -> SearchGenerator:
    """A grid, then 5 x 5 points about its highest, which span that point's cell."""
    grid = _grid(domain, pitch_mm)
    levels = yield SearchRequest("survey", grid)
    steps = np.array([[x, y, 0] for x in range(-2, 3) for y in range(-2, 3)])
    zoom = _nearest(domain, grid.points_mm[levels.argmax()] + steps * pitch_mm / 4)
    levels = yield SearchRequest("refine", zoom)
    return SearchOutcome(zoom[[levels.argmax()]], pitch_mm, "")


def grid_and_climb(domain: SearchDomain, pitch_mm: float) -> SearchGenerator:
    """A grid, then three ever finer parabolic steps from each of its local maxima."""
    grid = _grid(domain, pitch_mm)
    levels = yield SearchRequest("survey", grid)
    near = KDTree(grid.points_mm).query_ball_point(grid.points_mm, 1.5 * pitch_mm)
    tops = [row for row, others in enumerate(near) if levels[row] >= levels[others].max()]
    here, heights = grid[tops], np.log(levels[tops])
    for step_mm in pitch_mm / np.array([2, 4, 8]):
        cross = _nearest(domain, (here.points_mm[:, None] + step_mm * _CROSS).reshape(-1, 3))
        ahead, behind = np.split(
            np.log((yield SearchRequest("refine", cross))).reshape(-1, 4), 2, axis=1
        )
        bend = np.maximum(2 * heights[:, None] - ahead - behind, 1e-9)
        shift = np.clip((ahead - behind) / (2 * bend), -1, 1)
        here = _nearest(domain, here.points_mm + step_mm * shift @ _CROSS[:2])
        heights = np.log((yield SearchRequest("refine", here)))
    return SearchOutcome(here[[heights.argmax()]], pitch_mm, "")
