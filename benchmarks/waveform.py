"""Equations 6 to 8, streamed, against `scipy.ndimage.uniform_filter1d` on the whole array.

Run as `python -m benchmarks.waveform`. It needs about 1 GB of memory, for the baseline. With
`--file` it also analyses a 10 s `.npy` file, which needs 2.4 GB in the temporary folder.
"""

import argparse
import math
import platform
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from probes.files.measurements import waveform_reading
from probes.signal.waveforms import Samples, waveform_of

RATE_HZ = 20_000_000
LONG_S = 10
REPEATS = 3


def one_second() -> Samples:
    """Noise on three axes, with a single period of 100 kHz somewhere in it."""
    samples = np.random.default_rng(0).standard_normal((RATE_HZ, 3), dtype=np.float32)
    samples[7_654_321:][:200, 0] += 70.7 * np.sin(np.arange(200) * 2 * np.pi / 200)
    return samples


def plain(samples: Samples, window: int) -> float:
    """The baseline as most would write it."""
    return math.sqrt(uniform_filter1d((samples**2).sum(axis=1), window, mode="constant").max())


def tuned(samples: Samples, window: int) -> float:
    """The baseline with a faster vector magnitude."""
    squares = np.einsum("ij,ij->i", samples, samples)
    return math.sqrt(uniform_filter1d(squares, window, mode="constant").max())


def streamed(samples: Samples, window: float, seconds: int = 1) -> float:
    return waveform_of([samples] * seconds, RATE_HZ, RATE_HZ / window).value


def timed(task: Callable[[], float]) -> tuple[float, float]:
    """The least CPU time of a few runs, and the result."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        value = task()
        times.append(time.process_time() - start)
    return min(times), value


def allocated_mb(task: Callable[[], float]) -> float:
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def from_file(samples: Samples) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.npy"
        with path.open("wb") as file:
            header = {"descr": "<f4", "fortran_order": False, "shape": (LONG_S * RATE_HZ, 3)}
            np.lib.format.write_array_header_1_0(file, header)
            for _ in range(LONG_S):
                samples.tofile(file)

        def task() -> float:
            return waveform_reading([path], "H", rate_hz=RATE_HZ).value

        seconds, megabytes = timed(task)[0], allocated_mb(task)
        print(f"{LONG_S} s from a .npy file: {seconds:.2f} s, {megabytes:.1f} MB allocated")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", action="store_true", help="also analyse a 10 s file")
    with_file = parser.parse_args().file
    samples = one_second()
    print(f"1 s of three float32 channels at 20 MS/s; CPU time on {platform.machine()}")
    print("window  streamed  real time   plain baseline   tuned baseline")
    met = True
    for window in (2, 2.5, 200, 2000):
        ours_s, ours = timed(partial(streamed, samples, window))
        row = f"{window:6g}  {ours_s:6.3f} s  {1 / ours_s:8.1f}x"
        met &= ours_s < 1
        for baseline in (plain, tuned) if window == int(window) else ():
            theirs_s, theirs = timed(partial(baseline, samples, int(window)))
            if not math.isclose(ours, theirs, rel_tol=1e-4):
                sys.exit(f"The results differ: {ours} and {theirs}")
            row += f"  {theirs_s:6.3f} s {theirs_s / ours_s:5.1f}x"
            met &= baseline is tuned or theirs_s >= 4 * ours_s
        print(row)
    extra_mb = allocated_mb(partial(streamed, samples, 2, LONG_S))
    print(f"Extra memory, streamed, {LONG_S} s: {extra_mb:.1f} MB")
    print(f"Extra memory, plain baseline, 1 s: {allocated_mb(partial(plain, samples, 2)):.0f} MB")
    if with_file:
        from_file(samples)
    met &= extra_mb < 200
    print("4x the plain baseline, real time and 200 MB:", "met" if met else "MISSED")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
