"""Real enclosures, from the CAD file to the path and the verdict."""

import numpy as np
import pytest
import trimesh

from tests import oracles
from tests.scanner import jobs
from tests.scanner.paths import ALL_ROUND, gap_along_path_mm, planned, points_in
from tests.shared import shared_file


def assert_safe_and_on_the_surface(out, mesh, separation_mm):
    table = [oracles.table_for(mesh)] if mesh.bounds[0, 2] > 1 else []
    assert gap_along_path_mm(out, [mesh, *table]) > 1.9
    some = np.random.default_rng(0).choice(points_in(out), 25)
    assert oracles.distance_mm(mesh, some) == pytest.approx(separation_mm, abs=0.1)


@pytest.mark.parametrize(
    ("name", "keys", "mm_per_unit", "separation_mm"),
    [
        ("magsafe_stand_top.stl", {"mesh_unit": "mm"}, 1, 21),
        ("m5_uhf_rfid.stl", {"mesh_unit": "mm"}, 1, 25),
        ("featuretype.3MF", {}, 25.4, 25),
        ("prius_body.obj", {"mesh_unit": "cm", "support": "floor"}, 10, 500),
    ],
)
def test_a_real_enclosure_is_planned(name, keys, mm_per_unit, separation_mm, tmp_path):
    path = shared_file(f"meshes/{name}")
    job = {
        "eut": {"name": name, "mesh": str(path)} | keys,
        "assessments": [ALL_ROUND | {"separation_mm": separation_mm, "fields": ["H"]}],
    }
    position = (0, 0, 0 if "support" in keys else 800)
    mesh = oracles.standing(trimesh.load_mesh(path), position, scale=mm_per_unit)
    assert_safe_and_on_the_surface(planned(tmp_path, job), mesh, separation_mm)


@pytest.mark.slow
@pytest.mark.long
def test_on_the_cradle_the_maximum_is_on_the_axis_of_the_coil_behind_the_backrest(tmp_path):
    path, upright_deg = shared_file("meshes/qi_cradle_ascii.stl"), [90, 70, -90]
    cradle = oracles.standing(trimesh.load_mesh(path), rotation_deg=upright_deg)
    leaning = np.array([0, -np.sin(np.radians(70)), np.cos(np.radians(70))])
    backrest = cradle.facets[np.argmax(cradle.facets_area * (cradle.facets_normal @ leaning))]
    middle = np.average(cradle.triangles_center[backrest], 0, cradle.area_faces[backrest])
    # Beside the cable's groove, and 4 mm into a backrest that is 13 mm thick.
    centre = middle + np.array([28, 0, 0]) - 4 * leaning
    coil = {"centre_mm": (centre - [0, 0, 800]).tolist(), "normal": leaning.tolist(), "size_mm": 30}
    job = {
        "eut": {"name": "Qi", "mesh": str(path), "mesh_unit": "mm", "rotation_deg": upright_deg},
        "assessments": [ALL_ROUND],
        "simulation": {"coils": [jobs.COIL | coil]},
    }
    ran, result = jobs.scanned(tmp_path, job)
    worst = jobs.worst(result, "H")
    assert (ran.code, worst["side"]) == (0, "front")
    assert np.linalg.norm(worst["position_mm"] - (centre + 29 * leaning)) < 3
    on_axis = 10 * 0.5 * 0.015**2 / (2 * np.hypot(0.015, 0.029) ** 3)
    assert worst["value"] == pytest.approx(on_axis, rel=0.02)
    assert_safe_and_on_the_surface(tmp_path / "out", cradle, 25)
