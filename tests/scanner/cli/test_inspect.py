import json

import numpy as np
import pytest
import trimesh

from tests.cli import nsscan
from tests.shared import shared_file


def assert_inspected(path, expected):
    done = nsscan("inspect", path, "--json")
    assert done.code == 0, done.err
    facts = json.loads(done.out)
    for key, value in expected.items():
        exact = value is None or isinstance(value, str)
        assert facts[key] == (value if exact else pytest.approx(value, rel=1e-4)), key


def waveform(points, rate_hz, **more):
    return {"kind": "waveform", "unit": "V", "points": points, "rate_hz": rate_hz} | more


def spectrum(points, peak_hz, peak, unit="dBm"):
    return {"kind": "spectrum", "unit": unit, "points": points, "peak_hz": peak_hz, "peak": peak}


EXPORTS = {
    "rigol_ds1054z_4ch.csv": waveform(1200, 2e9, maxima=[4.08, 1.20, 3.60, 3.40]),
    "rigol_ds1102e_time_column.csv": waveform(600, 5e5, maxima=[4.48, 5.60]),
    "keysight_scope_2ch.csv": waveform(2000, 1e9),
    "made_tektronix_scope.csv": waveform(500, 1e6, maxima=[2.0]),
    "made_siglent_scope.csv": waveform(500, 1e6, maxima=[2.0]),
    "made_keysight_trace.csv": spectrum(1001, 127_740, -20) | {"rbw_hz": 3e3},
    "made_rohde_schwarz_trace.dat": spectrum(1001, 127_780, -20) | {"axes": 1},
    "made_rigol_trace.csv": spectrum(601, 128_000, -30) | {"rbw_hz": None},
    "antenna_factor_applyaf.csv": {"kind": "factors", "unit": "dB/m", "points": 6},
}

OWN = {
    "Frequency (kHz),Hx (A/m),Hy (A/m),Hz (A/m)\n127.7,3.0,4.0,12.0\n383.1,1.5,0,0\n": spectrum(
        2, 127_700, 13, "A/m"
    ),
    "Time (µs),CH1 (V),CH2 (V)\n0,0.5,-1\n2.5,1.5,-2\n5,-3,-4\n": waveform(
        3, 4e5, maxima=[1.5, -1]
    ),
    "Frequency (MHz),Factor (dB(S/m))\n0.003,60.5\n10,-9.5\n": {
        "kind": "factors",
        "range_hz": [3e3, 1e7],
        "use": "H-field",
    },
    "side,field,x_mm,y_mm,z_mm,value\ntop,H,0,0,835.5,45\ntop,E,0,0,835.5,\n": {
        "kind": "points",
        "points": 2,
        "measured": 1,
    },
}

SAVED = {
    "clean": lambda text: text.encode(),
    "notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "french": lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
    "titled": lambda text: ("Chargeur nº 3\n\n" + text.replace("\n", "\n\n")).encode(),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_instruments_exports(name):
    assert_inspected(shared_file(f"instruments/files/{name}"), EXPORTS[name])


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("text", OWN, ids=[each["kind"] for each in OWN.values()])
def test_each_kind_of_table_however_it_is_saved(tmp_path, text, saved):
    (tmp_path / "file.csv").write_bytes(SAVED[saved](text))
    assert_inspected(tmp_path / "file.csv", OWN[text])


def test_an_array_has_no_rate(tmp_path):
    np.save(tmp_path / "h.npy", [[1.0, -2.0, 3.0], [4.0, -5.0, 0.0]])
    expected = {"kind": "waveform", "points": 2, "rate_hz": None, "maxima": [4, -2, 3]}
    assert_inspected(tmp_path / "h.npy", expected)


def test_a_mesh(tmp_path):
    trimesh.creation.box([90, 60, 12]).export(tmp_path / "pad.stl")
    expected = {"kind": "mesh", "faces": 12, "size": [90, 60, 12], "unit": None}
    assert_inspected(tmp_path / "pad.stl", expected)


def test_a_trace_without_max_hold_says_so(tmp_path):
    (tmp_path / "t.csv").write_text("Trace Mode,CLR/WRITE\nf (Hz),Level (dBm)\n1e5,-20\n2e5,-40\n")
    done = nsscan("inspect", tmp_path / "t.csv")
    assert done.code == 0
    assert "spectrum" in done.out
    assert "not with max hold" in done.out


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"Freq(Hz),S21(dB)\n1000,-3\n2000,-4\n", "network analyser"),
        (b"Number of Points,3\nf (Hz),Level (dBm)\n1e5,-20\n2e5,-40\n", "truncated"),
        (b"a,b\n1,2\n3,4\n", "does not say what its columns are"),
        (b"PK\x03\x04", "workbook"),
        (None, "cannot be read"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "file.csv").write_bytes(content)
    done = nsscan("inspect", tmp_path / "file.csv")
    assert done.code == 2
    assert cause in done.err
