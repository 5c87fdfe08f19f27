"""The poses in which a shape can rest on a level surface."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree, QhullError

from geometry.frames import Frame, aperture_axes, rotation_matrix, unit
from geometry.records import Floats, Vector, vector
from geometry.shapes import Shape

MAX_POSES = 12
_LEAST_TILT_DEG = 1.0
_ROLLING_DEG = 12.0
"""Facets that follow each other in smaller steps are one round side."""
_SQUARE_DEG = 0.05
_CONTACT = 5e-4
"""What comes this near to the ground, as a share of the shape's size, stands on it."""


@dataclass(frozen=True)
class RestingPose:
    """One way to put a shape down."""

    rotation_deg: Vector
    """As `[eut]` takes it: about the fixed x, y and z axes in turn."""
    size_mm: Vector
    """Along x, y and z, once it is turned."""
    tilt_deg: float
    """How far it can be tilted before it tips over. Near zero on a round side."""


def resting_poses(shape: Shape) -> list[RestingPose]:
    """At most `MAX_POSES` poses: as drawn if it rests so, and then the steadiest first.

    The shape is taken to be of one material. Each pose is turned square to the x and y axes.
    """
    try:
        hull = ConvexHull(shape.vertices_mm)
    except QhullError:  # a flat sheet lies on either side
        offsets = shape.vertices_mm - shape.vertices_mm.mean(axis=0)
        normal = np.linalg.eigh(offsets.T @ offsets)[1][:, 0]
        poses = [_pose(shape.vertices_mm, _squared(up), 90.0) for up in (normal, -normal)]
    else:
        corners, centre = shape.vertices_mm[hull.vertices], _centre_of_mass(shape, hull.volume)
        poses = []
        for ups in _sides(hull, centre):
            up = _squared(ups[0])
            tilt_deg = _tilt_deg(corners - centre, up)
            if tilt_deg >= _LEAST_TILT_DEG or np.linalg.norm(ups - up, axis=1).max() > 1:
                poses.append(_pose(corners, up, tilt_deg))
    poses.sort(key=lambda pose: (any(pose.rotation_deg[:2]), -pose.tilt_deg, pose.rotation_deg))
    return poses[:MAX_POSES]


def in_pose(shape: Shape, pose: RestingPose) -> Frame:
    """The frame that turns a shape into a pose, and puts its bottom centre at the origin."""
    rotation = rotation_matrix(pose.rotation_deg)
    return Frame(-shape.moved(Frame(rotation=rotation)).bottom_centre_mm, rotation)


def _centre_of_mass(shape: Shape, hull_mm3: float) -> Floats:
    """That of the solid; of the skin, if the faces do not enclose one."""
    middle = shape.bounds_mm.mean(axis=0)
    a, b, c = (shape.vertices_mm[corners] - middle for corners in shape.faces.T)
    normals = np.cross(b - a, c - a)
    areas, volumes = np.linalg.norm(normals, axis=1), np.einsum("ij,ij->i", a, normals) / 6
    closed = np.linalg.norm(normals.sum(axis=0)) < 1e-3 * areas.sum()
    if closed and 1e-3 * hull_mm3 < abs(volumes.sum()) < 1.5 * hull_mm3:
        return np.asarray(middle + volumes @ (a + b + c) / 4 / volumes.sum())
    return np.asarray(middle + areas @ (a + b + c) / 3 / areas.sum())


def _sides(hull: ConvexHull, centre: Floats) -> list[Floats]:
    """For each side that has the centre over it, which ways (n, 3) are up: the best way first."""
    ups, corners = -hull.equations[:, :3], hull.points[hull.simplices] - centre
    shares = np.einsum("nkj,nj->nk", np.cross(corners, corners[:, [1, 2, 0]]), ups)
    areas = np.abs(shares.sum(axis=1))
    under = np.abs(shares).sum(axis=1) <= areas * (1 + 1e-6)
    _, cells = np.unique(np.round(ups * 50).astype(int) @ [1, 101, 101**2], return_inverse=True)
    # Of the facets that face nearly the same way, the one that holds the centre lowest.
    rows = np.flatnonzero(under & (areas > 0))
    rows = rows[np.argsort(-np.einsum("nj,nj->n", corners[rows, 0], ups[rows]), kind="stable")]
    rows = rows[np.unique(cells[rows], return_index=True)[1]]
    is_square = np.abs(ups[rows]).max(axis=1) > np.cos(np.radians(_SQUARE_DEG))
    rows = rows[np.lexsort((-np.bincount(cells, areas)[cells[rows]], ~is_square))]
    pairs = KDTree(ups[rows]).query_pairs(np.radians(_ROLLING_DEG), output_type="ndarray")
    graph = coo_matrix((np.ones(len(pairs)), pairs.T), shape=(len(rows), len(rows)))
    count, sides = connected_components(graph, directed=False)
    return [ups[rows[sides == side]] for side in range(count)]


def _squared(up: Floats) -> Floats:
    return unit(np.where(np.abs(up) < np.radians(_SQUARE_DEG), 0.0, up))


def _tilt_deg(corners: Floats, up: Floats) -> float:
    """`corners` count from the centre of mass."""
    heights = corners @ up
    feet = corners[heights <= heights.min() + _CONTACT * np.ptp(corners, axis=0).max()]
    base = shapely.multipoints(feet @ aperture_axes(up)[:, :2]).convex_hull
    below = shapely.Point(0, 0)
    margin = base.boundary.distance(below) if base.area and base.contains(below) else 0.0
    return round(float(np.degrees(np.arctan2(margin, -heights.min()))), 1)


def _pose(corners: Floats, up: Floats, tilt_deg: float) -> RestingPose:
    angles = np.degrees([np.arctan2(up[1], up[2]), -np.arcsin(np.clip(up[0], -1, 1)), 0.0])
    angles[2] = _squaring_deg((corners @ rotation_matrix(angles).T)[:, :2])
    angles = np.round(angles, 2) + 0.0
    size_mm = np.ptp(corners @ rotation_matrix(angles).T, axis=0)
    return RestingPose(vector(angles.astype(float)), vector(size_mm), tilt_deg)


def _squaring_deg(flat: Floats) -> float:
    """The least turn about z that sets a footprint square; none if that gains little."""
    footprint = shapely.multipoints(flat).convex_hull
    rectangle = shapely.oriented_envelope(footprint)
    worthwhile = 0.999 if footprint.area > 0.9 * rectangle.area else 0.85
    if not 0 < rectangle.area < worthwhile * np.ptp(flat, axis=0).prod():
        return 0.0
    x, y = np.diff(shapely.get_coordinates(rectangle)[:2], axis=0)[0]
    return float((45 - np.degrees(np.arctan2(y, x))) % 90 - 45)
