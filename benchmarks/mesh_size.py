"""How reading a mesh grows with its size, and how soon a file past a limit is refused.

Run as `python -m benchmarks.mesh_size`. Times are CPU times, and each is the best of several. The
usual mesh is read ten times over, so that both trials last alike and meet the same noise. The
oversized files need 500 MB in the temporary folder.
"""

import argparse
import struct
import sys
import tempfile
import time
import tracemalloc
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import trimesh

from geometry.io.mesh_checks import TooLarge
from geometry.io.meshes import read_mesh, screen_mesh
from geometry.io.step_survey import survey
from scanner.config.mesh_findings import mesh_findings
from tests.geometry import samples
from tests.geometry.io import test_limits, writers

USUAL_FACES = 50_000
MOST_RATIO = 12
MOST_REFUSAL_S = 2
STEP = "a.step"
"""Only its count is timed, and on 1,000 faces, each of which is a dozen entities."""
WRITERS = {
    "binary.stl": lambda mesh: mesh.export(file_type="stl"),
    "text.stl": lambda mesh: mesh.export(file_type="stl_ascii").encode(),
    "a.obj": lambda mesh: mesh.export(file_type="obj").encode(),
    "text.ply": lambda mesh: mesh.export(file_type="ply", encoding="ascii"),
    "binary.ply": samples.binary_ply,
    "a.3mf": samples.three_mf,
    "a.glb": samples.glb,
}


def torus(faces: int) -> trimesh.Trimesh:
    return trimesh.creation.torus(60, 20, major_sections=faces // 250, minor_sections=125)


def load(data: bytes, name: str) -> None:
    mesh = read_mesh(data, name)
    list(mesh_findings(mesh, mesh.shape("mm")))


def cpu_s(work: Callable[[], object], times: int = 1) -> float:
    start = time.process_time()
    for _ in range(times):
        work()
    return (time.process_time() - start) / times


def peak_mb(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth(names: list[str], repeats: int, memory: bool) -> bool:
    print(f"| File | {USUAL_FACES:,} faces | Ten times as many | Ratio | Ratio of memory |")
    meshes, good = [torus(USUAL_FACES), torus(10 * USUAL_FACES)], True
    for name in names:
        if name == STEP:
            pair = [partial(survey, samples.step(torus(faces)), name) for faces in (1000, 10_000)]
        else:
            pair = [partial(load, WRITERS[name](mesh), name) for mesh in meshes]
        trials = [(cpu_s(pair[0], 10), cpu_s(pair[1])) for _ in range(repeats)]
        usual, large = np.min(trials, axis=0)
        more = f"{peak_mb(pair[1]) / peak_mb(pair[0]):.1f}" if memory else ""
        print(f"| {name} | {usual:.3f} s | {large:.2f} s | {large / usual:.1f} | {more} |")
        good &= large / usual <= MOST_RATIO
    return good


def oversized(path: Path) -> Iterator[tuple[str, Path]]:
    def written(suffix: str, head: bytes, row: bytes = b"", rows: int = 0, size: int = 0) -> Path:
        with path.with_suffix(suffix).open("wb") as file:
            file.write(head)
            for _ in range(rows // 10_000):
                file.write(row * 10_000)
            file.truncate(size or None)
        return path.with_suffix(suffix)

    def archive(faces: int, items: int) -> Path:
        head, tail = writers.model(items=writers.use("item", 1) * items).split("</triangles>")
        rows = (f'<triangle v1="{n}" v2="{n + 7}" v3="{n * 3}"/>\n' for n in range(10**5, 110_000))
        block = "".join(rows).encode()
        head, middle = head.split("</vertices>")
        places = np.random.default_rng(0).uniform(0, 100, (5000, 3))
        corners = "".join(f'<vertex x="{x:.4f}" y="{y:.4f}" z="{z:.4f}"/>\n' for x, y, z in places)
        with (
            zipfile.ZipFile(path.with_suffix(".3mf"), "w", zipfile.ZIP_DEFLATED, True, 1) as file,
            file.open("3D/3dmodel.model", "w") as part,
        ):
            part.writelines([head.encode(), *[corners.encode()] * (faces // 10_000)])
            part.writelines([f"</vertices>{middle}".encode(), *[block] * (faces // 10_000)])
            part.write(f"</triangles>{tail}".encode())
        return path.with_suffix(".3mf")

    count = bytes(80) + struct.pack("<I", 6_000_000)
    vertices = b"v 12.345678 23.456789 34.567891\n" * 3_000_000
    yield "STL of 5 GB", written(".stl", b"", size=5_000_000_000)
    yield "STL of 6 million faces", written(".stl", count, size=300_000_084)
    yield "OBJ of one 400 MB line", written(".obj", b"v 1", size=400_000_000)
    yield (
        "OBJ of 6 million faces",
        written(".obj", vertices, b"f 1000000 2000000 3000000\n", 6 * 10**6),
    )
    yield (
        "OBJ of 3 million quads",
        written(".obj", vertices, b"f 100000 200000 300000 4\n", 3 * 10**6),
    )
    yield "PLY of 6 million faces", written(".ply", writers.ply("ascii", [], [], count=6 * 10**6))
    for form, row in (
        ("ascii", b"7 4 100000 200000 300000 400000\n"),
        ("binary_little_endian", struct.pack("<h5i", 7, 4, 0, 1, 2, 3)),
    ):
        head = writers.ply(form, [(0, 0, 0)] * 4, [], count=3 * 10**6)
        yield f"PLY of 3 million quads, {form}", written(".ply", head, row, 3 * 10**6)
    yield "3MF of 6 million faces", archive(6_000_000, 1)
    yield "3MF of 1 million faces, six times", archive(1_000_000, 6)
    yield "3MF nested 40 deep", written(".3mf", test_limits.nested_3mf())
    yield "GLB nested 40 deep", written(".glb", test_limits.nested_glb())
    yield "GLB of a billion instances", written(".glb", test_limits.instanced_glb())
    yield "STEP nested 40 deep", written(".step", test_limits.nested_step())


def refuse(path: Path) -> None:
    try:
        screen_mesh(path)
        read_mesh(path.read_bytes(), path.name)
    except TooLarge:
        return
    raise AssertionError(f"{path.name} was not refused")


def refusals() -> bool:
    good = True
    with tempfile.TemporaryDirectory() as folder:
        for label, path in oversized(Path(folder, "a")):
            seconds = cpu_s(partial(refuse, path))
            print(f"{label}: refused in {seconds:.2f} s")
            good &= seconds <= MOST_REFUSAL_S
            path.unlink()
    return good


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=[*WRITERS, STEP])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--memory", action="store_true", help="trace the peak memory too (slow)")
    parser.add_argument("--only", choices=["growth", "refusals"])
    options = parser.parse_args()
    grows_well = options.only == "refusals" or growth(
        options.files, options.repeats, options.memory
    )
    refuses_soon = options.only == "growth" or refusals()
    return int(not (grows_well and refuses_soon))


if __name__ == "__main__":
    sys.exit(main())
