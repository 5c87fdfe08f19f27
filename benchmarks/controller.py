"""The controller's own cost per point, against bluesky's RunEngine with `ophyd.sim`.

Run as `python -m benchmarks.controller`. Both sides move a simulated three-axis stage and read
one simulated detector at each point of a list. Ours also finds the order, checks each route for
clearance, verifies the position twice and journals the move and the reading.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from motion.clock import VirtualClock
from scanner.config.loading import LoadedJob, load_job
from scanner.control.controller import Controller
from scanner.control.operator import Operator
from scanner.journal.records import PlanRecord
from scanner.journal.store import Journal
from scanner.runs import header_of

_JOB = """
[eut]
name = "Pad"
box_mm = [100, 100, 10]

[[assessments]]
name = "plane"
procedure = "points"
fields = ["H"]
points_mm = {}
"""


def grid(count: int) -> np.ndarray:
    rows = np.arange(count)
    return np.column_stack([rows % 100 - 50.0, rows // 100 - 50.0, np.full(count, 850.0)])


def job_of(count: int) -> str:
    return _JOB.format(grid(count).tolist())


def ours(inputs: LoadedJob, home: Path, *, sync: bool) -> tuple[float, float]:
    """Processor and wall seconds for the whole run."""
    with tempfile.TemporaryDirectory(dir=home) as name:
        folder = Path(name)
        Journal.create(folder, header_of(inputs, ()), inputs.files, PlanRecord.of(inputs.plan))
        with Journal(folder, sync=sync) as journal:
            began = time.process_time(), time.perf_counter()
            controller = Controller(inputs, journal, Operator(), VirtualClock())
            if controller.run() != "done":
                raise RuntimeError(controller.cause)
            return time.process_time() - began[0], time.perf_counter() - began[1]


def bluesky(points: np.ndarray) -> float:
    """Processor seconds. Nothing is subscribed, so it stores nothing."""
    from bluesky import RunEngine
    from bluesky.plans import list_scan
    from ophyd.sim import det, motor1, motor2, motor3

    engine = RunEngine({})
    x, y, z = points.T.tolist()
    began = time.process_time()
    engine(list_scan([det], motor1, x, motor2, y, motor3, z))
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="on the disk whose sync is to be measured")
    with tempfile.TemporaryDirectory(dir=parser.parse_args().folder) as name:
        home, costs = Path(name), {}
        baseline = 1000 * bluesky(grid(2000)) / 2000
        print(f"bluesky, 2,000 points: {baseline:.2f} ms a point")
        for count in (2000, 20_000):
            (home / "job.toml").write_text(job_of(count))
            inputs = load_job(home / "job.toml")
            _ = inputs.plan
            costs[count] = 1000 * ours(inputs, home, sync=False)[0] / count
            print(
                f"nsscan, {count:,} points: {costs[count]:.2f} ms a point, "
                f"{costs[count] / baseline:.2f} of bluesky's"
            )
            if count == 2000:
                walls = [ours(inputs, home, sync=each)[1] for each in (False, True)]
                print(f"  disk sync adds {1000 * (walls[1] - walls[0]) / count:.2f} ms of waiting")
        print(f"20,000 points against 2,000: {costs[20_000] / costs[2000]:.2f} times the cost each")


if __name__ == "__main__":
    main()
