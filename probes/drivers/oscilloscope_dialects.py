"""What each maker's oscilloscope is told, and how its codes become volts."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from probes.drivers.scpi import ScpiLink

OscilloscopeName = Literal["rigol", "keysight", "siglent"]
Width = Literal["byte", "word"]


@dataclass(frozen=True)
class Preamble:
    """One channel's record: volts = code × `volts_per_code` + `volts_at_zero`."""

    points: int
    interval_s: float
    volts_per_code: float
    volts_at_zero: float


@dataclass(frozen=True, kw_only=True)
class OscilloscopeDialect:
    """The commands of one maker's oscilloscopes.

    `{n}` stands for a channel's number. Each dictionary holds settings that are read back.
    """

    makers: tuple[str, ...]
    """One of these is in its answer to `*IDN?`."""
    set_up: dict[str, str]
    neutral: dict[str, str]
    """One plain record at a time, where a model has other modes. They are read back too."""
    one_megohm: str = "ONEMeg"
    channel: dict[str, str]
    """On, at full bandwidth. All dialects also take coupling, offset and scale."""
    probe_ratio: str = "{ratio}"
    run: tuple[str, ...]
    """Makes it acquire, or wait for a trigger, without end."""
    single: str
    """Takes one record. `{sources}` stands for the three channels."""
    status: tuple[str, str, str] | None
    """A query, its answer while a trigger is awaited, and the command that forces one.

    None where `single` holds back later commands until the record is complete.
    """
    source: str
    transfer: tuple[str, ...]
    """Sent before each channel is read. The preamble or the byte count shows what they did."""
    widths: dict[Width, tuple[str, str]]
    """The command for each width, and the codes' numpy type."""
    preamble: Callable[[ScpiLink, float], Preamble]
    """Asks for it. Its second argument is the probe ratio."""
    piece: tuple[str, ...] = ()
    """Selects points `first` to `last`, counted from 1, or from `offset`, counted from 0."""
    piece_points: int | str | None = None
    """The most points in a piece, or the query for that. None: the record comes whole."""
    short_pieces: bool = False
    """Whether some firmware sends fewer points than it was asked for, or counts them in words."""
    most_divisions: float = 16.0
    """How many divisions the converter's codes may span."""
    gap_s: Callable[[str], float] = lambda identity: 0.0
    """The pause that a model needs before each command."""
    fixed_memory: bool = False
    """Its depth cannot be set, and a record has only half of it while the oscilloscope runs."""
    depth: str | None = None
    """The query for the memory depth, where the preamble's count cannot be trusted."""
    no_data_code: int | None = None
    errors: str | None = ":SYSTem:ERRor?"


def _fields(link: ScpiLink) -> list[float]:
    if "," not in (reply := link.query(":WAVeform:PREamble?")):  # A DSO-X 2022A may send +0.
        reply = link.query(":WAVeform:PREamble?")
    return [float(field) for field in reply.split(",")]


def _rigol(link: ScpiLink, ratio: float) -> Preamble:
    _, mode, points, _, interval_s, _, _, step, origin, reference = _fields(link)
    if mode != 2:
        raise link.fault("offers its screen, not its memory")
    return Preamble(int(points), interval_s, step, -(origin + reference) * step)


def _keysight(link: ScpiLink, ratio: float) -> Preamble:
    _, _, points, _, interval_s, _, _, step, origin, reference = _fields(link)
    return Preamble(int(points), interval_s, step, origin - reference * step)


def _siglent(link: ScpiLink, ratio: float) -> Preamble:
    """Alone of the three, it leaves the probe ratio out."""
    link.write(":WAVeform:PREamble?")
    block = link.block()
    (word,) = struct.unpack_from("<h", block, 32)
    (points,) = struct.unpack_from("<i", block, 116)
    per_division, offset, codes, bits, interval_s = struct.unpack_from("<fff4xh2xf", block, 156)
    if bits > 8 and not word:  # The high byte comes alone, under the scale of the whole word.
        codes /= 256
        offset -= per_division / codes / 2  # The byte that is cut off averages half a code.
    return Preamble(points, interval_s, ratio * per_division / codes, -ratio * offset)


DIALECTS: dict[OscilloscopeName, OscilloscopeDialect] = {
    "rigol": OscilloscopeDialect(
        makers=("RIGOL",),
        set_up={":ACQuire:TYPE": "NORMal"},
        neutral={":TIMebase:ROLL": "OFF", ":TIMebase:MODE": "MAIN"},
        one_megohm="OMEG",
        channel={":CHANnel{n}:DISPlay": "ON", ":CHANnel{n}:BWLimit": "OFF"},
        run=(":TRIGger:SWEep NORMal", ":RUN"),
        single=":SINGle",
        status=(":TRIGger:STATus?", "WAIT", ":TFORce"),
        source="CHANnel{n}",
        transfer=(":WAVeform:MODE RAW",),
        widths={"byte": (":WAVeform:FORMat BYTE", "u1")},
        preamble=_rigol,
        piece=(":WAVeform:STARt {first}", ":WAVeform:STOP {last}"),
        piece_points=250_000,
        depth=":ACQuire:MDEPth?",
    ),
    "keysight": OscilloscopeDialect(
        makers=("KEYSIGHT", "AGILENT"),
        set_up={
            ":ACQuire:TYPE": "NORMal",
            ":ACQuire:MODE": "RTIMe",
            ":TIMebase:MODE": "MAIN",
            ":TRIGger:SWEep": "AUTO",
            ":WAVeform:UNSigned": "ON",
            ":WAVeform:BYTeorder": "MSBFirst",
        },
        neutral={},
        channel={":CHANnel{n}:DISPlay": "ON", ":CHANnel{n}:BWLimit": "OFF"},
        run=(":RUN",),
        single=":DIGitize {sources}",
        status=None,
        source="CHANnel{n}",
        transfer=(":WAVeform:POINts:MODE RAW", ":WAVeform:POINts MAX"),
        widths={"byte": (":WAVeform:FORMat BYTE", "u1"), "word": (":WAVeform:FORMat WORD", ">u2")},
        preamble=_keysight,
        fixed_memory=True,
        no_data_code=0,
    ),
    "siglent": OscilloscopeDialect(
        makers=("SIGLENT",),
        set_up={":ACQuire:TYPE": "NORMal", ":WAVeform:INTerval": "1"},
        neutral={":ACQuire:MODE": "YT", ":ACQuire:SEQuence": "OFF", ":WAVeform:BYTeorder": "LSB"},
        channel={":CHANnel{n}:SWITch": "ON", ":CHANnel{n}:BWLimit": "FULL"},
        probe_ratio="VALue,{ratio}",
        run=(":TRIGger:MODE NORMal", ":TRIGger:RUN"),
        single=":TRIGger:MODE SINGle",
        status=(":TRIGger:STATus?", "READY", ":TRIGger:MODE FTRIG"),
        source="C{n}",
        transfer=(":WAVeform:STARt 0", ":WAVeform:POINt 0"),
        widths={"byte": (":WAVeform:WIDTh BYTE", "i1"), "word": (":WAVeform:WIDTh WORD", "<i2")},
        preamble=_siglent,
        piece=(":WAVeform:STARt {offset}", ":WAVeform:POINt {count}"),
        piece_points=":WAVeform:MAXPoint?",
        short_pieces=True,
        most_divisions=33.0,  # An SDS6000A's span 24, and 32 on its finer scales.
        gap_s=lambda identity: (
            0.05 if re.search(r"SDS2\d+X ?(PLUS|\+)", identity.upper()) else 0.005
        ),
        errors=None,
    ),
}
