"""Dry run: the path, the time, the operator's steps and what cannot be reached."""

import numpy as np
from nicegui import ui

from geometry.records import InputError, vector
from scanner.api import Outlook
from scanner.console import views
from scanner.console.state import State
from scanner.console.widgets import common
from scanner.console.widgets.common import DENSE, box, button, remark, tab
from scanner.console.widgets.viewer import Viewer
from scanner.wording import duration

_FRAME_S = 0.08
_SPEEDS = {1: "1 ×", 5: "5 ×", 20: "20 ×"}
_MOST_STEPS = 40


async def page(state: State) -> None:
    """The page."""
    with box("main"):
        strip, viewer = box("strip").style("height: 57px"), Viewer()
    with box("side") as side:
        remark("Planning…")
    try:
        planned = await state.worked_out(state.stamp, views.plan, *state.paths)
    except InputError as problem:
        with side.clear():
            remark(str(problem), "error")
        return

    def scan() -> None:
        state.scan(tab())
        ui.navigate.to("/scan")

    with side.clear():
        _summary(planned.outlook)
        button("Start the scan", scan, "size=lg")
        _details(planned.outlook)
        common.command_line(state.command("plan", "--out", "plan"))
    await viewer.ready()
    if planned.paths:
        with strip:
            _player(viewer, planned.paths)


def _summary(outlook: Outlook) -> None:
    least, most = outlook.readings
    clearance = outlook.least_clearance_mm
    shown = {
        "Expected time": duration(outlook.expected_time_s),
        "Readings": f"{least} to {most}",
        "Readings to type": f"about {outlook.manual_readings}" if outlook.manual_readings else "",
        "Least clearance": "" if clearance is None else f"{clearance:.1f} mm",
    }
    shown = {name: text for name, text in shown.items() if text}
    for label, text in zip(common.figures(*shown), shown.values(), strict=True):
        label.text = text
    common.show_findings(finding for finding in outlook.findings if finding.forbids_pass)


def _details(outlook: Outlook) -> None:
    ui.label("The operator's steps").classes("heading")
    for number, step in enumerate(outlook.operator_steps[:_MOST_STEPS], 1):
        ui.label(f"{number}. {step}")
    if (count := len(outlook.operator_steps)) == 0 or count > _MOST_STEPS:
        ui.label(f"There are {count - _MOST_STEPS} more." if count else "None.").classes("muted")
    ui.label("What cannot be reached").classes("heading")
    rows = [
        [
            ", ".join(filter(None, [part.assessment, part.part, part.configuration, part.field])),
            sides,
        ]
        for part in outlook.parts
        if (
            sides := ", ".join(
                f"{side} {int(100 * share)}%"
                for side, share in part.share_reached.items()
                if share < 1
            )
        )
    ]
    if rows:
        common.show_table(["Scan", "Share reached"], rows)
    if outlook.unreached or not rows:
        text = (
            f"No route leads to {outlook.unreached} targets." if outlook.unreached else "Nothing."
        )
        ui.label(text).classes("muted")
    common.show_findings(one for one in outlook.findings if one.severity == "warning")


def _player(viewer: Viewer, paths: list[views.Path3d]) -> None:
    def choose() -> None:
        path = paths[which.value]
        viewer.show(path.model)
        clock.props["max"] = float(path.rows[-1, 0]) if len(path.rows) else 0.0
        clock.value = 0.0
        place()

    def place() -> None:
        path = paths[which.value]
        if len(path.rows):
            pose = np.array(
                [np.interp(clock.value, path.rows[:, 0], one) for one in path.rows.T[1:]]
            )
            viewer.place_probe(path.probe, vector(pose[:3]), vector(pose[3:]))

    def advance() -> None:
        clock.value = (clock.value + speed.value * _FRAME_S) % (clock.props["max"] or 1.0)

    def play_or_hold() -> None:
        playing.active = not playing.active
        play.text = "Hold" if playing.active else "Play"

    captions = {number: path.model.caption for number, path in enumerate(paths)}
    which = ui.select(captions, value=0, on_change=choose).props(f"{DENSE} aria-label=Set-up")
    which.classes("grow")
    play = button("Hold", play_or_hold, "outline")
    speed = ui.toggle(_SPEEDS, value=5).props("unelevated no-wrap")
    clock = ui.slider(min=0, max=1, step=0.01, value=0, on_change=place).classes("grow")
    playing = ui.timer(_FRAME_S, advance)
    choose()
