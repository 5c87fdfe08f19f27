"""The findings, with those that repeat each other said once."""

from collections.abc import Iterator, Sequence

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

_MAX_VARIANTS = 3
"""Of a finding that forbids a pass, this many that differ in their figures are each given whole."""

_MAX_PLACES = 4
_LABELS: dict[str, tuple[str, Style]] = {
    "error": ("Error", "exceeded"),
    "incomplete": ("Incomplete", "incomplete"),
    "warning": ("Warning", "bold"),
    "info": ("Note", ""),
}


def listing(evidence: Evidence) -> Content:
    """The section that lists the findings."""
    findings = evidence.exposure.findings
    rows = list(_rows(findings))
    if not rows:
        yield Paragraph("There are none.")
    else:
        text = "A finding marked “Incomplete” forbids a pass. Warnings and notes do not."
        if len(rows) < len(findings):
            text += (
                f" Of the {len(findings)} findings, those that repeat each other are given once, "
                "with the range of any figure in square brackets. Each run's result.json has them "
                "one by one."
            )
        yield Paragraph(text)
    yield from table("Findings, the gravest first.", ["Kind", "Clause", "Finding"], rows, 200)
    if evidence.keys.remarks:
        yield Heading("Remarks of the laboratory", 3)
        yield from paragraphs(evidence.keys.remarks)


def _rows(findings: Sequence[Finding]) -> Iterator[list[Words]]:
    for alike in grouped(
        findings, lambda f: (f.code, f.severity, f.clause, wording.without_figures(f.text))
    ):
        variants = grouped(alike, lambda finding: finding.text)
        whole = alike[0].forbids_pass and len(variants) <= _MAX_VARIANTS
        yield from map(_row, variants if whole else [alike])


def _row(same: Sequence[Finding]) -> list[Words]:
    text = wording.merged(finding.text for finding in same)
    words: Words = text[:1].upper() + text[1:] if text.partition(" ")[0].isalpha() else text
    if places := wording.listed((str(finding.where) for finding in same), _MAX_PLACES, "; "):
        words = phrase("{}\n{}", words, styled(f"Concerns: {places}", "note"))
    return [styled(*_LABELS[same[0].severity]), same[0].clause, words]
