"""Findings that differ only in their places and their figures, said as one."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import astuple

from probes.findings import Finding, Location
from scanner.report.grouping import grouped

_FIGURE = re.compile(
    r"(?<![\w.,-])(-?\d+(?:,\d{3})*(?:\.\d+)?)(?![\w(]|\.\d)" r'(?=(?:[^"]*"[^"]*")*[^"]*$)'
)
"""A number that is no clause, and no part of a word or of a name in quotes."""
_MAX_NAMES = 6


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """One finding for each kind. Errors stay apart, since each must be mended."""
    return [_as_one(alike) for alike in grouped(findings, _kind)]


def _kind(finding: Finding) -> tuple[str, ...]:
    words = [finding.message] if finding.severity == "error" else _FIGURE.split(finding.text)[::2]
    return finding.severity, finding.clause, finding.code, *words


def _as_one(alike: Sequence[Finding]) -> Finding:
    if len(alike) == 1:
        return alike[0]
    columns = zip(*(_FIGURE.split(finding.text) for finding in alike), strict=True)
    text = "".join(map(_span, columns))
    names = zip(*(astuple(finding.where) for finding in alike), strict=True)
    places = f"{Location(*map(_any_of, names))} ({len(alike)} cases)".lstrip()
    return alike[0].model_copy(update={"message": f"{places}: {text}"})


def _span(pieces: Sequence[str]) -> str:
    """The words that all have, or the range of their figures."""
    if len(set(pieces)) == 1:
        return pieces[0]
    least, *_, most = sorted(pieces, key=lambda figure: float(figure.replace(",", "")))
    return f"{least}…{most}"


def _any_of(names: Sequence[str]) -> str:
    """Empty if one of them is, since that stands for all."""
    distinct = list(dict.fromkeys(names))
    more = ["…"] if distinct[_MAX_NAMES:] else []
    return "/".join(distinct[:_MAX_NAMES] + more) if all(distinct) else ""
