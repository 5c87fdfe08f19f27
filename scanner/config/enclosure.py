"""From the job's `[eut]` table to a shape in the EUT frame, with what looks wrong about it."""

from collections.abc import Callable, Iterator

import numpy as np

from geometry.frames import Frame, rotation_matrix
from geometry.io.meshes import read_mesh
from geometry.records import InputError
from geometry.shapes import Shape, box, cylinder, joined, loose_bodies
from probes.findings import Finding, warning
from scanner.config.job import EutTable

PLAUSIBLE_MM = (10.0, 6000.0)
"""The longest side of an enclosure: from an earbud to a van."""

_MAX_LISTED = 8


def shape_of(eut: EutTable, load: Callable[[str], bytes]) -> tuple[Shape, list[Finding]]:
    """The enclosure in the EUT frame, and what looks wrong with it. Raises `InputError`."""
    findings: list[Finding] = []
    if eut.mesh:
        shape = _from_mesh(eut, eut.mesh, load(eut.mesh), findings)
    else:
        shape = cylinder(*eut.cylinder_mm) if eut.cylinder_mm else box(eut.box_mm or ())
    shape = shape.moved(Frame(rotation=rotation_matrix(eut.rotation_deg)))
    shape = shape.moved(Frame(-shape.bottom_centre_mm))
    return shape, [*findings, *_implausible(eut, shape)]


def size_in_words(shape: Shape) -> str:
    """A shape's size, such as "80 x 60 x 12 mm"."""
    digits = (f"{mm:.4g}" if mm < 1000 else f"{mm:.0f}" for mm in shape.extents_mm)
    return " x ".join(digits) + " mm"


def _from_mesh(eut: EutTable, name: str, data: bytes, findings: list[Finding]) -> Shape:
    mesh = read_mesh(data, name)
    shape = mesh.shape(eut.mesh_unit)
    if mesh.format == "step" and eut.mesh_unit:
        findings.append(
            warning(
                "", f"{name} declares its own unit, so mesh_unit is not used.", "mesh-unit-unused"
            )
        )
    bodies = loose_bodies(shape)
    listed = "; ".join(
        f"{number}: {size_in_words(body)}" for number, body in enumerate(bodies[:_MAX_LISTED], 1)
    )
    if eut.bodies:
        if max(eut.bodies) > len(bodies):
            raise InputError(
                f"bodies asks for number {max(eut.bodies)}, but {name} has only these: {listed}."
            )
        return joined([bodies[number - 1] for number in dict.fromkeys(eut.bodies)])
    if len(bodies) > 1:
        message = (
            f"{name} holds {len(bodies)} loose bodies ({listed}), and all are taken as the "
            "enclosure."
        )
        remedy = "To keep only some, list them under [eut], as in bodies = [1]."
        findings.append(warning("", message, "loose-bodies", remedy))
    return shape


def _implausible(eut: EutTable, shape: Shape) -> Iterator[Finding]:
    longest = float(shape.extents_mm.max())
    if not PLAUSIBLE_MM[0] <= longest <= PLAUSIBLE_MM[1]:
        key = "mesh_unit" if eut.mesh else "that the size is in millimetres"
        message = f"The enclosure measures {size_in_words(shape)}, which is implausible."
        yield warning("", message, "implausible-size", f"Check {key}.")
    low, high = shape.bounds_mm
    for antenna in eut.antennas:
        outline = antenna.outline()
        if (beyond := float(np.maximum(low - outline, outline - high).max())) > 1:
            message = (
                f'The antenna "{antenna.name}" reaches {beyond:.3g} mm beyond the enclosure '
                f"({size_in_words(shape)}). Its centre_mm counts from the enclosure's bottom "
                "centre."
            )
            remedy = "Check that, its normal, and the enclosure's unit and rotation."
            yield warning("4.3.2", message, "antenna-outside", remedy)
