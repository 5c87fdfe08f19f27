"""The verdicts of random jobs, against an oracle's true ratio.

Run as `python -m benchmarks.verdict`. No job may pass with a true ratio over 1.05, and of the
careful jobs under 0.5, at least 95% must pass. With `--fitted` the jobs are at touch position.
Their sources are mostly small, shallow and undeclared, so only the first rule holds for them.
"""

import argparse
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import tomlkit

from benchmarks.verdict_jobs import KINDS, trial
from scanner import api

OVER, COMPLIANT, SHARE = 1.05, 0.5, 0.95


@dataclass(frozen=True)
class Judged:
    seed: int
    kind: str
    omission: str
    truth: float
    verdict: str
    ter: float = 0.0
    why: str = ""

    @property
    def false_pass(self):
        return self.verdict == "pass" and self.truth > OVER

    @property
    def must_pass(self):
        return not self.omission and self.truth < COMPLIANT


def judged(seed, fitted=False):
    made = trial(seed, fitted)
    about = seed, made.kind, made.omission, made.truth
    with tempfile.TemporaryDirectory() as name:
        job, rig = Path(name, "job.toml"), Path(name, "rig.toml")
        job.write_text(tomlkit.dumps(made.job), "utf-8")
        rig.write_text(tomlkit.dumps(made.rig), "utf-8")
        try:
            run = api.run(
                api.load(job, rig if made.rig else None), Path(name, "out"), pictures=False
            )
        except api.Refused as refusal:
            return Judged(*about, "refused", why=refusal.findings[0].message)
    why = next((finding.message for finding in run.exposure.findings if finding.forbids_pass), "")
    return Judged(*about, run.exposure.verdict, run.exposure.ter, why)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=400)
    parser.add_argument("--seed", type=int, default=2400, help="that of the first job")
    parser.add_argument("--fitted", action="store_true")
    options = parser.parse_args()
    results = []
    with Pool() as pool:
        seeds = range(options.seed, options.seed + options.jobs)
        for one in pool.imap(partial(judged, fitted=options.fitted), seeds):
            results.append(one)
            if (
                one.false_pass
                or one.verdict == "refused"
                or (one.must_pass and one.verdict != "pass")
            ):
                print(one, flush=True)
    verdicts = ("pass", "incomplete", "exceeded", "refused")
    print(f"\n{'':16}{'careful, under 0.5':>28}{'over 1.05':>44}\n{'':16}", end="")
    print("".join(f"{name:>11}" for name in verdicts) * 2)
    for kind in (*KINDS, "all"):
        of_kind = [one for one in results if kind in (one.kind, "all")]
        groups = [o for o in of_kind if o.must_pass], [o for o in of_kind if o.truth > OVER]
        counts = [Counter(one.verdict for one in group) for group in groups]
        print(f"{kind:16}" + "".join(f"{count[name]:11}" for count in counts for name in verdicts))
    false_passes = sum(one.false_pass for one in results)
    passed = [one.verdict == "pass" for one in results if one.must_pass]
    print(f"False passes: {false_passes}.")
    print(f"Careful jobs under 0.5 that pass: {sum(passed)} of {len(passed)}.")
    return bool(false_passes) or (not options.fitted and sum(passed) < SHARE * len(passed))


if __name__ == "__main__":
    sys.exit(main())
