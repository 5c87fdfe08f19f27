"""What each maker's spectrum analyser is told, and how it answers."""

from dataclasses import dataclass
from typing import Literal

AnalyserName = Literal["rohde-schwarz", "keysight", "rigol", "siglent"]

OVERLOADED = 1 | 4
"""The RF input and the IF path."""
INPUT_DISCONNECTED = 8

_TABLES_OFF = {":CORR:CSET:ALL:STAT": "OFF"}
_PREAMPLIFIER_OFF = {":POW:GAIN": "OFF"}
_TRUE_FREQUENCY = {":FREQ:OFFS": "0"}
_FULL_VIDEO = {":BAND:VID:AUTO": "ON", ":BAND:VID:RAT": "1"}


@dataclass(frozen=True, kw_only=True)
class AnalyserDialect:
    """The commands of one maker's analysers.

    A header stands without its value; each setting is read back by its `?` form.
    """

    makers: tuple[str, ...]
    """One of these is in its answer to `*IDN?`."""
    set_up: dict[str, str]
    """Peak detector, dBm, and no offset on the level."""
    application: dict[str, str]
    """Selects the swept analyser, where a model has other applications."""
    corrections: dict[str, str]
    """Switches off the gains and tables that are added to a trace. They outlast a preset."""
    transducers: str | None = None
    """The node of correction tables that are switched off by name."""
    neutral: dict[str, str]
    """All else that bears on a trace, where a model has it. A preset may be the last user's own."""
    trace_format: tuple[str, ...]
    """Not read back: a reply in another format is refused when it comes."""
    rbw: str
    trace_mode: str
    """Takes `WRITe` and `MAXHold`."""
    sweep_count: str
    attenuation: str
    reference_level: str
    points: str | int = ":SENS:SWE:POIN?"
    start: str = ":INIT:IMM"
    done: tuple[str, int, int] | None
    """A query, a mask and what the masked reply is once the sweeps are over."""
    trace: str
    """Empty where `start` itself answers with the trace."""
    reply: Literal["text", "text block", "pairs"]
    """`pairs` is a block of little-endian doubles, frequency and level in turn."""
    bin_centres: bool = False
    """Whether the first and last points lie half a step inside the span."""
    coupling: str | None = None
    overload: str | None = None
    """The status register whose bits are those of `OVERLOADED` and `INPUT_DISCONNECTED`."""
    duration: str | None = None
    """The query for a sweep's time with its processing."""
    errors: str | None = ":SYST:ERR?"
    lowest_hz: float = 0.0
    max_attenuation_db: int = 40


DIALECTS: dict[AnalyserName, AnalyserDialect] = {
    "rohde-schwarz": AnalyserDialect(
        makers=("ROHDE",),
        set_up={
            ":SENS:WIND1:DET1:FUNC": "POSitive",
            ":CALC1:UNIT:POW": "DBM",
            ":DISP:WIND1:TRAC1:Y:SCAL:RLEV:OFFS": "0",
        },
        application={":INST:SEL": "SANalyzer"},
        corrections={},
        transducers=":CORR:TRAN",
        neutral={
            ":INP:SEL": "RF",
            ":INP:IMP": "50",
            ":INP:GAIN:STAT": "OFF",
            ":INP:EGA:STAT": "OFF",
            ":CORR:STAT": "OFF",
            ":CALC:MATH:STAT": "OFF",
            **_TRUE_FREQUENCY,
            **_FULL_VIDEO,
        },
        trace_format=(":FORM:DATA ASC",),
        rbw=":BAND:RES",
        trace_mode=":DISP:WIND1:TRAC1:MODE",
        sweep_count=":SENS:SWE:COUN",
        attenuation=":INP:ATT",
        reference_level=":DISP:WIND1:TRAC1:Y:SCAL:RLEV",
        start=":INIT",
        done=("*OPC?", 1, 1),
        trace=":TRAC:DATA? TRACE1",
        reply="text",
        bin_centres=True,
        coupling=":INP:COUP",
        overload=":STAT:QUES:POW",
        duration=":SWE:DUR?",
    ),
    "keysight": AnalyserDialect(
        makers=("KEYSIGHT", "AGILENT"),
        set_up={
            ":SENS:DET:TRAC": "POSitive",
            ":UNIT:POW": "DBM",
            ":DISP:WIND:TRAC:Y:RLEV:OFFS": "0",
            ":FORM:BORD": "SWAPped",
        },
        application={":INST:SEL": "SA"},
        corrections={":CORR:SA:GAIN": "0", **_TABLES_OFF},
        neutral={
            ":FEED": "RF",
            ":CORR:IMP": "50",
            **_PREAMPLIFIER_OFF,
            **_TRUE_FREQUENCY,
            **_FULL_VIDEO,
        },
        trace_format=(":FORM REAL,64",),
        rbw=":SENS:BAND:RES",
        trace_mode=":TRAC1:TYPE",
        sweep_count=":SENS:AVER:COUN",
        attenuation=":SENS:POW:ATT",
        reference_level=":DISP:WIND:TRAC:Y:RLEV",
        start=":READ:SAN1?",
        done=None,
        trace="",
        reply="pairs",
        coupling=":INP:COUP",
    ),
    "rigol": AnalyserDialect(
        makers=("RIGOL",),
        set_up={
            ":SENS:DET:FUNC": "POSitive",
            ":UNIT:POW": "DBM",
            ":DISP:WIN:TRAC:Y:SCAL:RLEV:OFFS": "0",
        },
        application={},
        corrections=_TABLES_OFF,
        neutral={
            ":INP:IMP": "50",
            ":CALC:NTD:STAT": "OFF",
            ":TRAC:MATH:STAT": "OFF",
            **_PREAMPLIFIER_OFF,
            **_TRUE_FREQUENCY,
            **_FULL_VIDEO,
        },
        trace_format=(":FORM:TRAC:DATA ASC",),
        rbw=":SENS:BAND:RES",
        trace_mode=":TRAC1:MODE",
        sweep_count=":SENS:SWE:COUN",
        attenuation=":SENS:POW:RF:ATT",
        reference_level=":DISP:WIN:TRAC:Y:SCAL:RLEV",
        done=(":STAT:OPER:COND?", 8, 0),
        trace=":TRAC:DATA? TRACE1",
        reply="text block",
        lowest_hz=9e3,
        max_attenuation_db=30,
    ),
    "siglent": AnalyserDialect(
        makers=("SIGLENT",),
        set_up={
            ":DET:TRAC1": "POSitive",
            ":UNIT:POW": "DBM",
            ":DISP:WIND:TRAC:Y:SCAL:RLEV:OFFS": "0",
        },
        application={},
        corrections=_TABLES_OFF,
        neutral={
            ":CORR:IMP": "OHM50",
            ":CALC:NTD:STAT": "OFF",
            ":TRAC:MATH:TYPE": "OFF",
            ":BWID:VID:AUTO": "ON",
            ":BWID:VID:RAT": "1",
            **_PREAMPLIFIER_OFF,
            **_TRUE_FREQUENCY,
        },
        trace_format=(":FORM:TRAC:DATA ASC",),
        rbw=":SENS:BWID:RES",
        trace_mode=":TRAC1:MODE",
        sweep_count=":SENS:SWE:COUN",
        attenuation=":POW:ATT",
        reference_level=":DISP:WIND:TRAC:Y:RLEV",
        points=751,
        done=("*OPC?", 1, 1),
        trace=":TRAC:DATA? 1",
        reply="text",
        errors=None,
        lowest_hz=9e3,
    ),
}
