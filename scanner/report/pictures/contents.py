"""Sorts a view by work, and says which works belong in one drawing."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from scipy.spatial import KDTree

from geometry.enclosure import SIDES
from geometry.records import Floats
from plans.schedule import Work
from plans.stations import Setup
from scanner.exposure.cloud import Point
from scanner.exposure.results import Result, shown_ratio
from scanner.report.grouping import grouped
from scanner.report.pictures.cutting import segments_of
from scanner.report.view import View
from scanner.trail import Trail

Works = tuple[Work, ...]
"""Those that one drawing shows. They share a scene."""

_SAME_PLACE_MM = 0.5


class Contents:
    """Readings that only check a scan, as for drift or for the range, are left out."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.points = self._by_work(view.points)
        self.unreached = self._by_work(view.unreached)
        self._works = [work for work in view.plan.works if work.bench.probe.purpose == "assessment"]
        self._trails: dict[Setup, list[Trail]] = defaultdict(list)
        for trail in view.trails:
            self._trails[trail.setup.arrangement] += [trail] if len(trail.rows) else []

    @property
    def headline(self) -> str:
        """What follows the EUT's name in a title."""
        if (exposure := self.view.exposure) is None:
            return "dry run"
        return f"{exposure.verdict}, total exposure ratio {shown_ratio(exposure.ter)}"

    def layouts(self) -> list[Works]:
        """Each assessment in each scene, in the first configuration that has that scene.

        A volume is apart, and so are E and H if their parts differ. Mere variations come last.
        """

        def key(work: Work) -> Hashable:
            return work.bench.scene, work.subject.assessment, work.subject.part * in_volume(work)

        layouts = []
        for works in grouped(self._works, key):
            repeats = grouped(works, lambda w: (_part(w), w.subject.sides, w.subject.probe))
            fields = grouped((same[0] for same in repeats), lambda work: work.subject.field)
            layouts += [sum(same, ()) for same in grouped(fields, _parts)]
        alike = grouped(layouts, _parts)
        return [same[0] for same in alike] + [each for same in alike for each in same[1:]]

    def setups(self) -> list[Works]:
        """In the order of the scan."""
        rank = {setup: number for number, setup in enumerate(self.view.plan.setups)}
        in_order = sorted(self._works, key=lambda work: rank[work.subject.setup])
        return grouped(in_order, lambda work: work.subject.setup)

    def maps(self) -> list[Works]:
        """The works that share a heat map, the highest ratio first."""

        def key(work: Work) -> Hashable:
            return _mapped(work), work.subject.setup.configuration.name, work.subject.probe

        def highest(works: Works) -> tuple[float, float]:
            ratios = (each.ratio for work in works for each in self.results(work))
            values = (each.value for work in works for each in self.readings(work))
            return max(ratios, default=-1.0), max(values, default=-1.0)

        return sorted(grouped(self._works, key), key=highest, reverse=True)

    def worst_maps(self) -> list[Works]:
        """Those of the worst configuration."""
        return [same[0] for same in grouped(self.maps(), lambda works: _mapped(works[0]))]

    def readings(self, work: Work) -> list[Point]:
        return [each for each in self.points[work] if math.isfinite(each.value)]

    def results(self, work: Work) -> list[Result]:
        places = {each.place for each in self.points[work]}
        return [
            it
            for assessment in (self.view.exposure.assessments if self.view.exposure else ())
            for it in assessment.results
            if (assessment.name, it.part, it.configuration, it.side, it.field) in places
        ]

    def trails(self, works: Works) -> list[Trail]:
        """In the order of time."""
        setups = {work.subject.setup.arrangement for work in works}
        trails = [each for setup in setups for each in self._trails[setup]]
        return sorted(trails, key=lambda trail: (trail.stretch, trail.rows[0, 0]))

    def path_mm(self, works: Works) -> Floats:
        """Segments (n, 2, 3). Those that lead to another assessment's targets are left out."""
        paths = [segments_of(trail.rows[:, 1:4]) for trail in self.trails(works)]
        segments = np.vstack([np.empty((0, 2, 3)), *paths])
        setups = {work.subject.setup for work in works}
        names = {work.subject.assessment for work in works}
        others = [
            work
            for work in self._works
            if work.subject.setup in setups and work.subject.assessment not in names
        ]
        own, foreign = (
            [each.position_mm for work in group for each in self.points[work]]
            for group in (works, others)
        )
        if not own or not foreign:
            return segments
        near, far = (KDTree(each).query(segments[:, 1])[0] for each in (own, foreign))
        return np.asarray(segments[near <= far + _SAME_PLACE_MM])

    def _by_work(self, points: Iterable[Point]) -> dict[Work, list[Point]]:
        found = defaultdict(list)
        for point in points:
            if point.role != "reference":
                found[self.view.plan.works[point.work]].append(point)
        return found


def has_surface(work: Work) -> bool:
    return work.task.space is not None and len(work.task.space.lattice.faces) > 0


def in_volume(work: Work) -> bool:
    return work.task.space is not None and work.task.space.dimensions == 3


def caption(works: Works) -> str:
    """Says what tells these works from the job's others."""
    subjects = [work.subject for work in works]
    setups = [subject.setup for subject in subjects]
    words = [
        _listed(subject.assessment for subject in subjects),
        _listed(subject.part for subject in subjects),
        setups[0].placement.name,
        _listed(setup.configuration.name for setup in setups),
        "by hand" if all(setup.by_hand for setup in setups) else "",
    ]
    fields = " and ".join(sorted({subject.field for subject in subjects}))
    return f"{fields}: {', '.join(_distinct(words))}"


def _part(work: Work) -> Hashable:
    return work.subject.assessment, work.subject.part, work.subject.setup.placement


def _parts(works: Works) -> Hashable:
    return frozenset(map(_part, works))


def _mapped(work: Work) -> Hashable:
    """An assessment's parts share a map, but for a volume, or a surface that would hide others."""
    subject = work.subject
    wraps = len(set(subject.sides) & set(SIDES)) > 2
    alone = in_volume(work) or (wraps and has_surface(work))
    return subject.assessment, subject.part * alone, subject.setup.placement, subject.field


def _distinct(names: Iterable[str]) -> Sequence[str]:
    return list(dict.fromkeys(filter(None, names)))


def _listed(names: Iterable[str]) -> str:
    names = _distinct(names)
    return " + ".join(names) if len(names) <= 2 else f"{names[0]} + {len(names) - 1} more"
