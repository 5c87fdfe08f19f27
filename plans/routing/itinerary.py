"""From a batch of targets to checked routes between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geometry.records import Floats, Mask
from plans.model.batch import Batch, MeasurementRequest
from plans.model.setup import Setup
from plans.routing.context import ScanContext
from plans.routing.ordering import visiting_order
from plans.routing.router import CheckedRoute
from plans.routing.workcell import Workcell

_OTHER_ORIENTATIONS = 2


@dataclass(frozen=True)
class Dwell:
    """One halt of the stage for one reading."""

    request: int
    """An index into `Batch.requests`."""
    element: int | None = None
    """0, 1 or 2 where the components are taken one after another."""
    turn: int | None = None
    """The direction that the operator must have given the element, if it is they who turn it."""


@dataclass(frozen=True)
class RoutedDwell:
    """A dwell, with the checked route that leads to it."""

    dwell: Dwell
    route: CheckedRoute | None
    """From the last visit that had one. None means that the target cannot be reached."""


def dwells_of(batch: Batch, contexts: Sequence[ScanContext]) -> list[Dwell]:
    """The dwells of a batch: one for each request, or three if the axes are read in turn."""
    dwells = []
    for number, request in enumerate(batch.requests):
        context = contexts[request.task_id]
        by_operator = context.is_turned_by_operator
        elements = range(3) if context.probe.sequential else [None]
        dwells += [Dwell(number, element, element if by_operator else None) for element in elements]
    return dwells


def next_pass(
    batch: Batch, dwells: Sequence[Dwell], now: Setup | None
) -> tuple[Setup, list[Dwell]]:
    """The set-up to be in next, and those of `dwells` that can be made in it."""
    turn = now.turn if now and now.mounted == batch.setup.mounted else None
    needed = [dwell.turn for dwell in dwells if dwell.turn is not None]
    if needed and turn not in needed:
        turn = needed[0]
    setup = batch.setup.model_copy(update={"turn": turn})
    return setup, [dwell for dwell in dwells if dwell.turn in (None, turn)]


def itinerary(
    workcell: Workcell,
    contexts: Sequence[ScanContext],
    batch: Batch,
    dwells: Sequence[Dwell],
    start: Floats,
) -> list[RoutedDwell]:
    """The routed dwells, in a quick order, beginning at the position `start`."""
    router = workcell.router
    requests = [batch.requests[dwell.request] for dwell in dwells]
    ends = np.zeros((len(dwells), len(start)))
    allowed = np.zeros(len(dwells), dtype=bool)
    for number in {request.task_id for request in requests}:
        rows = [row for row, request in enumerate(requests) if request.task_id == number]
        positions, allowed[rows] = _positions(contexts[number], [requests[row] for row in rows])
        ends[rows] = positions[np.arange(len(rows)), [dwells[row].element or 0 for row in rows]]
    routed = [RoutedDwell(dwells[row], None) for row in np.flatnonzero(~allowed).tolist()]

    rows = np.flatnonzero(allowed).tolist()
    normals = np.reshape([requests[row].target.normal for row in rows], (-1, 3))
    rows = [rows[n] for n in visiting_order(workcell.kinematics.axes, start, ends[rows], normals)]
    # Nearly every hop is a straight move, and those are checked all at once.
    hops = [None, *router.straight(ends[rows[:-1]], ends[rows[1:]])]
    # Only the first position is read back, so only that one can already be off target.
    here, start_error_mm, on_course = start, workcell.tolerance_mm, False
    for row, hop in zip(rows, hops, strict=False):
        route = hop if on_course else None
        route = route or router.route(here, ends[row], start_error_mm)
        on_course = route is not None
        if route is None and dwells[row].element is None:
            for skip in range(1, 1 + _OTHER_ORIENTATIONS):
                other, clear = _positions(contexts[requests[row].task_id], [requests[row]], skip)
                if clear[0] and (route := router.route(here, other[0, 0])):
                    break
        if route is not None:
            here, start_error_mm = np.array(route.waypoints[-1]), 0.0
        routed.append(RoutedDwell(dwells[row], route))
    return routed


def _positions(
    context: ScanContext, requests: Sequence[MeasurementRequest], skip: int = 0
) -> tuple[Floats, Mask]:
    """Where the stage must stand. Whatever a procedure asks for, 5.3.6.1 is enforced here."""
    points = np.array([request.target.position_mm for request in requests])
    normals = np.array([request.target.normal for request in requests])
    positions, clear = context.solver.solve(points, normals, skip)
    close = np.array([request.target.role == "close" for request in requests])
    return positions, clear & context.allows(points, close)
