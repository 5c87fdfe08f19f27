import numpy as np
import pytest

from geometry.frames import Frame
from geometry.io.meshes import read_mesh
from geometry.shapes import box, joined, loose_bodies
from tests.shared import shared_file


def at(size_mm, *bottom_centre_mm):
    return box(size_mm).moved(Frame(np.array(bottom_centre_mm, dtype=float)))


def widths(shapes):
    return [body.extents_mm[0] for body in loose_bodies(joined(shapes))]


def test_what_lies_beside_the_assembly_is_loose_and_the_largest_comes_first():
    screw, housing, board = at([3, 3, 9], 90, 0, 0), at([80] * 3, 0, 0, 0), at([60, 60, 2], 0, 0, 9)
    assert widths([screw, housing, board, at([40, 40, 5], -200, 0, 0)]) == [80, 40, 3]


@pytest.mark.parametrize(("gap_mm", "bodies"), [(0, 1), (0.9, 1), (1.1, 2)])
def test_a_lid_within_a_millimetre_belongs_to_its_housing(gap_mm, bodies):
    assert len(widths([at([80, 80, 20], 0, 0, 0), at([80, 80, 2], 0, 0, 20 + gap_mm)])) == bodies


def test_parts_that_touch_in_a_chain_are_one_body():
    assert widths([at([10] * 3, 10.5 * link, 0, 0) for link in (0, 3, 1, 4, 2)]) == [52]


def test_no_face_is_lost_among_very_many_bodies():
    crumb = box([1, 1, 1])
    crumbs = joined([crumb.moved(Frame(np.array([5.0 * each, 0, 0]))) for each in range(300)])
    assert sum(len(body.faces) for body in loose_bodies(crumbs)) == 300 * 12


def test_a_box_has_eighteen_edges_with_its_diagonals():
    shape = box([3, 4, 12])
    lengths = np.linalg.norm(np.subtract(*shape.vertices_mm[shape.edges().T]), axis=1)
    expected = [3, 4, 12] * 4 + [5, np.hypot(3, 12), np.hypot(4, 12)] * 2
    assert sorted(lengths) == pytest.approx(sorted(expected))


@pytest.mark.parametrize(
    ("name", "unit", "bodies"),
    [("m5_uhf_rfid.stl", "mm", 3), ("prius_body.obj", "cm", 1), ("realsense_d455.stl", "mm", 1)],
)
def test_real_assemblies_stay_whole_and_parts_laid_beside_them_come_loose(name, unit, bodies):
    shape = read_mesh(shared_file(f"meshes/{name}").read_bytes(), name).shape(unit)
    assert len(loose_bodies(shape)) == bodies
