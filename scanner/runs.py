"""Starting a run and resuming one: from the locks and the journal to the outputs."""

import datetime
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from geometry.records import InputError
from motion.clock import Clock, WallClock
from plans.model.task_info import ScanTaskInfo
from probes.findings import Finding, Refused, error, warning
from scanner.config.input_files import InputFiles
from scanner.config.loading import LoadedJob, from_bundle
from scanner.config.writing import make_folder
from scanner.control.controller import FAULTS, Controller
from scanner.control.locks import ADDRESS_KEYS, owning_folder, owning_rig
from scanner.control.operator import Operator, Stopped
from scanner.journal.records import JournalSnapshot, RunHeader
from scanner.journal.store import NAME, Journal, JournalFault
from scanner.preflight.checks import check_job
from scanner.report.outputs import write_scan
from scanner.results.run_results import RunResults, stored_inputs

_MAY_CHANGE = (
    *(*ADDRESS_KEYS, "baud_rate", "timeout_s", "connect_password", "enable_password"),
    *("folder", "faults"),
)
"""The rig's keys that bear on neither a position nor a reading."""


def start_run(
    loaded: LoadedJob,
    folder: Path,
    operator: Operator,
    *,
    pictures: bool = True,
    wall: Clock | None = None,
) -> RunResults:
    """Raises `InputError` if nothing has moved and no run is left, and `Stopped` otherwise."""
    refuse_a_run_in(folder)
    header = header_of(loaded, check_job(loaded))
    make_folder(folder)
    with owning_folder(folder):
        refuse_a_run_in(folder)
        with owning_rig(loaded.rig):
            Journal.create(folder, header, loaded.files)
            contents, cause = _control(loaded, folder, operator, wall)
        homed = loaded.rig.stage.spec.homing == "switches" and any(
            move.kind == "homing" for move in contents.moves
        )
        refused = isinstance(cause, InputError) or (isinstance(cause, FAULTS) and not homed)
        if refused and not contents.begun:
            # Most likely the rig file is wrong, and the mended one should find the folder free.
            (folder / NAME).unlink()
            raise InputError(f"{cause} {'The stage was only homed' if homed else 'Nothing moved'}.")
        return _conclude(RunResults(folder, loaded, contents), cause, pictures)


def resume_run(
    folder: Path,
    operator: Operator,
    rig: Path | None = None,
    *,
    pictures: bool = True,
    wall: Clock | None = None,
) -> RunResults:
    """`rig` may differ from the stored one only in how its devices are reached."""
    with Journal(folder, read_only=True):
        pass  # A folder that holds no run gets no lock file.
    with owning_folder(folder):
        with Journal(folder) as journal:
            contents = journal.read()
            loaded = stored_inputs(journal, contents.header)
            if rig is not None:
                loaded = _with_rig(loaded, rig)
            if not contents.finished:
                _bring_up_to_date(journal, contents, loaded)
        cause = None
        if not contents.finished:
            with owning_rig(loaded.rig):
                contents, cause = _control(loaded, folder, operator, wall)
        return _conclude(RunResults(folder, loaded, contents), cause, pictures)


def refuse_a_run_in(folder: Path) -> None:
    """One that never got as far as a move or a reading may be replaced."""
    if not (folder / NAME).exists():
        return
    with Journal(folder, read_only=True) as journal:
        begun = journal.read().begun
    if begun:
        raise InputError(
            f"{folder} already holds a run. Give another --out, or go on with: nsscan "
            f'resume "{folder}"'
        )


def header_of(loaded: LoadedJob, findings: tuple[Finding, ...]) -> RunHeader:
    return RunHeader(
        version=version("nsscan"),
        started=datetime.datetime.now().astimezone(),
        job_name=loaded.job_name,
        rig_name=loaded.rig_name,
        folders={owner: str(path) for owner, path in loaded.files.folders.items()},
        rig=loaded.rig.tables(),
        findings=findings,
        tasks=_subjects(loaded),
    )


def _subjects(loaded: LoadedJob) -> tuple[ScanTaskInfo, ...]:
    return tuple(task.info for task in loaded.plan.tasks)


def _control(
    loaded: LoadedJob, folder: Path, operator: Operator, wall: Clock | None
) -> tuple[JournalSnapshot, BaseException | None]:
    with Journal(folder, sync=not loaded.rig.virtual) as journal:
        controller = Controller(loaded, journal, journal.read(), operator, wall or WallClock())
        controller.run()
        try:
            journal.flush()
        except JournalFault as fault:
            return journal.read(), controller.cause or fault
        return journal.read(), controller.cause


def _conclude(results: RunResults, cause: BaseException | None, pictures: bool) -> RunResults:
    if cause is not None:
        with suppress(InputError):  # The disk may be the cause.
            write_scan(results, pictures=False)
        raise Stopped(str(cause)) from cause
    try:
        write_scan(results, pictures=pictures)
    except InputError as problem:
        raise Stopped(f"{problem} The scan itself is complete and safe.") from problem
    return results


def _bring_up_to_date(journal: Journal, contents: JournalSnapshot, loaded: LoadedJob) -> None:
    """Stores a changed address and, if this version plans otherwise, sets the readings aside."""

    def identity(subject: ScanTaskInfo) -> object:
        return subject.model_dump(exclude={"findings", "tolerance_mm"})

    header, subjects = contents.header, _subjects(loaded)
    try:
        if list(map(identity, subjects)) != list(map(identity, header.tasks)):
            message = "This version plans the job otherwise, so the scan was begun again."
            journal.supersede(0, warning("", message))
            header = header.model_copy(update={"tasks": subjects})
        journal.revise(header.model_copy(update={"rig": loaded.rig.tables()}))
    except JournalFault as fault:
        raise Stopped(str(fault)) from fault


def _with_rig(stored: LoadedJob, path: Path) -> LoadedJob:
    job_files = {key: data for key, data in stored.files.contents.items() if key[0] == "job"}
    files = InputFiles(stored.files.folders | {"rig": path.absolute().parent}, job_files)
    given = from_bundle(files, stored.job_name, path.name)
    changes = list(_differences(stored.rig.tables(), given.rig.tables(), ""))
    if not changes and given.idle_probes:
        changes = [
            f"the file {name}"
            for (owner, name), data in files.contents.items()
            if name != path.name and stored.files.contents.get((owner, name)) != data
        ]
    if changes:
        remedy = (
            "A run goes on only with the rig that began it; a device's address may change. Resume "
            "without --rig, or start a new run."
        )
        raise Refused(*(error("", f"{path.name}: {each} differs. {remedy}") for each in changes))
    return replace(stored, rig=given.rig)


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            if name not in _MAY_CHANGE:
                yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key if isinstance(old or new, dict) else f"{key} ({new}, and {old} in the run)"
