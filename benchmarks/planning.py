"""A five-side dry run, against `trimesh.proximity` on the same mesh, and with ten times the faces.

Run as `python -m benchmarks.planning [MESH]`, where MESH is in millimetres. Without one it makes a
ribbed housing of 51,200 faces. The time covers reading the file, the surface, the survey of E and
H, the routes and the least clearance; no pictures. It reads peak memory as Unix reports it.
"""

import argparse
import multiprocessing
import platform
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import trimesh

from scanner.config.loading import load_job
from scanner.preflight.dry_run import dry_run

QUERIES, QUERIES_TIMED = 100_000, 2000
REPEATS = 3
JOB = """
format = 1
[eut]
name = "benchmark"
mesh = "mesh.stl"
mesh_unit = "mm"
[[assessments]]
name = "sides"
procedure = "surface"
separation_mm = 25
"""


def ribbed_housing() -> trimesh.Trimesh:
    """124 x 29 x 26 mm or so, with a second wall inside and a hole in both."""
    walls = []
    for half_mm in ((62, 14.5, 13), (59, 11.5, 10)):
        wall = trimesh.creation.uv_sphere(count=(81, 81))
        squared = np.sign(wall.vertices) * np.abs(wall.vertices) ** 0.4
        wall.vertices = squared * half_mm * (1 + 0.02 * np.sin(40 * squared[:, :1]))
        wall.update_faces(np.arange(len(wall.faces)) < 25_600)
        walls.append(wall)
    return trimesh.util.concatenate(walls)


def tenfold(mesh: trimesh.Trimesh) -> trimesh.Trimesh:
    """Every face in four, and every other one of those in four again."""
    finer = mesh.subdivide()
    return finer.subdivide(np.arange(0, len(finer.faces), 2))


def plan_once(job: Path) -> tuple[float, float, int]:
    """CPU seconds, the whole process's peak memory in MB, and the number of targets."""
    start = time.process_time()
    targets = dry_run(load_job(job)).summary.targets
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), targets


def planned(mesh: trimesh.Trimesh) -> tuple[float, float]:
    """The least time and the most memory of a few runs, each in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder) / "job.toml"
        job.write_text(JOB)
        mesh.export(job.with_name("mesh.stl"))
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            seconds, megabytes, targets = np.transpose(pool.map(plan_once, [job] * REPEATS, 1))
    print(
        f"Plan of {len(mesh.faces):7,} faces: {seconds.min():.2f} s, {megabytes.max():.0f} MB, "
        f"{targets[0]:.0f} targets"
    )
    return seconds.min(), megabytes.max()


def proximity_s(mesh: trimesh.Trimesh) -> float:
    """Queries fill the bounding box; further out, trimesh is slower. Its tree is not timed."""
    points = np.random.default_rng(0).uniform(*mesh.bounds, (QUERIES_TIMED, 3))
    trimesh.proximity.closest_point(mesh, points[:1])
    start = time.process_time()
    for some in np.split(points, 10):
        trimesh.proximity.closest_point(mesh, some)
    return (time.process_time() - start) * QUERIES / QUERIES_TIMED


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?", type=Path, help="default: a generated one")
    path = parser.parse_args().mesh
    mesh = trimesh.load_mesh(path) if path else ribbed_housing()
    print(f"{path.name if path else 'A generated housing'}; CPU time on {platform.machine()}")
    seconds, _ = planned(mesh)
    tenfold_s, megabytes = planned(tenfold(mesh))
    baseline_s = proximity_s(mesh)
    print(f"trimesh.proximity, {QUERIES:,} queries scaled from {QUERIES_TIMED}: {baseline_s:.0f} s")
    goals = {
        f"{seconds / baseline_s:.3f} of the baseline (under 0.1)": seconds < baseline_s / 10,
        f"{tenfold_s / seconds:.1f} times as long (under 5)": tenfold_s < 5 * seconds,
        f"{megabytes:.0f} MB (under 1000)": megabytes < 1000,
    }
    for goal, met in goals.items():
        print(f"{goal}: {'met' if met else 'MISSED'}")
    return int(not all(goals.values()))


if __name__ == "__main__":
    sys.exit(main())
