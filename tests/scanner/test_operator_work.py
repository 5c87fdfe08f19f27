"""Few readings where a person types them, few turns where a person turns the loop."""

import json
import tomllib

import pytest
import tomlkit

from motion.clock import VirtualClock
from scanner.examples import example_folder
from tests.cli import nsscan
from tests.probes.emulators.bench import real_probe
from tests.scanner.jobs import decibels, scanned, worst, written
from tests.scanner.laboratory import STAGE, TURN, Person

PAD = (example_folder("hand-meter") / "job.toml").read_text("utf-8")
"""85 mm across, at 35 mm."""
PER_AMPERE = 10 * 0.0215**2 / (2 * (0.0215**2 + 0.039**2) ** 1.5)
"""The strongest H, 39 mm up its coil's axis."""
METERS = {
    "e": real_probe("manual", field="E", unit="V/m"),
    "h": real_probe("manual", unit="A/m", range_hz=[9e3, 10e6]),
    "survey": real_probe("manual", unit="A/m", purpose="range-survey"),
}


def pad(ratio):
    job = tomllib.loads(PAD)
    job["simulation"]["coils"][0]["current_a"] = ratio * 90 / PER_AMPERE
    return job


def plan_of(folder, job, rig):
    assert nsscan("plan", *written(folder, job, rig), "--out", folder / "plan").code == 0
    return json.loads((folder / "plan" / "plan.json").read_text("utf-8"))


@pytest.mark.parametrize(
    ("ratio", "code"),
    [
        (0.4, 0),
        pytest.param(0.97, 0, marks=pytest.mark.slow),
        pytest.param(1.03, 3, marks=pytest.mark.slow),
    ],
)
def test_a_pad_with_e_h_and_a_range_survey_takes_at_most_100_typed_readings(
    ratio, code, tmp_path, centre_mm
):
    job, rig = pad(ratio), {"stage": STAGE, "probes": METERS}
    person = Person(tomlkit.dumps(job), centre_mm)
    ran, result = scanned(tmp_path, job, rig, input=person, clock=VirtualClock())
    assert ran.code == code, ran.out[-2000:] + ran.err
    assert abs(decibels(worst(result, "H")["ratio"], ratio)) < 0.2
    assert "searched-by-hand" in {condition["code"] for condition in result["conditions"]}
    assert person.typed <= 100
    assert plan_of(tmp_path, job, rig)["manual_readings"] == pytest.approx(person.typed, rel=0.15)


@pytest.mark.slow
def test_the_turns_of_a_fitted_scan_are_those_that_the_plan_lists(tmp_path, centre_mm):
    job = pad(0.3) | {"ambient": True}
    job["assessments"][0] |= {"separation_mm": 30, "extrapolate": True}
    loop = {"field": "H", "driver": "simulated", "axes": 1, "turned_by": "operator", "noise": 0.01}
    rig = {"stage": STAGE, "probes": {"e": METERS["e"], "loop": loop | {"antenna_size_mm": 22}}}
    person = Person(tomlkit.dumps(job), centre_mm)
    _, result = scanned(tmp_path, job, rig, input=person, clock=VirtualClock())
    assert worst(result, "H")["method"] == "fitted"
    assert person.turns == TURN.findall(" ".join(plan_of(tmp_path, job, rig)["operator_steps"]))
