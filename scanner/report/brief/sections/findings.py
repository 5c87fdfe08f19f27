"""The findings, with those that repeat each other said once."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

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

_MAX_SUBJECTS = 4
_LABELS: dict[str, tuple[str, Style]] = {
    "error": ("Error", "exceeded"),
    "incomplete": ("Incomplete", "incomplete"),
    "warning": ("Warning", "bold"),
    "info": ("Note", ""),
}


@dataclass(frozen=True)
class _Said:
    finding: Finding
    subject: str
    """The run, assessment, configuration, side and field that its message begins with."""
    rest: str


def listing(evidence: Evidence) -> Content:
    findings = evidence.exposure.findings
    rows = list(_rows(findings, _names(evidence)))
    if not rows:
        yield Paragraph("There are none.")
    else:
        said = "A finding marked “Incomplete” forbids a pass. Warnings and notes do not."
        if len(rows) < len(findings):
            said += (
                f" Of the {len(findings)} findings, those that repeat each other are given once, "
                "with the range of any figure in square brackets. Each run's result.json has them "
                "one by one."
            )
        yield Paragraph(said)
    yield from table("Findings, the gravest first.", ["Kind", "Clause", "Finding"], rows, 200)
    if evidence.keys.remarks:
        yield Heading("Remarks of the laboratory", 3)
        yield from paragraphs(evidence.keys.remarks)


def _names(evidence: Evidence) -> set[str]:
    names = {"E", "H", *(run.name for run in evidence.runs)}
    for assessment in evidence.assessments:
        names |= {
            assessment.name,
            assessment.keys.name,
            *(point.side for point in assessment.points),
        }
        for each in assessment.tasks.values():
            names |= {
                each.part,
                each.setup.configuration.name,
                f'probe "{each.probe}"',
                *each.sides,
            }
    return names - {""}


def _rows(findings: Sequence[Finding], names: set[str]) -> Iterator[list[Words]]:
    name = "|".join([*map(re.escape, sorted(names, key=len, reverse=True)), r"\d+ readings"])
    subjects = re.compile(rf"((?:(?:{name})(?:, |: ))*(?<=: ))?(.*)", re.DOTALL)
    every = []
    for finding in findings:
        subject, rest = subjects.findall(finding.message)[0]
        every.append(_Said(finding, subject.removesuffix(": ").replace(": ", ", "), rest))
    for alike in grouped(
        every, lambda s: (s.finding.severity, s.finding.clause, wording.without_figures(s.rest))
    ):
        variants = grouped(alike, lambda each: each.rest)
        whole = alike[0].finding.forbids_pass and len(variants) <= _MAX_VARIANTS
        yield from map(_row, variants if whole else [alike])


def _row(same: Sequence[_Said]) -> list[Words]:
    first, text = same[0].finding, wording.merged(each.rest for each in same)
    said: Words = text[:1].upper() + text[1:] if text.partition(" ")[0].isalpha() else text
    if subjects := wording.listed((each.subject for each in same), _MAX_SUBJECTS, "; "):
        said = phrase("{}\n{}", said, styled(f"Concerns: {subjects}", "note"))
    return [styled(*_LABELS[first.severity]), first.clause, said]
