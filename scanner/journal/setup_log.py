"""Each set-up's readings in the order in which they were taken, whichever plan asked for them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from plans.model.batch import RETURNS, MeasurementRequest
from plans.model.setup import Setup
from plans.model.task_info import ScanTaskInfo
from probes.readings import Reading
from probes.signal.behaviour import Behaviour, behaviour_of, within_wander
from probes.standard.limits import TOO_WEAK_TO_FIT
from scanner.journal.measurements import reading_of
from scanner.journal.records import JournalSnapshot, ReadingRecord, RetakeReason, RetakeRecord

DISCARDED: tuple[RetakeReason, ...] = ("carrier", "position", "rejected")
"""A reading that is set aside for one of these reasons is no evidence of anything."""


@dataclass(frozen=True, eq=False)
class LoggedReading:
    """One answer to one request."""

    task: ScanTaskInfo
    request: MeasurementRequest
    records: tuple[ReadingRecord, ...]
    """One, or three where the axes are read in turn. Fewer while some are still to be read."""

    @property
    def number(self) -> int:
        """What the operator knows it by: the number of its first record."""
        return self.records[0].number

    @property
    def numbers(self) -> list[int]:
        """Those of all its records."""
        return [record.number for record in self.records]

    @property
    def is_whole(self) -> bool:
        """Whether no axis is still to be read. A watch needs only one."""
        first = self.records[0]
        return first.element is None or bool(first.samples) or len(self.records) == 3

    @cached_property
    def reading(self) -> Reading | None:
        """None if it is out of reach, or lacks an axis."""
        if not self.is_whole:
            return None
        return reading_of(self.records) if self.records[1:] else self.records[0].reading

    @cached_property
    def level(self) -> float | None:
        """Its value, unless it has none or is overloaded."""
        return self.reading.value if self.reading and not self.reading.overloads else None


@dataclass(eq=False)
class SetupLog:
    """The readings of one set-up with the EUT on, and what was decided about them."""

    readings: list[LoggedReading] = field(default_factory=list)
    """In the order of their first records."""
    behaviour: Behaviour = field(default_factory=Behaviour)
    """What its watches have shown."""
    carriers_hz: dict[str, set[float]] = field(default_factory=lambda: defaultdict(set))
    """By probe: the frequencies that stood out at its reference point."""
    follows_from: int = 0
    """The number of the first watch that saw the carrier wander, if one did."""
    retakes: list[RetakeRecord] = field(default_factory=list)
    set_aside: dict[int, RetakeReason] = field(default_factory=dict)
    """By the number of each record."""
    _in_part: dict[tuple[ScanTaskInfo, MeasurementRequest], int] = field(default_factory=dict)
    """Where each reading that still lacks an axis stands in `readings`."""

    def add(self, task: ScanTaskInfo, request: MeasurementRequest, record: ReadingRecord) -> None:
        """Takes in the next record."""
        if record.samples:
            watched = behaviour_of(record.samples, task.noise_floor)
            self.behaviour = self.behaviour.with_later(watched)
            if self.behaviour.wander_hz and not self.follows_from:
                self.follows_from = record.number
        if record.reading and request.check in (*RETURNS, "watch"):
            lines = record.reading.components
            strong = {line.frequency_hz for line in lines if line.magnitude > TOO_WEAK_TO_FIT}
            self.carriers_hz[task.probe] |= strong
        if record.element is None or record.samples:
            self.readings.append(LoggedReading(task, request, (record,)))
            return
        row = self._in_part.pop((task, request), None)
        earlier = () if row is None else self.readings[row].records
        if row is None or any(self._cannot_join(old, record) for old in earlier):
            row, earlier = len(self.readings), ()
        self.readings[row : row + 1] = [LoggedReading(task, request, (*earlier, record))]
        if len(earlier) < 2:
            self._in_part[task, request] = row

    def note(self, retake: RetakeRecord) -> None:
        """Takes in the next retake."""
        self.retakes.append(retake)
        self.set_aside |= dict.fromkeys(retake.numbers, retake.reason)

    def kept(self, *checks: str) -> Iterator[LoggedReading]:
        """The readings with one of these checks that are not set aside."""
        return (
            logged
            for logged in self.readings
            if logged.request.check in checks and logged.number not in self.set_aside
        )

    def counts(self, logged: LoggedReading) -> bool:
        """Whether it shows what the field can be. Being taken again does not alter that."""
        return self.set_aside.get(logged.number) not in DISCARDED

    def is_smeared(self, logged: LoggedReading) -> bool:
        """Whether it may hold a wandering carrier as several components, which add too high."""
        if logged.number >= self.follows_from or not (wander_hz := self.behaviour.wander_hz):
            return False
        lines = logged.reading.components if logged.reading else ()
        return len(logged.records) > 1 or len(within_wander(lines, wander_hz)) > 1

    @property
    def requested_after(self) -> int:
        """The last reading before the operator last asked for a retake of this set-up."""
        return max((one.after for one in self.retakes if one.reason == "request"), default=0)

    def _cannot_join(self, old: ReadingRecord, new: ReadingRecord) -> bool:
        same_place = (old.batch_id, old.request) == (new.batch_id, new.request)
        return not same_place or old.element == new.element or old.number in self.set_aside


def retakes_of(
    readings: Mapping[RetakeReason, Iterable[LoggedReading]], after: int, explanation: str = ""
) -> list[RetakeRecord]:
    """What the journal stores to set these readings aside."""
    return [
        RetakeRecord(
            reason=reason,
            numbers=tuple(number for logged in of_reason for number in logged.numbers),
            after=after,
            explanation=explanation,
        )
        for reason, of_reason in readings.items()
    ]


class SetupLogs:
    """The log of each set-up of a run."""

    def __init__(self, snapshot: JournalSnapshot) -> None:
        self._logs: dict[str, SetupLog] = defaultdict(SetupLog)
        self._by_setup: dict[Setup, SetupLog] = {}
        self._by_number: dict[int, SetupLog] = {}
        self.last_id = 0
        batches = {issued.id: issued for issued in snapshot.batches}
        # A mistyped reading says nothing of the EUT.
        retakes = [retake for retake in snapshot.retakes if retake.reason != "corrected"]
        retakes.reverse()  # In order, as a retake parts the axes of a reading.
        for record in snapshot.readings:
            if snapshot.set_aside.get(record.number) == "corrected":
                self.last_id = record.id
                continue
            while retakes and retakes[-1].after < record.id:
                self.note(retakes.pop())
            issued = batches[record.batch_id]
            request = issued.batch.requests[record.request]
            self.add(snapshot.plans[issued.plan].tasks[request.task_id], request, record)
        while retakes:
            self.note(retakes.pop())

    def __getitem__(self, setup: Setup) -> SetupLog:
        if setup not in self._by_setup:
            self._by_setup[setup] = self._logs[setup.identity]
        return self._by_setup[setup]

    def __iter__(self) -> Iterator[SetupLog]:
        return (log for log in list(self._logs.values()) if log.readings)

    def add(self, task: ScanTaskInfo, request: MeasurementRequest, record: ReadingRecord) -> None:
        """Takes in the next record. A copy, or one that is flagged or ambient, is no part."""
        self.last_id = record.id
        if record.copy_of is None and record.status != "flagged" and request.check != "ambient":
            log = self._by_number[record.number] = self[task.setup]
            log.add(task, request, record)

    def note(self, retake: RetakeRecord) -> None:
        """Takes in the next retake."""
        for log in {self._by_number[n] for n in retake.numbers if n in self._by_number}:
            log.note(retake)
