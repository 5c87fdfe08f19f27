"""What lies between the field and a receiver's input: the probe's factors and the cable's loss."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from geometry.records import Floats, InputError, Record, Text
from probes.files.conversion import Conversion
from probes.files.factors import FactorTable
from probes.files.hints import Hints
from probes.files.table import by_its_headings, parse_table
from probes.findings import Finding
from probes.probe import ProbeContext
from probes.signal.units import level_unit
from probes.spec import ProbeSpec
from probes.standard.frequency_range import assessed_range
from probes.standard.limits import FULL_RANGE_HZ, FieldName

Tables = Text | tuple[Text, Text, Text]

_REMEDY = "Correct the file before the scan: keep only the frequencies and the factors that apply."


class ChainSettings(Record):
    """The keys that name a probe's calibration tables."""

    factors: Tables
    """The file of the probe's antenna factors, or one each for x, y and z."""
    cable_loss: Tables | None = None
    """Likewise for cables, attenuators and amplifiers that the factors do not include."""


class Chain:
    """A probe's tables, read and checked. Raises `InputError` unless they cover its range."""

    def __init__(
        self, spec: ProbeSpec, factors: Tables | None, loss: Tables | None, context: ProbeContext
    ) -> None:
        self._name, self._axes = context.name, spec.axes
        with _about(context.name):
            if not (spans := assessed_range([spec])):
                raise InputError(f"range_hz must reach into {list(FULL_RANGE_HZ)}, in hertz.")
            self.range_hz = spans[0]
            """The part of the probe's range that the standard assesses."""
            of_probe, doubts = read_tables(factors, spec.field, context.load)
            of_cable, more = read_tables(loss, spec.field, context.load)
            self.doubts = [*doubts, *more]
            """What forbids a pass. It concerns the run, and spoils no reading for the search."""
            self.conversion = Conversion(
                spec.field, _per_axis(of_probe, spec), _per_axis(of_cable, spec)
            )
            self.findings = self.conversion.check("", level_unit("V")) if factors else []
            """Findings about the tables, for every reading."""
            for axis in range(spec.axes):
                self.conversion.factor(np.array(self.range_hz), axis)

    def flat(self) -> Floats:
        """The time domain's one factor for each axis, shape (3,)."""
        with _about(self._name):
            return np.array([self.conversion.flat_factor(self.range_hz, axis) for axis in range(3)])

    def of_element(self, element: int | None) -> Conversion:
        """The conversion for that element alone or, with None, for all that the probe has."""
        whole = self.conversion
        if element is None or self._axes == 1:
            return whole
        one_axis = slice(element, element + 1)
        return Conversion(whole.field, whole.factors[one_axis], whole.cable_loss[one_axis])


def read_tables(
    names: str | Sequence[str] | None, field: FieldName, load: Callable[[str], bytes]
) -> tuple[list[FactorTable], list[Finding]]:
    """The tables in these files and, apart from them, what forbids a pass. Raises `InputError`."""
    tables, doubts = [], []
    for name in [names] if isinstance(names, str) else names or ():
        parsed = parse_table(load(name), name, Hints(field=field))
        table, refused = by_its_headings(parsed, FactorTable.of)
        account = table.understanding
        doubts += [*refused, *account.doubts(_REMEDY)]
        remarks = tuple(finding for finding in account.findings if not finding.forbids_pass)
        tables.append(replace(table, understanding=replace(account, findings=remarks)))
    return tables, doubts


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as problem:
        raise InputError(f"Probe {name}: {problem}") from None


def _per_axis(tables: list[FactorTable], spec: ProbeSpec) -> list[FactorTable]:
    """A table of one column for each of the probe's axes, or none."""
    if not tables:
        return []
    columns = [
        replace(table, factor_db=column[:, np.newaxis])
        for table in tables
        for column in table.factor_db.T
    ]
    if len(columns) not in (1, spec.axes):
        files = ", ".join(table.name for table in tables)
        raise InputError(
            f"{files}: {len(columns)} columns of factors, for axes = {spec.axes}. "
            "Give one column in all, or one for each axis."
        )
    return columns * (spec.axes // len(columns))
