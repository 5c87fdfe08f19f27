"""Small jobs and rigs as files, and what physics says about them."""

import csv
import json
import math

import tomlkit

from scanner.journal.store import read_snapshot
from scanner.results.run_results import evaluate_run
from tests.cli import nsscan

COIL = {
    "centre_mm": [0, 0, 8],
    "size_mm": 40,
    "turns": 10,
    "current_a": 0.5,
    "frequency_hz": 127_700,
}
SUNK = dict.fromkeys(("front", "back", "left", "right", "bottom"), "It is sunk in a desk.")
ONLY_TOP = {"name": "top", "procedure": "surface", "separation_mm": 25, "sides": ["top"]}
TOP = ONLY_TOP | {"inaccessible": SUNK}
SPOTS = {
    "name": "spots",
    "procedure": "points",
    "points_mm": [[0, 0, 840], [30, 0, 845], [70, 0, 820], [-70, 10, 820]],
    "inaccessible": SUNK | {"top": "A lid covers it."},
}
GANTRY = {
    "kinematics": "xyz",
    "homing": "here",
    "origin_mm": [0, 0, 900],
    "repeatability_mm": 0.05,
    "axes": {
        name: {"travel_mm": [-150, 150], "speed_mm_s": 50, "acceleration_mm_s2": 500}
        for name in "xyz"
    },
}


def on_axis_h(z_mm, coil=COIL):
    """Biot-Savart on the axis of a round loop, at a height in the lab."""
    radius, apart = coil["size_mm"] / 2000, (z_mm - 800 - coil["centre_mm"][2]) / 1000
    return coil["turns"] * coil["current_a"] * radius**2 / (2 * math.hypot(radius, apart) ** 3)


def pad(*assessments, eut=None, **keys):
    """A 12 mm pad on the table, with one coil."""
    antenna = {"name": "coil", "size_mm": 40, "centre_mm": [0, 0, 8]}
    return {
        "eut": {"name": "Pad", "box_mm": [80, 60, 12], "antennas": [antenna]} | (eut or {}),
        "assessments": list(assessments or [TOP]),
        "simulation": {"coils": [COIL]},
    } | keys


def probes(e=None, h=None, **both):
    ideal = {"driver": "simulated"} | both
    return {"e": {"field": "E"} | ideal | (e or {}), "h": {"field": "H"} | ideal | (h or {})}


def written(folder, job, rig=None):
    """The command line's arguments for them."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "job.toml").write_text(tomlkit.dumps(job), "utf-8")
    if rig is None:
        return [folder / "job.toml"]
    (folder / "rig.toml").write_text(tomlkit.dumps(rig), "utf-8")
    return [folder / "job.toml", "--rig", folder / "rig.toml"]


def scanned(folder, job, rig=None, **how):
    """Runs into `folder`/out. Returns what the command line gave, and the result, if any."""
    ran = nsscan("run", *written(folder, job, rig), "--out", folder / "out", "--yes", **how)
    return ran, result_in(folder / "out")


def result_in(folder):
    path = folder / "result.json"
    return json.loads(path.read_text("utf-8")) if path.exists() else None


def rows_in(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def worst(result, field):
    results = (each for one in result["assessments"] for each in one["results"])
    return max((each for each in results if each["field"] == field), key=lambda r: r["ratio"])


def said(result, severity, clause=None):
    """The messages of that severity, as one text."""
    return "\n".join(
        each["message"]
        for each in result["findings"]
        if each["severity"] == severity and clause in (None, each["clause"])
    )


def decibels(value, truth):
    return 20 * math.log10(value / truth)


def results_of(folder):
    return evaluate_run(read_snapshot(folder))
