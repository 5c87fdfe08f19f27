"""C.3.3 to C.3.5: the three regions under, around and inside a vehicle that is being charged."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
import shapely
from scipy.spatial import KDTree

from geometry.outlines import at_height, outline_of, ring_around
from geometry.records import Distance, Floats, Mask
from plans.domains.free_space import FreeSpace
from plans.domains.sampled import SampledDomain
from plans.model.eut import Block
from plans.procedures.base import Procedure
from plans.procedures.radials import Outline
from plans.procedures.strategy import ScanStrategy, search_strategy
from plans.routing.context import ScanContext
from plans.rules.limb_zones import BODY_MM, REACHING_IN, SEATED, UNRELAXED, Zones
from probes.findings import Finding, Refused, error

_WIDEST_SCALE_MM = 300.0
_MIN_SCALE_MM = 50.0


class _Region(Procedure):
    """A vehicle is too large to search as if a source could lie anywhere just under its skin.

    So the survey's pitch follows the distance from the ground assembly and the declared antennas.
    """

    separation_mm: Distance
    pad: Block
    """The ground assembly."""

    zones: ClassVar[Zones] = UNRELAXED

    def layout(self, context: ScanContext) -> tuple[SampledDomain, tuple[Floats, ...]]:
        """The domain to search, and the guides for its picture."""
        raise NotImplementedError

    def strategy(self, context: ScanContext) -> ScanStrategy:
        min_mm = self.min_mm(context)
        domain, guides = self.layout(context)
        if not (sides := tuple(domain.shares_reached(domain.candidates.access))):
            raise Refused(error("C.3", self.no_room(min_mm), "no-room"))

        return replace(search_strategy(domain, context, self, sides), guides_mm=guides)

    def min_mm(self, context: ScanContext) -> float:
        return max(self.separation_mm, context.closest_mm)

    def free(self, context: ScanContext, floor_mm: float = 0.0) -> FreeSpace:
        windings = KDTree(context.windings_mm())

        def scale(points_mm: Floats) -> Floats:
            apart = self.pad.body.distance(context.enclosure.frame.from_parent(points_mm))
            apart = np.minimum(apart, windings.query(points_mm)[0])
            return np.asarray(np.minimum(_MIN_SCALE_MM + apart / 2, _WIDEST_SCALE_MM))

        zones = self.zones.above(floor_mm) if self.relaxes(context) else UNRELAXED
        return FreeSpace(context, zones, self.min_mm(context), scale)

    def no_room(self, min_mm: float) -> str:
        return f"no place in it is {min_mm:.3g} mm from the vehicle. Check its size and position."


class Under(_Region):
    """C.3.3: from the floor up to the underside, within the vehicle's outline."""

    procedure: Literal["under-vehicle"] = "under-vehicle"
    outline_mm: Outline
    clearance_mm: float

    zones: ClassVar[Zones] = REACHING_IN
    no_relaxation: ClassVar[Finding | None] = None

    def layout(self, context: ScanContext) -> tuple[SampledDomain, tuple[Floats, ...]]:
        outline = outline_of(self.outline_mm)
        free = self.free(context)
        frame = context.enclosure.frame
        top_mm = max(self.clearance_mm - free.min_mm, free.lowest_mm)
        bounds = np.column_stack([np.reshape(outline.bounds, (2, 2)), [free.lowest_mm, top_mm]])

        def inside(points_mm: Floats) -> Mask:
            off_pad = self.pad.body.distance(frame.from_parent(points_mm)) > 0
            return np.asarray(off_pad & shapely.intersects_xy(outline, points_mm[:, :2]))

        domain = free.volume("under", bounds, frame.to_parent(self.pad.position_mm), inside)
        covered = [exclusion.body.shape.vertices_mm[:, :2] for exclusion in context.exclusions]
        edges = [
            outline.exterior,
            *(shapely.multipoints(corners).convex_hull.exterior for corners in covered),
        ]
        return domain, tuple(at_height(edge, z) for edge in edges for z in (0, self.clearance_mm))

    def no_room(self, min_mm: float) -> str:
        return (
            f"under a clearance of {self.clearance_mm:g} mm, no place is left that is "
            f"{min_mm:.3g} mm from the vehicle. Check clearances_mm, separation_mm and sensor_mm."
        )


class Around(_Region):
    """C.3.4: the upright surface about the vehicle's outline, where region 2 begins."""

    procedure: Literal["around-vehicle"] = "around-vehicle"
    outline_mm: Outline

    def layout(self, context: ScanContext) -> tuple[SampledDomain, tuple[Floats, ...]]:
        outline = outline_of(self.outline_mm).convex_hull
        top_mm = max(BODY_MM, context.enclosure.bounds_mm[1, 2])
        ring = ring_around(outline, self.separation_mm).simplify(1)
        domain = self.free(context).curtain(outline, self.separation_mm, top_mm)
        return domain, (at_height(ring, 0), at_height(ring, top_mm))


class Cabin(_Region):
    """C.3.5: the cabin, with its zones counted from its floor."""

    procedure: Literal["cabin"] = "cabin"
    cabin: Block

    zones: ClassVar[Zones] = SEATED
    no_relaxation: ClassVar[Finding | None] = None

    def layout(self, context: ScanContext) -> tuple[SampledDomain, tuple[Floats, ...]]:
        bounds = self.cabin.body.shape.moved(context.enclosure.frame).bounds_mm
        free = self.free(context, bounds[0, 2])
        plan = shapely.box(*bounds[:, :2].ravel()).exterior
        levels = [*bounds[:, 2], *(z for z in free.zones.borders_mm if z < bounds[1, 2])]
        bounds[0, 2] = min(bounds[0, 2] + free.min_mm, bounds[1, 2])
        focus = context.enclosure.frame.to_parent(self.pad.position_mm)
        domain = free.volume(
            "cabin", bounds, focus, lambda points: np.ones(len(points), dtype=bool)
        )
        return domain, tuple(at_height(plan, z) for z in levels)
