"""Fuzzes the readers of tables and of typed answers.

Run as `python -m benchmarks.fuzz_tables [--seconds 600] [--only tables|typed] [--keep DIR]`. Each
table goes to `inspect` and to the analysis of its kind, with `--columns` or `--unit` now and then.
"""

import argparse
import json
import random
import sys
import tempfile
import zlib
from functools import partial
from pathlib import Path

from benchmarks.fuzzing import fuzz, mutate
from geometry.records import InputError
from probes.drivers.typed import parse
from probes.files.description import describe
from probes.files.factors import FactorTable
from probes.files.hints import Hints
from probes.files.measurements import spectrum_reading, waveform_reading
from probes.signal.units import level_unit
from scanner import api
from tests.probes import disguises

CASES = Path(__file__).parents[1] / "tests/probes/files"
FLAT = FactorTable.read(b"frequency_hz,af (dBS/m)\n1,60\n1e10,60\n", "flat.csv")
HINTS = (
    *[(None, None)] * 9,
    ("frequency_hz,level", "dBm"),
    ("frequency,total,-,-,-", "Hz,A/m"),
    ("time_s,x,y,z", None),
    ("field,x,y,z,value,unit,duration", "mm,s"),
    (None, "mT"),
    (None, "kHz,dB(S/m)"),
)
WORDS = (
    *("mT", "T", "G", "µT", "dBm", "dB", "dBµV", "A/m", "kV/m", "%", "dB/m", "dB(S/m)", "Hz"),
    *("kHz", "ms", "s", "mm", "∞", "~", "x10", "millitesla", "x", "y", "z", "Total", "Max"),
    *("Unit", "RBW", "Detector", "DATA", "BEGIN", "END", "Sequence", "Values", "Time", "Frequency"),
    *("(", ")", " in ", " + ", "Segments,1,SegmentSize,", "! DATA ", "Level Offset,", "value"),
)
ANSWERS = (
    "12.5",
    "12,5 3 4 µT",
    "1,2,3 V/m",
    "127.7 kHz: 12,5 3 4 µT + 383 kHz: 1.2 µT",
    "6.78MHz=-20.5;-21;-1e1 dBm",
    "1 200,5 mG",
)


def with_words(data: bytes, rng: random.Random) -> bytes:
    """Also puts in the words to which the readers react."""
    if rng.random() < 0.7:
        return mutate(data, rng)
    at = rng.randint(0, len(data))
    word = rng.choice(WORDS) + rng.choice(("", "", ",", " ", "\n"))
    return data[:at] + word.encode() * rng.choice((1, 1, 1, 1, 300)) + data[at:]


def tables() -> list[bytes]:
    makers = (disguises.spectrum, disguises.waveform, disguises.points)
    made = [make(random.Random(seed), 100).text.encode() for make in makers for seed in range(15)]
    kept = [path for folder in ("cases", "layouts") for path in sorted((CASES / folder).iterdir())]
    return made + [path.read_bytes() for path in kept if not path.name.startswith("long")]


def read_table(path: Path, data: bytes) -> None:
    path.write_bytes(data)
    columns, unit = HINTS[zlib.crc32(data) % len(HINTS)]
    hints = Hints.of(columns, unit, "H")
    facts = describe(path, hints)
    json.dumps(facts, allow_nan=False)
    factors = [FLAT] if facts.get("unit") in ("V", "mV", "dBm", "dBµV", "dBu") else []
    match facts["kind"]:
        case "spectrum":
            spectrum_reading([path], "H", factors=factors, hints=hints)
        case "waveform":
            rate_hz = None if facts["rate_hz"] else 1e6
            waveform_reading([path], "H", factors=factors, rate_hz=rate_hz, hints=hints)
        case "factors":
            table = FactorTable.read(data, path.name, "H")
            table.check("H")
            table.factor(table.range_hz)
        case _:
            api.analyse(path, columns=columns, unit=unit)


def read_answer(data: bytes) -> None:
    usual = level_unit("A/m") if len(data) % 2 else None
    parse(data.decode(errors="replace"), usual)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="for each reader")
    parser.add_argument("--only", choices=("tables", "typed"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the inputs that fail")
    options = parser.parse_args()
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        for name, read, samples in (
            ("tables", partial(read_table, Path(folder, "table.csv")), tables()),
            ("typed", read_answer, [answer.encode() for answer in ANSWERS]),
        ):
            if options.only in (None, name):
                run = partial(fuzz, seed=options.seed, mutation=with_words)
                outcome = run(name, read, samples, InputError, options.seconds)
                outcome.report(options.keep)
                failed |= bool(outcome.failures)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
