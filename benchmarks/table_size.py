"""Tables of the usual size and of ten times that, and the refusal of what is over a limit.

Run as `python -m benchmarks.table_size`. With `--limits` it also gives the command line files at
and over the limits, each with 4 GB of memory. That needs Linux, and 200 MB of temporary files.
"""

import argparse
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from probes.files import limits
from probes.files.factors import FactorTable
from probes.files.measurements import spectrum_reading, waveform_reading
from scanner import api

REPEATS = 5
MOST = 12
REFUSAL_S = 2


def written(header: str, *columns: np.ndarray, label: str = "") -> str:
    rows = (",".join(f"{each:.9g}" for each in row) for row in np.column_stack(columns).tolist())
    return header + "".join(f"\n{label.format(at)}{row}" for at, row in enumerate(rows)) + "\n"


def spectrum(rows: int, label: str = "") -> str:
    """A carrier over noise."""
    frequency = np.linspace(3e3, 1e7, rows)
    levels = np.random.default_rng(0).rayleigh(0.01, (rows, 3))
    levels[:, 0] += 30 * 0.5 ** (2 * ((frequency - 1e6) / 2e4) ** 2)
    header = f"RBW,20000\n{label and 'Name,'}frequency_hz,x (A/m),y (A/m),z (A/m)"
    return written(header, frequency, levels, label=label)


def waveform(rows: int) -> str:
    samples = np.random.default_rng(0).normal(size=(rows, 3))
    return written("time_s,x (A/m),y (A/m),z (A/m)", np.arange(rows) / 2e7, samples)


def factors(rows: int) -> str:
    return written("frequency_hz,AF (dB/m)", np.linspace(3e3, 1e7, rows), np.full(rows, 20.5))


def points(rows: int) -> str:
    places = np.random.default_rng(0).uniform(0, 100, (rows, 4))
    return written("field,x_mm,y_mm,z_mm,value,duration_s", places, np.ones(rows), label="H,")


def read_spectrum(path: Path) -> object:
    return spectrum_reading([path], "H")


KINDS: dict[str, tuple[Callable[[int], str], int, Callable[[Path], object]]] = {
    "spectrum": (spectrum, 10_001, read_spectrum),
    "spectrum, a label on each row": (partial(spectrum, label="#{},"), 2001, read_spectrum),
    "waveform": (waveform, 100_000, lambda path: waveform_reading([path], "H")),
    "factors": (factors, 1000, lambda path: FactorTable.read(path.read_bytes(), path.name)),
    "points": (points, 2000, api.analyse),
}


def costs(tasks: list[Callable[[], object]]) -> list[tuple[float, float]]:
    """For each, the least CPU time of a few runs in turn, and the most bytes allocated."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(REPEATS):
        for task, own in zip(tasks, times, strict=True):
            start = time.process_time()
            task()
            own.append(time.process_time() - start)
    peaks = []
    for task in tasks:
        tracemalloc.start()
        task()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return list(zip(map(min, times), peaks, strict=True))


def growth(folder: Path) -> bool:
    print(f"{'':30} {'rows':>8} {'usual':>8} {'tenfold':>8} {'time':>6} {'memory':>7}")
    met = True
    for name, (make, rows, read) in KINDS.items():
        paths = [folder / "usual.csv", folder / "tenfold.csv"]
        for path, count in zip(paths, (rows, 10 * rows), strict=True):
            path.write_text(make(count))
        (usual_s, usual), (tenfold_s, tenfold) = costs([partial(read, path) for path in paths])
        ratios = f"{tenfold_s / usual_s:5.1f}x {tenfold / usual:6.1f}x"
        print(f"{name:30} {rows:8,} {usual_s:6.3f} s {tenfold_s:6.3f} s {ratios}")
        met &= tenfold_s <= MOST * usual_s and tenfold <= MOST * usual
    return met


def extremes() -> Iterator[tuple[str, str, int, bool]]:
    """A name, the text, the size to which the file is padded, and whether it is to be refused."""
    header, row = "frequency_hz,x,y,z\n", "127700,1,1,1\n"
    yield "a line of 48 MB", header + "1.5," * 12_000_000, 0, True
    yield "a cell of 60 kB", header + row + "1" * 60_000 + "x,1,1,1\n", 0, True
    yield "a cell of 19 kB", header + row + "1" * 19_000 + "x,1,1,1\n", 0, True
    yield "a heading of 60 kB", header.strip() + " a" * 30_000 + "\n" + row, 0, True
    yield "7 million rows", header + row * 7_000_000, 0, True
    yield "7 million points", "field,x_mm,y_mm,z_mm,value\n" + "H,0,0,0,1\n" * 7_000_000, 0, True
    yield "a spectrum of 5 GB", header + row * 400_000, 5 * 10**9, True
    yield "a waveform of 50 GB", waveform(1000), 50 * 10**9, True
    yield "5 GB of zeros", "", 5 * 10**9, True
    yield "400,000 remarks", header + row + "# a remark\n" * 400_000, 0, True
    yield "the longest spectrum", spectrum(limits.MAX_LINES - 2), 0, False
    yield "the largest cloud", points(limits.MAX_LINES - 1), 0, False


def at_the_limits(folder: Path) -> bool:
    met, path = True, folder / "table.csv"
    four_gb = partial(resource.setrlimit, resource.RLIMIT_AS, (4_096_000_000,) * 2)
    # The first run compiles the modules, as installing does.
    settings = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    settings.setdefault("PYTHONPYCACHEPREFIX", str(folder / "compiled"))
    command = [sys.executable, "-m", "scanner", "inspect", path]
    run = partial(subprocess.run, command, capture_output=True, env=settings, preexec_fn=four_gb)
    run()
    for name, text, size, is_over in extremes():
        with path.open("w") as file:
            file.write(text)
            file.truncate(size or None)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = run(timeout=60)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        print(f"{name:22} {seconds:5.2f} s, exit {done.returncode}, {len(done.stderr)} characters")
        is_refused = done.returncode == 2 and seconds < REFUSAL_S and len(done.stderr) < 300
        met &= is_refused if is_over else done.returncode == 0
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", action="store_true", help="also try the limits")
    with_limits = parser.parse_args().limits
    print(f"CPU time on {platform.machine()}")
    with tempfile.TemporaryDirectory() as folder:
        met = growth(Path(folder))
        met &= not with_limits or at_the_limits(Path(folder))
    print("met" if met else "MISSED")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
