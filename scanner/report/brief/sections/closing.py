"""The uncertainty, the interpretations of the standard that were relied on, and the records."""

from collections.abc import Iterator
from importlib.metadata import version
from pathlib import PureWindowsPath

from scanner.config.rig import Rig
from scanner.exposure.results import Budget
from scanner.report.brief import wording
from scanner.report.brief.content import (
    Content,
    DocumentBlock,
    Heading,
    Notice,
    Paragraph,
    Words,
    facts,
    phrase,
    styled,
    table,
)
from scanner.report.brief.corrections import PREFIX, digest
from scanner.report.brief.evidence import Evidence, ReportedAssessment, ReportedRun

_MOMENT = "%Y-%m-%d %H:%M %z"


def uncertainty(evidence: Evidence) -> Content:
    """The section with the uncertainty budgets."""
    yield Paragraph(
        "Each budget follows the GUM, for the worst result of its field. It is not added to the "
        "result, and does not change the verdict. The size of a rectangular contribution is its "
        "half-width, and that of a normal one its expanded uncertainty (k = 2)."
    )
    for field in ("E", "H"):
        ratios = [
            (r.ratio, assessment.run)
            for assessment in evidence.assessments
            if (r := assessment.worst(field))
        ]
        if ratios:
            _, run = max(ratios, key=lambda pair: pair[0])
            for budget in run.results.budgets:
                if budget.field == field:
                    yield from _budget(run, budget)


def _budget(run: ReportedRun, budget: Budget) -> Iterator[DocumentBlock]:
    rows: list[list[Words]] = [
        [
            contribution.name,
            contribution.distribution,
            f"{contribution.size_db:.3f}",
            f"{contribution.standard_db:.3f}",
        ]
        for contribution in budget.contributions
    ]
    rows.append(["Combined", "", "", f"{budget.combined_db:.3f}"])
    rows.append(
        [phrase("**Expanded (k = 2)**"), "", "", styled(f"{budget.expanded_db:.2f}", "bold")]
    )
    yield from table(
        f"The uncertainty of {budget.field}, with probe “{run.label(budget.probe)}”. Positioning "
        f"is {budget.position_mm:.3g} mm at {budget.gradient_db_mm:.3g} dB/mm "
        f"({budget.gradient_basis}).",
        ["Contribution", "Distribution", "Size (dB)", "Standard uncertainty (dB)"],
        rows,
    )
    if budget.missing:
        text = f"It has no figure for: {'; '.join(budget.missing)}."
        yield Notice("incomplete", f"The budget of {budget.field} is partial.", text)


def interpretations(evidence: Evidence) -> Content:
    """The section with the interpretations that the laboratory must confirm."""
    yield Paragraph(
        "Clause numbers are those of the June 2023 draft of RSS-102.NS.MEAS, and the limits are "
        "those of Safety Code 6 as secondary sources give them. The points marked † could not be "
        "checked against the published text. This brief relies on the following ones, and the "
        "laboratory should confirm each."
    )
    yield from table(
        "", ["Point", "Clause", "Interpretation"], _unverified_interpretations(evidence)
    )


def _unverified_interpretations(evidence: Evidence) -> Iterator[tuple[str, str, str]]:
    assessments = evidence.assessments
    averages = [(c, p) for c in assessments for p in c.points if p.role == "average"]
    yield (
        "Total exposure ratio†",
        "5.5",
        "The ratios assessed elsewhere against the basic restriction, plus the larger of the sum "
        "of the E ratios and the sum of the H ratios. It passes at 1 or below.",
    )
    yield (
        "Flatness†",
        "5.3.5.2",
        "Within 1 dB, judged after the calibration factors. Those convert volts to field, and "
        "are not frequency weighting.",
    )
    if any(run.results.sar for run in evidence.runs):
        yield (
            "SAR-based ratio†",
            "5.5",
            "The sum over components of the squared share of the reference level, taking the "
            "larger of E and H. No limb is relaxed.",
        )
    if any(point.field == "E" for _, point in averages):
        yield (
            "Heights of the E average†",
            "B.2",
            "20, 60, 100, 140 and 180 cm unless the job sets others, and the height of the "
            "maximum, which counts once.",
        )
    if grids := [assessment for assessment, point in averages if point.field == "H"]:
        yield (
            "Grid of the H average†",
            "B.3",
            "Four corners, four edge midpoints, and a ninth point at the maximum, or at the centre "
            "if the maximum is on the perimeter. A small antenna has corners and centre only.",
        )
    if any(_stands_on_the_floor(assessment) for assessment in grids):
        yield (
            "Lower edge of the grid†",
            "D.1.1",
            "Beside a floor-standing device, no lower than 85 cm above the floor.",
        )
    if any(run.results.estimates for run in evidence.runs):
        yield (
            "Choice of the fit†",
            "5.3.1",
            "The rule of ISED notices 2024-DRS0004 and 2024-DRS0014 for choosing a model was not "
            "at hand. Regressions read too low near a coil, so a model of the sources counts. "
            "The regressions are reported beside it. The notices cover only "
            "regressions, so a source model needs the inquiry of 5.3.1.",
        )


def _stands_on_the_floor(assessment: ReportedAssessment) -> bool:
    if (stated := getattr(assessment.keys, "floor_standing", None)) is not None:
        return bool(stated)
    eut = assessment.run.results.eut
    placements = (task.setup.placement for task in assessment.tasks.values())
    return assessment.keys.procedure == "floor-standing" or "floor" in map(eut.support, placements)


def records(evidence: Evidence) -> Content:
    """The section with each run's dates, inputs and hashes."""
    yield Paragraph(
        f"nsscan {version('nsscan')} analysed the readings and wrote this brief, from each run's "
        "journal (run.sqlite). The journal holds every input and every reading."
    )
    for run in evidence.runs:
        results, header = run.results, run.results.snapshot.header
        if run.name:
            yield Heading(f"Run {run.name}", 3)
        corrected = (revision.at.strftime(_MOMENT) for revision in reversed(run.text.revisions[1:]))
        minutes = results.snapshot.time_s / 60
        state = "finished" if run.finished else "not finished"
        yield from facts(
            [
                ("Begun", f"{header.started.strftime(_MOMENT)}, with nsscan {header.version}"),
                ("Scan", f"{len(results.points)} readings in {minutes:.0f} min, {state}"),
                ("Simulated", wording.listed(_simulated_parts(results.rig))),
                ("Text corrected after the scan", wording.listed(corrected, 3)),
            ]
        )
        yield from table(
            "The inputs, and their hashes.",
            ["File", "Of the", "SHA-256"],
            ([name, of, styled(sha, "code")] for name, of, sha in _hashes(run)),
            most=200,
        )


def _simulated_parts(rig: Rig) -> Iterator[str]:
    if rig.stage.capabilities.simulated:
        yield "the stage"
    yield from (f"probe “{name}”" for name in rig.probes if rig.probes[name].capabilities.simulated)


def _hashes(run: ReportedRun) -> Iterator[tuple[str, str, str]]:
    for (owner, name), data in run.results.snapshot.files.items():
        if not name.startswith(PREFIX):
            yield name, owner, digest(data)
    first, latest = run.text.revisions[0], run.text.latest
    if latest is not first:
        yield PureWindowsPath(latest.source).name, "correction", latest.job
        for name, sha in latest.files.items():
            if first.files.get(name) != sha:
                yield name, "correction", sha
