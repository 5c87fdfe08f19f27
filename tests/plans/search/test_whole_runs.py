"""The search under the real controller, against magpylib."""

import json

import numpy as np
import pytest

from scanner.config.loading import load_job
from scanner.control.operator import Operator, Stopped
from scanner.runs import resume_run, start_run
from tests.cli import nsscan
from tests.plans.search.truth import coils_h, db, maximum

COILS = [([-41, 13, 6], 36, 2.0), ([88, -22, 5], 18, -4.5)]
"""In the EUT frame: centre, diameter and ampere-turns. Neither is declared."""

JOB = """
format = 1
[eut]
name = "Pad"
box_mm = [200, 100, 10]
support = "none"
[[assessments]]
name = "sides"
procedure = "surface"
separation_mm = 20.5
fields = ["H"]
""" + "".join(
    f"""
[[simulation.coils]]
centre_mm = {centre_mm}
normal = [0, 0, 1]
size_mm = {size_mm}
turns = 1
current_a = {abs(current_a)}
phase_deg = {180 * (current_a < 0)}
frequency_hz = 127700
"""
    for centre_mm, size_mm, current_a in COILS
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    (folder / "job.toml").write_text(JOB)
    ran = nsscan("run", folder / "job.toml", "--out", folder / "whole", "--yes")
    assert ran.code == 4, ran.err  # E is not measured
    return folder


def results(run):
    (assessment,) = json.loads((run / "result.json").read_text(encoding="utf-8"))["assessments"]
    return {each["side"]: each for each in assessment["results"]}


def test_a_run_finds_each_sides_true_maximum_even_on_a_border(folder):
    level = coils_h(*((np.add(centre, [0, 0, 800]), *rest) for centre, *rest in COILS))
    found = results(folder / "whole")
    assert len(found) == 5
    for side, result in found.items():
        assert db(result["value"], maximum(level, side)[0]) == pytest.approx(0, abs=0.1), side
    x, _, z = maximum(level, "right")[1]
    assert abs(z - 805) - 5 == pytest.approx(x - 100), "this maximum should lie at 45°"


def test_a_search_stopped_while_refining_resumes_to_the_same_result(folder):
    rows = (folder / "whole" / "points.csv").read_text(encoding="utf-8").splitlines()[1:]
    refining = [number for number, row in enumerate(rows) if ",refine," in row]

    class Impatient(Operator):
        readings = 0

        def progress(self, progress):
            self.readings = progress.readings

        def wants_stop(self):
            return self.readings >= refining[len(refining) * 2 // 3]

    with pytest.raises(Stopped):
        start_run(load_job(folder / "job.toml"), folder / "cut", Impatient(), pictures=False)
    resume_run(folder / "cut", Operator(), pictures=False)
    assert results(folder / "cut") == results(folder / "whole")
