"""The files that `plan` and `run` leave in their folder."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from geometry.records import InputError
from scanner.config.writing import make_folder, write_all
from scanner.journal.store import NAME
from scanner.preflight.dry_run import DryRun
from scanner.report.tables import path_csv, points_csv, points_ply
from scanner.report.view import View, dry_run_view, run_view
from scanner.results.run_results import RunResults

RESULT_FORMAT = 1


def write_plan(dry_run: DryRun, folder: Path, *, pictures: bool = True) -> None:
    """Writes a dry run's files. Raises `InputError`."""
    if (folder / NAME).exists():
        raise InputError(f"{folder} holds a run, whose files a plan would replace. Give another.")
    make_folder(folder)
    makers = {
        "plan.json": lambda: _json(dry_run.summary.model_dump(mode="json")),
        "points.csv": lambda: points_csv(dry_run.points, dry_run.job.environment, complete=False),
        "path.csv": lambda: path_csv(dry_run.trajectories, dry_run.summary.simulated),
    }
    write_all(
        folder, makers | (_pictures("plan", lambda: dry_run_view(dry_run)) if pictures else {})
    )


def write_scan(results: RunResults, folder: Path, *, pictures: bool = True) -> None:
    """Writes a run's files. Raises `InputError`."""
    environment, simulated = results.job.environment, results.rig.simulated
    pass_forbidden = any(finding.forbids_pass for finding in results.exposure.findings)
    complete = not pass_forbidden and not results.exposure.total.elsewhere
    makers = {
        "result.json": lambda: _json(result_of(results)),
        "points.csv": lambda: points_csv(results.points, environment, complete),
        "path.csv": lambda: path_csv(results.trajectories, simulated),
        "points.ply": lambda: points_ply(results.points, environment, simulated),
    }
    write_all(folder, makers | (_pictures("scan", lambda: run_view(results)) if pictures else {}))


def result_of(results: RunResults) -> dict[str, Any]:
    """The keys of `result.json`."""
    snapshot = results.snapshot

    def about(task_id: int) -> dict[str, Any]:
        task = results.tasks[task_id]
        named = task.model_dump(include={"assessment", "part", "field", "probe"})
        return named | {"configuration": task.setup.configuration.name}

    return {
        "format": RESULT_FORMAT,
        "eut": results.job.eut.name,
        **results.exposure.model_dump(mode="json"),
        "finished": snapshot.conclusions is not None,
        "machine_time_s": snapshot.time_s,
        "readings": len(results.points),
        "motors": results.rig.stage.spec.motors,
        "searches": [
            about(task_id) | search.model_dump(mode="json")
            for task_id, conclusion in sorted((snapshot.conclusions or {}).items())
            for search in conclusion.searches
        ],
        "fits": [
            about(task_id) | estimate.model_dump(mode="json", exclude=_CURVES)
            for task_id, estimates in results.estimates.items()
            for estimate in estimates
        ],
        "sar_ratio": max((sar.ratio for sar in results.sar), default=None),
        "sar": [sar.model_dump(mode="json") for sar in results.sar],
        "drift": [drift.model_dump(mode="json") for drift in results.context.drifts],
        "behaviour": [observed.model_dump(mode="json") for observed in results.behaviour],
        "uncertainty": [budget.model_dump(mode="json") for budget in results.budgets],
        "shutdowns": [shutdown.model_dump(mode="json") for shutdown in results.shutdowns],
    }


_CURVES: Any = {"lines": {"__all__": {"curve"}}, "source": {"curve", "peak_curve", "side_map"}}


def _json(data: Any) -> str:
    return json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _pictures(stem: str, view: Callable[[], View]) -> dict[str, Callable[[], Any]]:
    from scanner.report import pictures  # matplotlib and plotly take a second to load

    return {
        f"{stem}.png": lambda: pictures.png(view()),
        f"{stem}.html": lambda: pictures.html(view()),
    }
