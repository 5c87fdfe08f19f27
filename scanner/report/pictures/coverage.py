"""Where a work is meant to measure, and where it cannot."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from geometry.enclosure import SIDES
from geometry.records import Floats, Mask
from plans.sampled import SampledSpace
from plans.schedule import Work
from plans.space import Access
from probes.limits import RELAXATION
from scanner.report.pictures import style
from scanner.report.pictures.cutting import Patchwork, segments_of, skin
from scanner.report.pictures.layers import Layer, Lines, Note, Solid

_DRAWN = (Access.REACHED, Access.UNREACHED, Access.EXCLUDED)
_MOST_NAMED_SIDES = 6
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


def extent_of(work: Work) -> Floats:
    """Points (n, 3) that a picture of the work must hold."""
    points = [np.reshape([each.position_mm for each in work.survey], (-1, 3)), *work.task.guides_mm]
    if space := work.task.space:
        points.append(space.nodes.points_mm[np.isin(space.nodes.access, _DRAWN)])
    return np.vstack(points)


def reach_of(work: Work) -> Hashable:
    """The same for works whose probes get to the same places."""
    space = work.task.space
    return space and (space.nodes.points_mm.tobytes(), space.nodes.access.tobytes())


def guides_of(works: Sequence[Work]) -> Lines:
    guides = {guide.tobytes(): guide for work in works for guide in work.task.guides_mm}
    segments = np.vstack([np.empty((0, 2, 3)), *map(segments_of, guides.values())])
    return Lines("planned layout", "#4b2a75", segments, 1.1, hidden_opacity=0.4)


def regions_of(space: SampledSpace, patches: Patchwork, zoned: bool) -> Iterator[Layer]:
    """What the probe reaches: coloured by zone if any has a relaxation, or else by side."""
    nodes = space.nodes
    if zoned:
        for factor, (name, colour) in _ZONES.items():
            rows = nodes.reached & (nodes.relaxation == factor)
            yield part_of(space, patches, rows, f"{name} zone (×{factor:g})", colour)
        return
    for side, colour in _SIDE_COLOURS.items():
        yield part_of(space, patches, nodes.reached & (nodes.sides == side), side, colour)
    others = nodes.reached & ~np.isin(nodes.sides, SIDES)
    yield part_of(space, patches, others, _SPACES[space.dimensions], style.SKY)


def gaps_of(space: SampledSpace, patches: Patchwork, within: Mask) -> Iterator[Layer]:
    """Of the nodes `within`, those that are not scanned; and the borders between all regions."""
    access = np.where(within, space.nodes.access, Access.OUTSIDE)
    yield part_of(space, patches, access == Access.UNREACHED, "out of reach", style.ALARM, gap=True)
    yield part_of(space, patches, access == Access.EXCLUDED, "excluded", "#444444", gap=True)
    drawn = np.isin(access, _DRAWN)[patches.astride].any(axis=1)
    yield Lines("", "#444444", patches.borders_mm[drawn], 0.5)


def part_of(
    space: SampledSpace,
    patches: Patchwork,
    rows: Mask,
    label: str,
    colour: str,
    *,
    gap: bool = False,
) -> Layer:
    """Some nodes of a space: as a surface, as lines, or as a volume.

    A `gap` in the scan is hatched or dashed, so that it stands out in grey print.
    """
    lattice = space.lattice
    if len(lattice.faces) or space.dimensions == 3:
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


def names_of(works: Sequence[Work], toward: Floats) -> Iterator[Note]:
    """Names the parts if there are several, or else the sides; of many sides, only four."""
    for work in works:
        space = work.task.space
        if space is None or not space.nodes.reached.any():
            continue
        nodes = space.nodes[space.nodes.reached]
        middles = {
            str(s): _middle(nodes.points_mm[nodes.sides == s]) for s in np.unique(nodes.sides)
        }
        if len({(each.subject.assessment, each.subject.part) for each in works}) > 1:
            name = work.subject.part or work.subject.assessment
            yield Note(name, max(middles.values(), key=lambda point: float(point @ toward)))
        else:
            sides = [side for side in work.subject.sides if side in middles]
            step = -(-len(sides) // 4) if len(sides) > _MOST_NAMED_SIDES else 1
            yield from (Note(side, middles[side]) for side in sides[::step])


def _middle(points_mm: Floats) -> Floats:
    centre = (points_mm.min(axis=0) + points_mm.max(axis=0)) / 2
    return np.asarray(points_mm[np.argmin(np.linalg.norm(points_mm - centre, axis=1))])
