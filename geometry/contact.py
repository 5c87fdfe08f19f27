"""Laying a part against the skin of another, as a phone is laid on a charger."""

from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from geometry.bodies import MeshBody
from geometry.frames import Frame, aperture_axes
from geometry.records import Floats
from geometry.shapes import Shape

_LEVEL = float(np.cos(np.radians(5)))
"""A face counts as level if its normal has more of its length along z."""
_CELLS = 150
_FINEST_MM = 0.5
_SLIDE_COST = 0.05
"""A part slides up a slope only if each millimetre of that brings it this much nearer."""
_AXES_IN_THE_FACE = (
    np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]], dtype=float).T,
    np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]], dtype=float).T,
    np.eye(3),
)
"""A part's axes in the frame of a face, by which of them is to lie along the normal."""


class Contact(NamedTuple):
    """Where a part comes to lie."""

    frame: Frame
    """The part's own frame, in that of the skin."""
    gap_mm: float
    """What is left between the part and the skin at the point, since it rests elsewhere."""


def laid_against(
    part: Shape,
    skin: MeshBody,
    point_mm: ArrayLike,
    normal: ArrayLike,
    rotation: Floats | None = None,
    lowest_mm: float = -np.inf,
) -> Contact:
    """Centres `part` over a point on or under the skin, and lowers it along `normal` to touch.

    Without a `rotation`, it stands as it is on a level face, and has its broadest face against
    any other. On a slope it slides up as far as it must to clear a ledge, and to stay above the
    height `lowest_mm`.
    """
    face = Frame(np.asarray(point_mm, dtype=float), aperture_axes(normal))
    is_level = abs(face.rotation[2, 2]) > _LEVEL
    if rotation is None:
        rotation = _lying(part, face.rotation, is_level)
    seen = part.moved(Frame(rotation=face.rotation.T @ rotation))
    centred = seen.moved(Frame(-seen.bottom_centre_mm))

    pitch_mm = max(float(centred.extents_mm[:2].max()) / _CELLS, _FINEST_MM)
    columns, rows = (centred.extents_mm[:2] / 2 // pitch_mm).astype(int)
    most, least_mm = 0, 0.0
    if not is_level:
        under_mm = lowest_mm - centred.moved(face).bounds_mm[0, 2]
        least_mm = max(under_mm / face.rotation[2, 1], 0.0)
        most = max(rows - int(least_mm / pitch_mm), 0)  # It must still cover the point.
    xs = pitch_mm * np.arange(-columns, columns + 1)
    ys = pitch_mm * np.arange(-rows, rows + most + 1) + least_mm
    at_point_mm = _heights_mm(skin, face, np.zeros(1), np.zeros(1), pitch_mm)[0, 0]
    heights_mm = np.maximum(_heights_mm(skin, face, xs, ys, pitch_mm), at_point_mm)
    # What only lines the part's edge, as the wall of a tray does, does not carry it.
    outline = shapely.linestrings(centred.vertices_mm[:, :2]).convex_hull.buffer(-pitch_mm)
    covered = shapely.contains_xy(outline, *np.meshgrid(xs, ys[: 2 * rows + 1] - least_mm))
    covered[rows, columns] = True
    lifts_mm = np.array(
        [heights_mm[slide : slide + 2 * rows + 1][covered].max() for slide in range(most + 1)]
    )
    slide = int(np.argmin(lifts_mm + _SLIDE_COST * pitch_mm * np.arange(most + 1)))
    place_mm = np.array([0.0, least_mm + slide * pitch_mm, lifts_mm[slide]])
    if slide:  # It comes down again from just above, to stand on the ledge and behind any lip.
        place_mm[1] += 2 * pitch_mm
        fall_mm = _fall_mm(centred.bounds_mm + place_mm, skin, face, pitch_mm)
        place_mm[1] = max(place_mm[1] - fall_mm, least_mm)
    origin_mm = face.to_parent(place_mm - seen.bottom_centre_mm)
    return Contact(Frame(origin_mm, rotation), float(lifts_mm[slide] - at_point_mm))


def _lying(part: Shape, face: Floats, is_level: bool) -> Floats:
    """The rotation that lays a part against a face with these axes."""
    if is_level and face[2, 2] > 0:
        width = np.array([1.0, 0.0, 0.0]) - face[0, 2] * face[:, 2]
        width /= np.linalg.norm(width)
        return np.column_stack([width, np.cross(face[:, 2], width), face[:, 2]])
    thinnest = 2 - int(np.argmin(np.round(part.extents_mm[::-1], 3)))
    return np.asarray(face @ _AXES_IN_THE_FACE[thinnest])


def _fall_mm(bounds_mm: Floats, skin: MeshBody, face: Frame, pitch_mm: float) -> float:
    """How far a box in the frame of `face` can slide down the slope."""
    (left, bottom, back), (right, _, front) = bounds_mm
    xs = np.linspace(left + pitch_mm, right - pitch_mm, _CELLS)
    zs = np.linspace(back + min(pitch_mm, (front - back) / 2), front, 8)
    starts = np.stack(np.meshgrid(xs, [bottom], zs), axis=-1).reshape(-1, 3)
    return float(skin.first_hits(face.to_parent(starts), -face.rotation[:, 1])[0].min())


def _heights_mm(skin: MeshBody, face: Frame, xs: Floats, ys: Floats, pitch_mm: float) -> Floats:
    """(ys, xs): how far the skin stands out from the plane of `face`, or 0 where it does not."""
    corners = face.from_parent(skin.shape.vertices_mm)
    above_mm = max(float(corners[:, 2].max()), 0.0) + 1
    starts = np.stack(np.meshgrid(xs, ys, [above_mm]), axis=-1).reshape(-1, 3)
    ways_mm, _ = skin.first_hits(face.to_parent(starts), -face.rotation[:, 2])
    heights_mm = np.maximum(above_mm - ways_mm, 0.0).round(4).reshape(len(ys), len(xs))
    # A ridge can be narrower than the pitch.
    cells = np.round((corners[:, 1::-1] - [ys[0], xs[0]]) / pitch_mm).astype(int)
    within = ((cells >= 0) & (cells < heights_mm.shape)).all(axis=1)
    np.maximum.at(heights_mm, tuple(cells[within].T), corners[within, 2])
    return np.asarray(heights_mm)
