"""A depth buffer. matplotlib sorts whole triangles, which is slow and hides the wrong ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import to_rgb
from PIL import Image, ImageFilter

from geometry.frames import aperture_axes, unit
from geometry.records import Floats, Ints, Mask
from scanner.report.pictures.layers import Scale, Solid

_LIGHT = unit([-0.35, 0.55, 0.75])
_PIXELS_AT_ONCE = 2_000_000
_DIMMED = 0.25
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
        """The image's width and height."""
        width, height = np.maximum(np.round(np.ptp(self.window_mm, axis=0) * self.px_per_mm), 2)
        return int(width), int(height)

    def pixels(self, points_mm: Floats) -> Floats:
        """Column, row from the bottom, and nearness of (..., 3) points."""
        return np.asarray((points_mm @ self.axes - [*self.window_mm[0], 0]) * self.px_per_mm)


def corners_of(bounds_mm: Floats) -> Floats:
    """The corners (8, 3) of a box."""
    return np.asarray(bounds_mm[np.indices((2, 2, 2)).reshape(3, -1).T, range(3)])


def window_of(bounds_mm: Floats, toward: Floats) -> Floats:
    """The `Camera.window_mm` that holds the bounds, seen from the direction `toward`."""
    flat = (corners_of(bounds_mm) @ aperture_axes(toward))[:, :2]
    return np.array([flat.min(axis=0), flat.max(axis=0)])


@dataclass(frozen=True, eq=False)
class Rendering:
    """An image of solids, with its depth buffers."""

    camera: Camera
    image: Image.Image
    """Its first row is the lowest."""
    opaque: Floats
    """At each pixel, the nearness behind which all is hidden."""
    veiled: Floats
    """Likewise, behind which all is dimmed."""

    def opacity(self, points_mm: Floats, if_hidden: float) -> Floats:
        """How strongly to draw each of (n, 3) points."""
        x, y, nearness = self.camera.pixels(points_mm).T
        width, height = self.camera.size_px
        # A point on a steep surface may be behind its own pixel, but not behind all about it.
        rows = np.clip(y + np.array([[0], [0], [-1], [1]]), 0, height - 1).astype(int)
        columns = np.clip(x + np.array([[-1], [1], [0], [0]]), 0, width - 1).astype(int)
        hidden, dimmed = (
            nearness < depth[rows * width + columns].min(axis=0)
            for depth in (self.opaque, self.veiled)
        )
        return np.select([hidden, dimmed], [if_hidden, max(_DIMMED, if_hidden)], 1.0)


@dataclass(frozen=True, eq=False)
class _Cover:
    """The pixels that one solid covers, with its nearness and its colour at each."""

    solid: Solid
    pixels: Ints
    nearness: Floats
    paint: Floats
    on_edge: Mask


def render(solids: Sequence[Solid], camera: Camera, scale: Scale | None) -> Rendering:
    """The image of these solids, as the camera sees them."""
    width, height = camera.size_px
    in_order = sorted(solids, key=lambda solid: (solid.opacity < 1, solid.finish == "hatched"))
    covers = [_cover(solid, camera, scale) for solid in in_order]
    opaque, veiled = np.full((2, width * height), -np.inf)
    for cover in covers:
        if cover.solid.finish == "veil":
            np.maximum.at(veiled, cover.pixels, cover.nearness)

    colours = np.ones((width * height, 3), dtype=np.float32)
    tinted = np.zeros(width * height, dtype=bool)
    for cover in covers:
        # A surface gives way to an earlier one in the same place.
        seen = np.flatnonzero(cover.nearness > opaque[cover.pixels] + 0.01)
        pixels, nearness = cover.pixels[seen], cover.nearness[seen]
        if cover.solid.opacity == 1:
            colours[pixels], opaque[pixels] = cover.paint[seen], nearness
            continue
        opacity = np.full(len(pixels), cover.solid.opacity, dtype=np.float32)
        if cover.solid.finish == "veil":
            opacity[(nearness < veiled[pixels]) | tinted[pixels]] *= _DIMMED
            tinted[pixels] |= nearness == veiled[pixels]
        elif cover.solid.finish == "hatched":
            opacity[(pixels % width - pixels // width) % 9 >= 3] *= 0.45
        behind = colours[pixels]
        colours[pixels] = behind + opacity[:, None] * (cover.paint[seen] - behind)
    opaque -= _GRAZING_PX
    veiled -= max(width, height) / 30  # a path's chords cut under the surface, and must not fade
    for cover in covers:
        edges = cover.pixels[cover.on_edge]
        hidden = cover.nearness[cover.on_edge] < opaque[edges]
        colours[edges] = np.where(hidden[:, None], 0.5 + colours[edges] / 2, 0.35 * colours[edges])
    image = Image.fromarray((255 * colours).astype(np.uint8).reshape(height, width, 3))
    return Rendering(camera, image.filter(ImageFilter.SMOOTH), opaque, veiled)


def _cover(solid: Solid, camera: Camera, scale: Scale | None) -> _Cover:
    width, height = camera.size_px
    corners = camera.pixels(solid.shape.vertices_mm)[solid.shape.faces]
    normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    normals *= np.sign(normals[:, 2:])
    faces, nearness = _nearest_faces(corners, normals, width, height)
    pixels = np.flatnonzero(faces >= 0)
    on_edge = np.zeros(len(faces), dtype=bool)
    if solid.finish == "outlined":
        on_edge[_edges(faces, nearness, normals, width)] = True
    if solid.colour is not None:
        light = 0.62 + 0.38 * np.clip(normals @ _LIGHT, 0, 1)
        paint = np.outer(light, to_rgb(solid.colour))[faces[pixels]]
    else:
        # No shading, which would falsify the colours.
        assert scale is not None
        assert solid.values is not None
        across, up, base = _planes(corners, solid.values[solid.shape.faces])[faces[pixels]].T
        paint = scale.colours(across * (pixels % width) + up * (pixels // width) + base)[:, :3]
    return _Cover(solid, pixels, nearness[pixels], paint, on_edge[pixels])


def counted(counts: Ints) -> tuple[Ints, Ints]:
    """The group and the index in it of each item: [2, 3] gives [0, 0, 1, 1, 1], [0, 1, 0, 1, 2]."""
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


def _edges(faces: Ints, nearness: Floats, normals: Floats, width: int) -> Ints:
    """The pixels at which a solid ends, folds, or passes in front of itself."""
    found = []
    for step in (1, width):
        first = np.flatnonzero(faces[:-step] != faces[step:])
        one, other = normals[faces[first]], normals[faces[first + step]]
        slope = 1 / np.maximum(np.minimum(one[:, 2], other[:, 2]), 0.01)
        gap = nearness[first + step] - nearness[first]
        sharp = ((one * other).sum(axis=1) < 0.75) | (np.abs(gap) > _GRAZING_PX + slope)
        found.append((first + step * (gap > 0))[sharp])
    return np.concatenate(found)
