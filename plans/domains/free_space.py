"""Domains that do not follow the enclosure: vertical lines, level planes, volumes and curtains."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from geometry.frames import unit
from geometry.outlines import ring_around
from geometry.records import Floats, Labels, Mask
from plans.domains.candidates import CandidatePoints
from plans.domains.lattices import block, graded, joined, lattice_of
from plans.domains.sampled import Lattice, SampledDomain
from plans.routing.context import Access, ScanContext
from plans.rules.limb_zones import UNRELAXED, Zones

WIDEST_SCALE_MM = 150.0
"""However far a line or a plane is from the enclosure, it is searched as if it were this near."""

_STEPS_PER_SCALE = {1: 5, 2: 4, 3: 2.5}
_ROUNDING_MM = 1e-6


@dataclass(frozen=True, eq=False)
class FreeSpace:
    """Makes domains for one scan context, without what is nearer than `min_mm` to the EUT."""

    context: ScanContext
    zones: Zones = UNRELAXED
    min_mm: float = 0.0
    scale: Callable[[Floats], Floats] | None = None
    """`CandidatePoints.scale_mm` at points (n, 3). Default: the distance to the enclosure."""

    @property
    def lowest_mm(self) -> float:
        """The least height above the floor at which the probe fits."""
        return self.context.solver.room_mm + 0.01

    def lines(self, feet_mm: Mapping[str, Floats], top_mm: float) -> SampledDomain:
        """Vertical lines, each from its named foot (3,) up to `top_mm`."""
        names, feet = np.array(list(feet_mm)), np.array(list(feet_mm.values()))
        tree = KDTree(feet[:, :2])

        def place(points_mm: Floats) -> tuple[Floats, Labels]:
            rows = tree.query(points_mm[:, :2])[1]
            heights = np.clip(points_mm[:, 2], feet[rows, 2], top_mm)
            return np.column_stack([feet[rows, :2], heights]), names[rows]

        columns = [
            block(foot[:1], foot[1:2], self._steps(foot, 2, (foot[2], top_mm), 1)) for foot in feet
        ]
        return self._domain(1, joined([lattice_of(column) for column in columns]), place)

    def planes(self, heights_mm: Mapping[str, float], bounds_mm: Floats) -> SampledDomain:
        """Level rectangles within `bounds_mm` (2, 2), each at its named height."""
        names, heights = np.array(list(heights_mm)), np.array(list(heights_mm.values()))

        def place(points_mm: Floats) -> tuple[Floats, Labels]:
            rows = np.abs(points_mm[:, 2:] - heights).argmin(axis=1)
            flat = np.clip(points_mm[:, :2], *bounds_mm)
            return np.column_stack([flat, heights[rows]]), names[rows]

        sheets = []
        for z in heights:
            middle = np.append(bounds_mm.mean(axis=0), z)
            xs, ys = (self._steps(middle, axis, bounds_mm[:, axis], 2) for axis in (0, 1))
            sheets.append(lattice_of(block(xs, ys, np.array([z]))))
        return self._domain(2, joined(sheets), place)

    def volume(
        self, name: str, bounds_mm: Floats, focus_mm: Floats, inside: Callable[[Floats], Mask]
    ) -> SampledDomain:
        """What is `inside` of the box `bounds_mm` (2, 3). The scale is least toward `focus_mm`."""

        def place(points_mm: Floats) -> tuple[Floats, Labels]:
            return np.clip(points_mm, *bounds_mm), np.full(len(points_mm), name)

        focus = np.clip(focus_mm, *bounds_mm)
        axes = [self._steps(focus, axis, bounds_mm[:, axis], 3) for axis in range(3)]
        return self._domain(3, lattice_of(block(*axes)), place, inside)

    def curtain(self, outline: shapely.Polygon, apart_mm: float, top_mm: float) -> SampledDomain:
        """The upright surface `apart_mm` outside an outline, by side.

        Where the enclosure is too near, it steps out to `min_mm` from the outline.
        """
        ring, enclosure = ring_around(outline, apart_mm), self.context.enclosure
        outer = ring_around(outline, max(apart_mm, self.min_mm) + 0.01)

        def place(points_mm: Floats) -> tuple[Floats, Labels]:
            heights = np.clip(points_mm[:, 2:], self.lowest_mm, top_mm)
            on = _nearest_on(ring, points_mm[:, :2])
            # From inside a corner, the nearest point of the outer ring would be along one wall.
            out = _nearest_on(outer, on + 0.005 * unit(points_mm[:, :2] - on))
            points, stepped = np.hstack([on, heights]), np.hstack([out, heights])
            sides = enclosure.sides_of(stepped - points)
            too_near = enclosure.distance(points, self.min_mm) < self.min_mm
            return np.where(too_near[:, None], stepped, points), sides

        def step(along_mm: Floats) -> Floats:
            flat = shapely.get_coordinates(shapely.line_interpolate_point(outer, along_mm))
            return self._scale(np.insert(flat, 2, self.lowest_mm, axis=1)) / _STEPS_PER_SCALE[2]

        along = graded(0, outer.length, step)
        flat = shapely.get_coordinates(shapely.line_interpolate_point(outer, along))
        focus = np.append(flat[step(along).argmin()], 0)
        heights = self._steps(focus, 2, (self.lowest_mm, top_mm), 2)
        rows = np.array([[[x, y, z] for z in heights] for x, y in flat])
        return self._domain(2, lattice_of(rows), place)

    def _scale(self, points_mm: Floats) -> Floats:
        if self.scale is not None:
            return np.maximum(self.scale(points_mm), self.context.closest_mm)
        distance = self.context.enclosure.distance(points_mm, WIDEST_SCALE_MM)
        return np.maximum(np.minimum(distance, WIDEST_SCALE_MM), self.context.closest_mm)

    def _steps(
        self, through_mm: Floats, axis: int, ends_mm: Floats | tuple[float, float], dimensions: int
    ) -> Floats:
        """Coordinates along one axis, spaced by the scale on the line through a point."""

        def step(values: Floats) -> Floats:
            points = np.tile(through_mm, (len(values), 1)).astype(float)
            points[:, axis] = values
            return self._scale(points) / _STEPS_PER_SCALE[dimensions]

        return graded(ends_mm[0], ends_mm[1], step, self.zones.borders_mm if axis == 2 else None)

    def _domain(
        self,
        dimensions: int,
        lattice: Lattice,
        place: Callable[[Floats], tuple[Floats, Labels]],
        inside: Callable[[Floats], Mask] | None = None,
    ) -> SampledDomain:
        # In open space a hand finds a way for the shaft, and a volume has very many points.
        tip_only = self.context.by_hand and dimensions == 3

        def classify(points_mm: Floats) -> CandidatePoints:
            points, names = place(points_mm)
            distance, normals = self.context.enclosure.outward(points)
            counts = distance >= self.min_mm - _ROUNDING_MM
            if inside is not None:
                counts &= inside(points)
            access = np.full(len(points), Access.OUTSIDE, dtype=np.int64)
            access[counts] = self.context.access(points[counts], normals[counts], tip_only=tip_only)
            factors = self.zones.factors(points[:, 2])
            return CandidatePoints(points, normals, names, factors, self._scale(points), access)

        return SampledDomain(dimensions, lattice, classify)


def _nearest_on(ring: shapely.LinearRing, flat_mm: Floats) -> Floats:
    lines = shapely.shortest_line(ring, shapely.points(flat_mm))
    return np.asarray(shapely.get_coordinates(lines)[::2])
