"""A probe on a spectrum analyser: frequency-domain readings (5.4.2)."""

import math
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from geometry.records import Flag, InputError, Record
from probes.drivers.analyser_dialects import DIALECTS, AnalyserName
from probes.drivers.chain import Chain, ChainSettings
from probes.drivers.hold import Hold, SurveyTime
from probes.drivers.scpi import LinkSettings, ScpiLink
from probes.drivers.sweeping import Analyser, Band, Trace, bands, full_scale_v
from probes.findings import Finding, distinct, incomplete, warning
from probes.probe import ProbeContext, ReadRequest
from probes.readings import Reading, summed
from probes.signal import spectra
from probes.signal.units import hertz
from probes.signal.waveforms import CONVERGED_DB
from probes.spec import ProbeSpec
from probes.standard.limits import FINAL_READING_S, SENSITIVITY
from probes.standard.qualification import LINEARITY_DB

_STEP_DB = 10
_LINEAR = 10 ** (LINEARITY_DB / 20)
"""5.3.5.3: the most by which two readings of one peak may differ, as a ratio."""
_WATCHED = 0.02
"""A survey reading sweeps each band that comes this close to a carrier, as a share of it."""
_TALK_S = 0.2
"""For the dry run: tuning to a band and fetching its traces."""
_SWITCH_S = (5.0, 30.0)
"""For the dry run: moving a cable."""

_AC_COUPLED = warning(
    "5.3.5.2",
    "the analyser's input is AC-coupled, which can read low under 10 MHz. The factors must include "
    "that loss.",
    "ac-coupled",
    'Set coupling = "DC" or, if they do, factors_include_coupling = true.',
)
_CORRECTIONS_UNCHECKED = warning(
    "5.3.5",
    "The analyser does not say whether a gain or a correction table is added to its trace. All "
    "must have been off.",
    "corrections-unchecked",
    "Check that on the analyser.",
)


class AnalyserSettings(LinkSettings, ChainSettings):
    """The `analyser` driver's keys."""

    dialect: AnalyserName
    """Whose commands it takes."""
    coupling: Literal["DC", "AC", "fixed"] | None = None
    """The input coupling as calibrated, or `fixed` if the model has no choice.

    Required of `rohde-schwarz` and `keysight`, and of no other.
    """
    factors_include_coupling: Flag = False
    """True if the factors were calibrated on this analyser with AC coupling."""
    attenuation_db: Literal[0, 10, 20, 30] = 10
    """The least input attenuation. An overload raises it."""
    hold_s: Hold = FINAL_READING_S
    """The least time for which a final reading holds each band."""
    longest_hold_s: Hold = 10.0
    """When to give up on a band whose level still rises."""
    survey_s: SurveyTime = 0.1
    """How long a survey reading holds each band, if the EUT is steady."""
    cables_switched_by: Literal["operator"] | None = None
    """Lets a three-axis probe use the one input: the operator connects each axis in turn."""

    @model_validator(mode="after")
    def _coupling_is_stated(self) -> Self:
        if DIALECTS[self.dialect].coupling is None and self.coupling not in (None, "fixed"):
            raise ValueError(f"the {self.dialect} dialect cannot set coupling; leave the key out")
        if DIALECTS[self.dialect].coupling and self.coupling is None:
            raise ValueError(
                'add coupling = "DC" or "AC", whichever the probe was calibrated with, or '
                '"fixed" if this model has no choice'
            )
        return self


class AnalyserProbe:
    """A probe on a spectrum analyser."""

    Settings: ClassVar[type[Record]] = AnalyserSettings

    def __init__(self, spec: ProbeSpec, settings: AnalyserSettings, context: ProbeContext) -> None:
        self._spec, self._settings, self._context = spec, settings, context
        self._dialect = DIALECTS[settings.dialect]
        if problem := self._unfit():
            raise InputError(f"Probe {context.name}: {problem}")
        self._chain = Chain(spec, settings.factors, settings.cable_loss, context)
        self._bands = bands(*self._chain.range_hz)
        self._link = ScpiLink(settings, context)
        self._analyser = Analyser(self._link, self._dialect)
        self._survey_db: int = settings.attenuation_db
        self._connected_axis: int | None = None
        loses = settings.coupling == "AC" and not settings.factors_include_coupling
        self.preflight_findings = self._chain.doubts + ([_AC_COUPLED] if loses else [])

    def seconds(self, request: ReadRequest) -> tuple[float, float]:
        axes = len(self._axes(request))
        watched = self._watched(request)
        hold_s = self._hold_s(request)
        least = sum(max(hold_s, band.sweep_s) for band in watched)
        most = sum(hold_s + 2 * band.sweep_s + _TALK_S for band in watched)
        if request.final and self._dialect.overload is None:
            least, most = least + hold_s, most + hold_s + _TALK_S
        switch_s = _SWITCH_S if self._spec.axes == 3 else (0.0, 0.0)
        # At the most, everything is done once more: after an overload, or to converge.
        return axes * least + (axes - 1) * switch_s[0], axes * (2 * most + switch_s[1])

    def connect(self) -> str:
        coupling = self._settings.coupling
        with self._link.exchange():
            identity = self._link.open(self._dialect.makers)
            self._analyser.set_up(None if coupling == "fixed" else coupling, self._survey_db)
        self._connected_axis = None
        return identity

    def read(self, request: ReadRequest) -> Reading:
        if self._link.displaced:
            self.connect()
        watched, axes = self._watched(request), self._axes(request)
        traces: dict[int, list[Trace]] = {}
        findings = list(self._chain.findings)
        findings += [] if self._analyser.corrections_checked else [_CORRECTIONS_UNCHECKED]
        with self._link.exchange():
            for axis in sorted(axes, key=lambda axis: axis != self._connected_axis):
                self._have_connected(axis)
                traces[axis], problems = self._ranged(watched, axis, request)
                findings += problems
        sweeps = [
            self._sweep(band, {axis: traces[axis][index] for axis in axes})
            for index, band in enumerate(watched)
        ]
        components, of_spectrum = spectra.components(sweeps, centred=True)
        if request.final or watched == self._bands:  # A part of the range has skirts at its ends.
            findings += of_spectrum
        return Reading(
            components=components,
            duration_s=min(trace.seconds for of_axis in traces.values() for trace in of_axis),
            findings=distinct(findings),
            curve=spectra.curve(sweeps) if request.final else None,
        )

    def close(self) -> None:
        self._link.close()

    def _unfit(self) -> str | None:
        spec, lowest_hz = self._spec, self._dialect.lowest_hz
        if spec.domain != "frequency":
            return 'an analyser measures spectra. Set domain = "frequency", or use an oscilloscope.'
        if spec.axes == 3 and self._settings.cables_switched_by is None:
            return (
                "an analyser has one input, and this probe has three axes. Set "
                'cables_switched_by = "operator" to connect them in turn at every reading, or use '
                "a single-axis probe or an oscilloscope."
            )
        if spec.range_hz[0] < lowest_hz:
            return (
                f"this analyser starts at {hertz(lowest_hz)}. Set range_hz = [{lowest_hz:.0f}, "
                f"{spec.range_hz[1]:.0f}], and cover the rest by a probe or a survey (5.3.4)."
            )
        return None

    def _axes(self, request: ReadRequest) -> list[int]:
        if self._spec.axes == 1:
            return [0]
        return [0, 1, 2] if request.element is None else [request.element]

    def _hold_s(self, request: ReadRequest) -> float:
        own_s = self._settings.hold_s if request.final else self._settings.survey_s
        return max(own_s, request.hold_s or 0.0)

    def _watched(self, request: ReadRequest) -> list[Band]:
        near = [
            band
            for band in self._bands
            if any(
                band.start_hz <= (1 + _WATCHED) * hz and (1 - _WATCHED) * hz <= band.stop_hz
                for hz in request.carriers_hz
            )
        ]
        return near if near and not request.final else self._bands

    def _have_connected(self, axis: int) -> None:
        if self._spec.axes == 3 and axis != self._connected_axis:
            self._connected_axis = None
            self._context.ask(
                f"Connect the {'xyz'[axis]} output of probe {self._context.name} to the analyser "
                "without moving the probe, then press Enter."
            )
            self._connected_axis = axis

    def _ranged(
        self, watched: list[Band], axis: int, request: ReadRequest
    ) -> tuple[list[Trace], list[Finding]]:
        """A trace of each band, at the least attenuation that is not overloaded."""
        least, most = self._settings.attenuation_db, self._dialect.max_attenuation_db
        discarded_v, final = 0.0, request.final
        for attenuation_db in range(least if final else self._survey_db, most + 1, _STEP_DB):
            self._analyser.attenuate(attenuation_db)
            traces, findings = [], []
            for band in watched:
                trace, problems = self._hold(band, axis, request)
                traces.append(trace)
                findings += problems
                if trace.overloaded and attenuation_db < most:
                    break
            peak_v = max(float(trace.volts.max()) for trace in traces)
            overloaded = any(trace.overloaded for trace in traces)
            if final and not overloaded and self._dialect.overload is None:
                less_v, more_v = self._compared(watched, traces, axis, attenuation_db, request)
                if more_v > less_v * _LINEAR:
                    overloaded, peak_v = True, more_v
            if overloaded:
                discarded_v = max(discarded_v, peak_v)
                continue
            if final and discarded_v > peak_v * _LINEAR:
                message = (
                    "A stronger peak came while the attenuation was being found, and not again."
                )
                remedy = "Raise hold_s or attenuation_db, or hold the EUT in that state."
                findings.append(incomplete("5.4.2.2", message, "peak-lost", remedy))
            room = peak_v < full_scale_v(attenuation_db - 2 * _STEP_DB)
            self._survey_db = max(least, attenuation_db - _STEP_DB if room else attenuation_db)
            return traces, findings
        self._survey_db = most
        message = (
            f"The analyser is overloaded even with {most} dB of attenuation, so the field is "
            "stronger than it reads. Fit an attenuator or a filter, and add it to cable_loss."
        )
        return traces, [*findings, incomplete("5.3.5.3", message, "overload")]

    def _hold(self, band: Band, axis: int, request: ReadRequest) -> tuple[Trace, list[Finding]]:
        """5.4.2.2: max hold, in a final reading for at least 1 s and until it has converged."""
        settings, analyser, hold_s = self._settings, self._analyser, self._hold_s(request)
        if request.wanders or not request.final:
            return self._swept(band, axis, request), []
        analyser.start_hold(band)
        held = analyser.sweep(hold_s / 2)
        while True:
            before, held = held, held.held_with(analyser.sweep(hold_s / 2))
            if held.overloaded:
                return held, []
            if held.seconds < hold_s:
                continue
            old, new = (self._level(band, axis, trace) for trace in (before, held))
            if new <= max(SENSITIVITY, old * 10 ** (CONVERGED_DB / 20)):
                return held, []
            if held.seconds >= settings.longest_hold_s * hold_s / settings.hold_s:
                message = (
                    f"From {hertz(band.start_hz)} to {hertz(band.stop_hz)} the level was still "
                    f"rising after {held.seconds:.3g} s of max hold."
                )
                remedy = "Raise longest_hold_s, or hold the EUT in its worst-case state."
                return held, [incomplete("5.4.2.2", message, "not-converged", remedy)]

    def _swept(self, band: Band, axis: int, request: ReadRequest) -> Trace:
        """One hold of a band. For a wandering carrier, the highest of short ones as long in all."""
        analyser, hold_s = self._analyser, self._hold_s(request)
        if not request.wanders:
            analyser.start_hold(band)
            return analyser.sweep(hold_s)
        pieces: list[Trace] = []
        while (seconds := math.fsum(piece.seconds for piece in pieces)) < hold_s:
            analyser.start_hold(band)
            pieces.append(analyser.sweep(self._settings.survey_s))
        highest = max(pieces, key=lambda piece: self._level(band, axis, piece))
        overloaded = any(piece.overloaded for piece in pieces)
        return replace(highest, seconds=seconds, overloaded=overloaded)

    def _compared(
        self,
        watched: list[Band],
        traces: list[Trace],
        axis: int,
        attenuation_db: int,
        request: ReadRequest,
    ) -> tuple[float, float]:
        """The highest peak's volts with less attenuation and with more.

        They differ if the mixer is driven too hard, even by a signal outside the range.
        """
        band, trace = max(zip(watched, traces, strict=True), key=lambda pair: pair[1].volts.max())
        upward = attenuation_db < self._dialect.max_attenuation_db
        self._analyser.attenuate(attenuation_db + (_STEP_DB if upward else -_STEP_DB))
        other = self._swept(band, axis, request)
        less, more = (trace.volts, other.volts) if upward else (other.volts, trace.volts)
        noise_v = 2 * np.median(more)  # More attenuation lifts the noise, and a weak peak with it.
        peak_v = more.max() if request.wanders else more[less.argmax()]
        return float(less.max()), float(peak_v - noise_v)

    def _level(self, band: Band, axis: int, trace: Trace) -> float:
        return summed(spectra.components([self._sweep(band, {axis: trace})])[0])

    def _sweep(self, band: Band, traces: dict[int, Trace]) -> spectra.FrequencySweep:
        frequency_hz = next(iter(traces.values())).frequency_hz
        factor = self._chain.conversion.factor
        levels = [trace.volts * factor(frequency_hz, axis) for axis, trace in traces.items()]
        return spectra.FrequencySweep(frequency_hz, np.column_stack(levels), band.rbw_hz)
