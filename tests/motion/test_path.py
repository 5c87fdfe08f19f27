import numpy as np
import pytest
from scipy.spatial import KDTree

from motion.path import trace
from tests import oracles
from tests.geometry import rigs

CENTRE = np.zeros(3)


def test_a_straight_move_is_one_row():
    rows = trace(rigs.kinematics(), [(0, 0, 0), (100, 0, 0), (100, 0, -2)], CENTRE, 300)
    expected = [[0, 0, 0, 900], [2.25, 100, 0, 900], [2.45, 100, 0, 898]]
    assert rows == pytest.approx(np.column_stack([expected, [[0, 0, 1]] * 3]))


def test_standing_still_is_one_row_at_the_probes_own_centre():
    rows = trace(rigs.kinematics("xyz-pan-tilt"), [(0, 0, 0, 90, 0)], np.array([5.0, 0, 0]), 300)
    assert rows == pytest.approx(np.array([[0, 0, 5, 900, 0, 0, 1]]))


@pytest.mark.parametrize("kind", ["xyz-turntable", "xyz-pan-tilt"])
@pytest.mark.parametrize("seed", range(3))
def test_lines_between_rows_follow_both_ends_of_the_shaft_through_turns(kind, seed):
    kinematics = rigs.kinematics(kind, shaft_direction=(1, 0, 1) if "table" in kind else (0, 0, 1))
    shape = (3, len(kinematics.axes))
    waypoints = np.random.default_rng(seed).uniform(*kinematics.travel, shape) / 3**seed
    rows = trace(kinematics, waypoints, CENTRE, 300)
    assert (np.diff(rows[:, 0]) > 0).all()
    fine = np.vstack([np.linspace(*waypoints[leg : leg + 2], 60_000) for leg in range(2)])
    shaft = kinematics.spec.shaft_direction
    centres, shafts = oracles.probe_pose(kind, rigs.ORIGIN_MM, rigs.PIVOT_MM, fine, shaft)
    for along in (0, 300):
        corners = rows[:, 1:4] + along * rows[:, 4:]
        between = np.linspace(corners[:-1], corners[1:], 5).reshape(-1, 3)
        assert KDTree(centres + along * shafts).query(between)[0].max() < 0.1
