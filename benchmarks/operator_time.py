"""Searches that spare the operator: their readings and passes, and whether one misses an excess.

Run as `python -m benchmarks.operator_time`. Everything is simulated. The efforts were set on seeds
under 2,000 only.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks import search_scenes as scenes
from benchmarks.search_scenes import FIVE_SIDES, PAD_MM, Field, Ground
from geometry.shapes import box, cylinder
from plans.model.feedback import Feedback
from plans.model.risk import Risk
from plans.model.target import Observation
from plans.search.effort import BY_HAND, BY_MACHINE, TURNED, SearchEffort
from plans.search.maxima import search_maxima
from plans.search.protocol import SearchSettings

LIMIT = 90.0
NOISE = 0.005
RATIOS = (0.5, 1.04)
EFFORTS = {"machine": BY_MACHINE, "typed": BY_HAND, "turned": TURNED}


@dataclass(frozen=True)
class Searched:
    readings: int
    passes: int
    ratio: float
    """That of the highest final reading."""
    settled: bool

    @property
    def passes_the_limit(self) -> bool:
        """A search that gave up does not: the verdict then takes a bound in its place."""
        return self.settled and self.ratio <= 1


def searched(
    ground: Ground, level: Field, gain: float, effort: SearchEffort, seed: int
) -> Searched:
    """One whole search of `gain` times that field, as a run makes it."""
    context, risk = ground.context, Risk(LIMIT)
    if effort.fixed_batches:
        loop = context.probe.model_copy(update={"axes": 1, "turned_by": "operator"})
        context = replace(context, solver=replace(context.solver, probe=loop))
    context = replace(context, typed=effort.few_readings)
    search = search_maxima(
        ground.domain, context, SearchSettings(), Feedback(risk=risk), averaged=False
    )
    random, sizes = np.random.default_rng([seed, 1]), []
    try:
        targets = next(search)
        while True:
            values = np.zeros(0)
            if targets:
                values = gain * level(np.array([target.position_mm for target in targets]))
                values *= 1 + NOISE * random.standard_normal(len(targets))
                risk.note(values.max())
                sizes.append(len(targets))
            targets = search.send([Observation(True, value) for value in values])
    except StopIteration as end:
        (record,) = end.value.conclusion.searches
        return Searched(
            sum(sizes), len(sizes), end.value.values.max() / LIMIT, not record.unsettled
        )


def cases() -> Iterator[tuple[str, Ground, object]]:
    top = Ground(box(PAD_MM), ("top",))
    yield "85 mm pad at 35 mm", Ground(cylinder(85, 12), FIVE_SIDES, 35), scenes.under_the_skin
    yield "stepped stand", Ground(scenes.stand(), FIVE_SIDES), scenes.under_the_skin
    yield "large pad, coils", top, scenes.coils
    yield "large pad, electrodes", top, scenes.electrodes
    yield "large pad, opposed pairs", top, scenes.opposed_pairs


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=40, help="in each case")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--ratios", type=float, nargs="+", default=RATIOS)
    parser.add_argument("--efforts", nargs="+", choices=EFFORTS, default=list(EFFORTS))
    options = parser.parse_args(arguments)
    seeds, false_passes = range(options.first_seed, options.first_seed + options.scenes), 0
    print(f"{'':34}{'ratio':>6}{'readings':>10}{'most':>6}{'passes':>8}{'most':>6}", end="")
    print(f"{'worst':>11}{'pass':>6}")
    for name, ground, sources in cases():
        levels = {seed: sources(ground, np.random.default_rng(seed)) for seed in seeds}
        truths = {seed: max(ground.truth(level).values()) for seed, level in levels.items()}
        for effort in options.efforts:
            for ratio in options.ratios:
                found = [
                    searched(ground, level, ratio * LIMIT / truths[seed], EFFORTS[effort], seed)
                    for seed, level in levels.items()
                ]
                readings, passes = np.transpose([(one.readings, one.passes) for one in found])
                worst_db = 20 * np.log10(min(one.ratio for one in found) / ratio)
                passed = sum(one.passes_the_limit for one in found)
                false_passes += passed * (ratio > 1 and effort != "machine")
                print(
                    f"{name:26}{effort:8}{ratio:6.2f}{readings.mean():10.0f}{readings.max():6}"
                    f"{passes.mean():8.1f}{passes.max():6}{worst_db:8.2f} dB{passed:6}",
                    flush=True,
                )
    print(f"False passes of a sparing search: {false_passes}")
    return int(bool(false_passes))


if __name__ == "__main__":
    sys.exit(main())
