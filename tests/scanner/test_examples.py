"""Each EUT type's example, as a newcomer gets it: init, then run on its simulated rig."""

import json
import tomllib

import pytest
import tomlkit

from scanner import api
from tests.cli import nsscan

pytestmark = pytest.mark.slow

# The methods and the factors of table 4-1 that each example's results must show.
EXAMPLES = {
    "table-top": ({"fitted", "measured"}, {1, 1.5, 5}),
    "wall-mounted": ({"fitted"}, {1}),
    "hand-held": ({"fitted"}, {1}),
    "floor-standing": ({"averaged"}, {1}),
    "floor-mounted": ({"fitted", "measured"}, {1, 1.5, 5}),
    "wpt": ({"fitted"}, {1}),
    "phone-stand": ({"fitted"}, {1}),
    "ev": ({"fitted", "measured"}, {1, 1.5, 5}),
}
LONG = ("table-top", "hand-held", "floor-standing", "floor-mounted", "wpt", "phone-stand", "ev")


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.long] if name in LONG else []) for name in EXAMPLES],
)
def test_the_example_passes(name, tmp_path):
    assert nsscan("init", name, tmp_path).code == 0
    job, rig, out = tmp_path / "job.toml", tmp_path / "rig.toml", tmp_path / "run"
    text, procedure = job.read_text(encoding="utf-8"), "wpt" if name == "phone-stand" else name
    assert {each["procedure"] for each in tomllib.loads(text)["assessments"]} == {procedure}

    ran = nsscan("run", job, "--rig", rig, "--out", out, "--yes")
    assert ran.code == 0, ran.out + ran.err
    result = json.loads((out / "result.json").read_text(encoding="utf-8"))
    rows = [row for each in result["assessments"] for row in each["results"]]
    assert ({row["method"] for row in rows}, {row["relaxation"] for row in rows}) == EXAMPLES[name]
    assert {row["field"] for row in rows} == {"E", "H"}


@pytest.mark.long
def test_the_charger_passes_on_a_plain_xyz_gantry(tmp_path):
    """Its upright probe cannot get under the phone's overhang, where the field is weak."""
    assert nsscan("init", "wpt", tmp_path).code == 0
    rig = tomllib.loads((tmp_path / "rig.toml").read_text(encoding="utf-8"))
    rig["stage"]["kinematics"] = "xyz"
    (tmp_path / "rig.toml").write_text(tomlkit.dumps(rig), encoding="utf-8")
    job = api.load(tmp_path / "job.toml", tmp_path / "rig.toml")
    exposure = api.run(job, tmp_path / "run", pictures=False).exposure
    assert exposure.verdict == "pass"
    unreached = {item.where.side for item in exposure.coverage if item.bound}
    assert unreached == {"front"}
