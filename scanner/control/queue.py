"""What is left to read. Resuming hands the stored readings back to the plan; it replays no move."""

import datetime
import math
from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from dataclasses import replace

from geometry.records import Vector
from motion.stage import Position
from plans.model.batch import Batch, MeasurementRequest
from plans.model.setup import Setup
from plans.model.target import Observation
from plans.model.task_info import ScanTaskInfo
from plans.routing.itinerary import Dwell, dwells_of
from probes.findings import info
from probes.readings import Reading
from scanner.config.loading import LoadedJob
from scanner.journal.measurements import (
    Measurement,
    measurements_of,
    not_copied,
    reading_of,
    records_by_request,
)
from scanner.journal.records import JournalSnapshot, PlanRecord, ReadingRecord, Status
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


class MeasurementQueue:
    """The dwells still to be made. It feeds the plan with readings, and journals both."""

    def __init__(self, loaded: LoadedJob, journal: Journal, snapshot: JournalSnapshot) -> None:
        plan = loaded.plan
        self._plan, self._journal, self._plan_number = plan, journal, len(snapshot.plans) - 1
        self.batch: Batch | None = None
        self.pending: dict[Dwell, None] = {}
        """The batch's dwells that are still to be made."""
        self.taken: list[tuple[MeasurementRequest, Reading]] = []
        """Every reading so far, stored ones included."""
        self._concluded = snapshot.conclusions is not None
        self._batch_id = 0
        self._records = records_by_request(snapshot)
        self._measured_in: set[Setup] = set()
        self._stored = deque(old for old in snapshot.batches if old.plan == self._plan_number)

        earlier, current = measurements_of(snapshot)
        earlier = [old for old in earlier if not old.is_orphan]
        self._generator = plan.batches(
            [old.request for old in earlier if _is_read(old) or old.request.target.role == "final"],
            interim_analysis(loaded, self._so_far),
        )
        self._reusable = defaultdict(list)
        for old in filter(_is_read, not_copied(earlier, current)):
            self._reusable[_reuse_key(old.request)].append(old.records)
        if not self._concluded:
            self._replay(snapshot.plans[-1])

    def advance(self) -> Batch | None:
        """The batch that has dwells pending, or None once the plan has concluded."""
        while not self.pending and not self._concluded:
            self._next_batch()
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
        """Journals the outcome of one dwell. A flagged one stays pending."""
        now = datetime.datetime.now().astimezone()
        place = self._batch_id, dwell.request, dwell.element
        record = ReadingRecord(*place, status, time_s, now, axes, centre_mm, reading)
        self._journal.record(record)
        if status != "flagged":
            del self.pending[dwell]
            self._records[self._batch_id, dwell.request].append(record)
            self._count(record)

    def _so_far(self) -> JournalSnapshot:
        """The journal as it stood after the present batch, which on resuming is not its last."""
        snapshot = self._journal.read()
        batches = [issued for issued in snapshot.batches if issued.id <= self._batch_id]
        return replace(snapshot, batches=batches, conclusions=None)

    def _replay(self, stored: PlanRecord) -> None:
        """Takes the plan through the stored batches. Raises `_PlanChanged`."""
        tasks = tuple(task.info for task in self._plan.tasks)
        if list(map(_identity, tasks)) != list(map(_identity, stored.tasks)):
            raise _PlanChanged
        while self._stored:
            if self.pending:
                raise _PlanChanged
            self._next_batch()
        if tasks != stored.tasks or not all(stored.layouts):
            self._journal.store_plan(self._plan_number, PlanRecord.of(self._plan))

    def _next_batch(self) -> None:
        try:
            if self.batch is None:
                batch = next(self._generator)
            else:
                answers = (
                    self._records[self._batch_id, n] for n in range(len(self.batch.requests))
                )
                batch = self._generator.send(list(map(_observation, answers)))
        except StopIteration as end:
            if self._stored:
                raise _PlanChanged from None
            self._journal.conclude(end.value)
            self._concluded, self.batch = True, None
            return
        if self._stored and not _same_batch(self._stored[0].batch, batch):
            raise _PlanChanged
        stored = self._stored.popleft() if self._stored else None
        self._batch_id = stored.id if stored else self._journal.issue(self._plan_number, batch)
        self.batch = batch
        self._reuse_earlier_readings(batch)
        done = set()
        for index in range(len(batch.requests)):
            for record in self._records[self._batch_id, index]:
                done.add((index, record.element))
                self._count(record)
        dwells = dwells_of(batch, self._plan.contexts)
        self.pending = {
            dwell: None for dwell in dwells if (dwell.request, dwell.element) not in done
        }

    def _reuse_earlier_readings(self, batch: Batch) -> None:
        copies = []
        for index, request in enumerate(batch.requests):
            records = self._records[self._batch_id, index]
            earlier = self._reusable[_reuse_key(request)]
            # The closing reference reading must follow every reading whose drift it checks.
            too_early = request.check == "after" and batch.setup in self._measured_in
            if earlier and not records and not too_early:
                for old in earlier.pop():
                    records.append(
                        replace(old, batch_id=self._batch_id, request=index, copy_of=old.id)
                    )
                copies += records
        if copies:
            self._journal.record(*copies)

    def _count(self, record: ReadingRecord) -> None:
        if self.batch and record.reading:
            self.taken.append((self.batch.requests[record.request], record.reading))
            if record.copy_of is None:
                self._measured_in.add(self.batch.setup)


def _is_read(measurement: Measurement) -> bool:
    return bool(measurement.records) and all(record.reading for record in measurement.records)


def _identity(task: ScanTaskInfo) -> Hashable:
    return task.location, task.probe, task.sides, task.d_sep_mm, task.setup.identity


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
