"""D.4: a device on a wall. It is assessed as one on a table is, but not from behind."""

from collections.abc import Iterator, Sequence
from typing import Literal

from geometry.enclosure import Side
from geometry.records import Distance
from plans.eut_types.base import moved_findings, named, placed
from plans.eut_types.handled import HandledEutType
from plans.model.eut import TABLE_HEIGHT_MM, Configuration, Eut, Placement
from plans.procedures.base import AssessmentPart, Choices
from plans.procedures.surface import Surface
from probes.findings import Finding, error, info


class WallMounted(HandledEutType):
    """A device on a wall, in the directions away from it. Its back is toward the wall."""

    procedure: Literal["wall-mounted"] = "wall-mounted"
    sides: Choices[Side] = ("front", "top", "bottom", "left", "right")
    """The sides to assess."""
    torso_mm: Distance | None = None
    """With `relax`: how near head and torso come on any side. Default: they touch the front."""

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        yield from super().key_errors(eut)
        if self.torso_mm is not None and not self.relax:
            yield error(
                "4.4.4",
                "torso_mm is for relax = true. Add that, or remove torso_mm.",
                "conflicting-keys",
            )

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        height_mm = float(eut.frame(placement).origin_mm[2]) or TABLE_HEIGHT_MM
        placement = placed(eut, placement, "wall", height_mm)
        yield from moved_findings(eut, placement, "D.4")
        yield info(
            "D.4",
            "confirm that the wall keeps people much further away behind the EUT.",
            "side-against-wall",
        )
        if self.torso_mm is None:
            yield from self.hands_and_torso(self.sides).parts(eut, configurations, placement)
            return
        hands = self.scan(Surface, sides=self.sides, limb="hand-foot")
        yield from named("hands", hands.parts(eut, configurations, placement))
        yield from self.torso_at(self.torso_mm, self.sides, eut, configurations, placement)
