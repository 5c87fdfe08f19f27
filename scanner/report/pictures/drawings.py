"""Turns works into drawings: of the set-up and the path, or of the field."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.spatial import KDTree

from geometry.enclosure import SIDES
from geometry.records import Floats
from geometry.scene import Scene
from plans.schedule import Work
from scanner.exposure.cloud import Point
from scanner.exposure.results import Result
from scanner.report.grouping import grouped
from scanner.report.pictures import coverage, heat, scenery, style
from scanner.report.pictures.contents import (
    Contents,
    Works,
    caption,
    has_surface,
    in_volume,
)
from scanner.report.pictures.cutting import Patchwork, clipped, one_per_cell, patchwork, uncovered
from scanner.report.pictures.layers import Drawing, Layer, Lines, Marks, Scale, Solid, is_empty

_FRONT_RIGHT = np.array([1.0, -1.0, 1.0])
_MOST_NOTES = 6


class Draughtsman:
    """What several drawings share is worked out once."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self._enclosures: dict[Scene, Solid] = {}
        self._patches: dict[Work, Patchwork] = {}

    def plan(self, works: Works) -> Drawing:
        """The set-up, the targets and the path."""
        path = self._contents.path_mm(works)
        bounds = self._crop(works, path.reshape(-1, 3))
        targets = heat.positions_of([it for work in works for it in self._contents.points[work]])
        targets = targets[one_per_cell(targets, 0.2)[0]]
        layers = [
            *self._scenery(works, bounds),
            Lines(
                "path", "#5579a3", clipped(path, bounds), coverage.dot_size_pt(len(targets), 0.6)
            ),
            coverage.guides_of(works),
        ]
        # One probe stands for all that scan a part: one for H if there is any, since H has zones.
        h_first = sorted(works, key=lambda work: work.subject.field != "H")
        parts = grouped(h_first, lambda work: (work.subject.assessment, work.subject.part))
        leading = [w for same in parts for w in same if w.subject.probe == same[0].subject.probe]
        zoned = any(each.relaxation != 1 for work in works for each in work.survey)
        for work in leading:
            if space := work.task.space:
                by_zone = zoned and work.subject.field == "H"
                layers += coverage.regions_of(space, self._patchwork(work), by_zone)
        for work, *_ in grouped(h_first, coverage.reach_of):
            if space := work.task.space:
                everywhere = np.ones(len(space.nodes), dtype=bool)
                layers += coverage.gaps_of(space, self._patchwork(work), everywhere)
        layers += [
            Marks("target", style.INK, targets, size_pt=coverage.dot_size_pt(len(targets), 2.4)),
            self._not_reached(works),
        ]
        names = grouped(coverage.names_of(leading, _FRONT_RIGHT), lambda note: note.name)
        notes = tuple(same[0] for same in names)
        return Drawing(caption(works), bounds, _kept(layers), notes, _FRONT_RIGHT)

    def heat_map(self, works: Works, side: str | None = None) -> Drawing:
        """The field and its maxima; if a side is given, there alone, with nothing to cover it."""
        contents = self._contents
        assert contents.view.exposure is not None
        readings = [each for work in works for each in contents.readings(work)]
        scale = heat.scale_of(works[0].subject.field, readings, contents.view.exposure.environment)
        results = [it for work in works for it in contents.results(work) if side in (None, it.side)]
        results.sort(key=lambda result: -result.ratio)
        bounds = self._crop(works, np.empty((0, 3)))
        layers = [
            replace(each, label="", opacity=0.0) if side and isinstance(each, Solid) else each
            for each in self._scenery(works, bounds)
        ]
        # A surface's guides show where the plan expected a grid, and not where it came to lie.
        layers.append(coverage.guides_of([work for work in works if not has_surface(work)]))
        for work in works:
            layers += self._field(work, scale, side, results[:1])
        layers += [self._not_reached(works), heat.maxima_of(results)]
        return Drawing(
            caption(works) + _as_read(works, readings),
            bounds,
            _kept(layers),
            tuple(heat.note_on(result, len(works) > 1) for result in results[:_MOST_NOTES]),
            _facing(works[0].bench.scene, results),
            scale,
        )

    def _field(
        self, work: Work, scale: Scale, side: str | None, worst: Sequence[Result]
    ) -> Iterator[Layer]:
        on: list[Point] = []
        off = self._contents.readings(work)
        if space := work.task.space:
            patches = self._patchwork(work)
            within = (space.nodes.sides == side) | (side is None)
            if side and worst:
                within = uncovered(space, within, np.array(worst[0].position_mm))
            yield from coverage.gaps_of(space, patches, within)
            if has_surface(work):
                on, off = heat.on_and_off(patches, off)
                yield from heat.surface_of(work, patches, within, on, scale)
            if side:
                _, nearest = KDTree(space.nodes.points_mm).query(heat.positions_of(on))
                shown = within[nearest] | (space.nodes.sides[nearest] != side)
                on = [each for each in compress(on, shown) if each.side == side]
                off = [each for each in off if each.side == side and each.role != "fit"]
        yield from heat.readings_of(on, off)

    def _crop(self, works: Works, path_mm: Floats) -> Floats:
        shown = [coverage.extent_of(work) for work in works]
        for points in (self._contents.points, self._contents.unreached):
            shown += [heat.positions_of(points[work]) for work in works]
        return scenery.crop(works[0].bench.scene, np.vstack(shown), path_mm)

    def _scenery(self, works: Works, bounds_mm: Floats) -> Iterator[Layer]:
        scene = works[0].bench.scene
        if scene not in self._enclosures:
            self._enclosures[scene] = scenery.enclosure_of(scene)
        # A volume lies in it or under it.
        yield replace(self._enclosures[scene], opacity=0.25 if any(map(in_volume, works)) else 1.0)
        yield from scenery.furniture_of(scene, bounds_mm)
        yield scenery.antennas_of(scene, works[0].bench.eut.antennas)

    def _patchwork(self, work: Work) -> Patchwork:
        assert work.task.space is not None
        if work not in self._patches:
            self._patches[work] = patchwork(work.task.space)
        return self._patches[work]

    def _not_reached(self, works: Works) -> Marks:
        points = heat.positions_of([it for work in works for it in self._contents.unreached[work]])
        size = coverage.dot_size_pt(len(points), 5)
        return Marks("target not reached", style.ALARM, points, "x", size, hidden_opacity=0.6)


def _as_read(works: Works, readings: Sequence[Point]) -> str:
    """Where maxima are fitted, the colours are not those at the separation."""
    nearest_mm = min((each.d_meas_mm for each in readings if each.d_meas_mm), default=None)
    fitted = any(work.subject.fitted for work in works)
    return f" (colours as read, from {nearest_mm:.3g} mm)" if fitted and nearest_mm else ""


def _facing(scene: Scene, results: Sequence[Result]) -> Floats:
    """From above the front right, unless the worst side faces away from there."""
    for side in SIDES:
        if results and results[0].side == side:
            away = scene.enclosure.direction_of(side) * _FRONT_RIGHT < -0.5
            return np.where(away, -_FRONT_RIGHT, _FRONT_RIGHT)
    return _FRONT_RIGHT


def _kept(layers: Iterable[Layer]) -> tuple[Layer, ...]:
    return tuple(layer for layer in layers if not is_empty(layer))
