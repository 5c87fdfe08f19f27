"""Limb relaxation by height (table 4-1): which part of the body a place is taken to hold."""

from dataclasses import dataclass, replace

import numpy as np

from geometry.records import Floats
from probes.standard.limits import RELAXATION, BodyPart

FOOT_MM = 100.0
"""D.2.3 and C.3.5 i: the top of the foot."""

SEATED_LEG_MM = 500.0
"""C.3.5 ii: the top of a seated person's legs."""

LEG_MM = 850.0
"""D.1.1 and D.2.3: where a standing person's legs end and the torso begins."""

BODY_MM = 1800.0
"""B.2 and D.2.1: a tall adult."""


@dataclass(frozen=True)
class Zones:
    """Layers above a floor. The head and torso are above the last."""

    limbs: tuple[tuple[float, BodyPart], ...] = ()
    """The height at which each limb ends, from the lowest up."""
    floor_mm: float = 0.0

    @property
    def borders_mm(self) -> Floats:
        """The heights of the borders between zones, in the lab frame."""
        return np.array([self.floor_mm + top for top, _ in self.limbs])

    def above(self, floor_mm: float) -> "Zones":
        """The same zones over a floor at that height."""
        return replace(self, floor_mm=floor_mm)

    def limb_at(self, z_mm: float) -> BodyPart:
        """The part of the body at that height."""
        return self._parts[int(np.searchsorted(self.borders_mm, z_mm, side="right"))]

    def factors(self, z_mm: Floats) -> Floats:
        """The factor at each height (n,) of the lab frame. On a border the stricter one holds."""
        factors = np.array([RELAXATION[part] for part in self._parts])
        return np.asarray(factors[np.searchsorted(self.borders_mm, z_mm, side="right")])

    @property
    def _parts(self) -> list[BodyPart]:
        return [*(limb for _, limb in self.limbs), "head-torso"]


UNRELAXED = Zones()

WALKED_OVER = Zones(((FOOT_MM, "hand-foot"), (LEG_MM, "leg")))
"""D.2.3."""

BESIDE_AN_OBSTRUCTION = Zones(((LEG_MM, "leg"),))
"""D.2.3."""

SEATED = Zones(((FOOT_MM, "hand-foot"), (SEATED_LEG_MM, "leg")))
"""C.3.5, from the cabin's floor."""

REACHING_IN = Zones(((np.inf, "arm"),))
"""C.3.3."""
