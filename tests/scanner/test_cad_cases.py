"""CAD files that a lenient reader gets wrong, from the job to the path and the verdict."""

import json
import re
import tomllib

import numpy as np
import pytest
import trimesh
from PIL import Image

from geometry.shapes import Shape
from scanner.config.loading import load_job
from tests.cli import nsscan
from tests.geometry import samples
from tests.geometry.io.writers import block
from tests.geometry.samples import CAD_CASES
from tests.scanner import jobs
from tests.scanner.paths import planned, points_in

WEDGE = trimesh.Trimesh(
    [(x, y, z) for x, z in [(0, 0), (80, 0), (0, 60)] for y in (0, 50)]
).convex_hull


def job_of(name):
    job = tomllib.loads((CAD_CASES / f"{name}.toml").read_text("utf-8"))
    job["eut"]["mesh"] = str(CAD_CASES / job["eut"]["mesh"])
    return job


@pytest.mark.parametrize("name", ["item_path", "same_partnumber", "instanced", "lost_face"])
def test_a_point_in_a_part_that_could_be_lost_is_refused(name):
    job = CAD_CASES / f"{name}.toml"
    ran = nsscan("check", job)
    assert ran.code == 2
    assert "mm is under 1.7·D_p" in ran.err
    assert ("solid-open" in {note.code for note in load_job(job).notes}) == (name == "lost_face")


@pytest.mark.parametrize("name", ["concave", "concave_control"])
def test_a_point_in_the_notch_of_a_concave_face_is_reached(name, tmp_path):
    assert points_in(planned(tmp_path, job_of(name)))[-1] == pytest.approx([0, 20, 840])


@pytest.mark.parametrize("name", ["lost_face.step", "topless.stl"])
def test_the_probe_is_not_sent_in_through_a_lost_face(name, tmp_path):
    box = block((-100, -100, 0), (100, 100, 100))
    topless = box.submesh([np.flatnonzero(box.face_normals[:, 2] < 0.5)])[0]
    job = job_of("lost_face")
    if name.endswith("stl"):
        (tmp_path / name).write_bytes(samples.binary_stl(topless))
        job["eut"] |= {"mesh": name, "mesh_unit": "mm"}
        job["assessments"][0]["points_mm"] = [[0, 0, 850], [0, 0, 930]]
    else:
        job["assessments"][0]["points_mm"] = [[0, 0, 870]]
    _, result = jobs.scanned(tmp_path, job | {"simulation": {"coils": [jobs.COIL]}})
    lowest_mm = min(point[2] for point in points_in(tmp_path / "out"))
    if name.endswith("stl"):
        assert (result["verdict"], lowest_mm) == ("incomplete", pytest.approx(930))
        assert "mesh-open" in {finding["code"] for finding in result["findings"]}
    else:
        assert "solid-open" in {condition["code"] for condition in result["conditions"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "skin_mm"), [("negative_volume", 9), ("negative_volume_control", 10)]
)
def test_a_slicers_cutter_does_not_hold_the_probe_away(name, skin_mm, tmp_path):
    job = job_of(name)
    job["assessments"][0] |= {"sides": ["top"], "fields": ["H"]}
    _, result = jobs.scanned(tmp_path, job)
    on_axis = 10 * 3 * 0.02**2 / (2 * np.hypot(0.02, (skin_mm + 25 - 6) / 1000) ** 3)
    assert result["verdict"] == "exceeded"
    assert jobs.worst(result, "H")["value"] == pytest.approx(on_axis, rel=0.02)


def test_each_rotation_that_inspect_gives_puts_the_eut_on_that_side(tmp_path):
    skew = trimesh.transformations.euler_matrix(0.3, 0.5, 0.9)
    (tmp_path / "a.stl").write_bytes(samples.binary_stl(WEDGE.copy().apply_transform(skew)))
    ran = nsscan("inspect", tmp_path / "a.stl", "--unit", "mm", "--out", tmp_path / "poses")
    keys = re.findall(r"rotation_deg = \[.*\]", ran.out)
    found = []
    for key in keys:
        eut = f'[eut]\nname = "a"\nmesh = "a.stl"\nmesh_unit = "mm"\n{key}\n'
        scan = '[[assessments]]\nname = "a"\nprocedure = "surface"\nseparation_mm = 25\n'
        (tmp_path / "job.toml").write_text(eut + scan, "utf-8")
        shape = load_job(tmp_path / "job.toml").eut.shape
        on_table = shape.faces[(shape.vertices_mm[shape.faces, 2] < 0.05).all(axis=1)]
        found.append(
            (Shape(shape.vertices_mm, on_table).face_areas_mm2().sum(), shape.extents_mm[2])
        )
    # The area of each side of the wedge, and how high the wedge stands on it.
    sides = [(2400, 50), (2400, 50), (3000, 80), (4000, 60), (5000, 48)]
    assert np.array(sorted(found)) == pytest.approx(np.array(sides), abs=0.05)
    with Image.open(tmp_path / "poses" / "poses.png") as picture:
        red, _, blue = np.asarray(picture).astype(int).T
    panels = [
        half for third in np.array_split(blue - red > 60, 3) for half in np.array_split(third, 2, 1)
    ]
    assert sum(panel.mean() > 0.05 for panel in panels) == 5


def test_inspect_numbers_the_bodies_as_a_job_does_and_turns_the_chosen_one(tmp_path, monkeypatch):
    monkeypatch.setattr("scanner.report.pictures.poses.poses_png", lambda *_: b"")
    both = block((100, 0, 0), (110, 20, 30)) + WEDGE
    (tmp_path / "a.obj").write_bytes(samples.obj(both))
    ran = nsscan("inspect", tmp_path / "a.obj", "--body", 2, "--out", tmp_path, "--json")
    facts = json.loads(ran.out)
    assert [body["size"] for body in facts["bodies"]] == [[80, 50, 60], [10, 20, 30]]
    assert [pose["size"][2] for pose in facts["poses"]] == [30, 10, 10, 20, 20, 30]
    assert "has 2" in nsscan("inspect", tmp_path / "a.obj", "--body", 3, "--out", tmp_path).err
    assert (
        "cannot be written"
        in nsscan("inspect", tmp_path / "a.obj", "--out", tmp_path / "a.obj").err
    )
