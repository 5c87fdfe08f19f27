"""D.3: a hand-held device that scans a person, such as a wand, or an object, such as a tag."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

from geometry.enclosure import SIDES, Side
from geometry.records import Distance, Flag, Vector
from geometry.scene import Support
from plans.eut_types.base import EutType, moved_findings, placed
from plans.eut_types.table_top import table_findings
from plans.model.eut import TABLE_HEIGHT_MM, Block, Configuration, Eut, Placement
from plans.procedures.base import AssessmentPart
from probes.findings import Finding, error

HEIGHTS_MM = {"body": 1300.0, "object": 1000.0}
"""D.3.1: of the EUT's centre, by what it scans."""

GRIP = "grip"

_TURNS: dict[Side, tuple[Vector, str]] = {
    "back": ((-90.0, 0.0, 0.0), "backward"),
    "right": ((0.0, 90.0, 0.0), "to the right"),
}
"""How the EUT comes to lie on each of these sides."""


class HandHeld(EutType):
    """A hand-held device: all around it at 130 cm if it scans people, or its grip at 100 cm."""

    procedure: Literal["hand-held"] = "hand-held"
    scans: Literal["body", "object"] = "body"
    """What it is held to."""
    on_table: Flag = False
    """For a body scanner: assesses it on the table, on three orthogonal axes, instead."""
    grip: Block | None = None
    """For an object scanner: the part that the hand holds. Default: all of it."""
    torso_mm: Distance | None = None
    """For an object scanner with `relax`: how near head and torso come. Default: as the hand."""

    no_relaxation: ClassVar[Finding | None] = None

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        if self.scans == "object":
            if self.on_table:
                yield error(
                    "D.3.1", 'on_table is for scans = "body". Remove it.', "conflicting-keys"
                )
            if self.torso_mm is not None and not self.relax:
                yield error(
                    "4.4.4",
                    "torso_mm is for relax = true. Add that, or remove torso_mm.",
                    "conflicting-keys",
                )
        elif self.relax or self.grip or self.torso_mm is not None:
            message = (
                "a body scanner is held to the head and torso, unrelaxed. relax, grip and "
                'torso_mm are for scans = "object".'
            )
            yield error("D.3.1", message, "conflicting-keys")

    def placement(self, eut: Eut) -> Placement:
        if self.on_table:
            return placed(eut, "table", TABLE_HEIGHT_MM)
        support: Support = "none" if eut.keys.support == "none" else "stand"
        return placed(eut, support, HEIGHTS_MM[self.scans] - float(eut.whole.extents_mm[2]) / 2)

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        yield from moved_findings(eut, placement, "D.3.1")
        if self.on_table:
            yield from self._three_orientations(eut, configurations, placement)
            return
        sides, name = self.accessible(SIDES), GRIP if self.scans == "object" else ""
        yield from self.surface_parts(
            name, sides, eut, configurations, placement, region=self.grip, limb="hand-foot"
        )
        if self.relax:
            yield from self.torso_at(self.torso_mm or 0.0, sides, eut, configurations, placement)

    def _three_orientations(
        self, eut: Eut, configurations: Sequence[Configuration], upright: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        yield from table_findings(eut, configurations, upright)
        placements: dict[Side, Placement] = {"bottom": upright}
        for down, (rotation_deg, way) in _TURNS.items():
            prompt = (
                f"From upright, tip the EUT {way} onto its {down} side, centred on the same spot. "
                "Move the table so that its edge is under the EUT's front again."
            )
            keys = {"name": f"on its {down}", "prompt": prompt, "rotation_deg": rotation_deg}
            placements[down] = upright.model_copy(update=keys)
        for down, stands in placements.items():
            sides = [side for side in self.accessible(SIDES) if side != down]
            yield from self.surface_parts(f"on its {down}", sides, eut, configurations, stands)
