"""What the pages of a dry run and of a run have worked out in the background."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from geometry.records import Floats
from probes.findings import Finding
from scanner import api
from scanner.config.loading import load_job
from scanner.console.models import Model, model_of, probe_sizes
from scanner.journal.store import read_snapshot
from scanner.preflight.dry_run import dry_run
from scanner.report import brief
from scanner.report.brief.corrections import current_text
from scanner.report.pictures.drawings import DrawingBuilder
from scanner.report.pictures.index import ViewIndex
from scanner.report.view import dry_run_view, run_view
from scanner.results.run_results import evaluate_run

_MOST_MODELS = 8


@dataclass(frozen=True, eq=False)
class Path3d:
    """One set-up of a dry run."""

    model: Model
    rows: Floats
    """(n, 7): the time from its start, the position, and the direction of the shaft."""
    probe: tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Planned:
    """A dry run."""

    outlook: api.Outlook
    paths: list[Path3d]


@dataclass(frozen=True, eq=False)
class Finished:
    """A run, as far as it has come."""

    name: str
    exposure: api.Exposure
    is_complete: bool
    readings: int
    maps: list[Model]
    brief_keys: dict[str, Any]


@dataclass(frozen=True)
class Written:
    """A brief that has been written."""

    missing: dict[str, str]
    """What annex A still asks for, by its key."""
    notes: tuple[Finding, ...]


def plan(job: Path, rig: Path | None) -> Planned:
    """`nsscan plan`, with the first few set-ups."""
    planned = dry_run(load_job(job, rig))
    index = ViewIndex(dry_run_view(planned))
    builder, paths = DrawingBuilder(index), []
    for tasks in index.setups()[:_MOST_MODELS]:
        rows = np.vstack([np.empty((0, 7)), *(one.rows for one in index.trajectories(tasks))])
        rows[:, 0] -= rows[:1, 0]
        probe = probe_sizes(index.view.probes[tasks[0].info.probe])
        paths.append(Path3d(model_of(builder.plan(tasks)), rows, probe))
    return Planned(planned.summary, paths)


def set_up_in(folder: Path, configuration: str, placement: str) -> Path3d | None:
    """One set-up of a run that is going on, without a path."""
    view = run_view(evaluate_run(replace(read_snapshot(folder), conclusions=None)))
    for task in view.tasks.values():
        setup = task.info.setup
        if (setup.configuration.name, setup.placement.name) == (configuration, placement):
            drawing = DrawingBuilder(ViewIndex(view)).set_up(task)
            model = model_of(
                replace(drawing, caption=", ".join(filter(None, [placement, configuration])))
            )
            return Path3d(model, np.empty((0, 7)), probe_sizes(view.probes[task.info.probe]))
    return None


def result_of(folder: Path) -> Finished:
    """A run's verdict and its maps, the worst first."""
    results = evaluate_run(read_snapshot(folder))
    index = ViewIndex(run_view(results))
    builder = DrawingBuilder(index)
    read = [tasks for tasks in index.worst_maps() if any(map(index.readings, tasks))]
    drawings = [one for tasks in read[: _MOST_MODELS // 2] for one in builder.field_maps(tasks)]
    keys = current_text(folder, results, None)[0].latest.keys
    return Finished(
        results.job.eut.name,
        results.exposure,
        results.snapshot.finished,
        len(results.points),
        [*map(model_of, drawings)],
        keys.model_dump(mode="json", exclude_defaults=True),
    )


def write_brief(folder: Path, correction: Path | None) -> Written:
    """`nsscan report`."""
    composed = brief.compose([folder], correction)
    brief.write(composed, folder)
    return Written({item.key: item.what for _, item in composed.missing}, composed.notes)
