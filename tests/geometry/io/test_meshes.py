import struct

import numpy as np
import pytest
import trimesh

from geometry.io.meshes import read_mesh
from geometry.records import InputError
from tests.geometry import samples
from tests.geometry.samples import BRICK
from tests.shared import shared_file

TEXT = {"text.stl": samples.ascii_stl, "brick.obj": samples.obj, "text.ply": samples.ascii_ply}
FILES = TEXT | {
    "binary.STL": samples.binary_stl,
    "binary.ply": samples.binary_ply,
    "brick.3mf": samples.three_mf,
    "brick.glb": samples.glb,
    "brick.step": samples.step,
}


def read(data, name, unit="mm"):
    return read_mesh(data, name).shape(unit)


def assert_is_brick(shape, scale=1.0):
    assert shape.bounds_mm == pytest.approx(scale * np.array([[-10.5, -20, 0], [29.5, 10, 12.25]]))
    area = 2 * (40 * 30 + 30 * 12.25 + 12.25 * 40)
    assert shape.face_areas_mm2().sum() == pytest.approx(area * scale**2)
    assert (len(shape.vertices_mm), len(shape.faces)) == (8, 12)


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_enclosure(name):
    assert_is_brick(read(FILES[name](), name))


@pytest.mark.parametrize("name", [*TEXT, "binary.STL", "binary.ply"])
def test_a_unit_is_never_guessed(name):
    with pytest.raises(InputError, match=r"measures 40 x 30 x 12\.25.*Add mesh_unit"):
        read(FILES[name](), f"in_mm_{name}", None)


@pytest.mark.parametrize(("unit", "scale"), [("cm", 10), ("m", 1000), ("in", 25.4)])
def test_the_stated_unit_scales_it(unit, scale):
    assert_is_brick(read(samples.binary_stl(), "a.stl", unit), scale)


@pytest.mark.parametrize(
    ("unit", "scale"),
    {
        "micron": 1e-3,
        "millimeter": 1,
        "centimeter": 10,
        "meter": 1000,
        "inch": 25.4,
        "foot": 304.8,
        None: 1,  # the format's own default
    }.items(),
)
def test_3mf_declares_its_unit(unit, scale):
    assert_is_brick(read(samples.three_mf(unit=unit), "a.3mf", None), scale)


def test_a_job_may_not_contradict_a_3mf():
    with pytest.raises(InputError, match='declares the unit "in", but mesh_unit is "mm"'):
        read(samples.three_mf(unit="inch"), "a.3mf")


def test_glb_is_in_metres_unless_the_job_says_otherwise():
    assert_is_brick(read(samples.glb(), "a.glb", None), 1000)


@pytest.mark.parametrize("stated", [None, "cm"])
def test_step_keeps_the_unit_that_it_was_drawn_in(stated):
    assert_is_brick(read(samples.step(prefix=".CENTI."), "a.stp", stated), 10)


def test_step_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setattr("geometry.io.step.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install.*step"):
        read(samples.step(), "a.step")


def test_a_unit_that_makes_it_longer_than_any_lab_is_refused():
    with pytest.raises(InputError, match=r"400 m long.*Correct mesh_unit"):
        read(samples.obj(BRICK.copy().apply_scale(10)), "a.obj", "m")


def test_each_instance_of_a_part_stands_in_its_own_place():
    scene = trimesh.Scene({"brick": BRICK})
    shift = trimesh.transformations.translation_matrix([100, 0, 0])
    scene.graph.update("second", geometry="brick", matrix=shift)
    files = {
        "a.glb": scene.export(file_type="glb"),
        "a.3mf": samples.three_mf(shifts=[(0, 0, 0), (100, 0, 0)]),
    }
    for name, data in files.items():
        shape = read(data, name)
        assert (len(shape.faces), shape.extents_mm[0]) == (24, 140)


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows lines": lambda text: text.replace("\n", "\r\n").encode(),
    "old Mac lines": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: text.replace("\n", "\n\n").encode(),
    "indented": lambda text: text.replace("\n", " \n  ").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "capitals": lambda text: text.upper().encode(),
    "decimal commas": lambda text: text.replace(".5", ",5").replace(".25", ",25").encode(),
    "minus signs": lambda text: text.replace("-", "−").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "code page": lambda text: text.replace("brick", "Gehäuse").replace("a s", "é").encode("cp1252"),
}


@pytest.mark.parametrize("name", TEXT)
@pytest.mark.parametrize("how", SAVED)
def test_text_reads_however_it_was_saved(name, how):
    assert_is_brick(read(SAVED[how](TEXT[name]().decode()), name))


@pytest.mark.parametrize(
    "data",
    [
        samples.binary_stl(header=b"solid brick"),
        samples.binary_stl() + bytes(100),
        samples.ascii_stl(name="Solid vertex normal 1"),
        b"".join(samples.ascii_stl(BRICK.submesh([[face]])[0], "") for face in range(12)),
    ],
    ids=["binary headed solid", "padded", "keywords in its name", "many solids"],
)
def test_stl_as_cad_programs_write_it(data):
    assert_is_brick(read(data, "a.stl"))


def test_obj_counts_backward_from_the_vertices_so_far():
    lines = (
        "".join(f"v {x} {y} {z} 0.5 0.5 0.5\n" for x, y, z in triangle)
        + "vn 0 0 1\nusemtl a\nf -3//1 -2//1 \\\n -1//1 # a face\n"
        for triangle in BRICK.triangles
    )
    assert_is_brick(read("".join(lines).encode(), "a.obj"))


@pytest.mark.parametrize("first", range(8))
def test_the_notch_of_a_concave_obj_face_stays_open(first):
    outline = [(0, 0), (30, 0), (30, 20), (20, 20), (20, 5), (10, 5), (10, 20), (0, 20)]
    text = "".join(f"v {x} 7 {z}\n" for x, z in outline)
    text += f"f {' '.join(map(str, np.roll(range(1, 9), first)))}\n"
    assert read(text.encode(), "a.obj").face_areas_mm2().sum() == pytest.approx(30 * 20 - 10 * 15)


def test_faces_of_no_area_are_dropped_with_their_stray_vertices():
    vertices = [*BRICK.vertices, [500, 0, 0], [600, 0, 0], [700, 0, 0]]
    mesh = trimesh.Trimesh(vertices, [*BRICK.faces, [8, 9, 10], [0, 0, 1]], process=False)
    assert_is_brick(read(samples.binary_stl(mesh), "a.stl"))
    with pytest.raises(InputError, match="no face with any area"):
        read(b"v 0 0 0\nv 1 0 0\nv 2 0 0\nf 1 2 3\n", "a.obj")


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("data", [b"", b" \n", b"<html>Not found</html>\n" * 9, bytes(range(256))])
def test_what_is_no_mesh_is_refused_with_its_name_and_a_remedy(name, data):
    with pytest.raises(InputError, match=rf"{name} .*[Ee]xport it again"):
        read(data, name)


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_file_is_refused_wherever_it_was_cut(name):
    data = FILES[name](trimesh.creation.icosphere(2, 50))
    # OBJ has no end mark, so the loss of only its last faces cannot be told.
    last = 0.6 if name.endswith("obj") else 0.999
    for share in np.linspace(0.001, last, 40):
        with pytest.raises(InputError, match=name):
            read(data[: int(share * len(data))], name)


def test_a_binary_stl_that_counts_too_few_faces_loses_none_in_silence():
    data = samples.binary_stl()
    with pytest.raises(InputError, match="more than the 10 faces"):
        read(data[:80] + struct.pack("<I", 10) + data[84:], "a.stl")


@pytest.mark.parametrize("name", [name for name in FILES if name != "brick.step"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_coordinate_that_is_not_a_number_is_refused(name, bad):
    mesh = BRICK.copy()
    mesh.vertices[3, 1] = bad
    with np.errstate(all="ignore"):
        data = FILES[name](mesh)
    with pytest.raises(InputError, match=r"not a number|cannot be read"):
        read(data, name)


@pytest.mark.parametrize("name", TEXT)
@pytest.mark.parametrize("bad", [b"1.#QNAN", b"2x9", b"", b"1e200"])
def test_a_garbled_number_is_refused(name, bad):
    with pytest.raises(InputError, match=name):
        read(TEXT[name]().replace(b"29.5", bad, 1), name)


@pytest.mark.parametrize("face", ["1 2 9", "0 1 2", "1 2 -9", "1 2 " + "9" * 30])
def test_a_face_that_names_a_missing_vertex_is_refused(face):
    with pytest.raises(InputError, match="damaged"):
        read(samples.obj() + f"f {face}\n".encode(), "a.obj")


def test_another_format_is_refused():
    with pytest.raises(InputError, match="not an STL, OBJ, PLY, 3MF, GLB or STEP"):
        read(b"solid", "pad.sldprt")


@pytest.mark.parametrize(
    ("name", "unit", "extents_mm"),
    [
        ("qi_cradle_ascii.stl", "mm", (129.4, 61.3, 110)),
        ("magsafe_stand_top.stl", "mm", (67.3, 58.3, 6)),
        ("m5_uhf_rfid.stl", "mm", (178.8, 56, 11.5)),
        ("m5_base26.stp", None, (54, 54, 27)),
        ("realsense_d455.stl", "mm", (124, 29, 26)),
        ("prius_body.obj", "cm", (2010, 4620, 1390)),
        ("featuretype.STL", "in", (127, 63.5, 34.925)),
        ("featuretype.3MF", None, (127, 63.5, 34.925)),
    ],
)
def test_real_enclosures_have_their_known_size(name, unit, extents_mm):
    shape = read(shared_file(f"meshes/{name}").read_bytes(), name, unit)
    assert shape.extents_mm == pytest.approx(extents_mm, rel=0.005)
