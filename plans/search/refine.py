"""After the survey: read where a region's maximum could still be, until there is no such place."""

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, Mask
from plans.domains.candidates import CandidatePoints, SearchDomain
from plans.search.cover import gaps, thin
from plans.search.creases import whole_regions
from plans.search.effort import BY_MACHINE, SearchEffort
from plans.search.local_maxima import DISTINCT, LocalMaximum, climb, seed_points
from plans.search.protocol import Ceiling, Matters, SearchRequest, everywhere
from plans.search.region import Region, ValidReadings, height
from plans.search.surrogate import Surrogate
from probes.signal.units import DB_PER_NEPER
from probes.standard.limits import SENSITIVITY

MAX_PEAKS = 3
"""The most final readings that one region asks for."""


_WHILE_WEAK = 5
"""Readings in each early batch, for a region so weak that it may hold nothing but noise."""

_COARSE_DEVIATIONS = 2.0
"""Of an upper bound, where a missed peak could not come near the limit."""

_READ = 0.03
_FAILED = 0.1
"""Nothing is asked for within so many scales of a valid reading, or of two that failed."""

_AT_BEST = float(height(np.ones(1), 1.0)[0])


@dataclass(frozen=True)
class _Phase:
    """Early batches are sparing, since they will still change the picture."""

    confidence_share: float
    """The share of the upper bounds' width that the batch sets out to close."""
    apart: float
    """The least distance within the batch, in scales."""
    max_noise: float
    """Scatter beyond this is taken for features. Only close readings can tell the two apart."""
    max_floor: float = 0.0
    """The same for an instrument's noise floor, in V/m or A/m."""


_PHASES = (
    _Phase(0.5, 0.4, 0.01),
    _Phase(0.85, 0.2, 0.03),
    _Phase(1.0, 0.1, 0.03),
    _Phase(1.0, 0.1, 0.03, 0.5 * SENSITIVITY),
)


@dataclass(frozen=True, eq=False)
class RegionStatus:
    """What is known of one region's maximum."""

    side: str
    peaks: CandidatePoints
    settled: bool
    noise: float
    """The relative scatter of the readings, which widens the tolerance by as much."""
    wanted: CandidatePoints
    """What to read next, the most telling first."""
    level: float = 0.0
    """Its highest level, divided by its factor of table 4-1."""
    coarse: bool = False
    """Whether that is so low that the effort's `coarse_db` is accurate enough."""
    margin_db: float = 0.0
    """How far over its maximum an unread place may be, besides the scatter."""


def valid(candidates: CandidatePoints, levels: Floats) -> ValidReadings:
    """Those of the readings that have a level."""
    return ValidReadings(candidates, levels)[_is_valid(levels)]


class Refinement:
    """The readings of a search, and what they show of each region. It can be taken up again.

    `max_readings` are the cap, and the reserve for what could be over the ceiling. `refined` says
    that the first readings are those of a search that had ended.
    """

    def __init__(
        self,
        domain: SearchDomain,
        surveyed: CandidatePoints,
        levels: Floats,
        effort: SearchEffort,
        max_readings: tuple[int, int],
        refined: bool = False,
    ) -> None:
        self._phases = _PHASES[-1:] if refined else _PHASES
        self._domain, self._effort, (self._left, self._reserve) = domain, effort, max_readings
        self._fixed_left = effort.max_batches
        self._readings, self._failed = valid(surveyed, levels), surveyed[~_is_valid(levels)]
        wholes = whole_regions(domain)
        self._stale = [
            Region.surveyed(whole, self._readings, domain.dimensions) for whole in wholes
        ]
        self._statuses: dict[Region, RegionStatus] = {}

    def run(
        self, matters: Matters, ceiling: Ceiling
    ) -> Generator[SearchRequest, Floats, list[RegionStatus]]:
        """Refines until every region is settled, or the limit of readings is reached."""
        statuses, effort = self._statuses, self._effort
        self._stale += [
            region
            for region, status in statuses.items()
            if status.coarse and matters(region.side, status.level) and region not in self._stale
        ]
        yield from self._in_fixed_batches() if effort.fixed_batches else self._in_batches(matters)
        if not effort.is_sparing:
            return list(statuses.values())
        doubts = yield from self._up_to(ceiling)
        self._wanted(matters, _PHASES[-1])
        return [doubts.get(region, status) for region, status in statuses.items()]

    def _in_batches(self, matters: Matters) -> Generator[SearchRequest, Floats, None]:
        for done in range(self._effort.max_batches + 1):
            phase = self._phases[min(done, len(self._phases) - 1)]
            # Half is kept back, so that one restless region cannot starve the rest.
            batch = self._wanted(matters, phase)[: math.ceil(self._left / 2)]
            if done == self._effort.max_batches or not len(batch):
                break
            self.add(batch, (yield SearchRequest("refine", batch)))
            self._left -= len(batch)

    def _in_fixed_batches(self) -> Generator[SearchRequest, Floats, None]:
        """The operator has been told how often to turn the element, so no batch is left out."""
        while self._fixed_left:
            batch = self._wanted(everywhere, _PHASES[-1])[: self._left // self._fixed_left]
            if not len(batch):
                highest = np.argsort(-self._readings.values, kind="stable")[:1]
                batch = self._readings.candidates[highest]
            self._fixed_left -= 1
            self.add(batch, (yield SearchRequest("refine", batch)))
            self._left -= len(batch)
            self._stale = list(self._statuses)

    def _up_to(
        self, ceiling: Ceiling
    ) -> Generator[SearchRequest, Floats, dict[Region, RegionStatus]]:
        """Reads on, as a machine would, wherever the level could still be over the ceiling.

        Returns the regions where it had to give up.
        """
        phases = _PHASES[-1:] if self._effort.fixed_batches else _PHASES
        for done in range(BY_MACHINE.max_batches + 1):
            phase, most = phases[min(done, len(phases) - 1)], max(self._reserve, 1)
            ceilings = {
                region: ceiling(region.side) * region.relaxation for region in self._statuses
            }
            at_stake = [region for region, level in ceilings.items() if region.may_exceed(level)]
            iteration = _Iteration(
                self._readings, self._failed, BY_MACHINE, everywhere, phase, most, ceilings
            )
            statuses = iteration.statuses(self._domain, at_stake)
            wanted = [self._failed[:0], *(status.wanted for status in statuses.values())]
            batch = _round_robin(wanted, math.ceil(self._reserve / 2))
            if done == BY_MACHINE.max_batches or not len(batch):
                break
            self.add(batch, (yield SearchRequest("refine", batch)))
            self._reserve -= len(batch)
        return {region: status for region, status in statuses.items() if not status.settled}

    def _wanted(self, matters: Matters, phase: _Phase) -> CandidatePoints:
        """Judges the regions anew. Returns what to read next, the most telling first."""
        # With none left, one is still named, which tells a spent search from a blocked one.
        most = max(self._left, 1)
        iteration = _Iteration(self._readings, self._failed, self._effort, matters, phase, most)
        self._statuses |= iteration.statuses(self._domain, self._stale)
        self._stale = []
        return _round_robin([status.wanted for status in self._statuses.values()], most)

    def add(self, read: CandidatePoints, levels: Floats) -> None:
        """Takes in further readings."""
        self._readings += valid(read, levels)
        self._failed = CandidatePoints.join([self._failed, read[~_is_valid(levels)]])
        self._stale = [
            region
            for region, status in self._statuses.items()
            if region in self._stale
            or len(status.wanted)
            or any(patch.heeds(read).any() for patch in region.patches)
        ]


def _is_valid(levels: Floats) -> Mask:
    return np.asarray(np.isfinite(levels) & (levels >= 0))


def _round_robin(queues: list[CandidatePoints], most: int) -> CandidatePoints:
    """The first of each queue, then the second of each, and so on."""
    turns = np.concatenate([np.arange(len(queue)) for queue in queues])
    return CandidatePoints.join(queues)[np.argsort(turns, kind="stable")[:most]]


@dataclass(frozen=True, eq=False)
class _RegionModel:
    """A region's surrogates, each with the points that the survey has not ruled out."""

    region: Region
    inside: ValidReadings
    best: float
    """The level that heights are measured against."""
    models: list[tuple[Surrogate, CandidatePoints]]
    unread: CandidatePoints
    """The part of the region that has no valid reading near it."""


@dataclass(frozen=True, eq=False)
class _Iteration:
    """One look at the readings so far."""

    readings: ValidReadings
    failed: CandidatePoints
    effort: SearchEffort
    matters: Matters
    phase: _Phase
    max_readings: int
    ceilings: Mapping[Region, float] = field(default_factory=dict)
    """A level, in V/m or A/m, under which it does not matter what a region hides."""

    def statuses(self, domain: SearchDomain, stale: list[Region]) -> dict[Region, RegionStatus]:
        region_models = [self._region_model(region) for region in stale]
        starts = [
            start for model in region_models for start in seed_points(model.region, model.models)
        ]
        local_maxima = climb(domain, starts)
        local_maxima.sort(key=lambda local_maximum: -local_maximum.height)
        return {
            region_model.region: self._judge(
                region_model, [s for s in local_maxima if s.region is region_model.region]
            )
            for region_model in region_models
        }

    def _region_model(self, region: Region) -> _RegionModel:
        inside = self.readings[region.holds(self.readings.candidates)]
        highest = float(inside.values.max(initial=0))
        best = highest or float(self.readings.values.max(initial=0)) or SENSITIVITY
        max_noise = max(self.phase.max_noise, self.phase.max_floor / best)
        models, unread = [], region.candidates[:0]
        ceiling = self.ceilings.get(region, 0.0)
        is_refuted = highest > ceiling and not region.may_exceed(highest)
        for patch in region.patches:
            live = patch.ceiling >= max(highest, ceiling)
            if is_refuted:  # A later reading is over all that the survey allowed.
                best_mm = inside.candidates.points_mm[inside.values.argmax()]
                apart_mm = np.linalg.norm(patch.candidates.points_mm - best_mm, axis=1)
                live = apart_mm <= patch.candidates.scale_mm
            if live.any() and (surrogate := patch.model(self.readings, best, max_noise)):
                models.append((surrogate, patch.candidates[live]))
            else:
                unread = CandidatePoints.join([unread, patch.candidates[live]])
        return _RegionModel(region, inside, best, models, unread)

    def _judge(self, region_model: _RegionModel, local_maxima: list[LocalMaximum]) -> RegionStatus:
        """`local_maxima` are the region's, the highest first."""
        side, unread = region_model.region.side, region_model.unread
        untried = unread[gaps(unread.points_mm, self.failed.points_mm, unread.scale_mm)]
        if not local_maxima:
            return RegionStatus(side, unread[:0], False, 0.0, untried)
        noise = local_maxima[0].surrogate.noise
        level = region_model.best * math.exp(np.clip(local_maxima[0].height - _AT_BEST, 0, 10))
        level /= region_model.region.relaxation
        coarse = not self.matters(side, level)
        tolerance = (
            self.effort.coarse_db if coarse else self.effort.tolerance_db
        ) / DB_PER_NEPER + noise
        ceiling = np.array(self.ceilings.get(region_model.region, 0.0))
        bar = max(local_maxima[0].height + tolerance, float(height(ceiling, region_model.best)))
        enough = max(bar, local_maxima[0].height + self.effort.enough_db / DB_PER_NEPER + noise)
        deviations = _COARSE_DEVIATIONS if coarse else self.effort.deviations
        # A coarse search needs so few readings that a further pass would cost more than they do.
        shares = (1.0,) if coarse else (self.phase.confidence_share, 1.0)
        highest, queues = bar, [untried]
        weak = region_model.best < SENSITIVITY and not self.phase.max_floor
        most = _WHILE_WEAK if weak else self.max_readings
        for surrogate, candidates in region_model.models:
            climbed = [
                local_maximum.candidate
                for local_maximum in local_maxima
                if local_maximum.surrogate is surrogate
            ]
            posterior = surrogate.posterior(CandidatePoints.join([*climbed, candidates]))
            upper = posterior.mean + deviations * posterior.deviation
            may_be_higher = (upper > bar) & (posterior.gap > _READ)
            posterior, highest = (
                posterior.only(may_be_higher),
                upper[may_be_higher].max(initial=highest),
            )
            gap_mm = KDTree(self.failed.points_mm).query(posterior.candidates.points_mm, k=2)[0][
                :, 1
            ]
            posterior = posterior.only(gap_mm > _FAILED * posterior.candidates.scale_mm)
            for share in shares:
                chosen = posterior.select_ucb_batch(bar, share * deviations, self.phase.apart)
                if rows := list(islice(chosen, most)):
                    queues.append(posterior.candidates[rows])
                    break
        wanted = _round_robin(queues, most)
        peaks = self._peaks(region_model, local_maxima, tolerance)[: 1 if coarse else MAX_PEAKS]
        settled = not len(unread) and bool(highest <= enough)
        margin_db = float(highest - local_maxima[0].height - noise) * DB_PER_NEPER
        coarse &= not (settled and highest > bar)
        return RegionStatus(side, peaks, settled, noise, wanted, level, coarse, margin_db)

    def _peaks(
        self, region_model: _RegionModel, local_maxima: list[LocalMaximum], tolerance: float
    ) -> CandidatePoints:
        """The best maximum and its rivals, and the best reading unless one is sure to match it."""
        top = local_maxima[0]
        rivals = CandidatePoints.join(
            [s.candidate for s in local_maxima if s.height > top.height - tolerance / 2]
        )
        rivals = rivals[thin(rivals.points_mm, DISTINCT * rivals.scale_mm)]
        sure = (
            top.height
            - self.effort.deviations * top.surrogate.posterior(top.candidate).deviation[0]
        )
        highest = height(region_model.inside.values, region_model.best).max(initial=-np.inf)
        if highest - 2 * top.surrogate.noise > sure + tolerance:
            rivals = CandidatePoints.join(
                [region_model.inside.candidates[[int(region_model.inside.values.argmax())]], rivals]
            )
        return rivals
