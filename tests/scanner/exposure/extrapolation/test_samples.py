from dataclasses import replace

import numpy as np
import pytest

from probes.readings import Component, summed
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.frequencies import MOST_READINGS, patterns_of
from scanner.exposure.extrapolation.samples import samples_of

D_MM = np.linspace(20, 50, 10)
CARRIER = 8 * (20 / D_MM) ** 2


def line(others):
    """Readings of the carrier and, for each frequency in `others`, of its levels."""
    points = []
    for row, d_mm in enumerate(D_MM):
        levels = {1e5: CARRIER, **others}
        parts = tuple(Component(frequency_hz=hz, x=each[row]) for hz, each in levels.items())
        at_mm = (0.0, 0.0, d_mm)
        points.append(Point("", "top", "H", "fit", at_mm, summed(parts), 1, d_mm, components=parts))
    return points


@pytest.mark.parametrize("share", [0.3, 0.05])
def test_a_harmonic_is_kept_below_the_sensitivity_level(share):
    assert samples_of(line({3e5: share * CARRIER})).values == pytest.approx((1 + share) * CARRIER)


def test_a_weak_ambient_and_a_stray_peak_are_left_out():
    points = line({7.7e4: np.full(10, 0.3), 9e5: 0.5 * np.eye(10)[0]})
    assert samples_of(points).values == pytest.approx(CARRIER)


def test_a_reading_without_components_keeps_its_value():
    assert samples_of([Point("", "top", "H", "final", (0, 0, 20), 7.0, 1, 20)]).values == [7.0]


def test_a_vast_survey_is_thinned_without_losing_a_hot_spot():
    places = np.stack(np.meshgrid(*[np.arange(0, 300, 6.0)] * 2, 20), axis=-1).reshape(-1, 3)
    points = [
        Point("", "top", "H", "survey", tuple(at_mm), 1.0 + (row == 1234), 1, 20)
        for row, at_mm in enumerate(places)
    ]
    (kept,) = patterns_of(points, samples_of(points), 12)
    assert MOST_READINGS / 2 < len(kept.totals) <= MOST_READINGS
    assert kept.totals.max() == 2


def test_a_carrier_that_wanders_is_one_pattern():
    points = [
        replace(point, components=(Component(frequency_hz=1.1e5 + 4e3 * row, x=CARRIER[row]),))
        for row, point in enumerate(line({}))
    ]
    (pattern,) = patterns_of(points, samples_of(points), 12)
    assert pattern.totals == pytest.approx(CARRIER)
