"""What the Grbl and Marlin drivers must both do, through pyserial, on every firmware."""

import math
import re
from itertools import pairwise
from types import SimpleNamespace

import pytest

from geometry.records import InputError
from motion.clock import VirtualClock, WallClock
from motion.drivers import link
from motion.drivers.grbl import GrblStage
from motion.drivers.marlin import MarlinStage
from motion.stage import StageFault
from tests.motion.drivers.bench import Interrupted, Operator, driver, homed, rig
from tests.motion.emulators.emulator import FAULTS
from tests.motion.emulators.grbl import FLAVOURS, GrblEmulator, tuned
from tests.motion.emulators.marlin import MarlinEmulator

STEP = 1 / 80


def near(position):
    return pytest.approx(position, abs=STEP)


@pytest.fixture(params=[*FLAVOURS, "marlin"])
def machine(request):
    def build(letters="XYZ", **keys):
        keys = {"reboots_on_open": False} | keys
        if request.param == "marlin":
            return MarlinEmulator(letters, **keys)
        return GrblEmulator(request.param, letters, tuned(letters) | {384: 1}, **keys)

    return build


def test_a_move_is_one_straight_feed_move_and_returns_at_rest(machine):
    with machine() as emulator, homed(emulator) as stage:
        stage.move((30, 40.004, 5))
        assert not emulator.moving
        assert emulator.place == near((30, 40, 5))
        assert stage.position() == near((30, 40, 5))
        assert [(each.start, each.kind) for each in emulator.motions] == [((0, 0, 0), "feed")]
        assert not emulator.stored_writes


def test_signs_and_letters_map_the_rig_to_the_controller(machine):
    spec = rig(x={"letter": "Y", "sign": -1, "travel_mm": (-150, 0)}, y={"letter": "X"})
    with machine() as emulator, homed(emulator, spec) as stage:
        stage.move((-10, 20, 30))
        assert emulator.place == near((20, 10, 30))
        assert stage.position() == near((-10, 20, 30))


@pytest.mark.parametrize(
    "target", [(90, 0, 0, 0, 0), (60, 60, 9, 0, 0), (0, 0, 0, 45, 20), (80, 0, 0, 10, 0),
               (5, 5, 0, 90, 30), (0.0001, 0, 0, 60, 0)],
)  # fmt: skip
def test_the_slowest_axis_runs_at_its_speed_and_none_above(machine, target):
    spec = rig("xyz-pan-tilt", y={"speed_mm_s": 20})
    with machine("XYZAB") as emulator, homed(emulator, spec) as stage:
        stage.move(target)
        (motion,) = emulator.motions
        shares = [v / axis.speed for v, axis in zip(motion.speeds, spec.axis_list, strict=True)]
        assert max(shares) == pytest.approx(1, abs=0.002)
        assert motion.end == near(target)


def test_numbers_are_never_written_with_an_exponent(machine):
    with machine() as emulator, homed(emulator) as stage:
        stage.move((10, 10, 10))
        stage.move((1e-05, -1e-12, 10))
        assert emulator.place == near((0, 0, 10))
        assert not re.search(rb"\d[eE]", emulator.received)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_target_that_is_no_number_moves_nothing(machine, bad):
    with machine() as emulator, homed(emulator) as stage:
        with pytest.raises(StageFault, match="cannot be sent"):
            stage.move((5, bad, 0))
        assert not emulator.motions


def test_connecting_moves_nothing_and_reports_the_steps(machine):
    with machine(reboots_on_open=True) as emulator, driver(emulator) as stage:
        info = stage.connect()
        assert info.steps == ((STEP,) * 3 if isinstance(stage, MarlinStage) else (0.004,) * 3)
        assert not info.position_kept
        with pytest.raises(StageFault, match="Home it first"):
            stage.move((1, 1, 1))
        assert not emulator.motions


def test_a_boot_loader_that_any_byte_would_hold_is_left_in_peace(machine):
    with machine(reboots_on_open=True) as emulator:
        emulator.boot_loader_waits_s = 5
        with homed(emulator) as stage:
            assert stage.position() == (0, 0, 0)


def test_an_axis_that_the_controller_lacks_is_refused(machine):
    with machine() as emulator, driver(emulator, rig("xyz-turntable")) as stage:
        with pytest.raises(InputError, match="turntable on the controller's A axis"):
            stage.connect()
        assert stage.stop() is None


def test_a_later_process_finds_the_zero_and_the_position(machine):
    with machine() as emulator:
        with homed(emulator) as stage:
            stage.move((7, 8, 9))
            stage.home()  # A zero that is not the controller's own.
            stage.move((10, 20, 30))
            assert stage.stop() == near((10, 20, 30))
        with driver(emulator) as stage:
            assert stage.connect().position_kept
            assert stage.position() == near((10, 20, 30))
            stage.move((0, 0, 0))
        assert emulator.place == near((7, 8, 9))


@pytest.mark.parametrize("seen", [True, False])
def test_a_restart_between_processes_is_not_kept(machine, seen):
    with machine(reboots_on_open=seen) as emulator:
        with homed(emulator) as stage:
            stage.move((10, 20, 30))
            stage.stop()
        if not seen:
            emulator.fail("reboot")
            emulator.advance(5)
        with driver(emulator) as stage:
            assert not stage.connect().position_kept
            stage.home()
            assert stage.position() == (0, 0, 0)


def test_a_move_that_a_killed_process_left_running_is_not_kept(machine):
    with machine() as emulator:
        operator = Operator(emulator.clock)
        with homed(emulator, operator=operator) as stage:
            operator.stops_in(0.2)
            with pytest.raises(Interrupted):
                stage.move((150, 0, 0))
        with driver(emulator) as stage:
            assert not stage.connect().position_kept
            assert not emulator.moving


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_mid_move_is_never_an_arrival(machine, fault):
    with machine() as emulator:
        with homed(emulator) as stage:
            emulator.fail(fault, at_move=1)
            began = emulator.now
            with pytest.raises(StageFault):
                stage.move((60, 0, 0))
            assert stage.stop() is None
            assert emulator.now - began < 25
            with pytest.raises(StageFault):
                stage.move((0, 0, 0))
            assert emulator.moves == 1
        emulator.reboots_on_open = True
        with homed(emulator) as stage:
            stage.move((1, 2, 3))
            assert stage.position() == near((1, 2, 3))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_at_any_line_never_misplaces_the_stage(machine, fault):
    route = (0, 0, 0), (5, 0, 0), (5, 6, 0)

    def scan(emulator):
        with driver(emulator) as stage:
            try:
                stage.connect()
                stage.home()
                for target in route[1:]:
                    stage.move(target)
                    assert emulator.place == near(target)
                    assert stage.position() == near(target)
            except StageFault:
                pass
            stopped = stage.stop()
            assert stopped is None or emulator.place == near(stopped)
        for motion, (start, end) in zip(emulator.motions, pairwise(route), strict=False):
            assert motion.start == start
            assert math.dist(start, motion.end) + math.dist(motion.end, end) == pytest.approx(
                math.dist(start, end)
            )

    with machine() as emulator:
        scan(emulator)
        assert len(emulator.motions) == 2
    for line in range(1, len(emulator.lines) + 1):
        with machine() as faulty:
            faulty.fail(fault, at_line=line)
            scan(faulty)
            assert faulty.faults_fired == [fault]


@pytest.mark.parametrize("fault", ["reboot", "alarm"])
def test_a_fault_during_a_reading_stops_the_next_move(machine, fault):
    with machine() as emulator, homed(emulator) as stage:
        stage.move((10, 0, 0))
        emulator.fail(fault)
        emulator.advance(3)
        with pytest.raises(StageFault):
            stage.move((20, 0, 0))
        assert emulator.moves == 1


def test_a_stop_before_the_move_is_sent_keeps_the_position(machine):
    with machine() as emulator:
        operator = Operator(emulator.clock)
        with homed(emulator, operator=operator) as stage:
            stage.move((10, 0, 0))
            operator.stops_in(0)
            with pytest.raises(Interrupted):
                stage.move((20, 0, 0))
            assert stage.stop() == near((10, 0, 0))
            assert emulator.moves == 1


def test_stop_and_close_may_be_called_at_any_time(machine):
    with machine() as emulator, driver(emulator) as stage:
        assert stage.stop() is None
        stage.close()
        stage.connect()
        assert stage.stop() is None
        stage.close()
        assert stage.stop() is None


def test_a_mute_controller_is_reported_with_the_ports_present(machine):
    with machine() as emulator, driver(emulator) as stage:
        emulator.feed = lambda data: None
        with pytest.raises(StageFault, match=r"answers on .*baud_rate.*Serial ports present"):
            stage.connect()


@pytest.mark.parametrize("speed", [50, math.inf])
def test_the_wall_clock_serves_as_well(machine, speed):
    with machine(speed=speed, reboots_on_open=True) as emulator:
        with homed(emulator, operator=Operator(WallClock())) as stage:
            stage.move((50, 20, 10))
            assert stage.stop() == near((50, 20, 10))
        assert emulator.place == near((50, 20, 10))


@pytest.mark.parametrize("kind", [GrblStage, MarlinStage])
@pytest.mark.parametrize("port", ["{folder}/absent", "{folder}", "nonsense://x"])
def test_a_port_that_cannot_be_opened_is_named_with_those_present(
    kind, port, tmp_path, monkeypatch
):
    present = [SimpleNamespace(device="COM7", description="USB Serial Device")]
    monkeypatch.setattr(link.list_ports, "comports", lambda: present)
    port = port.format(folder=tmp_path)
    stage = kind(rig(), kind.Settings(port=port), Operator(VirtualClock()).context)
    with pytest.raises(StageFault, match=rf"{re.escape(port)}.*COM7 \(USB Serial Device\)"):
        stage.connect()
    assert stage.stop() is None
    stage.close()


def test_a_port_in_use_is_refused():
    with MarlinEmulator() as marlin, homed(marlin), driver(marlin) as second:  # noqa: SIM117
        with pytest.raises(StageFault, match="close other programs"):
            second.connect()
