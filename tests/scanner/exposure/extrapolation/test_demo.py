"""The demo passes on its merits: its fitted fields are not below the true ones at touch."""

import json
import shutil
import tomllib
from importlib.resources import files

import magpylib
import numpy as np
import pytest

from scanner.report.pictures.drawings import DrawingBuilder
from scanner.report.pictures.index import ViewIndex
from scanner.report.pictures.layers import Solid
from scanner.report.view import run_view
from tests.cli import nsscan
from tests.scanner.jobs import results_of

DEMO = files("scanner.examples") / "demo"


def run(folder, change=("", "")):
    shutil.copy(DEMO / "rig.toml", folder)
    text = (DEMO / "job.toml").read_text(encoding="utf-8").replace(*change)
    (folder / "job.toml").write_text(text, encoding="utf-8")
    out = folder / "out"
    ran = nsscan("run", folder / "job.toml", "--rig", folder / "rig.toml", "--out", out, "--yes")
    return ran.code, json.loads((out / "result.json").read_text("utf-8")), tomllib.loads(text)


def true_maxima(job):
    """On the top, which is nearest to the sources. The coil's E is added in phase, at its most."""
    diameter, height = job["eut"]["cylinder_mm"]
    across = np.linspace(-diameter / 2, diameter / 2, 121)
    top_mm = np.stack(np.meshgrid(across, across, height), axis=-1).reshape(-1, 3)
    coils, (electrode,) = job["simulation"]["coils"], job["simulation"]["electrodes"]
    loops = [
        magpylib.current.Circle(
            current=each["turns"] * each["current_a"],
            diameter=each["size_mm"] / 1e3,
            position=np.divide(each["centre_mm"], 1e3),
        )
        for each in coils
    ]
    h = np.linalg.norm(magpylib.getH(loops, top_mm / 1e3, sumup=True), axis=1).max()
    # Faraday: round a circle of radius r, E is at most ω·µ0·H·r/2.
    induced = 2 * np.pi * coils[0]["frequency_hz"] * magpylib.mu_0 * h * diameter / 4e3
    depth_mm = height - electrode["centre_mm"][2]
    static = 1e3 * electrode["voltage_v"] * electrode["radius_mm"] / depth_mm**2
    return {"H": h, "E": static + induced}


def test_the_demo_passes_at_touch_position(tmp_path):
    code, result, job = run(tmp_path)
    assert (code, result["verdict"]) == (0, "pass")
    rows = result["assessments"][0]["results"]
    assert [row["method"] for row in rows] == ["fitted"] * 10
    for field, truth in true_maxima(job).items():
        highest = max(row["value"] for row in rows if row["field"] == field)
        assert truth <= highest <= truth * 10 ** (2 / 20)
    (fit,) = (one for one in result["conditions"] if one["code"] == "fit-by-source-model")
    assert "every coil must be declared" in fit["message"], "its probe gives only the total"
    assert_h_is_painted_on_the_enclosure(tmp_path / "out", job)


def assert_h_is_painted_on_the_enclosure(folder, job):
    index = ViewIndex(run_view(results_of(folder)))
    estimate, as_read = DrawingBuilder(index).field_maps(index.worst_maps()[0])
    (paint,) = (one for one in estimate.layers if isinstance(one, Solid) and one.colour is None)
    top_mm = 800 + job["eut"]["cylinder_mm"][1]
    assert paint.shape.vertices_mm[paint.values.argmax(), 2] == pytest.approx(top_mm, abs=0.5)
    assert paint.values.max() == pytest.approx(true_maxima(job)["H"], rel=0.1)
    read = [point.value for point in index.view.points if point.field == "H"]
    assert as_read.scale.high == pytest.approx(max(read), rel=0.01)


@pytest.mark.slow
@pytest.mark.long
def test_with_the_current_that_its_comment_suggests_it_is_exceeded(tmp_path):
    code, result, job = run(tmp_path, ("current_a = 0.18", "current_a = 0.4"))
    assert true_maxima(job)["H"] > 90
    assert (code, result["verdict"]) == (3, "exceeded")
