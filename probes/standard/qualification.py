"""Whether the probes, as their certificates describe them, may be used at all (5.3.3 to 5.3.6)."""

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence

from probes.files.conversion import FLATNESS_DB
from probes.findings import Finding, distinct, error, incomplete, info, warning
from probes.readings import Reading
from probes.signal.units import hertz
from probes.spec import Calibration, Emission, ProbeSpec
from probes.standard.limits import (
    FULL_RANGE_HZ,
    SAR_FROM_HZ,
    SENSITIVITY,
    UNITS,
    Environment,
    FieldName,
    reference_level,
    sar_reference_level,
    sar_sensitivity,
)

FrequencyRange = tuple[float, float]
"""The lowest and the highest frequency, in hertz."""

LINEAR_RANGE_DB = (-10.0, 5.0)
"""5.3.5.3: about the reference level."""
LINEARITY_DB = 0.5
"""5.3.5.3."""
ISOTROPY_DB = 1.0
"""5.3.6.2."""
NARROWBAND = 0.01
"""5.3.3: the occupied bandwidth stays under this share of the carrier."""
NEGLIGIBLE_DB = 20.0
"""5.3.4: how far below the maximum a component outside a reduced range must be."""


def qualify(
    probes: Mapping[str, ProbeSpec],
    emissions: Sequence[Emission],
    environment: Environment,
    today: datetime.date,
    *,
    sar: bool = False,
    relaxation: float = 1.0,
) -> list[Finding]:
    """All that can be said of a job's set-ups, by their names in the rig, before anything moves.

    `relaxation` is the largest factor of table 4-1 that the job applies to the H level.
    Where `gaps` is not empty, the verdict also needs the findings of `reduced_range`.
    """
    findings = list(_emissions_in_scope(emissions))
    if any(emission.duty_factor < 1 for emission in emissions):
        message = (
            "An emission is pulsed. A reading that falls into a pause misses it: make each probe's "
            "survey_s, and its hold_s or record_s, longer than the longest pause."
        )
        findings.append(warning("5.4.2.2", message))
    for name, spec in probes.items():
        own = list(_domain(spec, emissions))
        if (calibration := spec.calibration) is None:
            own.append(_uncalibrated(name, spec))
        else:
            own += _date(calibration, today)
            own += _response(spec, calibration)
            own += _sensitivity(spec, calibration, sar)
            own += _linearity(calibration, spec, _levels(spec, environment, sar, relaxation))
        findings += [finding.about(f"Probe {name}") for finding in own]
    for field in UNITS:
        if of_field := {name: spec for name, spec in probes.items() if spec.field == field}:
            findings += _range(field, of_field, emissions)
    return list(distinct(findings))


def assessed_range(probes: Iterable[ProbeSpec]) -> list[FrequencyRange]:
    """5.3.4: the parts of the full range that one field's set-ups cover between them, rising."""
    spans: list[FrequencyRange] = []
    for low, high in sorted(spec.range_hz for spec in probes):
        low, high = max(low, FULL_RANGE_HZ[0]), min(high, FULL_RANGE_HZ[1])
        if low >= high:
            continue
        if spans and low <= spans[-1][1]:
            spans[-1] = (spans[-1][0], max(spans[-1][1], high))
        else:
            spans.append((low, high))
    return spans


def gaps(probes: Iterable[ProbeSpec]) -> list[FrequencyRange]:
    """5.3.4: what one field's set-ups leave out. Any gap calls for a full-range survey."""
    covered = [edge for span in assessed_range(probes) for edge in span]
    edges = [FULL_RANGE_HZ[0], *covered, FULL_RANGE_HZ[1]]
    return [(low, high) for low, high in zip(edges[::2], edges[1::2], strict=True) if low < high]


def reduced_range(probes: Sequence[ProbeSpec], survey: Reading | None) -> list[Finding]:
    """5.3.4: whether a survey of the full range, if there is one, allows these set-ups' gaps.

    The clause joins its two conditions with "or". Both are demanded here.
    """
    if not (missing := gaps(probes)):
        return []
    field, covered = probes[0].field, assessed_range(probes)
    subject = f"{field} is not measured {_between(missing)}"
    if survey is None or not survey.valid or not survey.components:
        remedy = "Survey the full range with a probe that covers it, or add a set-up"
        return [incomplete("5.3.4", f"{subject}, and no valid spectrum allows that. {remedy}.")]
    strongest = max(component.magnitude for component in survey.components)
    allowed = min(SENSITIVITY, strongest * 10 ** (-NEGLIGIBLE_DB / 20))
    outside = [
        each
        for each in survey.components
        if _within((each.frequency_hz, each.frequency_hz), [FULL_RANGE_HZ])
        and not _within((each.frequency_hz, each.frequency_hz), covered)
    ]
    worst = max(outside, key=lambda component: component.magnitude, default=None)
    if worst is None or worst.magnitude <= allowed:
        message = (
            f"{subject}. The survey shows nothing there above the sensitivity level "
            f"or within {NEGLIGIBLE_DB:g} dB of the maximum."
        )
        return [info("5.3.4", message)]
    message = (
        f"{subject}, but the survey shows {worst.magnitude:.3g} {UNITS[field]} at "
        f"{hertz(worst.frequency_hz)}, where {allowed:.3g} {UNITS[field]} is the most that may "
        "be left out. Add a set-up that covers it."
    )
    return [incomplete("5.3.4", message)]


def beyond_linear_range(spec: ProbeSpec, reading: Reading) -> list[Finding]:
    """5.3.5.3: a final reading above the probe's linear range may be compressed."""
    if spec.calibration is None or reading.value <= (top := spec.calibration.linear_range[1]):
        return []
    unit = UNITS[spec.field]
    message = (
        f"The reading of {reading.value:.4g} {unit} is above the probe's linear range, which "
        f"ends at {top:g} {unit}, so the field may be stronger still. Use a less sensitive probe."
    )
    return [incomplete("5.3.5.3", message)]


def needs_time_domain(emission: Emission) -> str | None:
    """5.3.3: why this emission may not be assessed in the frequency domain, or None if it may.

    A narrowband emission also fits within the RBW, which is never under 1% of the carrier.
    """
    if emission.modulation == "aperiodic":
        return "is aperiodic"
    if emission.obw_hz is None:
        return "is modulated and has no obw_hz" if emission.modulation == "modulated" else None
    if emission.obw_hz >= NARROWBAND * emission.frequency_hz:
        return f"occupies {hertz(emission.obw_hz)}, which is not under 1% of its carrier"
    return None


def _between(spans: Iterable[FrequencyRange]) -> str:
    return " and ".join(f"from {hertz(low)} to {hertz(high)}" for low, high in spans)


def _within(span: FrequencyRange, spans: Iterable[FrequencyRange]) -> bool:
    return any(low <= span[0] and span[1] <= high for low, high in spans)


def _named(emission: Emission) -> str:
    name = f" {emission.name}" if emission.name else ""
    low, high = emission.span_hz
    where = f"at {hertz(low)}" if low == high else _between([(low, high)])
    return f"emission{name} {where}"


def _emissions_in_scope(emissions: Sequence[Emission]) -> Iterator[Finding]:
    for emission in emissions:
        if not _within(emission.span_hz, [FULL_RANGE_HZ]):
            yield error(
                "5.3.4",
                f"The {_named(emission)} is not within the assessment, which runs "
                f"{_between([FULL_RANGE_HZ])}. Give the carrier's frequency in hertz, or assess "
                "this transmitter elsewhere and take it out of the emissions.",
            )


def _range(
    field: FieldName, probes: Mapping[str, ProbeSpec], emissions: Sequence[Emission]
) -> Iterator[Finding]:
    names, covered = ", ".join(probes), assessed_range(probes.values())
    if len(probes) > 1 and any(spec.domain == "time" for spec in probes.values()):
        yield error(
            "5.3.4",
            f"Set-ups {names} all measure {field}, but only in the frequency domain may several "
            "share the range. Use one of them.",
        )
    elif len(probes) > 1:
        yield info("5.3.4", f"Set-ups {names} share the range for {field}.")
    for name, spec in probes.items():
        if not assessed_range([spec]):
            yield error(
                "5.3.4",
                f"Probe {name}: range_hz holds nothing {_between([FULL_RANGE_HZ])}. "
                "Give it in hertz.",
            )
    if missing := gaps(probes.values()):
        yield info(
            "5.3.4",
            f"{field} is not measured {_between(missing)}. A pass then needs a survey of the "
            "full range that shows nothing there.",
        )
    for emission in emissions:
        if _within(emission.span_hz, [FULL_RANGE_HZ]) and not _within(emission.span_hz, covered):
            yield error(
                "5.3.4",
                f"The {_named(emission)} is outside the range in which {field} is measured "
                f"({names}). Widen range_hz, or add a set-up that covers it.",
            )


def _domain(spec: ProbeSpec, emissions: Sequence[Emission]) -> Iterator[Finding]:
    if spec.domain == "time":
        if spec.sequential:
            yield error(
                "5.4.3.1",
                "the time domain needs all three axes at once, and this probe takes them one "
                'after another. Use a concentric three-axis probe, or domain = "frequency".',
            )
        return
    if not emissions and not spec.simulated:
        yield incomplete(
            "5.3.3",
            "the job declares no emissions, so nothing shows that the frequency domain is "
            "allowed. Declare each carrier, with its modulation.",
        )
    for emission in emissions:
        if reason := needs_time_domain(emission):
            yield error(
                "5.3.3",
                f"the {_named(emission)} {reason}, so the frequency domain is not allowed. "
                'Use a set-up with domain = "time".',
            )


def _uncalibrated(name: str, spec: ProbeSpec) -> Finding:
    if spec.simulated:
        return info("5.3.5", "simulated, and taken to be ideal.")
    keys = [key for key, field in Calibration.model_fields.items() if field.is_required()]
    keys += ["isotropy_db"] if spec.axes == 3 else []
    return error(
        "5.3.5",
        f"it has no calibration. Add [probes.{name}.calibration] with these keys, from its "
        f"certificate: {', '.join(keys)}.",
    )


def _date(calibration: Calibration, today: datetime.date) -> Iterator[Finding]:
    if calibration.date > today:
        yield error(
            "5.3.5",
            f"its calibration is dated {calibration.date}, which is in the future. "
            "Correct the date, or this computer's clock.",
        )
    elif calibration.runs_out < today:
        yield error(
            "5.3.5",
            f"its calibration ran out on {calibration.runs_out}. Have it calibrated or, if the "
            "certificate gives a later date, enter that as due.",
        )


def _response(spec: ProbeSpec, calibration: Calibration) -> Iterator[Finding]:
    if not all(_within(span, [calibration.range_hz]) for span in assessed_range([spec])):
        yield error(
            "5.3.4",
            f"it measures {_between([spec.range_hz])} but is calibrated only "
            f"{_between([calibration.range_hz])}. Narrow its range_hz.",
        )
    if calibration.flatness_db > FLATNESS_DB:
        yield error(
            "5.3.5.2",
            f"its flatness is {calibration.flatness_db:g} dB, and {FLATNESS_DB:g} dB is the most "
            "allowed. Narrow its range_hz to where it is flat, or use another probe.",
        )
    if calibration.weighted:
        yield error(
            "5.3.5.2",
            "results may not be weighted by frequency. Set the meter to show field strength, "
            "not a percentage of a limit.",
        )
    if spec.axes == 3 and calibration.isotropy_db is None:
        yield error("5.3.6.2", "a three-axis probe needs isotropy_db, from its certificate.")
    elif calibration.isotropy_db is not None and calibration.isotropy_db > ISOTROPY_DB:
        yield error(
            "5.3.6.2",
            f"it deviates from isotropy by {calibration.isotropy_db:g} dB, and "
            f"{ISOTROPY_DB:g} dB is the most allowed. Use another probe.",
        )


def _sensitivity(spec: ProbeSpec, calibration: Calibration, sar: bool) -> Iterator[Finding]:
    needs = {"the NS-based level": SENSITIVITY}
    top_hz = min(spec.range_hz[1], FULL_RANGE_HZ[1])
    if sar and spec.field == "H" and top_hz >= SAR_FROM_HZ:
        needs[f"the SAR-based level at {hertz(top_hz)}"] = sar_sensitivity(top_hz)
    unit = UNITS[spec.field]
    for purpose, needed in needs.items():
        if calibration.sensitivity > needed:
            yield error(
                "5.3.5.1",
                f"its sensitivity is {calibration.sensitivity:g} {unit}, and {purpose} needs "
                f"{needed:.3g} {unit} or less. Use a more sensitive probe.",
            )


def _levels(spec: ProbeSpec, environment: Environment, sar: bool, relaxation: float) -> list[float]:
    """The reference levels that this set-up's readings will be compared with."""
    level = reference_level(spec.field, environment)
    levels = [level, level * relaxation] if spec.field == "H" else [level]
    if sar:  # The SAR-based levels are lowest at the top of the range.
        top_hz = min(spec.range_hz[1], FULL_RANGE_HZ[1])
        levels.append(sar_reference_level(spec.field, environment, top_hz) or level)
    return levels


def _linearity(calibration: Calibration, spec: ProbeSpec, levels: list[float]) -> Iterator[Finding]:
    low = min(levels) * 10 ** (LINEAR_RANGE_DB[0] / 20)
    high = max(levels) * 10 ** (LINEAR_RANGE_DB[1] / 20)
    weakest, strongest = calibration.linear_range
    if weakest > low or strongest < high:
        yield error(
            "5.3.5.3",
            f"it is linear from {weakest:g} to {strongest:g} {UNITS[spec.field]}, and must be "
            f"from {low:.4g} to {high:.5g}: 10 dB below to 5 dB above the reference level. "
            "Use another probe.",
        )
    if calibration.linearity_db > LINEARITY_DB:
        yield error(
            "5.3.5.3",
            f"its linearity error is {calibration.linearity_db:g} dB, and {LINEARITY_DB:g} dB is "
            "the most allowed. Use another probe.",
        )
