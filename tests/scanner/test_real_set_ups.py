"""Stands with leaning phones, parts from CAD files, and antennas that the enclosure lacks."""

import hashlib
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from geometry.records import InputError
from plans.model.eut import AS_IT_STANDS, PLAIN, Addition
from plans.planner import parts_of
from plans.procedures.surface import TURNED_OVER
from plans.routing.context import Access
from scanner import api
from scanner.config.loading import load_job
from scanner.report import pictures
from scanner.report.brief import compose
from scanner.report.brief.content import Table, plain
from tests import oracles
from tests.geometry.samples import binary_stl
from tests.scanner.jobs import COIL, SPOTS, TOP, decibels, pad, results_of, written
from tests.shared import shared_file

CASES = Path(__file__).parent / "cases"
CHARGER = {"name": "pad", "procedure": "wpt", "extrapolate": True, "displacements_mm": []}
LEAN = Rotation.from_euler("x", -20, degrees=True)


def loaded(folder, job):
    return load_job(*written(folder, job))


def aligned(job):
    return parts_of(job.job.assessments[0], job.eut, job.job.configurations)[0].configuration


def cradle_case(folder, name):
    job = tomllib.loads((CASES / f"{name}.toml").read_text("utf-8"))
    job["eut"]["mesh"] = str(shared_file("meshes/qi_cradle_ascii.stl"))
    return api.load(*written(folder, job))


def winding_mm(centre_mm, normal, radius_mm):
    turn = Rotation.align_vectors([normal], [[0, 0, 1]])[0]
    angles = np.radians(np.arange(360))
    flat = radius_mm * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return turn.apply(flat) + centre_mm + [0, 0, 800]


def nearest_mm(job, points_mm):
    targets = [target.position_mm for task in job.plan.tasks for target in task.survey]
    return np.linalg.norm(np.array(targets)[:, None] - points_mm, axis=2).min()


def test_a_client_with_no_position_leans_on_a_stand_and_its_parts_lean_with_it(tmp_path):
    rest = {"box_mm": [80, 12, 160], "position_mm": [0, 0, 6], "rotation_deg": [-20, 0, 0]}
    normal = LEAN.apply([0, -1, 0])
    centre = LEAN.apply([0, -2, 100]) + np.array([0, 0, 6])
    antenna = {"size_mm": 40, "centre_mm": centre.tolist(), "normal": normal.tolist()}
    sheet = {"centre_mm": [10, 20, 3], "size_mm": [60, 130], "width_along": [0, 1, 0]}
    job = loaded(
        tmp_path,
        pad(
            CHARGER | {"clients": [{"name": "phone", "box_mm": [70, 140, 8]}]},
            eut={"additions": [rest], "antennas": [antenna]},
            simulation={"coils": [COIL], "clients": [{"name": "phone", "metal_sheets": [sheet]}]},
        ),
    )
    (phone,) = aligned(job).additions
    assert phone.position_mm == pytest.approx(centre + 4 * normal, abs=1e-3)
    assert phone.rotation_deg == pytest.approx((70, 0, 0))
    (found,) = job.job.sources_in(aligned(job)).metal_sheets
    assert found.centre_mm == pytest.approx(centre + LEAN.apply([10, -7, 20]), abs=1e-3)
    assert found.frame.rotation.T[::2] == pytest.approx(np.array([LEAN.apply([0, 0, 1]), normal]))
    assert job.eut.frame().origin_mm.tolist() == [0, 0, 800]
    assert job.eut.covered_antennas(aligned(job)) == job.eut.keys.antennas
    assert job.eut.covered_antennas(PLAIN) == ()


def test_a_client_on_a_flat_top_lies_exactly_where_stored_runs_have_it(tmp_path):
    (tmp_path / "pad.stl").write_bytes(binary_stl(oracles.solid_box([200, 200, 12.3])))
    job = pad(
        CHARGER | {"clients": [{"box_mm": [70, 140, 8]}]},
        eut={"mesh": "pad.stl", "mesh_unit": "mm"},
    )
    del job["eut"]["box_mm"]
    stored = {"box_mm": [70, 140, 8], "position_mm": [0, 0, float(np.float32(12.3))]}
    assert aligned(loaded(tmp_path, job)).additions == (Addition(**stored),)


def test_no_displacement_takes_a_client_into_the_table(tmp_path):
    antenna = {"size_mm": 10, "centre_mm": [0, -27, 6], "normal": [0, -1, 0]}
    job = loaded(
        tmp_path,
        pad(CHARGER | {"clients": [{"box_mm": [70, 8, 140]}]}, eut={"antennas": [antenna]}),
    )
    (phone,) = job.job.assessments[0].clients[0].at(job.eut, (5, 0, -8))
    assert (phone.position_mm, phone.rotation_deg) == ((5, -34, 0), (0, 0, 0))


def test_a_client_stays_on_top_where_the_antenna_faces_the_table(tmp_path):
    antenna = {"size_mm": 40, "centre_mm": [3, 0, 8], "normal": [0, 0, -1]}
    job = pad(CHARGER | {"clients": [{"cylinder_mm": [38, 11]}]}, eut={"antennas": [antenna]})
    (watch,) = aligned(loaded(tmp_path, job)).additions
    assert (watch.position_mm, watch.rotation_deg) == ((3, 0, 12), (0, 0, 0))


@pytest.mark.parametrize(
    ("client", "eut", "code"),
    [
        ({"position_mm": [0, 0, 2]}, {}, "client-holds-antenna"),
        (
            {},
            {"additions": [{"box_mm": [80, 5, 40], "position_mm": [0, 27, 0]}]},
            "client-off-the-skin",
        ),
    ],
)
def test_a_client_that_may_hide_the_field_is_reported(tmp_path, client, eut, code):
    job = loaded(tmp_path, pad(CHARGER | {"clients": [{"box_mm": [70, 140, 8]} | client]}, eut=eut))
    (keys,) = job.job.assessments[0].clients
    assert [(one.code, one.severity) for one in keys.findings(job.eut)] == [(code, "warning")]


def test_the_table_is_never_lower_than_the_true_one(tmp_path):
    """A leaning part's corner dips under the EUT. Turned over, the tallest part carries it."""
    leaning = {"box_mm": [20, 20, 30], "position_mm": [0, 0, 0], "rotation_deg": [30, 0, 0]}
    lid = {"box_mm": [20, 20, 40], "position_mm": [0, 0, 12]}
    keys = {"eut": {"additions": [leaning]}, "configurations": [{"name": "a", "additions": [lid]}]}
    job = loaded(tmp_path, pad(TOP, **keys))
    upright, over = (
        job.eut.scene(way, job.job.configurations[0]) for way in (AS_IT_STANDS, TURNED_OVER)
    )
    assert "5 mm into the support" in job.notes[0].message
    assert upright.enclosure.bounds_mm[0, 2] == pytest.approx(795)
    assert [scene.support.bounds_mm[1, 2] for scene in (upright, over)] == pytest.approx([800, 800])
    assert over.enclosure.frame.origin_mm[2] == pytest.approx(852)


def test_a_turned_region_is_excluded_and_its_bounding_box_is_not(tmp_path):
    strip = {"box_mm": [200, 10, 50], "position_mm": [0, 0, 820], "rotation_deg": [0, 0, 45]}
    job = loaded(
        tmp_path, pad(TOP | {"fields": ["H"], "exclude": [strip | {"rationale": "A bar."}]})
    )
    points = np.array([[20.0, 20, 840], [20, -20, 840]])
    access = job.plan.tasks[0].context.access(points, np.tile([0.0, 0, 1], (2, 1)))
    assert access.tolist() == [Access.EXCLUDED, Access.REACHED]


def test_an_antenna_in_the_open_is_kept_clear_of_and_is_a_condition(tmp_path):
    antenna = {"name": "coil", "size_mm": 40, "centre_mm": [0, 0, 40]}
    job = api.load(*written(tmp_path, pad(TOP, eut={"antennas": [antenna]})))
    assert nearest_mm(job._loaded, winding_mm([0, 0, 40], [0, 0, 1], 20)) >= 25
    (outside,) = (one for one in api.check(job) if one.code == "antenna-outside")
    assert "by up to 28 mm" in outside.message
    housing = {"cylinder_mm": [50, 32], "position_mm": [0, 0, 12]}
    housed = loaded(tmp_path, pad(TOP, eut={"antennas": [antenna], "additions": [housing]}))
    assert not housed.eut.scene(AS_IT_STANDS, PLAIN).outside_mm


def test_each_part_whose_file_cannot_be_read_is_named(tmp_path):
    (tmp_path / "arm.stl").write_bytes(binary_stl())
    parts = [{"mesh": name, "position_mm": [0, 0, 0]} for name in ("arm.stl", "gone.stl")]
    with pytest.raises(InputError, match=r"(?s)arm\.stl does not say which unit.*gone\.stl"):
        loaded(tmp_path, pad(obstacles=parts))


def test_a_run_keeps_clear_of_mesh_parts_and_its_journal_alone_describes_them(
    tmp_path, monkeypatch
):
    bar = binary_stl(oracles.solid_box([1, 20, 1], [7, 7, 7]))
    (tmp_path / "bar.stl").write_bytes(bar)
    shape = {"mesh": "bar.stl", "mesh_unit": "cm"}
    obstacle = shape | {"name": "bar", "position_mm": [45, 0, 850], "rotation_deg": [10, 0, 5]}
    puck = {"name": "puck", "cylinder_mm": [58, 3], "position_mm": [0, 0, 12]}
    spots = SPOTS | {"points_mm": [[0, 0, 840], [75, 0, 830]], "fields": ["H"]}
    job = pad(spots, eut={"additions": [puck]}, obstacles=[obstacle])
    api.run(api.load(*written(tmp_path, job)), tmp_path / "run", pictures=False)
    (tmp_path / "bar.stl").unlink()

    results = results_of(tmp_path / "run")
    truth = oracles.solid_box([10, 200, 10])
    truth.vertices = Rotation.from_euler("xyz", [10, 0, 5], degrees=True).apply(truth.vertices)
    truth.apply_translation([45, 0, 850])
    corners = np.vstack([one.rows[:, 1:4] for one in results.trajectories])
    path = np.linspace(corners[:-1], corners[1:], 30).reshape(-1, 3)
    assert oracles.distance_mm(truth, path).min() >= 8 + 2
    assert min(point.d_meas_mm for point in results.points) == pytest.approx(25, abs=0.1)
    monkeypatch.setattr(pictures, "setup_pngs", lambda view: [])
    monkeypatch.setattr(pictures, "heat_map_pngs", lambda view, assessment: [])
    tables = (one for one in compose([tmp_path / "run"]).document.body if isinstance(one, Table))
    rows = ["|".join(map(plain, row)).replace("\u00a0", " ") for one in tables for row in one.rows]
    assert "bar|10 × 200 × 10, from bar.stl|45, 0, 850|10°, 0°, 5°|no" in rows
    assert "puck|Ø 58 × 3|0, 0, 12|all" in rows
    assert "coil|Ø 40|0, 0, 8|0, 0, 1|7" in rows
    assert f"bar.stl|job|{hashlib.sha256(bar).hexdigest()}" in rows


@pytest.mark.slow
def test_the_bounding_box_of_a_leaning_phone_is_called_out_and_the_coil_is_avoided(tmp_path):
    job = cradle_case(tmp_path, "bounding-box")
    codes = {finding.code for finding in api.check(job)}
    assert {"antenna-outside", "client-holds-antenna"} <= codes
    assert nearest_mm(job._loaded, winding_mm([0, 16, 95], [0, -0.94, 0.34], 22)) >= 1.7 * 12


@pytest.mark.slow
@pytest.mark.long
def test_the_field_on_a_leaning_phone_is_that_of_biot_savart(tmp_path):
    run = api.run(cradle_case(tmp_path, "tilted-phone"), tmp_path / "run", pictures=False)
    screen_mm, normal = np.array([0, -25, 3]) + LEAN.apply([0, -4, 0]), LEAN.apply([0, -1, 0])
    apart_m = (screen_mm - [0, 16, 95]) @ normal / 1000
    on_axis = 10 * 0.5 * 0.02**2 / (2 * np.hypot(0.02, apart_m) ** 3)
    (front,) = (
        one
        for one in run.exposure.assessments[0].results
        if (one.configuration, one.side, one.field) == ("phone, aligned", "front", "H")
    )
    assert front.lower <= on_axis <= front.value
    assert abs(decibels(front.estimate, on_axis)) < 1
    assert run.exposure.verdict != "pass"
