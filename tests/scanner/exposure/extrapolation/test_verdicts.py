"""Whole runs at touch position: intervals against the limit, and the close pass."""

import datetime
import re

import pytest

from plans.model.eut import EutKeys
from scanner import api
from tests.scanner.jobs import COIL, TOP, pad, probes, rows_in, scanned, written

TOUCH = TOP | {"separation_mm": 0, "extrapolate": True}
AT_TOUCH_A_M = 42.2
"""The highest H of one ampere-turn of `COIL`, 4 mm above it, by magpylib."""
RIG = {"probes": probes(h={"element_axes": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}, noise=0.005)}


def charger(ratio, eut=None, **keys):
    coil = COIL | {"current_a": ratio * 90 / AT_TOUCH_A_M / COIL["turns"]}
    return pad(TOUCH | keys, eut=eut, simulation={"coils": [coil]})


def codes(result, key="findings"):
    return {finding["code"] for finding in result[key]}


def test_an_interval_that_holds_the_limit_is_shown_and_decides_nothing(tmp_path):
    ran, result = scanned(tmp_path, charger(1.0, {"position_tolerance_mm": 1}), RIG)
    worst = result["worst"]
    assert (ran.code, result["verdict"]) == (4, "incomplete")
    assert worst["reading"] < worst["lower"] < 90 < worst["value"]
    assert worst["estimate"] == pytest.approx(90, rel=0.12)
    assert worst["ratio"] == pytest.approx(worst["value"] / 90)
    (finding,) = (one for one in result["findings"] if one["severity"] == "incomplete")
    assert finding["code"] == "fit-undecided"
    assert all(way in finding["message"] for way in ("rig locate", "close_pass", "smaller probe"))


@pytest.mark.slow
@pytest.mark.parametrize("inquiry", ["", "ISED 41"])
def test_a_pass_that_needs_the_close_pass_needs_an_inquiry(tmp_path, inquiry):
    eut = {"antennas": [], "position_tolerance_mm": 0.3}
    _, result = scanned(tmp_path, charger(0.13, eut, close_pass=True, inquiry=inquiry), RIG)
    assert result["ter"] < 1
    assert result["verdict"] == ("pass" if inquiry else "incomplete")
    assert ("close-pass" in codes(result, "conditions")) == bool(inquiry)
    assert ("close-pass-needs-inquiry" in codes(result)) != bool(inquiry)
    rows = rows_in(tmp_path / "out" / "points.csv")
    close = [float(row["d_meas_mm"]) for row in rows if row["role"] == "close"]
    assert 8 + 2 + 0.3 <= min(close) <= max(close) < 11
    assert min(float(row["d_meas_mm"]) for row in rows if row["role"] != "close") >= 20.4
    assert result["worst"]["d_meas_mm"] >= 20.4


@pytest.mark.slow
def test_a_close_reading_above_the_linear_range_counts_as_overloaded(tmp_path):
    calibration = {"date": datetime.datetime.now().astimezone().date(), "range_hz": [3e3, 10e6]}
    calibration |= {"sensitivity": 0.2, "flatness_db": 0.8, "linear_range": [0.2, 170]}
    calibration |= {"linearity_db": 0.3, "isotropy_db": 0.7}
    rig = {"probes": probes(h={"calibration": calibration}, noise=0.005)}
    _, result = scanned(tmp_path, charger(10, close_pass=True, inquiry="ISED 41"), rig)
    rows = rows_in(tmp_path / "out" / "points.csv")
    assert {row["role"] for row in rows if float(row["value"]) > 170} == {"close"}
    assert "overload" in codes(result)


def test_a_close_pass_without_a_fit_is_refused(tmp_path):
    (job,) = written(tmp_path, pad(TOP | {"close_pass": True}))
    assert "conflicting-keys" in {finding.code for finding in api.check(api.load(job))}


@pytest.mark.parametrize(
    ("keys", "simulated", "expected_mm"),
    [
        ({}, True, 0),
        ({}, False, 2),
        (
            {
                "located": {
                    "position_mm": [0, 0, 800],
                    "rotation_deg": [0, 0, 0],
                    "residual_mm": 0.3,
                }
            },
            False,
            0.3,
        ),
        ({"position_tolerance_mm": 1}, True, 1),
    ],
)
def test_the_default_position_tolerance(keys, simulated, expected_mm):
    assert EutKeys(name="Pad", **keys).tolerance_mm(simulated_stage=simulated) == expected_mm


def test_check_says_which_ratio_a_probe_can_settle(tmp_path):
    def forecast(job, size_mm):
        job, _, rig = written(tmp_path, job, {"probes": probes(antenna_size_mm=size_mm)})
        (found,) = (one for one in api.check(api.load(job, rig)) if one.code == "fit-forecast")
        return found.severity, float(re.search(r"about (\d\.\d+)", found.message)[1])

    phone = {"name": "phone", "additions": [{"box_mm": [70, 140, 8], "position_mm": [0, 0, 12]}]}
    covered = charger(0.5) | {"configurations": [phone]}
    bare, small, large = forecast(charger(0.5), 12), forecast(covered, 4), forecast(covered, 30)
    assert (bare[0], large[0]) == ("info", "warning")
    assert 1 > bare[1] > 0.7 > small[1] > large[1]


@pytest.mark.slow
@pytest.mark.parametrize("kinematics", ["xyz-pan-tilt", "xyz-turntable"])
def test_the_mount_of_a_single_loop_gives_the_fit_its_directions(tmp_path, kinematics):
    loop = {"axes": 1, "element_direction": [1.41421, 0, 1], "aperture_averaging": True}
    rig = {"stage": {"driver": "simulated", "kinematics": kinematics}, "probes": probes(h=loop)}
    _, result = scanned(tmp_path, charger(0.7), rig)
    (fit,) = (one for one in result["fits"] if one["field"] == "H")
    assert (result["verdict"], fit["model"]) == ("pass", "named sources")
    assert fit["lower"] < 0.7 * 90 < fit["value"] < 0.85 * 90
