"""B.2: the field over the height of a standing person, and the average of E."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator, Field

from geometry.enclosure import Side
from geometry.frames import unit
from geometry.records import Coordinate, Floats
from plans.bench import Bench, TooNear
from plans.eut import Eut
from plans.free_space import WIDEST_SCALE_MM, FreeSpace
from plans.grids import HEIGHTS_MM, averaged_heights
from plans.lattices import evenly
from plans.maxima import Maxima, later_in_search, seek_maxima
from plans.peak import Span
from plans.procedures.averages import average_at, given_up, maximum_stands, out_of_reach
from plans.procedures.base import Choices, Procedure
from plans.procedures.lines import (
    NEVER_AVERAGED,
    buried_findings,
    cleared,
    is_floor_mounted,
    nearest_approach_mm,
    up_from,
)
from plans.procedures.surface import AtSeparation, Sequel
from plans.surface_space import surface_space
from plans.task import Conclusion, Later, Steps, Task
from plans.zones import BODY_MM, FOOT_MM
from probes.findings import Finding, error, warning

LINE = "line"

_WIDEST_GAP_MM = 450.0
"""Five heights that reach from 0 to 180 cm are this far apart."""

_MOST_SLIDES = 200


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

    def objections(self, eut: Eut) -> Iterator[Finding]:
        if self.average and is_floor_mounted(eut):
            yield NEVER_AVERAGED
        if self.average and "E" not in self.fields:
            yield error("B.2", "only E is averaged on a line. For H, use torso-grid.")

    def task(self, bench: Bench) -> Task:
        free = FreeSpace(bench)
        try:
            foot = cleared(bench, np.array([*self.at_mm, self._start_mm(bench)]), BODY_MM)
        except TooNear as refusal:
            raise TooNear(*(each.about("at_mm is too near") for each in refusal.findings)) from None
        space = free.lines({LINE: foot}, BODY_MM)
        findings = list(buried_findings(space))
        if foot[2] > free.lowest_mm:
            message = (
                f"the line starts {foot[2]:.1f} mm above the floor, as the probe may go no nearer "
                "to the EUT. For a device that people stand on, use floor-mounted."
            )
            findings.append(warning("5.3.6.1", message))
        heights = np.maximum(self.heights_mm, free.lowest_mm)
        averages = self.average and bench.probe.field == "E"
        if averages:
            findings += out_of_reach(bench, up_from(foot, heights), LINE, "B.2")

        def steps() -> Steps:
            maxima = yield from seek_maxima(space, bench, self)
            if not averages or not len(maxima.sites):
                return maxima.conclusion
            top = maxima.sites[0:1]
            points = up_from(foot, averaged_heights(heights, top.points_mm[0, 2], top.scale_mm[0]))
            return maxima.conclusion + (yield from average_at(bench, points, LINE, "B.2"))

        later = later_in_search(space, bench, self)
        guides: tuple[Floats, ...] = (up_from(foot, [0, BODY_MM]),)
        if averages:
            later, guides = later.plus(0, len(heights) + 1), guides + _ticks(foot, heights)
        return Task(steps, (LINE,), None, False, space, later, tuple(findings), guides)

    def _start_mm(self, bench: Bench) -> float:
        """As low as the probe fits: over the floor, or over an EUT that is lower than a foot."""
        lowest_mm = FreeSpace(bench).lowest_mm
        top_mm = bench.enclosure.bounds_mm[1, 2]
        if top_mm > FOOT_MM:
            return lowest_mm
        points = up_from(self.at_mm, evenly(lowest_mm, top_mm + bench.closest_mm + 1, 0.05))
        too_near = points[bench.enclosure.distance(points) < bench.closest_mm, 2]
        return float(too_near[-1] + 0.05) if len(too_near) else lowest_mm


class LinesThroughMaxima(AtSeparation):
    """Searches upright sides for E, then scans the vertical line through each one's maximum."""

    procedure: Literal["surface"] = "surface"
    sides: Choices[Side]
    heights_mm: Heights = HEIGHTS_MM

    no_averaging: ClassVar[Finding | None] = None

    def task(self, bench: Bench) -> Task:
        d_meas_mm = self.d_meas_mm(bench)
        space = surface_space(bench, d_meas_mm, self.sides)
        lowest_mm = FreeSpace(bench).lowest_mm
        scale_mm = min(d_meas_mm, WIDEST_SCALE_MM)
        span = Span(up_from([0, 0], [lowest_mm, BODY_MM]), scale_mm, bench)
        heights = np.maximum(self.heights_mm, lowest_mm)
        upright = [side for side in self.sides if side not in ("top", "bottom")]
        averages = self.average and not self.is_fitted(bench)

        def foot_of(point_mm: Floats, side: Side) -> Floats:
            """Under the point, or as much further out as keeps the whole line at the separation."""
            foot, outward = np.append(point_mm[:2], lowest_mm), bench.enclosure.direction_of(side)
            for _ in range(_MOST_SLIDES):
                if (short_mm := d_meas_mm - nearest_approach_mm(bench, foot, BODY_MM)) < 0.003:
                    break
                foot += max(short_mm, 0.05) * unit(outward * [1, 1, 0])
            return foot

        def line(foot: Floats, side: str) -> Steps:
            peak = yield from span.peak(side, lambda heights: up_from(foot, heights[:, 2])[:, None])
            if not averages:
                return Conclusion()
            if peak is None:
                return given_up("B.2", side)
            points = up_from(foot, averaged_heights(heights, peak[2], scale_mm))
            return (yield from average_at(bench, points, side, "B.2"))

        def lines(maxima: Maxima) -> Steps:
            conclusion = Conclusion()
            for side in upright:
                for point in maxima.sites.points_mm[maxima.sites.sides == side]:
                    conclusion += yield from line(foot_of(point, side), side)
            return conclusion

        later, guides = Later(), tuple[Floats, ...]()
        for side in upright:
            later += span.later().plus(0, averages * (len(heights) + 1))
            if len(own := space.nodes.points_mm[space.nodes.reached & (space.nodes.sides == side)]):
                foot = foot_of(own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()], side)
                guides += (up_from(foot, [0, BODY_MM]), *(_ticks(foot, heights) * averages))
        unfit = [maximum_stands("5.3.1", "E", "a fit gives no average")] * (self.average > averages)
        return self.search_task(
            bench, space, self.sides, Sequel(lines, later, tuple(unfit), guides)
        )


def _ticks(foot_mm: Floats, heights_mm: Floats) -> tuple[Floats, ...]:
    """A small diamond about the line at each height, for the pictures."""
    diamond = 25.0 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0]])
    return tuple(point + diamond for point in up_from(foot_mm, heights_mm))
