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

from probes.limits import UNITS
from scanner.report.pictures import style
from scanner.report.pictures.drawings import Draughtsman, Works, headline
from scanner.report.pictures.layers import Drawing, Layer, Lines, Marks, Note, Scale, Solid
from scanner.report.pictures.panels import oblique, polyline
from scanner.report.view import View

_Json = dict[str, Any]

_MOST_DRAWINGS = 40
_MOST_NOTES = 8
_PX_PER_PT = 2.0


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
    draughtsman, arrays = Draughtsman(view), _Arrays()
    if view.exposure is None:
        everything, draw = draughtsman.setups(), draughtsman.plan
    else:
        worst = draughtsman.worst_maps()
        everything = worst + [works for works in draughtsman.maps() if works not in worst]
        draw = draughtsman.heat_map
    names, entries = [], []
    for works in everything[:_MOST_DRAWINGS]:
        drawing = draw(works)
        probes = " + ".join(dict.fromkeys(work.subject.probe for work in works))
        names.append(f"{drawing.caption} (probe {probes})")
        entries.append(_entry(drawing, arrays) | _motion(draughtsman, works, arrays))
    folder = files(__package__)
    template = jinja2.Template((folder / "page.html").read_text("utf-8"), autoescape=True)
    data = json.dumps({"arrays": list(arrays.stored), "drawings": entries}, allow_nan=False)
    return template.render(
        title=view.title,
        headline=headline(view),
        simulated=view.simulated,
        names=names,
        left_out=len(everything) - len(entries),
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
        legend = {"name": label, "legendgroup": label, "showlegend": label not in listed}
        traces.append(legend | _trace(layer, drawing.scale, arrays))
        listed.add(label)
    size = np.ptp(drawing.bounds_mm, axis=0)
    scene: _Json = {
        f"{name}axis": {"title": {"text": f"{name} (mm)"}, "range": ends, "showspikes": False}
        for name, ends in zip("xyz", drawing.bounds_mm.T.tolist(), strict=True)
    }
    scene |= {
        "aspectmode": "manual",
        "aspectratio": dict(zip("xyz", 1.7 * size / np.linalg.norm(size), strict=True)),
        "camera": {"eye": dict(zip("xyz", 2.2 * oblique(drawing), strict=True))},
        "annotations": [_annotation(note) for note in drawing.notes[:_MOST_NOTES]],
    }
    layout = {"scene": scene} | (
        {"coloraxis": _colour_axis(drawing.scale)} if drawing.scale else {}
    )
    return {"traces": traces, "layout": layout}


def _trace(layer: Layer, scale: Scale | None, arrays: _Arrays) -> _Json:
    if isinstance(layer, Lines):
        line = {"color": layer.colour, "width": max(layer.width_pt * _PX_PER_PT * 1.5, 1)}
        return arrays.columns("xyz", polyline(layer.segments_mm)) | {
            "type": "scatter3d",
            "mode": "lines",
            "line": line | {"dash": "dash" if layer.dashed else "solid"},
            "hoverinfo": "skip",
        }
    shares, hover = None, {"hoverinfo": "x+y+z" if isinstance(layer, Marks) else "skip"}
    if scale is not None and layer.values is not None:
        shares = arrays(scale.share(layer.values))
    if isinstance(layer, Solid):
        kind = "u2" if len(layer.shape.vertices_mm) < 2**16 else "u4"
        lighting = {"ambient": 0.65, "diffuse": 0.45, "specular": 0, "facenormalsepsilon": 0}
        paint: _Json = {"color": layer.colour, "lighting": lighting}
        if shares:
            paint = {"intensity": shares, "coloraxis": "coloraxis"}
            paint["lighting"] = {"ambient": 1, "diffuse": 0, "specular": 0}
        return {
            "type": "mesh3d",
            **arrays.columns("xyz", layer.shape.vertices_mm),
            **arrays.columns("ijk", layer.shape.faces, kind),
            "opacity": 0.75 if layer.outlined else layer.opacity,
            "flatshading": not shares,
            **paint,
            **hover,
        }
    marker: _Json = {
        "symbol": layer.symbol,
        "size": layer.size_pt * (0.5 if layer.symbol == "x" else 1.3),
    }
    marker |= {"color": shares, "coloraxis": "coloraxis"} if shares else {"color": layer.colour}
    marker["line"] = {"color": style.INK, "width": 2 * (layer.colour == "white")}
    trace = {"type": "scatter3d", "mode": "markers", "marker": marker}
    if scale is not None and layer.values is not None:
        said = f"%{{customdata:.3g}} {UNITS[scale.field]} at %{{x:.1f}}, %{{y:.1f}}, %{{z:.1f}} mm"
        return (
            trace
            | arrays.columns("xyz", layer.points_mm)
            | {
                "customdata": arrays(layer.values),
                "hovertemplate": f"{said}<extra></extra>",
            }
        )
    return trace | arrays.columns("xyz", layer.points_mm) | hover


def _annotation(note: Note) -> _Json:
    return dict(zip("xyz", note.position_mm.tolist(), strict=True)) | {
        "text": "<br>".join([f"<b>{_plain(note.name)}</b>", *note.figures]),
        "font": {"color": style.ALARM if note.alarming else style.INK},
        "bgcolor": "rgba(255,255,255,0.85)",
        "align": "left",
        "arrowwidth": 1,
        "arrowhead": 0,
    }


def _colour_axis(scale: Scale) -> _Json:
    limits = "<br>".join(f"{name} {level:g}" for name, level in scale.limits)
    marked = [(f"{each:g}", each) for each in scale.ticks]
    return {
        "cmin": 0,
        "cmax": 1,
        "colorscale": [[at, to_hex(style.COLOUR_MAP(at))] for at in np.linspace(0, 1, 17)],
        "colorbar": {
            "title": {"text": f"{scale.title}<br>{limits}<br> "},
            "tickvals": [float(scale.share(value)) for _, value in marked],
            "ticktext": [text for text, _ in marked],
            "len": 0.7,
            "thickness": 16,
        },
    }


def _motion(draughtsman: Draughtsman, works: Works, arrays: _Arrays) -> _Json:
    """The probe, and its rows of `path.csv` without the time spent in other set-ups."""
    rows, end_s = [np.empty((0, 7))], 0.0
    for trail in draughtsman.trails(works):
        if len(trail.rows):
            rows.append(trail.rows.copy())
            rows[-1][:, 0] += end_s - trail.rows[0, 0]
            end_s = rows[-1][-1, 0] + works[0].subject.setup.by_hand
    probe = draughtsman.view.plan.stations.equipment.probes[works[0].subject.setup.mounted[0]]
    return {
        "motion": arrays(np.vstack(rows)),
        "probe": probe.model_dump(include={"tip_radius_mm", "shaft_radius_mm", "shaft_length_mm"}),
    }
