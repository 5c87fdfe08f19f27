"""The PNGs: one for the screen, and those that the brief sets on its pages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scanner.report.grouping import grouped
from scanner.report.pictures import strips
from scanner.report.pictures.drawings import DrawingBuilder
from scanner.report.pictures.index import ViewIndex, has_surface
from scanner.report.pictures.layers import Drawing, Note
from scanner.report.pictures.strips import Face, Strip
from scanner.report.pictures.style import FONT_PT, PAGE_WIDTH_CM, safe_text, shortened
from scanner.report.view import TaskView, View

_SCREEN_WIDTH_CM = 28.0
_SCREEN_DPI = 140
_PAGE_DPI = 200
_MAX_ON_SCREEN = 4
_MAX_ALONE = 3
_MAX_SETUPS = 6
_MAX_SIDES = 6


def png(view: View) -> bytes:
    """The picture of a dry run or, if the view has an exposure, of a scan."""
    index, width = ViewIndex(view), _SCREEN_WIDTH_CM
    builder = DrawingBuilder(index)
    if view.exposure is None:
        everything = index.layouts()
        chosen = everything[:_MAX_ON_SCREEN]
        drawings = [*_set_ups(index, builder), *(builder.plan(tasks) for tasks in chosen)]
        rest = "plan.html has more scenes"
    else:
        everything, worst = index.maps(), index.worst_maps()
        one_per_field = [same[0] for same in grouped(worst, lambda tasks: tasks[0].info.field)]
        chosen = list(dict.fromkeys(one_per_field + worst))[:_MAX_ON_SCREEN]
        drawings = [one for tasks in worst if tasks in chosen for one in builder.field_maps(tasks)]
        rest = "The worst case of each field is among these. scan.html has more maps"
    title = f"{shortened(view.title, 70)}: {index.headline}"
    stack = [strips.words(title, FONT_PT + 4, width - 3.2, "bold")]
    for drawing in drawings:
        stack.append(strips.heading(drawing, width))
        stack.append(strips.side_by_side(drawing, width, 11.5 if len(drawings) < 2 else 9.5))
        # Sides and zones share colours, so each plan has its own legend.
        stack += [] if drawing.scale else [strips.legend([drawing], width)]
    stack += [strips.legend(drawings, width)] if view.exposure else []
    if len(everything) > len(chosen):
        stack.append(strips.words(f"{rest}: the job has {len(everything)}.", FONT_PT, width))
    return strips.stacked(stack, width, _SCREEN_DPI, view.simulated)


def setup_pngs(view: View) -> list[tuple[str, bytes]]:
    """A caption and a picture, a page wide, of the set-up and the path in each distinct scene."""
    index = ViewIndex(view)
    builder = DrawingBuilder(index)
    scenes = index.layouts()
    pictures = [
        (f"{drawing.caption}.", _on_page(_one_above_three(drawing), [drawing], view))
        for drawing in _set_ups(index, builder)
    ]
    for number, tasks in enumerate(scenes[:_MAX_SETUPS], 1):
        drawing = builder.plan(tasks)
        caption = f"{drawing.caption}. Set-up and path."
        if number == _MAX_SETUPS < len(scenes):
            caption += f" These are the first {number} of the job's {len(scenes)} scenes."
        pictures.append((caption, _on_page(_one_above_three(drawing), [drawing], view)))
    return pictures


def heat_map_pngs(view: View, assessment: str) -> list[tuple[str, bytes]]:
    """Captions and pictures, a page wide, of each field in the assessment's worst configuration.

    A surface has a map for each side. Lines, points and volumes are shown where they stand.
    """
    index = ViewIndex(view)
    builder = DrawingBuilder(index)
    pictures = []
    for tasks in index.worst_maps() if view.exposure else ():
        if tasks[0].info.assessment != assessment:
            continue
        whole = builder.heat_map(tasks)
        assert whole.scale is not None
        sides = [(task, side) for task in tasks for side in _sides_with_area(task)]
        if all(map(has_surface, tasks)) and 0 < len(sides) <= _MAX_SIDES:
            faces = [_face(builder, whole, task, side, len(tasks) > 1) for task, side in sides]
            stack = list(strips.rows(faces, 0, PAGE_WIDTH_CM, min(8.0 * len(faces), 14)))
            drawings = [face.drawing for face in faces]
            caption = "on each side, interpolated between the readings, with its maximum"
        else:
            stack, drawings, caption = _one_above_three(whole), [whole], "with its maxima"
        stack.append(strips.bar(whole.scale, 3.0, PAGE_WIDTH_CM - 5))
        caption = f"{whole.caption}. The field {caption}."
        pictures.append((caption, _on_page(stack, drawings, view)))
    return pictures


def _set_ups(index: ViewIndex, builder: DrawingBuilder) -> list[Drawing]:
    """The set-up alone, with each client."""
    return [builder.set_up(task) for task in index.arrangements()[:_MAX_ALONE]]


def _on_page(stack: Sequence[Strip], drawings: Sequence[Drawing], view: View) -> bytes:
    stack = [Strip(0.4 if view.simulated else 0), *stack, strips.legend(drawings, PAGE_WIDTH_CM)]
    return strips.stacked(stack, PAGE_WIDTH_CM, _PAGE_DPI, view.simulated)


def _one_above_three(drawing: Drawing) -> list[Strip]:
    flat = strips.rows(strips.three_faces(drawing), 0, PAGE_WIDTH_CM, 6.5)
    return [strips.oblique(drawing, PAGE_WIDTH_CM, 8.5), *flat]


def _sides_with_area(task: TaskView) -> list[str]:
    """Not a line that follows from the search, such as the worst axis."""
    domain = task.layout.domain
    return [side for side in task.info.sides if domain and side in domain.nodes.sides]


def _face(
    builder: DrawingBuilder, whole: Drawing, task: TaskView, side: str, with_part: bool
) -> Face:
    """One side under its worst result, along the axis that looks most squarely at it."""
    drawing = replace(builder.heat_map((task,), side), scale=whole.scale)
    assert task.layout.domain is not None
    nodes = task.layout.domain.nodes[task.layout.domain.nodes.sides == side]
    outward, flat = nodes.normals.mean(axis=0), np.ptp(nodes.points_mm, axis=0) < 1e-3
    axis = np.argmax(np.abs(outward) + 2 * flat)
    toward = np.eye(3)[axis] * (1 if outward[axis] >= 0 else -1)
    worst = drawing.notes[0] if drawing.notes else Note(side, outward, ("no final reading",))
    part = task.info.part if with_part else ""
    lines = [
        safe_text(name, 26) for name in (part, "" if worst.name in part else worst.name) if name
    ]
    return Face(drawing, toward, "\n".join([*lines, *worst.figures]))
