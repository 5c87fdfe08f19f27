"""4.3.4: how the EUT's field varies with time, from a series of short readings at one point."""

import itertools
import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from geometry.records import Record
from probes.readings import SAME_FREQUENCY, Component, Reading, same_frequency
from probes.standard.limits import TOO_WEAK_TO_FIT

ABOVE_NOISE = 2.0
"""A level counts as a signal from this many times the probe's noise floor."""
RESOLUTION = 0.02
"""In V/m or A/m. No smaller difference between two readings is taken for a change."""
MAX_HOLD_S = 60.0
"""A longer pause counts as a dropout: the scan waits for its end, and does not hold through it."""
STEADY_S = 15.0
"""After a change, the field counts as steady once it has stayed the same for this long."""
MAX_WANDER = 1.9
"""Frequencies that differ by a larger factor are taken for different components."""

_FULL_LEVEL = 0.975
"""A sample within this share of the highest, besides its noise, shows the EUT at full level."""
_FALLEN, _RECOVERED = 6, 3
"""In deviations of the noise under that share. The gap keeps noise from making pauses."""
_MAX_NOISE = 0.03
"""Scatter beyond this share, and half the noise floor, is taken for the EUT's own."""
_HOLD_MARGIN = 1.2
_BRIEF_PAUSE_S = 1.0
"""A pause this short is held through even if it was seen only once."""
_MIN_SAMPLES = 5
_PAUSES = 3
_MIN_PATTERN_S = 6.0
"""A pattern is known after so many whole pauses, and so much time."""


class Sample(NamedTuple):
    """One short reading of a watch."""

    start_s: float
    duration_s: float
    level: float
    carrier_hz: float | None
    """Of the strongest component, if it is measured and stands alone in its octave."""


class Behaviour(Record):
    """What watching one point has shown of the EUT."""

    watched_s: float = 0.0
    seen: bool = False
    """Whether a signal stood out from the noise."""
    noise: float = 0.0
    """The scatter between readings, as a share of the level."""
    pause_s: float = 0.0
    """The longest recurring time for which the field stays under its highest level."""
    period_s: float | None = None
    """The time from one such pause to the next."""
    lowest_share: float = 1.0
    """The lowest level over the highest."""
    wander_hz: tuple[float, float] | None = None
    """The range within which the carrier moved."""
    hold_s: float | None = None
    """For how long a reading must observe, to catch the highest level."""

    @property
    def steady(self) -> bool:
        """Whether neither the level nor the frequency changed."""
        return self.lowest_share == 1 and self.wander_hz is None

    def may_miss(self, duration_s: float) -> bool:
        """Whether a reading of this length can lie wholly in a pause."""
        return duration_s < (self.hold_s or 0.0) / _HOLD_MARGIN

    def with_later(self, later: "Behaviour") -> "Behaviour":
        """What two watches show together."""
        watched_s = self.watched_s + later.watched_s
        if not (self.seen and later.seen):
            return (self if self.seen else later).model_copy(update={"watched_s": watched_s})
        ends_hz = [*(self.wander_hz or ()), *(later.wander_hz or ())]
        update = {
            "watched_s": watched_s,
            "noise": later.noise,
            "lowest_share": min(self.lowest_share, later.lowest_share),
            "wander_hz": (min(ends_hz), max(ends_hz)) if ends_hz else None,
        }
        return max(self, later, key=lambda one: one.hold_s or 0.0).model_copy(update=update)


def behaviour_of(samples: Sequence[Sample], noise_floor: float) -> Behaviour:
    """What one unbroken series shows."""
    levels = [sample.level for sample in samples]
    watched_s = _length_s(samples)
    if not _shows_a_signal(samples, noise_floor):
        return Behaviour(watched_s=watched_s)
    pauses = _pauses(samples, noise_floor)
    lengths_s = sorted(_length_s(pause) for pause in pauses)
    # The longest pause may be a single dropout, so the one before it sets the hold.
    recurring_s = [*lengths_s[:-1], *(s for s in lengths_s if s <= _BRIEF_PAUSE_S)]
    pause_s = max((s for s in recurring_s if s <= MAX_HOLD_S), default=0.0)
    starts_s = [pause[0].start_s for pause in pauses]
    sample_s = watched_s / len(samples)
    return Behaviour(
        watched_s=watched_s,
        seen=True,
        noise=_noise(levels, noise_floor),
        pause_s=pause_s,
        period_s=float(np.median(np.diff(starts_s))) if pause_s and len(pauses) > 1 else None,
        lowest_share=1.0 if _is_level(samples, noise_floor) else min(levels) / max(levels),
        wander_hz=_wander_hz(samples),
        hold_s=round(_HOLD_MARGIN * (pause_s + 2 * sample_s), 3) if pause_s else None,
    )


def is_understood(samples: Sequence[Sample], noise_floor: float, least_s: float) -> bool:
    """Whether a watch of at least `least_s` may end: the field is steady, or its pattern known."""
    if (watched_s := _length_s(samples)) < least_s * (1 - 1e-6) or len(samples) < _MIN_SAMPLES:
        return False
    if not _shows_a_signal(samples, noise_floor):
        return watched_s >= STEADY_S
    if wander_hz := _wander_hz(samples):
        early_hz = _wander_hz(samples[: len(samples) // 2])
        if watched_s < _MIN_PATTERN_S or not early_hz:
            return False
        if not all(map(same_frequency, early_hz, wander_hz)):
            return False
    if _is_level(samples, noise_floor):
        return True
    if len(_pauses(samples, noise_floor)) >= _PAUSES and watched_s >= _MIN_PATTERN_S:
        return True
    # A lower level may be no more than a pause.
    ends_high = samples[-1].level >= _full_from(samples, noise_floor, _FALLEN)
    steady_s = max(least_s, STEADY_S if ends_high else MAX_HOLD_S)
    count = math.ceil(len(samples) * steady_s / watched_s)
    return count <= len(samples) and _is_level(samples[-count:], noise_floor)


def within_wander(
    components: Sequence[Component], wander_hz: tuple[float, float]
) -> list[Component]:
    """Those that may be the wandering carrier."""
    low_hz, high_hz = wander_hz
    margin = 1 + SAME_FREQUENCY
    return [one for one in components if low_hz / margin <= one.frequency_hz <= high_hz * margin]


def with_one_carrier(reading: Reading, wander_hz: tuple[float, float]) -> Reading:
    """The reading with its wandering carrier, and its harmonics, at the top of their range.

    Axes and points that were read at different moments then share one component. The top is the
    cautious end, since the SAR-based levels fall with the frequency.
    """
    low_hz, high_hz = wander_hz
    carrier = carrier_of(reading.components)
    if not carrier or not low_hz / 1.1 <= carrier.frequency_hz < high_hz:
        return reading

    def moved(component: Component) -> Component:
        order = round(component.frequency_hz / carrier.frequency_hz)
        if not same_frequency(component.frequency_hz, order * carrier.frequency_hz):
            return component
        return component.model_copy(update={"frequency_hz": order * high_hz})

    return reading.model_copy(update={"components": tuple(map(moved, reading.components))})


def carrier_of(components: Sequence[Component]) -> Component | None:
    """The strongest component, if it stands alone in its octave."""
    strongest = max(components, key=lambda component: component.magnitude, default=None)
    if strongest is None or not strongest.magnitude:
        return None
    rivals = (
        other
        for other in components
        if other is not strongest
        and 1 / MAX_WANDER < other.frequency_hz / strongest.frequency_hz < MAX_WANDER
    )
    return None if any(2 * other.magnitude > strongest.magnitude for other in rivals) else strongest


def _length_s(samples: Sequence[Sample]) -> float:
    """By the clock, which includes an instrument's dead time, or else as the driver reports."""
    by_clock_s = samples[-1].start_s + samples[-1].duration_s - samples[0].start_s
    return max(by_clock_s, math.fsum(sample.duration_s for sample in samples))


def _shows_a_signal(samples: Sequence[Sample], noise_floor: float) -> bool:
    """A weak level counts if it keeps its frequency, since noise has none of its own."""
    if max(sample.level for sample in samples) >= ABOVE_NOISE * noise_floor:
        return True
    carriers_hz = [sample.carrier_hz for sample in samples if sample.carrier_hz]
    return len(carriers_hz) > 2 and same_frequency(min(carriers_hz), max(carriers_hz))


def _noise(levels: Sequence[float], noise_floor: float) -> float:
    """From second differences, which a slow change hardly enters, and by their median."""
    highest = max(*levels, RESOLUTION)
    bends = [
        abs(before - 2 * level + after) / highest
        for before, level, after in zip(levels, levels[1:], levels[2:], strict=False)
        if 2 * min(before, level, after) > highest
    ]
    deviation = 1.4826 * median(bends) / math.sqrt(6) if len(bends) > 2 else 0.0
    return min(deviation, _MAX_NOISE + noise_floor / 2 / highest)


def _full_from(samples: Sequence[Sample], noise_floor: float, deviations: float) -> float:
    """The least that counts as the full level, with so many deviations of the noise allowed."""
    levels = [sample.level for sample in samples]
    return max(levels) * (_FULL_LEVEL - deviations * _noise(levels, noise_floor)) - RESOLUTION


def _is_level(samples: Sequence[Sample], noise_floor: float) -> bool:
    return min(sample.level for sample in samples) >= _full_from(samples, noise_floor, _FALLEN)


def _pauses(samples: Sequence[Sample], noise_floor: float) -> list[list[Sample]]:
    """Each stretch under the full level that both begins and ends within the series."""
    fallen, recovered = (_full_from(samples, noise_floor, n) for n in (_FALLEN, _RECOVERED))
    grouped = itertools.groupby(samples, key=lambda sample: sample.level >= recovered)
    stretches = [list(stretch) for _, stretch in grouped][1:-1]
    return [one for one in stretches if any(sample.level < fallen for sample in one)]


def _wander_hz(samples: Sequence[Sample]) -> tuple[float, float] | None:
    least = max(TOO_WEAK_TO_FIT, max((sample.level for sample in samples), default=0.0) / 4)
    carriers_hz = [one.carrier_hz for one in samples if one.carrier_hz and one.level >= least]
    if carriers_hz and 1 + SAME_FREQUENCY / 2 < max(carriers_hz) / min(carriers_hz) < MAX_WANDER:
        return min(carriers_hz), max(carriers_hz)
    return None
