from dataclasses import replace

import numpy as np
import pytest

from probes.readings import summed
from probes.signal.spectra import FrequencySweep, components, curve, rbw_findings
from tests.probes.traces import FULL_RANGE_SWEEPS, sweep


def analysed(*sweeps):
    found, findings = components(sweeps)
    return found, [(each.severity, each.clause) for each in findings]


@pytest.mark.parametrize("points", [201, 601, 10_001])
@pytest.mark.parametrize("rbw_known", [True, False])
def test_components_add_linearly_above_the_sensitivity_level(points, rbw_known):
    trace = sweep([(70e3, 30), (140e3, 10), (210e3, 0.5)], points=points)
    found, findings = analysed(trace if rbw_known else replace(trace, rbw_hz=None))
    assert [each.magnitude for each in found] == pytest.approx([30, 10, 0.5], rel=2e-3)
    assert (summed(found), findings) == (pytest.approx(40, rel=1e-3), [])


def test_the_vector_magnitude_comes_before_the_sensitivity_level():
    found, _ = analysed(sweep([(100e3, 30), (200e3, 0.7, 0.7, 0.7)]))
    assert summed(found) == pytest.approx(31.21, abs=0.01)


def test_each_row_of_a_list_is_a_component():
    levels = np.array([[50.0], [30], [10], [0.5]])
    found, findings = analysed(FrequencySweep(np.array([0, 1e5, 2e5, 3e5]), levels, None))
    assert (summed(found), findings) == (40, [])


def test_a_long_list_of_harmonics_is_not_one_peak():
    requests = np.arange(1, 41)
    found, _ = analysed(FrequencySweep(requests * 1e5, (100 / requests)[:, None], 3e3))
    assert summed(found) == pytest.approx(427.854, abs=1e-3)  # 100 times the 40th harmonic number


@pytest.mark.parametrize("ripple_db", [0, 0.5, 1, 2.5])
@pytest.mark.parametrize("seed", range(3))
def test_ripple_is_no_component(ripple_db, seed):
    found, findings = analysed(sweep([(128e3, 30)], floor=0.1, ripple_db=ripple_db, seed=seed))
    assert (len(found), findings) == (1, [])


def test_noise_alone_still_gives_a_figure():
    trace = sweep([])
    found, findings = analysed(trace)
    assert ([each.magnitude for each in found], findings) == (
        [pytest.approx(trace.magnitude.max())],
        [],
    )


@pytest.mark.parametrize("floor", [0.95, 3])
def test_noise_above_the_sensitivity_level_is_a_finding_and_not_a_sum(floor):
    found, findings = analysed(sweep([(128e3, 30)], floor=floor))
    assert summed(found) == pytest.approx(30, rel=0.02)
    assert findings == [("incomplete", "5.3.5.1")]


@pytest.mark.parametrize("tone_hz", [29.5e3, 30e3, 30.4e3, 297e3, 300e3, 304e3, 320e3, 3e6])
def test_a_component_where_sweeps_meet_counts_once(tone_hz):
    found, findings = analysed(*(sweep([(tone_hz, 60)], *each) for each in FULL_RANGE_SWEEPS))
    assert (summed(found), findings) == (pytest.approx(60, rel=2e-3), [])


def test_of_two_sightings_the_higher_counts():
    found, _ = analysed(sweep([(250e3, 20)]), sweep([(250e3, 22)], 200e3, 900e3, 10e3))
    assert summed(found) == pytest.approx(22, rel=1e-3)


def test_two_components_that_a_wider_sweep_shows_as_one_count_as_two():
    tones = [(250e3, 20, 0), (259e3, 0, 20)]
    found, _ = analysed(sweep(tones), sweep(tones, 200e3, 2e6, 20e3))
    assert summed(found) == pytest.approx(40, rel=5e-3)


def test_a_peak_cut_off_by_the_last_sweep_is_a_finding():
    assert analysed(sweep([(302e3, 60)]))[1] == [("incomplete", "5.3.4")]


@pytest.mark.parametrize("apart_rbw", [0.7, 1, 1.3, 1.7, 2.2, 3])
@pytest.mark.parametrize("neighbour", [(30, 0), (4, 0), (0, 20)])
def test_neighbours_are_never_under_counted(apart_rbw, neighbour):
    found, findings = analysed(sweep([(128e3, 30), (128e3 + apart_rbw * 3e3, *neighbour)]))
    assert -0.3 < 20 * np.log10(summed(found) / (30 + max(neighbour))) < 1.2
    assert all(severity == "warning" for severity, _ in findings)


def test_sidebands_within_the_skirts_count():
    found, _ = analysed(sweep([(124e3, 8), (128e3, 30), (132e3, 8)]))
    assert summed(found) == pytest.approx(46, rel=0.01)


@pytest.mark.parametrize("poles", [4, 5])
@pytest.mark.parametrize("rbw_hz", [3e3, None])
def test_an_analogue_filters_skirts_overstate_with_a_warning(poles, rbw_hz):
    """They look like sidebands. Taking them for the filter's would under-read real ones."""
    frequency = np.linspace(30e3, 300e3, 1001)
    corner_hz = 1.5e3 / np.sqrt(2 ** (1 / poles) - 1)
    level = 30 / np.abs(1 + 1j * (frequency - 128e3) / corner_hz) ** poles
    found, findings = analysed(FrequencySweep(frequency, np.hypot(level, 0.01)[:, None], rbw_hz))
    assert 0 < 20 * np.log10(summed(found) / 30) < 2
    assert findings == [("warning", "5.4.1")]


def test_a_dense_comb_is_counted_whole():
    tones = [(hertz, 3) for hertz in np.arange(40e3, 295e3, 10e3)]
    found, findings = analysed(sweep(tones))
    assert (summed(found), findings) == (pytest.approx(3 * 26, rel=1e-3), [])


def test_bins_wider_than_the_rbw_may_hold_a_component_each():
    found, _ = analysed(sweep([(100e3, 30), (110e3, 10)], 10e3, 3.01e6, 1e3, points=301))
    assert summed(found) == pytest.approx(40, rel=1e-3)


@pytest.mark.parametrize("wander_hz", [3e3, 10e3, 80e3])
def test_a_wandering_carrier_is_one_component_and_a_finding(wander_hz):
    places = np.arange(120e3, 120e3 + wander_hz, 500)
    held = np.max([sweep([(each, 30)], points=401).levels for each in places], axis=0)
    found, findings = analysed(replace(sweep([], points=401), levels=held))
    assert summed(found) == pytest.approx(30, rel=1e-3)
    assert findings == [("incomplete", "5.4.1")]


@pytest.mark.parametrize("start_hz", [0, 500])
def test_the_response_at_zero_hertz_is_set_aside(start_hz):
    found, findings = analysed(sweep([(0, 900), (20e3, 5)], start_hz, 30e3, 300))
    assert (summed(found), findings) == (pytest.approx(5, rel=1e-3), [])


def test_a_zero_hertz_skirt_within_the_range_is_a_finding_until_another_sweep_covers_it():
    wide = sweep([(0, 900), (128e3, 5)], 3e3, 300e3, 3e3)
    found, findings = analysed(wide)
    assert (summed(found), findings) == (pytest.approx(5, rel=1e-3), [("incomplete", "5.4.2.1")])
    assert analysed(wide, sweep([(0, 900)], 3e3, 30e3, 300))[1] == []


def test_a_component_on_the_lowest_frequency_is_not_taken_for_that_skirt():
    found, findings = analysed(sweep([(3e3, 20)], 3e3, 30e3, 300))
    assert (summed(found), findings) == (pytest.approx(20, rel=1e-3), [])


def test_a_component_outside_the_range_is_named_but_not_counted():
    found, findings = analysed(sweep([(6.78e6, 5), (13.56e6, 50)], 3e6, 20e6, 100e3))
    assert (summed(found), findings) == (pytest.approx(5, rel=1e-3), [("info", "5.3.4")])


@pytest.mark.parametrize(
    ("rbw_hz", "fits"), [(900, False), (1e3, True), (1e4, True), (11e3, False)]
)
def test_rbw_rule(rbw_hz, fits):
    assert (rbw_findings(100e3, rbw_hz) == []) == fits


def test_thinning_keeps_each_peak():
    tones = [(10e3, 3), (128e3, 30), (6.78e6, 8)]
    thinned = curve([sweep(tones, *each, points=2001) for each in FULL_RANGE_SWEEPS], points=200)
    assert len(thinned.x) <= 200
    assert list(thinned.x) == sorted(thinned.x)
    for tone_hz, level in tones:
        nearest = np.abs(np.array(thinned.x) - tone_hz).argmin()
        assert thinned.y[nearest] == pytest.approx(level, rel=1e-3)


def test_a_level_that_is_not_a_number_is_a_bug():
    with pytest.raises(ValueError, match="finite"):
        FrequencySweep(np.array([1e4]), np.array([[np.nan]]), None)
