"""Finds the sources that the job does not declare: coils, and for E charges too.

They are added one at a time, as bare loops and points, for as long as the readings call for it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from geometry.antennas import Antenna
from geometry.frames import Frame, aperture_axes
from geometry.records import Floats
from probes.limits import FieldName
from scanner.exposure.touch.inversion import (
    LEAST_NOISE,
    Solution,
    Start,
    first_guess,
    solve,
)
from scanner.exposure.touch.parts import SHALLOWEST_MM, Charge, Part, Shape, charge_field
from scanner.exposure.touch.records import Samples
from scanner.exposure.touch.surface import Surface
from scanner.exposure.touch.winding import Winding, loop_field

MOST_UNDECLARED = 4

_WORTH_IT = 6.0
"""What a change to the model must add to the logarithm of its evidence."""

_OUTSIDE = 100.0
"""What a source loses of it for each millimetre that it comes too near the outside, or beyond."""

_MOST_PLACES = 500
_SIZES = (0.5, 1.2, 2.0, 3.2, 5.0, 8.0, 13.0, 20.0)
"""The diameters that are tried, in units of the readings' distance from the enclosure."""

_MOST_CHANGES = 7
_TRIAL_STEPS = 5
_LOST = 0.08
"""A model that misses by more than this share says nothing of the declared coils' shapes."""


@dataclass(frozen=True, eq=False)
class Inquiry:
    """One field's readings, and the enclosure that its sources lie in."""

    field: FieldName
    samples: Samples
    surface: Surface
    scatter: float
    """What the readings' noise alone would leave unexplained, as a share of their values."""
    distortions: Floats | None = None
    """Those of a real probe, unless it is taken for an ideal one."""

    def explains(self, solution: Solution) -> bool:
        return solution.misfit < 1.2 * max(self.scatter, LEAST_NOISE / 2)

    def score(self, solution: Solution) -> float:
        """The logarithm of its evidence, less what speaks against its undeclared sources."""
        score, starts = solution.log_evidence, solution.model.starts
        for part, shape in (starts[index] for index in _undeclared(solution)):
            if self.field == "E" and isinstance(part, Winding):
                score -= _WORTH_IT
            outside_mm = -self.surface.depth_mm(part.skeleton(shape)).min()
            score -= _OUTSIDE * max(outside_mm + SHALLOWEST_MM / 2, 0)
        return score

    def solved(self, starts: Sequence[Start], coherent: bool, most_steps: int = 30) -> Solution:
        model = first_guess(starts, coherent, self.samples, self.distortions)
        return solve(model, self.samples, most_steps)

    def best_of(self, options: Sequence[Sequence[Start]], coherent: bool = True) -> Solution:
        """Pursues the most promising, with one frequency for all parts or with one for each."""
        trials = [self.solved(starts, coherent, _TRIAL_STEPS) for starts in options]
        leader = options[int(np.argmax([self.score(each) for each in trials]))]
        for starts in options if len(leader) == 2 else [leader]:
            if len(starts) > 1:
                trials.append(self.solved(starts, not coherent, _TRIAL_STEPS))
        best, *others = sorted(trials, key=self.score, reverse=True)
        best = solve(best.model, self.samples)
        if others and not self.explains(best) and others[0].misfit < 2 * best.misfit:
            return max(best, solve(others[0].model, self.samples), key=self.score)
        return best

    def grow(self, declared: Solution | None) -> Solution:
        """Adds, moves and reshapes sources for as long as each change explains much more."""
        solution = declared or self.best_of([[(part, {})] for part in self._likeliest([], None)])
        for _ in range(_MOST_CHANGES):
            options = [] if self.explains(solution) else list(self._changes(solution))
            changed = self.best_of(options, solution.model.coherent) if options else solution
            added = len(changed.model.parts) > len(solution.model.parts)
            if self.score(changed) < self.score(solution) + _WORTH_IT or (
                added and changed.misfit > 0.85 * solution.misfit
            ):
                break
            solution = changed
        return self._pruned(solution)

    def with_one_more(self, solution: Solution) -> list[Solution]:
        """With the likeliest further source, which the readings may be unable to rule out."""
        starts = solution.model.starts
        return [
            self.solved([*starts, (part, {})], solution.model.coherent, 2 * _TRIAL_STEPS)
            for part in self._likeliest(starts, solution)[:1]
        ]

    def settled(self, part: Part, shape: Shape) -> Start:
        """An undeclared coil, with its priors moved to where it was found."""
        if not isinstance(part, Winding) or part.declared:
            return part, shape
        size = (shape["width"], shape["height"]) if "height" in shape else shape["width"]
        return self._coil(part.frame_of(shape), size), {}

    def _changes(self, solution: Solution) -> Iterator[list[Start]]:
        starts = self._starts(solution)
        found = _undeclared(solution)
        if len(found) < MOST_UNDECLARED:
            for part in self._likeliest(starts, solution) + self._likeliest(starts, None):
                yield [*starts, (part, {})]
        for index in found:
            part, others = starts[index][0], starts[:index] + starts[index + 1 :]
            if isinstance(part, Winding):
                mean = float(np.mean(part.antenna.extents_mm))
                size = (0.95 * mean, 0.85 * mean) if part.antenna.is_round else 1.1 * mean
                yield [*others, (self._coil(part.frame, size), {})]
            elif isinstance(part, Charge):
                place = {name: starts[index][1][name] for name in "xy"}
                yield [*others, (replace(part, is_plate=not part.is_plate), place)]
            if others and index != len(others):
                # An early source stood in for all of them, and may be stuck between two.
                yield from ([*others, (new, {})] for new in self._likeliest(others, None))

    def _pruned(self, solution: Solution) -> Solution:
        """Without the sources that later ones have made needless."""
        while (found := _undeclared(solution)) and len(solution.model.parts) > 1:
            starts = self._starts(solution)
            options = [starts[:index] + starts[index + 1 :] for index in found]
            fewer = self.best_of(options, solution.model.coherent)
            if self.score(fewer) < self.score(solution) - _WORTH_IT:
                break
            solution = fewer
        return solution

    def _starts(self, solution: Solution) -> list[Start]:
        return [
            (part, {})
            if isinstance(part, Winding) and part.declared and solution.misfit > _LOST
            else self.settled(part, shape)
            for part, shape in solution.model.starts
        ]

    def _likeliest(self, starts: Sequence[Start], yielding: Solution | None) -> list[Part]:
        """The charge (for E) and the coil that explain most of what `starts` leave.

        The squared magnitude is linear in the products of the parts' fields, whatever the phases.
        With `yielding`, what a change in that solution's shapes could explain does not count.
        """
        samples = self.samples
        weights = 1 / samples.yardstick[:, None]
        old = []
        if starts:
            shaped = first_guess(starts, False, samples)
            old = [
                weights * part.pattern(shape, samples.positions_mm, samples.nearest_mm).real * scale
                for (part, shape), scale in zip(shaped.starts, shaped.scales, strict=True)
            ]
        known = [np.sum(a * b, axis=1) for a, b in combinations_with_replacement(old, 2)]
        if yielding:
            known += list(yielding.model.error_slopes(samples).T)
        left = (samples.values * weights[:, 0]) ** 2
        basis = np.zeros((len(left), 0))
        if known:
            basis, strengths, _ = np.linalg.svd(np.transpose(known), full_matrices=False)
            basis = basis[
                :, strengths > (2 * max(yielding.misfit, LEAST_NOISE) if yielding else 1e-6)
            ]
        left -= basis @ (left @ basis)
        new = self._patterns
        products = [np.einsum("dnk,nk->dn", new, each) for each in old]
        design = np.stack([np.einsum("dnk,dnk->dn", new, new), *products], axis=1)
        design -= (design.reshape(-1, len(left)) @ basis @ basis.T).reshape(design.shape)
        pull = design @ left
        normal = design @ design.mT + 1e-9 * np.eye(design.shape[1])
        explained = np.sum(pull * np.linalg.solve(normal, pull[..., None])[..., 0], axis=1)
        skin, axes, sizes = self._places
        parts: list[Part] = []
        for kind in (sizes == 0, sizes > 0):
            if kind.any():
                best = np.flatnonzero(kind)[np.argmax(explained[kind])]
                under = Frame(skin[best] - self._depth_mm * axes[best, :, 2], axes[best])
                charge = Charge(Frame(skin[best], axes[best]), self._depth_mm)
                parts.append(self._coil(under, float(sizes[best])) if sizes[best] else charge)
        return parts

    def _coil(self, frame: Frame, size_mm: float | tuple[float, float]) -> Winding:
        """It faces the strongest reading, so that its ferrite lies behind it."""
        strongest = self.samples.positions_mm[np.argmax(self.samples.values)]
        if frame.from_parent(strongest)[2] < 0:
            frame = replace(frame, rotation=frame.rotation * [1, -1, -1])
        antenna = Antenna(name="an undeclared coil", size_mm=size_mm, centre_mm=(0, 0, 0))
        return Winding.inside(self.surface, self.field, antenna, frame, declared=False)

    @property
    def _depth_mm(self) -> float:
        return max(round(self.samples.nearest_mm / 4), 2.0)

    @cached_property
    def _places(self) -> tuple[Floats, Floats, Floats]:
        skin, axes, sizes = _places(self.surface, self._depth_mm)
        kept = (sizes > 0) | (self.field == "E")
        return skin[kept], axes[kept], sizes[kept]

    @cached_property
    def _patterns(self) -> Floats:
        """The field (d, n, 3) of each source of `_places`, against the readings."""
        skin, axes, sizes = self._places
        local = (self.samples.positions_mm - skin[:, None]) @ axes + [0, 0, self._depth_mm]
        coils = sizes > 0
        local[coils] = loop_field(self.field, local[coils], sizes[coils, None, None], True)
        local[~coils] = charge_field(local[~coils])
        patterns = local @ axes.mT / self.samples.yardstick[:, None]
        return np.asarray(patterns / np.abs(patterns).max(axis=(1, 2), keepdims=True))


@lru_cache(maxsize=2)
def _places(surface: Surface, depth_mm: float) -> tuple[Floats, Floats, Floats]:
    """Sources to try, `depth_mm` under the outside and lying flat.

    Returns the points (d, 3) above them, their axes (d, 3, 3), and their diameters: 0 for a charge.
    """
    pitch_mm, rows = 2 * depth_mm, np.arange(_MOST_PLACES + 1)
    while len(rows) > _MOST_PLACES:
        cells = np.hstack([surface.skin_mm / pitch_mm, surface.normals * 0.7]).round()
        # In each cell, the point that faces most nearly along an axis: on a face, not an edge.
        order = np.argsort(-np.abs(surface.normals).max(axis=1), kind="stable")
        rows = order[np.unique(cells[order], axis=0, return_index=True)[1]]
        pitch_mm *= 1.2
    skin = surface.skin_mm[rows]
    axes = np.array([aperture_axes(normal) for normal in surface.normals[rows]])
    rim = np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]]) / 2
    rows = np.arange(len(skin))
    smallest_mm, *sizes_mm = 4 * depth_mm * np.array(_SIZES)
    chosen = [(rows, 0.0), (rows, smallest_mm)]
    for size_mm in sizes_mm:
        rims = skin[rows, None] + (size_mm * rim - [0, 0, depth_mm / 2]) @ axes[rows].mT
        rows = rows[surface.depth_mm(rims).min(axis=1) > 0]
        chosen.append((rows, size_mm))
    picked = np.concatenate([rows for rows, _ in chosen])
    sizes = np.concatenate([np.full(len(rows), size_mm) for rows, size_mm in chosen])
    return skin[picked], axes[picked], sizes


def _undeclared(solution: Solution) -> list[int]:
    parts = enumerate(solution.model.parts)
    return [index for index, part in parts if not (isinstance(part, Winding) and part.declared)]
