"""A unit counts wherever a file has it. Two that disagree are refused; one assumed is said."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from geometry.records import InputError
from probes.files.account import Account
from probes.files.cells import words
from probes.files.hints import Hints
from probes.files.layout import FREQUENCY_NAME, TIME_NAME
from probes.files.limits import shown
from probes.files.mentions import Mention, as_symbol, is_foreign
from probes.files.notes import FileNote
from probes.files.table import DataTable
from probes.findings import Finding, warning
from probes.signal.units import (
    HERTZ,
    SECONDS,
    Unit,
    find_factor_unit,
    find_unit,
    is_unit,
    level_unit,
    spelling,
)
from probes.standard.limits import UNITS

_AXIS_KEY = r"(?:x|x axis|horizontal|freq|frequency|time) units?"
_LEVEL_KEY = r"(?:y|y axis|vertical|level|field|amplitude|data|value) units?"
_ANY_KEY = r"units?|unités?|einheit"
_USUAL = {str(field): unit for field, unit in UNITS.items()}
_OF_TABLE = re.compile(r"(?i)\b(?:values|levels|data|all|readings)\b")
_OF_ANOTHER = re.compile(r"(?i)\b(?:limits?|trigger|threshold|marker|ref(?:erence)? level)\b")
_VALUES_IN = re.compile(r"(?i)\b(?:values|levels|data|readings) (?:are )?in $")
_FLUX = re.compile(r"\b(?:flux|induction|b field)\b")
_FIELD_WORDS = {
    "E": re.compile(r"\b(?:e|electric) field\b"),
    "H": re.compile(r"\bh field|magnetic"),
}


@dataclass(frozen=True)
class _Statement:
    written: str
    unit: Unit | None
    """None for what nsscan cannot convert."""
    place: str
    note: FileNote | None = None


@dataclass(frozen=True)
class Levels:
    """A column whose unit is wanted."""

    label: str
    own: str
    """The unit in its heading."""
    index: int
    quantity: str = ""
    """E or H, if its name or the user says so."""
    others: Collection[str] = ()
    """The quantities that other parts of the table hold, to which a title may refer."""


def axis_unit(table: DataTable) -> str:
    """The spelling of the first column's unit, or an empty string. Raises `InputError`."""
    axis = table.columns[0]
    own = spelling(axis.unit or (axis.name if axis.name in (*HERTZ, "s", "ms", "us") else ""))
    keyed = {note: note.values[0].rpartition(":")[2] for note in table.notes.keyed(_AXIS_KEY)}
    given = table.hints.among(HERTZ, SECONDS)
    hinted = (own, given, *map(spelling, keyed.values()))
    known = next((unit for unit in hinted if unit in HERTZ or unit in SECONDS), "")
    if (own and own != known) or not (known or axis.name):
        return own
    is_time = known in SECONDS or (not known and bool(TIME_NAME.fullmatch(axis.name)))
    family = SECONDS if is_time else HERTZ
    stated = [(own, axis.label), (given, "--unit")]
    for note in table.notes:
        # A Siglent oscilloscope gives the unit of its screen, and heads its times `Second`.
        if note.key == "horizontal units" and own == "second":
            continue
        for written in [keyed[note]] if note in keyed else _axis_mentions(note, is_time):
            stated.append((spelling(written), note.place))
            table.notes.uses[note] = f"the unit of the {'times' if is_time else 'frequencies'}"
    stated = [(unit, place) for unit, place in stated if unit]
    for unit, place in stated[1:]:
        if family.get(unit) != family.get(stated[0][0]):
            raise _disagreement(table.name, stated[0], (unit, place))
    return stated[0][0] if stated else ""


def _axis_mentions(note: FileNote, is_time: bool) -> list[str]:
    kind, name = ("time", TIME_NAME) if is_time else ("frequency", FREQUENCY_NAME)
    said = words(note.text).split()
    is_named = any(name.fullmatch(word.removesuffix("s")) or name.fullmatch(word) for word in said)
    is_about_axis = is_named or _is_units_alone(note) or re.fullmatch(_ANY_KEY, note.key)
    if not is_about_axis or {"rbw", "vbw", "span", "sweep", "hy", "scale"} & {*said}:
        return []
    if note.position == "beside" and not re.fullmatch(f"{_ANY_KEY}|", note.key):
        return []
    return [
        each.written
        for each in note.mentions
        if each.kind == kind and each.value is None and (each.is_clear or _is_units_alone(note))
    ]


def _is_units_alone(note: FileNote) -> bool:
    filled = [cell for cell in note.cells[note.column is not None :] if cell.strip("#!-– ")]
    return all(is_unit(cell.lstrip("#! ")) for cell in filled)


class StatedUnits:
    """The units of level that a file and its user state."""

    def __init__(self, account: Account, hints: Hints, *, of_factors: bool = False) -> None:
        self._account, self._hints, self._name = account, hints, account.name
        self._kind = "factor" if of_factors else "level"
        self._find = find_factor_unit if of_factors else find_unit
        self._in_text = [each for note in account.notes for each in self._clear_in(note)]
        self._vague = [
            (note, each)
            for note in account.notes
            for each in note.mentions
            if each.kind == "foreign" and each.value is None and _VALUES_IN.search(each.before)
        ]
        """`Levels in dB` and `values in %` give no unit, but rule some out."""

    def of(self, levels: Levels) -> Unit | None:
        """A column's unit, or None if none is stated. Raises `InputError`."""
        stated = list(self._statements(levels))
        quantity = next((each.unit.quantity for each in stated[:1] if each.unit), "")
        quantity = quantity if levels.own else levels.quantity
        fitting = {each.note for each in stated if each.unit and each.unit.quantity == quantity}
        stated = [
            each
            for each in stated
            if not quantity
            or each.unit is None
            or each.unit.quantity == quantity
            or each.place == levels.label
            or not (each.unit.quantity in levels.others or (each.note and each.note in fitting))
        ]
        for each in stated:
            if each.unit is None:
                try:
                    level_unit(shown(each.written))
                except InputError as problem:
                    raise InputError(f"{self._name}, {each.place}: {problem}") from None
            if each.unit != stated[0].unit:
                pairs = [(one.written, one.place) for one in (stated[0], each)]
                raise _disagreement(self._name, *pairs)
            if each.note:
                self._account.notes.uses[each.note] = f"the unit of the {self._kind}s"
        unit = stated[0].unit if stated else None
        for note, vague in self._vague if unit and self._kind == "level" else ():
            if vague.written == "%" or not (unit and unit.decibels):
                pairs = [(stated[0].written, stated[0].place), (vague.written, note.place)]
                raise _disagreement(self._name, *pairs)
        return unit

    def assumed(self, levels: Levels, hinted: Collection[tuple[str, str]] = ()) -> Unit | None:
        """V/m or A/m for a column that states none, unless anything in the file suggests another.

        None if the field is not known either. `hinted` are other columns' units and labels.
        """
        fields, wanted = set(), levels.quantity or self._hints.field
        for written, place in (*hinted, *self._suggestions()):
            unit = find_unit(written)
            if unit and wanted and unit.quantity != wanted and unit.quantity in levels.others:
                continue
            if unit is None or unit.symbol not in _USUAL.values():
                raise InputError(
                    f"{self._name} does not give the unit of {levels.label}, and {place} speaks of "
                    f"'{shown(written)}'. Put the unit in the header, or give it with --unit."
                )
            fields.add(unit.symbol)
        own = _USUAL.get(levels.quantity)
        symbol = own or (fields.pop() if len(fields) == 1 else None)
        return level_unit(symbol) if symbol else None

    def _statements(self, levels: Levels) -> Iterator[_Statement]:
        if levels.own:
            yield _Statement(levels.own, self._find(levels.own), levels.label)
        for written in self._hints.units:
            if unit := self._find(written):
                yield _Statement(written, unit, "--unit")
        if self._kind == "level":
            for note in self._account.notes.keyed(_LEVEL_KEY):
                for value in note.values_for([levels.index]) if note.column is None else ():
                    written = as_symbol(value.rpartition(":")[2])
                    if written.strip("-– "):
                        yield _Statement(written, find_unit(written), note.place, note)
        # Where several columns hold units, each is for the numbers to its left.
        beside = {each.note.column for each in self._in_text if each.note} - {None}
        for each in self._in_text:
            column = each.note and each.note.column
            is_own = len(beside) > 1 and levels.index + 1 in beside
            if column is None or not is_own or column == levels.index + 1:
                yield each

    def _clear_in(self, note: FileNote) -> Iterator[_Statement]:
        is_keyed = bool(re.fullmatch(f"{_ANY_KEY}|{_LEVEL_KEY}", note.key) and note.values)
        if is_keyed and note.column is None and re.fullmatch(_LEVEL_KEY, note.key):
            if self._kind == "level":
                return
        elif is_keyed and note.column is not None and not is_unit(as_symbol(note.text)):
            if note.text.strip("-– ") and self._kind == "level":
                yield _Statement(note.text, None, note.place, note)
            return
        is_alone = _is_units_alone(note) and (note.column is None or not note.key)
        for each in note.mentions:
            is_kind = each.kind == self._kind or (
                self._kind == "level" and each.kind == "foreign" and is_foreign(each.written)
            )
            if is_kind and each.value is None and self._counts(each, is_keyed or is_alone):
                yield _Statement(each.written, each.unit, note.place, note)

    @staticmethod
    def _counts(mention: Mention, is_set_off: bool) -> bool:
        """The unit of a limit or of a trigger level says nothing of the table's."""
        is_of_another = _OF_ANOTHER.search(mention.before) and not _OF_TABLE.search(mention.before)
        return is_set_off or (mention.is_clear and not is_of_another)

    def _suggestions(self) -> Iterator[tuple[str, str]]:
        for note in self._account.notes:
            said = words(note.text)
            if flux := _FLUX.search(said):
                yield flux[0], note.place
            if re.fullmatch(_ANY_KEY, note.key) and note.values and not note.mentions:
                yield note.values[0], note.place
            for field, pattern in _FIELD_WORDS.items():
                if pattern.search(said) and "electromagnetic" not in said:
                    yield _USUAL[field], note.place
            for each in note.mentions:
                is_supply = each.unit and each.unit.quantity == "V" and not each.unit.decibels
                is_amount = each.value is not None and (is_supply or not each.is_clear)
                is_flux = each.unit and each.unit.quantity == "H"
                if each.kind in ("level", "foreign") and (is_flux or not is_amount):
                    yield each.written, note.place


def assumed_finding(name: str, what: str) -> Finding:
    """The warning that a unit is only assumed."""
    message = f"{name} does not state its unit: {what}."
    return warning("5.4", message, "unit-assumed", "Confirm that with --unit, or in its header.")


def _disagreement(name: str, one: tuple[str, str], other: tuple[str, str]) -> InputError:
    return InputError(
        f"{name}: two units disagree: '{shown(one[0])}' in {one[1]}, and '{shown(other[0])}' in "
        f"{other[1]}. Keep the right one."
    )
