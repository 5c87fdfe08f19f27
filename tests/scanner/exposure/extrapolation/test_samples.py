import numpy as np
import pytest

from probes.readings import Component, summed
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.records import Samples
from scanner.exposure.extrapolation.samples import MAX_SHORT_READINGS, samples_of, thinned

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


def test_a_vast_survey_is_thinned_without_losing_a_hot_spot_or_a_long_reading():
    points = np.stack(np.meshgrid(*[np.arange(0, 300, 3.0)] * 2, 20), axis=-1).reshape(-1, 3)
    values, roles = np.ones(len(points)), np.full(len(points), "survey")
    values[4321], roles[:12] = 2, "fit"
    kept = thinned(Samples(points, points[:, 2], values, np.full(len(points), "top"), roles))
    assert MAX_SHORT_READINGS / 2 < len(kept.values) <= MAX_SHORT_READINGS + 12
    assert (kept.values.max(), kept.sets_level.sum()) == (2, 12)
