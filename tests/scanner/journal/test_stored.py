"""Jobs, rigs and journals as earlier releases stored them. Add to `stored/`; never replace."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import pytest

from plans import planner
from scanner import api
from scanner.config.registry import installed_drivers
from scanner.report.brief.outline import compose
from scanner.report.brief.writers import html
from scanner.report.view import run_view
from tests.cli import nsscan
from tests.scanner.jobs import decibels, on_axis_h, result_in, results_of, worst

FORMATS = sorted((Path(__file__).parents[1] / "stored").iterdir())
UNSCANNED = {"front", "back", "left", "right"}
each_format = pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)


def copied(journal, folder):
    shutil.copy(journal, folder / "run.sqlite")
    with closing(sqlite3.connect(folder / "run.sqlite")) as db:
        return db.execute("SELECT id, reading FROM readings ORDER BY id").fetchall()


def brief_of(folder):
    return html.write(compose([folder]).document)


def assert_true_to_physics(folder):
    """The stored job scans only the top, so its other sides are open, and nothing else is."""
    result = result_in(folder)
    assert (result["verdict"], result["eut"]) == ("incomplete", "Socle à induction")
    assert {
        one["where"]["side"] for one in result["coverage"] if one["status"] == "open"
    } == UNSCANNED
    assert abs(decibels(worst(result, "H")["value"], on_axis_h(837))) < 0.1
    assert result["ter"] == pytest.approx(0.1 + on_axis_h(837) / 180, rel=0.01)


def test_a_stored_job_and_rig_still_load():
    findings = api.check(api.load(FORMATS[0] / "job.toml", FORMATS[0] / "rig.toml"))
    forbidding = {(one.severity, one.where.side) for one in findings if one.forbids_pass}
    assert forbidding == {("incomplete", side) for side in UNSCANNED}


@each_format
def test_a_finished_run_gives_all_its_outputs_again_and_is_not_altered(stored, tmp_path):
    copied(stored / "finished.sqlite", tmp_path)
    assert nsscan("resume", tmp_path, pictures=True).code == 4
    assert_true_to_physics(tmp_path)
    assert (tmp_path / "scan.png").stat().st_size
    assert "interpolated between the readings" in brief_of(tmp_path)
    assert (tmp_path / "run.sqlite").read_bytes() == (stored / "finished.sqlite").read_bytes()


@each_format
def test_a_finished_run_opens_without_its_plug_ins(stored, tmp_path):
    before = copied(stored / "plugins.sqlite", tmp_path)
    assert "bench-meter" not in installed_drivers("nsscan.probes")
    run = api.resume(tmp_path, pictures=False)
    assert (run.exposure.verdict, run.exposure.simulated) == ("pass", False)
    # The plug-in gives 18 A/m on the top side: see tests/released.
    assert run.exposure.ter == pytest.approx(18 / 90, rel=0.02)
    assert len(run.cloud) == len(before)
    assert "strength = 18.0" in brief_of(tmp_path)


def test_format_2_is_drawn_without_the_planner(tmp_path):
    copied(FORMATS[1] / "finished.sqlite", tmp_path)
    with patch.object(planner, "parts_of", side_effect=AssertionError):
        view = run_view(results_of(tmp_path))
        assert all(task.layout.domain.nodes.reached.any() for task in view.tasks.values())


def test_format_1_is_drawn_from_its_readings_if_the_planner_has_no_such_task(tmp_path):
    copied(FORMATS[0] / "finished.sqlite", tmp_path)
    with patch.object(planner, "parts_of", return_value=[]):
        assert "The field with its maxima" in brief_of(tmp_path)


def test_batches_that_format_1_set_aside_become_an_earlier_plan(tmp_path):
    copied(FORMATS[0] / "stopped.sqlite", tmp_path)
    before = api.open_run(tmp_path).cloud
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as db, db:
        db.execute("UPDATE batches SET superseded = 1 WHERE id > 1")
    assert len(api.open_run(tmp_path).cloud) == len(before)
    assert set(before.value) <= set(api.resume(tmp_path, pictures=False).cloud.value)
    assert_true_to_physics(tmp_path)


@each_format
def test_a_stopped_run_goes_on_and_keeps_its_readings(stored, tmp_path):
    before = copied(stored / "stopped.sqlite", tmp_path)
    assert "UNFINISHED" in brief_of(tmp_path)
    assert nsscan("resume", tmp_path).code == 4
    assert_true_to_physics(tmp_path)
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as db:
        after = db.execute("SELECT id, reading FROM readings ORDER BY id").fetchall()
    assert before
    assert after[: len(before)] == before
