"""A CAD model in each pose in which it can rest, for the user to pick the one on the bench."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from geometry.frames import aperture_axes, unit
from geometry.records import Floats
from geometry.resting import RestingPose, in_pose
from geometry.shapes import Shape, joined
from scanner.report.pictures import style
from scanner.report.pictures.layers import Solid
from scanner.report.pictures.raster import Camera, render, window_of

_TOWARD = unit([0.55, -1.0, 0.7])
"""From the front, the right and above."""
_VIEW = aperture_axes(_TOWARD)
_COLUMNS = 3
_PANEL_CM = 7.5
_PANEL_PX = 620
_MOST_NUMBERED = 12
_COLOURS = (style.SKY, style.ORANGE, style.GREEN, style.PURPLE, style.YELLOW, style.BLUE)


def rotation_key(rotation_deg: Sequence[float]) -> str:
    """The line to copy into a job."""
    return f"rotation_deg = [{', '.join(f'{angle:g}' for angle in rotation_deg)}]"


def poses_png(
    name: str, bodies: Mapping[int, Shape], poses: Sequence[RestingPose], length_unit: str
) -> bytes:
    """One panel for each pose, all at one scale. `bodies` are by their numbers."""
    columns = 2 if len(poses) in (1, 2, 4) else _COLUMNS
    rows = max(-(-len(poses) // columns), 1)
    figure = style.new_figure(rows * (_PANEL_CM + 0.9) + 1.9, columns * _PANEL_CM)
    figure.suptitle(
        f"{style.safe_text(name, 60)}: how it can rest\n"
        f"Seen from the front right. Sizes are in {length_unit}.\n"
        "The front faces −y. Add 90 to the last angle to turn the left side to the front.",
        fontsize=style.FONT_PT + 2,
        color=style.INK,
    )
    whole = joined(list(bodies.values()))
    windows = [window_of(_bounds(pose), _TOWARD) for pose in poses]
    span = 1.4 * float(np.ptp(windows, axis=1).max()) if poses else 0.0
    for place, (pose, window) in enumerate(zip(poses, windows, strict=True), 1):
        frame = in_pose(whole, pose)
        axes = figure.add_subplot(rows, columns, place)
        corners = window.mean(axis=0) + span * np.array([[-0.46, -0.55], [0.54, 0.45]])
        placed = {number: body.moved(frame) for number, body in bodies.items()}
        _ground(axes, _bounds(pose), span)
        _model(axes, placed, Camera(_VIEW, corners, _PANEL_PX / span))
        _dimensions(axes, _bounds(pose), span)
        _triad(axes, corners[0] + span * np.array([0.05, 0.08]), span)
        steady = f"tips over at {pose.tilt_deg:.0f}°" if pose.tilt_deg >= 3 else "barely steady"
        axes.set_title(
            f"Pose {place}, {steady}\n{rotation_key(pose.rotation_deg)}",
            fontsize=style.FONT_PT + 1.5,
            color=style.INK,
        )
        axes.set(xlim=corners[:, 0], ylim=corners[:, 1], xticks=[], yticks=[])
        for spine in axes.spines.values():
            spine.set_color(style.GRID)
    return style.to_png(figure)


def _bounds(pose: RestingPose) -> Floats:
    return np.asarray(np.array([[-0.5, -0.5, 0.0], [0.5, 0.5, 1.0]]) * pose.size_mm)


def _seen(points: Floats) -> Floats:
    return points @ _VIEW[:, :2]


def _ground(axes: Axes, bounds: Floats, span: float) -> None:
    x, y = bounds[1, :2] + 0.015 * span
    corners = np.array([[-x, -y, 0], [x, -y, 0], [x, y, 0], [-x, y, 0]])
    axes.add_patch(Polygon(_seen(corners), color=style.GRID, linewidth=0, zorder=0))


def _model(axes: Axes, bodies: Mapping[int, Shape], camera: Camera) -> None:
    groups = [
        (colour, [body for number, body in bodies.items() if (number - 1) % len(_COLOURS) == row])
        for row, colour in enumerate(_COLOURS)
    ]
    solids = [Solid("", colour, joined(own), finish="outlined") for colour, own in groups if own]
    rendering = render(solids, camera, None)
    pixels = np.asarray(rendering.image)
    drawn = np.isfinite(rendering.opaque).reshape(pixels.shape[:2])
    (left, bottom), (right, top) = camera.window_mm
    image = np.dstack([pixels, 255 * drawn.astype(np.uint8)])
    axes.imshow(image, origin="lower", extent=(left, right, bottom, top), zorder=1)
    for number, body in list(bodies.items())[:_MOST_NUMBERED]:
        x, y = _seen(body.bounds_mm.mean(axis=0))
        disc = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "linewidth": 0.6}
        axes.text(x, y, str(number), ha="center", va="center", size=style.FONT_PT, bbox=disc)


def _dimensions(axes: Axes, bounds: Floats, span: float) -> None:
    """Along the front, the right and the left edge of the bounding box."""
    (left, front, _), (right, back, top) = bounds
    edges = (
        ("x", [[left, front, 0], [right, front, 0]], [0, -1.4, 0]),
        ("y", [[right, front, 0], [right, back, 0]], [1, 0, 0]),
        ("z", [[left, front, 0], [left, front, top]], [-0.7, -0.4, 0]),
    )
    for (label, edge, outward), size in zip(edges, np.ptp(bounds, axis=0), strict=True):
        ends, away = _seen(np.array(edge)), _seen(0.045 * span * np.array(outward))
        for line in (ends + away, *(end + np.outer([0.2, 1.3], away) for end in ends)):
            axes.plot(*line.T, color=style.MUTED, linewidth=0.6)
        x, y = ends.mean(axis=0) + 1.3 * away
        axes.text(
            x,
            y,
            f"{label} {size:.4g}" if size < 1000 else f"{label} {size:.0f}",
            ha="left" if label == "y" else "right",
            va="center" if label == "z" else "top",
            rotation=90 * (label == "z"),
            size=style.FONT_PT + 0.5,
            color=style.INK,
        )


def _triad(axes: Axes, origin: Floats, span: float) -> None:
    for label, direction in zip("xyz", _seen(np.eye(3)), strict=True):
        arrow = {"arrowstyle": "->", "color": style.INK, "linewidth": 0.7, "shrinkA": 0}
        axes.annotate("", tuple(origin + 0.1 * span * direction), tuple(origin), arrowprops=arrow)
        x, y = origin + span * (0.1 * direction + 0.018 * unit(direction))
        axes.text(x, y, label, ha="center", va="center", size=style.FONT_PT, color=style.INK)
