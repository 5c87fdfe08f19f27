"""Oscilloscopes, each fed by `signal(seconds) -> volts` of shape (n, 3), on channels 1 to 3.

The sampling rate follows from memory depth and time base. Samples are noisy, quantised and
clipped. Nothing ever triggers by itself, and the memory holds the old record until a new one ends.
"""

import struct

import numpy as np

from tests.probes.emulators.scpi import Instrument, between, block, switch, words

CHANNELS = (1, 2, 3, 4)
ACQUISITIONS = words("NORMal", "AVERages", "PEAK")


class Oscilloscope(Instrument):
    divisions = 10
    fastest_hz = 250e6
    codes_per_division = 25.0
    one_megohm = "ONEMeg"

    def __init__(self, signal, depth=100_000, repeat=None):
        """With `repeat`, only that many samples are computed, and they recur through the record."""
        super().__init__()
        self.signal, self.depth, self.repeat = signal, depth, repeat
        self.records, self.volts, self.rate_hz = 0, np.zeros((1, 3)), 1.0
        self.statuses = ["STOP"]
        """What the next status queries will say. The last one stays."""
        self._random = np.random.default_rng(0)
        self.setting(":TIMebase[:MAIN]:SCALe", "timebase", 1e-6, between(1e-9, 50))
        self.setting(":ACQuire:TYPE", "acquisition", "AVER", ACQUISITIONS)
        self.command(":ACQuire:SRATe?", lambda _: self._rate_hz())
        for n in CHANNELS:
            self.setting(
                f":CHANnel{n}:SCALe", f"scale{n}", 1.0, between(1e-3, 1e4), self._limit_scales
            )
            ohms = words(self.one_megohm, "FIFTy")
            self.setting(f":CHANnel{n}:IMPedance", f"impedance{n}", ohms(self.one_megohm), ohms)
            self.setting(f":CHANnel{n}:OFFSet", f"offset{n}", 0.3, between(-100, 100))
            self.setting(f":CHANnel{n}:COUPling", f"coupling{n}", "GND", words("AC", "DC", "GND"))
        self.declare()

    def _rate_hz(self):
        return min(self.fastest_hz, self.depth / (self.divisions * self.state["timebase"]))

    def _limit_scales(self):
        """A 50 Ω input stops at 1 V per division."""
        for n in CHANNELS:
            if self.state[f"impedance{n}"] == "FIFT" and self.state[f"scale{n}"] > 1:
                self.state[f"scale{n}"] = 1.0
                self.errors.append('-222,"Data out of range"')

    @property
    def rolls(self):
        """Whether it scrolls without end, and so completes no record."""
        return False

    def acquire(self):
        self.rate_hz = self._rate_hz()
        self.volts = self.signal(
            np.arange(min(self.repeat or self.depth, self.depth)) / self.rate_hz
        )
        self.records += 1
        self._codes = {}

    def status(self):
        now = self.statuses.pop(0) if len(self.statuses) > 1 else self.statuses[0]
        if now == "TD" and self.statuses == ["STOP"]:
            self.acquire()
        return now

    def run(self, _=""):
        self.armed, self.statuses = False, ["STOP", "WAIT"]

    def arm(self, _=""):
        stale = ["STOP"] if self.statuses[0] == "STOP" else []
        self.armed, self.statuses = True, [*stale, "RUN", "WAIT"]

    def force(self, _=""):
        if self.armed and self.statuses == ["WAIT"] and not self.rolls:
            self.statuses = ["TD", "STOP"]

    def channel(self, name):
        return self.state[f"{name}{self.state['source'][-1]}"]

    def words16(self, first, count):
        """The source's samples as signed 16-bit codes. An 8-bit converter fills the high byte."""
        source = int(self.state["source"][-1])
        if source not in self._codes:
            live = source < 4 and self.channel("coupling") != "GND"
            shown = self.volts[:, source % 4 - 1] * live * self.channel("ratio")
            shown = shown / (2 if self.channel("impedance") == "FIFT" else 1)  # A 50 Ω source.
            codes = (shown + self.channel("offset")) / self.channel("scale")
            codes = codes * self.codes_per_division + self._random.normal(0, 0.1, len(codes))
            self._codes[source] = np.clip(np.rint(codes * 256), -32768, 32767).astype(np.int16)
        codes = np.roll(self._codes[source], -first)
        return np.resize(codes, max(0, min(count, self.depth - first)) * bool(self.channel("on")))

    def bytes8(self, first, count):
        return (np.minimum(self.words16(first, count), 32767 - 128) + 128) >> 8

    def declare_channels(self, on, bandwidth, ratio=float):
        for n in CHANNELS:
            self.setting(f":CHANnel{n}:{on}", f"on{n}", int(n == 1), switch)
            self.setting(f":CHANnel{n}:BWLimit", f"bandwidth{n}", "20M", bandwidth)
            self.setting(f":CHANnel{n}:PROBe", f"ratio{n}", 10.0, ratio)


class Rigol(Oscilloscope):
    identity = "RIGOL TECHNOLOGIES,DS1104Z,DS1ZA000000000,00.04.05.SP2"
    divisions = 12
    preamble_points = None
    """What the preamble says, if not the truth."""
    auto_depth = False
    one_megohm = "OMEG"

    @property
    def rolls(self):
        automatic = self.state["auto_roll"] and self.state["timebase"] >= 0.05
        return automatic or self.state["window"] != "MAIN"

    def declare(self):
        self.setting(":TIMebase:MODE", "window", "MAIN", words("MAIN", "XY", "ROLL"))
        self.setting(":TIMebase:ROLL", "auto_roll", 0, switch)
        self.declare_channels("DISPlay", words("20M", "OFF"))
        self.setting(":TRIGger:SWEep", "sweep", "AUTO", words("AUTO", "NORMal", "SINGle"))
        self.setting(":WAVeform:SOURce", "source", "CHAN1", words(*map("CHANnel{}".format, "1234")))
        self.setting(":WAVeform:MODE", "mode", "NORM", words("NORMal", "RAW"))
        self.setting(":WAVeform:FORMat", "format", "ASC", words("BYTE", "ASCii"))
        self.setting(":WAVeform:STARt", "first", 1, between(1, self.depth, int))
        self.setting(":WAVeform:STOP", "last", 1200, between(1, self.depth, int))
        self.command(":ACQuire:MDEPth?", lambda _: "AUTO" if self.auto_depth else self.depth)
        self.command(":RUN", self.run)
        self.command(":SINGle", self.arm)
        self.command(":TFORce", self.force)
        self.command(":TRIGger:STATus?", lambda _: self.status())
        self.command(":WAVeform:PREamble?", self._preamble)
        self.command(":WAVeform:DATA?", self._data)

    def _preamble(self, _):
        raw, step = self.state["mode"] == "RAW", self.channel("scale") / 25
        points = self.preamble_points or (self.depth if raw else 1200)
        origin = round(self.channel("offset") / step)
        return f"0,{2 * raw},{points},1,{1 / self.rate_hz:e},0.0,0,{step:e},{origin},128"

    def _data(self, _):
        count = self.state["last"] - self.state["first"] + 1
        if self.statuses != ["STOP"] or count > 250_000 or self.state["format"] != "BYTE":
            self.errors.append('-221,"Settings conflict"')
            return block(b"")
        return block((self.bytes8(self.state["first"] - 1, count) + 128).astype("u1").tobytes())


class Keysight(Oscilloscope):
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 4024A,MY00000000,07.50"
    codes_per_division = 256 / 10.3

    def declare(self):
        self.declare_channels("DISPlay", switch)
        self.setting(":ACQuire:MODE", "segments", "SEGM", words("RTIMe", "SEGMented"))
        self.setting(":TIMebase:MODE", "window", "ROLL", words("MAIN", "ROLL"))
        self.setting(":TRIGger:SWEep", "sweep", "NORM", words("AUTO", "NORMal"))
        self.setting(":WAVeform:SOURce", "source", "CHAN1", words(*map("CHANnel{}".format, "1234")))
        self.setting(":WAVeform:FORMat", "format", "BYTE", words("BYTE", "WORD"))
        self.setting(":WAVeform:UNSigned", "unsigned", 0, switch)
        self.setting(":WAVeform:BYTeorder", "order", "LSBF", words("LSBFirst", "MSBFirst"))
        self.setting(":WAVeform:POINts:MODE", "mode", "NORM", words("NORMal", "RAW"))
        self.setting(":WAVeform:POINts", "points", "1000", words("1000", "MAXimum"))
        self.command(":RUN", self.run)
        self.command(":DIGitize", self._digitize)
        self.command(":ACQuire:SRATe?", lambda _: self._rate_hz() / (1 + self.running))
        self.command(":WAVeform:PREamble?", self._preamble)
        self.command(":WAVeform:DATA?", self._data)

    @property
    def running(self):
        """While it runs, it has half of its memory for each record."""
        return self.statuses != ["STOP"]

    def _digitize(self, sources):
        self.statuses = ["STOP"]
        for n in CHANNELS:
            self.state[f"on{n}"] = int(str(n) in sources)
        if (self.state["sweep"], self.state["window"]) != ("AUTO", "MAIN"):
            raise ValueError(sources)
        self.acquire()

    def _stride(self):
        whole = (self.state["mode"], self.state["points"]) == ("RAW", "MAX")
        return 1 if whole else self.depth // 1000

    def _preamble(self, _):
        word, stride = self.state["format"] == "WORD", self._stride()
        step = self.channel("scale") / self.codes_per_division / (256 if word else 1)
        reference = (32768 if word else 128) * self.state["unsigned"]
        x = f"{self.depth // stride:+},+1,{stride / self.rate_hz:+.8E},+0.0E+00,+0"
        return f"{word:+},+0,{x},{step:+.8E},{-self.channel('offset'):+.8E},{reference:+}"

    def _data(self, _):
        word = self.state["format"] == "WORD"
        codes = (self.words16 if word else self.bytes8)(0, self.depth)[:: self._stride()]
        if self.state["unsigned"]:  # 0 is kept for "no data".
            codes = np.maximum(codes.astype(np.int32) + (32768 if word else 128), 1)
        order = "<" if self.state["order"] == "LSBF" else ">"
        return block(codes.astype(f"{order}u2" if word else "u1").tobytes(), 8)


class Siglent(Oscilloscope):
    identity = "Siglent Technologies,SDS824X HD,SDS08A00000000,3.8.12.1.1.3.6"
    codes_per_division = 30.0
    has_error_queue = False
    piece_points = 5_000_000
    page_points = np.inf
    """An SDS2000X HD may send fewer points than it announces as its most."""
    counts_words = False
    """Older firmware gives a block's length in words."""
    stop = "Stop"

    @property
    def rolls(self):
        return self.state["window"] != "YT" or self.state["sequence"]

    def declare(self):
        self.setting(":ACQuire:MODE", "window", "YT", words("YT", "XY", "ROLL"))
        self.setting(":ACQuire:SEQuence", "sequence", 0, switch)
        self.setting(":WAVeform:BYTeorder", "order", "LSB", words("LSB", "MSB"))
        self.block_end = b"\n\n"
        self.declare_channels("SWITch", words("FULL", "20M"), self._ratio)
        self.setting(":WAVeform:SOURce", "source", "C1", words("C1", "C2", "C3", "C4"))
        self.setting(":WAVeform:WIDTh", "width", "BYTE", words("BYTE", "WORD"))
        self.setting(":WAVeform:INTerval", "stride", 2, between(1, 1000, int))
        self.setting(":WAVeform:STARt", "first", 7, between(0, self.depth - 1, int))
        self.setting(":WAVeform:POINt", "count", 1000, between(0, self.depth, int))
        self.command(":WAVeform:MAXPoint?", lambda _: self.piece_points)
        self.command(":TRIGger:RUN", self.run)
        self.command(":TRIGger:MODE", self._mode)
        self.command(":TRIGger:STATus?", self._status)
        self.command(":WAVeform:PREamble?", self._preamble)
        self.command(":WAVeform:DATA?", self._data)

    def _ratio(self, text):
        keyword, value = text.split(",")
        words("VALue")(keyword)
        return float(value)

    def _mode(self, text):
        mode = words("NORMal", "SINGle", "FTRIG")(text)
        {"NORM": lambda: None, "SING": self.arm, "FTRIG": self.force}[mode]()

    def _status(self, _):
        return {"STOP": self.stop, "RUN": "Arm", "WAIT": "Ready", "TD": "Trig'd"}[self.status()]

    def _preamble(self, _):
        data, ratio = bytearray(b"WAVEDESC".ljust(346, b"\0")), self.channel("ratio")
        struct.pack_into("<h", data, 32, self.state["width"] == "WORD")
        struct.pack_into("<i", data, 116, self.depth)
        struct.pack_into("<f", data, 156, self.channel("scale") / ratio)
        struct.pack_into("<f", data, 160, self.channel("offset") / ratio)
        struct.pack_into("<f", data, 164, 256 * self.codes_per_division)  # At either width.
        struct.pack_into("<h", data, 172, 16)
        struct.pack_into("<f", data, 176, 1 / self.rate_hz)
        return block(data)

    def _data(self, _):
        count = min(self.state["count"] or self.depth, self.piece_points, self.page_points)
        codes = self.words16(self.state["first"], count)[:: self.state["stride"]]
        word = self.state["width"] == "WORD"
        if not word:
            return block((codes >> 8).astype("i1").tobytes())
        data = codes.astype("<i2" if self.state["order"] == "LSB" else ">i2").tobytes()
        return b"#9%09d" % (len(codes) if self.counts_words else len(data)) + data


OSCILLOSCOPES = {"rigol": Rigol, "keysight": Keysight, "siglent": Siglent}
