"""What the fit to touch position costs: processor time, memory, and readings on large devices.

Run as `python -m benchmarks.touch_cost`, on Linux.
"""

import resource
import tempfile
import time

import numpy as np

from benchmarks import touch_devices as devices
from benchmarks.touch_trials import Scan, job_and_rig, scanned
from scanner.journal.store import read_snapshot
from scanner.results.fits import fit_of
from scanner.results.run_results import evaluate_run

DENSE = {"search": "raster", "pitch_mm": 4.0}
PEDESTAL = {
    "eut": {"box_mm": [420, 60, 1500]},
    "coil": {"size_mm": [380, 1350], "centre_mm": [0, 0, 770], "normal": [0, 1, 0]},
    "source": {"turns": 12, "current_a": 0.097, "frequency_hz": 58_000},
    "keys": {"procedure": "floor-standing"},
}
UNDER_A_BIN = {
    "eut": {"box_mm": [320, 240, 30]},
    "coil": {"size_mm": [260, 180], "centre_mm": [0, 0, 8]},
    "source": {"turns": 20, "current_a": 0.115, "frequency_hz": 134_200},
    "keys": {"procedure": "floor-mounted", "obstruction": "non-metallic"},
}


def fit_cost(keys):
    """The readings of a pad with a phone, the time of their fit, and whether a second agrees."""
    rng = np.random.default_rng(0)
    job, rig = job_and_rig(rng, devices.pad_with_phone(rng), Scan(0.25, close_pass=True))
    job["assessments"][0] |= keys
    with tempfile.TemporaryDirectory() as folder:
        results = evaluate_run(read_snapshot(scanned(folder, job, rig).folder))
    given = results.tasks[0], results.points, results.workcells, results.job
    start_s = time.process_time()
    first = fit_of(*given).estimates
    seconds = time.process_time() - start_s
    return len(results.points), seconds, fit_of(*given).estimates == first


def large(device):
    """A whole run of E and H at touch position, with the loop declared."""
    job = {
        "eut": {"name": "EUT", "support": "floor", "antennas": [device["coil"]]} | device["eut"],
        "assessments": [{"name": "touch", "extrapolate": True} | device["keys"]],
        "simulation": {"coils": [device["coil"] | device["source"]]},
    }
    probe = {"driver": "simulated", "noise": 0.005, "element_axes": np.eye(3).tolist()}
    rig = {"probes": {field.lower(): {"field": field} | probe for field in "EH"}}
    with tempfile.TemporaryDirectory() as folder:
        run = scanned(folder, job, rig)
    return f"{run.exposure.verdict}, TER {run.exposure.ter:.3f}, {len(run.cloud):,} readings"


def main():
    (few, few_s, same), (many, many_s, _) = fit_cost({}), fit_cost(DENSE)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"A pad with a phone: {few} readings fit in {few_s:.1f} s. The same again: {same}.")
    print(f"{many / few:.1f} times the readings take {many_s / few_s:.1f} times as long.")
    print(f"Both whole runs fit in {megabytes:.0f} MB.", flush=True)
    print(f"A 1.5 m pedestal: {large(PEDESTAL)}.", flush=True)
    print(f"A floor reader under a bin: {large(UNDER_A_BIN)}.")


if __name__ == "__main__":
    main()
