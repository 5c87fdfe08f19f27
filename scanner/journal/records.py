"""What the journal holds. Stored runs depend on these names: a change needs a migration."""

import datetime
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from geometry.records import Record, Vector
from motion.stage import Position
from plans.domains.layout import ScanLayout
from plans.model.batch import Batch
from plans.model.setup import Setup
from plans.model.task_info import Conclusion, ScanTaskInfo
from plans.planner import Plan
from probes.findings import Finding
from probes.readings import Reading
from probes.signal.behaviour import Sample
from scanner.config.input_files import Owner
from scanner.config.registry import Capabilities

Status = Literal["ok", "flagged", "unreached"]
"""`flagged`: the position could not be confirmed after the reading, so it was taken again."""

RetakeReason = Literal["level", "hold", "carrier", "position", "request", "rejected", "corrected"]
CAUSES: dict[RetakeReason, str] = {
    "level": "the level had changed, by the EUT's power, lost steps or backlash",
    "hold": "they were shorter than the EUT's pauses",
    "carrier": "the carrier had moved between their three axes",
    "position": "the stage had lost steps",
    "request": "the operator asked for that",
    "rejected": "the operator rejected them",
    "corrected": "the operator had mistyped them",
}
"""Why readings are taken again, in words."""

MoveKind = Literal["homing", "found", "route", "lost"]
"""`homing` and `route` are written before the motion. `found` says where the stage stands."""

RETAKE = "retake"
"""The event that opens a finished run again."""


class RunHeader(Record):
    """What was settled before anything moved."""

    version: str
    """Of the nsscan that began the run."""
    started: datetime.datetime
    job_name: str
    rig_name: str
    folders: dict[str, str]
    """Where the job and the rig were. Only `report` looks there, for a corrected `[brief]`."""
    rig: dict[str, Any]
    """The rig's tables, with every default filled in."""
    capabilities: dict[str, Capabilities]
    """What each device's driver declared, by its key in the rig file."""
    findings: tuple[Finding, ...]
    files_read_in_full: bool = False
    """False if the release that began it could pass over part of a mesh or a table in silence."""


@dataclass(frozen=True)
class ReadingRecord:
    """The outcome of one dwell."""

    batch_id: int
    request: int
    """An index into the batch's requests."""
    element: int | None
    status: Status
    time_s: float
    at: datetime.datetime
    axes: Position | None = None
    """Read back."""
    centre_mm: Vector | None = None
    """The same, as the measurement centre in the lab frame."""
    reading: Reading | None = None
    copy_of: int | None = None
    """If an earlier plan took this reading: the id of that record."""
    id: int = 0
    """Its place in the journal, from 1. It is 0 until it has been stored."""
    number: int = 0
    """The id under which the reading was first stored. A copy keeps it."""
    samples: tuple[Sample, ...] = ()
    """Of a watch, whose `reading` is the highest of them."""


class RetakeRecord(Record):
    """Readings that are set aside, to be taken again. They stay in the journal."""

    reason: RetakeReason
    numbers: tuple[int, ...]
    after: int
    """The id of the last reading before this decision."""
    explanation: str = ""
    """The operator's, for a rejection."""


@dataclass(frozen=True)
class MoveRecord:
    """A route, a homing, or where the stage was found."""

    kind: MoveKind
    setup: Setup | None
    """The one that the operator had confirmed last, if any."""
    time_s: float
    waypoints: tuple[Position, ...]


@dataclass(frozen=True)
class EventRecord:
    """One change of the controller's state."""

    time_s: float
    state: str
    """The controller's, after the event."""
    event: str
    detail: str


@dataclass(frozen=True)
class BatchRecord:
    """One batch, as it was issued."""

    id: int
    plan: int
    """An index into `JournalSnapshot.plans`."""
    batch: Batch
    is_superseded: bool = False
    """Whether its plan asked for another in its place, once readings had been taken again."""


@dataclass(frozen=True)
class PlanRecord:
    """The tasks of one plan. A run has another for each time that a changed planner resumed it."""

    tasks: tuple[ScanTaskInfo, ...]
    layouts: tuple[bytes, ...]
    """For each task, its `ScanLayout`, compressed. Empty bytes in a journal of format 1."""

    @staticmethod
    def of(plan: Plan) -> "PlanRecord":
        """What the journal stores of a plan."""
        layouts = (zlib.compress(task.layout().to_bytes(), 1) for task in plan.tasks)
        return PlanRecord(tuple(task.info for task in plan.tasks), tuple(layouts))

    def layout(self, task_id: int) -> ScanLayout | None:
        """A task's layout, or None if the journal has none."""
        packed = self.layouts[task_id]
        return ScanLayout.from_bytes(zlib.decompress(packed)) if packed else None


@dataclass(frozen=True, eq=False)
class JournalSnapshot:
    """A journal, read whole at one moment."""

    header: RunHeader
    files: dict[tuple[Owner, str], bytes]
    """The job, the rig, and every file that they name."""
    plans: list[PlanRecord]
    """The last is the current one."""
    batches: list[BatchRecord]
    """Of all plans, in the order of issue."""
    readings: list[ReadingRecord]
    moves: list[MoveRecord]
    events: list[EventRecord]
    setup: Setup | None
    """The one that the operator confirmed last."""
    changing: bool
    """Whether they were asked for another since."""
    devices: dict[str, str]
    """What the stage and each probe said that they were."""
    findings: list[Finding]
    """Those that arose during the run."""
    conclusions: dict[int, Conclusion] | None
    """By task id. None until the last reading is in."""
    retakes: list[RetakeRecord]
    standing: dict[int, Conclusion]
    """In a finished run that was opened again: the conclusions of the set-ups that need nothing."""

    @cached_property
    def set_aside(self) -> dict[int, RetakeReason]:
        """Why each reading that was set aside is, by its number."""
        return {number: retake.reason for retake in self.retakes for number in retake.numbers}

    @property
    def tasks(self) -> tuple[ScanTaskInfo, ...]:
        """The tasks of the current plan, by task id."""
        return self.plans[-1].tasks

    @property
    def time_s(self) -> float:
        """The machine time so far."""
        return self.events[-1].time_s if self.events else 0.0

    @property
    def begun(self) -> bool:
        """Whether it has got as far as a route or a reading."""
        return bool(self.readings) or any(move.kind == "route" for move in self.moves)

    @property
    def finished(self) -> bool:
        """Whether the run has ended normally, with the probe withdrawn."""
        ends = [event for event in self.events if event.state == "done" or event.event == RETAKE]
        return bool(ends) and ends[-1].state == "done"
