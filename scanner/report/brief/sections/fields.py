"""Where the field is: heat maps, height profiles, grids, radial plots and fits."""

import math
from collections.abc import Iterator, Sequence

from plans.model.target import SEARCH_ROLES
from probes.standard.limits import UNITS, Environment, reference_level
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.results import Result
from scanner.report import pictures
from scanner.report.brief import charts, wording
from scanner.report.brief.content import (
    Content,
    DocumentBlock,
    Heading,
    Paragraph,
    Picture,
    phrase,
    styled,
    table,
)
from scanner.report.brief.evidence import Evidence, ReportedAssessment
from scanner.report.brief.fitted_map import fitted_map
from scanner.report.grouping import grouped

_MAX_PANELS = 4
_VOLUMES = ("cabin", "around-vehicle")
_LINES = ("vertical-line", "radials", "worst-axis")
_SAME_LINE_MM = 1.0


def distribution(evidence: Evidence) -> Content:
    """The section with the figures of the field."""
    assessments = [assessment for assessment in evidence.drawn if assessment.results]
    if not assessments:
        yield Paragraph("There is no final reading to show.")
        return
    text = "Each figure shows the configuration in which its field is worst."
    if len(evidence.assessments) > len(evidence.drawn):
        text += f" These are the {len(assessments)} assessments with the highest ratios."
    yield Paragraph(
        f"{text} Each run's scan.html has the other maps, and points.csv every reading."
    )
    for assessment in assessments:
        yield Heading(f"Assessment “{assessment.name}”", 3)
        for caption, png in pictures.heat_map_pngs(
            evidence.views[assessment.run], assessment.keys.name
        ):
            yield Picture(caption, png)
        for figures in (_profiles, _grids, _radials, _fits):
            yield from figures(assessment, evidence.exposure.environment)


def _worst_of(assessment: ReportedAssessment, procedures: Sequence[str]) -> list[Result]:
    """The results of these procedures, the highest first."""
    results = [
        result for result in assessment.results if assessment.procedure_at(result) in procedures
    ]
    return sorted(results, key=lambda result: -result.ratio)


def _title(result: Result) -> str:
    return f"{result.field}: {wording.joined(wording.where(result), result.configuration)}"


def _profiles(assessment: ReportedAssessment, environment: Environment) -> Iterator[DocumentBlock]:
    for procedures, caption in (
        (_LINES, "Height profiles along the worst vertical line."),
        (_VOLUMES, "Every reading against its height, on the worst side or in the cabin."),
    ):
        panels = []
        for same in grouped(_worst_of(assessment, procedures), lambda r: (r.part, r.field)):
            lines = ((result, _line(assessment, result, procedures is _LINES)) for result in same)
            if found := next(((result, points) for result, points in lines if points), None):
                panels.append(charts.Panel(_title(found[0]), *found))
        if panels:
            png = charts.profiles(panels[:_MAX_PANELS], environment, joined=procedures is _LINES)
            yield Picture(f"{assessment.name}: {caption}", png)


def _line(assessment: ReportedAssessment, result: Result, upright: bool) -> list[Point]:
    """The readings on the vertical that bears on a result; none if it has no such line."""
    points = [point for point in assessment.points_at(result) if point.role != "fit"]
    if not upright:
        return points
    reach_mm = _SAME_LINE_MM + 2 * points[0].tolerance_mm
    averaged = [point for point in points if point.role == "average"]
    levels = averaged or [point for point in points if point.role == "final"]
    for foot in sorted(levels, key=lambda point: -point.value):
        line = [p for p in points if math.dist(p.position_mm[:2], foot.position_mm[:2]) <= reach_mm]
        if len({round(point.position_mm[2] / 50) for point in line}) >= 4:
            return line
    return []


def _grids(assessment: ReportedAssessment, environment: Environment) -> Iterator[DocumentBlock]:
    panels = [
        charts.Panel(_title(result), result, averaged)
        for result, *_ in grouped(
            _worst_of(assessment, ["torso-grid"]), lambda r: (r.part, r.side, r.field)
        )
        if (
            averaged := [point for point in assessment.points_at(result) if point.role == "average"]
        )
    ]
    if panels:
        yield Picture(
            f"{assessment.name}: The grids of the spatial average†, with H in A/m at each point.",
            charts.grids(panels[:_MAX_PANELS], environment),
        )


def _radials(assessment: ReportedAssessment, environment: Environment) -> Iterator[DocumentBlock]:
    worst = []
    for same in grouped(_worst_of(assessment, ["radials"]), lambda result: result.field):
        worst += [result for result in same if result.configuration == same[0].configuration]
    if worst:
        yield Picture(
            f"{assessment.name}: The highest ratio on each radial, from above. 0° is along +x.",
            charts.radials(worst, assessment.run.results.rig.simulated),
        )


def _fits(assessment: ReportedAssessment, environment: Environment) -> Iterator[DocumentBlock]:
    """5.3.1, and the table that ISED's notices 2024-DRS0004 and 2024-DRS0014 ask for."""
    fitted = [
        (result, estimate)
        for result in sorted(assessment.results, key=lambda result: -result.ratio)
        for estimate in assessment.estimates_at(result).values()
    ]
    sides = [same[0] for same in grouped(fitted, lambda e: (e[0].part, e[0].side, e[0].field))]
    yield from table(
        phrase(
            "{}: The fit† of each side to d_sep, in its worst configuration. The upper end is the "
            "result.",
            assessment.name,
        ),
        ["Place", "Field", "Model", "Lower end", "Estimate", "Upper end", "Margin (dB)"],
        (
            [
                *(wording.where(result), fit.field, fit.model),
                *(wording.level(value, fit.field) for value in (fit.lower, fit.estimate)),
                *(wording.level(fit.value, fit.field, result.ratio), f"{fit.margin_db:.2f}"),
            ]
            for result, fit in sides
        ),
        most=len(sides),
    )
    drawn = [same[0] for same in grouped(fitted, lambda pair: pair[0].field)]
    for result, estimate in (*drawn, *(pair for pair in sides if pair not in drawn)):
        about = f"{assessment.name}, {wording.joined(wording.where(result), result.configuration)}"
        if (result, estimate) in drawn:
            yield Picture(
                f"{about}: {result.field} against the distance from the enclosure. The readings "
                "lie on the perpendicular through the highest one.",
                charts.fit(estimate, result, environment, assessment.run.results.rig.simulated),
            )
            yield from _fitted_map(about, assessment, result, estimate, environment)
        yield from _regressions(about, estimate)


def _fitted_map(
    about: str,
    assessment: ReportedAssessment,
    result: Result,
    estimate: Estimate,
    environment: Environment,
) -> Iterator[DocumentBlock]:
    readings = [p for p in assessment.points_at(result) if p.role in (*SEARCH_ROLES, "final")]
    if estimate.source and estimate.source.side_map and readings:
        setup = assessment.tasks[readings[0].task_id or 0].setup
        scene = assessment.run.results.workcells.scene(setup.placement, setup.configuration)
        limit = reference_level(result.field, environment) * result.relaxation
        yield Picture(
            f"{about}: {result.field} as read, and the fit's estimate at the separation, in the "
            "EUT frame. The colour scales differ.",
            fitted_map(estimate, readings, scene.enclosure, limit),
        )


def _regressions(about: str, estimate: Estimate) -> Iterator[DocumentBlock]:
    field, at = estimate.field, wording.length(estimate.separation_mm)
    yield from table(
        f"{about}: Regressions of {field} on the distance d in mm, the best first. The estimate "
        f"at {at} mm, its 95% interval and the standard error are in {UNITS[field]}.",
        ["Model", "Multiple R", "R²", "Adjusted R²", "Standard error", "n", "Estimate", "Interval"],
        (
            [
                phrase("{}\n{}", line.model, styled(line.equation, "note")),
                *(f"{r:.5f}" for r in (line.multiple_r, line.r_squared, line.adjusted_r_squared)),
                *(wording.figure(line.standard_error, 2), str(line.count)),
                wording.figure(line.estimate),
                "\u00a0to\u00a0".join(
                    "∞" if end is None else wording.figure(end, 3) for end in line.interval
                ),
            ]
            for line in estimate.lines
        ),
    )
    if source := estimate.source:
        yield Paragraph(
            f"{about}: Source model of {field}: {'; '.join(source.parts) or source.model}. It "
            f"misses the readings by {source.residual_db:.2f} dB RMS. Its maximum over the side is "
            f"{wording.level(source.estimate, field)}, which need not lie on the perpendicular."
        )
