"""D.5: a device that is used on a table."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import shapely

from geometry.enclosure import SIDES, Side
from geometry.records import Distance, Flag
from geometry.shapes import Shape
from plans.eut_types.base import moved_findings, placed
from plans.eut_types.handled import HandledEutType
from plans.model.eut import AS_IT_STANDS, TABLE_HEIGHT_MM, Configuration, Eut, Placement
from plans.procedures.base import AssessmentPart, Choices
from probes.findings import Finding, error, info, warning

APART_MM = 100.0
"""D.5.1: between the components on the table."""

LEGS = "legs"

_ON_THE_TABLE_MM = 10.0


class TableTop(HandledEutType):
    """A device on a table: unrelaxed on all sides or, with `relax`, hands, legs and torso."""

    procedure: Literal["table-top"] = "table-top"
    sides: Choices[Side] = SIDES
    """The sides to assess. For the bottom, where the legs are, the operator turns the EUT over."""
    legs_mm: Distance = 0.0
    """The least distance from the table's underside to the legs. It needs a `rationale`."""
    built_in: Flag = False
    """For a device set into a table: the EUT's shape is that table top, where the job has it."""

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        yield from super().key_errors(eut)
        if self.legs_mm and not self.rationale.strip():
            yield error(
                "D.5.1",
                'legs_mm needs rationale = "...": why the legs come no nearer.',
                "missing-key",
            )

    def placement(self, eut: Eut) -> Placement:
        return AS_IT_STANDS if self.built_in else placed(eut, "table", TABLE_HEIGHT_MM)

    def legs_separation_mm(self, eut: Eut) -> float:
        """How near the legs come to the bottom.

        The note to D.5.1 covers the legs at touch position. A distance goes through the table.
        """
        through = 0.0 if self.built_in else eut.keys.table_thickness_mm or 0.0
        return max(
            self.separation_mm, self.legs_mm + through if self.relax or self.legs_mm else 0.0
        )

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        if not self.built_in:
            yield from moved_findings(eut, placement, "D.5.1")
            yield from table_findings(eut, configurations, placement)
        upper = [side for side in self.scanned_sides if side != "bottom"]
        name = "hands and torso" if self.relax else ""
        yield from self.hands_and_torso(name, upper, eut, configurations, placement)
        if "bottom" in self.scanned_sides:
            name = LEGS if self.relax or self.legs_mm else ""
            keys: dict[str, Any] = {"limb": "leg", "separation_mm": self.legs_separation_mm(eut)}
            yield from self.surface_parts(name, ["bottom"], eut, configurations, placement, **keys)


def table_findings(
    eut: Eut, configurations: Sequence[Configuration], placement: Placement
) -> Iterator[Finding]:
    """D.5.1: obstacles that stand on the table are taken for support equipment."""
    message = (
        "the EUT stands at the edge of a non-metallic table, 80 cm high. Its support equipment "
        "stands along that edge, with 10 cm or more between components."
    )
    yield info("D.5.1", message, "annex-set-up")
    own = eut.whole.moved(eut.frame(placement))
    for configuration in configurations:
        obstacles = eut.obstacles + configuration.obstacles
        standing = [("the EUT", _outline(own))] + [
            (f'"{obstacle.name}"', _outline(shape))
            for obstacle, shape in zip(obstacles, eut.shapes_of(obstacles), strict=True)
            if abs(shape.bounds_mm[0, 2] - own.bounds_mm[0, 2]) <= _ON_THE_TABLE_MM
        ]
        for (first, one), (second, other) in itertools.combinations(standing, 2):
            if (gap_mm := one.distance(other)) < APART_MM - 1e-6:
                message = f"{second} stands {gap_mm:.3g} mm from {first}."
                remedy = "If it is support equipment, move it to 100 mm or more."
                yield warning("D.5.1", message, "equipment-too-close", remedy)


def _outline(shape: Shape) -> shapely.Geometry:
    """The convex outline, seen from above."""
    return shapely.linestrings(shape.vertices_mm[:, :2]).convex_hull
