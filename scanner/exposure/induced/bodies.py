"""The bodies that are placed against an enclosure, and their worst positions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull

from geometry.enclosure import SIDE_DIRECTIONS, SIDES
from geometry.frames import tangents, unit
from geometry.records import Floats, Mask
from scanner.exposure.extrapolation.climbing import Places, climb, highest_apart, spacing_mm
from scanner.exposure.extrapolation.posterior import FitPosterior, Quantity, field_at
from scanner.exposure.extrapolation.surface import EvaluationSurface, settled
from scanner.exposure.induced.potential import vector_potential

FLAT, HEAD, HAND = "flat", "200 mm sphere", "50 mm sphere"
RADII_MM = {FLAT: math.inf, HEAD: 100.0, HAND: 25.0}
"""The spheres stand for a head, and for a part of a hand, which gets into a recess."""

_REACH = 15.0
"""How deep a flat body's integral goes, in sizes of the enclosure."""
_SAMPLE = 250
_STRONGEST, _APART_MM = 4, 10.0
_ROUGH_NODES = 5
_STEPS = np.array([0.7, 0.5, 0.35, 0.2, 0.1])
"""In spacings of the sample."""
_TILT = 0.25
"""In radians, for a step of one spacing."""


@dataclass(frozen=True, eq=False)
class PlacedBody:
    """One body against the enclosure, at the separation.

    A position is a point of the body's surface and the direction into the body there. The body
    touches the evaluation surface, though not always at that point.
    """

    name: str
    surface: EvaluationSurface

    def potential(self, positions: Places, nodes: int = 12) -> Quantity:
        """The vector potential in these positions."""
        size_mm = np.ptp(self.surface.enclosure.bounds_mm, axis=0).max()
        reach_mm = _REACH * (size_mm + self.surface.separation_mm)
        if nodes <= _ROUGH_NODES:
            reach_mm /= 5
        return vector_potential(*positions[:2], RADII_MM[self.name], reach_mm, nodes)

    def worst(self, posterior: FitPosterior, sides: Sequence[str]) -> Places:
        """On each side, the positions with the highest estimate, and those that are uncertain."""

        def level(positions: Places) -> Floats:
            return posterior.estimate(self.potential(positions, _ROUGH_NODES))

        sample = self.surface.places(self.surface.even_sample(sides, _SAMPLE))
        pitch_mm, tried = spacing_mm(sample.points_mm), self._starts(sample, posterior)
        tried = tried.where(np.isin(tried.sides, sides))
        if not len(tried.sides):
            return tried
        starts = tried.where(highest_apart(tried, level(tried), sides, 2, 1.5 * pitch_mm))
        highest = climb(level, self._touching, starts, pitch_mm * _STEPS, _TILT / pitch_mm)
        rows = np.concatenate([posterior.uncertain_rows(side) for side in sides])
        every = Places.joined([highest, self._touching(*self.surface.places(rows)[:2])])
        return every.where(np.isin(every.sides, sides))

    def around(self, position: Places, offsets_mm: Floats) -> Places:
        """Other points of the body in that one position, at these offsets (n, 2) across it."""
        (point_mm,), (inward,), radius_mm = *position[:2], RADII_MM[self.name]
        aside_mm = offsets_mm @ tangents(position.normals)[0]
        normals = unit(inward - aside_mm / radius_mm)
        if self.name != FLAT:
            aside_mm = radius_mm * (inward - normals)
        return Places(point_mm + aside_mm, normals, position.sides.repeat(len(normals)))

    def _starts(self, sample: Places, posterior: FitPosterior) -> Places:
        """Positions against the points of the sample."""
        if self.name == FLAT:
            return Places.joined([self._spanning(sample), self._tilted(posterior)])
        if self.name == HAND:
            # Where a head gets as near, more is induced in it.
            head = PlacedBody(HEAD, self.surface)._touching(*sample[:2])
            sample = sample.where(_is_apart(head, sample))
        return self._touching(*sample[:2]) if len(sample.sides) else sample

    def _spanning(self, sample: Places) -> Places:
        """Flat bodies along each point's normal, and across each recess, as the convex hull is."""
        along, planes = self._touching(*sample[:2]), self._hull.equations
        nearest = np.argmax(sample.points_mm @ planes[:, :3].T + planes[:, 3], axis=1)
        across = self._touching(sample.points_mm, planes[nearest, :3])
        return Places.joined([along, across.where(_is_apart(along, sample))])

    def _tilted(self, posterior: FitPosterior) -> Places:
        """Flat bodies over the strongest field, each tilted as far as its side goes."""
        sample = self.surface.places(self.surface.even_sample(SIDES, 2 * _SAMPLE))
        levels = posterior.estimate(field_at(sample.points_mm))
        rows = highest_apart(sample, levels, SIDES, 2, _APART_MM)
        strongest_mm = sample.points_mm[rows[np.argsort(-levels[rows])[:_STRONGEST]]]
        axes = SIDE_DIRECTIONS @ self.surface.enclosure.frame.rotation.T
        own, beside = (axes[rows] for rows in np.nonzero(np.abs(axes @ axes.T) < 0.5))
        inward = unit(own + 0.98 * beside).repeat(len(strongest_mm), axis=0)
        points_mm = np.tile(strongest_mm, (len(own), 1))
        gaps_mm = np.linalg.norm(self._touching(points_mm, inward).points_mm - points_mm, axis=1)
        # The peak lies between the point over the source and the edge that the body touches.
        to_edge_mm = np.sqrt(2) * gaps_mm[:, None] * own.repeat(len(strongest_mm), axis=0)
        return Places.joined(
            self._touching(points_mm + share * to_edge_mm, inward) for share in (0, 0.5, 1)
        )

    def _touching(self, points_mm: Floats, inward: Floats) -> Places:
        """The bodies moved, without turning, until they touch."""
        enclosure, separation_mm = self.surface.enclosure, self.surface.separation_mm
        if self.name == FLAT:
            corners_mm = self._hull.points[self._hull.vertices]
            heights_mm = (inward @ corners_mm.T).max(axis=1) + separation_mm
            rise_mm = heights_mm - np.sum(points_mm * inward, axis=1)
            return Places(points_mm + rise_mm[:, None] * inward, inward, enclosure.sides_of(inward))
        radius_mm = RADII_MM[self.name]
        centres = settled(enclosure, points_mm + radius_mm * inward, radius_mm + separation_mm)
        return Places(centres.points_mm - radius_mm * inward, inward, centres.sides)

    @cached_property
    def _hull(self) -> ConvexHull:
        # "QJ" lets a flat sheet have a hull too.
        return ConvexHull(self.surface.enclosure.shape.vertices_mm, qhull_options="QJ")


def _is_apart(positions: Places, sample: Places) -> Mask:
    """Whether each body is kept from the point that it was put against."""
    return np.asarray(np.linalg.norm(positions.points_mm - sample.points_mm, axis=1) > 1)
