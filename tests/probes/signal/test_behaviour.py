"""What a watch makes of a series of short readings."""

import numpy as np
import pytest

from probes.signal.behaviour import Sample, behaviour_of, is_understood

NOISE_FLOOR = 0.1


def watched(level_at, noise, seed):
    """The samples of a watch that ends as soon as it may."""
    chance, samples = np.random.default_rng(seed), []
    while len(samples) < 30 or not is_understood(samples, NOISE_FLOOR, 3.0):
        at_s = len(samples) / 10
        samples.append(Sample(at_s, 0.1, level_at(at_s) * (1 + chance.normal(0, noise)), None))
    return samples


@pytest.mark.parametrize("seed", range(12))
def test_noise_on_a_slow_swing_makes_no_short_pauses(seed):
    def level_at(time_s):
        return 20 - 2 * np.cos(2 * np.pi * time_s / 8 + seed)

    # Wherever a hold of 6 s begins, it comes within 3% of the crest.
    assert 6 < behaviour_of(watched(level_at, 0.005, seed), NOISE_FLOOR).hold_s < 10


@pytest.mark.parametrize("noise", [0.005, 0.03])
def test_noise_alone_asks_for_no_hold(noise):
    for seed in range(20):
        behaviour = behaviour_of(watched(lambda _: 20, noise, seed), NOISE_FLOOR)
        assert (behaviour.hold_s, behaviour.watched_s) == (None, pytest.approx(3))
