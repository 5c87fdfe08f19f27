import numpy as np
import pytest

from geometry.bodies import distance_to
from geometry.scene import Obstacle, Scene, stand_under, table_under, wall_behind
from tests import oracles
from tests.geometry.rigs import enclosure

PAD = enclosure(oracles.solid_box([100, 60, 12], [20, 10, 800]))


def test_the_table_has_its_edge_under_the_front_and_is_solid_unless_told():
    solid = table_under(PAD.bounds_mm, (1500, 1000), None)
    assert solid.bounds_mm.tolist() == [[-730, -20, 0], [770, 980, 800]]
    assert table_under(PAD.bounds_mm, (1500, 1000), 30).bounds_mm[:, 2].tolist() == [770, 800]


def test_a_table_is_never_smaller_than_the_eut():
    table = table_under(PAD.bounds_mm, (10, 10), None)
    assert table.bounds_mm[:, :2].tolist() == PAD.bounds_mm[:, :2].tolist()


def test_a_stand_rises_from_the_floor_under_the_middle():
    assert stand_under(PAD.bounds_mm, None).bounds_mm.tolist() == [[-30, -20, 0], [70, 40, 800]]
    assert stand_under(PAD.bounds_mm, (20, 30)).bounds_mm.tolist() == [[10, -5, 0], [30, 25, 800]]


def test_a_wall_touches_the_back_and_has_no_way_round():
    scene = Scene(PAD, wall_behind(PAD.bounds_mm))
    points = np.array([[0.0, 35, 900], [9e4, 41, 900], [0, 5000, 9e4], [9e4, -9e4, 7]])
    assert distance_to(scene.ground, points).tolist() == [5, 0, 0, 7]
    assert scene.against_wall
    assert not Scene(PAD, stand_under(PAD.bounds_mm, None)).against_wall


def test_a_scene_holds_the_floor_and_its_obstacles():
    scene = Scene(
        PAD, None, (Obstacle(box_mm=(50, 400, 50), position_mm=(200, 0, 800)).placed({}),)
    )
    points = np.array([[20.0, 10, 815], [200, 0, 854], [20, 10, 5]])
    assert distance_to(scene.bodies, points) == pytest.approx([3, 4, 5])
    assert scene.clutter_mm.tolist() == [[-30, -200, 800], [225, 200, 850]]
