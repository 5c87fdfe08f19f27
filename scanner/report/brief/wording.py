"""How the brief writes numbers, places and lists."""

import re
from collections.abc import Iterable, Sequence

from probes.signal.units import hertz
from probes.standard.limits import RELAXATION, UNITS, FieldName
from scanner.exposure.results import Result, SarResult, Verdict, shown_ratio
from scanner.report.brief.content import Words, styled

_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w|\.\d)")
_LIMBS = {"head-torso": "head and torso", "hand-foot": "hand or foot"}


def figure(value: float, figures: int = 4) -> str:
    """A number to that many significant figures."""
    return f"{value:.0f}" if 10**figures <= value < 1e9 else f"{value:#.{figures}g}".rstrip(".")


def level(value: float, field: FieldName, ratio: float = 0.0) -> str:
    """A field with its unit: four figures, or as many as show that it is over the limit."""
    figures = max(4, len(shown_ratio(ratio)) - 1) if 1 < ratio < 2 else 4
    return f"{figure(value, figures)}\u00a0{UNITS[field]}"


def level_of(result: Result) -> str:
    """A result's field, with its unit."""
    return level(result.value, result.field, result.ratio)


def ratio(value: float, *, stressed: bool = False) -> Words:
    """An exposure ratio, marked if it is over 1."""
    return styled(shown_ratio(value), "exceeded" if value > 1 else "bold" if stressed else "")


def verdict(name: Verdict) -> Words:
    """A verdict in its colour."""
    return styled(name.capitalize(), name)


def length(mm: float | None, decimals: int = 2) -> str:
    """A length without its unit; empty for None."""
    return "" if mm is None else f"{round(mm, decimals) + 0.0:.10g}".replace("-", "−")


def position(mm: Sequence[float]) -> str:
    """A point's coordinates, without their unit."""
    return ",\u00a0".join(length(value, 1) for value in mm)


def angles(degrees: Sequence[float]) -> str:
    """A rotation's three angles; empty if nothing is turned."""
    return ",\u00a0".join(f"{length(angle, 1)}°" for angle in degrees) if any(degrees) else ""


def size(mm: float | Sequence[float] | None) -> str:
    """A diameter, or a box's sides."""
    if isinstance(mm, Sequence):
        return " × ".join(length(side, 1) for side in mm)
    return "" if mm is None else f"Ø\u00a0{length(mm, 1)}"


def band(span_hz: Sequence[float]) -> str:
    """A frequency or a range of them, with units."""
    return " to ".join(hertz(hz).replace(" ", "\u00a0") for hz in dict.fromkeys(span_hz))


def spread(values: Iterable[float], decimals: int = 2) -> str:
    """The least and the most, or the one value."""
    ordered = sorted(values)
    return " to ".join(
        dict.fromkeys(length(value, decimals) for value in ordered[:1] + ordered[-1:])
    )


def limb(relaxation: float) -> str:
    """Table 4-1: the part of the body that has this factor."""
    name = next(part for part, factor in RELAXATION.items() if factor == relaxation)
    return _LIMBS.get(name, name)


def joined(*names: str) -> str:
    """The distinct names that are not empty, with commas between."""
    return ", ".join(dict.fromkeys(filter(None, names)))


def listed(names: Iterable[str], most: int = 6, between: str = ", ") -> str:
    """Each once; of a long list, the first few and a count."""
    every = list(dict.fromkeys(filter(None, names)))
    if len(every) <= most + 1:
        return between.join(every)
    return f"{between.join(every[:most])} and {len(every) - most} more"


def where(result: Result | SarResult) -> str:
    """A result's part and side. A part's name may already say its side."""
    return result.part if result.side in result.part.split() else joined(result.part, result.side)


def without_figures(text: str) -> tuple[str, ...]:
    """The same for sentences that differ only in their figures."""
    return tuple(_NUMBER.split(text)[::2])


def sentence(text: str) -> str:
    """The text with a capital letter, unless it begins with a key or a quoted name."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].isalpha() else text
