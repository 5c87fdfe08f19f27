"""Reading a probe for longer than one reading lasts: a held reading, and a watch."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from plans.checks import REPEAT_S
from plans.model.batch import UNPLANNED, MeasurementRequest
from probes.findings import distinct, incomplete
from probes.probe import Probe, ReadRequest
from probes.readings import SAME_FREQUENCY, Reading
from probes.signal.behaviour import MAX_HOLD_S, MAX_WANDER, Sample, carrier_of, is_understood
from probes.standard.limits import FINAL_READING_S
from scanner.control.drivers import RigDrivers
from scanner.journal.setup_log import SetupLog

_STEP = 1 + SAME_FREQUENCY
_MAX_WATCH_S = 4 * MAX_HOLD_S
_LEAST_READING_S = 0.01
"""What a reading counts for at least, so that a driver that reports no time is not read forever."""
_JUDGED_EVERY = 1.1
"""A watch is judged each time that it has grown by this factor."""
_IN_PIECES = incomplete(
    "5.4.2.2",
    "a reading that sets the level was held in pieces, of which none lasted 1 s.",
    "reading-too-short",
)


def for_this_eut(
    plain: ReadRequest, request: MeasurementRequest, probe: str, log: SetupLog
) -> ReadRequest:
    """What to ask of the probe, given what the set-up's log shows of the EUT."""
    behaviour, known_hz = log.behaviour, log.carriers_hz[probe]
    if request.check == "watch":
        spans_hz = [(hz / MAX_WANDER, hz * MAX_WANDER) for hz in known_hz]
        return ReadRequest(False, _across(spans_hz), plain.element, hold_s=0.0)
    hold_s = behaviour.hold_s
    if request.check == "repeat":
        earlier = (one for one in log.kept("repeat") if one.request.repeats == request.repeats)
        tries = 1 + sum(logged.is_whole for logged in earlier)
        hold_s = tries * max(REPEAT_S, 2 * (hold_s or 0.0))
    elif request.check in UNPLANNED:
        hold_s = hold_s or 0.0
    carriers_hz = plain.carriers_hz
    if carriers_hz and (wander_hz := behaviour.wander_hz):
        orders = {round(hz / wander_hz[1]) or 1 for hz in (*known_hz, *carriers_hz)}
        carriers_hz += _across([(n * wander_hz[0], n * wander_hz[1]) for n in orders])
    if carriers_hz:
        carriers_hz = tuple(sorted({*carriers_hz, *known_hz}))
    wanders = behaviour.wander_hz is not None
    return replace(plain, carriers_hz=carriers_hz, hold_s=hold_s, wanders=wanders)


def read_held(probe: Probe, request: ReadRequest, checkpoint: Callable[[], None]) -> Reading:
    """The highest of as many readings as it takes to observe for `request.hold_s`."""
    readings = [probe.read(request)]
    observed_s = _counted_s(readings[0])
    while observed_s < (request.hold_s or 0.0) * (1 - 1e-6):
        checkpoint()
        readings.append(probe.read(replace(request, continues=True)))
        observed_s += _counted_s(readings[-1])
    if len(readings) == 1:
        return readings[0]
    held = _highest(readings)
    in_pieces = max(reading.duration_s for reading in readings) < FINAL_READING_S
    findings = distinct([*held.findings, *([_IN_PIECES] if request.final and in_pieces else [])])
    return held.model_copy(update={"duration_s": observed_s, "findings": findings})


def watch(
    name: str,
    request: ReadRequest,
    least_s: float,
    drivers: RigDrivers,
) -> tuple[Reading, tuple[Sample, ...]]:
    """Reads again and again, until the EUT's behaviour is known. Returns the highest, and all."""
    probe, configured, now = drivers.probes[name], drivers.rig.probes[name], drivers.clock.now
    noise_floor = configured.spec.noise_floor
    samples: list[Sample] = []
    highest: list[Reading] = []
    watched_s, due_s = 0.0, least_s
    while True:
        drivers.checkpoint()
        reading = probe.read(replace(request, continues=bool(samples)))
        # A broadband meter's frequency is assigned, so its noise has one too.
        carrier = None if configured.capabilities.broadband else carrier_of(reading.components)
        duration_s = _counted_s(reading)
        carrier_hz = carrier.frequency_hz if carrier else None
        samples.append(Sample(now() - duration_s, duration_s, reading.value, carrier_hz))
        highest = [_highest([*highest, reading])]
        watched_s = max(watched_s + duration_s, now() - samples[0].start_s)
        if watched_s >= due_s * (1 - 1e-6):
            if watched_s >= _MAX_WATCH_S or is_understood(samples, noise_floor, least_s):
                return highest[0], tuple(samples)
            due_s = watched_s * _JUDGED_EVERY


def _across(spans_hz: Iterable[tuple[float, float]]) -> tuple[float, ...]:
    """Frequencies so close together that a receiver which watches them misses nothing between."""
    steps = {
        step
        for low_hz, high_hz in spans_hz
        for step in range(int(math.log(low_hz, _STEP)), int(math.log(high_hz, _STEP)) + 2)
    }
    return tuple(_STEP**step for step in sorted(steps))


def _counted_s(reading: Reading) -> float:
    return max(reading.duration_s, _LEAST_READING_S)


def _highest(readings: list[Reading]) -> Reading:
    """It takes on any overload, since an overloaded reading may have been the highest."""
    highest = max(readings, key=lambda reading: reading.value)
    overloads = [finding for reading in readings for finding in reading.overloads]
    return highest.model_copy(update={"findings": distinct([*highest.findings, *overloads])})
