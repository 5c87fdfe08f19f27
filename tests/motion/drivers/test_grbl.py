import pytest

from geometry.records import InputError
from motion.stage import StageFault
from tests.motion.drivers.bench import Interrupted, Operator, driver, homed, rig
from tests.motion.emulators.grbl import FLAVOURS, GrblEmulator, tuned

SWITCHES = rig(homing="switches", travel=(-150, 0))
AWAY = (-40, -50, -60)

every_flavour = pytest.mark.parametrize("flavour", FLAVOURS)


def machine(flavour="grbl", settings=None, letters="XYZ", **keys):
    keys = {"reboots_on_open": False} | keys
    return GrblEmulator(flavour, letters, tuned(letters) | (settings or {}), **keys)


def near(position):
    return pytest.approx(position, abs=0.005)


def notes(grbl, spec):
    with grbl, driver(grbl, spec) as stage:
        return " ".join(stage.connect().notes)


@every_flavour
def test_a_board_that_boots_locked_is_homed_and_offsets_apply(flavour):
    spec = rig(homing="switches", travel=(-150, 0), x={"offset_mm": -100, "travel_mm": (-99, 99)})
    with machine(flavour, {22: 5}, start=AWAY, reboots_on_open=True) as grbl:
        with homed(grbl, spec) as stage:
            assert stage.position() == (99, -1, -1)
            stage.move((10, -20, -30))
        assert grbl.place == near((-90, -20, -30))
        assert "$X" not in grbl.lines


def test_a_stock_board_needs_no_setting_changed():
    with GrblEmulator() as grbl, homed(grbl, rig(travel=(-400, 400))) as stage:
        stage.move((300, -20, 5))  # Six times as slow as the rig says, yet no time-out.
        assert grbl.place == near((300, -20, 5))
        assert not grbl.stored_writes


def test_each_line_earns_exactly_one_ok():
    with machine() as grbl, homed(grbl) as stage:
        stage.move((1, 2, 3))
        assert b"\r" not in grbl.received
        assert all(grbl.lines)
        assert grbl.sent.count("ok") == len(grbl.lines)


@every_flavour
def test_the_dwell_has_its_own_line_and_decides_the_arrival(flavour):
    with machine(flavour) as grbl, homed(grbl) as stage:
        stage.move((100, 0, 0))
        assert grbl.lines[-2:] == ["G21 G90 G94 G53 G1 X100.0000 F3000.0000", "G4 P0"]


@every_flavour
def test_a_reset_that_releases_the_wait_is_no_arrival(flavour):
    with machine(flavour) as grbl:
        operator = Operator(grbl.clock)
        pending = [b"\x18", b"!"]

        def hold_then_reset():
            if pending and (grbl.place[0] > 20 if len(pending) == 2 else not grbl.moving):
                grbl.feed(pending.pop())

        operator.checkpoint = hold_then_reset
        with homed(grbl, operator=operator) as stage:
            pending[:] = [b"\x18", b"!"]
            with pytest.raises(StageFault, match="restarted"):
                stage.move((100, 0, 0))
            assert stage.stop() is None


@every_flavour
def test_failed_homing_is_a_fault_even_if_it_ends_in_ok(flavour):
    with machine(flavour, start=AWAY) as grbl, driver(grbl, SWITCHES) as stage:
        grbl.switches_work = False
        stage.connect()
        with pytest.raises(StageFault, match="switch was not found"):
            stage.home()
        assert stage.stop() is None


def test_slow_homing_is_waited_for_without_asking():
    with machine(settings={25: 300}, start=(-150, -150, -150)) as grbl:
        with homed(grbl, SWITCHES) as stage:
            assert stage.position() == (-1, -1, -1)
        assert grbl.now > 70
        assert b"$H\n$G" in grbl.received


@every_flavour
def test_homing_can_be_stopped(flavour):
    with machine(flavour, start=AWAY) as grbl:
        operator = Operator(grbl.clock)
        with driver(grbl, SWITCHES, operator) as stage:
            stage.connect()
            operator.stops_in(0.8)
            with pytest.raises(Interrupted):
                stage.home()
            assert stage.stop() is None
        grbl.advance(10)
        assert grbl.place[:2] == AWAY[:2]
        assert AWAY[2] < grbl.place[2] < -10


def test_the_operator_is_told_which_way_homing_goes():
    spec = rig(homing="switches", travel=(-150, 0), y={"sign": -1, "travel_mm": (0, 150)})
    with machine(settings={23: 4}) as grbl, driver(grbl, spec) as stage:
        stage.connect()
        assert stage.homing_motion().startswith(
            "First z runs DOWN, then x runs toward its highest value and y runs toward its lowest"
        )
    with machine() as grbl, driver(grbl) as stage:
        assert stage.homing_motion() == ""


@every_flavour
@pytest.mark.parametrize("spec", [rig(travel=(-150, 0)), SWITCHES], ids=["here", "switches"])
@pytest.mark.parametrize("after_s", [0.0005, 0.0015, 0.05, 1.0])
def test_a_stop_brakes_to_rest_and_a_later_process_goes_on(flavour, spec, after_s):
    settings = {120: 50, 384: 1, 10: 0}
    with machine(flavour, settings, start=AWAY) as grbl:
        grbl.g54[:] = 3, 4, 5
        operator = Operator(grbl.clock)
        with homed(grbl, spec, operator) as stage:
            stage.move((-5, -5, -5))
            if spec.homing == "here":
                stage.home()
            zero = [a - b for a, b in zip(grbl.place, stage.position(), strict=True)]
            operator.stops_in(after_s)
            with pytest.raises(Interrupted):
                stage.move((-140, -5, -5))
            stopped = stage.stop()
        grbl.advance(10)
        assert stopped[0] > -70
        assert [a - b for a, b in zip(grbl.place, zero, strict=True)] == near(stopped)
        assert "ALARM:3" not in grbl.sent
        with driver(grbl, spec) as stage:
            assert stage.connect().position_kept
            assert stage.position() == near(stopped)
        assert not grbl.stored_writes


@every_flavour
def test_a_zero_that_a_reset_may_have_wiped_is_not_kept(flavour):
    with machine(flavour, {22: 0, 384: 1}) as grbl:
        grbl.feed(b"G0 X7\n")
        grbl.advance(2)
        with homed(grbl) as stage:
            stage.move((10, 0, 0))
        grbl.feed(b"\x18")  # As most other programs do on connecting.
        with driver(grbl) as stage:
            assert not stage.connect().position_kept


@every_flavour
def test_a_board_that_was_unlocked_and_jogged_instead_of_homed_is_not_kept(flavour):
    with machine(flavour) as grbl, driver(grbl, SWITCHES) as stage:
        grbl.feed(b"$X\n$J=G53 X-5 F600\n")
        grbl.advance(2)
        assert grbl.place == (-5, 0, 0)
        assert not stage.connect().position_kept


@every_flavour
def test_a_stage_that_has_only_been_homed_is_kept(flavour):
    with machine(flavour, {384: 1}) as grbl:
        with homed(grbl):
            pass
        with driver(grbl) as stage:
            assert stage.connect().position_kept
        assert not grbl.motions


def test_a_zero_that_grblhal_would_store_is_not_left_there():
    with machine("grblhal") as grbl:
        with homed(grbl) as stage:
            stage.move((5, 5, 5))
            stage.home()
            stage.move((1, 2, 3))
            assert stage.stop() == (1, 2, 3)
        with driver(grbl) as stage:
            info = stage.connect()
        assert not info.position_kept
        assert "$384=1" in " ".join(info.notes)
        assert not grbl.stored_writes


def test_grblhal_that_was_moved_but_never_homed_is_not_kept():
    with machine("grblhal") as grbl, driver(grbl, SWITCHES) as stage:
        grbl.feed(b"G1 X-5 F600\n")
        grbl.advance(2)
        assert not stage.connect().position_kept


def test_a_controller_struck_dumb_by_a_limit_is_woken_but_not_trusted():
    with machine(start=AWAY) as grbl:
        with homed(grbl, SWITCHES):
            grbl.fail("alarm")
        with driver(grbl, SWITCHES) as stage:
            assert not stage.connect().position_kept
            stage.home()
            assert stage.position() == (-1, -1, -1)


@every_flavour
def test_a_limit_switch_with_a_flood_of_messages_is_one_fault(flavour):
    with machine(flavour, {21: 1}, start=AWAY) as grbl, homed(grbl) as stage:
        for _ in range(50):
            grbl.say("[MSG:Check Limits]")
        with pytest.raises(StageFault, match="limit switch"):
            stage.move((100, 0, 0))
        assert stage.stop() is None
        stage.home()
        stage.move((-5, 0, 0))
        assert grbl.place == near((-5, -50, -60))


def test_an_edited_fluidnc_greeting_hides_no_restart():
    with machine("fluidnc", {22: 0}) as grbl, homed(grbl) as stage:
        grbl.greeting = "Bench 3"
        stage.move((10, 0, 0))
        grbl.fail("reboot")
        grbl.advance(3)
        grbl.say("[MSG:INFO: WiFi on]")
        stage._link.waiting()  # Even the boot text is lost.
        with pytest.raises(StageFault, match=r"was left at 10\.000 mm but reads 0\.000"):
            stage.move((20, 0, 0))
        assert grbl.moves == 1


def test_a_sticky_error_left_by_another_program_is_cleared():
    with machine("grblhal") as grbl:
        grbl.feed(b"G99999\n")
        with homed(grbl) as stage:
            stage.move((1, 2, 3))
        assert grbl.place == near((1, 2, 3))


def test_an_idle_that_precedes_a_killed_programs_move_is_not_believed():
    with machine("grblhal", start=AWAY) as grbl:
        with homed(grbl, SWITCHES):
            pass
        feed, unread = grbl.feed, [b"G53 G1 X-100 F600\n"]
        grbl.feed = lambda data: feed((unread.pop() if unread else b"") + data)
        with driver(grbl, SWITCHES) as stage:
            assert not stage.connect().position_kept
            assert not grbl.moving


def test_half_a_move_left_by_a_killed_program_is_never_run():
    with machine(settings={22: 0}) as grbl:
        grbl.feed(b"G0 X1")
        with homed(grbl):
            assert not grbl.motions


@every_flavour
@pytest.mark.parametrize("settings", [{10: 0}, {10: 2, 13: 1}, {10: 3}, {13: 1, 376: 0}])
def test_inches_work_offsets_and_report_masks_change_nothing(flavour, settings):
    with machine(flavour, settings | {22: 0}, "XYZA") as grbl:
        grbl.feed(b"G10 L2 P1 X-5 Y-6 A9\nG20 G91\n")
        with homed(grbl, rig("xyz-turntable")) as stage:
            for _ in range(6):
                stage.move((25.4, 10, 5, 90))
                assert stage.position() == near((25.4, 10, 5, 90))
        assert grbl.place == near((25.4, 10, 5, 90))


@pytest.mark.parametrize("linear_feed", [0, 1])
def test_the_feed_of_a_mixed_move_does_not_depend_on_701(linear_feed):
    with machine("grblhal", {701: linear_feed}, "XYZA") as grbl:
        with homed(grbl, rig("xyz-turntable")) as stage:
            stage.move((10, 0, 0, 30))
        assert grbl.motions[0].speeds == pytest.approx((10, 0, 0, 30))


@pytest.mark.parametrize(
    ("flavour", "settings", "spec", "message"),
    [
        ("grbl", {22: 0}, SWITCHES, r"homing is off .*\$22"),
        ("grbl", {131: 100}, SWITCHES, r"y a travel of -150 to 0 mm.*\$131.*-100 to 0"),
        ("grbl", {}, rig(homing="switches"), "offset_mm"),
        ("grbl", {20: 1}, rig(travel=(-400, 400)), "800 mm of travel"),
        ("grbl", {}, rig(motors="release"), r"Set \$1=25"),
        ("grblhal", {1: 25, 37: 4}, rig(motors="release"), r"\$37=0"),
        ("grblhal", {22: 9, 23: 1}, SWITCHES, "allows 0 to 200"),
        ("grblhal", {46: 0}, rig("xyz-turntable", "switches", (-150, 0)), "does not home A"),
        ("grblhal", {}, rig(z={"letter": "A"}), "counts A in degrees"),
        ("fluidnc", {44: 0}, SWITCHES, "does not home Z.*axes/z/homing/cycle"),
        ("fluidnc", {130: 100}, SWITCHES, "150 mm of travel"),
    ],
)
def test_a_rig_that_contradicts_the_controller_is_refused(flavour, settings, spec, message):
    grbl = machine(flavour, settings, "XYZ" if flavour == "grbl" else "XYZA")
    with pytest.raises(InputError, match=message):
        notes(grbl, spec)


def test_a_garbled_setting_is_not_taken_for_an_absent_one():
    grbl = machine()
    grbl.fail("garbage", at_line=3)
    with pytest.raises(StageFault, match="garbled"):
        notes(grbl, rig(motors="release"))
    assert grbl.lines[-1] == "$$"


def test_a_startup_line_that_moves_is_refused():
    grbl = machine()
    grbl.startup_lines = ["G21 G54", "G0 Z-20"]
    with pytest.raises(InputError, match=r"sending `\$N1=`"):
        notes(grbl, rig())


@pytest.mark.parametrize(
    "name", ["startup_line0", "startup_line1", "after_reset", "after_homing", "after_unlock"]
)
@pytest.mark.parametrize("code", ["G21&G0 Z-20", "g28", "$SD/Run=1.g", "M6 T2"])
def test_a_fluidnc_macro_that_could_move_is_refused_before_it_runs(name, code):
    grbl = machine("fluidnc")
    grbl.macros[name] = code
    with pytest.raises(InputError, match=f"macros/{name}"):
        notes(grbl, rig())
    assert b"\x18" not in grbl.received


def test_a_fluidnc_macro_that_sets_modes_is_accepted():
    with machine("fluidnc", start=AWAY) as grbl:
        grbl.macros["after_homing"] = "G20 (as we always have)&G91"
        with homed(grbl, SWITCHES) as stage:
            stage.move((-5, -6, -7))
        assert grbl.place == near((-5, -6, -7))


@every_flavour
def test_a_move_that_our_own_reset_sets_off_is_held_at_once(flavour):
    with machine(flavour, {22: 0}) as grbl, driver(grbl) as stage:
        grbl.startup_lines[0] = grbl.macros["after_reset"] = "G1 Z-100 F600"
        grbl.feed(b"!")  # Held, it tells nothing before it is reset.
        with pytest.raises(InputError, match="moves by itself"):
            stage.connect()
        grbl.advance(20)
        assert -5 < grbl.place[2] < 0


@pytest.mark.parametrize(
    ("error", "was_reset"),
    [
        ("Ignored key stepz", False),
        ("Configuration error at /axes/x: no such pin", False),
        ("Configuration error at /axes/x: no such pin", True),
    ],
)
def test_fluidnc_with_an_invalid_configuration_is_refused_in_its_own_words(error, was_reset):
    grbl = machine("fluidnc", {22: 0})
    grbl.boot_errors = [error]
    grbl.fail("reboot")
    grbl.run_until(grbl.now + 2)
    grbl.feed(b"\x18" * was_reset)
    with pytest.raises(InputError, match=error):
        notes(grbl, rig())
    assert grbl.received.count(b"\x18") == was_reset


def test_other_boot_errors_of_fluidnc_are_shown():
    grbl = machine("fluidnc", reboots_on_open=True)
    grbl.boot_errors = ["No AP found for SSID lab"]
    assert "No AP found for SSID lab" in notes(grbl, rig())


@pytest.mark.parametrize("zero_at_switch", [0, 8])
def test_a_grbl_that_is_built_to_home_only_x_and_y_is_found_out(zero_at_switch):
    with machine(settings={44: 0, 22: 1 | zero_at_switch}, start=AWAY) as grbl:
        with driver(grbl, SWITCHES) as stage:
            stage.connect()
            with pytest.raises(InputError, match="does not home Z"):
                stage.home()
            assert stage.stop() is None
        assert grbl.place[2] == pytest.approx(AWAY[2], abs=0.11)


def test_an_axis_that_reads_the_same_after_homing_is_not_refused_if_it_homes():
    with machine(settings={22: 9}, start=AWAY) as grbl, homed(grbl, SWITCHES) as stage:
        assert (stage.position(), grbl.place) == ((0, 0, 0), (-1, -1, -1))
        stage.home()
        assert grbl.lines.count("$H") == 3


@every_flavour
def test_the_position_of_a_board_just_switched_on_is_not_kept(flavour):
    with machine(flavour) as grbl, driver(grbl, SWITCHES) as stage:
        grbl.feed(b"$X\nG1 F600\n")
        assert not stage.connect().position_kept


@every_flavour
@pytest.mark.parametrize("presses", [b"\x91" * 10, b"\x92" * 9], ids=["200%", "10%"])
@pytest.mark.parametrize("mask", [1, 511])
def test_a_feed_override_is_not_inherited_nor_taken_on_between_moves(flavour, presses, mask):
    with machine(flavour, {10: mask}) as grbl:
        grbl.feed(presses)
        with homed(grbl) as stage:
            stage.move((100, 0, 0))
            grbl.feed(presses)
            stage.move((0, 0, 0))
        assert [motion.speeds[0] for motion in grbl.motions] == pytest.approx([50, 50])


@every_flavour
def test_a_feed_override_that_will_not_go_back_is_refused(flavour):
    grbl = machine(flavour)
    grbl.feed(b"\x91" * 5 + b"?")
    grbl.override_is_stuck = True
    with pytest.raises(InputError, match="feed override stays at 150%"):
        notes(grbl, rig())


def test_scaling_that_another_program_left_on_bends_no_move():
    with machine("grblhal", start=AWAY) as grbl:
        with homed(grbl, SWITCHES):
            pass
        grbl.feed(b"G51 X2\n")
        with driver(grbl, SWITCHES) as stage:
            assert not stage.connect().position_kept
            stage.home()
            stage.move((-30, -1, -1))
        assert grbl.place == near((-30, -1, -1))


def test_what_cannot_be_promised_is_noted():
    assert notes(machine(), rig()) == ""
    assert "NOT held" in notes(machine(settings={1: 25}), rig())
    assert "NOT held" not in notes(machine("grblhal", {1: 25, 37: 7}), rig())
    assert notes(machine("fluidnc"), rig()) == ""
    assert "Set stepping/idle_ms" in notes(machine("fluidnc", {1: 25}), rig())
    assert "holds x to 10 mm/s" in notes(machine(settings={110: 600}), rig())
    assert "800 mm of travel" in notes(machine(), rig(travel=(-400, 400)))


def test_releasing_waits_until_the_controller_lets_go():
    with machine(settings={1: 200}) as grbl, homed(grbl, rig(motors="release")) as stage:
        began = grbl.now
        stage.power(False)
        assert grbl.now - began == pytest.approx(0.2)


def test_fluidnc_is_told_to_release_and_to_hold():
    with machine("fluidnc") as grbl, homed(grbl, rig(motors="release")) as stage:
        stage.power(False)
        assert not grbl.motors_on
        stage.power(True)
        assert grbl.motors_on


def test_an_alarm_number_that_firmwares_disagree_on_is_not_interpreted():
    with machine() as grbl, homed(grbl) as stage:
        grbl.say("ALARM:10")
        with pytest.raises(StageFault, match="ALARM:10: see the firmware's list"):
            stage.position()
