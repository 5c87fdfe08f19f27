"""The page that turns and plays: one file, which needs no network."""

import base64
import json
from html import escape
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike
from plotly.offline import get_plotlyjs

from geometry.frames import aperture_axes
from geometry.records import Floats
from probes.standard.limits import UNITS
from scanner.report.pictures import style
from scanner.report.pictures.cutting import polyline
from scanner.report.pictures.drawings import DrawingBuilder
from scanner.report.pictures.index import Tasks, ViewIndex
from scanner.report.pictures.layers import Drawing, Lines, Marks, Scale, Solid
from scanner.report.view import View

_Json = dict[str, Any]

_MAX_DRAWINGS = 40
_NOTE_PLACES = ((0.58, 0.0), (0.55, 0.16), (0.52, 0.31), (0.19, 0.36), (-0.15, 0.36), (-0.44, 0.25))
_HAND_STOP_S = 1.0
"""How long the page shows each place of a probe that is held by hand."""


class _Arrays:
    """The page's arrays. One that several drawings use is stored once."""

    def __init__(self) -> None:
        self.stored: dict[str, int] = {}

    def __call__(self, values: ArrayLike, kind: str = "f4") -> _Json:
        text = base64.b64encode(np.asarray(values).astype(f"<{kind}").tobytes()).decode()
        return {"array": self.stored.setdefault(text, len(self.stored)), "kind": kind}

    def columns(self, names: str, rows: ArrayLike, kind: str = "f4") -> _Json:
        return {name: self(np.asarray(rows)[:, n], kind) for n, name in enumerate(names)}


def html(view: View) -> str:
    """The page of a dry run or, if the view has an exposure, of a scan."""
    index, arrays = ViewIndex(view), _Arrays()
    builder = DrawingBuilder(index)
    if view.exposure is None:
        everything = index.setups()
    else:
        worst = index.worst_maps()
        everything = worst + [tasks for tasks in index.maps() if tasks not in worst]
    names, entries = [], []
    for tasks in everything[:_MAX_DRAWINGS]:
        probes = " + ".join(dict.fromkeys(task.info.probe for task in tasks))
        for drawing in builder.field_maps(tasks) if view.exposure else [builder.plan(tasks)]:
            names.append(f"{drawing.caption}; probe {probes}")
            entries.append(_entry(drawing, arrays) | _motion(index, tasks, arrays))
    folder = files(__package__)
    template = jinja2.Environment(autoescape=True).from_string(
        (folder / "page.html").read_text("utf-8")
    )
    data = json.dumps({"arrays": list(arrays.stored), "drawings": entries}, allow_nan=False)
    return template.render(
        title=view.title,
        headline=index.headline,
        simulated=view.simulated,
        names=names,
        left_out=len(everything[_MAX_DRAWINGS:]),
        data=data.replace("<", r"\u003c"),
        plotly=get_plotlyjs(),
        script=(folder / "page.js").read_text("utf-8"),
    )


def _plain(text: str, most: int = 40) -> str:
    """plotly reads a little HTML in its labels."""
    return escape(style.shortened(text, most), quote=False)


def _entry(drawing: Drawing, arrays: _Arrays) -> _Json:
    traces, listed = [], {""}
    for layer in drawing.layers:
        label = _plain(layer.label)
        trace = {"name": label, "legendgroup": label, "showlegend": label not in listed}
        if isinstance(layer, Lines):
            traces.append(trace | _lines(layer, arrays))
        elif isinstance(layer, Solid):
            traces.append(trace | _solid(layer, drawing.scale, arrays))
        else:
            traces.append(trace | _marks(layer, drawing.scale, arrays))
        listed.add(label)
    size = np.ptp(drawing.bounds_mm, axis=0)
    # A face that lay on the end of an axis would flicker.
    ranges = drawing.bounds_mm + np.outer([-0.005, 0.005], size)
    ticks = np.clip(np.round(8 * size / size.max()), 3, 8).tolist()
    scene: _Json = {
        f"{name}axis": {"title": {"text": f"{name} (mm)"}, "range": ends, "nticks": count}
        for name, ends, count in zip("xyz", ranges.T.tolist(), ticks, strict=True)
    }
    scene |= {
        "aspectmode": "manual",
        "aspectratio": _xyz(1.7 * size / np.linalg.norm(size)),
        "camera": {"eye": _xyz(2.2 * drawing.oblique), "center": {"x": 0, "y": 0, "z": -0.08}},
        "annotations": _annotations(drawing),
    }
    colours = {"coloraxis": _colour_axis(drawing.scale)} if drawing.scale else {}
    return {"traces": traces, "layout": {"scene": scene, **colours}}


def _xyz(vector: Floats) -> _Json:
    return dict(zip("xyz", vector.tolist(), strict=True))


def _lines(lines: Lines, arrays: _Arrays) -> _Json:
    return arrays.columns("xyz", polyline(lines.segments_mm)) | {
        "type": "scatter3d",
        "mode": "lines",
        "line": {
            "color": lines.colour,
            "width": max(4 * lines.width_pt, 1.5),
            "dash": "dash" if lines.dashed else "solid",
        },
        "hoverinfo": "skip",
    }


def _solid(solid: Solid, scale: Scale | None, arrays: _Arrays) -> _Json:
    vertices = solid.shape.vertices_mm
    trace = {
        "type": "mesh3d",
        **arrays.columns("xyz", vertices),
        **arrays.columns("ijk", solid.shape.faces, "u2" if len(vertices) < 2**16 else "u4"),
        # The antennas show through the enclosure.
        "opacity": min(solid.opacity, 0.7) if solid.colour else 1,
        "hoverinfo": "skip",
    }
    if scale is None or solid.values is None:
        lighting = {"ambient": 0.7, "diffuse": 0.5, "specular": 0, "facenormalsepsilon": 0}
        return trace | {"color": solid.colour, "flatshading": True, "lighting": lighting}
    return trace | {
        "intensity": arrays(scale.share(solid.values)),
        "coloraxis": "coloraxis",
        "lighting": {"ambient": 1, "diffuse": 0, "specular": 0},
    }


def _marks(marks: Marks, scale: Scale | None, arrays: _Arrays) -> _Json:
    marker: _Json = {
        "symbol": marks.symbol,
        "size": marks.size_pt * (0.5 if marks.symbol == "x" else 0.9),
        "color": marks.colour,
        "line": {"color": style.INK, "width": 2 if marks.colour == "white" else 0},
    }
    trace = arrays.columns("xyz", marks.points_mm) | {"type": "scatter3d", "mode": "markers"}
    hover = "%{x:.1f}, %{y:.1f}, %{z:.1f} mm<extra></extra>"
    if scale is not None and marks.values is not None:
        trace["customdata"] = arrays(marks.values)
        hover = f"%{{customdata:.4g}} {UNITS[scale.field]} at {hover}"
        if marks.colour is None:
            marker |= {"color": arrays(scale.share(marks.values)), "coloraxis": "coloraxis"}
    return trace | {"marker": marker, "hovertemplate": hover}


def _annotations(drawing: Drawing) -> list[_Json]:
    """Each note with figures gets a place of its own in the first view. The first is on top.

    `ax` and `ay` are in heights of the plot, which the drawing's diagonal about fills.
    """
    free = list(np.array(_NOTE_PLACES))
    flat = aperture_axes(drawing.oblique)[:, :2] / np.linalg.norm(np.ptp(drawing.bounds_mm, axis=0))
    annotations = []
    for note in drawing.notes[: len(free)]:
        at = 0.93 * (note.position_mm - drawing.bounds_mm.mean(axis=0)) @ flat
        place = free.pop(int(np.argmin(np.linalg.norm(free - at, axis=1))))
        across, up = place - at if note.figures else (0.0, 0.05)
        text = "<br>".join([f"<b>{_plain(note.name)}</b>", *note.figures])
        colour = style.ALARM if note.alarming else style.INK
        look = {"bgcolor": "white", "font": {"color": colour}, "arrowwidth": 1, "arrowhead": 6}
        annotations.append(_xyz(note.position_mm) | look | {"text": text, "ax": across, "ay": -up})
    return annotations[::-1]


def _colour_axis(scale: Scale) -> _Json:
    limits = {
        float(scale.share(level)): f"<b>◀ {label}</b>"
        for level, label in zip(scale.limits.values(), scale.limit_labels, strict=True)
        if scale.low <= level <= scale.high
    }
    ticks = {float(scale.share(tick)): f"{tick:g}" for tick in scale.ticks}
    ticks = {
        at: label for at, label in ticks.items() if all(abs(at - limit) > 0.04 for limit in limits)
    }
    ticks |= limits
    return {
        "cmin": 0,
        "cmax": 1,
        "colorscale": [[at, to_hex(style.COLOUR_MAP(at))] for at in np.linspace(0, 1, 17)],
        "colorbar": {
            "title": {"text": "<br>".join([scale.title, *scale.limit_labels, " "])},
            "tickvals": list(ticks),
            "ticktext": list(ticks.values()),
            "len": 0.7,
            "thickness": 16,
        },
    }


def _motion(index: ViewIndex, tasks: Tasks, arrays: _Arrays) -> _Json:
    """The probe, and its rows of `path.csv` without the time spent in other set-ups."""
    rows, end_s = [np.empty((0, 7))], 0.0
    for trajectory in index.trajectories(tasks):
        rows.append(trajectory.rows.copy())
        rows[-1][:, 0] += end_s - trajectory.rows[0, 0]
        end_s = rows[-1][-1, 0] + (_HAND_STOP_S if trajectory.setup.by_hand else 0.0)
    probe = index.view.probes[tasks[0].info.setup.mounted[0]]
    return {
        "motion": arrays(np.vstack(rows)),
        "probe": probe.model_dump(include={"tip_radius_mm", "shaft_radius_mm", "shaft_length_mm"}),
    }
