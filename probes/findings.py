"""The one type for everything that `check`, the verdict and the brief have to say."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, Self

from geometry.records import InputError, Record

Severity = Literal["error", "incomplete", "warning", "info"]


UNSPECIFIED = "unspecified"
"""The code of a finding that was given none: a plug-in's, or one from a format-1 journal."""


@dataclass(frozen=True)
class Location:
    """What a finding or a result concerns. A part that does not apply is empty."""

    assessment: str = ""
    part: str = ""
    configuration: str = ""
    side: str = ""
    field: str = ""
    probe: str = ""
    item: str = ""
    """Anything narrower, such as one listed point."""
    run: str = ""
    """The run's name, in a brief of several runs."""

    def __str__(self) -> str:
        probe = self.probe and f'probe "{self.probe}"'
        scan = ", ".join(
            filter(None, [self.part, self.configuration, self.side, self.field, probe])
        )
        return ": ".join(filter(None, [self.run, self.assessment, scan, self.item]))


class Finding(Record):
    """One problem or remark about a job, a reading or a run.

    `error` refuses the job, and `incomplete` forbids a pass. `warning` and `info` only inform.
    """

    severity: Severity
    clause: str
    """The clause of RSS-102.NS.MEAS, or empty where none applies."""
    message: str
    """The place, what was found and, where there is one, the remedy."""
    code: str = UNSPECIFIED
    """A stable name for its kind. docs/findings.md lists them all."""
    where: Location = Location()
    detail: str = ""
    """The message without the place. Empty if the message names no place."""
    remedy: str = ""
    """The advice to the operator with which the message ends. The brief leaves it out."""

    @property
    def forbids_pass(self) -> bool:
        """Whether the verdict cannot be `pass` while this finding stands."""
        return self.severity in ("error", "incomplete")

    @property
    def text(self) -> str:
        """What was found, without the place."""
        return self.detail or self.message

    @property
    def statement(self) -> str:
        """What was found, without the place and without the remedy."""
        return self.text.removesuffix(self.remedy).rstrip()

    def at(self, **parts: str) -> "Finding":
        """A copy with these parts added to its location, and named in its message."""
        where = replace(self.where, **{key: value for key, value in parts.items() if value})
        if where == self.where:
            return self
        update = {"where": where, "detail": self.text, "message": f"{where}: {self.text}"}
        return self.model_copy(update=update)

    def about(self, subject: str) -> "Finding":
        """A copy whose message begins with free text. `at` is for a location."""
        detail = self.detail and f"{subject}: {self.detail}"
        return self.model_copy(update={"message": f"{subject}: {self.message}", "detail": detail})


def error(clause: str, message: str, code: str = UNSPECIFIED, **where: str) -> Finding:
    """A finding that refuses the job. `where` takes the fields of `Location`."""
    return Finding(severity="error", clause=clause, message=message, code=code).at(**where)


def incomplete(
    clause: str, message: str, code: str = UNSPECIFIED, remedy: str = "", **where: str
) -> Finding:
    """A finding that forbids a pass. `where` takes the fields of `Location`."""
    return _finding("incomplete", clause, message, code, remedy).at(**where)


def warning(
    clause: str, message: str, code: str = UNSPECIFIED, remedy: str = "", **where: str
) -> Finding:
    """A finding that the user should check. `where` takes the fields of `Location`."""
    return _finding("warning", clause, message, code, remedy).at(**where)


def info(
    clause: str, message: str, code: str = UNSPECIFIED, remedy: str = "", **where: str
) -> Finding:
    """A finding that only informs. `where` takes the fields of `Location`."""
    return _finding("info", clause, message, code, remedy).at(**where)


def _finding(severity: Severity, clause: str, message: str, code: str, remedy: str) -> Finding:
    message = f"{message} {remedy}".rstrip()
    return Finding(severity=severity, clause=clause, message=message, code=code, remedy=remedy)


def distinct(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Each finding once, the gravest first."""
    rank = ["error", "incomplete", "warning", "info"]
    return tuple(sorted(dict.fromkeys(findings), key=lambda finding: rank.index(finding.severity)))


class Refused(InputError):
    """Input refused for one or more reasons, each a finding."""

    def __init__(self, *findings: Finding) -> None:
        super().__init__("\n".join(finding.message for finding in findings))
        self.findings = findings

    def at(self, **parts: str) -> Self:
        """The same refusal, with these parts added to each finding's location."""
        return type(self)(*(finding.at(**parts) for finding in self.findings))


@contextmanager
def collect_errors(problems: list[Finding], subject: str = "") -> Iterator[None]:
    """Turns an `InputError` into findings, so that the search for more can go on."""
    try:
        yield
    except Refused as refusal:
        problems += refusal.findings
    except InputError as problem:
        problems.append(
            error("", f"{subject}: {problem}" if subject else str(problem), "invalid-input")
        )
