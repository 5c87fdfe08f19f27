"""Parts within parts, as 3MF and glTF have them. They are counted before any is expanded."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from geometry.io.mesh_checks import check_counts, damaged
from geometry.io.subtraction import subtracted
from geometry.io.triangles import Triangles, checked, together
from geometry.records import Floats

IN_PLACE = np.eye(4)[None]
"""The transforms (1, 4, 4) of a part that stands once, where it was drawn."""


@dataclass(frozen=True)
class LazyMesh:
    """Triangles whose number is known before they are read."""

    faces: int
    vertices: int
    load: Callable[[], Triangles]


@dataclass(eq=False)
class Assembly:
    """Meshes, and other assemblies that each stand at their transforms (n, 4, 4)."""

    meshes: list[LazyMesh] = field(default_factory=list)
    children: list[tuple["Assembly", Floats]] = field(default_factory=list)
    cutters: list[tuple["Assembly", Floats]] = field(default_factory=list)
    """What is taken away from the rest."""


def check_expansion(root: Assembly, name: str) -> Counter[Assembly]:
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


def expanded(root: Assembly, name: str) -> Triangles:
    """Every instance of every mesh, in its place."""
    check_expansion(root, name)
    return together([_side_by_side(*copies) for copies in _placed(root, name)])


def _from_the_top(
    root: Assembly, name: str, below: Callable[[Assembly], list[tuple[Assembly, Floats]]]
) -> list[Assembly]:
    """Each part once, after all that hold it."""
    holders: dict[Assembly, list[Assembly]] = {root: []}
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


def _placed(root: Assembly, name: str) -> list[tuple[Triangles, Floats]]:
    """Each mesh with all its transforms."""
    places: dict[Assembly, list[Floats]] = defaultdict(list, {root: [IN_PLACE]})
    found = []
    for part in _from_the_top(root, name, lambda part: [] if part.cutters else part.children):
        transforms = np.concatenate(places.pop(part))
        if part.cutters:
            material = _each(replace(part, cutters=[]), name)
            cutters = _each(Assembly(children=part.cutters), name)
            found += [(mesh, transforms) for mesh in subtracted(material, cutters, name)]
            continue
        found += [(mesh.load(), transforms) for mesh in part.meshes]
        for child, own in part.children:
            places[child].append((transforms[:, None] @ own).reshape(-1, 4, 4))
    return found


def _each(root: Assembly, name: str) -> list[Triangles]:
    return [
        checked(*_side_by_side(mesh, transform[None]), name)
        for mesh, transforms in _placed(root, name)
        for transform in transforms
    ]


def _side_by_side(mesh: Triangles, transforms: Floats) -> Triangles:
    linear = transforms[:, :3, :3]
    vertices = mesh.vertices @ linear.transpose(0, 2, 1) + transforms[:, None, :3, 3]
    faces = mesh.faces + len(mesh.vertices) * np.arange(len(transforms))[:, None, None]
    mirrored = np.linalg.det(linear) < 0
    faces[mirrored] = faces[mirrored, :, ::-1]
    return Triangles(vertices.reshape(-1, 3), faces.reshape(-1, 3))
