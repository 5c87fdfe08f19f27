"""5.4.1: the worst case on each accessible side of the evaluation surface."""

from collections.abc import Sequence
from typing import Literal

from geometry.enclosure import Side
from geometry.records import Distance, Flag
from plans.bench import Bench
from plans.eut import AS_IT_STANDS, Configuration, Eut, Placement
from plans.maxima import later_in_search, seek_maxima
from plans.placement import counts_as_at_separation, least_d_meas_mm
from plans.procedures.base import Choices, Part, Procedure
from plans.sampled import SampledSpace
from plans.space import Access
from plans.surface_space import surface_space
from plans.task import Steps, Task
from plans.touch import SAMPLES, perpendiculars
from probes.findings import Finding, Refused, error, incomplete, info

TURNED_OVER = Placement(
    name="turned over",
    prompt="Turn the EUT over from left to right, so that it stands upside down on the same spot.",
    rotation_deg=(0.0, 180.0, 0.0),
)


class Surface(Procedure):
    """Scans the surface that lies `separation_mm` from the enclosure."""

    procedure: Literal["surface"] = "surface"
    separation_mm: Distance
    """`d_sep`: from the enclosure to the person (4.2)."""
    sides: Choices[Side] = ("top", "front", "back", "left", "right")
    """The sides that a person can get to."""
    extrapolate: Flag = False
    """Measures where the rules allow, and fits to `separation_mm` (5.3.1)."""
    turn_over: Flag | None = None
    """Whether the operator turns the EUT over for its bottom. Default: if it rests on that side."""

    def parts(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement = AS_IT_STANDS
    ) -> list[Part]:
        rests = eut.support(placement) in ("table", "floor", "stand")
        turns = rests if self.turn_over is None else self.turn_over
        if not turns or "bottom" not in self.sides or any(placement.rotation_deg):
            return super().parts(eut, configurations, placement)
        over = TURNED_OVER.model_copy(
            update={"height_mm": placement.height_mm, "support": placement.support}
        )
        upright = tuple(side for side in self.sides if side != "bottom")
        return [
            Part(self.model_copy(update={"sides": sides}), configuration, stands)
            for sides, stands in ((upright, placement), (("bottom",), over))
            for configuration in configurations
            if sides
        ]

    def task(self, bench: Bench) -> Task:
        d_meas_mm = bench.d_meas_for(self.separation_mm, extrapolate=self.extrapolate)
        fitted = self.extrapolate and not counts_as_at_separation(
            d_meas_mm, self.separation_mm, bench.tolerance_mm
        )
        sides, findings = self._accessible_sides(bench)
        space = surface_space(bench, d_meas_mm, sides)
        _refuse_metal(bench, space)
        expected = tuple(side for side in sides if not _wholly_excluded(space, side))
        findings += [
            incomplete("5.3.6.3", f"{side}: {_IN_THE_SUPPORT}")
            for side in expected
            if side not in space.shares_reached(space.sites.access)
        ]

        def steps() -> Steps:
            maxima = yield from seek_maxima(space, bench, self)
            if fitted:
                yield perpendiculars(bench, maxima.sites)
            return maxima.conclusion

        later = later_in_search(space, bench, self)
        if fitted:
            later = later.plus(0, SAMPLES * later.full_readings[0])
        return Task(steps, expected, self.separation_mm, fitted, space, later, tuple(findings))

    def _accessible_sides(self, bench: Bench) -> tuple[tuple[Side, ...], list[Finding]]:
        """D.4: nothing is measured toward a wall."""
        if not bench.scene.against_wall or "back" not in self.sides:
            return self.sides, []
        sides = tuple(side for side in self.sides if side != "back")
        return sides, [info("D.4", "back: it lies against the wall, and is not assessed.")]


_IN_THE_SUPPORT = (
    "all of it lies within the floor or the support, or too near them for the probe. Raise the "
    "EUT on a non-metallic stand, or leave the side out if no person can get to it."
)


def _wholly_excluded(space: SampledSpace, side: str) -> bool:
    access = set(space.nodes.access[space.nodes.sides == side])
    return Access.EXCLUDED in access and not access & {Access.REACHED, Access.UNREACHED}


def _refuse_metal(bench: Bench, space: SampledSpace) -> None:
    """5.3.6.1 ii must hold at every point."""
    points = space.nodes.points_mm[space.nodes.access == Access.UNREACHED]
    if not bench.stand_off.holds(points, bench.tolerance_mm).all():
        least = least_d_meas_mm(bench.probe.d_p_mm)
        message = (
            f'the waiver "no-metal" does not hold: declared metal lies within 1.7·D_p = {least:.4g} '
            f"mm of the surface. Without it this probe may go as close as {least:.4g} mm. Move the "
            "metal away, use that separation or a smaller probe, or set extrapolate = true in "
            "place of the waiver."
        )
        raise Refused(error("5.3.6.1", message))
