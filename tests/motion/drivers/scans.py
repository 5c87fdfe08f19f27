"""A small job for whole scans on real drivers, and what physics says that they must find."""

import csv
import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

_JOB = """
[eut]
name = "Pad"
box_mm = [40, 40, 10]

[[eut.antennas]]
name = "coil"
size_mm = 30
centre_mm = [3, 2, 8]
normal = [0, 0, 1]

[[assessments]]
name = "pad"
procedure = "surface"
separation_mm = 25
inaccessible = { back = "A wall.", left = "A wall.", right = "A wall." }

[[simulation.coils]]
centre_mm = [3, 2, 8]
normal = [0, 0, 1]
size_mm = 30
turns = 10
current_a = 1
frequency_hz = 127700

[[simulation.electrodes]]
centre_mm = [3, 2, 8]
radius_mm = 3
voltage_v = 5
frequency_hz = 127700
"""
_SHELF = """
[[obstacles]]
name = "shelf"
box_mm = [120, 40, 5]
position_mm = [0, -60, 900]
on_turntable = false
"""
# 27 mm above the sources, on their axis: V·a/r², and N·I·R²/2(R² + z²)^(3/2).
TOP_MAXIMA = {"E": 5 * 0.003 / 0.027**2, "H": 10 * 0.015**2 / (2 * (0.015**2 + 0.027**2) ** 1.5)}


def job_file(folder, shelf=False):
    """Under the shelf, only a rotary axis gets the probe to the front."""
    path = folder / "job.toml"
    path.write_text(_JOB + _SHELF * shelf, encoding="utf-8")
    return path


@contextmanager
def process(*arguments):
    """The command line in a process of its own, with nobody at the keyboard."""
    with subprocess.Popen(
        [sys.executable, "-m", "scanner", *map(str, arguments)], cwd=Path(__file__).parents[3],
        stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True,
    ) as started:  # fmt: skip
        try:
            yield started
        finally:
            started.kill()


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def columns(table, *names):
    return np.array(
        [[float(row[name]) for name in names or ("x_mm", "y_mm", "z_mm")] for row in table]
    )


def top_maxima(folder):
    (assessment,) = json.loads((folder / "result.json").read_text(encoding="utf-8"))["assessments"]
    return {each["field"]: each["value"] for each in assessment["results"] if each["side"] == "top"}


def assert_same_readings(folder, reference):
    """None is lost or doubled, whatever the order in which they were taken."""

    def readings(run):
        table = [row for row in rows(run / "points.csv") if row["role"] != "reference"]
        labels = [(row["side"], row["field"], row["role"]) for row in table]
        return labels, columns(table), columns(table, "value")

    (labels, places, values), expected = readings(folder), readings(reference)
    assert labels == expected[0]
    assert places == pytest.approx(expected[1], abs=0.05)
    assert values == pytest.approx(expected[2], rel=0.01)
