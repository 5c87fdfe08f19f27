"""Joins each request in a journal with the readings that answer it."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

from plans.model.batch import MeasurementRequest
from plans.model.task_info import ScanTaskInfo
from probes.readings import Reading
from probes.signal.sequential import combined
from scanner.journal.records import JournalSnapshot, ReadingRecord


@dataclass(frozen=True)
class Measurement:
    """One request, with its records: one, or three where the axes are read in turn."""

    task: ScanTaskInfo
    request: MeasurementRequest
    """Its `task_id` is that of the current plan, unless `is_orphan`."""
    records: Sequence[ReadingRecord]
    """Those taken so far. One that is flagged or set aside is left out, and taken again."""
    is_orphan: bool = False
    """Whether an earlier plan asked for it, and no task of the current one covers its place."""


def reading_of(records: Sequence[ReadingRecord]) -> Reading | None:
    """The one reading that a request's records give, or None if any was out of reach."""
    in_order = sorted(records, key=lambda record: record.element or 0)
    readings = [record.reading for record in in_order if record.reading]
    if len(readings) < len(records):
        return None
    return readings[0] if records[0].element is None else combined(readings)


def records_by_request(snapshot: JournalSnapshot) -> dict[tuple[int, int], list[ReadingRecord]]:
    """The records that need not be taken again, by batch id and request index."""
    found = defaultdict(list)
    for record in snapshot.readings:
        if record.status != "flagged" and record.number not in snapshot.set_aside:
            found[record.batch_id, record.request].append(record)
    return found


def measurements_of(snapshot: JournalSnapshot) -> tuple[list[Measurement], list[Measurement]]:
    """The measurements of earlier plans and superseded batches, and those of the current plan.

    A reading that passed from one earlier plan to the next appears once.
    """
    records, last = records_by_request(snapshot), len(snapshot.plans) - 1
    earlier: list[Measurement] = []
    current: list[Measurement] = []
    for issued in snapshot.batches:
        for index, request in enumerate(issued.batch.requests):
            task = snapshot.plans[issued.plan].tasks[request.task_id]
            measurement = Measurement(task, request, records[issued.id, index])
            is_current = issued.plan == last and not issued.is_superseded
            (current if is_current else earlier).append(measurement)
    task_ids = defaultdict(list)
    for task_id, task in enumerate(snapshot.tasks if earlier else ()):
        task_ids[_conditions(task)].append(task_id)
    return [
        _reassigned(old, snapshot.tasks, task_ids) for old in not_copied(earlier, earlier)
    ], current


def not_copied(earlier: Sequence[Measurement], into: Sequence[Measurement]) -> list[Measurement]:
    """Those of `earlier` whose readings no measurement of `into` has taken over."""
    copied = {record.copy_of for measurement in into for record in measurement.records}
    return [old for old in earlier if not any(record.id in copied for record in old.records)]


def _conditions(task: ScanTaskInfo) -> Hashable:
    """What must be the same for one task's reading to count for another."""
    return task.assessment, task.probe, task.d_sep_mm, task.setup.identity


def _reassigned(
    old: Measurement, tasks: Sequence[ScanTaskInfo], task_ids: Mapping[Hashable, list[int]]
) -> Measurement:
    """The measurement under the task that now covers its side, in the same part if there is one."""
    for task_id in sorted(
        task_ids[_conditions(old.task)], key=lambda n: tasks[n].part != old.task.part
    ):
        task = tasks[task_id]
        if old.request.target.side in task.sides or not (task.sides or old.task.sides):
            return Measurement(task, replace(old.request, task_id=task_id), old.records)
    return replace(old, is_orphan=True)
