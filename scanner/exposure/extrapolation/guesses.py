"""Where one more source would explain most: a search of places just under the enclosure's skin."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from geometry.antennas import Antenna
from geometry.frames import Frame, aperture_axes
from geometry.records import Floats
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.charge import Charge, charge_field
from scanner.exposure.extrapolation.inverse_problem import InverseProblem
from scanner.exposure.extrapolation.inversion import MIN_NOISE, Solution, Start, first_guess
from scanner.exposure.extrapolation.records import Samples
from scanner.exposure.extrapolation.surface import EvaluationSurface
from scanner.exposure.extrapolation.winding import Winding, loop_field

_MAX_PLACES = 500
_SIZES = (2, 4.8, 8, 12.8, 20, 32, 52, 80)
"""The diameters that are tried, in units of the depth that they are tried at."""


def likeliest(
    problem: InverseProblem, starts: Sequence[Start], yielding: Solution | None = None
) -> list[Start]:
    """The charge (for E) and the coil that explain most of what `starts` leave.

    With `yielding`, what a change in that solution's shapes could explain does not count.
    """
    depth_mm = max(round(problem.samples.nearest_mm / 4), 2)
    skin, axes, sizes = _places(problem.field, problem.surface, depth_mm)
    patterns = _patterns(problem.field, problem.samples, problem.surface, depth_mm)
    explained = _explained(patterns, problem.samples, starts, yielding)
    guesses: list[Start] = []
    for rows in filter(len, (np.flatnonzero(sizes == 0), np.flatnonzero(sizes))):
        best = rows[np.argmax(explained[rows])]
        if sizes[best]:
            under = Frame(skin[best] - depth_mm * axes[best, :, 2], axes[best])
            guesses.append((coil_at(problem, under, float(sizes[best])), {}))
        else:
            guesses.append((Charge(Frame(skin[best], axes[best]), depth_mm), {}))
    return guesses


def coil_at(
    problem: InverseProblem, frame: Frame, size_mm: float | tuple[float, float], tone: int = 0
) -> Winding:
    """An undeclared coil. It faces the strongest reading, so that its ferrite lies behind it."""
    strongest = problem.samples.positions_mm[np.argmax(problem.samples.values)]
    if frame.from_parent(strongest)[2] < 0:
        frame = replace(frame, rotation=frame.rotation * [1, -1, -1])
    antenna = Antenna(name="an undeclared coil", size_mm=size_mm, centre_mm=(0, 0, 0))
    coil = Winding.inside(problem.surface, problem.field, antenna, frame, declared=False)
    return replace(coil, tone=tone)


def _explained(
    new: Floats, samples: Samples, starts: Sequence[Start], yielding: Solution | None
) -> Floats:
    """How much of the squared readings each `new` field (d, n, 3) explains, beside `starts`.

    The squared magnitude is linear in the products of the parts' fields, whatever the phases.
    """
    old, left = [], (samples.values / samples.residual_scale) ** 2
    basis = np.zeros((len(left), 0))
    if starts:
        shaped = first_guess(starts, samples)
        for (part, shape), scale in zip(shaped.starts, shaped.scales, strict=True):
            pattern = part.pattern(shape, samples.positions_mm, samples.nearest_mm)
            old.append(scale * pattern.real / samples.residual_scale[:, None])
        known = [np.sum(a * b, axis=1) for a, b in combinations_with_replacement(old, 2)]
        known += list(yielding.model.error_slopes(samples).T) if yielding else []
        basis, strengths, _ = np.linalg.svd(np.transpose(known), full_matrices=False)
        basis = basis[:, strengths > (2 * max(yielding.misfit, MIN_NOISE) if yielding else 1e-6)]
    products = [np.einsum("dnk,nk->dn", new, known_field) for known_field in old]
    design = np.stack([np.einsum("dnk,dnk->dn", new, new), *products], axis=1)
    design -= (design.reshape(-1, len(left)) @ basis @ basis.T).reshape(design.shape)
    pull, normal = design @ left, design @ design.mT + 1e-9 * np.eye(design.shape[1])
    return np.asarray(np.sum(pull * np.linalg.solve(normal, pull[..., None])[..., 0], axis=1))


@lru_cache(maxsize=1)
def _patterns(
    field: FieldName, samples: Samples, surface: EvaluationSurface, depth_mm: float
) -> Floats:
    """The field (d, n, 3) of each source of `_places`, against the readings."""
    skin, axes, sizes = _places(field, surface, depth_mm)
    local = (samples.positions_mm - skin[:, None]) @ axes + [0, 0, depth_mm]
    coils = sizes > 0
    local[coils] = loop_field(field, local[coils], sizes[coils, None, None], is_round=True)
    local[~coils] = charge_field(local[~coils])
    patterns = local @ axes.mT / samples.residual_scale[:, None]
    return np.asarray(patterns / np.abs(patterns).max(axis=(1, 2), keepdims=True))


@lru_cache(maxsize=4)
def _places(
    field: FieldName, surface: EvaluationSurface, depth_mm: float
) -> tuple[Floats, Floats, Floats]:
    """Sources to try, `depth_mm` under the outside and lying flat.

    Returns the points (d, 3) above them, their axes (d, 3, 3), and their diameters: 0 for a charge.
    """
    # Each cell gives the point that faces most nearly along an axis: on a face, not on an edge.
    order = np.argsort(-np.abs(surface.normals).max(axis=1), kind="stable")
    pitch_mm, rows = 2.0 * depth_mm, np.arange(_MAX_PLACES + 1)
    while len(rows) > _MAX_PLACES:
        cells = np.hstack([surface.skin_mm / pitch_mm, surface.normals * 0.7]).round()
        rows = order[np.unique(cells[order], axis=0, return_index=True)[1]]
        pitch_mm = 1.2 * pitch_mm
    skin = surface.skin_mm[rows]
    axes = np.array([aperture_axes(normal) for normal in surface.normals[rows]])
    rim = np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]]) / 2
    rows = np.arange(len(skin))
    smallest_mm, *sizes_mm = depth_mm * np.array(_SIZES)
    chosen = [(rows if field == "E" else rows[:0], 0.0), (rows, smallest_mm)]
    for size_mm in sizes_mm:
        rims = skin[rows, None] + (size_mm * rim - [0, 0, depth_mm / 2]) @ axes[rows].mT
        rows = rows[surface.depth_mm(rims).min(axis=1) > 0]
        chosen.append((rows, size_mm))
    picked = np.concatenate([rows for rows, _ in chosen])
    sizes = np.concatenate([np.full(len(rows), size_mm) for rows, size_mm in chosen])
    return skin[picked], axes[picked], sizes
