"""What is left to read. Resuming hands the stored readings back to the plan; it replays no move."""

import datetime
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from geometry.records import Vector
from motion.stage import Position
from plans.model.batch import Batch, MeasurementRequest
from plans.model.target import Observation
from plans.planner import Plan
from plans.routing.itinerary import Dwell, dwells_of
from probes.findings import warning
from probes.readings import Reading
from probes.signal.sequential import combined
from scanner.journal.records import JournalSnapshot, ReadingRecord, Status
from scanner.journal.store import Journal

_SAME_TARGET_MM = 0.01

_REPLANNED = warning(
    "",
    "On resuming, the plan asked for other points than the journal held, as another version or "
    "computer may. The scan was repeated from there; the journal keeps the earlier readings too.",
)


def reading_of(dwells: Sequence[ReadingRecord]) -> Reading | None:
    """The one reading that a target's stops give together; None if any was out of reach."""
    readings = [each.reading for each in sorted(dwells, key=lambda each: each.element or 0)]
    whole = [reading for reading in readings if reading is not None]
    if len(whole) < len(readings):
        return None
    return whole[0] if dwells[0].element is None else combined(whole)


def settled(taken: Sequence[ReadingRecord]) -> Mapping[int, Mapping[int, list[ReadingRecord]]]:
    """By batch and then by order, the stops that need not be made again."""
    batches: dict[int, dict[int, list[ReadingRecord]]] = defaultdict(lambda: defaultdict(list))
    for each in taken:
        if each.status != "flagged":
            batches[each.batch][each.request].append(each)
    return batches


class MeasurementQueue:
    def __init__(self, plan: Plan, journal: Journal, past: JournalSnapshot) -> None:
        self._plan, self._journal = plan, journal
        self._talk = plan.batches()
        self._stored = list(past.batches)
        self._stored_stops = settled(past.readings)
        self._number = 0
        self._taken: dict[int, list[ReadingRecord]] = {}
        self._over = False
        self.batch: Batch | None = None
        self.left: dict[Dwell, None] = {}
        """The batch's stops that are still to be made."""
        self.seen: list[tuple[MeasurementRequest, Reading]] = []
        """Every reading so far, stored ones included."""

    def advance(self) -> Batch | None:
        """The batch that has stops left; None once the plan has concluded."""
        while not self.left and not self._over:
            try:
                if self.batch is None:
                    self._open(next(self._talk))
                else:
                    numbers = range(len(self.batch.requests))
                    self._open(self._talk.send([_observation(self._taken[n]) for n in numbers]))
            except StopIteration as end:
                self._supersede()
                self._journal.conclude(end.value)
                self._over, self.batch = True, None
        return self.batch

    def record(
        self,
        dwell: Dwell,
        status: Status,
        time_s: float,
        axes: Position | None = None,
        centre_mm: Vector | None = None,
        reading: Reading | None = None,
    ) -> None:
        now = datetime.datetime.now().astimezone()
        taken = ReadingRecord(
            self._number,
            dwell.request,
            dwell.element,
            status,
            time_s,
            now,
            axes,
            centre_mm,
            reading,
        )
        self._journal.record(taken)
        if status != "flagged":
            del self.left[dwell]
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
        done = {(each.request, each.element) for each in stored}
        dwells = dwells_of(self._plan, batch)
        self.left = dict.fromkeys(
            dwell for dwell in dwells if (dwell.request, dwell.element) not in done
        )

    def _accept(self, taken: ReadingRecord) -> None:
        self._taken[taken.request].append(taken)
        if self.batch and taken.reading:
            self.seen.append((self.batch.requests[taken.request], taken.reading))

    def _supersede(self) -> None:
        if self._stored:
            self._journal.supersede(self._stored[0].number, _REPLANNED)
            self._stored = []


def _same(stored: Batch, asked: Batch) -> bool:
    def kind(request: MeasurementRequest) -> object:
        target = request.target
        return request.task_id, request.check, target.side, target.role, target.relaxation

    return (
        stored.setup == asked.setup
        and len(stored.requests) == len(asked.requests)
        and all(
            kind(old) == kind(new)
            and math.dist(old.target.position_mm, new.target.position_mm) <= _SAME_TARGET_MM
            for old, new in zip(stored.requests, asked.requests, strict=True)
        )
    )


def _observation(dwells: Sequence[ReadingRecord]) -> Observation:
    reading = reading_of(dwells)
    if reading is None or not reading.valid:
        return Observation(reached=reading is not None)
    return Observation(True, reading.value)
