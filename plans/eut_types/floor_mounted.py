"""D.2: a device in or on the floor, which people walk over or which an object covers."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Literal

from plans.eut_types.base import EutType, moved_findings, named, on_the_floor
from plans.model.eut import Configuration, Eut, Placement
from plans.procedures.base import AssessmentPart
from plans.procedures.lines import NEVER_AVERAGED
from plans.procedures.radials import MIN_RADIALS, Height, Outline, RadialCount, Radials
from plans.procedures.surface import Surface
from plans.procedures.worst_axis import Underfoot, WorstAxis
from plans.rules.limb_zones import BODY_MM, FOOT_MM, LEG_MM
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
        if self.is_touched and (self.outline_mm or self.count != MIN_RADIALS):
            message = "outline_mm and count are for an obstruction. Name one, or remove them."
            yield error("D.2.1", message, "conflicting-keys")

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        placement = on_the_floor(eut, placement)
        yield from moved_findings(eut, placement, "D.2")
        if self.is_touched:
            yield from walked_over(self, eut, configurations, placement)
            return
        yield info(
            "D.2.1",
            "it is measured without its obstruction, which may need a test mode.",
            "annex-set-up",
        )
        height_mm = self.height_mm
        if self.relax and height_mm <= LEG_MM:
            height_mm = BODY_MM
            yield info(
                "4.4.4",
                "the radials go up to 1800 mm, to give head and torso unrelaxed.",
                "annex-set-up",
            )
        radials = self.scan(
            Radials, outline_mm=self.outline_mm, count=self.count, height_mm=height_mm
        )
        yield from radials.parts(eut, configurations, placement)

    @property
    def is_touched(self) -> bool:
        return self.obstruction == "none" if self.obstruction else self.outline_mm is None


def walked_over(
    device: EutType, eut: Eut, configurations: Sequence[Configuration], placement: Placement
) -> Iterator[AssessmentPart]:
    """D.2.1: what is stood on, the sides of one that stands high, and the worst axis above."""
    underfoot = device.scan(Underfoot, sides=("top",), limb="hand-foot")
    yield from named("underfoot", underfoot.parts(eut, configurations, placement))
    top_mm = max(
        eut.scene(placement, configuration).enclosure.bounds_mm[1, 2]
        for configuration in configurations
    )
    if top_mm > FOOT_MM:
        limb = "leg" if top_mm + device.separation_mm < LEG_MM else "head-torso"
        beside = device.scan(Surface, sides=("front", "back", "left", "right"), limb=limb)
        yield from named("beside", beside.parts(eut, configurations, placement))
    yield from named("above", device.scan(WorstAxis).parts(eut, configurations, placement))
