"""Each part of a file is used, is harmless, or is reported."""

import math

import numpy as np
import pytest

from geometry.records import InputError
from probes.files.factors import FactorTable
from probes.files.hints import Hints
from probes.files.measurements import spectrum_reading, waveform_reading
from scanner import api

MILLITESLA = 1e-3 / (4e-7 * math.pi)
BARE, HEADED = "Frequency (kHz),X,Y,Z\n", "Frequency (kHz),x (A/m),y (A/m),z (A/m)\n"
ROWS = "127.7,20,30,60\n255.4,1,2,2\n"
"""70 and 3."""


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file.csv").write_text(text, encoding="utf-8")
        return tmp_path / "file.csv"

    return save


@pytest.fixture
def read(saved):
    def read(text, columns=None, unit=None, reader=spectrum_reading, **more):
        reading = reader([saved(text)], "H", hints=Hints.of(columns, unit), **more)
        return reading.value, {each.code for each in reading.findings if each.forbids_pass}

    return read


def placed(line, header):
    return [f"{line}\n{header}{ROWS}", f"{header}{line}\n{ROWS}", f"{header}{ROWS}{line}\n"]


@pytest.mark.parametrize(
    "line",
    [
        *("All values in mT", "Values are in millitesla", "# unit: mT", "Units,mT", "B / mT"),
        *("Exprimé en mT", "mT", ",mT,mT,mT", "Date,2026-02-02,Unit,mT", "Amplitude[mT]"),
        *("MAGNETIC FLUX DENSITY MT", "Probe 7 (mT)", "Display unit,mT", "mTesla"),
    ],
)
def test_a_unit_counts_wherever_it_stands_and_must_agree(read, line):
    for text in placed(line, BARE):
        assert read(text) == (pytest.approx(73 * MILLITESLA), set())
        with pytest.raises(InputError, match="disagree"):
            read(text, unit="µT")
    for text in placed(line, HEADED):
        with pytest.raises(InputError, match="disagree"):
            read(text)


@pytest.mark.parametrize(
    "line",
    ["Range 10 mT", "Flux density", "Levels in dB", "% of limit", "Unit: furlong", "Gauss meter"],
)
def test_a_hint_of_another_unit_rules_out_assuming_one(read, line):
    with pytest.raises(InputError, match="does not give the unit"):
        read(f"{line}\n{BARE}{ROWS}")


def test_an_assumed_unit_is_said_until_it_is_given(saved):
    def codes(**hints):
        reading = spectrum_reading([saved(BARE + ROWS)], "H", hints=Hints.of(**hints))
        return [each.code for each in reading.findings]

    assert "unit-assumed" in codes()
    assert "unit-assumed" not in codes(unit="A/m")


@pytest.mark.parametrize(
    "line",
    [
        *("# 360,45,10,5", "Spur at 360 kHz: 45 A/m", "spur 360 45 10 5", "Total,150", "Max 150"),
        *("Marker 1,360 kHz,45 A/m", "Note: another 45 at 360 kHz", "360;45;10;5", "H = 150"),
        *("Max Hold,150", "Position 2: 150 A/m", "Peak: 45 A/m at 360 kHz", "Ex = 500 V/m"),
        *("Values x 1000", "Scale factor: 1e3", "Multiplier,10", "Cable loss not included"),
    ],
)
def test_numbers_outside_the_table_forbid_a_pass(read, line):
    for text in placed(line, HEADED):
        assert read(text) == (73, {"numbers-left-over"})


@pytest.mark.parametrize(
    "line",
    [
        *("Qi 15 W pad, 5 V supply", "2026-02-02,14:05", "Temperature,23,°C", "Page 1 of 1"),
        *("Limit (A/m),90", "Reference level 90 A/m", "Total: 73 A/m", "Max,127.7,20,30,60"),
        *("Peak: 70 A/m at 127.7 kHz", "RBW: 3 kHz, Detector: Peak", "Galaxy S21 5G", "Gain,0"),
        *("EUT 100 x 100 x 10 mm", "No overload", "Range: 3 kHz to 10 MHz", "Project,4711"),
    ],
)
def test_what_adds_nothing_is_harmless(read, line):
    for text in (*placed(line, HEADED), *placed(line, BARE)):
        assert read(text) == (73, set())


def with_column(heading, first, second, header=HEADED):
    one, other = ROWS.splitlines()
    return f"{header.strip()},{heading}\n{one},{first}\n{other},{second}\n"


@pytest.mark.parametrize(
    ("column", "doubts"),
    [
        (("Total (A/m)", 70, 3), set()),
        (("|H| (µT)", 87.96, 3.77), set()),
        (("Limit (A/m)", 90, 90), set()),
        (("Harmonic", 1, 2), set()),
        (("Flag", 0, 0), set()),
        (("Remark", "carrier", "2nd"), set()),
        (("Peak", 150, 4), {"numbers-left-over"}),
        (("Run 2 (A/m)", 150, 4), {"numbers-left-over"}),
        (("Remark", "was 150 A/m", ""), {"numbers-left-over"}),
        (("H at 20 mm", 150, 4), {"numbers-left-over"}),
        (("Field at limit distance (A/m)", 150, 4), {"numbers-left-over"}),
        (("Margin (dB)", -3, 20), {"numbers-left-over"}),
        (("Again", ">150", "~4"), {"numbers-left-over"}),
        (("Status", "OVERLOAD", "ok"), {"overload"}),
        (("Detector", "Peak", "RMS"), {"wrong-receiver-setting"}),
    ],
)
def test_a_further_column(read, column, doubts):
    assert read(with_column(*column)) == (pytest.approx(73), doubts)
    assert read(with_column(*column), columns=",,,,-") == (73, set())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_column("Total (A/m)", 150, 3), "line 2: .* is 150, but the axes give 70"),
        (with_column("Total (A/m)", 70, 1), "line 3"),
        (with_column("Total (mT)", 70, 3), "line 2"),
        (with_column("Unit", "mT", "µT", BARE), "disagree"),
        (with_column("Unit", "kG", "kG", BARE), "not a unit of level"),
        (with_column("Limit (mT)", 1, 1, BARE), "does not give the unit"),
        (with_column("B", 70, 3, BARE), "does not give the unit"),
        (with_column("Total (mT)", "", ""), "disagree"),
        (with_column("Remarks (all in mT)", "ok", "ok"), "disagree"),
        ("Frequency in MHz\n" + HEADED + ROWS, "disagree"),
        (HEADED + "kHz,mT,mT,mT\n" + ROWS, "disagree"),
        ("f (kHz),Total (1000 A/m)\n127.7,1\n", "not a unit of level"),
        ("f (kHz),Ex (A/m),Ey (A/m),Ez (A/m)\n" + ROWS, "names the E-field"),
        ("f (kHz),x (mm),y (mm),z (mm),H (A/m)\n127,0,0,9,1\n128,5,0,9,1\n", "coordinate"),
        ("RBW,3000\nRBW,10000\n" + HEADED + ROWS, "disagree on the RBW"),
    ],
)
def test_what_contradicts_itself_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("row", "doubts"),
    [
        ("Sum,383.1,21,32,62", set()),
        ("Mean,191.55,10.5,16,31", set()),
        ("mean,360,45,10,5", {"numbers-left-over"}),
        ("total,360,45,10,5", {"numbers-left-over"}),
    ],
)
def test_a_row_is_a_summary_only_if_its_numbers_make_it_one(read, row, doubts):
    assert read(f"Name,{HEADED}a,127.7,20,30,60\nb,255.4,1,2,2\n{row}\n") == (73, doubts)


def test_axes_that_are_rounded_down_do_not_lower_their_total(read):
    value, _ = read("f (kHz),x (mT),y (mT),z (mT),Total (mT)\n127.7,0.1,0.0,0.0,0.124\n")
    assert value == pytest.approx(0.1235 * MILLITESLA)


@pytest.mark.parametrize(
    "line",
    [
        *("Det,AVG", "RMS detector", "Trace 1 Detector: Sample", "Detector,Peak\nDetector,RMS"),
        *("Max hold off", "Trace Math,Subtract", "Level Offset,-20,dB", "External Gain,20"),
    ],
)
def test_a_wrong_setting_however_it_is_stated(read, line):
    assert read(f"{line}\n{HEADED}{ROWS}") == (73, {"wrong-receiver-setting"})


def test_a_total_takes_the_highest_of_the_axes_factors(read):
    table = FactorTable.read(b"f (Hz),x (dBS/m),y (dBS/m),z (dBS/m)\n1,0,40,0\n1e7,0,40,0\n", "f")
    assert read("f (kHz),Total (V)\n127.7,1\n", factors=[table])[0] == pytest.approx(100)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("time_s,x,y,z,peak\n0,1,1,1,150\n1e-4,1,1,1,150\n", "numbers-left-over"),
        ("time_s,Total (A/m),x (A/m),y (A/m)\n0,5,3,4\n1e-4,5,3,4\n", "axis-missing"),
        ("time_s,x (mm),y (mm),H (A/m)\n0,5,3,4\n1e-4,5,3,4\n", "axis-missing"),
        ("Unit,A/m\ntime_s,CH1,CH2,MATH\n0,5,3,4\n1e-4,5,3,4\n", "axis-missing"),
        ("Acquisition Mode,Average\ntime_s,x,y,z\n0,5,3,4\n1e-4,5,3,4\n", "wrong-receiver-setting"),
    ],
)
def test_waveforms_in_doubt(read, text, doubt):
    assert doubt in read(text, reader=waveform_reading)[1]


def test_blank_samples_are_harmless_only_at_the_ends(read):
    with pytest.raises(InputError, match="line 3: its values are empty"):
        read("time_s,x,y,z\n0,1,1,1\n1,,,\n2,1,1,1\n", reader=waveform_reading)


def test_an_array_takes_a_unit(tmp_path):
    np.save(tmp_path / "b.npy", np.tile([0.3, 0, 0.4], (20, 1)))
    reading = waveform_reading([tmp_path / "b.npy"], "H", rate_hz=2e7, hints=Hints.of(unit="mT"))
    assert reading.value == pytest.approx(0.5 * MILLITESLA)


def test_a_factor_table_is_held_to_the_same():
    def table(text):
        return FactorTable.read(text.encode(), "f.csv", "H")

    titled = table("Loop, factors in dB(pT/µV)\nf (Hz),AF (dB)\n1,61.984\n9,61.984\n")
    assert (titled.factor(5), titled.check("H")) == (pytest.approx(1000, rel=1e-4), [])
    rows = "f (Hz),AF (dBS/m)\n1,60\n9,60\n"
    for text in (
        rows + "Add 20 dB with the attenuator\n",
        rows + "# 5,75\n",
        rows.replace("\n1,", "\nabout 1,"),
    ):
        assert [each.code for each in table(text).check("H")] == ["numbers-left-over"]
    assert table("Multiply by the factor; cable loss not included\n" + rows).check("H") == []
    with pytest.raises(InputError, match="disagree"):
        table("Factors in dB(pT/µV)\n" + rows)


CLOUD = "field,x_mm,y_mm,z_mm,value,duration_s\nH,0,0,850,45,2\nE,0,0,850,8.3,2\n"


def test_a_cloud_is_held_to_the_same(saved):
    def judged(text, **hints):
        exposure = api.analyse(saved(text), **hints)
        return exposure.verdict, exposure.ter, {each.code for each in exposure.findings}

    assert judged(CLOUD) == ("pass", 0.5, judged(CLOUD, unit="A/m,V/m")[2] | {"unit-assumed"})
    assert "unit-assumed" in {each.code for each in api.analyse(saved(CLOUD)).conditions}
    assert judged("H in µT\n" + CLOUD)[1] == pytest.approx(0.5 * MILLITESLA / 1000)
    assert judged(CLOUD + "Highest H: 150 A/m\n")[0] == "incomplete"
    extra = CLOUD.replace("_s\n", "_s,peak\n").replace(",2\n", ",2,150\n")
    assert (judged(extra)[0], judged(extra, columns=",,,,,,-")[0]) == ("incomplete", "pass")
    once = "field,x_mm,y_mm,z_mm,value,unit\nH,0,0,850,0.01,mT\nH,9,0,850,0.5,\n"
    assert judged(once)[:2] == ("exceeded", pytest.approx(0.5 * MILLITESLA / 90))
    bare = CLOUD.partition("\n")[2]
    named = judged(bare, columns="field,x,y,z,value,duration", unit=["mm", "s", "kV/m", "A/m"])
    assert named[:2] == ("exceeded", pytest.approx(100))


@pytest.mark.parametrize(
    ("hints", "cause"),
    [
        ({"unit": "furlong"}, "not a unit"),
        ({"unit": "mT,µT"}, "two units for the same thing"),
        ({"unit": "MHz"}, "disagree"),
        ({"columns": "f,x"}, "names 2, but file.csv has 4"),
        ({"columns": "frequency_hz,x,y,z"}, "disagree"),
    ],
)
def test_hints_that_do_not_fit(read, hints, cause):
    with pytest.raises(InputError, match=cause):
        read(HEADED + ROWS, **hints)
