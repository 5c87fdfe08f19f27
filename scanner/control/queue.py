"""What is left to read. Resuming hands the stored readings back to the plan; it replays no move."""

import datetime
import math
from collections import defaultdict, deque
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

from geometry.records import Vector
from motion.stage import Position
from plans.model.batch import UNPLANNED, Batch, MeasurementRequest
from plans.model.setup import Setup
from plans.model.target import Observation
from plans.routing.itinerary import Dwell, dwells_of
from probes.findings import info
from probes.readings import Reading
from probes.signal.behaviour import Sample
from scanner.config.loading import LoadedJob
from scanner.journal.measurements import (
    Measurement,
    measurements_of,
    not_copied,
    reading_of,
    records_by_request,
)
from scanner.journal.records import BatchRecord, JournalSnapshot, PlanRecord, ReadingRecord, Status
from scanner.journal.setup_log import SetupLogs
from scanner.journal.store import Journal
from scanner.results.interim import interim_analysis

_SAME_TARGET_MM = 0.01
_REPLANNED = info(
    "",
    "On resuming, the planner asked for other points than the journal held, as another version or "
    "computer may. The earlier readings still count, and only what was missing was measured.",
    "replanned",
)


class _PlanChanged(Exception):
    """The plan does not ask for the batches that the journal holds."""


def open_queue(
    loaded: LoadedJob, journal: Journal, snapshot: JournalSnapshot
) -> "MeasurementQueue":
    """The queue of a run, new or stopped. Raises `JournalFault`.

    If the plan is not the one that the journal holds, it is stored as a further one, and builds on
    the readings so far.
    """
    plan = loaded.plan
    try:
        return MeasurementQueue(loaded, journal, snapshot)
    except _PlanChanged:
        for finding in (_REPLANNED, *plan.findings):
            journal.note(finding)
        journal.store_plan(len(snapshot.plans), PlanRecord.of(plan))
        return MeasurementQueue(loaded, journal, journal.read())


@dataclass(frozen=True)
class _Issued:
    id: int
    batch: Batch
    pending: dict[Dwell, None]


class MeasurementQueue:
    """The dwells still to be made. It feeds the plan with readings, and journals both.

    A reading that is set aside is pending again in its own batch. If the plan then asks for other
    batches than those that followed, they are superseded, and answer whatever they can.
    """

    def __init__(self, loaded: LoadedJob, journal: Journal, snapshot: JournalSnapshot) -> None:
        plan = loaded.plan
        self._plan, self._journal, self._plan_number = plan, journal, len(snapshot.plans) - 1
        self.taken: list[tuple[MeasurementRequest, Reading]] = []
        """Every reading of the plan so far, stored ones included."""
        self.logs = SetupLogs(snapshot)
        self.is_concluded = snapshot.conclusions is not None
        self._standing, self._has_retakes = snapshot.standing, bool(snapshot.retakes)
        self._conclusions = snapshot.conclusions
        self._planned: _Issued | None = None
        self._inserted: _Issued | None = None
        self._answered: set[int] = set()
        """The ids of the batches that the plan has asked for in this process."""
        self._records = records_by_request(snapshot)
        self._stored: dict[str, deque[BatchRecord]] = defaultdict(deque)
        """By set-up: the batches that the plan has yet to ask for again."""
        standing = {snapshot.tasks[task_id].setup.identity for task_id in self._standing}
        for old in snapshot.batches:
            is_current = old.plan == self._plan_number and not old.is_superseded
            identity = old.batch.setup.identity
            if is_current and old.batch.check not in UNPLANNED and identity not in standing:
                self._stored[identity].append(old)
            elif is_current:
                for index, request in enumerate(old.batch.requests):
                    for record in self._records[old.id, index]:
                        self._count(request, record)

        of_others = [old for old in snapshot.batches if old.plan < self._plan_number]
        known = [
            old.request
            for old in measurements_of(replace(snapshot, batches=of_others))[0]
            if not old.is_orphan and (_is_read(old) or old.request.target.role == "final")
        ]
        analysis = interim_analysis(loaded, self._so_far)
        self._generator = plan.batches(known, analysis, skipped=self._standing)
        self._reusable: dict[Hashable, list[Sequence[ReadingRecord]]] = defaultdict(list)
        for unused in filter(_is_read, not_copied(*measurements_of(snapshot))):
            if not unused.is_orphan:
                self._reusable[_reuse_key(unused.request)].append(unused.records)
        if not self.is_concluded:
            self._replay(snapshot.plans[-1])

    @property
    def batch(self) -> Batch | None:
        """The batch at hand: the plan's, or one that was inserted."""
        issued = self._inserted or self._planned
        return issued.batch if issued else None

    @property
    def pending(self) -> Collection[Dwell]:
        """Its dwells that are still to be made."""
        issued = self._inserted or self._planned
        return issued.pending if issued else ()

    @property
    def is_interrupted(self) -> bool:
        """Whether the batch at hand is an inserted one."""
        return self._inserted is not None

    def stands(self, setup: Setup) -> bool:
        """Whether a set-up was complete when the run was opened again."""
        return any(self._plan.tasks[task_id].info.setup == setup for task_id in self._standing)

    def advance(self) -> Batch | None:
        """The batch that has dwells pending, or None once the plan asks for no more."""
        while not self.pending and self._conclusions is None:
            self._next_batch()
        return self.batch

    def insert(self, batch: Batch, dwells: Sequence[Dwell]) -> None:
        """Puts readings that only check the scan before the rest of the plan's batch."""
        batch_id = self._journal.issue(self._plan_number, batch)
        self._inserted = _Issued(batch_id, batch, dict.fromkeys(dwells))

    def conclude(self) -> None:
        """Journals the plan's conclusions, once it asks for no more and nothing is in doubt."""
        assert self._conclusions is not None
        if not self.is_concluded:
            self._journal.conclude(self._conclusions)
            self.is_concluded = True

    def record(
        self,
        dwell: Dwell,
        status: Status,
        time_s: float,
        axes: Position | None = None,
        centre_mm: Vector | None = None,
        reading: Reading | None = None,
        samples: tuple[Sample, ...] = (),
    ) -> None:
        """Journals the outcome of one dwell. A flagged one stays pending."""
        issued = self._inserted or self._planned
        assert issued is not None
        now = datetime.datetime.now().astimezone()
        place = issued.id, dwell.request, dwell.element
        (record,) = self._journal.record(
            ReadingRecord(*place, status, time_s, now, axes, centre_mm, reading, samples=samples)
        )
        request = issued.batch.requests[dwell.request]
        self.logs.add(self._plan.tasks[request.task_id].info, request, record)
        if status == "flagged":
            return
        del issued.pending[dwell]
        self._count(request, record)
        if issued is self._planned:
            self._records[issued.id, dwell.request].append(record)
        elif not issued.pending:
            self._inserted = None

    def _so_far(self) -> JournalSnapshot:
        """The journal as the plan has seen it, which on resuming is not all that it holds."""
        snapshot = self._journal.read()
        batches = [
            issued
            for issued in snapshot.batches
            if issued.id in self._answered or issued.plan < self._plan_number
        ]
        return replace(snapshot, batches=batches, conclusions=None)

    def _replay(self, stored: PlanRecord) -> None:
        """Takes the plan through the stored batches. Raises `_PlanChanged`."""
        tasks = tuple(task.info for task in self._plan.tasks)
        if [task.identity for task in tasks] != [task.identity for task in stored.tasks]:
            raise _PlanChanged
        while any(self._stored.values()) and not self.pending:
            self._next_batch()
        if any(self._stored.values()) and not self._has_retakes:
            raise _PlanChanged
        if tasks != stored.tasks or not all(stored.layouts):
            self._journal.store_plan(self._plan_number, PlanRecord.of(self._plan))

    def _next_batch(self) -> None:
        try:
            if (last := self._planned) is None:
                batch = next(self._generator)
            else:
                answers = (self._records[last.id, n] for n in range(len(last.batch.requests)))
                batch = self._generator.send(list(map(_observation, answers)))
        except StopIteration as end:
            for stored in self._stored.values():
                self._supersede(stored)
            self._conclusions, self._planned = self._standing | end.value, None
            return
        stored = self._stored[batch.setup.identity]
        if stored and not _same_batch(stored[0].batch, batch):
            self._supersede(stored)
        if not stored and not self._has_retakes and any(self._stored.values()):
            raise _PlanChanged
        batch_id = stored.popleft().id if stored else self._journal.issue(self._plan_number, batch)
        self._answered.add(batch_id)
        self._reuse_earlier_readings(batch_id, batch)
        done = set()
        for index, request in enumerate(batch.requests):
            for record in self._records[batch_id, index]:
                done.add((index, record.element))
                self._count(request, record)
        dwells = dwells_of(batch, self._plan.contexts)
        pending = (dwell for dwell in dwells if (dwell.request, dwell.element) not in done)
        self._planned = _Issued(batch_id, batch, dict.fromkeys(pending))

    def _supersede(self, stored: deque[BatchRecord]) -> None:
        """Raises `_PlanChanged` if no retake explains that the plan has left these batches."""
        if not stored:
            return
        if not self._has_retakes:
            raise _PlanChanged
        self._journal.supersede(old.id for old in stored)
        for old in stored:
            for index, request in enumerate(old.batch.requests):
                records = self._records[old.id, index]
                if records and all(record.reading for record in records):
                    self._reusable[_reuse_key(request)].append(records)
        stored.clear()

    def _reuse_earlier_readings(self, batch_id: int, batch: Batch) -> None:
        copies = [
            replace(old, batch_id=batch_id, request=index, copy_of=old.id)
            for index, request in enumerate(batch.requests)
            if not self._records[batch_id, index]
            and (earlier := self._reusable[_reuse_key(request)])
            for old in earlier.pop()
        ]
        for record in self._journal.record(*copies) if copies else ():
            self._records[batch_id, record.request].append(record)
            self.logs.last_id = record.id

    def _count(self, request: MeasurementRequest, record: ReadingRecord) -> None:
        if record.reading:
            self.taken.append((request, record.reading))


def _is_read(measurement: Measurement) -> bool:
    return bool(measurement.records) and all(record.reading for record in measurement.records)


def _kind(request: MeasurementRequest) -> Hashable:
    target = request.target
    return request.task_id, request.check, target.side, target.role, target.relaxation


def _reuse_key(request: MeasurementRequest) -> Hashable:
    return _kind(request), *(round(mm / _SAME_TARGET_MM) for mm in request.target.position_mm)


def _same_batch(stored: Batch, asked: Batch) -> bool:
    return len(stored.requests) == len(asked.requests) and all(
        _kind(old) == _kind(new)
        and math.dist(old.target.position_mm, new.target.position_mm) <= _SAME_TARGET_MM
        for old, new in zip(stored.requests, asked.requests, strict=True)
    )


def _observation(records: Sequence[ReadingRecord]) -> Observation:
    reading = reading_of(records)
    if reading is None or not reading.valid:
        return Observation(reached=reading is not None)
    return Observation(True, reading.value)
