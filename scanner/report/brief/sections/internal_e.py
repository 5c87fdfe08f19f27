"""The annex on the internal E-field, which a laboratory can send with an inquiry (5.1)."""

from collections.abc import Iterator

from probes.signal.units import hertz
from probes.standard.limits import basic_restriction
from scanner.exposure.extrapolation.records import Estimate, Induced
from scanner.exposure.induced.bodies import RADII_MM
from scanner.exposure.induced.potential import CONDUCTIVITY_S_M, skin_depth_mm
from scanner.exposure.induced.results import ESTIMATE_ONLY, electric_field
from scanner.exposure.induced.validation import comparisons
from scanner.exposure.results import InternalE, Result, shown_ratio
from scanner.report.brief import wording
from scanner.report.brief.content import (
    Content,
    DocumentBlock,
    Heading,
    Notice,
    Paragraph,
    Picture,
    facts,
    phrase,
    table,
)
from scanner.report.brief.evidence import Evidence, ReportedAssessment
from scanner.report.brief.induced_map import induced_map
from scanner.report.grouping import grouped

TITLE = "Annex: estimate of the internal E-field"

_MOST_ROWS = 24
_METHOD = (
    "**The incident field.** A probe read the magnitude of H about the EUT. A model of sources "
    "inside the enclosure is fitted to those readings (5.3.1). It gives H as a vector, with its "
    "phase, everywhere outside. No further reading is used.",
    "**The bodies.** A flat, homogeneous body touches the surface at the separation. It is moved "
    "and tilted to its worst position on each side. A flat body cannot enter a recess and gets "
    "little from a field along its surface, so the same is done with a 200 mm sphere and, in a "
    "recess, with a 50 mm sphere. The highest of them is reported.",
    "**The induced field.** No current crosses the body's surface, so E = 2πf·A, with A = µ₀·n × "
    "∫(1 − s/R)·H ds. The integral runs from the surface to the centre, along the inward normal n. "
    "R is the radius, which is infinite for the flat body. This is exact in the quasi-static case, "
    "and does not depend on the conductivity. The peak lies on the surface. It is the local value, "
    "with no averaging over a cube and no percentile.",
    "**The interval.** A is linear in the sources, so the fit's uncertainty carries through to it. "
    "The result is the upper end, with the fit's own margin and the position tolerance. The peaks "
    "of different frequencies add, wherever each lies.",
)


def annex(evidence: Evidence) -> Content:
    """It is left out where no side has a fit of H."""
    exposure = evidence.exposure
    reasons = [note for note in exposure.estimate_notes if note.clause == "4.4.1"]
    if not exposure.internal_e and not reasons:
        return
    yield Notice("note", "Not a verdict.", ESTIMATE_ONLY.message)
    yield Heading("Result", 3)
    if exposure.internal_e:
        yield from _result(evidence, exposure.internal_e[0])
    yield from table(
        "Sides without a figure.",
        ["Place", "Reason"],
        (
            [
                wording.listed((str(one.where) for one in same), 4, "; "),
                wording.sentence(same[0].statement),
            ]
            for same in grouped(reasons, lambda reason: reason.statement)
        ),
    )
    if exposure.internal_e:
        yield from _map(evidence, exposure.internal_e[0])
        yield Heading("Method", 3)
        yield from (Paragraph(phrase(text)) for text in _METHOD)
        yield from _assumptions(evidence)
        yield from _validation()


def _behind(
    evidence: Evidence, figure: InternalE
) -> tuple[ReportedAssessment, Result, list[Estimate]]:
    """The assessment, the result of H and the fits that a figure comes from."""
    (assessment,) = (one for one in evidence.assessments if one.name == figure.assessment)
    result = max(
        (one for one in assessment.results if one.location(assessment.name) == figure.location),
        key=lambda result: result.ratio,
    )
    return assessment, result, list(assessment.estimates_at(result).values())


def _result(evidence: Evidence, highest: InternalE) -> Iterator[DocumentBlock]:
    exposure, (_, result, fits) = evidence.exposure, _behind(evidence, highest)
    total, limit = exposure.internal_e_ratio, basic_restriction(1.0, exposure.environment)
    at_its_frequency = wording.level(limit * highest.frequency_hz, "E")
    sources = [fit.source for fit in fits if fit.source]
    gaps = (note.message for note in exposure.estimate_notes if note.code == "figures-have-gaps")
    yield from facts(
        [
            ("EUT", evidence.runs[0].results.job.eut.name),
            ("Highest internal E", f"{wording.level(highest.value, 'E')} RMS, at the upper end"),
            (
                "Basic restriction",
                f"{limit:.3g}·f V/m with f in Hz ({exposure.environment} environment): "
                f"{at_its_frequency} at {hertz(highest.frequency_hz)}",
            ),
            (
                "Total ratio",
                "Not given: the side with the highest H has no figure."
                if total is None
                else phrase(
                    "{}, over all frequencies and transmitters", wording.ratio(total, stressed=True)
                ),
            ),
            (
                "Incident H there",
                f"{wording.level_of(result)} at {wording.length(highest.separation_mm)} mm from "
                f"the enclosure, which is {shown_ratio(result.ratio)} times the reference level",
            ),
            (
                "Its source model",
                " ".join(
                    f"{wording.sentence(one.model)}: {'; '.join(one.parts)}. It misses the "
                    f"readings by {one.residual_db:.2f} dB RMS."
                    for one in sources
                ),
            ),
            ("Gaps", " ".join(gaps)),
        ]
    )
    yield from table(
        "The peak of the internal E-field in V/m: the upper end in each body, and the estimate and "
        "the ratio in the worst. Positions are in the lab frame.",
        [
            "Place",
            "Configuration",
            *map(wording.sentence, RADII_MM),
            "Estimate",
            "Ratio",
            "x, y, z (mm)",
        ],
        (
            [
                wording.joined(
                    one.assessment if evidence.assessments[1:] else "", one.part, one.side
                ),
                one.configuration,
                *_by_body(_behind(evidence, one)[2]),
                wording.figure(one.estimate, 3),
                wording.ratio(one.ratio),
                wording.position(one.position_mm),
            ]
            for one in exposure.internal_e
        ),
        _MOST_ROWS,
    )


def _by_body(fits: list[Estimate]) -> Iterator[str]:
    peaks = [fit.induced for fit in fits if isinstance(fit.induced, Induced)]
    for body in RADII_MM:
        value = sum(
            electric_field(one.by_body_wb_m.get(body, 0), one.frequency_hz) for one in peaks
        )
        yield wording.figure(value, 3) if value else ""


def _map(evidence: Evidence, highest: InternalE) -> Iterator[DocumentBlock]:
    assessment, result, fits = _behind(evidence, highest)
    mapped = [one for fit in fits if isinstance(one := fit.induced, Induced) and one.body_map]
    if not mapped:
        return
    induced, results = max(mapped, key=lambda one: one.potential_wb_m), assessment.run.results
    setup = next(iter(assessment.tasks_of(assessment.points_at(result)).values())).setup
    enclosure = results.workcells.scene(setup.placement, setup.configuration).enclosure
    body = "flat body" if induced.body == "flat" else induced.body
    yield Picture(
        f"{wording.joined(assessment.name, highest.configuration, highest.side)}: The estimate of "
        f"the internal E-field over the surface of the {body}, in its worst position. The "
        f"direction into the body is {', '.join(wording.length(one) for one in induced.inward)}.",
        induced_map(induced, enclosure, results.rig.simulated),
    )


def _assumptions(evidence: Evidence) -> Iterator[DocumentBlock]:
    hz = max(one.frequency_hz for one in evidence.exposure.internal_e)
    yield Heading("Assumptions", 3)
    yield from facts(
        [
            (
                "The body does not disturb H",
                f"At {hertz(hz)} and {CONDUCTIVITY_S_M:g} S/m the skin depth is "
                f"{wording.figure(skin_depth_mm(hz) / 1e3, 2)} m, which is more than the size of "
                "the source. The EUT is taken not to react to the body.",
            ),
            (
                "The body is homogeneous",
                "Skin, fat and muscle differ in conductivity, and limbs can close a loop. Both can "
                "raise the local field. No factor is applied for them.",
            ),
            (
                "Only H induces",
                "The part that the incident E-field induces, and contact currents, are left out. "
                "The incident E has its own result against the reference level.",
            ),
            (
                "The fit holds",
                "Every condition on page 1 applies. A side that was not scanned has no figure. "
                "The body may pass through the table, which can only raise the result.",
            ),
            (
                "No procedure is prescribed",
                "The standard gives none for the internal E-field (4.4.1, 5.1). This method has "
                "not been accepted by ISED, nor compared with readings in a phantom.",
            ),
        ]
    )


def _validation() -> Iterator[DocumentBlock]:
    yield Heading("Validation", 3)
    yield from table(
        "The line integral beside closed forms, computed for this brief. E is at 100 kHz, in V/m.",
        ["Case", "Closed form", "This method", "Difference"],
        (
            [
                one.case,
                *(wording.figure(electric_field(a, 1e5)) for a in (one.closed_form, one.computed)),
                f"{100 * (one.computed / one.closed_form - 1):+z.2f}%",
            ]
            for one in comparisons()
        ),
    )
    yield Paragraph(
        "The software's tests also compare a tilted coil and a figure of eight with a "
        "finite-element solution, to within 3%. Whole simulated scans of chargers with ferrite, "
        "metal and clients are compared with their true fields: see internal-e.md in its manual."
    )
