"""`D_p/20` in whole scans: single elements, offset elements, and calibrating the mount."""

import math
import tomllib

import pytest

from tests.cli import nsscan
from tests.scanner.jobs import COIL, SPOTS, TOP, decibels, pad, probes, scanned, worst, written

TILTED = {"axes": 1, "element_direction": [1.41421, 0, 1], "shares_head": False}
H_ONLY = {"fields": ["H"]}
SMALL = {"size_mm": 10, "centre_mm": [0, 0, 8]}
SOURCE = pad(
    SPOTS,
    eut={"box_mm": [20, 20, 12], "antennas": [SMALL | {"centre_mm": [1, -1, 7]}]},
    simulation={
        "coils": [COIL | SMALL],
        "electrodes": [
            {"centre_mm": [0, 0, 8], "radius_mm": 2, "voltage_v": 9, "frequency_hz": 1e5}
        ],
    },
)


def h_of(folder, assessment, **keys):
    _, result = scanned(folder, pad(assessment | H_ONLY), {"probes": probes(h=keys)})
    return worst(result, "H")["value"], result


@pytest.mark.parametrize(
    "keys",
    [
        TILTED,
        {"axes": 1},
        {"axes": 1, "turned_by": "operator"},
        {"element_spread_mm": 4.3, "element_offsets_mm": [[3, 0, 0], [0, 3, 0], [0, 0, 3]]},
    ],
    ids=["54.74° mount", "by the head", "by the operator", "offset elements"],
)
def test_components_taken_in_turn_agree_with_a_three_axis_probe(tmp_path, keys):
    spot = SPOTS | {"points_mm": [[17, 9, 838]]}
    together, _ = h_of(tmp_path / "a", spot)
    in_turn, result = h_of(tmp_path / "b", spot, **keys)
    assert abs(decibels(in_turn, together)) < 0.05
    assert not [each for each in result["findings"] if each["clause"] == "5.3.6.3"]


@pytest.mark.parametrize(
    ("keys", "clause"),
    [(TILTED | {"eccentricity_mm": 0.3}, "5.3.6.3"), ({"element_spread_mm": 0.61}, "5.3.6.2")],
)
def test_a_budget_that_cannot_be_met_is_refused(tmp_path, keys, clause):
    ran = nsscan("check", *written(tmp_path, pad(), {"probes": probes(h=keys)}))
    assert (ran.code, clause in ran.err, "D_p/20 = 0.6 mm" in ran.err) == (2, True, True)


@pytest.mark.parametrize(
    ("name", "keys", "stage"),
    [
        ("h", {"noise": 0.005, "aperture_averaging": True}, {}),
        ("h", {"element_direction": [0, 0, 1]}, {}),
        ("h", {}, {"kinematics": "xyz-turntable"}),
        ("e", {"aperture_averaging": True}, {}),
    ],
)
def test_calibration_finds_the_centre_within_what_it_claims(tmp_path, name, keys, stage):
    true = [1.6, -1.2, 0]
    mount = TILTED | {"true_offset_mm": true, "eccentricity_mm": 2.5} | keys
    rig = {"stage": {"driver": "simulated"} | stage, "probes": probes(**{name: mount})}
    ran = nsscan("rig", "calibrate", *written(tmp_path, SOURCE, rig))
    assert ran.code == 0, ran.err
    found = tomllib.loads((tmp_path / "rig.toml").read_text("utf-8"))["probes"][name]
    assert math.dist(found["offset_mm"], true) <= found["eccentricity_mm"]
    assert 2 * found["eccentricity_mm"] + 0.05 <= 12 / 20


def test_after_calibration_an_eccentric_probe_scans_like_a_three_axis_one(tmp_path):
    mount = TILTED | {"true_offset_mm": [2, 0, 0], "eccentricity_mm": 2}
    rig = {"probes": probes(h=mount)}
    assert nsscan("check", *written(tmp_path, pad(), rig)).code == 2
    assert nsscan("rig", "calibrate", *written(tmp_path, SOURCE, rig)).code == 0
    rig = tomllib.loads((tmp_path / "rig.toml").read_text("utf-8"))
    ran, result = scanned(tmp_path / "single", pad(TOP), rig)
    assert ran.code == 0
    assert abs(decibels(worst(result, "H")["value"], h_of(tmp_path / "three", TOP)[0])) < 0.2


def test_calibration_refuses_a_source_that_is_not_small(tmp_path):
    second = COIL | SMALL | {"centre_mm": [9, 9, 8], "normal": [1, 0, 0], "phase_deg": 90}
    job = SOURCE | {"simulation": {"coils": [COIL | SMALL, second]}}
    arguments = written(tmp_path, job, {"probes": probes(h=TILTED)})
    before = (tmp_path / "rig.toml").read_bytes()
    ran = nsscan("rig", "calibrate", *arguments)
    assert (ran.code, "misses the readings" in ran.err) == (2, True)
    assert (tmp_path / "rig.toml").read_bytes() == before
