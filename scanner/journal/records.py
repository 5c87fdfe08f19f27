"""What the journal holds. Stored runs depend on these names: a change needs a migration."""

import datetime
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import AliasChoices, Field

from geometry.records import Record, Vector
from motion.stage import Position
from plans.model.batch import Batch
from plans.model.setup import Setup
from plans.model.task_info import Conclusion, ScanTaskInfo
from probes.findings import Finding
from probes.readings import Reading

Status = Literal["ok", "flagged", "unreached"]
"""`flagged`: the position could not be confirmed after the reading, so it was taken again."""

MoveKind = Literal["homing", "found", "route", "lost"]
"""`homing` and `route` are written before the motion. `found` says where the stage stands."""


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
    findings: tuple[Finding, ...]
    tasks: tuple[ScanTaskInfo, ...] = Field(validation_alias=AliasChoices("tasks", "subjects"))


@dataclass(frozen=True)
class ReadingRecord:
    """What came of one stop."""

    batch: int
    request: int
    element: int | None
    status: Status
    time_s: float
    at: datetime.datetime
    axes: Position | None = None
    """Read back."""
    centre_mm: Vector | None = None
    """The same, as the measurement centre in the lab frame."""
    reading: Reading | None = None


@dataclass(frozen=True)
class MoveRecord:
    kind: MoveKind
    setup: Setup | None
    """The one that the operator had confirmed last, if any."""
    time_s: float
    waypoints: tuple[Position, ...]


@dataclass(frozen=True)
class EventRecord:
    time_s: float
    state: str
    """The controller's, after the event."""
    event: str
    detail: str


@dataclass(frozen=True)
class BatchRecord:
    number: int
    batch: Batch


@dataclass(frozen=True, eq=False)
class JournalSnapshot:
    """A journal, read whole."""

    header: RunHeader
    batches: list[BatchRecord]
    """In the order of issue, without those that a changed plan has superseded."""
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
    """By work. None until the last reading is in."""

    @property
    def time_s(self) -> float:
        return self.events[-1].time_s if self.events else 0.0

    @property
    def begun(self) -> bool:
        """Whether it has got as far as a route or a reading."""
        return bool(self.readings) or any(move.kind == "route" for move in self.moves)

    @property
    def finished(self) -> bool:
        return any(event.state == "done" for event in self.events)
