"""Whether the probes, as their certificates describe them, may be used at all (5.3.3 to 5.3.6)."""

import datetime
from collections.abc import Collection, Iterator, Mapping, Sequence

from probes.findings import Finding, distinct, error, incomplete, info, warning
from probes.readings import Reading
from probes.signal.units import hertz
from probes.spec import Calibration, Emission, ProbeSpec
from probes.standard.frequency_range import (
    assessed_range,
    emission_in_words,
    is_slow_pulse_train,
    is_within,
    range_findings,
    ranges_in_words,
    reaches_range,
)
from probes.standard.limits import (
    FLATNESS_DB,
    FULL_RANGE_HZ,
    SAR_FROM_HZ,
    SENSITIVITY,
    UNITS,
    Environment,
    reference_level,
    sar_reference_level,
    sar_sensitivity,
)

LINEAR_RANGE_DB = (-10.0, 5.0)
"""5.3.5.3: about the reference level."""
LINEARITY_DB = 0.5
"""5.3.5.3."""
ISOTROPY_DB = 1.0
"""5.3.6.2."""
NARROWBAND = 0.01
"""5.3.3: the occupied bandwidth stays under this share of the carrier."""


def qualify(
    probes: Mapping[str, ProbeSpec],
    emissions: Sequence[Emission],
    environment: Environment,
    today: datetime.date,
    *,
    sar: bool = False,
    relaxation: float = 1.0,
    simulated: Collection[str] = (),
) -> list[Finding]:
    """All that can be said of a job's probes, by their names in the rig, before anything moves.

    `relaxation` is the largest factor of table 4-1 that the job applies to the H level.
    `simulated` names the probes that need no calibration.
    Where `gaps` is not empty, the verdict also needs the findings of `reduced_range`.
    """
    findings = []
    emissions = [emission for emission in emissions if reaches_range(emission)]
    if any(emission.duty_factor < 1 for emission in emissions):
        message = "An emission is pulsed. A reading that is shorter than its pauses can miss it."
        remedy = (
            "A stage's search learns them, with drift_check. For listed points and readings by "
            "hand, hold for longer than the longest pause."
        )
        findings.append(warning("5.4.2.2", message, "emission-pulsed", remedy))
    for name, spec in probes.items():
        of_probe = list(_domain(spec, emissions, name in simulated))
        if (calibration := spec.calibration) is None:
            of_probe.append(_uncalibrated(name, spec, name in simulated))
        else:
            of_probe += _date(calibration, today)
            of_probe += _response(spec, calibration)
            of_probe += _sensitivity(spec, calibration, sar)
            of_probe += _linearity(calibration, spec, _levels(spec, environment, sar, relaxation))
        findings += [finding.at(probe=name) for finding in of_probe]
    for field in UNITS:
        if of_field := {name: spec for name, spec in probes.items() if spec.field == field}:
            findings += range_findings(field, of_field, emissions)
    return list(distinct(findings))


def beyond_linear_range(spec: ProbeSpec, reading: Reading) -> list[Finding]:
    """5.3.5.3: a reading above the probe's linear range may be compressed."""
    if spec.calibration is None or reading.value <= (top := spec.calibration.linear_range[1]):
        return []
    unit = UNITS[spec.field]
    message = (
        f"The reading of {reading.value:.4g} {unit} is above the probe's linear range, which "
        f"ends at {top:g} {unit}, so the field may be stronger still."
    )
    remedy = "Use a less sensitive probe."
    return [incomplete("5.3.5.3", message, "overload", remedy)]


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


def _domain(spec: ProbeSpec, emissions: Sequence[Emission], simulated: bool) -> Iterator[Finding]:
    if spec.domain == "time":
        if spec.sequential:
            yield error(
                "5.4.3.1",
                "the time domain needs all three axes at once, and this probe takes them one "
                'after another. Use a concentric three-axis probe, or domain = "frequency".',
                "wrong-domain",
            )
        return
    if not emissions and not simulated and spec.purpose == "assessment":
        yield incomplete(
            "5.3.3",
            "the job declares no emission in the assessed range, so nothing shows that the "
            "frequency domain is allowed.",
            "emissions-undeclared",
            "Declare each carrier, with its modulation.",
        )
    for emission in emissions:
        if reason := needs_time_domain(emission):
            yield error(
                "5.3.3",
                f"the {emission_in_words(emission)} {reason}, so the frequency domain is not "
                'allowed. Use a probe with domain = "time".',
                "wrong-domain",
            )
        elif is_slow_pulse_train(emission) and not simulated:
            yield incomplete(
                "5.3.3",
                f"the {emission_in_words(emission)} has harmonics too close together for the RBW, "
                "so their sum would read low.",
                "wrong-domain",
                'Use a probe with domain = "time".',
            )


def _uncalibrated(name: str, spec: ProbeSpec, simulated: bool) -> Finding:
    if simulated:
        return info("5.3.5", "simulated, and taken to be ideal.", "probe-ideal")
    keys = [key for key, field in Calibration.model_fields.items() if field.is_required()]
    keys += ["isotropy_db"] if spec.axes == 3 and spec.purpose == "assessment" else []
    return error(
        "5.3.5",
        f"it has no calibration. Add [probes.{name}.calibration] with these keys, from its "
        f"certificate: {', '.join(keys)}.",
        "calibration-missing",
    )


def _date(calibration: Calibration, today: datetime.date) -> Iterator[Finding]:
    if calibration.date > today:
        yield error(
            "5.3.5",
            f"its calibration is dated {calibration.date}, which is in the future. "
            "Correct the date, or this computer's clock.",
            "calibration-date",
        )
    elif calibration.runs_out < today:
        yield error(
            "5.3.5",
            f"its calibration ran out on {calibration.runs_out}. Have it calibrated or, if the "
            "certificate gives a later date, enter that as due.",
            "calibration-date",
        )


def _response(spec: ProbeSpec, calibration: Calibration) -> Iterator[Finding]:
    if not all(is_within(span, [calibration.range_hz]) for span in assessed_range([spec])):
        yield error(
            "5.3.4",
            f"it measures {ranges_in_words([spec.range_hz])} but is calibrated only "
            f"{ranges_in_words([calibration.range_hz])}. Narrow its range_hz.",
            "probe-unsuitable",
        )
    if calibration.flatness_db > FLATNESS_DB:
        yield error(
            "5.3.5.2",
            f"its flatness is {calibration.flatness_db:g} dB, and {FLATNESS_DB:g} dB is the most "
            "allowed. Narrow its range_hz to where it is flat, or use another probe.",
            "probe-unsuitable",
        )
    if calibration.weighted:
        yield error(
            "5.3.5.2",
            "results may not be weighted by frequency. Set the meter to show field strength, "
            "not a percentage of a limit.",
            "probe-weighted",
        )
    if spec.purpose == "range-survey":  # 5.3.4 does not hold it to 5.3.6.2.
        return
    if spec.axes == 3 and calibration.isotropy_db is None:
        yield error(
            "5.3.6.2",
            "a three-axis probe needs isotropy_db, from its certificate.",
            "calibration-missing",
        )
    elif calibration.isotropy_db is not None and calibration.isotropy_db > ISOTROPY_DB:
        yield error(
            "5.3.6.2",
            f"it deviates from isotropy by {calibration.isotropy_db:g} dB, and "
            f"{ISOTROPY_DB:g} dB is the most allowed. Use another probe.",
            "probe-unsuitable",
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
                "probe-unsuitable",
            )


def _levels(spec: ProbeSpec, environment: Environment, sar: bool, relaxation: float) -> list[float]:
    """The reference levels that this probe's readings will be compared with."""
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
            "probe-unsuitable",
        )
    if calibration.linearity_db > LINEARITY_DB:
        yield error(
            "5.3.5.3",
            f"its linearity error is {calibration.linearity_db:g} dB, and {LINEARITY_DB:g} dB is "
            "the most allowed. Use another probe.",
            "probe-unsuitable",
        )
