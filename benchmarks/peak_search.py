"""The peak search against three baselines, on harder fields and enclosures, and in machine time.

Run as `python -m benchmarks.peak_search`. Everything is simulated. The search was tuned on seeds
under 2,000 only.
"""

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import search_scenes as scenes
from benchmarks.search_baselines import grid_and_climb, grid_and_zoom, plain_raster
from benchmarks.search_runs import five_sides
from benchmarks.search_scenes import FIVE_SIDES, PAD_MM, Field, Ground
from geometry.frames import Frame
from geometry.io.meshes import read_mesh
from geometry.shapes import box, cylinder
from plans.domains.candidates import SearchDomain
from plans.model.risk import Risk
from plans.search.effort import BY_HAND, BY_MACHINE, SearchEffort
from plans.search.peak_search import PeakSearch
from plans.search.protocol import SearchGenerator, SearchSettings

NOISE = 0.01
TIMED_SCENES = 10

Method = Callable[[SearchDomain], SearchGenerator]
Sources = Callable[[Ground, np.random.Generator], Field]

BASELINES = {
    "raster": (plain_raster, 3.5, (2.5, 5, 7, 10, 14, 20)),
    "grid and one 5 x 5 zoom": (grid_and_zoom, 28, (7, 10, 14, 20)),
    "grid and parabolic climbs": (grid_and_climb, 20, (10, 14, 28)),
}
"""Each with its pitch in the table, and further ones for the plot."""


def adaptive(domain: SearchDomain, effort: SearchEffort = BY_MACHINE) -> SearchGenerator:
    return PeakSearch(domain, SearchSettings(), effort=effort).run()


@dataclass(frozen=True)
class Case:
    """Seeded scenes on one enclosure, each with its true maxima."""

    ground: Ground
    scenes: dict[int, tuple[Field, dict[str, float]]]

    @staticmethod
    def of(ground: Ground, sources: Sources, seeds: range) -> "Case":
        levels = {seed: sources(ground, np.random.default_rng(seed)) for seed in seeds}
        return Case(ground, {seed: (each, ground.truth(each)) for seed, each in levels.items()})


@dataclass(frozen=True)
class Score:
    """Each list has one entry for each scene."""

    readings: list[int]
    errors_db: list[float]
    """Of the side that fared worst."""
    gave_up: int
    limit_db: float
    machine_s: float

    @property
    def within(self) -> int:
        return sum(error >= -self.limit_db for error in self.errors_db)

    def row(self, name: str) -> str:
        within = f"{self.within}/{len(self.errors_db)} in {self.limit_db} dB"
        time = f"{self.machine_s:8.0f} s" if self.machine_s else ""
        return (
            f"{name:44}{np.mean(self.readings):9.0f}{within:>20}{min(self.errors_db):8.2f} dB"
            f"{self.gave_up:9}{time}"
        )


def score(case: Case, method: Method, noise: float = 0.0, timed: int = 0) -> Score:
    """The machine time is the mean over the first `timed` scenes."""
    readings, errors_db, gave_up, seconds = [], [], 0, []
    for seed, (level, truth) in case.scenes.items():
        played = scenes.play(method(case.ground.domain), level, noise, seed)
        readings.append(played.readings)
        errors_db.append(min(scenes.errors_db(played, level, truth)))
        gave_up += bool(played.outcome.unsettled)
        if len(seconds) < timed:
            seconds.append(scenes.machine_time_s(case.ground, played))
    machine_s = float(np.mean(seconds)) if seconds else 0.0
    return Score(readings, errors_db, gave_up, 0.2 if noise else 0.1, machine_s)


def by_risk(case: Case, noise: float = 0.0) -> Score:
    """As a run searches a device at 0.9 of the limit. Sides count from a ratio of 0.3."""
    readings, errors_db, gave_up = [], [], 0
    for seed, (level, truth) in case.scenes.items():
        risk = Risk(max(truth.values()) / 0.9)
        risk.note(max(truth.values()))
        search = PeakSearch(case.ground.domain, SearchSettings()).run(
            lambda side, found, risk=risk: risk.matters(found)
        )
        played = scenes.play(search, level, noise, seed)
        counted = {side: value for side, value in truth.items() if value > 0.3 * risk.limit}
        readings.append(played.readings)
        errors_db.append(min(scenes.errors_db(played, level, counted)))
        gave_up += bool(played.outcome.unsettled)
    return Score(readings, errors_db, gave_up, 0.2 if noise else 0.1, 0.0)


def heading(title: str, last: str = "") -> None:
    print(f"\n{title:44}{'readings':>9}{'within':>20}{'worst':>11}{'gave up':>9}{last:>10}")


def baseline(case: Case, name: str, pitch_mm: float) -> Score:
    search = BASELINES[name][0]
    timed = 1 if search is plain_raster else TIMED_SCENES
    return score(case, partial(search, pitch_mm=pitch_mm), timed=timed)


def plot(case: Case, ours: Score, tabled: dict[str, Score], path: Path) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (name, (_, usual_mm, more_mm)), marker in zip(BASELINES.items(), "so^", strict=True):
        scores = {usual_mm: tabled[name]} | {each: baseline(case, name, each) for each in more_mm}
        points = {
            pitch_mm: (each.machine_s, -min(each.errors_db))
            for pitch_mm, each in sorted(scores.items())
        }
        (line,) = axes.plot(*zip(*points.values(), strict=True), marker=marker, label=name)
        for pitch_mm, point in points.items():
            style = {"textcoords": "offset points", "fontsize": 8, "color": line.get_color()}
            axes.annotate(f"{pitch_mm:g}", point, (5, 4), **style)
    axes.plot(ours.machine_s, -min(ours.errors_db), "k*", markersize=14, label="adaptive search")
    axes.axhline(0.1, color="grey", linestyle=":")
    axes.set_yscale("symlog", linthresh=0.01, linscale=0.3)
    axes.set(xscale="log", ylim=(-0.003, 6), xlabel="Machine time for the top side (s)")
    axes.set_ylabel(f"Worst under-read in {len(case.scenes)} scenes (dB)")
    axes.set_title("Simulated 200 x 100 mm pad at 20.5 mm. Numbers are pitches in mm.", size=10)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    figure.savefig(path, dpi=130)


def reference(seeds: range, plot_path: Path | None) -> bool:
    case = Case.of(Ground(box(PAD_MM), ("top",)), scenes.coils, seeds)
    heading("Peak search: the pad's top, 1 to 3 coils", "machine")
    tabled = {name: baseline(case, name, pitch) for name, (_, pitch, _) in BASELINES.items()}
    for name, each in tabled.items():
        print(each.row(f"{BASELINES[name][1]:g} mm {name}"))
    ours, noisy = score(case, adaptive, timed=TIMED_SCENES), score(case, adaptive, NOISE)
    print(ours.row("adaptive search"))
    print(noisy.row(f"adaptive search, {NOISE:.0%} noise"))
    print(score(case, partial(adaptive, effort=BY_HAND)).row("adaptive search, by hand"))
    if plot_path:
        plot(case, ours, tabled, plot_path)
    return all(
        each.within >= 0.995 * len(seeds)
        and min(each.errors_db) >= -0.3
        and np.mean(each.readings) <= 130
        for each in (ours, noisy)
    )


def harder_cases(meshes: Sequence[Sequence[str]]) -> Iterator[tuple[str, Ground, Sources, int]]:
    """Each with the number of reference scenes that one of its own stands for."""
    top, five = Ground(box(PAD_MM), ("top",)), Ground(box(PAD_MM), FIVE_SIDES)
    yield "ring-shaped ridges", top, scenes.rings, 4
    yield "E of electrodes", top, scenes.electrodes, 4
    yield "E of coils", top, scenes.induced_e, 4
    yield "opposed pairs of 2 mm coils", top, scenes.opposed_pairs, 4
    yield "the pad's five sides", five, scenes.coils, 4
    grounds = {
        "8 mm tag": Ground(cylinder(8, 3), FIVE_SIDES),
        "stepped stand": Ground(scenes.stand(), FIVE_SIDES),
        "1.6 m gate at 200 mm": Ground(box((400, 60, 1600)), FIVE_SIDES, 200, "floor"),
    }
    for name, unit in meshes:
        path = Path(name)
        shape = read_mesh(path.read_bytes(), path.name).shape(unit)
        ground = Ground(shape.moved(Frame(-shape.bottom_centre_mm)), FIVE_SIDES)
        large = shape.extents_mm.max() > 1000
        grounds[path.name] = replace(ground, d_meas_mm=200, support="floor") if large else ground
    for name, ground in grounds.items():
        yield name, ground, scenes.under_the_skin, 20


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=200, help="in the reference case")
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--plot", type=Path, help="draw time against error into this PNG file")
    parser.add_argument(
        "--mesh", nargs=2, action="append", default=[], metavar=("FILE", "UNIT"), help="add a case"
    )
    options = parser.parse_args(arguments)
    seeds = range(options.first_seed, options.first_seed + options.scenes)
    met = reference(seeds, options.plot)
    print("199 of 200, none worse than 0.3 dB, 130 readings:", "met" if met else "MISSED")
    heading("Harder cases: each scene's worst side")
    for name, ground, sources, dearer in harder_cases(options.mesh):
        case = Case.of(ground, sources, seeds[: max(len(seeds) // dearer, 1)])
        print(score(case, adaptive).row(name))
        print(score(case, adaptive, NOISE).row(f"  with {NOISE:.0%} noise"), flush=True)
        if len(ground.sides) > 1:
            print(by_risk(case).row("  by risk, sides over 0.3"))
            print(by_risk(case, NOISE).row(f"  by risk, with {NOISE:.0%} noise"), flush=True)
    quick = five_sides(seeds[:TIMED_SCENES])
    print("A tenth of the raster's time, and a tenth for choosing:", "met" if quick else "MISSED")
    return int(not (met and quick))


if __name__ == "__main__":
    sys.exit(main())
