"""What the user says of a file where the file does not: `--columns`, `--unit` and `--field`."""

from collections.abc import Sequence
from dataclasses import dataclass

from geometry.records import InputError
from probes.files.limits import MAX_CELL_LENGTH, MAX_COLUMNS, shown
from probes.signal.units import (
    HERTZ,
    MILLIMETRES,
    SECONDS,
    Unit,
    find_factor_unit,
    find_unit,
    is_unit,
    level_unit,
    spelling,
)
from probes.standard.limits import FieldName

LEFT_OUT = ("-", "_", "skip", "ignore")
"""In `--columns`, the names of a column that holds no reading."""


@dataclass(frozen=True)
class Hints:
    """They add to what a file says. A unit that contradicts the file's is refused."""

    columns: tuple[str, ...] = ()
    """A heading for each column. An empty one keeps the file's."""
    units: tuple[str, ...] = ()
    """Each serves the columns of its kind: frequencies, times, lengths or levels."""
    field: FieldName | None = None
    """Which to take from a file that has both."""

    @classmethod
    def of(
        cls,
        columns: str | Sequence[str] | None = None,
        unit: str | Sequence[str] | None = None,
        field: FieldName | None = None,
    ) -> "Hints":
        """From lists, or from texts with commas between their items. Raises `InputError`."""
        units = tuple(filter(None, _items(unit, "--unit")))
        for written in units:
            if not is_unit(written):
                level_unit(shown(written))
        kinds = [_kind(written) for written in units]
        if len(set(kinds)) < len(kinds):
            raise InputError("--unit gives two units for the same thing. Give one.")
        return cls(tuple(_items(columns, "--columns")), units, field)

    def among(self, *families: dict[str, float]) -> str:
        """The spelling of the unit given that is in one of these families, or an empty string."""
        spelt = map(spelling, self.units)
        return next((unit for unit in spelt if any(unit in each for each in families)), "")

    @property
    def levels(self) -> list[Unit]:
        """The units of level given: at most one each for V, E and H."""
        return [unit for unit in map(find_unit, self.units) if unit]


NO_HINTS = Hints()


def _items(given: str | Sequence[str] | None, option: str) -> list[str]:
    texts = [given] if isinstance(given, str) else given or ()
    if not all(isinstance(text, str) and len(text) <= MAX_CELL_LENGTH for text in texts):
        raise InputError(f"{option} takes text of at most {MAX_CELL_LENGTH:,} characters.")
    items = [item.strip() for text in texts for item in text.split(",")]
    if len(items) > MAX_COLUMNS:
        raise InputError(f"{option} has more than the limit of {MAX_COLUMNS} items.")
    return items if any(items) else []


def _kind(written: str) -> str:
    if spelling(written) in (*HERTZ, *SECONDS):
        return "axis"
    if spelling(written) in MILLIMETRES:
        return "length"
    unit = find_unit(written)
    return unit.quantity if unit and not find_factor_unit(written) else "factor"
