"""What a table's columns of numbers mean, from their headings and their numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geometry.records import Floats, InputError, Ints
from probes.files.account import Account
from probes.files.layout import FREQUENCY_NAME, TIME_NAME
from probes.files.leftovers import last_digit
from probes.files.stated_units import Levels, StatedUnits, assumed_finding, axis_unit
from probes.files.table import Column, DataTable
from probes.signal.units import HERTZ, MILLIMETRES, SECONDS, Unit, find_unit, is_unit, spelling
from probes.standard.limits import UNITS, FieldName

EITHER = "V/m or A/m"
"""What bare x, y and z are in."""

_AXIS = re.compile(
    r"(?:(?P<field>[ehb]) ?(?:field )?|(?P<lead>\w+) )?(?P<axis>[xyz])"
    r"(?: axis| component)?(?: rms| peak| max| %)?"
)
_FIELD = re.compile(r"(?:([ehb])(?: ?[xyz]| ?tot\w*)?|(electric|magnetic))\b.*")
_PLACE = re.compile(r"(?:\w+ )?(?:pos|position|coord|coordinate|location|offset|stage)(?: \w+)?")
_TOTAL = re.compile(r"\b(?:[ehb]?tot(?:al)?|resultant|xyz|isotropic|rss|vector)\b")
_TOTAL_BESIDE_AXES = re.compile(
    r"(?:[ehb] ?)?(?:field ?)?(?:magnitude|mag|abs|norm|sum|level|value|amplitude|rms|strength)?"
)
_COUNTER = re.compile(
    r"n|no|nr|num|number|index|idx|id|row|harmonic|order|name|label|tag|(?:\w+ )(?:no|number)"
)
_MAY_COUNT = re.compile(r"peak|marker|point|line|sample|component|bin|i")
_BOUND = re.compile(
    r"(?:(?!above|over)\w+ ){0,3}(?:limit|limite|margin|uncertainty|tolerance|reference level)"
    r"(?: (?:line|level|value|[xyz]|k \d|\d))?"
)
_CONDITION = re.compile(
    r"(?:\w+ )?(?:phase|angle|temp|temperature|humidity|distance|height|date|timestamp|duration"
    r"|vbw|vswr)(?: \w+)?"
)
_MAY_BE_READING = re.compile(r"\b(?:[ehb]|field|level|value|peak|max|total|reading|at|\d+)\b")
_NO_LEVEL_UNITS = (*SECONDS, *MILLIMETRES, "°", "°c", "deg", "degrees", "rad", "dbi")
_TOTAL_SLACK = 0.03
"""How far a total may be from its axes, rounding aside."""


@dataclass(frozen=True)
class Roles:
    """The columns that may hold levels."""

    axes: dict[str, Column]
    """Those headed x, y or z (also Hx, E_y and the like), in that order."""
    total: Column | None
    """The vector magnitude of three axes."""
    others: list[Column]


def open_account(table: DataTable) -> Account:
    """An account that has the table's rows."""
    account = Account(table.notes, table.columns)
    first, last = table.lines
    account.rows(f"lines {first} to {last}", f"{table.steps.rows:,} rows", "used", "the numbers")
    return account


def is_over_frequency(table: DataTable) -> bool:
    """Whether the first column holds frequencies. Its unit outranks its name."""
    unit = axis_unit(table)
    is_named = bool(FREQUENCY_NAME.fullmatch(table.columns[0].name))
    return unit in HERTZ or (is_named and unit not in SECONDS)


def is_over_time(table: DataTable) -> bool:
    """Whether the first column holds times."""
    unit = axis_unit(table)
    is_named = bool(TIME_NAME.fullmatch(table.columns[0].name)) or is_oscilloscope_layout(table)
    return unit in (*SECONDS, "sequence") or (is_named and unit not in HERTZ)


def is_oscilloscope_layout(table: DataTable) -> bool:
    """Whether it has the layout of an oscilloscope that leaves out `s` and `V`.

    Those are a LeCroy's, a Tektronix's with settings beside the samples, and `X,CH 1 (V)`.
    """
    axis, *others = table.columns
    if any(note.text.startswith("LECROY") for note in table.notes):
        return all(column.name.startswith("ampl") for column in others)
    if axis.index == 3 and not axis.name:
        return bool(table.notes.keyed("record length") and table.notes.keyed("sample interval"))
    are_channels = all(re.fullmatch(r"(?:ch|channel) ?\d", column.name) for column in others)
    return axis.name in ("x", "x axis") and are_channels


def frequency_scale(table: DataTable, account: Account) -> float:
    """Hertz per unit of the first column."""
    if is_over_time(table):
        raise InputError(f"{table.name} is a waveform: it runs over time, not over frequency.")
    if (unit := axis_unit(table)) not in HERTZ:
        raise InputError(
            f"{table.name} does not say whether its {table.columns[0].label} is in Hz, kHz or MHz. "
            "Head it 'frequency_hz' or, say, 'Frequency (MHz)', or give --unit Hz."
        )
    symbol = {1e3: "kHz", 1e6: "MHz", 1e9: "GHz"}.get(HERTZ[unit], "Hz")
    account.use(table.columns[0], f"frequencies in {symbol}")
    return HERTZ[unit]


def axis_of(column: Column) -> str:
    """`x`, `y` or `z` if that is what its heading names, or else an empty string."""
    found = _AXIS.fullmatch(column.name)
    return found["axis"] if found and not is_unit(found["lead"] or "") else ""


def field_of(column: Column) -> str:
    """`E` or `H` if its unit or its name says so, or else an empty string."""
    if (unit := find_unit(column.unit)) and unit.quantity != "V":
        return unit.quantity
    return _named_field(column)


def _named_field(column: Column) -> str:
    found = _FIELD.fullmatch(column.name)
    return "" if not found else "E" if found[0].startswith("e") else "H"


def without_harmless(table: DataTable, account: Account, columns: Sequence[Column]) -> list[Column]:
    """Those that may hold levels or factors. The others are entered in the account."""
    kept = []
    for column in columns:
        if column.name == "-":
            account.leave_out(column)
        elif reason := _why_harmless(table, column):
            account.set_aside(column, reason)
        else:
            kept.append(column)
    return kept


def _why_harmless(table: DataTable, column: Column) -> str:
    axis, unit = table.columns[0], spelling(column.unit)
    is_place = unit in MILLIMETRES or _PLACE.fullmatch(column.name)
    if is_place and {"x", "y", "z"} & {*column.name.split()} and not find_unit(column.unit):
        if column.low != column.high:
            raise InputError(
                f"{table.name}: {column.label} is a coordinate, and its rows are of different "
                "places. Keep one place in a file, or give a point cloud to `analyse points`."
            )
        return "a coordinate, the same in every row"
    if column.repeats_axis and column.name == axis.name and (axis.name or table.steps.rows > 2):
        return f"the same as column {axis.index + 1}"
    is_unnamed_counter = not column.name and column.counts_rows and column.index < axis.index
    is_alone = len(table.columns) == 2 and _MAY_COUNT.fullmatch(column.name)
    if is_unnamed_counter or (is_no_reading(column) and not is_alone):
        return "numbers the rows" if column.counts_rows else "no reading, by its heading"
    return ""


def is_no_reading(column: Column) -> bool:
    """Whether its heading and its numbers make it a counter, a limit, a temperature or the like."""
    unit = spelling(column.unit)
    is_counter = column.is_whole and _COUNTER.fullmatch(column.name)
    is_counter = is_counter or (column.counts_rows and _MAY_COUNT.fullmatch(column.name))
    if _BOUND.fullmatch(column.name):
        return "margin" not in column.name or column.low >= 0
    is_condition = unit in _NO_LEVEL_UNITS or bool(_CONDITION.fullmatch(column.name))
    is_condition = is_condition and not _MAY_BE_READING.search(column.name)
    return bool((is_counter and not unit) or (is_condition and not find_unit(column.unit)))


def find_roles(table: DataTable, account: Account, columns: Sequence[Column]) -> Roles:
    """Sorts these columns. Those of the other field are in no role, and so are left over."""
    kept = without_harmless(table, account, columns)
    if {"E", "H"} <= set(map(field_of, kept)):
        given = [unit.quantity for unit in table.hints.levels]
        wanted = table.hints.field or (given[0] if len(given) == 1 else "H")
        kept = [column for column in kept if field_of(column) in (wanted, "")]
    named = [column for column in kept if axis_of(column)]
    axes = {axis_of(column): column for column in sorted(named, key=axis_of)}
    if len(axes) < len(named):
        raise InputError(
            f"{table.name} has two columns for one axis. Say with --columns which are the field's "
            "x, y and z; - leaves a column out."
        )
    others = [column for column in kept if column not in named]
    totals = [column for column in others if _TOTAL.search(column.name)]
    if len(axes) == 3:
        totals += [c for c in others if c.name and _TOTAL_BESIDE_AXES.fullmatch(c.name)]
        if not any(column.unit or _named_field(column) for column in named):
            totals += [column for column in others if find_unit(column.unit)]
    total = totals[0] if totals else None
    others = [column for column in others if column is not total]
    if len(axes) == 3 or (total and not axes):
        for column in [c for c in others if not c.unit and c.low == c.high == 0]:
            account.set_aside(column, "zero in every row")
            others.remove(column)
    return Roles(axes, total, others)


def level_units(
    table: DataTable, account: Account, columns: list[Column], total: Column | None = None
) -> list[Unit | None]:
    """The unit of each column, and then of the total. None stands for V/m or A/m, assumed."""
    stated, wanted = StatedUnits(account, table.hints), [*columns, *filter(None, [total])]
    rest = [column for column in table.columns[1:] if column not in wanted]
    others = {field_of(column) for column in rest} - {field_of(column) for column in wanted}

    def levels(column: Column) -> Levels:
        own = column.unit or ("%" if "%" in column.name else "")
        quantity = _named_field(column) or table.hints.field or ""
        return Levels(column.label, own, column.index, quantity, others)

    units = [stated.of(levels(column)) for column in columns]
    if total:
        # It may have a unit of its own, since its numbers are checked against those of the axes.
        own = find_unit(total.unit) or stated.of(levels(total))
        units = [*units, own or units[0]] if any(units) else [own] * len(wanted)
    if not any(units):
        if total and total.name.startswith("b"):
            raise _no_unit(table, total)
        hinted = [(column.unit, column.label) for column in rest if find_unit(column.unit)]
        named = Levels(wanted[0].label, "", wanted[0].index, _named_field(wanted[0]), others)
        units = [_assumed(table, account, columns, stated, named, hinted)] * len(wanted)
    for column, unit in zip(wanted, units, strict=True):
        if unit is None and any(units):
            raise _no_unit(table, column)
        if unit and unit.quantity != "V" and _named_field(column) not in ("", unit.quantity):
            raise InputError(
                f"{table.name}: {column.label} names the {_named_field(column)}-field, but is in "
                f"{unit.symbol}. Correct its heading or its unit."
            )
    if len({unit and unit.quantity for unit in units}) > 1:
        raise InputError(f"{table.name} mixes different quantities. Keep one field in a file.")
    return units


def _assumed(
    table: DataTable,
    account: Account,
    columns: list[Column],
    stated: StatedUnits,
    levels: Levels,
    hinted: list[tuple[str, str]],
) -> Unit | None:
    """Only x, y and z, bare or with E or H, and some oscilloscopes' volts may go without."""
    if is_oscilloscope_layout(table) and is_over_time(table):
        account.report(assumed_finding(table.name, "its levels are taken as V, as is usual"))
        return find_unit("V")
    for column in columns:
        if not re.fullmatch(r"(?:[eh] ?(?:field )?)?[xyz](?: axis| rms)?", column.name):
            raise _no_unit(table, column)
    if len(set(map(_named_field, columns))) > 1:
        raise InputError(f"{table.name} mixes different quantities. Keep one field in a file.")
    unit = stated.assumed(levels, hinted)
    account.report(assumed_finding(table.name, taken_as(unit, table.hints.field)))
    return unit


def taken_as(unit: Unit | None, field: FieldName | None) -> str:
    """For the finding that a unit of level is assumed."""
    return f"its levels are taken as {unit.symbol if unit else UNITS[field] if field else EITHER}"


def _no_unit(table: DataTable, column: Column) -> InputError:
    return InputError(
        f"{table.name} does not give the unit of {column.label}. Put it in the header, as in "
        "'x (A/m)' or 'Level (dBm)', or give it with --unit."
    )


def with_total(
    table: DataTable, total: Column, unit: Unit | None, block: tuple[Floats, Floats, Ints]
) -> Floats:
    """The axes' levels, raised where the file's total shows that they were rounded down.

    `block` has their linear levels, the total as written, and the lines. A total that does not
    agree with them raises `InputError`. With fewer than three axes it may be any higher.
    """
    levels, written, lines = block
    unit = unit or Unit("", "H", 1.0)
    half = last_digit(written) / 2
    if not unit.decibels:  # 0.1 may have been 0.100 before a spreadsheet saved it.
        half = min(half, 0.01 * float(np.nan_to_num(np.abs(written)).max()))
    least, most = unit.linear(written - half), unit.linear(written + half)
    magnitude = np.linalg.norm(levels, axis=1)
    rounding = 0.0 if unit.decibels else unit.scale * last_digit(levels / unit.scale)
    slack = _TOTAL_SLACK * magnitude + rounding
    is_wrong = (most < magnitude - slack) | ((least > magnitude + slack) & (levels.shape[1] == 3))
    if is_wrong.any():
        at = int(is_wrong.argmax())
        raise InputError(
            f"{table.name}, line {lines[at]}: {total.label} is {written[at]:.4g}, but the axes "
            f"give {unit.written(float(magnitude[at])):.4g}. If x, y and z are coordinates, or "
            "that column is no total, say with --columns what each is; - leaves a column out."
        )
    raised = levels * np.maximum(1, least / np.where(magnitude > 0, magnitude, np.inf))[:, None]
    raised[magnitude == 0, 0] = np.maximum(least, 0)[magnitude == 0]
    return np.asarray(raised)
