"""Lattices for lines, planes and volumes: rows of points, closer together where it matters."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from geometry.records import Floats
from plans.domains.sampled import Lattice

_FINE_STEPS = 4000


def graded(
    low: float, high: float, step: Callable[[Floats], Floats], through: Floats | None = None
) -> Floats:
    """Values from `low` to `high`, about `step(value)` apart, and those of `through` between."""
    inner = [] if through is None else [value for value in through if low < value < high]
    values = [np.array([low])]
    for start, end in itertools.pairwise([low, *inner, high] if high > low else []):
        fine = np.linspace(start, end, _FINE_STEPS + 1)
        steps = np.append(0, np.cumsum(np.diff(fine) / step((fine[1:] + fine[:-1]) / 2)))
        count = int(np.ceil(steps[-1]))
        values.append(np.interp(np.linspace(0, steps[-1], count + 1)[1:], steps, fine))
    return np.concatenate(values)


def evenly(low: float, high: float, step: float) -> Floats:
    """Values from `low` to `high`, at most `step` apart."""
    return np.linspace(low, high, int(np.ceil((high - low) / step)) + 1)


def block(xs: Floats, ys: Floats, zs: Floats) -> Floats:
    """Every combination, as points (i, j, k, 3)."""
    return np.stack(np.meshgrid(xs, ys, zs, indexing="ij"), axis=-1)


def lattice_of(points_mm: Floats) -> Lattice:
    """The lattice of points (..., 3) whose neighbours in the array are neighbours in space."""
    points = points_mm.reshape(*(size for size in points_mm.shape[:-1] if size > 1), 3)
    index = np.arange(points.size // 3).reshape(points.shape[:-1])
    weights, edges = np.ones(index.shape), [np.empty((0, 2), dtype=np.int64)]
    for axis in range(index.ndim):
        weights *= np.linalg.norm(np.gradient(points, axis=axis), axis=-1)
        rows = np.moveaxis(index, axis, 0)
        edges.append(np.column_stack([rows[:-1].ravel(), rows[1:].ravel()]))
    faces = np.empty((0, 3), dtype=np.int64)
    if index.ndim == 2:
        a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
        faces = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    return Lattice(points.reshape(-1, 3), np.vstack(edges), weights.ravel(), faces)


def joined(lattices: Sequence[Lattice]) -> Lattice:
    """One lattice with the points, edges and faces of all."""
    starts = np.cumsum([0, *(len(lattice.points_mm) for lattice in lattices)])
    pairs = list(zip(lattices, starts, strict=False))
    return Lattice(
        np.vstack([lattice.points_mm for lattice in lattices]),
        np.vstack([lattice.edges + start for lattice, start in pairs]),
        np.concatenate([lattice.weights for lattice in lattices]),
        np.vstack([lattice.faces + start for lattice, start in pairs]),
    )
