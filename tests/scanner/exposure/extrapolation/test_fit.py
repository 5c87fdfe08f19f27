"""Fits of scans that the product plans itself, against magpylib's field at the enclosure."""

import re
from dataclasses import replace
from functools import cache

import magpylib
import numpy as np
import pytest

from benchmarks.touch import FIVE_SIDES, decibels
from benchmarks.touch_scans import pad_on_table, scan
from benchmarks.touch_scenes import PAD_MM, Loops, Scene
from geometry.antennas import Antenna
from geometry.frames import Frame
from scanner.exposure.extrapolation.fit import THRESHOLD_DB, fit_field
from scanner.exposure.extrapolation.records import Estimate

TOP = ("top",)
ACROSS = np.linspace(-55, 55, 56)
TOP_FACE_MM = np.stack(np.meshgrid(ACROSS, ACROSS, PAD_MM[2]), axis=-1).reshape(-1, 3)


def loop(centre_mm, size_mm, current_a):
    centre_m = np.divide(centre_mm, 1e3)
    if np.ndim(size_mm) == 0:
        return magpylib.current.Circle(current=current_a, diameter=size_mm / 1e3, position=centre_m)
    corners = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0], [1, 1, 0]])
    vertices = corners * [*size_mm, 0] / 2e3
    return magpylib.current.Polyline(current=current_a, vertices=vertices, position=centre_m)


def h_of(*frequencies):
    """Each argument holds the loops of one frequency."""

    def read(at_mm):
        fields = [
            magpylib.getH([loop(*each) for each in loops], at_mm / 1e3, sumup=True)
            for loops in frequencies
        ]
        return sum(np.linalg.norm(each.reshape(-1, 3), axis=1) for each in fields)

    return read


def charge(at_mm, volts=1.0):
    """A sphere of 1 mm radius, 6 mm under the top."""
    return 1e3 * volts / np.sum((at_mm - [20, -10, 16]) ** 2, axis=1)


def declare(*loops):
    return [Antenna(centre_mm=centre, size_mm=size) for centre, size, _ in loops]


def scanned(read, declared=(), sides=TOP, noise=0.0):
    return scan(read, declared, pad_on_table(sides), noise, np.random.default_rng(1))


def fitted(field, samples, declared=(), separation_mm=0.0, **keys):
    enclosure = pad_on_table(TOP).context.enclosure
    return fit_field(field, samples, declared, enclosure, separation_mm, **keys)


def doubts(*estimates):
    return [each.message for fit in estimates for each in fit.findings if each.forbids_pass]


def times(samples, factor):
    return replace(samples, values=samples.values * factor)


ROUND = ((5, -3, 16), 40, 1.5)
LEFT, RIGHT = ((-24, 0, 16), 34, 1.0), ((24, 4, 15), (30, 44), -1.2)
MIDDLE = ((0, -28, 16), 30, 0.8)


@cache
def of_round():
    return scanned(h_of([ROUND]), declare(ROUND), noise=0.005)


@cache
def round_fit():
    return fitted("H", of_round(), declare(ROUND))


@pytest.mark.parametrize(
    ("frequencies", "declared", "noise", "max_db"),
    [
        ([[ROUND]], [ROUND], 0.02, 2),
        ([[RIGHT]], [], 0.005, 3),
        ([[LEFT, RIGHT]], [LEFT], 0, 2.5),
        ([[LEFT, RIGHT], [MIDDLE]], [LEFT, RIGHT, MIDDLE], 0, 1.5),
    ],
    ids=["noisy", "undeclared", "one of two declared", "two frequencies"],
)
def test_plain_loops_are_fitted_on_all_five_sides(frequencies, declared, noise, max_db):
    read, antennas = h_of(*frequencies), declare(*declared)
    estimates = fitted("H", scanned(read, antennas, FIVE_SIDES, noise), antennas)
    assert [each.side for each in estimates] == list(FIVE_SIDES)
    assert not doubts(*estimates)
    assert 0 <= decibels(estimates[0].value / read(TOP_FACE_MM).max()) <= max_db
    front_mm = TOP_FACE_MM[:, [0, 2, 1]] * [1, -2.5, 0.2] + [0, 0, 11]
    assert estimates[1].value >= read(front_mm).max()


def test_the_maximum_is_found_over_the_winding_and_not_on_the_axis():
    (top,) = round_fit()
    x, y, z = top.position_mm
    assert (np.hypot(x - 5, y + 3), z) == pytest.approx((17.5, 822), abs=1.5)
    assert top.value == pytest.approx(top.without_margin * 10 ** (top.margin_db / 20))
    assert (top.basis, len(top.samples.d_mm)) == ("source", 12)
    assert len(top.lines) >= 3
    assert Estimate.model_validate_json(top.model_dump_json()) == top


def test_a_separation_short_of_touch_is_fitted_there():
    (top,) = fitted("H", of_round(), declare(ROUND), separation_mm=10)
    truth = h_of([ROUND])(TOP_FACE_MM + np.array([0, 0, 10])).max()
    assert 0 <= decibels(top.value / truth) <= 0.6


def test_the_order_of_the_readings_does_not_matter():
    shuffled = of_round().where(np.random.default_rng(0).permutation(len(of_round().values)))
    assert fitted("H", shuffled, declare(ROUND)) == round_fit()


def test_survey_readings_do_not_set_the_level():
    (plain,) = round_fit()
    weakened = times(of_round(), np.where(of_round().sets_level, 1, 0.7))
    assert fitted("H", weakened, declare(ROUND))[0].value == pytest.approx(plain.value, rel=0.03)


def test_closest_readings_that_the_model_cannot_predict_fail_the_check():
    closest = of_round().sets_level & (of_round().d_meas_mm < 21)
    (top,) = fitted("H", times(of_round(), np.where(closest, 1.2, 1)), declare(ROUND))
    assert top.source.held_out_db > top.threshold_db >= THRESHOLD_DB
    assert "misses readings that it did not use" in doubts(top)[0]


def test_a_line_too_short_to_check_is_incomplete_and_a_short_one_is_warned_of():
    (cut,) = fitted("H", of_round().where(of_round().d_meas_mm < 27), declare(ROUND))
    assert "too few readings (4)" in doubts(cut)[0]
    (short,) = fitted("H", of_round().where(of_round().d_meas_mm < 38), declare(ROUND))
    assert not doubts(short)
    assert any(f.severity == "warning" and "Only 8" in f.message for f in short.findings)


def test_a_line_across_a_recess_is_not_extrapolated():
    long = of_round().where(of_round().sets_level)
    (top,) = fitted("H", replace(long, d_meas_mm=20.43 + (long.d_meas_mm - 20.43) / 15))
    assert not top.lines
    assert "recess" in doubts(top)[0]


def test_a_sound_fit_above_the_level_stands_as_it_is():
    (top,) = fitted("H", times(of_round(), 3), declare(ROUND))
    assert top.value > 90
    assert not doubts(top)


def test_a_pass_that_rests_on_the_declared_depth_says_how_much_error_it_bears():
    (top,) = fitted("H", times(of_round(), 1.5), declare(ROUND))
    (message,) = [each.message for each in top.findings if each.severity == "warning"]
    assert all(each.severity == "info" for each in round_fit()[0].findings)
    spare_mm = float(re.search(r"depth, 6.0 mm .* about (\S+) mm nearer", message)[1])
    nearer = h_of([ROUND])(TOP_FACE_MM - np.array([0, 0, spare_mm])).max()
    assert top.value * nearer / h_of([ROUND])(TOP_FACE_MM).max() == pytest.approx(90, rel=0.08)


def test_a_coil_declared_far_too_deep_does_not_read_low():
    read, antennas = h_of([((0, 0, 20.5), 40, 1.1)]), declare(((0, 0, 16), 40, 0))
    (top,) = fitted("H", scanned(read, antennas), antennas)
    assert decibels(top.value / read(TOP_FACE_MM).max()) > -1


def test_a_tiny_undeclared_coil_under_the_lid_is_no_pass():
    read = h_of([((30, 15, 20), 6, 1.5)])
    samples = scanned(read)
    assert samples.values.max() < 1 < 90 < read(TOP_FACE_MM).max()
    (top,) = fitted("H", samples)
    assert top.value > 90
    assert any("at least 6 mm wide" in each.message for each in top.findings)


@pytest.mark.parametrize("volts", [0, 1.0])
def test_e_of_a_coil_is_fitted_with_or_without_an_electrode(volts):
    coil = Loops(Frame(np.array(ROUND[0], float)), np.array([40.0]), np.zeros(1), np.array([60.0]))
    scene = Scene([coil], declare(ROUND), [(np.array([20.0, -10, 16]), volts)])
    samples = scanned(lambda at_mm: scene.magnitude("E", at_mm), scene.declared, FIVE_SIDES, 0.005)
    estimates = fitted("E", samples, scene.declared)
    assert not doubts(*estimates)
    assert 0 <= decibels(estimates[0].value / scene.magnitude("E", TOP_FACE_MM).max()) <= 3


def test_e_too_weak_to_fit_gets_a_stated_bound():
    (top,) = fitted("E", times(scanned(charge), 0.02))
    assert (top.basis, doubts(top)) == ("bound", [])
    assert top.value >= 0.02 * 1e3 / 6**2
    assert "cautious bound" in top.findings[0].message


def test_a_bound_above_the_level_is_incomplete_and_no_proof_of_an_excess():
    samples = scanned(charge)
    steep = replace(samples, values=0.3 * (23.43 / (samples.d_meas_mm + 3)) ** 3)
    steep = steep.where(steep.sets_level)
    (top,) = fitted("E", steep)
    assert (top.basis, top.value) == ("bound", pytest.approx(0.3 * (23.43 / 3) ** 3, rel=0.01))
    assert "neither that it is under 83 V/m nor that it is over" in doubts(top)[0]
    assert not doubts(*fitted("E", steep, environment="controlled"))


def test_no_field_at_all_is_zero_and_no_long_reading_is_no_estimate():
    (top,) = fitted("H", times(of_round(), 0))
    assert (top.value, doubts(top)) == (0, [])
    assert fitted("H", of_round().where(~of_round().sets_level)) == ()
