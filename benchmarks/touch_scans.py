"""Scans of the touch-position scenes as the product plans them, and the truth at touch."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.random import Generator

from benchmarks.search_scenes import Ground
from benchmarks.touch_scenes import PAD_MM, Scene
from geometry.antennas import Antenna
from geometry.enclosure import SIDE_DIRECTIONS, SIDES
from geometry.records import Floats
from geometry.shapes import box
from plans.model.target import Observation, Target
from plans.procedures.extrapolation_points import perpendiculars
from plans.search.maxima import search_maxima
from plans.search.protocol import SearchSettings
from probes.standard.limits import FieldName
from scanner.exposure.extrapolation.records import Samples

D_MEAS_MM = 20.43
"""1.7·D_p for a 12 mm probe, and the stage's tolerance."""

_REPEATABILITY_MM = 0.02


@cache
def pad_on_table(sides: tuple[str, ...]) -> Ground:
    return Ground(box(PAD_MM), sides, D_MEAS_MM)


def scan(
    read: Callable[[Floats], Floats],
    declared: Sequence[Antenna],
    ground: Ground,
    noise: float,
    rng: Generator,
) -> Samples:
    """The search, its final readings and the perpendiculars. `read` takes the EUT frame."""
    context = ground.context
    context = replace(context, eut=context.eut.model_copy(update={"antennas": tuple(declared)}))
    rows = []

    def answer(targets: list[Target]) -> list[Observation]:
        points = np.reshape([each.position_mm for each in targets], (-1, 3))
        truly = points + rng.normal(0, _REPEATABILITY_MM if noise else 0, points.shape)
        values = read(context.enclosure.frame.from_parent(truly))
        values *= np.exp(rng.normal(0, noise, len(points)))
        for target, value in zip(targets, values, strict=True):
            rows.append((target.position_mm, value, target.side, target.role))
        return [Observation(True, value) for value in values]

    search = search_maxima(ground.domain, context, SearchSettings())
    try:
        targets = next(search)
        while True:
            targets = search.send(answer(targets))
    except StopIteration as end:
        answer(perpendiculars(context, end.value.candidates))
    points, values, sides, roles = map(np.array, zip(*rows, strict=True))
    return Samples(points, context.enclosure.closest(points)[0], values, sides, roles)


def true_maximum(scene: Scene, kind: FieldName, side: str = "top") -> float:
    """The highest field on a face of the pad: a raster, then finer ones about its best points."""
    outward = SIDE_DIRECTIONS[SIDES.index(side)]
    low, high = PAD_MM * [-0.5, -0.5, 0], PAD_MM * [0.5, 0.5, 1]

    def raster(centres: Floats, half_mm: Floats, pitch_mm: float) -> tuple[Floats, Floats]:
        counts = np.where(outward, 1, np.ceil(2 * half_mm / pitch_mm) + 1).astype(int)
        steps = map(np.linspace, -half_mm * (outward == 0), half_mm, counts)
        flat = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 3)
        points = np.clip((centres[:, None] + flat).reshape(-1, 3), low, high)
        return points, scene.magnitude(kind, points)

    points, values = raster((low + high + outward * PAD_MM)[None] / 2, PAD_MM / 2, 3)
    for half_mm, kept in ((1.5, 12), (0.5, 3)):
        points, values = raster(
            points[np.argsort(values)[-kept:]], np.full(3, half_mm), half_mm / 2
        )
    return float(values.max())
