"""5.4.3.2: whether an oscilloscope's memory holds a second of the range, before it is connected."""

import re

from probes.findings import Finding, info, warning
from probes.signal.units import hertz
from probes.standard.frequency_range import FrequencyRange
from probes.standard.limits import FINAL_READING_S

_FIXED = 4e6, 2e6
"""An InfiniiVision's points, and a rate at which it holds a second where channels share them."""
_MODELS = {r"\bDHO ?9\d\d": (10e6, 10e6), r"\b(DS|MSO) ?1\d{3}Z": (6e6, 5e6)}
"""The points of each of three channels, and the rate at which they fill a screen of a second."""
_USUAL_POINTS = 1e6
"""What any of these oscilloscopes holds."""


def memory_findings(fixed_memory: bool, model: str, range_hz: FrequencyRange) -> list[Finding]:
    """What the dialect and the rig's `model` tell. Only a reading shows the true depth."""
    rate_hz = 2 * range_hz[1]
    needed = (
        f"a second at {hertz(rate_hz)} takes {rate_hz * FINAL_READING_S:,.0f} points on each of "
        "three channels"
    )
    known = (memory for pattern, memory in _MODELS.items() if re.search(pattern, model.upper()))
    if memory := next(known, _FIXED if fixed_memory else None):
        points, second_rate_hz = memory
        if rate_hz <= second_rate_hz:
            return []
        message = (
            f"{needed}. This model is known to hold at most {points:,.0f} on one, and a shorter "
            "record cannot pass."
        )
        remedy = f"Use a deeper memory, or {reduced_range(range_hz, second_rate_hz)}"
        return [warning("5.4.3.2", message, "memory-too-short", remedy)]
    if rate_hz * FINAL_READING_S <= _USUAL_POINTS:
        return []
    message = f"{needed}. Most oscilloscopes hold fewer, and a shorter record cannot pass."
    remedy = "`nsscan rig check` shows whether this one does, and else the range that would do."
    return [info("5.4.3.2", message, "memory-too-short", remedy)]


def reduced_range(range_hz: FrequencyRange, rate_hz: float) -> str:
    """The end of a remedy: the range that a rate can sample, if there is one."""
    if rate_hz / 2 <= range_hz[0]:
        return "show that a reduced range is allowed (5.3.4)."
    return f"set range_hz = [{range_hz[0]:.0f}, {rate_hz / 2:.0f}] and add a range survey (5.3.4)."
