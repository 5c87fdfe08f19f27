"""Drivers are asked what they can do, and a user's file cannot hide a package in silence."""

import os
import subprocess
import sys
from contextlib import contextmanager
from importlib.metadata import EntryPoint
from pathlib import Path
from unittest.mock import patch

import pytest

from motion.clock import VirtualClock
from motion.drivers.manual import ManualStage
from scanner import api, sdk
from scanner.config.registry import installed_drivers
from tests.cli import nsscan
from tests.scanner.jobs import GANTRY, SPOTS, pad, probes, rows_in, scanned, written

ROOT = Path(__file__).parents[2]


class SimulatedMeter:
    simulated = True

    class Settings(sdk.Record):
        level: sdk.Positive

    def __init__(self, spec, settings, context):
        self._level = settings.level

    def seconds(self, request):
        return 1.0, 1.0

    def connect(self):
        return "A constant field"

    def read(self, request):
        component = sdk.Component(frequency_hz=1e5, x=self._level)
        note = sdk.info("", "It is constant.", "constant-field")
        return sdk.Reading(components=(component,), duration_s=1.0, findings=(note,))

    def close(self):
        pass


class SimulatedArm(ManualStage):
    simulated, needs_operator = True, False

    def move(self, target):
        self._at = target


class Tripod(ManualStage):
    pass


@contextmanager
def installed(group, name, driver):
    point = EntryPoint(name, f"{__name__}:{driver}", f"nsscan.{group}")
    with patch.dict(installed_drivers(point.group), {name: point}):
        yield


def test_a_plug_in_probe_simulator_marks_the_results_even_once_it_is_gone(tmp_path):
    job = pad(SPOTS | {"points_mm": [[0, 0, 860]]}, simulation={})
    rig = {"stage": {"driver": "manual"}, "probes": probes(driver="constant", level=45)}
    with installed("probes", "constant", "SimulatedMeter"):
        _, result = scanned(tmp_path, job, rig, input="\n" * 9, clock=VirtualClock())
    assert (result["verdict"], result["simulated"], result["ter"]) == ("pass", True, 45 / 83)
    assert {row["simulated"] for row in rows_in(tmp_path / "out/points.csv")} == {"true"}
    notes = [one["where"] for one in result["findings"] if one["code"] == "constant-field"]
    assert [(one["assessment"], one["side"], one["field"]) for one in notes] == [
        ("spots", "top", "E"),
        ("spots", "top", "H"),
    ]
    assert api.open_run(tmp_path / "out").exposure.simulated


def test_a_plug_in_stage_simulator_needs_no_confirmation(tmp_path):
    with installed("stages", "arm", "SimulatedArm"):
        arguments = written(tmp_path, pad(SPOTS), {"stage": GANTRY | {"driver": "arm"}})
        ran = nsscan("run", *arguments, "--out", tmp_path / "out")
    assert (ran.code, "simulated" in ran.out) == (0, True)


def test_a_plug_in_stage_that_needs_an_operator_is_planned_as_a_hand(tmp_path):
    with installed("stages", "tripod", "Tripod"):
        job = api.load(*written(tmp_path, pad(SPOTS), {"stage": {"driver": "tripod"}})[::2])
        assert {part.by_hand for part in api.plan(job).parts} == {True}


def test_a_stopped_run_names_the_plug_in_that_it_needs(tmp_path):
    with installed("stages", "tripod", "Tripod"):
        assert scanned(tmp_path, pad(SPOTS), {"stage": {"driver": "tripod"}})[0].code == 5
    ran = nsscan("resume", tmp_path / "out")
    assert (ran.code, "'tripod'" in ran.err, "plug-in" in ran.err) == (2, True, True)
    assert api.open_run(tmp_path / "out").exposure.verdict == "incomplete"


def test_a_plug_in_that_does_not_load_is_refused_clearly(tmp_path):
    with installed("stages", "broken", "Missing"):
        ran = nsscan("check", *written(tmp_path, pad(SPOTS), {"stage": {"driver": "broken"}}))
    assert (ran.code, "Install it again" in ran.err) == (2, True)


@pytest.mark.parametrize("file", ["plans.py", "geometry.py", "motion.py", "probes/__init__.py"])
@pytest.mark.parametrize(("arguments", "code"), [(["script.py"], 1), (["-m", "scanner", "-h"], 2)])
def test_a_file_that_hides_a_package_is_named(file, arguments, code, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("raise SystemExit(9)")
    (tmp_path / "script.py").write_text("from scanner import api")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    ran = subprocess.run(
        [sys.executable, *arguments],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert ran.returncode == code
    assert f"{tmp_path / file} hides" in ran.stderr.splitlines()[-1]
