"""5.3.3 and 5.4.2.2 for a meter that shows one level for its whole range, and no spectrum."""

import math
from collections.abc import Iterator, Sequence

from probes.findings import Finding, incomplete, warning
from probes.spec import Emission, ProbeSpec
from probes.standard.frequency_range import emission_in_words, is_slow_pulse_train, reaches_range
from probes.standard.limits import FULL_RANGE_HZ

PEAK_HOLD_REMEDY = (
    "Use the meter's own peak hold and set peak_hold = true, or use an analyser or an oscilloscope."
)


def emissions_shown(spec: ProbeSpec, emissions: Sequence[Emission]) -> list[Emission]:
    """The declared emissions that reach into a probe's range."""
    low_hz, high_hz = spec.range_hz
    return [
        emission
        for emission in filter(reaches_range, emissions)
        if is_slow_pulse_train(emission)
        or (emission.span_hz[0] <= high_hz and emission.span_hz[1] >= low_hz)
    ]


def assigned_hz(spec: ProbeSpec, emissions: Sequence[Emission]) -> float:
    """The frequency that a reading is given: the highest, whose SAR-based level is the lowest."""
    top_hz = min(spec.range_hz[1], FULL_RANGE_HZ[1])
    declared_hz = [
        top_hz if is_slow_pulse_train(emission) else emission.span_hz[1]
        for emission in emissions_shown(spec, emissions)
    ]
    return min(max(declared_hz, default=top_hz), top_hz)


def sum_factor(spec: ProbeSpec, emissions: Sequence[Emission]) -> float:
    """Equations 4 and 5: the sum of n carriers is at most √n times their root sum of squares."""
    if spec.domain == "time":
        return 1.0
    return math.sqrt(max(1, len(emissions_shown(spec, emissions))))


def broadband_findings(
    spec: ProbeSpec, emissions: Sequence[Emission], *, peak_hold: bool
) -> Iterator[Finding]:
    """Yields what such a meter cannot show of these emissions, and what it takes on trust."""
    shown = emissions_shown(spec, emissions)
    for emission in shown:
        if not peak_hold and (emission.duty_factor < 1 or emission.modulation == "aperiodic"):
            message = f"the {emission_in_words(emission)} is pulsed, and polling misses pulses."
            yield incomplete("5.4.2.2", message, "pulses-missed", PEAK_HOLD_REMEDY)
    if spec.domain == "time":
        yield _in_time(peak_hold)
        return
    for emission in shown:
        if not emission.is_sinusoidal:
            message = (
                f"the {emission_in_words(emission)} is not sinusoidal, and a broadband meter "
                "reads less than the sum of its harmonics."
            )
            remedy = 'Use an analyser, or the meter\'s peak detector with domain = "time".'
            yield incomplete("5.4.2.2", message, "harmonics-not-summed", remedy)
    message = (
        "a broadband meter shows no spectrum. The EUT must emit only what the job declares, with "
        "negligible harmonics and amplitude modulation: a harmonic at −20 dB adds 10% that the "
        "meter does not show."
    )
    if (factor := sum_factor(spec, emissions)) > 1:
        message += (
            f" Each reading is {factor:.3g} times what it shows, the most that the {len(shown)} "
            "declared emissions can add up to."
        )
    yield warning("5.4.2.2", message, "reading-broadband")


def _in_time(peak_hold: bool) -> Finding:
    if not peak_hold:
        message = "the time domain needs the instantaneous peak, and polling a meter misses it."
        return incomplete("5.4.3.2", message, "pulses-missed", PEAK_HOLD_REMEDY)
    message = (
        "the meter's peak hold must show the instantaneous peak of the field's magnitude, which "
        "is 1.41 times the RMS value of a sine."
    )
    return warning("5.4.3.2", message, "reading-broadband")
