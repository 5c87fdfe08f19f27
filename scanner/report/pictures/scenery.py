"""The lab about a scan: the enclosure, its antennas, what it stands on and what is in the way."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from trimesh.intersections import slice_faces_plane

from geometry.antennas import Antenna
from geometry.bodies import Box
from geometry.frames import UP
from geometry.records import Floats
from geometry.scene import FLOOR, Scene
from geometry.shapes import Shape
from scanner.report.pictures.cutting import clipped, segments_of, thinned
from scanner.report.pictures.layers import Layer, Lines, Solid
from scanner.report.pictures.raster import corners_of
from scanner.report.pictures.style import BLUE, GREEN, MUTED, ORANGE, YELLOW

_MAX_FACES = 30_000
_ANTENNA = "#b8336a"
_GREY = "#c8ccd2"
_PART_COLOURS = (BLUE, ORANGE, GREEN, YELLOW)
_MARGIN = 0.06
_NEARBY = 0.15
_BOX_EDGES = [(a, a + step) for step in (1, 2, 4) for a in range(8) if not a & step]


def crop(scene: Scene, shown_mm: Floats, path_mm: Floats) -> Floats:
    """Bounds about the enclosure and the points `shown_mm`, and whatever else is nearby."""
    points = np.vstack([scene.enclosure.bounds_mm, shown_mm])
    low, high = points.min(axis=0), points.max(axis=0)
    size = max(float(np.max(high - low)), 1.0)
    near_low, near_high = low - _NEARBY * size, high + _NEARBY * size
    extras = [points, path_mm[((path_mm >= near_low) & (path_mm <= near_high)).all(axis=1)]]
    for obstacle in scene.obstacles:
        bounds = obstacle.body.bounds_mm
        if (bounds[0] < near_high).all() and (bounds[1] > near_low).all():
            extras.append(np.clip(bounds, near_low, near_high))
    points = np.vstack(extras)
    low, high = points.min(axis=0), points.max(axis=0)
    if near_low[2] < 0:
        low[2] = min(low[2], 0)
    # Even a lone line needs views that are wide enough to carry their axes.
    margin = np.maximum(_MARGIN * size, (0.3 * size - (high - low)) / 2)
    low, high = low - margin, high + margin
    low[2] = max(low[2], min(points[:, 2].min(), 0) - _MARGIN * size / 3)
    return np.array([low, high])


def enclosure_of(scene: Scene) -> Solid:
    """The enclosure, with few enough faces to draw."""
    return Solid("enclosure", _GREY, _light(scene.enclosure.shape), finish="outlined")


def parts_of(
    scene: Scene, own: Shape | None, added: Sequence[tuple[str, Shape]]
) -> Iterator[Solid]:
    """The EUT's own shape and the named parts that are added to it, each in its own colour.

    They are given in the EUT frame. All can be seen through, so that the antennas show.
    """
    named = [("enclosure", own)] if own else []
    names = list(dict.fromkeys(name for name, _ in added))
    colours = dict(zip(names, itertools.cycle(_PART_COLOURS)))
    for name, shape in (*named, *added):
        label = name if len(names) <= len(_PART_COLOURS) or shape is own else "added parts"
        colour = _GREY if shape is own else colours[name if label == name else names[0]]
        yield Solid(label, colour, _light(shape).moved(scene.enclosure.frame), 0.55, "outlined")


def _light(shape: Shape) -> Shape:
    faces = thinned(shape, _MAX_FACES)
    return Shape(shape.vertices_mm, faces).only(np.arange(len(faces)))


def _cut_to(shape: Shape, bounds_mm: Floats) -> Shape:
    """What there is of a shape within these bounds."""
    vertices, faces = shape.vertices_mm, shape.faces
    for corner, inward in zip(bounds_mm, (1, -1), strict=True):
        for normal in inward * np.eye(3):
            if len(faces):
                vertices, faces, _ = slice_faces_plane(vertices, faces, normal, corner)
    return Shape(vertices, faces)


def antennas_of(scene: Scene, antennas: Sequence[Antenna]) -> Lines:
    """The outlines of the declared antennas."""
    loops = [scene.enclosure.frame.to_parent(antenna.outline(48)) for antenna in antennas]
    segments = np.vstack([np.empty((0, 2, 3)), *map(segments_of, loops)])
    return Lines("declared antenna", _ANTENNA, segments, 1.3, hidden_opacity=0.7)


def normals_of(scene: Scene, antennas: Sequence[Antenna]) -> Lines:
    """A line from each antenna's centre, the way that it faces."""
    ends = [one.frame.to_parent(np.outer([0, one.largest_mm / 3], UP)) for one in antennas]
    segments = scene.enclosure.frame.to_parent(np.reshape(ends, (-1, 2, 3)))
    return Lines("its normal", _ANTENNA, segments, 1.0, dashed=True, hidden_opacity=0.7)


def furniture_of(scene: Scene, bounds_mm: Floats) -> Iterator[Layer]:
    """The floor, the support and the obstacles.

    All of it can be seen through. Edges are drawn where it ends, and not where it is cut off.
    """
    yield from _box("floor", "#cfcfcf", 0.35, FLOOR, bounds_mm)
    if scene.support is not None:
        name = scene.support.name.removeprefix("the ")
        yield from _box(name, "#d9c7a3", 0.35, scene.support, bounds_mm)
    for obstacle in scene.obstacles:
        label = obstacle.name if len(scene.obstacles) <= 3 else "obstacles"
        colour = "#46566b" if obstacle.metallic else "#9a7b55"
        label += " (metal)" if obstacle.metallic else ""
        if isinstance(obstacle.body, Box):
            yield from _box(label, colour, 0.4, obstacle.body, bounds_mm)
        else:
            yield Solid(
                label, colour, _cut_to(_light(obstacle.body.shape), bounds_mm), 0.4, "outlined"
            )


def _box(label: str, colour: str, opacity: float, box: Box, bounds_mm: Floats) -> Iterator[Layer]:
    within = np.clip(box.bounds_mm, *bounds_mm)
    if (within[0] < within[1]).all():
        yield Solid(label, colour, Box(label, within).shape, opacity)
        yield Lines("", MUTED, clipped(corners_of(box.bounds_mm)[_BOX_EDGES, :], bounds_mm), 0.5)
