"""The frequency domain (5.4.2): from an analyser's traces to the components of equations 2 to 5."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geometry.records import Floats
from probes.findings import Finding, distinct, incomplete, info, warning
from probes.readings import Component, Curve
from probes.signal.spectral_peaks import PROMINENCE, Hump, Tone, humps, noise_ceiling, response
from probes.signal.units import hertz
from probes.standard.limits import FULL_RANGE_HZ, RBW_SHARE, SENSITIVITY

_MIN_TRACE_POINTS = 101


@dataclass(frozen=True, eq=False)
class FrequencySweep:
    """One trace on each axis, over the same frequencies."""

    frequency_hz: Floats
    """Shape (n,), rising."""
    levels: Floats
    """Shape (n, axes) with 1 to 3 axes: RMS, linear, in V/m or A/m."""
    rbw_hz: float | None
    """The -3 dB resolution bandwidth. None if unknown: each peak's own width then stands in."""

    def __post_init__(self) -> None:
        shape = self.levels.shape
        if len(shape) != 2 or not 0 < shape[0] == len(self.frequency_hz) or not 0 < shape[1] <= 3:
            raise ValueError(f"levels of shape {shape} do not fit (frequencies, 1 to 3 axes)")
        if not (np.isfinite(self.levels).all() and (np.diff(self.frequency_hz) > 0).all()):
            raise ValueError("a sweep needs finite levels at rising frequencies")

    @property
    def magnitude(self) -> Floats:
        """Equations 2 and 3 in each bin. Shape (n,)."""
        return np.asarray(np.linalg.norm(self.levels, axis=1))

    @property
    def step_hz(self) -> Floats:
        """The distance from each bin to its nearer neighbour."""
        gaps = np.diff(self.frequency_hz)
        if not len(gaps):
            return np.zeros(1)
        return np.minimum(np.append(gaps, gaps[-1]), np.insert(gaps, 0, gaps[0]))

    @property
    def is_list(self) -> bool:
        """Whether the rows are a list of components: too few and too far apart for a trace."""
        narrowest_rbw = self.rbw_hz or RBW_SHARE[0] * self.frequency_hz
        apart = np.mean(self.step_hz > narrowest_rbw) >= 0.5
        return len(self.levels) < 5 or (len(self.levels) < _MIN_TRACE_POINTS and bool(apart))

    @property
    def zero_response_bins(self) -> int:
        """How many of the first bins show the analyser's own response at 0 Hz, or its skirt."""
        frequency, magnitude = self.frequency_hz, self.magnitude
        if self.is_list:
            return int(np.count_nonzero(frequency <= 0))
        if frequency[0] > (3 * self.rbw_hz if self.rbw_hz else self.step_hz[0]):
            return 0
        top = int(np.abs(frequency).argmin())
        lowest = np.minimum.accumulate(magnitude[top:])
        rises = np.flatnonzero(magnitude[top:] > PROMINENCE * lowest)
        skirt = lowest[: rises[0] if len(rises) else None]
        if self.rbw_hz:
            skirt = skirt[: max(2, int(np.searchsorted(frequency[top:], 5 * self.rbw_hz)))]
        return top + int(np.count_nonzero(skirt > 2 * skirt[-1]))

    @property
    def spans_hz(self) -> list[tuple[float, float]]:
        """What it covers: each run of bins, to the outer edges. A jump of several is a gap."""
        frequency, steps = self.frequency_hz, self.step_hz
        if self.is_list:
            return [(float(frequency[0]), float(frequency[-1]))]
        jumps = np.flatnonzero(np.diff(frequency) > 2.5 * np.maximum(steps[:-1], steps[1:]))
        firsts, lasts = np.insert(jumps + 1, 0, 0), np.append(jumps, len(steps) - 1)
        starts, stops = (frequency - 0.51 * steps)[firsts], (frequency + 0.51 * steps)[lasts]
        return list(zip(starts.tolist(), stops.tolist(), strict=True))

    def part(self, bins: slice) -> "FrequencySweep":
        """The same sweep over these bins alone."""
        return replace(self, frequency_hz=self.frequency_hz[bins], levels=self.levels[bins])


@dataclass(frozen=True, eq=False)
class _Sighting:
    """A tone as one sweep shows it."""

    tone: Tone
    sweep: FrequencySweep
    rbw_hz: float
    step_hz: float
    edge: int = 0
    """-1 or 1 if the trace is still rising where the sweep starts or stops."""

    def may_be(self, other: "_Sighting") -> bool:
        """Whether this is `other` seen in another sweep, or the skirt of it."""
        offset = other.tone.frequency_hz - self.tone.frequency_hz
        slack = min(self.step_hz, 2 * self.rbw_hz) + min(other.step_hz, 2 * other.rbw_hz)
        if abs(offset) <= (max(self.rbw_hz, other.rbw_hz) + slack) / 2:
            return True
        skirt = other.tone.magnitude * response(max(abs(offset) - slack, 0), 1.2 * self.rbw_hz)
        return offset * self.edge > 0 and self.tone.magnitude <= float(skirt)


def components(
    sweeps: Sequence[FrequencySweep], *, centred: bool = False
) -> tuple[tuple[Component, ...], tuple[Finding, ...]]:
    """The components from 3 kHz to 10 MHz, by rising frequency, and the findings about them.

    All that stand out of the noise are given, those under the sensitivity level too;
    `probes.readings.counted` chooses among them. A trace of noise alone gives its highest bin.
    Whatever exceeds the sensitivity level is either counted or the subject of a finding.
    The RBW (`rbw_findings`), the range covered and the time held are the caller's to check.

    A component's frequency is that of its highest bin or, if `centred`, of its peak's middle.
    Axes that are measured one after another need that, to be matched by their frequencies.
    """
    seen: list[_Sighting] = []
    findings: list[Finding] = []
    for sweep in sweeps:
        sightings, problems = (
            _list_sightings(sweep) if sweep.is_list else _trace_sightings(sweep, centred)
        )
        seen += sightings
        findings += problems + _zero_response_findings(sweep, sweeps)
    tones = []
    for group in _same_components(seen):
        by_sweep = ([member for member in group if member.sweep is sweep] for sweep in sweeps)
        for sighting in max(
            by_sweep, key=lambda some: sum(member.tone.magnitude for member in some)
        ):
            if _assessed(sighting.tone.frequency_hz, sighting.step_hz):
                tones.append(sighting.tone)
            findings += _placement_findings(sighting, alone=len(group) == 1)
    tones = sorted(tones or _highest_bin(sweeps), key=lambda tone: tone.frequency_hz)
    return tuple(map(_component, tones)), distinct(findings)


def rbw_findings(frequency_hz: float, rbw_hz: float) -> list[Finding]:
    """5.4.2.1: the RBW is 1 to 10% of a carrier's frequency."""
    least, most = (share * frequency_hz for share in RBW_SHARE)
    # A peak's frequency is known only to a bin or so.
    if 0.99 * least <= rbw_hz <= 1.01 * most:
        return []
    message = f"The component at {hertz(frequency_hz)} was measured with an RBW of {hertz(rbw_hz)}."
    remedy = f"Measure it with an RBW of {hertz(least)} to {hertz(most)}."
    return [incomplete("5.4.2.1", message, "wrong-rbw", remedy)]


def curve(sweeps: Sequence[FrequencySweep], points: int = 800) -> Curve:
    """The vector magnitude of all sweeps, thinned over log frequency with the peaks kept."""
    shown = [sweep.part(slice(sweep.zero_response_bins, None)) for sweep in sweeps]
    frequency = np.concatenate([sweep.frequency_hz for sweep in shown])
    magnitude = np.concatenate([sweep.magnitude for sweep in shown])
    frequency, magnitude = frequency[frequency > 0], magnitude[frequency > 0]
    if not len(frequency):
        return Curve(kind="spectrum", x=(), y=())
    slots = np.digitize(frequency, np.geomspace(frequency.min(), frequency.max(), points + 1)[1:-1])
    order = np.lexsort((-magnitude, slots))
    kept = order[np.unique(slots[order], return_index=True)[1]]
    return Curve(
        kind="spectrum", x=tuple(frequency[kept].tolist()), y=tuple(magnitude[kept].tolist())
    )


def _list_sightings(sweep: FrequencySweep) -> tuple[list[_Sighting], list[Finding]]:
    rows = zip(sweep.frequency_hz.tolist(), sweep.levels, strict=True)
    return [
        _Sighting(Tone(frequency, levels), sweep, sweep.rbw_hz or RBW_SHARE[0] * frequency, 0.0)
        for frequency, levels in rows
        if frequency > 0 and levels.any()
    ], []


def _trace_sightings(sweep: FrequencySweep, centred: bool) -> tuple[list[_Sighting], list[Finding]]:
    trace = sweep.part(slice(sweep.zero_response_bins, None))
    frequency, magnitude, steps = trace.frequency_hz, trace.magnitude, trace.step_hz
    ceiling = noise_ceiling(magnitude, (sweep.rbw_hz or 0) / float(np.median(sweep.step_hz)))
    peaks = humps(magnitude, ceiling)
    tops = np.array([top for top, _ in peaks], dtype=np.int64)
    unexplained = magnitude * _assessed(frequency)
    sightings, findings = [], []
    for top, bins in peaks:
        hump = Hump(frequency[bins], trace.levels[bins], float(steps[top]))
        rbw_hz = sweep.rbw_hz or hump.apparent_rbw_hz() or 1.0
        tones = [hump.top]
        if magnitude[top] > SENSITIVITY:
            others = tops[tops != top]
            offsets = hump.frequency_hz[:, None] - frequency[others]
            skirts = response(offsets, rbw_hz, hump.step_hz) @ trace.levels[others]
            tones, problems = _resolved(
                hump, rbw_hz, np.minimum(ceiling[bins], SENSITIVITY), skirts
            )
            problems += [] if sweep.rbw_hz else _width_findings(hump, rbw_hz)
            findings += problems if _assessed(frequency[top], rbw_hz) else []
            unexplained -= magnitude[top] * response(frequency - frequency[top], rbw_hz, steps[top])
        unexplained[bins] = 0
        if centred and len(tones) == 1 and _assessed(frequency[top]):
            centre_hz = float(np.clip(hump.centre_hz(rbw_hz), *FULL_RANGE_HZ))
            tones = [replace(tones[0], frequency_hz=centre_hz)]
        edge = int(top == len(frequency) - 1) - int(top == 0)
        sightings += [_Sighting(tone, sweep, rbw_hz, hump.step_hz, edge) for tone in tones]
    if unexplained.max() > SENSITIVITY:
        worst = unexplained.argmax()
        message = (
            f"The noise floor reaches {magnitude[worst]:.3g} at {hertz(frequency[worst])}, "
            f"above the sensitivity level of {SENSITIVITY:g} V/m or A/m, so it may hide "
            "components."
        )
        remedy = (
            "Use less attenuation or a more sensitive probe. If it is the EUT's own broadband "
            "emission, measure in the time domain (5.3.3)."
        )
        findings.append(incomplete("5.3.5.1", message, "noise-too-high", remedy))
    return sightings, findings


def _width_findings(hump: Hump, apparent_rbw_hz: float) -> list[Finding]:
    """5.4.2.1, for a trace that states no RBW: the peak's own shape may show one too wide."""
    if apparent_rbw_hz - hump.step_hz <= 1.2 * RBW_SHARE[1] * hump.top.frequency_hz:
        return []
    return rbw_findings(hump.top.frequency_hz, apparent_rbw_hz)


def _resolved(
    hump: Hump, rbw_hz: float, noise: Floats, skirts: Floats
) -> tuple[list[Tone], list[Finding]]:
    """The tones under one peak, given the noise (n,) and other peaks' skirts (n, axes) in it."""
    top, place = hump.top, hertz(hump.top.frequency_hz)
    background = noise + 1.3 * np.linalg.norm(skirts, axis=1)
    suspect = hump.excess(rbw_hz) - background > max(0.01 * top.magnitude, SENSITIVITY / 4)
    if hump.step_hz > 2 * rbw_hz:
        # Bins this far apart are separate measurements, which may hold a component each.
        tones = [hump.bin(row) for row in np.flatnonzero(hump.magnitude > background).tolist()]
    elif not suspect.any():
        return [top], []
    else:
        alone = replace(hump, levels=np.maximum(hump.levels - skirts, 0))
        alone = alone if alone.top.magnitude > top.magnitude / 2 else hump
        flat = hump.width_hz(0.5) > 1.2 * rbw_hz + hump.step_hz
        tones = alone.fitted(rbw_hz, most=2) if flat else alone.fitted(rbw_hz)
        wide = hump.width_hz(3) > 1.3 * rbw_hz + hump.step_hz
        if not tones and (wide or (suspect * hump.lopsided()).max() > SENSITIVITY):
            message = (
                f"The peak at {place}, {hertz(hump.width_hz(3))} wide, is not the shape of "
                f"steady components in an RBW of {hertz(rbw_hz)}: the carrier wandered during "
                "max hold, or is modulated."
            )
            remedy = "Hold it at its worst-case frequency, or measure in the time domain (5.3.3)."
            return [top], [incomplete("5.4.1", message, "wide-peak", remedy)]
    counting = [tone.magnitude for tone in tones if tone.magnitude > SENSITIVITY]
    if len(counting) < 2 or sum(counting) <= top.magnitude:
        return [top], []
    message = (
        f"The peak at {place} is wider than one component. It is counted as {len(counting)}, which "
        "overstates it if it is one carrier that moved. A narrower RBW or more points will tell."
    )
    return tones, [warning("5.4.1", message, "wide-peak")]


def _same_components(seen: list[_Sighting]) -> list[list[_Sighting]]:
    """The sightings, grouped so that what several sweeps show of one component is together."""
    groups: list[list[_Sighting]] = []
    for new in seen:
        joined, apart = [new], []
        for group in groups:
            if any(
                old.sweep is not new.sweep and (new.may_be(old) or old.may_be(new)) for old in group
            ):
                joined += group
            else:
                apart.append(group)
        groups = [*apart, joined]
    return groups


def _placement_findings(sighting: _Sighting, *, alone: bool) -> list[Finding]:
    frequency_hz = sighting.tone.frequency_hz
    if sighting.tone.magnitude <= SENSITIVITY:
        return []
    if not _assessed(frequency_hz, sighting.step_hz):
        message = f"The component at {hertz(frequency_hz)} is outside 3 kHz to 10 MHz: not counted."
        return [info("5.3.4", message, "component-out-of-scope")]
    if alone and sighting.edge and _assessed(frequency_hz + sighting.edge * sighting.step_hz):
        message = (
            f"The trace is still rising where it ends, at {hertz(frequency_hz)}, so that "
            "component's peak may lie beyond it."
        )
        remedy = "Widen the sweep."
        return [incomplete("5.3.4", message, "range-not-covered", remedy)]
    return []


def _zero_response_findings(
    sweep: FrequencySweep, sweeps: Sequence[FrequencySweep]
) -> list[Finding]:
    skirt = slice(sweep.zero_response_bins)
    frequency = sweep.frequency_hz[skirt]
    hidden = _assessed(frequency) & (sweep.magnitude[skirt] > SENSITIVITY)
    for other in sweeps:
        clear = other.frequency_hz[other.zero_response_bins :]
        if hidden.any() and len(clear) and not other.is_list:
            hidden &= (frequency < clear[0]) | (frequency > clear[-1])
    if not hidden.any():
        return []
    message = (
        "The analyser's own response at 0 Hz hides components up to "
        f"{hertz(frequency[hidden][-1])}."
    )
    remedy = "Measure that part with an RBW of 1 to 10% of its frequencies."
    return [incomplete("5.4.2.1", message, "range-not-covered", remedy)]


def _assessed(frequency_hz: Floats | float, slack_hz: float = 0.0) -> np.ndarray:
    """5.3.4: whether the NS-based levels apply at a frequency that is known to `slack_hz`."""
    low, high = FULL_RANGE_HZ
    return np.asarray((frequency_hz >= low - slack_hz) & (frequency_hz <= high + slack_hz))


def _highest_bin(sweeps: Sequence[FrequencySweep]) -> list[Tone]:
    tops = []
    for sweep in sweeps:
        usable = _assessed(sweep.frequency_hz)
        usable[: sweep.zero_response_bins] = False
        if usable.any():
            tops.append(Hump(sweep.frequency_hz[usable], sweep.levels[usable], 0.0).top)
    return sorted(tops, key=lambda tone: tone.magnitude)[-1:]


def _component(tone: Tone) -> Component:
    axes = dict(zip("xyz", tone.levels.tolist(), strict=False))
    return Component(frequency_hz=tone.frequency_hz, **axes)
