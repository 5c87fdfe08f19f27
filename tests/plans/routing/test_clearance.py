import numpy as np
import pytest

from tests import oracles
from tests.geometry import rigs
from tests.plans.routing import labs

PAD = oracles.solid_box([100, 100, 12])


def moves(lab, start, end):
    return lab.clearance.in_motion(np.array([start], float), np.array([end], float))[0]


def rests(lab, position):
    return lab.clearance.at_rest(np.array([position], float))[0]


@pytest.mark.parametrize("kind", rigs.KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_a_move_passes_if_and_only_if_fcl_finds_it_clear(kind, seed):
    """Each move runs on until it is just refused, so that the verdicts that count are close."""
    rng = np.random.default_rng(seed)
    lab = labs.at_random(rng, kind)
    positions, clear = lab.solve(rng.uniform(-200, 200, (30, 3)) + np.array([0, 0, 950]))
    starts = positions[clear, 0]
    ends = starts + rng.normal(size=starts.shape) * [120, 120, 120, 25, 25][: starts.shape[1]]
    blocked = ~lab.clearance.in_motion(starts, ends) & lab.clearance.kinematics.within_travel(ends)
    starts, good, bad = starts[blocked][:3], starts[blocked][:3], ends[blocked][:3]
    assert len(starts)
    for _ in range(12):
        middle = (good + bad) / 2
        passes = lab.clearance.in_motion(starts, middle)[:, None]
        good, bad = np.where(passes, middle, good), np.where(passes, bad, middle)
    for start, passed, refused in zip(starts, good, bad, strict=True):
        gap = lab.true_gap_mm([start, passed])
        assert gap >= labs.CLEARANCE_MM - labs.ORACLE_ERROR_MM
        assert lab.true_gap_mm([start, refused]) < labs.CLEARANCE_MM + 0.3
        assert lab.clearance.min_mm(start[None], passed[None]) == pytest.approx(gap, abs=0.2)


@pytest.mark.parametrize(("height_mm", "clear"), [(9.99, False), (10.05, True)])
def test_the_tip_keeps_its_radius_and_the_clearance(height_mm, clear):
    lab, z = labs.lab(PAD, rigs.kinematics()), height_mm - 88
    assert moves(lab, [-300, 0, z], [300, 0, z]) == clear
    assert rests(lab, [0, 0, z]) == clear


@pytest.mark.parametrize(("height_mm", "clear"), [(150, False), (305.9, False), (306.3, True)])
def test_a_hair_anywhere_along_the_shaft_blocks_a_long_move(height_mm, clear):
    hair = ([0.01, 400, 0.01], [123.4, 0, 900 + height_mm])
    assert moves(labs.lab(PAD, rigs.kinematics(), [hair]), [-700, 0, 0], [700, 0, 0]) == clear


def test_the_arc_of_a_tilt_counts_though_both_its_ends_are_clear():
    lab = labs.lab(PAD, rigs.kinematics("xyz-pan-tilt"))
    assert not moves(lab, [0, 0, -85, 0, -40], [0, 0, -85, 0, 40])
    assert moves(lab, [0, 0, -75, 0, -40], [0, 0, -75, 0, 40])


def test_a_turning_corner_counts_though_the_probe_stands_still():
    lab = labs.lab(PAD, rigs.kinematics("xyz-turntable"), table=False)
    assert not moves(lab, [80, 0, -94, 0], [80, 0, -94, 90])  # the corner reaches 70.7 mm
    assert moves(lab, [81, 0, -94, 0], [81, 0, -94, 90])


@pytest.mark.parametrize(
    ("on_turntable", "clear"), [(True, [1, 0]), (False, [0, 1]), (None, [0, 0])]
)
def test_an_obstacle_turns_with_the_table_or_stays_or_may_do_either(on_turntable, clear):
    post = ([20, 20, 200], [200, 0, 800])
    lab = labs.lab(PAD, rigs.kinematics("xyz-turntable"), [post], on_turntable=on_turntable)
    assert [rests(lab, [200, 0, 0, 90]), rests(lab, [0, 200, 0, 90])] == clear


def test_every_probe_on_the_head_counts():
    lower = rigs.probe(offset_mm=(40, 0, -30))
    lab = labs.lab(PAD, rigs.kinematics(), probes=[rigs.probe(), lower])
    assert not rests(lab, [0, 0, -50])
    assert rests(lab, [30, 0, -50])


@pytest.mark.parametrize(("radius_mm", "clear"), [(0, True), (25, True), (29, False)])
def test_the_column_above_the_shaft_counts_if_the_rig_gives_it(radius_mm, clear):
    lamp = ([100, 100, 50], [80, 0, 2000])
    lab = labs.lab(PAD, rigs.kinematics(column_radius_mm=radius_mm), [lamp])
    assert rests(lab, [0, 0, 0]) == clear


@pytest.mark.parametrize("end", [(0, 0, 600.01), (0, np.nan, 0), (np.inf, 0, 0)])
def test_a_move_out_of_the_travel_is_refused(end):
    lab = labs.lab(PAD, rigs.kinematics())
    assert not moves(lab, [0, 0, 0], end)
    assert not moves(lab, end, [0, 0, 0])


def test_a_long_slide_of_the_shaft_along_a_wall_is_cleared_and_measured():
    wall = ([1500, 10, 1000], [0, 105, 800])
    lab = labs.lab(PAD, rigs.kinematics(), [wall], [rigs.probe(tip_radius_mm=4)])
    start, end = [-700, 93.5, 0], [700, 93.5, 0]
    assert moves(lab, start, end)
    assert lab.clearance.min_mm(np.array([start]), np.array([end])) == pytest.approx(2.5)


@pytest.mark.parametrize(("gap_mm", "clear"), [(1.9, False), (2.5, True)])
def test_the_head_may_tilt_alongside_a_wall(gap_mm, clear):
    wall = ([3000, 10, 2000], [0, 105, 800])
    lab = labs.lab(PAD, rigs.kinematics("xyz-pan-tilt"), [wall], [rigs.probe(tip_radius_mm=4)])
    y = 96 - gap_mm
    assert moves(lab, [0, y, 0, 0, 0], [-700, y, 0, 0, 90]) == clear
