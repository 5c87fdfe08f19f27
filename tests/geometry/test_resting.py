import numpy as np
import pytest
import trimesh

from geometry.resting import resting_poses
from geometry.shapes import Shape, box, cylinder, joined


def shape_of(mesh):
    return Shape(np.array(mesh.vertices), np.array(mesh.faces))


def test_a_box_rests_on_six_sides_and_first_as_it_is_drawn():
    poses = resting_poses(box((70, 8, 150)))
    assert poses[0].rotation_deg == (0, 0, 0)
    assert [pose.size_mm[2] for pose in poses] == [150, 8, 8, 70, 70, 150]
    assert len({pose.rotation_deg for pose in poses}) == 6
    tilts = np.degrees(np.arctan([8 / 150, 70 / 8, 70 / 8, 8 / 70, 8 / 70, 8 / 150]))
    assert [pose.tilt_deg for pose in poses] == pytest.approx(tilts, abs=0.06)


def test_a_box_that_is_drawn_askew_is_set_square():
    skew = trimesh.transformations.euler_matrix(0.3, 0.5, 0.9)
    poses = resting_poses(shape_of(trimesh.creation.box((90, 60, 12), skew)))
    assert np.sort([pose.size_mm for pose in poses]) == pytest.approx(
        np.tile([12, 60, 90], (6, 1)), abs=0.03
    )


def test_a_round_side_is_one_pose():
    heights = [pose.size_mm[2] for pose in resting_poses(cylinder(100, 10))]
    assert heights == pytest.approx([10, 10, 100], abs=0.02)
    assert len(resting_poses(shape_of(trimesh.creation.icosphere(4, 50)))) == 1


@pytest.mark.parametrize(("lean", "sides"), [(0.5, 6), (2, 4)])
def test_a_leaning_block_stands_only_while_its_centre_is_over_its_base(lean, sides):
    cube = box((10, 10, 10))
    leaning = Shape(cube.vertices_mm @ [[1, 0, 0], [0, 1, 0], [lean, 0, 1]], cube.faces)
    assert len(resting_poses(leaning)) == sides


def test_the_weight_of_the_solid_counts_and_not_that_of_its_hull():
    base = box((20, 20, 20))
    arm = Shape(box((200, 1, 1)).vertices_mm + np.array([110, 0, 19]), base.faces)
    pose = resting_poses(joined([base, arm]))[0]
    x, z = 200 * 110 / 8200, (8000 * 10 + 200 * 19.5) / 8200
    assert pose.rotation_deg == (0, 0, 0)
    assert pose.tilt_deg == pytest.approx(np.degrees(np.arctan2(10 - x, z)), abs=0.06)


def test_a_flat_sheet_lies_on_either_side():
    sheet = Shape(np.array([[0, 0, 0], [30, 0, 0], [0, 0, 20.0]]), np.array([[0, 1, 2]]))
    assert [pose.size_mm for pose in resting_poses(sheet)] == [(30, 20, 0)] * 2
