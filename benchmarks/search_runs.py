"""Whole five-side scans on the simulated rig: their machine time, and the time spent choosing."""

import itertools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.search_scenes import D_MEAS_MM, PAD_MM
from plans.model.batch import UNPLANNED
from plans.model.target import Observation
from plans.routing.itinerary import dwells_of, itinerary
from scanner.config.loading import LoadedJob, load_job
from scanner.control.operator import Operator
from scanner.journal.measurements import reading_of, records_by_request
from scanner.journal.records import JournalSnapshot
from scanner.preflight.dry_run import dry_run
from scanner.results.interim import interim_analysis
from scanner.runs import start_run

RASTER_MM = 3.5
"""The pitch at which a raster comes within 0.1 dB on the reference case."""


def job(folder: Path, seed: int, keys: str) -> LoadedJob:
    """The reference pad on a table, with one to three coils and two electrodes in it."""
    random = np.random.default_rng(seed)

    def centre(radius_mm: float) -> str:
        x, y = random.uniform(-1, 1, 2) * (np.array(PAD_MM[:2]) / 2 - radius_mm)
        return f"centre_mm = [{x}, {y}, {PAD_MM[2] - random.uniform(2, 6)}]\nfrequency_hz = 127700"

    tables = [
        f'format = 1\n[eut]\nname = "Pad"\nbox_mm = {list(PAD_MM)}',
        f'[[assessments]]\nname = "sides"\nprocedure = "surface"\nseparation_mm = {D_MEAS_MM}',
        keys,
    ]
    for size_mm in random.uniform(10, 50, random.integers(1, 4)):
        tables += ["[[simulation.coils]]", centre(size_mm / 2), "normal = [0, 0, 1]", "turns = 10"]
        tables.append(f"size_mm = {size_mm}\ncurrent_a = {500 / size_mm**2}")
    for _ in range(2):
        tables += ["[[simulation.electrodes]]", centre(2), "radius_mm = 2\nvoltage_v = 10"]
    path = folder / "job.toml"
    path.write_text("\n".join(tables), encoding="utf-8")
    return load_job(path)


def choosing(loaded: LoadedJob, snapshot: JournalSnapshot) -> Iterator[tuple[float, float]]:
    """For each batch but the first: the CPU time to choose and route it, and its machine time."""
    plan, records = loaded.plan, records_by_request(snapshot)
    generator = plan.batches((), interim_analysis(loaded, lambda: snapshot))
    last = {record.batch_id: record for record in snapshot.readings if record.axes}
    planned = [issued for issued in snapshot.batches if issued.batch.check not in UNPLANNED]
    next(generator)
    for before, issued in itertools.pairwise(planned):
        readings = [reading_of(records[before.id, n]) for n in range(len(before.batch.requests))]
        seen = [Observation(True, one.value) if one else Observation(False) for one in readings]
        start, end = last[before.id], last[issued.id]
        began = time.process_time()
        batch = generator.send(seen)
        dwells = dwells_of(batch, plan.contexts)
        itinerary(plan.workcells[batch.setup], plan.contexts, batch, dwells, np.array(start.axes))
        yield time.process_time() - began, end.time_s - start.time_s


def five_sides(seeds: range) -> bool:
    """Prints the table. A raster's time is the least that its dry run allows."""
    print(f"\n{'Five sides, whole runs':24}{'readings':>9}{'machine':>10}{'raster':>10}", end="")
    print(f"{'ratio':>8}{'worst':>8}{'choosing':>10}{'worst batch':>13}")
    met = True
    for name, fields in (("H", '["H"]'), ("E and H", '["E", "H"]')):
        with tempfile.TemporaryDirectory() as temporary:
            folder, keys = Path(temporary), f"fields = {fields}"
            raster = job(folder, 0, f'{keys}\nsearch = "raster"\npitch_mm = {RASTER_MM}')
            raster_s = dry_run(raster).summary.time_s[0]
            jobs = [job(folder, seed, keys) for seed in seeds]
            scans = [
                start_run(loaded, folder / str(n), Operator(), pictures=False)
                for n, loaded in enumerate(jobs)
            ]
        machine_s = np.array([scan.snapshot.time_s for scan in scans])
        cpu_s, batch_s = np.transpose(
            [
                pair
                for loaded, scan in zip(jobs, scans, strict=True)
                for pair in choosing(loaded, scan.snapshot)
            ]
        )
        print(
            f"{name:24}{np.mean([len(scan.points) for scan in scans]):9.0f}"
            f"{machine_s.mean():8.0f} s{raster_s:8.0f} s{machine_s.mean() / raster_s:8.3f}"
            f"{machine_s.max() / raster_s:8.3f}{cpu_s.sum() / batch_s.sum():10.1%}"
            f"{(cpu_s / batch_s).max():13.1%}"
        )
        met &= machine_s.max() <= raster_s / 10 and (cpu_s < batch_s / 10).all()
    return bool(met)
