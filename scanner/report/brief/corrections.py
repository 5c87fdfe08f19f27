"""The `[brief]` table as it stands now: the job's own, or the latest correction of it.

A correction is kept in the journal beside the job, which stays as it was.
"""

import datetime
import hashlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geometry.records import InputError, Record
from probes.findings import Finding, Refused, collect_errors, error, info, warning
from scanner.config.brief import BriefKeys
from scanner.config.input_files import InputFiles, Owner
from scanner.config.job import JobFile
from scanner.config.toml import differences, read_toml, validated
from scanner.journal.locks import owning_folder
from scanner.journal.store import Journal, JournalFault
from scanner.report.brief.attachments import pages_of
from scanner.report.brief.wording import listed
from scanner.results.run_results import RunResults

PREFIX = "<correction>/"
"""Of the names under which the journal keeps corrections. No file on Windows can have it."""


class BriefRevision(Record):
    """One state of the table. Files are kept by their SHA-256, and so only once."""

    at: datetime.datetime
    source: str
    """The path of the job that it came from."""
    job: str
    """That file's SHA-256."""
    keys: BriefKeys
    files: dict[str, str]
    """The SHA-256 of each file that `keys` names."""

    def says_the_same_as(self, other: "BriefRevision") -> bool:
        """Whether both have the same text and the same files."""
        return (self.keys, self.files) == (other.keys, other.files)


@dataclass(frozen=True)
class BriefText:
    """The `[brief]` table in every revision, with the files that it names."""

    revisions: tuple[BriefRevision, ...]
    """The job's own, and then each correction."""
    contents: Mapping[str, bytes]
    """By SHA-256."""

    @property
    def latest(self) -> BriefRevision:
        """The revision that the brief uses."""
        return self.revisions[-1]


def digest(data: bytes) -> str:
    """The SHA-256 of a file's content."""
    return hashlib.sha256(data).hexdigest()


def current_text(
    folder: Path, results: RunResults, job: Path | None
) -> tuple[BriefText, list[Finding]]:
    """Takes a correction from `job` or else from the job's own place. Only `job` is refused."""
    text = _stored(results, results.snapshot.files)
    if job is not None:
        return _corrected(folder, results, text, job.absolute(), text.latest)
    place = Path(text.revisions[0].source)
    # A job that has not changed since it was last read must not undo a later --job.
    last_read = next(
        revision for revision in reversed(text.revisions) if revision.source == str(place)
    )
    try:
        return (
            _corrected(folder, results, text, place, last_read) if place.is_file() else (text, [])
        )
    except (InputError, OSError) as problem:
        message = f"{place} is not used, and the brief has the text that the run holds. {problem}"
        return text, [warning("", message, "brief-correction-refused")]


def _stored(results: RunResults, files: Mapping[tuple[Owner, str], bytes]) -> BriefText:
    header, keys = results.snapshot.header, results.job.brief
    of_job = {name: data for (owner, name), data in files.items() if owner == "job"}
    first = BriefRevision(
        at=header.started,
        source=str(Path(header.folders["job"], header.job_name)),
        job=digest(of_job[header.job_name]),
        keys=keys,
        files={name: digest(of_job[name]) for name in keys.files()},
    )
    revisions = [first]
    while (name := f"{PREFIX}{len(revisions)}.json") in of_job:
        revisions.append(BriefRevision.model_validate_json(of_job[name]))
    return BriefText(tuple(revisions), {digest(data): data for data in of_job.values()})


def _corrected(
    folder: Path, results: RunResults, text: BriefText, path: Path, known: BriefRevision
) -> tuple[BriefText, list[Finding]]:
    given = InputFiles({"job": path.parent})
    data = given.load("job", path.name)
    keys = _keys_alone(results, read_toml(data, path.name), given, path.name)
    problems: list[Finding] = []
    files = {}
    for name in keys.files():
        with collect_errors(problems, path.name):
            files[name] = _attached(given, name, text)
    if problems:
        raise Refused(*problems)
    revision = BriefRevision(
        at=datetime.datetime.now().astimezone(),
        source=str(path),
        job=digest(data),
        keys=keys,
        files={name: digest(content) for name, content in files.items()},
    )
    if revision.says_the_same_as(known):
        return text, []
    for name, content in files.items():
        with collect_errors(problems, path.name):
            pages_of(name, content)
    if problems:
        raise Refused(*problems)
    text = _keep(folder, results, revision, [data, *files.values()])
    return text, [
        info(
            "",
            f"The [brief] table of {path} is used, and is now kept with the run.",
            "brief-corrected",
        )
    ]


def _attached(given: InputFiles, name: str, text: BriefText) -> bytes:
    """A file that has gone is the one that the journal has under that name."""
    try:
        return given.read("job", name)
    except InputError:
        kept = [revision.files[name] for revision in text.revisions if name in revision.files]
        if not kept or (given.folders["job"] / name.replace("\\", "/")).exists():
            raise
        return text.contents[kept[-1]]


def _keys_alone(
    results: RunResults, tables: dict[str, Any], given: InputFiles, name: str
) -> BriefKeys:
    """Raises `Refused` if anything but `[brief]` differs from the job that was scanned."""
    if "brief" in tables and set(tables) <= {"brief", "format"}:
        return validated(BriefKeys, tables["brief"], name, ["brief"])
    job, scanned = validated(JobFile, tables, name), results.job
    old, new = (version.model_dump(exclude={"brief"}) for version in (scanned, job))
    changes = [key for key, _, _ in differences(old, new)]
    may_change = {results.snapshot.header.job_name, *scanned.brief.files()}
    for (owner, file), data in results.snapshot.files.items():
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
        raise Refused(error("", message, "brief-correction-refused"))
    return job.brief


def _keep(
    folder: Path, results: RunResults, revision: BriefRevision, contents: list[bytes]
) -> BriefText:
    with owning_folder(folder), Journal(folder) as journal:
        text = _stored(results, journal.read().files)
        new = {digest(data): data for data in contents if digest(data) not in text.contents}
        new[f"{len(text.revisions)}.json"] = revision.model_dump_json().encode()
        try:
            journal.keep({("job", PREFIX + name): data for name, data in new.items()})
        except JournalFault as fault:
            raise InputError(str(fault)) from None
        return _stored(results, journal.read().files)
