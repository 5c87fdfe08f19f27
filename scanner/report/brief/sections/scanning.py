"""Table 6-2: the set-up, the distances, and how the maxima were found (5.3.1, 5.3.6.1, 5.4.1)."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from geometry.parts import Part
from plans.rules.stand_off import min_d_meas_mm
from scanner.exposure.cloud import Point
from scanner.report import pictures
from scanner.report.brief import wording
from scanner.report.brief.content import (
    Content,
    DocumentBlock,
    Paragraph,
    Picture,
    Words,
    facts,
    paragraphs,
    phrase,
    styled,
    table,
)
from scanner.report.brief.evidence import Evidence, ReportedAssessment
from scanner.report.brief.sections.conditions import separation_mm
from scanner.report.brief.sections.device import text_of
from scanner.report.brief.sections.equipment import used_probes
from scanner.report.brief.sections.results import MAX_ROWS
from scanner.report.grouping import grouped
from scanner.results.run_results import RunResults

_ROLES = ("survey", "refine", "final", "average", "fit", "close")
_SUPPORTS = {
    "table": "At the front edge of a table",
    "stand": "On a stand",
    "wall": "With its back against a wall",
    "floor": "On the floor",
    "none": "Without further support",
}
_PROCEDURES = {
    "surface": "**Surface.** The evaluation surface lies at a constant distance from the "
    "enclosure. Each accessible side of it is searched for its own maximum (5.4.1).",
    "points": "**Points.** A final reading is taken at each point that the job lists. No maximum "
    "is searched for.",
    "vertical-line": "**Vertical line.** A line is searched from the floor to 180 cm. An average "
    "of E is over five or more heights† and the maximum, which counts once (B.2).",
    "torso-grid": "**Torso grid.** The surface before the antenna is searched. An average of H is "
    "over a grid† parallel to the aperture, at most 30 cm wide and 60 cm high (B.3, D.1.1).",
    "radials": "**Radials.** A vertical line is searched on each of 16 or more radials about the "
    "obstruction (D.2.1).",
    "perimeter": "**Between the radials.** The whole upright surface in which the radials stand is "
    "searched too, since a maximum can lie between two of them.",
    "worst-axis": "**Worst axis.** The level at which each body zone begins is searched, and then "
    "the vertical axis through the worst ratio, up to 180 cm (D.2.1).",
    "under-vehicle": "**Under the vehicle.** The space between the floor and the underside is "
    "searched, within the vehicle's outline (C.3.3).",
    "around-vehicle": "**Around the vehicle.** The upright surface about the vehicle's outline is "
    "searched (C.3.4).",
    "cabin": "**Cabin.** Its volume is searched, with the body zones counted from its floor "
    "(C.3.5).",
}
_SEARCHES = {
    "adaptive": "An adaptive search begins with a survey of short readings, and then refines "
    "wherever a higher maximum could still lie.",
    "raster": "A raster reads a plain grid with short readings.",
}


def set_up(evidence: Evidence) -> Content:
    """The section on the test set-up (5.3.1, 5.3.2)."""
    yield from text_of(evidence, "site", "the test environment")
    yield from paragraphs(evidence.keys.equipment)
    yield from facts(
        (wording.joined(title, runs), text)
        for runs, (title, text) in evidence.among_runs(_set_up_facts)
    )
    yield from table(
        "The configurations of the EUT. The figures show those that give the worst results.",
        ["Run", "Configuration", "Runs alone", "How it is set up"],
        ((runs, *row) for runs, row in evidence.among_runs(_configurations)),
        MAX_ROWS // 2,
    )
    yield from table(
        "Clients and other parts that count as the enclosure, in mm. Positions are of the bottom "
        "centre, from that of the EUT. A part turns about that point: about x, then y, then z.",
        ["Run", "Part", "Size", "x, y, z", "Turned by", "In the configurations"],
        ((runs, *row) for runs, row in evidence.among_runs(_additions)),
    )
    yield from table(
        "Objects near the EUT, in mm. Positions are of the bottom centre, in the lab frame.",
        ["Run", "Object", "Size", "x, y, z", "Turned by", "Metallic"],
        ((runs, *row) for runs, row in evidence.among_runs(_obstacles)),
        MAX_ROWS // 2,
    )
    for run, *_ in grouped(evidence.views, lambda run: tuple(s.title for s in run.results.tasks)):
        for caption, png in pictures.setup_pngs(evidence.views[run]):
            yield Picture(run.label(caption), png)


def _set_up_facts(results: RunResults) -> Iterator[tuple[str, str]]:
    job, eut, stage = results.job, results.eut, results.rig.stage.spec
    probes = (
        f"“{probe.name}” for {probe.spec.field}: {probe.spec.model or probe.spec.driver}"
        for probe in used_probes(results)
    )
    yield "Probes", "\n".join(probes)
    yield "Stage", stage.model or stage.driver.capitalize()
    yield "Lab frame", "In mm, with z up from the floor. The EUT's front faces −y, its right +x."
    stands = []
    for placement in dict.fromkeys(task.setup.placement for task in results.tasks):
        if not placement.without_eut:
            how = _SUPPORTS[eut.support(placement)] + (placement.name and f" ({placement.name})")
            at = wording.position(eut.frame(placement).origin_mm.tolist())
            stands.append(f"{how}, with its bottom centre at {at} mm")
    yield "The EUT stands", wording.listed(stands, between="\n")
    if located := job.eut.located:
        yield "Its position", f"Found with the probe, to within {located.residual_mm:g} mm"
    ambient = "The final readings are repeated with the EUT off. The findings under 5.3.2 say "
    ambient += "what is removed."
    yield "Ambient signals", ambient if job.ambient else "Not measured apart, and not removed"


def _configurations(results: RunResults) -> Iterator[tuple[str, ...]]:
    for configuration in dict.fromkeys(task.setup.configuration for task in results.tasks):
        if configuration.name:
            yield configuration.name, configuration.transmitter, configuration.prompt


def _additions(results: RunResults) -> Iterator[tuple[str, ...]]:
    configurations = dict.fromkeys(task.setup.configuration for task in results.tasks)
    pairs = [(part, one.name) for one in configurations for part in results.job.added_in(one)]
    for same in grouped(pairs, lambda pair: pair[0]):
        part, names = same[0][0], [name for _, name in same]
        where = "all" if len(names) == len(configurations) else wording.listed(names, 3, "; ")
        yield part.name, *_size_and_place(part, results), where


def _obstacles(results: RunResults) -> Iterator[tuple[str, ...]]:
    configurations = (task.setup.configuration for task in results.tasks)
    in_some = (obstacle for one in configurations for obstacle in one.obstacles)
    for obstacle in dict.fromkeys([*results.job.obstacles, *in_some]):
        yield (
            obstacle.name,
            *_size_and_place(obstacle, results),
            "yes" if obstacle.metallic else "no",
        )


def _size_and_place(part: Part, results: RunResults) -> tuple[str, str, str]:
    size = wording.size(part.upright(results.eut.meshes).shape.extents_mm.tolist())
    if part.cylinder_mm:
        size = f"{wording.size(part.cylinder_mm[0])} × {wording.length(part.cylinder_mm[1], 1)}"
    elif part.mesh:
        size += f", from {part.mesh}"
    return size, wording.position(part.position_mm), wording.angles(part.rotation_deg)


def distances(evidence: Evidence) -> Content:
    """The section on the antenna's size and the distances (5.3.6.1)."""
    yield Paragraph(
        phrase(
            "Equation 1 demands d_meas ≥ 1.7·D_p, where D_p is the size of the probe's antenna. "
            "It is checked at every position read back. d_meas runs from the nearest point of the "
            "enclosure to the probe's measurement centre, and d_enc to its housing. d_ant runs "
            "from the EUT antenna's outer winding to the measurement centre. D_s is the size of "
            "the EUT's largest antenna."
        )
    )
    yield from table(
        phrase("Sizes, and the least d_meas, d_enc and d_ant of any reading, in mm."),
        [
            *("Assessment", "Probe", "D_p", "1.7·D_p", "D_s"),
            *("d_meas", "d_enc", "d_ant", "d_sep", "Equation 1"),
        ],
        (
            _distance_row(assessment, points)
            for assessment in evidence.assessments
            for points in grouped(assessment.points, lambda point: (point.part, point.probe))
        ),
    )
    waivers = {
        task.waiver for assessment in evidence.assessments for task in assessment.tasks.values()
    }
    if "small-probe" in waivers:
        yield Paragraph(phrase("Waiver i of 5.3.6.1 holds, since D_p ≤ 0.1·D_s."))
    if "no-metal" in waivers:
        yield Paragraph(
            phrase(
                "Waiver ii of 5.3.6.1 holds where all metal is further than 1.7·D_p from the "
                "point. The job states that it declares all metal, and each point is checked."
            )
        )


def _distance_row(assessment: ReportedAssessment, points: Sequence[Point]) -> list[Words]:
    tasks = list(assessment.tasks_of(points).values())
    first, antennas = tasks[0], assessment.run.results.job.eut.antennas
    least = [
        min((mm for point in points if (mm := getattr(point, key)) is not None), default=None)
        for key in ("d_meas_mm", "d_enc_mm", "d_ant_mm")
    ]
    state: Words = {None: "met", "small-probe": "waiver i", "no-metal": "waiver ii"}[first.waiver]
    if any(f.clause == "5.3.6.1" and f.forbids_pass for point in points for f in point.findings):
        state = styled("not met", "exceeded")
    sizes = first.d_p_mm, min_d_meas_mm(first.d_p_mm)
    d_s_mm = max((antenna.largest_mm for antenna in antennas), default=None)
    lengths = map(wording.length, (*sizes, d_s_mm, *least, separation_mm(assessment, tasks)))
    return [wording.joined(assessment.name, first.part), first.probe, *lengths, state]


def procedure(evidence: Evidence) -> Content:
    """The section on the scanning procedure (5.4.1)."""
    assessments = evidence.assessments
    used = {task.procedure for assessment in assessments for task in assessment.tasks.values()}
    used |= {
        assessment.procedure_at(result)
        for assessment in assessments
        for result in assessment.results
    }
    yield from (Paragraph(phrase(text)) for name, text in _PROCEDURES.items() if name in used)
    searches = [
        search for assessment in assessments for search in assessment.searches(assessment.tasks)
    ]
    if searches:
        texts = [_SEARCHES.get(name, "") for name in dict.fromkeys(s.method for s in searches)]
        yield Paragraph(
            f"{' '.join(texts)} E and H are searched apart. Each maximum is read again as a final "
            "reading, for at least 1 s. That sets the level, unless another is over 5% higher."
        )
    yield from table(
        "The readings of each kind, over all configurations. “Reached” is the share of the least "
        "accessible side that the probe could get to.",
        ["Assessment", "Field", "Search", "Finest pitch (mm)", *map(str.title, _ROLES), "Reached"],
        (
            _search_row(assessment, points)
            for assessment in assessments
            for points in grouped(assessment.points, lambda point: (point.part, point.field))
        ),
    )
    sentences = dict.fromkeys(
        s for search in searches for s in re.split(r"(?<=\.) ", search.stopped)
    )
    fullest = [s for s in sentences if not any(o.startswith(f"{s[:-1]} ") for o in sentences)]
    alike = grouped(sorted(fullest, reverse=True), wording.without_figures)
    yield from paragraphs(" ".join(same[0] for same in alike[: MAX_ROWS // 3]))
    yield from _exclusions(assessments)
    yield from _drift(evidence)
    yield from table(
        "Readings that the operator rejected or corrected. The journal keeps them.",
        ["Reading", "Rejection"],
        (
            [str(finding.where), finding.statement[:1].upper() + finding.statement[1:]]
            for finding in evidence.exposure.findings
            if finding.code in ("reading-rejected", "reading-corrected")
        ),
    )


def _search_row(assessment: ReportedAssessment, points: Sequence[Point]) -> list[str]:
    searches = assessment.searches(assessment.tasks_of(points))
    roles = Counter[str](point.role for point in points)
    shares = [share for search in searches for share in search.share_reached.values()]
    return [
        *(wording.joined(assessment.name, points[0].part), points[0].field),
        wording.joined(*(search.method for search in searches)),
        wording.length(min((search.pitch_mm for search in searches), default=None), 1),
        *(str(roles[role] or "") for role in _ROLES),
        f"{int(100 * min(shares))}%" if shares else "",
    ]


def _exclusions(assessments: Sequence[ReportedAssessment]) -> Iterator[DocumentBlock]:
    yield from table(
        "Regions left out, in mm. Positions are of the bottom centre, in the lab frame.",
        ["Assessment", "Size", "x, y, z", "Turned by", "Rationale"],
        (
            [
                assessment.name,
                wording.size(exclusion.box_mm),
                wording.position(exclusion.position_mm),
                wording.angles(exclusion.rotation_deg),
                exclusion.rationale,
            ]
            for assessment in assessments
            for exclusion in assessment.keys.exclude
        ),
    )


def _drift(evidence: Evidence) -> Iterator[DocumentBlock]:
    found = [(run, drift) for run in evidence.runs for drift in run.results.context.drifts]
    found.sort(key=lambda pair: -abs(pair[1].change_db))
    yield from table(
        "Drift at a reference point, which is read before, during and after the search: the two "
        "readings that differ most, the largest change first.",
        ["Run", "Configuration", "Probe", "Earlier", "Later", "Change (dB)"],
        (
            [
                *(run.name, drift.configuration, drift.probe),
                *(wording.level(value, drift.field) for value in (drift.before, drift.after)),
                f"{round(drift.change_db, 2) + 0.0:+.2f}",
            ]
            for run, drift in found
        ),
        MAX_ROWS // 3,
    )
