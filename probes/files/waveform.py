"""Waveforms: `time_s,x,y,z`, the exports of oscilloscopes, and `.npy` arrays. All are streamed."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geometry.records import InputError
from probes.files.account import Account, FilePart, Understanding
from probes.files.columns import (
    EITHER,
    axis_of,
    find_roles,
    is_oscilloscope_layout,
    is_over_frequency,
    is_over_time,
    level_units,
    open_account,
    taken_as,
    with_total,
)
from probes.files.hints import NO_HINTS, Hints
from probes.files.leftovers import Extent
from probes.files.limits import shown
from probes.files.receiver_settings import check_oscilloscope
from probes.files.stated_units import assumed_finding, axis_unit
from probes.files.table import Column, DataTable, read_table
from probes.files.text import read_bytes
from probes.signal.units import HERTZ, SECONDS, Unit, hertz, level_unit
from probes.signal.waveforms import Samples
from probes.standard.limits import UNITS

_ENVELOPE = re.compile(r"\b(?:peak detect|envelope|env|min|max|minimum|maximum)\b")
_DERIVED = re.compile(r"(?:math|ref|func|function|m|f) ?\d?")
_LARGEST = 1e100
"""A sample beyond this is invalid, and would overflow when squared."""
_NPY_MARK = b"\x93NUMPY"
_MAPPED_ROWS = 1 << 20
"""An array is mapped anew for each of these, so that the pages already read are given back."""


@dataclass(frozen=True, eq=False)
class WaveformFile:
    """The samples and the timing in one exported file."""

    name: str
    unit: Unit | None
    """As the file has it. None for an array or bare x, y and z, which are in V/m or A/m."""
    channels: tuple[str, ...]
    """The headings of the columns, in the order of the blocks."""
    points: int
    rate_hz: float | None
    """None if the file has no times and none was given."""
    start_s: float
    blocks: Callable[[], Iterator[Samples]]
    """Each call reads the samples afresh, shape (n, channels), in V, V/m or A/m."""
    understanding: Understanding

    def maxima(self) -> list[float | None]:
        """Each channel's highest sample in the file's unit; None if it has an invalid one."""
        highest = np.max([block.max(axis=0) for block in self.blocks()], axis=0).tolist()
        scale = self.unit.scale if self.unit else 1.0
        return [level / scale if math.isfinite(level) else None for level in highest]


def is_array(path: Path) -> bool:
    """Whether the file is a NumPy array."""
    return read_bytes(path, len(_NPY_MARK)) == _NPY_MARK


def read_waveform(
    path: Path, rate_hz: float | None = None, hints: Hints = NO_HINTS
) -> WaveformFile:
    """The waveform in a file.

    `rate_hz` is for a file without times. If the file has its own, the two must agree.
    """
    if is_array(path):
        return _array(path, rate_hz, hints)
    return waveform_in(read_table(path, hints, streamed=True), rate_hz)


def has_bare_axes(table: DataTable) -> bool:
    """Whether it has x, y and z, and no times or frequencies before them."""
    return bool(axis_of(table.columns[0])) and {*"xyz"} <= set(map(axis_of, table.columns))


def waveform_in(table: DataTable, rate_hz: float | None = None) -> WaveformFile:
    """The same as `read_waveform`, for a table."""
    if is_over_frequency(table):
        raise InputError(f"{table.name} is a spectrum: it runs over frequency, not over time.")
    account, timed = open_account(table), is_over_time(table)
    if not timed and not any(map(axis_of, table.columns)):
        raise InputError(
            f"{table.name} does not say which column is the time. Head the columns "
            "'time_s,x,y,z', or name them so with --columns."
        )
    columns, total = _channels(table, account, timed)
    units = level_units(table, account, columns, total)
    if any(unit and unit.decibels for unit in units):
        raise _in_decibels(table.name)
    checked = [*columns, *filter(None, [total])]
    table.require(checked)
    start_s = 0.0
    if timed:
        rate_hz, start_s = _timing(table, account, rate_hz)
    _enter_blank_rows(table, account, timed)
    scales = np.array([unit.scale if unit else 1.0 for unit in units])

    def blocks() -> Iterator[Samples]:
        for values, lines in table.blocks(checked):
            values = np.where(np.abs(values) < _LARGEST, values, np.nan)
            levels = (values * scales)[:, : len(columns)]
            if total:
                levels = with_total(table, total, units[-1], (levels, np.abs(values[:, -1]), lines))
            yield levels

    for column, unit in zip(checked, units, strict=True):
        what = "the total, checked against the axes," if column is total else "a channel"
        account.use(column, f"{axis_of(column) or what} in {unit.symbol if unit else EITHER}")
    check_oscilloscope(account, columns)
    peaks = [max(-c.low, c.high) * float(scale) for c, scale in zip(columns, scales, strict=False)]
    highest = math.hypot(*peaks)
    extent = Extent(units[0] or level_unit(UNITS[table.hints.field or "H"]), highest, highest)
    return WaveformFile(
        name=table.name,
        unit=units[0],
        channels=tuple(
            shown(column.name, 20) or f"column {column.index + 1}" for column in columns
        ),
        points=table.steps.rows,
        rate_hz=rate_hz,
        start_s=start_s,
        blocks=blocks,
        understanding=account.close([extent], table.text_columns),
    )


def _channels(
    table: DataTable, account: Account, timed: bool
) -> tuple[list[Column], Column | None]:
    """The columns of samples, and the total that they must agree with."""
    roles = find_roles(table, account, table.columns[1 if timed else 0 :])
    if len(roles.axes) == 3:
        columns = list(roles.axes.values())
    else:
        columns = sorted([*roles.axes.values(), *roles.others], key=lambda column: column.index)
    # With more than three, the user chooses. Otherwise a computed trace must not pass for an axis.
    measured = [column for column in columns if not _DERIVED.fullmatch(column.name)]
    columns = measured if len(columns) <= 3 and measured else columns
    if not columns and not roles.total:
        raise InputError(f"{table.name} has no column of samples. Name one with --columns.")
    for column in columns:
        if _ENVELOPE.search(column.name):
            raise _min_max_pairs(table.name)
    if roles.total and not columns:
        return [roles.total], None
    return columns, roles.total if len(columns) <= 3 else None


def _enter_blank_rows(table: DataTable, account: Account, timed: bool) -> None:
    if not table.blank_rows:
        return
    if not timed:
        table.numbers(table.columns)
    place = f"lines {table.blank_lines[0]} and {table.blank_lines[-1]}"
    meaning = "times without samples, before or after the record"
    account.rows(place, f"{table.blank_rows:,} rows", "harmless", meaning)


def _timing(table: DataTable, account: Account, given_hz: float | None) -> tuple[float, float]:
    """The samples' rate and the first one's time. The steps must be even."""
    step_s = table.notes.amount("increment|sample interval", "the sampling interval", SECONDS)
    rates = "sampl(?:e|ing) (?:rate|frequency)"
    stated_hz = 1 / step_s if step_s else table.notes.amount(rates, "the sampling rate", HERTZ)
    rate_hz, unit, steps = stated_hz or given_hz, axis_unit(table), table.steps
    if not unit and is_oscilloscope_layout(table):
        account.report(assumed_finding(table.name, "its times are taken as s, as is usual"))
        unit = "s"
    if unit in SECONDS:
        scale = SECONDS[unit]
    elif unit == "sequence" and rate_hz:
        scale = 1 / rate_hz
    else:
        raise InputError(
            f"{table.name} does not say whether its times are in s, ms or µs. "
            "Head that column 'time_s' or, say, 'Time (ms)', or give --unit s."
        )
    account.use(table.columns[0], f"times in steps of {scale:g} s")
    if steps.unusable_line:
        raise InputError(f"{table.name}, line {steps.unusable_line}: the time is not usable.")
    if steps.rows < 2 or not (steps.last - steps.first) * scale > 1e-18:
        raise InputError(f"{table.name} needs two samples or more, at rising times.")
    mean = (steps.last - steps.first) / (steps.rows - 1)
    is_paired = steps.rows > 3 and steps.level_steps == steps.rows // 2
    # Times are often printed to six digits, which late in a long record is coarser than a step.
    rounding = 1e-5 * max(abs(steps.first), abs(steps.last))
    for step, line in (steps.longest, steps.shortest):
        if abs(step - mean) > mean / 2 + (rounding if rate_hz and scale != 1 / rate_hz else 0):
            if is_paired:
                raise _min_max_pairs(table.name)
            raise InputError(
                f"{table.name}, line {line}: the time steps by {step * scale:.4g} s, against "
                f"{mean * scale:.4g} s on average. Rows are missing or out of order, or the times "
                "are saved with too few digits. Export one continuous record."
            )
    found_hz = 1 / (mean * scale)
    for other_hz, whose in ((stated_hz, "its header says"), (given_hz, "the rate given is")):
        if other_hz and abs(other_hz / found_hz - 1) > max(1e-3, 0.5 / steps.rows):
            raise InputError(
                f"{table.name}: its times show a sampling rate of {hertz(found_hz)}, but {whose} "
                f"{hertz(other_hz)}. Check the unit of the times, and that no rows were dropped."
            )
    return float(f"{rate_hz or found_hz:.7g}"), steps.first * scale


def _min_max_pairs(name: str) -> InputError:
    return InputError(
        f"{name} holds min/max pairs, from a peak-detect or envelope acquisition, and not the "
        "samples themselves (5.4.3.1). Record it again in sample mode."
    )


def _in_decibels(name: str) -> InputError:
    return InputError(
        f"{name} is in decibels, so it is an envelope and not the instantaneous field "
        "(5.4.3.1). Export the samples themselves, in V, V/m, A/m or T."
    )


def _array(path: Path, rate_hz: float | None, hints: Hints) -> WaveformFile:
    def mapped() -> np.ndarray:
        try:
            return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
        except (ValueError, EOFError, OSError) as problem:
            raise InputError(
                f"{path.name} is truncated, or is not an array of numbers ({problem}). "
                "Save it again with numpy.save."
            ) from None

    array = mapped()
    shape, kind = array.shape, array.dtype
    if len(shape) != 2 or shape[1] != 3 or not shape[0]:
        turn = " Transpose it." if len(shape) == 2 and shape[0] == 3 else ""
        raise InputError(
            f"{path.name} has shape {shape}, but a waveform has (n, 3): x, y and z.{turn}"
        )
    if kind.kind not in "fiu":
        raise InputError(f"{path.name} holds {kind}. Save real numbers, in V/m or A/m.")

    if hints.columns or len(hints.levels) > 1:
        raise InputError(f"{path.name} is an array of x, y and z: give one unit, and no --columns.")
    unit = next(iter(hints.levels), None)
    if unit and unit.decibels:
        raise _in_decibels(path.name)

    def blocks() -> Iterator[Samples]:
        for start in range(0, shape[0], _MAPPED_ROWS):
            rows = mapped()[start : start + _MAPPED_ROWS]
            rows = rows if kind.kind == "f" else rows.astype(np.float32)
            yield rows.astype(float) * unit.scale if unit and unit.scale != 1 else rows

    meaning = f"x, y and z in {unit.symbol if unit else EITHER}"
    understanding = Understanding(
        (FilePart("the array", f"{shape[0]:,} rows", "used", meaning),),
        () if unit else (assumed_finding(path.name, taken_as(None, hints.field)),),
    )
    channels = ("x", "y", "z")
    return WaveformFile(path.name, unit, channels, shape[0], rate_hz, 0.0, blocks, understanding)
