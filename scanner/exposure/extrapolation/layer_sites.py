"""Where the equivalent sources lie, and their fields."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geometry.records import Floats, Ints
from plans.search.cover import thin
from scanner.exposure.extrapolation.kernels import of_charges
from scanner.exposure.extrapolation.measured import Measured
from scanner.exposure.extrapolation.surface import EvaluationSurface

DEPTH_MM = 2.0

_FINEST_MM = 2.4
_PITCH = 0.25
"""In distances from the nearest reading, which can tell nothing finer apart."""
_MOST_POINTS = 1500
_AREA = 1.4
"""What a source stands for, in pitches squared."""
_PATCH_MM = 7.0
_SHARED_MM = 6.0
"""What is learnt of a point's variance is shared this far."""
_FINE_SHARE = 0.02
"""A patch has at least this share of its variance in fine structure."""


@dataclass(frozen=True, eq=False)
class LayerSites:
    """Point charges under the skin, and smooth patches of them. Arrays list the points first.

    E has all of them a second time as small loops, for the part that changing flux induces.
    """

    surface: EvaluationSurface
    rows: Ints
    """The surface's point over each of them."""
    pitches_mm: Floats
    kinds: int

    @staticmethod
    def under(surface: EvaluationSurface, measured: Measured) -> "LayerSites":
        """Close together where the readings are near."""
        apart_mm = KDTree(measured.positions_mm).query(surface.skin_mm)[0]
        pitches_mm = np.maximum(_PITCH * apart_mm, max(_FINEST_MM, 0.85 * surface.pitch_mm))
        order, kinds = np.argsort(pitches_mm, kind="stable"), 2 if measured.field == "E" else 1
        while True:
            rows = order[thin(surface.skin_mm[order], pitches_mm[order])]
            if len(rows) * kinds <= _MOST_POINTS:
                return LayerSites(surface, rows, pitches_mm[rows], kinds)
            pitches_mm = pitches_mm * 1.15

    @cached_property
    def places_mm(self) -> Floats:
        """(points, 3)."""
        return self.surface.under(self.rows, DEPTH_MM)

    @cached_property
    def areas_mm2(self) -> Floats:
        """What each source stands for."""
        pitches_mm = np.append(self.pitches_mm, self._widths_mm[self._centres])
        return np.tile(_AREA * pitches_mm**2, self.kinds)

    @cached_property
    def sharing(self) -> csr_array:
        """Weights that share what is learnt of each source with its neighbours."""
        of_points = self._bells(np.arange(len(self.rows)), np.maximum(self.pitches_mm, _SHARED_MM))
        of_patches = self._bells(self._centres, self._widths_mm)[:, self._centres]
        return csr_array(block_diag([csr_array(of_points), csr_array(of_patches)] * self.kinds))

    def point_fields(self, points_mm: Floats) -> Floats:
        """The fields (n, 3, kinds · points) of the points alone, in single precision."""
        origin_mm, single = self.places_mm[0], np.float32
        points, places = ((mm - origin_mm).astype(single) for mm in (points_mm, self.places_mm))
        charges = of_charges(points, places)
        if self.kinds == 1:
            return charges
        normals = self.surface.normals[self.rows].astype(single)
        return np.dstack([charges, np.cross(normals.T[None], charges, axis=1)])

    def with_patches(self, of_points: Floats) -> Floats:
        """Vectors (n, 3, sources), from those of the points."""
        flat = np.split(of_points.reshape(3 * len(of_points), -1), self.kinds, axis=1)
        patches = self._patches.astype(np.float32)
        columns = [part for kind in flat for part in (kind, kind @ patches)]
        return np.hstack(columns).reshape(len(of_points), 3, -1)

    def on_points(self, strengths: Floats) -> Floats:
        """The strengths (sources, m), with those of the patches shared out to the points."""
        kinds = (np.split(kind, [len(self.rows)]) for kind in np.split(strengths, self.kinds))
        return np.vstack([points + self._patches @ patches for points, patches in kinds])

    def with_fine_structure(self, variances: Floats) -> Floats:
        """The same variances, with each point's raised to its share of the patches over it."""
        points, patches = np.split(variances.reshape(self.kinds, -1), [len(self.rows)], axis=1)
        least = _FINE_SHARE * patches @ self._patches.T
        return np.hstack([np.maximum(points, least), patches]).ravel()

    def fine_density(self, variances: Floats) -> Floats:
        """The variance (points,) for each unit of area, without the patches'."""
        densities = (variances / self.areas_mm2).reshape(self.kinds, -1)
        return np.asarray(densities[:, : len(self.rows)].sum(axis=0))

    @cached_property
    def _keys(self) -> Floats:
        """Coordinates in which the two faces of a thin wall lie apart."""
        return np.hstack([self.places_mm, _PATCH_MM * self.surface.normals[self.rows]])

    @cached_property
    def _widths_mm(self) -> Floats:
        return np.maximum(_PATCH_MM, 1.6 * self.pitches_mm)

    @cached_property
    def _centres(self) -> Ints:
        return thin(self._keys, self._widths_mm)

    @cached_property
    def _patches(self) -> Floats:
        """(points, patches): each patch's share on each point."""
        bells = self._bells(self._centres, self._widths_mm) * self.pitches_mm**2
        return np.asarray(bells.T / bells.sum(axis=1))

    def _bells(self, centres: Ints, widths_mm: Floats) -> Floats:
        apart = cdist(self._keys[centres], self._keys) / widths_mm[centres, None]
        return np.where(apart < 3, np.exp(-0.5 * apart**2), 0)
