"""`nsscan rig`: bringing a rig up."""

import typer

app = typer.Typer(help="Set up a rig: check, home, jog, locate, calibrate.", no_args_is_help=True)
