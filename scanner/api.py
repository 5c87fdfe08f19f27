"""The Python interface. What this module exports is public; no other name in the packages is,
but for the driver protocols that docs/drivers.md lists.
"""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from geometry.records import Floats, InputError, Labels, Mask
from motion.clock import WallClock
from probes.files.hints import Hints
from probes.files.text import table_bytes
from probes.findings import Finding, Refused
from probes.standard.limits import Environment
from scanner.bringup import locating
from scanner.bringup.connection_check import check_connections
from scanner.bringup.pendant import Pendant
from scanner.bringup.pendant import pendant as open_pendant
from scanner.config.loading import LoadedJob, load_job, load_rig
from scanner.control.operator import LiveReading, Operator, Progress, Stopped
from scanner.exposure.cloud import Point
from scanner.exposure.evaluate import EvaluationContext, evaluate
from scanner.exposure.results import Exposure
from scanner.journal.store import read_snapshot
from scanner.preflight.checks import preflight
from scanner.preflight.dry_run import PlanSummary, dry_run
from scanner.report.outputs import write_plan
from scanner.results.imported_cloud import read_cloud
from scanner.results.run_results import RunResults, evaluate_run
from scanner.runs import resume_run, start_run

__all__ = [
    "Cloud",
    "Exposure",
    "Finding",
    "InputError",
    "Job",
    "LiveReading",
    "Operator",
    "Outlook",
    "Pendant",
    "Progress",
    "Refused",
    "Run",
    "Stopped",
    "analyse",
    "check",
    "check_rig",
    "load",
    "locate",
    "open_run",
    "pendant",
    "plan",
    "report",
    "resume",
    "run",
]

Outlook: TypeAlias = PlanSummary
PathArgument: TypeAlias = str | PathLike[str]


class Job:
    """A job with its rig and all the files that they name. `load` makes one."""

    def __init__(self, loaded: LoadedJob) -> None:
        self._loaded = loaded

    @property
    def name(self) -> str:
        """The EUT's name."""
        return self._loaded.job.eut.name

    @property
    def simulated(self) -> bool:
        """Whether the stage or any probe is simulated."""
        return self._loaded.rig.simulated

    @property
    def landmarks_mm(self) -> Floats:
        """The points (n, 3) that `locate` needs, in the EUT frame. Raises `InputError`."""
        return locating.landmarks_mm(self._loaded.job.eut, self._loaded.eut)


@dataclass(frozen=True, eq=False)
class Cloud:
    """A run's readings. Each array has a row for each, and means what it does in `points.csv`."""

    position_mm: Floats
    """(n, 3), in the lab frame."""
    value: Floats
    ratio: Floats
    d_meas_mm: Floats
    duration_s: Floats
    assessment: Labels
    configuration: Labels
    side: Labels
    field: Labels
    role: Labels
    valid: Mask

    def __len__(self) -> int:
        return len(self.value)


@dataclass(frozen=True, eq=False)
class Run:
    """The results of one scan."""

    folder: Path
    exposure: Exposure
    """The verdict, the TER, the findings and each assessment's results, as in `result.json`."""
    cloud: Cloud
    machine_time_s: float


def load(job: PathArgument, rig: PathArgument | None = None) -> Job:
    """Reads the files; without `rig`, for the simulated one. Raises `Refused`."""
    return Job(load_job(Path(job), None if rig is None else Path(rig)))


def check(job: Job) -> tuple[Finding, ...]:
    """All that is known before anything moves. A finding of severity `error` forbids a run."""
    try:
        return preflight(job._loaded)
    except Refused as refusal:
        return refusal.findings


def check_rig(rig: PathArgument, *, operator: Operator | None = None) -> tuple[Finding, ...]:
    """What each device answers, with one reading from each probe. Nothing moves."""
    return tuple(check_connections(*load_rig(Path(rig)), operator or Operator(), WallClock()))


def pendant(
    job: Job, *, operator: Operator | None = None, probe: str | None = None
) -> AbstractContextManager[Pendant]:
    """Manual control of the job's stage, for a `with` block. Leaving that stops the motors."""
    loaded = job._loaded
    return open_pendant(loaded.rig, operator or Operator(), WallClock(), loaded, probe)


def locate(job: Job, found_mm: ArrayLike, *, most_mm: float = 1.0) -> tuple[Finding, ...]:
    """Writes `[eut.located]` into the job's file, given each of its landmarks in the lab frame."""
    return locating.locate(job._loaded, np.asarray(found_mm, dtype=float), most_mm)


def plan(job: Job, out: PathArgument | None = None, *, pictures: bool = True) -> PlanSummary:
    """The dry run, with the keys of `plan.json`. Writes its files if given a folder."""
    planned = dry_run(job._loaded)
    if out is not None:
        write_plan(planned, Path(out), pictures=pictures)
    return planned.summary


def run(
    job: Job, out: PathArgument, *, operator: Operator | None = None, pictures: bool = True
) -> Run:
    """Scans. **Without an `operator`, a real stage moves at once.**

    Raises `InputError` if it does not begin, and `Stopped` if it ends early and can be resumed.
    """
    return _run(out, start_run(job._loaded, Path(out), operator or Operator(), pictures=pictures))


def resume(
    folder: PathArgument,
    *,
    operator: Operator | None = None,
    pictures: bool = True,
    retake: bool = False,
    reject: Mapping[int, str] | None = None,
) -> Run:
    """Goes on with a stopped run, as `run` does; rebuilds the outputs of a finished one.

    With `retake`, a finished run measures again what forbids its pass. `reject` implies that, and
    gives the reason for rejecting each of these readings, by its number.
    """
    results = resume_run(
        Path(folder), operator or Operator(), retake=retake, rejections=reject, pictures=pictures
    )
    return _run(folder, results)


def open_run(folder: PathArgument) -> Run:
    """A run as its journal has it now. Opens no device and writes nothing."""
    return _run(folder, evaluate_run(read_snapshot(Path(folder))))


def analyse(
    points: PathArgument,
    environment: Environment = "uncontrolled",
    *,
    columns: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
) -> Exposure:
    """Judges a file in the form of `points.csv`, from anywhere. Raises `InputError`.

    `columns` and `unit` say what the file does not, as `--columns` and `--unit` do.
    """
    if environment not in ("uncontrolled", "controlled"):
        raise InputError(f'environment is {environment!r}; give "uncontrolled" or "controlled".')
    path, hints = Path(points), Hints.of(columns, unit)
    cloud, findings = read_cloud(table_bytes(path), path.name, environment, hints)
    return evaluate(cloud, environment, EvaluationContext(findings))


def report(
    folder: PathArgument, *others: PathArgument, job: PathArgument | None = None
) -> list[Path]:
    """Writes the brief of one run, or of several, into `folder`. Returns its three files."""
    from scanner.report.brief import write_brief

    folders = [Path(path) for path in (folder, *others)]
    return write_brief(folders, None if job is None else Path(job))


def _run(folder: PathArgument, results: RunResults) -> Run:
    cloud = _cloud(results.points, results.job.environment)
    return Run(Path(folder), results.exposure, cloud, results.snapshot.time_s)


def _cloud(points: Sequence[Point], environment: Environment) -> Cloud:
    def column(name: str, kind: type) -> np.ndarray:
        return np.array([getattr(point, name) for point in points], dtype=kind)

    return Cloud(
        position_mm=column("position_mm", float).reshape(-1, 3),
        ratio=np.array([point.ratio(environment) for point in points], dtype=float),
        valid=column("valid", bool),
        **{name: column(name, float) for name in ("value", "d_meas_mm", "duration_s")},
        **{
            name: column(name, str)
            for name in ("assessment", "configuration", "side", "field", "role")
        },
    )
