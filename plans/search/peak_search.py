"""Finding the maximum of each region of a domain.

A search only decides: it yields batches of points, is sent their levels, and returns where to take
the final readings. The same levels always bring the same requests.
"""

import math
from collections.abc import Generator

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats
from plans.domains.candidates import CandidatePoints, SearchDomain
from plans.search.cover import gaps, regions, survey, uncovered
from plans.search.creases import creases
from plans.search.effort import BY_MACHINE, SearchEffort
from plans.search.protocol import (
    Ceiling,
    Matters,
    SearchGenerator,
    SearchOutcome,
    SearchRequest,
    SearchSettings,
    everywhere,
    no_ceiling,
)
from plans.search.raster import raster
from plans.search.refine import Refinement, RegionStatus, valid
from probes.signal.units import DB_PER_NEPER

_ALONG_LINES = 0.5
"""Lines are surveyed at this share of the pitch: it costs little, and they have few readings."""

_RASTER_PITCH = 1 / 6
"""In scales. It finds a small coil's peak within about 0.2 dB."""


class PeakSearch:
    """Surveys what can be reached of a domain, then refines wherever a maximum could be.

    `hints_mm` (n, 3) only ever add points to an adaptive survey. `read` holds points that have a
    reading already. The survey is then these, and what they leave uncovered. `refined` says that
    they are those of a search that had ended.
    """

    def __init__(
        self,
        domain: SearchDomain,
        settings: SearchSettings,
        *,
        effort: SearchEffort = BY_MACHINE,
        hints_mm: Floats | None = None,
        read: CandidatePoints | None = None,
        refined: bool = False,
    ) -> None:
        self._refined = refined
        self._domain, self._settings, self._hints_mm, self._read = domain, settings, hints_mm, read
        self._effort = effort
        self._pitch_mm = settings.pitch_mm or 0.0
        self._refinement: Refinement | None = None
        self._fixed: SearchOutcome | None = None

    def run(self, matters: Matters = everywhere, ceiling: Ceiling = no_ceiling) -> SearchGenerator:
        """The first request is the whole survey, and is empty if nothing can be reached.

        A further call goes on with the regions that matter now.
        """
        if not (self._refinement or self._fixed):
            yield from self._take_survey()
        if self._refinement is None:
            assert self._fixed
            return self._fixed
        statuses = yield from self._refinement.run(matters, ceiling)
        unsettled = tuple(dict.fromkeys(status.side for status in statuses if not status.settled))
        coarse = tuple(dict.fromkeys(status.side for status in statuses if status.coarse))
        peaks = CandidatePoints.join([status.peaks for status in statuses])
        stopped = _stop_reason(statuses, unsettled, coarse, self._effort)
        return SearchOutcome(peaks, self._pitch_mm, stopped, unsettled, coarse)

    def add(self, read: CandidatePoints, levels: Floats) -> None:
        """Takes in readings that it did not ask for. A raster has no use for them."""
        if self._refinement:
            self._refinement.add(read, levels)

    def _take_survey(self) -> Generator[SearchRequest, Floats, None]:
        domain, effort = self._domain, self._effort
        candidates = domain.candidates[domain.candidates.reached]
        if not len(candidates):
            yield SearchRequest("survey", candidates)
            self._fixed = SearchOutcome(candidates, self._pitch_mm, "Nothing could be reached.")
            return
        first, self._pitch_mm = _survey(domain, candidates, self._settings, effort)
        if self._settings.search == "raster":
            levels = yield SearchRequest("survey", first)
            self._fixed = _best_of_raster(first, levels, self._pitch_mm)
            return
        most = _max_readings(candidates, first, effort)
        first = self._completed(first, candidates)
        levels = yield SearchRequest("survey", first)
        self._refinement = Refinement(domain, first, levels, effort, most, self._refined)

    def _completed(self, first: CandidatePoints, candidates: CandidatePoints) -> CandidatePoints:
        """The survey, with what was read before, the creases and the hints."""
        domain, settings, effort, read = self._domain, self._settings, self._effort, self._read
        if read is not None and len(read) and not settings.pitch_mm:
            pitches_mm = _pitches_mm(domain, candidates, effort)
            unread = candidates[uncovered(candidates, read, pitches_mm, domain.dimensions)]
            first = CandidatePoints.join(
                [read, _survey(domain, unread, settings, effort)[0] if len(unread) else unread]
            )
        if not effort.few_readings:
            first = _with_suspects(creases(domain), first, effort)
        if self._hints_mm is not None and len(self._hints_mm):
            nearest = KDTree(candidates.points_mm).query(self._hints_mm)[1]
            first = _with_suspects(candidates[nearest], first, effort)
        return first


def refinement_range(
    domain: SearchDomain, settings: SearchSettings, effort: SearchEffort = BY_MACHINE
) -> tuple[int, int, int]:
    """The least and the most readings after the survey, and the most batches that hold them.

    Final readings are not counted: there are up to `MAX_PEAKS` in each region.
    """
    candidates = domain.candidates[domain.candidates.reached]
    if settings.search == "raster" or not len(candidates):
        return 0, 0, 0
    first, _ = _survey(domain, candidates, settings, effort)
    least = effort.max_batches if effort.fixed_batches else 0
    return least, sum(_max_readings(candidates, first, effort)), effort.max_batches


def _max_readings(
    candidates: CandidatePoints, first: CandidatePoints, effort: SearchEffort
) -> tuple[int, int]:
    """The cap after a survey, and a sparing search's reserve for what could change the verdict."""
    size = len(regions(candidates)), len(first)
    return effort.max_readings(*size), BY_MACHINE.max_readings(*size) if effort.is_sparing else 0


def raster_loss_db(pitch_mm: float, scale_mm: float) -> float:
    """How far under its peak a raster can read a small coil that lies amid four of its points."""
    square = (pitch_mm / scale_mm) ** 2 / 2
    return DB_PER_NEPER * math.log((1 + square) ** 2 / math.sqrt(1 + square / 4))


def raster_pitch_mm(candidates: CandidatePoints, settings: SearchSettings) -> float:
    """The job's pitch, or the default for a raster over these points."""
    return settings.pitch_mm or float(f"{_RASTER_PITCH * candidates.scale_mm.min():.2g}")


def _survey(
    domain: SearchDomain,
    candidates: CandidatePoints,
    settings: SearchSettings,
    effort: SearchEffort,
) -> tuple[CandidatePoints, float]:
    """The first batch, and its finest pitch."""
    if settings.search == "raster" or settings.pitch_mm:
        pitch_mm = raster_pitch_mm(candidates, settings)
        return raster(domain, candidates, pitch_mm), pitch_mm
    pitches_mm = _pitches_mm(domain, candidates, effort)
    return candidates[survey(candidates, pitches_mm, domain.dimensions)], float(pitches_mm.min())


def _pitches_mm(domain: SearchDomain, candidates: CandidatePoints, effort: SearchEffort) -> Floats:
    return candidates.scale_mm * effort.pitch * (_ALONG_LINES if domain.dimensions == 1 else 1)


def _with_suspects(
    suspects: CandidatePoints, first: CandidatePoints, effort: SearchEffort
) -> CandidatePoints:
    """The survey, with as many of `suspects` as it takes to come close to all of them."""
    extra = gaps(suspects.points_mm, first.points_mm, effort.suspect_reach * suspects.scale_mm)
    return CandidatePoints.join([first, suspects[extra]])


def _best_of_raster(grid: CandidatePoints, levels: Floats, pitch_mm: float) -> SearchOutcome:
    """A side is unsettled if a failed reading is next to a maximum, or none was valid."""
    peaks, unsettled = [grid[:0]], []
    for rows in regions(grid):
        region = grid[rows]
        read = valid(region, levels[rows])
        peak = read.candidates[np.argsort(-read.values, kind="stable")[:1]]
        beside = [
            np.count_nonzero(KDTree(peak.points_mm).query(group.points_mm)[0] < 1.5 * pitch_mm)
            for group in (region, read.candidates)
        ]
        peaks.append(peak)
        if not len(peak) or beside[0] > beside[1]:
            unsettled.append(str(region.sides[0]))
    loss_db = raster_loss_db(pitch_mm, float(grid.scale_mm.min()))
    stopped = (
        f"The whole {pitch_mm:g} mm raster was read, with no refinement. Between its points, the "
        f"peak of a small coil just inside the enclosure could be {loss_db:.1f} dB higher."
    )
    return SearchOutcome(
        CandidatePoints.join(peaks), pitch_mm, stopped, tuple(dict.fromkeys(unsettled))
    )


def _stop_reason(
    statuses: list[RegionStatus],
    unsettled: tuple[str, ...],
    coarse: tuple[str, ...],
    effort: SearchEffort,
) -> str:
    noise = max((status.noise for status in statuses if status.settled), default=0.0)
    margins_db = [status.margin_db for status in statuses if status.settled and not status.coarse]
    margin = f"{max(effort.tolerance_db, *margins_db, 0):.2g} dB"
    if noise >= 0.005:
        margin += f" plus the readings' scatter (up to {noise:.1%})"
    reason = f"no unread place was likely to exceed the maximum found by more than {margin}."
    if not unsettled:
        reason = f"The search stopped when {reason}"
    else:
        spent = any(len(status.wanted) for status in statuses)
        cause = "it reached its limit of readings" if spent else "readings failed"
        rest = (
            f" Elsewhere, {reason}" if {status.side for status in statuses} - {*unsettled} else ""
        )
        reason = (
            f"The search could not rule out a higher maximum ({', '.join(unsettled)}), because "
            f"{cause}.{rest}"
        )
    if coarse:
        reason += (
            " Where a side's result lies well under the worst case and the limit, "
            f"{effort.coarse_db:g} dB was enough."
        )
    if effort.few_readings:
        reason += (
            " To spare readings by hand, the survey was coarser and the search less thorough than "
            f"a machine's ({BY_MACHINE.tolerance_db:g} dB), except where that could have changed "
            "the verdict."
        )
    return reason
