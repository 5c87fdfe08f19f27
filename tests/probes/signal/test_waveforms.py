import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from probes.signal.waveforms import BLOCK, RunningRms, waveform_of
from tests.probes.traces import sine


def record(*axes):
    samples = np.zeros((len(axes[0]), 3), np.float32)
    samples[:, : len(axes)] = np.column_stack(axes)
    return samples


def doubts(reading):
    return " ".join(each.message for each in reading.findings if each.forbids_pass)


@pytest.mark.parametrize(("highest_hz", "expected"), [(10e6, 70.7), (100e3, 50.0)])
def test_a_linearly_polarised_sine(highest_hz, expected):
    samples = record(sine(50, 100e3, 20e6, 2000))
    assert waveform_of([samples], 20e6, highest_hz).value == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("highest_hz", [10e6, 100e3, 317e3])
def test_two_axes_in_quadrature(highest_hz):
    samples = record(sine(50, 100e3, 20e6, 2000), sine(50, 100e3, 20e6, 2000, phase_deg=90))
    assert waveform_of([samples], 20e6, highest_hz).value == pytest.approx(70.71, abs=0.01)


@pytest.mark.parametrize("window", [1, 2, 3, 7, 64, 201, 9000])
def test_agrees_with_a_whole_array_filter_however_it_is_cut(window):
    random = np.random.default_rng(window)
    samples = random.normal(size=(50_000, 3)).astype(np.float32)
    squares = (samples.astype(float) ** 2).sum(axis=1)
    expected = np.sqrt(uniform_filter1d(squares, window, mode="constant").max())
    for cuts in ([], [0, 1, 2, 2, 3], np.sort(random.integers(0, 50_000, 40))):
        reading = waveform_of(np.split(samples, cuts), window * 1e3, 1e3)
        assert reading.value == pytest.approx(expected, rel=1e-6)
        assert max(reading.curve.y) == reading.value


@pytest.mark.parametrize("window", [1.5, 2.5, 3.3, 12.9])
def test_a_fractional_window_equals_a_whole_one_on_finer_steps(window):
    samples = np.random.default_rng(1).normal(size=(500, 3))
    finer = np.repeat((samples**2).sum(axis=1), 10)
    expected = np.sqrt(uniform_filter1d(finer, round(10 * window), mode="constant").max())
    reading = waveform_of(np.array_split(samples, 77), window * 1e3, 1e3)
    assert reading.value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("start", [0, *range(BLOCK - 22, BLOCK + 3), 2 * BLOCK - 20])
def test_a_single_period_burst_is_found_wherever_it_falls(start):
    samples = np.zeros((2 * BLOCK, 3), np.float32)
    samples[start : start + 20, 2] = sine(50, 1e6, 20e6, 20)
    for blocks in ([samples], np.split(samples, [BLOCK - 7])):
        assert waveform_of(blocks, 20e6, 1e6).value == pytest.approx(50, rel=1e-6)


def test_a_window_far_longer_than_the_record_needs_no_memory_of_its_own():
    blocks = [record([3.0]), record([4.0])]
    assert waveform_of(blocks, 1e21, 1e7).value == pytest.approx(5 / np.sqrt(1e14))


def test_no_window_spans_an_interruption():
    running = RunningRms(4e3, 1e3)
    running.add(record([0, 0, 8, 8]))
    running.interrupt()
    running.add(record([8, 8, 0, 0]))
    assert running.maximum == pytest.approx(np.sqrt(2 * 64 / 4))


def test_a_steady_second_has_no_finding():
    reading = waveform_of([record(sine(50, 3e3, 40e3, 40_000))], 40e3, 20e3)
    assert (reading.findings, reading.duration_s) == ((), 1.0)
    assert len(reading.curve.x) <= 1024
    assert reading.curve.x[-1] == pytest.approx(1, abs=0.01)


def test_a_short_record_serves_only_for_a_survey():
    samples = record(sine(50, 3e3, 40e3, 39_990))
    assert "at least 1 s" in doubts(waveform_of([samples], 40e3, 20e3))
    assert waveform_of([samples], 40e3, 20e3, final=False).valid


def test_an_empty_record_never_serves():
    assert not waveform_of([], 40e3, 20e3, final=False).valid


def test_too_low_a_rate():
    assert "too slow" in doubts(waveform_of([record(np.ones(40_000))], 39e3, 20e3))


@pytest.mark.parametrize(("burst_at", "valid"), [(0.1, True), (0.7, True), (0.8, False)])
def test_a_maximum_first_reached_late_has_not_converged(burst_at, valid):
    samples = record(np.full(40_000, 10.0))
    samples[int(burst_at * 40_000) :][:5] = 20
    assert waveform_of([samples], 40e3, 20e3).valid == valid


def test_a_growing_field_has_not_converged_unless_under_the_sensitivity_level():
    ramp = np.linspace(0, 1, 40_000)
    assert "not converged" in doubts(waveform_of([record(50 * ramp)], 40e3, 20e3))
    assert waveform_of([record(0.5 * ramp)], 40e3, 20e3).valid


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -9.9e37])
@pytest.mark.parametrize("at", [0, BLOCK, 39_999])
def test_an_invalid_sample_is_never_swallowed_and_hides_nothing(dtype, bad, at):
    samples = record(np.full(40_000, 100.0)).astype(dtype)
    samples[at, 1] = bad
    reading = waveform_of([samples], 40e3, 20e3, final=False)
    assert "1 of 40,000 samples" in doubts(reading)
    assert reading.value == pytest.approx(100)


def test_integers_do_not_overflow():
    assert waveform_of([np.full((9, 1), 30_000, np.int16)], 2, 1).value == pytest.approx(30_000)


def test_a_transposed_block_is_a_bug():
    with pytest.raises(ValueError, match="shape"):
        RunningRms(2, 1).add(np.zeros((3, 100)))
