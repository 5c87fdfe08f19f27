"""The `[brief]` table as it stands now: the job's own, or the latest correction of it.

A correction is kept in the journal beside the job, which stays as it was.
"""

import datetime
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geometry.records import InputError, Record
from probes.findings import Finding, Refused, error, info, warning
from scanner.control.locks import owning_folder
from scanner.files.brief import BriefKeys
from scanner.files.bundle import Bundle, Owner
from scanner.files.job import Job
from scanner.files.toml import read_toml, validated
from scanner.inputs import noting
from scanner.journal.store import Journal, JournalFault
from scanner.report.brief.attachments import pages_of
from scanner.report.brief.wording import listed
from scanner.scan import Scan

PREFIX = "<correction>/"
"""Of the names under which the journal keeps corrections. No file on Windows can have it."""


class Edition(Record):
    """One state of the table. Files are kept by their SHA-256, and so only once."""

    at: datetime.datetime
    source: str
    """The path of the job that it came from."""
    job: str
    """That file's SHA-256."""
    keys: BriefKeys
    files: dict[str, str]
    """The SHA-256 of each file that `keys` names."""

    def says_the_same_as(self, other: "Edition") -> bool:
        return (self.keys, self.files) == (other.keys, other.files)


@dataclass(frozen=True)
class Text:
    editions: tuple[Edition, ...]
    """The job's own, and then each correction."""
    contents: Mapping[str, bytes]
    """By SHA-256."""

    @property
    def latest(self) -> Edition:
        return self.editions[-1]


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def current_text(scan: Scan, job: Path | None) -> tuple[Text, list[Finding]]:
    """Takes a correction from `job` or else from the job's own place. Only `job` is refused."""
    text = _stored(scan, scan.inputs.files.contents)
    if job is not None:
        return _corrected(scan, text, job.absolute(), text.latest)
    place = Path(text.editions[0].source)
    # A job that has not changed since it was last read must not undo a later --job.
    last_read = next(each for each in reversed(text.editions) if each.source == str(place))
    try:
        return _corrected(scan, text, place, last_read) if place.is_file() else (text, [])
    except (InputError, OSError) as problem:
        message = f"{place} is not used, and the brief has the text that the run holds. {problem}"
        return text, [warning("", message)]


def _stored(scan: Scan, files: Mapping[tuple[Owner, str], bytes]) -> Text:
    header, keys = scan.contents.header, scan.inputs.job.brief
    own = {name: data for (owner, name), data in files.items() if owner == "job"}
    first = Edition(
        at=header.started,
        source=str(Path(header.folders["job"], header.job_name)),
        job=digest(own[header.job_name]),
        keys=keys,
        files={name: digest(own[name]) for name in keys.files()},
    )
    editions = [first]
    while (name := f"{PREFIX}{len(editions)}.json") in own:
        editions.append(Edition.model_validate_json(own[name]))
    return Text(tuple(editions), {digest(data): data for data in own.values()})


def _corrected(scan: Scan, text: Text, path: Path, known: Edition) -> tuple[Text, list[Finding]]:
    given = Bundle({"job": path.parent})
    data = given.load("job", path.name)
    keys = _keys_alone(scan, read_toml(data, path.name), given, path.name)
    problems: list[Finding] = []
    files = {}
    for name in keys.files():
        with noting(problems, path.name):
            files[name] = _attached(given, name, text)
    if problems:
        raise Refused(*problems)
    edition = Edition(
        at=datetime.datetime.now().astimezone(),
        source=str(path),
        job=digest(data),
        keys=keys,
        files={name: digest(content) for name, content in files.items()},
    )
    if edition.says_the_same_as(known):
        return text, []
    for name, content in files.items():
        with noting(problems, path.name):
            pages_of(name, content)
    if problems:
        raise Refused(*problems)
    text = _keep(scan, edition, [data, *files.values()])
    return text, [info("", f"The [brief] table of {path} is used, and is now kept with the run.")]


def _attached(given: Bundle, name: str, text: Text) -> bytes:
    """A file that has gone is the one that the journal has under that name."""
    try:
        return given.read("job", name)
    except InputError:
        kept = [each.files[name] for each in text.editions if name in each.files]
        if not kept or (given.folders["job"] / name.replace("\\", "/")).exists():
            raise
        return text.contents[kept[-1]]


def _keys_alone(scan: Scan, tables: dict[str, Any], given: Bundle, name: str) -> BriefKeys:
    """Raises `Refused` if anything but `[brief]` differs from the job that was scanned."""
    if "brief" in tables and set(tables) <= {"brief", "format"}:
        return validated(BriefKeys, tables["brief"], name, ["brief"])
    job, scanned = validated(Job, tables, name), scan.inputs.job
    old, new = (each.model_dump(exclude={"brief"}) for each in (scanned, job))
    changes = list(_changes(old, new, ""))
    may_change = {scan.inputs.job_name, *scanned.brief.files()}
    for (owner, file), data in scan.inputs.files.contents.items():
        with suppress(InputError):  # One that has gone has not changed.
            bears = owner == "job" and file not in may_change and not file.startswith(PREFIX)
            if bears and given.read(owner, file) != data:
                changes.append(f"the file {file}")
    if changes:
        message = (
            f"{name} differs from the job that was scanned in {listed(changes, 12)}. After a scan "
            "only [brief] may change. Undo the rest, give --job a file that holds only [brief], "
            "or scan again."
        )
        raise Refused(error("", message))
    return job.brief


def _changes(old: Any, new: Any, key: str) -> Iterator[str]:
    """As in `assessments[2].sides`, counting from 1."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        tables = all(isinstance(each, tuple) and len(each) == len(old) for each in (old, new))
        if tables and isinstance(old[0], dict):
            for number, (one, other) in enumerate(zip(old, new, strict=True), 1):
                yield from _changes(one, other, f"{key}[{number}]")
        else:
            yield key


def _keep(scan: Scan, edition: Edition, contents: list[bytes]) -> Text:
    with owning_folder(scan.folder), Journal(scan.folder) as journal:
        text = _stored(scan, journal.files())
        new = {digest(data): data for data in contents if digest(data) not in text.contents}
        new[f"{len(text.editions)}.json"] = edition.model_dump_json().encode()
        try:
            journal.keep({("job", PREFIX + name): data for name, data in new.items()})
        except JournalFault as fault:
            raise InputError(str(fault)) from None
        return _stored(scan, journal.files())
