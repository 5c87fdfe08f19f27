"""What a pass needs, and how each item is met."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from plans.obligations.model import ObligationStatus
from scanner.exposure.results import Coverage
from scanner.report.brief import wording
from scanner.report.brief.content import Content, Paragraph, Style, Words, phrase, styled, table
from scanner.report.brief.evidence import Evidence
from scanner.report.grouping import grouped

_STYLES: dict[ObligationStatus, Style] = {"open": "incomplete", "waived": "bold"}
_MEANINGS = (
    "These obligations follow from the job and the standard, and not from what was scanned. "
    "**Measured**: the readings show it. **Fitted**: a fit carries them to the separation. "
    "**Bounded**: readings nearby limit what the field can be where none was taken. **Waived**: a "
    "condition on the first page takes its place. One that is **open** forbids a pass."
)


def coverage(evidence: Evidence) -> Content:
    """The section with the table of obligations."""
    yield Paragraph(phrase(_MEANINGS))

    def kind(one: Coverage) -> Hashable:
        # Why an obligation is open differs between E and H.
        field = one.where.field if one.status == "open" else ""
        return one.obligation, replace(one.where, configuration="", field=field), one.status

    groups = grouped(evidence.exposure.coverage, kind)
    groups.sort(key=lambda same: same[0].status != "open")
    yield from table(
        "The obligations, the open ones first. Each run's result.json has them one by one.",
        ["Clause", "Obligation", "Field", "Status", "Basis"],
        map(_row, groups),
        most=400,
    )


def _row(same: Sequence[Coverage]) -> list[Words]:
    worst = max(same, key=lambda one: one.bound or 0.0)
    configurations = dict.fromkeys(filter(None, (one.where.configuration for one in same)))
    place = str(replace(worst.where, configuration="", field=""))
    where = "\n".join(filter(None, (place, wording.listed(configurations, 1, "; "))))
    obligation = wording.sentence(worst.obligation)
    return [
        worst.clause,
        phrase("{}\n{}", obligation, styled(where, "note")) if where else obligation,
        wording.joined(*sorted(one.where.field for one in same)),
        styled(worst.status, _STYLES.get(worst.status, "")),
        worst.basis,
    ]
