"""The command that writes the technical brief."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR [MORE_DIRS...]",
            help="The runs' folders. Several make one brief, which goes into the first.",
        ),
    ],
    job: Annotated[
        Path | None,
        typer.Option(
            "--job",
            metavar="JOB",
            help="The first run's job with a corrected [brief] table, or that table alone. "
            "Default: the job where it was, if it has changed.",
        ),
    ] = None,
) -> None:
    """Write the technical brief as HTML, PDF and Word."""
    from scanner.cli import console
    from scanner.exposure.results import shown_ratio
    from scanner.report.brief import compose, write

    brief = compose(folders, job)
    console.say_findings(brief.notes)
    written = write(brief, folders[0])
    exposure = brief.exposure
    marks = "".join(f", {mark.lower()}" for mark in brief.document.marks)
    console.say_briefly([finding for finding in exposure.findings if finding.forbids_pass])
    console.say_conditions(exposure.conditions)
    console.say_verdict(exposure.verdict, f"TER {shown_ratio(exposure.ter)}{marks}")
    if brief.missing:
        console.say("Annex A asks for these, and the brief does not have them yet:")
        rows = [[section, item.what, item.key] for section, item in brief.missing]
        console.say_table(["Section", "Missing", "Key"], rows)
        console.say("Add them under [brief] in the job. If that has moved, name it with --job.")
    else:
        console.say("No item of annex A is missing.")
    console.say(f"Wrote {', '.join(map(str, written))}.")
