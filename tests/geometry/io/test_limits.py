"""What is past a limit is refused by counting, before it is parsed or expanded."""

import io
import struct
import tracemalloc

import numpy as np
import pytest

from geometry.io import assembly, mesh_checks, meshes, obj, step
from geometry.io.mesh_checks import TooLarge
from geometry.io.meshes import read_mesh, screen_mesh
from geometry.io.ply import screen_ply
from geometry.records import InputError
from tests.cli import nsscan
from tests.geometry import samples
from tests.geometry.io.test_meshes import FILES
from tests.geometry.io.valid_files import CORNERS, QUADS
from tests.geometry.io.writers import Glb, group, model, object_xml, package, ply, use


@pytest.mark.parametrize("name", FILES)
def test_too_many_faces_are_refused_before_parsing(name, monkeypatch):
    data = FILES[name]()
    monkeypatch.setattr(mesh_checks, "MAX_FACES", 12)
    assert len(read_mesh(data, name).faces) == 12
    monkeypatch.setattr(mesh_checks, "MAX_FACES", 11)
    monkeypatch.setattr(meshes, "_READERS", {"step": step.read_step})
    monkeypatch.delattr(step, "_meshed")
    with pytest.raises(TooLarge, match="12 faces, and the limit is 11"):
        read_mesh(data, name)


@pytest.mark.parametrize("name", ["brick.obj", "text.ply", "binary.ply", "brick.3mf", "brick.glb"])
def test_too_many_vertices_are_refused(name, monkeypatch):
    monkeypatch.setattr(mesh_checks, "MAX_VERTICES", 7)
    with pytest.raises(TooLarge, match="8 vertices, and the limit is 7"):
        read_mesh(FILES[name](), name)


def test_polygons_count_as_their_triangles(monkeypatch):
    monkeypatch.setattr(mesh_checks, "MAX_FACES", 11)
    with pytest.raises(TooLarge, match="12 faces"):
        obj.screen_obj(io.BytesIO(b"v 0 0 0\n" + b"f 1/1  2/2\t3/3 4/4 \r\n" * 6), "a.obj")
    with pytest.raises(TooLarge, match="12 faces"):
        screen_ply(io.BytesIO(ply("binary_big_endian", CORNERS, QUADS)), "a.ply")
    with pytest.raises(TooLarge, match="the limit is 11"):
        screen_ply(io.BytesIO(ply("ascii", CORNERS, QUADS * 2)), "a.ply")


def nested_3mf():
    levels = (group(level + 1, use("component", level) * 10) for level in range(1, 40))
    return package(model(object_xml(1) + "".join(levels), use("item", 40)))


def nested_glb():
    nodes = [{"children": [level + 1] * 10} for level in range(40)]
    return Glb().data(nodes=[*nodes, {"mesh": 0}])


def instanced_glb():
    file = Glb()
    places = file.accessor([(0, 0, 0)], count=10**9)
    file.node["extensions"] = {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": places}}}
    return file.data()


def nested_step():
    file = samples.StepFile()
    part = file.product([file.solid()])
    for _ in range(40):
        part = file.assembly(*[(part, (0, 0, 0))] * 3)
    return file.data()


@pytest.mark.parametrize("write", [nested_3mf, nested_glb, instanced_glb, nested_step])
def test_a_small_file_that_would_expand_past_a_limit_is_not_expanded(write, monkeypatch):
    monkeypatch.delattr(assembly, "_placed")
    monkeypatch.delattr(step, "_meshed")
    with pytest.raises(TooLarge, match="the limit is") as refusal:
        read_mesh(write(), f"a.{write.__name__.split('_')[1]}")
    assert len(str(refusal.value)) < 200


def test_parts_may_be_nested_deeply():
    nodes = [{"children": [level + 1]} for level in range(1500)]
    assert len(read_mesh(Glb().data(nodes=[*nodes, {"mesh": 0}]), "a.glb").faces) == 12


def test_an_archive_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr(mesh_checks, "MAX_UNPACKED_BYTES", 500)
    with pytest.raises(TooLarge, match="unpacks to"):
        read_mesh(samples.three_mf(), "a.3mf")


@pytest.mark.parametrize(
    ("name", "head", "size", "cause"),
    [
        ("big.stl", b"", 501_000_000, "over the limit of 500 MB"),
        ("a.stl", bytes(80) + struct.pack("<I", 6_000_000), 300_000_084, "6,000,000 faces"),
        ("a.stl", b"solid" + b" " * 2000, 50_000_000, "a line of over 1,000,000"),
        ("a.obj", b"v 0 0 0\n", 50_000_000, "a line of over 1,000,000"),
        ("a.ply", samples.ascii_ply(), 50_000_000, "a line of over 1,000,000"),
        ("a.ply", ply("ascii", [], [], count=10**7), 50_000_000, "10,000,000 faces"),
    ],
    ids=["size", "count", "STL line", "OBJ line", "PLY line", "PLY count"],
)
def test_a_file_past_a_limit_is_refused_without_being_read(name, head, size, cause, tmp_path):
    with (tmp_path / name).open("wb") as file:
        file.write(head)
        file.truncate(size)
    with pytest.raises(TooLarge, match=cause):
        screen_mesh(tmp_path / name)
    nsscan("inspect", tmp_path / "absent.stl")  # so that its imports are not counted
    tracemalloc.start()
    ran = nsscan("inspect", tmp_path / name)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (tmp_path / name).unlink()
    assert (ran.code, cause in ran.err, peak < 10_000_000) == (2, True, True)


def test_a_face_of_too_many_corners_or_crossings_is_refused():
    corners = np.random.default_rng(0).random((10_001, 2))
    vertices = "".join(f"v {x} {y} 0\n" for x, y in corners)
    for count, cause in ((10_001, "corners in one face"), (10_000, "crosses itself")):
        face = " ".join(map(str, range(1, count + 1)))
        with pytest.raises(InputError, match=cause):
            read_mesh(f"{vertices}f {face}\n".encode(), "a.obj")
