"""D.2: a device in or on the floor, which people walk over or which an object covers."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

from plans.eut_types.base import EutType, moved_findings, named, on_the_floor
from plans.model.eut import Configuration, Eut, Placement
from plans.procedures.base import AssessmentPart
from plans.procedures.lines import NEVER_AVERAGED
from plans.procedures.radials import MIN_RADIALS, Height, Outline, RadialCount, Radials
from plans.procedures.surface import ABOVE_A_TABLE
from plans.procedures.worst_axis import Underfoot, WorstAxis
from plans.rules.limb_zones import BODY_MM, LEG_MM
from probes.findings import Finding, error, info


class FloorMounted(EutType):
    """A device that is walked over or, with an `obstruction`, that people can only stand beside."""

    procedure: Literal["floor-mounted"] = "floor-mounted"
    obstruction: Literal["none", "non-metallic", "metallic"] | None = None
    """What covers it in use. Default: `non-metallic` if there is an `outline_mm`, else `none`."""
    outline_mm: Outline | None = None
    """The obstruction's corners [[x, y], ...], in the lab frame. Default: the EUT's footprint."""
    count: RadialCount = MIN_RADIALS
    """How many radials about the obstruction: 16 or more."""
    height_mm: Height = BODY_MM
    """Beside a metallic obstruction: the average exposure height. It needs a `rationale`."""

    no_averaging: ClassVar[Finding | None] = NEVER_AVERAGED
    no_relaxation: ClassVar[Finding | None] = None

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        if self.height_mm < BODY_MM and self.obstruction != "metallic":
            message = (
                'the scan goes up to 1800 mm, unless obstruction = "metallic". Remove height_mm.'
            )
            yield error("D.2.1", message, "conflicting-keys")
        elif self.height_mm < BODY_MM and not self.rationale.strip():
            yield error(
                "D.2.1",
                'height_mm needs rationale = "...": why exposure ends there.',
                "missing-key",
            )
        if self.is_walked_over and (self.outline_mm or self.count != MIN_RADIALS):
            message = "outline_mm and count are for an obstruction. Name one, or remove them."
            yield error("D.2.1", message, "conflicting-keys")

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        yield from moved_findings(eut, placement, "D.2")
        if self.is_walked_over:
            yield from walked_over(self, eut, configurations, placement)
            return
        yield info(
            "D.2.1",
            "it is measured without its obstruction, which may need a test mode.",
            "annex-set-up",
        )
        radials = self.radials
        if radials.height_mm != self.height_mm:
            yield info(
                "4.4.4",
                "the radials go up to 1800 mm, to give head and torso unrelaxed.",
                "annex-set-up",
            )
        yield from radials.parts(eut, configurations, placement)

    @property
    def is_walked_over(self) -> bool:
        """Whether no obstruction covers it."""
        return self.obstruction == "none" if self.obstruction else self.outline_mm is None

    @property
    def radials(self) -> Radials:
        """The scan about the obstruction. With `relax` it goes up to the head and torso (4.4.4)."""
        height_mm = BODY_MM if self.relax and self.height_mm <= LEG_MM else self.height_mm
        return self.scan(Radials, outline_mm=self.outline_mm, count=self.count, height_mm=height_mm)

    def placement(self, eut: Eut) -> Placement:
        return on_the_floor(eut)


def walked_over(
    device: EutType, eut: Eut, configurations: Sequence[Configuration], placement: Placement
) -> Iterator[AssessmentPart]:
    """D.2.1: the top and the sides, which feet touch, and the worst axis above."""
    sides = device.accessible(ABOVE_A_TABLE)
    yield from device.surface_parts(
        "underfoot", sides, eut, configurations, placement, Underfoot, limb="hand-foot"
    )
    yield from named("above", device.scan(WorstAxis).parts(eut, configurations, placement))
