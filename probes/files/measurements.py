"""From exported files to a `Reading`, with all that keeps it from showing compliance."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from geometry.records import InputError
from probes.files.conversion import Conversion
from probes.files.factors import FactorTable
from probes.files.hints import NO_HINTS, Hints
from probes.files.limits import shown
from probes.files.spectrum import MIN_SWEEP_ROWS, SpectrumFile, read_spectrum
from probes.files.table import read_table
from probes.files.waveform import WaveformFile, read_waveform
from probes.files.waveform_checks import ClippingCheck, CrestCheck
from probes.findings import Finding, distinct, incomplete, warning
from probes.readings import Component, Reading
from probes.signal.spectra import FrequencySweep, components, curve, rbw_findings
from probes.signal.units import hertz
from probes.signal.waveforms import Samples, duration_findings, waveform_of
from probes.standard.limits import FULL_RANGE_HZ, SENSITIVITY, FieldName


def spectrum_reading(
    paths: Sequence[Path],
    field: FieldName,
    *,
    factors: Sequence[FactorTable] = (),
    cable_loss: Sequence[FactorTable] = (),
    rbw_hz: float | None = None,
    range_hz: tuple[float, float] | None = None,
    duration_s: float | None = None,
    axes: int = 3,
    hints: Hints = NO_HINTS,
) -> Reading:
    """The frequency-domain reading (5.4.2) in one or more files. Raises `InputError`.

    A file has x, y and z, or one axis; those of one axis that share their frequencies are x, y
    and z in the order given. There may be several such sweeps, to cover the range.

    `factors` and `cable_loss`: one table, or one per axis; only for files of voltages.
    `rbw_hz`: for the files that state none.
    `range_hz`: what the files must cover, if not the full range. A list of components is taken
    to be complete if it is short, or if a range is given.
    `duration_s`: how long max hold ran. It outranks the files' sweep time and count. If neither
    is known, the reading's `duration_s` is 0 and a warning says so.
    `axes`: 1 where the caller turns a single element and combines the axes itself.
    `hints`: the columns and units of files that do not state them.

    What a file shows to be wrong forbids a pass. What it does not state is the user's to confirm.
    """
    files = [read_spectrum(read_table(path, replace(hints, field=field))) for path in paths]
    conversion = Conversion(field, factors, cable_loss)
    needed_hz = range_hz or FULL_RANGE_HZ
    findings: list[Finding] = []
    for file in files:
        findings += [*conversion.check(file.name, file.unit), *file.understanding.findings]
    sweeps = []
    for members in _grouped(files, rbw_hz):
        sweep = _stacked(members)
        findings += _axes_findings(members, axes)
        sweeps += _converted(sweep, conversion, needed_hz, members[0][0].is_magnitude)
    if not sweeps:
        raise InputError(
            f"{_names(files)}: nothing lies between {hertz(needed_hz[0])} and "
            f"{hertz(needed_hz[1])}. Check the unit of the frequencies."
        )
    found, problems = components(sweeps, centred=axes == 1)
    findings += [*problems, *_resolution_findings(found, sweeps)]
    if all(sweep.is_list and (range_hz or len(sweep.levels) < MIN_SWEEP_ROWS) for sweep in sweeps):
        message = "Each row is counted as one component."
        remedy = (
            f"Confirm that there is no other from {hertz(needed_hz[0])} to {hertz(needed_hz[1])}."
        )
        findings.append(warning("5.3.4", message, "component-list", remedy))
    else:
        findings += _coverage_findings(sweeps, needed_hz)
    stated = [duration_s] if duration_s else [file.held_s for file in files]
    held_s = min((seconds for seconds in stated if seconds), default=0.0)
    if held_s:
        findings += duration_findings(held_s, "5.4.2.2")
    findings += _unstated_findings(files, sweeps, timed=all(stated))
    return Reading(
        components=found, duration_s=held_s, findings=distinct(findings), curve=curve(sweeps)
    )


def waveform_reading(
    paths: Sequence[Path],
    field: FieldName,
    *,
    factors: Sequence[FactorTable] = (),
    cable_loss: Sequence[FactorTable] = (),
    rate_hz: float | None = None,
    range_hz: tuple[float, float] = FULL_RANGE_HZ,
    channels: Sequence[int] = (),
    hints: Hints = NO_HINTS,
) -> Reading:
    """The time-domain reading (5.4.3) in one file, or in one per axis. Raises `InputError`.

    `factors` and `cable_loss`: as for `spectrum_reading`, but flat over `range_hz`.
    `rate_hz`: for files that have no times.
    `range_hz`: the range assessed. Its top sets the window and the least sampling rate.
    `channels`: which are x, y and z, counted from 1 through all the files; needed beyond three.
    """
    files = [read_waveform(path, rate_hz, replace(hints, field=field)) for path in paths]
    conversion = Conversion(field, factors, cable_loss)
    findings = [finding for file in files for finding in conversion.check(file.name, file.unit)]
    findings += [finding for file in files for finding in file.understanding.findings]
    chosen = _chosen_channels(files, channels)
    file_rate_hz = _common_rate(files)
    if len(chosen) < 3:
        findings.append(_missing_axes(_names(files), len(chosen)))
    if len(files) > 1:
        message = "The axes are in separate files."
        remedy = "Confirm that they are of one acquisition."
        findings.append(warning("5.4.3.1", message, "axes-in-separate-files", remedy))
    gains = np.array([conversion.flat_factor(range_hz, axis) for axis in range(len(chosen))])
    blocks: Iterable[Samples] = _side_by_side(files) if len(files) > 1 else files[0].blocks()
    if factors or channels:
        blocks = (block[:, chosen] * gains for block in blocks)
    crest = CrestCheck(file_rate_hz, range_hz[1])
    if range_hz[1] < min(FULL_RANGE_HZ[1], file_rate_hz / 2):
        blocks = crest.watching(blocks)
    tops = ClippingCheck()
    reading = waveform_of(tops.watching(blocks), file_rate_hz, range_hz[1])
    findings += crest.findings() + tops.findings()
    return reading.model_copy(update={"findings": distinct([*findings, *reading.findings])})


_Member = tuple[SpectrumFile, FrequencySweep]


def _grouped(files: list[SpectrumFile], rbw_hz: float | None) -> list[list[_Member]]:
    """The files' sweeps, with those together that are the axes of one measurement."""
    groups: list[list[_Member]] = []
    for file in files:
        for sweep in file.sweeps:
            if rbw_hz and sweep.rbw_hz and abs(sweep.rbw_hz / rbw_hz - 1) > 0.01:
                raise InputError(
                    f"{file.name} states an RBW of {hertz(sweep.rbw_hz)}, but {hertz(rbw_hz)} was "
                    "given. Leave that out: it is for files that state none."
                )
            member = (file, replace(sweep, rbw_hz=sweep.rbw_hz or rbw_hz))
            group = next((group for group in groups if _belong_together(group[0], member)), None)
            if group:
                group.append(member)
            else:
                groups.append([member])
    return [sorted(group, key=lambda member: member[0].axes) for group in groups]


def _belong_together(*members: _Member) -> bool:
    (_, one), (_, other) = members
    if any(sweep.levels.shape[1] == 3 for _, sweep in members):
        return False
    if len(one.levels) != len(other.levels):
        return False
    # Some analysers give the bins' centres and others their edges.
    slack_hz = 0.01 * one.frequency_hz if one.is_list else 0.6 * one.step_hz
    return bool((np.abs(one.frequency_hz - other.frequency_hz) <= slack_hz).all())


def _stacked(members: list[_Member]) -> FrequencySweep:
    files = [file for file, _ in members]
    levels = np.hstack([sweep.levels for _, sweep in members])
    named = "".join(file.axes for file in files)
    if len(files) > 1 and any(file.is_magnitude for file in files):
        raise InputError(
            f"{_names(files)} cover the same frequencies, and a total is among them. Give the "
            "total alone or, if each is one axis, say so (--columns frequency,level)."
        )
    if levels.shape[1] > 3 or len(set(named)) < len(named):
        raise InputError(
            f"{_names(files)} give an axis twice over the same frequencies. "
            "Give one each for x, y and z."
        )
    if len({sweep.rbw_hz for _, sweep in members}) > 1:
        raise InputError(f"{_names(files)} differ in their RBW. Measure all axes with the same.")
    return replace(members[0][1], levels=levels)


def _axes_findings(members: list[_Member], axes: int) -> list[Finding]:
    names = _names([file for file, _ in members])
    count = sum(3 if file.is_magnitude else sweep.levels.shape[1] for file, sweep in members)
    if count > axes:
        raise InputError(f"{names}: {count} axes, where one is wanted. Give that one alone.")
    findings = [_missing_axes(names, count, of_total=True)] if count < axes else []
    if len({sweep.levels.tobytes() for _, sweep in members}) < len(members):
        message = f"{names}: two axes are identical."
        findings.append(warning("5.3.6.2", message, "axes-identical", "Check that none is a copy."))
    return findings


def _missing_axes(names: str, count: int, *, of_total: bool = False) -> Finding:
    message = f"{names}: only {count} of the three axes, so the vector magnitude may be higher."
    remedy = "Give x, y and z, taken with the same settings."
    remedy += " If it is already their total, head it 'total'." if count == 1 and of_total else ""
    return incomplete("5.3.6.2", message, "axis-missing", remedy)


def _converted(
    sweep: FrequencySweep, conversion: Conversion, range_hz: tuple[float, float], is_total: bool
) -> list[FrequencySweep]:
    """The sweep in V/m or A/m. Outside `range_hz`, it is cut where the tables end."""
    frequency = sweep.frequency_hz
    needed = (frequency >= range_hz[0]) & (frequency <= range_hz[1])
    kept = needed | conversion.covers(frequency)
    if not kept.all():
        # Once its top is cut off, the response at 0 Hz could no longer be told from a component.
        kept[: sweep.zero_response_bins] = False
    assessed = (frequency >= FULL_RANGE_HZ[0]) & (frequency <= FULL_RANGE_HZ[1])
    if not (kept & assessed).any():
        return []
    gains = [conversion.factor(frequency[kept], axis) for axis in range(sweep.levels.shape[1])]
    if is_total:  # It could lie along any axis.
        gains = [np.max([conversion.factor(frequency[kept], axis) for axis in range(3)], axis=0)]
    return [
        FrequencySweep(frequency[kept], sweep.levels[kept] * np.column_stack(gains), sweep.rbw_hz)
    ]


def _unstated_findings(
    files: list[SpectrumFile], sweeps: list[FrequencySweep], *, timed: bool
) -> list[Finding]:
    stated = {
        "the peak detector": all(file.detector for file in files),
        "max hold": all(file.trace_mode for file in files),
        "a hold of 1 s or more": timed,
        "an RBW of 1 to 10% of each carrier": all(sweep.rbw_hz for sweep in sweeps),
    }
    unstated = [setting for setting, known in stated.items() if not known]
    message = f"Confirm what the file does not state: {'; '.join(unstated)}."
    return [warning("5.4.2", message, "settings-unstated")] if unstated else []


def _resolution_findings(found: Sequence[Component], sweeps: list[FrequencySweep]) -> list[Finding]:
    """5.4.2.1: each component that counts was seen with a suitable RBW, in one sweep at least."""
    findings = []
    for frequency_hz in (
        component.frequency_hz for component in found if component.magnitude > SENSITIVITY
    ):
        problems = [
            rbw_findings(frequency_hz, sweep.rbw_hz)
            for sweep in sweeps
            if sweep.rbw_hz and sweep.frequency_hz[0] <= frequency_hz <= sweep.frequency_hz[-1]
        ]
        if problems and all(problems):
            findings += problems[0]
    traces = [sweep for sweep in sweeps if not sweep.is_list]
    if any(trace.rbw_hz and np.median(trace.step_hz) > trace.rbw_hz / 2 for trace in traces):
        message = (
            "The trace's points are more than half an RBW apart, so close components may show "
            "as one."
        )
        remedy = "Use more points or a narrower span."
        findings.append(warning("5.4.2.1", message, "trace-too-coarse", remedy))
    return findings


def _coverage_findings(
    sweeps: list[FrequencySweep], range_hz: tuple[float, float]
) -> list[Finding]:
    """5.3.4: the sweeps leave no part of the range out."""
    reached, gaps = range_hz[0], []
    spans = sorted(span for sweep in sweeps for span in sweep.spans_hz)
    for start, stop in [*spans, (range_hz[1], range_hz[1])]:
        if reached < min(start, range_hz[1]):
            gaps.append(f"{hertz(reached)} to {hertz(min(start, range_hz[1]))}")
        reached = max(reached, stop)
    if not gaps:
        return []
    message = f"Not covered: {', '.join(gaps[:3])}{' and more' if gaps[3:] else ''}."
    remedy = (
        "Add sweeps for that, or give the reduced range that a survey has shown to be enough "
        "(--range-hz)."
    )
    return [incomplete("5.3.4", message, "range-not-covered", remedy)]


def _chosen_channels(files: list[WaveformFile], channels: Sequence[int]) -> list[int]:
    names = [name for file in files for name in file.channels]
    chosen = [number - 1 for number in channels] or list(range(len(names)))
    if len(chosen) > 3 or len(set(chosen) & set(range(len(names)))) < len(chosen):
        raise InputError(
            f"{_names(files)}: there are {len(names)} channels ({shown(', '.join(names), 100)}). "
            "Say which three are x, y and z, counting from 1 (--channels 1 2 3)."
        )
    return chosen


def _common_rate(files: list[WaveformFile]) -> float:
    """5.4.3.1: the axes are sampled at the same instants."""
    rates = [file.rate_hz for file in files if file.rate_hz]
    if len(rates) < len(files):
        raise InputError(f"{_names(files)}: there are no times. Give the rate (--rate-hz).")
    for file, rate_hz in zip(files, rates, strict=True):
        slip = abs(file.start_s - files[0].start_s) * rate_hz
        if file.points != files[0].points or slip > 0.5 or abs(rate_hz / rates[0] - 1) > 1e-5:
            raise InputError(
                f"{files[0].name} and {file.name} differ in their length, rate or start. The axes "
                "must be sampled together (5.4.3.1): export them from one acquisition."
            )
    return rates[0]


def _side_by_side(files: list[WaveformFile]) -> Iterator[Samples]:
    """The files' channels in one stream, wherever each file's own blocks end."""
    streams = [file.blocks() for file in files]
    waiting = [next(stream) for stream in streams]
    while rows := min(map(len, waiting)):
        yield np.hstack([block[:rows] for block in waiting])
        waiting = [
            block[rows:] if len(block) > rows else next(stream, block[:0])
            for block, stream in zip(waiting, streams, strict=True)
        ]


def _names(files: Sequence[SpectrumFile | WaveformFile]) -> str:
    return ", ".join(dict.fromkeys(file.name for file in files))
