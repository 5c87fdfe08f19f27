"""The files that `plan` and `run` leave in their folder."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from geometry.records import InputError
from scanner.dry_run import DryRun
from scanner.files.writing import make_folder, write_all
from scanner.journal.store import NAME
from scanner.report.tables import path_csv, points_csv, points_ply
from scanner.report.view import View
from scanner.scan import Scan

RESULT_FORMAT = 1


def write_plan(dry_run: DryRun, folder: Path, *, pictures: bool = True) -> None:
    if (folder / NAME).exists():
        raise InputError(f"{folder} holds a run, whose files a plan would replace. Give another.")
    make_folder(folder)
    inputs = dry_run.inputs
    makers = {
        "plan.json": lambda: _json(dry_run.outlook.model_dump(mode="json")),
        "points.csv": lambda: points_csv(dry_run.points, inputs.job.environment, complete=False),
        "path.csv": lambda: path_csv(dry_run.trails, inputs.rig.simulated),
    }
    write_all(folder, makers | (_pictures("plan", lambda: view_of(dry_run)) if pictures else {}))


def write_scan(scan: Scan, *, pictures: bool = True) -> None:
    environment, simulated = scan.inputs.job.environment, scan.inputs.rig.simulated
    doubts = any(finding.forbids_pass for finding in scan.exposure.findings)
    complete = not doubts and not scan.exposure.total.elsewhere
    makers = {
        "result.json": lambda: _json(result_of(scan)),
        "points.csv": lambda: points_csv(scan.points, environment, complete),
        "path.csv": lambda: path_csv(scan.trails, simulated),
        "points.ply": lambda: points_ply(scan.points, environment, simulated),
    }
    write_all(scan.folder, makers | (_pictures("scan", lambda: view_of(scan)) if pictures else {}))


def view_of(run: DryRun | Scan) -> View:
    inputs, exposure = run.inputs, run.exposure if isinstance(run, Scan) else None
    parts = inputs.plan, run.trails, run.points, run.unreached
    return View(inputs.job.eut.name, *parts, inputs.rig.simulated, exposure)


def result_of(scan: Scan) -> dict[str, Any]:
    """The keys of `result.json`."""
    contents = scan.contents

    def about(work: int) -> dict[str, Any]:
        subject = scan.subjects[work]
        named = subject.model_dump(include={"assessment", "part", "field", "probe"})
        return named | {"configuration": subject.setup.configuration.name}

    return {
        "format": RESULT_FORMAT,
        "eut": scan.inputs.job.eut.name,
        **scan.exposure.model_dump(mode="json"),
        "finished": contents.conclusions is not None,
        "machine_time_s": contents.time_s,
        "readings": len(scan.points),
        "motors": scan.inputs.rig.stage.spec.motors,
        "searches": [
            about(work) | search.model_dump(mode="json")
            for work, conclusion in sorted((contents.conclusions or {}).items())
            for search in conclusion.searches
        ],
        "fits": [
            about(work) | estimate.model_dump(mode="json", exclude=_CURVES)
            for work, estimates in scan.estimates.items()
            for estimate in estimates
        ],
        "sar_ratio": max((each.ratio for each in scan.sar), default=None),
        "sar": [each.model_dump(mode="json") for each in scan.sar],
        "drift": [each.model_dump(mode="json") for each in scan.drifts],
        "uncertainty": [each.model_dump(mode="json") for each in scan.budgets],
        "shutdowns": [each.model_dump(mode="json") for each in scan.inputs.shutdowns],
    }


_CURVES: Any = {"lines": {"__all__": {"curve"}}, "source": {"curve"}}


def _json(data: Any) -> str:
    return json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _pictures(stem: str, view: Callable[[], View]) -> dict[str, Callable[[], Any]]:
    from scanner.report import pictures  # matplotlib and plotly take a second to load

    return {
        f"{stem}.png": lambda: pictures.png(view()),
        f"{stem}.html": lambda: pictures.html(view()),
    }
