import numpy as np
import pytest

from geometry.records import InputError
from probes.files import waveform
from probes.files.factors import FactorTable
from probes.files.measurements import spectrum_reading, waveform_reading
from tests.probes.traces import (
    FULL_RANGE_SWEEPS,
    sine,
    sweep,
    write_export,
    write_sweep,
    write_table,
)

BAND = (30e3, 300e3)
AUDIO = (3e3, 5e3)


def factors(low_db, high_db=None, heading="AF (dBS/m)", range_hz=(3e3, 1e7)):
    text = f"frequency_hz,{heading}\n{range_hz[0]},{low_db}\n{range_hz[1]},{high_db or low_db}\n"
    return FactorTable.read(text.encode(), "factors.csv")


def doubts(reading):
    return [each.clause for each in reading.findings if each.forbids_pass]


def codes(reading):
    return [each.code for each in reading.findings]


def saved(folder, text, name="file.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return [folder / name]


def exports(folder, trace, **settings):
    return [
        write_export(folder / f"{axis}-{trace.rbw_hz}.csv", trace, axis, **settings)
        for axis in range(3)
    ]


def test_twelve_exports_cover_the_range(tmp_path):
    tones = [(20e3, 3, 4, 0), (300e3, 2, 3, 6), (6.78e6, 0, 0, 10)]
    paths = [path for each in FULL_RANGE_SWEEPS for path in exports(tmp_path, sweep(tones, *each))]
    reading = spectrum_reading(paths, "H", factors=[factors(60)])
    assert reading.value == pytest.approx(5 + 7 + 10, rel=2e-3)
    assert (reading.findings, reading.duration_s) == ((), 1.5)
    reading = spectrum_reading(paths[:3] + paths[6:], "H", factors=[factors(60)])
    assert set(doubts(reading)) == {"5.3.4"}
    assert any("Not covered: 30.01 kHz to 298.6 kHz" in each.message for each in reading.findings)


def test_each_axis_has_its_own_factors_and_the_cable_is_made_up_for(tmp_path):
    reading = spectrum_reading(
        exports(tmp_path, sweep([(128e3, 1, 2, 3)], floor=1e-3)),
        "H",
        factors=[factors(60), factors(80), factors(40)],
        cable_loss=[factors(6.0206, heading="Loss (dB)")],
        range_hz=BAND,
    )
    (found,) = reading.components
    assert (found.x, found.y, found.z) == pytest.approx((2, 40, 0.6), rel=1e-3)


def test_a_loop_does_not_turn_the_noise_floor_into_components(tmp_path):
    paths = exports(tmp_path, sweep([(300e3 / 2, 30)]))
    loop = factors(80, 40, range_hz=(15e3, 1.5e6))
    reading = spectrum_reading(paths, "H", factors=[loop], range_hz=BAND)
    assert (reading.value, reading.findings) == (pytest.approx(30, rel=5e-3), ())


@pytest.mark.parametrize(
    ("setting", "clause"),
    [
        ({"Trace_Type": "Clearwrite"}, "5.4.2.2"),
        ({"Trace_Type": "Minhold"}, "5.4.2.2"),
        ({"Detector": "Sample"}, "5.3.3"),
        ({"Detector": "Negative Peak"}, "5.3.3"),
        ({"Average_Count": 10}, "5.4.2.2"),
        ({"RF_Coupling": "AC"}, "5.3.5.2"),
    ],
)
def test_a_wrong_setting_forbids_a_pass(tmp_path, setting, clause):
    paths = exports(tmp_path, sweep([(128e3, 30)], points=301), **setting)
    reading = spectrum_reading(paths, "H", factors=[factors(60)], range_hz=BAND)
    assert set(doubts(reading)) == {clause}


@pytest.mark.parametrize(
    ("true_hz", "given_hz", "expected"),
    [(3e3, 3e3, []), (3e3, None, []), (1e3, 1e3, ["5.4.2.1"]), (2e4, None, ["5.4.2.1"])],
)
def test_the_rbw_stated_or_shown_must_suit_the_carrier(tmp_path, true_hz, given_hz, expected):
    path = write_sweep(tmp_path / "h.csv", sweep([(128e3, 30)], rbw=true_hz))
    reading = spectrum_reading([path], "H", rbw_hz=given_hz, range_hz=BAND)
    assert (reading.value, doubts(reading)) == (pytest.approx(30, rel=1e-3), expected)
    (unstated,) = (each.message for each in reading.findings if each.clause == "5.4.2")
    assert "max hold" in unstated
    assert ("RBW" in unstated) == (given_hz is None)


def test_a_missing_axis_forbids_a_pass_unless_the_caller_turns_the_probe(tmp_path):
    paths = exports(tmp_path, sweep([(128e3, 30)]))
    settings = {"factors": [factors(60)], "range_hz": BAND}
    assert doubts(spectrum_reading(paths[:2], "H", **settings)) == ["5.3.6.2"]
    assert doubts(spectrum_reading(paths[:1], "H", axes=1, **settings)) == []
    with pytest.raises(InputError, match="an axis twice"):
        spectrum_reading([*paths, paths[0]], "H", **settings)


def test_a_short_list_is_taken_as_complete_and_a_coarse_trace_is_not(tmp_path):
    paths = saved(tmp_path, "f (kHz),Bx (µT),By (µT),Bz (µT)\n200,0,12.566,0\n100,37.699,0,0\n")
    reading = spectrum_reading(paths, "H")
    assert (reading.value, doubts(reading)) == (pytest.approx(40, rel=1e-4), [])
    assert [each.clause for each in reading.findings] == ["5.3.4", "5.4.2"]
    paths = [write_sweep(tmp_path / "h.csv", sweep([(128e3, 30)], points=28))]
    assert doubts(spectrum_reading(paths, "H")) == ["5.3.4"]


def test_one_file_may_hold_sweeps_with_their_own_rbw(tmp_path):
    sweeps = [sweep([(300e3, 30), (1e6, 10)], *each) for each in FULL_RANGE_SWEEPS]
    rows = [np.column_stack([s.frequency_hz, s.levels, np.full(1001, s.rbw_hz)]) for s in sweeps]
    path = write_table(tmp_path / "h.csv", "frequency_hz,x,y,z,rbw_hz", np.vstack(rows))
    reading = spectrum_reading([path], "H")
    assert (reading.value, doubts(reading)) == (pytest.approx(40, rel=1e-3), [])


def test_rows_deleted_from_a_trace_are_a_gap(tmp_path):
    trace = sweep([(128e3, 30)])
    path = write_sweep(tmp_path / "h.csv", trace.part(np.r_[0:600, 700:1001]))
    assert doubts(spectrum_reading([path], "H", rbw_hz=3e3, range_hz=BAND)) == ["5.3.4"]


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        ("frequency_hz,Level (dBm)\n1e5,-20\n", {}, "--factors"),
        ("frequency_hz,x,y,z\n1e5,1,1,1\n", {"factors": [factors(60)]}, "applied twice"),
        ("frequency_hz,Ex,Ey,Ez\n1e5,1,1,1\n", {}, "E-field, not H"),
        ("frequency_hz,Bx,By,Bz\n1e5,1,1,1\n", {}, "does not give the unit"),
        ("frequency_hz,x (µT),y,z\n1e5,1,1,1\n", {}, "unit of column 3"),
        ("frequency_hz,x (%),y (%),z (%)\n1e5,1,1,1\n", {}, "weighted"),
        ("frequency_hz,x %,y %,z %\n1e5,1,1,1\n", {}, "weighted"),
        ("frequency_hz,x,y,z\n1e5,-20,-30,-40\n", {}, "line 2: an RMS level is negative"),
        ("frequency_hz,x,y,z\n1e5,9.9e37,0,0\n", {}, "out of range"),
        ("frequency_hz,x,y,z\n1e5,1,1,1\n1e5,2,2,2\n", {}, "line 3: .* twice"),
        ("frequency_hz,x,y,z\n0.1,1,1,1\n", {}, "nothing lies between"),
        ("frequency_hz,a (A/m),b (A/m)\n1e5,1,1\n", {}, "head them x, y and z"),
        ("frequency,x,y,z\n1e5,1,1,1\n", {}, "Hz, kHz or MHz"),
        ("time_s,x,y,z\n0,1,1,1\n", {}, "is a waveform"),
        ("RBW,3000\nfrequency_hz,x,y,z\n1e5,1,1,1\n", {"rbw_hz": 1e4}, "states an RBW of 3 kHz"),
        (
            "frequency_hz,Level (dBm)\n1e5,-20\n",
            {"factors": [factors(60, range_hz=(2e5, 1e7))]},
            "never extrapolated",
        ),
    ],
)
def test_spectra_that_are_refused(tmp_path, text, settings, cause):
    with pytest.raises(InputError, match=cause):
        spectrum_reading(saved(tmp_path, text), "H", **settings)


@pytest.fixture
def circular():
    """One second at 10 kS/s, of magnitude 70.71."""
    x, y = (sine(50, 3e3, 1e4, 10_000, phase) for phase in (0, 90))
    return np.arange(10_000) / 1e4, np.column_stack([x, y, 0 * x])


def test_a_table_of_samples(tmp_path, circular):
    path = write_table(tmp_path / "h.csv", "time_s,x,y,z", *circular)
    reading = waveform_reading([path], "H", range_hz=AUDIO)
    assert (reading.value, codes(reading)) == (pytest.approx(70.71, abs=0.01), ["unit-assumed"])
    assert doubts(waveform_reading([path], "H")) == ["5.3.3"]


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<i2"])
@pytest.mark.parametrize("order", "CF")
def test_an_array_is_read_piece_by_piece(tmp_path, monkeypatch, dtype, order):
    monkeypatch.setattr(waveform, "_MAPPED_ROWS", 999)
    samples = np.zeros((10_000, 3), dtype, order)
    samples[998:1000] = (300, 0, 400)
    np.save(tmp_path / "h.npy", samples)
    reading = waveform_reading([tmp_path / "h.npy"], "H", rate_hz=1e4, range_hz=AUDIO)
    assert (reading.value, codes(reading)) == (pytest.approx(500), ["unit-assumed"])


def test_one_export_per_axis_with_a_flat_probe(tmp_path, circular):
    times, field = circular
    paths = [
        write_table(tmp_path / f"{axis}.csv", "X,CH1\nSecond,Volt", times, field[:, axis] / 100)
        for axis in range(3)
    ]
    # A blank line moves the ends of this file's blocks.
    paths[1].write_bytes(paths[1].read_bytes().replace(b"\n0.5,", b"\n\n0.5,"))
    settings = {"factors": [factors(39.5, 40, range_hz=AUDIO)], "range_hz": AUDIO}
    reading = waveform_reading(paths, "H", **settings)
    assert (reading.value, doubts(reading)) == (pytest.approx(70.71, abs=0.01), [])
    assert doubts(waveform_reading(paths[:2], "H", **settings)) == ["5.3.6.2"]
    with pytest.raises(InputError, match="bare loop"):
        waveform_reading(paths, "H", factors=[factors(60, -10)])
    write_table(paths[2], "X,CH1\nSecond,Volt", times + 1, field[:, 2])
    with pytest.raises(InputError, match="sampled together"):
        waveform_reading(paths, "H", **settings)


def test_of_four_channels_three_must_be_named(tmp_path):
    paths = saved(tmp_path, "X,CH1,CH2,CH3,CH4\nSecond,V,V,V,V\n0,99,2,3,6\n1,99,2,3,6\n")
    with pytest.raises(InputError, match="--channels"):
        waveform_reading(paths, "H", factors=[factors(0)])
    assert waveform_reading(paths, "H", factors=[factors(0)], channels=(2, 3, 4)).value == 7


@pytest.mark.parametrize(("burst_hz", "expected"), [(5e3, []), (25e3, ["5.3.4"])])
def test_a_reduced_range_cannot_average_a_faster_burst_away(tmp_path, burst_hz, expected):
    samples = np.random.default_rng(0).normal(scale=0.3, size=(200_000, 3))
    period = round(2e5 / burst_hz)
    samples[1234:][:period, 1] += sine(100, burst_hz, 2e5, period)
    np.save(tmp_path / "h.npy", samples)
    reading = waveform_reading([tmp_path / "h.npy"], "H", rate_hz=2e5, range_hz=AUDIO)
    assert reading.value == pytest.approx(100 * np.sqrt(5e3 / burst_hz), rel=0.01)
    assert doubts(reading) == expected


def test_a_missing_sample_forbids_a_pass(tmp_path, circular):
    circular[1][5000, 2] = np.nan
    path = write_table(tmp_path / "h.csv", "time_s,x,y,z", *circular)
    assert doubts(waveform_reading([path], "H", range_hz=AUDIO)) == ["5.4.3.2"]


def timed(*times, header="time_s,x,y,z"):
    return header + "".join(f"\n{each},1,1,1" for each in times)


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        (timed(0, 1, 2, 3, 5, 6, 7, 8), {}, "line 6: the time steps by 2 s"),
        (timed(0, 1, 2, 2, 3, 4), {}, "line 5: the time steps by 0 s"),
        (timed(0), {}, "two samples"),
        (timed(0, 1, 2), {"rate_hz": 1e3}, "the rate given"),
        (timed(0, 1, 2, header="Sample Interval,1e-6\ntime_s,x,y,z"), {}, "its header says"),
        (timed(0, 1, 2, header="time,x,y,z"), {}, "s, ms or µs"),
        (timed(0, 1, header="time_s,x (dBA/m),y (dBA/m),z (dBA/m)"), {}, "envelope"),
        (timed(0, 1, header="frequency_hz,x,y,z"), {}, "is a spectrum"),
        ("x,y,z\n1,1,1\n", {}, "--rate-hz"),
    ],
)
def test_waveforms_that_are_refused(tmp_path, text, settings, cause):
    with pytest.raises(InputError, match=cause):
        waveform_reading(saved(tmp_path, text), "H", **settings)


@pytest.mark.parametrize(
    ("array", "cut", "cause"),
    [
        (np.zeros((3, 50)), None, "Transpose"),
        (np.zeros((0, 3)), None, "shape"),
        (np.zeros((50, 3), complex), None, "real numbers"),
        (np.zeros((50, 3), object), None, "not an array of numbers"),
        (np.zeros((50, 3)), -8, "truncated"),
        (np.zeros((50, 3)), 30, "truncated"),
    ],
)
def test_arrays_that_are_refused(tmp_path, array, cut, cause):
    path = tmp_path / "h.npy"
    np.save(path, array)
    path.write_bytes(path.read_bytes()[:cut])
    with pytest.raises(InputError, match=cause):
        waveform_reading([path], "H", rate_hz=1e4)
