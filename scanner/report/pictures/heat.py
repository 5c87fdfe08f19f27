"""The field that a task found: as a heat map, as coloured marks, and at its maxima."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from geometry.bodies import MeshBody
from geometry.records import Floats, Mask
from geometry.shapes import Shape
from probes.standard.limits import SENSITIVITY, UNITS, Environment, FieldName, reference_level
from scanner.exposure.cloud import Point
from scanner.exposure.results import Result, shown_ratio
from scanner.report.pictures import style
from scanner.report.pictures.coverage import dot_size_pt, part_of
from scanner.report.pictures.cutting import PartitionedMesh, contour, one_per_cell
from scanner.report.pictures.layers import Layer, Lines, Marks, Note, Scale, Solid
from scanner.report.view import TaskView

_WIDEST_RANGE = 100.0
_NARROWEST_RANGE = 2.0
_NEIGHBOURS = 14


def positions_of(points: Sequence[Point] | Sequence[Result]) -> Floats:
    """The positions (n, 3) of points or results."""
    return np.reshape([point.position_mm for point in points], (-1, 3)).astype(float)


def scale_of(
    field: FieldName,
    readings: Sequence[Point],
    environment: Environment,
    values: Floats | None = None,
) -> Scale:
    """The colour scale that suits these readings, or other values in their place."""
    levels = [reading.value for reading in readings] if values is None else values.tolist()
    high = max(levels, default=0.0) or SENSITIVITY
    low = np.clip(min(levels, default=0.0), high / _WIDEST_RANGE, high / _NARROWEST_RANGE)
    factors = {reading.relaxation for reading in readings if field == "H"} or {1.0}
    level = reference_level(field, environment)
    return Scale(field, float(low), high, {factor: level * factor for factor in sorted(factors)})


def on_and_off(
    patches: PartitionedMesh, readings: Sequence[Point]
) -> tuple[list[Point], list[Point]]:
    """The readings that lie on a surface, and those of lines that leave it."""
    apart, _ = MeshBody("", patches.shape).closest(positions_of(readings))
    coarseness_mm = patches.coarseness_mm
    on: list[Point] = []
    off: list[Point] = []
    for point, apart_mm in zip(readings, apart, strict=True):
        near = apart_mm <= point.tolerance_mm + coarseness_mm
        (on if near and point.role != "fit" else off).append(point)
    return on, off


def surface_of(
    task: TaskView, patches: PartitionedMesh, within: Mask, readings: Sequence[Point], scale: Scale
) -> Iterator[Layer]:
    """The field between the readings, over the nodes `within` of the task's surface."""
    domain = task.layout.domain
    assert domain is not None
    points, nodes = positions_of(readings), domain.nodes
    wanted = within & nodes.reached
    read = wanted & _near_readings(task, nodes.points_mm, nodes.scale_mm, points)
    yield part_of(domain, patches, wanted & ~read, "no reading", "#aaaaaa", gap=True)
    if not len((shape := patches.where(read)).faces):
        return
    logs = np.log(np.maximum([reading.value for reading in readings], scale.low / 2))
    cell_mm = float(np.min(nodes.scale_mm[read])) / 8 + 0.01
    field = np.exp(interpolated(points, logs, shape.vertices_mm, cell_mm))
    yield Solid("", None, shape, values=field)
    factors = nodes.relaxation[patches.nodes[read[patches.nodes]]]
    for factor, level in scale.limits.items():
        faces = shape.faces[factors == factor] if scale.field == "H" else shape.faces
        line = contour(Shape(shape.vertices_mm, faces), field, level)
        yield Lines("at the limit", style.ALARM, line, 1.4)


def readings_of(on: Sequence[Point], off: Sequence[Point]) -> Iterator[Marks]:
    """Small dots on a heat map; off it, larger ones in the field's colours, the highest last."""
    off = sorted(off, key=lambda point: point.value)
    for readings, colour, size_pt, if_hidden in ((on, style.INK, 1.6, 0.0), (off, None, 4.5, 0.55)):
        points, values = positions_of(readings), np.array([reading.value for reading in readings])
        size_pt = dot_size_pt(len(points), size_pt)
        yield Marks("reading", colour, points, "circle", size_pt, values, if_hidden)
    averaged = positions_of([point for point in (*on, *off) if point.role == "average"])
    yield Marks("in the average", "white", averaged, "square", 3.6)


def _near_readings(task: TaskView, points_mm: Floats, scale_mm: Floats, read_mm: Floats) -> Mask:
    """Which points have a reading about as near as the survey meant them to have."""
    if not len(read_mm) or not len(task.layout.survey_mm):
        return np.zeros(len(points_mm), dtype=bool)
    meant, _ = KDTree(task.layout.survey_mm).query(points_mm)
    return np.asarray(KDTree(read_mm).query(points_mm)[0] <= meant + scale_mm / 4)


def interpolated(known_mm: Floats, values: Floats, wanted_mm: Floats, cell_mm: float) -> Floats:
    """A spline through the nearest readings, which never leaves their range.

    Of readings that crowd into one cell, as at a maximum, the highest stands for all.
    """
    falling = np.argsort(-values, kind="stable")
    kept = falling[one_per_cell(known_mm[falling], cell_mm)[0]]
    known_mm, values = known_mm[kept], values[kept]
    count = min(_NEIGHBOURS, len(kept))
    apart, near = KDTree(known_mm).query(wanted_mm, k=range(1, count + 1))
    local = known_mm[near] - wanted_mm[:, None]
    squares = apart[:, :, None] ** 2 + apart[:, None] ** 2 - 2 * local @ local.transpose(0, 2, 1)
    rounding = (apart[:, -1:] / 3) ** 2 + cell_mm**2
    system = np.ones((len(near), count + 1, count + 1))
    system[:, :-1, :-1] = np.sqrt(squares + rounding[..., None]) - 1e-3 * cell_mm * np.eye(count)
    system[:, -1, -1] = 0
    here = np.column_stack([np.sqrt(apart**2 + rounding), np.ones(len(near))])
    weights = np.linalg.solve(system, here[..., None])[:, :-1, 0]
    nearby = values[near]
    return np.asarray(np.clip((weights * nearby).sum(axis=1), nearby.min(1), nearby.max(1)))


def maxima_of(results: Sequence[Result]) -> Marks:
    """A mark at each result."""
    size_pt = 5.0 if len(results) <= 10 else 3.2
    return Marks("maximum", "white", positions_of(results), "diamond", size_pt, None, 0.65)


def note_on(result: Result, with_part: bool) -> Note:
    """The label of one result."""
    unit = UNITS[result.field]
    text = f"{_figure(result.value)} {unit}, ratio {shown_ratio(result.ratio)}"
    figures = [text]
    if result.method == "fitted":
        figures.append(f"{result.basis} to {result.d_sep_mm or 0:g} mm")
    elif result.maximum is not None:
        figures.append(f"mean; max. {_figure(result.maximum)} {unit}")
    name = result.side
    if with_part and result.part:
        name = result.part if name in result.part else f"{result.part}, {name}"
    name += f" (×{result.relaxation:g})" if result.relaxation != 1 else ""
    return Note(name, np.array(result.position_mm), tuple(figures), result.ratio > 1)


def _figure(value: float) -> str:
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:#.3g}".rstrip(".")
