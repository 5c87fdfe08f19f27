"""Working an oscilloscope: taking one record of three channels, and fetching it in pieces."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geometry.records import Floats
from probes.drivers.oscilloscope_dialects import OscilloscopeDialect, Preamble, Width
from probes.drivers.scpi import ScpiLink
from probes.signal.units import hertz
from probes.signal.waveforms import BLOCK, Samples, rate_findings

SCREEN_DIVISIONS = 4.0
"""From the centre to the screen's edge. Beyond it no maker's accuracy is relied on."""
_TIME_DIVISIONS = 10
"""The fewest that any of these screens has."""
_TIME_BASES_S = tuple(digit * 10.0**power for power in range(-6, 2) for digit in (1, 2, 5))
_SETTLE_S = 0.3
"""After a change of time base or scale."""


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel's record, as the converter's codes."""

    codes: NDArray[np.integer[Any]]
    preamble: Preamble

    @property
    def peak_v(self) -> float:
        """The largest voltage of either sign."""
        ends = np.array([self.codes.min(), self.codes.max()], dtype=np.float64)
        return float(
            np.abs(ends * self.preamble.volts_per_code + self.preamble.volts_at_zero).max()
        )

    @property
    def at_rail(self) -> bool:
        """Whether a code is one of the converter's last two at either end, which mean clipping."""
        limits, margin = np.iinfo(self.codes.dtype), 2 * 256 ** (self.codes.itemsize - 1)
        lowest, highest = int(self.codes.min()), int(self.codes.max())
        return bool(lowest < limits.min + margin or highest > limits.max - margin)


@dataclass(frozen=True, eq=False)
class Recording:
    """Three channels, sampled together and without a break."""

    channels: list[Channel]
    rate_hz: float
    volts_per_division: float

    @property
    def duration_s(self) -> float:
        """The length of the record."""
        return len(self.channels[0].codes) / self.rate_hz

    @property
    def peak_v(self) -> float:
        """The largest voltage on any channel."""
        return max(channel.peak_v for channel in self.channels)

    @property
    def clipped(self) -> bool:
        """Whether any channel left the screen or the converter's range."""
        off_screen = self.peak_v > SCREEN_DIVISIONS * self.volts_per_division
        return off_screen or any(channel.at_rail for channel in self.channels)

    def blocks(self, factors: Floats) -> Iterator[Samples]:
        """The volts times each channel's factor, in blocks of shape (n, 3)."""
        for start in range(0, len(self.channels[0].codes), BLOCK):
            block = np.array([c.codes[start : start + BLOCK] for c in self.channels], np.float32)
            for row, channel, factor in zip(block, self.channels, factors.tolist(), strict=True):
                row *= factor * channel.preamble.volts_per_code
                row += factor * channel.preamble.volts_at_zero
            yield block.T


class Oscilloscope:
    """The commands that set an oscilloscope up and fetch its records."""

    def __init__(
        self,
        link: ScpiLink,
        dialect: OscilloscopeDialect,
        channels: tuple[int, int, int],
        probe_ratio: int,
        width: Width,
    ) -> None:
        self._link, self._dialect, self._channels = link, dialect, channels
        self._ratio, self._width = probe_ratio, width
        self._volts_per_division = self._screen_s = self._rate_hz = self._highest_hz = 0.0

    def set_up(self, record_s: float, highest_hz: float) -> None:
        """Chooses the longest record, up to `record_s`, that is sampled fast enough (5.3.3).

        There is no preset: memory depth and input impedance stay as the operator set them.
        """
        link, dialect = self._link, self._dialect
        link.write("*CLS")
        for header, value in dialect.set_up.items():
            link.set(header, value)
        channel_settings = dialect.channel | {
            ":CHANnel{n}:PROBe": dialect.probe_ratio.format(ratio=self._ratio),
            ":CHANnel{n}:COUPling": "DC",
            ":CHANnel{n}:OFFSet": "0",
        }
        for n in self._channels:
            for header, value in channel_settings.items():
                link.set(header.format(n=n), value)
        self._run()
        self._volts_per_division, self._highest_hz = 0.0, highest_hz
        longest = min(base_s for base_s in _TIME_BASES_S if _TIME_DIVISIONS * base_s >= record_s)
        for time_base_s in sorted(
            (base_s for base_s in _TIME_BASES_S if base_s <= longest), reverse=True
        ):
            link.set(":TIMebase:SCALe", time_base_s)
            link.pause(_SETTLE_S)
            self._screen_s = _TIME_DIVISIONS * time_base_s
            self._rate_hz = link.number(":ACQuire:SRATe?")
            if not rate_findings(self._rate_hz, highest_hz):
                break
        self._check_rate(self._rate_hz)
        link.drain_errors(dialect.errors)

    def record(self, volts_per_division: float, fetch_s: float | None) -> Recording:
        """A new record. Only its first `fetch_s` are fetched, where it can come in pieces."""
        link = self._link
        self._run()
        if volts_per_division != self._volts_per_division:
            for n in self._channels:
                link.set(f":CHANnel{n}:SCALe", volts_per_division)
            self._volts_per_division = volts_per_division
            link.pause(_SETTLE_S)
        self._acquire()
        channels = [self._fetch(n, fetch_s) for n in self._channels]
        link.drain_errors(self._dialect.errors)
        if len({(len(channel.codes), channel.preamble.interval_s) for channel in channels}) > 1:
            raise link.fault("sent three channels that are not one record")
        # An interval in single precision would make a whole second fall just short of one.
        rate_hz = float(f"{1 / channels[0].preamble.interval_s:.7g}")
        return Recording(channels, rate_hz, volts_per_division)

    def _status(self, query: str) -> str:
        return self._link.query(query).upper()

    def _run(self) -> None:
        """Once it is seen to run, the next STOP cannot be that of the last record."""
        for command in self._dialect.run:
            self._link.write(command)
        if status := self._dialect.status:
            self._link.wait_until(lambda: self._status(status[0]) != "STOP", 0.0, "start running")

    def _acquire(self) -> None:
        link, dialect = self._link, self._dialect
        sources = ",".join(dialect.source.format(n=n) for n in self._channels)
        link.write(dialect.single.format(sources=sources))
        if dialect.status is None:
            link.pause(self._screen_s)
            link.query("*OPC?", busy_s=3 * self._screen_s)
            link.drain_errors(dialect.errors)
            return
        query, waiting, force = dialect.status

        def stopped() -> bool:
            if (status := self._status(query)) == waiting:
                link.write(force)
            return status == "STOP"

        link.wait_until(stopped, 4 * self._screen_s, "finish its record")

    def _fetch(self, n: int, fetch_s: float | None) -> Channel:
        link, dialect = self._link, self._dialect
        width_command, dtype = dialect.widths[self._width]
        link.set(":WAVeform:SOURce", dialect.source.format(n=n))
        for command in (width_command, *dialect.transfer):
            link.write(command)
        preamble = self._preamble()
        points = piece = self._points(preamble)
        if (most := dialect.piece_points) is not None:
            piece = most if isinstance(most, int) else max(1, int(link.number(most)))
            points = (
                min(points, max(1, round(fetch_s / preamble.interval_s))) if fetch_s else points
            )
        codes = np.empty(points, dtype)
        for offset in range(0, points, piece):
            link.pause(0.0)
            count = min(piece, points - offset)
            for command in dialect.piece:
                link.write(
                    command.format(
                        offset=offset, count=count, first=offset + 1, last=offset + count
                    )
                )
            link.write(":WAVeform:DATA?")
            data = link.block()
            if len(data) != count * codes.itemsize:
                raise link.fault(
                    f"sent {len(data):,} bytes of channel {n} from point {offset:,} on, where "
                    f"{count * codes.itemsize:,} were asked for"
                )
            codes[offset : offset + count] = np.frombuffer(data, dtype)
        if dialect.no_data_code is not None and (codes == dialect.no_data_code).any():
            raise link.fault(f"left holes in the record of channel {n}")
        return Channel(codes, preamble)

    def _preamble(self) -> Preamble:
        try:
            preamble = self._dialect.preamble(self._link, self._ratio)
        except (ValueError, ArithmeticError, struct.error) as error:
            raise self._link.fault(f"sent a preamble that cannot be read ({error})") from error
        # Whatever the maker, the codes span the screen and not much more.
        codes = 256 ** np.dtype(self._dialect.widths[self._width][1]).itemsize
        divisions = codes * preamble.volts_per_code / self._volts_per_division
        if not (7.9 < divisions < 16 and np.isfinite(preamble.volts_at_zero)):
            raise self._link.fault("sent a preamble that does not fit its vertical scale")
        self._check_rate(1 / preamble.interval_s if preamble.interval_s > 0 else 0.0)
        return preamble

    def _points(self, preamble: Preamble) -> int:
        """How many points the memory holds. Some firmware gives the screen's count instead."""
        on_screen = round(self._screen_s / preamble.interval_s)
        if self._dialect.depth is None or preamble.points >= on_screen:
            points = preamble.points
        else:
            depth = self._link.query(self._dialect.depth)
            points = int(depth) if depth.isdecimal() else on_screen
        if not 0 < points <= 10 * on_screen:
            raise self._link.fault(f"gives its record's length as {points:,} points")
        return points

    def _check_rate(self, rate_hz: float) -> None:
        if rate_findings(rate_hz, self._highest_hz):
            raise self._link.fault(
                f"samples at {hertz(rate_hz)}, and the range needs {hertz(2 * self._highest_hz)} "
                "(5.3.3). Set its memory depth to the most"
            )
