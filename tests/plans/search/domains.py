"""Lines, planes and volumes along the lab's axes."""

import numpy as np

from plans.domains.candidates import CandidatePoints
from plans.domains.sampled import Lattice, SampledDomain
from plans.routing.context import Access


def grid_space(low_mm, high_mm, scale_mm=20.0, access=None, relaxation=None, pitch_mm=None):
    """One side, "area". `access` and `relaxation` are functions of points (n, 3)."""
    counts = np.round(np.subtract(high_mm, low_mm) / (pitch_mm or scale_mm / 5)).astype(int) + 1
    lines = map(np.linspace, low_mm, high_mm, counts)
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3)
    rows = np.arange(len(points)).reshape(counts)
    edges = [
        np.column_stack([np.delete(rows, -1, axis).ravel(), np.delete(rows, 0, axis).ravel()])
        for axis in range(3)
    ]

    def classify(points_mm):
        inside, count = np.clip(points_mm, low_mm, high_mm).astype(float), len(points_mm)
        return CandidatePoints(
            inside,
            np.tile([0.0, 0.0, 1.0], (count, 1)),
            np.full(count, "area"),
            relaxation(inside) if relaxation else np.ones(count),
            np.full(count, scale_mm),
            access(inside) if access else np.full(count, Access.REACHED),
        )

    lattice = Lattice(points, np.vstack(edges), np.ones(len(points)))
    return SampledDomain(max(int((counts > 1).sum()), 1), lattice, classify)


def charge(at_mm, strength=20_000):
    """E = strength/r², whose maximum in any space is at the place nearest to it."""
    return lambda points_mm: strength / ((points_mm - at_mm) ** 2).sum(axis=1)
