"""Finding the maximum of each region of a space.

A search only decides: it yields batches of sites, is sent their levels, and returns where to take
the final readings. The same levels always bring the same requests.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats
from plans.search.cover import gaps, regions, survey
from plans.search.dialogue import Outcome, Request, Search, SearchSettings
from plans.search.hidden import dipole_fall
from plans.search.nooks import creases
from plans.search.raster import raster
from plans.search.refine import MOST_PEAKS, Effort, Standing, refine, valid
from plans.space import Sites, Space
from probes.units import DB_PER_NEPER

__all__ = [
    "MOST_PEAKS",
    "Outcome",
    "Request",
    "Search",
    "SearchSettings",
    "find_maxima",
    "raster_loss_db",
    "refinement_range",
]

_BY_MACHINE = Effort(
    pitch=1.3, tolerance_db=0.1, deviations=3.5, most_batches=12, per_region=15, per_row=25
)
_BY_HAND = Effort(
    pitch=1.6, tolerance_db=0.5, deviations=2.0, most_batches=6, per_region=6, per_row=4
)

_ALONG_LINES = 0.5
"""Lines are surveyed at this share of the pitch: it costs little, and they have few readings."""

_RASTER_PITCH = 1 / 6
"""In scales. It finds a small coil's peak within about 0.2 dB."""

_SUSPECT_REACH = 0.4
"""In scales: how close the survey comes to each hint's nearest site, and to each crease, where a
peak is a cusp that the readings about it do not foretell."""


def find_maxima(
    space: Space,
    settings: SearchSettings,
    *,
    by_hand: bool = False,
    hints_mm: Floats | None = None,
) -> Search:
    """Survey what can be reached of `space`, then refine wherever a maximum could still be.

    The first request is the whole survey, and is empty if nothing can be reached. `by_hand` trades
    accuracy for fewer readings. `hints_mm` (n, 3) only ever add sites to an adaptive survey.
    """
    sites = space.sites[space.sites.reached]
    if not len(sites):
        yield Request("survey", sites)
        return Outcome(sites, settings.pitch_mm or 0.0, "Nothing could be reached.")
    effort = _BY_HAND if by_hand else _BY_MACHINE
    first, pitch_mm = _survey(space, sites, settings, effort)
    if settings.search == "raster":
        return _best_of_raster(first, (yield Request("survey", first)), pitch_mm)
    most = effort.most_readings(len(regions(sites)), len(first))
    if not by_hand:
        first = _passing_by(creases(space), first)
    if hints_mm is not None and len(hints_mm):
        first = _passing_by(sites[KDTree(sites.points_mm).query(hints_mm)[1]], first)
    standings = yield from refine(space, first, (yield Request("survey", first)), effort, most)
    unsettled = tuple(dict.fromkeys(each.side for each in standings if not each.settled))
    peaks = Sites.join([each.peaks for each in standings])
    return Outcome(peaks, pitch_mm, _why_stopped(standings, unsettled, effort), unsettled)


def refinement_range(
    space: Space, settings: SearchSettings, *, by_hand: bool = False
) -> tuple[int, int, int]:
    """The least and the most readings after the survey, and the most batches that hold them.

    Final readings are not counted: there are up to `MOST_PEAKS` in each region.
    """
    sites = space.sites[space.sites.reached]
    if settings.search == "raster" or not len(sites):
        return 0, 0, 0
    effort = _BY_HAND if by_hand else _BY_MACHINE
    first, _ = _survey(space, sites, settings, effort)
    return 0, effort.most_readings(len(regions(sites)), len(first)), effort.most_batches


def raster_loss_db(pitch_mm: float, scale_mm: float) -> float:
    """How far under its peak a raster can read a small coil that lies amid four of its points."""
    return DB_PER_NEPER * math.log(dipole_fall(pitch_mm / scale_mm / math.sqrt(2)))


def _survey(
    space: Space, sites: Sites, settings: SearchSettings, effort: Effort
) -> tuple[Sites, float]:
    """The first batch, and its finest pitch."""
    if settings.search == "raster" or settings.pitch_mm:
        pitch_mm = settings.pitch_mm or float(f"{_RASTER_PITCH * sites.scale_mm.min():.2g}")
        return raster(space, sites, pitch_mm), pitch_mm
    pitches_mm = sites.scale_mm * effort.pitch * (_ALONG_LINES if space.dimensions == 1 else 1)
    return sites[survey(sites, pitches_mm, space.dimensions)], float(pitches_mm.min())


def _passing_by(suspects: Sites, first: Sites) -> Sites:
    """The survey, with as many of `suspects` as it takes to come close to all of them."""
    extra = gaps(suspects.points_mm, first.points_mm, _SUSPECT_REACH * suspects.scale_mm)
    return Sites.join([first, suspects[extra]])


def _best_of_raster(grid: Sites, levels: Floats, pitch_mm: float) -> Outcome:
    """A side is unsettled if a failed reading is next to a maximum, or none was valid."""
    peaks, unsettled = [grid[:0]], []
    for rows in regions(grid):
        region = grid[rows]
        read = valid(region, levels[rows])
        peak = read.sites[np.argsort(-read.values, kind="stable")[:1]]
        beside = [
            np.count_nonzero(KDTree(peak.points_mm).query(each.points_mm)[0] < 1.5 * pitch_mm)
            for each in (region, read.sites)
        ]
        peaks.append(peak)
        if not len(peak) or beside[0] > beside[1]:
            unsettled.append(str(region.sides[0]))
    loss_db = raster_loss_db(pitch_mm, float(grid.scale_mm.min()))
    stopped = (
        f"The whole {pitch_mm:g} mm raster was read, with no refinement. Between its points, the "
        f"peak of a small coil just inside the enclosure could be {loss_db:.1f} dB higher."
    )
    return Outcome(Sites.join(peaks), pitch_mm, stopped, tuple(dict.fromkeys(unsettled)))


def _why_stopped(standings: list[Standing], unsettled: tuple[str, ...], effort: Effort) -> str:
    noise = max((each.noise for each in standings if each.settled), default=0.0)
    margin = f"{effort.tolerance_db:g} dB"
    if noise >= 0.005:
        margin += f" plus the readings' scatter (up to {noise:.1%})"
    said = f"no unread place was likely to exceed the maximum found by more than {margin}."
    if not unsettled:
        said = f"The search stopped when {said}"
    else:
        spent = any(len(each.wanted) for each in standings)
        cause = "it reached its limit of readings" if spent else "readings failed"
        rest = f" Elsewhere, {said}" if {each.side for each in standings} - {*unsettled} else ""
        said = (
            f"The search could not rule out a higher maximum ({', '.join(unsettled)}), because "
            f"{cause}.{rest}"
        )
    if effort is _BY_HAND:
        said += (
            f" For a probe held by hand, the survey was coarser and the search less thorough than "
            f"a stage's ({_BY_MACHINE.tolerance_db:g} dB): a narrow peak is more easily missed."
        )
    return said
