"""From a batch of targets to checked routes between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geometry.records import Floats, Mask
from plans.routes.order import visiting_order
from plans.routes.router import CheckedRoute
from plans.schedule import Plan
from plans.stations import Setup
from plans.work import Batch, Order, Work

_OTHER_ATTITUDES = 2


@dataclass(frozen=True)
class Stop:
    """One halt of the stage for one reading."""

    order: int
    """An index into `Batch.orders`."""
    element: int | None = None
    """0, 1 or 2 where the components are taken one after another."""
    turn: int | None = None
    """The direction that the operator must have given the element, if it is they who turn it."""


@dataclass(frozen=True)
class Visit:
    stop: Stop
    route: CheckedRoute | None
    """From the last visit that had one. None means that the target cannot be reached."""


def stops_of(plan: Plan, batch: Batch) -> list[Stop]:
    stops = []
    for number, order in enumerate(batch.orders):
        probe = plan.works[order.work].bench.probe
        by_operator = probe.axes == 1 and probe.turned_by == "operator"
        elements = range(3) if probe.sequential else [None]
        stops += [Stop(number, each, each if by_operator else None) for each in elements]
    return stops


def next_pass(batch: Batch, stops: Sequence[Stop], now: Setup | None) -> tuple[Setup, list[Stop]]:
    """The set-up to be in next, and those of `stops` that can be made in it."""
    turn = now.turn if now and now.mounted == batch.setup.mounted else None
    needed = [stop.turn for stop in stops if stop.turn is not None]
    if needed and turn not in needed:
        turn = needed[0]
    setup = batch.setup.model_copy(update={"turn": turn})
    return setup, [stop for stop in stops if stop.turn in (None, turn)]


def itinerary(plan: Plan, batch: Batch, stops: Sequence[Stop], start: Floats) -> list[Visit]:
    """Visits to all of `stops`, in a quick order, beginning at the position `start`."""
    station = plan.stations[batch.setup]
    router = station.router
    orders = [batch.orders[stop.order] for stop in stops]
    ends = np.zeros((len(stops), len(start)))
    allowed = np.zeros(len(stops), dtype=bool)
    for number in {order.work for order in orders}:
        rows = [row for row, order in enumerate(orders) if order.work == number]
        positions, allowed[rows] = _positions(plan.works[number], [orders[row] for row in rows])
        ends[rows] = positions[np.arange(len(rows)), [stops[row].element or 0 for row in rows]]
    visits = [Visit(stops[row], None) for row in np.flatnonzero(~allowed).tolist()]

    rows = np.flatnonzero(allowed).tolist()
    normals = np.reshape([orders[row].target.normal for row in rows], (-1, 3))
    order = visiting_order(station.kinematics.axes, start, ends[rows], normals)
    rows = [rows[each] for each in order]
    # Nearly every hop is a straight move, and those are checked all at once.
    hops = [None, *router.straight(ends[rows[:-1]], ends[rows[1:]])]
    here, on_course = start, False
    for row, hop in zip(rows, hops, strict=False):
        route = hop if on_course else None
        route = route or router.route(here, ends[row], station.tolerance_mm * (here is start))
        on_course = route is not None
        if route is None and stops[row].element is None:
            for skip in range(1, 1 + _OTHER_ATTITUDES):
                other, clear = _positions(plan.works[orders[row].work], [orders[row]], skip)
                if clear[0] and (route := router.route(here, other[0, 0])):
                    break
        if route is not None:
            here = np.array(route.waypoints[-1])
        visits.append(Visit(stops[row], route))
    return visits


def _positions(work: Work, orders: Sequence[Order], skip: int = 0) -> tuple[Floats, Mask]:
    """Where the stage must stand. Whatever a procedure asks for, 5.3.6.1 is enforced here."""
    bench = work.bench
    points = np.array([order.target.position_mm for order in orders])
    normals = np.array([order.target.normal for order in orders])
    positions, clear = bench.reach.solve(points, normals, skip)
    return positions, clear & bench.stand_off.holds(points, bench.tolerance_mm)
