"""A `SearchDomain` made from a lattice and a rule that classifies points."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from geometry.records import Floats, Ints, Mask
from plans.domains.candidates import CandidatePoints
from plans.routing.context import Access

_BISECTIONS = 6


@dataclass(frozen=True, eq=False)
class Lattice:
    """Points that cover a domain, with their neighbours and weights."""

    points_mm: Floats
    edges: Ints
    """(n, 2): neighbours."""
    weights: Floats
    """The length, area or volume that each point stands for."""
    faces: Ints = field(default_factory=lambda: np.empty((0, 3), dtype=np.int64))
    """Triangles, where it is a surface. They serve pictures only."""


@dataclass(frozen=True, eq=False)
class SampledDomain:
    """A search domain made of a lattice, and a function that classifies any point."""

    dimensions: int
    lattice: Lattice
    classify: Callable[[Floats], CandidatePoints]
    """Does what `SearchDomain.locate` promises."""

    def locate(self, points_mm: Floats) -> CandidatePoints:
        """The nearest point of the domain to each of these, and what holds there."""
        return self.classify(np.reshape(points_mm, (-1, 3)))

    @cached_property
    def nodes(self) -> CandidatePoints:
        """The lattice's own points, row for row."""
        return self.locate(self.lattice.points_mm)

    @cached_property
    def candidates(self) -> CandidatePoints:
        """The nodes, then a pair of points astride each border that an edge crosses."""
        edges = np.vstack([self.lattice.edges, self.lattice.edges[:, ::-1]])
        inner, outer = self.nodes[edges[:, 0]], self.nodes[edges[:, 1]]
        crosses = inner.reached & ~_alike(inner, outer)
        inner, outer = inner[crosses], outer[crosses]
        if len(inner) == 0:
            return self.nodes
        for _ in range(_BISECTIONS):
            middle = self.locate((inner.points_mm + outer.points_mm) / 2)
            same = _alike(inner, middle)
            inner, outer = _either(same, middle, inner), _either(same, outer, middle)
        # An edge between two reachable regions was walked from both ends.
        return CandidatePoints.join([self.nodes, inner, outer[~outer.reached]])

    def shares_reached(self, access: Ints) -> dict[str, float]:
        """The share reached of each side with anything to scan, given each point's `access`."""
        access, sides = access[: len(self.nodes)], self.nodes.sides
        counts = np.isin(access, (Access.REACHED, Access.UNREACHED))
        weights = np.maximum(self.lattice.weights, 1e-12)
        return {
            str(side): float(np.average(access[rows] == Access.REACHED, weights=weights[rows]))
            for side in dict.fromkeys(sides[counts])
            for rows in [counts & (sides == side)]
        }


def _alike(first: CandidatePoints, second: CandidatePoints) -> Mask:
    same_region = (first.sides == second.sides) & (first.relaxation == second.relaxation)
    return np.asarray(same_region & (first.access == second.access))


def _either(take_first: Mask, first: CandidatePoints, second: CandidatePoints) -> CandidatePoints:
    return CandidatePoints.join([first, second])[
        np.arange(len(first)) + np.where(take_first, 0, len(first))
    ]
