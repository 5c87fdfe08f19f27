"""The fitted field at touch position against the true maximum, with line fits as the baseline.

Run as `python -m benchmarks.touch`. It takes about ten minutes of CPU; `--share 0.1` takes a
tenth of the scenes. Each scene is scanned as the product plans it, with 0.5% noise, and is scaled
so that its true maximum is the reference level, where an error decides the verdict.
"""

import argparse
import math
import platform
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial
from numpy.random import Generator

from benchmarks import touch_scenes as scenes
from benchmarks.touch_scans import pad_on_table, scan, true_maximum
from probes.standard.limits import FieldName, reference_level
from scanner.exposure.extrapolation.fit import fit_field
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.extrapolation.source import MARGIN_DB

NOISE = 0.005
TUNING, FRESH = 0, 10_000
"""The first seeds of the scenes that priors and margins were set on, and of those they were not."""

LOW_DB, HIGH_DB = -1.0, 3.0
"""An accepted result between these is right. Below, it is wrong; above, it is only cautious."""

FIVE_SIDES = ("top", "front", "back", "left", "right")


@dataclass(frozen=True)
class Case:
    name: str
    make: Callable[[Generator], scenes.Scene]
    field: FieldName = "H"
    count: int = 12
    first_seed: int = FRESH
    sides: tuple[str, ...] = ("top",)
    real_probe: bool = False


@dataclass(frozen=True)
class Trial:
    estimates: tuple[Estimate, ...]
    truths: tuple[float, ...]
    """Side for side."""
    fit_s: float

    @property
    def flagged(self) -> bool:
        return any(each.forbids_pass for fit in self.estimates for each in fit.findings)

    @property
    def error_db(self) -> float:
        """Of the highest result, against the highest field on any of the sides."""
        return decibels(max(each.value for each in self.estimates) / max(self.truths))

    @property
    def lowest_db(self) -> float:
        """The error of the side that reads lowest."""
        return min(decibels(e.value / t) for e, t in zip(self.estimates, self.truths, strict=True))


SPIRALS = (
    Case("spiral, tuning seeds", scenes.spiral, count=40, first_seed=TUNING),
    Case("spiral", scenes.spiral, count=200),
)
OTHER_COILS = (
    Case("spiral, five sides", scenes.spiral, count=20, sides=FIVE_SIDES),
    Case("spiral, real probe", scenes.spiral, count=20, real_probe=True),
    Case("no inner size declared", scenes.no_inner_size),
    Case("not declared", scenes.undeclared),
    Case("one wire, declared broad", scenes.one_wire),
    Case("rectangular", scenes.rectangular),
    Case("two coils", scenes.two_coils),
    Case("1 to 3 loops, five sides", scenes.filaments, sides=FIVE_SIDES),
    Case("two coils, one declared", scenes.one_of_two_declared, count=20),
    Case("double-D", scenes.double_d, count=20),
    Case("tilted solenoid", scenes.tilted_solenoid, count=20),
    Case("hidden 8 mm coil", scenes.hidden_small_coil),
)
SOURCES_OF_E = (
    Case("mixed, tuning seeds", scenes.any_of_e, "E", 50, TUNING),
    Case("mixed", scenes.any_of_e, "E", 200),
    Case("too weak to fit", scenes.faint, "E"),
    Case("1 to 3 loops, electrode", scenes.filaments_and_electrode, "E", sides=FIVE_SIDES),
)


def decibels(ratio: float) -> float:
    return 20 * math.log10(ratio) if ratio > 0 else -math.inf


def trial(case: Case, seed: int, noise: float = NOISE) -> Trial:
    rng, ground = np.random.default_rng(seed), pad_on_table(case.sides)
    scene = case.make(rng)
    truths = np.array([true_maximum(scene, case.field, side) for side in case.sides])
    level = reference_level(case.field, "uncontrolled")
    scale = 1.0 if case.make is scenes.faint else level / truths.max()
    read = (
        scenes.real_probe(scene, rng) if case.real_probe else partial(scene.magnitude, case.field)
    )
    samples = scan(lambda at_mm: scale * read(at_mm), scene.declared, ground, noise, rng)
    began = time.process_time()
    estimates = fit_field(case.field, samples, scene.declared, ground.context.enclosure, 0.0)
    return Trial(estimates, tuple(scale * truths), time.process_time() - began)


def baselines_db(each: Trial) -> dict[str, float]:
    """The errors of a spreadsheet's fits along the top's perpendicular, and of the best line."""
    top = each.estimates[0]
    d_mm, values = top.samples.d_mm, top.samples.values
    at_touch = {
        "quadratic": Polynomial.fit(d_mm, values, 2)(0),
        "cubic": Polynomial.fit(d_mm, values, 3)(0),
        "exponential": math.exp(Polynomial.fit(d_mm, np.log(values), 1)(0)),
        "best line fit": top.lines[0].estimate,
    }
    return {name: decibels(value / each.truths[0]) for name, value in at_touch.items()}


def table(title: str, cases: Sequence[Case], share: float) -> list[list[Trial]]:
    """Prints a row for each case. The errors are those of the results that were not flagged."""
    print(f"\n| {title} | scenes | right | high | flagged | wrong | -0.5 to +1.5 dB ", end="")
    print("| least | median | most | check | CPU s |\n" + "|---" * 12 + "|")
    results = []
    for case in cases:
        seeds = range(case.first_seed, case.first_seed + math.ceil(share * case.count))
        trials = [trial(case, seed) for seed in seeds]
        accepted = [each for each in trials if not each.flagged]
        wrong = sum(each.lowest_db < LOW_DB for each in accepted)
        high = sum(each.error_db > HIGH_DB and each.lowest_db >= LOW_DB for each in accepted)
        errors = [each.error_db for each in accepted] or [math.nan]
        checks = [fit.source.held_out_db for t in trials for fit in t.estimates if fit.source]
        counts = len(trials), len(accepted) - high - wrong, high, len(trials) - len(accepted), wrong
        cells = [
            case.name,
            *map(str, [*counts, within_target(trials)]),
            *(f"{each:+.2f}" for each in np.percentile(errors, [0, 50, 100])),
            f"{max(checks):.2f}" if checks else "",
            f"{np.mean([each.fit_s for each in trials]):.1f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
        results.append(trials)
    return results


def within_target(trials: Sequence[Trial]) -> int:
    return sum(not each.flagged and -0.5 <= each.error_db <= 1.5 for each in trials)


def print_baselines(name: str, trials: Sequence[Trial]) -> None:
    rows = [baselines_db(each) for each in trials]
    print(f"\n| Line fits, {name} | median | best | more than 1 dB low |\n" + "|---" * 4 + "|")
    for model in rows[0]:
        errors = np.array([row[model] for row in rows])
        low = f"{np.count_nonzero(errors < LOW_DB)} of {len(errors)}"
        best = errors[np.argmin(np.abs(errors))]
        print(f"| {model} | {np.median(errors):+.1f} | {best:+.1f} | {low} |", flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of each row's scenes")
    share = parser.parse_args(argv).share
    print(f"Touch position, simulated: errors in dB; CPU time of one fit on {platform.machine()}")
    spirals = table("H", SPIRALS, share)
    print_baselines("H, spiral", spirals[1])
    table("H, other coils", OTHER_COILS, share)
    tuning, fresh, *_ = table("E", SOURCES_OF_E, share)
    print_baselines("E, mixed", fresh)
    min_db = min((each.error_db for each in tuning if not each.flagged), default=math.nan)
    print(f"\nE's fixed margin is {MARGIN_DB['E']:g} dB. For none of the tuning seeds to read")
    print(f"more than 0.5 dB low, it must be {MARGIN_DB['E'] - 0.5 - min_db:.2f} dB.")
    met = all(
        within_target(trials) >= 0.95 * len(trials)
        and all(each.flagged or each.lowest_db >= LOW_DB for each in trials)
        for trials in spirals
    )
    print("\nSpirals: 95% within -0.5 to +1.5 dB, none 1 dB low:", "met" if met else "MISSED")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
