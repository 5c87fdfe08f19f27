"""The job's `[simulation]` table, and the fields that it gives. Everything is in the EUT frame."""

import cmath
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Annotated, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from geometry.frames import Frame, unit
from geometry.records import (
    Direction,
    Floats,
    Length,
    NonNegative,
    Number,
    Positive,
    Record,
    Text,
    Vector,
    vector,
)
from probes import physics
from probes.simulation.coupling import Assembly
from probes.simulation.parts import CoilWinding, FerriteRod, FerriteSheet, LoadedCoil, MetalSheet
from probes.simulation.power import PowerKeys
from probes.simulation.triangles import Phasors
from probes.standard.limits import FieldName

_SAMPLES_PER_CYCLE = 64
"""A sine's crest is then missed by 0.01 dB at most."""

_MAX_SAMPLES = 2**16


class Harmonic(Record):
    """One harmonic of a simulated source."""

    order: Annotated[int, Field(strict=True, ge=2, le=10_000)]
    """The multiple of the source's frequency."""
    level_db: Annotated[float, Field(strict=True, ge=-200, le=60)]
    """Its current or voltage against the fundamental's."""
    phase_deg: Number = 0.0
    """Its phase when the fundamental's is zero."""


class Burst(Record):
    """The source is on for the first `on_s` of every `period_s`, as in a ping."""

    on_s: Positive
    period_s: Positive

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.on_s > self.period_s:
            raise ValueError("on_s cannot be longer than period_s")
        return self

    def comes_within(self, start_s: float, end_s: float) -> bool:
        """Whether the source is on at any moment of this time."""
        into_s = start_s % self.period_s
        return into_s < self.on_s or into_s + end_s - start_s > self.period_s


class Modulation(Record):
    """The amplitude is multiplied by 1 + depth·cos(2π·frequency_hz·t)."""

    frequency_hz: Positive
    depth: Annotated[float, Field(strict=True, ge=0, le=1)]


class Signal(Record):
    """How a source varies with time."""

    frequency_hz: Positive
    """The fundamental."""
    phase_deg: Number = 0.0
    """The phase of its cosine at time zero."""
    harmonics: tuple[Harmonic, ...] = ()
    burst: Burst | None = None
    modulation: Modulation | None = None

    def tones(self) -> Iterator[tuple[float, complex]]:
        """Each frequency, with its phasor for a fundamental of 1."""
        yield self.frequency_hz, cmath.rect(1, math.radians(self.phase_deg))
        for harmonic in self.harmonics:
            phase = math.radians(harmonic.order * self.phase_deg + harmonic.phase_deg)
            yield (
                harmonic.order * self.frequency_hz,
                cmath.rect(10 ** (harmonic.level_db / 20), phase),
            )

    @property
    def crest(self) -> float:
        """The envelope's highest value, which it has at time zero."""
        return 1 + self.modulation.depth if self.modulation else 1.0

    def envelope(self, times_s: Floats) -> Floats:
        """The share of the full amplitude at each of these times."""
        envelope = np.ones_like(times_s)
        if self.modulation:
            swing = np.cos(2 * np.pi * self.modulation.frequency_hz * times_s)
            envelope += self.modulation.depth * swing
        if self.burst:
            envelope *= times_s % self.burst.period_s < self.burst.on_s
        return envelope


class Coil(Signal, CoilWinding):
    """A driven coil. It gives H, and the E that its changing flux induces."""

    current_a: NonNegative
    """RMS, of the fundamental."""


class Electrode(Signal):
    """A charged sphere: E = V·a/r². It gives no H."""

    centre_mm: Vector
    radius_mm: Length
    voltage_v: NonNegative
    """RMS, of the fundamental."""

    def pattern(self, points_mm: Floats) -> Floats:
        """E (n, 3)."""
        return self.voltage_v * physics.sphere_e(points_mm - self.centre_mm, self.radius_mm)

    def moved(self, frame: Frame) -> Self:
        """The same sphere, carried from `frame` into that frame's parent."""
        return self.model_copy(update={"centre_mm": vector(frame.to_parent(self.centre_mm))})


class Ambient(Signal):
    """A uniform background field, which is there with the EUT off too (5.3.2)."""

    field: FieldName
    value: NonNegative
    """RMS, in V/m or A/m."""
    direction: Direction = (0.0, 0.0, 1.0)


class Parts(Record):
    """The simulated parts of one device."""

    coils: tuple[Coil, ...] = ()
    loaded_coils: tuple[LoadedCoil, ...] = ()
    ferrite_sheets: tuple[FerriteSheet, ...] = ()
    ferrite_rods: tuple[FerriteRod, ...] = ()
    metal_sheets: tuple[MetalSheet, ...] = ()
    electrodes: tuple[Electrode, ...] = ()


class ClientParts(Parts):
    """The parts inside a client of a `wpt` assessment. They move with it, and leave with it.

    Each is given from the client's bottom centre, before the client is turned.
    """

    name: Text
    """That of the client."""


class Sources(PowerKeys, Parts):
    """The simulated sources of field, and the parts that shape it."""

    clients: tuple[ClientParts, ...] = ()
    ambient: tuple[Ambient, ...] = ()

    def with_client(self, client: ClientParts, frame: Frame) -> "Sources":
        """These sources, and those of a client whose own frame is `frame`."""
        more = {
            kind: getattr(self, kind) + tuple(part.moved(frame) for part in getattr(client, kind))
            for kind in Parts.model_fields
        }
        return self.model_copy(update=more)

    def eut_off(self) -> "Sources":
        """What is left when the EUT is switched off."""
        return Sources(ambient=self.ambient)


Tone: TypeAlias = tuple[Signal, float, Phasors]
"""One frequency of one source, with its RMS phasors (..., 3) before the envelope."""


def tones(sources: Sources, field: FieldName, points_mm: Floats, at_s: float = 0.0) -> list[Tone]:
    """Every tone at points (n, 3). `at_s` is the time since the run began, for the level."""
    level = sources.level_at(max(at_s, 0.0))
    found: list[Tone] = []
    driven = [
        (n, hz, phasor) for n, coil in enumerate(sources.coils) for hz, phasor in coil.tones()
    ]
    patterns = _patterns(sources, field, points_mm, [(n, hz) for n, hz, _ in driven])
    for (n, hz, phasor), pattern in zip(driven, patterns, strict=True):
        faraday = -2j * np.pi * hz if field == "E" else 1
        coil = sources.coils[n]
        current_a = level * coil.current_a * phasor
        found.append((coil, hz, np.asarray(current_a * faraday * pattern, dtype=complex)))
    plain: list[tuple[Signal, Floats]] = [
        (signal, np.broadcast_to(signal.value * unit(signal.direction), points_mm.shape))
        for signal in sources.ambient
        if signal.field == field
    ]
    if field == "E":
        plain += [
            (electrode, level * electrode.pattern(points_mm)) for electrode in sources.electrodes
        ]
    for signal, pattern in plain:
        found += [(signal, hz, np.asarray(p * pattern, dtype=complex)) for hz, p in signal.tones()]
    return found


def _patterns(
    sources: Sources, field: FieldName, points_mm: Floats, driven: list[tuple[int, float]]
) -> Iterable[Floats | Phasors]:
    """H or, for E, the vector potential (n, 3) for 1 A in each coil, at each frequency."""
    ferrites = sources.ferrite_sheets + sources.ferrite_rods
    if driven and (ferrites or sources.metal_sheets or sources.loaded_coils):
        windings = tuple(map(_winding_of, sources.coils))
        assembly = _assembly(windings, sources.loaded_coils, ferrites, sources.metal_sheets)
        return assembly.fields(field, points_mm, driven)
    in_air = [coil.h(points_mm) if field == "H" else coil.a(points_mm) for coil in sources.coils]
    return [in_air[n] for n, _ in driven]


def by_frequency(found: list[Tone]) -> dict[float, Phasors]:
    """Tones added as phasors, by rising frequency, each at the crest of its envelope.

    That is what a peak detector holds, whether or not it resolves the sidebands.
    """
    lines: dict[float, Phasors] = {}
    for signal, hz, phasor in found:
        key = round(hz, 6)
        lines[key] = lines.get(key, 0) + signal.crest * phasor
    return dict(sorted(lines.items()))


def one_period(found: list[Tone], extra_s: float) -> tuple[NDArray[np.float32], float]:
    """Samples (m, 3) of tones at one point until they repeat and for `extra_s` more, and the rate.

    A very long period is cut short. Bursts and modulation have their crest at its start.
    """
    if not found:
        return np.zeros((1, 3), np.float32), 1 / extra_s
    rates = [hz for _, hz, _ in found]
    rate_hz = _SAMPLES_PER_CYCLE * max(rates)
    rates += [signal.modulation.frequency_hz for signal, _, _ in found if signal.modulation]
    rates += [1 / signal.burst.period_s for signal, _, _ in found if signal.burst]
    period_s = 1 / max(math.gcd(*map(round, rates)), 1)
    count = min(math.ceil((period_s + extra_s) * rate_hz), _MAX_SAMPLES)
    carriers = _carriers(tuple((signal, hz) for signal, hz, _ in found), rate_hz, count)
    parts = np.vstack([[phasor.real, phasor.imag] for _, _, phasor in found])
    return carriers @ parts.astype(np.float32), rate_hz


def phasors(
    sources: Sources, field: FieldName, points_mm: ArrayLike, at_s: float = 0.0
) -> dict[float, Phasors]:
    """For each frequency, the RMS phasors (n, 3) at points (n, 3), in V/m or A/m."""
    points = np.atleast_2d(np.asarray(points_mm, dtype=float))
    return by_frequency(tones(sources, field, points, at_s))


def waveform(
    sources: Sources, field: FieldName, point_mm: ArrayLike, times_s: Floats, at_s: float = 0.0
) -> Floats:
    """The instantaneous field (m, 3) at one point and at times (m,), in V/m or A/m."""
    found = tones(sources, field, np.asarray(point_mm, dtype=float).reshape(1, 3), at_s)
    total = np.zeros((len(times_s), 3))
    for signal, hz, phasor in found:
        total += _carrier(signal, hz, times_s) @ np.vstack([phasor.real, phasor.imag])
    return total


def _carrier(signal: Signal, frequency_hz: float, times_s: Floats) -> Floats:
    """The waveforms (m, 2) that the RMS phasors 1 and j stand for."""
    angle = 2 * np.pi * frequency_hz * times_s
    peak = math.sqrt(2) * signal.envelope(times_s)
    return np.column_stack([peak * np.cos(angle), -peak * np.sin(angle)])


@lru_cache(maxsize=4)
def _carriers(
    lines: tuple[tuple[Signal, float], ...], rate_hz: float, count: int
) -> NDArray[np.float32]:
    """The same at every point of a scan, so that a reading costs one matrix product."""
    times_s = np.arange(count) / rate_hz
    return np.hstack([_carrier(signal, hz, times_s) for signal, hz in lines], dtype=np.float32)


@lru_cache(maxsize=256)
def _winding_of(coil: Coil) -> CoilWinding:
    """Its shape alone, so that another current needs no new solution."""
    return CoilWinding(**{key: getattr(coil, key) for key in CoilWinding.model_fields})


_assembly = lru_cache(maxsize=8)(Assembly)
