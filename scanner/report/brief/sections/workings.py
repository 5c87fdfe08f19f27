"""Table 6-2: each step from reading to ratio, with the worst results' own numbers (5.4)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from statistics import fmean

from probes.readings import Component, counted
from probes.standard.limits import (
    FULL_RANGE_HZ,
    SENSITIVITY,
    UNITS,
    Environment,
    reference_level,
    sar_reference_level,
)
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.results import Result
from scanner.report.brief import plots, wording
from scanner.report.brief.content import (
    Content,
    DocumentBlock,
    Heading,
    Paragraph,
    Picture,
    Words,
    facts,
    phrase,
    table,
)
from scanner.report.brief.evidence import Evidence, ReportedAssessment
from scanner.report.grouping import grouped

_MAX_CASES = 3
_MAX_COMPONENTS = 12

Step = tuple[Words, Words]


def steps(evidence: Evidence) -> Content:
    """The section that works the worst results through, from reading to ratio."""
    points = [point for assessment in evidence.assessments for point in assessment.points]
    if any(point.components for point in points):
        yield Paragraph(
            phrase(
                "In the frequency domain, the three axes of each component give its vector "
                "magnitude, √(x² + y² + z²) (equations 2 and 3). The magnitudes above the "
                "sensitivity level of 1 V/m or 1 A/m are added linearly, and the strongest always "
                "counts. The sum over the reference level is ER_NS-ERL for E, and ER_NS-HRL for H "
                "(equations 4 and 5)."
            )
        )
    if any(point.value and not point.components for point in points):
        yield Paragraph(
            phrase(
                "In the time domain, the three axes give the vector magnitude at each instant "
                "(equations 6 and 7). Its RMS value is taken over a sliding window T, one period "
                "of the highest frequency assessed (equation 8). The highest such value over the "
                "reference level is ER_NS-ERL for E, and ER_NS-HRL for H (equations 9 and 10)."
            )
        )
    if any(run.results.sar for run in evidence.runs):
        yield Paragraph(
            phrase(
                "ER_SAR-RL† is the sum over the components of the square of each one's share of "
                "its SAR-based reference level: that of H or, where it applies and is larger, "
                "that of E. No averaging or relaxation is used."
            )
        )
    worked = _worked(evidence)
    if not worked:
        yield Paragraph("There is no final reading to convert.")
        return
    yield Paragraph("The worst results are worked through below. The others follow the same steps.")
    for assessment, result in worked:
        place = wording.joined(wording.where(result), result.configuration)
        yield Heading(f"{result.field} in “{assessment.name}”: {place}", 3)
        yield from _one_result(assessment, result, evidence.exposure.environment)
    yield from _sar(evidence)


def _worked(evidence: Evidence) -> list[tuple[ReportedAssessment, Result]]:
    """Both fields of the worst assessments, and whatever else enters the TER."""
    every = [
        (assessment, result) for assessment in evidence.assessments for result in assessment.results
    ]
    every.sort(key=lambda pair: -pair[1].ratio)
    terms = [same[0] for same in grouped(every, lambda e: (e[1].transmitter, e[1].field))]
    assessments = evidence.worst_assessments(_MAX_CASES)
    worst = [
        same[0]
        for same in grouped(every, lambda e: (e[0], e[1].field))
        if same[0][0] in assessments
    ]
    return list(dict.fromkeys(terms[: 2 * _MAX_CASES] + worst))[: 2 * _MAX_CASES]


def _one_result(
    assessment: ReportedAssessment, result: Result, environment: Environment
) -> Iterator[DocumentBlock]:
    field = result.field
    levels = [
        point
        for point in assessment.points_at(result)
        if point.role in ("final", "average")
        and (field == "E" or point.relaxation == result.relaxation)
    ]
    by_probe = grouped(levels, lambda point: point.probe)
    peaks = [max(points, key=lambda point: point.value) for points in by_probe]
    limit = reference_level(field, environment) * result.relaxation
    rows: list[Step] = []
    for points, peak in zip(by_probe, peaks, strict=True):
        yield from _components(peak)
        rows += _reading(assessment, peak)
        if result.method == "fitted" and (
            estimate := assessment.estimates_at(result).get(peak.probe)
        ):
            rows += _fit(estimate)
        elif result.method == "averaged":
            rows += _average([point for point in points if point.role == "average"], peak)
    if len(peaks) > 1:
        rows.append((f"The {len(peaks)} probes, added", wording.level_of(result)))
    rows.append(("Reference level", _limit(result, environment)))
    division = f"{wording.level_of(result)} ÷ {limit:g}\u00a0{UNITS[field]}"
    ratio = phrase("{} = {}", division, wording.ratio(result.ratio, stressed=True))
    yield from facts([*rows, (phrase(f"ER_NS-{field}RL"), ratio)])
    for peak in peaks:
        yield from _plot(assessment, peak, limit)


def _components(peak: Point) -> Iterator[DocumentBlock]:
    counts, unit = counted(peak.components), UNITS[peak.field]
    yield from table(
        f"The components of the highest reading of probe “{peak.probe}”, in {unit}, the strongest "
        "first.",
        ["Frequency", "x", "y", "z", "Magnitude", "Counted"],
        (
            [
                wording.band([component.frequency_hz]),
                *_axis_levels(component),
                wording.figure(component.magnitude),
                ("yes" if component.magnitude > SENSITIVITY else "yes, as the strongest")
                if component in counts
                else "no",
            ]
            for component in sorted(peak.components, key=lambda component: -component.magnitude)
        ),
        _MAX_COMPONENTS,
    )


def _axis_levels(component: Component) -> list[str]:
    """With the decimals that give its magnitude four figures."""
    decimals = max(0, 3 - math.floor(math.log10(max(component.magnitude, 1e-6))))
    return [f"{level:.{decimals}f}" for level in (component.x, component.y, component.z)]


def _reading(assessment: ReportedAssessment, peak: Point) -> Iterator[Step]:
    reading = f"Probe “{peak.probe}” at {wording.position(peak.position_mm)} mm"
    held = f"{peak.duration_s:.3g} s" + ("" if peak.valid else "; not valid: see the findings")
    yield (
        "Highest reading",
        phrase("{}, d_meas = {} mm, for {}", reading, wording.length(peak.d_meas_mm), held),
    )
    value = wording.level(peak.value, peak.field)
    spec = assessment.run.results.rig.probes[peak.probe].spec
    if spec.domain == "time":
        window_us = 1e6 / min(spec.range_hz[1], FULL_RANGE_HZ[1])
        yield "Highest RMS value", f"{value}, with T = {window_us:.3g} µs"
        return
    terms = sorted((component.magnitude for component in counted(peak.components)), reverse=True)
    yield "Sum of components", f"{_added(terms)} = {value}" if terms[1:] else value


def _fit(estimate: Estimate) -> Iterator[Step]:
    at = f"{wording.length(estimate.separation_mm)} mm"
    without = wording.level(estimate.estimate, estimate.field)
    yield phrase("Estimate at d_sep = {}", at), f"{without} ({estimate.model})"
    value = wording.level(estimate.value, estimate.field)
    yield "Lower end of its interval", wording.level(estimate.lower, estimate.field)
    yield "Upper end", f"{without} + {estimate.margin_db:.3f} dB = {value}"


def _average(points: Sequence[Point], peak: Point) -> Iterator[Step]:
    if not points:
        return
    values = [point.value for point in points]
    mean = wording.level(fmean(values), peak.field)
    yield f"Mean of {len(values)} readings", f"({_added(values)}) ÷ {len(values)} = {mean}"
    yield (
        "Conditions of 4.4.3",
        f"Highest ÷ mean = {peak.value / fmean(values):.3f} (at most 2); "
        f"lowest = {wording.level(min(values), peak.field)} (at least {SENSITIVITY:g})",
    )


def _added(terms: Sequence[float]) -> str:
    shown, rest = terms[:_MAX_COMPONENTS], terms[_MAX_COMPONENTS:]
    more = [f"{wording.figure(math.fsum(rest))} ({len(rest)} more)"] if rest else []
    return " + ".join([*map(wording.figure, shown), *more])


def _limit(result: Result, environment: Environment) -> str:
    level, unit = reference_level(result.field, environment), UNITS[result.field]
    if result.relaxation == 1:
        return f"{level:g}\u00a0{unit}"
    return (
        f"{level:g}\u00a0{unit} × {result.relaxation:g} = {level * result.relaxation:g}\u00a0{unit}"
        f", for the {wording.limb(result.relaxation)} (table 4-1)"
    )


def _sar(evidence: Evidence) -> Iterator[DocumentBlock]:
    found = [(run, sar) for run in evidence.runs for sar in run.results.sar if sar.ratio]
    if not found:
        return
    run, worst = max(found, key=lambda pair: pair[1].ratio)
    place = worst.assessment, worst.part, worst.configuration, worst.side
    there = [p for p in run.results.points if p.position_mm == worst.position_mm and not p.check]
    environment = evidence.exposure.environment
    terms = [
        (point.field, component, level)
        for point, *_ in grouped(
            sorted(
                (p for p in there if astuple(p.location)[:4] == place),
                key=lambda point: -point.value,
            ),
            lambda point: point.probe,
        )
        for component in point.components
        if (level := sar_reference_level(point.field, environment, component.frequency_hz))
    ]
    where = wording.joined(wording.where(worst), worst.configuration)
    yield Heading(f"SAR-based ratio in “{run.label(worst.assessment)}”: {where}", 3)
    yield from table(
        f"The components at {wording.position(worst.position_mm)} mm, as read.",
        ["Field", "Frequency", "Magnitude", "SAR-based level", "(Magnitude ÷ level)²"],
        (
            [
                *(
                    field,
                    wording.band([component.frequency_hz]),
                    wording.level(component.magnitude, field),
                ),
                *(wording.level(level, field), wording.figure((component.magnitude / level) ** 2)),
            ]
            for field, component, level in sorted(terms, key=lambda t: -t[1].magnitude / t[2])
        ),
        _MAX_COMPONENTS,
    )
    yield Paragraph(
        phrase(
            "Those above the sensitivity level are added, with any larger term from where the "
            "other field is worst. On a fitted side, the magnitudes first grow as the fit does. "
            "That gives ER_SAR-RL = {}.",
            wording.ratio(worst.ratio, stressed=True),
        )
    )


def _plot(assessment: ReportedAssessment, peak: Point, limit: float) -> Iterator[DocumentBlock]:
    results = assessment.run.results
    about = f"the highest reading of {peak.field} in “{assessment.name}”, with probe “{peak.probe}”"
    if peak.curve and peak.curve.kind == "waveform":
        caption = f"The instantaneous RMS value during {about}: the highest in each slot of time."
        yield Picture(caption, plots.waveform(peak, limit))
    elif peak.components:
        off = [
            point
            for point in results.points
            if point.check == "ambient" and point.task_id == peak.task_id
        ]
        ambient = min(off, key=lambda p: math.dist(p.position_mm, peak.position_mm), default=None)
        range_hz = results.rig.probes[peak.probe].spec.range_hz
        caption = f"The spectrum of {about}. The reference level applies to the sum."
        caption += " What is removed as ambient (5.3.2) has no mark." if ambient else ""
        yield Picture(caption, plots.spectrum(peak, ambient, range_hz, limit))
