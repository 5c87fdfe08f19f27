"""`nsscan inspect`. What is slow to import is imported when the command runs."""

from pathlib import Path
from typing import Annotated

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
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For a mesh: draw each pose in which it can rest."),
    ] = None,
    body: Annotated[
        list[int] | None,
        typer.Option(metavar="NUMBER", help="With --out: draw only this body. It may be repeated."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
) -> None:
    """Say how a file is read."""
    from geometry.records import InputError
    from probes.files.description import describe
    from probes.files.hints import Hints
    from probes.findings import Finding
    from scanner.cli import console

    if _is_mesh(file):
        from scanner.cli.inspect_mesh import describe_mesh

        if columns or field:
            raise InputError(f"{file.name} is a mesh. --columns and --field are for tables.")
        facts = describe_mesh(file, unit or (), body or (), out)
    elif out or body:
        raise InputError(f"{file.name} is not named like a mesh. --out and --body are for meshes.")
    else:
        facts = describe(file, Hints.of(columns, unit, field.value if field else None))
    if as_json:
        console.say_json(facts)
        return
    findings = [Finding(**keys) for keys in facts.pop("findings", ())]
    parts = facts.pop("parts", ())
    bodies, poses = facts.pop("bodies", []), facts.pop("poses", [])
    width = max(map(len, facts))
    for key, value in facts.items():
        console.say(f"{key:{width}}  {_shown(value)}")
    if parts:
        console.say()
        rows = [[part[key] for key in ("place", "text", "status", "meaning")] for part in parts]
        console.say_table(["Place", "In the file", "Status", "Understood as"], rows)
    if bodies:
        from scanner.cli.inspect_mesh import say_mesh_tables

        say_mesh_tables(bodies, poses, facts["unit"])
    console.say_findings(findings)


def _is_mesh(path: Path) -> bool:
    if path.suffix.lower() in (".csv", ".dat", ".txt", ".npy"):
        return False  # without the wait for the mesh libraries
    from geometry.io.meshes import FORMATS

    return path.suffix.lower() in FORMATS


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{count} {name}" for name, count in value.items())
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    if isinstance(value, float):
        return f"{value:.10g}" if value.is_integer() else f"{value:.7g}"
    return "unknown" if value is None else str(value)
