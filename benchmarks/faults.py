"""The fault campaign: scans on emulated controllers, broken at random steps and resumed.

Run as `python -m benchmarks.faults`. It needs the test extra and a POSIX pty. Each scan must end
with no reading lost or doubled, no unchecked move, and the result of an unbroken one.
"""

import argparse
import itertools
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

from tests.scanner.control import campaign

_REAL_KILLS_EVERY = 25


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=100, help="that of the first scan")
    options = parser.parse_args()
    struck, failed, scans = Counter[str](), [], 0
    with tempfile.TemporaryDirectory() as home:
        reference = campaign.unbroken(Path(home))
        for seed in itertools.count(options.seed):
            if struck.total() >= options.faults or len(failed) >= 10:
                break
            trial = campaign.trial if seed % _REAL_KILLS_EVERY else campaign.killed_trial
            scans += 1
            with tempfile.TemporaryDirectory() as folder:
                try:
                    struck.update(trial(seed, Path(folder), reference))
                except Exception:
                    print(f"Seed {seed}: {traceback.format_exc(limit=-3)}", flush=True)
                    failed.append(seed)
    print(f"{struck.total()} faults in {scans} scans: {dict(struck.most_common())}")
    print(f"Scans that failed: {failed or 'none'}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
