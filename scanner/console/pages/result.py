"""Result: the verdict, its conditions, the coverage, the map and the brief."""

from collections.abc import Callable
from functools import cache, partial

import tomlkit
from nicegui import ui
from nicegui.events import UploadEventArguments

from geometry.records import InputError
from probes.standard.limits import UNITS
from scanner.api import Exposure
from scanner.config.schema import job_schema
from scanner.console import views
from scanner.console.pages.frame import REFRESH_S
from scanner.console.pages.opening import uploader
from scanner.console.state import State
from scanner.console.widgets import common
from scanner.console.widgets.common import DENSE, box, button, refusals_shown, remark, tab
from scanner.console.widgets.form import Form
from scanner.console.widgets.viewer import Viewer
from scanner.exposure.results import shown_ratio
from scanner.journal.store import NAME
from scanner.report.advice import next_steps
from scanner.report.brief.attachments import pages_of
from scanner.wording import quoted

_CORRECTION = "brief.toml"
_DOWNLOADS = {"PDF": "brief.pdf", "Word": "brief.docx", "HTML": "brief.html"}
_MOST_ROWS = 300


async def page(state: State) -> None:
    """The page."""
    runs = state.files.runs()
    if state.run not in runs:
        state.run = runs[0] if runs else ""
    folder = state.run
    with box("main"):
        with box("strip") as strip:
            choice = ui.select(runs, label="Run", value=folder or None).props(DENSE).classes("grow")
            choice.on_value_change(lambda event: _open(state, event.value))
        viewer = Viewer()
    with box("side") as side:
        remark("Working out the result…" if folder else "This folder holds no run yet.")
    if not folder:
        return
    try:
        stamp = state.changed(f"{folder}/{NAME}"), state.changed(f"{folder}/{NAME}-wal")
        run = await state.worked_out(stamp, views.result_of, state.files.path(folder))
    except InputError as problem:
        with side.clear():
            remark(str(problem), "error")
        return
    with side.clear():
        _verdict(state, folder, run)
        _details(state, folder, run)
    await viewer.ready()
    if run.maps:
        with strip:
            captions = {number: model.caption for number, model in enumerate(run.maps)}
            maps = ui.select(captions, label="Map", value=0).props(DENSE).classes("grow")
            maps.on_value_change(lambda event: viewer.show(run.maps[event.value]))
        viewer.show(run.maps[0])


def _open(state: State, folder: str) -> None:
    state.run = folder
    ui.navigate.reload()


def _verdict(state: State, folder: str, run: views.Finished) -> None:
    def go_on(retake: bool) -> None:
        state.resume(folder, tab(), retake=retake)
        ui.navigate.to("/scan")

    exposure = run.exposure
    common.show_verdict(exposure.verdict, exposure.simulated)
    ui.label(f"{run.name}: TER {shown_ratio(exposure.ter)}, from {run.readings} readings")
    for line in next_steps(exposure) if exposure.ter > 1 else ():
        remark(line)
    if not run.is_complete:
        button("Resume", partial(go_on, False))
        common.command_line(f"nsscan resume {quoted(folder)}")
    elif exposure.verdict == "incomplete":
        button("Retake what is in doubt", partial(go_on, True), "outline")
        common.command_line(f"nsscan resume {quoted(folder)} --retake")


def _details(state: State, folder: str, run: views.Finished) -> None:
    with ui.tabs().props("dense no-caps align=left") as tabs:
        for name in ("Conditions", "Results", "Coverage", "Findings", "Brief"):
            ui.tab(name)
    content = box("stack")

    async def show() -> None:
        with content.clear(), refusals_shown():
            if tabs.value == "Brief":
                await _Brief(state, folder, run).write()
            else:
                _LISTINGS[str(tabs.value)](run.exposure)

    tabs.on_value_change(show)
    tabs.set_value("Conditions")


def _conditions(exposure: Exposure) -> None:
    common.show_findings(finding for finding in exposure.findings if finding.forbids_pass)
    ui.label("The verdict rests on these conditions" if exposure.conditions else "").classes(
        "heading"
    )
    for condition in exposure.conditions:
        remark(f"{condition.message} ({condition.clause})", "warning")


def _results(exposure: Exposure) -> None:
    named = [(one.name, result) for one in exposure.assessments for result in one.results]
    rows = (
        [
            ", ".join(filter(None, [name, one.part, one.configuration, one.side])),
            f"{one.field} {one.value:.4g} {UNITS[one.field]}",
            shown_ratio(one.ratio),
            one.how,
        ]
        for name, one in sorted(named, key=lambda pair: -pair[1].ratio)[:_MOST_ROWS]
    )
    common.show_table(["Place", "Level", "Ratio", "Method"], rows)


def _coverage(exposure: Exposure) -> None:
    ordered = sorted(exposure.coverage, key=lambda one: one.status != "open")[:_MOST_ROWS]
    rows = ([str(one.where), one.obligation, f"{one.status}: {one.basis}"] for one in ordered)
    common.show_table(["Place", "Obligation", "Status"], rows)


_LISTINGS: dict[str, Callable[[Exposure], None]] = {
    "Conditions": _conditions,
    "Results": _results,
    "Coverage": _coverage,
    "Findings": lambda exposure: common.show_findings(exposure.findings),
}


@cache
def _brief_schema() -> dict[str, object]:
    return {"properties": {"brief": job_schema()["properties"]["brief"]}}


class _Brief:
    """The laboratory's text goes into a file beside the run, since the job may have moved on."""

    def __init__(self, state: State, folder: str, run: views.Finished) -> None:
        self._state, self._folder, self._name = state, folder, f"{folder}/{_CORRECTION}"
        if state.changed(self._name) is None:
            state.files.write(self._name, tomlkit.dumps({"brief": run.brief_keys}))
        with box("line wrap"):
            for title, file in _DOWNLOADS.items():
                button(f"Download {title}", partial(self._download, file), "icon=download")
            self._upload = uploader("Add a photograph", ".jpg,.jpeg,.png,.tif,.tiff", self._attach)
            button("Check again", self.write, "outline")
        self._status = box("stack")
        self._form = Form(state, self._name, _brief_schema(), [("brief",)])
        common.command_line(f"nsscan report {quoted(folder)} --job {quoted(self._name)}")
        ui.timer(REFRESH_S, self._form.refresh)

    async def write(self) -> None:
        """Writes the brief, unless it is up to date, and lists what it lacks."""
        state = self._state
        with self._status.clear():
            remark("Writing the brief…")
        paths = state.files.path(self._folder), state.files.path(self._name)
        stamp = state.changed(self._name), state.changed(f"{self._folder}/result.json")
        try:
            written = await state.worked_out(stamp, views.write_brief, *paths)
        finally:
            self._status.clear()
        with self._status:
            count = len(written.missing)
            text = f"Annex A still asks for {count} items." if count else "Annex A is complete."
            remark(text, "incomplete" if count else "pass")
            common.show_findings(note for note in written.notes if note.severity != "info")
        self._form.ask_for({("brief", key): what for key, what in written.missing.items()})

    async def _download(self, file: str) -> None:
        client = ui.context.client
        await self.write()
        client.download(self._state.files.path(f"{self._folder}/{file}").read_bytes(), file)

    async def _attach(self, event: UploadEventArguments) -> None:
        self._upload.reset()
        files = self._state.files
        with refusals_shown():
            data = await event.file.read()
            await self._state.background.run(pages_of, event.file.name, data)
            path = files.place_for(f"{self._folder}/photographs", event.file.name)
            files.write(files.name(path), data)
            count = len(files.tables(self._name).get("brief", {}).get("photographs", ()))
            added = {"file": f"photographs/{path.name}"}
            files.edit(self._name, [(["brief", "photographs", count], added)])
            ui.notify(f"{path.name} is added.")
