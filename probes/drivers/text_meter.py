"""Any broadband meter that answers text commands, driven from its rig table alone."""

import re
from contextlib import suppress
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, Field, field_validator

from geometry.records import InputError, Record
from probes.drivers.meter_link import MeterLink
from probes.drivers.polled_meter import MeterSettings, PolledMeter, Shown
from probes.findings import warning
from probes.probe import ProbeContext, ProbeFault, ReadRequest
from probes.spec import ProbeSpec
from probes.standard.limits import UNITS

_AXES = ("x", "y", "z")
_GROUPS = {*_AXES, "total", "overload", "unit"}
_QUIET_S = 0.05
"""How long to listen after a command that should get no answer."""
_LONGEST_GREETING = 20
"""Lines that a meter may send by itself when its port is opened."""


def _is_pattern(text: str) -> str:
    try:
        re.compile(text)
    except (re.error, OverflowError, RecursionError) as problem:
        raise ValueError(
            f"this is no regular expression ({problem}); write it between single quotes"
        ) from None
    return text


def _is_ending(text: str) -> str:
    if "\\" in text or text.upper().replace(" ", "") in ("CR", "LF", "CRLF"):
        raise ValueError('write CR as "\\r" and LF as "\\n", between double quotes')
    return text


Command = Annotated[str, Field(min_length=1)]
ReplyPattern = Annotated[str, Field(min_length=1), AfterValidator(_is_pattern)]
Ending = Annotated[str, AfterValidator(_is_ending)]


class TextMeterSettings(MeterSettings):
    """The `text-meter` driver's keys."""

    baud_rate: Annotated[int, Field(strict=True, ge=50, le=20_000_000)] = 9600
    """As the meter is set."""
    data_bits: Literal[7, 8] = 8
    """Likewise."""
    parity: Literal["none", "even", "odd"] = "none"
    """Likewise."""
    stop_bits: Literal[1, 2] = 1
    """Likewise."""
    flow_control: Literal["none", "xon-xoff", "rts-cts"] = "none"
    """Likewise."""
    line_end: Ending = "\r\n"
    """What is sent after each command."""
    reply_end: Ending = ""
    """What ends a reply, and is no part of it. Default: CR or LF."""
    setup: tuple[Command, ...] = ()
    """Commands for all that bears on a level: unit, range, detector, filter. They get no answer."""
    clear: tuple[Command, ...] = ()
    """Commands that clear the meter's max hold. They are sent before each reading."""
    finish: tuple[Command, ...] = ()
    """Commands that are sent last, such as the one that unlocks its keys."""
    acknowledge: ReplyPattern | None = None
    """A regular expression for the answer to each of those commands, if the meter gives one."""
    read_back: dict[Command, ReplyPattern] = {}  # noqa: RUF012
    """Queries, each with a regular expression for its answer. Checked at every final reading."""
    identify: Command | None = None
    """The query for its model and serial number, for the brief."""
    query: Command
    """The command that asks for the level."""
    reply: ReplyPattern
    """A regular expression for the whole reply, with the groups `x`, `y` and `z`, or `total`.

    The group `overload` marks one if it holds anything but `0`. The group `unit` replaces `unit`.
    """
    decimal_mark: Literal[".", ","] = "."
    """That of the reply's numbers."""

    @field_validator("reply")
    @classmethod
    def _has_a_level(cls, reply: str) -> str:
        groups = set(re.compile(reply).groupindex)
        if unknown := groups - _GROUPS:
            raise ValueError(
                f"the group {min(unknown)} is not known; name them x, y, z, total, overload or unit"
            )
        if len(groups & {*_AXES}) not in ((0, 3) if "total" in groups else (3,)):
            raise ValueError(
                "mark the level as (?P<total>...), or all three axes as (?P<x>...), (?P<y>...) "
                "and (?P<z>...)"
            )
        return reply


class TextMeterProbe(PolledMeter):
    """A broadband meter that answers text commands."""

    Settings: ClassVar[type[Record]] = TextMeterSettings

    def __init__(self, spec: ProbeSpec, settings: TextMeterSettings, context: ProbeContext) -> None:
        link = MeterLink(
            settings.port,
            settings.timeout_s,
            re.escape(settings.reply_end.encode()) or rb"[\r\n]",
            context,
            baudrate=settings.baud_rate,
            bytesize=settings.data_bits,
            parity=settings.parity[0].upper(),
            stopbits=settings.stop_bits,
            xonxoff=settings.flow_control == "xon-xoff",
            rtscts=settings.flow_control == "rts-cts",
        )
        super().__init__(spec, settings, context, link)
        self._settings, self._reply = settings, re.compile(settings.reply)
        has_axes = "x" in self._reply.groupindex
        if spec.axes == 1 and has_axes:
            raise InputError(
                f"Probe {context.name}: reply has three axes, and axes = 1. Correct one of them."
            )
        if self._needs_axes and not has_axes:
            raise InputError(
                f"Probe {context.name}: with element_offsets_mm each axis is read apart, so reply "
                "needs the groups x, y and z."
            )
        if spec.calibration and "overload" not in self._reply.groupindex:
            message = (
                "the meter reports no overload, so it must have been on a range that reaches "
                f"{spec.calibration.linear_range[1]:g} {UNITS[spec.field]}."
            )
            self.preflight_findings.append(warning("5.3.5.3", message, "overload-unreported"))

    def _set_up(self) -> str:
        settings = self._settings
        for _ in range(_LONGEST_GREETING):
            if self._link.reply_within(_QUIET_S) is None:
                break
        for command in settings.setup:
            self._tell(command)
        self._read_back()
        if settings.identify:
            return self._ask(settings.identify)
        return f"{self._spec.model or 'A meter'}, which is not asked for its identity"

    def _start_hold(self, request: ReadRequest) -> None:
        if request.final:
            self._read_back()
        super()._start_hold(request)
        for command in self._settings.clear:
            self._tell(command)

    def _poll(self) -> Shown:
        answer = self._ask(self._settings.query)
        about = f"answered {self._settings.query} with {answer[:200]!r}"
        if not (match := self._reply.fullmatch(answer)):
            raise self._link.fault(f"{about}, which reply does not match from end to end")
        groups = {name: text for name, text in match.groupdict().items() if text is not None}
        overloaded = groups.get("overload", "").strip() not in ("", "0")
        try:
            unit = self._field_unit(groups["unit"]) if "unit" in groups else self._unit
        except InputError as problem:
            if overloaded:
                return Shown((), overloaded)
            raise self._link.fault(f"{about}: {str(problem).removesuffix('.')}") from None
        levels = {
            name: self._level(groups[name], unit, self._settings.decimal_mark)
            for name in (*_AXES, "total")
            if name in groups
        }
        axes = [level for name in _AXES if (level := levels.get(name)) is not None]
        total = levels.get("total")
        whole = len(axes) == 3 or (total is not None and not axes and not self._needs_axes)
        if whole and None not in levels.values():
            return Shown.of(axes, total, overloaded=overloaded)
        if overloaded:
            return Shown((), overloaded)
        raise self._link.fault(f"{about}, which holds no level. Check reply and decimal_mark")

    @property
    def _needs_axes(self) -> bool:
        return self._spec.axes == 3 and self._spec.sequential

    def _hang_up(self) -> None:
        if self._link.is_open:
            with suppress(ProbeFault):
                for command in self._settings.finish:
                    self._send(command)
        self._link.close()

    def _read_back(self) -> None:
        for query, wanted in self._settings.read_back.items():
            if not re.fullmatch(wanted, answer := self._ask(query)):
                raise self._link.fault(
                    f"answered {query} with {answer[:200]!r}, where read_back wants '{wanted}'. "
                    "Check its settings and its probe"
                )

    def _tell(self, command: str) -> None:
        """Sends a command. Any answer but its acknowledgement may be a refusal."""
        if (wanted := self._settings.acknowledge) is not None:
            if not re.fullmatch(wanted, answer := self._ask(command)):
                raise self._link.fault(f"did not take {command}: it answered {answer[:200]!r}")
            return
        self._send(command)
        for _ in range(2):  # An echo may come first.
            if (reply := self._link.reply_within(_QUIET_S)) is None:
                return
            if (answer := self._text(reply)) not in self._echoes(command):
                raise self._link.fault(
                    f"answered {command} with {answer[:200]!r}, where no answer was expected. If "
                    "that means success, give it as acknowledge"
                )

    def _ask(self, command: str) -> str:
        self._send(command)
        answer = self._text(self._link.reply(command))
        return self._text(self._link.reply(command)) if answer in self._echoes(command) else answer

    def _send(self, command: str) -> None:
        self._link.send(f"{command}{self._settings.line_end}".encode())

    def _echoes(self, command: str) -> tuple[str, str]:
        return command.strip(), f"{command}{self._settings.line_end}".strip()

    def _text(self, reply: bytes) -> str:
        try:
            text = reply.decode()
        except UnicodeDecodeError:  # Older meters send µ as one byte.
            text = reply.decode("latin-1")
        return text.removesuffix(self._settings.reply_end.strip()).strip()
