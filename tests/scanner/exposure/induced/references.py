"""The induced field by methods that share nothing with the product's."""

from dataclasses import dataclass

import numpy as np
import skfem
from scipy.constants import mu_0
from scipy.interpolate import RectBivariateSpline
from scipy.sparse import diags
from scipy.sparse.linalg import cg
from scipy.spatial.distance import cdist
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace


@dataclass(frozen=True)
class ExactField:
    """A known field of H, in the place of a fit's posterior."""

    field: object

    def estimate(self, quantity):
        return np.linalg.norm(quantity(self.field), axis=1)

    def upper_ends(self, quantity, groups):
        values = self.estimate(quantity)
        return np.array([values[groups == group].max() for group in range(groups.max() + 1)])

    def uncertain_rows(self, side):
        return np.arange(0)


def fourier_peak(field, centre_mm, step_mm, half_mm):
    """The peak of A in a half-space above that point, from the transform of Bz on its face."""
    across = np.arange(-half_mm, half_mm + step_mm / 2, step_mm)
    grid_mm = np.stack(np.meshgrid(across, across, [0.0], indexing="ij"), axis=-1) + centre_mm
    bz = mu_0 * field(grid_mm.reshape(-1, 3))[:, 2].reshape(len(across), -1)
    size = 4 * len(across)
    q = 2 * np.pi * np.fft.fftfreq(size, step_mm / 1e3)
    squares = np.add.outer(q**2, q**2)
    spectrum = np.fft.fft2(bz, (size, size)) / np.where(squares, squares, np.inf)
    ax, ay = np.fft.ifft2(1j * q * spectrum), np.fft.ifft2(-1j * q[:, None] * spectrum)
    return np.hypot(np.abs(ax), np.abs(ay)).max()


def of_wire(corners_mm):
    """The vector potential of 1 A in a closed polygon of short sides, as a function of points."""
    steps, middles = np.diff(corners_mm, axis=0), (corners_mm[1:] + corners_mm[:-1]) / 2
    return lambda points_mm: mu_0 / (4 * np.pi) * (1 / cdist(points_mm, middles)) @ steps


def finite_element_peak(potential):
    """The peak of A + grad φ on the face z = 0 of a large block, with no current through it."""
    outer = 48 + np.cumsum(4 * 1.7 ** np.arange(1, 8))
    across = np.concatenate([-outer[::-1], np.arange(-48, 49, 4.0), outer])
    mesh = skfem.MeshTet.init_tensor(across, across, 3 * (1.55 ** np.arange(12) - 1))
    basis = skfem.Basis(mesh, skfem.ElementTetP1(), intorder=1)
    at_nodes = potential(mesh.p.T)
    given = np.array([basis.interpolate(part) for part in at_nodes.T])
    load = skfem.LinearForm(lambda v, w: -dot(w.a, grad(v))).assemble(basis, a=given)
    stiffness = laplace.assemble(basis)
    phi, failed = cg(stiffness, load, M=diags(1 / stiffness.diagonal()))
    assert not failed
    face = np.flatnonzero(mesh.p[2] == 0)
    face = face[np.lexsort(mesh.p[1::-1, face])]
    spline = RectBivariateSpline(across, across, phi[face].reshape(len(across), -1))
    fine = np.linspace(-48, 48, 97)
    slopes = np.dstack([spline(fine, fine, dx=1), spline(fine, fine, dy=1)]).reshape(-1, 2)
    points_mm = np.stack(np.meshgrid(fine, fine, 0.0, indexing="ij"), axis=-1).reshape(-1, 3)
    return np.linalg.norm(potential(points_mm)[:, :2] + slopes, axis=1).max()


def in_sphere(moment, dipole_m, points_m):
    """|A| in a sphere about the origin, from a dipole outside it (Heller and van Hulsteyn)."""
    apart, p = dipole_m - points_m, np.linalg.norm(dipole_m)
    d = np.linalg.norm(apart, axis=1, keepdims=True)
    along = (apart @ dipole_m)[:, None] / d
    f = d * d * (p + along)
    g = (d**2 / p + 2 * d + 2 * p + along) * dipole_m - (d + 2 * p + along) * points_m
    top = f * np.cross(points_m, moment) - (g @ moment)[:, None] * np.cross(points_m, dipole_m)
    return 1e-7 * np.linalg.norm(top / f**2, axis=1)
