"""Instruments' own layouts, against what is known to be in each."""

import numpy as np
import pytest

from geometry.records import InputError
from probes.files.factors import FactorTable
from probes.files.measurements import spectrum_reading
from probes.files.spectrum import read_spectrum
from probes.files.table import read_table
from probes.files.waveform import read_waveform
from tests.shared import shared_file

# 1,000 A/m per volt, so -20 dBm is 22.36 A/m.
FLAT = FactorTable.read(b"frequency_hz,af (dBS/m)\n3000,60\n1e7,60\n", "flat.csv")


def export(name):
    return shared_file(f"instruments/files/{name}")


@pytest.mark.parametrize(
    ("name", "points", "step_s", "maxima"),
    [
        ("rigol_ds1054z_4ch.csv", 1200, 0.5e-9, [4.08, 1.20, 3.60, 3.40]),
        ("rigol_ds1102e_time_column.csv", 600, 2e-6, [4.48, 5.60]),
        ("made_tektronix_scope.csv", 500, 1e-6, [2.0]),
        ("made_siglent_scope.csv", 500, 1e-6, [2.0]),
    ],
)
def test_oscilloscopes(name, points, step_s, maxima):
    file = read_waveform(export(name))
    assert (file.unit.symbol, file.points, file.maxima()) == ("V", points, maxima)
    assert file.rate_hz == pytest.approx(1 / step_s, rel=1e-6)


def test_keysight_oscilloscope():
    file = read_waveform(export("keysight_scope_2ch.csv"))
    assert (file.unit.symbol, file.points, file.rate_hz) == ("V", 2000, 1e9)
    minima = np.vstack(list(file.blocks())).min(axis=0)
    assert minima == pytest.approx([-6.03015e-3, -11.45729e-3], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "points", "rbw_hz", "kilohertz", "dbm", "doubts"),
    [
        ("made_keysight_trace.csv", 1001, 3e3, [127.74, 255.45], [-20, -46], []),
        ("made_rohde_schwarz_trace.dat", 1001, 3e3, [127.78, 255.36], [-20, -46], ["5.4.2.2"]),
        ("made_rigol_trace.csv", 601, None, [128], [-30], []),
    ],
)
def test_analysers(name, points, rbw_hz, kilohertz, dbm, doubts):
    file = read_spectrum(read_table(export(name)))
    (sweep,) = file.sweeps
    assert (file.unit.symbol, sweep.levels.shape, sweep.rbw_hz) == ("dBm", (points, 1), rbw_hz)
    assert (file.peak[0] / 1e3, file.peak[1]) == pytest.approx((kilohertz[0], dbm[0]), abs=0.05)
    reading = spectrum_reading([export(name)], "H", factors=[FLAT], range_hz=(30e3, 300e3))
    found = reading.components
    assert [each.frequency_hz / 1e3 for each in found] == pytest.approx(kilohertz, abs=0.01)
    assert [20 * np.log10(each.x / 223.607) for each in found] == pytest.approx(dbm, abs=0.05)
    assert [each.clause for each in reading.findings if each.forbids_pass] == [*doubts, "5.3.6.2"]


@pytest.mark.parametrize(
    "name",
    [
        "made_keysight_trace.csv",
        "made_rohde_schwarz_trace.dat",
        "made_siglent_scope.csv",
        "made_tektronix_scope.csv",
    ],
)
def test_an_export_cut_short_is_truncated(name, tmp_path):
    cut = tmp_path / name
    cut.write_bytes(b"".join(export(name).read_bytes().splitlines(keepends=True)[:-1]))
    read = read_waveform if "scope" in name else lambda path: read_spectrum(read_table(path))
    with pytest.raises(InputError, match="truncated"):
        read(cut)


@pytest.mark.parametrize(
    "text",
    [
        "X,CH1,Start,Increment,\nSequence,Volt,-1e-3,2e-6\n70,0.5,\n71,1.5,\n72,-2,\n",
        "x-axis,1\nsecond,Volt\n-2E-06,+500E-03\n0,+1.5E+00\n2E-06,-2E+00\n",
        "Record Length,3,,0,0.5,\nVertical Units,V,,2e-6,1.5,\nHorizontal Units,s,,4e-6,-2,\n",
        "Horizontal Units,us\nSource,CH1\nSecond,Volt\n0,0.5\n0.000002,1.5\n0.000004,-2\n",
        "Time (µs),CH1 (mV)\n0,500\n2,1500\n4,-2000\n",
    ],
)
def test_each_oscilloscope_layout(text, tmp_path):
    (tmp_path / "scope.csv").write_text(text, encoding="utf-8")
    file = read_waveform(tmp_path / "scope.csv")
    assert (file.rate_hz, next(file.blocks()).tolist()) == (500e3, [[0.5], [1.5], [-2]])


@pytest.mark.parametrize(
    "text",
    [
        "x-Unit;Hz;\ny-Unit;dBm;\nDetector;AUTOPEAK;\nValues;2;\n1e5;-20.5;-21\n2e5;-46;-50\n",
        "Trace1,\nFreq,,Amp,,\n  100000,Hz,  -20.50, dBm,\n  200000,HZ,  -46.00, DBM,\n",
        "503,01\nX Axis Units,Hz\nY Axis Units,dBm\nDATA\n100000,-20.5\n200000,-46\n",
    ],
)
def test_each_analyser_layout(text, tmp_path):
    (tmp_path / "trace.csv").write_text(text, encoding="utf-8")
    assert read_spectrum(read_table(tmp_path / "trace.csv")).peak == pytest.approx((1e5, -20.5))
