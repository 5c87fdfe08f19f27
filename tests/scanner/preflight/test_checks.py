"""Drift, ambient signals, the range survey, the SAR-based ratio and the uncertainty."""

import math
import re

import pytest

from tests.cli import nsscan
from tests.scanner.jobs import (
    COIL,
    SPOTS,
    TOP,
    decibels,
    on_axis_h,
    pad,
    probes,
    rows_in,
    said,
    scanned,
    worst,
    written,
)

ABOVE = SPOTS | {"points_mm": [[0, 0, 840]]}
HARMONIC = {"order": 3, "level_db": -10}


def sources(*ambient, **coil):
    return {"coils": [COIL | coil], "ambient": list(ambient)}


def hum(frequency_hz, value=20):
    return {"field": "H", "value": value, "frequency_hz": frequency_hz}


@pytest.mark.parametrize(
    ("change", "code", "severity"),
    [(-0.03, 0, None), (-0.08, 0, "warning"), (-0.2, 4, "incomplete"), (0.08, 0, "warning")],
)
@pytest.mark.slow
def test_a_reference_point_shows_drift(tmp_path, change, code, severity):
    job = pad(simulation=sources() | {"drift": {"change": change, "over_s": 30}})
    ran, result = scanned(tmp_path, job)
    assert ran.code == code
    (drift,) = result["drift"]
    # The first reading comes about 4 s in, by when an eighth of the change has happened.
    assert drift["change_db"] == pytest.approx(decibels(1 + change, 1 + change / 8), rel=0.1)
    for each in ("warning", "incomplete"):
        assert ("reference reading" in said(result, each)) == (each == severity)


def test_a_small_drift_that_is_larger_than_the_margin_forbids_a_pass(tmp_path):
    amperes = COIL["current_a"] * 1.02 * 90 / on_axis_h(837)
    job = pad(simulation=sources(current_a=amperes) | {"drift": {"change": -0.04, "over_s": 25}})
    ran, result = scanned(tmp_path, job)
    assert result["ter"] < 1
    assert ran.code == 4
    assert "margin" in said(result, "incomplete")


def test_an_ambient_signal_is_removed_and_that_is_said(tmp_path):
    ran, result = scanned(tmp_path, pad(simulation=sources(hum(50_000)), ambient=True))
    assert ran.code == 0
    assert abs(decibels(worst(result, "H")["value"], on_axis_h(837))) < 0.2
    assert "50 kHz" in said(result, "info", "5.3.2")
    off = [r for r in rows_in(tmp_path / "out/points.csv") if r["check"] == "ambient"]
    assert {(r["role"], round(float(r["value"]))) for r in off} == {
        ("reference", 0),
        ("reference", 20),
    }


@pytest.mark.parametrize("multiple", [1, 3])
def test_nothing_is_removed_at_a_frequency_that_the_eut_may_emit(tmp_path, multiple):
    ambient = hum(multiple * COIL["frequency_hz"])
    job = pad(ABOVE, simulation=sources(ambient), ambient=True)
    _, result = scanned(tmp_path, job)
    assert worst(result, "H")["value"] == pytest.approx(on_axis_h(840) + 20, rel=0.005)
    assert "results include it" in said(result, "warning", "5.3.2")


def test_without_an_ambient_scan_the_signal_counts(tmp_path):
    _, result = scanned(tmp_path, pad(ABOVE, simulation=sources(hum(50_000))))
    assert worst(result, "H")["value"] == pytest.approx(on_axis_h(840) + 20, rel=0.005)


def narrow(survey):
    rig = probes(h={"range_hz": [9e3, 300e3]})
    wide = {"field": "H", "driver": "simulated", "purpose": "range-survey", "antenna_size_mm": 30}
    return {"probes": rig | ({"wide": wide} if survey else {})}


def test_a_reduced_range_needs_a_survey(tmp_path):
    assert "cannot pass" in nsscan("check", *written(tmp_path, pad(), narrow(False))).out
    ran, result = scanned(tmp_path, pad(), narrow(False))
    assert ran.code == 4
    assert said(result, "incomplete", "5.3.4")


@pytest.mark.parametrize(("level_db", "code"), [(-21, 0), (-19, 4)])
def test_the_survey_allows_only_what_is_20_db_down(tmp_path, level_db, code):
    job = pad(simulation=sources(harmonics=[HARMONIC | {"level_db": level_db}]))
    ran, result = scanned(tmp_path, job, narrow(True))
    assert ran.code == code
    assert said(result, "incomplete" if code else "info", "5.3.4")
    rows = [r for r in rows_in(tmp_path / "out/points.csv") if r["check"] == "range"]
    assert min(float(row["d_meas_mm"]) for row in rows) >= 1.7 * 30


def test_the_survey_finds_a_second_antenna_whichever_assessment_comes_first(tmp_path):
    places = [{"size_mm": 20, "centre_mm": [x, 0, 8]} for x in (-150, 150)]
    low = COIL | places[1] | {"frequency_hz": 5000, "current_a": 2}
    job = pad(
        TOP | {"name": "far", "separation_mm": 400},
        TOP,
        eut={"box_mm": [340, 40, 12], "antennas": places},
        simulation={"coils": [COIL | places[0], low]},
    )
    ran, result = scanned(tmp_path, job, narrow(True))
    assert (ran.code, "5 kHz" in said(result, "incomplete", "5.3.4")) == (4, True)


def test_a_declared_emission_that_is_never_seen_forbids_a_pass(tmp_path):
    emissions = [{"frequency_hz": 128e3}, {"frequency_hz": 6.78e6}]
    _, result = scanned(tmp_path, pad(ABOVE, eut={"emissions": emissions}))
    assert re.findall("emission at (.*) above", said(result, "incomplete")) == ["6.78 MHz"]


def test_set_ups_that_share_the_range_add(tmp_path):
    rig = probes(h={"range_hz": [3e3, 300e3]})
    rig["high"] = rig["h"] | {"range_hz": [300e3, 10e6]}
    ran, result = scanned(
        tmp_path, pad(ABOVE, simulation=sources(harmonics=[HARMONIC])), {"probes": rig}
    )
    assert ran.code == 0
    assert worst(result, "H")["value"] == pytest.approx(on_axis_h(840) * (1 + 10**-0.5), rel=0.005)


def test_a_search_that_watches_the_carriers_still_ends_on_the_whole_range(tmp_path):
    job = pad(simulation=sources(harmonics=[HARMONIC]), survey_range="carriers")
    _, result = scanned(tmp_path, job)
    assert abs(decibels(worst(result, "H")["value"], on_axis_h(837) * (1 + 10**-0.5))) < 0.1


def test_the_sar_based_ratio_stands_apart(tmp_path):
    job = pad(ABOVE | {"sar": True}, simulation=sources(harmonics=[HARMONIC]))
    ran, result = scanned(tmp_path, job)
    field = on_axis_h(840)
    expected = (field * 0.1277 / 0.73) ** 2 + (field * 10**-0.5 * 3 * 0.1277 / 0.73) ** 2
    assert result["sar_ratio"] == pytest.approx(expected, rel=0.01)
    assert expected > 1
    assert (ran.code, "SAR-based" in said(result, "warning")) == (0, True)


def test_the_uncertainty_budget_follows_the_gum(tmp_path):
    calibration = {
        "date": "2026-01-01", "due": "2999-01-01", "range_hz": [3e3, 10e6], "sensitivity": 0.1,
        "flatness_db": 0.6, "linear_range": [0.1, 1000], "linearity_db": 0.3, "isotropy_db": 0.5,
        "uncertainty_db": 1.0,
    }  # fmt: skip
    stage = {"driver": "simulated", "repeatability_mm": 0.5}
    _, result = scanned(
        tmp_path, pad(TOP), {"stage": stage, "probes": probes(calibration=calibration)}
    )
    (budget,) = [each for each in result["uncertainty"] if each["field"] == "H"]
    true_gradient = decibels(on_axis_h(836.5), on_axis_h(837.5))
    assert true_gradient <= budget["gradient_db_mm"] <= 1.5 * true_gradient
    rectangular = math.hypot(0.6, 0.3, 0.5, 0.51 * budget["gradient_db_mm"]) / math.sqrt(3)
    assert budget["expanded_db"] == pytest.approx(2 * math.hypot(0.5, rectangular), rel=0.005)
    assert result["verdict"] == "pass"


def test_a_pulsed_emission_gets_a_warning_about_the_hold(tmp_path):
    job = pad(ABOVE, eut={"emissions": [{"frequency_hz": 128e3, "duty_factor": 0.1}]})
    assert "longer than the longest pause" in nsscan("check", *written(tmp_path, job)).out


def test_what_a_reduced_range_leaves_out_is_not_negligible_in_a_fit(tmp_path):
    touch = TOP | {"separation_mm": 0, "extrapolate": True, "fields": ["H"]}
    job = pad(touch, simulation=sources(current_a=0.1, harmonics=[HARMONIC | {"level_db": -30}]))
    _, result = scanned(tmp_path, job, narrow(True))
    assert "fitted to" in said(result, "incomplete", "5.3.4")
