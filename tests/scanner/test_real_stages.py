"""Whole scans with the Grbl and Marlin drivers, through pyserial, against emulated controllers."""

import math
import signal
from functools import partial

import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.cli import nsscan
from tests.motion.drivers.scans import (
    TOP_MAXIMA,
    assert_same_readings,
    columns,
    job_file,
    process,
    rows,
    top_maxima,
)
from tests.motion.emulators.emulator import FAULTS
from tests.motion.emulators.rigs import ORIGIN_MM, centre_mm, gantry, rig_file

pytestmark = pytest.mark.slow

CTRL_C = partial(signal.raise_signal, signal.SIGINT)


def arguments(folder, machine, **rig):
    rig = rig_file(folder, machine, **rig)
    job = job_file(folder, shelf=machine.letters != "XYZ")
    return "run", job, "--rig", rig, "--out", folder / "run", "--yes"


def run(folder, machine, **rig):
    return nsscan(*arguments(folder, machine, **rig), clock=machine.clock)


def resume(folder, machine, *options, typed=""):
    return nsscan("resume", folder / "run", *options, input=typed, clock=machine.clock)


def kinds(motions):
    return [motion.kind for motion in motions]


def off_path_mm(points, path):
    """How far each of `points` lies from the straight lines between the rows of `path`."""
    start, along = path[:-1], np.diff(path, axis=0)
    to_point = points[:, None] - start
    share = (to_point * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-12)
    return np.linalg.norm(to_point - share.clip(0, 1)[..., None] * along, axis=2).min(axis=1)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    with gantry("grbl") as machine:
        assert run(folder, machine).code == 0
    return folder / "run"


@pytest.mark.parametrize(
    ("firmware", "letters"),
    [("grbl", "XYZ"), ("grblhal", "XYZAB"), ("fluidnc", "XYZA"), ("marlin", "XYZAB")],
)
def test_a_whole_scan_reads_the_field_where_the_carriage_stood(firmware, letters, tmp_path):
    with gantry(firmware, letters, reboots_on_open=True) as machine:
        ran = run(tmp_path, machine)
    assert ran.code == 0, ran.err
    assert top_maxima(tmp_path / "run") == pytest.approx(TOP_MAXIMA, rel=0.01)
    moves = [motion for motion in machine.motions if motion.kind != "home"]
    assert set(kinds(moves)) == {"feed"}
    rests = centre_mm(machine, [motion.end for motion in moves])
    read_at = columns(rows(tmp_path / "run" / "points.csv"))
    assert KDTree(rests).query(read_at)[0].max() < 0.01
    travelled = centre_mm(machine, np.vstack([np.linspace(m.start, m.end, 9) for m in moves]))
    assert off_path_mm(travelled, columns(rows(tmp_path / "run" / "path.csv"))).max() < 0.1
    assert len({motion.end[3:] for motion in moves}) > (len(letters) > 3)
    assert not machine.stored_writes


@pytest.mark.parametrize("firmware", ["grbl", "marlin"])
def test_without_switches_a_scan_ends_at_the_zero_that_it_began_from(firmware, tmp_path):
    with gantry(firmware) as machine:
        assert run(tmp_path, machine, homing="here").code == 0
    assert "home" not in kinds(machine.motions)
    assert centre_mm(machine, [machine.place])[0] == pytest.approx(ORIGIN_MM)
    assert top_maxima(tmp_path / "run") == pytest.approx(TOP_MAXIMA, rel=0.01)


def test_released_motors_are_off_for_each_reading_and_on_for_each_move(tmp_path):
    with gantry("marlin") as machine:
        assert run(tmp_path, machine, motors="release").code == 0
    codes = " ".join(line.partition("*")[0].split()[1] for line in machine.lines if line[0] == "N")
    assert codes.count("M18") == len(rows(tmp_path / "run" / "points.csv"))
    assert not any("G1 " in part.partition("M17")[0] for part in codes.split("M18")[1:])


def test_a_rig_that_the_controller_contradicts_is_refused_before_any_motion(tmp_path):
    with gantry("grbl") as machine:
        machine.settings[131] = 300
        ran = run(tmp_path, machine)
    assert ran.code == 2
    assert "$131" in ran.err
    assert not machine.motions
    assert not (tmp_path / "run" / "run.sqlite").exists()


@pytest.mark.parametrize(
    ("firmware", "homing"), [("grbl", "switches"), ("grbl", "here"), ("grblhal", "switches")]
)
def test_ctrl_c_brakes_and_the_scan_goes_on_without_homing(firmware, homing, tmp_path, unbroken):
    with gantry(firmware) as machine:
        machine.fail(CTRL_C, at_move=20)
        ran = run(tmp_path, machine, homing=homing)
        assert ran.code == 5
        assert "nsscan resume" in ran.err
        assert not machine.moving
        assert b"!" in machine.received
        before = len(machine.motions)
        assert resume(tmp_path, machine, "--yes").code == 0
    resumed = kinds(machine.motions[before:])
    homings = [n for n, kind in enumerate(resumed) if kind != "feed"]
    # With switches it homes once more, but only after the readings.
    assert bool(homings) == (homing == "switches")
    assert all(n > len(resumed) - 15 for n in homings)
    assert_same_readings(tmp_path / "run", unbroken)


@pytest.mark.parametrize(("firmware", "restarts"), [("grbl", True), ("marlin", False)])
def test_a_board_that_restarts_or_cannot_brake_is_homed_on_resuming(
    firmware, restarts, tmp_path, unbroken
):
    with gantry(firmware, reboots_on_open=restarts) as machine:
        machine.fail(CTRL_C, at_move=20)
        assert run(tmp_path, machine).code == 5
        before = len(machine.motions)
        assert resume(tmp_path, machine, "--yes").code == 0
    assert machine.motions[before].kind == "home"
    assert_same_readings(tmp_path / "run", unbroken)


@pytest.mark.parametrize("firmware", ["grblhal", "marlin"])
@pytest.mark.parametrize("fault", FAULTS)
def test_after_a_fault_nothing_moves_until_homed(firmware, fault, tmp_path, unbroken):
    with gantry(firmware) as machine:
        machine.fail(fault, at_move=20)
        assert run(tmp_path, machine).code == 5
        machine.advance(10)
        if fault == "alarm" and firmware == "marlin":
            machine.fail("reboot")  # Its reset button.
        before = len(machine.motions)
        assert resume(tmp_path, machine, typed="n\n").code == 5
        assert len(machine.motions) == before
        assert resume(tmp_path, machine, "--yes").code == 0
    assert machine.motions[before].kind == "home"
    assert_same_readings(tmp_path / "run", unbroken)


def test_a_lost_zero_without_switches_needs_a_person_whatever_yes_says(tmp_path, unbroken):
    with gantry("grbl") as machine:
        zero = machine.place
        machine.fail("reboot", at_move=20)
        assert run(tmp_path, machine, homing="here").code == 5
        refused = resume(tmp_path, machine, "--yes")
        assert refused.code == 5
        assert "back to its zero" in refused.out
        assert machine.moves == 20
        machine.push_to(zero)
        assert resume(tmp_path, machine, "--yes", typed="\n").code == 0
    assert machine.place == pytest.approx(zero)
    assert_same_readings(tmp_path / "run", unbroken)


def test_a_killed_process_loses_no_reading(tmp_path, unbroken):
    with gantry("grbl", speed=math.inf) as machine:
        with process(*arguments(tmp_path, machine)) as running:
            machine.fail(running.kill, at_move=20)
            assert running.wait(120) == -signal.SIGKILL
        assert nsscan("resume", tmp_path / "run", "--yes").code == 0
    assert_same_readings(tmp_path / "run", unbroken)
