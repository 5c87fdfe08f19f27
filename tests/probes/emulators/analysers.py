"""Swept spectrum analysers, each fed by `signal() -> {hertz: RMS volts at its input}`.

They share a Gaussian RBW filter, a peak detector, noise that follows RBW and attenuation, a
response at 0 Hz and a mixer that compresses. Sweeps take no time, but a status query says "busy"
first, and the trace is stale until it has said "done". The settings in `LEFT_BEHIND` spoil the
trace by the amounts given there, which are only examples.
"""

import numpy as np

from tests.probes.emulators.scpi import Instrument, between, block, switch, words

BANDWIDTHS_HZ = np.outer(10.0 ** np.arange(1, 7), [1, 3]).ravel()
MODES = words("WRITe", "MAXHold", "AVERage", "VIEW")
DETECTORS = words("POSitive", "NEGative", "SAMPle", "NORMal", "AVERage")
UNITS = words("DBM", "DBUV")
OHMS = between(50, 75, int)

LEFT_BEHIND = {
    "application": ("IQ", -40.0),
    "input": ("OTHER", -80.0),
    "external_gain": (20.0, -20.0),
    "external_preamplifier": (1, -30.0),
    "corrections": (1, -20.0),
    "transducers": (("loop", "cable"), -20.0),
    "impedance": (75, -1.76),
    "preamplifier": (1, -3.0),
    "video_auto": (0, -6.0),
    "video_ratio": (0.01, -6.0),
    "normalised": (1, -20.0),
    "trace_math": (1, -20.0),
    "frequency_offset": (1e6, -60.0),
}
"""What a last user may have set, and the decibels by which the level then reads wrong."""


def volts(dbm):
    return np.sqrt(50e-3 * 10 ** (np.asarray(dbm) / 10))


class Analyser(Instrument):
    points = 1001
    bin_centres = False

    def __init__(self, signal, noise_dbm_hz=-150.0, compression_dbm=0.0):
        """The noise is that at no attenuation. The mixer loses 1 dB at `compression_dbm`."""
        super().__init__()
        self.signal, self.noise_dbm_hz, self.compression_dbm = signal, noise_dbm_hz, compression_dbm
        self.runs = []
        """The settings of each run of sweeps, with `seconds`, the time that it stood for."""
        self.held, self.busy = None, 0
        self._random = np.random.default_rng(0)
        self.setting("[:SENSe]:FREQuency:STARt", "start", 0.0, between(0, 1.5e9), self._keep_span)
        self.setting("[:SENSe]:FREQuency:STOP", "stop", 1.5e9, between(0, 1.5e9), self._keep_start)
        self.setting("[:SENSe]:SWEep:TIME:AUTO", "auto", 1, switch)
        self.setting(":INITiate:CONTinuous", "continuous", 1, switch)
        self.setting("[:SENSe]:SWEep:TIME", "time", 1.0, between(1e-5, 1e3), self._uncouple)
        self.command("[:SENSe]:SWEep:TIME?", lambda _: self.sweep_s)
        self.setting("[:SENSe]:FREQuency:OFFSet", "frequency_offset", 0.0, between(-1e9, 1e9))
        self.command(":INITiate[:IMMediate]", self._start)
        self.declare()

    def common(self, rbw, mode, detector, count, attenuation, level, unit, max_db):
        self.setting(rbw, "rbw", 1e6, _nearest_bandwidth)
        self.setting(mode, "mode", "WRIT", MODES, self._wipe)
        self.setting(detector, "detector", "NORM", DETECTORS)
        self.setting(count, "count", 100, between(1, 9999, int))
        self.setting(attenuation, "attenuation", 10.0, between(0, max_db))
        self.setting(level, "reference", -10.0, between(-100, 20))
        self.setting(f"{level}:OFFSet", "offset", 0.0, between(-300, 300))
        self.setting(unit, "unit", "DBM", UNITS)

    def video(self, node):
        self.setting(f"[:SENSe]:{node}:VIDeo:AUTO", "video_auto", 1, switch)
        self.setting(f"[:SENSe]:{node}:VIDeo:RATio", "video_ratio", 1.0, between(1e-3, 1e3))

    def corrections(self):
        self.setting("[:SENSe]:CORRection:CSET:ALL[:STATe]", "corrections", 0, switch)
        self.setting("[:SENSe]:POWer[:RF]:GAIN[:STATe]", "preamplifier", 0, switch)

    def leave(self, name):
        """Leaves a setting of `LEFT_BEHIND` so that a preset does not clear it."""
        self.state[name] = LEFT_BEHIND[name][0]
        self.kept.add(name)

    @property
    def error_db(self):
        spoilt = (n for n in LEFT_BEHIND if self.state.get(n) != self._presets.get(n))
        return sum(LEFT_BEHIND[name][1] for name in spoilt)

    @property
    def sweep_s(self):
        return self.coupled_s if self.state["auto"] else self.state["time"]

    @property
    def coupled_s(self):
        return max(0.01, 2.5 * (self.state["stop"] - self.state["start"]) / self.state["rbw"] ** 2)

    @property
    def frequency_hz(self):
        start, stop = self.state["start"], self.state["stop"]
        if self.bin_centres:
            return start + (np.arange(self.points) + 0.5) * (stop - start) / self.points
        return np.linspace(start, stop, self.points)

    def levels(self):
        held = np.full(self.points, 1e-12) if self.held is None else self.held
        unit_db = 106.99 if self.state["unit"] == "DBUV" else 0.0
        return 10 * np.log10(held**2 / 50e-3) + unit_db + self.state["offset"] + self.error_db

    def poll(self):
        """Whether it is still sweeping."""
        if self.busy > 1:
            self.busy -= 1
        else:
            self.finish()
        return self.busy > 0

    def finish(self):
        if not self.busy:
            return
        self.busy, state, lines = 0, self.state, self.signal()
        self.runs.append(state | {"seconds": state["count"] * self.sweep_s})
        total = sum(lines.values())
        mixer = total * 10 ** (-state["attenuation"] / 20) / volts(self.compression_dbm)
        self.driven(total, bool(mixer > 0.3))
        gain = 1 / np.sqrt(1 + 0.259 * mixer**2)
        frequency = self.frequency_hz
        # The peak detector shows the most that passed while the filter crossed each bin.
        half_bin = (frequency[1] - frequency[0]) / 2 if state["detector"] == "POS" else 0.0
        trace = np.zeros(self.points)
        for hertz, level in {0.0: volts(-20), **lines}.items():
            offset = np.maximum(np.abs(frequency - hertz) - half_bin, 0) / state["rbw"]
            corner_hz = 1e6 if state.get("coupling") == "AC" else 1e-9
            passed = hertz / np.hypot(hertz, corner_hz) if hertz else 1.0
            trace += gain * passed * level * np.exp2(-np.minimum(2 * offset**2, 200))
        floor = volts(self.noise_dbm_hz + state["attenuation"]) * np.sqrt(state["rbw"])
        draws = state["count"] if state["mode"] == "MAXH" else 1
        highest = self._random.random(self.points) ** (1 / draws)
        trace += floor * np.sqrt(-np.log1p(-highest))
        holding = state["mode"] == "MAXH" and self.held is not None
        self.held = np.maximum(self.held, trace) if holding else trace

    def driven(self, input_v, overloaded):
        """What a sweep does to the status registers."""

    def _start(self, _):
        self.busy = 2

    def _uncouple(self):
        self.state["auto"] = 0

    def _wipe(self):
        self.held = None  # Nothing else does: a new span keeps the old trace.

    def _keep_span(self):
        self.state["stop"] = max(self.state["stop"], self.state["start"] + 100)

    def _keep_start(self):
        self.state["start"] = min(self.state["start"], self.state["stop"] - 100)


def _nearest_bandwidth(text):
    return float(BANDWIDTHS_HZ[np.abs(BANDWIDTHS_HZ - float(text)).argmin()])


class RohdeSchwarz(Analyser):
    identity = "Rohde&Schwarz,FSV3004,1330.5000K04/000000,1.70"
    bin_centres = True
    fft = False
    """With FFT sweeps the sweep time is that of the capture alone, and processing adds 20 ms."""
    trips_at_v = np.inf
    """Its protection then disconnects the input, until somebody resets it."""

    def declare(self):
        self.condition = self.event = 0
        self.common(
            rbw="[:SENSe]:BANDwidth[:RESolution]",
            mode=":DISPlay:WINDow1:TRACe1:MODE",
            detector="[:SENSe]:WINDow1:DETector1:FUNCtion",
            count="[:SENSe]:SWEep:COUNt",
            attenuation=":INPut:ATTenuation",
            level=":DISPlay:WINDow1:TRACe1:Y[:SCALe]:RLEVel",
            unit=":CALCulate1:UNIT:POWer",
            max_db=75,
        )
        self.setting(":INPut:COUPling", "coupling", "AC", words("AC", "DC"))
        self.setting(":FORMat[:DATA]", "format", "ASC", words("ASCii"))
        self.command("[:SENSe]:SWEep:POINts?", lambda _: self.points)
        self.command(":TRACe:DATA?", lambda _: ",".join(f"{v:.9E}" for v in self.levels()))
        self.command(":STATus:QUEStionable:POWer:EVENt?", self._event)
        self.command(":STATus:QUEStionable:POWer:CONDition?", lambda _: self.condition)
        self.command("[:SENSe]:SWEep:DURation?", lambda _: self.sweep_s + 0.02 * self.fft)
        self.video("BANDwidth")
        self.setting(":INSTrument[:SELect]", "application", "SAN", words("SANalyzer", "IQ"))
        self.setting(":INPut:SELect", "input", "RF", words("RF"))
        self.setting(":INPut:GAIN:STATe", "preamplifier", 0, switch)
        self.setting(":INPut:EGAin[:STATe]", "external_preamplifier", 0, switch)
        self.setting(":INPut:IMPedance", "impedance", 50, OHMS)
        self.setting("[:SENSe]:CORRection[:STATe]", "normalised", 0, switch)
        self.setting(":CALCulate:MATH:STATe", "trace_math", 0, switch)
        self.state["transducers"] = self._presets["transducers"] = ()
        self.setting("[:SENSe]:CORRection:TRANsducer:SELect", "selected", "''", str)
        self.command("[:SENSe]:CORRection:TRANsducer[:STATe]", self._transducer)
        self.command("[:SENSe]:CORRection:TRANsducer:ACTive?", self._active)

    @property
    def coupled_s(self):
        return 1 / self.state["rbw"] if self.fft else super().coupled_s

    @property
    def error_db(self):
        return super().error_db - (72 if self.condition & 8 else 0)

    def driven(self, input_v, overloaded):
        """The event register records only the condition's rising edges."""
        tripped = self.condition & 8 or input_v > self.trips_at_v
        now = 8 if tripped else int(overloaded)
        self.event, self.condition = self.event | now & ~self.condition, now

    def _event(self, _):
        event, self.event = self.event, 0
        return event or 2  # 2 is underload, which is no fault.

    def _active(self, _):
        return f"'{(*self.state['transducers'], '')[0]}'"

    def _transducer(self, text):
        if not switch(text) and "transducers" not in self.stuck:
            on = self.state["transducers"]
            self.state["transducers"] = tuple(n for n in on if f"'{n}'" != self.state["selected"])


class KeysightX(Analyser):
    identity = "Keysight Technologies,N9010B,MY00000000,A.25.05"

    def declare(self):
        self.common(
            rbw="[:SENSe]:BANDwidth[:RESolution]",
            mode=":TRACe1:TYPE",
            detector="[:SENSe]:DETector:TRACe",
            count="[:SENSe]:AVERage:COUNt",
            attenuation="[:SENSe]:POWer[:RF]:ATTenuation",
            level=":DISPlay:WINDow:TRACe:Y[:SCALe]:RLEVel",
            unit=":UNIT:POWer",
            max_db=60,
        )
        self.setting(":INPut:COUPling", "coupling", "AC", words("AC", "DC"))
        self.setting(":FORMat[:TRACe][:DATA]", "format", "ASC", words("ASCii", "REAL,64"))
        self.setting(":FORMat:BORDer", "order", "NORM", words("NORMal", "SWAPped"))
        self.command("[:SENSe]:SWEep:POINts?", lambda _: self.points)
        self.command(":READ:SANalyzer1?", self._read)
        self.corrections()
        self.video("BANDwidth")
        self.setting(":INSTrument[:SELect]", "application", "SA", words("SA", "BASIC"))
        self.setting("[:SENSe]:FEED", "input", "RF", words("RF", "AREFerence"))
        self.setting("[:SENSe]:CORRection:SA[:RF]:GAIN", "external_gain", 0.0, between(-120, 120))
        self.setting("[:SENSe]:CORRection:IMPedance", "impedance", 50, OHMS)

    def _read(self, _):
        self.busy = 1
        self.finish()
        pairs = np.column_stack([self.frequency_hz, self.levels()]).ravel()
        if self.state["format"] == "ASC":
            return ",".join(map(str, pairs))
        return block(pairs.astype("<f8" if self.state["order"] == "SWAP" else ">f8").tobytes(), 5)


class RigolDsa800(Analyser):
    identity = "Rigol Technologies,DSA815,DSA8A000000000,00.01.19.00.02"
    points = 601

    def declare(self):
        self.common(
            rbw="[:SENSe]:BANDwidth:RESolution",
            mode=":TRACe1:MODE",
            detector="[:SENSe]:DETector[:FUNCtion]",
            count="[:SENSe]:SWEep:COUNt",
            attenuation="[:SENSe]:POWer[:RF]:ATTenuation",
            level=":DISPlay:WINdow:TRACe:Y:SCALe:RLEVel",
            unit=":UNIT:POWer",
            max_db=30,
        )
        self.setting(":FORMat[:TRACe][:DATA]", "format", "ASC", words("ASCii"))
        self.command("[:SENSe]:SWEep:POINts?", lambda _: self.points)
        self.corrections()
        self.video("BANDwidth")
        self.setting(":INPut:IMPedance", "impedance", 50, OHMS)
        self.setting(":CALCulate:NTData[:STATe]", "normalised", 0, switch)
        self.setting(":TRACe:MATH:STATe", "trace_math", 0, switch)
        self.command(":STATus:OPERation:CONDition?", lambda _: 8 * self.poll())
        self.command(
            ":TRACe:DATA?", lambda _: block(",".join(f" {v:.6e}" for v in self.levels()).encode())
        )


class SiglentSsa3000x(Analyser):
    identity = "Siglent Technologies,SSA3021X,SSA3XA0000000,1.3.9.10"
    points = 751
    has_error_queue = False

    def declare(self):
        level = ":DISPlay:WINDow:TRACe:Y[:SCALe]:RLEVel"
        self.common(
            rbw="[:SENSe]:BWIDth[:RESolution]",
            mode=":TRACe1:MODE",
            detector="[:SENSe]:DETector:TRACe1",
            count="[:SENSe]:SWEep:COUNt",
            attenuation="[:SENSe]:POWer[:RF]:ATTenuation",
            level=level,
            unit=":UNIT:POWer",
            max_db=51,
        )
        self.setting(level, "reference", -10.0, self._within_attenuation)
        self.setting(":FORMat[:TRACe][:DATA]", "format", "ASC", words("ASCii"))
        self.corrections()
        self.video("BWIDth")
        self.setting("[:SENSe]:CORRection:IMPedance", "impedance", "OHM50", words("OHM50", "OHM75"))
        self.setting(":CALCulate:NTData[:STATe]", "normalised", 0, switch)
        self.setting(":TRACe:MATH:TYPE", "trace_math", "OFF", words("OFF"))
        self.command(":TRACe:DATA?", lambda _: "".join(f"{v:.3f}," for v in self.levels()))

    def _within_attenuation(self, text):
        return min(float(text), self.state["attenuation"] - 20)


ANALYSERS = {
    "rohde-schwarz": RohdeSchwarz,
    "keysight": KeysightX,
    "rigol": RigolDsa800,
    "siglent": SiglentSsa3000x,
}
