"""Table 6-1: exposure conditions, separation distances and methods (4.1, 4.2, 4.4)."""

import math
from collections.abc import Iterator, Sequence

from plans.eut_types.table_top import LEGS
from plans.model.task_info import ScanTaskInfo
from probes.standard.limits import reference_level
from scanner.exposure.distance import assessed_places, least_separation_mm, separation_for_anyone_mm
from scanner.exposure.results import Result
from scanner.report.brief import wording
from scanner.report.brief.content import (
    Content,
    DocumentBlock,
    Missing,
    Notice,
    Paragraph,
    paragraphs,
    phrase,
    table,
)
from scanner.report.brief.evidence import Evidence, ReportedAssessment
from scanner.report.brief.sections.device import text_of
from scanner.report.grouping import grouped

_KINDS = {
    "surface": "Evaluation surface (5.4.1)",
    "points": "Listed points",
    "vertical-line": "Vertical line (B.2)",
    "torso-grid": "Torso grid (B.3)",
    "radials": "Radials (D.2.1)",
    "wpt": "Wireless power source (C.2)",
    "ev": "Electric vehicle (C.3)",
    "floor-standing": "Floor-standing (D.1)",
    "floor-mounted": "Floor-mounted (D.2)",
    "hand-held": "Hand-held (D.3)",
    "wall-mounted": "Wall-mounted (D.4)",
    "table-top": "Table-top (D.5)",
}


def parts_of(assessment: ReportedAssessment) -> list[tuple[ScanTaskInfo, ...]]:
    """An assessment's tasks, grouped by part."""
    return grouped(assessment.tasks.values(), lambda task: task.part)


def separation_mm(assessment: ReportedAssessment, tasks: Sequence[ScanTaskInfo]) -> float | None:
    """The `d_sep` of these tasks or, without one, as near as every side was read."""
    if stated := [task.d_sep_mm for task in tasks if task.d_sep_mm is not None]:
        return max(stated)
    if (given := getattr(assessment.keys, "separation_mm", None)) is not None:
        return float(given)
    parts = {task.part for task in tasks}
    nearest = [
        min(point.d_meas_mm or 0.0 for point in assessment.points_at(result))
        for result in assessment.results
        if result.part in parts
    ]
    return math.ceil(round(10 * max(nearest), 3)) / 10 if nearest else None


def manual_separation(evidence: Evidence) -> str:
    """4.2: the separation for the user manual, and any larger one for a part of the body."""
    if evidence.exposure.verdict != "pass":
        return "None can be given, since this assessment does not show compliance."
    places = assessed_places(evidence.exposure.coverage)
    beside = [one for one in places if one.code == "perimeter"]
    anyone_mm = separation_for_anyone_mm(places)
    texts = []
    if len(beside) < len(places):
        texts.append(
            f"At least {wording.length(anyone_mm)} mm between the EUT and any person."
            if anyone_mm
            else "0 mm: the reference levels are met at touch position."
        )
    unrelaxed = (one for one in places if one.relaxation == 1 and one.where.field == "H")
    further = {
        "head and torso": least_separation_mm(one for one in unrelaxed if one.where.part != LEGS),
        "legs, under the bottom": least_separation_mm(
            one for one in places if one.where.part == LEGS
        ),
    }
    texts += [
        f"For the {limb}: {wording.length(mm)} mm."
        for limb, mm in further.items()
        if mm > anyone_mm
    ]
    if beside:
        texts.append(f"From the obstruction: {wording.length(least_separation_mm(beside))} mm.")
    return " ".join(texts) or "No side of the EUT is accessible."


def use_cases(evidence: Evidence) -> Content:
    """The section on use cases and exposure conditions (4.1)."""
    yield from text_of(evidence, "use_cases", "how users and bystanders meet the EUT")
    environment = evidence.exposure.environment
    e, h = (reference_level(field, environment) for field in ("E", "H"))
    yield Paragraph(
        f"The environment is {environment}. From 3 kHz to 10 MHz, the reference levels against "
        f"nerve stimulation (NS) are {e:g} V/m for E and {h:g} A/m for H, as instantaneous RMS "
        "values (Safety Code 6)."
    )
    yield from table(
        "Exposure conditions assessed.",
        ["Assessment", "Kind", "Part", "Sides or lines", "Fields", "Configurations"],
        (
            [
                *(
                    assessment.name,
                    _KINDS.get(assessment.keys.procedure, assessment.keys.procedure),
                    tasks[0].part,
                ),
                wording.listed((side for task in tasks for side in task.sides), 5),
                wording.joined(*sorted(task.field for task in tasks)),
                str(len({task.setup.configuration.name for task in tasks})),
            ]
            for assessment in evidence.assessments
            for tasks in parts_of(assessment)
        ),
    )


def separations(evidence: Evidence) -> Content:
    """The section on separation distances (4.2)."""
    rows, unexplained = [], []
    for assessment in evidence.assessments:
        for tasks in parts_of(assessment):
            if (mm := separation_mm(assessment, tasks)) is None:
                continue
            origin = "obstruction" if _is_obstructed(assessment) else "enclosure"
            sar = wording.length(mm) if any(task.sar for task in tasks) else "not assessed"
            rows.append([assessment.name, tasks[0].part, origin, wording.length(mm), sar])
            if mm and not (assessment.keys.rationale.strip() or evidence.keys.separation_rationale):
                unexplained.append(f"“{assessment.name}”")
    header = ["Assessment", "Part", "Counted from the", "NS-based d_sep", "SAR-based d_sep"]
    yield from table("Separation distances, in mm. Touch position is 0 mm.", header, rows)
    yield from _rationales(evidence.assessments)
    yield from paragraphs(evidence.keys.separation_rationale)
    yield Notice("note", "Separation for the user manual (4.2).", manual_separation(evidence))
    if unexplained:
        what = f"why {wording.listed(unexplained, 3)} need not be assessed at touch position"
        yield Missing(what, "separation_rationale")


def methods(evidence: Evidence) -> Content:
    """The section on assessment methods (4.4)."""
    yield Paragraph(
        "The incident E and H fields are measured in free space and compared with the reference "
        "levels (4.4.2). Neither field is derived from the other. The internal E-field is not "
        "measured: the standard has no procedure for that yet (5.1)."
    )
    yield from table(
        "How each result is obtained.",
        ["Assessment", "Part", "Field", "Method", "Reference level"],
        (
            [
                *(assessment.name, results[0].part, results[0].field),
                wording.listed(map(_method, results), between="; "),
                wording.listed(map(_level, sorted({r.relaxation for r in results})), between="; "),
            ]
            for assessment in evidence.assessments
            for results in grouped(assessment.results, lambda result: (result.part, result.field))
        ),
    )
    if allowed := [
        f"“{assessment.name}”"
        for assessment in evidence.assessments
        if assessment.keys.average or assessment.keys.relax
    ]:
        yield Paragraph(
            f"The rationale for averaging or relaxation in {wording.listed(allowed)} stands under "
            "the separation distances."
        )
    yield from paragraphs(evidence.keys.method_rationale)


def _rationales(assessments: Sequence[ReportedAssessment]) -> Iterator[DocumentBlock]:
    for same in grouped(assessments, lambda assessment: assessment.keys.rationale.strip()):
        if text := same[0].keys.rationale.strip():
            names = wording.listed(f"“{assessment.name}”" for assessment in same)
            yield Paragraph(phrase("**Rationale** for {}: {}", names, text))
    for assessment in assessments:
        if inquiry := assessment.keys.inquiry.strip():
            yield Paragraph(phrase("**Inquiry to ISED** for “{}”: {}", assessment.name, inquiry))


def _method(result: Result) -> str:
    return {
        "measured": "highest reading (5.4.1)",
        "averaged": "spatial average (4.4.3)",
        "fitted": "fit from readings further out (5.3.1)",
        "bounded": "cautious bound from readings further out (5.3.1)",
        "further-out": "reading further out than the separation",
    }[result.basis]


def _level(relaxation: float) -> str:
    return "unrelaxed" if relaxation == 1 else f"×\u00a0{relaxation:g}, {wording.limb(relaxation)}"


def _is_obstructed(assessment: ReportedAssessment) -> bool:
    return any(task.procedure == "radials" for task in assessment.tasks.values())
