"""Scan: the probe and the readings as they come in."""

import math
from collections.abc import Sequence
from contextlib import suppress

from nicegui import ui

from geometry.records import InputError
from probes.standard.limits import FULL_RANGE_HZ, UNITS, FieldName
from scanner.api import LiveReading
from scanner.console import set_up, views
from scanner.console.pages.frame import REFRESH_S
from scanner.console.state import State
from scanner.console.widgets import common
from scanner.console.widgets.common import Changes, box, button, remark, tab
from scanner.console.widgets.viewer import Viewer
from scanner.exposure.results import shown_ratio
from scanner.report.pictures.layers import Scale
from scanner.wording import duration, quoted

_PACES = {1: "1 ×", 5: "5 ×", 20: "20 ×", 0: "At once"}
_RANGE = 100.0
"""From the low end of the colours to the high end."""
_STATES = {
    "connect": "connecting",
    "home": "homing",
    "choose": "choosing the next points",
    "move": "moving",
    "settle": "settling",
    "measure": "measuring",
    "rehome": "homing again",
    "pause": "paused",
    "retreat": "moving away",
    "wait": "waiting for the operator",
    "done": "working out the result",
}


async def page(state: State) -> None:
    """The page."""
    with box("main"):
        with box("strip").style("height: 57px"):
            ui.label("Field").classes("muted")
            field = ui.toggle(["H", "E"], value="H").props("unelevated")
            with box("line grow justify-end") as pacing:
                ui.label("Pace of the simulation").classes("muted")
                ui.toggle(_PACES).props("unelevated no-caps").bind_value(state.station, "pace")
        viewer = Viewer()
    with box("side"):
        panel = _Panel(state)
    live = _LiveView(state, viewer)
    ui.timer(REFRESH_S, panel.refresh)
    await viewer.ready()
    ui.timer(REFRESH_S / 2, lambda: live.follow(field.value))
    ui.timer(REFRESH_S, live.show_set_up)
    with suppress(InputError):
        looked = await state.worked_out(state.stamp, set_up.look_at, *state.paths)
        pacing.visible = looked is None or looked.virtual
        if looked and live.set_up is None:
            viewer.show(looked.model, room=1.3)


class _LiveView:
    """Keeps the 3-D view up with the station. Each page load begins at the first reading."""

    def __init__(self, state: State, viewer: Viewer) -> None:
        self._state, self._viewer, self._changed = state, viewer, Changes()
        self.set_up: views.Path3d | None = None
        self._readings: list[LiveReading] = []
        self._sent, self._highest = 0, 0.0

    async def show_set_up(self) -> None:
        """Shows the set-up that is being scanned."""
        state, progress = self._state, self._state.station.progress
        if progress and progress.position_mm:
            key = state.files.path(state.scanning), progress.configuration, progress.placement
            if self._changed("set-up", key):
                with suppress(InputError):
                    if found := await state.worked_out((), views.set_up_in, *key):
                        self.set_up = found
                        self._viewer.show(found.model, room=1.3)

    def follow(self, field: FieldName) -> None:
        """Moves the probe, and adds the readings of that field in the present set-up."""
        progress, readings = self._state.station.progress, self._state.station.readings
        if progress is None:
            return
        if self.set_up and progress.position_mm and progress.shaft:
            self._viewer.place_probe(self.set_up.probe, progress.position_mm, progress.shaft)
        shown = field, progress.configuration, progress.placement
        if self._changed("shown", (shown, self.set_up)) or readings is not self._readings:
            self._readings, self._sent, self._highest = readings, 0, 0.0
            self._viewer.clear_readings()
        new = readings[self._sent :]
        self._sent += len(new)
        if new := [one for one in new if (one.field, one.configuration, one.placement) == shown]:
            self._viewer.add_readings(new, self._scale(field, new))

    def _scale(self, field: FieldName, new: Sequence[LiveReading]) -> Scale:
        self._highest = max(self._highest, *(one.value for one in new), 1e-6)
        high = 2.0 ** math.ceil(math.log2(self._highest))
        return Scale(field, high / _RANGE, high, {})


class _Panel:
    """The state, the figures and the latest spectrum."""

    def __init__(self, state: State) -> None:
        self._state, self._station, self._changed = state, state.station, Changes()
        self._actions = box("stack")
        self._bar = ui.linear_progress(show_value=False, size="14px").props("instant-feedback")
        names = "State", "Now at", "Readings", "Worst ratio as read", "Time left", "Latest reading"
        self._figures = common.figures(*names)
        self._message = remark("", "warning")
        self._chart = ui.echart(_spectrum_options()).style("height: 220px")
        self._command = common.command_line()
        self.refresh()

    def refresh(self) -> None:
        """Shows what the station has now."""
        station, is_scan = self._station, self._station.kind == "scan"
        if self._changed("actions", (station.is_active, is_scan and station.outcome)):
            with self._actions.clear():
                self._draw_actions()
        self._message.text = station.message
        self._message.visible = is_scan and bool(station.message)
        if (progress := station.progress) is None:
            self._figures[0].text = "starting" if station.is_active and is_scan else "–"
            return
        doing = _STATES.get(progress.state, progress.state)
        latest = station.readings[-1] if station.readings else None
        texts = (
            doing if station.is_active else "done" if progress.state == "done" else "stopped",
            progress.subject,
            str(progress.readings),
            shown_ratio(progress.highest_ratio),
            "" if progress.seconds_left is None else duration(progress.seconds_left),
            f"{latest.field} = {latest.value:.4g} {UNITS[latest.field]}" if latest else "",
        )
        for label, text in zip(self._figures, texts, strict=True):
            label.text = text or "–"
        self._bar.value = round(progress.share_done, 3)
        if latest and self._changed("spectrum", latest):
            self._chart.options["yAxis"]["name"] = f"{latest.field} ({UNITS[latest.field]})"
            lines = [[hz / 1e3, end] for hz, level in latest.spectrum for end in (0, level, None)]
            self._chart.options["series"][0]["data"] = lines

    def _draw_actions(self) -> None:
        state, station = self._state, self._station
        outcome = station.outcome if station.kind == "scan" else None
        if station.is_active and station.kind == "scan":
            ui.label(f"Scanning into {state.scanning}").classes("heading")
            return
        if outcome and outcome.verdict:
            common.show_verdict(outcome.verdict, outcome.simulated)
            button("Show the result", self._show_result, "size=lg")
        elif outcome and outcome.stopped:
            remark(f"{outcome.stopped} No reading is lost.", "incomplete")
            button("Resume", lambda: state.resume(state.scanning, tab()), "size=lg")
            common.command_line(f"nsscan resume {quoted(state.scanning)}")
        common.show_findings(outcome.findings if outcome else ())
        style = "outline" if outcome and not outcome.findings else "size=lg"
        button(
            "Start a new scan" if outcome else "Start the scan", lambda: state.scan(tab()), style
        )
        self._command.text = state.command("run", "--out", state.next_run) if state.job else ""

    def _show_result(self) -> None:
        self._state.run = self._state.scanning
        ui.navigate.to("/result")


def _spectrum_options() -> dict[str, object]:
    low_khz, high_khz = (hz / 1e3 for hz in FULL_RANGE_HZ)
    x_axis = {"type": "log", "min": low_khz, "max": high_khz, "name": "Frequency (kHz)"}
    return {
        "animation": False,
        "grid": {"left": 50, "right": 25, "top": 35, "bottom": 45},
        "xAxis": x_axis | {"nameLocation": "middle", "nameGap": 26},
        "yAxis": {"type": "value", "name": "Latest spectrum"},
        "series": [{"type": "line", "color": "#14609c", "symbolSize": 6, "data": []}],
    }
