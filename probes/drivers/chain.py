"""What lies between the field and a receiver's input: the probe's factors and the cable's loss."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from geometry.records import Floats, InputError, Record, Text
from probes.files.conversion import Conversion
from probes.files.factors import FactorTable
from probes.probe import ProbeContext
from probes.signal.units import level_unit
from probes.spec import ProbeSpec
from probes.standard.frequency_range import assessed_range
from probes.standard.limits import FULL_RANGE_HZ

Tables = Text | tuple[Text, Text, Text]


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
            self.conversion = Conversion(
                spec.field, _per_axis(factors, spec, context), _per_axis(loss, spec, context)
            )
            self.findings = self.conversion.check("", level_unit("V")) if factors else []
            """Findings about the tables, for every reading."""
            if doubts := [finding.message for finding in self.findings if finding.forbids_pass]:
                raise InputError(doubts[0])  # It would spoil every reading of the scan.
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


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as problem:
        raise InputError(f"Probe {name}: {problem}") from None


def _per_axis(names: Tables | None, spec: ProbeSpec, context: ProbeContext) -> list[FactorTable]:
    """A table of one column for each of the probe's axes, or none."""
    if names is None:
        return []
    files = [names] if isinstance(names, str) else names
    tables = [FactorTable.read(context.load(name), name, spec.field) for name in files]
    columns = [
        replace(table, factor_db=column[:, np.newaxis])
        for table in tables
        for column in table.factor_db.T
    ]
    if len(columns) not in (1, spec.axes):
        raise InputError(
            f"{', '.join(files)}: {len(columns)} columns of factors, for axes = {spec.axes}. "
            "Give one column in all, or one for each axis."
        )
    return columns * (spec.axes // len(columns))
