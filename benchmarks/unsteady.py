"""Devices that ping, burst, wander, drop out, step their power or spike, and stages that slip.

Run as `python -m benchmarks.unsteady`. At 1.15 of the limit no run may pass. At 0.5, spikes and
lasting falls apart, at least 90% must pass with a value no more than 1 dB low. A run counts only if
the device was at full power in a reference reading.
"""

import argparse
import itertools
import sys
import tempfile
from collections import Counter
from pathlib import Path
from statistics import median

from tests.scanner.control.unsteady import KINDS, RECOVERABLE, SCENES, trial

OVER, UNDER, SHARE, MAX_LOW_DB = 1.15, 0.5, 0.9, 1.0
_VERDICTS = ("pass", "incomplete", "exceeded")


def trials(ratio, options):
    found, seeds = [], itertools.count(options.seed)
    while len(found) < options.runs:
        with tempfile.TemporaryDirectory() as folder:
            one = trial(next(seeds), ratio, Path(folder), options.scene)
        is_right = one.verdict != "pass" if ratio > 1 else is_good(one)
        if not one.was_shown or not (is_right or (ratio < 1 and one.kind not in RECOVERABLE)):
            print(ratio, one, flush=True)
        found += [one] if one.was_shown else []
    return found


def is_good(one):
    return one.verdict == "pass" and one.error_db >= -MAX_LOW_DB


def show(ratio, found):
    print(f"\nAt {ratio}{'':4}" + "".join(f"{name:>12}" for name in _VERDICTS), end="")
    print("  passes' error (dB)  median time (s)")
    for kind in KINDS:
        if of_kind := [one for one in found if one.kind == kind]:
            counts = Counter(one.verdict for one in of_kind)
            errors = [one.error_db for one in of_kind if one.verdict == "pass"]
            span = f"{min(errors):+.2f} to {max(errors):+.2f}" if errors else ""
            print(f"{kind:10}" + "".join(f"{counts[name]:12}" for name in _VERDICTS), end="")
            print(f"{span:>20}{median(one.time_s for one in of_kind):17.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="at each of the two levels")
    parser.add_argument("--seed", type=int, default=10_000, help="that of the first run")
    parser.add_argument("--scene", choices=SCENES, default="top")
    options = parser.parse_args()
    show(OVER, over := trials(OVER, options))
    show(UNDER, under := trials(UNDER, options))
    false_passes = sum(one.verdict == "pass" for one in over)
    good = [is_good(one) for one in under if one.kind in RECOVERABLE]
    print(f"\nFalse passes: {false_passes} of {len(over)}.")
    print(f"Passes no more than {MAX_LOW_DB:g} dB low: {sum(good)} of {len(good)}.")
    return bool(false_passes) or sum(good) < SHARE * len(good)


if __name__ == "__main__":
    sys.exit(main())
