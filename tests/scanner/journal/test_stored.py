"""Jobs, rigs and journals as earlier releases stored them. Add to `stored/`; never replace."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from scanner import api
from tests.cli import nsscan
from tests.scanner.jobs import decibels, on_axis_h, result_in, worst

FORMATS = sorted((Path(__file__).parents[1] / "stored").iterdir())
each_format = pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)


def copied(journal, folder):
    shutil.copy(journal, folder / "run.sqlite")
    with closing(sqlite3.connect(folder / "run.sqlite")) as db:
        return db.execute("SELECT id, reading FROM readings ORDER BY id").fetchall()


def assert_true_to_physics(folder):
    result = result_in(folder)
    assert (result["verdict"], result["eut"]) == ("pass", "Socle à induction")
    assert abs(decibels(worst(result, "H")["value"], on_axis_h(837))) < 0.1
    assert result["ter"] == pytest.approx(0.1 + on_axis_h(837) / 180, rel=0.01)


@each_format
def test_a_stored_job_and_rig_still_load(stored):
    findings = api.check(api.load(stored / "job.toml", stored / "rig.toml"))
    assert not any(each.forbids_pass for each in findings)


@each_format
def test_a_finished_run_gives_all_its_outputs_again(stored, tmp_path):
    copied(stored / "finished.sqlite", tmp_path)
    assert nsscan("resume", tmp_path, pictures=True).code == 0
    assert_true_to_physics(tmp_path)
    assert (tmp_path / "scan.png").stat().st_size


@each_format
def test_a_stopped_run_goes_on_and_keeps_its_readings(stored, tmp_path):
    before = copied(stored / "stopped.sqlite", tmp_path)
    assert nsscan("resume", tmp_path).code == 0
    assert_true_to_physics(tmp_path)
    with closing(sqlite3.connect(tmp_path / "run.sqlite")) as db:
        after = db.execute("SELECT id, reading FROM readings ORDER BY id").fetchall()
    assert before
    assert after[: len(before)] == before
