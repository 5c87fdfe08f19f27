"""The machine time of the eight examples, against a release and against what `plan` expects.

Run as `python -m benchmarks.examples` in a git checkout, from which it takes the release.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
NAMES = (
    "demo",
    "wpt",
    "table-top",
    "wall-mounted",
    "hand-held",
    "floor-standing",
    "floor-mounted",
    "ev",
)
_SCAN = """
import json, tempfile
from scanner import api

job = api.load(r"{folder}/job.toml", r"{folder}/rig.toml")
with tempfile.TemporaryDirectory() as out:
    run = api.run(job, out + "/run", pictures=False)
print(json.dumps({{
    "verdict": run.exposure.verdict, "ter": run.exposure.ter, "readings": len(run.cloud),
    "time_s": run.machine_time_s, "expected_s": getattr(api.plan(job), "expected_time_s", None),
}}))
"""


def scan(code: Path, examples: Path, name: str) -> dict[str, Any]:
    """Runs an example of one checkout with the code of another."""
    script = _SCAN.format(folder=examples / "scanner" / "examples" / name)
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=code, env=os.environ | {"PYTHONPATH": str(code)}
    )
    return dict(json.loads(output))


def row(title: str, before: dict[str, Any], after: dict[str, Any]) -> str:
    """One line of the table."""
    cells = [title]
    for run in (before, after):
        cells += [f"{run['readings']:,}", f"{run['time_s']:,.0f} s", f"{run['ter']:.3f}"]
    cells += [after["verdict"], f"{after['time_s'] / before['time_s']:.2f}"]
    cells.append(f"{after['expected_s'] / after['time_s'] - 1:+.0%}")
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Prints the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--release", default="2f2c92a")
    options = parser.parse_args()
    archive = subprocess.check_output(["git", "archive", options.release], cwd=ROOT)
    print("| Example | Before: readings | Time | TER ", end="")
    print("| After: readings | Time | TER | Verdict | Time against before | Error of `plan` |")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        release = Path(folder)
        tar.extractall(release, filter="data")
        for name in options.names:
            before = scan(release, release, name)
            print(row(f"`{name}`", before, scan(ROOT, ROOT, name)), flush=True)
            if name in ("demo", "wpt"):
                unchanged = scan(ROOT, release, name)
                print(row(f"`{name}` of the release", before, unchanged), flush=True)


if __name__ == "__main__":
    main()
