"""After the survey: read where a region's maximum could still be, until there is no such place."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, Mask
from plans.search.cover import gaps, thin
from plans.search.dialogue import Request
from plans.search.nooks import whole_regions
from plans.search.region import Readings, Region, height
from plans.search.summits import DISTINCT, Summit, climb, foothills
from plans.search.surrogate import Surrogate
from plans.space import Sites, Space
from probes.limits import SENSITIVITY
from probes.units import DB_PER_NEPER

MOST_PEAKS = 3
"""The most final readings that one region asks for."""


_WHILE_WEAK = 5
"""Readings in each early batch, for a region so weak that it may hold nothing but noise."""

_READ = 0.03
_FAILED = 0.1
"""Nothing is asked for within so many scales of a valid reading, or of two that failed."""


@dataclass(frozen=True)
class Effort:
    pitch: float
    """The survey's, in scales."""
    tolerance_db: float
    """A region is settled when no upper bound is further than this above its best summit."""
    deviations: float
    """How many standard deviations an upper bound stands above the mean."""
    most_batches: int
    per_region: int
    per_row: int

    def most_readings(self, regions: int, surveyed: int) -> int:
        """The cap. A ridge costs by its length, which grows as the survey's rows do."""
        return self.per_region * regions + self.per_row * math.isqrt(surveyed)


@dataclass(frozen=True)
class _Phase:
    """Early batches are sparing, since they will still change the picture."""

    boldness: float
    """The share of the upper bounds' width that the batch sets out to close."""
    apart: float
    """The least distance within the batch, in scales."""
    most_noise: float
    """Scatter beyond this is taken for features. Only close readings can tell the two apart."""
    most_floor: float = 0.0
    """The same for an instrument's noise floor, in V/m or A/m."""


_PHASES = (
    _Phase(0.5, 0.4, 0.01),
    _Phase(0.85, 0.2, 0.03),
    _Phase(1.0, 0.1, 0.03),
    _Phase(1.0, 0.1, 0.03, 0.5 * SENSITIVITY),
)


@dataclass(frozen=True, eq=False)
class Standing:
    """What is known of one region's maximum."""

    side: str
    peaks: Sites
    settled: bool
    noise: float
    """The relative scatter of the readings, which widens the tolerance by as much."""
    wanted: Sites
    """What to read next, the most telling first."""


def valid(sites: Sites, levels: Floats) -> Readings:
    return Readings(sites, levels)[_is_valid(levels)]


def refine(
    space: Space, surveyed: Sites, levels: Floats, effort: Effort, most_readings: int
) -> Generator[Request, Floats, list[Standing]]:
    """Go on from a survey until every region is settled, or the effort is spent."""
    readings, failed = valid(surveyed, levels), surveyed[~_is_valid(levels)]
    stale = [Region.surveyed(each, readings, space.dimensions) for each in whole_regions(space)]
    standings: dict[Region, Standing] = {}
    left = most_readings
    for done in range(effort.most_batches + 1):
        phase = _PHASES[min(done, len(_PHASES) - 1)]
        # With none left, one is still named, which tells a spent search from a blocked one.
        review = _Review(readings, failed, effort, phase, max(left, 1))
        standings |= review.standings(space, stale)
        # Half is kept back, so that one restless region cannot starve the rest.
        batch = _in_turn([each.wanted for each in standings.values()], math.ceil(left / 2))
        if done == effort.most_batches or not len(batch):
            break
        levels = yield Request("refine", batch)
        readings += valid(batch, levels)
        failed = Sites.join([failed, batch[~_is_valid(levels)]])
        left -= len(batch)
        stale = [
            region
            for region, standing in standings.items()
            if len(standing.wanted) or any(patch.heeds(batch).any() for patch in region.patches)
        ]
    return list(standings.values())


def _is_valid(levels: Floats) -> Mask:
    return np.asarray(np.isfinite(levels) & (levels >= 0))


def _in_turn(queues: list[Sites], most: int) -> Sites:
    """The first of each queue, then the second of each, and so on."""
    turns = np.concatenate([np.arange(len(queue)) for queue in queues])
    return Sites.join(queues)[np.argsort(turns, kind="stable")[:most]]


@dataclass(frozen=True, eq=False)
class _Sketch:
    """A region's surrogates, each with the sites that the survey has not ruled out."""

    region: Region
    own: Readings
    best: float
    """The level that heights are measured against."""
    models: list[tuple[Surrogate, Sites]]
    blind: Sites
    """The part of the region that has no valid reading near it."""


@dataclass(frozen=True, eq=False)
class _Review:
    """One look at the readings so far."""

    readings: Readings
    failed: Sites
    effort: Effort
    phase: _Phase
    most_readings: int

    def standings(self, space: Space, stale: list[Region]) -> dict[Region, Standing]:
        sketches = [self._sketch(region) for region in stale]
        starts = [start for each in sketches for start in foothills(each.region, each.models)]
        summits = climb(space, starts)
        summits.sort(key=lambda summit: -summit.height)
        return {
            sketch.region: self._judge(sketch, [s for s in summits if s.region is sketch.region])
            for sketch in sketches
        }

    def _sketch(self, region: Region) -> _Sketch:
        own = self.readings[region.holds(self.readings.sites)]
        highest = float(own.values.max(initial=0))
        best = highest or float(self.readings.values.max(initial=0)) or SENSITIVITY
        most_noise = max(self.phase.most_noise, self.phase.most_floor / best)
        models, blind = [], region.sites[:0]
        for patch in region.patches:
            live = patch.ceiling >= highest
            if live.any() and (surrogate := patch.model(self.readings, best, most_noise)):
                models.append((surrogate, patch.sites[live]))
            else:
                blind = Sites.join([blind, patch.sites[live]])
        return _Sketch(region, own, best, models, blind)

    def _judge(self, sketch: _Sketch, summits: list[Summit]) -> Standing:
        """`summits` are the region's, the highest first."""
        side, blind = sketch.region.side, sketch.blind
        untried = blind[gaps(blind.points_mm, self.failed.points_mm, blind.scale_mm)]
        if not summits:
            return Standing(side, blind[:0], False, 0.0, untried)
        noise = summits[0].surrogate.noise
        tolerance = self.effort.tolerance_db / DB_PER_NEPER + noise
        bar = summits[0].height + tolerance
        settled, queues = not len(blind), [untried]
        weak = sketch.best < SENSITIVITY and not self.phase.most_floor
        most = _WHILE_WEAK if weak else self.most_readings
        for surrogate, sites in sketch.models:
            climbed = [summit.site for summit in summits if summit.surrogate is surrogate]
            belief = surrogate.belief(Sites.join([*climbed, sites]))
            doubt = belief.mean + self.effort.deviations * belief.deviation > bar
            belief = belief.only(doubt & (belief.gap > _READ))
            settled &= not len(belief.sites)
            gap_mm = KDTree(self.failed.points_mm).query(belief.sites.points_mm, k=2)[0][:, 1]
            belief = belief.only(gap_mm > _FAILED * belief.sites.scale_mm)
            for boldness in (self.phase.boldness, 1.0):
                telling = belief.telling(bar, boldness * self.effort.deviations, self.phase.apart)
                if rows := list(islice(telling, most)):
                    queues.append(belief.sites[rows])
                    break
        wanted = _in_turn(queues, most)
        return Standing(side, self._peaks(sketch, summits, tolerance), settled, noise, wanted)

    def _peaks(self, sketch: _Sketch, summits: list[Summit], tolerance: float) -> Sites:
        """The best summit and its rivals, and the best reading if no summit is sure to match it."""
        top = summits[0]
        rivals = Sites.join([s.site for s in summits if s.height > top.height - tolerance / 2])
        rivals = rivals[thin(rivals.points_mm, DISTINCT * rivals.scale_mm)]
        sure = top.height - self.effort.deviations * top.surrogate.belief(top.site).deviation[0]
        highest = height(sketch.own.values, sketch.best).max(initial=-np.inf)
        if highest - 2 * top.surrogate.noise > sure + tolerance:
            rivals = Sites.join([sketch.own.sites[[int(sketch.own.values.argmax())]], rivals])
        return rivals[:MOST_PEAKS]
