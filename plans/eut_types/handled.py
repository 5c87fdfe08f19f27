"""D.5.1 i and iii: a device that hands get to on every side, and the torso at its front."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from geometry.enclosure import Side
from plans.eut_types.base import EutType
from plans.model.eut import Configuration, Eut, Placement
from plans.procedures.base import AssessmentPart, Choices
from probes.findings import Finding, error


class HandledEutType(EutType):
    """A type of EUT that hands touch on every side, and the torso at the front."""

    sides: Choices[Side]

    no_relaxation: ClassVar[Finding | None] = None

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        if self.relax and "front" not in self.sides:
            message = 'with relax = true the torso is assessed at the front. Add "front" to sides.'
            yield error("4.4.4", message, "conflicting-keys")

    @property
    def scanned_sides(self) -> tuple[Side, ...]:
        """The sides that the job lists, or the type's own without the inaccessible ones."""
        return self.accessible(self.sides, "sides")

    def hands_and_torso(
        self,
        name: str,
        sides: Sequence[Side],
        eut: Eut,
        configurations: Sequence[Configuration],
        placement: Placement,
    ) -> list[AssessmentPart]:
        """The surface scan of these sides. The front is never relaxed."""
        hands = tuple(side for side in sides if side != "front")
        keys: dict[str, Any] = {"relax": self.relax and bool(hands), "limb_sides": hands or None}
        return self.surface_parts(
            name, sides, eut, configurations, placement, limb="hand-foot", **keys
        )
