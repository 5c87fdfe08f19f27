"""Small parts that every page uses. Text goes only into labels, which never read it as markup."""

import inspect
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from nicegui import ui

from geometry.records import InputError
from probes.findings import Finding
from scanner.report.merging import merged

DENSE = "dense outlined"

_GRAVEST_FIRST = ("error", "incomplete", "warning", "info")
_MOST_FINDINGS = 60


def tab() -> str:
    """The browser tab at hand. It stays the same through a reload."""
    return ui.context.client.tab_id or ""


def box(classes: str) -> ui.element:
    """A container with these classes of `console.css`."""
    return ui.element().classes(classes)


@contextmanager
def refusals_shown() -> Iterator[None]:
    """Shows an `InputError` with its remedy."""
    client = ui.context.client
    try:
        yield
    except InputError as problem:
        with client:  # The element that was pressed may be gone by now.
            ui.notify(str(problem), type="negative", multi_line=True, timeout=10_000)


def button(text: str, action: Callable[[], Awaitable[Any] | Any], props: str = "") -> ui.button:
    """It shows that it is busy, and what its action refuses."""

    async def act() -> None:
        with refusals_shown():
            if inspect.isawaitable(outcome := action()):
                made.props("loading")
                try:
                    await outcome
                finally:
                    made.props(remove="loading")

    made = ui.button(text, on_click=act).props(f"unelevated {props}")
    return made


def command_line(command: str = "") -> ui.label:
    """The command that does the same."""
    return ui.label(command).classes("command")


def remark(text: str, tone: str = "") -> ui.label:
    """A line with the colour of a severity or a verdict."""
    return ui.label(text).classes(f"finding {tone}")


def show_verdict(verdict: str, simulated: bool) -> None:
    """That of a simulation says so."""
    remark(f"Verdict: {verdict}{', simulated' if simulated else ''}", f"verdict {verdict}")


def show_findings(findings: Iterable[Finding]) -> None:
    """The gravest first. Nearly equal ones share a line."""
    ordered = sorted(merged(findings), key=lambda one: _GRAVEST_FIRST.index(one.severity))
    for finding in ordered[:_MOST_FINDINGS]:
        clause = f" ({finding.clause})" if finding.clause else ""
        remark(f"{finding.severity.capitalize()}{clause}: {finding.message}", finding.severity)
    if len(ordered) > _MOST_FINDINGS:
        ui.label(f"There are {len(ordered) - _MOST_FINDINGS} more.").classes("muted")


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A table of texts."""
    columns = [{"name": n, "field": n, "label": n, "align": "left"} for n in header]
    cells = [dict(zip(header, row, strict=True), row=n) for n, row in enumerate(rows)]
    ui.table(columns=columns, rows=cells, row_key="row").props("dense flat wrap-cells")


def figures(*names: str) -> list[ui.label]:
    """A label for the value of each name."""
    values = []
    with box("figures"):
        for name in names:
            ui.label(name).classes("muted")
            values.append(ui.label("–").classes("value"))
            values[-1].props["aria-label"] = name
    return values


class Changes:
    """Says whether a value differs from the one before, so that a page redraws only then."""

    def __init__(self) -> None:
        self._seen: dict[str, object] = {}

    def __call__(self, name: str, value: object) -> bool:
        is_new = name not in self._seen or self._seen[name] != value
        self._seen[name] = value
        return is_new
