"""The source models that are tried on a scan, each weighted by how well it explains it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from geometry.antennas import Antenna
from scanner.exposure.extrapolation.distortion import distortions
from scanner.exposure.extrapolation.inverse_problem import DECISIVE, InverseProblem
from scanner.exposure.extrapolation.inversion import Model, Solution, SourceElement, Start
from scanner.exposure.extrapolation.undeclared import (
    at_their_smallest,
    grow,
    settled,
    with_one_more,
)
from scanner.exposure.extrapolation.winding import Backing, Trust, Winding

_TRUST: dict[Trust, float] = {"declared": 0.9, "free": 0.05, "thin": 0.05}
_TRUST_IF_UNDECLARED: dict[Trust, float] = {"free": 0.9, "thin": 0.1}
"""How likely each is before any reading is seen."""

_IN_WORDS: dict[Trust, str] = {
    "declared": "",
    "free": " of free size",
    "thin": " of one narrow turn",
}
_BACKINGS: tuple[Backing, ...] = ("sheet", "disc")
_RING = ("ring", "ring_x", "ring_y", "ring_behind", "eddy", "eddy_lag")
_ONE_MORE = {"H": 0.002, "E": 0.5}
"""How likely a further source is, against none: stray charge is everywhere."""

_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class CandidateModel:
    """One solved source model, with its probability."""

    solution: Solution
    weight: float
    """How likely it is beforehand; from `explain`, given the readings."""
    merit: float
    """`InverseProblem.score`."""

    @property
    def score(self) -> float:
        """The logarithm of its posterior probability, up to a constant."""
        return self.merit + math.log(self.weight)


def explain(
    problem: InverseProblem, antennas: Sequence[Antenna], d_p_mm: float
) -> list[CandidateModel]:
    """The models worth counting, the most probable first. Their weights add up to 1."""
    surface = problem.surface
    declared: list[Start] = [
        (Winding.inside(surface, problem.field, antenna, frame, declared=True), {})
        for antenna in antennas
        for frame in [antenna.frame.then(surface.enclosure.frame)]
    ]
    found = grow(problem, _fit_declared(problem, declared) if declared else None)
    patterns = distortions(problem.field, found.model, problem.samples, d_p_mm)
    real = replace(problem, distortions=patterns)
    by_probe = {problem: found, real: grow(real, real.solved(found.model.starts))}
    least = max(map(problem.score, by_probe.values())) - DECISIVE
    tried = []
    for how, solution in by_probe.items():
        if how.score(solution) > least:
            variants = _variants(how, solution)
            best = max(variants, key=attrgetter("score"))
            more = with_one_more(how, best.solution)
            tried += [
                *variants,
                CandidateModel(more, best.weight * _ONE_MORE[how.field], how.score(more)),
            ]
            tried += [
                CandidateModel(smallest, best.weight, how.score(smallest))
                for smallest in (at_their_smallest(how, best.solution) if how.field == "H" else ())
            ]
    logs = np.array([model.score for model in tried])
    weights = np.exp(logs - logs.max())
    weights[weights < _NEGLIGIBLE] = 0
    order = np.argsort(-weights, kind="stable")
    return [replace(tried[i], weight=weights[i] / weights.sum()) for i in order if weights[i]]


def name_of(model: Model) -> str:
    """A model's name, such as "2 declared coils and 1 point charge"."""
    kinds = Counter(map(_kind, model.parts))
    return " and ".join(
        f"{n} {kind}{'s' if n > 1 else ''}{how}" for (kind, how), n in kinds.items()
    )


def _kind(part: SourceElement) -> tuple[str, str]:
    """A noun, and what follows it."""
    if isinstance(part, Winding):
        return (
            ("declared coil", _IN_WORDS[part.trust]) if part.declared else ("undeclared coil", "")
        )
    return "charged plate" if part.is_plate else "point charge", ""


def _fit_declared(problem: InverseProblem, declared: Sequence[Start]) -> Solution:
    """The declared coils alone, free enough that a wrong size does not pass for another source."""
    on_sheet = problem.best_of([_with_backing(declared, "free", "sheet")])
    if problem.explains(on_sheet) or on_sheet.misfit > 0.03:
        return on_sheet
    tuned: list[Start] = [(part, {}) for part in on_sheet.model.parts]
    on_disc = problem.solved(_with_backing(tuned, "free", "disc"))
    return max(on_sheet, on_disc, key=lambda solution: solution.log_evidence)


def _variants(problem: InverseProblem, found: Solution) -> list[CandidateModel]:
    """`found`'s coils with each backing and each degree of trust."""
    coils = [part for part in found.model.parts if isinstance(part, Winding)]
    if not coils:
        return [CandidateModel(found, 1.0, problem.score(found))]
    declared = any(coil.declared for coil in coils)
    starts = [settled(problem, *start) for start in found.model.starts]
    trusts = _TRUST if declared else _TRUST_IF_UNDECLARED
    tried = []
    backings = list(_BACKINGS)
    for trust, weight in trusts.items():
        solutions = {
            backing: found
            if all((coil.trust, coil.backing) == (trust, backing) for coil in coils)
            else problem.solved(_with_backing(starts, trust, backing))
            for backing in backings
        }
        tried += [
            CandidateModel(solution, weight, problem.score(solution))
            for solution in solutions.values()
        ]
        best = max(solution.log_evidence for solution in solutions.values())
        if len(coils) > 1 or problem.explains(max(tried, key=attrgetter("score")).solution):
            backings = [kind for kind in backings if solutions[kind].log_evidence > best - 4]
    return tried


def _with_backing(starts: Sequence[Start], trust: Trust, backing: Backing) -> list[Start]:
    """Each coil begins afresh, but for its ring of eddy current, which is hard to find."""
    dressed: list[Start] = []
    for part, shape in starts:
        if isinstance(part, Winding):
            part_trust = "free" if trust == "declared" and not part.declared else trust
            ring = {name: shape[name] for name in _RING if name in shape}
            dressed.append((replace(part, trust=part_trust, backing=backing), ring))
        else:
            dressed.append((part, shape))
    return dressed
