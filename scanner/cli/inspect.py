"""`nsscan inspect`. What is slow to import is imported when the command runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from scanner.cli.analyse import Columns, Field, Units


def inspect(
    file: Annotated[
        Path, typer.Argument(help="A mesh, spectrum, waveform, factor table or cloud.")
    ],
    columns: Columns = None,
    unit: Units = None,
    field: Annotated[
        Field | None,
        typer.Option(case_sensitive=False, metavar="E|H", help="For a table that has both."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
) -> None:
    """Say how a file is read."""
    from probes.files.description import describe
    from probes.files.hints import Hints
    from probes.findings import Finding
    from scanner.cli import console

    facts = _mesh(file) or describe(file, Hints.of(columns, unit, field.value if field else None))
    if as_json:
        console.say_json(facts)
        return
    findings = [Finding(**keys) for keys in facts.pop("findings", ())]
    parts = facts.pop("parts", ())
    width = max(map(len, facts))
    for key, value in facts.items():
        console.say(f"{key:{width}}  {_shown(value)}")
    if parts:
        console.say()
        rows = [[part[key] for key in ("place", "text", "status", "meaning")] for part in parts]
        console.say_table(["Place", "In the file", "Status", "Understood as"], rows)
    console.say_findings(findings)


def _mesh(path: Path) -> dict[str, Any] | None:
    """None for what is not named like a mesh."""
    if path.suffix.lower() in (".csv", ".dat", ".txt", ".npy"):
        return None  # without the wait for the mesh libraries
    from geometry.io.meshes import FORMATS, read_mesh
    from geometry.io.triangles import MM_PER_UNIT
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
