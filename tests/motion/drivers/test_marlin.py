import pytest

from geometry.records import InputError
from motion.stage import StageFault
from tests.motion.drivers.bench import Interrupted, Operator, driver, homed, rig
from tests.motion.emulators.marlin import MarlinEmulator

SWITCHES = rig(homing="switches")


def near(position):
    return pytest.approx(position, abs=0.0126)


def test_homing_finds_the_corner_and_warns_that_z_goes_down():
    with MarlinEmulator(start=(40, 50, 60)) as marlin, homed(marlin, SWITCHES) as stage:
        assert "DOWN" in stage.homing_motion()
        stage.move((1, 2, 3))
        assert marlin.place == near((1, 2, 3))


def test_the_position_is_the_steps_made_and_not_the_target():
    with MarlinEmulator() as marlin, homed(marlin) as stage:
        marlin.unknown.add("M400")
        with pytest.raises(StageFault, match="does not know `M400`"):
            stage.move((100, 0, 0))
    with MarlinEmulator() as marlin, homed(marlin) as stage:
        marlin._finish_moves = lambda: iter(())  # An `ok` that comes too early.
        with pytest.raises(StageFault, match=r"was sent to 100\.000 mm but reads 0\."):
            stage.move((100, 0, 0))
        stage.stop()
        assert not marlin.moving


def test_core_xy_counters_are_not_taken_for_axes():
    with MarlinEmulator("XYZA") as marlin:
        marlin.core_xy = True
        with homed(marlin, rig("xyz-turntable")) as stage:
            stage.move((30, 10, 5, 45))
            assert stage.position() == near((30, 10, 5, 45))


def test_a_move_that_is_acknowledged_but_ignored_is_a_fault():
    with MarlinEmulator() as marlin, homed(marlin) as stage:
        marlin.ignores_moves = True
        with pytest.raises(StageFault, match="was sent to"):
            stage.move((10, 0, 0))


def test_a_move_that_is_acknowledged_but_clipped_is_a_fault():
    with MarlinEmulator() as marlin, homed(marlin, SWITCHES) as stage:
        marlin.travel = (0, 50)
        with pytest.raises(StageFault, match=r"reads 50\.000"):
            stage.move((100, 0, 0))


def test_a_move_that_is_held_over_is_reported_where_the_stage_really_is():
    with MarlinEmulator() as marlin, homed(marlin) as stage:
        stage.move((0.05, 0, 0))
        assert stage.position() == marlin.place == (0, 0, 0)
        stage.move((0.05, 5, 0))
        assert stage.position() == near((0.05, 5, 0))


@pytest.mark.parametrize("target", [(10.05, 20, 0), (10, 19.95, 0), (10, 20, 0.025)])
def test_a_target_too_near_for_marlin_is_reached_from_the_line_just_travelled(target):
    with MarlinEmulator() as marlin, homed(marlin) as stage:
        stage.move((10, 20, 0))
        stage.move(target)
        assert marlin.place == pytest.approx(target)
        x, y, z = marlin.motions[1].end
        assert (2 * x, z) == near((y, 0))
        assert 19.8 < y < 20


def test_travel_that_marlin_would_clip_is_refused():
    with MarlinEmulator(travel=(0, 100)) as marlin:
        for spec in (SWITCHES, rig()):
            with driver(marlin, spec) as stage, pytest.raises(InputError, match="M211"):
                stage.connect()


@pytest.mark.parametrize("earlier", [b"", b"G28\n"], ids=["unhomed", "homed"])
def test_without_switches_the_travel_may_go_below_zero_and_is_said_to_be_unguarded(earlier):
    with MarlinEmulator(reboots_on_open=False) as marlin:
        marlin.feed(earlier)
        with driver(marlin, rig(travel=(-40, 40))) as stage:
            assert "guard" in " ".join(stage.connect().notes)
            stage.home()
            stage.move((-30, -20, 10))
        assert marlin.place == near((-30, -20, 10))


def test_a_left_over_g92_refuses_no_correct_rig_and_hides_no_wrong_one():
    with MarlinEmulator(reboots_on_open=False) as marlin:
        marlin.feed(b"G92 X100\n")
        with homed(marlin, SWITCHES) as stage:
            stage.move((5, 6, 7))
            assert marlin.place == near((5, 6, 7))
        marlin.feed(b"G92 X105\n")
        with driver(marlin, rig(homing="switches", x={"travel_mm": (100, 250)})) as stage:
            stage.connect()
            with pytest.raises(InputError, match="allows 0 to 200"):
                stage.home()
            assert stage.stop() is None


def test_an_axis_without_a_switch_is_not_taken_for_homed():
    with MarlinEmulator("XYZA") as marlin:
        marlin.switches = "XYZ"
        spec = rig("xyz-turntable", "switches")
        with driver(marlin, spec) as stage, pytest.raises(InputError, match="does not home A"):
            stage.connect()


@pytest.mark.parametrize("percent", [10, 300])
def test_a_feed_percentage_is_not_inherited_nor_taken_on_between_moves(percent):
    with MarlinEmulator(reboots_on_open=False) as marlin:
        marlin.feed(b"M220 S%d\n" % percent)
        with homed(marlin) as stage:
            stage.move((60, 0, 0))
            marlin.feed_percent = percent  # The knob on its display.
            stage.move((0, 0, 0))
        assert [motion.speeds[0] for motion in marlin.motions] == pytest.approx([50, 50])


@pytest.mark.parametrize("steps", [44.4444, 44.4451, 8.8888])
def test_steps_per_millimetre_that_are_reported_rounded_fault_no_correct_move(steps):
    with MarlinEmulator(travel=(0, 400), steps_per_unit=steps) as marlin:
        with homed(marlin, rig(homing="switches", travel=(0, 400))) as stage:
            for x in (245.24, 399.9, 3.3, 333.33):
                stage.move((x, 0, 0))
                assert stage.position() == pytest.approx((x, 0, 0), abs=1 / steps)
            marlin.ignores_moves = True
            with pytest.raises(StageFault, match="was sent to"):
                stage.move((335, 0, 0))
        assert marlin.place[0] == pytest.approx(333.33, abs=0.5 / steps)


def test_a_build_that_tells_neither_travel_nor_steps_still_works():
    with MarlinEmulator(travel=None) as marlin, driver(marlin, SWITCHES) as stage:
        marlin.unknown |= {"M92", "G21"}
        info = stage.connect()
        assert info.identity == "Marlin 2.1.2"
        assert info.steps == (None, None, None)
        assert "enforces no travel for x, y, z" in info.notes[0]
        stage.home()
        stage.move((-5, 6, 7))
        assert marlin.place == near((-5, 6, 7))


def test_a_damaged_line_is_sent_again_and_its_ok_is_no_success():
    with MarlinEmulator() as marlin, homed(marlin) as stage:
        marlin.damage_lines = 2
        stage.move((10, 0, 0))
        assert marlin.place == near((10, 0, 0))
        marlin.damage_lines = 3
        with pytest.raises(StageFault, match="damaged"):
            stage.move((20, 0, 0))


def test_half_a_move_left_by_a_killed_program_is_never_run():
    with MarlinEmulator(reboots_on_open=False) as marlin:
        marlin.feed(b"N1 G1 X1")
        with homed(marlin):
            assert not marlin.motions


def test_a_restart_that_prints_nothing_is_noticed():
    with MarlinEmulator() as marlin, homed(marlin) as stage:
        marlin.fail("reboot")
        marlin.advance(3)
        stage._link.waiting()
        with pytest.raises(StageFault, match="lost count"):
            stage.position()


def test_a_speed_cap_is_waited_out_while_marlin_says_that_it_is_busy():
    with MarlinEmulator(max_speed=5) as marlin, homed(marlin) as stage:
        stage.move((0, 0, 150))
        assert marlin.place == near((0, 0, 150))


def test_unasked_lines_are_passed_over():
    with MarlinEmulator() as marlin, homed(marlin) as stage:
        for line in ("wait", "//action:pause", " T:21.0 /0.0", "X:9.00 Y:9.00 Z:9.00 Count X:720"):
            marlin.say(line)
        assert stage.position() == (0, 0, 0)


def test_the_motors_hold_through_a_long_reading():
    with MarlinEmulator() as marlin, homed(marlin) as stage:
        stage.move((10, 0, 0))
        marlin.advance(600)
        assert marlin.motors_on


def test_the_motors_are_released_and_held_on_request():
    with MarlinEmulator() as marlin, homed(marlin, rig(motors="release")) as stage:
        stage.move((10, 0, 0))
        stage.power(False)
        assert not marlin.motors_on
        stage.power(True)
        assert marlin.motors_on


def test_a_stop_acts_at_once_without_the_emergency_parser_and_loses_the_position():
    with MarlinEmulator() as marlin:
        operator = Operator(marlin.clock)
        with homed(marlin, operator=operator) as stage:
            operator.stops_in(0.5)
            with pytest.raises(Interrupted):
                stage.move((150, 0, 0))
            assert stage.stop() is None
            assert 20 < marlin.place[0] < 25
            operator.stops_in(100)
            stage.home()
            stage.move((5, 0, 0))
            assert stage.position() == near((5, 0, 0))


def test_a_stop_ends_all_of_homing():
    with MarlinEmulator(start=(100, 50, 60)) as marlin:
        operator = Operator(marlin.clock)
        with driver(marlin, SWITCHES, operator) as stage:
            stage.connect()
            operator.stops_in(0.5)
            with pytest.raises(Interrupted):
                stage.home()
            assert stage.stop() is None
        marlin.advance(20)
        assert marlin.place[0] > 70
        assert marlin.place[1:] == (50, 60)
