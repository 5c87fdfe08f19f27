"""Readings that check a scan and set no level: drift, ambient signals and the range survey."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Flag, Floats, Record, vector
from plans.bench import Bench
from plans.space import Access
from plans.task import SEARCH_ROLES, Conclusion, Steps, Target, Task
from plans.work import Check, Order, Work
from probes.findings import incomplete

_SURVEYED_PER_SIDE = 5
_NO_SURVEY = "the probe that surveys the range cannot get to its points. Use a smaller one."


class Checks(Record):
    drift_check: Flag = True
    """Reads one reference point before and after each search, to show drift."""
    ambient: Flag = False
    """Repeats the readings that set a level with the EUT off, to remove ambient signals (5.3.2)."""


def references(works: Mapping[int, Work], check: Check) -> tuple[Order, ...]:
    """One point for each probe that searches. A hand cannot find a point again well enough."""
    orders: dict[str, Order] = {}
    for number, work in works.items():
        if work.task.space is not None and work.survey and not work.bench.by_hand:
            points = np.array([target.position_mm for target in work.survey])
            target = work.survey[_nearest_to_each_source(work.bench, points)[0]]
            target = replace(target, role="reference")
            orders.setdefault(work.subject.probe, Order(number, target, check))
    return tuple(orders.values())


def with_eut_off(orders: Iterable[Order]) -> tuple[Order, ...]:
    """5.3.2: the places of those orders that set a level, each once."""
    return tuple(
        dict.fromkeys(
            Order(order.work, replace(order.target, role="reference"), "ambient")
            for order in orders
            if order.target.role not in SEARCH_ROLES and not order.check
        )
    )


def range_survey(bench: Bench, scanned: Sequence[Target]) -> Task:
    """5.3.4: full-range readings on each side, as near to the scan as this probe may go.

    They lie over each declared antenna, and spread over the rest.
    """
    targets: list[Target] = []
    findings = []
    for side in dict.fromkeys(target.side for target in scanned):
        points = np.array([target.position_mm for target in scanned if target.side == side])
        d_meas_mm, outward = bench.enclosure.outward(points)
        points += np.maximum(bench.closest_mm - d_meas_mm, 0.0)[:, None] * outward
        reached = bench.access(points, outward) == Access.REACHED
        if not reached.any():
            findings.append(incomplete("5.3.4", f"{side}: {_NO_SURVEY}"))
            continue
        points, outward = points[reached], outward[reached]
        rows = list(dict.fromkeys(_nearest_to_each_source(bench, points)))
        while len(rows) < min(len(points), 1 if bench.by_hand else _SURVEYED_PER_SIDE):
            rows.append(int(np.argmax(np.round(KDTree(points[rows]).query(points)[0], 3))))
        targets += [Target(vector(points[n]), vector(outward[n]), side, "reference") for n in rows]

    def steps() -> Steps:
        if all(each.reached for each in (yield targets)):
            return Conclusion()
        return Conclusion(findings=(incomplete("5.3.4", _NO_SURVEY),))

    return Task(steps, sides=(), findings=tuple(findings))


def _nearest_to_each_source(bench: Bench, points_mm: Floats) -> list[int]:
    """The row nearest to each declared winding, where neither field has a null; else the middle."""
    enclosure = bench.enclosure
    sources = [enclosure.frame.to_parent(each.outline(360)) for each in bench.eut.antennas]
    return [
        int(np.argmin(np.round(KDTree(source).query(points_mm)[0], 3)))
        for source in sources or [enclosure.bounds_mm.mean(axis=0)[None]]
    ]
