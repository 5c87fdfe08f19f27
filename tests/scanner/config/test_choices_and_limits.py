"""Letter case in a job's and a rig's choices, and jobs that are too large."""

import tomllib
from pathlib import Path
from unittest.mock import patch

import jsonschema
import pytest

from geometry.records import InputError
from scanner.config.job import JobFile
from scanner.config.loading import load_job
from scanner.config.rig import rig_of
from scanner.config.schema import job_schema, rig_schema
from scanner.config.toml import validated
from tests.scanner.jobs import GANTRY, TOP, pad, written

PITCH_CASE = Path(__file__).parents[1] / "cases" / "pitch_0.1.toml"


def job_in(case):
    charger = {
        "name": "Top",
        "procedure": case("wpt"),
        "fields": [case("E"), case("H")],
        "sides": [case("top")],
        "waiver": case("small-probe"),
        "inaccessible": {case("bottom"): "Bottom"},
        "clients": [{"mesh": "Phone.STL", "mesh_unit": case("mm")}],
    }
    car = {"name": "EV", "procedure": case("ev"), "inaccessible": {case("cabin"): "Locked."}}
    emissions = [{"frequency_hz": 1e5, "modulation": case("aperiodic")}]
    eut = {"support": case("stand"), "emissions": emissions}
    return pad(charger, car, eut=eut, environment=case("uncontrolled"))


def rig_in(case):
    stage = {"driver": case("simulated"), "kinematics": case("xyz-turntable")}
    stage |= {"homing": case("here"), "axes": {"x": {"letter": case("Y")}, "y": {"letter": "X"}}}
    probe = {"field": case("H"), "driver": case("simulated"), "turned_by": case("operator")}
    return {"stage": stage, "probes": {"Loop": probe}}


@pytest.mark.parametrize("case", [str.swapcase, str.title])
def test_the_loader_and_the_schemas_take_choices_in_any_case(case):
    job = validated(JobFile, job_in(case), "job.toml")
    assert job == JobFile.model_validate(job_in(str))
    assert rig_of(rig_in(case), "rig.toml").tables() == rig_of(rig_in(str), "rig.toml").tables()
    jsonschema.Draft7Validator(job_schema()).validate(job_in(case))
    rigs = jsonschema.Draft7Validator(rig_schema())
    rigs.validate(rig_in(case))
    assert not rigs.is_valid({"stage": GANTRY | {"driver": "GRBL2", "port": "COM3"}})


def test_a_side_in_two_spellings_is_refused_so_that_no_reason_is_lost():
    job = pad(TOP | {"inaccessible": {"left": "A wall.", "Left": "A shelf."}})
    with pytest.raises(InputError, match="Left"):
        validated(JobFile, job, "job.toml")


def refused_before_any_point(job):
    with (
        patch("plans.search.peak_search.raster", side_effect=AssertionError),
        pytest.raises(InputError, match="the limit is 200,000"),
    ):
        assert job.plan


def test_a_pitch_of_a_tenth_of_a_millimetre_is_refused_before_any_point_is_made():
    refused_before_any_point(load_job(PITCH_CASE))


@pytest.mark.parametrize(
    ("keys", "configurations"),
    [
        (TOP | {"pitch_mm": 1}, 20),
        ({"procedure": "wpt", "extrapolate": True, "pitch_mm": 0.2}, 0),
        ({"procedure": "radials", "separation_mm": 300, "pitch_mm": 0.1}, 0),
        ({"procedure": "vertical-line", "at_mm": [0, -300], "fields": ["E"], "pitch_mm": 1e-3}, 0),
    ],
    ids=["many configurations", "wpt", "radials", "vertical-line"],
)
def test_so_is_too_fine_a_survey_of_any_kind(tmp_path, keys, configurations):
    listed = [{"name": f"mode {number}"} for number in range(configurations)]
    job = pad({"name": "it"} | keys, configurations=listed)
    refused_before_any_point(load_job(*written(tmp_path, job)))


@pytest.mark.parametrize(
    ("start", "piece", "count", "limit"),
    [
        ("#", "x", 16_000_000, "16 MB"),
        ("", "\n", 1_200_001, "1,200,000 lines"),
        ("", "[a]\n", 250_001, "250,000 tables"),
        ('a = "', "x", 100_001, "100,000 characters"),
        ("points_mm = [", "[1, 2, 3], ", 200_001, "the limit is 200,000"),
        ("", "a = 1\n", 50_001, "50,000 keys"),
        ("a = [", "1,", 800_001, "800,000 items"),
        ("", "a.", 21, "20 dotted parts"),
    ],
)
def test_an_oversized_file_is_refused_unparsed(tmp_path, start, piece, count, limit):
    (tmp_path / "job.toml").write_text(start + piece * count, "utf-8")
    with (
        patch.object(tomllib, "loads", side_effect=AssertionError),
        pytest.raises(InputError, match=limit),
    ):
        load_job(tmp_path / "job.toml")


@pytest.mark.parametrize("keys", [{"name": "x" * 5000}, {"x" * 5000: 1}, {"procedure": "x" * 5000}])
def test_a_very_long_word_gets_a_message_of_ordinary_length(tmp_path, keys):
    with pytest.raises(InputError, match="xxx") as refusal:
        load_job(*written(tmp_path, pad(TOP | keys)))
    assert len(str(refusal.value)) < 1000
