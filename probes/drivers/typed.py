"""A reading as an operator types it: `127.7 kHz: 12,5 3 4 µT + 383 kHz: 1.2 µT`."""

import math
import re
from dataclasses import dataclass

from geometry.records import InputError
from probes.files.cells import is_number, number
from probes.files.limits import MAX_ANSWER_LENGTH, shown
from probes.signal.units import HERTZ, Unit, level_unit, spelling

_NUMBERS = r"(?:[-+−]?[.,]?\d(?:[\d.,]|e[-+]?\d)*[\s;]*)+"
_LINE = re.compile(
    rf"(?:(?P<frequency>[\d.,]++)\s*+(?P<hertz>[kmg]?hz)\s*+[:;,=]?\s*+)?(?P<numbers>(?>{_NUMBERS}))"
    r"(?P<unit>\D*)",
    re.IGNORECASE,
)
_STRONGEST = 1e7
"""In V, V/m or A/m. Anything more is a slip of the hand."""


@dataclass(frozen=True)
class Typed:
    """One frequency component, as the operator typed it."""

    frequency_hz: float | None
    levels: tuple[float, ...]
    """One or three, linear, in V, V/m or A/m as `unit.quantity` says."""
    unit: Unit


def check_length(text: str) -> None:
    """Raises `InputError` for an answer over the limit."""
    if len(text) > MAX_ANSWER_LENGTH:
        raise InputError(
            f"The answer is longer than the limit of {MAX_ANSWER_LENGTH:,} characters. Type the "
            "reading, or name an exported file."
        )


def parse(text: str, usual_unit: Unit | None) -> list[Typed]:
    """Each component of an answer. Raises `InputError` for what is not clear."""
    check_length(text)
    return [_component(part.strip(), usual_unit) for part in re.split(r"\s\+\s", text)]


def _component(text: str, usual_unit: Unit | None) -> Typed:
    match = _LINE.fullmatch(text)
    if match is None:
        raise InputError(
            f"'{shown(text)}' is not a reading. Give the numbers, then their unit once."
        )
    unit = level_unit(shown(match["unit"])) if match["unit"] else usual_unit
    if unit is None:
        raise InputError(f"'{shown(text)}' has no unit. Add it, or set unit in the rig file.")
    cells = [cell.removesuffix(",") for cell in re.split(r"[\s;]+", match["numbers"]) if cell]
    if len(cells) == 1 and cells[0].count(",") == 2 and not is_number(cells[0]):
        cells = cells[0].split(",")
    if len(cells) not in (1, 3):
        raise InputError(
            f"'{shown(text)}' has {len(cells)} numbers. Give one, or three for x, y and z."
        )
    levels = tuple(unit.linear([_number(cell) for cell in cells]).tolist())
    if not all(0 <= level < _STRONGEST for level in levels):
        raise InputError(f"'{shown(text)}' cannot be an RMS level. Check its sign and its unit.")
    if match["frequency"] is None:
        return Typed(None, levels, unit)
    return Typed(_number(match["frequency"]) * HERTZ[spelling(match["hertz"])], levels, unit)


def _number(cell: str) -> float:
    with_point, with_comma = number(cell, "."), number(cell, ",")
    if "," in cell and with_point is not None and with_comma is not None:
        raise InputError(
            f"'{shown(cell)}' may be {with_comma:g} or {with_point:g}. Type it as one of those."
        )
    value = with_comma if with_point is None else with_point
    if value is None or not math.isfinite(value):
        raise InputError(f"'{shown(cell)}' is not a number.")
    return value
