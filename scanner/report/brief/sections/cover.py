"""The first page, and what every page carries."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace

from probes.findings import Finding
from probes.standard.limits import UNITS, reference_level
from scanner.exposure.results import Exposure, shown_ratio
from scanner.report.brief import wording
from scanner.report.brief.content import (
    DocumentBlock,
    Notice,
    Table,
    Words,
    facts,
    phrase,
    styled,
    table,
)
from scanner.report.brief.evidence import Evidence
from scanner.report.brief.sections import findings
from scanner.report.brief.sections.conditions import manual_separation
from scanner.report.brief.sections.device import dates
from scanner.report.grouping import grouped

_MEANINGS = {
    "pass": "The worst-case total exposure ratio (TER) is {}. That is within the limit of 1 for "
    "nerve stimulation.",
    "exceeded": "The worst-case total exposure ratio (TER) is {}, above the limit of 1. That is "
    "no proof of non-compliance: it calls for an assessment against the basic restrictions "
    "(4.4.2).",
    "incomplete": "The results give a total exposure ratio (TER) of {}, but they show neither "
    "compliance nor an excess. The findings say why.",
}
_SIGNING_ROOM = "\n\u00a0"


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
    """The verdict and its conditions, the worst case and the signatures."""
    exposure, keys = evidence.exposure, evidence.keys
    meaning = phrase(_MEANINGS[exposure.verdict], styled(shown_ratio(exposure.ter), "bold"))
    if exposure.worst is None and exposure.verdict == "incomplete":
        meaning = phrase("There is no final reading, and so no total exposure ratio (TER).")
    title = f"Verdict: {exposure.verdict}" + (" (simulated)" if exposure.simulated else "")
    yield Notice(exposure.verdict, title, meaning, large=True)
    yield from _cautions(evidence)
    yield from _conditions(exposure)
    annex = f"Annex A lacks {items_missing} items." if items_missing else "Annex A is complete."
    standard = "RSS-102.NS.MEAS (draft of June 2023), 3 kHz to 10 MHz"
    yield from facts(
        [
            *_worst_case(evidence),
            ("Separation for the manual", manual_separation(evidence)),
            ("Compliance distance", _compliance_distance(exposure)),
            ("Standard", f"{standard}, {exposure.environment} environment"),
            (
                "Completeness",
                phrase(
                    "{} {}", _counts(exposure), styled(annex, "incomplete" if items_missing else "")
                ),
            ),
            ("Runs", wording.listed(run.name for run in evidence.runs)),
            ("Evaluated", dates(evidence.runs)),
            ("Brief number", keys.number),
            ("Certification number", keys.certification_number),
            ("Applicant", keys.applicant),
            ("Test laboratory", keys.laboratory),
        ]
    )
    signers = (("Prepared by", keys.prepared_by), ("Approved by", keys.approved_by))
    header = ["Role", *(title + "\u00a0" * 12 for title in ("Name", "Signature", "Date"))]
    yield Table("", header, [[role, name, _SIGNING_ROOM, ""] for role, name in signers])


def _compliance_distance(exposure: Exposure) -> str:
    """A pass has it as its separation for the manual."""
    if exposure.verdict == "pass" or exposure.compliance_distance_mm is None:
        return ""
    return (
        f"{wording.length(exposure.compliance_distance_mm, 1)} mm, by the fit of what was scanned"
    )


def _conditions(exposure: Exposure) -> Iterator[DocumentBlock]:
    """All of them, however many: the verdict does not hold without any one."""
    several = len(exposure.assessments) > 1
    rows = [
        [same[0].clause, _with_place(same, several)]
        for same in grouped(exposure.conditions, lambda condition: condition.statement)
    ]
    yield from table("", ["Clause", "The verdict rests on these conditions"], rows, len(rows))


def _with_place(same: Sequence[Finding], several_assessments: bool) -> Words:
    places = (
        one.where if several_assessments else replace(one.where, assessment="") for one in same
    )
    text, named = wording.sentence(same[0].statement), wording.listed(map(str, places), 3, "; ")
    return phrase("{} {}", text, styled(f"({named})", "note")) if named else text


def _counts(exposure: Exposure) -> str:
    left_open = sum(one.status == "open" for one in exposure.coverage)
    kinds = findings.kinds(exposure.findings)
    forbidding = sum(same[0].forbids_pass for same in kinds)
    warnings = sum(same[0].severity == "warning" for same in kinds)
    return (
        f"Open obligations: {left_open or 'none'} of {len(exposure.coverage)}. Findings that "
        f"forbid a pass: {forbidding or 'none'}. Warnings: {warnings or 'none'}."
    )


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
        f"{worst.field} = {wording.level_of(worst)} ({worst.how}), against a reference level "
        f"of {limit:g}\u00a0{UNITS[worst.field]}{limb}",
    )
    if worst.lower is not None and worst.estimate is not None and worst.basis == "fitted":
        lower, estimate = (wording.level(end, worst.field) for end in (worst.lower, worst.estimate))
        yield "Its interval", f"That is the upper end. Estimate: {estimate}. Lower end: {lower}."
    if worst.reading is not None:
        reading = wording.level(worst.reading, worst.field)
        yield (
            "Reading behind it",
            f"{reading}, at {wording.length(worst.d_meas_mm, 1)} mm from the enclosure",
        )
    apart = f", {wording.length(worst.d_sep_mm)} mm from the enclosure"
    yield (
        "Where",
        f"{worst.assessment}: {wording.where(worst)}{'' if worst.d_sep_mm is None else apart}\n"
        f"x, y, z = {wording.position(worst.position_mm)} mm in the lab frame",
    )
    yield "Configuration", worst.configuration
