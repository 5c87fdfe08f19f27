"""A Wavecontrol SMP2 or SMP3: the broadband level of three axes, over its XML protocol."""

import hashlib
import math
import re
from typing import ClassVar
from xml.etree import ElementTree

from geometry.records import InputError, Record
from probes.drivers.meter_link import MeterLink
from probes.drivers.polled_meter import MeterSettings, PolledMeter, Shown
from probes.findings import warning
from probes.probe import ProbeContext, ReadRequest
from probes.spec import ProbeSpec
from probes.standard.limits import SENSITIVITY

_DECLARATION = b'<?xml version="1.0" encoding="ISO-8859-1"?>'
_FIBRE_BAUD = 230400
"""Its USB port takes any rate."""
_AGREE_WITHIN = 0.05
"""The share by which the total may differ from the root sum of squares of the axes."""
_LONGEST_IDENTITY = 200


def framed(instruction: str) -> bytes:
    """The whole request for an instruction that has no parameters."""
    body = _DECLARATION + f"<cmd><instruction>{instruction}</instruction>".encode()
    return body + b"<md5>" + _checksum(body) + b"</md5></cmd>"


def _checksum(data: bytes) -> bytes:
    return hashlib.md5(data, usedforsecurity=False).hexdigest().encode()


class WavecontrolProbe(PolledMeter):
    """A Wavecontrol SMP2 or SMP3."""

    Settings: ClassVar[type[Record]] = MeterSettings

    def __init__(self, spec: ProbeSpec, settings: MeterSettings, context: ProbeContext) -> None:
        link = MeterLink(
            settings.port, settings.timeout_s, rb"</reply>", context, baudrate=_FIBRE_BAUD
        )
        super().__init__(spec, settings, context, link)
        if spec.axes != 3:
            raise InputError(f"Probe {context.name}: this meter reads three axes. Set axes = 3.")
        message = (
            "the meter reports neither its settings nor an overload. It must have shown the "
            f"present {spec.field}-field in {self._unit.symbol}, unweighted, unaveraged and "
            "within its range."
        )
        remedy = "Compare `nsscan rig check` with its display."
        self.preflight_findings.append(warning("5.3.5", message, "settings-unstated", remedy))

    def _set_up(self) -> str:
        """No command that sets anything is published, and nor is the layout of this reply."""
        result = self._ask("INFO_SYSTEM").find(".//result")
        facts = [
            f"{element.tag} {text}"
            for element in (() if result is None else result.iter())
            if element.tag != "instruction" and (text := " ".join((element.text or "").split()))
        ]
        return ", ".join(["Wavecontrol", *facts])[:_LONGEST_IDENTITY]

    def _start_hold(self, request: ReadRequest) -> None:
        if self._claim.taken_over:
            self._context.ask(
                f"Set the meter of probe {self._context.name} to show the {self._spec.field}-field "
                f"in {self._unit.symbol}, then press Enter."
            )
            self._claim.taken_over = False
        super()._start_hold(request)

    def _poll(self) -> Shown:
        reply = self._ask("GET_SAMPLE")
        if (error := reply.find(".//error")) is not None:
            code, text = error.findtext(".//code", "").strip(), error.findtext(".//msg", "").strip()
            raise self._link.fault(
                f"answered GET_SAMPLE with error {code} ({text}). Check its probe and its display"
            )
        (*axes, total), steps = zip(
            *(self._number(reply, tag) for tag in ("x", "y", "z", "value")), strict=True
        )
        of_axes, rounding = math.hypot(*axes), 2 * max(steps)
        # The axes' peaks need not have come together.
        least = max(axes) if self._timing.peak_hold else of_axes
        low, high = least * (1 - _AGREE_WITHIN) - rounding, of_axes * (1 + _AGREE_WITHIN) + rounding
        if max(total, of_axes) > SENSITIVITY and not low <= total <= high:
            shown, expected = (f"{self._unit.written(level):.4g}" for level in (total, of_axes))
            raise self._link.fault(
                f"gave a total of {shown}, where its axes make {expected}. Set it to show the "
                "present field, unweighted and unaveraged"
            )
        return Shown.of(axes, total)

    def _number(self, reply: ElementTree.Element, tag: str) -> tuple[float, float]:
        """The level in the one element of that name, and what its last digit is worth."""
        texts = [(element.text or "").strip() for element in reply.iter(tag)]
        if len(texts) != 1 or (level := self._level(texts[0], self._unit)) is None:
            raise self._link.fault(
                f"answered GET_SAMPLE with {texts or 'nothing'} for <{tag}>, where one level was "
                "expected. Check its display for an overload"
            )
        decimals = re.fullmatch(r"[-+]?\d*(?:\.(\d*))?", texts[0])
        step = 10.0 ** -len(decimals[1] or "") if decimals else 0.0
        return level, float(self._unit.linear(self._unit.written(level) + step)) - level

    def _ask(self, instruction: str) -> ElementTree.Element:
        """The reply, once its checksum is right and it is an error or answers this instruction."""
        self._link.send(framed(instruction))
        data = self._link.reply(instruction)
        data = data[max(0, data.rfind(b"<?xml")) :]
        body, _, rest = data.rpartition(b"<md5>")
        if rest.partition(b"</md5>")[0].strip().lower() != _checksum(body):
            raise self._link.fault(f"answered {instruction} with a wrong checksum. Check the cable")
        try:
            reply = ElementTree.fromstring(data)
        except (ElementTree.ParseError, LookupError, ValueError) as problem:
            raise self._link.fault(f"answered {instruction} with faulty XML ({problem})") from None
        echoed = reply.findtext(".//instruction", "").strip()
        if echoed != instruction and reply.find(".//error") is None:
            raise self._link.fault(f"answered {instruction} as if it were {echoed!r}")
        return reply
