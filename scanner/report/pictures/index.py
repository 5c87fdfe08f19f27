"""Sorts a view by task, and says which tasks belong in one drawing."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geometry.enclosure import SIDES
from geometry.records import Floats
from plans.model.setup import Setup, in_working_order
from plans.model.target import ASIDE_ROLES
from scanner.exposure.cloud import Point
from scanner.exposure.results import Result, shown_ratio
from scanner.report.grouping import grouped
from scanner.report.pictures.cutting import segments_of
from scanner.report.view import TaskView, View
from scanner.results.trajectory import Trajectory

Tasks = tuple[TaskView, ...]
"""Those that one drawing shows. They share a scene."""

_SAME_PLACE_MM = 0.5


class ViewIndex:
    """A view's points and paths by task, without the readings that only check a scan."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.points = self._by_task(view.points)
        self.unreached = self._by_task(view.unreached)
        self._tasks = list(view.tasks.values())
        self._trails: dict[Setup, list[Trajectory]] = defaultdict(list)
        for trajectory in view.trajectories:
            self._trails[trajectory.setup.arrangement] += (
                [trajectory] if len(trajectory.rows) else []
            )

    @property
    def headline(self) -> str:
        """What follows the EUT's name in a title."""
        if (exposure := self.view.exposure) is None:
            return "dry run"
        return f"{exposure.verdict}, total exposure ratio {shown_ratio(exposure.ter)}"

    def layouts(self) -> list[Tasks]:
        """Each assessment in each scene, in the first configuration that has that scene.

        A volume is apart, and so are E and H if their parts differ. Mere variations come last.
        """

        def key(task: TaskView) -> Hashable:
            return task.scene, task.info.assessment, task.info.part if in_volume(task) else ""

        layouts = []
        for tasks in grouped(self._tasks, key):
            repeats = grouped(tasks, lambda w: (_part(w), w.info.sides, w.info.probe))
            fields = grouped((same[0] for same in repeats), lambda task: task.info.field)
            layouts += [sum(same, ()) for same in grouped(fields, _parts)]
        alike = grouped(layouts, _parts)
        return [same[0] for same in alike] + [layout for same in alike for layout in same[1:]]

    def arrangements(self) -> list[TaskView]:
        """As few tasks as show every added part, wherever that lies. The fullest come first."""

        def shapes(task: TaskView) -> set[Hashable]:
            additions = task.info.setup.configuration.additions
            return {tuple(part.shape_keys.values()) for part in additions}

        chosen: list[TaskView] = []
        shown: set[Hashable] = set()
        for task in sorted(self._tasks, key=lambda task: -len(shapes(task))):
            if not chosen or shapes(task) - shown:
                chosen.append(task)
                shown |= shapes(task)
        return chosen

    def setups(self) -> list[Tasks]:
        """The tasks of each set-up, in the order of the scan."""
        rank = {
            setup: number
            for number, setup in enumerate(in_working_order(t.info.setup for t in self._tasks))
        }
        in_order = sorted(self._tasks, key=lambda task: rank[task.info.setup])
        return grouped(in_order, lambda task: task.info.setup)

    def maps(self) -> list[Tasks]:
        """The tasks that share a heat map, the highest ratio first."""

        def key(task: TaskView) -> Hashable:
            return _mapped(task), task.info.setup.configuration.name, task.info.probe

        def highest(tasks: Tasks) -> tuple[float, float]:
            ratios = (result.ratio for task in tasks for result in self.results(task))
            values = (point.value for task in tasks for point in self.readings(task))
            return max(ratios, default=-1.0), max(values, default=-1.0)

        return sorted(grouped(self._tasks, key), key=highest, reverse=True)

    def worst_maps(self) -> list[Tasks]:
        """The heat maps of the worst configuration."""
        return [same[0] for same in grouped(self.maps(), lambda tasks: _mapped(tasks[0]))]

    def readings(self, task: TaskView, *, as_read: bool = False) -> list[Point]:
        """A task's points that have a value.

        On a fitted side they are scaled to its result, unless they are wanted `as_read`.
        """
        points = [point for point in self.points[task] if math.isfinite(point.value)]
        if as_read:
            return points
        gains = {r.side: r.value / r.reading for r in self.results(task) if r.reading}
        return [
            replace(point, value=point.value * gains[point.side]) if point.side in gains else point
            for point in points
        ]

    def results(self, task: TaskView) -> list[Result]:
        """The results at a task's points."""
        places = {point.location for point in self.points[task]}
        return [
            result
            for assessment in (self.view.exposure.assessments if self.view.exposure else ())
            for result in assessment.results
            if result.location(assessment.name) in places
        ]

    def trajectories(self, tasks: Tasks) -> list[Trajectory]:
        """The trajectories in these tasks' set-ups, in the order of time."""
        setups = {task.info.setup.arrangement for task in tasks}
        trajectories = [trajectory for setup in setups for trajectory in self._trails[setup]]
        return sorted(
            trajectories, key=lambda trajectory: (trajectory.stretch, trajectory.rows[0, 0])
        )

    def path_mm(self, tasks: Tasks) -> Floats:
        """Segments (n, 2, 3). Those that lead to another assessment's targets are left out."""
        paths = [segments_of(trajectory.rows[:, 1:4]) for trajectory in self.trajectories(tasks)]
        segments = np.vstack([np.empty((0, 2, 3)), *paths])
        setups = {task.info.setup for task in tasks}
        names = {task.info.assessment for task in tasks}
        others = [
            task
            for task in self._tasks
            if task.info.setup in setups and task.info.assessment not in names
        ]
        near_mm, foreign = (
            [point.position_mm for task in group for point in self.points[task]]
            for group in (tasks, others)
        )
        if not near_mm or not foreign:
            return segments
        near, far = (KDTree(points).query(segments[:, 1])[0] for points in (near_mm, foreign))
        return np.asarray(segments[near <= far + _SAME_PLACE_MM])

    def _by_task(self, points: Iterable[Point]) -> dict[TaskView, list[Point]]:
        found, tasks = defaultdict(list), self.view.tasks
        for point in points:
            if (
                point.role not in ASIDE_ROLES
                and point.task_id is not None
                and point.task_id in tasks
            ):
                found[tasks[point.task_id]].append(point)
        return found


def has_surface(task: TaskView) -> bool:
    """Whether a task searches a surface."""
    return task.layout.domain is not None and len(task.layout.domain.lattice.faces) > 0


def in_volume(task: TaskView) -> bool:
    """Whether a task searches a volume."""
    return task.layout.domain is not None and task.layout.domain.dimensions == 3


def caption(tasks: Tasks) -> str:
    """Says what tells these tasks from the job's others."""
    infos = [task.info for task in tasks]
    setups = [info.setup for info in infos]
    words = [
        _listed(info.assessment for info in infos),
        _listed(info.part for info in infos),
        setups[0].placement.name,
        _listed(setup.configuration.name for setup in setups),
        "by hand" if all(setup.by_hand for setup in setups) else "",
    ]
    fields = " and ".join(sorted({info.field for info in infos}))
    return f"{fields}: {', '.join(_distinct(words))}"


def _part(task: TaskView) -> Hashable:
    return task.info.assessment, task.info.part, task.info.setup.placement


def _parts(tasks: Tasks) -> Hashable:
    return frozenset(map(_part, tasks))


def _mapped(task: TaskView) -> Hashable:
    """An assessment's parts share a map, but for a volume, or a surface that would hide others."""
    info = task.info
    wraps = len(set(info.sides) & set(SIDES)) > 2
    alone = in_volume(task) or (wraps and has_surface(task))
    return info.assessment, info.part if alone else "", info.setup.placement, info.field


def _distinct(names: Iterable[str]) -> Sequence[str]:
    return list(dict.fromkeys(filter(None, names)))


def _listed(names: Iterable[str]) -> str:
    names = _distinct(names)
    return " + ".join(names) if len(names) <= 2 else f"{names[0]} + {len(names) - 1} more"
