"""B.2: the field over the height of a standing person, and the average of E."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator, Field

from geometry.enclosure import Side
from geometry.frames import unit
from geometry.records import Coordinate, Floats
from plans.domains.free_space import WIDEST_SCALE_MM, FreeSpace
from plans.domains.lattices import evenly
from plans.domains.surface import surface_domain
from plans.model.budget import RefinementBudget
from plans.model.eut import Eut
from plans.model.feedback import Feedback
from plans.model.task_info import Conclusion
from plans.procedures.averages import average_at, maximum_stands, out_of_reach, placement_failed
from plans.procedures.base import Choices, Procedure
from plans.procedures.lines import (
    NEVER_AVERAGED,
    cleared,
    is_floor_mounted,
    nearest_approach_mm,
    support_findings,
    up_from,
)
from plans.procedures.strategy import ScanStrategy, TaskGenerator
from plans.procedures.surface import FollowUp, SurfaceProcedure
from plans.routing.context import ScanContext, TooNear
from plans.rules.averaging_grids import HEIGHTS_MM, averaged_heights
from plans.rules.limb_zones import BODY_MM, FOOT_MM
from plans.search.maxima import Maxima, search_budget, search_maxima
from plans.search.placement import PlacementSearch, targets_on
from probes.findings import Finding, error, warning

LINE = "line"

_WIDEST_GAP_MM = 450.0
"""Five heights that reach from 0 to 180 cm are this far apart."""

_RECORDED_PITCH_MM = 75.0
"""Of a line with no average to place. The search of the surface has covered it already."""
_MAX_SLIDES = 200


def _spans_a_body(heights_mm: tuple[float, ...]) -> tuple[float, ...]:
    heights = sorted(set(heights_mm))
    if len(heights) < len(HEIGHTS_MM) or np.diff([0, *heights, BODY_MM]).max() > _WIDEST_GAP_MM:
        raise ValueError(
            "B.2 needs five or more different heights that span a person: from 0 to 1800 mm, "
            f"with no gap over {_WIDEST_GAP_MM:g} mm"
        )
    return tuple(heights)


Heights = Annotated[
    tuple[Annotated[float, Field(strict=True, ge=0, le=BODY_MM)], ...],
    Field(max_length=200),
    AfterValidator(_spans_a_body),
]


class VerticalLine(Procedure):
    """Scans a vertical line from the floor to 180 cm for its maximum, and can average E on it."""

    procedure: Literal["vertical-line"] = "vertical-line"
    at_mm: tuple[Coordinate, Coordinate]
    """Where it stands: [x, y] in the lab frame."""
    heights_mm: Heights = HEIGHTS_MM
    """With `average`: the heights that enter the mean, besides the maximum's."""

    no_averaging: ClassVar[Finding | None] = None

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        if self.average and is_floor_mounted(eut):
            yield NEVER_AVERAGED
        if self.average and "E" not in self.fields:
            yield error(
                "B.2", "only E is averaged on a line. For H, use torso-grid.", "conflicting-keys"
            )

    def strategy(self, context: ScanContext) -> ScanStrategy:
        free = FreeSpace(context)
        try:
            foot = cleared(context, np.array([*self.at_mm, self._start_mm(context)]), BODY_MM)
        except TooNear as refusal:
            raise refusal.at(item="at_mm is too near") from None
        domain = free.lines({LINE: foot}, BODY_MM)
        findings = list(support_findings(domain))
        if foot[2] > free.lowest_mm:
            message = (
                f"the line starts {foot[2]:.1f} mm above the floor, as the probe may go no "
                "nearer to the EUT."
            )
            remedy = "For a device that people stand on, use floor-mounted."
            findings.append(warning("5.3.6.1", message, "blocked-by-support", remedy))
        heights = np.maximum(self.heights_mm, free.lowest_mm)
        averages = self.average and context.probe.field == "E"
        if averages:
            findings += out_of_reach(context, up_from(foot, heights), LINE, "B.2")

        def generate(feedback: Feedback) -> TaskGenerator:
            maxima = yield from search_maxima(domain, context, self, feedback)
            if not averages or not len(maxima.candidates):
                return maxima.conclusion
            top = maxima.candidates[0:1]
            points = up_from(foot, averaged_heights(heights, top.points_mm[0, 2], top.scale_mm[0]))
            return maxima.conclusion + (yield from average_at(context, points, LINE, "B.2"))

        budget = search_budget(domain, context, self)
        guides: tuple[Floats, ...] = (up_from(foot, [0, BODY_MM]),)
        if averages:
            budget, guides = budget.plus(0, len(heights) + 1), guides + _ticks(foot, heights)
        return ScanStrategy(generate, (LINE,), None, False, domain, budget, tuple(findings), guides)

    def _start_mm(self, context: ScanContext) -> float:
        """As low as the probe fits: over the floor, or over an EUT that is lower than a foot."""
        lowest_mm = FreeSpace(context).lowest_mm
        top_mm = context.enclosure.bounds_mm[1, 2]
        if top_mm > FOOT_MM:
            return lowest_mm
        points = up_from(self.at_mm, evenly(lowest_mm, top_mm + context.closest_mm + 1, 0.05))
        too_near = points[context.enclosure.distance(points) < context.closest_mm, 2]
        return float(too_near[-1] + 0.05) if len(too_near) else lowest_mm


class LinesThroughMaxima(SurfaceProcedure):
    """Searches upright sides for E, then scans the vertical line through each one's maximum."""

    procedure: Literal["surface"] = "surface"
    sides: Choices[Side]
    heights_mm: Heights = HEIGHTS_MM

    no_averaging: ClassVar[Finding | None] = None

    def strategy(self, context: ScanContext) -> ScanStrategy:
        d_meas_mm = self.d_meas_mm(context)
        domain = surface_domain(context, d_meas_mm, self.sides, fitted=self.is_fitted(context))
        lowest_mm = FreeSpace(context).lowest_mm
        averages = self.average and not self.is_fitted(context)
        scale_mm = min(d_meas_mm, WIDEST_SCALE_MM)
        recorded_mm = evenly(lowest_mm, BODY_MM, _RECORDED_PITCH_MM)
        span = PlacementSearch(up_from([0, 0], [lowest_mm, BODY_MM]), scale_mm, context)
        heights = np.maximum(self.heights_mm, lowest_mm)
        upright = [side for side in self.sides if side not in ("top", "bottom")]

        def foot_of(point_mm: Floats, side: Side) -> Floats:
            """Under the point, or as much further out as keeps the whole line at the separation."""
            foot, outward = np.append(point_mm[:2], lowest_mm), context.enclosure.direction_of(side)
            for _ in range(_MAX_SLIDES):
                if (short_mm := d_meas_mm - nearest_approach_mm(context, foot, BODY_MM)) < 0.003:
                    break
                foot += max(short_mm, 0.05) * unit(outward * [1, 1, 0])
            return foot

        def line(foot: Floats, side: str) -> TaskGenerator:
            if not averages:
                yield targets_on(context, up_from(foot, recorded_mm), side, "refine")
                return Conclusion()
            peak = yield from span.peak(side, lambda heights: up_from(foot, heights[:, 2])[:, None])
            if peak is None:
                return placement_failed("B.2", side)
            points = up_from(foot, averaged_heights(heights, peak[2], scale_mm))
            return (yield from average_at(context, points, side, "B.2"))

        def lines(maxima: Maxima) -> TaskGenerator:
            conclusion = Conclusion()
            for side in upright:
                for point in maxima.candidates.points_mm[maxima.candidates.sides == side]:
                    conclusion += yield from line(foot_of(point, side), side)
            return conclusion

        budget, guides = RefinementBudget(), tuple[Floats, ...]()
        for side in upright:
            if averages:
                budget += span.budget().plus(0, len(heights) + 1)
            else:
                budget += RefinementBudget(
                    (0, len(recorded_mm)), (0, 0), 1, 1, (len(recorded_mm), 0)
                )
            if len(
                on_side := domain.nodes.points_mm[
                    domain.nodes.reached & (domain.nodes.sides == side)
                ]
            ):
                foot = foot_of(
                    on_side[np.linalg.norm(on_side - on_side.mean(axis=0), axis=1).argmin()], side
                )
                guides += (
                    up_from(foot, [0, BODY_MM]),
                    *(_ticks(foot, heights) if averages else ()),
                )
        unfit = [maximum_stands("5.3.1", "", "a fit gives no average").at(field="E")]
        follow_up = FollowUp(
            lines, budget, tuple(unfit if self.average != averages else ()), guides
        )
        return self.surface_strategy(context, domain, self.sides, follow_up)


def _ticks(foot_mm: Floats, heights_mm: Floats) -> tuple[Floats, ...]:
    """A small diamond about the line at each height, for the pictures."""
    diamond = 25.0 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0]])
    return tuple(point + diamond for point in up_from(foot_mm, heights_mm))
