"""5.4.1: the worst case on each accessible side of the evaluation surface."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from geometry.enclosure import Side
from geometry.records import Distance, Flag, Floats, Mask
from plans.domains.lattices import block
from plans.domains.sampled import SampledDomain
from plans.domains.surface import surface_domain
from plans.model.budget import RefinementBudget
from plans.model.eut import Block, Configuration, Eut, Placement
from plans.model.feedback import Feedback
from plans.procedures.base import AssessmentPart, Choices, Procedure
from plans.procedures.fitted_scan import FittedScan
from plans.procedures.strategy import NOTHING_TO_SCAN, ScanStrategy, TaskGenerator
from plans.routing.context import Access, ScanContext
from plans.rules.stand_off import is_truly_at_separation, min_d_meas_mm
from plans.search.maxima import Maxima, search_budget, search_maxima
from probes.findings import Finding, Refused, error
from probes.standard.limits import RELAXATION, BodyPart

TURNED_OVER = Placement(
    name="turned over",
    prompt="Turn the EUT over from left to right, so that it stands upside down on the same spot.",
    rotation_deg=(0.0, 180.0, 0.0),
)
ABOVE_A_TABLE: tuple[Side, ...] = ("top", "front", "back", "left", "right")


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The readings that a procedure takes once it knows the maximum of each side."""

    generate: Callable[[Maxima], TaskGenerator] | None = None
    budget: RefinementBudget = field(default_factory=RefinementBudget)
    findings: tuple[Finding, ...] = ()
    guides_mm: tuple[Floats, ...] = ()


class SurfaceProcedure(Procedure):
    """A procedure that begins by searching the evaluation surface."""

    separation_mm: Distance
    """`d_sep`: from the enclosure to the person (4.2)."""
    extrapolate: Flag = False
    """Measures where the rules allow, and fits to `separation_mm` (5.3.1)."""

    def d_meas_mm(self, context: ScanContext) -> float:
        """The distance from the enclosure at which this probe measures."""
        return context.d_meas_for(self.separation_mm, extrapolate=self.extrapolate)

    def is_fitted(self, context: ScanContext) -> bool:
        """Whether a fit must bridge the way from `d_meas` to the separation."""
        return self.extrapolate and not is_truly_at_separation(
            self.d_meas_mm(context), self.separation_mm, context.tolerance_mm
        )

    def surface_strategy(
        self, context: ScanContext, domain: SampledDomain, sides: Sequence[str], follow_up: FollowUp
    ) -> ScanStrategy:
        """Finds the maximum of each of `sides`, takes what a fit needs, then runs `follow_up`."""
        _refuse_metal(context, domain)
        fitted = self.is_fitted(context)
        for_a_fit = FittedScan(domain, context, self, self.d_meas_mm(context))
        reached = set(domain.candidates.sides[domain.candidates.reached])

        def generate(feedback: Feedback) -> TaskGenerator:
            if fitted:
                maxima = yield from for_a_fit.run(feedback)
            else:
                averaged = follow_up.generate is not None
                maxima = yield from search_maxima(
                    domain, context, self, feedback, averaged=averaged
                )
            if follow_up.generate is None:
                return maxima.conclusion
            return maxima.conclusion + (yield from follow_up.generate(maxima))

        budget = for_a_fit.budget if fitted else search_budget(domain, context, self)
        return ScanStrategy(
            generate,
            tuple(side for side in sides if side in reached),
            self.separation_mm,
            fitted,
            domain,
            budget + follow_up.budget,
            follow_up.findings,
            follow_up.guides_mm,
        )


class Surface(SurfaceProcedure):
    """Scans the surface that lies `separation_mm` from the enclosure."""

    procedure: Literal["surface"] = "surface"
    sides: Choices[Side] = ABOVE_A_TABLE
    """The sides to scan. Default: these five, without those that are `inaccessible`."""
    turn_over: Flag | None = None
    """Whether the operator turns the EUT over for its bottom. Default: if it rests on that side."""
    region: Block | None = None
    """Scans only the surface over this part of the enclosure, such as a grip."""
    limb: BodyPart | None = None
    """With `relax`: the only part of the body that comes this near."""
    limb_sides: Choices[Side] | None = None
    """With `relax`: the sides that only that limb comes to. Default: all of them."""

    no_relaxation: ClassVar[Finding | None] = None

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        if self.relax and self.limb is None:
            yield error(
                "4.4.4", 'relax = true needs limb = "hand-foot", "arm" or "leg".', "missing-key"
            )
        if self.region and not _meets(self.region, eut):
            message = "the region holds none of the enclosure. Give its box in the EUT frame."
            yield error("5.4.1", message, "impossible-value")

    def turns_over(self, eut: Eut, placement: Placement) -> bool:
        """Whether the operator turns the EUT over for its bottom."""
        rests = eut.support(placement) in ("table", "floor", "stand")
        turns = rests if self.turn_over is None else self.turn_over
        return turns and "bottom" in self.sides and not any(placement.rotation_deg)

    def expand(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> list[AssessmentPart]:
        sides = self.accessible(self.sides, "sides")
        groups = [(sides, placement)]
        if self.turns_over(eut, placement):
            keys = {"height_mm": placement.height_mm, "support": placement.support}
            upright = tuple(side for side in sides if side != "bottom")
            groups = [(upright, placement), (("bottom",), TURNED_OVER.model_copy(update=keys))]
        return [
            AssessmentPart(self.model_copy(update={"sides": sides}), configuration, stands)
            for sides, stands in groups
            for configuration in configurations
            if sides
        ]

    def strategy(self, context: ScanContext) -> ScanStrategy:
        # D.4: nothing is measured toward a wall.
        sides = [side for side in self.sides if side != "back" or not context.scene.against_wall]
        factor = RELAXATION[self.limb] if self.limb and self.relaxes(context) else 1.0
        limbs: dict[str, float] = dict.fromkeys(self.limb_sides or sides, factor)
        within = _over(self.region, context) if self.region else None
        d_meas_mm, fitted = self.d_meas_mm(context), self.is_fitted(context)
        domain = surface_domain(
            context, d_meas_mm, sides, limbs=limbs, within=within, fitted=fitted
        )
        return self.surface_strategy(context, domain, sides, FollowUp())


class FittedOnly(Surface):
    """A surface scan that is needed only where the probe cannot go to the separation."""

    def strategy(self, context: ScanContext) -> ScanStrategy:
        return super().strategy(context) if self.is_fitted(context) else NOTHING_TO_SCAN


def _meets(region: Block, eut: Eut) -> bool:
    """Whether any of the enclosure's surface lies in `region`."""
    inside = block(*(np.linspace(low, high, 12) for low, high in region.body.bounds_mm.T))
    nearest = eut.skin.closest(inside)[1]
    return bool(region.covers(nearest).any())


def _over(region: Block, context: ScanContext) -> Callable[[Floats], Mask]:
    """Tells the points whose nearest point of the enclosure lies in `region`."""

    def within(points_mm: Floats) -> Mask:
        nearest = context.enclosure.frame.from_parent(context.enclosure.closest(points_mm)[1])
        return region.covers(nearest)

    return within


def _refuse_metal(context: ScanContext, domain: SampledDomain) -> None:
    """5.3.6.1 ii must hold at every point."""
    points = domain.nodes.points_mm[domain.nodes.access == Access.UNREACHED]
    if not context.stand_off.holds(points, context.tolerance_mm).all():
        least = min_d_meas_mm(context.probe.d_p_mm)
        message = (
            f'the waiver "no-metal" does not hold: declared metal lies within 1.7·D_p = '
            f"{least:.4g} mm of the surface. Without it this probe may go as close as {least:.4g} "
            "mm. Move the metal away, use that separation or a smaller probe, or set "
            "extrapolate = true in place of the waiver."
        )
        raise Refused(error("5.3.6.1", message, "waiver-fails"))
