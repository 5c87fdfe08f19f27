"""D.5.1 i and iii: a device that hands get to on every side, and the torso at its front."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

from geometry.enclosure import Side
from plans.eut_types.base import EutType
from plans.model.eut import Eut
from plans.procedures.base import Choices
from plans.procedures.surface import Surface
from probes.findings import Finding, error


class HandledEutType(EutType):
    """A type of EUT that hands touch on every side, and the torso at the front."""

    sides: Choices[Side]

    no_relaxation: ClassVar[Finding | None] = None

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        if self.relax and "front" not in self.sides:
            message = 'with relax = true the torso is assessed at the front. Add "front" to sides.'
            yield error("4.4.4", message, "conflicting-keys")

    def hands_and_torso(self, sides: Sequence[Side]) -> Surface:
        """The surface scan of these sides. The front is never relaxed."""
        hands = tuple(side for side in sides if side != "front")
        relax = self.relax and bool(hands)
        return self.scan(
            Surface, sides=sides, relax=relax, limb="hand-foot", limb_sides=hands or None
        )
