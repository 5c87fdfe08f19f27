"""Writing and reading the journal. A method that returns has made its entry durable."""

import datetime
import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter

from geometry.records import InputError
from motion.stage import Position
from plans.model.batch import Batch, MeasurementRequest
from plans.model.setup import Setup
from plans.model.task_info import Conclusion
from probes.findings import Finding
from probes.readings import Reading
from scanner.config.input_files import InputFiles, Owner
from scanner.journal.records import (
    BatchRecord,
    EventRecord,
    JournalSnapshot,
    MoveKind,
    MoveRecord,
    ReadingRecord,
    RunHeader,
)

NAME = "run.sqlite"
FORMAT = 1
"""SQLite's `user_version`."""

_APPLICATION_ID = 0x4E535343
_SCHEMA = """
CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE files (owner TEXT, name TEXT, zlib_content BLOB NOT NULL, PRIMARY KEY (owner, name));
CREATE TABLE setups (id INTEGER PRIMARY KEY, setup TEXT NOT NULL UNIQUE);
CREATE TABLE batches (
    id INTEGER PRIMARY KEY, setup INTEGER NOT NULL, orders TEXT NOT NULL,
    superseded INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE readings (
    id INTEGER PRIMARY KEY, batch INTEGER NOT NULL, target INTEGER NOT NULL, element INTEGER,
    status TEXT NOT NULL, time_s REAL NOT NULL, at TEXT NOT NULL, axes TEXT, centre_mm TEXT,
    reading TEXT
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
_ORDERS = TypeAdapter(tuple[MeasurementRequest, ...])
_CONCLUSIONS = TypeAdapter(dict[int, Conclusion])


class JournalFault(Exception):
    """An entry could not be written, as on a full disk. All that came before it is safe."""


class Journal:
    def __init__(self, folder: Path, *, sync: bool = True, read_only: bool = False) -> None:
        """Raises `InputError`. Without `sync` it survives a killed program, but not a power cut."""
        self.path = folder / NAME
        self._setups: dict[Setup, int] = {}
        self._events: list[tuple[float, str, str, str]] = []
        self._read_only = read_only
        if not self.path.is_file():
            raise InputError(f"{folder} holds no {NAME}. Give the folder that `nsscan run` made.")
        try:
            self._db = sqlite3.connect(self.path)
            self._check_format()
            if not read_only:
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'OFF'}")
        except sqlite3.Error as problem:
            raise self._unreadable(problem) from None

    @staticmethod
    def create(folder: Path, header: RunHeader, files: InputFiles) -> None:
        """Writes it under another name first, so that a `run.sqlite` that exists is whole."""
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
        """The one entry that waits: it is written with the next."""
        self._events.append((time_s, state, event, detail))

    def flush(self) -> None:
        with self._writing():
            pass

    def issue(self, batch: Batch) -> int:
        """Returns the batch's number."""
        row = self._setup_id(batch.setup), _ORDERS.dump_json(batch.requests).decode()
        with self._writing():
            added = self._db.execute("INSERT INTO batches (setup, orders) VALUES (?, ?)", row)
        return added.lastrowid or 0

    def supersede(self, first: int, finding: Finding) -> None:
        """Sets aside this batch and all later ones. Their readings stay in the file."""
        with self._writing():
            self._db.execute("UPDATE batches SET superseded = 1 WHERE id >= ?", [first])
            self._note(finding)

    def record(self, taken: ReadingRecord) -> None:
        reading = taken.reading and taken.reading.model_dump_json(exclude_defaults=True)
        row = (
            *(taken.batch, taken.request, taken.element, taken.status, taken.time_s),
            *(taken.at.isoformat(), json.dumps(taken.axes), json.dumps(taken.centre_mm), reading),
        )
        with self._writing():
            self._db.execute("INSERT INTO readings VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def move(
        self, kind: MoveKind, setup: Setup | None, time_s: float, waypoints: Sequence[Position] = ()
    ) -> None:
        row = kind, setup and self._setup_id(setup), time_s, json.dumps(waypoints)
        with self._writing():
            self._db.execute("INSERT INTO moves VALUES (NULL, ?, ?, ?, ?)", row)

    def note(self, finding: Finding) -> None:
        with self._writing():
            self._note(finding)

    def set_up(self, setup: Setup | None, *, changing: bool = False) -> None:
        self._fact(
            "setup", json.dumps({"id": setup and self._setup_id(setup), "changing": changing})
        )

    def identify(self, devices: Mapping[str, str]) -> None:
        self._fact("devices", json.dumps(devices))

    def conclude(self, conclusions: dict[int, Conclusion]) -> None:
        self._fact("conclusions", _CONCLUSIONS.dump_json(conclusions).decode())

    def revise(self, header: RunHeader) -> None:
        self._fact("header", header.model_dump_json())

    def keep(self, contents: Mapping[tuple[Owner, str], bytes]) -> None:
        """Adds files, or replaces those of the same name."""
        with self._writing():
            self._db.executemany("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", _packed(contents))

    def files(self) -> dict[tuple[Owner, str], bytes]:
        with self._reading():
            rows = self._db.execute("SELECT owner, name, zlib_content FROM files ORDER BY rowid")
            return {(owner, name): zlib.decompress(content) for owner, name, content in rows}

    def read(self) -> JournalSnapshot:
        with self._reading():
            facts = dict(self._rows("key, value", "facts"))
            setups = {n: Setup.model_validate_json(text) for n, text in self._rows("*", "setups")}
            current = json.loads(facts.get("setup", "{}"))
            concluded = facts.get("conclusions")
            batches = self._rows("id, setup, orders", "batches WHERE NOT superseded")
            return JournalSnapshot(
                header=RunHeader.model_validate_json(facts["header"]),
                batches=[
                    BatchRecord(
                        number,
                        Batch(
                            setups[setup],
                            _ORDERS.validate_json(requests.replace('"work":', '"task_id":')),
                        ),
                    )
                    for number, setup, requests in batches
                ],
                readings=[_taken(*row[1:]) for row in self._rows("*", "readings")],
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
            )

    def _rows(self, columns: str, table: str) -> list[Any]:
        return self._db.execute(f"SELECT {columns} FROM {table} ORDER BY rowid").fetchall()

    def _fact(self, key: str, value: str) -> None:
        with self._writing():
            self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", [key, value])

    def _note(self, finding: Finding) -> None:
        self._db.execute("INSERT OR IGNORE INTO findings VALUES (?)", [finding.model_dump_json()])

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
    def _reading(self) -> Iterator[None]:
        """One snapshot, even while another process is scanning."""
        try:
            with self._db:
                self._db.execute("BEGIN")
                yield
        except (sqlite3.Error, zlib.error, ValueError, KeyError) as problem:
            raise self._unreadable(problem) from None

    def _check_format(self) -> None:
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

    def _unreadable(self, problem: Exception) -> InputError:
        return InputError(
            f"{self.path} cannot be opened: {str(problem).splitlines()[0]}. Check that its disk "
            "has room and may be written to. If it is a copy, copy the whole folder again."
        )


def _packed(contents: Mapping[tuple[Owner, str], bytes]) -> Iterator[tuple[str, str, bytes]]:
    return ((owner, name, zlib.compress(data, 1)) for (owner, name), data in contents.items())


def _taken(*row: Any) -> ReadingRecord:
    batch, order, element, status, time_s, at, axes, centre, reading = row
    axes, centre = json.loads(axes), json.loads(centre)
    return ReadingRecord(
        *(batch, order, element, status, time_s, datetime.datetime.fromisoformat(at)),
        axes=axes and tuple(axes),
        centre_mm=centre and tuple(centre),
        reading=reading and Reading.model_validate_json(reading),
    )
