"""The evaluation surface about an enclosure, as a search domain."""

from collections.abc import Callable, Collection, Mapping

import numpy as np
from scipy.spatial import KDTree

from geometry.offset import grid_pitch_mm, offset_surface, project
from geometry.records import Floats, Mask
from plans.domains.candidates import CandidatePoints
from plans.domains.sampled import Lattice, SampledDomain
from plans.routing.context import Access, ScanContext
from probes.findings import Refused, error

_LARGE = 1300.0
"""The area, in squares of `d_meas`, that a survey covers with about 900 readings."""
_MOST_SPARSE = 3.0
"""The largest scale, in `d_meas`."""


def surface_domain(
    context: ScanContext,
    d_meas_mm: float,
    sides: Collection[str],
    *,
    limbs: Mapping[str, float] | None = None,
    within: Callable[[Floats], Mask] | None = None,
    fitted: bool = False,
) -> SampledDomain:
    """These sides of the surface at `d_meas_mm`, or the points (n, 3) of them that are `within`.

    `limbs` gives the factor of table 4-1 for each side that is relaxed. If it is `fitted`, a large
    surface is surveyed more sparsely.
    """
    enclosure = context.enclosure
    if grid_pitch_mm(enclosure, d_meas_mm) > d_meas_mm:
        size = " x ".join(f"{mm:.0f}" for mm in enclosure.shape.extents_mm)
        message = (
            f"the enclosure measures {size} mm, and scanning all of it at {d_meas_mm:.4g} mm would "
            "take more points than the limit allows. Check mesh_unit, or use a larger separation."
        )
        raise Refused(error("", message, "job-too-large"))
    surface, facing = offset_surface(enclosure, d_meas_mm, closed_by=context.scene.ground)
    thirds = np.repeat(surface.face_areas_mm2() / 3, 3)
    areas = np.bincount(surface.faces.ravel(), thirds).astype(float)
    scanned = np.isin(enclosure.sides_of(facing), list(sides))
    if fitted and within is not None:
        scanned &= within(surface.vertices_mm)
    scale = _scale(context, d_meas_mm, float(areas[scanned].sum()) if fitted else 0.0)

    def classify(points_mm: Floats) -> CandidatePoints:
        points, normals, arrived = project(enclosure, points_mm, d_meas_mm)
        names = enclosure.sides_of(normals)
        inside = arrived & np.isin(names, list(sides))
        if within is not None:
            inside &= within(points)
        access = np.full(len(points), Access.OUTSIDE, dtype=np.int64)
        access[inside] = context.access(points[inside], normals[inside])
        factors = np.ones(len(points))
        for side, factor in (limbs or {}).items():
            factors[names == side] = factor
        return CandidatePoints(points, normals, names, factors, scale(points), access)

    lattice = Lattice(surface.vertices_mm, surface.edges(), areas, surface.faces)
    return SampledDomain(2, lattice, classify)


def _scale(context: ScanContext, d_meas_mm: float, area_mm2: float) -> Callable[[Floats], Floats]:
    """The width of the features that a search of that area looks for, at any points (n, 3).

    That is `d_meas`, as over any small source. On a large EUT that declares its antennas it is
    more, but not near a small antenna. The fit then says which hidden source is ruled out.
    """
    antennas, frame = context.eut.antennas, context.enclosure.frame
    sparse_mm = min(np.sqrt(area_mm2 / _LARGE), _MOST_SPARSE * d_meas_mm)
    if sparse_mm <= d_meas_mm or not antennas:
        return lambda points_mm: np.full(len(points_mm), d_meas_mm)
    windings = [
        (KDTree(frame.to_parent(one.outline(360))), min(one.extents_mm)) for one in antennas
    ]

    def scale(points_mm: Floats) -> Floats:
        near = [np.hypot(tree.query(points_mm)[0] / 2, size_mm / 6) for tree, size_mm in windings]
        return np.asarray(np.clip(np.min(near, axis=0), d_meas_mm, sparse_mm))

    return scale
