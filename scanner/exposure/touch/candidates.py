"""The source models that are tried on a scan, each weighted by how well it explains it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geometry.antennas import Antenna
from scanner.exposure.touch.inversion import Model, Solution, Start, first_guess, solve
from scanner.exposure.touch.undeclared import Inquiry
from scanner.exposure.touch.winding import Backing, Trust, Winding

_TRUST: dict[Trust, float] = {"declared": 0.9, "free": 0.05, "thin": 0.05}
"""How likely each is before any reading is seen."""

_IN_WORDS: dict[Trust, str] = {
    "declared": "",
    "free": " of free size",
    "thin": " of one narrow turn",
}
_BACKINGS: tuple[Backing, ...] = ("sheet", "disc")
_RING = ("ring", "ring_behind", "eddy", "eddy_lag")
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Candidate:
    solution: Solution
    weight: float


def explain(inquiry: Inquiry, antennas: Sequence[Antenna]) -> list[Candidate]:
    """The models worth counting, the most probable first. Their weights add up to 1."""
    surface = inquiry.surface
    declared: list[Start] = [
        (Winding.inside(surface, inquiry.field, each, frame, declared=True), {})
        for each in antennas
        for frame in [each.frame.then(surface.enclosure.frame)]
    ]
    found, doubtful = inquiry.grow(_loosely(inquiry, declared) if declared else None)
    tried = _variants(inquiry, found)
    if doubtful:
        tried.append(Candidate(doubtful, _TRUST["free"] if declared else 1.0))
    logs = np.array([_score(each) for each in tried])
    weights = np.exp(logs - logs.max())
    weights[weights < _NEGLIGIBLE] = 0
    order = np.argsort(-weights, kind="stable")
    return [Candidate(tried[i].solution, weights[i] / weights.sum()) for i in order if weights[i]]


def name_of(model: Model) -> str:
    """Such as "2 declared coils and 1 point charge"."""
    kinds = Counter(
        ("point charge", "")
        if not isinstance(part, Winding)
        else ("declared coil", _IN_WORDS[part.trust])
        if part.declared
        else ("undeclared coil", "")
        for part in model.parts
    )
    return " and ".join(f"{n} {kind}{'s' * (n > 1)}{how}" for (kind, how), n in kinds.items())


def _loosely(inquiry: Inquiry, declared: Sequence[Start]) -> Solution:
    """The declared coils alone, free enough that a wrong size does not pass for another source."""
    on_sheet = inquiry.best_of([_dressed(declared, "free", "sheet")])
    if inquiry.explains(on_sheet) or on_sheet.noise > 0.05:
        return on_sheet
    on_disc = _solved(inquiry, _dressed(declared, "free", "disc"), on_sheet)
    return max(on_sheet, on_disc, key=lambda each: each.log_evidence)


def _variants(inquiry: Inquiry, found: Solution) -> list[Candidate]:
    """`found`'s coils with each backing and each degree of trust."""
    coils = [part for part in found.model.parts if isinstance(part, Winding)]
    if not coils:
        return [Candidate(found, 1.0)]
    declared = [each for each in coils if each.declared]
    starts = [inquiry.settled(*start) for start in found.model.starts]
    trusts = _TRUST if declared else {"free": 0.9, "thin": 0.1}
    tried = []
    for backing in _BACKINGS:
        for trust, weight in trusts.items():
            solution = found
            if not all((each.trust, each.backing) == (trust, backing) for each in coils):
                solution = _solved(inquiry, _dressed(starts, trust, backing), found)
            tried.append(Candidate(solution, weight))
    return tried


def _dressed(starts: Sequence[Start], trust: Trust, backing: Backing) -> list[Start]:
    """Each coil begins afresh, but for its ring of eddy current, which is hard to find."""
    dressed: list[Start] = []
    for part, shape in starts:
        if isinstance(part, Winding):
            own = "free" if trust == "declared" and not part.declared else trust
            ring = {name: shape[name] for name in _RING if name in shape}
            dressed.append((replace(part, trust=own, backing=backing), ring))
        else:
            dressed.append((part, shape))
    return dressed


def _solved(inquiry: Inquiry, starts: Sequence[Start], like: Solution) -> Solution:
    return solve(first_guess(starts, like.model.coherent, inquiry.samples), inquiry.samples)


def _score(candidate: Candidate) -> float:
    return candidate.solution.log_evidence + math.log(candidate.weight)
