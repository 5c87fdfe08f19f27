"""Any meter or receiver: at each point the operator types its reading or names its export."""

import hashlib
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from geometry.records import InputError, Positive, Record, Text
from probes.drivers.chain import Chain, Tables
from probes.drivers.typed import Typed, check_length, parse
from probes.files.confinement import allowed
from probes.files.hints import Hints
from probes.files.measurements import spectrum_reading, waveform_reading
from probes.findings import Finding, distinct, incomplete, info
from probes.probe import ProbeContext, ProbeFault, ReadRequest
from probes.readings import Component, Reading
from probes.signal.units import hertz, level_unit
from probes.signal.waveforms import duration_findings
from probes.spec import ProbeSpec
from probes.standard.frequency_range import NEGLIGIBLE_DB, carriers_hz
from probes.standard.limits import FINAL_READING_S, SENSITIVITY, UNITS

_MAX_ATTEMPTS = 20
_OF_FINAL_READINGS = ("5.3.4", "5.4.2", "5.4.2.2")
"""The clauses on range and hold."""
_OPERATOR_S = (5.0, 60.0)
"""For the dry run: reading a meter and typing, or saving a file."""


class ManualProbeSettings(Record):
    """The `manual` driver's keys."""

    unit: Text | None = None
    """What the meter shows, such as `µT`. It then need not be typed, nor stated in an export."""
    hold_s: Annotated[float, Field(strict=True, ge=FINAL_READING_S, le=3600)] | None = None
    """How long the operator holds a final reading. Default: what an exported file says, or 1."""
    folder: Text = "."
    """Where exported files are saved, so that their names are enough."""
    factors: Tables | None = None
    """For readings in volts or dBm: the file of antenna factors, or one each for x, y and z."""
    cable_loss: Tables | None = None
    """Likewise for cables, attenuators and amplifiers that the factors do not include."""
    rbw_hz: Positive | None = None
    """For exported spectra that state no RBW."""
    rate_hz: Positive | None = None
    """For exported waveforms that have no times."""


class ManualProbe:
    """A meter or receiver that the operator reads."""

    Settings: ClassVar[type[Record]] = ManualProbeSettings
    needs_operator = True

    def __init__(
        self, spec: ProbeSpec, settings: ManualProbeSettings, context: ProbeContext
    ) -> None:
        self._spec, self._settings, self._context = spec, settings, context
        self._chain = Chain(spec, settings.factors, settings.cable_loss, context)
        self.preflight_findings = self._chain.doubts
        if spec.domain == "time":
            self._chain.flat()
        try:
            self._unit = level_unit(settings.unit) if settings.unit else None
            if self._unit:
                self._chain.conversion.check("the meter", self._unit)
        except InputError as problem:
            raise InputError(f"Probe {context.name}: {problem}") from None
        self._hold_s = settings.hold_s or FINAL_READING_S
        self._frequency_hz: float | None = None
        """That of the last reading, if it had only one."""
        self._used: set[str] = set()
        """The digests of the files that earlier readings came from."""

    def seconds(self, request: ReadRequest) -> tuple[float, float]:
        held_s = self._held_s(request)
        return held_s + _OPERATOR_S[0], held_s + _OPERATOR_S[1]

    def connect(self) -> str:
        return f"{self._spec.model or 'A meter'}, read by the operator"

    def read(self, request: ReadRequest) -> Reading:
        question = self._question(request)
        remark, doubtful = "", None
        for _ in range(_MAX_ATTEMPTS):
            self._context.checkpoint()
            answer = self._context.ask(remark + question).strip()
            try:
                reading, digests = (
                    doubtful if doubtful and not answer else self._of(answer, request)
                )
            except InputError as problem:
                remark, doubtful = f"{problem}\n", None
                continue
            if reading.valid or not answer:
                self._used.update(digests)
                return reading
            problems = " ".join(
                finding.message for finding in reading.findings if finding.forbids_pass
            )
            remark = (
                f"{problems}\nPress Enter to keep this, which rules out a pass, or try again.\n"
            )
            doubtful = reading, digests
        raise ProbeFault(f"Probe {self._context.name}: no usable reading was given. {remark}")

    def close(self) -> None:
        """There is nothing to close."""

    def _held_s(self, request: ReadRequest) -> float:
        return max(self._hold_s if request.final else 0.0, math.ceil(request.hold_s or 0.0))

    def _one_axis(self, request: ReadRequest) -> bool:
        return self._spec.axes == 1 or request.element is not None

    def _usual_frequency(self, request: ReadRequest) -> float | None:
        """That of a bare number: the only declared carrier, or else the last one typed."""
        low_hz, high_hz = self._chain.range_hz
        declared = {*(carriers_hz(self._context.emissions) or ())}
        if len(within := [hz for hz in declared if low_hz <= hz <= high_hz]) == 1:
            return within[0]
        return self._frequency_hz or (request.carriers_hz[0] if request.carriers_hz else None)

    def _question(self, request: ReadRequest) -> str:
        spec, unit = self._spec, self._unit.symbol if self._unit else UNITS[self._spec.field]
        axes = "the total, or x y z"
        if self._one_axis(request):
            axes = f"the {'xyz'[request.element or 0]} axis" if spec.axes == 3 else "its one axis"
        hold = "Clear max hold"
        if held_s := self._held_s(request):
            hold += f", and hold for at least {held_s:g} s, until the level stops rising"
        if spec.domain == "time":
            what, example = "the maximum instantaneous RMS value", f"'12.5 {unit}'"
        else:
            counts = f"above {SENSITIVITY:g} {UNITS[spec.field]}"
            if self._unit and self._unit.quantity == spec.field:
                counts = f"above {self._unit.written(SENSITIVITY):.3g} {unit}"
            if spec.purpose == "range-survey":
                counts += f" or within {NEGLIGIBLE_DB:g} dB of it"
            what = f"the strongest component and every other {counts}"
            example = f"'128 kHz: 12.5 {unit} + 384 kHz: 2 {unit}'"
            if usual_hz := self._usual_frequency(request):
                bare = "12.5" if self._unit else f"12.5 {unit}"
                example = f"'{bare}' for 12.5 {unit} at {hertz(usual_hz)}, or {example}"
        return (
            f"Probe {self._context.name}: {hold}.\nType {what} ({axes}), like {example}. Or type "
            "'overload', or the exported files' names with ; between them."
        )

    def _of(self, answer: str, request: ReadRequest) -> tuple[Reading, list[str]]:
        """The reading that an answer gives, and the digests of its files."""
        if not answer:
            raise InputError("Nothing was typed.")
        check_length(answer)
        if answer.strip("'").casefold() == "overload":
            return self._overloaded(request), []
        names = [name.strip().strip("\"'") for name in answer.split(";") if name.strip()]
        paths = [Path(self._settings.folder, name) for name in names]
        if paths and (any(map(_is_file, paths)) or re.search(r"\.[a-z]\w{1,3}$", names[0], re.I)):
            return self._exported([*map(allowed, paths)], request)
        return self._typed(answer, request), []

    def _overloaded(self, request: ReadRequest) -> Reading:
        """The field is at least at the top of the linear range."""
        calibration = self._spec.calibration
        least = calibration.linear_range[1] if calibration else 0.0
        frequency_hz = self._usual_frequency(request) or self._chain.range_hz[0]
        message = "The meter was overloaded."
        remedy = "Use a higher range, or a less sensitive probe."
        components = [Component(frequency_hz=frequency_hz, x=least)]
        return self._reading(
            components, request, [incomplete("5.3.5.3", message, "overload", remedy)]
        )

    def _typed(self, answer: str, request: ReadRequest) -> Reading:
        parts = parse(answer, self._unit)
        if len(parts) > 1 and self._spec.domain == "time":
            raise InputError("A time-domain reading is one value, not a sum of components.")
        if len(parts) > 1 and len({part.frequency_hz for part in parts} - {None}) < len(parts):
            raise InputError("Give each component its own frequency.")
        components = [self._component(part, request) for part in parts]
        self._frequency_hz = components[0].frequency_hz if len(parts) == 1 else None
        message = (
            "The operator typed the readings, and is responsible for the meter's settings and hold."
        )
        return self._reading(
            components, request, [info("5.4", message, "reading-typed"), *self._chain.findings]
        )

    def _component(self, part: Typed, request: ReadRequest) -> Component:
        conversion, (low, high) = self._chain.of_element(request.element), self._chain.range_hz
        conversion.check("The reading", part.unit)
        axes = range(1 if self._one_axis(request) else 3)
        if len(part.levels) > len(axes):
            raise InputError("Only one axis is wanted here. Give one number.")
        if self._spec.domain == "time":
            frequency_hz, factors = high, self._chain.flat()
        else:
            given_hz = self._usual_frequency(request) if part.frequency_hz is None else None
            frequency_hz = part.frequency_hz or given_hz or 0.0
            if not low <= frequency_hz <= high:
                raise InputError(f"Put first a frequency from {hertz(low)} to {hertz(high)}.")
            factors = np.hstack([conversion.factor(np.array([frequency_hz]), n) for n in axes])
        # A total could lie along any axis, so it takes the highest factor.
        levels = np.array(part.levels) * (factors if len(part.levels) == 3 else factors.max())
        return Component(
            frequency_hz=frequency_hz, **dict(zip("xyz", levels.tolist(), strict=False))
        )

    def _reading(
        self, components: list[Component], request: ReadRequest, findings: list[Finding]
    ) -> Reading:
        in_time = self._spec.domain == "time"
        return Reading(
            components=() if in_time else tuple(components),
            instantaneous=math.fsum(component.magnitude for component in components)
            if in_time
            else None,
            duration_s=self._held_s(request),
            findings=distinct(findings),
        )

    def _exported(self, paths: list[Path], request: ReadRequest) -> tuple[Reading, list[str]]:
        digests = [_digest(path) for path in paths]
        for path, digest in zip(paths, digests, strict=True):
            if digest in self._used or digests.count(digest) > 1:
                raise InputError(f"{path.name} holds what was already read. Export it again.")
        reading = self._analysed(paths, request)
        findings = list(reading.findings)
        if request.final:
            named = (f"{p.name} (SHA-256 {d[:16]})" for p, d in zip(paths, digests, strict=True))
            findings.append(info("5.4", f"Read from {', '.join(named)}.", "reading-from-file"))
        else:  # A survey reading may be short, and may leave part of the range out.
            short = duration_findings(reading.duration_s, "5.4.3.2")
            findings = [
                f for f in findings if f.clause not in _OF_FINAL_READINGS and f not in short
            ]
        update = {
            "findings": distinct(findings),
            "duration_s": reading.duration_s or self._held_s(request),
            "curve": reading.curve if request.final else None,
        }
        return reading.model_copy(update=update), digests

    def _analysed(self, paths: list[Path], request: ReadRequest) -> Reading:
        """An export's own unit outranks the meter's, which serves where there is none."""
        hints = Hints(units=(self._settings.unit,)) if self._settings.unit else None
        try:
            reading = self._read_files(paths, request, Hints())
        except InputError as refusal:
            if hints:
                with suppress(InputError):
                    return self._read_files(paths, request, hints)
            raise refusal
        # Volts are assumed only of an oscilloscope that exports them, whatever its screen shows.
        is_field = self._unit and self._unit.quantity != "V"
        if hints and is_field and any(one.code == "unit-assumed" for one in reading.findings):
            return self._read_files(paths, request, hints)
        return reading

    def _read_files(self, paths: list[Path], request: ReadRequest, hints: Hints) -> Reading:
        settings, tables = self._settings, self._chain.of_element(request.element)
        if self._spec.domain == "time":
            return waveform_reading(
                paths,
                self._spec.field,
                factors=tables.factors,
                cable_loss=tables.cable_loss,
                rate_hz=settings.rate_hz,
                range_hz=self._chain.range_hz,
                hints=hints,
            )
        return spectrum_reading(
            paths,
            self._spec.field,
            factors=tables.factors,
            cable_loss=tables.cable_loss,
            rbw_hz=settings.rbw_hz,
            range_hz=self._chain.range_hz,
            duration_s=settings.hold_s,
            axes=1 if self._one_axis(request) else 3,
            hints=hints,
        )


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # What was typed is no name at all.
        return False


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError) as problem:
        reason = getattr(problem, "strerror", None) or problem
        raise InputError(f"{path} cannot be read ({reason}). Check its name.") from None
