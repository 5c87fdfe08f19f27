"""Sorts a job's works into drawings: one for each scene of a dry run, or each map of a scan."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from geometry.enclosure import SIDES
from geometry.records import Floats
from geometry.scene import Scene
from plans.schedule import Work
from plans.stations import Setup
from scanner.exposure.cloud import Point
from scanner.exposure.results import Result, shown_ratio
from scanner.report.pictures import coverage, heat, scenery, style
from scanner.report.pictures.cutting import Patchwork, clipped, one_per_cell, patchwork, segments_of
from scanner.report.pictures.layers import Drawing, Layer, Lines, Marks, Solid, is_empty
from scanner.report.view import View
from scanner.trail import Trail

Works = tuple[Work, ...]
"""Those that one drawing shows. They share a scene."""

_Item = TypeVar("_Item")
_FRONT_RIGHT = np.array([1.0, -1.0, 1.0])


def grouped(items: Iterable[_Item], key: Callable[[_Item], Hashable]) -> list[tuple[_Item, ...]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return [tuple(group) for group in groups.values()]


def has_surface(work: Work) -> bool:
    return work.task.space is not None and len(work.task.space.lattice.faces) > 0


def headline(view: View) -> str:
    """What follows the EUT's name in a title."""
    if view.exposure is None:
        return "dry run"
    return f"{view.exposure.verdict}, total exposure ratio {shown_ratio(view.exposure.ter)}"


class Draughtsman:
    """Draws one view. What several drawings share is worked out once."""

    def __init__(self, view: View) -> None:
        self.view = view
        self._works = [w for w in view.plan.works if w.bench.probe.purpose == "assessment"]
        self._points = self._by_work(each for each in view.points if each.role != "reference")
        self._unreached = self._by_work(view.unreached)
        self._enclosures: dict[Scene, Solid] = {}
        self._patches: dict[Work, Patchwork] = {}

    def scenes(self) -> list[Works]:
        """Each scene's works, without those that repeat another. Scenes with news come first."""
        scenes = [
            tuple(same[0] for same in grouped(works, _layout))
            for works in grouped(self._works, lambda work: work.bench.scene)
        ]
        alike = grouped(scenes, lambda works: frozenset(map(_subject, works)))
        return [same[0] for same in alike] + [each for same in alike for each in same[1:]]

    def setups(self) -> list[Works]:
        plan = self.view.plan
        return [tuple(plan.works_in(setup).values()) for setup in plan.setups]

    def maps(self) -> list[Works]:
        """The works that share a heat map, the highest ratio first."""

        def key(work: Work) -> Hashable:
            return _map_subject(work), work.subject.setup.configuration.name, work.subject.probe

        return sorted(grouped(self._works, key), key=lambda works: -self._ratio(works))

    def worst_maps(self) -> list[Works]:
        """Those of the worst configuration."""
        return [same[0] for same in grouped(self.maps(), lambda works: _map_subject(works[0]))]

    def trails(self, works: Works) -> list[Trail]:
        setups = {_arrangement(work.subject.setup) for work in works}
        return [each for each in self.view.trails if _arrangement(each.setup) in setups]

    def results(self, work: Work) -> list[Result]:
        subject, exposure = work.subject, self.view.exposure
        sides = {*subject.sides, *(each.side for each in self._points[work])}
        return [
            result
            for assessment in (exposure.assessments if exposure else ())
            if assessment.name == subject.assessment
            for result in assessment.results
            if (result.part, result.field) == (subject.part, subject.field)
            and result.configuration == subject.setup.configuration.name
            and result.side in sides
        ]

    def plan(self, works: Works) -> Drawing:
        """The set-up, the targets and the path."""
        paths = [trail.rows[:, 1:4] for trail in self.trails(works)]
        bounds = self._crop(works, np.vstack([np.empty((0, 3)), *paths]))
        path = clipped(np.vstack([np.empty((0, 2, 3)), *map(segments_of, paths)]), bounds)
        layers = list(self._scenery(works, bounds))
        distinct = [same[0] for same in grouped(works, _layout)]
        zoned = any(each.relaxation != 1 for work in works for each in work.survey)
        for work in distinct:
            if space := work.task.space:
                patches = self._patchwork(work)
                layers += coverage.regions_of(space, patches, zoned)
                layers += coverage.gaps_of(space, patches, np.ones(len(space.nodes), dtype=bool))
            layers.append(coverage.guides_of(work))
        targets = heat.positions_of([each for work in works for each in self._points[work]])
        targets = targets[one_per_cell(targets, 0.2)[0]]
        layers += [
            Lines("path", "#24476b", path, coverage.dot_size_pt(len(targets), 0.55), False, 0.12),
            Marks("target", style.INK, targets, size_pt=coverage.dot_size_pt(len(targets), 2.4)),
            self._no_route(works),
        ]
        names = grouped(coverage.names_of(distinct, _FRONT_RIGHT), lambda note: note.name)
        return Drawing(
            self.caption(works), bounds, _kept(layers), tuple(n[0] for n in names), _FRONT_RIGHT
        )

    def heat_map(self, works: Works, side: str | None = None) -> Drawing:
        """The field and its maxima; of one side alone if it is given. The scale is the same."""
        assert self.view.exposure is not None
        valued = {w: [each for each in self._points[w] if np.isfinite(each.value)] for w in works}
        everything = [each for readings in valued.values() for each in readings]
        scale = heat.scale_of(works[0].subject.field, everything, self.view.exposure.environment)
        bounds = self._crop(works, np.empty((0, 3)))
        layers = list(self._scenery(works, bounds))
        for work in works:
            on, off = [], valued[work]
            if space := work.task.space:
                patches = self._patchwork(work)
                within = (space.nodes.sides == side) | (side is None)
                layers += coverage.gaps_of(space, patches, within)
                if has_surface(work):
                    on, off = heat.on_and_off(patches, valued[work])
                    layers += heat.surface_of(work, patches, within, on, scale)
            layers += heat.readings_of(
                [each for each in on if side in (None, each.side)], [] if side else off
            )
            layers.append(coverage.guides_of(work))
        results = [each for w in works for each in self.results(w) if side in (None, each.side)]
        results.sort(key=lambda result: -result.ratio)
        layers += [self._no_route(works), heat.maxima_of(results)]
        notes = tuple(heat.note_on(result, len(works) > 1) for result in results)
        toward = _facing(works[0].bench.scene, results)
        caption = f"{scale.field}: {self.caption(works)}"
        return Drawing(caption, bounds, _kept(layers), notes, toward, scale)

    def caption(self, works: Works) -> str:
        """Says what tells these works from the job's others."""
        setups = [work.subject.setup for work in works]
        parts = _names(work.subject.part for work in works)
        configurations = _names(setup.configuration.name for setup in setups)
        words = [
            _listed(_names(work.subject.assessment for work in works)),
            _listed(parts) if len(parts) == 1 else "",
            setups[0].placement.name,
            f"configuration {_listed(configurations)}" if configurations else "",
            "by hand" if all(setup.by_hand for setup in setups) else "",
        ]
        return ", ".join(_names(words))

    def _ratio(self, works: Works) -> float:
        return max((each.ratio for work in works for each in self.results(work)), default=-1.0)

    def _by_work(self, points: Iterable[Point]) -> dict[Work, list[Point]]:
        found = defaultdict(list)
        for point in points:
            found[self.view.plan.works[point.work]].append(point)
        return found

    def _crop(self, works: Works, path_mm: Floats) -> Floats:
        shown = [coverage.extent_of(work) for work in works]
        for work in works:
            shown.append(heat.positions_of(self._points[work] + self._unreached[work]))
        return scenery.crop(works[0].bench.scene, np.vstack(shown), path_mm)

    def _scenery(self, works: Works, bounds_mm: Floats) -> Iterator[Layer]:
        scene = works[0].bench.scene
        if scene not in self._enclosures:
            self._enclosures[scene] = scenery.enclosure_of(scene)
        yield self._enclosures[scene]
        yield from scenery.furniture_of(scene, bounds_mm)
        yield scenery.antennas_of(scene, works[0].bench.eut.antennas)

    def _patchwork(self, work: Work) -> Patchwork:
        assert work.task.space is not None
        if work not in self._patches:
            self._patches[work] = patchwork(work.task.space)
        return self._patches[work]

    def _no_route(self, works: Works) -> Marks:
        """Also those of the works that these stand for."""
        scene, layouts = works[0].bench.scene, set(map(_layout, works))
        if self.view.exposure is None:
            works = tuple(
                w for w in self._works if w.bench.scene is scene and _layout(w) in layouts
            )
        points = heat.positions_of([each for work in works for each in self._unreached[work]])
        size = coverage.dot_size_pt(len(points), 5)
        return Marks("target not reached", style.ALARM, points, "x", size, hidden_opacity=0.6)


def _subject(work: Work) -> Hashable:
    return work.subject.assessment, work.subject.part, work.subject.setup.placement


def _layout(work: Work) -> Hashable:
    """The same for works that look the same in one scene."""
    space = work.task.space
    return _subject(work), tuple(work.survey[:1]), space and space.nodes.access.tobytes()


def _map_subject(work: Work) -> Hashable:
    """An assessment's parts share a map, but for a surface that would hide the others."""
    subject, space = work.subject, work.task.space
    wraps = space is not None and space.dimensions == 2 and len(set(subject.sides) & set(SIDES)) > 1
    return subject.assessment, subject.part * wraps, subject.setup.placement, subject.field


def _arrangement(setup: Setup) -> Setup:
    return setup.model_copy(update={"turn": None, "eut_on": True})


def _facing(scene: Scene, results: Sequence[Result]) -> Floats:
    """From the front right, unless the worst case is well round the back or the left."""
    if not results:
        return _FRONT_RIGHT
    outward = scene.enclosure.outward(results[0].position_mm)[1][0]
    return np.where(outward * _FRONT_RIGHT < [-0.5, -0.5, -0.8], -_FRONT_RIGHT, _FRONT_RIGHT)


def _kept(layers: Iterable[Layer]) -> tuple[Layer, ...]:
    return tuple(layer for layer in layers if not is_empty(layer))


def _names(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, names)))


def _listed(names: Sequence[str]) -> str:
    return " + ".join(names) if len(names) <= 3 else f"{names[0]} + {len(names) - 1} more"
