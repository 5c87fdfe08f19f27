import numpy as np
import pytest

from motion.timing import cruise_time_s, elapsed_s, move_time_s
from tests.geometry import rigs

AXES = rigs.stage("xyz-turntable").axis_list


@pytest.mark.parametrize(
    ("change", "seconds"),
    [
        ((0, 0, 0, 0), 0),
        ((2, 0, 0, 0), 2 * np.sqrt(2 / 200)),  # it never reaches its speed
        ((12.5, 0, 0, 0), 0.5),  # it just does
        ((-100, 0, 0, 0), 100 / 50 + 50 / 200),
        ((100, -100, 30, 0), 100 / 50 + 50 / 200),  # axes move together
        ((100, 0, 0, 90), 90 / 30 + 30 / 90),
    ],
)
def test_a_move_takes_as_long_as_its_slowest_axis(change, seconds):
    assert move_time_s(AXES, change) == pytest.approx(seconds)


def test_cruising_leaves_out_the_ramps():
    assert cruise_time_s(AXES, [[100, 20, 0, 0], [0, 0, 1, 60]]).tolist() == [2, 2]


def test_a_move_ramps_up_cruises_and_ramps_down():
    fractions = np.array([0, 1, 6.25, 50, 99, 100]) / 100
    assert elapsed_s(AXES, [100, 0, 0, 0], fractions) == pytest.approx(
        [0, 0.1, 0.25, 1.125, 2.15, 2.25]
    )
    assert elapsed_s(AXES, [0, 0, 0, 0], fractions).tolist() == [0] * 6


@pytest.mark.parametrize("seed", range(10))
def test_no_axis_exceeds_its_speed_or_acceleration_and_one_reaches_it(seed):
    rng = np.random.default_rng(seed)
    change = rng.normal(size=4) * 10 ** rng.uniform(-1, 2)
    fractions = np.linspace(0, 1, 2001)
    seconds = elapsed_s(AXES, change, fractions)
    speeds = np.outer(np.diff(fractions) / np.diff(seconds), np.abs(change))
    accelerations = np.diff(speeds, axis=0) / ((seconds[2:] - seconds[:-2]) / 2)[:, None]
    assert (speeds / [50, 50, 50, 30]).max() <= 1 + 1e-6
    assert (np.abs(accelerations) / [200, 200, 200, 90]).max() == pytest.approx(1, abs=1e-3)
