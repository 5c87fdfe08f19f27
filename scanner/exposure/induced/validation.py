"""The method of `potential` beside closed forms. The brief's annex shows these."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geometry.records import Floats
from probes.physics import round_loop_a, round_loop_h
from probes.signal.units import MU_0
from scanner.exposure.extrapolation.kernels import of_dipoles
from scanner.exposure.extrapolation.measured import FieldAt
from scanner.exposure.induced.potential import vector_potential

_UP = np.array([0.0, 0.0, 1.0])
_REACH_MM = 5000.0


class Comparison(NamedTuple):
    """One case's peak of the vector potential, in Wb/m."""

    case: str
    closed_form: float
    computed: float


def comparisons() -> Iterator[Comparison]:
    """Each is computed anew."""
    for diameter_mm, gap_mm in ((40.0, 2.0), (40.0, 10.0), (350.0, 50.0)):
        points_mm = np.outer(np.linspace(0.3, 0.7, 161) * diameter_mm, [1, 0, 0]) + gap_mm * _UP

        def loop(at_mm: Floats, diameter_mm: float = diameter_mm) -> Floats:
            return round_loop_h(at_mm, diameter_mm)

        yield Comparison(
            f"1 A in a {diameter_mm:g} mm loop, {gap_mm:g} mm from a flat body",
            float(np.linalg.norm(round_loop_a(points_mm, diameter_mm), axis=1).max()),
            _peak(loop, points_mm, math.inf),
        )

    def dipole(at_mm: Floats) -> Floats:
        moment = np.array([[1e6 / (4 * np.pi), 0, 0]])
        return np.asarray(of_dipoles("H", at_mm, np.zeros((1, 3)), moment)[..., 0])

    near_mm, moment_a_m2, gap_m = 20 * _UP[None], 1e-3, 0.02
    flat = MU_0 * moment_a_m2 / (8 * np.pi * gap_m**2)
    case = "A dipole of 0.001 A·m², parallel to a {} and 20 mm from it"
    yield Comparison(case.format("flat body"), flat, _peak(dipole, near_mm, math.inf))
    # Under the dipole, the sphere has R/(R + gap) of the flat body's field.
    yield Comparison(case.format("200 mm sphere"), flat * 100 / 120, _peak(dipole, near_mm, 100.0))
    yield Comparison(
        "A uniform 90 A/m about a 200 mm sphere",
        MU_0 * 90 * 0.1 / 2,
        _peak(lambda at_mm: np.broadcast_to([90.0, 0, 0], at_mm.shape), near_mm, 100.0),
    )


def _peak(field: FieldAt, points_mm: Floats, radius_mm: float) -> float:
    inward = np.broadcast_to(_UP, points_mm.shape)
    potential = vector_potential(points_mm, inward, radius_mm, _REACH_MM)(field)
    return float(np.linalg.norm(potential, axis=1).max())
