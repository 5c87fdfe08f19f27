"""`nsscan inspect`. What is slow to import is imported when the command runs."""

from pathlib import Path
from typing import Annotated, Any

import typer


def inspect(
    file: Annotated[
        Path, typer.Argument(help="A mesh, spectrum, waveform, factor table or cloud.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
) -> None:
    """Say how a file is read."""
    from probes.files.description import describe
    from probes.findings import Finding
    from scanner.cli import console

    facts = _mesh(file) or describe(file)
    if as_json:
        console.say_json(facts)
        return
    findings = [Finding(**keys) for keys in facts.pop("findings", ())]
    width = max(map(len, facts))
    for key, value in facts.items():
        console.say(f"{key:{width}}  {_shown(value)}")
    console.say_findings(findings)


def _mesh(path: Path) -> dict[str, Any] | None:
    """None for what is not named like a mesh."""
    if path.suffix.lower() in (".csv", ".dat", ".txt", ".npy"):
        return None  # without the wait for the mesh libraries
    from geometry.io.meshes import FORMATS, MM_PER_UNIT, read_mesh
    from probes.files.text import read_bytes

    if path.suffix.lower() not in FORMATS:
        return None
    mesh = read_mesh(read_bytes(path), path.name)
    corners = mesh.vertices[mesh.faces].reshape(-1, 3)
    size = corners.max(axis=0) - corners.min(axis=0)
    unit = mesh.declared_unit
    return {
        "kind": "mesh",
        "format": mesh.format,
        "faces": len(mesh.faces),
        "unit": unit,
        "size": size.tolist(),
        "size_mm": (size * MM_PER_UNIT[unit]).tolist() if unit else None,
    }


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{count} {name}" for name, count in value.items())
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    if isinstance(value, float):
        return f"{value:.10g}" if value.is_integer() else f"{value:.7g}"
    return "unknown" if value is None else str(value)
