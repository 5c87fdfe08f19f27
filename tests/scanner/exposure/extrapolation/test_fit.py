"""Fits of readings about a pad, against magpylib's field at the enclosure."""

from dataclasses import replace
from functools import cache

import magpylib
import numpy as np
import pytest

from geometry.antennas import Antenna
from geometry.enclosure import Enclosure
from geometry.frames import Frame
from geometry.offset import offset_surface
from geometry.shapes import box
from plans.search.cover import thin
from probes.readings import Component, summed
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.fit import fit_field
from scanner.exposure.extrapolation.pattern_fit import FitSetting
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.final_fit import final_estimates
from tests.scanner.jobs import decibels

PAD = Enclosure(box(np.array([90.0, 90, 22])), Frame())
D_MEAS_MM = 20.4
ACROSS = np.linspace(-45, 45, 91)
TOP_FACE_MM = np.stack(np.meshgrid(ACROSS, ACROSS, 22), axis=-1).reshape(-1, 3)
TILTED = np.linalg.qr([[1.0, 2, 0], [0, 1, 3], [2, 0, 1]])[0]

ROUND = ((5, -3, 16), 40, 1.5)
LEFT, RIGHT = ((-22, 0, 16), 34, 1.0), ((22, 4, 15), (30, 44), -1.2)


def loop(centre_mm, size_mm, current_a):
    centre_m = np.divide(centre_mm, 1e3)
    if np.ndim(size_mm) == 0:
        return magpylib.current.Circle(current=current_a, diameter=size_mm / 1e3, position=centre_m)
    corners = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0], [1, 1, 0]])
    vertices = corners * [*size_mm, 0] / 2e3
    return magpylib.current.Polyline(current=current_a, vertices=vertices, position=centre_m)


def h_of(*loops):
    sources = [loop(*each) for each in loops]
    return lambda at_mm: magpylib.getH(sources, at_mm / 1e3, sumup=True).reshape(-1, 3)


def charge(volts):
    """A sphere of 1 mm radius, 6 mm under the top."""

    def field(at_mm):
        apart = at_mm - [20, -10, 16]
        return 1e3 * volts * apart / np.linalg.norm(apart, axis=1, keepdims=True) ** 3

    return field


def level(fields, points_mm):
    return sum(np.linalg.norm(field(points_mm), axis=1) for field in fields)


def truth(*fields, lift_mm=0):
    return level(fields, TOP_FACE_MM + np.array([0, 0, lift_mm])).max()


def over_loops(field, points_mm):
    """The mean through three 12 mm loops along `TILTED`, by 36 points on each."""
    flat = 6 * np.sqrt([[1 / 6], [1 / 2], [5 / 6]]) * np.exp(2j * np.pi * np.arange(12) / 12)
    means = []
    for axis, across, up in (np.roll(TILTED, -n, axis=0) for n in range(3)):
        on_loop = points_mm[:, None] + np.outer(flat.real, across) + np.outer(flat.imag, up)
        means.append((field(on_loop.reshape(-1, 3)) @ axis).reshape(len(points_mm), -1).mean(1))
    return np.column_stack(means)


def scanned(*fields, name="H", noise=0.005, axes_known=True, averaging=False):
    """A survey of five sides, and a perpendicular on the top. Each field has its own frequency."""
    surface, normals = offset_surface(PAD, D_MEAS_MM)
    rows = thin(surface.vertices_mm, np.full(len(normals), 14.0))
    rows = rows[surface.vertices_mm[rows, 2] > 10]
    survey_mm, sides = surface.vertices_mm[rows], PAD.sides_of(normals[rows])
    top = np.where(sides == "top", level(fields, survey_mm), 0).argmax()
    beyond = np.append(0, D_MEAS_MM * (np.geomspace(1, 2.5, 12) - 1))
    points_mm = np.vstack([survey_mm, survey_mm[top] + np.outer(beyond, normals[rows][top])])
    roles = ["survey"] * len(rows) + ["final"] + ["fit"] * 12
    sensed = [over_loops(f, points_mm) if averaging else f(points_mm) @ TILTED.T for f in fields]
    read = np.abs(sensed) * np.exp(np.random.default_rng(1).normal(0, noise, np.shape(sensed)))
    points = []
    for row, (side, role) in enumerate(zip([*sides, *["top"] * 13], roles, strict=True)):
        parts = tuple(
            Component(frequency_hz=1e5 * (n + 1), x=x, y=y, z=z)
            for n, (x, y, z) in enumerate(read[:, row])
        )
        at_mm, d_mm = tuple(points_mm[row]), PAD.distance(points_mm[row : row + 1])[0]
        point = Point("", side, name, role, at_mm, summed(parts), 1, d_mm, components=parts)
        axes = tuple(map(tuple, TILTED if axes_known else np.eye(3)))
        points.append(replace(point, axes=axes, axes_known=axes_known))
    return points


def times(point, factor):
    parts = tuple(
        one.model_copy(update={axis: factor * getattr(one, axis) for axis in "xyz"})
        for one in point.components
    )
    return replace(point, value=factor * point.value, components=parts)


def fitted(points, *declared, separation_mm=0.0, tolerance_mm=0.0):
    antennas = [Antenna(centre_mm=centre, size_mm=size) for centre, size, _ in declared]
    (top,) = fit_field(
        points, FitSetting(PAD, antennas, (), separation_mm, tolerance_mm, 12)
    ).estimates
    return top


def holds(top, true, most_db):
    return top.lower <= true <= top.value and decibels(top.value, true) <= most_db


@cache
def of_round():
    return scanned(h_of(ROUND))


@cache
def round_fit():
    return fitted(of_round(), ROUND)


def test_a_declared_coil_has_a_narrow_interval_with_its_maximum_over_the_winding():
    top = round_fit()
    assert holds(top, truth(h_of(ROUND)), 1.5)
    x, y, z = top.position_mm
    assert (np.hypot(x - 5, y + 3), z) == pytest.approx((17.5, 22), abs=2)
    assert top.value == pytest.approx(top.estimate * 10 ** (top.margin_db / 20))
    assert (top.model, len(top.samples.d_mm)) == ("named sources", 12)
    assert len(top.lines) >= 3
    assert Estimate.model_validate_json(top.model_dump_json()) == top


@pytest.mark.parametrize(
    ("frequencies", "keys", "most_db"),
    [
        ([[ROUND]], {"noise": 0.02}, 2.5),
        ([[ROUND]], {"averaging": True}, 1.5),
        ([[ROUND]], {"axes_known": False}, 2),
        ([[LEFT, RIGHT]], {}, 2),
        ([[LEFT], [RIGHT]], {}, 7),
    ],
    ids=["noisy", "loops of finite size", "the total alone", "two coils", "two frequencies"],
)
@pytest.mark.slow
def test_declared_loops_are_fitted(frequencies, keys, most_db):
    fields = [h_of(*loops) for loops in frequencies]
    declared = [each for loops in frequencies for each in loops]
    top = fitted(scanned(*fields, **keys), *declared)
    assert top.model == "named sources"
    assert holds(top, truth(*fields), most_db)


@pytest.mark.parametrize(
    ("loops", "declared"),
    [
        ([RIGHT], []),
        ([LEFT, RIGHT], [LEFT]),
        ([((30, 15, 20.5), 6, 1.5)], []),
        ([ROUND, ((-10, 12, 20), 8, 0.9)], [ROUND]),
        ([((0, 0, 20.5), 40, 1.1)], [((0, 0, 14), 40, 0)]),
        ([ROUND], [((-25, 20, 10), 25, 0)]),
    ],
    ids=["undeclared", "one of two", "tiny", "hidden", "declared too deep", "declared elsewhere"],
)
@pytest.mark.slow
def test_what_is_not_declared_or_wrongly_declared_is_within_the_interval(loops, declared):
    assert holds(fitted(scanned(h_of(*loops)), *declared), truth(h_of(*loops)), 24)


def test_the_position_tolerance_covers_a_pad_that_stands_lower():
    lowered = h_of(((5, -3, 14), 40, 1.5))
    true, points = truth(lowered, lift_mm=-2), scanned(lowered)
    assert fitted(points, ROUND).value < true
    assert holds(fitted(points, ROUND, tolerance_mm=2), true, 2.5)


def test_a_separation_short_of_touch_is_fitted_there():
    top = fitted(of_round(), ROUND, separation_mm=10)
    assert holds(top, truth(h_of(ROUND), lift_mm=10), 0.6)


def test_the_order_of_the_readings_does_not_matter():
    assert fitted(of_round()[::-1], ROUND) == round_fit()


def test_survey_readings_do_not_set_the_level():
    weakened = [times(point, 0.7 if point.role == "survey" else 1) for point in of_round()]
    assert fitted(weakened, ROUND).estimate == pytest.approx(round_fit().estimate, rel=0.03)


def test_a_harmonic_adds_to_its_carrier_without_a_fit_of_its_own():
    fields = h_of(ROUND), h_of((*ROUND[:2], 0.3 * ROUND[2]))
    top = fitted(scanned(*fields), ROUND)
    assert len(top.source.parts) == 1
    assert holds(top, truth(*fields), 1.5)


def test_a_waveform_is_fitted_from_its_level():
    points = [replace(point, components=()) for point in of_round()]
    assert holds(fitted(points, ROUND), truth(h_of(ROUND)), 2)


def test_a_short_perpendicular_is_warned_of():
    top = fitted([point for point in of_round() if point.d_meas_mm < 38], ROUND)
    assert [one.code for one in top.findings if "Only 8" in one.message] == ["fit-few-samples"]


def test_e_of_an_electrode_is_fitted():
    assert holds(fitted(scanned(charge(2), name="E")), 2e3 / 6**2, 3)


def test_e_too_weak_to_fit_gets_a_stated_bound():
    top = fitted(scanned(charge(0.02), name="E"))
    assert top.basis == "bound"
    assert top.lower <= 0.02 * 1e3 / 6**2 <= top.value
    assert "cautious bound" in top.findings[0].message


def test_no_field_at_all_is_zero_and_no_long_reading_is_no_estimate():
    assert fitted([times(point, 0) for point in of_round()]).value == 0
    survey = [point for point in of_round() if point.role == "survey"]
    assert fit_field(survey, FitSetting(PAD, (), (), 0, 0, 12)).estimates == ()


def test_the_map_of_the_worst_side_follows_the_true_field():
    antenna = Antenna(centre_mm=ROUND[0], size_mm=ROUND[1])
    (top,) = final_estimates(fit_field(of_round(), FitSetting(PAD, [antenna], (), 0.0, 0.0, 12)))
    side_map = top.source.side_map
    true = level([h_of(ROUND)], np.array(side_map.points_mm))
    assert np.abs(side_map.values - true).max() < 0.1 * true.max()
