"""Working a spectrum analyser: tuning it, sweeping, and fetching a trace in volts."""

import math
from dataclasses import dataclass

import numpy as np

from geometry.records import Floats
from probes.drivers.analyser_dialects import INPUT_DISCONNECTED, OVERLOADED, AnalyserDialect
from probes.drivers.scpi import ScpiLink
from probes.signal.units import hertz, level_unit
from probes.standard.limits import RBW_SHARE

_BANDWIDTHS_HZ = (30.0, 100.0, 300.0, 1e3, 3e3, 10e3, 30e3, 100e3, 300e3, 1e6)
"""The steps that all four makers offer."""
_MIXER_DBM = -20
"""What reaches the mixer from a signal at the reference level."""
_MAX_SWEEPS = 5000
_MAX_TRANSDUCERS = 16
_FFT_UNDER_S, _FFT_SWEEP_S = 0.005, 0.1
"""A shorter sweep is an FFT, whose processing takes far longer. It is stretched to 0.1 s."""
_RETRACE_S = 0.05
"""What a sweep may take beyond its sweep time."""
_DBM = level_unit("dBm")
_PLAUSIBLE_DBM = (-220.0, 60.0)
"""Outside this a level stands for "no data", or is in another unit."""


@dataclass(frozen=True)
class Band:
    """The span and the RBW of one sweep."""

    start_hz: float
    stop_hz: float
    rbw_hz: float

    @property
    def sweep_s(self) -> float:
        """What a swept filter needs to settle. An estimate, for the dry run."""
        return 2.5 * (self.stop_hz - self.start_hz) / self.rbw_hz**2


def bands(low_hz: float, high_hz: float) -> list[Band]:
    """5.4.2.1: the fewest sweeps in which the RBW is 1 to 10% of every frequency."""
    widest, narrowest = (round(1 / share) for share in RBW_SHARE)
    found, start = [], low_hz
    while start < high_hz:
        stop = min(high_hz, widest * max(b for b in _BANDWIDTHS_HZ if narrowest * b <= start))
        rbw = min(hz for hz in _BANDWIDTHS_HZ if widest * hz >= stop)
        # A last sliver reaches back, so that a whole peak fits into it.
        found.append(Band(max(low_hz, min(start, stop / 2)), stop, rbw))
        start = stop
    return found


@dataclass(frozen=True, eq=False)
class Trace:
    """The max-hold trace of one band."""

    frequency_hz: Floats
    """Shape (n,)."""
    volts: Floats
    """RMS at the analyser's input, shape (n,)."""
    seconds: float
    """The sweep times, added up."""
    overloaded: bool
    """The analyser says so, or the trace passes the reference level."""

    def held_with(self, later: "Trace") -> "Trace":
        """The max hold of this trace and a later one."""
        return Trace(
            self.frequency_hz,
            np.maximum(self.volts, later.volts),
            self.seconds + later.seconds,
            self.overloaded or later.overloaded,
        )


def full_scale_v(attenuation_db: int) -> float:
    """The reference level that goes with an attenuation."""
    return float(_DBM.linear(attenuation_db + _MIXER_DBM))


class Analyser:
    """The commands that tune a spectrum analyser and fetch its traces."""

    def __init__(self, link: ScpiLink, dialect: AnalyserDialect) -> None:
        self._link, self._dialect = link, dialect
        self._attenuation_db, self._points, self._sweep_s = 0, 0, 0.0
        self._band: Band | None = None
        self._duration: str | None = None
        self._processing_s = 0.0
        self.corrections_checked = False
        """Whether it has confirmed that no gain or correction table is added to its trace."""

    def set_up(self, coupling: str | None, attenuation_db: int) -> None:
        """Sets all that bears on a level, for a preset leaves some of it as it was."""
        link, dialect = self._link, self._dialect
        application = link.set_if_known(dialect.application)  # A preset is of one application.
        link.write("*RST")
        link.query("*OPC?", busy_s=20)
        link.set_if_known(application)
        self.corrections_checked = self._corrections_off()
        known = dialect.duration and link.query_if_known(dialect.duration) is not None
        self._duration = dialect.duration if known else None
        link.set_if_known(dialect.neutral)
        link.set(":INIT:CONT", "OFF")
        for header, value in dialect.set_up.items():
            link.set(header, value)
        for command in dialect.trace_format:
            link.write(command)
        if dialect.coupling and coupling:
            link.set(dialect.coupling, coupling)
        points = dialect.points
        self._points = points if isinstance(points, int) else int(link.number(points))
        self._band, self._attenuation_db = None, -1
        self.attenuate(attenuation_db)
        link.drain_errors(dialect.errors)

    def attenuate(self, attenuation_db: int) -> None:
        """Moves the reference level with it, in the order that keeps the two compatible."""
        if attenuation_db == self._attenuation_db:
            return
        steps = [
            (self._dialect.attenuation, attenuation_db),
            (self._dialect.reference_level, attenuation_db + _MIXER_DBM),
        ]
        for header, value in steps if attenuation_db > self._attenuation_db else reversed(steps):
            self._link.set(header, value)
        self._attenuation_db = attenuation_db

    def start_hold(self, band: Band) -> None:
        """Tunes to a band and clears max hold, which a change of span or level does not do."""
        link, dialect = self._link, self._dialect
        if band != self._band:
            # A start beyond the old stop pushes that along.
            link.set(":FREQ:STAR", band.start_hz)
            link.set(":FREQ:STOP", band.stop_hz)
            link.set(dialect.rbw, band.rbw_hz)
            self._time_sweep()
            self._band = band
        link.set(dialect.trace_mode, "WRITe")
        link.set(dialect.trace_mode, "MAXHold")
        if dialect.overload:  # What it holds now happened somewhere else.
            link.query(f"{dialect.overload}:EVEN?")

    def sweep(self, seconds: float) -> Trace:
        """Holds the maximum for about `seconds`, in whole sweeps. `start_hold` comes first."""
        link, dialect = self._link, self._dialect
        count = min(_MAX_SWEEPS, math.ceil(seconds / self._sweep_s))
        link.set(dialect.sweep_count, count)
        link.drain_errors(dialect.errors)
        link.write(dialect.start)
        link.pause(count * self._sweep_s)
        busy_s = count * (self._sweep_s + self._processing_s + _RETRACE_S)
        if dialect.done:
            query, mask, done = dialect.done
            link.wait_until(
                lambda: int(link.number(query, busy_s)) & mask == done, busy_s, "finish its sweeps"
            )
        frequency_hz, dbm = self._trace(busy_s)
        link.note(f"Highest point: {dbm.max():.2f} dBm at {hertz(frequency_hz[dbm.argmax()])}")
        volts = _DBM.linear(dbm)
        overloaded = self._flagged() or volts.max() > full_scale_v(self._attenuation_db)
        return Trace(frequency_hz, volts, count * self._sweep_s, bool(overloaded))

    def _corrections_off(self) -> bool:
        """Returns whether the model answered for each of them."""
        link, dialect = self._link, self._dialect
        answered = link.set_if_known(dialect.corrections) == dialect.corrections
        if (node := dialect.transducers) is None:
            return answered
        for _ in range(_MAX_TRANSDUCERS):
            if (reply := link.query_if_known(f"{node}:ACT?")) is None:
                return False
            if not (name := reply.split(",")[0].strip("\"' ")):
                return answered
            link.write(f"{node}:SEL '{name}'")
            link.write(f"{node}:STAT OFF")
        raise link.fault(f"keeps its transducer {name!r} on. Switch it off by hand")

    def _time_sweep(self) -> None:
        link = self._link
        link.set(":SENS:SWE:TIME:AUTO", "ON")
        self._sweep_s = link.number(":SWE:TIME?")
        if not 0 < self._sweep_s < 1e4:
            raise link.fault(f"gives its sweep time as {self._sweep_s:g} s")
        if self._sweep_s < _FFT_UNDER_S:
            link.set(":SWE:TIME", _FFT_SWEEP_S)
            self._sweep_s = _FFT_SWEEP_S
        # The maker advises a time-out of twice its estimate.
        self._processing_s = 2 * link.number(self._duration) if self._duration else 0.0

    def _flagged(self) -> bool:
        """The event register holds what began since it was last read, and not what lasts."""
        if (register := self._dialect.overload) is None:
            return False
        event, condition = (int(self._link.number(f"{register}:{n}?")) for n in ("EVEN", "COND"))
        if (event | condition) & INPUT_DISCONNECTED:
            raise self._link.fault(
                "has disconnected its input to protect it from an overload. Fit an attenuator or "
                "a filter and add it to cable_loss, then reset the input protection on the analyser"
            )
        return bool((event | condition) & OVERLOADED)

    def _trace(self, busy_s: float) -> tuple[Floats, Floats]:
        link, dialect, frequency_hz = self._link, self._dialect, self._frequencies()
        try:
            if dialect.reply == "pairs":
                stated_hz, dbm = np.frombuffer(link.block(busy_s), "<f8").reshape(-1, 2).T
                if len(dbm) == self._points and not np.allclose(stated_hz, frequency_hz, 1e-3):
                    raise link.fault("swept another span than it was told to")
            elif dialect.reply == "text block":
                link.write(dialect.trace)
                dbm = _levels(link.block().decode("latin-1"))
            else:
                dbm = _levels(link.query(dialect.trace))
        except ValueError as error:
            raise link.fault(f"sent a trace that cannot be read ({error})") from error
        if len(dbm) != self._points:
            raise link.fault(f"sent {len(dbm)} of its trace's {self._points} points")
        if not ((_PLAUSIBLE_DBM[0] < dbm) & (dbm < _PLAUSIBLE_DBM[1])).all():
            raise link.fault("sent a trace with points that hold no level")
        return frequency_hz, dbm

    def _frequencies(self) -> Floats:
        assert self._band is not None
        start, stop = self._band.start_hz, self._band.stop_hz
        inset = (stop - start) / (2 * self._points) if self._dialect.bin_centres else 0.0
        return np.linspace(start + inset, stop - inset, self._points, dtype=np.float64)


def _levels(text: str) -> Floats:
    return np.array([float(field) for field in text.strip().removesuffix(",").split(",")])
