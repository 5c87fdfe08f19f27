"""5.4.1: survey a domain, refine, take final readings, and record how the search went."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, takewhile

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, Ints, Mask
from plans.domains.candidates import CandidatePoints, targets_at
from plans.domains.sampled import SampledDomain
from plans.model.budget import RefinementBudget
from plans.model.feedback import Feedback
from plans.model.target import SEARCH_ROLES, Observation, Steps, Target
from plans.model.task_info import Conclusion, SearchRecord
from plans.routing.context import Access, ScanContext
from plans.search.effort import effort_for
from plans.search.peak_search import PeakSearch, refinement_range
from plans.search.protocol import Ceiling, Matters, SearchOutcome, SearchSettings, no_ceiling
from plans.search.refine import MAX_PEAKS

_ON_DOMAIN_MM = 0.05
_OVER_THE_FINAL = 1.03
"""A reading that exceeds a final one by less than this factor may be noise."""
_USUAL_SHARE = {"H": 0.08, "E": 0.04}
"""The share of its most readings that a search refines with, as a rule.

E is seldom the worst case, so a coarse search of it is enough as a rule.
"""
_USUAL_BY_HAND = {"H": 11, "E": 2}
"""A search by hand refines with about this many readings, and one more for each region."""


@dataclass(frozen=True, eq=False)
class Maxima:
    """The maximum of each region, with its final reading."""

    candidates: CandidatePoints
    """The maximum of each region that gave a valid final reading."""
    values: Floats
    """Their final readings."""
    conclusion: Conclusion


class MaximaSearch:
    """Searches a domain, and takes a final reading at the maximum of each of its regions.

    The targets that an earlier plan has read count toward the survey, and a region that needs no
    further reading keeps its earlier final readings.
    """

    def __init__(
        self,
        domain: SampledDomain,
        context: ScanContext,
        settings: SearchSettings,
        feedback: Feedback,
    ) -> None:
        self._domain, self._method, earlier = domain, settings.search, feedback.earlier
        read_targets, read = _in_domain(domain, [t for t in earlier if t.role in SEARCH_ROLES])
        self._as_read = {target.position_mm: target for target in read_targets}
        # A final reading counts only if the search that it ended is all that was read.
        since = takewhile(lambda target: target not in read_targets[-1:], reversed(earlier))
        self._kept = _in_domain(domain, [target for target in since if target.role == "final"])[1]
        previous_mm = np.reshape([target.position_mm for target in feedback.previous], (-1, 3))
        hints_mm = np.vstack([context.windings_mm(), previous_mm])
        refined, effort = bool(len(self._kept)), effort_for(context)
        self._search = PeakSearch(
            domain, settings, effort=effort, hints_mm=hints_mm, read=read, refined=refined
        )
        self._searched = self._finals = self._unfinished = domain.candidates[:0]
        self._answers: list[Observation] = []
        self._final_answers: list[Observation] = []

    def run(self, matters: Matters, ceiling: Ceiling) -> Steps[Maxima]:
        """`find`, then `finish`."""
        return (yield from self.finish((yield from self.find(matters, ceiling))))

    def find(self, matters: Matters, ceiling: Ceiling = no_ceiling) -> Steps[SearchOutcome]:
        """Surveys and refines. A further call goes on with the regions that matter now."""
        search = self._search.run(matters, ceiling)
        try:
            request = next(search)
            while True:
                targets = targets_at(request.candidates, request.role)
                observed = yield [self._as_read.get(one.position_mm, one) for one in targets]
                self._log(request.candidates, observed)
                new = [n for n, one in enumerate(targets) if one.position_mm not in self._as_read]
                self._unfinished = CandidatePoints.join([self._unfinished, request.candidates[new]])
                request = search.send(_values(observed))
        except StopIteration as end:
            outcome: SearchOutcome = end.value
            return outcome

    def add(self, read: CandidatePoints, observed: list[Observation]) -> None:
        """Takes in short readings that were taken for another purpose.

        A region in which one is over the final reading then needs a new final reading.
        """
        values, finals = _values(observed), np.nan_to_num(_values(self._final_answers))
        self._log(read, observed)
        self._search.add(read, values)
        highest = [
            finals[self._finals.in_regions_of(read[row : row + 1])].max(initial=0.0)
            for row in range(len(read))
        ]
        higher = read[values > _OVER_THE_FINAL * np.array(highest)]
        self._unfinished = CandidatePoints.join([self._unfinished, higher])

    def finish(
        self,
        outcome: SearchOutcome,
        beside: Callable[[CandidatePoints], list[Target]] | None = None,
    ) -> Steps[Maxima]:
        """Takes the final readings that are missing, in one pass with those of the other tasks.

        `beside` gives further targets for that pass, from the places of these final readings.
        """
        kept = self._kept[~self._kept.in_regions_of(self._unfinished)]
        peaks = outcome.peaks[~outcome.peaks.in_regions_of(kept)]
        missing = peaks.in_regions_of(self._unfinished) | ~peaks.in_regions_of(self._finals)
        peaks = CandidatePoints.join([kept[~kept.in_regions_of(self._finals)], peaks[missing]])
        self._kept, self._unfinished = kept, peaks[:0]
        yield []
        observed = yield targets_at(peaks, "final") + (beside(peaks) if beside else [])
        self._finals = CandidatePoints.join([self._finals, peaks])
        self._final_answers += observed[: len(peaks)]
        values = _values(self._final_answers)
        best = _best_of_each_region(self._finals, values)
        return Maxima(
            self._finals[best], values[best], Conclusion(searches=(self._record(outcome),))
        )

    def _log(self, read: CandidatePoints, observed: list[Observation]) -> None:
        self._searched = CandidatePoints.join([self._searched, read])
        self._answers += observed

    def _record(self, outcome: SearchOutcome) -> SearchRecord:
        tried_mm = np.vstack([self._searched.points_mm, self._finals.points_mm])
        reached = np.array([seen.reached for seen in self._answers + self._final_answers], bool)
        return SearchRecord(
            method=self._method,
            pitch_mm=outcome.pitch_mm,
            readings=len(self._searched),
            stopped=outcome.stopped,
            share_reached=self._domain.shares_reached(
                access_found(self._domain, tried_mm, reached)
            ),
            unsettled=outcome.unsettled,
            coarse=outcome.coarse,
        )


def search_maxima(
    domain: SampledDomain,
    context: ScanContext,
    settings: SearchSettings,
    feedback: Feedback,
    *,
    averaged: bool = True,
) -> Steps[Maxima]:
    """The whole search of a domain that lies at the separation.

    Unless an average may follow, a maximum far over the limit settles the verdict.
    """
    search, risk = MaximaSearch(domain, context, settings, feedback), feedback.risk
    return search.run(
        lambda side, level: risk.matters(level),
        lambda side: math.inf if risk.is_far_over and not averaged else risk.ceiling,
    )


def search_budget(
    domain: SampledDomain, context: ScanContext, settings: SearchSettings
) -> RefinementBudget:
    """What `search_maxima` may ask for after its survey."""
    effort = effort_for(context)
    least, most, batches = refinement_range(domain, settings, effort)
    reached = domain.candidates[domain.candidates.reached]
    regions = len(set(zip(reached.sides, reached.relaxation, strict=True)))
    sure = batches + 1 if effort.fixed_batches and regions else 0
    usual = round(_USUAL_SHARE[context.probe.field] * most), regions
    if effort.few_readings:
        usual = min(most, _USUAL_BY_HAND[context.probe.field] + regions), regions
    return RefinementBudget((least, most), (regions, MAX_PEAKS * regions), batches + 1, sure, usual)


def access_found(domain: SampledDomain, tried_mm: Floats, reached: Mask) -> Ints:
    """Each point's access. One nearest to a target without a route counts as unreached."""
    access = domain.candidates.access.copy()
    if not reached.all():
        _, nearest = KDTree(tried_mm).query(domain.candidates.points_mm)
        access[domain.candidates.reached & ~reached[nearest]] = Access.UNREACHED
    return access


def _in_domain(
    domain: SampledDomain, targets: Sequence[Target]
) -> tuple[list[Target], CandidatePoints]:
    """The targets that lie in the reachable domain, and the same as candidate points."""
    if not targets:
        return [], domain.candidates[:0]
    points_mm = np.array([target.position_mm for target in targets])
    found = domain.locate(points_mm)
    inside = found.reached & (np.linalg.norm(found.points_mm - points_mm, axis=1) < _ON_DOMAIN_MM)
    inside &= found.sides == [target.side for target in targets]
    inside &= found.relaxation == [target.relaxation for target in targets]
    return list(compress(targets, inside)), replace(found, points_mm=points_mm)[inside]


def _values(observations: list[Observation]) -> Floats:
    return np.array([observation.value for observation in observations], dtype=float)


def _best_of_each_region(peaks: CandidatePoints, values: Floats) -> list[int]:
    best: dict[tuple[str, float], int] = {}
    for row in np.argsort(-values, kind="stable"):
        if np.isfinite(values[row]):
            best.setdefault((peaks.sides[row], peaks.relaxation[row]), int(row))
    return sorted(best.values())
