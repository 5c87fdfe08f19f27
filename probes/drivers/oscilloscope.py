"""A three-axis probe on an oscilloscope: time-domain readings (5.4.3)."""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from geometry.records import InputError, Record
from probes.drivers.chain import Chain, ChainSettings
from probes.drivers.oscilloscope_dialects import DIALECTS, OscilloscopeName, Width
from probes.drivers.oscilloscope_memory import memory_findings, reduced_range
from probes.drivers.recording import SCREEN_DIVISIONS, Oscilloscope, Recording
from probes.drivers.scpi import LinkSettings, ScpiLink
from probes.findings import Finding, distinct, incomplete, warning
from probes.probe import ProbeContext, ReadRequest
from probes.readings import Reading
from probes.signal.waveforms import RunningRms, duration_findings
from probes.spec import ProbeSpec
from probes.standard.limits import FINAL_READING_S

_SCALES_V = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
"""Volts per division at the input. All three channels share one."""
_FIRST_SCALE = _SCALES_V.index(0.2)
"""Every input has this one. A 50 Ω input may refuse a coarser one."""
_FILLED = 0.95 * SCREEN_DIVISIONS
"""The divisions that a peak may take up on a newly chosen scale."""
_BYTES_PER_S = (20e6, 0.5e6)
"""For the dry run: a fast and a slow transfer."""
_AT_50_OHMS = warning(
    "5.3.5",
    "The oscilloscope's inputs were found at 50 Ω, which the rig does not state. The factors must "
    "be those for a 50 Ω load.",
    "impedance-unstated",
    "Set impedance_ohm.",
)

ChannelNumber = Annotated[int, Field(strict=True, ge=1, le=8)]


class OscilloscopeSettings(LinkSettings, ChainSettings):
    """The `oscilloscope` driver's keys."""

    dialect: OscilloscopeName
    """Whose commands it takes."""
    channels: tuple[ChannelNumber, ChannelNumber, ChannelNumber] = (1, 2, 3)
    """Where the x, y and z outputs are connected."""
    probe_ratio: Literal[1, 10, 100] = 1
    """A divider before the inputs that the factors do not include. The driver sets it."""
    impedance_ohm: Literal[50, 1_000_000] | None = None
    """The inputs' impedance, as calibrated. The driver sets it. Default: as it finds them."""
    width: Width = "byte"
    """`word` keeps the resolution of a converter with more than 8 bits. Not with `rigol`."""
    record_s: Annotated[float, Field(strict=True, ge=FINAL_READING_S, le=100)] = FINAL_READING_S
    """The least time that a final reading observes."""
    most_records: Annotated[int, Field(strict=True, ge=1, le=10_000)] = 5
    """When to give up on a reading that has not converged, or has not reached `record_s`."""
    survey_s: Annotated[float, Field(strict=True, ge=0.001, le=100)] = 0.02
    """How much of a record a survey reading fetches, if the EUT is steady.

    `keysight` always fetches it all.
    """

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if len(set(self.channels)) < 3:
            raise ValueError("channels must be three different ones, such as [1, 2, 3]")
        if self.width not in DIALECTS[self.dialect].widths:
            raise ValueError(f'the {self.dialect} dialect reads only width = "byte"')
        return self


class OscilloscopeProbe:
    """A three-axis probe on an oscilloscope."""

    Settings: ClassVar[type[Record]] = OscilloscopeSettings

    def __init__(
        self, spec: ProbeSpec, settings: OscilloscopeSettings, context: ProbeContext
    ) -> None:
        if spec.domain != "time" or spec.sequential:
            raise InputError(
                f"Probe {context.name}: an oscilloscope takes three axes at once, in the time "
                'domain (5.4.3.1). Set domain = "time" and axes = 3, without element_offsets_mm.'
            )
        self._settings, self._dialect = settings, DIALECTS[settings.dialect]
        self._chain = Chain(spec, settings.factors, settings.cable_loss, context)
        self._factors, self._highest_hz = self._chain.flat(), self._chain.range_hz[1]
        self._link = ScpiLink(settings, context)
        self._scope = Oscilloscope(
            self._link, self._dialect, settings.channels, settings.probe_ratio, settings.width
        )
        self._scales = [settings.probe_ratio * volts for volts in _SCALES_V]
        self._scale = _FIRST_SCALE
        self.preflight_findings = [
            *self._chain.doubts,
            *memory_findings(self._dialect.fixed_memory, spec.model, self._chain.range_hz),
        ]

    def seconds(self, request: ReadRequest) -> tuple[float, float]:
        settings = self._settings
        whole = request.final or self._dialect.piece_points is None
        fetched_s = settings.record_s if whole else self._survey_s(request)
        size = 3 * 2 * self._highest_hz * fetched_s * (2 if settings.width == "word" else 1)
        fast, slow = (size / rate for rate in _BYTES_PER_S)
        # At the most, a second record follows: on another scale, or to converge.
        return settings.record_s + fast, 2 * (2 * settings.record_s + slow)

    def connect(self) -> str:
        settings = self._settings
        with self._link.exchange():
            identity = self._link.open(self._dialect.makers)
            self._link.gap_s = self._dialect.gap_s(identity)
            self._scope.set_up(settings.record_s, self._highest_hz, settings.impedance_ohm)
        return identity

    def read(self, request: ReadRequest) -> Reading:
        if self._link.displaced:
            self.connect()
        with self._link.exchange():
            return self._read(request.final, self._survey_s(request))

    def close(self) -> None:
        self._link.close()

    def _survey_s(self, request: ReadRequest) -> float:
        held_s = min(request.hold_s or 0.0, self._settings.record_s)
        return max(self._settings.survey_s, held_s)

    def _read(self, final: bool, survey_s: float) -> Reading:
        settings, ranging = self._settings, _Ranging(self._scales, self._scale)
        running: RunningRms | None = None
        lengths_s: list[float] = []
        while len(lengths_s) < settings.most_records:
            while not self._scope.takes_scale(
                ranging.scale, may_refuse=ranging.index > _FIRST_SCALE
            ):
                ranging.give_up_scale()
            recording = self._scope.record(None if final else survey_s)
            kept = ranging.keeps(recording)
            self._scale = ranging.index
            if not kept:
                continue
            running = running or RunningRms(recording.rate_hz, self._highest_hz)
            if not math.isclose(running.rate_hz, recording.rate_hz, rel_tol=1e-4):
                raise self._link.fault("changed its sampling rate during a reading")
            running.interrupt()
            for block in recording.blocks(self._factors):
                running.add(block)
            lengths_s.append(recording.duration_s)
            long_enough = running.duration_s >= settings.record_s * (1 - 1e-6)
            settled = long_enough and running.converged and not ranging.lost_peak
            if settled or ranging.overloaded or not final:
                break
        assert running is not None
        reading = running.reading(final=final)
        findings = [*reading.findings, *ranging.findings(final), *self._chain.findings]
        findings += self._pieces(lengths_s) if final else []
        findings += [_AT_50_OHMS] if self._scope.found_at_50_ohms else []
        return reading.model_copy(
            update={"duration_s": max(lengths_s), "findings": distinct(findings)}
        )

    def _pieces(self, lengths_s: list[float]) -> list[Finding]:
        """5.4.3.2: pieces make no continuous second, for the maximum may fall between them."""
        if not duration_findings(max(lengths_s), "5.4.3.2"):
            return []
        message = (
            f"The oscilloscope's memory holds {max(lengths_s):.3g} s at this sampling rate. The "
            f"field was observed for {sum(lengths_s):.3g} s in all, in {len(lengths_s)} separate "
            "record(s), which is no continuous second."
        )
        reduced = reduced_range(self._chain.range_hz, self._scope.second_rate_hz)
        remedy = f"{self._scope.memory_advice} or {reduced}"
        return [incomplete("5.4.3.2", message, "reading-too-short", remedy)]


class _Ranging:
    """Finds the vertical scale within one reading, and remembers what it saw on the way."""

    def __init__(self, scales: list[float], index: int) -> None:
        self._scales, self.index = scales, index
        self._finest = 0
        self._seen_v = self._kept_v = 0.0
        self.overloaded = False

    @property
    def scale(self) -> float:
        return self._scales[self.index]

    @property
    def lost_peak(self) -> bool:
        """Whether a record that was thrown away held more than those that were kept."""
        return self._seen_v > self._kept_v

    def give_up_scale(self) -> None:
        """The oscilloscope has refused `scale`, so this and later readings stay below it."""
        del self._scales[self.index :]
        self.index -= 1
        self._finest = min(self._finest, self.index)

    def keeps(self, recording: Recording) -> bool:
        """Whether the record is on a good scale. If not, `scale` is the one to try next."""
        top, peak_v, scale = len(self._scales) - 1, recording.peak_v, self.scale
        # Noise and offset may make up half a division of any peak.
        min_v, max_v = peak_v - scale / 2, peak_v + scale / 25
        if recording.clipped and self.index < top:
            self._finest, self.index = self.index + 1, min(top, self.index + 3)
        else:
            finer = range(self._finest, self.index)
            best = next((i for i in finer if max_v <= _FILLED * self._scales[i]), None)
            if best is None:
                self._finest, self._kept_v = self.index, max(self._kept_v, peak_v)
                self.overloaded |= recording.clipped
                return True
            self.index = best
        self._seen_v = max(self._seen_v, min_v)
        return False

    def findings(self, final: bool) -> list[Finding]:
        if self.overloaded:
            message = (
                f"The oscilloscope clips even at {self.scale:g} V per division, so the field is "
                "stronger than it reads. Fit dividers, and set probe_ratio."
            )
            return [incomplete("5.3.5.3", message, "overload")]
        if final and self.lost_peak:
            message = (
                f"A peak of at least {self._seen_v:.3g} V came while the scale was being "
                "found, and not again."
            )
            remedy = "Raise record_s or most_records, or hold the EUT in that state."
            return [incomplete("5.4.3.2", message, "peak-lost", remedy)]
        return []
