"""Rig: what answers, homing, jogging and locating the EUT."""

import time
from functools import cache, partial

from nicegui import ui
from nicegui.events import GenericEventArguments

from geometry.records import InputError, vector
from scanner.bringup.pendant import STEPS
from scanner.config.schema import rig_schema
from scanner.console import activities, set_up
from scanner.console.activities import CANCEL, END, HOME, TAKE_POINT, Locate, Standing, Step
from scanner.console.pages.frame import REFRESH_S
from scanner.console.state import State
from scanner.console.widgets import common
from scanner.console.widgets.common import DENSE, Changes, box, button, refusals_shown, remark, tab
from scanner.console.widgets.form import Form
from scanner.console.widgets.viewer import Viewer
from scanner.wording import quoted

_KEYS = (
    ("a arrowleft", "d arrowright"),
    ("s arrowdown", "w arrowup"),
    ("f pagedown", "r pageup"),
    ("j", "l"),
    ("k", "i"),
)
"""For each axis, down and up. They are those of the terminal."""
_STALE_S = 0.5
"""A request to jog that was held up for longer is dropped: its key may have been released."""
_schema = cache(rig_schema)


async def page(state: State) -> None:
    """The page."""
    station, changed = state.station, Changes()
    with box("main"):
        with box("strip"):
            _choice_of_rig(state)
            probe = ui.select([], label="Probe mounted").props(DENSE).style("width: 160px")
            button("Check", partial(_check, state), "outline").tooltip("Nothing moves.")
            connect = button("Connect", lambda: _connect(state, probe.value))
        viewer = Viewer()
    with box("side"):
        outcome = box("stack")
        pad = _JogPad(state)
        form = Form(state, state.rig, _schema()) if state.rig else None
        common.command_line(f"nsscan rig check {quoted(state.rig)}" if state.rig else "")
    looked: set_up.JobPreview | None = None

    def refresh() -> None:
        is_jogging = station.is_active and station.kind == "jog"
        connect.text = "Disconnect" if is_jogging else "Connect"
        pad.show(standing := station.standing if is_jogging else None)
        if standing and looked and probe.value in looked.probes:
            viewer.place_probe(looked.probes[probe.value], standing.centre_mm, standing.shaft)
        wanted = standing.landmarks_mm[standing.found :][:1] if standing else ()
        if looked and changed("landmark", wanted):
            viewer.mark(vector(looked.frame.to_parent(wanted[0])) if wanted else None)
        probe.enabled = not is_jogging
        if changed("outcome", ended := station.outcome if station.kind != "scan" else None):
            with outcome.clear():
                if ended and ended.stopped:
                    remark(ended.stopped, "incomplete")
                common.show_findings(ended.findings if ended else ())
        if form:
            form.refresh()

    async def look() -> None:
        nonlocal looked
        if state.job and changed("files", stamp := state.stamp):
            with refusals_shown():
                if looked := await state.worked_out(stamp, set_up.look_at, *state.paths):
                    viewer.show(looked.model, room=2.0)
                    names = [*looked.probes]
                    probe.set_options(
                        names, value=state.probe if state.probe in names else names[0]
                    )
                if form:
                    form.place(await state.worked_out(stamp, set_up.findings_of, *state.paths))

    ui.timer(REFRESH_S / 2, refresh)
    await viewer.ready()
    ui.timer(REFRESH_S, look)


def _choice_of_rig(state: State) -> None:
    def choose(name: str) -> None:
        state.rig = name
        ui.navigate.reload()

    names = [*state.files.files("rig"), *filter(None, [state.rig])]
    rigs = {"": "The simulated rig"} | {name: name for name in names}
    choice = ui.select(rigs, label="Rig", value=state.rig, on_change=lambda e: choose(e.value))
    choice.props(DENSE).classes("grow").bind_enabled_from(
        state.station, "is_active", lambda on: not on
    )


def _check(state: State) -> None:
    if not state.rig:
        raise InputError("The simulated rig has no device to check. Choose a rig file.")
    state.station.start("check", partial(activities.check_rig, state.files.path(state.rig)), tab())


def _connect(state: State, probe: str | None) -> None:
    if state.station.is_active and state.station.kind == "jog":
        state.station.command(END, tab())
    else:
        state.station.start("jog", partial(activities.jog, *state.paths, probe), tab())
        state.probe = probe or ""


class _JogPad:
    """The position, the buttons, and the steps of locating."""

    def __init__(self, state: State) -> None:
        self._state, self._station, self._changed = state, state.station, Changes()
        self._hint = ui.label("Connect to home, jog and locate. It asks before it moves.")
        self._hint.classes("muted")
        with box("stack") as self._box:
            self._checked = box("stack")
            self._axes, self._centre = common.figures("Axes", "Centre (mm)")
            with box("line"):
                ui.label("Step (mm or °)").classes("muted")
                steps = {step: f"{step:g}" for step in STEPS}
                self._step = ui.toggle(steps, value=1.0).props("unelevated").classes("grow")
                button("Home", partial(self._command, HOME), "outline")
            self._buttons = box("pad")
            self._message = remark("", "warning")
            self._locating = box("stack")
            common.command_line(state.command("rig locate") if state.job else "")
        self._box.visible = False
        ui.on("jog", self._jog)

    def show(self, standing: Standing | None) -> None:
        """None while the stage is not connected."""
        self._box.visible, self._hint.visible = standing is not None, standing is None
        if standing is None:
            return
        self._axes.text = ", ".join(f"{name} {value:z.2f}" for name, value in standing.axes.items())
        self._centre.text = ", ".join(f"{mm:z.2f}" for mm in standing.centre_mm)
        self._message.text = self._station.message
        self._message.visible = bool(self._station.message)
        if self._changed("axes", [*standing.axes]):
            self._draw_buttons([*standing.axes])
        if self._changed("checked", standing.is_checked):
            with self._checked.clear():
                if standing.is_checked:
                    remark("Jogging keeps clear of the located EUT and the obstacles.", "pass")
                else:
                    remark(
                        "No collision check until the EUT is located: watch the probe.", "warning"
                    )
        if self._changed("locating", (standing.landmarks_mm, standing.found)):
            with self._locating.clear():
                self._draw_locating(standing)

    def _draw_buttons(self, names: list[str]) -> None:
        with self._buttons.clear():
            for first in range(0, len(names), 3):
                for sign in (1, -1):
                    for axis in range(first, first + 3):
                        if axis >= len(names):
                            ui.element()
                            continue
                        keys = _KEYS[axis][sign > 0]
                        text = f"{names[axis]} {'+' if sign > 0 else '−'}  ({keys[0].upper()})"
                        data = f'data-axis={axis} data-sign="{sign}" data-keys="{keys}"'
                        ui.button(text).props(f"unelevated {data}")

    def _draw_locating(self, standing: Standing) -> None:
        ui.label("Locate the EUT").classes("heading")
        if not standing.landmarks_mm:
            with box("line"):
                gap = ui.number("Gap to the tip (mm)", value=0, min=0, max=1000).props(DENSE)
                gap.classes("grow")
                button("Begin", lambda: self._command(Locate(gap.value or 0.0)))
            return
        where = ", ".join(f"{mm:g}" for mm in standing.landmarks_mm[standing.found])
        count = f"Point {standing.found + 1} of {len(standing.landmarks_mm)}"
        ui.label(f"{count}: bring the very tip to the green point, [{where}].").style(
            "font-size: 18px"
        )
        with box("line"):
            button("It is there", partial(self._command, TAKE_POINT))
            button("Cancel", partial(self._command, CANCEL), "outline")

    def _command(self, command: activities.Command) -> None:
        self._station.command(command, tab())

    def _jog(self, event: GenericEventArguments) -> None:
        asked = event.args
        if time.time() - asked["at"] < _STALE_S and (
            self._station.may_drive(tab()) or not asked["held"]
        ):
            with refusals_shown():
                by = self._step.value if asked["sign"] > 0 else -self._step.value
                self._command(Step(abs(int(asked["axis"])), by, bool(asked["held"])))
