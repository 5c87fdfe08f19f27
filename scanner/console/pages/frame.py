"""What every page has: the way to the others, Pause and Stop, and the operator's dialogs."""

from collections.abc import Awaitable, Callable

from nicegui import ui

from scanner.console.remote import Question
from scanner.console.state import State
from scanner.console.station import Station
from scanner.console.widgets.common import Changes, box, button, refusals_shown, tab

ROUTES = {"/": "Set up", "/rig": "Rig", "/dry-run": "Dry run", "/scan": "Scan", "/result": "Result"}
REFRESH_S = 0.2

Page = Callable[[], Awaitable[None]]

_DOING = {"check": "Checking the rig", "jog": "Connected for jogging", "scan": "Scanning"}


def framed(route: str, page: Page, state: State) -> Page:
    """The page under the bar."""

    async def show() -> None:
        ui.add_head_html('<link rel="stylesheet" href="/static/console.css">')
        for script in ("jog", "escape"):
            ui.add_head_html(f'<script defer src="/static/{script}.js"></script>')
        ui.colors(primary="#14609c", negative="#c62828")
        _bar(route, state)
        _dialogs(state.station)
        await ui.context.client.connected()
        with box("page"):
            await page()

    return show


def _bar(route: str, state: State) -> None:
    station = state.station

    def pause_or_go_on() -> None:
        station.go_on(tab()) if station.is_paused else station.pause()

    with ui.header().classes("bar"):
        ui.label("nsscan").classes("brand")
        for number, (target, title) in enumerate(ROUTES.items(), 1):
            ui.link(f"{number} {title}", target).classes("here" if target == route else "")
        status = ui.label().classes("status")
        pause = button("Pause", pause_or_go_on, "color=white text-color=primary size=lg")
        button("Stop", station.stop, "color=negative").classes("stop")
    ui.on("escape", station.stop)

    def refresh() -> None:
        status.text = _status(station) or state.job
        pause.text = "Go on" if station.is_paused else "Pause"
        pause.enabled = station.is_active and station.kind == "scan"

    refresh()
    ui.timer(REFRESH_S, refresh)


def _status(station: Station) -> str:
    if not station.is_active:
        return ""
    if station.is_stopping:
        return "Stopping"
    is_standing = station.progress is not None and station.progress.state == "pause"
    doing = "Paused" if is_standing else "Pausing" if station.is_paused else _DOING[station.kind]
    return doing if station.may_drive(tab()) else f"{doing}. Another tab drives."


def _dialogs(station: Station) -> None:
    """A dialog has no backdrop, so that Stop can still be pressed."""
    dialog, changed = ui.dialog().props("seamless persistent"), Changes()

    def refresh() -> None:
        question = station.question if station.may_drive(tab()) else None
        if changed("question", question):
            dialog.clear()
            if question:
                with dialog, ui.card().classes("question"):
                    _ask(station, question)
            dialog.value = question is not None

    ui.timer(REFRESH_S / 2, refresh)


def _ask(station: Station, question: Question) -> None:
    def answer(given: str | bool) -> None:
        with refusals_shown():
            station.answer(question, given, tab())

    if station.message:
        ui.label(station.message).classes("finding warning").style("font-size: 20px")
    asking = "\nStand clear. May it move?" if question.is_confirmation else ""
    ui.label(question.text.strip() + asking).classes("text")
    if question.is_confirmation:
        with box("line"):
            button("Yes, move", lambda: answer(True))
            button("No", lambda: answer(False), "outline")
        return
    with box("line"):
        typed = ui.input().props("outlined autofocus aria-label=Answer").classes("grow")
        typed.on("keydown.enter", lambda: answer(typed.value or ""))
        button("Enter", lambda: answer(typed.value or ""))
