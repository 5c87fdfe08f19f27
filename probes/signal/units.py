"""Units as instruments and certificates write them, and the way to volts, V/m and A/m."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from geometry.records import Floats, InputError

Quantity = Literal["V", "E", "H"]
"""A voltage at the receiver, or one of the two fields."""

MU_0 = 4e-7 * math.pi
"""H/m. A flux density is converted to H as in free space."""

DB_PER_NEPER = 20 / math.log(10)

RECEIVER_OHM = 50.0
"""The input impedance behind dBm."""


@dataclass(frozen=True)
class Unit:
    """A unit of level."""

    symbol: str
    """Its usual spelling, such as `dBµV`."""
    quantity: Quantity
    scale: float
    """What 1, or 0 dB, is in V, V/m or A/m."""
    decibels: bool = False

    def linear(self, values: ArrayLike) -> Floats:
        """The values in V, V/m or A/m, whichever `quantity` says. The shape is kept."""
        array = np.asarray(values, dtype=np.float64)
        with np.errstate(over="ignore"):
            return np.asarray(self.scale * (10 ** (array / 20) if self.decibels else array))

    def written(self, linear: float) -> float:
        """The inverse of `linear`, for one value."""
        ratio = linear / self.scale
        return 20 * math.log10(max(ratio, 1e-30)) if self.decibels else ratio


@lru_cache(maxsize=4096)
def spelling(text: str) -> str:
    """One spelling for `dB(µV/m)`, `dBuV/m` and `DBUV / M`: `dbuv/m`."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").replace("−", "-")
    return re.sub(r"[\s()\[\]_^·*]", "", folded)


def _levels() -> dict[str, Unit]:
    prefixes = {"k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
    bases: list[tuple[str, Quantity, float, str]] = [
        ("V", "V", 1.0, "mµn"),
        ("V/m", "E", 1.0, "kmµ"),
        ("A/m", "H", 1.0, "kmµ"),
        ("T", "H", 1 / MU_0, "mµnp"),
        ("G", "H", 1e-4 / MU_0, "mµ"),
        ("Oe", "H", 1e-4 / MU_0, "m"),
    ]
    units = [
        Unit(f"{'dB' if decibels else ''}{prefix}{base}", kind, scale * prefixes[prefix], decibels)
        for base, kind, scale, allowed in bases
        for prefix in ("", *allowed)
        for decibels in (False, True)
    ]
    units.append(Unit("dBm", "V", math.sqrt(1e-3 * RECEIVER_OHM), decibels=True))
    units.append(Unit("dBW", "V", math.sqrt(RECEIVER_OHM), decibels=True))
    known = {spelling(unit.symbol): unit for unit in units}
    words = {"volt": "v", "volts": "v", "tesla": "t", "gauss": "g", "dbmw": "dbm"}
    return known | {word: known[symbol] for word, symbol in words.items()}


_LEVELS = _levels()

HERTZ = {"hz": 1.0, "hertz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
"""By `spelling`. Nothing here is measured in millihertz, so letter case does not matter."""

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
SECONDS |= dict.fromkeys(("sec", "second", "seconds"), 1.0)
"""By `spelling`."""

MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
"""By `spelling`."""


def find_unit(text: str) -> Unit | None:
    """The unit of level that `text` spells in any letter case, or None."""
    if text.strip("()[] ") == "dBu":  # In this spelling alone: dBµ is short for dBµV.
        return Unit("dBu", "V", math.sqrt(0.6), decibels=True)
    return _LEVELS.get(spelling(text).removesuffix("rms"))


def find_factor_unit(text: str) -> Unit | None:
    """The unit of an antenna factor, such as dB/m, dB(S/m) or dB(pT/µV), or None.

    Its `linear` gives V/m or A/m per volt.
    """
    spelt = spelling(text)
    if spelt in ("db/m", "db1/m", "dbm-1"):
        return Unit("dB/m", "E", 1.0, decibels=True)
    if spelt in ("dbs/m", "dbsm-1", "db1/ωm", "db/ωm", "db1/ohmm", "dba/vm"):
        return Unit("dB(S/m)", "H", 1.0, decibels=True)
    above, _, below = spelt.rpartition("/")
    field, volts = find_unit(above), find_unit(below)
    if not field or not volts or field.quantity == "V" or volts.quantity != "V" or volts.decibels:
        return None
    ratio = f"{field.symbol.removeprefix('dB')}/{volts.symbol}"
    symbol = f"dB({ratio})" if field.decibels else ratio
    return Unit(symbol, field.quantity, field.scale / volts.scale, field.decibels)


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    """Whether `text` spells any unit that this module knows."""
    known = spelling(text) in (*HERTZ, *SECONDS, *MILLIMETRES, "db")
    return known or bool(find_unit(text) or find_factor_unit(text))


def level_unit(text: str) -> Unit:
    """As `find_unit`, but what is no unit of level raises `InputError`."""
    unit = find_unit(text)
    if unit is not None:
        return unit
    if "%" in text:
        raise InputError(
            f"'{text}' is a percentage of a limit, which is weighted by frequency (5.3.5.2). "
            "Set the meter to show the field itself, in V/m, A/m or T."
        )
    raise InputError(
        f"'{text}' is not a unit of level. Use V/m, A/m, T, G, V, dBm, dBµV or their like."
    )


def hertz(frequency_hz: float) -> str:
    """A frequency for a message: `127.7 kHz`."""
    for scale, symbol in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.4g} {symbol}"
    return f"{frequency_hz:.4g} Hz"
