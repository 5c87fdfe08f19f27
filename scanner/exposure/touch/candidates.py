"""The source models that are tried on a scan, each weighted by how well it explains it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geometry.antennas import Antenna
from geometry.frames import Frame, aperture_axes
from probes.limits import FieldName
from probes.physics import sphere_e
from scanner.exposure.touch.inversion import Solution, first_guess, solve
from scanner.exposure.touch.parts import SHALLOWEST_MM, Backing, Charge, Part, Shape, Trust, Winding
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
_MOST_CHARGES = 3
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
        tried = _with_charges(windings, samples, surface)
    else:
        tried = _windings_alone(windings, samples) if windings else []
    if not tried:
        return []
    logs = np.array([each.solution.log_evidence + math.log(each.weight) for each in tried])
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


def _either_way(starts: Sequence[tuple[Part, Shape]], samples: Samples) -> Solution:
    """The better of one frequency for all parts, and one for each."""
    ways = (True, False) if len(starts) > 1 else (True,)
    solutions = [solve(first_guess(starts, coherent, samples), samples) for coherent in ways]
    return max(solutions, key=lambda each: each.log_evidence)


def _windings_alone(windings: Sequence[Winding], samples: Samples) -> list[Candidate]:
    first = _either_way([(each, {}) for each in windings], samples)
    tried = []
    for backing in _BACKINGS:
        for trust, weight in _TRUST.items():
            solution = first
            if (trust, backing) != ("declared", "sheet"):
                starts = [(replace(each, trust=trust, backing=backing), {}) for each in windings]
                guess = first_guess(starts, first.model.coherent, samples)
                solution = solve(guess, samples, min(first.noise, 0.01))
            tried.append(Candidate(_TRUST_IN_WORDS[trust], solution, weight))
    return tried


def _with_charges(
    windings: Sequence[Winding], samples: Samples, surface: Surface
) -> list[Candidate]:
    """Charges are added one by one, with and without the coils' induced field, while that pays."""
    tried = []
    for coils in ([], windings) if windings else ([],):
        last = _either_way([(each, {}) for each in coils], samples) if coils else None
        if last:
            tried.append(Candidate("declared coils", last, 1.0))
        for count in range(1, _MOST_CHARGES + 1):
            starts = [(part, shape) for part, shape, _ in last.model.states()] if last else []
            grown = _either_way([*starts, (_next_charge(starts, samples, surface), {})], samples)
            name = "point charges" if count > 1 else "a point charge"
            tried.append(Candidate(f"declared coils and {name}" if coils else name, grown, 1.0))
            if last and grown.log_evidence < last.log_evidence + 3:
                break
            last = grown
    return tried


def _next_charge(
    starts: Sequence[tuple[Part, Shape]], samples: Samples, surface: Surface
) -> Charge:
    """The place under the surface where one more charge explains most of what is left."""
    points, squares = samples.positions_mm, samples.values**2
    nearest_mm = float(samples.d_meas_mm.min())
    cells = np.round(surface.skin_mm / (nearest_mm / 4))
    spots = np.unique(cells, axis=0, return_index=True)[1]
    spots = spots[:: len(spots) // 800 + 1]
    depth_mm = nearest_mm / 4
    inside = surface.skin_mm[spots] - depth_mm * surface.normals[spots]
    new = sphere_e(points - inside[:, None], 1e-3)
    old = [part.pattern(shape, points, nearest_mm).real for part, shape in starts]
    pairs = [(a, b) for i, a in enumerate([*old, new]) for b in [*old, new][: i + 1]]
    products = [np.broadcast_to(np.sum(a * b, axis=-1), new.shape[:2]) for a, b in pairs]
    yardstick = squares + 0.01 * squares.max()
    design = np.stack(products, axis=-1) / yardstick[:, None]
    explained = np.linalg.norm((squares / yardstick) @ np.linalg.qr(design)[0], axis=1)
    best = spots[np.argmax(explained)]
    return Charge(Frame(surface.skin_mm[best], aperture_axes(surface.normals[best])), depth_mm)
