"""What `plan` and `run` write, held against oracles that share no code with them."""

import numpy as np
import pytest

from tests import oracles
from tests.geometry import enclosures, rigs, samples
from tests.scanner import jobs
from tests.scanner.paths import ALL_ROUND, gap_along_path_mm, planned, points_in

SIDES = {"top": (0, 0, 1), "front": (0, -1, 0), "back": (0, 1, 0)}
SIDES |= {"left": (-1, 0, 0), "right": (1, 0, 0)}


def on_stage(kind, **keys):
    return {"stage": {"driver": "simulated", "kinematics": kind} | keys}


@pytest.mark.parametrize("kind", rigs.KINDS)
def test_an_ordinary_pad_on_a_table_passes_on_every_stage(kind, tmp_path):
    # The turntable has to turn: the gantry covers only a strip to the right of its axis.
    strip = {"x": {"travel_mm": [-5, 150]}, "y": {"travel_mm": [-5, 5]}}
    rig = on_stage(kind, axes=strip if "table" in kind else {})
    ran, result = jobs.scanned(tmp_path, jobs.pad(ALL_ROUND), rig)
    assert (ran.code, result["verdict"]) == (0, "pass")
    assert jobs.worst(result, "H")["value"] == pytest.approx(jobs.on_axis_h(837), rel=0.02)

    out, pad = tmp_path / "out", oracles.solid_box([80, 60, 12], [0, 0, 800])
    assert gap_along_path_mm(out, [pad, oracles.table_for(pad)]) > 1.9
    away = points_in(out) - np.clip(points_in(out), *pad.bounds)
    assert np.linalg.norm(away, axis=1) == pytest.approx(25, abs=0.1)
    sides = [row["side"] for row in jobs.rows_in(out / "points.csv")]
    assert set(sides) == set(SIDES)
    along_own = (away * [SIDES[side] for side in sides]).sum(axis=1)
    assert along_own == pytest.approx(np.abs(away).max(axis=1), abs=0.1)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(rigs.KINDS)))
def test_a_plan_about_a_random_enclosure_keeps_clear_of_everything(seed, kind, tmp_path):
    rng = np.random.default_rng(seed)
    mesh = oracles.standing(enclosures.at_random(rng))
    (tmp_path / "eut.stl").write_bytes(samples.binary_stl(mesh))
    boxes = [([10, 300, 60], [mesh.bounds[1, 0] + 35, 0, 800]), ([1, 1, 400], [-30, 20, 900])]
    job = {
        "eut": {"name": "Odd", "mesh": "eut.stl", "mesh_unit": "mm"},
        "obstacles": [{"box_mm": a, "position_mm": b, "on_turntable": True} for a, b in boxes],
        "assessments": [ALL_ROUND | {"separation_mm": 40, "fields": ["H"]}],
    }
    out = planned(tmp_path, job, on_stage(kind))
    meshes = [mesh, oracles.table_for(mesh), *(oracles.solid_box(*each) for each in boxes)]
    assert gap_along_path_mm(out, meshes) > 1.9
    assert oracles.distance_mm(mesh, points_in(out)) == pytest.approx(40, abs=0.1)


@pytest.mark.parametrize(
    ("eut", "support"),
    [
        ({"support": "wall"}, oracles.solid_box([9000, 10, 3000], [0, 35, 0])),
        ({"support": "stand", "stand_mm": [20, 20]}, oracles.solid_box([20, 20, 800])),
    ],
    ids=["wall", "stand"],
)
def test_a_plan_gets_under_an_eut_and_keeps_clear_of_what_holds_it(eut, support, tmp_path):
    below = {"sides": ["top", "left", "bottom"], "turn_over": False, "fields": ["H"]}
    out = planned(tmp_path, jobs.pad(ALL_ROUND | below, eut=eut))
    assert points_in(out)[:, 2].min() == pytest.approx(800 - 25, abs=0.1)
    assert gap_along_path_mm(out, [oracles.solid_box([80, 60, 12], [0, 0, 800]), support]) > 1.9


def test_a_point_inside_a_closed_enclosure_is_never_visited_and_never_passes(tmp_path):
    spots = {"name": "spots", "procedure": "points", "points_mm": [[0, 0, 900], [0, 0, 1330]]}
    ran, result = jobs.scanned(tmp_path, jobs.pad(spots, eut={"box_mm": [500, 500, 500]}))
    assert ran.code == 4
    assert "cannot reach point 1" in jobs.said(result, "incomplete")
    assert gap_along_path_mm(tmp_path / "out", [oracles.solid_box([500] * 3, [0, 0, 800])]) > 1.9
