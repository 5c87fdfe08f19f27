"""Turned parts, a part laid against the skin, and antennas in and out of an enclosure."""

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from geometry.antennas import Antenna
from geometry.bodies import MeshBody, SolidMesh
from geometry.contact import laid_against
from geometry.frames import Frame, angles_deg, rotation_matrix
from geometry.parts import Part
from geometry.scene import FLOOR
from geometry.shapes import box, cylinder
from geometry.windings import depth_mm, exposed_mm
from tests.geometry import enclosures
from tests.geometry.rigs import shape_of
from tests.oracles import distance_mm, solid_box

PHONE = box([70, 140, 8])


def body(mesh):
    return MeshBody("", shape_of(mesh))


def turned(mesh, degrees, position_mm):
    mesh = mesh.copy()
    mesh.vertices = Rotation.from_euler("xyz", degrees, degrees=True).apply(mesh.vertices)
    return mesh.apply_translation(position_mm)


@pytest.mark.parametrize("kind", ["box", "cylinder", "mesh"])
def test_a_turned_part_is_as_far_as_trimesh_says_and_solid_within(kind):
    can = trimesh.creation.cylinder(20, 90, sections=200).apply_translation([0, 0, 45])
    keys, upright = {
        "box": ({"box_mm": (30, 50, 90)}, solid_box([30, 50, 90])),
        "cylinder": ({"cylinder_mm": (40, 90)}, can),
        "mesh": ({"mesh": "part.stl"}, solid_box([30, 50, 90])),
    }[kind]
    part = Part(**keys, position_mm=(10, -20, 5), rotation_deg=(-20, 35, 70))
    solid = part.body({part.mesh_choice: SolidMesh("", shape_of(upright))})
    truth = turned(upright, [-20, 35, 70], [10, -20, 5])
    points = np.random.default_rng(1).uniform(*(truth.bounds + np.array([[-5], [5]])), (150, 3))
    offsets = points[:, None] - truth.triangles_center
    inside = (np.sum(offsets * truth.face_normals, axis=2) < 0).all(axis=1)
    assert 10 < inside.sum() < 140
    expected = np.where(inside, 0, distance_mm(truth, points))
    assert solid.distance(points) == pytest.approx(expected, abs=0.01)
    assert solid.bounds_mm == pytest.approx(truth.bounds, abs=0.01)


def test_the_room_within_a_hollow_mesh_is_not_solid():
    room = SolidMesh("", shape_of(enclosures.hollow([100, 100, 100], 10)))
    assert room.distance(np.array([[0, 0, 50], [45, 0, 50]])).tolist() == [40, 0]


@pytest.mark.parametrize("shape", [box([2, 3, 4]), cylinder(np.sqrt(24 / np.pi), 4)])
def test_a_primitive_is_closed_and_faces_outward(shape):
    mesh = trimesh.Trimesh(shape.vertices_mm, shape.faces)
    assert mesh.is_volume
    assert mesh.volume == pytest.approx(24, rel=0.01)


@pytest.mark.parametrize("degrees", [(10, 20, 30), (-170, -80, 95), (25, 90, 0), (5, -90, 40)])
def test_the_angles_of_a_rotation_give_it_back(degrees):
    rotation = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    assert rotation_matrix(angles_deg(rotation)) == pytest.approx(rotation, abs=1e-9)


def laid(part, mesh, point_mm, normal, **keys):
    contact = laid_against(part, body(mesh), point_mm, normal, **keys)
    return part.moved(contact.frame).bounds_mm, contact.gap_mm


@pytest.mark.parametrize("size_mm", [(70, 140, 8), (70, 8, 140), (8, 70, 140)])
@pytest.mark.parametrize(
    ("normal", "bounds_mm"),
    [
        ((0, -1, 0), [[-35, -108, 30], [35, -100, 170]]),
        ((1, 0, 0), [[100, -35, 30], [108, 35, 170]]),
    ],
)
def test_a_phone_lies_flat_against_an_upright_face(size_mm, normal, bounds_mm):
    found, gap_mm = laid(box(size_mm), enclosures.hollow([200] * 3), (0, 0, 100), normal)
    assert (found, gap_mm) == (pytest.approx(np.array(bounds_mm)), 0)


def test_a_part_stands_as_it_is_on_a_level_face_and_keeps_a_given_rotation():
    pad = solid_box([100, 100, 12])
    brush, _ = laid(cylinder(20, 150), pad, (5, 0, 8), (0, 0, 1))
    assert brush == pytest.approx(np.array([[-5, -10, 12], [15, 10, 162]]))
    across, _ = laid(PHONE, pad, (0, 0, 8), (0, 0, 1), rotation=rotation_matrix([0, 0, 90]))
    assert across == pytest.approx(np.array([[-70, -35, 12], [70, 35, 20]]))


def test_a_phone_stands_on_a_ledge_or_on_the_table_and_does_not_sink_in():
    on_seat, _ = laid(PHONE, enclosures.chair(), (0, 35, 60), (0, -1, 0))
    assert on_seat[:, 1] == pytest.approx([22, 30])
    assert on_seat[0, 2] == pytest.approx(10)
    on_table, _ = laid(PHONE, solid_box([90, 20, 90]), (0, 0, 45), (0, -1, 0), lowest_mm=0)
    assert on_table[0] == pytest.approx([-35, -18, 0])


def test_a_rim_carries_a_phone_and_a_watch_lies_within_it():
    rims = [solid_box([0.2, 60, 17], [x, 0, 0]) for x in (-25.1, 25.1)]
    dish = trimesh.util.concatenate([solid_box([60, 60, 10]), *rims])
    phone, gap_mm = laid(PHONE, dish, (0, 0, 6), (0, 0, 1))
    assert (phone[0, 2], gap_mm) == (17, 7)
    assert laid(cylinder(50, 11), dish, (0, 0, 6), (0, 0, 1))[0][0, 2] == 10


@pytest.mark.parametrize(
    ("mesh", "height_mm", "apart_mm"),
    [
        (solid_box([80, 80, 20]), 15, 0),
        (solid_box([80, 80, 20]), 20.5, 0),
        (solid_box([80, 80, 20]), 26, 6),
        (enclosures.hollow([80, 80, 80]), 40, 0),
        (enclosures.vented(80, 5), 70, 0),
        (enclosures.cup(80, 80), 10, 10),
        (turned(enclosures.cup(80, 80), [180, 0, 0], [0, 0, 80]), 70, 0),
    ],
    ids=["solid", "on the skin", "above", "hollow", "vented", "open", "open to the floor"],
)
def test_an_antenna_is_in_the_open_only_where_a_finger_gets_to_it(mesh, height_mm, apart_mm):
    antenna = Antenna(size_mm=40, inner_size_mm=4, centre_mm=(0, 0, height_mm))
    assert exposed_mm(antenna, Frame(), body(mesh), [FLOOR]) == pytest.approx(apart_mm)


def test_an_antennas_depth_counts_from_the_outer_skin():
    antenna = Antenna(size_mm=40, centre_mm=(0, 0, 26))
    assert depth_mm(antenna, Frame(), body(enclosures.hollow([80, 80, 30]))) == pytest.approx(4)
    stacked = solid_box([80, 80, 25]) + solid_box([60, 60, 8], [0, 0, 25])
    assert depth_mm(antenna, Frame(), body(stacked)) == pytest.approx(7)
