"""The collision check of a jog, once the job says where the EUT really stands."""

from dataclasses import dataclass

import numpy as np

from geometry.records import Floats
from plans.model.eut import AS_IT_STANDS, PLAIN
from plans.model.setup import Setup
from plans.routing.clearance import Clearance
from scanner.config.loading import LoadedJob

SLOW_STEP = 1.0
"""In millimetres or degrees: the largest step of the last approach to a landmark."""
_APPROACH_MM = 10.0
"""That approach begins this far outside the clearance."""
_SAME_GAP_MM = 0.005
_CHECK_MM = 0.2


@dataclass(frozen=True, eq=False)
class JogGuard:
    """Any of the job's configurations may be on the bench, so a jog must be clear of them all."""

    clearances: tuple[Clearance, ...]

    @staticmethod
    def of(loaded: LoadedJob, probe: str | None) -> "JogGuard | None":
        """None until the EUT is located. Without `probe`, any of them may be mounted."""
        if loaded.job.eut.located is None:
            return None
        configurations = {PLAIN, *(one.plain() for one in loaded.job.configurations)}
        configurations.update(loaded.configurations_as_it_stands())
        rig = loaded.workcells.rig_spec
        mounted = rig.mounted_with(probe) if probe else tuple(rig.probes)
        workcells = (
            loaded.workcells[Setup(configuration=one, placement=AS_IT_STANDS, mounted=mounted)]
            for one in configurations
        )
        return JogGuard(tuple({one.scene: one.clearance for one in workcells}.values()))

    def allows(self, start: Floats, end: Floats) -> bool:
        """Whether a straight move in axis space is clear, or leads out from too near."""
        return all(
            one.on_way_in(start, end) or _leads_out(one, start, end) for one in self.clearances
        )

    def is_last_approach(self, by: float, tip_mm: Floats, landmark_mm: Floats) -> bool:
        """Whether a step that ends with the tip there is one that may touch the EUT."""
        reach_mm = _APPROACH_MM + self.clearances[0].margin_mm
        return bool(abs(by) <= SLOW_STEP and np.linalg.norm(tip_mm - landmark_mm) <= reach_mm)


def _leads_out(clearance: Clearance, start: Floats, end: Floats) -> bool:
    """Whether the gap grows until the clearance is kept, and the rest of the move keeps it."""
    places = np.linspace(start, end, int(np.abs(end - start).max() / _CHECK_MM) + 2)
    first_mm = gap_mm = clearance.min_mm(start[None], start[None])
    for place in places[1:]:
        before_mm, gap_mm = gap_mm, clearance.min_mm(place[None], place[None])
        if gap_mm < min(before_mm, first_mm) - _SAME_GAP_MM:
            return False
        if clearance.on_way_in(place, place):
            return clearance.on_way_in(place, end)
    return gap_mm > first_mm
