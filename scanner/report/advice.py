"""What to do about a result over the limit, in a few sentences."""

import math
from collections.abc import Iterator

from scanner.exposure.results import Exposure, shown_ratio


def next_steps(exposure: Exposure) -> Iterator[str]:
    """The compliance distance, the drive that would pass and the internal E-field: a line each."""
    notes = {note.code: note for note in reversed(exposure.estimate_notes)}
    if (mm := exposure.compliance_distance_mm) is not None:
        yield (
            f"Compliance distance: {mm:.1f} mm, by the fit of what was scanned. If people can be "
            "kept that far away, scan again at that separation_mm (4.2)."
        )
    elif why_not := notes.get("no-compliance-distance") or notes.get("no-figures-in-overload"):
        yield why_not.message
    if exposure.drive_factor is not None:
        yield lower_drive(exposure.drive_factor)
    if exposure.internal_e_ratio is not None:
        highest, ratio = exposure.internal_e[0], exposure.internal_e_ratio
        yield (
            f"Internal E-field: up to {highest.value:.3g} V/m ({highest.side}), for a ratio of "
            f"{shown_ratio(ratio)} to the basic restriction. "
            + ("Send the brief's annex to ISED." if ratio <= 1 else "That is over the limit too.")
        )
        yield (
            "It is an estimate for an inquiry (5.1), without the part that the incident E induces. "
            "It never changes the verdict."
        )
    elif reasons := [note for note in exposure.estimate_notes if note.clause == "4.4.1"]:
        yield reasons[-1].message


def lower_drive(factor: float) -> str:
    """The share is rounded down, so that it does pass."""
    step = 10.0 ** (math.floor(math.log10(100 * factor)) - 1)
    percent = math.floor(100 * factor / step) * step
    return (
        f"At {percent:.2g}% of the drive current ({20 * math.log10(percent / 100):.1f} dB), these "
        "results would be within the reference levels."
    )
