"""The units and the numbers in free text, such as a title, a remark or a footer."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from probes.files.cells import number
from probes.signal.units import HERTZ, SECONDS, Unit, find_factor_unit, find_unit, is_unit, spelling

_MONTH = (
    r"(?:jan(?:uary|vier)?|feb(?:ruary)?|f[eé]vrier|mar(?:ch|s)?|apr(?:il)?|avril|ma[yi]|june?|juin"
    r"|july?|juillet|aug(?:ust)?|ao[uû]t|(?:sept?|oct|nov|d[eé]c)(?:[eo]m?b(?:er|re))?)\.?"
)
_DATE = re.compile(
    r"(?i)(?<![\d.])(?:\d{4}-\d\d-\d\dT?|\d{1,4}([-/.])\d{1,2}\1\d{1,4}"
    r"|\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?![\d.])"
    rf"|\d{{1,2}}[-. ]{_MONTH}[- ]\d{{2,4}}|\b{_MONTH} \d{{1,2}},? \d{{4}})"
)
_PREFIXES = {"kilo": "k", "milli": "m", "micro": "u", "nano": "n", "pico": "p", "": ""}
_BASES = {"tes": "T", "gau": "G", "oer": "Oe", "vol": "V", "amp": "A"}
_IN_WORDS = re.compile(
    r"(?i)\b(kilo|milli|micro|nano|pico|)[- ]?(tesla|gauss|oersted|volt|amp(?:[eè]re)?)s?"
    r"(?:(?: per | par | ?/ ?)(centi|milli|c|)(m[eè]t(?:er|re)s?|m))?\b"
)
_HALF_IN_WORDS = re.compile(r"\b(?:([mun])[Tt]eslas?|(milli|micro|nano)-?T)\b")
_PER_METRE = re.compile(r"(?<=[AV])[ ·⋅.*]?m\^?-1\b")
_NUMBER = r"[-+]?(?:\d++(?:[.,]\d++)*+|\.\d++)(?:[eE][-+]?\d++)?"
_WORD = r"[^\W\d_]++"
_TOKEN = re.compile(
    rf"(?P<number>(?<![\w.#])(?<![^\W\d]-){_NUMBER})"
    rf"|(?P<word>(?i:db) ?\((?:[^()]|\([^()]{{1,6}}\)){{1,12}}\)"
    rf"|(?:(?i:db) )?{_WORD}(?: ?/ ?{_WORD}[23]?){{0,2}}\d*+|%|°[CF]?)"
)
_FOREIGN = re.compile(
    r"[kmu]?[av]/[cm]m|[kmu]?w/c?m2|[mu]?wb/m2|koe|kgauss|db[mu]?a|db[cr]|dbfs|dbm/hz|amperes?"
)
_VAGUE = ("db", "%", "percent", "decibel", "decibels")
_NAME = re.compile(r"(?i)\b(?!max|peak|total|sum|spur|limit|level|value|of|is|[kmg]?hz)[a-z.]+ $")
_LEADS = re.compile(r"(?i)\b(?:in|en|units?|unités?|density|induction)\W{0,4}$")

Kind = Literal["level", "factor", "frequency", "time", "foreign", "other", "bare"]
"""`foreign` is a level that nsscan cannot convert, and `bare` a number without a unit."""


@dataclass(frozen=True)
class Mention:
    """A unit, a number, or a number with its unit."""

    kind: Kind
    written: str
    """The unit. Empty for a bare number."""
    unit: Unit | None
    """For a level or a factor."""
    value: float | None
    is_clear: bool
    """Whether it is surely a unit: `mT` is, but `MT` or `G` may be part of a name."""
    before: str
    """Some of the text that leads up to it."""
    after: str = ""
    """Some of that after a bare number."""


def plain(text: str) -> str:
    """The text without dates and times of day, and with units as symbols."""
    text = unicodedata.normalize("NFKC", text).replace("μ", "u").replace("−", "-")
    text = _DATE.sub(" ", text.replace("_per_", "/").replace("_", " "))
    text = _HALF_IN_WORDS.sub(lambda found: f"{found[1] or _PREFIXES[found[2]]}T", text)
    return _PER_METRE.sub("/m", _IN_WORDS.sub(_symbol, text))


def as_symbol(text: str) -> str:
    """`mT` for `millitesla`. What is no unit in words stays as it is."""
    symbol = plain(text).strip()
    return symbol if not is_unit(text) and is_unit(symbol) else text


def is_foreign(text: str) -> bool:
    """Whether it is a unit of level that nsscan cannot convert."""
    return text == "kG" or bool(_FOREIGN.fullmatch(spelling(text)))


def mentions(text: str) -> Iterator[Mention]:
    """All in a `plain` text, in order."""
    waiting: re.Match[str] | None = None
    for token in _TOKEN.finditer(text):
        is_its_unit = bool(waiting and token["word"] and _belong_together(text, waiting, token))
        found = _unit(text, token, waiting if is_its_unit else None) if token["word"] else None
        if waiting and not (found and is_its_unit):
            is_name = is_its_unit and waiting.end() == token.start()  # 3rd, 5G
            if not is_name:
                yield _bare(text, waiting)
        if found:
            yield found
        waiting = token if token["number"] else None
    if waiting:
        yield _bare(text, waiting)


def _belong_together(text: str, amount: re.Match[str], word: re.Match[str]) -> bool:
    """`Max: 7 (mT)` is an amount, but `Probe 7 (mT)` is a name and then a unit."""
    between = text[amount.end() : word.start()].replace(" ", "")
    if between in ("(", "["):
        return not _NAME.search(_before(text, amount.start()))
    return not between


def _symbol(found: re.Match[str]) -> str:
    prefix, base, part, metre = ((group or "").lower() for group in found.groups())
    if not prefix and not metre:
        return found[0]  # Tesla and Volt are also makes.
    per = f"/{part[:1]}m" if metre else ""
    return f" {_PREFIXES.get(prefix, '')}{_BASES.get(base[:3], '')}{per}"


def _value(written: str) -> float:
    """Of two ways to read it, the one that could hide more."""
    values = [value for mark in ".," if (value := number(written, mark)) is not None]
    return max(values if "," in written else values[:1], default=float("inf"))


def _before(text: str, start: int) -> str:
    return text[max(0, start - 80) : start]


def _bare(text: str, token: re.Match[str]) -> Mention:
    before, after = _before(text, token.start()), text[token.end() : token.end() + 8]
    return Mention("bare", "", None, _value(token[0]), False, before, after)


def _unit(text: str, token: re.Match[str], amount: re.Match[str] | None) -> Mention | None:
    word, lead = token["word"], _before(text, token.start())
    # `B/mT` ends in its unit, and `dB attenuator` begins with one.
    tries = (word, word.partition("/")[2].strip(), *word.split(" ")[-1:], word.split(" ")[0])
    for written in filter(None, tries):
        kind, unit = _kind(written)
        if kind:
            break
    else:
        return None
    after = text[token.end() : token.end() + 3]
    is_set_off = bool(_LEADS.search(lead)) or (
        lead.rstrip().endswith(("(", "[")) and after.startswith((")", "]"))
    )
    is_set_off |= written != word and word.endswith(written) and "/" in word
    if lead.endswith(("/(", "/ (")):
        return None  # the lower half of a sensitivity
    if kind == "level" and len(written) == 1 and not is_set_off:
        is_glued = amount is not None and amount.end() == token.start() and written == "G"
        if written.islower() or is_glued or after.lstrip().startswith(("=", "-")):
            return None
    is_symbol = unit is not None and written.removesuffix("rms") == unit.symbol.replace("µ", "u")
    is_clear = is_set_off or "/" in written or (is_symbol and len(written) > 1)
    is_clear |= spelling(written).startswith("db") or kind in ("frequency", "foreign")
    is_clear &= spelling(written) not in _VAGUE
    value = _value(amount[0]) if amount else None
    return Mention(kind, written, unit, value, is_clear, _before(text, (amount or token).start()))


@lru_cache(maxsize=1024)
def _kind(written: str) -> tuple[Kind | None, Unit | None]:
    spelt = spelling(written)
    if unit := find_factor_unit(written):
        return "factor", unit
    if unit := find_unit(written):
        return "level", unit
    if is_foreign(written) or spelt in _VAGUE:
        return "foreign", None
    if spelt in HERTZ or spelt in SECONDS:
        return "frequency" if spelt in HERTZ else "time", None
    others = ("mm", "cm", "m", "w", "mw", "kw", "a", "ma", "ohm", "ohms", "ω", "min", "h", "deg")
    counted = ("points", "samples", "rows", "sweeps", "lines")
    return "other" if spelt in (*others, *counted) or spelt.startswith("°") else None, None
