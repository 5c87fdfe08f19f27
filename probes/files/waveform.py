"""Waveforms: `time_s,x,y,z`, the exports of oscilloscopes, and `.npy` arrays. All are streamed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geometry.records import Floats, InputError
from probes.files.columns import (
    axis_columns,
    first_unit,
    is_over_frequency,
    is_over_time,
    level_units,
    with_axis_first,
)
from probes.files.table import DataTable, read_table
from probes.files.text import read_bytes
from probes.signal.units import HERTZ, SECONDS, Unit, hertz
from probes.signal.waveforms import Samples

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

    def maxima(self) -> list[float | None]:
        """Each channel's highest sample in the file's unit; None if it has an invalid one."""
        highest = np.max([block.max(axis=0) for block in self.blocks()], axis=0).tolist()
        scale = self.unit.scale if self.unit else 1.0
        return [level / scale if math.isfinite(level) else None for level in highest]


def is_array(path: Path) -> bool:
    """Whether the file is a NumPy array."""
    return read_bytes(path, len(_NPY_MARK)) == _NPY_MARK


def read_waveform(path: Path, rate_hz: float | None = None) -> WaveformFile:
    """The waveform in a file.

    `rate_hz` is for a file without times. If the file has its own, the two must agree.
    """
    return _array(path, rate_hz) if is_array(path) else waveform_in(read_table(path), rate_hz)


def waveform_in(table: DataTable, rate_hz: float | None = None) -> WaveformFile:
    """The same as `read_waveform`, for a table."""
    table = with_axis_first(table)
    if is_over_frequency(table):
        raise InputError(f"{table.name} is a spectrum: it runs over frequency, not over time.")
    timed, axes = is_over_time(table), axis_columns(table)
    if not timed and not axes:
        raise InputError(
            f"{table.name} does not say which column is the time. Head the columns 'time_s,x,y,z'."
        )
    columns = list(axes.values()) if len(axes) == 3 else list(table.columns[1 if timed else 0 :])
    units = level_units(table, columns)
    if units[0] and any(unit and unit.decibels for unit in units):
        raise InputError(
            f"{table.name} is in decibels, so it is an envelope and not the instantaneous field "
            "(5.4.3.1). Export the samples themselves, in V, V/m, A/m or T."
        )
    scales = np.array([unit.scale if unit else 1.0 for unit in units])
    if timed:
        points, rate_hz, start_s = _timing(table, rate_hz)
    else:
        points, start_s = sum(len(values) for values, _ in table.blocks(columns)), 0.0
    return WaveformFile(
        name=table.name,
        unit=units[0],
        channels=tuple(column.name or f"column {column.index + 1}" for column in columns),
        points=points,
        rate_hz=rate_hz,
        start_s=start_s,
        blocks=lambda: (values * scales for values, _ in table.blocks(columns)),
    )


def _timing(table: DataTable, given_hz: float | None) -> tuple[int, float, float]:
    """The number of samples, their rate and the first one's time. The steps must be even."""
    step_s = table.amount("increment", "sample interval", units=SECONDS)
    stated_hz = 1 / step_s if step_s else table.amount("sample rate", units=HERTZ)
    rate_hz = stated_hz or given_hz
    if first_unit(table) in SECONDS:
        scale = SECONDS[first_unit(table)]
    elif first_unit(table) == "sequence" and rate_hz:
        scale = 1 / rate_hz
    else:
        raise InputError(
            f"{table.name} does not say whether its times are in s, ms or µs. "
            "Head that column 'time_s' or, say, 'Time (ms)'."
        )
    points, first, last, extremes = _steps(table)
    if points < 2 or not last > first:
        raise InputError(f"{table.name} needs two samples or more, at rising times.")
    mean = (last - first) / (points - 1)
    # Times are often printed to six digits, which late in a long record is coarser than a step.
    rounding = 1e-5 * max(abs(first), abs(last))
    for step, line in extremes:
        if abs(step - mean) > mean / 2 + (rounding if rate_hz and scale != 1 / rate_hz else 0):
            raise InputError(
                f"{table.name}, line {line}: the time steps by {step * scale:.4g} s, against "
                f"{mean * scale:.4g} s on average. Rows are missing or out of order, or the times "
                "are saved with too few digits. Export one continuous record."
            )
    found_hz = 1 / (mean * scale)
    for other_hz, whose in ((stated_hz, "its header says"), (given_hz, "the rate given is")):
        if other_hz and abs(other_hz / found_hz - 1) > max(1e-3, 0.5 / points):
            raise InputError(
                f"{table.name}: its times show a sampling rate of {hertz(found_hz)}, but {whose} "
                f"{hertz(other_hz)}. Check the unit of the times, and that no rows were dropped."
            )
    return points, float(f"{rate_hz or found_hz:.7g}"), first * scale


def _steps(table: DataTable) -> tuple[int, float, float, list[tuple[float, int]]]:
    """The count of times, the first, the last, and the longest and shortest step with its line."""
    points, first = 0, math.nan
    previous: Floats = np.zeros(0)
    extremes: list[tuple[float, int]] = []
    for values, lines in table.blocks(table.columns[:1]):
        times = values[:, 0]
        if not (usable := np.abs(times) < 1e15).all():
            raise InputError(f"{table.name}, line {lines[~usable][0]}: the time is not usable.")
        steps = np.diff(np.concatenate((previous, times)))
        if len(steps):
            ends = (steps.argmax(), steps.argmin())
            extremes += [(float(steps[at]), int(lines[at - len(steps)])) for at in ends]
        first = first if points else float(times[0])
        points, previous = points + len(times), times[-1:]
    return points, first, float(previous[0]), [max(extremes), min(extremes)] if extremes else []


def _array(path: Path, rate_hz: float | None) -> WaveformFile:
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

    def blocks() -> Iterator[Samples]:
        for start in range(0, shape[0], _MAPPED_ROWS):
            rows = mapped()[start : start + _MAPPED_ROWS]
            yield rows if kind.kind == "f" else rows.astype(np.float32)

    return WaveformFile(path.name, None, ("x", "y", "z"), shape[0], rate_hz, 0.0, blocks)
