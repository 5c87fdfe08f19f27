"""The command that serves the browser console."""

from pathlib import Path
from typing import Annotated

import typer

from scanner.cli.scanning import Rig


def console(
    job: Annotated[Path | None, typer.Argument(metavar="[JOB]", help="The job to open.")] = None,
    rig: Rig = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="Default: any that is free.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
) -> None:
    """Set up, watch and finish a scan in the browser. It serves this computer and this folder."""
    import webbrowser

    from scanner.cli.console import say, say_command
    from scanner.console.server import serve

    def announce(address: str) -> None:
        say_command("The console is at", address)
        say("Ctrl-C ends it. That brakes the stage, and a scan can be resumed.")
        if not no_browser:
            webbrowser.open(address)

    serve(Path.cwd(), job, rig, port, announce)
