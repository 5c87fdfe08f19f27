"""Turns scan tasks into drawings: of the set-up and the path, or of the field."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.spatial import KDTree

from geometry.antennas import Antenna
from geometry.enclosure import SIDES
from geometry.records import Floats
from geometry.scene import Scene
from scanner.exposure.cloud import Point
from scanner.exposure.results import Result
from scanner.report.grouping import grouped
from scanner.report.pictures import coverage, fitted, heat, scenery, style
from scanner.report.pictures.cutting import (
    PartitionedMesh,
    clipped,
    one_per_cell,
    partitioned_mesh,
    uncovered,
)
from scanner.report.pictures.index import Tasks, ViewIndex, caption, has_surface, in_volume
from scanner.report.pictures.layers import Drawing, Layer, Lines, Marks, Scale, Solid, is_empty
from scanner.report.view import SetUpParts, TaskView

_FRONT_RIGHT = np.array([1.0, -1.0, 1.0])
_MAX_NOTES = 6


class DrawingBuilder:
    """Makes the drawings of one view. What several of them share is worked out once."""

    def __init__(self, index: ViewIndex) -> None:
        self._index = index
        self._enclosures: dict[Scene, Solid] = {}
        self._patches: dict[TaskView, PartitionedMesh] = {}

    def set_up(self, task: TaskView) -> Drawing:
        """The EUT, its clients and its antennas, with nothing of the scan to cover them."""
        setup = task.info.setup
        names = ", ".join(filter(None, (setup.placement.name, setup.configuration.name)))
        return set_up_drawing(task.scene, task.antennas, task.load_parts(), names)

    def plan(self, tasks: Tasks) -> Drawing:
        """The set-up, the targets and the path."""
        path = self._index.path_mm(tasks)
        bounds = self._crop(tasks, path.reshape(-1, 3))
        targets = heat.positions_of([point for task in tasks for point in self._index.points[task]])
        targets = targets[one_per_cell(targets, 0.2)[0]]
        layers = [
            *self._scenery(tasks, bounds),
            Lines(
                "path", "#5579a3", clipped(path, bounds), coverage.dot_size_pt(len(targets), 0.6)
            ),
            coverage.guides_of(tasks),
        ]
        # One probe stands for all that scan a part: one for H if there is any, since H has zones.
        h_first = sorted(tasks, key=lambda task: task.info.field != "H")
        parts = grouped(h_first, lambda task: (task.info.assessment, task.info.part))
        leading = [w for same in parts for w in same if w.info.probe == same[0].info.probe]
        zoned = any(task.layout.relaxed for task in tasks)
        for task in leading:
            if domain := task.layout.domain:
                by_zone = zoned and task.info.field == "H"
                layers += coverage.regions_of(domain, self._mesh(task), by_zone)
        for task, *_ in grouped(h_first, coverage.reach_of):
            if domain := task.layout.domain:
                everywhere = np.ones(len(domain.nodes), dtype=bool)
                layers += coverage.gaps_of(domain, self._mesh(task), everywhere)
        layers += [
            Marks("target", style.INK, targets, size_pt=coverage.dot_size_pt(len(targets), 2.4)),
            self._not_reached(tasks),
        ]
        names = grouped(coverage.names_of(leading, _FRONT_RIGHT), lambda note: note.name)
        notes = tuple(same[0] for same in names)
        return Drawing(caption(tasks), bounds, _kept(layers), notes, _FRONT_RIGHT)

    def field_maps(self, tasks: Tasks) -> list[Drawing]:
        """The fitted field and the field as read or, with no source model, the heat map alone."""
        painted = [solid for task in tasks if (solid := fitted.fitted_surface(task))]
        if not painted:
            return [self.heat_map(tasks)]
        assert self._index.view.exposure is not None
        as_read, results = self.heat_map(tasks, as_read=True), self._results(tasks)
        readings = [point for task in tasks for point in self._index.readings(task)]
        values = np.concatenate([solid.values for solid in painted if solid.values is not None])
        environment = self._index.view.exposure.environment
        shown_mm = [heat.positions_of(results), *(solid.shape.vertices_mm for solid in painted)]
        bounds = scenery.crop(tasks[0].scene, np.vstack(shown_mm), np.empty((0, 3)))
        separation_mm = min(task.info.d_sep_mm or 0.0 for task in tasks)
        estimate = Drawing(
            f"{caption(tasks)} (estimate at {separation_mm:g} mm; the results are upper ends)",
            bounds,
            _kept([*self._scenery(tasks, bounds), *painted, heat.maxima_of(results)]),
            as_read.notes,
            as_read.toward,
            heat.scale_of(tasks[0].info.field, readings, environment, values),
        )
        return [estimate, replace(as_read, notes=())]

    def heat_map(self, tasks: Tasks, side: str | None = None, *, as_read: bool = False) -> Drawing:
        """The field and its maxima; if a side is given, there alone, with nothing to cover it."""
        index = self._index
        assert index.view.exposure is not None
        readings = [point for task in tasks for point in index.readings(task, as_read=as_read)]
        scale = heat.scale_of(tasks[0].info.field, readings, index.view.exposure.environment)
        results = [result for result in self._results(tasks) if side in (None, result.side)]
        bounds = self._crop(tasks, np.empty((0, 3)))
        layers = [
            replace(layer, label="", opacity=0.0) if side and isinstance(layer, Solid) else layer
            for layer in self._scenery(tasks, bounds)
        ]
        # A surface's guides show where the plan expected a grid, and not where it came to lie.
        layers.append(coverage.guides_of([task for task in tasks if not has_surface(task)]))
        for task in tasks:
            layers += self._field(
                task, index.readings(task, as_read=as_read), scale, side, results[:1]
            )
        layers += [self._not_reached(tasks), heat.maxima_of(results)]
        return Drawing(
            caption(tasks) + _how_read(tasks, readings, as_read),
            bounds,
            _kept(layers),
            tuple(heat.note_on(result, len(tasks) > 1) for result in results[:_MAX_NOTES]),
            _facing(tasks[0].scene, results),
            scale,
        )

    def _results(self, tasks: Tasks) -> list[Result]:
        results = (result for task in tasks for result in self._index.results(task))
        return sorted(results, key=lambda result: -result.ratio)

    def _field(
        self,
        task: TaskView,
        readings: list[Point],
        scale: Scale,
        side: str | None,
        worst: Sequence[Result],
    ) -> Iterator[Layer]:
        on: list[Point] = []
        off = readings
        if domain := task.layout.domain:
            patches = self._mesh(task)
            within = (domain.nodes.sides == side) | (side is None)
            if side and worst:
                within = uncovered(domain, within, np.array(worst[0].position_mm))
            yield from coverage.gaps_of(domain, patches, within)
            if has_surface(task):
                on, off = heat.on_and_off(patches, off)
                yield from heat.surface_of(task, patches, within, on, scale)
            if side:
                _, nearest = KDTree(domain.nodes.points_mm).query(heat.positions_of(on))
                shown = within[nearest] | (domain.nodes.sides[nearest] != side)
                on = [point for point in compress(on, shown) if point.side == side]
                off = [point for point in off if point.side == side and point.role != "fit"]
        yield from heat.readings_of(on, off)

    def _crop(self, tasks: Tasks, path_mm: Floats) -> Floats:
        shown = [coverage.extent_of(task) for task in tasks]
        for points in (self._index.points, self._index.unreached):
            shown += [heat.positions_of(points[task]) for task in tasks]
        return scenery.crop(tasks[0].scene, np.vstack(shown), path_mm)

    def _scenery(self, tasks: Tasks, bounds_mm: Floats) -> Iterator[Layer]:
        scene = tasks[0].scene
        if scene not in self._enclosures:
            self._enclosures[scene] = scenery.enclosure_of(scene)
        # A volume lies in it or under it.
        yield replace(self._enclosures[scene], opacity=0.25 if any(map(in_volume, tasks)) else 1.0)
        yield from scenery.furniture_of(scene, bounds_mm)
        yield scenery.antennas_of(scene, tasks[0].antennas)

    def _mesh(self, task: TaskView) -> PartitionedMesh:
        assert task.layout.domain is not None
        if task not in self._patches:
            self._patches[task] = partitioned_mesh(task.layout.domain)
        return self._patches[task]

    def _not_reached(self, tasks: Tasks) -> Marks:
        points = heat.positions_of(
            [point for task in tasks for point in self._index.unreached[task]]
        )
        size = coverage.dot_size_pt(len(points), 5)
        return Marks("target not reached", style.ALARM, points, "x", size, hidden_opacity=0.6)


def set_up_drawing(
    scene: Scene, antennas: Sequence[Antenna], parts: SetUpParts, name: str
) -> Drawing:
    """The EUT, its clients and its antennas. It needs no plan."""
    loops, normals = scenery.antennas_of(scene, antennas), scenery.normals_of(scene, antennas)
    shown_mm = np.vstack([loops.segments_mm, normals.segments_mm]).reshape(-1, 3)
    bounds = scenery.crop(scene, shown_mm, np.empty((0, 3)))
    layers = [
        *scenery.parts_of(scene, *parts),
        *scenery.furniture_of(scene, bounds),
        loops,
        normals,
    ]
    title = f"The set-up alone: {name}" if name else "The set-up alone"
    return Drawing(title, bounds, _kept(layers), (), _FRONT_RIGHT)


def _how_read(tasks: Tasks, readings: Sequence[Point], as_read: bool) -> str:
    """Where maxima are fitted, the colours have the pattern of the surface that was read."""
    nearest_mm = min((reading.d_meas_mm for reading in readings if reading.d_meas_mm), default=None)
    if nearest_mm and any(task.info.fitted for task in tasks):
        scaled = "" if as_read else ", scaled to each side's result"
        return f" (read from {nearest_mm:.3g} mm{scaled})"
    return ""


def _facing(scene: Scene, results: Sequence[Result]) -> Floats:
    """From above the front right, unless the worst side faces away from there."""
    for side in SIDES:
        if results and results[0].side == side:
            away = scene.enclosure.direction_of(side) * _FRONT_RIGHT < -0.5
            return np.where(away, -_FRONT_RIGHT, _FRONT_RIGHT)
    return _FRONT_RIGHT


def _kept(layers: Iterable[Layer]) -> tuple[Layer, ...]:
    return tuple(layer for layer in layers if not is_empty(layer))
