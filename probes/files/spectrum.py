"""Spectra: `frequency_hz,x,y,z`, and the exports of spectrum analysers."""

from dataclasses import dataclass

import numpy as np

from geometry.records import Floats, InputError, Ints
from probes.files import limits
from probes.files.account import Account, Understanding
from probes.files.cells import words
from probes.files.columns import (
    EITHER,
    Roles,
    axis_of,
    find_roles,
    frequency_scale,
    level_units,
    open_account,
    with_total,
)
from probes.files.leftovers import Extent
from probes.files.receiver_settings import check_analyser, detectors
from probes.files.table import Column, DataTable
from probes.signal.spectra import FrequencySweep
from probes.signal.units import HERTZ, SECONDS, Unit, level_unit, spelling
from probes.standard.limits import FULL_RANGE_HZ, UNITS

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
    held_s: float | None
    """The sweep time by the number of sweeps, where the file has both."""
    understanding: Understanding

    @property
    def peak(self) -> tuple[float, float]:
        """The highest bin's hertz and level in the file's unit, the response at 0 Hz aside."""
        shown = [sweep.part(slice(sweep.zero_response_bins, None)) for sweep in self.sweeps]
        frequency = np.concatenate([sweep.frequency_hz for sweep in shown])
        magnitude = np.concatenate([sweep.magnitude for sweep in shown])
        peak_hz, level = float(frequency[magnitude.argmax()]), float(magnitude.max())
        return peak_hz, self.unit.written(level) if self.unit else level


def read_spectrum(table: DataTable) -> SpectrumFile:
    """The spectrum in a table. Raises `InputError` if it is none, or is ambiguous."""
    account = open_account(table)
    scale = frequency_scale(table, account)
    rbw_columns = [column for column in table.columns[1:] if column.name == "rbw"][:1]
    roles = find_roles(table, account, [c for c in table.columns[1:] if c not in rbw_columns])
    columns = _level_columns(table, account, roles)
    total = roles.total if roles.axes else None
    units = level_units(table, account, columns, total)
    checked = [*columns, *filter(None, [total])]
    values, lines = table.numbers([table.columns[0], *checked, *rbw_columns])
    written = zip(units, values.T[1:], strict=False)
    levels = np.column_stack([unit.linear(column) if unit else column for unit, column in written])
    with np.errstate(over="ignore"):
        frequency = values[:, 0] * scale
        rbw = _rbw(table, account, rbw_columns, values[:, -1])
    for bad, what in (
        ((levels < 0).any(axis=1), "an RMS level is negative. If it is in dB, give that unit"),
        ((levels > _LARGEST).any(axis=1), "a level is out of range. Measure it again"),
        (np.abs(frequency) > _LARGEST, "the frequency is out of range. Correct it"),
        (~((rbw >= 0) & (rbw < _LARGEST)), "the RBW needs to be above zero, under 'rbw_hz'"),
    ):
        if bad.any():
            raise InputError(f"{table.name}, line {lines[bad][0]}: {what}.")
    if frequency.max() <= 0:
        raise InputError(f"{table.name} has no frequency above 0 Hz. Export the trace again.")
    if total:
        block = (levels[:, :-1], values[:, len(checked)], lines)
        levels = with_total(table, total, units[-1], block)
    elif not roles.axes:
        levels = levels.max(axis=1, keepdims=True)
    for column, unit in zip(checked, units, strict=True):
        what = "the total" if column is roles.total else axis_of(column) or "one axis"
        agrees = ", which agrees with the axes" if column is total else ""
        account.use(column, f"{what} in {unit.symbol if unit else EITHER}{agrees}")
    outside = (frequency < FULL_RANGE_HZ[0]) | (frequency > FULL_RANGE_HZ[1])
    if outside.any():
        place = f"among lines {lines[outside][0]} to {lines[outside][-1]}"
        meaning = "outside 3 kHz to 10 MHz, so not summed"
        account.rows(place, f"{outside.sum():,} rows", "harmless", meaning)
    sweep_s = table.notes.amount("sweep time|swt", "the sweep time", SECONDS)
    count = table.notes.amount("sweep count", "the number of sweeps")
    count = count or table.notes.amount("average count", "the number of sweeps")
    settings = check_analyser(account, columns, units[0])
    unit = units[0] or level_unit(UNITS[table.hints.field or "H"])
    extent = _extent(unit, frequency, levels, (table.columns[0].index, scale))
    return SpectrumFile(
        name=table.name,
        sweeps=_sweeps(table.name, frequency, levels, rbw, lines),
        unit=units[0],
        is_magnitude=not roles.axes and roles.total is not None,
        axes="".join(roles.axes),
        trace_mode=settings["trace_mode"],
        detector=settings["detector"],
        held_s=sweep_s * count if sweep_s and count else None,
        understanding=account.close([extent], table.text_columns),
    )


def _level_columns(table: DataTable, account: Account, roles: Roles) -> list[Column]:
    axes, others = roles.axes, roles.others
    if axes:
        if len(axes) < 3 and others:
            raise InputError(
                f"{table.name}: {others[0].label} stands beside {' and '.join(axes)} but names no "
                "axis. Head the columns x, y and z, or name them with --columns."
            )
        return list(axes.values())
    if roles.total:
        return [roles.total]
    # This detector exports each bin's maximum and its minimum.
    named = {words(value).replace(" ", "") for value, _ in detectors(account, others)}
    if len(others) != 1 and not (len(others) == 2 and named == {"autopeak"}):
        raise InputError(
            f"{table.name} has {len(others)} columns of levels and does not say what they are. "
            "If they are the probe's axes, head them x, y and z. Or name each with --columns: "
            "x, y, z, total, or - to leave it out."
        )
    return others


def _rbw(table: DataTable, account: Account, columns: list[Column], values: Floats) -> Floats:
    """For each row, in hertz. 0 where it is not stated."""
    if columns:
        account.use(columns[0], "the RBW")
        return np.asarray(values * HERTZ.get(spelling(columns[0].unit), np.nan))
    stated = table.notes.amount("rbw|res(?:olution)? (?:bandwidth|bw)", "the RBW", HERTZ)
    return np.full(len(values), stated or 0.0)


def _extent(unit: Unit, frequency: Floats, levels: Floats, axis: tuple[int, float]) -> Extent:
    order = np.argsort(frequency, kind="stable")
    magnitude = np.linalg.norm(levels, axis=1)[order]
    summed = magnitude
    if len(magnitude) >= MIN_SWEEP_ROWS:
        around = np.pad(magnitude, 1)
        is_peak = (magnitude > around[:-2]) & (magnitude >= around[2:])
        summed = magnitude[is_peak & (magnitude > magnitude.max() / 100)]
    return Extent(unit, magnitude.max(), summed.sum(), frequency[order], magnitude, axis)


def _sweeps(
    name: str, frequency: Floats, levels: Floats, rbw: Floats, lines: Ints
) -> tuple[FrequencySweep, ...]:
    sweeps = []
    for rows in _sweep_rows(name, frequency, rbw):
        if (twice := np.diff(frequency[rows]) == 0).any():
            raise InputError(
                f"{name}, line {lines[rows][1:][twice][0]}: this frequency is given twice. "
                "Keep one row for each, and save frequencies with all their digits."
            )
        sweeps.append(FrequencySweep(frequency[rows], levels[rows], float(rbw[rows[0]]) or None))
    return tuple(sweeps)


def _sweep_rows(name: str, frequency: Floats, rbw: Floats) -> list[np.ndarray]:
    """The rows of each sweep, by rising frequency. Rows in no order are one sweep per RBW."""
    rows = np.arange(len(frequency))
    starts = 1 + np.flatnonzero((np.diff(frequency) <= 0) | (np.diff(rbw) != 0))
    if np.diff(starts, prepend=0, append=len(rows)).min() < MIN_SWEEP_ROWS:
        rows = np.lexsort((frequency, rbw))
        starts = 1 + np.flatnonzero(np.diff(rbw[rows]))
    if len(starts) >= limits.MAX_SWEEPS:
        raise InputError(
            f"{name} has more than the limit of {limits.MAX_SWEEPS} sweeps. Export the max-hold "
            "trace of each range once."
        )
    return np.split(rows, starts)
