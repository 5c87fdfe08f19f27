"""The order of the brief, and its checklist against annex A."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from probes.findings import Finding, warning
from scanner.exposure.results import Exposure
from scanner.report.brief.content import (
    Content,
    Document,
    DocumentBlock,
    Heading,
    Missing,
    NotApplicable,
    Notice,
    Paragraph,
    Picture,
    Table,
    Words,
    phrase,
    plain,
    styled,
    table,
)
from scanner.report.brief.evidence import Evidence, gather
from scanner.report.brief.sections import (
    attached,
    closing,
    conditions,
    cover,
    device,
    distance,
    equipment,
    fields,
    findings,
    internal_e,
    obligations,
    results,
    scanning,
    workings,
)
from scanner.report.brief.writers.pdf import letters_it_lacks


@dataclass(frozen=True)
class Section:
    """One row of annex A, with the function that writes it."""

    title: str
    clause: str
    write: Callable[[Evidence], Content]


GENERAL = (
    Section("Test laboratory and dates", "4", device.laboratory),
    Section("Use cases and exposure conditions", "4.1", conditions.use_cases),
    Section("Separation distances", "4.2", conditions.separations),
    Section("Equipment under test", "4.3.1", device.description),
    Section("Antennas", "4.3.2", device.antennas),
    Section("Transmit waveforms", "4.3.3", device.waveforms),
    Section("Operating states", "4.3.4", device.operating_states),
    Section("Excitation levels", "4.3.5", device.excitation),
    Section("Assessment methods", "4.4", conditions.methods),
    Section("Exposure ratios and worst-case TER", "5.5", results.summary),
)
"""The rows of table 6-1."""

MEASUREMENT = (
    Section("Test set-up", "5.3.1, 5.3.2", scanning.set_up),
    Section("Emissions and choice of domain", "5.3.3", equipment.domain),
    Section("Assessment frequency range", "5.3.4", equipment.frequency_range),
    Section("Field probes", "5.3.5", equipment.probes),
    Section("Antenna size and distances", "5.3.6.1", scanning.distances),
    Section("Positioning apparatus", "5.3.6.3", equipment.stages),
    Section("Scanning procedure", "5.4.1", scanning.procedure),
    Section("From reading to ratio", "5.4.2, 5.4.3", workings.steps),
    Section("Photographs of the set-up", "5.4.1", attached.photographs),
    Section("Shutdown time of a WPT source", "C.2.3", attached.shutdown),
)
"""The rows of table 6-2."""

_ANNEX_A = (
    ("General information (table 6-1)", GENERAL),
    ("Measurements against the reference levels (table 6-2)", MEASUREMENT),
)
_FURTHER = (
    ("Obligations and coverage", obligations.coverage),
    ("Field distribution", fields.distribution),
    ("Compliance distance", distance.compliance_distance),
    ("Findings", findings.listing),
    ("Measurement uncertainty", closing.uncertainty),
    ("Interpretations of the standard", closing.interpretations),
    ("Records", closing.records),
    ("Calibration certificates", attached.certificates),
    (internal_e.TITLE, internal_e.annex),
)


@dataclass(frozen=True)
class Brief:
    """A composed brief, with what it still lacks."""

    document: Document
    exposure: Exposure
    """Of all its runs together."""
    missing: tuple[tuple[str, Missing], ...]
    """Each after the number of its section."""
    notes: tuple[Finding, ...]
    """For whoever asked for it: which text was used, and what could not be."""


def compose(folders: Sequence[Path], job: Path | None = None) -> Brief:
    """The brief of these runs. Raises `InputError`."""
    evidence, notes = gather(folders, job)
    body: list[DocumentBlock] = []
    checklist: list[list[Words]] = []
    missing: list[tuple[str, Missing]] = []
    for part, (title, sections) in enumerate(_ANNEX_A, 1):
        body.append(Heading(title, 1, str(part), new_page=part == 1))
        for row, section in enumerate(sections, 1):
            number, content = f"{part}.{row}", list(section.write(evidence))
            body += [Heading(section.title, 2, number), *_blocks(content)]
            checklist.append([f"§\u00a0{number}", section.title, section.clause, _state(content)])
            missing += [(number, item) for item in content if isinstance(item, Missing)]
    further = {title: found for title, write in _FURTHER if (found := list(write(evidence)))}
    for part, (title, content) in enumerate(further.items(), len(_ANNEX_A) + 1):
        new_page = any(isinstance(block, Picture) for block in content)
        body += [Heading(title, 1, str(part), new_page), *_blocks(content)]
    front = [
        Heading("Checklist against annex A", 1),
        *table("", ["Section", "Item", "Clause", "State"], checklist),
    ]
    document = Document(
        title="RF exposure technical brief",
        subject=evidence.runs[0].results.job.eut.name,
        reference=cover.reference(evidence),
        marks=cover.marks(evidence),
        cover=list(cover.first_page(evidence, len({number for number, _ in missing}))),
        body=list(_numbered([*front, *body])),
    )
    notes += attached.problems(evidence)
    if lacking := letters_it_lacks(document):
        message = f"The PDF's font lacks {lacking[:20]}. The HTML and Word files have them."
        notes.append(warning("", message, "font-lacks-letters"))
    return Brief(document, evidence.exposure, tuple(missing), tuple(notes))


def _blocks(content: Sequence[DocumentBlock | Missing | NotApplicable]) -> Iterator[DocumentBlock]:
    """What a section lacks is said once, at its head."""
    if lacking := [item.what for item in content if isinstance(item, Missing)]:
        yield Notice("incomplete", "Not provided:", f"{'; '.join(lacking)}.")
    for item in content:
        if isinstance(item, NotApplicable):
            yield Paragraph(f"Not applicable. {item.why}")
        elif not isinstance(item, Missing):
            yield item


def _state(content: Sequence[DocumentBlock | Missing | NotApplicable]) -> Words:
    if lacking := [item.what for item in content if isinstance(item, Missing)]:
        return phrase("{} {}", styled("Missing:", "incomplete"), "; ".join(lacking))
    if any(isinstance(item, NotApplicable) for item in content):
        return "Not applicable"
    return styled("Given", "pass")


def _numbered(blocks: Iterable[DocumentBlock]) -> Iterator[DocumentBlock]:
    counts = Counter[str]()
    for block in blocks:
        if isinstance(block, Table | Picture) and plain(block.caption):
            kind = "Table" if isinstance(block, Table) else "Figure"
            counts[kind] += 1
            label = styled(f"{kind}\u00a0{counts[kind]}.", "bold")
            block = replace(block, caption=phrase("{} {}", label, block.caption))
        yield block
