"""The evaluation surface about an enclosure, as a search domain."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from geometry.offset import grid_pitch_mm, offset_surface, project
from geometry.records import Floats, Mask
from plans.domains.candidates import CandidatePoints
from plans.domains.sampled import Lattice, SampledDomain
from plans.routing.context import Access, ScanContext
from probes.findings import Refused, error


def surface_domain(
    context: ScanContext,
    d_meas_mm: float,
    sides: Collection[str],
    *,
    limbs: Mapping[str, float] | None = None,
    within: Callable[[Floats], Mask] | None = None,
) -> SampledDomain:
    """These sides of the surface at `d_meas_mm`, or the points (n, 3) of them that are `within`.

    `limbs` gives the factor of table 4-1 for each side that is relaxed.
    """
    enclosure = context.enclosure
    if grid_pitch_mm(enclosure, d_meas_mm) > d_meas_mm:
        size = " x ".join(f"{mm:.0f}" for mm in enclosure.shape.extents_mm)
        message = (
            f"the enclosure measures {size} mm, and scanning all of it at {d_meas_mm:.4g} mm would "
            "take more points than the limit allows. Check mesh_unit, or use a larger separation."
        )
        raise Refused(error("", message, "job-too-large"))
    surface, _ = offset_surface(enclosure, d_meas_mm, closed_by=context.scene.ground)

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
        return CandidatePoints(
            points, normals, names, factors, np.full(len(points), d_meas_mm), access
        )

    thirds = np.repeat(surface.face_areas_mm2() / 3, 3)
    areas = np.bincount(surface.faces.ravel(), thirds).astype(float)
    lattice = Lattice(surface.vertices_mm, surface.edges(), areas, surface.faces)
    return SampledDomain(2, lattice, classify)
