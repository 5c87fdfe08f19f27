"""D.5: a device that is used on a table. D.4: one on a wall, which is assessed in the same way."""

import itertools
from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

import numpy as np

from geometry.enclosure import SIDES, Side
from geometry.records import Distance, Flag, Floats
from plans.devices.base import Device, moved_findings, named, placed
from plans.eut import TABLE_HEIGHT_MM, Configuration, Eut, Placement
from plans.procedures.base import Choices, Part
from plans.procedures.surface import Surface
from probes.findings import Finding, error, info, warning

APART_MM = 100.0
"""D.5.1: between the components on the table."""

_ON_THE_TABLE_MM = 10.0


class _Handled(Device):
    """Hands get to every side, and the torso to the front."""

    no_relaxation: ClassVar[Finding | None] = None

    def hands_and_torso(
        self, sides: Sequence[Side], eut: Eut, each: Sequence[Configuration], stands: Placement
    ) -> list[Part]:
        """D.5.1 i and iii. The front is never relaxed, which covers the hands there too."""
        hands = tuple(side for side in sides if side != "front")
        relax = self.relax and bool(hands)
        surface = self.scan(
            Surface, sides=sides, relax=relax, limb="hand-foot", limb_sides=hands or None
        )
        return named("hands and torso" if relax else "", surface.parts(eut, each, stands))

    def without_front(self, sides: Sequence[Side]) -> Iterator[Finding]:
        if self.relax and "front" not in sides:
            message = 'with relax = true the torso is assessed at the front. Add "front" to sides.'
            yield error("4.4.4", message)


class TableTop(_Handled):
    """A device on a table: unrelaxed on all sides or, with `relax`, hands, legs and torso."""

    procedure: Literal["table-top"] = "table-top"
    sides: Choices[Side] = SIDES
    """The sides to assess. For the bottom, where the legs are, the operator turns the EUT over."""
    legs_mm: Distance = 0.0
    """The least distance from the table's underside to the legs. It needs a `rationale`."""
    built_in: Flag = False
    """For a device set into a table: the EUT's shape is that table top, where the job has it."""

    def objections(self, eut: Eut) -> Iterator[Finding]:
        yield from self.without_front(self.sides)
        if self.legs_mm and not self.rationale.strip():
            yield error("D.5.1", 'legs_mm needs rationale = "...": why the legs come no nearer.')

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[Part | Finding]:
        if not self.built_in:
            placement = placed(eut, placement, "table", TABLE_HEIGHT_MM)
            yield from moved_findings(eut, placement, "D.5.1")
            yield from table_findings(eut, configurations, placement)
        if upper := tuple(side for side in self.sides if side != "bottom"):
            yield from self.hands_and_torso(upper, eut, configurations, placement)
        if "bottom" not in self.sides:
            yield warning("D.5.1", "the bottom is left out. Confirm that no legs get under it.")
            return
        # The note to D.5.1 covers the legs at touch position. A distance goes through the table.
        through = 0.0 if self.built_in else eut.keys.table_thickness_mm or 0.0
        under_mm = self.legs_mm + through if self.relax or self.legs_mm else 0.0
        separation_mm = max(self.separation_mm, under_mm)
        legs = self.scan(Surface, sides=("bottom",), limb="leg", separation_mm=separation_mm)
        yield from named(
            "legs" if self.relax or under_mm else "", legs.parts(eut, configurations, placement)
        )


class WallMounted(_Handled):
    """A device on a wall, in the directions away from it. Its back is toward the wall."""

    procedure: Literal["wall-mounted"] = "wall-mounted"
    sides: Choices[Side] = ("front", "top", "bottom", "left", "right")
    """The sides to assess."""
    torso_mm: Distance | None = None
    """With `relax`: how near head and torso come on any side. Default: they touch the front."""

    def objections(self, eut: Eut) -> Iterator[Finding]:
        yield from self.without_front(self.sides)
        if self.torso_mm is not None and not self.relax:
            yield error("4.4.4", "torso_mm is for relax = true. Add that, or remove torso_mm.")

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[Part | Finding]:
        height_mm = float(eut.frame(placement).origin_mm[2]) or TABLE_HEIGHT_MM
        placement = placed(eut, placement, "wall", height_mm)
        yield from moved_findings(eut, placement, "D.4")
        yield info("D.4", "confirm that the wall keeps people much further away behind the EUT.")
        if self.torso_mm is None:
            yield from self.hands_and_torso(self.sides, eut, configurations, placement)
            return
        hands = self.scan(Surface, sides=self.sides, limb="hand-foot")
        yield from named("hands", hands.parts(eut, configurations, placement))
        yield from self.torso_at(self.torso_mm, self.sides, eut, configurations, placement)


def table_findings(
    eut: Eut, configurations: Sequence[Configuration], placement: Placement
) -> Iterator[Finding]:
    """D.5.1: obstacles that stand on the table are taken for support equipment."""
    message = (
        "the EUT stands at the edge of a non-metallic table, 80 cm high. Its support equipment "
        "stands along that edge, with 10 cm or more between components."
    )
    yield info("D.5.1", message)
    own = eut.shape.moved(eut.frame(placement)).bounds_mm
    for configuration in configurations:
        standing = [("the EUT", own)] + [
            (f'"{each.name}"', each.body.bounds_mm)
            for each in eut.obstacles + configuration.obstacles
            if abs(each.position_mm[2] - own[0, 2]) <= _ON_THE_TABLE_MM
        ]
        for (first, one), (second, other) in itertools.combinations(standing, 2):
            if (gap_mm := _gap_mm(one, other)) < APART_MM - 1e-6:
                message = (
                    f"{second} stands {gap_mm:.3g} mm from {first}. If it is support equipment, "
                    "move it to 100 mm or more."
                )
                yield warning("D.5.1", message)


def _gap_mm(one: Floats, other: Floats) -> float:
    """Between two boxes, each (2, 3)."""
    return float(np.linalg.norm(np.maximum(np.maximum(one[0] - other[1], other[0] - one[1]), 0)))
