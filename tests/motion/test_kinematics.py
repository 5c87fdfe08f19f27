import numpy as np
import pytest
from pydantic import ValidationError

from motion.kinematics import Kinematics
from motion.spec import StageSpec
from tests import oracles
from tests.geometry import rigs

ROD = np.array([[3.0, -2, 0], [3, -2, 350]])


def anywhere(kinematics, count=40, seed=0):
    return np.random.default_rng(seed).uniform(*kinematics.travel, (count, len(kinematics.axes)))


@pytest.mark.parametrize(
    ("kind", "position", "centre", "shaft"),
    [
        ("xyz", (1, 2, 3), (1, 2, 903), (0, 0, 1)),
        # The table has turned anticlockwise, so the probe is now beside what was the front.
        ("xyz-turntable", (100, 0, 0, 90), (0, -100, 900), (0, 0, 1)),
        ("xyz-pan-tilt", (0, 0, 0, 0, 90), (-300, 0, 1200), (1, 0, 0)),
        ("xyz-pan-tilt", (0, 0, 0, 90, 90), (0, -300, 1200), (0, 1, 0)),
    ],
)
def test_axes_turn_as_the_rig_file_says(kind, position, centre, shaft):
    head = rigs.kinematics(kind).head(position)
    assert head.origin_mm == pytest.approx(centre, abs=1e-9)
    assert head.rotation[:, 2] == pytest.approx(shaft, abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "shaft"),
    [(kind, (0, 0, 1)) for kind in rigs.KINDS]
    + [("xyz", (0, 0, -1)), ("xyz", (0, -3, 0)), ("xyz-turntable", (1, 0, 1))],
)
def test_tip_and_shaft_are_where_the_closed_form_puts_them(kind, shaft):
    kinematics = rigs.kinematics(kind, shaft_direction=shaft)
    positions = anywhere(kinematics)
    centres, shafts = oracles.probe_pose(kind, rigs.ORIGIN_MM, rigs.PIVOT_MM, positions, shaft)
    assert kinematics.point(positions, [0, 0, 0]) == pytest.approx(centres)
    assert kinematics.point(positions, [0, 0, 70]) == pytest.approx(centres + 70 * shafts)


def test_a_turntable_turns_about_its_own_centre():
    kinematics = rigs.kinematics("xyz-turntable", turntable_centre_mm=(50, 20))
    assert kinematics.head([60, 20, 0, 180]).origin_mm == pytest.approx([40, 20, 900])
    assert kinematics.seen_from_room().head([60, 20, 0, 180]).origin_mm.tolist() == [60, 20, 900]


@pytest.mark.parametrize("kind", rigs.KINDS)
def test_solving_undoes_the_forward_kinematics(kind):
    kinematics = rigs.kinematics(kind, turntable_centre_mm=(50, 20))
    positions = anywhere(kinematics)
    points = kinematics.point(positions, ROD[0])
    assert kinematics.solve(points, positions[:, 3:], ROD[0]) == pytest.approx(positions)


@pytest.mark.parametrize("kind", rigs.KINDS)
@pytest.mark.parametrize("share", [1.0, 0.05])
def test_no_point_of_the_shaft_outruns_the_bounds_that_clearance_relies_on(kind, share):
    kinematics = rigs.kinematics(kind, shaft_direction=(1, 0, 1), turntable_centre_mm=(50, 20))
    starts = anywhere(kinematics)
    ends = starts + share * (anywhere(kinematics, seed=1) - starts)
    for in_head in np.linspace(*ROD, 4):
        track = kinematics.point(np.linspace(starts, ends, 201), in_head)
        fastest = 200 * np.linalg.norm(np.diff(track, axis=0), axis=2).max(axis=0)
        assert (fastest <= kinematics.travel_bound_mm(starts, ends, ROD) + 1e-6).all()
        strayed = np.linalg.norm(track - np.linspace(track[0], track[-1], 201), axis=2).max(axis=0)
        assert (strayed <= kinematics.bend_mm(starts, ends, ROD) + 1e-6).all()


def test_the_travel_includes_its_ends_and_never_a_nan():
    positions = np.array([[800, -800, 600], [800.001, 0, 0], [0, 0, -500.001], [0, np.nan, 0]])
    assert rigs.kinematics().within_travel(positions).tolist() == [True, False, False, False]


def test_it_parks_at_the_top_unless_told():
    assert rigs.kinematics("xyz-turntable", {"x": (10, 90)}).park.tolist() == [10, 0, 600, 0]
    assert rigs.kinematics(park_mm=(1, 2, 3)).park.tolist() == [1, 2, 3]


def test_a_rotary_step_counts_with_its_arm():
    half_step = np.radians(0.01) / 2
    assert rigs.kinematics("xyz").step_mm(500) == 0.025
    assert rigs.kinematics("xyz-turntable").step_mm(500) == pytest.approx(0.025 + 500 * half_step)
    head = Kinematics(rigs.stage("xyz-pan-tilt"), 200)
    assert head.step_mm(500) == pytest.approx(0.025 + 2 * 200 * half_step)


@pytest.mark.parametrize(
    ("axis", "keys", "message"),
    [
        ("x", {"travel_mm": (5, 5)}, r"\[lowest, highest\]"),
        ("x", {"letter": "Y"}, "same letter"),
        ("x", {"speed_mm_s": 0}, "greater than 0"),
        ("pan", {"travel_deg": (0, 9), "speed_deg_s": 1, "acceleration_deg_s2": 1}, "x, y, z"),
    ],
)
def test_an_impossible_stage_is_refused(axis, keys, message):
    table = rigs.stage().model_dump()
    table["axes"][axis] = (table["axes"][axis] or {}) | keys
    with pytest.raises(ValidationError, match=message):
        StageSpec(**table)


def test_sign_and_offset_map_an_axis_to_its_controller():
    table = rigs.stage().model_dump()
    table["axes"]["y"] |= {"sign": -1, "offset_mm": -400.0}
    y = StageSpec(**table).axis_list[1]
    assert (y.to_controller(30), y.from_controller(-430)) == (-430, 30)
