"""The proofs about what the EUT emits: each emission seen, and the transmitters added."""

from collections.abc import Sequence
from dataclasses import replace

from plans.obligations.model import Proof, SarAssessment, Transmission, TransmitterSum
from probes.findings import incomplete, warning
from probes.readings import Component, counted, same_frequency
from probes.signal.behaviour import ABOVE_NOISE
from probes.signal.units import hertz
from probes.standard.frequency_range import FrequencyRange, is_slow_pulse_train, ranges_in_words
from probes.standard.limits import FULL_RANGE_HZ, SAR_FROM_HZ
from scanner.exposure.cloud import Point
from scanner.exposure.coverage.evidence import EvidenceSet, ScanEvidence
from scanner.exposure.results import shown_ratio
from scanner.exposure.total import total_exposure

_AS_DECLARED = 0.05
"""How far, as a share, a component may lie from its declared frequency."""
_CHECK = "Check that its transmitter is on, and that the probe is connected."


def prove_transmission(owed: Transmission, evidence: EvidenceSet) -> Proof:
    """5.4.1: an EUT that is off would pass, so the readings must show its field."""
    if evidence.planned:
        return Proof("measured", "")
    scans = [
        scan
        for scan in evidence.scans
        if owed.transmitter in ("", scan.task.setup.configuration.transmitter)
    ]
    emission = owed.emission
    span_hz = (
        FULL_RANGE_HZ if emission is None or is_slow_pulse_train(emission) else emission.span_hz
    )
    seen_hz = [hz for scan in scans if not scan.broadband for hz in _seen_hz(scan, span_hz)]
    if seen_hz:
        return _seen_in_spectrum(owed, span_hz, (min(seen_hz), max(seen_hz)))
    if any(
        (scan.broadband or not point.components) and point.value >= _signal(scan)
        for scan in scans
        for point in scan.points
    ):
        return _seen_broadband(owed, evidence)
    message = f"No reading shows {owed.subject} above the noise."
    remedy = f"{_CHECK} Check its frequency_hz too." if emission else _CHECK
    return Proof.open(incomplete("5.4.1", message, "emission-not-seen", remedy))


def prove_sar(owed: SarAssessment, evidence: EvidenceSet) -> Proof | None:
    """C.3.4. None if the EUT neither declares nor shows an emission above 100 kHz."""
    scans = [scan for scan in evidence.scans if scan.task.assessment == owed.where.assessment]
    seen = any(
        component.frequency_hz > SAR_FROM_HZ
        for scan in scans
        for point in scan.points
        for component in counted(point.components)
        if component.magnitude >= _signal(scan)
    )
    if not (owed.declared or seen):
        return None
    if any(scan.task.sar for scan in scans):
        return Proof("measured", "It is reported apart from the verdict.")
    message = "the EUT emits above 100 kHz, and the SAR-based ratio is not assessed."
    return Proof.open(incomplete("C.3.4", message, "sar-not-assessed", "Remove sar = false."))


def prove_sum(owed: TransmitterSum, evidence: EvidenceSet) -> Proof | None:
    """5.5: a result that names no transmitter must be of all of them running together."""
    names = {scan.task.setup.configuration.transmitter for scan in evidence.scans}
    named = sorted(names - {""})
    if len(named) > 1:
        return Proof("measured", "Each transmitter's worst ratio is added.")
    if named and "" not in names:
        message = f'Only the transmitter "{named[0]}" is assessed. No other may run with it.'
        return Proof.waived(warning("5.5", message, "transmitters-not-added"))
    if not named:
        return _of_alternatives(evidence)
    tagged = [r.model_copy(update={"transmitter": r.transmitter or "?"}) for r in evidence.results]
    if (ter := total_exposure(tagged, evidence.elsewhere).ter) <= 1:
        return Proof("bounded", f"Even if all runs add, the TER is {shown_ratio(ter)}.", bound=ter)
    message = (
        f'Only the transmitter "{named[0]}" is named. If it did not run in the other '
        f"configurations, the ratios add to {shown_ratio(ter)}."
    )
    remedy = "Name the transmitter of each configuration, or scan with all of them running."
    return Proof.open(incomplete("5.5", message, "transmitters-not-added", remedy))


def _of_alternatives(evidence: EvidenceSet) -> Proof | None:
    """Runs that name no transmitter are alternatives. Different carriers cast doubt on that."""
    runs = {scan.task.assessment: scan.run for scan in evidence.scans}
    by_run = [
        r.model_copy(update={"transmitter": runs.get(r.assessment, "")}) for r in evidence.results
    ]
    strongest: dict[str, Component] = {}
    for scan in evidence.scans:
        for component in (c for point in scan.finals for c in point.components):
            if component.magnitude >= strongest.get(scan.run, component).magnitude:
                strongest[scan.run] = component
    carriers = sorted(component.frequency_hz for component in strongest.values())
    ter = total_exposure(by_run, evidence.elsewhere).ter
    if ter <= 1 or not carriers or same_frequency(carriers[0], carriers[-1]):
        return None
    message = (
        "The runs show different carriers, and count as alternatives that never run together. "
        f"Added, they would give a TER of {shown_ratio(ter)}."
    )
    return Proof.waived(warning("5.5", message, "transmitters-not-added"))


def _signal(scan: ScanEvidence) -> float:
    return ABOVE_NOISE * scan.probe.noise_floor


def _seen_hz(scan: ScanEvidence, span_hz: FrequencyRange) -> list[float]:
    """The frequencies of a span at which a scan shows a signal.

    A weak component counts if most final readings have it, since noise has no frequency of its
    own. That does not hold where a person types the frequency.
    """
    low, high = span_hz[0] * (1 - _AS_DECLARED), span_hz[1] * (1 + _AS_DECLARED)

    def within(points: Sequence[Point]) -> list[Component]:
        components = (component for point in points for component in point.components)
        return [one for one in components if low <= one.frequency_hz <= high and one.magnitude > 0]

    strong = {one.frequency_hz for one in within(scan.points) if one.magnitude >= _signal(scan)}
    if strong or scan.typed:
        return sorted(strong)
    weak = [one.frequency_hz for one in within(scan.finals)]
    return [
        hz for hz in weak if 2 * sum(same_frequency(hz, o) for o in weak) > max(len(scan.finals), 2)
    ]


def _seen_in_spectrum(
    owed: Transmission, span_hz: FrequencyRange, seen_hz: FrequencyRange
) -> Proof:
    low, high = seen_hz
    seen = f"at {hertz(low)}" if same_frequency(low, high) else ranges_in_words([seen_hz])
    proof = Proof("measured", f"Seen {seen}.")
    whole = low <= span_hz[0] * (1 + _AS_DECLARED) and high >= span_hz[1] * (1 - _AS_DECLARED)
    if whole or span_hz == FULL_RANGE_HZ:
        return proof
    message = (
        f"The readings show {owed.subject} only {seen}. The field must be no higher in the rest "
        "of that range."
    )
    return replace(proof, conditions=(warning("5.4.1", message, "carrier-range-in-part"),))


def _seen_broadband(owed: Transmission, evidence: EvidenceSet) -> Proof:
    proof = Proof("measured", "The broadband level is clearly above the noise.")
    declared = {one.emission for one in evidence.obligations if isinstance(one, Transmission)} - {
        None
    }
    varies = owed.emission and owed.emission.highest_hz
    if (owed.transmitter or len(declared) < 2) and not varies:
        return proof
    message = (
        "A broadband reading tells no frequencies. Every declared emission must have been on, at "
        "the frequency that gives the highest field."
    )
    return replace(proof, conditions=(warning("5.4.1", message, "carrier-range-in-part"),))
