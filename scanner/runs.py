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
from plans.work import Subject
from probes.findings import Finding, Refused, error, warning
from scanner.control.controller import FAULTS, Controller
from scanner.control.locks import ADDRESS_KEYS, owning_folder, owning_rig
from scanner.control.operator import Operator, Stopped
from scanner.files.bundle import Bundle
from scanner.files.writing import make_folder
from scanner.inputs import Inputs, check, from_bundle
from scanner.journal.entries import Contents, Header
from scanner.journal.store import NAME, Journal, JournalFault
from scanner.report.outputs import write_scan
from scanner.scan import Scan, stored_inputs

_MAY_CHANGE = (
    *(*ADDRESS_KEYS, "baud_rate", "timeout_s", "connect_password", "enable_password"),
    *("folder", "faults"),
)
"""The rig's keys that bear on neither a position nor a reading."""


def start_run(
    inputs: Inputs,
    folder: Path,
    operator: Operator,
    *,
    pictures: bool = True,
    wall: Clock | None = None,
) -> Scan:
    """Raises `InputError` if nothing has moved and no run is left, and `Stopped` otherwise."""
    refuse_a_run_in(folder)
    header = header_of(inputs, check(inputs))
    make_folder(folder)
    with owning_folder(folder):
        refuse_a_run_in(folder)
        with owning_rig(inputs.rig):
            Journal.create(folder, header, inputs.files)
            contents, cause = _control(inputs, folder, operator, wall)
        homed = inputs.rig.stage.spec.homing == "switches" and any(
            move.kind == "homing" for move in contents.moves
        )
        refused = isinstance(cause, InputError) or (isinstance(cause, FAULTS) and not homed)
        if refused and not contents.begun:
            # Most likely the rig file is wrong, and the mended one should find the folder free.
            (folder / NAME).unlink()
            raise InputError(f"{cause} {'The stage was only homed' if homed else 'Nothing moved'}.")
        return _conclude(Scan(folder, inputs, contents), cause, pictures)


def resume_run(
    folder: Path,
    operator: Operator,
    rig: Path | None = None,
    *,
    pictures: bool = True,
    wall: Clock | None = None,
) -> Scan:
    """`rig` may differ from the stored one only in how its devices are reached."""
    with Journal(folder, read_only=True):
        pass  # A folder that holds no run gets no lock file.
    with owning_folder(folder):
        with Journal(folder) as journal:
            contents = journal.read()
            inputs = stored_inputs(journal, contents.header)
            if rig is not None:
                inputs = _with_rig(inputs, rig)
            if not contents.finished:
                _bring_up_to_date(journal, contents, inputs)
        cause = None
        if not contents.finished:
            with owning_rig(inputs.rig):
                contents, cause = _control(inputs, folder, operator, wall)
        return _conclude(Scan(folder, inputs, contents), cause, pictures)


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


def header_of(inputs: Inputs, findings: tuple[Finding, ...]) -> Header:
    return Header(
        version=version("nsscan"),
        started=datetime.datetime.now().astimezone(),
        job_name=inputs.job_name,
        rig_name=inputs.rig_name,
        folders={owner: str(path) for owner, path in inputs.files.folders.items()},
        rig=inputs.rig.tables(),
        findings=findings,
        subjects=_subjects(inputs),
    )


def _subjects(inputs: Inputs) -> tuple[Subject, ...]:
    return tuple(work.subject for work in inputs.plan.works)


def _control(
    inputs: Inputs, folder: Path, operator: Operator, wall: Clock | None
) -> tuple[Contents, BaseException | None]:
    with Journal(folder, sync=not inputs.rig.virtual) as journal:
        controller = Controller(inputs, journal, journal.read(), operator, wall or WallClock())
        controller.run()
        try:
            journal.flush()
        except JournalFault as fault:
            return journal.read(), controller.cause or fault
        return journal.read(), controller.cause


def _conclude(scan: Scan, cause: BaseException | None, pictures: bool) -> Scan:
    if cause is not None:
        with suppress(InputError):  # The disk may be the cause.
            write_scan(scan, pictures=False)
        raise Stopped(str(cause)) from cause
    try:
        write_scan(scan, pictures=pictures)
    except InputError as problem:
        raise Stopped(f"{problem} The scan itself is complete and safe.") from problem
    return scan


def _bring_up_to_date(journal: Journal, contents: Contents, inputs: Inputs) -> None:
    """Stores a changed address and, if this version plans otherwise, sets the readings aside."""

    def identity(subject: Subject) -> object:
        return subject.model_dump(exclude={"findings", "tolerance_mm"})

    header, subjects = contents.header, _subjects(inputs)
    try:
        if list(map(identity, subjects)) != list(map(identity, header.subjects)):
            message = "This version plans the job otherwise, so the scan was begun again."
            journal.supersede(0, warning("", message))
            header = header.model_copy(update={"subjects": subjects})
        journal.revise(header.model_copy(update={"rig": inputs.rig.tables()}))
    except JournalFault as fault:
        raise Stopped(str(fault)) from fault


def _with_rig(stored: Inputs, path: Path) -> Inputs:
    job_files = {key: data for key, data in stored.files.contents.items() if key[0] == "job"}
    files = Bundle(stored.files.folders | {"rig": path.absolute().parent}, job_files)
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
