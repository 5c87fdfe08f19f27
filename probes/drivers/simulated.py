"""A probe that reads the job's simulated sources, on the run's clock."""

import hashlib
import math
from statistics import NormalDist
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from geometry.frames import Frame, aperture_axes
from geometry.records import Flag, Floats, InputError, Positive, Record, Vector
from probes.findings import Finding, incomplete
from probes.probe import ProbeContext, ReadRequest
from probes.readings import Component, Curve, Reading, summed
from probes.signal.waveforms import RunningRms
from probes.simulation.sources import Ambient, Sources, Tone, by_frequency, one_period, tones
from probes.simulation.world import World
from probes.spec import ProbeSpec
from probes.standard.limits import FINAL_READING_S, UNITS

_WATCHED = 0.05
"""A survey reading sees what lies this close to a carrier, as a share of its frequency."""


class SimulatedProbeSettings(Record):
    """The `simulated` driver's keys."""

    noise: Annotated[float, Field(strict=True, ge=0, le=0.2)] = 0.0
    """A reading's standard deviation, as a share of its value."""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    """Another seed gives other noise."""
    aperture_averaging: Flag = False
    """Average over each element: a loop (H) or a dipole (E) of size `D_p`."""
    true_offset_mm: Vector | None = None
    """Where the measurement centre really is in the head frame, if not at `offset_mm`."""
    overload: Positive | None = None
    """The strongest field that it can read, in V/m or A/m."""
    survey_s: Positive = 0.1
    """How long a survey reading takes."""


class SimulatedProbe:
    """A probe that computes the field of the job's simulated sources."""

    Settings: ClassVar[type[Record]] = SimulatedProbeSettings
    simulated = reads_sources = True

    def __init__(
        self, spec: ProbeSpec, settings: SimulatedProbeSettings, context: ProbeContext
    ) -> None:
        if spec.domain == "time" and spec.sequential:
            raise InputError(
                f"Probe '{context.name}' takes its components one after another, and the time "
                'domain needs all three at once (5.4.3). Set domain = "frequency", or use a '
                "three-axis probe without element_offsets_mm."
            )
        self._spec, self._settings, self._context = spec, settings, context
        self._directions = spec.axes_in_head
        centres = np.zeros_like(self._directions) + (settings.true_offset_mm or spec.offset_mm)
        if spec.axes == 3 and spec.element_offsets_mm:
            centres += spec.element_offsets_mm
        spread, self._weights = _aperture(spec, settings.aperture_averaging)
        self._points_mm = np.array(
            [
                centre + spread @ aperture_axes(direction).T
                for centre, direction in zip(centres, self._directions, strict=True)
            ]
        )

    def seconds(self, request: ReadRequest) -> tuple[float, float]:
        taken = FINAL_READING_S if request.final else self._settings.survey_s
        taken = max(taken, request.hold_s or 0.0)
        return taken, taken

    def connect(self) -> str:
        return f"Simulated {self._spec.field} probe"

    def read(self, request: ReadRequest) -> Reading:
        self._context.checkpoint()
        duration_s = self.seconds(request)[0]
        self._context.sleep(duration_s)
        world: World = self._context.world
        head, elements = world.head(), self._elements(request, world)
        gain = self._gain(head, elements, request)
        sources, end_s = world.sources(), self._context.now()
        moment_s = sources.strongest_moment_s(end_s - duration_s, end_s)
        seen = [
            (signal, hz, gain * at)
            for signal, hz, at in self._sense(sources, head, elements, moment_s)
            if not signal.burst or signal.burst.comes_within(end_s - duration_s, end_s)
        ]
        if self._spec.domain == "time":
            return self._waveform(seen, request.final, duration_s)
        tuning = sources.tuning_at(moment_s)
        seen = [
            (signal, hz if isinstance(signal, Ambient) else tuning * hz, at)
            for signal, hz, at in seen
        ]
        if request.carriers_hz and not request.final:
            seen = [
                tone
                for tone in seen
                if any(abs(tone[1] - hz) <= _WATCHED * hz for hz in request.carriers_hz)
            ]
        return self._spectrum(seen, request.final, duration_s)

    def close(self) -> None:
        """There is nothing to close."""

    def _elements(self, request: ReadRequest, world: World) -> list[int]:
        if self._spec.axes == 1:
            return [world.turn() if self._spec.turned_by == "operator" else 0]
        at_once = request.element is None or self._spec.domain == "time"
        return [0, 1, 2] if at_once else [request.element or 0]

    def _sense(self, sources: Sources, head: Frame, elements: list[int], at_s: float) -> list[Tone]:
        """The tones within the probe's range, with a phasor for each element."""
        points = head.to_parent(self._points_mm[elements])
        directions = self._directions[elements] @ head.rotation.T
        found = tones(sources, self._spec.field, points.reshape(-1, 3), at_s)
        low, high = self._spec.range_hz
        return [
            (
                signal,
                hz,
                np.einsum("epk,p,ek->e", at.reshape(points.shape), self._weights, directions),
            )
            for signal, hz, at in found
            if low <= hz <= high
        ]

    def _gain(self, head: Frame, elements: list[int], request: ReadRequest) -> float:
        """Noise as a function of seed, place and request, so that a resumed run repeats it.

        That of a held reading depends on the time too, so that a watch sees it.
        """
        if not self._settings.noise:
            return 1.0
        place = np.round(np.append(head.origin_mm, head.rotation) * 1e4).astype(int).tolist()
        key = repr((self._settings.seed, self._context.name, place, elements, request.final))
        if request.hold_s is not None:
            key += f"{self._context.now():.3f}"
        draw = int.from_bytes(hashlib.blake2b(key.encode(), digest_size=6).digest())
        return math.exp(NormalDist(0, self._settings.noise).inv_cdf((draw + 0.5) / 2**48))

    def _clipped(self, value: float) -> tuple[float, tuple[Finding, ...]]:
        """The share of `value` that an overloaded probe shows, and the finding that says so."""
        limit = self._settings.overload
        if limit is None or value <= limit:
            return 1.0, ()
        message = (
            f"The probe is overloaded: the field is above {limit:g} {UNITS[self._spec.field]}."
        )
        remedy = "Use a probe with a wider linear range."
        return limit / value, (incomplete("5.3.5.3", message, "overload", remedy),)

    def _spectrum(self, seen: list[Tone], final: bool, duration_s: float) -> Reading:
        lines = {hz: np.abs(phasor) for hz, phasor in by_frequency(seen).items()}
        components = _components(lines, 1.0)
        share, findings = self._clipped(summed(components))
        if findings:
            components = _components(lines, share)
        curve = _trace(components, self._spec.range_hz) if final else None
        return Reading(components=components, duration_s=duration_s, findings=findings, curve=curve)

    def _waveform(self, seen: list[Tone], final: bool, duration_s: float) -> Reading:
        """The signal repeats, so one period of it stands for the whole of `duration_s`."""
        highest_hz = self._spec.range_hz[1]
        samples, rate_hz = one_period(seen, 1 / highest_hz)
        running = RunningRms(rate_hz, highest_hz)
        running.add(samples)
        share, findings = self._clipped(running.maximum)
        curve = running.reading().curve if final else None
        if curve and findings:
            curve = curve.model_copy(update={"y": tuple(share * level for level in curve.y)})
        return Reading(
            instantaneous=share * running.maximum,
            duration_s=duration_s,
            findings=findings,
            curve=curve,
        )


def _aperture(spec: ProbeSpec, averaging: bool) -> tuple[Floats, Floats]:
    """Gauss points (p, 3) of an element that faces +z, and their weights. Exact to degree 5."""
    half = spec.d_p_mm / 2
    if not averaging:
        return np.zeros((1, 3)), np.ones(1)
    if spec.field == "E":
        along, weights = np.polynomial.legendre.leggauss(3)
        return np.outer(half * along, [0, 0, 1]), weights / 2
    angles = np.arange(6) * np.pi / 3
    ring = half * math.sqrt(2 / 3) * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(6)])
    return np.vstack([np.zeros(3), ring]), np.array([1 / 4] + [1 / 8] * 6)


def _components(lines: dict[float, Floats], share: float) -> tuple[Component, ...]:
    return tuple(
        Component(frequency_hz=hz, **dict(zip("xyz", (share * axes).tolist(), strict=False)))
        for hz, axes in lines.items()
    )


def _trace(components: tuple[Component, ...], range_hz: tuple[float, float]) -> Curve:
    """Each component as a narrow line, on a floor 80 dB below the strongest."""
    floor = 1e-4 * max([1e-3, *(component.magnitude for component in components)])
    points = dict.fromkeys(range_hz, floor)
    for component in components:
        for side in (0.99, 1.01):
            points.setdefault(
                min(max(side * component.frequency_hz, range_hz[0]), range_hz[1]), floor
            )
        points[component.frequency_hz] = max(component.magnitude, floor)
    hertz, levels = zip(*sorted(points.items()), strict=True)
    return Curve(kind="spectrum", x=hertz, y=levels)
