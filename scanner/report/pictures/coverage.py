"""Where a task is meant to measure, and where it cannot."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from geometry.enclosure import SIDES
from geometry.records import Floats, Mask
from plans.domains.layout import DomainMap
from plans.routing.context import Access
from probes.standard.limits import RELAXATION
from scanner.report.pictures import style
from scanner.report.pictures.cutting import PartitionedMesh, segments_of, skin
from scanner.report.pictures.layers import Layer, Lines, Note, Solid
from scanner.report.view import TaskView

_DRAWN = (Access.REACHED, Access.UNREACHED, Access.EXCLUDED)
_MAX_NAMED_SIDES = 6
_SIDE_COLOURS = {
    "top": style.SKY,
    "bottom": style.ORANGE,
    "front": style.GREEN,
    "back": style.PURPLE,
    "left": style.BLUE,
    "right": style.YELLOW,
}
_ZONES = {
    RELAXATION["head-torso"]: ("head and torso", style.SKY),
    RELAXATION["leg"]: ("leg", style.YELLOW),
    RELAXATION["arm"]: ("arm", style.PURPLE),
    RELAXATION["hand-foot"]: ("hand and foot", style.GREEN),
}
_SPACES = {1: "scan line", 2: "evaluation surface", 3: "scan volume"}


def extent_of(task: TaskView) -> Floats:
    """Points (n, 3) that a picture of the task must hold."""
    points = [task.layout.survey_mm, *task.layout.guides_mm]
    if domain := task.layout.domain:
        points.append(domain.nodes.points_mm[np.isin(domain.nodes.access, _DRAWN)])
    return np.vstack(points)


def reach_of(task: TaskView) -> Hashable:
    """The same for tasks whose probes get to the same places."""
    domain = task.layout.domain
    return domain and (domain.nodes.points_mm.tobytes(), domain.nodes.access.tobytes())


def guides_of(tasks: Sequence[TaskView]) -> Lines:
    """The lines that explain these tasks' layout."""
    guides = {guide.tobytes(): guide for task in tasks for guide in task.layout.guides_mm}
    segments = np.vstack([np.empty((0, 2, 3)), *map(segments_of, guides.values())])
    return Lines("planned layout", "#4b2a75", segments, 1.1, hidden_opacity=0.4)


def regions_of(domain: DomainMap, patches: PartitionedMesh, zoned: bool) -> Iterator[Layer]:
    """What the probe reaches: coloured by zone if any has a relaxation, or else by side."""
    nodes = domain.nodes
    if zoned:
        for factor, (name, colour) in _ZONES.items():
            rows = nodes.reached & (nodes.relaxation == factor)
            yield part_of(domain, patches, rows, f"{name} zone (×{factor:g})", colour)
        return
    for side, colour in _SIDE_COLOURS.items():
        yield part_of(domain, patches, nodes.reached & (nodes.sides == side), side, colour)
    others = nodes.reached & ~np.isin(nodes.sides, SIDES)
    yield part_of(domain, patches, others, _SPACES[domain.dimensions], style.SKY)


def gaps_of(domain: DomainMap, patches: PartitionedMesh, within: Mask) -> Iterator[Layer]:
    """The layers for what is not scanned `within` these nodes, and the borders between regions."""
    access = np.where(within, domain.nodes.access, Access.OUTSIDE)
    yield part_of(
        domain, patches, access == Access.UNREACHED, "out of reach", style.ALARM, gap=True
    )
    yield part_of(domain, patches, access == Access.EXCLUDED, "excluded", "#444444", gap=True)
    drawn = np.isin(access, _DRAWN)[patches.astride].any(axis=1)
    yield Lines("", "#444444", patches.borders_mm[drawn], 0.5)


def part_of(
    domain: DomainMap,
    patches: PartitionedMesh,
    rows: Mask,
    label: str,
    colour: str,
    *,
    gap: bool = False,
) -> Layer:
    """Some nodes of a domain: as a surface, as lines, or as a volume.

    A `gap` in the scan is hatched or dashed, so that it stands out in grey print.
    """
    lattice = domain.lattice
    if len(lattice.faces) or domain.dimensions == 3:
        shape = patches.where(rows) if len(lattice.faces) else skin(lattice.points_mm, rows)
        return Solid(label, colour, shape, 0.9 if gap else 0.38, "hatched" if gap else "veil")
    # Each node has the half of an edge that is next to it.
    ends = lattice.points_mm[lattice.edges]
    halves = np.stack([ends, ends], axis=1)
    halves[:, 0, 1] = halves[:, 1, 0] = ends.mean(axis=1)
    return Lines(label, colour, halves[rows[lattice.edges]], 3.0, gap, hidden_opacity=0.3)


def dot_size_pt(count: int, largest: float) -> float:
    """The more there are, the smaller."""
    return float(largest * np.clip(np.cbrt(120 / (count + 1)), 0.2, 1))


def names_of(tasks: Sequence[TaskView], toward: Floats) -> Iterator[Note]:
    """Labels for the parts if there are several, or else for the sides; at most four of many."""
    for task in tasks:
        domain = task.layout.domain
        if domain is None or not domain.nodes.reached.any():
            continue
        nodes = domain.nodes[domain.nodes.reached]
        middles = {
            str(s): _middle(nodes.points_mm[nodes.sides == s]) for s in np.unique(nodes.sides)
        }
        if len({(task.info.assessment, task.info.part) for task in tasks}) > 1:
            name = task.info.part or task.info.assessment
            yield Note(name, max(middles.values(), key=lambda point: float(point @ toward)))
        else:
            sides = [side for side in task.info.sides if side in middles]
            step = -(-len(sides) // 4) if len(sides) > _MAX_NAMED_SIDES else 1
            yield from (Note(side, middles[side]) for side in sides[::step])


def _middle(points_mm: Floats) -> Floats:
    centre = (points_mm.min(axis=0) + points_mm.max(axis=0)) / 2
    return np.asarray(points_mm[np.argmin(np.linalg.norm(points_mm - centre, axis=1))])
