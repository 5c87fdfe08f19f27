"""The first page, and what every page carries."""

import datetime
from collections.abc import Iterator

from probes.standard.limits import UNITS, reference_level
from scanner.exposure.results import shown_ratio
from scanner.report.brief import wording
from scanner.report.brief.content import DocumentBlock, Notice, Table, Words, facts, phrase, styled
from scanner.report.brief.evidence import Evidence
from scanner.report.brief.sections.conditions import manual_separation
from scanner.report.brief.sections.device import dates

_MEANINGS = {
    "pass": "The worst-case total exposure ratio (TER) is {}. That is within the limit of 1 for "
    "nerve stimulation.",
    "exceeded": "The worst-case total exposure ratio (TER) is {}, above the limit of 1. That is "
    "no proof of non-compliance: it calls for an assessment against the basic restrictions "
    "(4.4.2).",
    "incomplete": "The readings give a total exposure ratio (TER) of {}, but they do not show "
    "compliance. The findings say why.",
}
_SIGNING_ROOM = "\n\n\u00a0"


def marks(evidence: Evidence) -> tuple[str, ...]:
    """The warnings for the head of every page."""
    unfinished = not all(run.finished for run in evidence.runs)
    applies = {"SIMULATED": evidence.exposure.simulated, "UNFINISHED": unfinished}
    return tuple(mark for mark in applies if applies[mark])


def reference(evidence: Evidence) -> str:
    """The brief's number and date, for the foot of every page."""
    number = " ".join(evidence.keys.number.split())[:40]
    issued = f"issued {datetime.datetime.now().astimezone().date()}"
    return f"{number}, {issued}" if number else issued.capitalize()


def first_page(evidence: Evidence, items_missing: int) -> Iterator[DocumentBlock]:
    """The verdict, the worst case and the signatures."""
    exposure, keys = evidence.exposure, evidence.keys
    meaning = phrase(_MEANINGS[exposure.verdict], styled(shown_ratio(exposure.ter), "bold"))
    if exposure.worst is None and exposure.verdict == "incomplete":
        meaning = phrase("There is no final reading, and so no total exposure ratio (TER).")
    title = f"Verdict: {exposure.verdict}" + (" (simulated)" if exposure.simulated else "")
    yield Notice(exposure.verdict, title, meaning, large=True)
    yield from _cautions(evidence)
    lacking = styled(f"Items not yet complete: {items_missing}. See the checklist.", "incomplete")
    yield from facts(
        [
            *_worst_case(evidence),
            ("Separation for the manual", manual_separation(evidence)),
            ("Standard", "RSS-102.NS.MEAS (draft of June 2023), 3 kHz to 10 MHz"),
            ("Environment", exposure.environment.capitalize()),
            ("Findings", _findings(evidence)),
            ("Annex A", lacking if items_missing else "Every item is given."),
            ("Runs", wording.listed(run.name for run in evidence.runs)),
            ("Evaluated", dates(evidence.runs)),
            ("Brief number", keys.number),
            ("Certification number", keys.certification_number),
            ("Applicant", keys.applicant),
            ("Test laboratory", keys.laboratory),
        ]
    )
    signers = (("Prepared by", keys.prepared_by), ("Approved by", keys.approved_by))
    if signed := [[role, name, _SIGNING_ROOM, ""] for role, name in signers if name.strip()]:
        yield Table("", ["Role", "Name", "Signature" + "\u00a0" * 9, "Date" + "\u00a0" * 6], signed)


def _findings(evidence: Evidence) -> str:
    findings = evidence.exposure.findings
    forbidding = sum(finding.forbids_pass for finding in findings)
    warnings = sum(finding.severity == "warning" for finding in findings)
    return f"Forbidding a pass: {forbidding or 'none'}. Warnings: {warnings or 'none'}."


def _cautions(evidence: Evidence) -> Iterator[DocumentBlock]:
    if evidence.exposure.simulated:
        text = "The stage or the probes were simulated. This brief is no evidence of compliance."
        yield Notice("exceeded", "SIMULATED.", text)
    if stopped := [run.name for run in evidence.runs if not run.finished]:
        which = f" ({wording.listed(stopped)})" if any(stopped) else ""
        text = f"The scan has not finished{which}, so the worst case may not have been found."
        yield Notice("incomplete", "UNFINISHED.", text)
    names = [run.results.job.eut.name for run in evidence.runs]
    if len(set(names)) > 1:
        yield Notice("incomplete", "The runs name different EUTs:", f"{wording.listed(names)}.")


def _worst_case(evidence: Evidence) -> Iterator[tuple[str, Words]]:
    exposure = evidence.exposure
    if (worst := exposure.worst) is None:
        return
    limit = reference_level(worst.field, exposure.environment) * worst.relaxation
    limb = f" for the {wording.limb(worst.relaxation)}" if worst.relaxation != 1 else ""
    if exposure.ter != worst.ratio:
        text = f"It adds several transmitters. Its largest term is {shown_ratio(worst.ratio)}."
        yield "Worst-case TER", phrase("{}. {}", wording.ratio(exposure.ter), text)
    yield (
        "Worst case",
        f"{worst.field} = {wording.level_of(worst)} ({worst.method}), against a reference level "
        f"of {limit:g}\u00a0{UNITS[worst.field]}{limb}",
    )
    apart = f", {wording.length(worst.d_sep_mm)} mm from the enclosure"
    yield (
        "Where",
        f"{worst.assessment}: {wording.where(worst)}{'' if worst.d_sep_mm is None else apart}\n"
        f"x, y, z = {wording.position(worst.position_mm)} mm in the lab frame",
    )
    yield "Configuration", worst.configuration or "As the job describes the EUT"
