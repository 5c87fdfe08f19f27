"""Reading `path.csv` and `points.csv` as a user's script would."""

import numpy as np

from tests import oracles
from tests.cli import nsscan
from tests.scanner import jobs

ALL_ROUND = {"name": "sides", "procedure": "surface", "separation_mm": 25}


def planned(folder, job, rig=None):
    ran = nsscan("plan", *jobs.written(folder, job, rig), "--out", folder / "out")
    assert (folder / "out" / "path.csv").exists(), ran
    return folder / "out"


def columns(path, *names):
    return np.array([[float(row[name]) for name in names] for row in jobs.rows_in(path)])


def points_in(folder):
    return columns(folder / "points.csv", "x_mm", "y_mm", "z_mm")


def gap_along_path_mm(folder, meshes):
    path = columns(folder / "path.csv", "t_s", "x_mm", "y_mm", "z_mm", "ux", "uy", "uz")
    assert (np.diff(path[:, 0]) >= 0).all()
    visited = np.linalg.norm(points_in(folder)[:, None] - path[:, 1:4], axis=2).min(axis=1)
    assert visited.max() < 0.1
    return oracles.min_gap_mm([*meshes, oracles.floor()], path[:, 1:4], path[:, 4:])
