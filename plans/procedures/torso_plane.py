"""B.3 and D.1.1: placing the torso grid before an antenna, and reading it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geometry.frames import Frame
from geometry.offset import TOLERANCE_MM
from geometry.records import Floats
from plans.domains.lattices import block
from plans.domains.sampled import SampledDomain
from plans.model.budget import RefinementBudget
from plans.model.target import Steps
from plans.model.task_info import Conclusion
from plans.procedures.averages import average_at, maximum_stands, placement_failed
from plans.procedures.strategy import TaskGenerator
from plans.procedures.surface import FollowUp
from plans.routing.context import Access, ScanContext
from plans.rules import averaging_grids as grids
from plans.rules.limb_zones import LEG_MM
from plans.search.maxima import Maxima
from plans.search.placement import PlacementSearch, targets_on
from probes.findings import warning

_MIN_MM = 1.0
_MAX_SLIDES = 200
_MAX_PROTRUSION_MM = 150.0
_SAMPLES = 61
"""Along each edge of an area, to find where it comes nearest to the enclosure."""

Placing = Steps[Floats | None]


@dataclass(frozen=True, eq=False)
class TorsoPlane:
    """The plane before an antenna in which the torso grid is placed.

    Areas are (2, 2), in the x and y of `frame`.
    """

    context: ScanContext
    surface: SampledDomain
    """The evaluation surface before the antenna."""
    side: str
    frame: Frame
    """The aperture's, in the lab frame: x along its width, y up its height, z toward the person."""
    antenna_mm: Floats
    """Its width and height."""
    d_meas_mm: float
    floor_standing: bool

    def follow_up(self) -> FollowUp:
        """The readings that place the grid, and those of the grid itself."""
        if np.ptp(self._room, axis=0).min() < _MIN_MM:
            reason = "no part of the antenna is more than 85 cm above the floor"
            return FollowUp(findings=(maximum_stands("D.1.1", self.side, reason),))
        likely = np.array([[-0.5, 0], [0.5, 1]]) * self._size + [0, self._room[0, 1]]
        placing = RefinementBudget((0, 8), (0, 0), 1) if self._is_tall else self._places.budget(4)
        budget = (placing + self._span(likely).budget()).plus(0, 9)
        return FollowUp(self._generate, budget, guides_mm=self._guides(likely))

    def _generate(self, maxima: Maxima) -> TaskGenerator:
        if not len(maxima.candidates):
            return Conclusion()
        highest = self.frame.from_parent(maxima.candidates.points_mm[0])[:2]
        if np.any(np.abs(highest) > self.antenna_mm / 2 + self.d_meas_mm):
            reason = "the maximum does not lie before this antenna, so no grid on it captures that"
            return Conclusion(findings=(maximum_stands("B.3", self.side, reason),))
        area = yield from (self._beside(highest) if self._is_tall else self._highest_corners())
        if area is None:
            return placement_failed("B.3", self.side)
        out_mm = self._out_mm(area)
        if grids.has_five_points(self.antenna_mm, self.context.probe.d_p_mm):
            flat = np.vstack([grids.corners(area), area.mean(axis=0)])
        else:
            if np.any(highest < area[0] - 1e-6) or np.any(highest > area[1] + 1e-6):
                search = self._span(area).peak(self.side, lambda at: self._lab(at[:, None], out_mm))
                if (found := (yield from search)) is None:
                    return placement_failed("B.3", self.side)
                highest = found[:2]
            ninth = grids.ninth_point(area, highest, self.d_meas_mm)
            flat = np.vstack([grids.perimeter(area), ninth])
        read = yield from average_at(self.context, self._lab(flat, out_mm), self.side, "B.3")
        if (beyond_mm := grids.overhang_mm(area, self._room)) < _MIN_MM:
            return read
        message = (
            f"with its edge at the maximum, the grid reaches {beyond_mm:.0f} mm beyond the "
            "antenna, which lowers the mean."
        )
        remedy = "Confirm that ISED accepts that."
        return read + Conclusion(
            findings=(warning("D.1.1", message, "grid-overhangs", remedy, side=self.side),)
        )

    def _beside(self, highest_mm: Floats) -> Placing:
        """D.1.1: with an edge at the maximum; to its left or right, whichever reads higher."""
        areas = grids.beside(self._room, highest_mm[0])
        if len(areas) == 1:
            return areas[0]
        points = np.array([self._lab(grids.corners(area), self._out_mm(area)) for area in areas])
        observed = yield targets_on(self.context, points, self.side, "refine")
        sums = np.reshape([observation.value for observation in observed], (-1, 4)).sum(axis=1)
        return areas[int(sums.argmax())] if np.isfinite(sums).all() else None

    def _highest_corners(self) -> Placing:
        """B.3: where on a larger antenna the corner readings are highest."""
        area = np.array([[-0.5], [0.5]]) * self._size
        out_mm, corners = self._out_mm(self._room), grids.corners(area)
        centre = yield from self._places.peak(
            self.side, lambda at: self._lab(at[:, None, :2] + corners, out_mm)
        )
        return None if centre is None else area + centre[:2]

    @cached_property
    def _room(self) -> Floats:
        """Where a grid may lie: within the antenna and, by D.1.1, above 85 cm."""
        room = np.array([[-0.5], [0.5]]) * self.antenna_mm
        if self.floor_standing:
            z_mm = self._lab(np.zeros(2), self._out_mm(room))[2]
            room[0, 1] = np.clip(
                (LEG_MM - z_mm) / max(self.frame.rotation[2, 1], 1e-9), *room[:, 1]
            )
        return np.asarray(room)

    @property
    def _size(self) -> Floats:
        return grids.grid_size_mm(self._room)

    @property
    def _is_tall(self) -> bool:
        return self.floor_standing and grids.is_tall_and_wide(self.antenna_mm)

    @cached_property
    def _places(self) -> PlacementSearch:
        """Where the grid's centre may be."""
        return self._span(self._room + np.array([[0.5], [-0.5]]) * self._size)

    def _span(self, area_mm: Floats) -> PlacementSearch:
        return PlacementSearch(np.insert(area_mm, 2, 0.0, axis=1), self.d_meas_mm, self.context)

    def _lab(self, flat_mm: Floats, out_mm: float) -> Floats:
        """Points (..., 2) of the plane that lies `out_mm` before the aperture, in the lab frame."""
        return self.frame.to_parent(np.insert(flat_mm[..., :2], 2, out_mm, axis=-1))

    def _out_mm(self, area_mm: Floats) -> float:
        """How far before the aperture an area lies when its nearest point is at the separation."""
        nodes = self.surface.nodes
        local = self.frame.from_parent(nodes.points_mm[nodes.access != Access.OUTSIDE])
        aside = np.linalg.norm(local[:, :2] - np.clip(local[:, :2], *area_mm), axis=1)
        # It starts from the evaluation surface, since the distance cannot tell inside from out.
        ahead = local[:, 2] > 0 if np.any(local[:, 2] > 0) else np.ones(len(local), dtype=bool)
        out_mm = float(local[ahead & (aside <= aside[ahead].min() + 1), 2].min())
        xs, ys = (np.linspace(low, high, _SAMPLES) for low, high in area_mm.T)
        cleared_mm = self._slid_mm(block(xs, ys, np.zeros(1)).reshape(-1, 3), out_mm)
        if cleared_mm <= out_mm + self.d_meas_mm + _MAX_PROTRUSION_MM:
            return cleared_mm
        # Its edge runs along something, such as a portal's lintel, and never gets clear.
        return self._slid_mm(area_mm.mean(axis=0, keepdims=True), out_mm)

    def _slid_mm(self, flat_mm: Floats, out_mm: float) -> float:
        """The first plane from `out_mm` on in which points (n, 2) all keep the separation."""
        for _ in range(_MAX_SLIDES):
            nearest_mm = self.context.enclosure.distance(self._lab(flat_mm, out_mm)).min()
            if nearest_mm >= self.d_meas_mm - TOLERANCE_MM:
                return out_mm
            out_mm += self.d_meas_mm - nearest_mm
        return np.inf if len(flat_mm) > 1 else out_mm

    def _guides(self, area_mm: Floats) -> tuple[Floats, ...]:
        """Where the grid may lie, and the grid at the bottom of that, with its centre lines."""
        closed = [0, 1, 2, 3, 0]
        middles = grids.perimeter(area_mm)[4:]
        lines = [grids.corners(self._room)[closed], grids.corners(area_mm)[closed]]
        out_mm = self._out_mm(area_mm)
        return tuple(self._lab(line, out_mm) for line in (*lines, middles[::2], middles[1::2]))
