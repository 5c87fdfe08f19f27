from dataclasses import replace

import pytest

from probes.findings import incomplete
from probes.readings import Component
from scanner.exposure.averaging import why_not_averaged
from scanner.exposure.cloud import Point
from scanner.exposure.evaluate import evaluate


def points(*values, **keys):
    return [
        Point("gate", "line", "E", "average", (0, 0, 200.0 * row), value, 1.0, **keys)
        for row, value in enumerate(values)
    ]


def test_the_mean_may_be_exactly_half_the_maximum():
    assert why_not_averaged(points(100, 37.5, 37.5, 37.5, 37.5), 100) is None
    assert "under half" in why_not_averaged(points(100, 37.5, 37.5, 37.5, 37.4), 100)


def test_a_maximum_outside_the_grid_counts():
    assert "under half" in why_not_averaged(points(50, 50, 50, 50, 50), 100.1)


def test_every_point_must_reach_the_sensitivity_level():
    assert why_not_averaged(points(2, 2, 2, 2, 1.0), 2) is None
    assert "sensitivity" in why_not_averaged(points(2, 2, 2, 2, 0.99), 2)


@pytest.mark.parametrize(("third", "allowed"), [(1.0, True), (0.99, False)])
def test_so_must_every_frequency(third, allowed):
    def spectrum(level):
        return Component(frequency_hz=58e3, x=30), Component(frequency_hz=174e3, x=level)

    row = points(33, 33, 33, 33, 33, components=spectrum(3))
    row[-1] = replace(row[-1], value=31, components=spectrum(third))
    assert (why_not_averaged(row, 33) is None) is allowed


def test_too_few_invalid_or_relaxed_points_are_not_averaged():
    good = points(50, 50, 50, 50, 50)
    overloaded = replace(good[0], findings=(incomplete("5.3.5.3", "overload"),))
    assert "at least 5" in why_not_averaged(good[:4], 50)
    assert "valid" in why_not_averaged([overloaded, *good[1:]], 50)
    assert "relaxation" in why_not_averaged([replace(p, relaxation=1.5) for p in good], 50)


@pytest.mark.parametrize(
    ("ratios", "method", "ter"),
    [
        ([1.2, 0.5, 0.5, 0.4, 0.4, 0.3], "measured", 1.2),
        ([1.2, 0.7, 0.6, 0.5, 0.5, 0.4], "averaged", 0.65),
    ],
)
def test_the_average_takes_the_place_of_the_maximum_only_if_allowed(ratios, method, ter):
    exposure = evaluate(points(*(83 * each for each in ratios)), "uncontrolled")
    assert (exposure.worst.method, exposure.ter) == (method, pytest.approx(ter))
    assert (exposure.verdict == "exceeded") is (method == "measured")
