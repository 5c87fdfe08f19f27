"""A few scenes of `benchmarks.touch`. It passes most compliant devices, and these must stay so."""

import pytest

from benchmarks.touch import FRESH, scene

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [FRESH + n for n in (0, 1, 2, 5, 8)])
def test_a_device_over_the_limit_does_not_pass(seed):
    found = scene("over the limit", seed)
    assert found.verdict != "pass"
    assert found.lower_db <= 0 <= found.value_db


@pytest.mark.parametrize(
    ("row", "seed"),
    [
        ("12 mm, at 0.1", FRESH + 9),
        ("12 mm, close, at 0.25", FRESH + 2),
        ("bare pad, at 0.8", FRESH),
        ("E, at 0.45", FRESH),
        ("spiral, top alone", FRESH),
    ],
)
def test_a_compliant_device_passes(row, seed):
    found = scene(row, seed)
    assert found.verdict == "pass", found
    assert found.lower_db <= 0 <= found.value_db
