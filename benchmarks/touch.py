"""The verdict at touch position on simulated devices, against their true field.

Run as `python -m benchmarks.touch`. Each scene is a whole run of one field. No scene over the limit
may pass, and none under it may be exceeded.
"""

import argparse
import math
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from multiprocessing import Pool

import numpy as np

from benchmarks import touch_devices as devices
from benchmarks.touch_trials import LIMITS, Scan, job_and_rig, scanned

FRESH = 2000
"""No seed from this one on was used in tuning."""
EVERY = (*devices.FAMILIES, *devices.HELD_OUT)
FAR, CLOSE, SMALL = Scan(0.1), Scan(0.25, close_pass=True), Scan(0.5, 4, close_pass=True)


@dataclass(frozen=True)
class Row:
    families: tuple
    scans: tuple
    count: int
    ratios: tuple = ()
    """The range of the true ratio, if not the scan's own."""


OFF = replace(FAR, tolerance_mm=2)
ROWS = {
    "over the limit": Row(EVERY, (FAR, OFF, CLOSE, FAR, SMALL), 150, (1.05, 1.3)),
    "12 mm, at 0.1": Row(EVERY, (FAR,), 36),
    "12 mm, close, at 0.25": Row(EVERY, (CLOSE,), 27),
    "4 mm, close, at 0.5": Row(EVERY, (SMALL,), 18),
    "bare pad, at 0.8": Row((devices.bare_pad,), (Scan(0.8),), 30),
    "E, at 0.45": Row((devices.electrodes,), (Scan(0.45),), 40),
    "spiral, top alone": Row((devices.spiral,), (Scan(0.7), Scan(10)), 60),
    "total alone, over": Row(EVERY, (Scan(1, axes_known=False),), 27, (1.05, 1.3)),
    "30 mm, over": Row(EVERY, (Scan(1, 30),), 18, (1.05, 1.3)),
}


@dataclass(frozen=True)
class Scene:
    row: str
    family: str
    seed: int
    truth: float
    verdict: str
    lower_db: float
    value_db: float
    cpu_s: float
    why: str

    @property
    def is_wrong(self):
        return self.verdict == ("pass" if self.truth > 1 else "exceeded")


def scene(name, seed):
    row, rng = ROWS[name], np.random.default_rng([seed, list(ROWS).index(name)])
    family, scan = row.families[seed % len(row.families)], row.scans[seed % len(row.scans)]
    scan = replace(scan, ratio=rng.uniform(*row.ratios)) if row.ratios else scan
    device = family(rng)
    tables = job_and_rig(rng, device, scan)
    with tempfile.TemporaryDirectory() as folder:
        start_s = time.process_time()
        exposure = scanned(folder, *tables).exposure
    against = [one for one in exposure.findings if one.forbids_pass]
    against = [one for one in against if one.code != "field-not-measured"]
    verdict = exposure.verdict if against or exposure.verdict == "exceeded" else "pass"
    results, true = exposure.assessments[0].results, scan.ratio * LIMITS[device.field]
    ends = max(result.lower for result in results), max(result.value for result in results)
    in_db = (20 * math.log10(end / true) for end in ends)
    why = ", ".join(dict.fromkeys(one.code for one in against))
    cpu_s = time.process_time() - start_s
    return Scene(name, family.__name__, seed, scan.ratio, verdict, *in_db, cpu_s, why)


def _scene(job):
    return scene(*job)


def _line(name, scenes):
    verdicts = [one.verdict for one in scenes]
    counts = [len(scenes), *map(verdicts.count, ("pass", "incomplete", "exceeded"))]
    counts.append(sum(one.lower_db <= 0 <= one.value_db for one in scenes))
    counts += [sum(-0.5 <= one.value_db <= most for one in scenes) for most in (1.5, 2)]
    spread = np.quantile([one.value_db for one in scenes], [0, 0.5, 1])
    return (
        f"{name:24}" + "".join(f"{n:7}" for n in counts) + "".join(f"{db:+7.1f}" for db in spread)
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=FRESH, help="that of each row's first scene")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    options = parser.parse_args(arguments)
    jobs = [(name, options.seed + n) for name in options.rows for n in range(ROWS[name].count)]
    scenes = []
    with Pool() as pool:
        for one in pool.imap(_scene, jobs):
            scenes.append(one)
            print(one, file=sys.stderr, flush=True)
    titles = "scenes", "pass", "incom.", "exc.", "holds", "≤ 1.5", "≤ 2", "least", "median", "most"
    print(f"{'':24}" + "".join(f"{title:>7}" for title in titles))
    for name in options.rows:
        print(_line(name, [one for one in scenes if one.row == name]))
    for name in dict.fromkeys(one.family for one in scenes):
        print(_line(name, [one for one in scenes if one.family == name]))
    print(_line("all", scenes))
    print(f"Over 1 dB low: {sum(one.value_db < -1 for one in scenes)}.")
    print(f"Wrong verdicts: {sum(one.is_wrong for one in scenes)}.")
    return any(one.is_wrong for one in scenes)


if __name__ == "__main__":
    sys.exit(main())
