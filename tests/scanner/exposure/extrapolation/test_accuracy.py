"""A few scenes of each kind from `benchmarks.touch`, on seeds that nothing was tuned on."""

import pytest

from benchmarks import touch_scenes as scenes
from benchmarks.touch import FRESH, Case, baselines_db, trial, within_target

pytestmark = pytest.mark.slow


def trials(make, count, field="H", **keys):
    return [trial(Case("", make, field, **keys), FRESH + seed) for seed in range(count)]


def test_spirals_are_within_the_target_where_line_fits_read_low():
    spirals = trials(scenes.spiral, 5)
    assert within_target(spirals) == 5
    assert max(baselines_db(each)["quadratic"] for each in spirals) < -2


def test_a_probe_that_averages_over_its_loops_does_not_read_low():
    assert within_target(trials(scenes.spiral, 2, real_probe=True)) == 2


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (scenes.double_d, "H"),
        (scenes.electrode_pair, "E"),
        (scenes.plate, "E"),
        (scenes.coil_and_electrode, "E"),
    ],
)
def test_other_sources_are_fitted_without_reading_low(make, field):
    (each,) = trials(make, 1, field)
    assert not each.flagged
    assert -0.5 < each.error_db < 3
