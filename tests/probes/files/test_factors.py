import pytest

from geometry.records import InputError
from probes.files.factors import FactorTable
from tests.shared import shared_file


def table(text):
    return FactorTable.read(text.encode(), "factors.csv")


LOOP = "Frequency (kHz),Antenna factor (dB(S/m))\n1,60\n100,20\n"


def test_a_loop_falls_as_one_over_frequency_between_rows():
    assert table(LOOP).factor([1e3, 4e3, 1e4, 1e5]) == pytest.approx([1000, 250, 100, 10])


@pytest.mark.parametrize("frequency_hz", [0, 999, 100_001, float("nan")])
def test_never_extrapolated(frequency_hz):
    with pytest.raises(InputError, match="never extrapolated"):
        table(LOOP).factor([5e3, frequency_hz])


@pytest.mark.parametrize(
    "text",
    [
        "frequency_hz,af_db_s_m\n100000,20\n1000,60\n",
        "f/MHz;AF [dB(pT/µV)]\n0,001;61,984\n0,1;21,984\n",
        "Frequency,Factor\nkHz,A/m/V\n1,1000\n100,10\n",
        "Factor (dBS/m),Frequency (kHz),Uncertainty (dB)\n60,1,0.5\n20,100,0.5\n",
    ],
)
def test_other_ways_to_write_the_same_table(text):
    assert table(text).check("H") == []
    assert table(text).factor(1e4) == pytest.approx(100, rel=1e-4)


def test_a_column_per_axis():
    found = table("f (Hz),z (dB/m),x (dB/m),y (dB/m)\n1,40,0,20\n9,40,0,20\n")
    assert [found.factor(5, axis) for axis in range(3)] == pytest.approx([1, 10, 100])


@pytest.mark.parametrize(
    ("heading", "value", "ratio"),
    [("Loss (dB)", 6.0206, 2), ("Gain (dB)", 20, 0.1), ("Gain (dB)", -6.0206, 2)],
)
def test_loss_is_made_up_for_and_gain_taken_off(heading, value, ratio):
    found = table(f"frequency_hz,{heading}\n1,{value}\n9,{value}\n")
    assert found.check("loss") == []
    assert found.factor(5) == pytest.approx(ratio, rel=1e-5)


def test_bare_decibels_serve_with_a_warning():
    (finding,) = table("frequency_hz,factor_db\n1,0\n9,0\n").check("H")
    assert finding.severity == "warning"
    assert "dB(S/m)" in finding.message


@pytest.mark.parametrize(
    ("text", "use", "cause"),
    [
        (LOOP, "E", "H-field factors"),
        (LOOP, "loss", "not a cable's loss"),
        ("f (Hz),AF (dB/m)\n1,0\n9,0\n", "H", "51.53 dB"),
        ("f (Hz),Loss (dB)\n1,0\n9,0\n", "H", "cable loss"),
        ("f (Hz),Loss (dB)\n1,-3\n9,-3\n", "loss", "negative loss"),
        ("f (Hz),Cable (dB)\n1,-3\n9,-3\n", "loss", "negative loss"),
        ("Frequency,AF (dB/m)\n1,0\n9,0\n", "E", "Hz, kHz or MHz"),
        ("f (Hz),AF\n1,0\n9,0\n", "E", "unit is not given"),
        ("f (Hz),Level (dBm)\n1,0\n9,0\n", "E", "unit is 'dBm'"),
        ("f (Hz),AF (dB/m)\n1,0\n1,3\n", "E", "line 3: this frequency is given twice"),
        ("f (Hz),AF (dB/m)\n0,0\n1,3\n", "E", "line 2: the frequency"),
        ("f (Hz),AF (uT/V)\n1,0\n2,3\n", "H", "line 2: this cannot be a factor"),
        ("f (Hz),AF (dB/m),Old AF (dB/m)\n1,0,0\n2,3,3\n", "E", "2 columns"),
    ],
)
def test_what_does_not_suit_is_refused(text, use, cause):
    with pytest.raises(InputError, match=cause):
        table(text).check(use)


def test_a_real_table_for_another_band_is_refused():
    path = shared_file("instruments/files/antenna_factor_applyaf.csv")
    found = FactorTable.read(path.read_bytes(), path.name)
    assert (len(found.frequency_hz), found.range_hz, found.unit) == (6, (290e6, 400e6), "dB/m")
    assert found.factor(400e6) == pytest.approx(10 ** (15.9 / 20))
    with pytest.raises(InputError, match="3 kHz to 10 MHz is needed"):
        found.factor([3e3, 10e6])
