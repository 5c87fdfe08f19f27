"""The mesh side of `nsscan inspect`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import numpy as np

from geometry.io.meshes import MeshUnit, read_mesh, screen_mesh
from geometry.io.triangles import MM_PER_UNIT
from geometry.records import LONGEST_MM, InputError
from geometry.resting import resting_poses
from geometry.shapes import Shape, joined, loose_bodies
from probes.files.text import read_bytes
from scanner.cli import console
from scanner.config.mesh_findings import mesh_findings

PICTURE = "poses.png"
_MOST_LISTED = 12


def describe_mesh(
    path: Path, units: Sequence[str], chosen: Sequence[int], out: Path | None
) -> dict[str, Any]:
    """How a mesh is read. With `out`, the poses of its `chosen` bodies are drawn there."""
    stated = _stated(units)
    if chosen and not out:
        raise InputError("--body chooses what is drawn. Add --out with a folder.")
    screen_mesh(path)
    mesh = read_mesh(read_bytes(path), path.name)
    unit = mesh.unit(stated) if stated or mesh.declared_unit else None
    used = np.bincount(mesh.faces.ravel(), minlength=len(mesh.vertices)) > 0
    size = np.ptp(mesh.vertices[used], axis=0)
    facts: dict[str, Any] = {
        "kind": "mesh",
        "format": mesh.format,
        "faces": len(mesh.faces),
        "unit": unit,
        "size": size.tolist(),
        "size_mm": (size * MM_PER_UNIT[unit]).tolist() if unit else None,
    }
    shape = None
    # A size that no job would take is still worth showing.
    if out or size.max() * MM_PER_UNIT[unit or "mm"] <= LONGEST_MM:
        shape = mesh.shape(stated if unit else "mm")
        bodies = dict(enumerate(loose_bodies(shape), 1))
        if unknown := set(chosen) - set(bodies):
            raise InputError(
                f"--body asks for number {min(unknown)}, but {path.name} has {len(bodies)}."
            )
        facts["bodies"] = [
            {"body": number, "faces": len(body.faces), "size": body.extents_mm.tolist()}
            for number, body in bodies.items()
        ]
        if out:
            kept = {number: bodies[number] for number in chosen or bodies}
            facts |= _drawn(path.name, kept, "mm" if unit else "the file's own unit", out)
    return facts | {"findings": [each.model_dump() for each in mesh_findings(mesh, shape)]}


def _stated(units: Sequence[str]) -> MeshUnit | None:
    known: dict[str, MeshUnit] = {unit: unit for unit in get_args(MeshUnit)}
    if len(units) > 1 or (units and units[0].lower() not in known):
        raise InputError(f"For a mesh, give --unit once, as one of {', '.join(known)}.")
    return known[units[0].lower()] if units else None


def _drawn(name: str, bodies: dict[int, Shape], unit: str, out: Path) -> dict[str, Any]:
    from scanner.report.pictures.poses import poses_png

    poses = resting_poses(joined(list(bodies.values())))
    picture = poses_png(name, bodies, poses, unit)
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / PICTURE).write_bytes(picture)
    except OSError as problem:
        raise InputError(
            f"{out / PICTURE} cannot be written: {problem.strerror}. Give another folder as --out."
        ) from None
    rows = [asdict(pose) for pose in poses]
    for row in rows:
        row["size"] = row.pop("size_mm")
    return {"picture": str(out / PICTURE), "poses": rows}


def say_mesh_tables(bodies: list[dict[str, Any]], poses: list[dict[str, Any]], unit: str) -> None:
    """Prints the bodies, if there are several, and the poses, as `describe_mesh` gives them."""
    heading = "Size (mm)" if unit else "Size"
    if len(bodies) > 1:
        rows = [[str(row["body"]), str(row["faces"]), _size(row)] for row in bodies[:_MOST_LISTED]]
        if len(bodies) > _MOST_LISTED:
            rows.append([f"{len(bodies) - _MOST_LISTED} more", "", ""])
        console.say()
        console.say_table(["Body", "Faces", heading], rows)
    if poses:
        from scanner.report.pictures.poses import rotation_key

        rows = [
            [str(number), rotation_key(row["rotation_deg"]), _size(row), f"{row['tilt_deg']:.0f}°"]
            for number, row in enumerate(poses, 1)
        ]
        console.say()
        console.say_table(["Pose", "Key to copy", heading, "Tips over at"], rows)


def _size(row: dict[str, Any]) -> str:
    return " x ".join(f"{each:.4g}" if each < 1000 else f"{each:.0f}" for each in row["size"])
