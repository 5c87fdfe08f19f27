"""A depth buffer. matplotlib sorts whole triangles, which is slow and hides the wrong ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import to_rgb
from PIL import Image, ImageFilter

from geometry.frames import aperture_axes, unit
from geometry.records import Floats, Ints, Mask
from scanner.report.pictures.layers import Scale, Solid
from scanner.report.pictures.style import COLOUR_MAP

_LIGHT = unit([-0.35, 0.55, 0.75])
_PIXELS_AT_ONCE = 2_000_000
_GRAZING_PX = 3.0
"""What lies this little behind a surface counts as lying on it."""


@dataclass(frozen=True, eq=False)
class Camera:
    """A parallel projection, so that one scale holds everywhere."""

    axes: Floats
    """Its columns point to the right, up, and toward the viewer."""
    window_mm: Floats
    """(2, 2): the lowest and the highest corner of what it sees, along the first two axes."""
    px_per_mm: float

    @property
    def size_px(self) -> tuple[int, int]:
        width, height = np.maximum(np.round(np.ptp(self.window_mm, axis=0) * self.px_per_mm), 2)
        return int(width), int(height)

    def pixels(self, points_mm: Floats) -> Floats:
        """Column, row from the bottom, and nearness of (..., 3) points."""
        return np.asarray((points_mm @ self.axes - [*self.window_mm[0], 0]) * self.px_per_mm)


def corners_of(bounds_mm: Floats) -> Floats:
    """(8, 3)."""
    return np.asarray(bounds_mm[np.indices((2, 2, 2)).reshape(3, -1).T, range(3)])


def window_of(bounds_mm: Floats, toward: Floats) -> Floats:
    """The `Camera.window_mm` that holds the bounds, seen from the direction `toward`."""
    flat = (corners_of(bounds_mm) @ aperture_axes(toward))[:, :2]
    return np.array([flat.min(axis=0), flat.max(axis=0)])


@dataclass(frozen=True, eq=False)
class Rendering:
    camera: Camera
    image: Image.Image
    """Its first row is the lowest."""
    nearness: Floats
    """Of the nearest opaque surface at each pixel."""

    def shows(self, points_mm: Floats) -> Mask:
        """Whether each of (n, 3) points is in plain sight."""
        x, y, nearness = self.camera.pixels(points_mm).T
        height, width = self.nearness.shape
        about = [
            self.nearness[
                np.clip(y + up, 0, height - 1).astype(int),
                np.clip(x + across, 0, width - 1).astype(int),
            ]
            for across, up in ((-1, 0), (1, 0), (0, -1), (0, 1))
        ]
        return np.asarray(nearness + _GRAZING_PX >= np.min(about, axis=0))


def render(solids: Sequence[Solid], camera: Camera, scale: Scale | None) -> Rendering:
    width, height = camera.size_px
    colours = np.full((width * height, 3), 255, dtype=np.float32)
    nearest = np.full(width * height, -np.inf)
    outlines = []
    for solid in sorted(solids, key=lambda solid: solid.opacity < 1):
        corners = camera.pixels(solid.shape.vertices_mm)[solid.shape.faces]
        normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
        normals *= np.sign(normals[:, 2:])
        faces, nearness = _nearest_faces(corners, normals, width, height)
        if solid.outlined:
            edges = _edges(faces.reshape(height, width), nearness, normals)
            outlines.append((edges, nearness[edges]))
        # A surface that is seen through gives way to an opaque one in the same place.
        seen = np.flatnonzero(nearness > nearest + 0.01)
        if solid.values is None or scale is None:
            light = 0.62 + 0.38 * np.clip(normals @ _LIGHT, 0, 1)
            paint = np.outer(255 * light, to_rgb(solid.colour)).astype(np.float32)[faces[seen]]
        else:
            planes = _planes(corners, scale.share(solid.values)[solid.shape.faces])[faces[seen]]
            shares = planes[:, 0] * (seen % width) + planes[:, 1] * (seen // width) + planes[:, 2]
            paint = COLOUR_MAP(shares, bytes=True)[:, :3]
        if solid.opacity < 1:
            paint = solid.opacity * paint + (1 - solid.opacity) * colours[seen]
        else:
            nearest[seen] = nearness[seen]
        colours[seen] = paint
    for edges, nearness in outlines:
        hidden = nearness + _GRAZING_PX < nearest[edges]
        colours[edges[~hidden]] *= 0.45
        colours[edges[hidden]] += 0.45 * (255 - colours[edges[hidden]])
    image = Image.fromarray(colours.astype(np.uint8).reshape(height, width, 3))
    return Rendering(camera, image.filter(ImageFilter.SMOOTH), nearest.reshape(height, width))


def counted(counts: Ints) -> tuple[Ints, Ints]:
    """For [2, 3]: [0, 0, 1, 1, 1] and [0, 1, 0, 1, 2]."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)


def _planes(corners: Floats, values: Floats) -> Floats:
    """(n, 3): a, b and c of each triangle, whose value at a pixel is a·column + b·row + c."""
    points = np.dstack([corners[..., :2] - 0.5, values])
    normals = np.cross(points[:, 1] - points[:, 0], points[:, 2] - points[:, 0])
    slopes = -normals[:, :2] / np.where(normals[:, 2:] == 0, 1.0, normals[:, 2:])
    return np.column_stack([slopes, values[:, 0] - (slopes * points[:, 0, :2]).sum(axis=1)])


def _nearest_faces(
    corners: Floats, normals: Floats, width: int, height: int
) -> tuple[Ints, Floats]:
    """For each pixel, the nearest of (n, 3, 3) triangles or else -1, and its nearness."""
    faces, nearest = np.full(width * height, -1), np.full(width * height, -np.inf)
    planes = _planes(corners, corners[..., 2])
    facing = np.flatnonzero(normals[:, 2] > 1e-6)
    flat = corners[facing, :, :2] - 0.5
    flat = np.take_along_axis(flat, np.argsort(flat[..., 1])[..., None], axis=1)

    # Each triangle is cut into rows, and each row into pixels.
    lowest, highest = np.clip(np.ceil(flat[:, [0, 2], 1]), 0, height).astype(int).T
    owners, rows = counted(highest - lowest)
    rows += lowest[owners]
    (x0, x1, x2), (y0, y1, y2) = flat[owners].T
    long = x0 + (x2 - x0) * (rows - y0) / (y2 - y0)
    lower = rows < y1
    short = x1 + np.where(lower, x0 - x1, x2 - x1) * (rows - y1) / np.where(lower, y0 - y1, y2 - y1)
    ends = np.minimum(long, short), np.maximum(long, short)
    left, right = np.clip(np.ceil(ends), 0, width).astype(int)
    total = np.cumsum(right - left)
    stops = np.searchsorted(total, np.arange(0, total.max(initial=0), _PIXELS_AT_ONCE)[1:])
    for batch in np.split(np.arange(len(rows)), stops):
        face = facing[owners[batch]]
        across, up, base = planes[face].T
        spans, steps = counted(right[batch] - left[batch])
        pixels = (rows[batch] * width + left[batch])[spans] + steps
        nearness = (across * left[batch] + up * rows[batch] + base)[spans] + across[spans] * steps
        np.maximum.at(nearest, pixels, nearness)
        wins = nearness == nearest[pixels]
        faces[pixels[wins]] = face[spans[wins]]
    return faces, nearest


def _edges(faces: Ints, nearness: Floats, normals: Floats) -> Ints:
    """The pixels at which a solid ends, folds, or passes in front of itself."""
    flat, found = faces.ravel(), []
    for step in (1, faces.shape[1]):
        first = np.flatnonzero(flat[:-step] != flat[step:])
        pairs = np.array([first, first + step])
        one, other = normals[flat[pairs]]
        slope = 1 / np.maximum(np.minimum(one[:, 2], other[:, 2]), 0.01)
        gap = nearness[pairs[1]] - nearness[pairs[0]]
        sharp = ((one * other).sum(axis=1) < 0.75) | (np.abs(gap) > _GRAZING_PX + slope)
        found.append(np.where(gap > 0, pairs[1], pairs[0])[sharp])
    return np.unique(np.concatenate(found))
