"""A fit's estimate, painted on the surface at the separation."""

import numpy as np
from scipy.spatial import KDTree

from geometry.offset import grid_pitch_mm, offset_surface
from geometry.shapes import Shape
from scanner.report.pictures import heat
from scanner.report.pictures.layers import Solid
from scanner.report.view import TaskView

_LIFT_MM = 0.4
"""At touch position the paint lies this far out, so that the enclosure does not hide it."""
_LEAST_OFFSET_MM = 2.0
_MOST_VERTICES = 8000
_REACH = 2.5
"""In usual spacings of a map's points. A place that is further from all of them is not painted."""


def fitted_surface(task: TaskView) -> Solid | None:
    """The sides that have a source model; None if there is none."""
    maps = {
        estimate.side: estimate.source.side_map
        for estimate in task.estimates
        if estimate.source and estimate.source.side_map
    }
    points_mm = np.reshape([point for one in maps.values() for point in one.points_mm], (-1, 3))
    if len(points_mm) < 2:
        return None
    values = np.concatenate([one.values for one in maps.values()])
    enclosure, lifted_mm = task.scene.enclosure, max(task.info.d_sep_mm or 0.0, _LIFT_MM)
    offset_mm = max(lifted_mm, _LEAST_OFFSET_MM)
    x, y, z = np.ptp(enclosure.bounds_mm, axis=0) + 2 * offset_mm
    affordable_mm = float(np.sqrt(2 * (x * y + y * z + z * x) / _MOST_VERTICES))
    pitch_mm = max(grid_pitch_mm(enclosure, offset_mm), affordable_mm)
    shell, normals = offset_surface(enclosure, offset_mm, pitch_mm)
    vertices_mm = shell.vertices_mm - (offset_mm - lifted_mm) * normals

    tree = KDTree(points_mm)
    spacing_mm = float(np.quantile(tree.query(points_mm, k=2)[0][:, 1], 0.9))
    painted = np.isin(enclosure.sides_of(normals), list(maps))
    painted &= tree.query(vertices_mm)[0] < _REACH * spacing_mm
    shape = Shape(vertices_mm, shell.faces).only(np.flatnonzero(painted[shell.faces].any(axis=1)))
    logs = np.log(np.maximum(values, 1e-6 * values.max()))
    field = np.exp(heat.interpolated(points_mm, logs, shape.vertices_mm, spacing_mm / 4))
    return Solid("", None, shape, values=field)
