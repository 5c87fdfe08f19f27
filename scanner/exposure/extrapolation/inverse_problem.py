"""One field's readings, and how well a set of sources can be made to explain them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from geometry.records import Floats
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.elements import SHALLOWEST_MM
from scanner.exposure.extrapolation.inversion import MIN_NOISE, Solution, Start, first_guess, solve
from scanner.exposure.extrapolation.records import Samples
from scanner.exposure.extrapolation.surface import EvaluationSurface
from scanner.exposure.extrapolation.winding import Winding

DECISIVE = 6.0
"""A lead in `InverseProblem.score` that settles which of two models is the better."""

TRIAL_STEPS = 5

_OUTSIDE = 100.0
"""What an undeclared source loses for each millimetre that it comes too near the outside."""


@dataclass(frozen=True, eq=False)
class InverseProblem:
    """One field's readings, to be explained by sources under the enclosure's surface."""

    field: FieldName
    samples: Samples
    surface: EvaluationSurface
    scatter: float
    """What the readings' noise alone would leave unexplained, as a share of their values."""
    distortions: Floats | None = None
    """Those of a real probe, unless it is taken for an ideal one."""

    def explains(self, solution: Solution) -> bool:
        """Whether a solution misses the readings by no more than their noise."""
        return solution.misfit < 1.2 * max(self.scatter, MIN_NOISE / 2)

    def score(self, solution: Solution) -> float:
        """The logarithm of its evidence, less what speaks against its undeclared sources."""
        score = solution.log_evidence
        for part, shape in solution.model.starts:
            if not part.declared:
                if self.field == "E" and isinstance(part, Winding):
                    score -= DECISIVE  # Stray charge is the likelier cause.
                depth_mm = self.surface.depth_mm(part.skeleton(shape)).min()
                score -= _OUTSIDE * max(SHALLOWEST_MM / 2 - depth_mm, 0)
        return score

    def solved(self, starts: Sequence[Start], max_steps: int = 30) -> Solution:
        """The best solution near these starting values."""
        return solve(first_guess(starts, self.samples, self.distortions), self.samples, max_steps)

    def best_of(self, options: Sequence[Sequence[Start]]) -> Solution:
        """Takes a few steps from each, tries other frequencies, and pursues the most promising."""
        few = max(map(len, options)) < 3
        steps = TRIAL_STEPS * (2 if few else 1)
        trials = {self.solved(starts, steps): starts for starts in options}
        leader = max(trials, key=self.score)
        for starts in options if few else [trials[leader]]:
            for retuned in _retuned(starts, singly=not self.explains(leader)):
                trials[self.solved(retuned, steps)] = retuned
        best, *others = sorted(trials, key=self.score, reverse=True)
        best = solve(best.model, self.samples)
        if others and not self.explains(best) and others[0].misfit < 2 * best.misfit:
            return max(best, solve(others[0].model, self.samples), key=self.score)
        return best


def _retuned(starts: Sequence[Start], *, singly: bool) -> Iterator[list[Start]]:
    """With one frequency for all parts, with one for each, and `singly` with one part apart."""
    count = len(starts)
    groupings = [[0] * count, list(range(count))]
    if singly and 2 < count < 6:
        groupings += [[int(n == apart) for n in range(count)] for apart in range(count)]
    present = [part.tone for part, _ in starts]
    for tones in groupings:
        if list(map(tones.index, tones)) != list(map(present.index, present)):
            pairs = zip(starts, tones, strict=True)
            yield [(replace(part, tone=tone), shape) for (part, shape), tone in pairs]
