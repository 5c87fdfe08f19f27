"""The internal E-field and the compliance distance of whole scans, against the true field.

Run as `python -m benchmarks.internal_e`. The devices are those of `benchmarks.touch`.

The true internal E is the higher of two figures: that of a flat body on the top, by a Fourier
transform of the true field, and that of the product's search for the worst body in the true field.
The true distance comes from a dense surface at each distance that is tried.
"""

import argparse
import math
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from multiprocessing import Pool

import numpy as np
from scipy.optimize import brentq

from benchmarks import touch_devices as devices
from benchmarks.touch_trials import LIMITS, Scan, job_and_rig, plain, scanned
from geometry.offset import offset_surface, project
from plans.search.cover import thin
from probes.simulation.sources import Sources, phasors
from scanner.exposure.extrapolation.surface import EvaluationSurface
from scanner.exposure.final_fit import final_estimates
from scanner.exposure.induced.bodies import RADII_MM, PlacedBody
from scanner.journal.store import read_snapshot
from scanner.results.fits import fit_of
from scanner.results.run_results import evaluate_run
from tests.scanner.exposure.induced.references import ExactField, fourier_peak

FRESH = 6000
"""No seed from this one on was used in tuning."""
LOADED = (*devices.FAMILIES[1:], *devices.HELD_OUT)
ROWS = {
    "bare pad, at 2 to 30": ((devices.bare_pad,), (2, 30), 24),
    "loaded, at 0.1": (LOADED, (0.1, 0.1), 32),
    "loaded, at 2 to 30": (LOADED, (2, 30), 72),
}
"""The devices, the range of their true ratio of H at touch, and the count."""


@dataclass(frozen=True)
class Scene:
    row: str
    family: str
    seed: int
    given: bool
    """Whether the run gives its total, which it does not where the fit is undecided."""
    internal_db: float
    """The upper end against the truth, whether or not it is given. NaN if H is too weak to fit."""
    distance_mm: float
    """How much further than the true one the compliance distance is. NaN under the limit."""
    cpu_s: float


def true_field(device, gain, frame):
    sources = Sources(**plain(device.simulation))

    def field(points_mm):
        (one,) = phasors(sources, "H", frame.from_parent(points_mm)).values()
        return gain * one

    return field


def true_potential(field, enclosure, sides):
    exact, surface = ExactField(field), EvaluationSurface(enclosure, 0.0)
    bodies = (PlacedBody(name, surface) for name in RADII_MM)
    found = [(body, body.worst(exact, sides)) for body in bodies]
    searched = [exact.estimate(body.potential(at)).max() for body, at in found if len(at.sides)]
    top_mm = [*enclosure.bounds_mm.mean(axis=0)[:2], enclosure.bounds_mm[1, 2]]
    return max(*searched, fourier_peak(field, top_mm, step_mm=3.0, half_mm=105.0))


def true_distance_mm(field, enclosure, sides):
    depth_mm = EvaluationSurface(enclosure, 0.0).depth_mm

    @cache
    def excess(mm):
        shape, normals = offset_surface(enclosure, mm)
        points_mm = shape.vertices_mm[np.isin(enclosure.sides_of(normals), sides)]
        points_mm = points_mm[thin(points_mm, np.full(len(points_mm), 3 + mm / 4))]
        for spread_mm in (3 + mm / 4, 1 + mm / 12):
            best_mm = points_mm[np.argsort(-np.linalg.norm(field(points_mm), axis=1))[:4]]
            near_mm = best_mm + np.random.default_rng(0).normal(0, spread_mm / 2, (25, 4, 3))
            points_mm, normals, arrived = project(enclosure, np.vstack([best_mm, *near_mm]), mm)
            arrived &= depth_mm(points_mm) < 0
            points_mm = points_mm[arrived & np.isin(enclosure.sides_of(normals), sides)]
        return math.log(np.linalg.norm(field(points_mm), axis=1).max() / LIMITS["H"])

    return brentq(excess, 1.0, 80.0, xtol=0.05) if excess(1.0) > 0 else 1.0


def scene(name, seed):
    (families, ratios, _), rng = ROWS[name], np.random.default_rng([seed, list(ROWS).index(name)])
    device, ratio = families[seed % len(families)](rng), math.exp(rng.uniform(*np.log(ratios)))
    job, rig = job_and_rig(rng, device, Scan(ratio))
    gain = job["simulation"]["coils"][0]["current_a"] / device.simulation["coils"][0]["current_a"]
    with tempfile.TemporaryDirectory() as folder:
        results = evaluate_run(read_snapshot(scanned(folder, job, rig).folder))
    fit = fit_of(results.tasks[0], results.points, results.workcells, results.job)
    start_s = time.process_time()
    peaks = [one.induced.potential_wb_m for one in final_estimates(fit) if one.source]
    upper = max(peaks, default=math.nan)
    cpu_s, enclosure = time.process_time() - start_s, fit.setting.enclosure
    about = true_field(device, gain, enclosure.frame), enclosure, list(device.sides)
    internal_db, beyond_mm = 20 * math.log10(upper / true_potential(*about)), math.nan
    if ratio > 1:
        beyond_mm = (results.exposure.compliance_distance_mm or 0.0) - true_distance_mm(*about)
    given = results.exposure.internal_e_ratio is not None
    return Scene(
        name, families[seed % len(families)].__name__, seed, given, internal_db, beyond_mm, cpu_s
    )


def _scene(job):
    return scene(*job)


def _line(name, scenes):
    figures = [[one.internal_db for one in scenes], [one.distance_mm for one in scenes]]
    known = [each for each in figures if not np.isnan(each).all()]
    spreads = np.nanquantile(known, [0, 0.5, 1], axis=1).T.ravel()
    counts = f"{name:22}{len(scenes):7}{sum(one.given for one in scenes):7}"
    return counts + "".join(f"{figure:+8.1f}" for figure in spreads)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=FRESH, help="that of each row's first scene")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--processes", type=int)
    options = parser.parse_args(arguments)
    scenes = []
    with Pool(options.processes) as pool:
        jobs = [(name, options.seed + n) for name in options.rows for n in range(ROWS[name][2])]
        for one in pool.imap(_scene, jobs):
            scenes.append(one)
            print(one, file=sys.stderr, flush=True)
    print(f"{'':22} scenes  given   internal E: least, median, most (dB); then the distance (mm)")
    for name in options.rows:
        print(_line(name, [one for one in scenes if one.row == name]))
    low = [one for one in scenes if one.internal_db < 0 or one.distance_mm < 0]
    print(f"Too low: {len(low)}. Most processor time: {max(one.cpu_s for one in scenes):.1f} s.")
    return len(low) > 0.01 * len(scenes)


if __name__ == "__main__":
    sys.exit(main())
