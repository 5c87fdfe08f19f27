"""One probe on one stage in one scene: all that a procedure may know."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from geometry.bodies import distance_to
from geometry.enclosure import Enclosure
from geometry.offset import TOLERANCE_MM
from geometry.records import Floats, Ints, Mask
from geometry.scene import Scene
from plans.model.eut import EutKeys, Exclusion
from plans.model.task_info import Waiver
from plans.routing.pose_solver import PoseSolver
from plans.rules.stand_off import StandOff, min_d_meas_mm, why_waiver_fails
from probes.findings import Refused, error
from probes.spec import ProbeSpec


class Access(IntEnum):
    """Whether the probe can measure at a point, or why not."""

    REACHED = 0
    UNREACHED = 1
    SUPPORT = 2
    """Within the floor or the support, grown by the tip's radius and the clearance."""
    EXCLUDED = 3
    """Left out by the job, with a rationale."""
    OUTSIDE = 4
    """Not part of the domain, such as a side that was not asked for."""


class TooNear(Refused):
    """The probe may not or cannot go as near to the enclosure as was asked."""


@dataclass(frozen=True, eq=False)
class ScanContext:
    """One probe on one stage in one scene, with the rules that say where it may measure."""

    eut: EutKeys
    solver: PoseSolver
    tolerance_mm: float
    """The stage's repeatability plus its step."""
    clearance_mm: float
    by_hand: bool = False
    waiver: Waiver | None = None
    """The one that the job claims. `stand_off.waiver` is the one that holds."""
    exclusions: Sequence[Exclusion] = ()
    close_pass: bool = False
    """Whether targets of the role `close` are exempt from the stand-off rule."""
    typed: bool = False
    """Whether a person types each reading."""

    @property
    def reads_by_hand(self) -> bool:
        """Whether each reading takes a person's time, to hold the probe or to type."""
        return self.by_hand or self.typed

    @property
    def is_turned_by_operator(self) -> bool:
        """Whether a person turns the probe's one element, so that each batch takes their time."""
        return self.probe.axes == 1 and self.probe.turned_by == "operator"

    @property
    def scene(self) -> Scene:
        """The enclosure, support and obstacles."""
        return self.solver.clearance.scene

    @property
    def enclosure(self) -> Enclosure:
        """The EUT's enclosure, in the lab frame."""
        return self.scene.enclosure

    @property
    def probe(self) -> ProbeSpec:
        """The probe that measures."""
        return self.solver.probe

    @cached_property
    def stand_off(self) -> StandOff:
        """The stand-off rule (5.3.6.1) for this probe."""
        return StandOff.of(self.scene, self.eut, self.probe.d_p_mm, self.waiver)

    @property
    def closest_mm(self) -> float:
        """The least `d_meas` to aim at, such that every rule still holds where the probe stops."""
        return max(self.stand_off.min_mm + self.tolerance_mm + 2 * TOLERANCE_MM, self.close_mm)

    @property
    def close_mm(self) -> float:
        """The least distance at which the housing keeps its clearance."""
        return self.solver.room_mm + 2 * TOLERANCE_MM

    def allows(self, points_mm: Floats, close: Mask | bool) -> Mask:
        """Which points (n, 3) meet 5.3.6.1, or are `close` targets of a close pass."""
        return self.stand_off.holds(points_mm, self.tolerance_mm) | (close & self.close_pass)

    def windings_mm(self) -> Floats:
        """Points (n, 3) along the declared antennas, in the lab frame."""
        outlines = [antenna.outline(360) for antenna in self.eut.antennas]
        return self.enclosure.frame.to_parent(np.vstack([np.empty((0, 3)), *outlines]))

    def d_meas_for(self, separation_mm: float, *, extrapolate: bool = False) -> float:
        """The distance at which to measure for `d_sep`. Raises `TooNear`."""
        if not extrapolate and (distance_error := self.distance_error(separation_mm)):
            raise distance_error
        return max(separation_mm, self.closest_mm)

    def distance_error(self, distance_mm: float, *, can_fit: bool = True) -> TooNear | None:
        """Why the probe cannot measure this near to the enclosure, with the options."""
        probe = self.probe
        fits_mm = max(probe.tip_radius_mm, probe.shaft_radius_mm) + self.clearance_mm
        fits_mm = max(fits_mm, self.solver.room_mm - 0.05 - self.tolerance_mm)
        allowed_mm = max(self.stand_off.min_mm, fits_mm)
        if distance_mm >= allowed_mm - 1e-6:
            return None
        options = ["extrapolate = true, to measure there and fit inward"] if can_fit else []
        options.append("a smaller probe")
        if distance_mm >= self.stand_off.min_mm:
            clause = "5.3.1"
            reason = (
                f"the probe's housing (radius {probe.tip_radius_mm:g} mm) and the clearance do "
                f"not fit into {distance_mm:.4g} mm"
            )
        else:
            clause = "5.3.6.1"
            reason = (
                f"d_meas = {distance_mm:.4g} mm is under 1.7·D_p = "
                f"{min_d_meas_mm(probe.d_p_mm):.4g} mm"
            )
            if self.waiver:
                failure = why_waiver_fails(self.waiver, probe.d_p_mm, self.eut)
                reason += f', and the waiver "{self.waiver}" does not hold: {failure}'
            elif distance_mm >= fits_mm:
                options.append('waiver = "small-probe" or "no-metal", if one holds')
        closest = np.ceil(allowed_mm * 100 - 1e-6) / 100
        message = (
            f"{reason}. This probe may go as close as {closest:g} mm. The options: a separation "
            f"of {closest:g} mm or more, if the use allows it (4.2); {'; '.join(options)}."
        )
        return TooNear(error(clause, message, "too-near"))

    def access(
        self, points_mm: Floats, normals: Floats, *, tip_only: bool = False, close: bool = False
    ) -> Ints:
        """The `Access` of each point (n, 3), given its direction from the enclosure.

        `tip_only` spares the search for an orientation, which each target still gets in its turn.
        """
        excluded = [exclusion.body for exclusion in self.exclusions]
        access = np.full(len(points_mm), Access.UNREACHED, dtype=np.int64)
        access[distance_to(excluded, points_mm) == 0] = Access.EXCLUDED
        access[distance_to(self.scene.ground, points_mm) < self.solver.room_mm] = Access.SUPPORT
        rows = np.flatnonzero(access == Access.UNREACHED)
        rows = rows[self.allows(points_mm[rows], close)]
        # No orientation helps where the housing alone does not fit.
        room = self.solver.room_mm if tip_only else self.probe.tip_radius_mm
        rows = rows[distance_to(self.scene.bodies, points_mm[rows], room) >= room]
        if not tip_only:
            rows = rows[self.solver.solve(points_mm[rows], normals[rows])[1]]
        access[rows] = Access.REACHED
        return access
