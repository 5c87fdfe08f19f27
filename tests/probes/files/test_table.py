import numpy as np
import pytest

from geometry.records import InputError
from probes.files import rows as reader
from probes.files.cells import ColumnHeading, heading
from probes.files.description import describe
from probes.files.table import parse_table
from probes.signal.units import HERTZ

CLEAN = "frequency_hz,x,y\n127700,30.5,0\n255400,1200.25,-0.001\n"


def numbers(text):
    table = parse_table(text.encode(), "t.csv")
    return table.numbers(table.columns)[0].tolist()


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.upper(),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("-", "−"),
        CLEAN.replace("30.5", "３０．５"),
        "Time,14:05\nRBW,3000\n" + CLEAN,
        "# " + CLEAN,
        CLEAN.replace("y\n", "y\nHz,-,-\n"),
        "sep=,\n2026\nCharger 3, top side\n\n" + CLEAN,
        "2026-02-02,14:05\n" + CLEAN,
        CLEAN + "\nEnd of data\nTotal,1230.75,0\n",
        CLEAN.replace("\n255", "\nfrequency_hz,x,y\n# second page\n255"),
        '"frequency_hz","x","y"\n"127700","30,5","0"\n"255400","1200,25","-0,001"\n',
        'frequency_hz,x,y\n"127,700",30.5,0\n"255,400","1,200.25",-1E-3\n',
        "frequency_hz;x;y\n127.700;30,5;0\n255.400;1.200,25;-0,001\n",
        "frequency_hz;x;y\n127\u202f700;30,5;0\n255 400;1\u00a0200,25;-0,001\n",
        "note,frequency_hz,x,y\nfirst,127700,30.5,0\nsecond,255400,1200.25,-0.001\n",
    ],
)
def test_saved_any_way_it_reads_the_same(text):
    assert numbers(text) == [[127700, 30.5, 0], [255400, 1200.25, -0.001]]
    assert [each.name for each in parse_table(text.encode(), "t").columns] == [
        "frequency",
        "x",
        "y",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("frequency_hz,x,y\n", "no table"),
        (CLEAN.replace(".", ","), "line 2: the row has more numbers"),
        (CLEAN.replace("30.5", "n/a"), "line 2, column 2: 'n/a' is not a number"),
        (CLEAN.replace("30.5", ""), "line 2, column 2: it is empty"),
        (CLEAN.replace("127700", "1277OO"), "line 2, column 1"),
        (CLEAN.replace("127700", "n/a"), "line 2"),
        (CLEAN.replace("255400", ""), "line 3, column 1"),
        (CLEAN.replace("255400", "n/a"), "line 3"),
        (CLEAN.replace("255400", "#VALUE!"), "line 3"),
        (CLEAN.replace("30.5", "NaN"), "line 2: a value is NaN"),
        (CLEAN.replace("00,", "00 Hz,"), "line 2, column 1: '127700 Hz' has its unit in the cell"),
        (CLEAN[:-9], "line 3: .* truncated"),
        ("Values,3\n" + CLEAN, "truncated: its header promises 3 rows and it has 2"),
        (CLEAN + "Trace 2\n1,2,3\n", "line 4: the numbers are interrupted by 'Trace 2'"),
        ("f;x\n1;30.5\n2;10,5\n", "mixes decimal points"),
        ("f\tx\n127,700\t30\n", "'127,700' is ambiguous"),
        ("f;x\n127.700;30\n", "'127.700' is ambiguous"),
        ("Freq(Hz),S21(dB)\n1000,-3\n", "network analyser"),
        ("! cable\n# Hz S DB R 50\n1000 -30 0 -3 0 -3 0 -30 0\n", "network analyser"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        numbers(text)


def test_headings_that_end_before_the_frequencies_are_refused(tmp_path):
    (tmp_path / "t.csv").write_text("! DATA Page 1\nHarmonic,freq_khz,X\nf2,383.1,23.5\n")
    with pytest.raises(InputError, match="line 3: the row has more numbers"):
        describe(tmp_path / "t.csv")


def test_a_phone_in_the_title_is_no_s_parameter():
    assert len(numbers("Galaxy S21 on the pad\n" + CLEAN)) == 2


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_rows_far_down_are_held_to_the_same_rules(delimiter, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_LINES", 100)
    rows = ["f,x", *(f"{row},{row}.5" for row in range(1000))]

    def saved():
        text = "\n".join(rows)
        return text if delimiter == "," else text.replace(",", ";").replace(".", ",")

    assert np.sum(numbers(saved()), axis=0).tolist() == [499_500, 500_000]
    rows[700] = "699,3,5"
    with pytest.raises(InputError, match="line 701: the row has more numbers"):
        numbers(saved())


@pytest.mark.parametrize(
    "setting", ["RBW,3000", "RBW,3,kHz", "rbw: 3 kHz", "RBW = 0.003MHz", "RBW (kHz),3"]
)
def test_settings_are_read_by_key(setting):
    notes = parse_table(f"{setting}\n{CLEAN}".encode(), "t").notes
    assert notes.amount("rbw", "the RBW", HERTZ) == 3000


@pytest.mark.parametrize(
    ("cell", "name", "unit"),
    [
        ("Frequency (MHz)", "frequency", "MHz"),
        ("FREQ[KHZ]", "freq", "KHZ"),
        ("f / kHz", "f", "kHz"),
        ("Hx in A/m", "hx", "A/m"),
        ("x_a_per_m", "x", "a/m"),
        ("x_db_uv", "x", "dbuv"),
        ("Antenna Factor (dB(S/m))", "antenna factor", "dB(S/m)"),
        ("x (furlongs)", "x", "furlongs"),
        ("d_meas_mm", "d meas", "mm"),
    ],
)
def test_units_in_headings(cell, name, unit):
    assert heading(cell) == ColumnHeading(name, unit)
