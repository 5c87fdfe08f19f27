"""D.2.1: the vertical axis with the worst result over a device that people walk on."""

from typing import ClassVar, Literal

import numpy as np
import shapely

from geometry.outlines import at_height
from geometry.records import Distance, Floats
from plans.bench import Bench
from plans.free_space import FreeSpace
from plans.maxima import later_in_search, seek_maxima
from plans.peak import targets_on
from plans.procedures.base import Procedure
from plans.procedures.lines import NEVER_AVERAGED, up_from
from plans.procedures.surface import Surface
from plans.sampled import SampledSpace
from plans.task import Later, Steps, Task, beginning_with
from plans.zones import BODY_MM, FOOT_MM, UNRELAXED, WALKED_OVER
from probes.findings import Finding, Refused, error

AXIS = "worst axis"

_MARGIN_MM = 100.0
"""How far the planes reach beyond the enclosure."""


def _start_mm(bench: Bench, separation_mm: float) -> float:
    """The lowest level at which the probe can pass over all of the enclosure."""
    return float(bench.enclosure.bounds_mm[1, 2] + max(separation_mm, bench.closest_mm))


class Underfoot(Surface):
    """What is stood on. It answers for every height up to where `WorstAxis` begins.

    A zone may begin in that gap, so the factor is the one at the gap's top.
    """

    def task(self, bench: Bench) -> Task:
        limb = WALKED_OVER.limb_at(_start_mm(bench, self.separation_mm))
        return Surface.task(self.model_copy(update={"limb": limb}), bench)


class WorstAxis(Procedure):
    """Searches the level where each zone begins, then scans the axis through the worst ratio.

    A field falls away from its sources, so a zone's highest ratio is at its lowest level. Each
    zone has its own worst axis: over a winding at the ankle, and over the centre at the hip.
    """

    procedure: Literal["worst-axis"] = "worst-axis"
    separation_mm: Distance

    no_averaging: ClassVar[Finding | None] = NEVER_AVERAGED
    no_relaxation: ClassVar[Finding | None] = None

    def task(self, bench: Bench) -> Task:
        free = FreeSpace(bench, WALKED_OVER if self.relaxes(bench) else UNRELAXED)
        low, high = bench.enclosure.bounds_mm
        start_mm = _start_mm(bench, self.separation_mm)
        if start_mm >= BODY_MM:
            message = (
                f"the scan would begin {start_mm:.0f} mm above the floor. Check the EUT's size."
            )
            raise Refused(error("D.2.1", message))
        levels = np.unique(np.maximum([FOOT_MM, *free.zones.borders_mm], start_mm))
        heights = {f"plane at {z / 10:.3g} cm": float(z) for z in levels}
        bounds = np.array([low[:2] - _MARGIN_MM, high[:2] + _MARGIN_MM])
        planes = free.planes(heights, bounds)

        def axis_through(point_mm: Floats) -> SampledSpace:
            return free.lines({AXIS: np.append(point_mm[:2], start_mm)}, BODY_MM)

        def steps() -> Steps:
            maxima = yield from seek_maxima(planes, bench, self)
            if not len(maxima.sites):
                return maxima.conclusion
            worst = maxima.sites.points_mm[np.argmax(maxima.values / maxima.sites.relaxation)]
            along = yield from seek_maxima(axis_through(worst), bench, self)
            return maxima.conclusion + along.conclusion

        # No axis comes nearer to the enclosure, and so none needs more readings, than this one.
        vertices = bench.enclosure.shape.vertices_mm
        nearest = axis_through(vertices[vertices[:, 2].argmax()])
        surveyed = Later((0, 2 * len(next(seek_maxima(nearest, bench, self)))), (0, 0), 1)
        later = (
            later_in_search(planes, bench, self) + surveyed + later_in_search(nearest, bench, self)
        )
        frame = shapely.box(*bounds.ravel()).exterior
        guides = (up_from((low + high) / 2, [0, BODY_MM]), *(at_height(frame, z) for z in levels))
        # The axis is not known yet. A reading at its height shows whether the stage gets there.
        top = targets_on(bench, guides[0][1], AXIS, "survey")
        sides = (*heights, AXIS)
        return Task(
            lambda: beginning_with(top, steps()), sides, None, False, planes, later, (), guides
        )
