"""Fuzzes the mesh readers, one after the other: each must load a file, or refuse it in words.

Run as `python -m benchmarks.fuzz_meshes [FORMAT...] [--seconds 600]`. For 3MF and GLB most
mutations go into the XML and the JSON, since a damaged container is refused at once. For STEP
only the survey of its entities is fuzzed, and not Open CASCADE.
"""

import argparse
import io
import json
import random
import sys
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.fuzzing import fuzz, mutate
from geometry.io.meshes import read_mesh
from geometry.io.step_survey import survey
from geometry.records import InputError
from tests.geometry import samples

FORMATS = ("obj", "3mf", "glb", "ply", "stl", "step")
ODD_VALUES = (None, True, -1, 0, 1, 2, 5, 6, 0.5, 1e308, 10**9, 10**400, "", "VEC4", [], [0], {})


def seeds(kind: str) -> list[bytes]:
    if kind == "obj":
        extras = b"vn 0 0 1\ng a\nv 1 2 3 1\nf -1//1 -2//1 \\\n -3//1 # a face\nl 1 2\n"
        found = [samples.obj(), samples.obj() + extras, samples.obj().decode().encode("utf-16")]
    elif kind == "stl":
        found = [samples.ascii_stl(), samples.binary_stl(), samples.ascii_stl() * 2]
    else:
        from tests.geometry.io import valid_files

        found = [case.data for case in valid_files.CASES.values() if case.name.endswith(kind)]
    return found + [path.read_bytes() for path in sorted(samples.CAD_CASES.glob(f"*.{kind}"))]


def in_archive(data: bytes, rng: random.Random) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        name = rng.choice([*parts, *(name for name in parts if name.endswith(".model"))])
    except Exception:  # an earlier mutation broke the container
        return mutate(data, rng)
    if rng.random() < 0.1:
        return mutate(data, rng)
    return samples.zipped(parts | {name: mutate(parts[name], rng)})


def slots(tree: object) -> Iterator[tuple]:
    if isinstance(tree, dict | list):
        for key in tree if isinstance(tree, dict) else range(len(tree)):
            yield tree, key
            yield from slots(tree[key])


def in_json(data: bytes, rng: random.Random) -> bytes:
    end = 20 + int.from_bytes(data[12:16], "little")
    try:
        tree = json.loads(data[20:end])
        everywhere = list(slots(tree))
        (holder, key), (other, other_key) = rng.choices(everywhere, k=2)
    except (ValueError, IndexError, RecursionError):
        return mutate(data, rng)
    match rng.randrange(6):
        case 0:
            return mutate(data, rng)
        case 1:
            del holder[key]
        case 2:
            holder[key] = json.loads(json.dumps(other[other_key]))
        case _:
            holder[key] = rng.choice(ODD_VALUES)
    return samples.glb_of(tree, data[end + 8 :])


def read(kind: str, data: bytes) -> None:
    if kind == "step":
        survey(data, "a.step")
    else:
        mesh = read_mesh(data, f"a.{kind}")
        mesh.shape(None if mesh.declared_unit else "mm")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=FORMATS)
    parser.add_argument("--seconds", type=float, default=600, help="for each format")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the inputs that fail")
    options = parser.parse_args()
    failures = 0
    for kind in options.formats:
        outcome = fuzz(
            kind,
            partial(read, kind),
            seeds(kind),
            InputError,
            options.seconds,
            seed=options.seed,
            mutation={"3mf": in_archive, "glb": in_json}.get(kind, mutate),
        )
        outcome.report(options.keep)
        failures += len(outcome.failures)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
