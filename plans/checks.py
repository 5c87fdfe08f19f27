"""Readings that check a scan and set no level: drift, ambient signals and the range survey."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Flag, Record, vector
from plans.bench import Bench
from plans.task import SEARCH_ROLES, Conclusion, Steps, Target, Task
from plans.work import Check, Order, Work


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
            target = replace(_likely_strongest(work.bench, work.survey), role="reference")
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
    """5.3.4: a full-range reading on each side, as near to the scan as this probe may go."""
    targets = []
    for side in dict.fromkeys(target.side for target in scanned):
        near = _likely_strongest(bench, [target for target in scanned if target.side == side])
        (d_meas_mm,), (outward,) = bench.enclosure.outward(near.position_mm)
        point = near.position_mm + max(bench.closest_mm - d_meas_mm, 0.0) * outward
        targets.append(Target(vector(point), near.normal, side, "reference"))

    def steps() -> Steps:
        yield targets
        return Conclusion()

    return Task(steps, sides=())


def _likely_strongest(bench: Bench, targets: Sequence[Target]) -> Target:
    """The nearest to a declared winding, where neither field has a null; else to the middle."""
    sources = bench.windings_mm() if bench.eut.antennas else [bench.enclosure.bounds_mm.mean(0)]
    apart, _ = KDTree(sources).query([target.position_mm for target in targets])
    return targets[int(np.argmin(np.round(apart, 3)))]
