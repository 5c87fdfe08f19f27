"""The laboratory's photographs and certificates, and the shutdown plots (5.3.5, 5.4.1, C.2.3)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from geometry.records import InputError
from probes.findings import Finding, distinct, warning
from scanner.config.brief import Attachment, BriefKeys
from scanner.report.brief import plots, wording
from scanner.report.brief.attachments import pages_of
from scanner.report.brief.content import Content, DocumentBlock, Missing, NotApplicable, Picture
from scanner.report.brief.evidence import Evidence, ReportedRun
from scanner.report.brief.sections.device import is_wireless_power
from scanner.results.shutdown import is_prompt

_HALF_A_PAGE_CM = (15.0, 9.6)
_A_PAGE_CM = (16.0, 20.0)


@dataclass(frozen=True)
class _File:
    keys: Attachment
    pages: tuple[bytes, ...]
    problem: str = ""


def photographs(evidence: Evidence) -> Content:
    """The section with the photographs of the set-up."""
    files = _distinct(evidence, lambda keys: keys.photographs)
    yield from _pictures(files, _HALF_A_PAGE_CM)
    yield from _unreadable(files, "photographs")
    if not files:
        yield Missing("photographs of the set-up, with the worst configuration", "photographs")


def certificates(evidence: Evidence) -> Content:
    """The section with the calibration certificates."""
    yield from _pictures(_distinct(evidence, lambda keys: keys.certificates), _A_PAGE_CM)


def certificates_lacking(evidence: Evidence) -> Iterator[Missing]:
    """Yields the certificates that are missing or cannot be read.

    Another run's certificate serves only for a probe of the same name and calibration.
    """

    def probes(run: ReportedRun) -> dict[str, object]:
        specs = {s.probe: run.results.rig.probes[s.probe].spec for s in run.results.tasks}
        return {name: (name, spec.model, spec.calibration) for name, spec in specs.items()}

    covered = {
        identity
        for run in evidence.runs
        for certificate in run.text.latest.keys.certificates
        for name, identity in probes(run).items()
        if name in (certificate.probes or [name])
    }
    if bare := [
        f"“{run.label(name)}”"
        for run in evidence.runs
        for name, identity in probes(run).items()
        if identity not in covered
    ]:
        yield Missing(
            f"a calibration certificate for each probe ({wording.listed(bare)})", "certificates"
        )
    yield from _unreadable(_distinct(evidence, lambda keys: keys.certificates), "certificates")


def shutdown(evidence: Evidence) -> Content:
    """The section on the shutdown time (C.2.3)."""
    recorded = [(run, shutdown) for run in evidence.runs for shutdown in run.results.shutdowns]
    files = _distinct(evidence, lambda keys: keys.shutdown_plots)
    for run, record in recorded:
        outcome = "The recording does not show the source powering down."
        if record.time_s is not None:
            within = "less" if is_prompt(record.time_s) else "not less"
            outcome = f"The source powers down after {record.time_s:.4g} s, {within} than 1 s."
        caption = (
            f"{run.label(record.assessment)}: the client is removed ({record.file}). {outcome}"
        )
        yield Picture(caption, plots.shutdown(record, run.results.rig.simulated))
    yield from _pictures(files, _HALF_A_PAGE_CM)
    yield from _unreadable(files, "shutdown_plots")
    if recorded or files:
        return
    if is_wireless_power(evidence):
        yield Missing("a plot of the source powering down", "shutdown_plots")
    else:
        yield NotApplicable("The job does not describe the EUT as a wireless power source.")


def problems(evidence: Evidence) -> tuple[Finding, ...]:
    """Files that the run stored, and that cannot be shown."""
    files = _distinct(evidence, lambda k: (*k.photographs, *k.certificates, *k.shutdown_plots))
    return distinct(
        warning("", f"{file.problem} The brief is written without it.", "attachment-unreadable")
        for file in files
        if file.problem
    )


def _distinct(
    evidence: Evidence, chosen: Callable[[BriefKeys], Sequence[Attachment]]
) -> list[_File]:
    """A file that several runs hold is shown once."""
    found: dict[str, _File] = {}
    for run in evidence.runs:
        for attachment in chosen(run.text.latest.keys):
            digest = run.text.latest.files[attachment.file]
            try:
                file = _File(attachment, pages_of(attachment.file, run.text.contents[digest]))
            except InputError as problem:
                file = _File(attachment, (), str(problem))
            found.setdefault(digest, file)
    return list(found.values())


def _pictures(files: Sequence[_File], room_cm: tuple[float, float]) -> Iterator[DocumentBlock]:
    for file in files:
        for number, page in enumerate(file.pages, 1):
            which = f" (page {number} of {len(file.pages)})" if len(file.pages) > 1 else ""
            yield Picture((file.keys.caption.strip() or file.keys.file) + which, page, room_cm)


def _unreadable(files: Sequence[_File], key: str) -> Iterator[Missing]:
    return (Missing(f"a readable copy of {file.keys.file}", key) for file in files if file.problem)
