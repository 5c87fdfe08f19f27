"""C.2.3: how soon a wireless power source powers down once its client is removed."""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from geometry.records import Floats, InputError, Record
from plans.eut_types.wpt import ShutdownRecord, Wpt
from plans.obligations.model import Proof, Settled
from plans.procedures.base import Assessment
from probes.files.table import by_its_headings, read_table
from probes.files.waveform import WaveformFile, is_array, read_waveform, waveform_in
from probes.findings import Finding, Location, incomplete, info, warning
from probes.readings import Curve

CLAUSE = "C.2.3"

LIMIT_S = 1.0
"""The source must power down in less than this."""

OFF_SHARE = 0.1
"""It is off under this share of its level at the removal: 20 dB down."""

QUIET_S = 0.1
"""A shorter silence is a gap in the transmission, and not a shutdown."""

_SLOT_S = 1e-3
"""The envelope's resolution: three periods of the lowest frequency assessed."""

_BEFORE_S = 0.02
_MAX_PLOTTED = 1000
_LEFT_OVER_REMEDY = "Correct the file before the scan: keep only the times and the samples."

_TOO_SLOW = incomplete(
    CLAUSE,
    "the source does not power down in less than 1 s, and is not scanned with no client.",
    "shutdown-too-slow",
    "Set after_removal = true. If it only goes on searching, give ping_s.",
)


class Shutdown(Record):
    """One recording, and what it shows. Instants are on the file's own time axis."""

    assessment: str
    file: str
    removed_s: float
    off_s: float | None
    """When the source had powered down; None if the recording does not show that."""
    time_s: float | None
    """From `removed_s` to `off_s`."""
    limit_s: float
    """The instant by which it had to."""
    threshold: float
    """The share of the level at the removal under which it counts as off."""
    envelope: Curve
    """The peak magnitude, as a share of its level at the removal."""
    findings: tuple[Finding, ...]


@dataclass(frozen=True, eq=False)
class _Envelope:
    peaks: Floats
    """The highest magnitude in each slot."""
    edges_s: Floats
    """Where each slot begins, and where the last one ends."""
    doubts: tuple[Finding, ...]
    """About what the file holds besides its samples."""


def read_shutdowns(
    assessments: Iterable[Assessment], load: Callable[[str], bytes]
) -> tuple[Shutdown, ...]:
    """One for each assessment that names a recording. Raises `InputError` for a bad file."""
    return tuple(
        _shutdown(
            assessment,
            assessment.shutdown,
            _read(assessment.shutdown, load(assessment.shutdown.waveform)),
        )
        for assessment in assessments
        if isinstance(assessment, Wpt) and assessment.shutdown
    )


def is_prompt(time_s: float | None) -> bool:
    """C.2.3: "in less than 1 second"."""
    return time_s is not None and time_s < LIMIT_S


def shutdown_obligations(
    assessments: Iterable[Assessment], shutdowns: Iterable[Shutdown]
) -> Iterator[Settled]:
    """C.2.3: for each source that is not scanned energised, what protects a person from it."""
    recorded = {shutdown.assessment: shutdown for shutdown in shutdowns}
    for device in assessments:
        if not isinstance(device, Wpt) or device.scans_after_removal:
            continue
        shutdown = recorded.get(device.name)
        if shutdown and is_prompt(shutdown.time_s):
            proof = Proof("measured", shutdown.findings[0].statement)
        elif measures := device.removal_measures.strip():
            message = f"once its client is removed, the source must be kept from people: {measures}"
            proof = Proof.waived(warning(CLAUSE, message, "removal-measures"))
        else:
            proof = Proof.open(_TOO_SLOW)
        subject, where = "no exposure once the client is removed", Location(device.name)
        yield Settled(code="shutdown", clause=CLAUSE, subject=subject, where=where, proof=proof)


def _read(record: ShutdownRecord, data: bytes) -> _Envelope:
    # The readers stream from a file, and a stored run has only the bytes.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, PureWindowsPath(record.waveform).name)
        path.write_bytes(data)
        if is_array(path):
            return _envelope(read_waveform(path, record.rate_hz), [])
        table = read_table(path, streamed=True)
        return _envelope(*by_its_headings(table, partial(waveform_in, rate_hz=record.rate_hz)))


def _envelope(file: WaveformFile, refused: list[Finding]) -> _Envelope:
    if file.rate_hz is None:
        raise InputError(f"{file.name} has no times. Give rate_hz under [assessments.shutdown].")
    slot = max(1, round(_SLOT_S * file.rate_hz))
    peaks, done = np.zeros(math.ceil(file.points / slot)), 0
    for block in file.blocks():
        if not (np.abs(block) < 1e15).all():
            raise InputError(
                f"{file.name} has samples that are missing or out of range, so the source may "
                "have been on there. Record it again."
            )
        magnitudes = np.linalg.norm(block.astype(float), axis=1)
        np.maximum.at(peaks, (done + np.arange(len(block))) // slot, magnitudes)
        done += len(block)
    samples = np.minimum(np.arange(len(peaks) + 1) * slot, file.points)
    # Only shares of the level matter here, so an assumed unit does not.
    doubts = (*refused, *file.understanding.doubts(_LEFT_OVER_REMEDY))
    return _Envelope(peaks, file.start_s + samples / file.rate_hz, doubts)


def _shutdown(device: Wpt, record: ShutdownRecord, envelope: _Envelope) -> Shutdown:
    edges_s = envelope.edges_s
    removed_s = float(edges_s[0]) if record.removed_s is None else record.removed_s
    if not edges_s[0] <= removed_s < edges_s[-1]:
        raise InputError(
            f"removed_s = {removed_s:g} lies outside {record.waveform}, which runs from "
            f"{edges_s[0]:.6g} to {edges_s[-1]:.6g} s. Give it on the file's own time axis."
        )
    at_removal = (edges_s[1:] > removed_s - _BEFORE_S) & (edges_s[:-1] <= removed_s)
    level = float(envelope.peaks[at_removal].max())
    if level <= OFF_SHARE * envelope.peaks.max():
        raise InputError(
            f"{record.waveform} shows no power transfer at {removed_s:g} s. Start recording while "
            "the client charges, and give the instant of its removal as removed_s."
        )
    off_s = _off_s(envelope, OFF_SHARE * level, removed_s, record.ping_s)
    time_s = None if off_s is None else round(off_s - removed_s, 9)
    step = math.ceil(len(envelope.peaks) / _MAX_PLOTTED)
    starts = np.arange(0, len(envelope.peaks), step)
    shares = np.maximum.reduceat(envelope.peaks, starts) / level
    findings = [
        *_findings(device, record, time_s, float(edges_s[-1]) - removed_s),
        *envelope.doubts,
    ]
    return Shutdown(
        assessment=device.name,
        file=record.waveform,
        removed_s=removed_s,
        off_s=off_s,
        time_s=time_s,
        limit_s=removed_s + LIMIT_S,
        threshold=OFF_SHARE,
        envelope=Curve(kind="waveform", x=edges_s[starts].tolist(), y=shares.tolist()),
        findings=tuple(finding.at(assessment=device.name) for finding in findings),
    )


def _off_s(envelope: _Envelope, threshold: float, removed_s: float, ping_s: float) -> float | None:
    """The end of the last transmission that is not a search for a client."""
    on = np.concatenate([[False], envelope.peaks > threshold, [False]])
    starts_s, ends_s = envelope.edges_s[np.flatnonzero(np.diff(on))].reshape(-1, 2).T
    apart = starts_s[1:] - ends_s[:-1] >= QUIET_S
    starts_s, ends_s = starts_s[np.append(True, apart)], ends_s[np.append(apart, True)]
    # A burst may spill into one more slot at each end.
    pings = (starts_s > removed_s) & (ends_s - starts_s <= ping_s + 2 * _SLOT_S) & (ping_s > 0)
    off_s = max(float(ends_s[~pings][-1]), removed_s)
    return off_s if envelope.edges_s[-1] - off_s >= QUIET_S else None


def _findings(
    device: Wpt, record: ShutdownRecord, time_s: float | None, watched_s: float
) -> Iterator[Finding]:
    since = "the record's start" if record.removed_s is None else "its client is removed"
    outcome = f"{record.waveform} does not show the source powering down and staying so."
    if time_s is not None:
        outcome = f"the source powers down {time_s:.4g} s after {since}."
    if is_prompt(time_s):
        yield info(CLAUSE, outcome, "shutdown-time")
        if watched_s < LIMIT_S:
            message = f"{record.waveform} ends before 1 s has passed."
            remedy = "Confirm that it stays off."
            yield warning(CLAUSE, message, "shutdown-record-short", remedy)
    elif device.scans_after_removal:
        yield info(
            CLAUSE,
            f"{outcome} So the energised source is assessed with no client.",
            "shutdown-time",
        )
    else:
        yield warning(CLAUSE, outcome, "shutdown-time")
