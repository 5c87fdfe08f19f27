"""A broadband meter that is asked for its level again and again through the hold time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field

from geometry.records import Flag, InputError, Record, Text
from probes.drivers.hold import Hold, SurveyTime
from probes.drivers.meter_link import MeterLink
from probes.drivers.sharing import Claim
from probes.files.cells import number
from probes.findings import Finding, incomplete
from probes.probe import ProbeContext, ReadRequest, pause
from probes.readings import Component, Reading
from probes.signal.units import Unit, level_unit
from probes.signal.waveforms import CONVERGED_DB
from probes.spec import ProbeSpec
from probes.standard.broadband import PEAK_HOLD_REMEDY, assigned_hz, broadband_findings, sum_factor
from probes.standard.limits import FINAL_READING_S, SENSITIVITY, UNITS

_STRONGEST = 1e7
"""In V/m or A/m. Anything more is a code, such as 9.9E37."""
_PULSED = 0.5
"""A level that falls to under this share of its highest is pulsed."""
_TALK_S = 0.2
"""For the dry run: the commands of one reading."""


class MeterSettings(Record):
    """The keys that all polled meters share."""

    port: Text
    """Its serial port, such as `COM4` or `/dev/ttyUSB0`, or `socket://HOST:PORT`."""
    unit: Text
    """The unit of the numbers that it sends, such as `µT`."""
    peak_hold: Flag = False
    """True only if its own peak detector catches the EUT's shortest pulse between two polls."""
    response_s: Annotated[float, Field(strict=True, ge=0, le=600)] = 1.0
    """How long it takes to show a new field. Each reading waits that long first."""
    poll_s: Annotated[float, Field(strict=True, ge=0.001, le=60)] = 0.1
    """The pause between two polls."""
    hold_s: Hold = FINAL_READING_S
    """The least time for which a final reading polls."""
    longest_hold_s: Hold = 10.0
    """When to give up on a level that still rises."""
    survey_s: SurveyTime = 0.1
    """How long a survey reading polls, if the EUT is steady."""
    timeout_s: Annotated[float, Field(strict=True, ge=0.05, le=600)] = 5.0
    """How long it may take over a reply."""


@dataclass(frozen=True)
class Shown:
    """One reply of a meter, in V/m or A/m."""

    levels: tuple[float, ...]
    """x, y and z, or the total alone. Empty only if it is overloaded."""
    overloaded: bool = False

    @classmethod
    def of(cls, axes: Sequence[float], total: float | None, *, overloaded: bool = False) -> Self:
        """Where a reply has both the axes and their total, the higher of the two counts."""
        of_axes = math.hypot(*axes)
        if total is None or (axes and of_axes >= total):
            return cls(tuple(axes), overloaded)
        if not of_axes:
            return cls((total,), overloaded)
        return cls(tuple(level * total / of_axes for level in axes), overloaded)

    @property
    def total(self) -> float:
        """The magnitude."""
        return math.hypot(*self.levels)

    def of_element(self, element: int | None) -> "Shown":
        """That axis alone, of three."""
        if element is None or len(self.levels) < 3:
            return self
        return Shown((self.levels[element],), self.overloaded)


class PolledMeter(ABC):
    """The hold, and the reading that follows from it. A subclass speaks the meter's protocol."""

    broadband = True

    def __init__(
        self, spec: ProbeSpec, settings: MeterSettings, context: ProbeContext, link: MeterLink
    ) -> None:
        self._spec, self._timing, self._context, self._link = spec, settings, context, link
        self._claim = Claim(settings.port, self._hang_up)
        try:
            self._unit = self._field_unit(settings.unit)
        except InputError as problem:
            raise InputError(f"Probe {context.name}: {problem}") from None
        self._frequency_hz = assigned_hz(spec, context.emissions)
        self._factor = sum_factor(spec, context.emissions)
        self.preflight_findings = list(
            broadband_findings(spec, context.emissions, peak_hold=settings.peak_hold)
        )

    def seconds(self, request: ReadRequest) -> tuple[float, float]:
        hold_s, timing = self._hold_s(request), self._timing
        least_s = timing.response_s + hold_s
        return least_s, least_s + (hold_s if request.final else 0.0) + timing.poll_s + _TALK_S

    def connect(self) -> str:
        self._claim.take()
        with self._exchange():
            self._link.open()
            identity = self._set_up()
            self._poll()
        return identity

    def read(self, request: ReadRequest) -> Reading:
        if self._claim.displaced:
            self.connect()
        with self._exchange():
            self._start_hold(request)
            polls, duration_s, findings = self._hold(request)
        highest = max(polls, key=lambda shown: shown.total)
        if any(shown.overloaded for shown in polls):
            remedy = "Use a higher range, or a less sensitive probe."
            findings = [incomplete("5.3.5.3", "The meter was overloaded.", "overload", remedy)]
            if not highest.total:  # It gave no number, and a zero would hide the place.
                calibration = self._spec.calibration
                highest = Shown((calibration.linear_range[1] if calibration else _STRONGEST,))
        elif request.final and not self._timing.peak_hold:
            findings += self._pulses(polls)
        shown = f"Highest level: {self._unit.written(highest.total):.4g} {self._unit.symbol}"
        self._context.log("note", shown.encode())
        if self._spec.domain == "time":
            return Reading(
                instantaneous=highest.total, duration_s=duration_s, findings=tuple(findings)
            )
        axes = {
            axis: self._factor * each for axis, each in zip("xyz", highest.levels, strict=False)
        }
        component = Component(frequency_hz=self._frequency_hz, **axes)
        return Reading(components=(component,), duration_s=duration_s, findings=tuple(findings))

    def close(self) -> None:
        self._hang_up()
        self._claim.release()

    @abstractmethod
    def _set_up(self) -> str:
        """Sets the meter up, and returns its identity."""

    @abstractmethod
    def _poll(self) -> Shown:
        """Asks for the level."""

    def _start_hold(self, request: ReadRequest) -> None:
        """Makes the meter forget the last point."""
        pause(self._context, self._timing.poll_s if request.continues else self._timing.response_s)

    def _hang_up(self) -> None:
        self._link.close()

    def _field_unit(self, text: str) -> Unit:
        unit, field = level_unit(text), self._spec.field
        if unit.quantity != field:
            raise InputError(
                f"{unit.symbol} is no unit of the {field}-field, and one field is never derived "
                f"from the other (5.4.1). Set the meter and unit to {UNITS[field]} or its like."
            )
        return unit

    def _level(self, text: str, unit: Unit, decimal_mark: str = ".") -> float | None:
        """A number of a reply in V/m or A/m, or None if it is no level."""
        grouped = ("," if decimal_mark == "." else ".") in text
        if grouped or (value := number(text.strip(), decimal_mark)) is None:
            return None
        level = float(unit.linear(value))
        return level if math.isfinite(value) and 0 <= level < _STRONGEST else None

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        """Hangs up if the work is cut short, so that a late reply answers no later request."""
        try:
            yield
        except BaseException:
            self._hang_up()
            raise

    def _hold_s(self, request: ReadRequest) -> float:
        own_s = self._timing.hold_s if request.final else self._timing.survey_s
        return max(own_s, request.hold_s or 0.0)

    def _hold(self, request: ReadRequest) -> tuple[list[Shown], float, list[Finding]]:
        """5.4.2.2: polls, in a final reading for at least 1 s and until the level has converged."""
        now, timing, hold_s = self._context.now, self._timing, self._hold_s(request)
        polls: list[Shown] = []
        start_s, level, rose_s = now(), 0.0, 0.0
        while True:
            held_s = now() - start_s
            polls.append(shown := self._poll().of_element(request.element))
            if shown.total > max(SENSITIVITY, level * 10 ** (CONVERGED_DB / 20)):
                level, rose_s = shown.total, held_s
            if held_s >= hold_s:
                steady = held_s - rose_s >= timing.hold_s / 2
                if steady or not request.final or any(each.overloaded for each in polls):
                    return polls, held_s, []
                if held_s >= max(timing.longest_hold_s, hold_s + timing.hold_s):
                    message = f"The level was still rising after {held_s:.3g} s."
                    remedy = "Raise longest_hold_s, or hold the EUT in its worst-case state."
                    return polls, held_s, [incomplete("5.4.2.2", message, "not-converged", remedy)]
            pause(self._context, timing.poll_s)

    def _pulses(self, polls: Sequence[Shown]) -> Iterator[Finding]:
        """A job may fail to declare pulses that the polls show."""
        highest = 0.0
        for shown in polls:
            highest = max(highest, shown.total)
            if highest > SENSITIVITY and shown.total < _PULSED * highest:
                message = (
                    "The level fell to under half during a reading, so the field is pulsed, and "
                    "polling misses pulses."
                )
                remedy = f"{PEAK_HOLD_REMEDY} If the meter is only slow, raise response_s."
                yield incomplete("5.4.2.2", message, "pulses-missed", remedy)
                return
