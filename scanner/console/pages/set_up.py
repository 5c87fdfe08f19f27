"""Set up: the job as a model to click on, and as a form."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from nicegui import ui

from geometry.records import InputError
from probes.findings import Finding
from scanner.config.editing import Change
from scanner.config.schema import job_schema
from scanner.console import set_up
from scanner.console.pages.frame import REFRESH_S
from scanner.console.pages.opening import opening
from scanner.console.state import State
from scanner.console.widgets import common
from scanner.console.widgets.common import DENSE, Changes, box, button, refusals_shown, remark
from scanner.console.widgets.form import Form
from scanner.console.widgets.viewer import Viewer

_TOOLS = "Turn the view", "Rest on a face", "Place a coil", "Lay a client"
_schema = cache(job_schema)


async def page(state: State) -> None:
    """The page."""
    with box("main"):
        with box("strip"):
            opening(state, ui.navigate.reload)
        if not state.job:
            ui.label("Open a job, start from an example, or upload a CAD file.").classes(
                "heading q-pa-lg"
            )
            return
        tools = _Tools(state)
        viewer = Viewer(tools.clicked)
    with box("side"):
        with box("line"):
            title = ui.label(state.job).classes("heading grow")
            button("Undo", lambda: state.files.undo(state.job), "flat dense icon=undo")
        outcome = box("stack")
        form = Form(state, state.job, _schema(), [("assessments",), ("assessments", 0)])
        rest = box("stack")
        common.command_line(state.command("check"))
    changed = Changes()

    async def refresh() -> None:
        if state.job != form.name:
            ui.navigate.reload()
        elif changed("files", stamp := state.stamp):
            with outcome.clear(), refusals_shown():
                remark("Checking…")
                if looked := await state.worked_out(stamp, set_up.look_at, *state.paths):
                    viewer.show(looked.model)
                    title.text = f"{state.job}: {looked.size}"
                    tools.current.visible = looked.simulated
                findings = await state.worked_out(stamp, set_up.findings_of, *state.paths)
                if stamp == state.stamp:
                    form.refresh()
                    left = form.place(findings)
                    with outcome.clear():
                        _sum_up(findings)
                        common.show_findings(one for one in left if one.forbids_pass)
                    with rest.clear():
                        common.show_findings(one for one in left if not one.forbids_pass)

    ui.timer(REFRESH_S, form.refresh)
    ui.timer(REFRESH_S, tools.list_coils)
    await viewer.ready()
    ui.timer(REFRESH_S, refresh)


def _sum_up(findings: Sequence[Finding]) -> None:
    severities = {finding.severity for finding in findings}
    if "error" in severities:
        remark("The job cannot run until its errors are mended.", "error")
    elif "incomplete" in severities:
        remark("The job can run, but cannot pass until what is incomplete is mended.", "incomplete")
    else:
        remark("The job can run.", "pass")


class _Tools:
    """What a click on the model does."""

    def __init__(self, state: State) -> None:
        self._state, self._changed = state, Changes()
        with box("strip"):
            self._tool = ui.toggle(list(_TOOLS), value=_TOOLS[0]).props("unelevated no-caps")
        with self._panel(_TOOLS[0]):
            ui.label("Drag to turn it, and scroll to zoom. Choose a tool to click on the model.")
        with self._panel(_TOOLS[1]):
            ui.label("Click the face that it rests on. Do this first: coils do not turn with it.")
        with self._panel(_TOOLS[2]):
            self._coil = ui.select({}, label="Click over").props(DENSE).classes("narrow")
            self._size = _number("Diameter (mm)", 43)
            self._inner = _number("Inner (mm)", None)
            self._depth = _number("Depth (mm)", 3)
            self._khz = _number("Frequency (kHz)", 127.7)
            self.current = _number("Simulated (A)", 0.05).tooltip(
                "In ten turns. Leave it empty for none."
            )
        with self._panel(_TOOLS[3]):
            self._name = ui.input("Click to lay", value="phone").props(DENSE).classes("narrow")
            sizes = {"Width (mm)": 72, "Length (mm)": 147, "Thickness (mm)": 8}
            self._box = [_number(label, mm) for label, mm in sizes.items()]
            self._shift = _number("Shift (mm)", 5).tooltip("How far aside it still charges.")

    def list_coils(self) -> None:
        """Keeps the choice of coils up to date. The one that was placed last is chosen."""
        if not self._changed("job", self._state.changed(self._state.job)):
            return
        try:
            count = len(self._state.files.tables(self._state.job)["eut"]["antennas"])
        except (InputError, KeyError, TypeError):
            count = 0
        if self._changed("count", count):
            options = {n: f"coil {n + 1}" for n in range(count)} | {count: "a new coil"}
            self._coil.set_options(options, value=max(count - 1, 0))

    async def clicked(self, click: set_up.Click) -> None:
        """Writes what the click means into the job."""
        with refusals_shown():
            if action := self._action():
                function, *arguments = action
                job = self._state.paths[0]
                changes = await self._state.background.run(function, job, click, *arguments)
                self._state.files.edit(self._state.job, changes)

    def _action(self) -> tuple[Callable[..., list[Change]], *tuple[Any, ...]] | None:
        if self._tool.value == _TOOLS[1]:
            return (set_up.rest_on,)
        if self._tool.value == _TOOLS[2]:
            keys = {"size_mm": _given(self._size), "inner_size_mm": self._inner.value}
            keys["frequency_hz"] = round(1e3 * (self._khz.value or 0), 3)
            keys["current_a"] = self.current.value if self.current.visible else None
            return set_up.place_coil, self._coil.value or 0, keys, self._depth.value or 0.0
        if self._tool.value == _TOOLS[3]:
            name, box_mm = self._name.value or "client", tuple(map(_given, self._box))
            return set_up.lay_client, name, box_mm, self._shift.value or 0.0
        return None

    def _panel(self, tool: str) -> ui.element:
        panel = box("strip").style("height: 57px")
        return panel.bind_visibility_from(self._tool, "value", value=tool)


def _number(label: str, value: float | None) -> ui.number:
    return ui.number(label, value=value, min=0).props(f"{DENSE} step=any").classes("narrow")


def _given(field: ui.number) -> float:
    if not field.value:
        raise InputError(f"Give {field.label} first.")
    return float(field.value)
