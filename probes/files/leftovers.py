"""Whether the numbers in a note are harmless, or may be a reading that the table lacks."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geometry.records import Floats
from probes.files.cells import cell_at, is_number, words
from probes.files.mentions import Mention
from probes.files.notes import FileNote
from probes.files.rows import SUMMARY
from probes.signal.units import HERTZ, Unit, spelling

SCALING = re.compile(
    r"(?i)(?<![a-z])(?<![0-9] )(?<![0-9])[x×*] ?(?:10+|1,000|1e[-+]?\d+|0[.,]0*1)(?![\w.])"
    r"|\b10+ ?[x×](?!\w| ?\d)|10 ?\^"
    r"|\bthousands\b|\bmultipl(?:y|ied|ier)|\bdivide|\bscaled\b|\bnormali[sz]ed\b|\buncorrected\b"
    r"|\bnot (?:\w+ )?(?:included|applied|corrected|compensated)|\b(?:add|subtract) \d"
    r"|\bunits of \d|\brelative to\b(?! 1\b)"
)
"""Words that say the numbers are not the levels themselves."""

_SETUP = re.compile(
    r"limits?|limite|range|ref|reference|scale|threshold|sensitivity|floor|resolution|uncertainty"
    r"|accuracy|trigger|display|mixer|offset|vertical|calibration|calibrated|supply|tg"
)
"""Words for a level that belongs to the instrument or the standard, and is no reading."""

_READING = re.compile(
    r"\b(?:spur\w*|harmonics?|carrier|fundamental|marker|mkr|peak|pk|max|maximum|highest|worst"
    r"|total|sum|result\w*|readings?|measured|field|level|value|component|tone|[ehb][xyz]?)\b"
)
_NO_SETUP = re.compile(r"\b(?:spur\w*|above|over|exceed\w*|measured|out|beyond)\b")
_KNOWN_KEY = re.compile(
    r"(?!reading|spur).*\b(?:project|report|order|count|number|no|points?|rows|samples?|length|index|segments?|sweeps?|page|serial|model"
    r"|version|firmware|date|time|year|id|operator|run|test|job|temperature|humidity|pressure"
    r"|distance|duration|freq|frequency|span|start|stop|rbw|vbw|bandwidth|interval|increment|rate"
    r"|delay|horizontal|vertical|atten|attenuation|attenuator|att|input|transducer|probe|channels?|source|label|trace|trigger"
    r"|mode|type|state|detect|threshold|limit|ref|reference|mixer|excursion|checksum|gating"
    r"|pos|posorig|scaleorig|yzero|yoffset|yposition|impedance|coupling|lecroy\w*)\b.*"
)
_KEY_OF_SEVERAL = re.compile(
    r".*\b(?:vertical|horizontal|pos|posorig|position|size|scale|scaleorig|atten|attenuation|delay"
    r"|threshold|yoffset|yposition|yzero|index|date|time|version|range|tel|fax|lecroy\w*|segments)"
    r"\b.*"
)
"""Settings that have a number for each channel or dimension, or are several numbers."""
_FACTOR_KEY = re.compile(
    r"(?:(?:value|level|field|data|unit|y|probe|conversion|cal|calibration|correction) )?"
    r"(?:scal(?:e|ing) )?(?:factor|scale|scaling|multiplier|correction|gain|offset|exponent)"
    r"|(?:ext|external|cable) (?:loss|att\w*)"
)
_QUALIFIED = re.compile(r"[~<>≈≥≤]+ ?[-+]?[0-9.].*|[-+]?[0-9][0-9.,]* ?(?:[*?!(+±].*|e[-+]?\d+)?")


@dataclass(frozen=True, eq=False)
class Extent:
    """What a table shows of one quantity. A level in a note is harmless if it adds nothing."""

    unit: Unit
    highest: float
    """Linear, like all that follow."""
    total: float
    """The most that a sum of its rows can be."""
    frequency_hz: Floats | None = None
    magnitude: Floats | None = None
    """At each of those frequencies."""
    axis: tuple[int, float] | None = None
    """The column of frequencies, and hertz per unit of it."""

    def at(self, frequency_hz: float) -> float:
        """The highest level within 1% of a frequency, or 0."""
        if self.frequency_hz is None or self.magnitude is None:
            return 0.0
        low, high = np.searchsorted(self.frequency_hz, [0.99 * frequency_hz, 1.01 * frequency_hz])
        return float(self.magnitude[low:high].max(initial=0.0))


def last_digit(values: ArrayLike) -> float:
    """What the last digit of these numbers is worth, as they were written: 1 at most."""
    array = np.asarray(values, dtype=float)
    array = array[np.abs(array) < 1e15]
    slack = 1e-12 * np.abs(array)
    for decimals in range(13):
        if (np.abs(array - array.round(decimals)) <= slack).all():
            return 10.0**-decimals
    return 0.0


def _is_setup(mention: Mention, note: FileNote) -> bool:
    """Whether the words about a level make it a limit, a range or the like."""
    lead = words(re.sub(r"\([^()]*\)", " ", mention.before.rpartition(";")[2]))
    near = [word for word in lead.split() if word not in ("level", "line", "value", "of", "is")]
    ends = [*near[:1], *near[-1:], *words(note.text).split()[-1:]]
    return any(map(_SETUP.fullmatch, ends)) and not _NO_SETUP.search(words(note.text))


def judged(note: FileNote, extents: Sequence[Extent]) -> tuple[bool, str]:
    """Whether a note is harmless, and why or why not. A factor table has no `extents`."""
    is_known = _KNOWN_KEY.fullmatch(note.key) or _KEY_OF_SEVERAL.fullmatch(note.key)
    is_setting = bool(note.values and is_known)
    if _scales(note, is_setting, of_readings=bool(extents)):
        return False, "may scale the table's numbers"
    if note.position == "beside" and not is_setting and _QUALIFIED.fullmatch(note.text):
        return False, "may be a reading"
    frequency_hz, bare = _bare_levels(note, extents, is_setting)
    levels = [each for each in note.mentions if _is_level(each, note, bool(extents))]
    stated = [(each.value or 0.0, each.unit) for each in levels] + [(each, None) for each in bare]
    if not stated:
        kinds = {"beside": "a label", "above": "a title or remark", "below": "a footer or remark"}
        return True, "a setting that changes no level" if is_setting else kinds[note.position]
    is_foreign = any(each.unit is None for each in levels)
    if not is_foreign and all(
        any(_repeats(note, value, unit, frequency_hz, extent) for extent in extents)
        for value, unit in stated
    ):
        return True, "no more than the table shows"
    return False, "has numbers that the table does not account for"


def _scales(note: FileNote, is_setting: bool, *, of_readings: bool) -> bool:
    if _FACTOR_KEY.fullmatch(note.key) and note.values and "div" not in note.heading.unit.lower():
        first = next((each for each in note.mentions if each.value is not None), None)
        if first and first.kind in ("bare", "foreign"):
            return first.value != 0 and (first.kind, first.value) != ("bare", 1)
    is_probe = is_setting and re.search(r"probe|atten", note.key)
    # A certificate explains in words how its factors are applied.
    said = [found[0] for found in SCALING.finditer(note.plain)]
    return any(of_readings or re.search("[0-9]", each) for each in said) and not is_probe


def _is_level(mention: Mention, note: FileNote, of_readings: bool) -> bool:
    if mention.value is None or mention.kind not in ("level", "factor", "foreign"):
        return False
    if (mention.kind == "factor") == of_readings or _is_setup(mention, note):
        return False
    lead = words(mention.before)
    is_reading = bool(_READING.search(lead)) and not lead.startswith("source")
    if mention.unit is None:
        if mention.written == "%":
            return mention.value > 100 and "limit" in note.text.casefold()
        return mention.is_clear and (is_reading or note.position != "above")
    if mention.unit.quantity != "V":
        return mention.is_clear or is_reading or mention.written == mention.unit.symbol
    # Supplies and instruments have voltages and powers too.
    has_frequency = any(each.kind == "frequency" for each in note.mentions)
    is_among = note.position == "beside" or (note.position == "below" and mention.unit.decibels)
    return is_reading or is_among or (has_frequency and mention.unit.decibels)


def _bare_levels(
    note: FileNote, extents: Sequence[Extent], is_setting: bool
) -> tuple[float | None, list[float]]:
    """The note's frequency, and those of its numbers without a unit that may be levels."""
    frequencies = (
        each.value * HERTZ[spelling(each.written)]
        for each in note.mentions
        if each.kind == "frequency" and each.value
    )
    frequency_hz = next(frequencies, None)
    bare = [each for each in note.mentions if each.kind == "bare"]
    if bare and note.values and re.fullmatch(r"[^\W\d]+ [0-9]", note.key) and note.column is None:
        del bare[0]  # It is part of a name, such as `Marker 1`.
    values = [each.value or 0.0 for each in bare]
    is_row = _is_row(note, bare)
    if is_setting and (_KEY_OF_SEVERAL.fullmatch(note.key) or not is_row or len({*values}) < 2):
        return frequency_hz, []
    if not is_row and not _is_keyed_level(note, bare):
        is_placed = any(each.kind in ("frequency", "time") for each in note.mentions)
        may_state = is_placed or _READING.search(words(note.plain))
        return frequency_hz, [each.value or 0.0 for each in bare if may_state and _is_stated(each)]
    if extents and extents[0].axis and len(values) > 1 and frequency_hz is None:
        column, scale = extents[0].axis
        if is_number(cell_at(note.cells, column)):
            place = min(sum(map(is_number, note.cells[:column])), len(values) - 1)
            frequency_hz = values.pop(place) * scale
        elif extents[0].at(values[0] * scale):
            frequency_hz = values.pop(0) * scale
    return frequency_hz, values


def _is_row(note: FileNote, bare: list[Mention]) -> bool:
    """Whether it is like a row of the table: numbers one after another, or nothing else."""
    if not re.search(r"[^\W\d_]{2}", note.plain):
        # A Keysight analyser lists its options as `503,01`, and LeCroy its segments as `#1,date,0`.
        is_options = note.line < 5 and re.fullmatch(r"[\w ]+ 0\d", note.text)
        return len(bare) > (note.position != "below") and not is_options
    following = sum(bool(re.search(r"[0-9.][ ,;|\t]+[~<>≈]?$", each.before)) for each in bare)
    return len(bare) > 1 and (sum(map(is_number, note.cells)) > 1 or following > 1)


def _is_keyed_level(note: FileNote, bare: list[Mention]) -> bool:
    """`Max: 45` states a level, and `Harmonic 3` names one. Below a table, any key may."""
    if not bare or not note.values or not is_number(note.values[0].lstrip("~<>≈ ")):
        return False
    if len(note.cells) == 1 and not re.search("[:=,;]", note.text):
        return bool(SUMMARY.fullmatch(note.key))
    is_reading = _READING.search(note.key) or SUMMARY.fullmatch(note.key)
    return note.position == "below" or bool(is_reading)


def _is_stated(number: Mention) -> bool:
    """As in `spur at 360 kHz: 45`, or `45 at 360 kHz`."""
    is_led = re.search(
        r"(?i)(?:hz|\d ?[mun]?s|[:=~]|[^\W\d] harmonic|spur|\bis|\bwas|\breads?)[\s,:=]*$",
        number.before,
    )
    after = number.after.lstrip().casefold()
    return after.startswith(("at ", "@")) or (bool(is_led) and not after[:1].isalpha())


def _repeats(
    note: FileNote, value: float, unit: Unit | None, frequency_hz: float | None, extent: Extent
) -> bool:
    unit = unit or extent.unit
    if unit.quantity != extent.unit.quantity or not math.isfinite(value):
        return False
    half = last_digit([value]) / 2
    least = value - min(half, 0.1) if unit.decibels else max(abs(value) - half, 0.99 * abs(value))
    level, said = float(unit.linear(least)), set(words(note.text).split())
    known = np.zeros(1) if extent.frequency_hz is None else extent.frequency_hz
    if said & {"total", "totals", "sum", "somme", "result", "pp", "vpp"}:
        is_summed = not frequency_hz or math.isclose(frequency_hz, known.sum(), rel_tol=1e-3)
        return level <= 1.001 * (extent.total if is_summed else extent.at(frequency_hz or 0.0))
    is_mean = bool(said & {"mean", "average", "avg", "moyenne", "min", "minimum"})
    if is_mean and frequency_hz:
        is_mean = any(math.isclose(frequency_hz, f, rel_tol=1e-3) for f in (known.mean(), known[0]))
    is_highest = bool(said & {"max", "maximum", "highest"})
    if frequency_hz and not is_mean and not (is_highest and extent.at(frequency_hz)):
        return level <= 1.001 * extent.at(frequency_hz)
    is_summary = is_mean or is_highest or bool(said & {"peak", "pk", "worst"})
    return (is_summary or not value) and level <= 1.001 * extent.highest
