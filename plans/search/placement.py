"""Searches that only place an average: they take short readings, and set no level."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geometry.records import Floats, vector
from plans.domains.candidates import CandidatePoints
from plans.domains.lattices import block, evenly, lattice_of
from plans.domains.sampled import SampledDomain
from plans.model.budget import RefinementBudget
from plans.model.target import Role, Steps, Target
from plans.routing.context import Access, ScanContext
from plans.search.effort import BY_HAND, BY_MACHINE, SearchEffort
from plans.search.peak_search import PeakSearch, refinement_range
from plans.search.protocol import SearchSettings

_POINT_MM = 1.0
"""An extent under this is not worth searching."""

_MAX_STEPS = 150


@dataclass(frozen=True, eq=False)
class PlacementSearch:
    """A box of coordinates, such as a line's heights or the places that a grid could take."""

    bounds_mm: Floats
    """(2, 3). It may be flat along any axis."""
    scale_mm: float
    """No feature in it is much narrower."""
    context: ScanContext

    def peak(self, side: str, points_for: Callable[[Floats], Floats]) -> Steps[Floats | None]:
        """The coordinates (3,) with the highest mean reading, or None if the search gave up.

        `points_for` gives the points (n, k, 3) of the lab frame that coordinates (n, 3) stand for.
        """
        if not self._domain.dimensions:
            return np.asarray(self.bounds_mm.mean(axis=0))
        search = PeakSearch(self._domain, SearchSettings(), effort=self._effort).run()
        try:
            request = next(search)
            while True:
                points = points_for(request.candidates.points_mm)
                observed = yield targets_on(self.context, points, side, "refine")
                values = np.reshape(
                    [observation.value for observation in observed], points.shape[:2]
                )
                request = search.send(values.mean(axis=1))
        except StopIteration as end:
            outcome = end.value
        return None if outcome.unsettled or not len(outcome.peaks) else outcome.peaks.points_mm[0]

    def budget(self, points_per_place: int = 1) -> RefinementBudget:
        """The most that `peak` asks for here, or in any span that is no larger."""
        if not self._domain.dimensions:
            return RefinementBudget()
        settings, effort = SearchSettings(), self._effort
        surveyed = len(next(PeakSearch(self._domain, settings, effort=effort).run()).candidates)
        _, most, batches = refinement_range(self._domain, settings, effort)
        most, usual = points_per_place * (surveyed + most), points_per_place * 2 * surveyed
        return RefinementBudget((0, most), (0, 0), batches + 1, usual=(usual, 0))

    @property
    def _effort(self) -> SearchEffort:
        """A misplaced average reads low, so only a probe that is held by hand is spared."""
        return BY_HAND if self.context.by_hand else BY_MACHINE

    @cached_property
    def _domain(self) -> SampledDomain:
        extents = np.ptp(self.bounds_mm, axis=0)
        wide = extents >= _POINT_MM
        bounds = np.where(wide, self.bounds_mm, self.bounds_mm.mean(axis=0))
        # A grid that is small against its distance still has its own maximum.
        scale = min(self.scale_mm, extents.max() / 2)
        step = max(scale / 4, extents.max() / _MAX_STEPS / (1 if wide.sum() > 1 else 10), 1e-3)

        def classify(points_mm: Floats) -> CandidatePoints:
            count = len(points_mm)
            return CandidatePoints(
                np.clip(points_mm, *bounds),
                np.tile([0.0, 0.0, 1.0], (count, 1)),
                np.full(count, "span"),
                np.ones(count),
                np.full(count, scale),
                np.full(count, Access.REACHED, dtype=np.int64),
            )

        lattice = lattice_of(block(*(evenly(low, high, step) for low, high in bounds.T)))
        return SampledDomain(int(wide.sum()), lattice, classify)


def targets_on(context: ScanContext, points_mm: Floats, side: str, role: Role) -> list[Target]:
    """Targets at points (..., 3) that belong to no domain."""
    points = np.reshape(points_mm, (-1, 3))
    normals = context.enclosure.outward(points)[1]
    return [Target(vector(p), vector(n), side, role) for p, n in zip(points, normals, strict=True)]
