"""Brings a journal of an earlier format up to date. No reading is changed or dropped."""

import json
import sqlite3

from scanner.config.registry import FORMAT_1_CAPABILITIES

PLAN_TABLES = """
CREATE TABLE tasks (plan INTEGER NOT NULL, info TEXT NOT NULL, layout TEXT);
CREATE TABLE layouts (sha256 TEXT PRIMARY KEY, zlib_content BLOB NOT NULL);
"""
"""The tables that format 2 added."""


def migrate_format_1(db: sqlite3.Connection) -> None:
    """Converts format 1 to format 2, within the caller's transaction.

    Format 1 kept its tasks in the header, and neither layouts nor capabilities. The batches that
    it had set aside on resuming become an earlier plan.
    """
    (text,) = db.execute("SELECT value FROM facts WHERE key = 'header'").fetchone()
    header = json.loads(text)
    (current,) = db.execute("SELECT coalesce(max(superseded), 0) FROM batches").fetchone()
    for statement in PLAN_TABLES.strip().splitlines():
        db.execute(statement)
    tasks = [json.dumps(task) for task in header.pop("subjects")]
    rows = [(plan, task) for plan in range(current + 1) for task in tasks]
    db.executemany("INSERT INTO tasks VALUES (?, ?, NULL)", rows)

    probes = {f"probes.{name}": keys for name, keys in header["rig"]["probes"].items()}
    header["capabilities"] = {
        place: dict(FORMAT_1_CAPABILITIES.get(keys["driver"], {}))
        for place, keys in ({"stage": header["rig"]["stage"]} | probes).items()
    }
    db.execute("UPDATE facts SET value = ? WHERE key = 'header'", [json.dumps(header)])

    db.execute("""UPDATE batches SET orders = replace(orders, '{"work":', '{"task_id":')""")
    db.execute("UPDATE batches SET superseded = ? - superseded", [current])
    db.execute("ALTER TABLE batches RENAME COLUMN orders TO requests")
    db.execute("ALTER TABLE batches RENAME COLUMN superseded TO plan")
    db.execute("ALTER TABLE readings ADD COLUMN copy_of INTEGER")
    db.execute("PRAGMA user_version = 2")
