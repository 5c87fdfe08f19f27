"""`nsscan rig`, against an emulated Grbl and the simulated stage."""

import json
import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.cli import nsscan
from tests.motion.emulators.rigs import centre_mm, gantry, rig_file
from tests.scanner.jobs import GANTRY, TOP, pad, rows_in, written

CORNERS = np.array([[-40, -30, 12], [40, -30, 12], [40, 30, 12], [-40, 30, 12]])


def sighted(points):
    return [f"--found={x},{y},{z}" for x, y, z in points]


def located(folder):
    return tomllib.loads((folder / "job.toml").read_text("utf-8"))["eut"].get("located")


def test_check_says_what_answers_and_moves_nothing(tmp_path):
    with gantry("grbl") as machine:
        ran = nsscan("rig", "check", rig_file(tmp_path, machine), clock=machine.clock)
    assert (ran.code, "Grbl 1.1" in ran.out, "needs homing" in ran.out) == (0, True, True)
    assert not machine.motions


def test_check_lists_the_serial_ports_when_nothing_answers(tmp_path):
    rig = {"stage": GANTRY | {"driver": "marlin", "port": str(tmp_path / "no port")}}
    ran = nsscan("rig", "check", *written(tmp_path, pad(), rig)[1:])
    assert (ran.code, "Serial ports present" in ran.out) == (2, True)


@pytest.mark.parametrize(("typed", "code"), [("y\n", 0), ("\n", 5), ("", 5)])
def test_homing_says_which_way_it_goes_and_waits_for_a_yes(tmp_path, typed, code):
    with gantry("grbl") as machine:
        ran = nsscan("rig", "home", rig_file(tmp_path, machine), input=typed, clock=machine.clock)
    assert (ran.code, "z runs up" in ran.out, bool(machine.motions)) == (code, True, code == 0)


def test_jogging_stops_at_the_end_of_the_travel(tmp_path):
    with gantry("grbl") as machine:
        rig = rig_file(tmp_path, machine)
        ran = nsscan("rig", "jog", rig, "--yes", input="aa+sffd--fq", clock=machine.clock)
    # It homes to [199, 199, 199].
    assert centre_mm(machine, [machine.place])[0] == pytest.approx([199, 189, 1078.9], abs=0.01)
    assert "x is at the end of its travel" in ran.out


@pytest.mark.parametrize("firmware", ["grbl", "fluidnc", "marlin"])
def test_only_a_position_that_nsscan_homed_and_recorded_is_jogged_from(tmp_path, firmware):
    def homes_first():
        before = len(machine.motions)
        assert nsscan("rig", "jog", rig, "--yes", input="aq", clock=machine.clock).code == 0
        return machine.motions[before].kind == "home"

    def another_sender_moves():
        machine.feed(b"G1 X10 F600\n" if firmware == "marlin" else b"$X\nG1 X-10 F600\n")
        machine.advance(5)

    with gantry(firmware) as machine:
        rig = rig_file(tmp_path, machine)
        another_sender_moves()
        assert "needs homing" in nsscan("rig", "check", rig, clock=machine.clock).out
        assert homes_first()
        assert "knows its position" in nsscan("rig", "check", rig, clock=machine.clock).out
        assert not homes_first()
        machine.fail("reboot")
        machine.advance(5)
        another_sender_moves()
        assert homes_first()


def test_sighted_points_give_the_position_and_the_rotation_and_the_scan_follows(tmp_path):
    turn = Rotation.from_euler("z", 4, degrees=True)
    (job,) = written(tmp_path, pad(TOP))
    points = turn.apply(CORNERS) + np.array([7, 20, 801]) + np.outer([1, -1, 1, -1], [0, 0, 0.3])
    assert nsscan("rig", "locate", job, *sighted(points)).code == 0
    found = located(tmp_path)
    assert found["position_mm"] == pytest.approx([7, 20, 801], abs=0.01)
    assert found["rotation_deg"] == pytest.approx([0, 0, 4], abs=0.01)
    assert found["residual_mm"] == pytest.approx(0.3, abs=0.002)
    assert nsscan("run", job, "--out", tmp_path / "out").code == 0
    (final,) = [
        r for r in rows_in(tmp_path / "out/points.csv") if (r["role"], r["field"]) == ("final", "H")
    ]
    assert [float(final[f"{axis}_mm"]) for axis in "xyz"] == pytest.approx([7, 20, 838], abs=2)


def test_the_residual_is_added_to_the_clearance(tmp_path):
    place = {"position_mm": [0, 0, 800], "rotation_deg": [0, 0, 0], "residual_mm": 3}
    job = pad(TOP | {"sides": ["left"]}, eut={"located": place})
    assert nsscan("plan", *written(tmp_path, job), "--out", tmp_path / "plan").code == 0
    assert json.loads((tmp_path / "plan/plan.json").read_text())["least_clearance_mm"] >= 2 + 3


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        (CORNERS + np.outer([0, 0, 1, 0], [5, 0, 0]), "Find point 3 again"),
        (CORNERS[::-1], "leans by 180°"),
        (CORNERS[:3], "Give --found 4 times"),
    ],
)
def test_a_poor_fit_is_refused_and_the_job_left_alone(tmp_path, points, expected):
    ran = nsscan("rig", "locate", *written(tmp_path, pad()), *sighted(points))
    assert (ran.code, expected in ran.err, located(tmp_path)) == (2, True, None)


def test_touched_points_allow_for_the_tip_and_the_stage_goes_back_to_its_zero(tmp_path):
    # From 900 mm down to 820 mm, where the 8 mm tip touches the top; the pad stands 10 mm right.
    keys = "+aaasss" + "f" * 8 + "\n" + "d" * 8 + "\n" + "w" * 6 + "\n" + "a" * 8 + "\n"
    (job,) = written(tmp_path, pad())
    with gantry("grbl") as machine:
        zero, rig = machine.place, rig_file(tmp_path, machine, homing="here")
        ran = nsscan("rig", "locate", job, "--rig", rig, "--yes", input=keys, clock=machine.clock)
    assert ran.code == 0, ran.err
    assert located(tmp_path)["position_mm"] == pytest.approx([10, 0, 800], abs=0.01)
    assert machine.place == pytest.approx(zero)


LOCATED = {"located": {"position_mm": [0, 0, 800], "rotation_deg": [0, 0, 0], "residual_mm": 0}}


def lowest_centre_mm(folder, eut, keys, *arguments, **more):
    written(folder, pad(eut=eut, **more))
    with gantry("grbl") as machine:
        zero, rig = machine.place, rig_file(folder, machine, homing="here")
        ran = nsscan("rig", *arguments, "--rig", rig, "--yes", input=keys, clock=machine.clock)
    return ran, 900 + min(motion.end[2] for motion in machine.motions) - zero[2]


@pytest.mark.parametrize(
    ("eut", "more", "lowest_mm"),
    [
        ({}, {}, 790),
        (LOCATED, {}, 823),
        (
            LOCATED,
            {
                "configurations": [
                    {"name": "c", "additions": [{"box_mm": [9, 9, 20], "position_mm": [0, 0, 12]}]}
                ]
            },
            843,
        ),
    ],
)
def test_a_jog_keeps_clear_of_a_located_eut_in_every_configuration(tmp_path, eut, more, lowest_mm):
    """The top is at 812 mm, the tip has a radius of 8 mm, and the clearance is a little over 2."""
    ran, found_mm = lowest_centre_mm(tmp_path, eut, "+" + "f" * 10 + "-" + "f" * 10, "jog", **more)
    assert found_mm == pytest.approx(lowest_mm, abs=0.02)
    assert ("would come too near" in ran.out) == bool(eut)


def test_only_slow_steps_reach_a_landmark_of_a_located_eut_and_any_step_leads_away(tmp_path):
    eut = LOCATED | {"landmarks_mm": [[0, 0, 12], [30, 0, 12], [0, 20, 12]]}
    keys = "+" + "f" * 9 + "-" + "f" * 10 + "\n" + "f" + "+d" + "r" + "dq"
    ran, found_mm = lowest_centre_mm(tmp_path, eut, keys, "locate", tmp_path / "job.toml")
    assert found_mm == pytest.approx(820, abs=0.02), "the tip touches, and goes no deeper"
    assert ran.out.count("would come too near") == 4
    assert "[10.00, 0.00, 830.00]" in ran.out
