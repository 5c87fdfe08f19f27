"""From the job's keys to the shapes of the EUT and its parts, with what looks wrong about them."""

from collections.abc import Callable, Iterable, Iterator

from geometry.bodies import SolidMesh
from geometry.frames import Frame, rotation_matrix
from geometry.io.meshes import MeshFile, read_mesh
from geometry.parts import Meshes, ShapeKeys
from geometry.records import InputError
from geometry.shapes import Shape, box, cylinder, joined, loose_bodies
from plans.model.eut import PLAIN, Eut
from probes.findings import Finding, Refused, collect_errors, warning
from scanner.config.job import EutTable, JobFile
from scanner.config.mesh_findings import mesh_findings

PLAUSIBLE_MM = (10.0, 6000.0)
"""The longest side of an enclosure: from an earbud to a van."""

_MAX_LISTED = 8
_SUNK_MM = 0.5


def shape_of(
    eut: EutTable, load: Callable[[str], bytes], read: Callable[[bytes, str], MeshFile] = read_mesh
) -> tuple[Shape, list[Finding]]:
    """The enclosure in the EUT frame, and what looks wrong with it. Raises `InputError`."""
    findings: list[Finding] = []
    if eut.mesh:
        shape = _from_mesh(eut, read(load(eut.mesh), eut.mesh), findings)
    else:
        shape = cylinder(*eut.cylinder_mm) if eut.cylinder_mm else box(eut.box_mm or ())
    shape = shape.moved(Frame(rotation=rotation_matrix(eut.rotation_deg)))
    shape = shape.moved(Frame(-shape.bottom_centre_mm))
    return shape, [*findings, *_implausible(eut, shape, "The enclosure")]


def meshes_of(
    parts: Iterable[ShapeKeys], load: Callable[[str], bytes]
) -> tuple[Meshes, list[Finding]]:
    """The CAD files that these parts name, and what looks wrong with them. Raises `Refused`."""
    meshes, findings, problems = {}, list[Finding](), list[Finding]()
    for choice, keys in {part.mesh_choice: part for part in parts}.items():
        if choice:
            with collect_errors(problems, f'mesh = "{choice.file}"'):
                shape = _from_mesh(keys, read_mesh(load(choice.file), choice.file), findings)
                meshes[choice] = SolidMesh("", shape.moved(Frame(-shape.bottom_centre_mm)))
                findings += _implausible(keys, shape, choice.file)
    if problems:
        raise Refused(*problems)
    return meshes, findings


def sunk_findings(job: JobFile, eut: Eut) -> Iterator[Finding]:
    """Says so where a leaning part reaches into the support, which no real one can."""
    for configuration in (PLAIN, *job.configurations) if eut.rests else ():
        parts = eut.keys.additions if configuration is PLAIN else configuration.additions
        for part, shape in zip(parts, eut.shapes_of(parts), strict=True):
            if (sunk_mm := eut.foot_mm(configuration) - shape.bounds_mm[0, 2]) > _SUNK_MM:
                named = f'The part "{part.name}"' if part.name else "An added part"
                message = f"{named} leans, and so reaches {sunk_mm:.3g} mm into the support."
                remedy = "Raise its position_mm or, if the EUT stands on it, give it upright."
                yield warning("", message, "part-in-support", remedy)


def size_in_words(shape: Shape) -> str:
    """A shape's size, such as "80 x 60 x 12 mm"."""
    digits = (f"{mm:.4g}" if mm < 1000 else f"{mm:.0f}" for mm in shape.extents_mm)
    return " x ".join(digits) + " mm"


def _from_mesh(keys: ShapeKeys, mesh: MeshFile, findings: list[Finding]) -> Shape:
    name = mesh.name
    if not (isinstance(keys, EutTable) or keys.mesh_unit or mesh.declared_unit):
        raise InputError(
            f'{name} does not say which unit it is in. Add mesh_unit = "mm", "cm", "m" or "in" '
            "beside that mesh."
        )
    shape = mesh.shape(keys.mesh_unit)
    if mesh.format == "step" and keys.mesh_unit:
        findings.append(
            warning(
                "", f"{name} declares its own unit, so mesh_unit is not used.", "mesh-unit-unused"
            )
        )
    bodies = loose_bodies(shape)
    listed = "; ".join(
        f"{number}: {size_in_words(body)}" for number, body in enumerate(bodies[:_MAX_LISTED], 1)
    )
    if keys.bodies:
        if max(keys.bodies) > len(bodies):
            raise InputError(
                f"bodies asks for number {max(keys.bodies)}, but {name} has only these: {listed}."
            )
        shape = joined([bodies[number - 1] for number in dict.fromkeys(keys.bodies)])
    elif len(bodies) > 1:
        message = f"{name} holds {len(bodies)} loose bodies ({listed}), and all are used."
        remedy = "To keep only some, list them beside mesh, as in bodies = [1]."
        findings.append(warning("", message, "loose-bodies", remedy))
    findings += mesh_findings(mesh, shape)
    return shape


def _implausible(keys: ShapeKeys, shape: Shape, name: str) -> Iterator[Finding]:
    longest = float(shape.extents_mm.max())
    if not PLAUSIBLE_MM[0] <= longest <= PLAUSIBLE_MM[1]:
        key = "mesh_unit" if keys.mesh else "that the size is in millimetres"
        message = f"{name} measures {size_in_words(shape)}, which is implausible."
        yield warning("", message, "implausible-size", f"Check {key}.")
