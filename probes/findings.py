"""The one type for everything that `check`, the verdict and the brief have to say."""

from collections.abc import Iterable
from typing import Literal

from geometry.records import InputError, Record

Severity = Literal["error", "incomplete", "warning", "info"]


class Finding(Record):
    """`error` refuses the job; `incomplete` forbids a pass; `warning` and `info` only tell."""

    severity: Severity
    clause: str
    """The clause of RSS-102.NS.MEAS, or empty where none applies."""
    message: str
    """What was found and, where there is one, the remedy."""

    @property
    def forbids_pass(self) -> bool:
        return self.severity in ("error", "incomplete")

    def about(self, subject: str) -> "Finding":
        """The same finding, saying first what it concerns."""
        return self.model_copy(update={"message": f"{subject}: {self.message}"})


def error(clause: str, message: str) -> Finding:
    return Finding(severity="error", clause=clause, message=message)


def incomplete(clause: str, message: str) -> Finding:
    return Finding(severity="incomplete", clause=clause, message=message)


def warning(clause: str, message: str) -> Finding:
    return Finding(severity="warning", clause=clause, message=message)


def info(clause: str, message: str) -> Finding:
    return Finding(severity="info", clause=clause, message=message)


def distinct(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Each finding once, the gravest first."""
    rank = ["error", "incomplete", "warning", "info"]
    return tuple(sorted(dict.fromkeys(findings), key=lambda each: rank.index(each.severity)))


class Refused(InputError):
    """Input refused for one or more reasons, each a finding."""

    def __init__(self, *findings: Finding) -> None:
        super().__init__("\n".join(finding.message for finding in findings))
        self.findings = findings
