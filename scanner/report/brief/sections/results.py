"""Table 6-1: the exposure ratios, and how they add up to the TER (5.5)."""

from collections.abc import Iterator, Sequence

from scanner.exposure.results import Result, shown_ratio
from scanner.report.brief import wording
from scanner.report.brief.content import (
    Content,
    DocumentBlock,
    Heading,
    Paragraph,
    Words,
    phrase,
    table,
)
from scanner.report.brief.evidence import Evidence, ReportedAssessment, highest
from scanner.report.grouping import grouped
from scanner.results.combined import external_contributions

MAX_ROWS = 24
MAX_CASES = 12
"""Assessments beyond these have a line in the summary, and no table of their own."""


def summary(evidence: Evidence) -> Content:
    """The section with the exposure ratios and the TER (5.5)."""
    assessments = evidence.assessments
    yield from table(
        "The worst case of each assessment, over all of its sides and configurations.",
        ["Assessment", "E", "ER_NS-ERL", "H", "ER_NS-HRL", "Verdict"],
        (
            [assessment.name, *_both(assessment.results), wording.verdict(assessment.verdict)]
            for assessment in sorted(assessments, key=lambda assessment: -assessment.ratio)
        ),
    )
    yield from _total(evidence)
    for assessment in evidence.worst_assessments(MAX_CASES):
        if assessment.results:
            yield Heading(f"Results of “{assessment.name}”", 3)
            yield from _by_configuration(assessment)
            yield from _by_side(assessment)
    yield from _sar(evidence)


def _both(results: Sequence[Result]) -> Iterator[Words]:
    for field in "EH":
        worst = highest(result for result in results if result.field == field)
        yield from (wording.level_of(worst), wording.ratio(worst.ratio)) if worst else ("", "")


def _total(evidence: Evidence) -> Iterator[DocumentBlock]:
    exposure, total = evidence.exposure, evidence.exposure.total
    if exposure.worst is None and not total.elsewhere:
        yield Paragraph("There is no final reading, and so no exposure ratio.")
        return
    results = [result for assessment in evidence.assessments for result in assessment.results]
    others = external_contributions(run.results for run in evidence.runs)
    yield Paragraph(
        "The TER† is the larger of the sum of the E ratios and the sum of the H ratios, plus any "
        "ratio assessed elsewhere against the basic restriction. The sums are over transmitters "
        "that can run together and were measured apart. Configurations, assessments and runs are "
        "alternatives: the worst one counts."
    )
    if any(result.transmitter for result in results):
        yield from table(
            "Each transmitter at its worst. Those that ran alone add, unless all of them running "
            "together give more.",
            ["Transmitter", "E", "ER_NS-ERL", "H", "ER_NS-HRL"],
            (
                [same[0].transmitter or "all together", *_both(same)]
                for same in grouped(results, lambda result: result.transmitter)
            ),
        )
    yield from table(
        "Transmitters assessed elsewhere, against the basic restriction.",
        ["Transmitter", "Reported in", "Ratio"],
        ([other.name, other.source, wording.ratio(other.ratio)] for other in others),
    )
    rest = f" + {shown_ratio(total.elsewhere)}" if others else ""
    yield Paragraph(
        phrase(
            "**TER** = max(ΣE, ΣH){} = max({}, {}){} = {}",
            " + elsewhere" if others else "",
            *(shown_ratio(total.e_sum), shown_ratio(total.h_sum), rest),
            wording.ratio(exposure.ter, stressed=True),
        )
    )


def _by_configuration(assessment: ReportedAssessment) -> Iterator[DocumentBlock]:
    groups = grouped(assessment.results, lambda result: result.configuration)
    if len(groups) < 2:
        return
    groups.sort(key=lambda same: -max(result.ratio for result in same))
    yield from table(
        "The worst case of each configuration, the highest first.",
        ["Configuration", "E", "ER_NS-ERL", "H", "ER_NS-HRL", "Highest at"],
        (
            [
                group[0].configuration,
                *_both(group),
                wording.where(max(group, key=lambda r: r.ratio)),
            ]
            for group in groups
        ),
        MAX_ROWS,
    )


def _by_side(assessment: ReportedAssessment) -> Iterator[DocumentBlock]:
    zones = grouped(assessment.results, lambda r: (r.part, r.side, r.field, r.relaxation))
    worst = [max(zone, key=lambda result: result.ratio) for zone in zones]
    caption = "The worst case of each side and field"
    if len(worst) < len(assessment.results):
        caption += ", over all configurations"
    if len(worst) > MAX_ROWS:
        caption += ", the highest first"
        worst.sort(key=lambda result: -result.ratio)
    yield from table(
        f"{caption}. Positions are in the lab frame.",
        [
            *("Place", "Configuration", "Field", "Level", "Method", "Highest reading"),
            *("Limb factor", "Ratio", "x, y, z (mm)"),
        ],
        (
            [
                *(
                    wording.where(result),
                    result.configuration,
                    result.field,
                    wording.level_of(result),
                ),
                result.how,
                _highest_reading(result),
                f"{result.relaxation:g}" if result.relaxation != 1 else "",
                *(wording.ratio(result.ratio), wording.position(result.position_mm)),
            ]
            for result in worst
        ),
        MAX_ROWS,
    )


def _highest_reading(result: Result) -> str:
    """Beside an average or a fit."""
    if result.reading is not None:
        return f"{wording.level(result.reading, result.field)} at {result.d_meas_mm:.3g}\u00a0mm"
    return "" if result.maximum is None else wording.level(result.maximum, result.field)


def _sar(evidence: Evidence) -> Iterator[DocumentBlock]:
    found = [(run, sar) for run in evidence.runs for sar in run.results.sar]
    if not found:
        yield Paragraph(
            "The SAR-based ratio is not reported here. Above 100 kHz, compliance with the limits "
            "against thermal effects must be shown as well (4.1)."
        )
        return
    yield Heading("SAR-based ratio", 3)
    if not any(sar.ratio for _, sar in found):
        yield Paragraph(
            "Where it is assessed it is 0: no component lies in its range of frequencies."
        )
        return
    yield Paragraph(
        "It is reported apart, and does not enter the verdict. Each run's ratio covers the fields "
        "that it measured."
    )
    found.sort(key=lambda pair: -pair[1].ratio)
    parts = grouped(found, lambda pair: (pair[0].name, pair[1].assessment, pair[1].part))
    yield from table(
        "The highest SAR-based ratio† of each assessment and part.",
        ["Assessment", "Place", "Configuration", "ER_SAR-RL", "x, y, z (mm)"],
        (
            [
                *(run.label(sar.assessment), wording.where(sar), sar.configuration),
                *(wording.ratio(sar.ratio), wording.position(sar.position_mm)),
            ]
            for (run, sar), *_ in parts
        ),
        MAX_ROWS,
    )
