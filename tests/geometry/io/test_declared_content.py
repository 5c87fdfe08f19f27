"""A file is loaded as it declares itself, or is refused with the cause."""

import numpy as np
import pytest
import trimesh

from geometry.io.meshes import read_mesh
from geometry.records import InputError
from tests.geometry import samples
from tests.geometry.io.valid_files import ABOVE, CASES, CORNERS, PLY_FORMS, QUADS
from tests.geometry.io.writers import (
    CUBE,
    TOPLESS,
    Glb,
    bambu_project,
    block,
    group,
    mesh_xml,
    model,
    object_xml,
    package,
    ply,
    prusa_project,
    use,
)
from tests.geometry.samples import CAD_CASES, StepFile


@pytest.mark.parametrize("label", CASES)
def test_each_feature_of_a_format_is_loaded(label):
    case = CASES[label]
    mesh = read_mesh(case.data, case.name)
    shape = mesh.shape("mm")
    assert shape.bounds_mm == pytest.approx(np.array([case.low, case.high]), abs=1e-4)
    assert shape.face_areas_mm2().sum() == pytest.approx(case.area)
    assert [case.remark in remark for remark in mesh.remarks] == [True] * bool(case.remark)
    assert mesh.lids == case.lids
    if case.area != 500:  # it faces outward throughout, mirrored or not
        assert trimesh.Trimesh(shape.vertices_mm, shape.faces).is_volume


@pytest.mark.parametrize(
    ("name", "faces", "extents_mm"),
    [
        ("item_path.3mf", 24, (90, 90, 40)),
        ("item_path_only.3mf", 24, (90, 90, 40)),
        ("same_partnumber.3mf", 24, (90, 90, 60)),
        ("instanced.glb", 24, (90, 90, 60)),
        ("lost_face.step", 12, (90, 90, 40)),
        ("negative_volume.3mf", 28, (90, 90, 10)),  # its cutter leaves a pocket 1 mm deep
        ("negative_volume_control.3mf", 12, (90, 90, 10)),
        ("concave.ply", 28, (200, 200, 60)),
        ("concave_control.obj", 28, (200, 200, 60)),
        ("mixed_faces_binary.ply", 12, (90, 90, 10)),
    ],
)
def test_files_that_a_lenient_reader_gets_wrong(name, faces, extents_mm):
    mesh = read_mesh((CAD_CASES / name).read_bytes(), name)
    shape = mesh.shape(None if mesh.declared_unit else "mm")
    assert (len(shape.faces), *shape.extents_mm) == pytest.approx((faces, *extents_mm))
    if name.startswith("concave"):
        assert shape.face_areas_mm2().sum() == pytest.approx(2 * (200**2 - 120 * 160) + 1120 * 60)


def refused(data, name, cause):
    with pytest.raises(InputError, match=rf"{name} .*{cause}.*[Ee]xport it again"):
        read_mesh(data, name)


BEAMS = '<b:beamlattice radius="1"><b:beams><b:beam v1="0" v2="7"/></b:beams></b:beamlattice>'
WALLS = CUBE.submesh([np.flatnonzero(CUBE.face_normals[:, 2])])[0]
BAD_3MF = {
    "requires the extension.*urn:vendor": model(more='requiredextensions="p v"'),
    "requires the extension.*beamlattice": model(more='requiredextensions="b"'),
    'requires the extension "x"': model(more='requiredextensions="x"'),
    'with a "beamlattice"': model(object_xml(1, mesh_xml(extra=BEAMS))),
    'with a "booleanshape"': model(object_xml(1, '<bo:booleanshape objectid="2"/>')),
    "stand-in": model(object_xml(1, more='s:meshresolution="lowres"')),
    'lacks the object "2"': model(items=use("item", 1) + use("item", 2)),
    'lacks the part "b.model"': model(items=use("item", 1, more='p:path="/b.model"')),
    "contains itself": model(group(1, use("component", 2)) + group(2, use("component", 1))),
    "two objects": model(object_xml(1) * 2),
    'object "2" has no triangles': model(
        object_xml(1) + object_xml(2, ""), use("item", 1) + use("item", 2)
    ),
    "12 numbers": model(items=use("item", 1, linear="1 0 0")),
    "not a unit": model(more='unit="yard"'),
    "lacks the attribute": model().replace('v3="0"', "", 1),
    '"triangel" stands within': model().replace("<triangle ", "<triangel ", 1),
    "missing vertex": model().replace('v3="0"', 'v3="8"', 1),
    'of the type "other"': model(object_xml(1, more='type="other"')),
    "no build item": model(items=""),
    "DOCTYPE": '<!DOCTYPE model [<!ENTITY a "1">]>' + model(),
    "open and in pieces": model(object_xml(1, mesh_xml(WALLS))),
    'kind "Hollow"': prusa_project("Hollow", ABOVE),
    'kind "hollow_part"': bambu_project("hollow_part", (0, 0, 20)),
    "volumes do not match": prusa_project("NegativeVolume", TOPLESS),
    "cannot be cut out": prusa_project(
        "NegativeVolume",
        block((3, 3, 5), (7, 7, 30)),
        material=trimesh.Trimesh(CUBE.vertices, [CUBE.faces[0, ::-1], *CUBE.faces[1:]]),
    ),
}


@pytest.mark.parametrize("cause", BAD_3MF)
def test_a_3mf_that_would_lose_a_part_is_refused(cause):
    data = BAD_3MF[cause]
    refused(package(data) if isinstance(data, str) else data, "a.3mf", cause)


@pytest.mark.parametrize(
    ("cause", "keys"),
    [
        ('requires the extension "VENDOR_shapes"', {"extensionsRequired": ["VENDOR_shapes"]}),
        ("compressed .KHR_draco", {"extensionsRequired": ["KHR_draco_mesh_compression"]}),
        ("compressed .EXT_meshopt", {"extensionsRequired": ["EXT_meshopt_compression"]}),
        ("2 scenes", {"scenes": [{"nodes": [0]}, {"nodes": []}]}),
        ("number 1 of its 1 nodes", {"scenes": [{"nodes": [0, 1]}]}),
        ("stands for a count or an index", {"nodes": [{"mesh": -1}]}),
        ("contains itself", {"nodes": [{"mesh": 0, "children": [0]}]}),
        ('another file, "a.bin"', {"buffers": [{"uri": "a.bin"}]}),
        ("version", {"asset": {"version": "1.0"}}),
    ],
)
def test_a_glb_that_would_lose_a_part_is_refused(cause, keys):
    refused(Glb().data(**keys), "a.glb", cause)


@pytest.mark.parametrize(
    ("cause", "accessor", "count"),
    [("35 corners", 1, 35), ("buffer holds fewer", 1, 39), ("missing vertex", 0, 7)],
)
def test_a_glb_whose_counts_disagree_is_refused(cause, accessor, count):
    file = Glb()
    file.tree["accessors"][accessor]["count"] = count
    refused(file.data(), "a.glb", cause)


def test_a_compressed_glb_that_does_not_call_the_extension_required_is_refused():
    file = Glb()
    del file.tree["accessors"][0]["bufferView"]
    refused(file.data(extensionsUsed=["KHR_draco_mesh_compression"]), "a.glb", "compressed")


@pytest.mark.parametrize("form", PLY_FORMS)
def test_a_ply_whose_rows_are_not_those_of_its_header_is_refused(form):
    refused(ply(form, CORNERS, QUADS, count=5), "a.ply", "more rows than its header counts")
    refused(ply(form, CORNERS, QUADS, count=7), "a.ply", "truncated")
    refused(ply(form, CORNERS, QUADS).replace(b"vertex 8", b"vertex 7"), "a.ply", "(dam|trunc)")
    refused(ply(form, CORNERS, [*QUADS, [0, 1]]), "a.ply", "fewer than three corners")
    refused(ply(form, CORNERS, [[0, 1, 2, -2]], "tristrips"), "a.ply", "missing vertex")
    refused(ply(form, CORNERS, QUADS, "polygon"), "a.ply", 'rows of "polygon"')


def test_what_an_obj_holds_beside_faces_is_said():
    (remark,) = read_mesh(samples.obj() + b"l 1 2\n", "a.obj").remarks
    assert "lines or points" in remark
    (remark,) = read_mesh(samples.obj() + b"f1 2 3\n", "a.obj").remarks
    assert 'line 23, which begins "f1"' in remark
    refused(samples.obj() + b"surf 0 1 0 1 1 2 3 4\n", "a.obj", "free-form surface .line 23")


def test_a_face_with_a_slit_to_a_hole_keeps_the_hole():
    outline = [(0, 0), (9, 0), (9, 9), (0, 9), (3, 3), (3, 6), (6, 6), (6, 3)]
    text = "".join(f"v {x} {y} 0\n" for x, y in outline) + "f 1 2 3 4 1 5 6 7 8 5\n"
    shape = read_mesh(text.encode(), "a.obj").shape("mm")
    assert shape.face_areas_mm2().sum() == pytest.approx(81 - 9)


def test_a_step_solid_that_is_not_translated_is_missed():
    file = StepFile()
    file.product([file.solid(CUBE)])
    file.solid(ABOVE)
    refused(file.data(), "a.step", "24 faces, of which 12 .* only 1 of its 2 solids")


def test_a_step_instance_that_is_not_placed_is_missed():
    file = StepFile()
    cube = file.product([file.solid(CUBE)])
    file.assembly((cube, (0, 0, 0)), (cube, (20, 0, 0)))
    del file.entities[-1]
    refused(file.data(), "a.step", "only 1 of its 2 solids")


def test_no_flat_lid_stands_for_a_curved_step_face():
    data = (CAD_CASES / "lost_face.step").read_bytes()
    refused(data.replace(b"ELEMENTARY_", b"B_SPLINE_"), "a.step", "where a curved face should be")


def test_a_step_file_that_is_not_whole_in_itself_is_refused():
    data = samples.step()
    refused(data.replace(b"\n#2=", b"\n#9999="), "a.step", "refers to #2, which it lacks")
    refused(data.replace(b"LENGTH_UNIT()", b""), "a.step", "which unit")
    refused(data.replace(b"FACETED_BREP(", b"CSG_SOLID("), "a.step", "CSG_SOLID")
    file = StepFile()
    parts = file.product([file.solid()]), file.product([], kind="SHAPE_REPRESENTATION")
    file.assembly(*((part, (0, 0, 0)) for part in parts))
    assert "parts without a surface (1)" in read_mesh(file.data(), "a.step").remarks[0]
    file.add("DOCUMENT_FILE('lid.stp','',$,$,'',$)")
    refused(file.data(), "a.step", "parts in other files")
