"""The EUT's enclosure where it stands in the lab, and its sides."""

from functools import cached_property
from typing import Literal, get_args

import numpy as np
import shapely
from numpy.typing import ArrayLike

from geometry.bodies import MeshBody
from geometry.frames import Frame, unit
from geometry.io.holes import lids_of
from geometry.io.triangles import RawMesh
from geometry.records import Floats, Labels
from geometry.shapes import Shape

Side = Literal["top", "bottom", "front", "back", "left", "right"]
SIDES: tuple[Side, ...] = get_args(Side)

UPRIGHT_SIDES: tuple[Side, ...] = ("front", "back", "left", "right")
SIDE_DIRECTIONS = np.array(
    [[0, 0, 1], [0, 0, -1], [0, -1, 0], [0, 1, 0], [-1, 0, 0], [1, 0, 0]], dtype=float
)
"""In the EUT frame, in the order of `SIDES`."""


class Enclosure(MeshBody):
    """The EUT's outer surface, placed in the lab.

    `shape` is in the lab frame. `frame` is the EUT frame, which turns over with the EUT.
    """

    def __init__(self, shape_in_eut_frame: Shape, frame: Frame) -> None:
        super().__init__("the enclosure", shape_in_eut_frame.moved(frame))
        self.frame = frame

    @cached_property
    def lids(self) -> tuple[MeshBody, ...]:
        """What keeps the probe out of holes in the mesh, where skin may be missing. Not skin."""
        lids = lids_of(RawMesh(self.shape.vertices_mm, self.shape.faces))
        return (MeshBody("a hole in the enclosure", Shape(*lids)),) if len(lids.faces) else ()

    def outward(self, points_mm: ArrayLike) -> tuple[Floats, Floats]:
        """`d_meas` (n,) of each point (5.3.1), and its direction (n, 3) from the enclosure."""
        distance, nearest = self.closest(points_mm)
        return distance, unit(np.reshape(points_mm, (-1, 3)) - nearest)

    def direction_of(self, side: Side) -> Floats:
        """Which way `side` faces in the lab."""
        return np.asarray(self.frame.rotation @ SIDE_DIRECTIONS[SIDES.index(side)])

    def sides_of(self, normals: Floats) -> Labels:
        """The side nearest to each direction (n, 3) from the enclosure."""
        alignment = normals @ self.frame.rotation @ SIDE_DIRECTIONS.T
        return np.asarray(np.array(SIDES)[np.argmax(alignment, axis=1)])

    def footprint(self) -> shapely.Polygon:
        """The outline seen from above, without holes; the convex hull if it is in pieces."""
        corners = self.shape.vertices_mm[:, :2]
        triangles = shapely.polygons(corners[self.shape.faces])
        outline = shapely.union_all(triangles[shapely.area(triangles) > 1e-6], grid_size=1e-3)
        if not isinstance(outline, shapely.Polygon) or outline.is_empty:
            outline = shapely.multipoints(corners).convex_hull.buffer(1e-3, join_style="mitre")
        return shapely.Polygon(outline.exterior)
