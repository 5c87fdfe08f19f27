"""Table 6-2: domain, range, probes and stage (5.3.3 to 5.3.6)."""

from collections.abc import Iterator
from dataclasses import dataclass

from motion.spec import StageSpec
from plans.rules.stand_off import max_spread_mm
from probes.spec import Calibration, Emission, ProbeSpec
from probes.standard.frequency_range import (
    assessed_range,
    is_slow_pulse_train,
    range_gaps,
    reaches_range,
)
from probes.standard.limits import FULL_RANGE_HZ, SENSITIVITY, UNITS, FieldName
from probes.standard.qualification import needs_time_domain
from scanner.config.registry import ADDRESS_KEYS
from scanner.report.brief import plots, wording
from scanner.report.brief.content import (
    Content,
    DocumentBlock,
    Heading,
    Missing,
    Paragraph,
    Picture,
    Words,
    facts,
    phrase,
    table,
)
from scanner.report.brief.evidence import Evidence
from scanner.report.brief.sections.attached import certificates_lacking
from scanner.report.brief.sections.device import emission_name
from scanner.report.grouping import grouped
from scanner.results.run_results import RunResults

_OF_THE_PORT = ("baud_rate", "_bits", "parity", "flow_control", "line_end", "reply_end")
_NOT_REPORTED = (*ADDRESS_KEYS, *_OF_THE_PORT, "timeout", "folder", "password", "faults")
_KINEMATICS = {
    "xyz": "Three linear axes",
    "xyz-turntable": "Three linear axes, and a turntable under the EUT",
    "xyz-pan-tilt": "Three linear axes, and a head that pans and tilts",
}


@dataclass(frozen=True)
class UsedProbe:
    """A probe that a run used, as the brief describes it."""

    name: str
    spec: ProbeSpec
    identity: str
    """What the instrument said that it was."""
    settings: str
    broadband: bool


def used_probes(results: RunResults) -> Iterator[UsedProbe]:
    """Yields each probe that a run used."""
    for name in dict.fromkeys(task.probe for task in results.tasks):
        probe = results.rig.probes[name]
        settings = [
            f"{key} = {value}"
            for key, value in probe.settings.model_dump(mode="json", exclude_none=True).items()
            if value not in ([], {}) and not any(word in key for word in _NOT_REPORTED)
        ]
        identity = results.snapshot.devices.get(f"probes.{name}", "")
        yield UsedProbe(
            name, probe.spec, identity, ", ".join(settings), probe.capabilities.broadband
        )


def domain(evidence: Evidence) -> Content:
    """The section on the emissions and the choice of domain (5.3.3)."""
    emissions = evidence.among_runs(lambda results: results.job.eut.emissions)
    yield from table(
        "The emissions under consideration, and the domain that each allows (5.3.3).",
        ["Run", "Emission", "Frequency", "Domain", "Because it"],
        (
            [
                *(runs, emission_name(emission), wording.band(emission.span_hz)),
                *_domain_and_reason(emission),
            ]
            for runs, emission in emissions
        ),
    )
    if not emissions:
        yield Paragraph("The job declares no emissions, so the choice of domain is not checked.")
        if not evidence.keys.waveforms:
            yield Missing("the emissions under consideration", "waveforms")
    seen = [
        [component.frequency_hz]
        for assessment in evidence.assessments
        for point in assessment.points
        if point.role == "final"
        and not assessment.run.results.rig.probes[point.probe].capabilities.broadband
        for component in point.components
        if component.magnitude > SENSITIVITY
    ]
    if seen:
        frequencies = wording.listed(map(wording.band, sorted(seen)), 10)
        yield Paragraph(
            f"In the final readings, the components above sensitivity lie at {frequencies}."
        )
    for same in grouped(evidence.among_runs(used_probes), lambda pair: pair[1].spec.domain):
        which = (
            f"{wording.joined(f'“{probe.name}”', runs)} for {probe.spec.field}"
            for runs, probe in same
        )
        yield Paragraph(
            _DOMAINS[same[0][1].spec.domain].format(wording.listed(which, between="; "))
        )
    if meters := [
        wording.joined(f"“{probe.name}”", runs)
        for runs, probe in evidence.among_runs(used_probes)
        if probe.broadband
    ]:
        yield Paragraph(
            f"A broadband meter was polled for probe {wording.listed(meters, between='; ')}, and "
            "its highest level was kept. It has no RBW and gives neither spectrum nor waveform: "
            "any frequency stated is the declared one. The verdict's conditions say what that "
            "takes on trust."
        )


def _domain_and_reason(emission: Emission) -> tuple[str, str]:
    if not reaches_range(emission):
        return "none", "lies outside the assessed range"
    if is_slow_pulse_train(emission):
        return "time only", "repeats at under 3 kHz"
    if reason := needs_time_domain(emission):
        return "time only", reason
    return (
        "frequency or time",
        "is unmodulated" if emission.modulation == "none" else "has an OBW under 1%",
    )


_DOMAINS = {
    "frequency": "The frequency domain (5.4.2) is used with probe {}. It calls for a peak "
    "detector in max hold, an RBW of 1 to 10% of each frequency, and at least 1 s for a final "
    "reading. A reading that is known to fall short of this is among the findings.",
    "time": "The time domain (5.4.3) suits any emission, and is used with probe {}. It calls for "
    "three axes sampled at once, at twice the highest frequency or more, and for at least 1 s in "
    "a final reading. A reading that is known to fall short of this is among the findings.",
}


def frequency_range(evidence: Evidence) -> Content:
    """The section on the assessed frequency range (5.3.4)."""
    yield from table(
        f"The range of each probe. The reference levels apply from {wording.band(FULL_RANGE_HZ)}.",
        ["Run", "Probe", "Field", "Range", "Purpose"],
        (
            [
                *(runs, probe.name, probe.spec.field, wording.band(probe.spec.range_hz)),
                "assessment" if probe.spec.purpose == "assessment" else "survey of the full range",
            ]
            for runs, probe in evidence.among_runs(used_probes)
        ),
    )
    for runs, text in evidence.among_runs(_coverage):
        yield Paragraph(f"{runs}: {text}" if runs else text)
    for run in evidence.runs:
        surveyed = [point for point in run.results.points if point.check == "range"]
        for points in grouped(surveyed, lambda point: point.field):
            field = points[0].field
            yield Picture(
                f"{run.label(field)}: the survey of the full range, over its {len(points)} "
                "readings. Outside the assessed range, no component may reach either line. "
                "Peaks under the survey probe's own sensitivity are its noise.",
                plots.range_survey(
                    points, assessed_range(run.results.rig.assessment_probes(field))
                ),
            )


def _coverage(results: RunResults) -> Iterator[str]:
    fields: list[FieldName] = sorted({task.field for task in results.tasks})
    whole = [field for field in fields if not range_gaps(results.rig.assessment_probes(field))]
    if whole:
        yield f"The full range is covered for {' and '.join(whole)}."
    for field in fields:
        probes = results.rig.assessment_probes(field)
        if len(probes) > 1:
            yield (
                f"For {field}, {len(probes)} probes share the range. Each finds its own "
                "maximum, and those are added."
            )
        if field not in whole:
            missing = " or ".join(map(wording.band, range_gaps(probes)))
            yield (
                f"{field} is not assessed from {missing}. "
                "That needs a survey of the full range which shows nothing there above the "
                "sensitivity level, and nothing within 20 dB of the maximum. The findings under "
                "5.3.4 give the outcome."
            )


def probes(evidence: Evidence) -> Content:
    """The section on the field probes (5.3.5)."""
    for runs, probe in evidence.among_runs(used_probes):
        spec = probe.spec
        yield Heading(wording.joined(f"Probe “{probe.name}”, for {spec.field}", runs), 3)
        yield from facts(
            [
                ("Model", spec.model),
                ("Receiver", wording.joined(f"{spec.driver} driver", probe.identity)),
                ("Settings", probe.settings),
                (phrase("Antenna size D_p"), _antenna_size(spec)),
                ("Elements", _elements(spec)),
                *(_calibration(spec.calibration, spec.field) if spec.calibration else _IDEAL),
            ]
        )
    yield from certificates_lacking(evidence)


_IDEAL = [("Calibration", "None: the probe is simulated, and taken to be ideal.")]


def _antenna_size(spec: ProbeSpec) -> str:
    housing = f"a housing of radius {spec.tip_radius_mm:g} mm"
    if spec.antenna_size_mm is None:
        return f"Not known, so {spec.d_p_mm:g} mm: the diameter of {housing} (5.3.6.1)"
    return f"{spec.d_p_mm:g} mm, in {housing}"


def _elements(spec: ProbeSpec) -> Words:
    text = f"Three, read at once, with centres up to {spec.element_spread_mm:g} mm apart"
    if spec.sequential:
        how = f"One, which the {spec.turned_by} turns through three orthogonal directions"
        how = how if spec.axes == 1 else "Three, each brought to the point in turn"
        text = f"{how}, with an eccentricity of up to {spec.eccentricity_mm:g} mm"
    return phrase("{} (D_p/20 = {} mm)", text, f"{max_spread_mm(spec.d_p_mm):g}")


def _calibration(stated: Calibration, field: FieldName) -> Iterator[tuple[str, str]]:
    unit, (low, high) = UNITS[field], stated.linear_range
    yield "Certificate", stated.certificate
    yield "Calibrated", f"{stated.date}, valid until {stated.runs_out}"
    yield "Calibrated range", wording.band(stated.range_hz)
    yield "Sensitivity", f"{stated.sensitivity:g} {unit} (at most {SENSITIVITY:g} {unit}: 5.3.5.1)"
    weighted = "weighted" if stated.weighted else "not weighted"
    yield "Flatness†", f"{stated.flatness_db:g} dB, {weighted} (at most 1 dB: 5.3.5.2)"
    yield "Linear range", f"{low:g} to {high:g} {unit} (−10 to +5 dB of the level: 5.3.5.3)"
    yield "Linearity error", f"±{stated.linearity_db:g} dB (at most ±0.5 dB: 5.3.5.3)"
    if stated.isotropy_db is not None:
        yield "Isotropy", f"{stated.isotropy_db:g} dB (at most 1 dB: 5.3.6.2)"


def stages(evidence: Evidence) -> Content:
    """The section on the positioning apparatus (5.3.6.3)."""
    for runs, blocks in evidence.among_runs(_stage):
        if runs:
            yield Heading(f"The stage of {runs}", 3)
        yield from blocks
    for runs, (parts, within_mm) in evidence.among_runs(_by_hand):
        yield Paragraph(
            f"{runs}{': ' if runs else ''}The operator holds the probe for {parts}, and places it "
            f"to within {within_mm:g} mm."
        )


def _stage(results: RunResults) -> Iterator[list[DocumentBlock]]:
    if not all(task.setup.by_hand for task in results.tasks):
        yield [*_stage_blocks(results.rig.stage.spec, results.snapshot.devices.get("stage", ""))]


def _by_hand(results: RunResults) -> Iterator[tuple[str, float]]:
    if held := [task for task in results.tasks if task.setup.by_hand]:
        names = (f"“{wording.joined(task.assessment, task.part)}”" for task in held)
        yield wording.listed(names), round(max(task.tolerance_mm for task in held), 2)


def _stage_blocks(spec: StageSpec, identity: str) -> Iterator[DocumentBlock]:
    motors = "stay powered" if spec.motors == "hold" else "are released"
    yield from facts(
        [
            ("Model", spec.model),
            ("Controller", wording.joined(f"{spec.driver} driver", identity)),
            ("Kinematics", _KINEMATICS[spec.kinematics]),
            ("Zero", "Found by switches" if spec.homing == "switches" else "Set by the operator"),
            ("Repeatability", f"{spec.repeatability_mm:g} mm"),
            ("At each reading", f"The probe settles for {spec.settle_s:g} s. The motors {motors}."),
        ]
    )
    yield from table(
        "The stage's axes. Each reading is reported at the position that the controller read back.",
        ["Axis", "Unit", "Travel", "Speed, per s", "Step"],
        (
            [
                *(axis.name, "degrees" if axis.rotary else "mm", wording.spread(axis.travel)),
                f"{axis.speed:g}",
                f"{axis.step:g}" if axis.declared_step else f"at most {axis.step:g}",
            ]
            for axis in spec.axis_list
        ),
    )
