"""5.3.1: a surface scan for a fit, which goes on only where the result can still change."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from plans.domains.candidates import CandidatePoints, targets_at
from plans.domains.sampled import SampledDomain
from plans.model.budget import RefinementBudget
from plans.model.feedback import Feedback, InterimFit
from plans.model.target import Steps
from plans.procedures import extrapolation_points as places
from plans.routing.context import ScanContext
from plans.search.maxima import Maxima, MaximaSearch, search_budget
from plans.search.protocol import SearchSettings

_ROUNDS = 3
"""Of fitting, and then reading what the fit needs."""
_PER_ROUND, _PER_ROUND_CLOSE, _PER_ROUND_BY_HAND = 60, 90, 10
_NARROWER = 10 ** (0.5 / 20)
"""A round that lowers the upper end by less than this factor is the last."""


@dataclass(frozen=True, eq=False)
class FittedScan:
    """Searches each side to 1 dB and fits. The fit then says where more readings are worth while.

    A side that matters gets the full search and a regression line. While its interval straddles
    the limit, it gets the readings that narrow the interval most.
    """

    domain: SampledDomain
    context: ScanContext
    settings: SearchSettings
    d_meas_mm: float

    @property
    def budget(self) -> RefinementBudget:
        """What `run` may ask for after its survey."""
        search = search_budget(self.domain, self.context, self.settings)
        regions, finals = search.full_readings
        full = (0, finals + _ROUNDS * finals + places.SAMPLES * regions)
        batches = _ROUNDS * (search.max_batches + 2)
        return search + RefinementBudget((0, _ROUNDS * self._per_round), full, batches)

    def run(self, feedback: Feedback) -> Steps[Maxima]:
        """The whole scan. With no fit to go by, every side matters."""
        search, risk = (
            MaximaSearch(self.domain, self.context, self.settings, feedback),
            feedback.risk,
        )
        outcome = yield from search.find(lambda side, level: False)
        maxima = yield from search.finish(outcome, partial(places.one_further_out, self.context))
        if feedback.fit is None:
            sides = maxima.candidates.sides.tolist()
            return (yield from self._in_full(search, sides, sides))
        in_full: list[str] = []
        highest_before = np.inf
        for rounds_left in range(_ROUNDS, -1, -1):
            if (fit := feedback.fit()) is None:
                break
            intervals = _relaxed(fit.intervals, maxima.candidates)
            highest = max((upper for _, upper in intervals.values()), default=0.0)
            risk.revise(highest)
            yield []  # The other field's result may show that this one does not matter.
            new = [s for s, ends in intervals.items() if s not in in_full and risk.matters(ends[1])]
            wide = (
                _undecided(intervals, risk.allowed) if highest * _NARROWER < highest_before else []
            )
            if self._is_close and not in_full:
                wide = wide or new
            if not rounds_left or not (new or wide):
                break
            highest_before, in_full = highest, in_full + new
            yield from self._narrow(search, fit, wide)
            maxima = yield from self._in_full(search, in_full, new)
        return maxima

    def _in_full(
        self, search: MaximaSearch, sides: Collection[str], without_line: list[str]
    ) -> Steps[Maxima]:
        outcome = yield from search.find(lambda side, level: side in sides)
        maxima = yield from search.finish(outcome)
        starts = maxima.candidates[np.isin(maxima.candidates.sides, without_line)]
        yield places.perpendiculars(self.context, starts)
        return maxima

    def _narrow(self, search: MaximaSearch, fit: InterimFit, sides: list[str]) -> Steps[None]:
        if not sides or not len(self._choice):
            return
        chosen = self._choice[fit.most_informative(self._choice.points_mm, sides, self._per_round)]
        observed = yield targets_at(chosen, "close" if self._is_close else "refine")
        if not self._is_close:
            search.add(chosen, observed)

    @property
    def _is_close(self) -> bool:
        return places.comes_nearer(self.context, self.d_meas_mm)

    @property
    def _per_round(self) -> int:
        if self.context.by_hand:
            return _PER_ROUND_BY_HAND
        return _PER_ROUND_CLOSE if self._is_close else _PER_ROUND

    @cached_property
    def _choice(self) -> CandidatePoints:
        """Where further readings can be taken."""
        if self._is_close:
            return places.close_to_the_skin(self.context, self.domain)
        return places.on_the_surface(self.domain)


def _relaxed(
    intervals: Mapping[str, tuple[float, float]], maxima: CandidatePoints
) -> dict[str, tuple[float, float]]:
    """Each side's interval, divided by its least factor of table 4-1."""
    return {
        side: (lower / factor, upper / factor)
        for side, (lower, upper) in intervals.items()
        for factor in [min(maxima.relaxation[maxima.sides == side].tolist(), default=1.0)]
    }


def _undecided(intervals: Mapping[str, tuple[float, float]], allowed: float) -> list[str]:
    """The sides whose interval straddles that level, unless one is over it for certain."""
    if any(lower > allowed for lower, _ in intervals.values()):
        return []
    return [side for side, (_, upper) in intervals.items() if upper > allowed]
