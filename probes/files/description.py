"""What kind of file this is, and what is read from it: the answer of `nsscan inspect`."""

from collections import Counter
from pathlib import Path
from typing import Any

from geometry.records import InputError
from probes.files.columns import axis_columns, is_over_frequency, is_over_time, with_axis_first
from probes.files.factors import FactorTable, names_factors
from probes.files.point_table import has_points, read_points
from probes.files.spectrum import SpectrumFile, read_spectrum
from probes.files.table import read_table
from probes.files.text import lines_of, read_bytes
from probes.files.waveform import WaveformFile, is_array, read_waveform, waveform_in
from probes.signal.units import spelling

_FIELD_UNITS = "V/m or A/m"
_FACTOR_USES = {"E": "E-field", "H": "H-field", "loss": "cable loss", "dB": "not stated"}


def describe(path: Path) -> dict[str, Any]:
    """What kind of file this is and what it holds, ready for JSON. Every number is read."""
    if is_array(path):
        return _waveform(read_waveform(path))
    if has_points(lines_of(path)):
        return _points(path)
    table = with_axis_first(read_table(path))
    if is_over_frequency(table):
        levels = table.columns[1:]
        if any(names_factors(column) or spelling(column.unit) == "db" for column in levels):
            return _factors(FactorTable.of(table))
        return _spectrum(read_spectrum(table))
    if is_over_time(table) or len(table.columns) == 3 == len(axis_columns(table)):
        return _waveform(waveform_in(table))
    raise InputError(
        f"{path.name} does not say what its columns are. Head them as in 'frequency_hz,x,y,z', "
        "'time_s,x,y,z' or 'Frequency (MHz),Antenna factor (dB/m)'."
    )


def _spectrum(file: SpectrumFile) -> dict[str, Any]:
    peak_hz, peak = file.peak
    rbws = {sweep.rbw_hz for sweep in file.sweeps}
    return {
        "kind": "spectrum",
        "unit": file.unit.symbol if file.unit else _FIELD_UNITS,
        "points": sum(len(sweep.levels) for sweep in file.sweeps),
        "peak_hz": _as_written(peak_hz),
        "peak": _as_written(peak),
        "range_hz": [
            _as_written(min(sweep.frequency_hz[0] for sweep in file.sweeps)),
            _as_written(max(sweep.frequency_hz[-1] for sweep in file.sweeps)),
        ],
        "axes": file.sweeps[0].levels.shape[1],
        "sweeps": len(file.sweeps),
        "layout": "list of components" if file.sweeps[0].is_list else "trace",
        "rbw_hz": rbws.pop() if len(rbws) == 1 else None,
        "trace_mode": file.trace_mode or None,
        "detector": file.detector or None,
        "duration_s": file.held_s and _as_written(file.held_s),
        "findings": [finding.model_dump() for finding in file.setting_findings()],
    }


def _waveform(file: WaveformFile) -> dict[str, Any]:
    return {
        "kind": "waveform",
        "unit": file.unit.symbol if file.unit else _FIELD_UNITS,
        "points": file.points,
        "rate_hz": file.rate_hz,
        "maxima": [level and _as_written(level) for level in file.maxima()],
        "channels": list(file.channels),
        "duration_s": file.rate_hz and _as_written(file.points / file.rate_hz),
    }


def _factors(table: FactorTable) -> dict[str, Any]:
    return {
        "kind": "factors",
        "unit": table.unit,
        "points": len(table.frequency_hz),
        "range_hz": [_as_written(hz) for hz in table.range_hz],
        "use": _FACTOR_USES[table.kind],
        "axes": table.factor_db.shape[1],
    }


def _points(path: Path) -> dict[str, Any]:
    rows = read_points(read_bytes(path), path.name)
    return {
        "kind": "points",
        "points": len(rows),
        "measured": sum(row.number("value") is not None for row in rows),
        "assessments": list(dict.fromkeys(row.text("assessment") for row in rows)),
        "fields": sorted({row.choice("field", "EH") for row in rows}),
        "roles": dict(Counter(row.text("role").lower() or "final" for row in rows)),
    }


def _as_written(value: float) -> float:
    """Without the last digits, which a change of unit and back leaves behind."""
    return float(f"{value:.12g}") + 0.0
