"""Files that are easily misread, in real layouts and with invented numbers."""

import json
import math
from pathlib import Path

import pytest

from tests.cli import nsscan

CASES, LAYOUTS = (Path(__file__).parent / folder for folder in ("cases", "layouts"))
TRACE = ("--factors", CASES / "flat_60db.csv", "--range-hz", 98e3, 158e3)
MILLITESLA = 1e-3 / (4e-7 * math.pi)
CARRIER, SPUR = math.hypot(50, 10, 5), math.hypot(45, 10, 5)


def run(*arguments):
    named = [CASES / each if str(each).endswith((".csv", ".txt")) else each for each in arguments]
    done = nsscan(*named, "--json")
    return done.err if done.code == 2 else json.loads(done.out)


def spectrum(*arguments):
    return run("analyse", "spectrum", *arguments, "--field", "H")


def codes(result, severity="incomplete"):
    return {each["code"] for each in result["findings"] if each["severity"] == severity}


def test_an_analysers_magnitude_is_one_axis():
    result = spectrum(*(f"magnitude_{axis}.csv" for axis in "xyz"), *TRACE)
    # -11, -12 and -13 dBm in 50 Ω, at 1,000 A/m per volt.
    expected = 1000 * math.sqrt(0.05 * sum(10 ** (dbm / 10) for dbm in (-11, -12, -13)))
    assert (result["verdict"], result["value"]) == ("exceeded", pytest.approx(expected, rel=3e-3))
    alone = spectrum("magnitude_x.csv", *TRACE)
    assert (alone["verdict"], codes(alone)) == ("incomplete", {"axis-missing"})


def test_an_rms_detector_is_incomplete_even_for_a_total():
    assert "wrong-receiver-setting" in codes(spectrum("rms_detector.csv", *TRACE))
    result = spectrum("rms_detector.csv", *TRACE, "--columns", ",total")
    assert (result["verdict"], codes(result)) == ("incomplete", {"wrong-receiver-setting"})
    assert spectrum("magnitude_x.csv", *TRACE, "--columns", ",total")["verdict"] == "pass"


IN_MILLITESLA = MILLITESLA * (math.hypot(0.5, 0.2, 0.1) + math.hypot(0.1, 0.05, 0.02))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("unit_in_title.csv", IN_MILLITESLA),
        ("unit_in_setting.csv", IN_MILLITESLA),
        ("unit_on_total.csv", IN_MILLITESLA),
        ("unit_column.csv", IN_MILLITESLA),
        ("last_row_label.csv", CARRIER + math.hypot(4, 1, 1) + math.hypot(9, 2, 1) + SPUR),
        ("hash_one_row.csv", CARRIER + SPUR),
        ("hash_all_rows.csv", CARRIER + SPUR),
    ],
)
def test_every_unit_and_row_counts(name, value):
    result = spectrum(name)
    assert (result["verdict"], result["value"]) == ("exceeded", pytest.approx(value))
    assert codes(result) == set()


def test_each_point_has_its_own_unit():
    result = run("analyse", "points", "points_unit_column.csv")
    assert (result["verdict"], result["ter"]) == ("exceeded", pytest.approx(1200 / 83))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("last_row_approx.csv", "line 4, column 1: '~360' is not a number"),
        ("positions_as_axes.csv", "If x, y and z are coordinates"),
        ("long_cell.csv", "line 3: the cell '11111111111111111111…' is longer than the limit"),
        ("long_heading.csv", "line 1: the cell 'z a a a a a a a a a …' is longer than the limit"),
        ("rs_min_max_pairs.csv", "min/max pairs, from a peak-detect or envelope acquisition"),
        ("headerless.csv", "--columns"),
        ("magpy_like.csv", "--unit"),
        ("loop_two_factors.csv", "--field"),
    ],
)
def test_refused_in_few_words(name, cause):
    message = run("inspect", name)
    assert cause in message
    assert len(message) < 300


@pytest.mark.parametrize(
    ("name", "channels", "points", "rate_hz"),
    [
        ("tek_three_channels.csv", 3, 12, 20e6),
        ("keysight_blank_start.csv", 3, 10, 20e6),
        ("lecroy.txt", 1, 12, 20e6),
        ("pico_frequency_heading.csv", 2, 12, 500e3),
        ("rigol_x_heading.csv", 2, 12, 100e3),
    ],
)
def test_oscilloscopes(name, channels, points, rate_hz):
    facts = run("inspect", name)
    assert (facts["kind"], facts["unit"], len(facts["channels"])) == ("waveform", "V", channels)
    assert (facts["points"], facts["rate_hz"], facts["maxima"][0]) == (points, rate_hz, 0.989)
    assert codes(facts) == set()


@pytest.mark.parametrize(
    "arguments",
    [
        ["fieldfox.csv"],
        ["headerless.csv", "--unit", "Hz,dBm"],
        ["headerless.csv", "--columns", "frequency_hz,level", "--unit", "dBm"],
        ["headerless.csv", "--columns", "Frequency (Hz),x (dBm)"],
    ],
)
def test_traces(arguments):
    facts = run("inspect", *arguments)
    assert (facts["kind"], facts["unit"], facts["points"]) == ("spectrum", "dBm", 61)
    assert (facts["peak_hz"], facts["peak"]) == (128e3, -10.99)


def test_a_meters_columns_are_left_over_until_they_are_named():
    result = spectrum("magpy_like.csv", "--unit", "Hz", "--unit", "A/m")
    assert (result["value"], codes(result)) == (33, {"numbers-left-over"})
    result = spectrum("magpy_like.csv", "--columns", "frequency_hz,-,total,-,-", "--unit", "A/m")
    assert (result["verdict"], result["value"]) == ("pass", 38.5)
    assert codes(result, "info") == {"column-left-out"}


def test_the_field_chooses_between_two_factors():
    facts = run("inspect", "loop_two_factors.csv", "--field", "H")
    assert (facts["unit"], facts["use"], facts["findings"]) == ("dB(S/m)", "H-field", [])
    result = spectrum("fieldfox.csv", "--factors", "loop_two_factors.csv")
    factor_db = -39.5 - 1.5 * math.log(1.28) / math.log(100)
    expected = math.sqrt(0.05) * 10 ** ((factor_db - 10.99) / 20)
    assert result["value"] == pytest.approx(expected, rel=3e-3)


def test_inspect_shows_each_part():
    lines = nsscan("inspect", CASES / "unit_in_title.csv").out.splitlines()
    for words in (
        ("line 1", "Magnetic flux density (mT)", "used", "the unit of the levels"),
        ("lines 3 to 4", "2 rows", "used"),
        ("column 1", "frequencies in kHz"),
        ("column 4", "z in mT"),
    ):
        assert any(all(word in line for word in words) for line in lines), words


@pytest.mark.parametrize("path", sorted(LAYOUTS.iterdir()), ids=lambda path: path.stem)
def test_an_instruments_own_layout_leaves_nothing_over(path):
    facts = run("inspect", path)
    assert codes(facts) == set()
    if path.name.startswith("scope"):
        assert (facts["unit"], facts["points"], facts["rate_hz"]) == ("V", 4, 500e3)
        assert facts["maxima"] in ([1.5], [1.5, 0.75])
    else:
        assert (facts["unit"], facts["points"]) == ("dBm", 3)
        assert (facts["peak_hz"], facts["peak"]) == (200e3, -20.5)
