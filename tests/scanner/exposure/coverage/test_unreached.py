"""Parts of a side that the probe does not get to: bounded if the readings allow it, else open."""

from dataclasses import replace

import magpylib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scanner.exposure.coverage.bounds import growth
from tests.plans.procedures.rehearsal import WHY, job_of, rehearse
from tests.scanner.jobs import SUNK

SLAB = {"box_mm": [200, 80, 10]}
TOP = {"procedure": "surface", "separation_mm": 25, "inaccessible": SUNK}
CAP = {"box_mm": [16, 16, 60], "position_mm": [55, 0, 811]}


def coil(x_mm, ratio, size_mm=20):
    """A coil 4 mm under the top, whose H is `ratio` times 90 A/m at 25 mm above the top."""
    radius, apart = size_mm / 2000, 0.029
    current_a = ratio * 90 * 2 * np.hypot(radius, apart) ** 3 / radius**2
    place = {"centre_mm": [x_mm, 0, 6], "size_mm": size_mm}
    return place | {"current_a": current_a, "frequency_hz": 1e5}


def scan_of(coils, keys=None, rig=None, eut=SLAB, **more):
    return rehearse(job_of(eut, TOP | (keys or {}), simulation={"coils": coils}, **more), rig=rig)


def top_of(exposure, side="top"):
    (item,) = (one for one in exposure.coverage if (one.where.side, one.where.field) == (side, "H"))
    return item


def codes(exposure):
    return {finding.code for finding in exposure.findings if finding.forbids_pass}


def gantry(reach_mm):
    axes = {"x": {"travel_mm": [-200, reach_mm + 50]}}
    stage = {"driver": "simulated", "kinematics": "xyz", "origin_mm": [-50, 0, 1000], "axes": axes}
    return {"stage": stage}


def test_the_bound_holds_for_any_small_coil_under_the_point():
    rng = np.random.default_rng(0)
    for _ in range(300):
        distance_mm, size_mm, depth_mm = rng.uniform([10, 6, 1.5], [60, 40, 20])
        point = np.array([[0, 0, distance_mm]])
        known = point + np.array([rng.uniform(0, 2 * distance_mm), 0, 0])
        loop = magpylib.current.Circle(current=1, diameter=size_mm / 1000)
        loop.position = 0, 0, -depth_mm / 1000
        at_point, at_known = (np.linalg.norm(loop.getH(at / 1000)) for at in (point, known))
        assert at_point <= at_known * growth(point, np.zeros((1, 3)), known)[0] * (1 + 1e-9)
        loop.rotate(Rotation.from_euler("y", 90, degrees=True)).move([0, 0, -size_mm / 2000])
        at_point, at_known = (np.linalg.norm(loop.getH(at / 1000)) for at in (point, known))
        assert at_point <= at_known * growth(point, np.zeros((1, 3)), known)[0] * (1 + 1e-9)


def test_a_reading_that_is_far_away_bounds_nothing():
    assert growth(np.array([[0, 0, 20.0]]), np.zeros((1, 3)), np.array([[200, 0, 20.0]])) == np.inf


def test_a_weak_field_beyond_the_travel_is_bounded():
    exposure = scan_of([coil(-60, 0.8)], rig=gantry(105)).exposure
    assert (exposure.verdict, top_of(exposure).status) == ("pass", "bounded")
    assert top_of(exposure).bound < 0.5


@pytest.mark.parametrize("search", ["adaptive", "raster"])
def test_a_peak_just_beyond_the_travel_is_open(search):
    exposure = scan_of([coil(88, 1.1)], {"search": search}, gantry(70)).exposure
    assert exposure.ter < 1
    assert (exposure.verdict, codes(exposure)) == ("incomplete", {"partly-reached"})
    assert top_of(exposure).status == "open"


def test_a_part_that_is_far_from_every_reading_is_open_however_weak_they_are():
    exposure = scan_of([coil(-60, 0.05)], rig=gantry(-30)).exposure
    assert "No reading is near enough" in top_of(exposure).basis
    assert exposure.verdict == "incomplete"


@pytest.mark.parametrize(("hidden", "verdict"), [(0.002, "pass"), (1.1, "incomplete")])
def test_an_undeclared_coil_under_an_obstacle_shows_at_its_rim(hidden, verdict):
    exposure = scan_of([coil(-60, 0.9), coil(55, hidden, 6)], obstacles=[CAP]).exposure
    assert (exposure.verdict, exposure.ter) == (verdict, pytest.approx(0.9, rel=0.02))


@pytest.mark.parametrize(("pitch_mm", "verdict"), [(6, "pass"), (26, "incomplete")])
def test_a_raster_that_can_step_over_a_peak_passes_only_far_under_the_limit(pitch_mm, verdict):
    keys = {"search": "raster", "pitch_mm": pitch_mm}
    assert scan_of([coil(-60, 0.9)], keys).exposure.verdict == verdict
    assert scan_of([coil(-60, 0.1)], keys).exposure.verdict == "pass"


def test_targets_without_a_route_count_as_unreached():
    whole = scan_of([coil(60, 0.9)])
    scans = []
    for scan in whole.scans:
        missed = np.abs(scan.positions_mm[:, 0] - 30) < 15
        points = [point for point, lost in zip(scan.points, missed, strict=True) if not lost]
        scans.append(replace(scan, points=points, unreached_mm=scan.positions_mm[missed]))
    assert whole.exposure.verdict == "pass"
    assert codes(whole.judged(scans)) == {"partly-reached"}


def test_a_search_that_gives_up_matters_only_near_the_limit():
    for ratio, found in ((0.02, set()), (0.9, {"search-unsettled"})):
        whole = scan_of([coil(0, ratio)])
        assert codes(whole.judged([replace(s, unsettled={"top"}) for s in whole.scans])) == found


@pytest.mark.parametrize(("z_mm", "verdict"), [(4, "incomplete"), (45, "pass")])
def test_the_strip_along_the_table_is_open_if_the_peak_can_be_in_it(z_mm, verdict):
    """The probe's centre stays 10 mm above the table. H is 0.9 of its limit opposite the coil."""
    upright = coil(46, 0.9, 6) | {"centre_mm": [26, 0, z_mm], "normal": [1, 0, 0]}
    others = dict.fromkeys(("top", "front", "back", "left"), WHY)
    exposure = scan_of([upright], {"inaccessible": others}, eut={"box_mm": [60, 60, 60]}).exposure
    assert exposure.verdict == verdict
    assert codes(exposure) <= {"blocked-by-support"}


@pytest.mark.parametrize(("x_mm", "verdict"), [(-60, "incomplete"), (85, "pass")])
def test_an_excluded_region_is_a_condition_unless_it_lies_over_an_antenna(x_mm, verdict):
    region = {"box_mm": [80, 200, 100], "position_mm": [x_mm, 0, 790], "rationale": "In a wall."}
    eut = SLAB | {"antennas": [{"centre_mm": [-60, 0, 6], "size_mm": 20}]}
    scan = scan_of([coil(-60, 0.5)], {"exclude": [region]}, eut=eut)
    assert scan.exposure.verdict == verdict
    assert "must stay out of reach: In a wall." in scan.said("5.4.1")
