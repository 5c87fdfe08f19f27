import numpy as np
import pytest

from probes.files.waveform_checks import ClippingCheck


@pytest.mark.parametrize(
    ("per_cycle", "limit", "clipped"), [(1000, 80, True), (1000, 100, False), (4, 100, False)]
)
def test_a_clipped_sine_is_told_from_a_quantised_one(per_cycle, limit, clipped):
    sine = np.round(100 * np.sin(np.arange(4000) * 2 * np.pi / per_cycle)).clip(-limit, limit)
    samples = np.column_stack([sine, sine / 3, 0 * sine]).astype(np.float32)
    tops = ClippingCheck()
    assert np.array_equal(np.vstack(list(tops.watching(np.split(samples, 2)))), samples)
    assert bool(tops.findings()) == clipped
