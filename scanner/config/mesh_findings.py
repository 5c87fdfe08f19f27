"""What the user must know of how a CAD file was read."""

from collections.abc import Iterator

from geometry.io.holes import CRACK_MM, holes_in
from geometry.io.meshes import MeshFile
from geometry.io.triangles import RawMesh
from geometry.shapes import Shape
from probes.findings import Finding, warning

_LOOK = "Compare it with the device: nsscan inspect with --out draws it."


def mesh_findings(mesh: MeshFile, shape: Shape | None) -> Iterator[Finding]:
    """`shape` is what is used of the file, if its unit is known."""
    for remark in mesh.remarks:
        yield warning("", f"{mesh.name} {remark}.", "mesh-read-in-part", _LOOK)
    if mesh.lids:
        message = (
            f"{mesh.name} has a solid that came out open, with {_holes(mesh.lids)}. The missing "
            "skin is taken to be flat."
        )
        remedy = "If the device bulges there, the probe may touch it: export the file again."
        yield warning("", message, "solid-open", remedy)
    if shape and (holes := holes_in(RawMesh(shape.vertices_mm, shape.faces), CRACK_MM)):
        message = (
            f"{mesh.name} is open: it has {_holes(len(holes))}, up to {holes[0].width:.4g} mm "
            "wide. The probe is not sent through a hole in the enclosure."
        )
        remedy = "If part of the device is missing there, export the file again."
        yield warning("", message, "mesh-open", remedy)


def _holes(count: int) -> str:
    return "one hole" if count == 1 else f"{count:,} holes"
