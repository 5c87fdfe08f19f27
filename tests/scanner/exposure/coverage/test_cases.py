"""The jobs in `cases/`, each with its right result. True values are from Biot-Savart or V·a/r²."""

import math
import tomllib
from pathlib import Path

import pytest
import tomlkit

from scanner import api
from scanner.journal.store import read_snapshot
from scanner.results.combined import combined_exposure
from scanner.results.run_results import evaluate_run
from tests.scanner.jobs import decibels

CASES = Path(__file__).with_name("cases")
slow = pytest.mark.slow


def loaded(folder, name, rig=None, simulation=None, **keys):
    """The case, with these keys added to its first assessment."""
    job = tomllib.loads((CASES / f"{name}.toml").read_text("utf-8"))
    job["assessments"][0] |= keys
    job |= {"simulation": simulation} if simulation else {}
    if "mesh" in job["eut"]:
        job["eut"]["mesh"] = str(CASES / job["eut"]["mesh"])
    (folder / "job.toml").write_text(tomlkit.dumps(job), "utf-8")
    return api.load(folder / "job.toml", rig and CASES / rig)


def exposure_of(folder, name, **keys):
    return api.run(loaded(folder, name, **keys), folder / name, pictures=False).exposure


def reasons(findings):
    """(code, side) of each finding that forbids a pass."""
    return {(finding.code, finding.where.side) for finding in findings if finding.forbids_pass}


def statuses(exposure, code):
    return {item.status for item in exposure.coverage if item.code == code}


def conditions(exposure):
    return {condition.code: condition.message for condition in exposure.conditions}


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        pytest.param("floor-sides", 352, marks=[slow, pytest.mark.long]),
        pytest.param("ev-pad-separation", 573, marks=[slow, pytest.mark.long]),
        pytest.param("ev-gap-unscanned", 189, marks=slow),
        pytest.param("radial-gap", 142, marks=[slow, pytest.mark.long]),
        ("short-pedestal-average", 119),
    ],
)
def test_the_place_where_the_field_is_highest_is_scanned(tmp_path, name, truth):
    exposure = exposure_of(tmp_path, name)
    assert exposure.verdict == "exceeded"
    assert -0.1 < decibels(exposure.worst.value, truth) < 1


@pytest.mark.parametrize(
    ("name", "code", "side"),
    [
        ("far-e-line", "side-not-assessed", "front"),
        pytest.param("wpt-not-at-touch", "inquiry-needed", "", marks=slow),
        ("gate-no-rationale", "rationale-missing", ""),
        ("one-point", "side-not-assessed", "top"),
        ("one-side", "side-not-assessed", "top"),
        ("exclude-top", "region-excluded", "top"),
        pytest.param("ev-sar.off", "sar-not-assessed", "", marks=[slow, pytest.mark.long]),
    ],
)
def test_a_gap_in_the_job_is_known_beforehand_and_forbids_the_pass(tmp_path, name, code, side):
    assert (code, side) in reasons(api.check(loaded(tmp_path, name)))
    exposure = exposure_of(tmp_path, name)
    assert exposure.verdict == "incomplete"
    assert (code, side) in reasons(exposure.findings)
    assert "open" in {item.status for item in exposure.coverage}


@pytest.mark.parametrize(
    ("name", "code", "side"),
    [
        ("small-average", "average-not-allowed", ""),
        pytest.param("wpt-bottom", "side-on-support", "bottom", marks=[slow, pytest.mark.long]),
        pytest.param("eut-off", "emission-not-seen", "", marks=slow),
    ],
)
def test_a_gap_that_only_the_readings_show_forbids_the_pass(tmp_path, name, code, side):
    exposure = exposure_of(tmp_path, name)
    assert exposure.verdict == "incomplete"
    assert (code, side) in reasons(exposure.findings)


@pytest.mark.slow
def test_with_an_inquiry_a_charger_passes_at_a_distance_on_that_condition(tmp_path):
    exposure = exposure_of(tmp_path, "wpt-not-at-touch", inquiry="No. 4711")
    assert exposure.verdict == "pass"
    assert "21 mm away. Inquiry to ISED: No. 4711" in conditions(exposure)["separation"]


def test_a_side_with_its_own_reason_is_waived_on_that_condition(tmp_path):
    sides = ("top", "bottom", "front", "back", "right")
    walls = {side: f"A panel covers the {side}." for side in sides}
    exposure = exposure_of(tmp_path, "one-side", inaccessible=walls)
    assert exposure.verdict == "pass"
    by_side = {item.where.side: item.status for item in exposure.coverage if item.code == "side"}
    assert by_side == dict.fromkeys(sides, "waived") | {"left": "measured"}
    stated = " ".join(condition.message for condition in exposure.conditions)
    assert all(reason in stated for reason in walls.values())


@slow
@pytest.mark.long
def test_a_sar_based_ratio_above_one_is_a_condition(tmp_path):
    others = dict.fromkeys(("under", "cabin", "ground-assembly"), "It is fenced off.")
    exposure = exposure_of(tmp_path, "ev-sar", inaccessible=others)
    assert (exposure.verdict, statuses(exposure, "sar")) == ("pass", {"measured"})
    assert "sar-exceeded" in conditions(exposure)


def test_a_carrier_range_seen_in_part_and_a_controlled_environment_are_conditions(tmp_path):
    exposure = exposure_of(tmp_path, "swept-carrier")
    stated = conditions(exposure)
    assert exposure.verdict == "pass"
    assert "only at 200 kHz" in stated["carrier-range-in-part"]
    assert {"controlled-environment", "separation", "side-on-support"} <= stated.keys()


def test_the_transmitters_of_two_runs_add(tmp_path):
    """Each run alone gives 0.796."""
    names = "two-runs.a", "two-runs.b"
    assert [exposure_of(tmp_path, name).verdict for name in names] == ["pass", "pass"]
    both = combined_exposure({name: evaluate_run(read_snapshot(tmp_path / name)) for name in names})
    (finding,) = (finding for finding in both.findings if finding.forbids_pass)
    assert (both.verdict, finding.code) == ("incomplete", "transmitters-not-added")
    assert "add to 1.59" in finding.message


@slow
@pytest.mark.parametrize("name", ["relaxed-fit", "relaxed-fit.unrelaxed"])
def test_a_fit_is_doubted_against_the_level_that_applies(tmp_path, name):
    exposure = exposure_of(tmp_path, name)
    assert exposure.worst.least_ratio < 1 < exposure.ter < 1.2
    assert "fit-undecided" in {one.code for one in exposure.findings if one.forbids_pass}


@slow
@pytest.mark.long
def test_a_whole_pedestal_is_fitted_from_a_sparse_survey(tmp_path):
    """H alone, which must leave 1,000 of the 3,000 readings for the survey of E."""
    keys = {"sides": ["front", "back", "left", "right", "top"], "fields": ["H"]}
    run = api.run(loaded(tmp_path, "gate-at-touch", **keys), tmp_path / "run", pictures=False)
    # I/(2πr) of 6 A-turns, from the long wire at 20 mm and its return at 400 mm.
    assert 0 < decibels(run.exposure.worst.value, 6 / (2 * math.pi) * (1 / 0.02 - 1 / 0.4)) < 1
    assert len(run.cloud) < 2000
    assert {one.code for one in run.exposure.findings if one.forbids_pass} == {"field-not-measured"}
    hidden = conditions(run.exposure)["fit-by-source-model"]
    assert "from the nearest reading" in hidden
    assert "A/m might not show" in hidden


@slow
@pytest.mark.long
def test_bare_radials_are_fitted_where_the_probe_may_not_go(tmp_path):
    job = tomllib.loads((CASES / "bin-one-line.toml").read_text("utf-8"))
    job["eut"] |= {"box_mm": [120, 90, 60], "antennas": [{"size_mm": 60, "centre_mm": [0, 0, 30]}]}
    job["simulation"]["coils"][0] |= {"size_mm": 60, "centre_mm": [0, 0, 30]}
    job["assessments"][0] = {"name": "bin", "procedure": "radials", "extrapolate": True}
    (tmp_path / "job.toml").write_text(tomlkit.dumps(job), "utf-8")
    exposure = api.run(api.load(tmp_path / "job.toml"), tmp_path / "run", pictures=False).exposure
    assert statuses(exposure, "perimeter") == {"fitted", "bounded"}  # H, and the weak E
    assert (exposure.worst.part, exposure.worst.method) == ("at the outline", "fitted")


@slow
@pytest.mark.long
def test_around_a_vehicle_at_touch_there_is_a_result(tmp_path):
    others = dict.fromkeys(("under", "cabin", "ground-assembly"), "It is fenced off.")
    exposure = exposure_of(tmp_path, "ev-at-touch", inaccessible=others)
    assert exposure.verdict == "pass"
    assert statuses(exposure, "vehicle-region") == {"bounded", "waived"}


@slow
@pytest.mark.long
def test_a_reader_under_a_bin_of_its_own_size_passes(tmp_path):
    exposure = exposure_of(tmp_path, "bin-one-line")
    assert (exposure.verdict, statuses(exposure, "radials")) == ("pass", {"measured"})


def test_below_100_khz_a_vehicle_needs_no_sar_based_sensitivity(tmp_path):
    findings = api.check(loaded(tmp_path, "ev-real-probe", "ev-real-probe.rig.toml"))
    assert [finding.message for finding in findings if finding.severity == "error"] == []


@pytest.mark.parametrize(("name", "words"), [("low-prf", "800 Hz"), ("low-prf.nfc", "13.56 MHz")])
def test_an_emission_outside_the_range_is_accepted_and_stated(tmp_path, name, words):
    coil = {"centre_mm": [0, 0, 15], "size_mm": 40, "current_a": 0.1, "frequency_hz": 125e3}
    findings = api.check(loaded(tmp_path, name, simulation={"coils": [coil]}))
    assert reasons(findings) == set()
    assert any(words in one.message for one in findings if one.code == "emission-out-of-range")
