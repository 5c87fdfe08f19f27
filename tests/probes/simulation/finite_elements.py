"""An independent solution for devices with an axis of symmetry, by scikit-fem.

It solves for u = r·A in the half plane, with solid parts of their true thickness. It shares neither
code nor method with the product.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import skfem
from scipy.constants import mu_0
from skfem.helpers import dot, grad


@dataclass(frozen=True)
class Solid:
    """A cylinder about the z axis, in millimetres."""

    diameter: float
    height: float
    z: float
    permeability: float = 1.0
    conductivity: float = 0.0

    def holds(self, r_m, z_m):
        return (1e3 * r_m < self.diameter / 2) & (abs(1e3 * z_m - self.z) < self.height / 2)


def _lines(fine_mm, lowest_mm):
    """Grid lines through each of `fine_mm`, further apart with the distance from them."""
    fixed = np.unique([lowest_mm, *fine_mm, 2000.0])
    lines = [fixed[-1:]]
    for start, end in itertools.pairwise(fixed):
        steps = np.geomspace(1e-3, end - start, 300)
        at = np.unique(np.append(start + steps, end - steps))
        size = 0.12 + 0.35 * np.abs(at[:, None] - np.array(fine_mm)).min(axis=1)
        cells = np.append(0, np.cumsum(np.diff(at) / size[1:]))
        count = int(np.ceil(cells[-1]))
        lines.append(
            np.append(start, np.interp(np.arange(1, count) * cells[-1] / count, cells, at))
        )
    return np.sort(np.concatenate(lines)) / 1e3


class Solution:
    """`loops` has the diameter, the height and the current phasor of each turn."""

    def __init__(self, loops, solids, frequency_hz):
        radii = [solid.diameter / 2 for solid in solids] + [loop[0] / 2 for loop in loops]
        heights = [solid.z + side * solid.height / 2 for solid in solids for side in (-1, 1)]
        heights += [loop[1] for loop in loops]
        mesh = skfem.MeshTri.init_tensor(_lines(radii, 0.0), _lines(heights, -2000.0))
        self._basis = skfem.Basis(mesh, skfem.ElementTriP2())

        @skfem.BilinearForm(dtype=complex)
        def form(u, v, w):
            inside = [(solid, solid.holds(*w.x)) for solid in solids]
            permeability = 1 + sum((solid.permeability - 1) * there for solid, there in inside)
            conductivity = sum(solid.conductivity * there for solid, there in inside)
            eddy = 2j * np.pi * frequency_hz * mu_0 * conductivity * u * v
            return (dot(grad(u), grad(v)) / permeability + eddy) / w.x[0]

        diameters, z_mm, currents = map(np.array, zip(*loops, strict=True))
        load = self._basis.probes(np.array([diameters / 2, z_mm]) / 1e3).T @ currents.astype(
            complex
        )
        system = skfem.condense(form.assemble(self._basis), load, D=self._basis.get_dofs())
        self._u = skfem.solve(*system)
        self._frequency_hz = frequency_hz

    def _at(self, r_mm, z_mm):
        return self._basis.probes(np.array([r_mm, z_mm]) / 1e3) @ self._u

    def h(self, points_mm):
        """H (n, 3) at points with y = 0 and x > 0."""
        r, z, step = points_mm[:, 0], points_mm[:, 2], 0.2
        outward = self._at(r, z - step) - self._at(r, z + step)
        axial = self._at(r + step, z) - self._at(r - step, z)
        return 1e6 * np.column_stack([outward, 0 * r, axial]) / (2 * step * r[:, None])

    def e(self, points_mm):
        """The induced E (n, 3) at the same points."""
        r, z = points_mm[:, 0], points_mm[:, 2]
        around = -2j * np.pi * self._frequency_hz * mu_0 * self._at(r, z) / (r / 1e3)
        return np.outer(around, [0, 1, 0])
