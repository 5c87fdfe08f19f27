"""The terminal. Users' text is never read as markup or as control codes."""

import json
import os
import re
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from probes.findings import Finding
    from scanner.exposure.results import Exposure

EXIT_REFUSED = 2
EXIT_STOPPED = 5
VERDICT_EXITS = {"pass": 0, "exceeded": 3, "incomplete": 4}

_STYLES = {
    "pass": "bold green",
    "exceeded": "bold red",
    "error": "bold red",
    "incomplete": "bold yellow",
    "warning": "yellow",
    "info": "dim",
}
_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A scan goes on when whatever read its output has ended."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


def console(*, errors: bool = False) -> Console:
    """A console for standard output or standard error.

    Made anew each time, so that it follows a redirected stream. It honours `NO_COLOR`.
    """
    stream = sys.stderr if errors else sys.stdout
    piped = stream is None or not stream.isatty()
    return _Console(stderr=errors, highlight=False, soft_wrap=True, width=200 if piped else None)


def plain(text: str, style: str = "") -> Text:
    """Text that is safe to print: no markup, and no control codes."""
    return Text(_CONTROL_CODES.sub("\ufffd", text), style)


def say(text: str = "", style: str = "", *, errors: bool = False) -> None:
    """Prints text. At a terminal it wraps between words; in a pipe each line stays whole."""
    _say_labelled("", "", text, style, errors=errors)


def say_command(purpose: str, command: str, *, errors: bool = False) -> None:
    """Prints a command with no line break in it, so that it can be pasted."""
    console(errors=errors).print(plain(f"{purpose}: {command}"))


def _say_labelled(
    label: str, label_style: str, text: str, style: str = "", *, errors: bool = False
) -> None:
    output, text = console(errors=errors), label + text
    if output.file.isatty():
        text = "\n".join(_wrapped(line, output.width) for line in text.split("\n"))
    styled = plain(text, style)
    styled.stylize(label_style, 0, len(label))
    output.print(styled)


def _wrapped(line: str, width: int) -> str:
    """A path or a key is never split. Further lines are indented."""
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    return textwrap.fill(
        line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def say_json(data: Any) -> None:
    """Prints data as JSON."""
    console().out(json.dumps(data, indent=2, allow_nan=False))


def say_findings(findings: Iterable["Finding"], *, errors: bool = False) -> None:
    """Prints the findings, with their severity and clause. Nearly equal ones share a line."""
    from scanner.report.merging import merged

    for finding in merged(findings):
        clause = f" ({finding.clause})" if finding.clause else ""
        label = f"{finding.severity}{clause}: "
        _say_labelled(label, _STYLES[finding.severity], finding.message, errors=errors)


def say_briefly(findings: Sequence["Finding"]) -> None:
    """Prints the findings without the notes."""
    say_findings(finding for finding in findings if finding.severity != "info")


def say_conditions(conditions: Sequence["Finding"]) -> None:
    """Prints what the verdict rests on."""
    for condition in conditions:
        _say_labelled(f"condition ({condition.clause}): ", _STYLES["warning"], condition.message)


def say_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Prints a table, without the columns that are empty throughout."""
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    table = Table(box=None, pad_edge=False)
    for column in used:
        table.add_column(header[column], overflow="fold")
    for row in rows:
        table.add_row(*(plain(row[column]) for column in used))
    if rows:
        console().print(table, soft_wrap=False)


def say_verdict(verdict: str, detail: str) -> None:
    """Prints the verdict in its colour."""
    console().print(plain("Verdict: ") + plain(verdict, _STYLES[verdict]) + plain(f" ({detail})"))


def say_exposure(exposure: "Exposure") -> None:
    """Prints the results, the findings and the verdict."""
    from probes.standard.limits import UNITS
    from scanner.exposure.results import shown_ratio

    rows = [
        [
            ", ".join(filter(None, [assessment.name, result.part, result.configuration])),
            result.side,
            result.field,
            f"{result.value:.4g} {UNITS[result.field]}",
            shown_ratio(result.ratio),
            f"{result.relaxation:g}" if result.relaxation != 1 else "",
            result.how,
        ]
        for assessment in exposure.assessments
        for result in assessment.results
    ]
    say_table(["Assessment", "Side", "Field", "Value", "Ratio", "Relaxed", "Method"], rows)
    stated = {condition.code for condition in exposure.conditions}
    say_briefly([f for f in exposure.findings if f.forbids_pass or f.code not in stated])
    say_conditions(exposure.conditions)
    simulated = ", simulated" if exposure.simulated else ""
    say_verdict(exposure.verdict, f"TER {shown_ratio(exposure.ter)}{simulated}")
    if exposure.ter > 1:
        from scanner.report.advice import next_steps

        for line in next_steps(exposure):
            say(line)
