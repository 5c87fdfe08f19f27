"""The command line. Commands import what is slow when they run, so that `--help` is instant."""

import io
import signal
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from scanner.cli import analyse, inspect, report, rig, scanning, serve
from scanner.cli.session import Session

app = typer.Typer(
    help="Scan a device's E and H fields against Canada's nerve-stimulation limits "
    "(RSS-102.NS.MEAS). Begin with: nsscan demo",
    epilog="Exit codes: 0 done or pass, 2 input refused, 3 exceeded, 4 incomplete, 5 stopped.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (*scanning.COMMANDS, report.report, serve.console, inspect.inspect):
    app.command()(command)
app.add_typer(analyse.app, name="analyse")
app.add_typer(rig.app, name="rig")


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"nsscan {version('nsscan')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None, session: Session | None = None) -> NoReturn:
    """Runs the command line, and exits with its code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows code page lacks some signs.
    try:
        app(arguments, prog_name="nsscan", obj=session or Session())
    except ValueError as problem:
        _refuse(problem)
    except SystemExit as end:
        if arguments is None:  # The process is ending; a second Ctrl-C must not change its code.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        # 130 is Ctrl-C before anything has moved.
        sys.exit(5 if end.code == 130 else end.code)
    sys.exit(0)


def _refuse(problem: ValueError) -> NoReturn:
    from geometry.records import InputError
    from probes.findings import Refused, error
    from scanner.cli import console

    if not isinstance(problem, InputError):
        raise problem
    findings = (
        problem.findings
        if isinstance(problem, Refused)
        else [error("", str(problem), "invalid-input")]
    )
    console.say_findings(findings, errors=True)
    sys.exit(console.EXIT_REFUSED)
