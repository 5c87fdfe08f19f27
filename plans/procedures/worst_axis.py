"""D.2.1: the vertical axis with the worst result over a device that people walk on."""

from typing import ClassVar, Literal

import numpy as np
import shapely

from geometry.outlines import at_height
from geometry.records import Distance, Floats
from plans.domains.free_space import FreeSpace
from plans.domains.sampled import SampledDomain
from plans.model.budget import RefinementBudget
from plans.model.feedback import Feedback
from plans.procedures.base import Procedure
from plans.procedures.lines import NEVER_AVERAGED, up_from
from plans.procedures.strategy import ScanStrategy, TaskGenerator, beginning_with
from plans.procedures.surface import Surface
from plans.routing.context import ScanContext
from plans.rules.limb_zones import BODY_MM, FOOT_MM, UNRELAXED, WALKED_OVER
from plans.search.maxima import search_budget, search_maxima
from plans.search.placement import targets_on
from probes.findings import Finding, Refused, error

AXIS = "worst axis"

_MARGIN_MM = 100.0
"""How far the planes reach beyond the enclosure."""


def _start_mm(context: ScanContext, separation_mm: float) -> float:
    """The lowest level at which the probe can pass over all of the enclosure."""
    return float(context.enclosure.bounds_mm[1, 2] + max(separation_mm, context.closest_mm))


class Underfoot(Surface):
    """The surface that feet touch. It covers every height up to where `WorstAxis` begins.

    A zone may begin in that gap, so the factor is the one at the gap's top.
    """

    def strategy(self, context: ScanContext) -> ScanStrategy:
        limb = WALKED_OVER.limb_at(_start_mm(context, self.separation_mm))
        return Surface.strategy(self.model_copy(update={"limb": limb}), context)


class WorstAxis(Procedure):
    """Searches the level where each zone begins, then scans the axis through the worst ratio.

    A field falls away from its sources, so a zone's highest ratio is at its lowest level. Each
    zone has its own worst axis: over a winding at the ankle, and over the centre at the hip.
    """

    procedure: Literal["worst-axis"] = "worst-axis"
    separation_mm: Distance

    no_averaging: ClassVar[Finding | None] = NEVER_AVERAGED
    no_relaxation: ClassVar[Finding | None] = None

    def strategy(self, context: ScanContext) -> ScanStrategy:
        free = FreeSpace(context, WALKED_OVER if self.relaxes(context) else UNRELAXED)
        low, high = context.enclosure.bounds_mm
        start_mm = _start_mm(context, self.separation_mm)
        if start_mm >= BODY_MM:
            message = (
                f"the scan would begin {start_mm:.0f} mm above the floor. Check the EUT's size."
            )
            raise Refused(error("D.2.1", message, "impossible-value"))
        levels = np.unique(np.maximum([FOOT_MM, *free.zones.borders_mm], start_mm))
        heights = {f"plane at {z / 10:.3g} cm": float(z) for z in levels}
        bounds = np.array([low[:2] - _MARGIN_MM, high[:2] + _MARGIN_MM])
        planes = free.planes(heights, bounds)

        def axis_through(point_mm: Floats) -> SampledDomain:
            return free.lines({AXIS: np.append(point_mm[:2], start_mm)}, BODY_MM)

        def generate(feedback: Feedback) -> TaskGenerator:
            maxima = yield from search_maxima(planes, context, self, feedback)
            if not len(maxima.candidates):
                return maxima.conclusion
            worst = maxima.candidates.points_mm[
                np.argmax(maxima.values / maxima.candidates.relaxation)
            ]
            along = yield from search_maxima(axis_through(worst), context, self, feedback)
            return maxima.conclusion + along.conclusion

        # No axis comes nearer to the enclosure, and so none needs more readings, than this one.
        vertices = context.enclosure.shape.vertices_mm
        nearest = axis_through(vertices[vertices[:, 2].argmax()])
        count = len(next(search_maxima(nearest, context, self, Feedback())))
        surveyed = RefinementBudget((0, 2 * count), (0, 0), 1, sure_batches=1, usual=(count, 0))
        budget = (
            search_budget(planes, context, self) + surveyed + search_budget(nearest, context, self)
        )
        frame = shapely.box(*bounds.ravel()).exterior
        guides = (up_from((low + high) / 2, [0, BODY_MM]), *(at_height(frame, z) for z in levels))
        # The axis is not known yet. A reading at its height shows whether the stage gets there.
        top = targets_on(context, guides[0][1], AXIS, "survey")
        sides = (*heights, AXIS)
        return ScanStrategy(
            lambda feedback: beginning_with(top, generate(feedback)),
            sides,
            None,
            False,
            planes,
            budget,
            (),
            guides,
        )
