"""The source models that are tried on a scan, each weighted by how well it explains it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from geometry.antennas import Antenna
from geometry.frames import Frame, aperture_axes
from probes.limits import FieldName
from scanner.exposure.touch.inversion import LEAST_NOISE, Solution, Start, first_guess, solve
from scanner.exposure.touch.parts import SHALLOWEST_MM, Backing, Spot, Trust, Winding, spot_field
from scanner.exposure.touch.records import Samples
from scanner.exposure.touch.surface import Surface

_TRUST: dict[Trust, float] = {"declared": 0.9, "free": 0.05, "thin": 0.05}
"""How likely each is before any reading is seen."""

_TRUST_IN_WORDS = {
    "declared": "declared coils",
    "free": "coils of free size",
    "thin": "narrow coils of free size",
}
_BACKINGS: tuple[Backing, ...] = ("sheet", "disc")
_UNDECLARED = 0.01
_RING = ("ring", "ring_behind", "eddy", "eddy_lag")
_MOST_CHARGES = 3
_MOST_PLACES = 600
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Candidate:
    name: str
    solution: Solution
    weight: float


def explain(
    field: FieldName, samples: Samples, antennas: Sequence[Antenna], surface: Surface
) -> list[Candidate]:
    """The models worth counting, the most probable first. Their weights add up to 1."""
    windings = [_winding(field, antenna, surface) for antenna in antennas]
    if field == "E":
        tried = _of_e(windings, samples, surface)
    else:
        tried = _of_h(windings, samples, surface) if windings else []
    if not tried:
        return []
    logs = np.array([_score(each) for each in tried])
    weights = np.exp(logs - logs.max())
    weights[weights < _NEGLIGIBLE] = 0
    ranked = [replace(tried[i], weight=weights[i] / weights.sum()) for i in np.argsort(-weights)]
    return [each for each in ranked if each.weight > 0]


def _winding(field: FieldName, antenna: Antenna, surface: Surface) -> Winding:
    frame = antenna.frame.then(surface.enclosure.frame)
    spokes = surface.enclosure.frame.to_parent(antenna.outline(24)) - frame.origin_mm
    scales = np.linspace(1, 3, 41)
    rings = frame.origin_mm + scales[:, None, None] * spokes
    depths = surface.depth_mm(rings.reshape(-1, 3)).reshape(len(scales), -1).min(axis=1)
    fits = np.logical_and.accumulate(depths >= min(SHALLOWEST_MM, depths[0] - 0.1))
    return Winding(field, antenna, frame, room=float(scales[fits][-1]))


def _either_way(starts: Sequence[Start], samples: Samples) -> Solution:
    """The better of one frequency for all parts, and one for each."""
    ways = (True, False) if len(starts) > 1 else (True,)
    solutions = [solve(first_guess(starts, coherent, samples), samples) for coherent in ways]
    return max(solutions, key=lambda each: each.log_evidence)


def _of_h(windings: Sequence[Winding], samples: Samples, surface: Surface) -> list[Candidate]:
    """The declared coils, with each backing and each degree of trust; then with one more coil."""
    first = _either_way([(each, {}) for each in windings], samples)
    tried = []
    for backing in _BACKINGS:
        for trust, weight in _TRUST.items():
            solution = first
            if (trust, backing) != ("declared", "sheet"):
                starts: list[Start] = [
                    (replace(each, trust=trust, backing=backing), {}) for each in windings
                ]
                solution = _solved(starts, first, samples)
            tried.append(Candidate(_TRUST_IN_WORDS[trust], solution, weight))
    best = max(tried, key=_score)
    # A stiffer model can miss the ring of eddy current that a looser one has found.
    rings = [{name: shape[name] for name in _RING} for _, shape in _starts(best.solution)]
    for index, each in enumerate(tried):
        if each.weight == _TRUST["declared"] and _score(each) < _score(best) - 3:
            starts = list(zip(each.solution.model.parts, rings, strict=True))
            again = replace(each, solution=_solved(starts, first, samples))
            tried[index] = max(each, again, key=_score)
    declared = max((each for each in tried if each.weight == _TRUST["declared"]), key=_score)
    grown = _grown("H", _starts(declared.solution), samples, surface)
    return [*tried, Candidate("declared coils and a small one", grown, _UNDECLARED)]


def _of_e(windings: Sequence[Winding], samples: Samples, surface: Surface) -> list[Candidate]:
    """Charges are added one by one, with and without the coils' induced field, while that pays."""
    tried = []
    for coils in ([], windings) if windings else ([],):
        last = _either_way([(each, {}) for each in coils], samples) if coils else None
        if last:
            tried.append(Candidate("declared coils", last, 1.0))
        for count in range(1, _MOST_CHARGES + 1):
            grown = _grown("E", _starts(last) if last else [], samples, surface)
            if count > 1 and grown.noise > 2 * LEAST_NOISE:
                # The first charge stood in for all of them, and may be stuck between two.
                others = _starts(grown)
                del others[len(coils)]
                again = _grown("E", others, samples, surface)
                grown = max(grown, again, key=lambda each: each.log_evidence)
            name = "point charges" if count > 1 else "a point charge"
            tried.append(Candidate(f"declared coils and {name}" if coils else name, grown, 1.0))
            if last and grown.log_evidence < last.log_evidence + 3:
                break
            last = grown
    return tried


def _score(candidate: Candidate) -> float:
    return candidate.solution.log_evidence + math.log(candidate.weight)


def _starts(solution: Solution) -> list[Start]:
    return [(part, shape) for part, shape, _ in solution.model.states()]


def _solved(starts: Sequence[Start], like: Solution, samples: Samples) -> Solution:
    return solve(first_guess(starts, like.model.coherent, samples), samples, min(like.noise, 0.01))


def _grown(
    field: FieldName, starts: Sequence[Start], samples: Samples, surface: Surface
) -> Solution:
    """With one more spot, begun at the place where it explains most of what is left."""
    points, squares = samples.positions_mm, samples.values**2
    nearest_mm = float(samples.d_meas_mm.min())
    depth_mm = nearest_mm / 4
    places = np.unique(np.round(surface.skin_mm / (2 * depth_mm)), axis=0, return_index=True)[1]
    places = places[:: len(places) // _MOST_PLACES + 1]
    skin, axes = (
        surface.skin_mm[places],
        np.array(list(map(aperture_axes, surface.normals[places]))),
    )
    new = spot_field(field, (points - skin[:, None]) @ axes + [0, 0, depth_mm]) @ axes.mT
    old = [part.pattern(shape, points, nearest_mm).real for part, shape in starts]
    # The squared magnitude is linear in these products, whatever the phases.
    products = [
        np.broadcast_to(np.sum(a * b, axis=-1), new.shape[:2])
        for a, b in combinations_with_replacement([*old, new], 2)
    ]
    yardstick = squares + 0.01 * squares.max()
    design = np.stack(products, axis=-1) / yardstick[:, None]
    best = np.argmax(np.linalg.norm((squares / yardstick) @ np.linalg.qr(design)[0], axis=1))
    spot = Spot(field, Frame(skin[best], axes[best]), depth_mm)
    return _either_way([*starts, (spot, {})], samples)
