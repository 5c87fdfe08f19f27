"""Working an oscilloscope: taking one record of three channels, and fetching it in pieces."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geometry.records import Floats
from probes.drivers.oscilloscope_dialects import OscilloscopeDialect, Preamble, Width
from probes.drivers.scpi import ScpiLink, number_in
from probes.signal.units import hertz
from probes.signal.waveforms import BLOCK, Samples, rate_findings
from probes.standard.limits import FINAL_READING_S

SCREEN_DIVISIONS = 4.0
"""From the centre to the screen's edge. Beyond it no maker's accuracy is relied on."""
_TIME_DIVISIONS = 10
"""The fewest that any of these screens has."""
_TIME_BASES_S = tuple(digit * 10.0**power for power in range(-6, 2) for digit in (1, 2, 5))
_SETTLE_S = 0.5
"""After a change of time base or scale."""
_STOPPED = ("STOP", "FSTOP")
_LEAST_PIECE = 1000
"""Points. No firmware's pages are shorter, so such a piece comes whole or has failed."""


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
        self._bytes_per_count: int | None = None
        """What the number in a block's header counts. None until a piece has shown it."""
        self.second_rate_hz = 0.0
        """The rate at which its memory holds a whole second, where that is too slow."""
        self.found_at_50_ohms = False
        """An input is at 50 Ω, and the rig does not say so."""

    @property
    def memory_advice(self) -> str:
        """How to get a longer record, as the start of a sentence."""
        if self._dialect.fixed_memory:
            return "Use an oscilloscope with a deeper memory,"
        return "Set the memory depth to the most, use a deeper memory,"

    def set_up(self, record_s: float, highest_hz: float, impedance_ohm: int | None) -> None:
        """Chooses the longest record, up to `record_s`, that is sampled fast enough (5.3.3).

        There is no preset, so that the memory depth stays as the operator set it.
        """
        link, dialect = self._link, self._dialect
        self._terminate(impedance_ohm)
        neutral = link.set_if_known(dialect.neutral)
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
        self._bytes_per_count = None if dialect.short_pieces and self._width == "word" else 1
        longest = min(base_s for base_s in _TIME_BASES_S if _TIME_DIVISIONS * base_s >= record_s)
        for time_base_s in sorted(
            (base_s for base_s in _TIME_BASES_S if base_s <= longest), reverse=True
        ):
            link.set(":TIMebase:SCALe", time_base_s)
            link.pause(_SETTLE_S)
            self._screen_s = _TIME_DIVISIONS * time_base_s
            self._rate_hz = self._single_rate_hz()
            if not rate_findings(self._rate_hz, highest_hz):
                break
            if self._screen_s >= FINAL_READING_S:
                self.second_rate_hz = self._rate_hz
        self._check_rate(self._rate_hz)
        link.drain_errors(dialect.errors)
        link.set_if_known(neutral)  # A slow time base may have started roll mode.

    def takes_scale(self, volts_per_division: float, *, may_refuse: bool) -> bool:
        """Sets all three channels, or says that it cannot: a 50 Ω input has fewer scales."""
        link = self._link
        if volts_per_division == self._volts_per_division:
            return True
        self._run()
        self._volts_per_division = 0.0
        for n in self._channels:
            if not may_refuse:
                link.set(f":CHANnel{n}:SCALe", volts_per_division)
            elif link.refusal(f":CHANnel{n}:SCALe", volts_per_division) is not None:
                link.write("*CLS")
                return False
        self._volts_per_division = volts_per_division
        link.pause(_SETTLE_S)
        return True

    def record(self, fetch_s: float | None) -> Recording:
        """A new record. Only its first `fetch_s` are fetched, where it can come in pieces."""
        link = self._link
        self._run()
        self._acquire()
        channels = [self._fetch(n, fetch_s) for n in self._channels]
        link.drain_errors(self._dialect.errors)
        if len({(len(channel.codes), channel.preamble.interval_s) for channel in channels}) > 1:
            raise link.fault("sent three channels that are not one record")
        # An interval in single precision would make a whole second fall just short of one.
        rate_hz = float(f"{1 / channels[0].preamble.interval_s:.7g}")
        peaks = (f"{c.peak_v:.4g} V on {n}" for n, c in zip(self._channels, channels, strict=True))
        link.note(f"Peak of each channel: {', '.join(peaks)}")
        return Recording(channels, rate_hz, self._volts_per_division)

    def _terminate(self, impedance_ohm: int | None) -> None:
        """A model that does not know the command has only 1 MΩ."""
        link = self._link
        headers = [f":CHANnel{n}:IMPedance" for n in self._channels]
        if (first := link.query_if_known(f"{headers[0]}?")) is None:
            if impedance_ohm == 50:
                raise link.fault(
                    "has no 50 Ω inputs. Fit feed-through terminators, and leave impedance_ohm out"
                )
        elif impedance_ohm is None:
            found = [first, *(link.query(f"{header}?") for header in headers[1:])]
            self.found_at_50_ohms = any(reply.upper().startswith("FIFT") for reply in found)
        else:
            wanted = "FIFTy" if impedance_ohm == 50 else self._dialect.one_megohm
            link.set_if_known(dict.fromkeys(headers, wanted))

    def _single_rate_hz(self) -> float:
        rate_hz = self._link.number(":ACQuire:SRATe?")
        if self._dialect.fixed_memory and rate_findings(rate_hz, self._highest_hz):
            self._acquire()
            rate_hz = self._link.number(":ACQuire:SRATe?")
            self._run()
        return rate_hz

    def _status(self, query: str) -> str:
        return self._link.query(query).upper()

    def _run(self) -> None:
        """Once it is seen to run, the next STOP cannot be that of the last record."""
        for command in self._dialect.run:
            self._link.write(command)
        if status := self._dialect.status:
            self._link.wait_until(
                lambda: self._status(status[0]) not in _STOPPED, 0.0, "start running"
            )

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
            return status in _STOPPED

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
        offset = 0
        while offset < points:
            link.pause(0.0)
            count = min(piece if self._bytes_per_count else _LEAST_PIECE, points - offset)
            data = self._piece(offset, count)
            sent, odd = divmod(len(data), codes.itemsize)
            least = min(count, _LEAST_PIECE) if dialect.short_pieces else count
            if odd or not least <= sent <= count:
                raise link.fault(
                    f"sent {len(data):,} bytes of channel {n} from point {offset:,} on, where "
                    f"{count * codes.itemsize:,} were asked for"
                )
            codes[offset : offset + sent] = np.frombuffer(data, dtype)
            offset += sent
        if dialect.no_data_code is not None and (codes == dialect.no_data_code).any():
            raise link.fault(f"left holes in the record of channel {n}")
        return Channel(codes, preamble)

    def _piece(self, offset: int, count: int) -> bytes:
        def size(announced: int) -> int:
            if self._bytes_per_count is None:  # This piece is of words, and too short to be cut.
                self._bytes_per_count = 2 if announced == count else 1
            return announced * self._bytes_per_count

        for command in self._dialect.piece:
            self._link.write(
                command.format(offset=offset, count=count, first=offset + 1, last=offset + count)
            )
        self._link.write(":WAVeform:DATA?")
        return self._link.block(size=size)

    def _preamble(self) -> Preamble:
        try:
            preamble = self._dialect.preamble(self._link, self._ratio)
        except (ValueError, ArithmeticError, struct.error) as error:
            raise self._link.fault(f"sent a preamble that cannot be read ({error})") from error
        # Whatever the maker, the codes span the screen and not much more.
        codes = 256 ** np.dtype(self._dialect.widths[self._width][1]).itemsize
        divisions = codes * preamble.volts_per_code / self._volts_per_division
        fits = 7.9 < divisions < self._dialect.most_divisions
        if not (fits and np.isfinite(preamble.volts_at_zero)):
            raise self._link.fault("sent a preamble that does not fit its vertical scale")
        self._check_rate(1 / preamble.interval_s if preamble.interval_s > 0 else 0.0)
        return preamble

    def _points(self, preamble: Preamble) -> int:
        """How many points the memory holds. Some firmware gives the screen's count instead."""
        on_screen = round(self._screen_s / preamble.interval_s)
        if self._dialect.depth is None or preamble.points >= on_screen:
            points = preamble.points
        else:
            points = round(number_in(self._link.query(self._dialect.depth)) or on_screen)
        if not 0 < points <= 10 * on_screen:
            raise self._link.fault(f"gives its record's length as {points:,} points")
        return points

    def _check_rate(self, rate_hz: float) -> None:
        if rate_findings(rate_hz, self._highest_hz):
            raise self._link.fault(
                f"samples at {hertz(rate_hz)}, and the range needs {hertz(2 * self._highest_hz)} "
                f"(5.3.3). {self.memory_advice} or reduce range_hz"
            )
