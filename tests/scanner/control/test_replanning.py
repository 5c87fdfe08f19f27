"""A stopped run that a changed planner resumes keeps its readings, and adds what is missing."""

import shutil
from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import pytest

from plans.procedures import extrapolation_points
from plans.procedures.surface import Surface
from plans.search import effort
from probes.drivers.simulated import SimulatedProbe
from scanner import api
from scanner.journal.store import read_snapshot
from tests.scanner.jobs import COIL, TOP, decibels, on_axis_h, pad, probes, written

TWO_POWERS = [
    {"name": name, "simulation": {"coils": [COIL | {"current_a": current_a}]}}
    for name, current_a in (("high", 0.5), ("low", 0.25))
]


class StopsAfter(api.Operator):
    def __init__(self, readings):
        self.left = readings

    def progress(self, progress):
        self.left -= progress.state == "measure"

    def wants_stop(self):
        return self.left < 0


def another_pitch(pitch=1.45):
    return patch.object(effort, "BY_MACHINE", replace(effort.BY_MACHINE, pitch=pitch))


def other_parts(change):
    expand = Surface.expand
    return patch.object(Surface, "expand", lambda *given: change(expand(*given)))


class Counts(api.Operator):
    readings = 0

    def progress(self, progress):
        self.readings += progress.state == "measure"


def job_in(folder, job, rig=None):
    return api.load(*written(folder, job, rig)[::2])


def stopped(job, folder, readings):
    with pytest.raises(api.Stopped):
        api.run(job, folder, operator=StopsAfter(readings), pictures=False)
    return api.open_run(folder)


def readings_of(run, **where):
    cloud = run.cloud
    return Counter(
        (cloud.field[n], cloud.configuration[n], *cloud.position_mm[n], cloud.value[n])
        for n in range(len(cloud))
        if all(getattr(cloud, column)[n] == value for column, value in where.items())
    )


def codes(run):
    return {finding.code for finding in run.exposure.findings}


@pytest.fixture(scope="module")
def two_powers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two powers")
    job = job_in(folder, pad(TOP, configurations=TWO_POWERS))
    return job, api.run(job, folder / "whole", pictures=False)


@pytest.mark.parametrize("share", [0.1, 0.4, 0.7, 0.97])
@pytest.mark.slow
def test_every_reading_is_kept_once_and_only_the_rest_is_taken(two_powers, share, tmp_path):
    job, whole = two_powers
    before = stopped(job, tmp_path, round(share * len(whole.cloud)))
    with another_pitch():
        after = api.resume(tmp_path, operator=(taken := Counts()), pictures=False)
    assert "replanned" in codes(after)
    assert readings_of(before) <= readings_of(after)
    assert len(after.cloud) == len(before.cloud) + taken.readings
    assert taken.readings <= (1.15 - share) * len(whole.cloud)
    assert after.exposure.verdict == "pass"
    assert abs(decibels(after.exposure.worst.value, on_axis_h(837))) < 0.1


def test_a_configuration_that_was_finished_is_not_set_up_again(two_powers, tmp_path):
    job, whole = two_powers
    before = stopped(job, tmp_path, len(readings_of(whole, configuration="high")) + 15)
    with another_pitch():
        after = api.resume(tmp_path, pictures=False)
    assert readings_of(after, configuration="high") == readings_of(before, configuration="high")


def test_a_replanned_run_that_stops_again_ends_as_one_that_does_not(two_powers, tmp_path):
    stopped(two_powers[0], tmp_path / "once", 20)
    shutil.copytree(tmp_path / "once", tmp_path / "twice")
    with another_pitch():
        once = api.resume(tmp_path / "once", pictures=False)
        with pytest.raises(api.Stopped):
            api.resume(tmp_path / "twice", operator=StopsAfter(9), pictures=False)
        twice = api.resume(tmp_path / "twice", pictures=False)
    for role in ("survey", "refine", "final"):
        assert readings_of(once, role=role) == readings_of(twice, role=role)
    assert len(read_snapshot(tmp_path / "twice").plans) == 2


def test_a_third_planner_doubles_nothing(two_powers, tmp_path):
    stopped(two_powers[0], tmp_path, 20)
    with another_pitch(), pytest.raises(api.Stopped):
        api.resume(tmp_path, operator=StopsAfter(9), pictures=False)
    before = api.open_run(tmp_path)
    with another_pitch(0.9):
        after = api.resume(tmp_path, operator=(taken := Counts()), pictures=False)
    assert len(read_snapshot(tmp_path).plans) == 3
    assert readings_of(before) <= readings_of(after)
    assert (len(after.cloud), after.exposure.verdict) == (29 + taken.readings, "pass")


def test_a_finished_run_never_moves_again(two_powers, tmp_path):
    shutil.copy(two_powers[1].folder / "run.sqlite", tmp_path)
    stored = (tmp_path / "run.sqlite").read_bytes()
    with another_pitch():
        after = api.resume(tmp_path, pictures=False)
    assert after.exposure == two_powers[1].exposure
    assert (tmp_path / "run.sqlite").read_bytes() == stored


def test_drift_is_judged_from_before_the_stop(two_powers, tmp_path):
    stopped(two_powers[0], tmp_path, 20)
    with another_pitch(), patch.object(SimulatedProbe, "_gain", lambda *_: 0.8):
        after = api.resume(tmp_path, pictures=False)
    drift = [finding for finding in after.exposure.findings if finding.code == "drift"]
    assert [(one.severity, one.where.configuration) for one in drift] == [("incomplete", "high")]


def test_readings_follow_their_side_into_a_renamed_part(tmp_path):
    before = stopped(job_in(tmp_path, pad(TOP)), tmp_path / "run", 30)
    with other_parts(lambda parts: [replace(part, name="hands") for part in parts]):
        after = api.resume(tmp_path / "run", pictures=False)
    assert (after.exposure.verdict, after.exposure.worst.part) == ("pass", "hands")
    assert readings_of(before, role="survey") <= readings_of(after, role="survey")


@pytest.mark.slow
def test_a_high_reading_on_a_side_that_the_new_plan_drops_forbids_a_pass(tmp_path):
    def front_only(parts):
        return [
            replace(p, procedure=p.procedure.model_copy(update={"sides": ("front",)}))
            for p in parts
        ]

    job = job_in(tmp_path, pad(TOP | {"sides": ["top", "front"]}))
    before = stopped(job, tmp_path / "run", 45)
    with other_parts(front_only):
        after = api.resume(tmp_path / "run", pictures=False)
    assert readings_of(before) <= readings_of(after)
    assert after.exposure.verdict == "incomplete"
    forbidding = {(f.code, f.where.side) for f in after.exposure.findings if f.forbids_pass}
    assert forbidding == {("earlier-reading-higher", "top"), ("side-not-assessed", "top")}
    assert api.report(tmp_path / "run")


@pytest.mark.slow
@pytest.mark.long
def test_two_plans_never_share_one_regression_line(tmp_path):
    job = job_in(tmp_path, pad(TOP | {"separation_mm": 10, "extrapolate": True}))
    whole = api.run(job, tmp_path / "whole", pictures=False)
    before = stopped(job, tmp_path / "run", len(whole.cloud) - 5)
    with patch.object(extrapolation_points, "SAMPLES", 11):
        after = api.resume(tmp_path / "run", pictures=False)
    assert readings_of(before) <= readings_of(after)
    # The line, and the one reading that was taken further out beside the first final reading.
    assert readings_of(after, role="fit", field="H").total() == 11 + 1
    assert 0 <= decibels(after.exposure.worst.value, on_axis_h(822)) < 1.5


def test_a_single_axis_that_was_read_is_not_read_again(tmp_path):
    rig = {"probes": probes(h={"axes": 1, "turned_by": "operator"})}
    stopped(job_in(tmp_path, pad(TOP), rig), tmp_path / "run", 15)
    taken = read_snapshot(tmp_path / "run").readings
    with another_pitch():
        after = api.resume(tmp_path / "run", pictures=False)
    copied = {record.copy_of for record in read_snapshot(tmp_path / "run").readings}
    assert {record.id for record in taken if not record.samples} <= copied
    assert abs(decibels(after.exposure.worst.value, on_axis_h(837))) < 0.1
