"""Parts within parts, as 3MF and glTF have them. They are counted before any is expanded."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from geometry.io.mesh_checks import check_counts, damaged
from geometry.io.subtraction import subtracted
from geometry.io.triangles import RawMesh, checked, together
from geometry.records import Floats

IN_PLACE = np.eye(4)[None]
"""The transforms (1, 4, 4) of a part that stands once, where it was drawn."""


@dataclass(frozen=True)
class LazyMesh:
    """Triangles whose number is known before they are read."""

    faces: int
    vertices: int
    load: Callable[[], RawMesh]


@dataclass(eq=False)
class MeshAssembly:
    """Meshes, and other assemblies that each stand at their transforms (n, 4, 4)."""

    meshes: list[LazyMesh] = field(default_factory=list)
    children: list[tuple["MeshAssembly", Floats]] = field(default_factory=list)
    cutters: list[tuple["MeshAssembly", Floats]] = field(default_factory=list)
    """What is taken away from the rest."""


def check_expansion(root: MeshAssembly, name: str) -> Counter[MeshAssembly]:
    """How often each part is placed. Raises `InputError` past a limit, or if one holds itself."""
    times = Counter({root: 1})
    faces = vertices = instances = 0
    for part in _from_the_top(root, name, lambda part: part.children + part.cutters):
        for child, transforms in part.children + part.cutters:
            times[child] += times[part] * len(transforms)
        faces += times[part] * sum(mesh.faces for mesh in part.meshes)
        vertices += times[part] * sum(mesh.vertices for mesh in part.meshes)
        instances += times[part]
        check_counts(name, faces=faces, vertices=vertices, instances=instances)
    return times


def expanded(root: MeshAssembly, name: str) -> RawMesh:
    """Every instance of every mesh, in its place."""
    check_expansion(root, name)
    return together([_side_by_side(*copies) for copies in _placed(root, name)])


def _from_the_top(
    root: MeshAssembly,
    name: str,
    below: Callable[[MeshAssembly], list[tuple[MeshAssembly, Floats]]],
) -> list[MeshAssembly]:
    """Each part once, after all that hold it."""
    holders: dict[MeshAssembly, list[MeshAssembly]] = {root: []}
    waiting = [root]
    for part in waiting:
        for child, _ in below(part):
            if child not in holders:
                waiting.append(child)
            holders.setdefault(child, []).append(part)
    try:
        return list(TopologicalSorter(holders).static_order())
    except CycleError:
        raise damaged(name, "a part contains itself") from None


def _placed(root: MeshAssembly, name: str) -> list[tuple[RawMesh, Floats]]:
    """Each mesh with all its transforms."""
    places: dict[MeshAssembly, list[Floats]] = defaultdict(list, {root: [IN_PLACE]})
    found = []
    for part in _from_the_top(root, name, lambda part: [] if part.cutters else part.children):
        transforms = np.concatenate(places.pop(part))
        if part.cutters:
            material = _each(replace(part, cutters=[]), name)
            cutters = _each(MeshAssembly(children=part.cutters), name)
            found += [(mesh, transforms) for mesh in subtracted(material, cutters, name)]
            continue
        found += [(mesh.load(), transforms) for mesh in part.meshes]
        for child, own in part.children:
            places[child].append((transforms[:, None] @ own).reshape(-1, 4, 4))
    return found


def _each(root: MeshAssembly, name: str) -> list[RawMesh]:
    return [
        checked(*_side_by_side(mesh, transform[None]), name)
        for mesh, transforms in _placed(root, name)
        for transform in transforms
    ]


def _side_by_side(mesh: RawMesh, transforms: Floats) -> RawMesh:
    linear = transforms[:, :3, :3]
    vertices = mesh.vertices @ linear.transpose(0, 2, 1) + transforms[:, None, :3, 3]
    faces = mesh.faces + len(mesh.vertices) * np.arange(len(transforms))[:, None, None]
    mirrored = np.linalg.det(linear) < 0
    faces[mirrored] = faces[mirrored, :, ::-1]
    return RawMesh(vertices.reshape(-1, 3), faces.reshape(-1, 3))
