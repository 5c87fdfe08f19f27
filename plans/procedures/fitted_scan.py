"""5.3.1: a surface scan for a fit, which goes on only where the result can still change."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from plans.domains.candidates import CandidatePoints, targets_at
from plans.domains.sampled import SampledDomain
from plans.model.budget import RefinementBudget
from plans.model.feedback import Feedback, InterimFit
from plans.model.target import Steps, Target
from plans.procedures import extrapolation_points as places
from plans.routing.context import ScanContext
from plans.search.effort import effort_for
from plans.search.maxima import Maxima, MaximaSearch, search_budget
from plans.search.protocol import SearchSettings
from probes.standard.limits import SENSITIVITY

_ROUNDS = 3
"""Of fitting, and then reading what the fit needs."""
_PER_ROUND, _PER_ROUND_CLOSE, _PER_ROUND_BY_HAND = 60, 90, 10
_NARROWER = 10 ** (0.5 / 20)
"""A round that lowers the upper end by less than this factor is the last."""
_USUAL_LINES = {"H": 1.25, "E": 0.5}
"""How many sides of a task matter, on average."""
_FAINT = SENSITIVITY / 4
"""A side whose final reading is lower gains nothing from the full search, or from a line."""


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
        batches, sure = (1, 1) if search.sure_batches else (_ROUNDS * (search.max_batches + 2), 0)
        usual_lines = _USUAL_LINES[self.context.probe.field]
        lines = 1 if self.context.reads_by_hand else min(regions, usual_lines)
        narrowing = self._per_round if self._is_close else _PER_ROUND_BY_HAND // 2
        usual = narrowing, regions + round(lines * places.SAMPLES)
        return search + RefinementBudget((0, _ROUNDS * self._per_round), full, batches, sure, usual)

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
        at_once = effort_for(self.context).fixed_batches
        for rounds_left in range(1 if at_once else _ROUNDS, -1, -1):
            if (fit := feedback.fit()) is None:
                return maxima
            intervals = _relaxed(fit.intervals, maxima.candidates)
            highest = max((upper for _, upper in intervals.values()), default=0.0)
            risk.revise(highest)
            yield []  # The other field's result may show that this one does not matter.
            new = [
                side
                for side in dict.fromkeys(maxima.candidates.sides[maxima.values >= _FAINT].tolist())
                if side in intervals and side not in in_full and risk.matters(intervals[side][1])
            ]
            wide = (
                _undecided(intervals, risk.allowed) if highest * _NARROWER < highest_before else []
            )
            if at_once and not new:  # The operator was told of this pass, so it is made.
                new = sorted(intervals, key=lambda side: intervals[side][1])[-1:]
            if self._is_close and not in_full:
                wide = wide or new
            if not rounds_left or not (new or wide):
                break
            highest_before, in_full = highest, in_full + new
            if at_once:
                lines = self._lines(maxima, new)
                yield from self._narrow(search, fit, wide, _ROUNDS * self._per_round, lines)
            else:
                yield from self._narrow(search, fit, wide, self._per_round, [])
                maxima = yield from self._in_full(search, in_full, new)
        if effort_for(self.context).is_sparing and highest <= risk.allowed:
            ceilings = _as_read(risk.ceiling, intervals, maxima)
            outcome = yield from search.find(
                lambda side, level: side in in_full, lambda side: ceilings.get(side, np.inf)
            )
            maxima = yield from search.finish(outcome)
        return maxima

    def _in_full(
        self, search: MaximaSearch, sides: Collection[str], without_line: list[str]
    ) -> Steps[Maxima]:
        outcome = yield from search.find(lambda side, level: side in sides)
        maxima = yield from search.finish(outcome)
        yield self._lines(maxima, without_line)
        return maxima

    def _lines(self, maxima: Maxima, sides: list[str]) -> list[Target]:
        starts = maxima.candidates[np.isin(maxima.candidates.sides, sides)]
        return places.perpendiculars(self.context, starts)

    def _narrow(
        self,
        search: MaximaSearch,
        fit: InterimFit,
        sides: list[str],
        count: int,
        more: list[Target],
    ) -> Steps[None]:
        """Reads what narrows these sides most, in one pass with `more`."""
        chosen = self.domain.candidates[:0]
        if sides and len(self._choice):
            chosen = self._choice[fit.most_informative(self._choice.points_mm, sides, count)]
        if len(chosen) or more:
            observed = yield targets_at(chosen, "close" if self._is_close else "refine") + more
            if len(chosen) and not self._is_close:
                search.add(chosen, observed[: len(chosen)])

    @property
    def _is_close(self) -> bool:
        return places.comes_nearer(self.context, self.d_meas_mm)

    @property
    def _per_round(self) -> int:
        if self.context.reads_by_hand:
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


def _as_read(
    level: float, intervals: Mapping[str, tuple[float, float]], maxima: Maxima
) -> dict[str, float]:
    """For each side, the reading that would bring its upper end to that level."""
    read = maxima.values / maxima.candidates.relaxation
    return {
        side: level * float(read[maxima.candidates.sides == side].max()) / upper
        for side, (_, upper) in intervals.items()
        if upper and side in maxima.candidates.sides
    }


def _undecided(intervals: Mapping[str, tuple[float, float]], allowed: float) -> list[str]:
    """The sides whose interval straddles that level, unless one is over it for certain."""
    if any(lower > allowed for lower, _ in intervals.values()):
        return []
    return [side for side, (_, upper) in intervals.items() if upper > allowed]
