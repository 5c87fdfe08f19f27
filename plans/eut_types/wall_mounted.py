"""D.4: a device on a wall. It is assessed as one on a table is, but not from behind."""

from collections.abc import Iterator, Sequence
from typing import Literal

from geometry.enclosure import Side
from geometry.records import Distance
from plans.eut_types.base import moved_findings, placed
from plans.eut_types.handled import HandledEutType
from plans.model.eut import TABLE_HEIGHT_MM, Configuration, Eut, Placement
from plans.procedures.base import AssessmentPart, Choices
from probes.findings import Finding, error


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

    def placement(self, eut: Eut) -> Placement:
        return placed(eut, "wall", float(eut.frame().origin_mm[2]) or TABLE_HEIGHT_MM)

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        yield from moved_findings(eut, placement, "D.4")
        sides = self.scanned_sides
        if self.torso_mm is None:
            yield from self.hands_and_torso("", sides, eut, configurations, placement)
            return
        yield from self.surface_parts(
            "hands", sides, eut, configurations, placement, limb="hand-foot"
        )
        # E is never relaxed, so the scan for the hands covers it.
        if "H" in self.fields:
            magnetic = self.model_copy(update={"fields": ("H",)})
            yield from magnetic.torso_at(self.torso_mm, sides, eut, configurations, placement)
