"""Spectra: `frequency_hz,x,y,z`, and the exports of spectrum analysers."""

from dataclasses import dataclass

import numpy as np

from geometry.records import Floats, InputError
from probes.files.cells import words
from probes.files.columns import axis_columns, frequency_scale, level_units, with_axis_first
from probes.files.table import Column, DataTable
from probes.findings import Finding, incomplete
from probes.signal.spectra import FrequencySweep
from probes.signal.units import HERTZ, SECONDS, Unit, spelling

_MAGNITUDE_WORDS = {"total", "magnitude", "resultant", "xyz", "isotropic"}
_MAX_HOLD = ("maxhold", "maxh", "max", "maximumhold")
_PEAK_DETECTORS = (
    *("peak", "pos", "positive", "pospeak", "positivepeak", "ppeak", "pk"),
    *("maxpeak", "autopeak", "ape"),
)
MIN_SWEEP_ROWS = 20
"""Fewer rows than this are no sweep of an analyser."""
_LARGEST = 1e15
"""No level or frequency comes near this. Instruments write 9.9e37 where they have none."""


@dataclass(frozen=True, eq=False)
class SpectrumFile:
    """The sweeps and the settings in one exported file."""

    name: str
    sweeps: tuple[FrequencySweep, ...]
    """Linear, in V, V/m or A/m. More than one if the file has sweeps one after another."""
    unit: Unit | None
    """As the file has it. None for bare x, y and z, which are in V/m or A/m."""
    is_magnitude: bool
    """Whether its one column says that it is the vector magnitude of three axes."""
    axes: str
    """The axes that its columns are headed with, such as `xyz`. Empty if it names none."""
    trace_mode: str
    detector: str
    coupling: str
    held_s: float | None
    """The sweep time by the number of sweeps, where the file has both."""

    @property
    def peak(self) -> tuple[float, float]:
        """The highest bin's hertz and level in the file's unit, the response at 0 Hz aside."""
        shown = [sweep.part(slice(sweep.zero_response_bins, None)) for sweep in self.sweeps]
        frequency = np.concatenate([sweep.frequency_hz for sweep in shown])
        magnitude = np.concatenate([sweep.magnitude for sweep in shown])
        peak_hz, level = float(frequency[magnitude.argmax()]), float(magnitude.max())
        return peak_hz, self.unit.written(level) if self.unit else level

    def setting_findings(self) -> list[Finding]:
        """5.3.3 and 5.4.2.2: max hold and a peak detector, as far as the file tells."""
        found = []
        for stated, allowed, clause, wanted in (
            (self.trace_mode, _MAX_HOLD, "5.4.2.2", "max hold"),
            (self.detector, _PEAK_DETECTORS, "5.3.3", "the peak detector"),
        ):
            if stated and words(stated).replace(" ", "") not in allowed:
                message = (
                    f"{self.name} was taken with '{stated}', not with {wanted}, so it may miss "
                    "the highest level."
                )
                remedy = f"Measure again with {wanted}."
                found.append(incomplete(clause, message, "wrong-receiver-setting", remedy))
        if words(self.coupling) == "ac":
            message = (
                f"{self.name} was taken with the input AC-coupled, which can weaken low "
                "frequencies."
            )
            remedy = "Measure again with DC coupling."
            found.append(incomplete("5.3.5.2", message, "wrong-receiver-setting", remedy))
        return found


def read_spectrum(table: DataTable) -> SpectrumFile:
    """The spectrum in a table. Raises `InputError` if it is none, or is ambiguous."""
    table = with_axis_first(table)
    scale = frequency_scale(table)
    rbw_columns = [column for column in table.columns if column.name == "rbw"][:1]
    columns = _level_columns(
        table, [column for column in table.columns[1:] if column.name != "rbw"]
    )
    units = level_units(table, columns)
    values, lines = table.numbers([table.columns[0], *columns, *rbw_columns])
    frequency = values[:, 0] * scale
    written = zip(units, values.T[1:], strict=False)
    levels = np.column_stack([unit.linear(column) if unit else column for unit, column in written])
    if rbw_columns:
        rbw = values[:, -1] * HERTZ.get(spelling(rbw_columns[0].unit), np.nan)
    else:
        rbw = np.full(len(values), table.amount("rbw", "resolution bandwidth", units=HERTZ) or 0.0)
    for bad, what in (
        ((levels < 0).any(axis=1), "an RMS level is negative. If it is in dB, give that unit"),
        ((levels > _LARGEST).any(axis=1), "a level is out of range. Measure it again"),
        (np.abs(frequency) > _LARGEST, "the frequency is out of range. Correct it"),
        (~(rbw >= 0), "the RBW needs to be above zero, under a heading such as 'rbw_hz'"),
    ):
        if bad.any():
            raise InputError(f"{table.name}, line {lines[bad][0]}: {what}.")
    if frequency.max() <= 0:
        raise InputError(f"{table.name} has no frequency above 0 Hz. Export the trace again.")
    sweeps = []
    for rows in _sweep_rows(frequency, rbw):
        if (twice := np.diff(frequency[rows]) == 0).any():
            raise InputError(
                f"{table.name}, line {lines[rows][1:][twice][0]}: this frequency is given twice. "
                "Keep one row for each, and save frequencies with all their digits."
            )
        sweeps.append(FrequencySweep(frequency[rows], levels[rows], float(rbw[rows[0]]) or None))
    sweep_s = table.amount("sweep time", "swt", units=SECONDS)
    count = table.amount("sweep count", "average count")
    return SpectrumFile(
        name=table.name,
        sweeps=tuple(sweeps),
        unit=units[0],
        is_magnitude=len(columns) == 1 and bool(_MAGNITUDE_WORDS & set(columns[0].name.split())),
        axes="".join(axis_columns(table)),
        trace_mode=table.fact("trace mode", "trace type"),
        detector=table.fact("detector"),
        coupling=table.fact("rf coupling", "coupling"),
        held_s=sweep_s * count if sweep_s and count else None,
    )


def _level_columns(table: DataTable, others: list[Column]) -> list[Column]:
    if axes := axis_columns(table):
        if len(axes) < 3 and len(others) > len(axes):
            unknown = next(other for other in others if other not in axes.values())
            raise InputError(
                f"{table.name}: column {unknown.index + 1} ('{unknown.name}') stands beside "
                f"{' and '.join(axes)} but names no axis. Head the columns x, y and z."
            )
        return list(axes.values())
    # This detector exports each bin's maximum and then its minimum.
    if len(others) == 2 and words(table.fact("detector")).replace(" ", "") == "autopeak":
        return others[:1]
    if len(others) != 1:
        raise InputError(
            f"{table.name} has {len(others)} columns of levels and does not say what they are. "
            "If they are the probe's axes, head them x, y and z; otherwise keep one."
        )
    return others


def _sweep_rows(frequency: Floats, rbw: Floats) -> list[np.ndarray]:
    """The rows of each sweep, by rising frequency. Rows in no order are one sweep per RBW."""
    rows = np.arange(len(frequency))
    runs = np.split(rows, 1 + np.flatnonzero((np.diff(frequency) <= 0) | (np.diff(rbw) != 0)))
    if min(map(len, runs)) >= MIN_SWEEP_ROWS:
        return runs
    rows = np.argsort(frequency, kind="stable")
    return [rows[rbw[rows] == rbw_hz] for rbw_hz in np.unique(rbw)]
