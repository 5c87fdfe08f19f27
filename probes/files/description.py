"""What kind of file this is, and what is read from it: the answer of `nsscan inspect`."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

from geometry.records import InputError
from probes.files import limits
from probes.files.account import Understanding
from probes.files.columns import EITHER, is_over_frequency, is_over_time
from probes.files.factors import FactorTable, holds_factors
from probes.files.hints import NO_HINTS, Hints
from probes.files.point_table import has_points, read_points
from probes.files.spectrum import SpectrumFile, read_spectrum
from probes.files.table import read_table
from probes.files.text import lines_of, table_bytes
from probes.files.waveform import WaveformFile, has_bare_axes, is_array, read_waveform, waveform_in

_FACTOR_USES = {"E": "E-field", "H": "H-field", "loss": "cable loss", "dB": "not stated"}


def describe(path: Path, hints: Hints = NO_HINTS) -> dict[str, Any]:
    """What kind of file this is and what it holds, ready for JSON. Every number is read."""
    if is_array(path):
        return _waveform(read_waveform(path, hints=hints))
    limits.check_size(path.name, limits.size_of(path), limits.MAX_WAVEFORM_BYTES)
    if has_points(lines_of(path), hints):
        return _points(path, hints)
    table = read_table(path, hints, streamed=True)
    if is_over_frequency(table):
        if holds_factors(table):
            return _factors(FactorTable.of(table))
        return _spectrum(read_spectrum(table))
    if is_over_time(table) or has_bare_axes(table):
        return _waveform(waveform_in(table))
    raise InputError(
        f"{path.name} does not say what its columns are. Head them as in 'frequency_hz,x,y,z', "
        "'time_s,x,y,z' or 'Frequency (MHz),Antenna factor (dB/m)', or name them so with --columns."
    )


def _account(understanding: Understanding) -> dict[str, Any]:
    return {
        "parts": [asdict(part) for part in understanding.parts],
        "findings": [finding.model_dump() for finding in understanding.findings],
    }


def _spectrum(file: SpectrumFile) -> dict[str, Any]:
    peak_hz, peak = file.peak
    rbws = {sweep.rbw_hz for sweep in file.sweeps}
    return {
        "kind": "spectrum",
        "unit": file.unit.symbol if file.unit else EITHER,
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
    } | _account(file.understanding)


def _waveform(file: WaveformFile) -> dict[str, Any]:
    return {
        "kind": "waveform",
        "unit": file.unit.symbol if file.unit else EITHER,
        "points": file.points,
        "rate_hz": file.rate_hz,
        "maxima": [level and _as_written(level) for level in file.maxima()],
        "channels": list(file.channels),
        "duration_s": file.rate_hz and _as_written(file.points / file.rate_hz),
    } | _account(file.understanding)


def _factors(table: FactorTable) -> dict[str, Any]:
    return {
        "kind": "factors",
        "unit": table.unit,
        "points": len(table.frequency_hz),
        "range_hz": [_as_written(hz) for hz in table.range_hz],
        "use": _FACTOR_USES[table.kind],
        "axes": table.factor_db.shape[1],
    } | _account(table.understanding)


def _points(path: Path, hints: Hints) -> dict[str, Any]:
    rows, understanding = read_points(table_bytes(path), path.name, hints)
    return {
        "kind": "points",
        "points": len(rows),
        "measured": sum(row.number("value") is not None for row in rows),
        "assessments": list(dict.fromkeys(row.text("assessment") for row in rows)),
        "fields": sorted({row.choice("field", "EH") for row in rows}),
        "roles": dict(Counter(row.text("role").lower() or "final" for row in rows)),
    } | _account(understanding)


def _as_written(value: float) -> float:
    """Without the last digits, which a change of unit and back leaves behind."""
    return float(f"{value:.12g}") + 0.0
