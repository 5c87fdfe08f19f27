"""Serving the console on this computer alone."""

import secrets
import signal
import socket
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import FrameType

import uvicorn
from fastapi import FastAPI
from nicegui import Client, app, ui

from geometry.records import InputError
from scanner.console.access import HOST, AccessGuard
from scanner.console.pages import dry_run, result, rig, scan, set_up
from scanner.console.pages.frame import ROUTES, framed
from scanner.console.state import State
from scanner.control.window import stopping_on_close

_PAGES = set_up.page, rig.page, dry_run.page, scan.page, result.page
_RECONNECT_S = 10.0


class _Server(uvicorn.Server):
    """It brakes the stage at the signal, before it waits for any browser."""

    def __init__(self, config: uvicorn.Config, state: State) -> None:
        super().__init__(config)
        self._state = state

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._state.station.stop()
        self.should_exit = True


def serve(
    root: Path, job: Path | None, rig: Path | None, port: int, announce: Callable[[str], None]
) -> None:
    """Runs until it is told to end. `announce` is given the address. Raises `InputError`."""
    state = State(root, _is_open)
    try:
        state.job, state.rig = (_existing(state, path) for path in (job, rig))
        with _listening(port) as listener, stopping_on_close(state.station.close):
            port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
            app.on_startup(lambda: announce(f"http://{HOST}:{port}/?token={token}"))
            guarded = AccessGuard(_application(state), port, token)
            config = uvicorn.Config(guarded, log_level="warning", timeout_graceful_shutdown=2)
            server = _Server(config, state)
            if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
                signal.signal(signal.SIGHUP, server.handle_exit)
            server.run([listener])
    finally:
        state.close()


def _application(state: State) -> FastAPI:
    for route, page in zip(ROUTES, _PAGES, strict=True):
        ui.page(route)(framed(route, partial(page, state), state))
    app.add_static_files("/static", Path(__file__).with_name("static"))
    outer = FastAPI(openapi_url=None)
    ui.run_with(
        outer,
        title="nsscan",
        reconnect_timeout=_RECONNECT_S,
        gzip_middleware_factory=None,
        show_welcome_message=False,
        tailwind=False,
    )
    return outer


def _existing(state: State, path: Path | None) -> str:
    if path is None:
        return ""
    state.files.read(name := state.files.name(path))
    return name


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as problem:
        raise InputError(
            f"Port {port} cannot be used: {problem.strerror}. Give another, or leave out --port."
        ) from None


def _is_open(tab: str) -> bool:
    return any(client.tab_id == tab for client in Client.instances.values())
