import numpy as np
import pytest

from geometry.antennas import Antenna
from geometry.frames import Frame, fit_frame, rotation_matrix
from geometry.records import InputError

FRAME = Frame(np.array([10.0, -20, 800]), rotation_matrix([20, -35, 110]))
POINTS = np.array([[0.0, 0, 0], [100, 0, 0], [0, 60, 0], [100, 60, 0]])


def test_rotations_are_about_the_fixed_axes_in_turn():
    # About x: y goes to z, which the turn about z leaves alone. x goes to y in that turn.
    assert rotation_matrix([90, 0, 90]).T.tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


def test_frames_compose_and_invert():
    inner = Frame(np.array([1.0, 2, 3]), rotation_matrix([0, 90, 0]))
    outside = FRAME.to_parent(inner.to_parent(POINTS))
    assert inner.then(FRAME).to_parent(POINTS) == pytest.approx(outside)
    assert inner.then(FRAME).from_parent(outside) == pytest.approx(POINTS, abs=1e-9)
    assert inner.then(FRAME).inverse().to_parent(outside) == pytest.approx(POINTS, abs=1e-9)


def test_a_fit_to_points_in_one_plane_finds_the_motion_and_no_mirror_image():
    found, misses = fit_frame(POINTS, FRAME.to_parent(POINTS))
    assert found.rotation == pytest.approx(FRAME.rotation)
    assert found.origin_mm == pytest.approx(FRAME.origin_mm)
    assert misses == pytest.approx(0, abs=1e-9)


def test_a_fit_reports_what_no_rigid_motion_explains():
    twisted = POINTS + np.outer([0.1, -0.1, -0.1, 0.1], [0, 0, 1])
    assert fit_frame(POINTS, twisted)[1] == pytest.approx(0.1)


@pytest.mark.parametrize(
    "points", [POINTS[:0], POINTS[:1], POINTS[:2], np.outer([0, 1, 2, 3], [10.0, 5, 0])]
)
def test_too_few_points_or_points_on_a_line_fix_no_rotation(points):
    with pytest.raises(InputError, match="three or more"):
        fit_frame(points, points)


@pytest.mark.parametrize(
    ("normal", "extents"),
    [((0, 0, 1), (40, 10, 0)), ((0, -1, 0), (40, 0, 10)), ((2, 0, 0), (0, 40, 10))],
)
def test_a_width_runs_along_x_facing_up_and_horizontally_otherwise(normal, extents):
    antenna = Antenna(size_mm=(40, 10), centre_mm=(1, 2, 3), normal=normal)
    assert np.ptp(antenna.outline(), axis=0) == pytest.approx(extents)
    assert antenna.largest_mm == 40


def test_a_round_outline_is_a_circle_square_to_its_normal():
    spokes = Antenna(size_mm=44, centre_mm=(1, 2, 3), normal=(1, 1, 1)).outline() - [1, 2, 3]
    assert np.linalg.norm(spokes, axis=1) == pytest.approx(22)
    assert spokes.sum(axis=1) == pytest.approx(0, abs=1e-9)
