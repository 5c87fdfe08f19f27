"""What is left to read. Resuming hands the stored readings back to the plan; it replays no move."""

import datetime
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from geometry.records import Vector
from motion.stage import Position
from plans.itinerary import Stop, stops_of
from plans.schedule import Plan
from plans.task import Observation
from plans.work import Batch, Order
from probes.findings import warning
from probes.readings import Reading
from probes.sequential import combined
from scanner.journal.entries import Contents, Status, Taken
from scanner.journal.store import Journal

_SAME_TARGET_MM = 0.01

_REPLANNED = warning(
    "",
    "On resuming, the plan asked for other points than the journal held, as another version or "
    "computer may. The scan was repeated from there; the journal keeps the earlier readings too.",
)


def reading_of(stops: Sequence[Taken]) -> Reading | None:
    """The one reading that a target's stops give together; None if any was out of reach."""
    readings = [each.reading for each in sorted(stops, key=lambda each: each.element or 0)]
    whole = [reading for reading in readings if reading is not None]
    if len(whole) < len(readings):
        return None
    return whole[0] if stops[0].element is None else combined(whole)


def settled(taken: Sequence[Taken]) -> Mapping[int, Mapping[int, list[Taken]]]:
    """By batch and then by order, the stops that need not be made again."""
    batches: dict[int, dict[int, list[Taken]]] = defaultdict(lambda: defaultdict(list))
    for each in taken:
        if each.status != "flagged":
            batches[each.batch][each.order].append(each)
    return batches


class Agenda:
    def __init__(self, plan: Plan, journal: Journal, past: Contents) -> None:
        self._plan, self._journal = plan, journal
        self._talk = plan.batches()
        self._stored = list(past.batches)
        self._stored_stops = settled(past.taken)
        self._number = 0
        self._taken: dict[int, list[Taken]] = {}
        self._over = False
        self.batch: Batch | None = None
        self.left: dict[Stop, None] = {}
        """The batch's stops that are still to be made."""
        self.seen: list[tuple[Order, Reading]] = []
        """Every reading so far, stored ones included."""

    def advance(self) -> Batch | None:
        """The batch that has stops left; None once the plan has concluded."""
        while not self.left and not self._over:
            try:
                if self.batch is None:
                    self._open(next(self._talk))
                else:
                    numbers = range(len(self.batch.orders))
                    self._open(self._talk.send([_observation(self._taken[n]) for n in numbers]))
            except StopIteration as end:
                self._supersede()
                self._journal.conclude(end.value)
                self._over, self.batch = True, None
        return self.batch

    def record(
        self,
        stop: Stop,
        status: Status,
        time_s: float,
        axes: Position | None = None,
        centre_mm: Vector | None = None,
        reading: Reading | None = None,
    ) -> None:
        now = datetime.datetime.now().astimezone()
        taken = Taken(
            self._number, stop.order, stop.element, status, time_s, now, axes, centre_mm, reading
        )
        self._journal.record(taken)
        if status != "flagged":
            del self.left[stop]
            self._accept(taken)

    def _open(self, batch: Batch) -> None:
        if self._stored and _same(self._stored[0].batch, batch):
            self._number = self._stored.pop(0).number
        else:
            self._supersede()
            self._number = self._journal.issue(batch)
        self.batch, self._taken = batch, defaultdict(list)
        stored = [each for own in self._stored_stops.get(self._number, {}).values() for each in own]
        for taken in stored:
            self._accept(taken)
        done = {(each.order, each.element) for each in stored}
        stops = stops_of(self._plan, batch)
        self.left = dict.fromkeys(stop for stop in stops if (stop.order, stop.element) not in done)

    def _accept(self, taken: Taken) -> None:
        self._taken[taken.order].append(taken)
        if self.batch and taken.reading:
            self.seen.append((self.batch.orders[taken.order], taken.reading))

    def _supersede(self) -> None:
        if self._stored:
            self._journal.supersede(self._stored[0].number, _REPLANNED)
            self._stored = []


def _same(stored: Batch, asked: Batch) -> bool:
    def kind(order: Order) -> object:
        target = order.target
        return order.work, order.check, target.side, target.role, target.relaxation

    return (
        stored.setup == asked.setup
        and len(stored.orders) == len(asked.orders)
        and all(
            kind(old) == kind(new)
            and math.dist(old.target.position_mm, new.target.position_mm) <= _SAME_TARGET_MM
            for old, new in zip(stored.orders, asked.orders, strict=True)
        )
    )


def _observation(stops: Sequence[Taken]) -> Observation:
    reading = reading_of(stops)
    if reading is None or not reading.valid:
        return Observation(reached=reading is not None)
    return Observation(True, reading.value)
