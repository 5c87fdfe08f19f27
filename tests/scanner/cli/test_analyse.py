import json
import math

import numpy as np
import pytest

from tests.cli import nsscan
from tests.probes.traces import (
    FULL_RANGE_SWEEPS,
    sine,
    sweep,
    write_export,
    write_sweep,
    write_table,
)
from tests.shared import shared_file

CLOUD = "assessment,side,field,role,x_mm,y_mm,z_mm,d_meas_mm,d_enc_mm,value,ratio,duration_s\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="file.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return save


@pytest.fixture
def factors(saved):
    """1 A/m for each millivolt."""
    return saved("Frequency (MHz),Factor (dB(S/m))\n0.003,60\n10,60\n", "factors.csv")


def analysed(*args):
    done = nsscan("analyse", *args, "--json")
    assert done.code != 2, done.err
    return done.code, json.loads(done.out)


def doubts(result):
    return {each["clause"] for each in result["findings"] if each["severity"] == "incomplete"}


@pytest.mark.parametrize(
    ("rows", "value"),
    [
        ("127700,30,0,0\n383100,0,10,0\n638500,0,0,0.5\n", 40),
        ("127700,30,0,0\n383100,0.7,0.7,0.7\n", 30 + 0.7 * math.sqrt(3)),
        ("127700,0.3,0.4,0\n", 0.5),
    ],
)
def test_a_list_of_components_needs_no_flag(saved, rows, value):
    code, result = analysed("spectrum", saved("frequency_hz,x,y,z\n" + rows), "--field", "H")
    assert (code, result["verdict"]) == (0, "pass")
    assert (result["value"], result["ratio"]) == pytest.approx((value, value / 90))
    assert sum(each["value"] for each in result["components"]) == pytest.approx(value)


@pytest.mark.parametrize(
    ("field", "environment", "level", "code"),
    [
        ("E", "uncontrolled", 83, 3),
        ("h", "uncontrolled", 90, 0),
        ("E", "controlled", 170, 0),
        ("H", "controlled", 180, 0),
    ],
)
def test_each_reference_level_and_a_ratio_of_one_passes(saved, field, environment, level, code):
    path = saved("frequency_hz,x,y,z\n127700,0,90,0\n")
    found, result = analysed("spectrum", path, "--field", field, "--environment", environment)
    assert (found, result["ratio"]) == (code, pytest.approx(90 / level))


def test_a_trace_gives_components_and_not_bins(tmp_path):
    tones = [(128e3, 30), (384e3, 0, 10), (640e3, 0, 0, 0.5)]
    path = write_sweep(tmp_path / "h.csv", sweep(tones, 3e3, 1e7, 1e4, points=2001))
    for flags in ((), ("--rbw-hz", 1e4)):
        code, result = analysed("spectrum", path, "--field", "H", *flags)
        assert (code, result["ratio"]) == (0, pytest.approx(40 / 90, rel=1e-3))
    code, result = analysed("spectrum", path, "--field", "H", "--rbw-hz", 3e4)
    assert (code, doubts(result)) == (4, {"5.4.2.1"})


@pytest.mark.parametrize(
    ("level", "flags", "code"),
    [
        (30, (), 4),
        (30, ("--range-hz", 3e4, 3e5), 0),
        (30, ("--range-hz", 3e4, 1e5), 4),
        (100, (), 3),
    ],
)
def test_part_of_the_range_passes_only_as_a_reduced_range(tmp_path, level, flags, code):
    path = write_sweep(tmp_path / "h.csv", sweep([(128e3, level)], points=301))
    found, result = analysed("spectrum", path, "--field", "H", *flags)
    assert found == code
    assert "5.3.4" in [each["clause"] for each in result["findings"]]


def test_an_export_for_each_axis_and_sweep(tmp_path, factors):
    traces = [sweep([(128e3, 3, 4, 12)], *each, points=301) for each in FULL_RANGE_SWEEPS]
    paths = [
        write_export(tmp_path / f"{number}{'xyz'[axis]}.csv", trace, axis)
        for number, trace in enumerate(traces)
        for axis in range(3)
    ]
    code, result = analysed("spectrum", *paths, "--field", "H", "--factors", factors)
    assert (code, result["value"], result["findings"]) == (0, pytest.approx(13, rel=1e-3), [])


def test_a_real_layout_with_a_real_table_for_another_band(factors):
    trace = shared_file("instruments/files/made_keysight_trace.csv")
    code, result = analysed("spectrum", trace, "--field", "H", "--factors", factors)
    volts = sum(math.sqrt(50e-3 * 10 ** (dbm / 10)) for dbm in (-20, -46))
    assert (code, result["value"]) == (4, pytest.approx(1000 * volts, rel=1e-3))
    table = shared_file("instruments/files/antenna_factor_applyaf.csv")
    done = nsscan("analyse", "spectrum", trace, "--field", "E", "--factors", table)
    assert done.code == 2
    assert "never extrapolated" in done.err


def test_the_terminal_shows_what_was_counted(saved):
    path = saved("frequency_hz,x,y,z\n127700,30,0,0\n638500,0,0,0.5\n")
    out = nsscan("analyse", "spectrum", path, "--field", "H").out
    assert "under the sensitivity level" in next(x for x in out.splitlines() if "638.5 kHz" in x)
    assert "pass (H = 30 A/m, ratio 0.333" in out


@pytest.mark.parametrize(
    ("y_rms", "flags", "value"),
    [
        (0, (), 70.7),
        (0, ("--max-frequency-hz", 1e5), 50),
        (50, (), 70.7),
        (50, ("--max-frequency-hz", 1e5), 70.7),
    ],
)
def test_a_sine_with_either_window(tmp_path, y_rms, flags, value):
    x, y = sine(50, 1e5, 2e7, 1000), sine(y_rms, 1e5, 2e7, 1000, phase_deg=90)
    path = write_table(tmp_path / "h.csv", "time_s,x,y,z", np.arange(1000) / 2e7, x, y, 0 * x)
    code, result = analysed("waveform", path, "--field", "H", *flags)
    assert (result["value"], result["ratio"]) == pytest.approx((value, value / 90), rel=1e-3)
    assert (code, doubts(result)) == (4, {"5.4.3.2"})


@pytest.mark.parametrize(
    ("rms", "flags", "code"),
    [(50, ("--max-frequency-hz", 1e4), 0), (90, ("--max-frequency-hz", 1e4), 3), (50, (), 4)],
)
def test_a_second_in_an_array(tmp_path, rms, flags, code):
    np.save(tmp_path / "e.npy", np.outer(sine(rms, 1e4, 1e5, 100_000), [0.6, 0, 0.8]))
    found, _ = analysed("waveform", tmp_path / "e.npy", "--field", "E", "--rate-hz", 1e5, *flags)
    assert found == code


def test_a_scopes_export_takes_factors_and_a_choice_of_channels(saved, factors):
    path = saved("X,CH1,CH2,CH3,CH4\nSecond,mV,mV,mV,mV\n0,99,2,3,6\n1e-6,99,0,0,0\n")
    _, result = analysed(
        "waveform", path, "--field", "H", "--factors", factors, "--channels", 2, 3, 4
    )
    assert result["value"] == pytest.approx(7)


@pytest.mark.parametrize(
    "flags",
    [
        ("spectrum", "--rbw-hz", "0"),
        ("spectrum", "--rbw-hz", "nan"),
        ("spectrum", "--range-hz", "3e5", "3e4"),
        ("waveform", "--max-frequency-hz", "100"),
        ("waveform", "--rate-hz", "-1"),
    ],
)
def test_an_impossible_flag_is_named(saved, flags):
    done = nsscan("analyse", *flags, "--field", "H", saved("frequency_hz,x,y,z\n1e5,1,1,1\n"))
    assert done.code == 2
    assert flags[1] in done.err


def row(field, value, role="final", side="top", duration_s=1, ratio="", x=0):
    return f"sides,{side},{field},{role},{x},0,835.5,25,17,{value},{ratio},{duration_s}\n"


BOTH = row("H", 45, ratio=0.5) + row("E", 8.3, ratio=0.1)


@pytest.mark.parametrize(
    ("rows", "code", "ter", "clauses"),
    [
        (BOTH, 0, 0.5, set()),
        (BOTH + row("H", 99, side="left"), 3, 1.1, {"5.4.1"}),
        (row("H", 45), 4, 0.5, {"5.4.1"}),
        (BOTH + row("H", ""), 4, 0.5, {"5.4.1"}),
        (BOTH + row("H", 80, role="survey"), 4, 80 / 90, {"5.4.1"}),
        (row("H", 45, duration_s=0.2) + row("E", 8.3), 4, 0.5, {"5.4.2.2"}),
        (row("H", 0.045, ratio=0.5) + row("E", 8.3), 4, 0.1, {"4.4.2"}),
        (row("H", 108, ratio=0.5) + row("E", 8.3), 3, 1.2, set()),
    ],
    ids=[
        *("pass", "exceeded", "no E", "a value missing", "final under survey", "too short"),
        *("values in kA/m", "ratio understated"),
    ],
)
def test_a_cloud_is_judged_afresh(saved, rows, code, ter, clauses):
    found, result = analysed("points", saved(CLOUD + rows))
    assert (found, result["ter"], doubts(result)) == (code, pytest.approx(ter), clauses)


@pytest.mark.parametrize(
    ("ratios", "code", "ter"),
    [((1.2, 0.5, 0.5, 0.4, 0.4, 0.3), 3, 1.2), ((1.2, 0.7, 0.7, 0.6, 0.5, 0.5), 0, 0.7)],
)
def test_a_mean_under_half_the_maximum_does_not_stand(saved, ratios, code, ter):
    line = (row("E", 83 * each, role="average", x=x) for x, each in enumerate(ratios))
    rows = "".join(line) + row("H", 9)
    found, result = analysed("points", saved(CLOUD + rows))
    assert (found, result["ter"]) == (code, pytest.approx(ter))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ((CLOUD + BOTH).replace(",", ";").replace(".", ","), "cp1252"),
        ((CLOUD + BOTH).replace(",", "\t").upper(), "utf-16"),
        ("Chargeur nº 3\n\n" + CLOUD + "\n,,,\n" + BOTH, "utf-8-sig"),
        (CLOUD + ",,,,mm,mm,mm,mm,mm,-,-,s\n" + BOTH, "utf-8"),
        (CLOUD.replace("z_mm", "Z (cm)") + BOTH.replace("835.5", "83.55"), "utf-8"),
    ],
)
def test_a_cloud_saved_any_way_reads_the_same(saved, text, encoding):
    code, result = analysed("points", saved(text, encoding=encoding))
    assert (code, result["ter"], result["worst"]["side"]) == (0, 0.5, "top")
    assert result["worst"]["position_mm"] == pytest.approx([0, 0, 835.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("frequency_hz,x,y,z\n1e5,1,1,1\n", "not a point cloud"),
        (CLOUD + row("H", ""), "has no values"),
        (CLOUD + row("B", 45), "line 2: field is 'B'"),
        (CLOUD + row("H", -45), "zero or more"),
        (CLOUD + row("H", 45, role="finale"), "role is 'finale'"),
        (CLOUD + row("H", "45,5"), "decimal comma"),
        (CLOUD + BOTH[:-12], "truncated"),
        (CLOUD.replace("x_mm", "x") + BOTH, "needs its unit"),
    ],
)
def test_clouds_that_are_refused(saved, text, cause):
    done = nsscan("analyse", "points", saved(text))
    assert done.code == 2
    assert cause in done.err


def test_a_unit_that_is_only_assumed_is_a_condition(saved):
    path = saved("frequency_hz,x,y,z\n127700,30,0,0\n")
    assert "unit-assumed" in [
        one["code"] for one in analysed("spectrum", path, "--field", "H")[1]["conditions"]
    ]
    assert "condition (5.4): " in nsscan("analyse", "spectrum", path, "--field", "H").out
