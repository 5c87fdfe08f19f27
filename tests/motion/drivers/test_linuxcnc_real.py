"""The driver against a real LinuxCNC, which `.ci/linuxcnc` starts."""

import os
import re
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

import pytest

from geometry.records import InputError
from motion.clock import WallClock
from motion.drivers.linuxcnc import LinuxCncStage
from motion.stage import StageFault
from motion.timing import cruise_time_s
from tests.cli import nsscan
from tests.motion.drivers.bench import Interrupted, Operator, rig
from tests.motion.drivers.scans import (
    TOP_MAXIMA,
    assert_same_readings,
    job_file,
    process,
    top_maxima,
)
from tests.motion.emulators.rigs import gantry, rig_file, stage_table

ADDRESS = os.environ.get("NSSCAN_TEST_LINUXCNC", "")
pytestmark = pytest.mark.skipif(
    not ADDRESS, reason="needs a real LinuxCNC: run `.ci/linuxcnc python -m pytest ...`"
)

RIG = rig("xyz-pan-tilt", "switches", (-500, 500), y={"sign": -1, "offset_mm": 2})
ZERO = (0, 2, 0, 0, 0)


def near(position):
    return pytest.approx(position, abs=1e-3)


def connection():
    host, port = ADDRESS.split(":")
    return socket.create_connection((host, int(port)), timeout=30)


def other_client(*requests):
    """Takes control, as somebody at the machine might. Returns the last reply."""
    with connection() as shell:
        greeting = ("hello EMC other 1.0", "set echo off", "set verbose on", "set enable EMCTOO")
        for request in (*greeting, *requests):
            shell.sendall(request.encode() + b"\r\n")
            reply = shell.recv(1024).decode().strip()
    return reply


def actual_position():
    return [float(value) for value in other_client("get abs_act_pos").split()[1:6]]


class Relay(socketserver.TCPServer):
    """Stands between the driver and LinuxCNC, to log requests and to act at a chosen one."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), None)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.requests = []
        self.rewrite = lambda request: request
        self.rewrite_reply = lambda reply: reply
        self._trap = None
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def in_mid_move(self, pattern, action):
        """Slows the next move that matches to a crawl, and calls `action` once it has begun."""
        self._trap = pattern, action

    def finish_request(self, client, _):
        with connection() as shell, client.makefile("rb") as requests, suppress(ConnectionError):
            for request in requests:
                self.requests.append(request.decode().strip())
                action = None
                if self._trap and re.match(self._trap[0], self.requests[-1]):
                    (_, action), self._trap = self._trap, None
                    request = re.sub(rb"F[\d.]+", b"F120", request)
                shell.sendall(self.rewrite(request))
                reply = shell.recv(1024)
                if action:
                    action()
                client.sendall(self.rewrite_reply(reply))


@pytest.fixture
def relay():
    with Relay() as server:
        yield server
        server.shutdown()


@contextmanager
def driver(spec=RIG, operator=None, **settings):
    context = (operator or Operator(WallClock())).context
    stage = LinuxCncStage(spec, LinuxCncStage.Settings(**{"port": ADDRESS} | settings), context)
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
    with homed():
        other_client("set mode mdi", "set mdi G20 G91")
        assert other_client("get program_units") == "PROGRAM_UNITS INCH"
    with driver() as stage:
        stage.connect()
        place = stage.position()
        assert place == ZERO
        for target in ((20, 10, 1e-5, 0, 0), (20, 10, 0, 15, -9), (21, 10, 0, -5, -9)):
            began = clock.now()
            stage.move(target)
            change = [b - a for a, b in zip(place, target, strict=True)]
            assert clock.now() - began > 0.95 * cruise_time_s(RIG.axis_list, change)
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


def test_a_request_whose_words_the_shell_lost_is_sent_again(relay):
    lost = {b"get error\r\n": b"get\r\n", b"set verbose on\r\n": b"set\r\n"}
    relay.rewrite = lambda request: lost.pop(request, request)
    with driver(port=relay.address) as stage:
        assert "6 joints" in stage.connect().identity
    assert not lost


def test_the_name_that_version_2_10_has_for_the_wait_mode_is_used(relay):
    # That version answers a name that it does not know with a bare NAK.
    names = {
        b"set set_wait received\r\n": b"set\r\n",
        b"set wait_mode received\r\n": b"set set_wait received\r\n",
    }
    relay.rewrite = lambda request: names.get(request, request)
    relay.rewrite_reply = lambda reply: reply.replace(b"SET_WAIT", b"WAIT_MODE")
    with driver(port=relay.address) as stage:
        stage.connect()
    assert "set wait_mode received" in relay.requests
    names[b"set wait_mode received\r\n"] = b"set\r\n"
    with driver(port=relay.address) as stage, pytest.raises(InputError, match="version"):
        stage.connect()


@pytest.mark.parametrize("percent", [10, 100])
def test_neither_a_feed_override_nor_diameter_mode_is_inherited(percent):
    with homed():
        other_client("set mode mdi", "set mdi G7", f"set feed_override {percent}")
    with driver() as stage:
        stage.connect()
        stage.move((30, 2, 0, 0, 0))
    assert actual_position() == near([30, 0, 0, 0, 0])
    assert float(other_client("get feed_override").split()[1]) == 100


def test_a_whole_scan_survives_sigterm_and_an_emergency_stop(relay, tmp_path):
    job, run, unbroken = job_file(tmp_path, shelf=True), tmp_path / "run", tmp_path / "unbroken"
    with gantry("grblhal", "XYZAB") as twin:
        arguments = "run", job, "--rig", rig_file(tmp_path, twin), "--out", unbroken, "--yes"
        assert nsscan(*arguments, clock=twin.clock).code == 0
    real = tmp_path / "real.toml"
    real.write_text(stage_table("linuxcnc", f'port = "{relay.address}"', "xyz-pan-tilt"))

    with process("run", job, "--rig", real, "--out", run, "--yes") as running:
        relay.in_mid_move(r"set mdi .* B", running.terminate)
        assert running.wait(120) == 5
        assert "nsscan resume" in running.stderr.read()
    tilt = float(re.findall(r" B(\S+)", "\n".join(relay.requests))[-1])
    assert 0 < actual_position()[4] / tilt < 0.9

    relay.requests.clear()
    relay.in_mid_move("set mdi", lambda: other_client("set estop on"))
    ran = nsscan("resume", run, "--yes")
    assert ran.code == 5
    assert "emergency stop" in ran.err
    assert "set home -1" not in relay.requests

    struck = actual_position()
    assert nsscan("resume", run, input="n\n").code == 5
    assert other_client("get estop") == "ESTOP ON"
    assert actual_position() == struck

    relay.requests.clear()
    assert nsscan("resume", run, "--yes").code == 0
    motion = [each for each in relay.requests if each.startswith(("set home", "set mdi"))]
    assert motion[0] == "set home -1"
    assert top_maxima(run) == pytest.approx(TOP_MAXIMA, rel=0.01)
    assert_same_readings(run, unbroken)
