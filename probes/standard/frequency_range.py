"""5.3.4: the frequency range that the probes cover, and when it may be reduced."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from probes.findings import Finding, error, incomplete, info, warning
from probes.readings import Component, Reading
from probes.signal.units import hertz
from probes.spec import Emission, ProbeSpec
from probes.standard.limits import (
    FULL_RANGE_HZ,
    RBW_SHARE,
    SAR_FROM_HZ,
    SENSITIVITY,
    UNITS,
    FieldName,
)

FrequencyRange = tuple[float, float]
"""The lowest and the highest frequency, in hertz."""

NEGLIGIBLE_DB = 20.0
"""5.3.4: how far below the maximum a component outside a reduced range must be."""

_LEFT_OUT_OF_A_FIT = incomplete(
    "5.3.4",
    (
        "The survey shows a component outside the range. It is negligible "
        "where the probe can go, but may not be at the separation that the "
        "result is fitted to."
    ),
    "outside-reduced-range",
    "Measure it too.",
)


def assessed_range(probes: Iterable[ProbeSpec]) -> list[FrequencyRange]:
    """5.3.4: the parts of the full range that one field's probes cover between them, rising."""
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


def range_gaps(probes: Iterable[ProbeSpec]) -> list[FrequencyRange]:
    """5.3.4: what one field's probes leave out. Any gap calls for a full-range survey."""
    covered = [edge for span in assessed_range(probes) for edge in span]
    edges = [FULL_RANGE_HZ[0], *covered, FULL_RANGE_HZ[1]]
    return [(low, high) for low, high in zip(edges[::2], edges[1::2], strict=True) if low < high]


def above_noise(spec: ProbeSpec, components: Iterable[Component]) -> list[Component]:
    """What a survey has measured. Under the probe's certified sensitivity, a peak is its noise."""
    noise = spec.calibration.sensitivity if spec.calibration else 0.0
    return [component for component in components if component.magnitude >= noise]


def survey_findings(
    probes: Sequence[ProbeSpec], survey: Reading | None, *, fitted: bool = False, weak: bool = False
) -> list[Finding]:
    """5.3.4: whether a survey of the full range, if there is one, allows these probes' gaps.

    `weak`: the probes read nothing above the sensitivity level, so a survey may show only noise.
    """
    if not (missing := range_gaps(probes)):
        return []
    field, covered = probes[0].field, assessed_range(probes)
    subject = f"{field} is not measured {ranges_in_words(missing)}"
    if survey is None or not survey.valid or survey.instantaneous is not None:
        remedy = "Survey the full range with a probe that covers it, or add a probe."
        return [
            incomplete(
                "5.3.4",
                f"{subject}, and no valid spectrum allows that.",
                "range-survey-missing",
                remedy,
            )
        ]
    if not (survey.components or weak):
        message = f"{subject}, and the survey shows only noise, not even the EUT's own field."
        remedy = "Check that the survey probe is connected, or use a more sensitive one."
        return [incomplete("5.3.4", message, "range-survey-missing", remedy)]
    worst, allowed = _worst_left_out(survey.components, covered)
    if worst is None:
        message = (
            f"{subject}. The survey shows nothing there above the sensitivity level "
            f"or within {NEGLIGIBLE_DB:g} dB of the maximum."
        )
        seen = (component.frequency_hz for component in survey.components)
        left_out = any(low < hz < high for hz in seen for low, high in missing)
        return [
            info("5.3.4", message, "range-survey-clear"),
            *([_LEFT_OUT_OF_A_FIT] if fitted and left_out else []),
        ]
    message = (
        f"{subject}, but the survey shows {worst.magnitude:.3g} {UNITS[field]} at "
        f"{hertz(worst.frequency_hz)}, where {allowed:.3g} {UNITS[field]} is the most that may "
        "be left out."
    )
    remedy = "Add a probe that covers it."
    return [incomplete("5.3.4", message, "outside-reduced-range", remedy)]


def range_findings(
    field: FieldName, probes: Mapping[str, ProbeSpec], emissions: Sequence[Emission]
) -> Iterator[Finding]:
    """Yields what is wrong with how one field's probes share the range."""
    names, covered = ", ".join(probes), assessed_range(probes.values())
    if len(probes) > 1 and any(spec.domain == "time" for spec in probes.values()):
        yield error(
            "5.3.4",
            f"Probes {names} all measure {field}, but only in the frequency domain may several "
            "share the range. Use one of them.",
            "wrong-domain",
        )
    elif len(probes) > 1:
        yield info("5.3.4", f"Probes {names} share the range for {field}.", "range-shared")
    for name, spec in probes.items():
        if not assessed_range([spec]):
            yield error(
                "5.3.4",
                f"range_hz holds nothing {ranges_in_words([FULL_RANGE_HZ])}. Give it in hertz.",
                "impossible-value",
                probe=name,
            )
    if missing := range_gaps(probes.values()):
        yield info(
            "5.3.4",
            f"{field} is not measured {ranges_in_words(missing)}. A pass then needs a survey of "
            "the full range that shows nothing there.",
            "range-reduced",
        )
    for emission in emissions:
        if is_within(emission.span_hz, [FULL_RANGE_HZ]) and not is_within(
            emission.span_hz, covered
        ):
            yield error(
                "5.3.4",
                f"The {emission_in_words(emission)} is outside the range in which {field} is "
                f"measured ({names}). Widen range_hz, or add a probe that covers it.",
                "emission-out-of-range",
            )


def is_slow_pulse_train(emission: Emission) -> bool:
    """Whether it repeats at under 3 kHz, and has harmonics in the assessed range (4.3.3)."""
    pulsed = not emission.is_sinusoidal or emission.duty_factor < 1
    return emission.frequency_hz < FULL_RANGE_HZ[0] and (pulsed or emission.modulation != "none")


def reaches_range(emission: Emission) -> bool:
    """Whether any of an emission lies between 3 kHz and 10 MHz."""
    low, high = emission.span_hz
    return (low <= FULL_RANGE_HZ[1] and high >= FULL_RANGE_HZ[0]) or is_slow_pulse_train(emission)


def emits_above_100_khz(emissions: Iterable[Emission]) -> bool:
    """C.3.4: whether any emission lies where the SAR-based levels of this assessment apply."""
    return any(reaches_range(one) and one.span_hz[1] > SAR_FROM_HZ for one in emissions)


def carriers_hz(emissions: Iterable[Emission]) -> tuple[float, ...] | None:
    """The carriers within the range, or None if a search cannot watch these alone."""
    within = [emission for emission in emissions if reaches_range(emission)]
    if any(emission.highest_hz or is_slow_pulse_train(emission) for emission in within):
        return None
    return tuple(emission.frequency_hz for emission in within)


def ranges_in_words(spans: Iterable[FrequencyRange]) -> str:
    """Frequency ranges as text, such as "from 3 kHz to 9 kHz"."""
    return " and ".join(f"from {hertz(low)} to {hertz(high)}" for low, high in spans)


def is_within(span: FrequencyRange, spans: Iterable[FrequencyRange]) -> bool:
    """Whether a frequency range lies within any one of `spans`."""
    return any(low <= span[0] and span[1] <= high for low, high in spans)


def emission_in_words(emission: Emission) -> str:
    """An emission's name and frequency, as text."""
    name = f" {emission.name}" if emission.name else ""
    low, high = emission.span_hz
    where = f"at {hertz(low)}" if low == high else ranges_in_words([(low, high)])
    return f"emission{name} {where}"


def reduced_range_findings(reading: Reading, range_hz: tuple[float, float]) -> list[Finding]:
    """Where `range_hz` is all that is assessed: a reminder, or the component that forbids it."""
    low, high = range_hz
    if low <= FULL_RANGE_HZ[0] and high >= FULL_RANGE_HZ[1]:
        return []
    # An analyser places a component only to within the narrowest RBW.
    covered = [(low * (1 - RBW_SHARE[0]), high * (1 + RBW_SHARE[0]))]
    if worst := _worst_left_out(reading.components, covered)[0]:
        message = (
            f"There is a component at {hertz(worst.frequency_hz)}, outside the reduced range, "
            "above the sensitivity level or within 20 dB of the maximum."
        )
        remedy = "Widen the range."
        return [incomplete("5.3.4", message, "outside-reduced-range", remedy)]
    message = (
        f"The range is reduced to {hertz(low)} to {hertz(high)}. That holds only with a survey of "
        "the full range that shows nothing outside it."
    )
    return [warning("5.3.4", message, "range-reduced", "Put its plot in the brief.")]


def _worst_left_out(
    components: Sequence[Component], covered: Sequence[FrequencyRange]
) -> tuple[Component | None, float]:
    """The strongest component outside `covered` that may not be left out, and the level that may.

    The clause joins its two conditions with "or". Both are demanded here.
    """
    strongest = max((component.magnitude for component in components), default=0.0)
    allowed = min(SENSITIVITY, strongest * 10 ** (-NEGLIGIBLE_DB / 20))
    for component in sorted(components, key=lambda component: -component.magnitude):
        span = component.frequency_hz, component.frequency_hz
        left_out = is_within(span, [FULL_RANGE_HZ]) and not is_within(span, covered)
        if left_out and component.magnitude > allowed:
            return component, allowed
    return None, allowed
