"""What a job as a whole leaves out, or may not ask for."""

import pytest

from scanner import api
from scanner.config.loading import load_job
from tests.cli import nsscan
from tests.scanner.jobs import COIL, GANTRY, ONLY_TOP, TOP, pad, said, scanned, worst, written

LINE = {"name": "line", "procedure": "vertical-line", "at_mm": [400, 0], "fields": ["E"]}
AVERAGED = {"average": True, "rationale": "The whole body is exposed."}


def checked(folder, job):
    ran = nsscan("check", *written(folder, job))
    return ran.code, ran.out + ran.err


@pytest.mark.parametrize(
    ("support", "missing"),
    [
        ("table", {"back", "left", "right"}),
        ("none", {"bottom", "back", "left", "right"}),
        ("wall", {"bottom", "left", "right"}),
    ],
)
def test_sides_that_nothing_assesses_are_named_whatever_the_rationale(tmp_path, support, missing):
    front = ONLY_TOP | {"name": "front", "sides": ["front"], "rationale": "A guard."}
    job = pad(ONLY_TOP, front, eut={"support": support})
    findings = api.check(api.load(*written(tmp_path, job)))
    assert {finding.where.side for finding in findings if finding.forbids_pass} == missing


def test_a_surface_at_a_distance_can_pass_on_that_condition(tmp_path):
    text = checked(tmp_path, pad(TOP))[1]
    assert "people must stay at least 25 mm away" in text
    assert "incomplete" not in text


@pytest.mark.parametrize(
    ("size_mm", "others"),
    [([300, 300, 20], []), ([100, 100, 200], [{"name": "mat", "procedure": "floor-mounted"}])],
)
def test_nothing_is_averaged_beside_a_floor_mounted_device(tmp_path, size_mm, others):
    eut = {"box_mm": size_mm, "support": "floor", "antennas": []}
    code, text = checked(tmp_path, pad(LINE | AVERAGED, *others, eut=eut))
    assert (code, "(D.2.2)" in text) == (2, True)


def test_the_small_probe_waiver_does_not_cover_a_small_antenna_that_runs_alone(tmp_path):
    antennas = [
        {"name": name, "size_mm": size, "centre_mm": [0, 0, 8]}
        for name, size in (("large", 130), ("small", 15))
    ]
    near = TOP | {"separation_mm": 12, "waiver": "small-probe"}
    eut = {"box_mm": [140, 140, 12], "antennas": antennas}
    code, text = checked(tmp_path, pad(near, eut=eut))
    assert (code, 'Over "small"' in text) == (0, True)
    apart = [{"name": name, "transmitter": name} for name in "ab"]
    assert checked(tmp_path, pad(near, eut=eut, configurations=apart))[0] == 2


def test_a_grid_does_not_average_away_a_maximum_that_lies_elsewhere(tmp_path):
    antenna = {
        "name": "loop",
        "size_mm": [300, 300],
        "centre_mm": [0, 0, 850],
        "normal": [0, -1, 0],
    }
    place = {key: antenna[key] for key in ("size_mm", "centre_mm", "normal")}
    coils = [COIL | place | {"current_a": amperes} for amperes in (2.0, 2.6)]
    coils[1]["centre_mm"] = [0, 0, 170]
    grid = {"name": "grid", "procedure": "torso-grid", "separation_mm": 100, "fields": ["H"]}
    job = pad(
        grid | AVERAGED | {"antenna": "loop", "side": "front"},
        eut={"box_mm": [320, 40, 1020], "support": "none", "antennas": [antenna]},
        simulation={"coils": coils},
    )
    _, result = scanned(tmp_path, job)
    assert worst(result, "H")["method"] == "measured"
    assert "does not lie before this antenna" in said(result, "warning", "B.3")


@pytest.mark.parametrize("height_mm", [30, 101])
def test_a_floor_device_has_its_sides_scanned(tmp_path, height_mm):
    mat = {"name": "mat", "procedure": "floor-mounted", "fields": ["H"]}
    job = pad(mat, eut={"box_mm": [80, 60, height_mm], "support": "floor"})
    underfoot, _ = load_job(*written(tmp_path, job)).plan.tasks
    assert set(underfoot.info.sides) == {"top", "front", "back", "left", "right"}


def test_a_raster_that_could_step_over_a_peak_is_pointed_out_before_the_scan(tmp_path):
    job = pad(TOP | {"search": "raster", "pitch_mm": 26})
    assert "can step over the peak" in checked(tmp_path, job)[1]


def test_one_field_alone_is_known_beforehand_not_to_pass(tmp_path):
    assert "E is not measured" in checked(tmp_path, pad(TOP | {"fields": ["H"]}))[1]


def test_a_travel_that_misses_the_scan_is_named_as_the_cause(tmp_path):
    rig = {"stage": GANTRY | {"driver": "simulated", "origin_mm": [0, 0, 1200]}}
    ran = nsscan("check", *written(tmp_path, pad(TOP), rig))
    assert "the stage covers z from 1050 to 1350 mm" in ran.out
