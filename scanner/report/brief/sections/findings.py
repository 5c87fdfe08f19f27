"""The findings, with those that repeat each other said once."""

from collections.abc import Sequence

from probes.findings import Finding
from scanner.report.brief import wording
from scanner.report.brief.content import (
    Content,
    Heading,
    Paragraph,
    Style,
    Words,
    paragraphs,
    phrase,
    styled,
    table,
)
from scanner.report.brief.evidence import Evidence
from scanner.report.grouping import grouped

_MAX_PLACES = 4
_LABELS: dict[str, tuple[str, Style]] = {
    "error": ("Error", "exceeded"),
    "incomplete": ("Incomplete", "incomplete"),
    "warning": ("Warning", "bold"),
    "info": ("Note", ""),
}


def kinds(findings: Sequence[Finding]) -> list[tuple[Finding, ...]]:
    """The findings in groups that differ only in their places and their figures."""
    return grouped(
        findings, lambda f: (f.code, f.severity, f.clause, wording.without_figures(f.statement))
    )


def listing(evidence: Evidence) -> Content:
    """The section that lists the findings. Their advice to the operator stays out."""
    rows = [_row(same) for same in kinds(evidence.exposure.findings)]
    text = (
        "A finding marked “Incomplete” forbids a pass. Warnings and notes do not. One that holds "
        "in several places is given once. Each run's result.json has them one by one."
    )
    yield Paragraph(text if rows else "There are none.")
    yield from table("Findings, the gravest first.", ["Kind", "Clause", "Finding"], rows, 200)
    if evidence.keys.remarks:
        yield Heading("Remarks of the laboratory", 3)
        yield from paragraphs(evidence.keys.remarks)


def _row(alike: Sequence[Finding]) -> list[Words]:
    first = alike[0]
    words: Words = wording.sentence(first.statement)
    for label, same in (("Concerns", True), ("Likewise, with other figures", False)):
        where = (str(one.where) for one in alike if (one.statement == first.statement) == same)
        if places := wording.listed(where, _MAX_PLACES, "; "):
            words = phrase("{}\n{}", words, styled(f"{label}: {places}", "note"))
    return [styled(*_LABELS[first.severity]), first.clause, words]
