"""The driver against a real LinuxCNC, which `.ci/linuxcnc` starts."""

import os
import socket
from contextlib import contextmanager

import pytest

from geometry.records import InputError
from motion.clock import WallClock
from motion.drivers.linuxcnc import LinuxCncStage
from motion.stage import StageFault
from motion.timing import move_time_s
from tests.motion.drivers.bench import Interrupted, Operator, rig

ADDRESS = os.environ.get("NSSCAN_TEST_LINUXCNC", "")
pytestmark = pytest.mark.skipif(
    not ADDRESS, reason="needs a real LinuxCNC: run `.ci/linuxcnc python -m pytest ...`"
)

RIG = rig("xyz-pan-tilt", "switches", (-500, 500), y={"sign": -1, "offset_mm": 2})
ZERO = (0, 2, 0, 0, 0)


def near(position):
    return pytest.approx(position, abs=1e-3)


def other_client(*requests):
    """Takes control, as somebody at the machine might. Returns the last reply."""
    host, port = ADDRESS.split(":")
    with socket.create_connection((host, int(port)), timeout=5) as connection:
        greeting = ("hello EMC other 1.0", "set echo off", "set verbose on", "set enable EMCTOO")
        for request in (*greeting, *requests):
            connection.sendall(request.encode() + b"\r\n")
            reply = connection.recv(1024).decode().strip()
    return reply


def actual_position():
    return [float(value) for value in other_client("get abs_act_pos").split()[1:6]]


@contextmanager
def driver(spec=RIG, operator=None, **settings):
    context = (operator or Operator(WallClock())).context
    stage = LinuxCncStage(spec, LinuxCncStage.Settings(port=ADDRESS, **settings), context)
    try:
        yield stage
    finally:
        stage.stop()
        stage.close()


@contextmanager
def homed(spec=RIG, operator=None):
    with driver(spec, operator) as stage:
        stage.connect()
        stage.home()
        yield stage


def meddler(*requests):
    """An operator during whose next move, once armed, another client sends `requests`."""
    operator = Operator(WallClock())
    is_due = operator.checkpoint

    def checkpoint():
        try:
            is_due()
        except Interrupted:
            operator.stops_in(1e9)
            other_client(*requests)

    operator.checkpoint = checkpoint
    return operator


def test_here_takes_the_present_place_as_zero():
    start = actual_position()
    with homed(rig()) as stage:
        stage.move((3, 4, 5))
        stage.home()
        stage.move((1, 1, 1))
        assert stage.position() == near((1, 1, 1))
    assert [b - a for a, b in zip(start, actual_position(), strict=True)] == near([4, 5, 6, 0, 0])
    with driver(rig()) as stage:
        assert not stage.connect().position_kept


def test_linear_rotary_and_mixed_moves_arrive_no_faster_than_the_rig_allows():
    clock = WallClock()
    other_client("set mode mdi", "set mdi G20 G91")
    with homed() as stage:
        place = stage.position()
        assert place == ZERO
        for target in ((20, 10, 1e-5, 0, 0), (20, 10, 0, 15, -9), (21, 10, 0, -5, -9)):
            began = clock.now()
            stage.move(target)
            change = [b - a for a, b in zip(place, target, strict=True)]
            assert clock.now() - began > 0.95 * move_time_s(RIG.axis_list, change)
            place = stage.position()
            assert place == near(target)
    assert actual_position() == near([21, -8, 0, -5, -9])


def test_an_abort_in_mid_move_keeps_the_position_for_a_later_process():
    operator = Operator(WallClock())
    with homed(operator=operator) as stage:
        operator.stops_in(0.6)
        with pytest.raises(Interrupted):
            stage.move((300, 2, 0, 90, 0))
        stopped = stage.stop()
    assert 0 < stopped[0] < 200
    assert stopped[3] == pytest.approx(0.3 * stopped[0], abs=0.01)
    with driver() as stage:
        assert stage.connect().position_kept
        assert stage.position() == near(stopped)
        stage.move((stopped[0] - 5, 2, 0, stopped[3], 0))


def test_a_stop_takes_control_back_from_another_client():
    operator = Operator(WallClock())
    with homed(operator=operator) as stage:
        operator.stops_in(0.5)
        with pytest.raises(Interrupted):
            stage.move((300, 2, 0, 0, 0))
        other_client()
        assert 0 < stage.stop()[0] < 200


def test_an_emergency_stop_is_a_fault_although_the_joints_still_read_homed():
    operator = meddler("set estop on")
    with homed(operator=operator) as stage:
        operator.stops_in(0.5)
        with pytest.raises(StageFault, match="emergency stop"):
            stage.move((300, 2, 0, 0, 0))
        assert stage.stop() is None
    assert "NO" not in other_client("get joint_homed")
    with driver() as stage:
        assert not stage.connect().position_kept
        assert other_client("get estop") == "ESTOP ON"
        stage.home()
        stage.move((1, 2, 3, 4, 5))
        assert stage.position() == near((1, 2, 3, 4, 5))


def test_a_move_aborted_by_another_client_is_no_arrival():
    operator = meddler("set abort")
    with homed(operator=operator) as stage:
        operator.stops_in(0.5)
        with pytest.raises(StageFault, match="was sent to 300"):
            stage.move((300, 2, 0, 0, 0))


def test_a_target_outside_linuxcncs_travel_is_a_fault_and_moves_nothing():
    with homed() as stage, pytest.raises(StageFault, match="exceed X's positive limit"):
        stage.move((450, 2, 0, 0, 0))
    assert actual_position() == [0] * 5


@pytest.mark.parametrize(
    ("spec", "settings", "message"),
    [
        (RIG, {"connect_password": "wrong"}, "connect_password"),
        (RIG, {"enable_password": "wrong"}, "enable_password"),
        (rig(motors="release"), {}, 'motors = "hold"'),
        (rig(z={"letter": "C"}), {}, "z must be one of X, Y, Z"),
    ],
)
def test_what_contradicts_linuxcnc_is_refused(spec, settings, message):
    with driver(spec, **settings) as stage, pytest.raises(InputError, match=message):
        stage.connect()
