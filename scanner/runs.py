"""Starting a run and resuming one: from the locks and the journal to the outputs."""

import datetime
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from geometry.records import InputError
from motion.clock import Clock, WallClock
from probes.findings import Finding, Refused, error
from scanner.config.input_files import InputFiles
from scanner.config.loading import LoadedJob, load_files
from scanner.config.registry import ADDRESS_KEYS
from scanner.config.toml import differences
from scanner.config.writing import make_folder
from scanner.control.awake import staying_awake
from scanner.control.controller import FAULTS, Controller
from scanner.control.operator import Operator, Stopped
from scanner.journal.last_position import take_position
from scanner.journal.locks import owning_folder, owning_rig
from scanner.journal.records import JournalSnapshot, PlanRecord, RunHeader
from scanner.journal.store import NAME, Journal, JournalFault, read_snapshot
from scanner.preflight.checks import check_job
from scanner.preflight.duration import expected_durations
from scanner.preflight.walk import walk_through
from scanner.report.outputs import write_scan
from scanner.results.reopening import Reopening, reopening_of
from scanner.results.run_results import RunResults, evaluate_run
from scanner.results.stored_inputs import client_findings, enclosure_in, job_in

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
    """Scans a job into a folder, and writes its outputs.

    Raises `InputError` if nothing has moved and no run is left, and `Stopped` otherwise.
    """
    refuse_a_run_in(folder)
    header = header_of(loaded, check_job(loaded))
    make_folder(folder)
    with owning_folder(folder):
        refuse_a_run_in(folder)
        with owning_rig(loaded.rig):
            Journal.create(folder, header, loaded.files, PlanRecord.of(loaded.plan))
            snapshot, cause = _control(loaded, folder, operator, wall)
        homed = loaded.rig.stage.spec.homing == "switches" and any(
            move.kind == "homing" for move in snapshot.moves
        )
        refused = isinstance(cause, InputError) or (isinstance(cause, FAULTS) and not homed)
        if refused and not snapshot.begun:
            # Most likely the rig file is wrong, and the mended one should find the folder free.
            (folder / NAME).unlink()
            raise InputError(f"{cause} {'The stage was only homed' if homed else 'Nothing moved'}.")
        return _conclude(folder, snapshot, cause, pictures)


def resume_run(
    folder: Path,
    operator: Operator,
    rig: Path | None = None,
    *,
    retake: bool = False,
    rejections: Mapping[int, str] | None = None,
    pictures: bool = True,
    wall: Clock | None = None,
) -> RunResults:
    """Goes on with a stopped run, or writes a finished one's outputs again.

    `rig` may differ from the stored one only in how its devices are reached. With `retake`, a
    finished run measures again what forbids its pass. `rejections` implies that, and gives the
    operator's reason for rejecting readings, by their numbers.
    """
    with Journal(folder, read_only=True):
        pass  # A folder that holds no run gets no lock file.
    with owning_folder(folder):
        snapshot, cause = read_snapshot(folder), None
        reopening = None
        if rejections or (retake and snapshot.conclusions is not None):
            reopening = reopening_of(evaluate_run(snapshot), rejections or {})
        if reopening or not snapshot.finished:
            _refuse_a_doubtful_mesh(folder, snapshot)
            loaded = _stored_job(snapshot)
            loaded = loaded if rig is None else _with_rig(loaded, rig)
            for moved in client_findings(snapshot, loaded.job, loaded.eut):
                operator.tell(moved.message)
            with owning_rig(loaded.rig):
                if reopening:
                    _reopen(folder, reopening, snapshot.time_s)
                snapshot, cause = _control(loaded, folder, operator, wall)
        return _conclude(folder, snapshot, cause, pictures)


def refuse_a_run_in(folder: Path) -> None:
    """One that never got as far as a move or a reading may be replaced."""
    if (folder / NAME).exists() and read_snapshot(folder).begun:
        raise InputError(
            f"{folder} already holds a run. Give another --out, or go on with: nsscan "
            f'resume "{folder}"'
        )


def header_of(loaded: LoadedJob, findings: tuple[Finding, ...]) -> RunHeader:
    """The header of a new journal."""
    return RunHeader(
        version=version("nsscan"),
        started=datetime.datetime.now().astimezone(),
        job_name=loaded.job_name,
        rig_name=loaded.rig_name,
        folders={owner: str(path) for owner, path in loaded.files.folders.items()},
        rig=loaded.rig.tables(),
        findings=findings,
        capabilities=loaded.rig.capabilities,
        files_read_in_full=True,
    )


def _reopen(folder: Path, reopening: Reopening, time_s: float) -> None:
    try:
        with Journal(folder) as journal:
            journal.reopen(reopening.retakes, reopening.standing, time_s)
    except JournalFault as fault:
        raise InputError(str(fault)) from None


def _refuse_a_doubtful_mesh(folder: Path, snapshot: JournalSnapshot) -> None:
    """The EUT was placed by the shape that the run saw, so no route around another is safe."""
    if snapshot.header.files_read_in_full:
        return
    for doubt in enclosure_in(snapshot, job_in(snapshot).eut)[1]:
        if doubt.forbids_pass:
            write_scan(evaluate_run(snapshot), folder, pictures=False)
            message = (
                f"{doubt.statement} The probe could hit that part, so nothing has moved. The "
                f"readings so far are kept, and reported in {folder}. {doubt.remedy}"
            )
            raise Refused(error("4.3.2", message, "stored-mesh-in-doubt"))


def _stored_job(snapshot: JournalSnapshot) -> LoadedJob:
    """The run's job and rig, with the drivers that are installed now. Raises `Refused`."""
    header = snapshot.header
    files = InputFiles(
        {"job": Path(header.folders["job"]), "rig": Path(header.folders["rig"])}, snapshot.files
    )
    return load_files(files, header.job_name, header.rig_name, header.rig)


def _control(
    loaded: LoadedJob, folder: Path, operator: Operator, wall: Clock | None
) -> tuple[JournalSnapshot, BaseException | None]:
    """Scans. Returns the journal as it then is, and why the run ended early, if it did."""
    cause = None
    # The estimate takes a dry run, which is spared if the operator does not look at progress.
    follows = getattr(operator.progress, "__func__", None) is not Operator.progress
    durations = expected_durations(walk_through(loaded)) if follows else None
    take_position(loaded.rig)  # From here on, only the journal knows where the stage stands.
    with (
        Journal(folder, sync=not loaded.rig.virtual) as journal,
        staying_awake(loaded.rig, operator),
    ):
        if not journal.has_write_ahead_log:
            operator.tell(
                f"{folder} seems to be on a network share. If the network fails, the scan stops, "
                "and its journal may be damaged. A local disk is safer."
            )
        try:
            journal.update_rig(loaded.rig)
            controller = Controller(loaded, journal, operator, wall or WallClock(), durations)
            controller.run()
            cause = controller.cause
            journal.flush()
        except JournalFault as fault:
            cause = cause or fault
        return journal.read(), cause


def _conclude(
    folder: Path, snapshot: JournalSnapshot, cause: BaseException | None, pictures: bool
) -> RunResults:
    results = evaluate_run(snapshot)
    if cause is not None:
        with suppress(InputError):  # The disk may be the cause.
            write_scan(results, folder, pictures=False)
        raise Stopped(str(cause)) from cause
    try:
        write_scan(results, folder, pictures=pictures)
    except InputError as problem:
        raise Stopped(f"{problem} The scan itself is complete and safe.") from problem
    return results


def _with_rig(stored: LoadedJob, path: Path) -> LoadedJob:
    job_files = {key: data for key, data in stored.files.contents.items() if key[0] == "job"}
    files = InputFiles(stored.files.folders | {"rig": path.absolute().parent}, job_files)
    given = load_files(files, stored.job_name, path.name)
    changes = [
        key if isinstance(old or new, dict) else f"{key} ({new}, and {old} in the run)"
        for key, old, new in differences(stored.rig.tables(), given.rig.tables())
        if key.rpartition(".")[2] not in _MAY_CHANGE or isinstance(old or new, dict)
    ]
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
        raise Refused(
            *(
                error("", f"{path.name}: {change} differs. {remedy}", "rig-differs")
                for change in changes
            )
        )
    return replace(stored, rig=given.rig)
