"""What the procedures that scan vertical lines share."""

from collections.abc import Iterator, Sequence

import numpy as np

from geometry.records import Floats
from plans.domains.lattices import evenly
from plans.domains.sampled import SampledDomain
from plans.model.eut import Eut
from plans.routing.context import Access, ScanContext
from plans.rules.limb_zones import LEG_MM
from probes.findings import Finding, error, warning

NEVER_AVERAGED = error(
    "D.2.2",
    "spatial averaging never applies to a floor-mounted device. Remove average = true.",
    "conflicting-keys",
)


def is_floor_mounted(eut: Eut) -> bool:
    """D.2: it lies on the floor, lower than a torso, and is flat or faces up or down."""
    facing = np.reshape([antenna.frame.rotation[:, 2] for antenna in eut.keys.antennas], (-1, 3))
    top_mm = eut.frame().origin_mm[2] + eut.whole.bounds_mm[1, 2]
    low = eut.keys.support == "floor" and top_mm < LEG_MM
    flat = eut.whole.extents_mm[2] < eut.whole.extents_mm[:2].min()
    return bool(low and (len(facing) or flat) and np.all(np.abs(facing[:, 2]) > np.sqrt(0.5)))


def up_from(foot_mm: Sequence[float] | Floats, heights_mm: Sequence[float] | Floats) -> Floats:
    """Points (n, 3) at these heights of the vertical through a point."""
    return np.array([[foot_mm[0], foot_mm[1], height] for height in heights_mm])


def nearest_approach_mm(context: ScanContext, foot_mm: Floats, top_mm: float) -> float:
    """How near the line from `foot_mm` (3,) up to `top_mm` comes to the enclosure."""
    points = up_from(foot_mm, evenly(foot_mm[2], top_mm, 1.0))
    return float(context.enclosure.distance(points).min())


def cleared(context: ScanContext, foot_mm: Floats, top_mm: float) -> Floats:
    """The line's foot, moved out by the stage's tolerance if it is right on the limit.

    Raises `TooNear` for a line that is nearer than that.
    """
    points = up_from(foot_mm, evenly(foot_mm[2], top_mm, 1.0))
    distance, normals = context.enclosure.outward(points)
    row = distance.argmin()
    # Between two samples, a line can pass through a wall.
    nearest_mm = 0.0 if distance[row] <= 0.5 else round(float(distance[row]), 3)
    if distance_error := context.distance_error(nearest_mm, can_fit=False):
        raise distance_error
    shortfall_mm = max(context.closest_mm - distance[row], 0.0)
    return np.asarray(foot_mm + shortfall_mm * normals[row] * [1, 1, 0])


def support_findings(domain: SampledDomain) -> Iterator[Finding]:
    """Yields a warning for lines that run through the EUT's support."""
    nodes = domain.nodes[domain.nodes.access == Access.SUPPORT]
    if len(nodes):
        low, high = nodes.points_mm[:, 2].min(), nodes.points_mm[:, 2].max()
        message = (
            f"from {low:.0f} to {high:.0f} mm it runs "
            "through the EUT's support or too near it, and is not scanned there."
        )
        yield warning(
            "5.3.6.3", message, "blocked-by-support", item=", ".join(dict.fromkeys(nodes.sides))
        )
