"""Writing and reading the journal. A method that returns has made its entry durable."""

import hashlib
import json
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter

from geometry.records import InputError
from motion.stage import Position
from plans.model.batch import Batch, MeasurementRequest
from plans.model.setup import Setup
from plans.model.task_info import Conclusion, ScanTaskInfo
from probes.findings import Finding
from scanner.config.input_files import InputFiles, Owner
from scanner.config.rig import Rig
from scanner.journal.migration import PLAN_TABLES, migrate_format_1
from scanner.journal.reading_rows import reading_records, reading_row
from scanner.journal.records import (
    RETAKE,
    BatchRecord,
    EventRecord,
    JournalSnapshot,
    MoveKind,
    MoveRecord,
    PlanRecord,
    ReadingRecord,
    RetakeRecord,
    RunHeader,
)

NAME = "run.sqlite"
FORMAT = 2
"""SQLite's `user_version`."""

_APPLICATION_ID = 0x4E535343
_SCHEMA = f"""
{PLAN_TABLES}
CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE files (owner TEXT, name TEXT, zlib_content BLOB NOT NULL, PRIMARY KEY (owner, name));
CREATE TABLE setups (id INTEGER PRIMARY KEY, setup TEXT NOT NULL UNIQUE);
CREATE TABLE batches (
    id INTEGER PRIMARY KEY, setup INTEGER NOT NULL, requests TEXT NOT NULL, plan INTEGER NOT NULL
);
CREATE TABLE readings (
    id INTEGER PRIMARY KEY, batch INTEGER NOT NULL, target INTEGER NOT NULL, element INTEGER,
    status TEXT NOT NULL, time_s REAL NOT NULL, at TEXT NOT NULL, axes TEXT, centre_mm TEXT,
    reading TEXT, copy_of INTEGER
);
CREATE TABLE moves (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, setup INTEGER, time_s REAL NOT NULL,
    waypoints TEXT NOT NULL
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time_s REAL NOT NULL, state TEXT NOT NULL, event TEXT NOT NULL,
    detail TEXT NOT NULL
);
CREATE TABLE findings (finding TEXT PRIMARY KEY);
"""
_REQUESTS = TypeAdapter(tuple[MeasurementRequest, ...])
_CONCLUSIONS = TypeAdapter(dict[int, Conclusion])


class JournalFault(Exception):
    """An entry could not be written, as on a full disk. All that came before it is safe."""


class Journal:
    """An open `run.sqlite`."""

    def __init__(self, folder: Path, *, sync: bool = True, read_only: bool = False) -> None:
        """Raises `InputError`. Without `sync` it survives a killed program, but not a power cut."""
        self.path = folder / NAME
        self._setups: dict[Setup, int] = {}
        self._events: list[tuple[float, str, str, str]] = []
        self._read_only = read_only
        self.has_write_ahead_log = False
        """False if the file system refuses it, as a network share does."""
        if not self.path.is_file():
            raise InputError(f"{folder} holds no {NAME}. Give the folder that `nsscan run` made.")
        try:
            self._db = sqlite3.connect(self.path)
            outdated = self._format() < FORMAT
            if not read_only:
                self._start_writing(sync)
            elif outdated:  # Reading never alters an archived file, so a copy is migrated.
                with closing(self._db) as stored:
                    self._db = sqlite3.connect(":memory:")
                    stored.backup(self._db)
            if outdated:
                with self._transaction():
                    migrate_format_1(self._db)
        except sqlite3.Error as problem:
            raise self._unreadable(problem) from None

    def _start_writing(self, sync: bool) -> None:
        (mode,) = self._db.execute("PRAGMA journal_mode = WAL").fetchone()
        self.has_write_ahead_log = mode == "wal"
        # Without that log, an entry is durable only with EXTRA, and must wait for any reader.
        self._db.execute(f"PRAGMA synchronous = {'EXTRA' if sync else 'OFF'}")
        # Otherwise macOS leaves an entry in the drive's cache.
        self._db.execute("PRAGMA fullfsync = ON")
        if not self.has_write_ahead_log:
            self._db.execute("PRAGMA busy_timeout = 60000")

    @staticmethod
    def create(folder: Path, header: RunHeader, files: InputFiles, plan: PlanRecord) -> None:
        """Writes a new journal, under another name first, so that one that exists is whole."""
        draft = folder / f"{NAME}.new"
        try:
            draft.unlink(missing_ok=True)
            with closing(sqlite3.connect(draft)) as db:
                db.execute("PRAGMA journal_mode = MEMORY")
                db.executescript(
                    f"BEGIN; PRAGMA application_id = {_APPLICATION_ID};"
                    f"PRAGMA user_version = {FORMAT}; {_SCHEMA}"
                )
                db.execute("INSERT INTO facts VALUES ('header', ?)", [header.model_dump_json()])
                db.executemany("INSERT INTO files VALUES (?, ?, ?)", _packed(files.contents))
                _store_plan(db, 0, plan)
                db.commit()
            for ending in ("-wal", "-shm"):  # of a run that is being replaced
                (folder / f"{NAME}{ending}").unlink(missing_ok=True)
            draft.replace(folder / NAME)
        except (OSError, sqlite3.Error) as problem:
            with suppress(OSError):
                draft.unlink()
            raise InputError(
                f"{folder / NAME} cannot be written: {problem}. Free some space, or give another "
                "folder."
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Leaves a single file that can be copied, unless another program has it open."""
        if not self._read_only:
            with suppress(JournalFault):
                self.flush()
            with suppress(sqlite3.Error):
                self._db.execute("PRAGMA busy_timeout = 0")
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    def event(self, time_s: float, state: str, event: str, detail: str = "") -> None:
        """Notes a change of state. It alone is not durable at once: it goes with the next entry."""
        self._events.append((time_s, state, event, detail))

    def flush(self) -> None:
        """Writes the events that are waiting."""
        with self._writing():
            pass

    def issue(self, plan: int, batch: Batch) -> int:
        """Stores a batch of that plan, and returns its id."""
        row = self._setup_id(batch.setup), _REQUESTS.dump_json(batch.requests).decode(), plan
        with self._writing():
            added = self._db.execute(
                "INSERT INTO batches (setup, requests, plan) VALUES (?, ?, ?)", row
            )
        return added.lastrowid or 0

    def store_plan(self, number: int, plan: PlanRecord) -> None:
        """Stores the tasks of a further plan, or replaces those of the current one."""
        with self._writing():
            if not self._db.execute("SELECT 1 FROM tasks WHERE plan = ?", [number]).fetchone():
                self._db.execute("DELETE FROM facts WHERE key = 'standing'")
            _store_plan(self._db, number, plan)

    def record(self, *records: ReadingRecord) -> list[ReadingRecord]:
        """Stores readings, all or none. Returns them with their ids."""
        stored = []
        with self._writing():
            for record in records:
                added = self._db.execute(
                    f"INSERT INTO readings VALUES (NULL{', ?' * 10})", reading_row(record)
                )
                new_id = added.lastrowid or 0
                if record.samples:
                    self._put(f"samples {new_id}", json.dumps(record.samples))
                stored.append(replace(record, id=new_id, number=record.number or new_id))
        return stored

    def set_aside(self, *retakes: RetakeRecord) -> None:
        """Stores that readings are to be taken again."""
        with self._writing():
            self._add("retake", *(retake.model_dump_json() for retake in retakes))

    def reopen(
        self, retakes: Sequence[RetakeRecord], standing: dict[int, Conclusion], time_s: float
    ) -> None:
        """The same for a finished run, of whose conclusions only `standing` still hold."""
        self.event(time_s, "idle", RETAKE)
        with self._writing():
            self._add("retake", *(retake.model_dump_json() for retake in retakes))
            self._put("standing", _CONCLUSIONS.dump_json(standing).decode())
            self._db.execute("DELETE FROM facts WHERE key = 'conclusions'")

    def supersede(self, batch_ids: Iterable[int]) -> None:
        """Stores that the plan no longer asks for these batches. Their readings still count."""
        with self._writing():
            for batch_id in batch_ids:
                self._put(f"superseded {batch_id}", "")

    def move(
        self, kind: MoveKind, setup: Setup | None, time_s: float, waypoints: Sequence[Position] = ()
    ) -> None:
        """Stores a route or a homing before it is driven, or where the stage was found."""
        row = kind, setup and self._setup_id(setup), time_s, json.dumps(waypoints)
        with self._writing():
            self._db.execute("INSERT INTO moves VALUES (NULL, ?, ?, ?, ?)", row)

    def note(self, finding: Finding) -> None:
        """Stores a finding that arose during the run."""
        with self._writing():
            self._db.execute(
                "INSERT OR IGNORE INTO findings VALUES (?)", [finding.model_dump_json()]
            )

    def set_up(self, setup: Setup | None, *, changing: bool = False) -> None:
        """Stores the set-up that the operator confirmed last."""
        self._fact(
            "setup", json.dumps({"id": setup and self._setup_id(setup), "changing": changing})
        )

    def identify(self, devices: Mapping[str, str]) -> None:
        """Stores what each device said that it was."""
        self._fact("devices", json.dumps(devices))

    def conclude(self, conclusions: dict[int, Conclusion]) -> None:
        """Stores each task's conclusion, once the last reading is in."""
        self._fact("conclusions", _CONCLUSIONS.dump_json(conclusions).decode())

    def update_rig(self, rig: Rig) -> None:
        """Stores the rig that the run goes on with. A device that was ever simulated stays so."""
        with self._transaction():
            header = RunHeader.model_validate_json(dict(self._rows("*", "facts"))["header"])
        simulated = {key: was for key, was in header.capabilities.items() if was.simulated}
        update = {"rig": rig.tables(), "capabilities": rig.capabilities | simulated}
        self._fact("header", header.model_copy(update=update).model_dump_json())

    def keep(self, contents: Mapping[tuple[Owner, str], bytes]) -> None:
        """Adds files, or replaces those of the same name."""
        with self._writing():
            self._db.executemany("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", _packed(contents))

    def read(self) -> JournalSnapshot:
        """The whole journal, at one moment."""
        with self._transaction():
            facts = dict(self._rows("key, value", "facts"))
            setups = {n: Setup.model_validate_json(text) for n, text in self._rows("*", "setups")}
            current = json.loads(facts.get("setup", "{}"))
            concluded = facts.get("conclusions")
            layouts = dict(self._rows("sha256, zlib_content", "layouts"))
            plans = defaultdict(list)
            for plan, text, layout in self._rows("plan, info, layout", "tasks"):
                plans[plan].append(
                    (ScanTaskInfo.model_validate_json(text), layouts.get(layout, b""))
                )
            return JournalSnapshot(
                header=RunHeader.model_validate_json(facts["header"]),
                files={
                    (owner, name): zlib.decompress(data)
                    for owner, name, data in self._rows("*", "files")
                },
                plans=[PlanRecord(*zip(*plans[plan], strict=True)) for plan in sorted(plans)],
                batches=[
                    BatchRecord(
                        number,
                        plan,
                        Batch(setups[setup], _REQUESTS.validate_json(text)),
                        f"superseded {number}" in facts,
                    )
                    for number, setup, text, plan in self._rows(
                        "id, setup, requests, plan", "batches"
                    )
                ],
                readings=reading_records(self._rows("*", "readings"), _numbered(facts, "samples")),
                moves=[
                    MoveRecord(
                        kind, setups.get(setup), time_s, tuple(map(tuple, json.loads(places)))
                    )
                    for _, kind, setup, time_s, places in self._rows("*", "moves")
                ],
                events=[EventRecord(*row[1:]) for row in self._rows("*", "events")],
                setup=setups.get(current.get("id")),
                changing=current.get("changing", False),
                devices=json.loads(facts.get("devices", "{}")),
                findings=[Finding.model_validate_json(t) for (t,) in self._rows("*", "findings")],
                conclusions=None if concluded is None else _CONCLUSIONS.validate_json(concluded),
                retakes=[
                    RetakeRecord.model_validate_json(text)
                    for text in _numbered(facts, "retake").values()
                ],
                standing=_CONCLUSIONS.validate_json(facts.get("standing", "{}")),
            )

    def _rows(self, columns: str, table: str) -> list[Any]:
        return self._db.execute(f"SELECT {columns} FROM {table} ORDER BY rowid").fetchall()

    def _fact(self, key: str, value: str) -> None:
        with self._writing():
            self._put(key, value)

    def _put(self, key: str, value: str) -> None:
        self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", [key, value])

    def _add(self, kind: str, *values: str) -> None:
        query = "SELECT count(*) FROM facts WHERE key LIKE ?"
        (count,) = self._db.execute(query, [f"{kind} %"]).fetchone()
        for number, value in enumerate(values, count):
            self._put(f"{kind} {number}", value)

    def _setup_id(self, setup: Setup) -> int:
        if setup not in self._setups:
            text = [setup.model_dump_json()]
            with self._writing():
                self._db.execute("INSERT OR IGNORE INTO setups VALUES (NULL, ?)", text)
                (number,) = self._db.execute(
                    "SELECT id FROM setups WHERE setup = ?", text
                ).fetchone()
            self._setups[setup] = number
        return self._setups[setup]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._db:
                self._db.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?, ?)", self._events)
                yield
        except sqlite3.Error as problem:
            raise JournalFault(
                f"{self.path} cannot be written: {problem}. Free some space on that disk, or "
                "connect it again. Every reading so far is safe."
            ) from problem
        self._events.clear()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        """All or nothing. A reader sees one state, even while another process is scanning."""
        try:
            with self._db:
                self._db.execute("BEGIN")
                yield
        except (sqlite3.Error, zlib.error, ValueError, KeyError) as problem:
            raise self._unreadable(problem) from None

    def _format(self) -> int:
        try:
            (application,) = self._db.execute("PRAGMA application_id").fetchone()
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if application != _APPLICATION_ID:
                raise InputError(f"{self.path} is no journal of nsscan's. Give a run's folder.")
            if version > FORMAT:
                raise InputError(
                    f"{self.path} has format {version}, and this nsscan reads format {FORMAT}. "
                    "Update nsscan to open it."
                )
        except BaseException:
            self._db.close()
            raise
        return int(version)

    def _unreadable(self, problem: Exception) -> InputError:
        return InputError(
            f"{self.path} cannot be opened: {str(problem).splitlines()[0]}. Check that its disk "
            "has room and may be written to. If it is a copy, copy the whole folder again."
        )


def read_snapshot(folder: Path) -> JournalSnapshot:
    """The journal in `folder`, read whole and left unchanged. Raises `InputError`."""
    with Journal(folder, read_only=True) as journal:
        return journal.read()


def _packed(contents: Mapping[tuple[Owner, str], bytes]) -> Iterator[tuple[str, str, bytes]]:
    return ((owner, name, zlib.compress(data, 1)) for (owner, name), data in contents.items())


def _store_plan(db: sqlite3.Connection, number: int, plan: PlanRecord) -> None:
    db.execute("DELETE FROM tasks WHERE plan = ?", [number])
    for task, layout in zip(plan.tasks, plan.layouts, strict=True):
        digest = hashlib.sha256(layout).hexdigest()
        db.execute("INSERT OR IGNORE INTO layouts VALUES (?, ?)", [digest, layout])
        db.execute("INSERT INTO tasks VALUES (?, ?, ?)", [number, task.model_dump_json(), digest])


def _numbered(facts: Mapping[str, str], kind: str) -> dict[int, str]:
    """The facts whose key is this word and a number, by that number."""
    parts = ((key.partition(" "), value) for key, value in facts.items())
    return {int(number): value for (word, _, number), value in parts if word == kind}
