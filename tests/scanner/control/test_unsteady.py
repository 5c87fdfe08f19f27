"""Whole scans of a pad that pings, wanders, drops out or spikes, and of a stage that slips."""

import re
import shutil
from contextlib import suppress
from unittest.mock import patch

import pytest

from probes.drivers.simulated import SimulatedProbe
from scanner import api
from scanner.config.loading import load_job
from scanner.journal.store import read_snapshot
from scanner.report.brief.outline import compose
from scanner.report.brief.writers import html
from scanner.runs import start_run
from tests.cli import nsscan
from tests.motion.drivers.scans import job_file
from tests.motion.emulators.rigs import gantry, rig_file
from tests.scanner.control import unsteady
from tests.scanner.control.test_replanning import StopsAfter
from tests.scanner.jobs import COIL, TOP, decibels, on_axis_h, pad, probes, result_in, written

TRUE_H = on_axis_h(837)
SWITCHES = {"driver": "simulated", "homing": "switches"}


class Listener(api.Operator):
    """Like any `Operator`, it stops a run that asks it anything."""

    def __init__(self):
        self.heard = []

    def tell(self, message):
        self.heard.append(message)


def job_of(folder, coil=None, rig=None, keys=None, **power):
    job = pad(TOP, simulation={"coils": [COIL | (coil or {})]} | power, **(keys or {}))
    return api.load(*written(folder, job, rig)[::2])


def scan(folder, operator=None, **how):
    return api.run(job_of(folder, **how), folder / "run", operator=operator, pictures=False)


def error_db(run):
    return decibels(run.exposure.worst.value, TRUE_H)


def forbidding(run):
    return {finding.code for finding in run.exposure.findings if finding.forbids_pass}


def conditions(run):
    return {finding.code for finding in run.exposure.conditions}


def assert_right(run):
    assert (run.exposure.verdict, forbidding(run)) == ("pass", set())
    assert abs(error_db(run)) < 0.15


def times_s(run, role="", check=""):
    """When each such reading of H ended."""
    snapshot = read_snapshot(run.folder)
    batches = {issued.id: issued.batch for issued in snapshot.batches}
    return [
        record.time_s
        for record in snapshot.readings
        for request in [batches[record.batch_id].requests[record.request]]
        if snapshot.tasks[request.task_id].field == "H"
        and (request.check == check if check else request.target.role == role)
    ]


def slip(at_move, *slip_mm):
    return {
        "stage": SWITCHES | {"faults": [{"kind": "slip", "at_move": at_move, "slip_mm": slip_mm}]}
    }


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    return scan(tmp_path_factory.mktemp("steady"))


def test_a_steady_pad_is_watched_briefly_and_nothing_is_taken_again(steady):
    assert_right(steady)
    (seen,) = result_in(steady.folder)["behaviour"]
    assert (seen["hold_s"], seen["watched_s"]) == (None, pytest.approx(3))
    assert not read_snapshot(steady.folder).retakes
    assert conditions(steady) >= {"position-unchecked", "eut-at-full-power"}


def test_noise_in_a_field_far_under_its_limit_forbids_no_pass(tmp_path):
    rig = {"probes": probes(e={"noise": 0.1}, h={"noise": 0.005}, seed=1)}
    assert_right(scan(tmp_path, rig=rig, electrodes=[unsteady.ELECTRODE]))


def test_a_step_that_only_the_other_probe_saw_is_waited_out(steady, tmp_path):
    """Only the first reading, of E, is taken at full power."""
    step = {"at_s": times_s(steady, check="before")[0] - 1.1, "for_s": 70, "change_db": -2}
    assert_right(scan(tmp_path, electrodes=[unsteady.ELECTRODE], steps=[step]))


def test_pings_are_learnt_and_held_for(tmp_path):
    run = scan(tmp_path, coil={"burst": {"on_s": 0.08, "period_s": 1.7}})
    assert_right(run)
    (seen,) = result_in(run.folder)["behaviour"]
    assert seen["period_s"] == pytest.approx(1.7, abs=0.1)
    assert 1.7 < seen["hold_s"] < 2.5
    assert run.cloud.duration_s[run.cloud.role == "survey"].min() == seen["hold_s"]


@pytest.mark.slow
def test_a_driver_that_ignores_the_hold_is_read_until_it_is_met(tmp_path):
    def seconds(probe, request):
        return (1.0, 1.0) if request.final else (0.1, 0.1)

    with patch.object(SimulatedProbe, "seconds", seconds):
        assert_right(scan(tmp_path, coil={"burst": {"on_s": 0.08, "period_s": 0.6}}))


@pytest.mark.slow
@pytest.mark.parametrize(("fall_db", "axes"), [(1.5, 3), (0, 1)])
def test_a_wandering_carrier_is_one_component_at_its_highest_level(tmp_path, fall_db, axes):
    """With one element, the three axes are read at three different frequencies."""
    wander = {"ratio": 148 / 110, "fall_db": fall_db, "period_s": 7}
    h = {"axes": 1, "turned_by": "operator"} if axes == 1 else {}
    run = scan(tmp_path, coil={"frequency_hz": 110e3}, rig={"probes": probes(h=h)}, wander=wander)
    assert_right(run)
    (seen,) = result_in(run.folder)["behaviour"]
    assert seen["wander_hz"] == pytest.approx([110e3, 148e3], rel=0.01)


def test_a_pad_that_is_off_from_the_first_reference_to_the_last_is_scanned_again(steady, tmp_path):
    start_s, end_s = times_s(steady, check="watch")[0], times_s(steady, "final")[-1]
    run = scan(tmp_path, dropouts=[{"at_s": start_s, "for_s": end_s - start_s - 2}])
    assert_right(run)
    assert "eut-unsteady" in conditions(run)


def test_a_fall_of_power_over_the_final_readings_alone_is_noticed(steady, tmp_path):
    start_s, end_s = times_s(steady, "refine")[-1], times_s(steady, "final")[-1]
    assert_right(
        scan(tmp_path, steps=[{"at_s": start_s, "for_s": end_s - start_s, "change_db": -3}])
    )


@pytest.mark.slow
@pytest.mark.parametrize("declared", [True, False])
def test_a_dip_while_the_stronger_of_two_coils_is_surveyed_is_noticed(tmp_path, declared):
    coils = [COIL | {"centre_mm": [x, 0, 8], "current_a": a} for x, a in ((-60, 0.42), (60, 0.5))]
    antennas = [
        {"name": str(n), "size_mm": 40, "centre_mm": one["centre_mm"]}
        for n, one in enumerate(coils)
    ]

    def run(name, **power):
        eut = {"box_mm": [170, 50, 12], "antennas": antennas[: 1 + declared]}
        job = pad(TOP, eut=eut, simulation={"coils": coils} | power)
        return api.run(api.load(*written(tmp_path / name, job)), tmp_path / name, pictures=False)

    surveyed_s = times_s(true := run("steady"), "survey")
    readings = read_snapshot(true.folder).readings
    over_s = [one.time_s for one in readings if one.time_s in surveyed_s and one.centre_mm[0] > 20]
    dip = {"at_s": over_s[0] - 0.2, "for_s": over_s[-1] - over_s[0] + 0.3, "change_db": -11}
    dipped = run("dipped", steps=[dip])
    assert abs(error_db(dipped)) < 0.2  # The other coil adds under 0.1 dB.
    assert "eut-unsteady" in conditions(dipped)


def test_the_scan_waits_for_the_pad_and_says_so(tmp_path):
    run = scan(tmp_path, operator := Listener(), dropouts=[{"at_s": 20, "for_s": 150}])
    assert_right(run)
    assert [("Waiting" in line, "again" in line) for line in operator.heard] == [
        (True, False),
        (False, True),
    ]


def test_a_pad_that_does_not_come_back_is_incomplete_until_a_retake(steady, tmp_path):
    at_s = times_s(steady, "refine")[-1]
    run = scan(tmp_path, keys={"wait_s": 20}, dropouts=[{"at_s": at_s, "for_s": 60}])
    assert (run.exposure.verdict, 20 < run.machine_time_s - at_s < 60) == ("incomplete", True)
    assert "eut-not-back" in forbidding(run)
    assert any("lost steps or backlash" in one.message for one in run.exposure.findings)
    before = read_snapshot(run.folder).readings
    assert nsscan("resume", run.folder, "--retake").code == 0
    assert_right(api.open_run(run.folder))
    assert read_snapshot(run.folder).readings[: len(before)] == before


def test_a_pad_that_is_never_seen_is_incomplete(tmp_path):
    run = scan(tmp_path, keys={"wait_s": 20}, dropouts=[{"at_s": 0}])
    assert forbidding(run) == {"eut-not-seen", "emission-not-seen"}


def test_an_overloaded_reference_is_no_drift(steady, tmp_path):
    spike = {"at_s": times_s(steady, check="after")[0] - 0.5, "for_s": 0.1, "change_db": 40}
    run = scan(tmp_path, rig={"probes": probes(h={"overload": 500})}, steps=[spike])
    assert forbidding(run) == {"overload"}
    after = api.resume(run.folder, retake=True, pictures=False)
    assert_right(after)
    assert set(after.cloud.role[len(run.cloud) :]) == {"reference"}


@pytest.mark.parametrize(
    "moment",
    [
        {"role": "final"},
        pytest.param({"role": "survey"}, marks=pytest.mark.slow),
        pytest.param({"check": "after"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_spike_stands_until_the_operator_rejects_it_with_a_reason(steady, tmp_path, moment):
    spike = {"at_s": times_s(steady, **moment)[-1] - 0.06, "for_s": 0.02, "change_db": 30}
    run = scan(tmp_path, keys={"wait_s": 0}, steps=[spike])
    highest = run.cloud.value[run.cloud.field == "H"].max()
    assert (run.exposure.verdict, run.exposure.worst.value) == ("exceeded", highest)
    assert api.analyse(run.folder / "points.csv").ter == run.exposure.ter
    (number,) = set(re.findall(r"--reject (\d+)", str(run.exposure.findings)))
    for wrong in (("--reject", number), ("--reject", 1, "--reason", "x"), ("--reason", "x")):
        assert nsscan("resume", run.folder, *wrong).code == 2
    assert nsscan("resume", run.folder, "--reject", number, "--reason", "A <b>hoist</b>.").code == 0
    after = api.open_run(run.folder)
    assert_right(after)
    assert list(after.cloud.value[~after.cloud.valid]) == [highest]
    (rejection,) = (one for one in after.exposure.conditions if one.code == "reading-rejected")
    assert rejection.message.endswith("A <b>hoist</b>.")


@pytest.mark.slow
def test_the_brief_shows_the_behaviour_and_the_reason_for_a_rejection(tmp_path):
    ping = {"burst": {"on_s": 0.08, "period_s": 0.5}}
    run = scan(tmp_path, coil=ping, steps=[{"at_s": 40, "for_s": 1.5, "change_db": 20}])
    numbers = re.findall(r"--reject (\d+)", str(run.exposure.findings))
    api.resume(run.folder, reject=dict.fromkeys(map(int, numbers), "A <b>hoist"), pictures=False)
    brief = html.write(compose([run.folder]).document)
    assert "A &lt;b&gt;hoist" in brief
    assert re.search(r"on and off</td>\s*<td[^>]*>0\.5<", brief)


def test_a_retake_measures_only_in_the_configuration_that_needs_it(steady, tmp_path):
    def configuration(name, **power):
        return {"name": name, "simulation": {"coils": [COIL]} | power}

    dropout = {"at_s": times_s(steady, "refine")[-1], "for_s": 40}
    off = configuration("off at first", dropouts=[dropout])
    run = scan(tmp_path, keys={"wait_s": 0, "configurations": [off, configuration("steady")]})
    assert {one.where.configuration for one in run.exposure.findings if one.forbids_pass} == {
        "off at first"
    }
    with pytest.raises(api.Stopped):
        api.resume(run.folder, retake=True, operator=StopsAfter(4), pictures=False)
    assert "run-unfinished" in forbidding(api.open_run(run.folder))
    after = api.resume(run.folder, pictures=False)
    assert_right(after)
    counts = [(each.cloud.configuration == "steady").sum() for each in (run, after)]
    assert counts[0] == counts[1]


def test_a_retake_leaves_a_run_alone_that_measuring_cannot_mend(steady, tmp_path):
    job = pad({key: TOP[key] for key in TOP if key != "inaccessible"})
    run = api.run(api.load(*written(tmp_path, job)), tmp_path / "run", pictures=False)
    for folder, code in ((run.folder, 2), (shutil.copytree(steady.folder, tmp_path / "good"), 0)):
        stored = (folder / "run.sqlite").read_bytes()
        assert nsscan("resume", folder, "--retake").code == code
        assert (folder / "run.sqlite").read_bytes() == stored


@pytest.mark.parametrize(
    "rig",
    [
        slip(1, 0, 0, 2),
        pytest.param(slip(20, 0, 0, -2), marks=pytest.mark.slow),
        pytest.param(slip(20, 3, 0, 0), marks=pytest.mark.slow),
    ],
    ids=["up, on the first descent", "down", "sideways"],
)
def test_homing_again_shows_lost_steps_and_the_readings_are_taken_again(tmp_path, rig):
    run = scan(tmp_path, rig=rig)
    assert_right(run)
    assert "position-unchecked" not in conditions(run)
    assert conditions(run) & {"steps-lost", "eut-unsteady"}


def test_without_the_check_the_position_is_a_condition(tmp_path):
    rig = slip(1, 0, 0, 2)
    run = scan(tmp_path, rig={"stage": rig["stage"] | {"rehome_check": False}})
    assert error_db(run) < -1
    assert "position-unchecked" in conditions(run)
    assert [move.kind for move in read_snapshot(run.folder).moves].count("homing") == 1


def test_the_confirmation_mentions_the_second_homing(tmp_path):
    class Declines(Listener):
        def confirm(self, question):
            return self.tell(question)

    with gantry("grbl") as machine:
        job, operator = load_job(job_file(tmp_path), rig_file(tmp_path, machine)), Declines()
        with pytest.raises(api.Stopped):
            start_run(job, tmp_path / "run", operator, pictures=False, wall=machine.clock)
    assert "home again" in operator.heard[-1]


@pytest.mark.slow
def test_a_run_that_is_stopped_again_and_again_amid_its_retakes_ends_right(tmp_path):
    job = job_of(tmp_path, rig={"stage": SWITCHES}, dropouts=[{"at_s": 15, "for_s": 60}])
    with pytest.raises(api.Stopped):
        api.run(job, tmp_path / "run", operator=StopsAfter(13), pictures=False)
    for _ in range(20):
        with suppress(api.Stopped):
            api.resume(tmp_path / "run", operator=StopsAfter(13), pictures=False)
            break
    assert_right(api.open_run(tmp_path / "run"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [17])
def test_a_sample_of_the_benchmark(seed, tmp_path):
    trial = unsteady.trial(seed, 0.5, tmp_path)
    assert (trial.verdict, trial.error_db > -1) == ("pass", True)
