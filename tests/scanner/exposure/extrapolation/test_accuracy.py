"""A few scenes of `benchmarks.touch`. It passes most compliant devices, and these must stay so."""

import pytest

from benchmarks.touch import scene

pytestmark = pytest.mark.slow
FIRST = 1000


@pytest.mark.parametrize(
    "seed", [*(pytest.param(FIRST + n, marks=pytest.mark.long) for n in (0, 1)), FIRST + 5]
)
def test_a_device_over_the_limit_does_not_pass(seed):
    found = scene("over the limit", seed)
    assert found.verdict != "pass"
    assert found.lower_db <= 0 <= found.value_db


@pytest.mark.parametrize(
    ("row", "seed"),
    [
        pytest.param("12 mm, at 0.1", FIRST + 9, marks=pytest.mark.long),
        ("12 mm, close, at 0.25", FIRST + 2),
        ("bare pad, at 0.8", FIRST),
        ("E, at 0.45", FIRST),
        ("spiral, top alone", FIRST),
    ],
)
def test_a_compliant_device_passes(row, seed):
    found = scene(row, seed)
    assert found.verdict == "pass", found
    assert found.lower_db <= 0 <= found.value_db


@pytest.mark.long
def test_from_51_mm_an_earbud_case_over_the_limit_does_not_pass():
    found = scene("30 mm, over", 2014)
    assert (found.verdict, found.value_db > 0) == ("incomplete", True)
