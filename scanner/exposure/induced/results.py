"""The internal E-field of each side, against the basic restriction (4.4.1)."""

import math
from collections.abc import Mapping, Sequence

from probes.findings import Finding, Location, info
from probes.standard.limits import Environment, basic_restriction
from scanner.exposure.extrapolation.records import Induced
from scanner.exposure.results import InternalE, Worst
from scanner.exposure.worst_case import FittedLevel

ESTIMATE_ONLY = info(
    "5.1",
    "The internal E-field is an estimate in support of an inquiry to ISED. It never changes the "
    "verdict. It leaves out the part that the incident E induces, and the layers, edges and limbs "
    "of a real body.",
    "internal-e-estimate",
)

_UNDECIDED = info(
    "4.4.1",
    "no internal E-field is given: the fit of H is undecided.",
    "internal-e-undecided",
    "Narrow the fit first.",
)


def internal_e(
    results: Sequence[Worst],
    fits: Mapping[Location, Mapping[str, FittedLevel]],
    environment: Environment,
) -> tuple[list[InternalE], list[Finding]]:
    """A figure for each side whose H has a fit, and the reasons for those that get none."""
    # The limb factors make several results of one side. They share its fit.
    sides = {
        one.location(one.assessment): one
        for one in sorted(results, key=lambda result: result.ratio)
        if one.field == "H" and one.method == "fitted"
    }
    figures, reasons = [], []
    for location, result in sides.items():
        of_probes = [fit.induced for fit in fits[location].values() if fit.induced]
        why_not = [one for one in of_probes if isinstance(one, Finding)]
        why_not += [_UNDECIDED] if result.ratio > 1 >= result.least_ratio else []
        peaks = [one for one in of_probes if isinstance(one, Induced)]
        reasons += [reason.at(**vars(location)) for reason in why_not[:1]]
        if peaks and not why_not:
            figures.append(_figure(result, peaks, environment))
    return sorted(figures, key=lambda figure: -figure.ratio), reasons


def electric_field(potential_wb_m: float, frequency_hz: float) -> float:
    """E in V/m, by Faraday's law."""
    return 2 * math.pi * frequency_hz * potential_wb_m


def _figure(result: Worst, peaks: Sequence[Induced], environment: Environment) -> InternalE:
    """Probes that share the frequency range add, as frequencies do."""
    values = [electric_field(peak.potential_wb_m, peak.frequency_hz) for peak in peaks]
    limits = [basic_restriction(peak.frequency_hz, environment) for peak in peaks]
    largest = max(peaks, key=lambda peak: peak.potential_wb_m)
    return InternalE(
        **result.model_dump(include={"assessment", "part", "configuration", "transmitter", "side"}),
        separation_mm=result.d_sep_mm or 0.0,
        value=math.fsum(values),
        estimate=math.fsum(electric_field(one.estimate_wb_m, one.frequency_hz) for one in peaks),
        ratio=math.fsum(value / limit for value, limit in zip(values, limits, strict=True)),
        frequency_hz=largest.frequency_hz,
        body=largest.body,
        position_mm=largest.position_mm,
    )
