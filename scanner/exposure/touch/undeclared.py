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
from scanner.exposure.touch.parts import Charge, Part, Shape, charge_field
from scanner.exposure.touch.records import Samples
from scanner.exposure.touch.surface import Surface
from scanner.exposure.touch.winding import Winding, loop_field

MOST_UNDECLARED = 4

WORTH_IT = 6.0
"""What a change to the model must add to the logarithm of its evidence."""

_MOST_PLACES = 500
_SIZES = (0.5, 1.2, 2.0, 3.2, 5.0, 8.0, 13.0, 20.0)
"""The diameters that are tried, in units of the readings' distance from the enclosure."""

_TRIAL_STEPS = 6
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

    def explains(self, solution: Solution) -> bool:
        return solution.noise < 1.25 * max(self.scatter, LEAST_NOISE)

    def best_of(self, options: Sequence[Sequence[Start]]) -> Solution:
        """Tries each with one frequency for all parts and with one for each; pursues the best."""
        trials = [
            solve(first_guess(starts, coherent, self.samples), self.samples, _TRIAL_STEPS)
            for starts in options
            for coherent in ((True, False) if len(starts) > 1 else (True,))
        ]
        best, *others = sorted(trials, key=_evidence, reverse=True)
        best = solve(best.model, self.samples)
        if others and not self.explains(best) and others[0].noise < 2 * best.noise:
            return max(best, solve(others[0].model, self.samples), key=_evidence)
        return best

    def grow(self, solution: Solution | None) -> tuple[Solution, Solution | None]:
        """The model with all that it needs, and that with one more source, if one was tried."""
        for count in range(MOST_UNDECLARED):
            done = solution is not None and self.explains(solution)
            if solution is not None and done and count and self.field == "H":
                break
            grown = self.best_of(list(self._with_one_more(solution, thorough=not done)))
            if not done:
                grown = self._mended(grown)
            if solution is not None and grown.log_evidence < solution.log_evidence + WORTH_IT:
                return solution, grown
            solution = grown
        assert solution is not None
        return solution, None

    def settled(self, part: Part, shape: Shape) -> Start:
        """An undeclared coil, with its priors moved to where it was found."""
        if not isinstance(part, Winding) or part.declared:
            return part, shape
        size = (shape["width"], shape["height"]) if "height" in shape else shape["width"]
        return self._coil(part.frame_of(shape), size), {}

    def _mended(self, solution: Solution) -> Solution:
        """Tries each undeclared coil in the other outline, and each source in another place.

        An early source stood in for all of them, and may be stuck between two.
        """
        for change in (self._reshaped, self._moved):
            for index, part in enumerate(solution.model.parts):
                if self.explains(solution):
                    return solution
                if not (isinstance(part, Winding) and part.declared):
                    options = list(change(solution, index))
                    tried = self.best_of(options) if options else solution
                    if tried.log_evidence > solution.log_evidence + WORTH_IT:
                        solution = tried
        return solution

    def _reshaped(self, solution: Solution, index: int) -> Iterator[list[Start]]:
        starts = self._starts(solution)
        part = starts[index][0]
        if isinstance(part, Winding):
            mean = float(np.mean(part.antenna.extents_mm))
            size = (0.95 * mean, 0.85 * mean) if part.antenna.is_round else 1.1 * mean
            starts[index] = self._coil(part.frame, size), {}
            yield starts

    def _moved(self, solution: Solution, index: int) -> Iterator[list[Start]]:
        others = self._starts(solution)
        del others[index]
        if others and index < len(others):
            for new in self._likeliest(others, None):
                yield [*others[:index], (new, {}), *others[index:]]

    def _with_one_more(self, solution: Solution | None, *, thorough: bool) -> Iterator[list[Start]]:
        starts = self._starts(solution) if solution else []
        parts = self._likeliest(starts, solution)
        if solution and thorough:
            parts += self._likeliest(starts, None)
        elif solution:
            del parts[1:]
        for part in parts:
            yield [*starts, (part, {})]

    def _starts(self, solution: Solution) -> list[Start]:
        return [
            (part, {})
            if isinstance(part, Winding) and part.declared and solution.noise > _LOST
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
            basis = basis[:, strengths > (2 * yielding.noise if yielding else 1e-6)]
        left -= basis @ (left @ basis)
        new = self._patterns
        design = np.stack([np.einsum("dnk,dnk->dn", new, new)] + [
            np.einsum("dnk,nk->dn", new, each) for each in old
        ], axis=1)  # fmt: skip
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
    chosen = [(rows, 0.0)]
    for size_mm in 4 * depth_mm * np.array(_SIZES):
        chosen.append((rows, size_mm) if len(chosen) == 1 else (rows[:0], size_mm))
        rims = skin[rows, None] + (size_mm * rim - [0, 0, depth_mm / 2]) @ axes[rows].mT
        rows = rows[surface.depth_mm(rims).min(axis=1) > 0]
        chosen[-1] = chosen[-1] if len(chosen) == 2 and not len(rows) else (rows, size_mm)
    picked = np.concatenate([rows for rows, _ in chosen])
    sizes = np.concatenate([np.full(len(rows), size_mm) for rows, size_mm in chosen])
    return skin[picked], axes[picked], sizes


def _evidence(solution: Solution) -> float:
    return solution.log_evidence
