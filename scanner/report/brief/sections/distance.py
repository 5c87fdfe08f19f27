"""4.2: the ratio against the distance from the enclosure, and what would pass."""

from scanner.report.advice import lower_drive
from scanner.report.brief import wording
from scanner.report.brief.content import Content, Paragraph, Picture, phrase, styled
from scanner.report.brief.distance_plot import ratio_against_distance
from scanner.report.brief.evidence import Evidence

_NOTES = ("no-compliance-distance", "no-figures-in-overload", "figures-have-gaps")


def compliance_distance(evidence: Evidence) -> Content:
    """The section is left out where nothing is fitted and nothing is over the limit."""
    exposure = evidence.exposure
    fitted = [
        assessment
        for assessment in evidence.drawn
        if any(fit.falloff.d_mm for one in assessment.results for fit in assessment.fits_at(one))
    ]
    if not fitted and not exposure.ter > 1:
        return
    if (mm := exposure.compliance_distance_mm) is not None:
        yield Paragraph(
            phrase(
                "Every reference level is met from {} outward. That is where the TER falls to 1 at "
                "the upper ends of the fits, with the position tolerance. It is never nearer than "
                "the separation that was assessed. Limb factors, and larger separations for parts "
                "of the body, stay as they were assessed.",
                styled(f"{wording.length(mm, 1)}\u00a0mm", "bold"),
            )
        )
        if exposure.verdict != "pass":
            yield Paragraph(
                "This does not change the verdict. A larger separation needs an assessment of its "
                "own and, for a device that people could touch, an inquiry to ISED (4.2)."
            )
    if exposure.drive_factor is not None:
        yield Paragraph(f"{lower_drive(exposure.drive_factor)} E and H are taken to fall with it.")
    yield from (
        Paragraph(note.statement) for note in exposure.estimate_notes if note.code in _NOTES
    )
    for assessment in fitted:
        yield Picture(
            f"{assessment.name}: The worst exposure ratio of each side against the distance from "
            "the enclosure, over E, H and all configurations, from the upper ends of the fits.",
            ratio_against_distance(assessment, mm if exposure.ter > 1 else None),
        )
