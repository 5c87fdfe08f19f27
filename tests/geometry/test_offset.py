import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree

from geometry.bodies import Box
from geometry.offset import grid_pitch_mm, offset_surface, project
from tests import oracles
from tests.geometry import enclosures
from tests.geometry.rigs import enclosure

SHEET = trimesh.Trimesh([[0, 0, 0], [80, 0, 0], [0, 50, 30]], [[0, 1, 2]])
AWKWARD = {
    "concave": enclosures.chair(),
    "open": enclosures.cup(90, 40),
    "hollow": enclosures.hollow([120, 100, 80]),
    "one triangle": SHEET,
    "tiny": oracles.solid_box([0.5, 0.5, 0.5]),
} | {f"random {seed}": enclosures.at_random(np.random.default_rng(seed)) for seed in range(3)}


def surface(mesh, offset_mm, **keys):
    return offset_surface(enclosure(mesh), offset_mm, **keys)[0]


def within(points_mm, width_mm):
    """Which points lie inside a cube that stands on the origin."""
    return oracles.box_distance_mm([width_mm] * 3, [0, 0, 0], points_mm) == 0


@pytest.mark.parametrize("name", AWKWARD)
def test_every_point_lies_at_the_offset_and_its_normal_leads_back(name):
    shape, normals = offset_surface(enclosure(AWKWARD[name]), 20.0)
    rows = np.random.default_rng(0).choice(len(normals), 300)
    points = shape.vertices_mm[rows]
    assert oracles.distance_mm(AWKWARD[name], points) == pytest.approx(20, abs=0.01)
    feet = points - 20 * normals[rows]
    assert oracles.distance_mm(AWKWARD[name], feet) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("name", AWKWARD)
def test_no_part_that_can_be_seen_from_outside_is_missing(name):
    """A point walks straight at the enclosure from afar, and stops 20 mm short of it."""
    mesh, rng = AWKWARD[name], np.random.default_rng(1)
    directions = trimesh.unitize(rng.normal(size=(100, 3)))
    points = trimesh.sample.sample_surface(mesh, 100, seed=1)[0] - 400 * directions
    for _ in range(12):
        spare = oracles.distance_mm(mesh, points) - 20
        points += spare[:, None] * directions
    arrived = points[spare < 0.1]
    assert len(arrived) > 60
    assert KDTree(surface(mesh, 20.0).vertices_mm).query(arrived)[0].max() < 20 / 4


@pytest.mark.parametrize("offset_mm", [8.0, 25.0, 300.0])
def test_the_area_about_a_box_is_that_of_steiners_formula(offset_mm):
    a, b, c = 100, 60, 12
    area = 2 * (a * b + b * c + c * a) + 2 * np.pi * offset_mm * (a + b + c + 2 * offset_mm)
    found = surface(oracles.solid_box([a, b, c]), offset_mm).face_areas_mm2().sum()
    assert found == pytest.approx(area, rel=0.015)


@pytest.mark.parametrize(
    "mesh", [oracles.solid_box([100] * 3), enclosures.hollow([100] * 3)], ids=["solid", "hollow"]
)
@pytest.mark.parametrize("offset_mm", [0.0, 1.0, 15.0])
def test_nothing_lies_inside_a_closed_enclosure(mesh, offset_mm):
    points = surface(mesh, offset_mm, pitch_mm=4.0).vertices_mm
    apart = oracles.box_distance_mm([100] * 3, [0, 0, 0], points)
    assert apart == pytest.approx(offset_mm, abs=0.01)
    assert (np.abs(points - [0, 0, 50]).max(axis=1) > 49.99).all()


@pytest.mark.parametrize(("vent_mm", "lets_in"), [(2, False), (29, False), (36, True)])
def test_a_vent_lets_the_surface_in_only_if_a_ball_of_that_radius_passes(vent_mm, lets_in):
    points = surface(enclosures.vented(100, vent_mm), 15.0).vertices_mm
    assert within(points, 100).any() == lets_in


def test_a_hollow_that_opens_only_into_the_table_is_left_out():
    bell = oracles.standing(enclosures.cup(100, 100), (0, 0, 0), (180, 0, 0))
    table = Box.standing("table", [900, 900, 50], [0, 0, -50])
    assert within(surface(bell, 15.0).vertices_mm, 100).any()
    on_table = surface(bell, 15.0, closed_by=[table]).vertices_mm
    assert on_table[within(on_table, 100), 2].max(initial=0) < 0.01


def test_a_hollow_is_closed_by_a_table_top_thinner_than_the_grid():
    bell = oracles.standing(enclosures.cup(500, 500), (0, 0, 0), (180, 0, 0))
    table = Box.standing("table", [900, 900, 2], [0, 0, -2])
    on_table = surface(bell, 100.0, closed_by=[table]).vertices_mm
    assert on_table[within(on_table, 500), 2].max(initial=0) < 0.01


def test_the_grid_about_a_bus_stays_small():
    bus = enclosure(oracles.solid_box([12_000, 2500, 3000]))
    assert np.prod(np.array([12_000, 2500, 3000]) / grid_pitch_mm(bus, 25.0)) < 20e6


def test_projection_finds_the_crease_of_a_concave_corner():
    points, _, arrived = project(enclosure(enclosures.chair()), np.array([[5.0, 27, 12]]), 25.0)
    assert arrived.all()
    assert points[0] == pytest.approx([5, 30 - 25, 10 + 25], abs=0.01)


def test_a_point_in_too_narrow_a_gap_or_on_the_enclosure_does_not_arrive():
    slot = oracles.solid_box([200, 200, 2]) + oracles.solid_box([200, 200, 2], [0, 0, 30])
    points = np.array([[0.0, 0, 10], [0, 0, 32], [0, 0, 33]])
    assert project(enclosure(slot), points, 25.0)[2].tolist() == [False, False, True]
