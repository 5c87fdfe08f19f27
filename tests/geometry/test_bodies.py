import numpy as np
import pytest
import shapely

from geometry.bodies import Box, distance_to
from geometry.enclosure import Enclosure
from geometry.frames import Frame, rotation_matrix
from geometry.shapes import box, cylinder, joined
from tests import oracles
from tests.geometry import enclosures
from tests.geometry.rigs import enclosure

POINTS = np.random.default_rng(0).uniform(-200, 200, (300, 3))
BRICK = Enclosure(box([100, 60, 20]), Frame(np.array([0.0, 0, 800])))


@pytest.mark.parametrize("seed", range(3))
def test_distances_agree_with_trimesh(seed):
    mesh = enclosures.at_random(np.random.default_rng(seed))
    truth = oracles.distance_mm(mesh, POINTS)
    assert enclosure(mesh).distance(POINTS) == pytest.approx(truth, abs=1e-3)


def test_beyond_enough_a_distance_may_fall_short_but_never_below_enough():
    body = enclosure(enclosures.mushroom())
    rough, exact = body.distance(POINTS, 40.0), body.distance(POINTS)
    assert (rough <= exact + 1e-9).all()
    assert np.minimum(rough, 40) == pytest.approx(np.minimum(exact, 40))


def test_a_box_is_solid_and_its_shape_is_its_skin():
    body = Box.standing("duct", [20, 40, 10], [100, 0, 5])
    points = np.array([[100.0, 0, 10], [100, 0, 0], [113, 24, 27]])
    assert body.distance(points) == pytest.approx([0, 5, 13])
    assert body.shape.bounds_mm == pytest.approx(np.array([[90, -20, 5], [110, 20, 15]]))
    assert distance_to([BRICK, body], points) == pytest.approx([0, 5, 13])


@pytest.mark.parametrize("body", [BRICK, Box.standing("", [1, 1, 1], [0, 0, 0])])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_point_that_is_not_finite_never_reads_as_clear(body, bad):
    with pytest.raises(ValueError, match="not finite"):
        body.distance(np.array([[0, bad, 0]]))


@pytest.mark.parametrize(
    ("point", "side"),
    [
        ((0, 0, 845), "top"),
        ((0, 0, 775), "bottom"),
        ((0, -55, 810), "front"),
        ((0, 55, 810), "back"),
        ((-75, 0, 810), "left"),
        ((75, 0, 810), "right"),
        ((49, 29, 821), "top"),  # the nearest point decides, not the centre
        ((70, 0, 840.1), "top"),
        ((70.1, 0, 840), "right"),
        ((70, -50.1, 835), "front"),
    ],
)
def test_a_point_belongs_to_the_side_nearest_to_its_direction(point, side):
    assert BRICK.sides_of(BRICK.outward(point)[1]).tolist() == [side]


def test_sides_turn_over_with_the_eut():
    over = Enclosure(box([100, 60, 20]), Frame(rotation=rotation_matrix([0, 180, 0])))
    assert over.sides_of(np.eye(3)).tolist() == ["left", "back", "bottom"]
    assert over.direction_of("bottom").tolist() == [0, 0, 1]


def test_a_footprint_keeps_its_notches_and_fills_its_holes():
    ell = oracles.solid_box([100, 20, 5], [50, 10, 0]) + oracles.solid_box([20, 60, 9], [10, 30, 0])
    assert enclosure(ell).footprint().area == pytest.approx(100 * 20 + 20 * 40)
    ring = enclosures.vented(100, 40).submesh([np.arange(10, 58)])[0]
    assert enclosure(ring).footprint().area == pytest.approx(100 * 100)


def test_the_footprint_of_a_gate_spans_both_pedestals():
    posts = [box([50, 400, 1500]).moved(Frame(np.array([x, 0, 0.0]))) for x in (-500, 500)]
    footprint = Enclosure(joined(posts), Frame()).footprint()
    assert footprint.hausdorff_distance(shapely.box(-525, -200, 525, 200)) < 0.01


@pytest.mark.parametrize("diameter_mm", [3, 100, 5000])
def test_a_cylinder_is_round(diameter_mm):
    angles = np.linspace(0, 2 * np.pi, 997)
    around = (diameter_mm / 2 + 25) * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    body = Enclosure(cylinder(diameter_mm, 12), Frame())
    assert body.distance(around + np.array([0, 0, 6])) == pytest.approx(25, abs=0.0051)
    assert body.bounds_mm[:, 2] == pytest.approx([0, 12])
