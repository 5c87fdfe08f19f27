"""The Grbl emulator is sent what real firmware was sent, and must answer alike, and when it did."""

import ast
import re

import pytest

from tests.motion.emulators.grbl import GrblEmulator
from tests.shared import shared_file

PARTS = (
    "01-connect-settings-errors",
    "02-move-hold-reset-jog",
    "03-status-masks-inches-wco",
    "04-homing-limits-alarms",
)
RECORDINGS = [
    *(("grbl", "XYZ", f"grbl11-{part}") for part in PARTS),
    *(("grblhal", "XYZ", f"grblhal3-{part}") for part in PARTS),
    ("grblhal", "XYZABC", "grblhal6-05-rotary"),
]
# Lines that the emulator leaves out or shortens.
UNMODELLED = re.compile(r"\[(HLP|NEWOPT|SIGNALS|NVS|DRIVER|G59\.\d|MSG:\]|MSG:Sleeping)")


def essence(lines, settings):
    """Of a status its state and position, of a setting its value, and of the rest all."""
    kept = []
    for line in lines:
        if status := re.match(r"<([\w:]+)\|(.Pos):([^|>]*)", line):
            kept.append((f"{status[1]} {status[2]}", [float(v) for v in status[3].split(",")]))
        elif setting := re.fullmatch(r"\$(\d+)=(.*)", line):
            if int(setting[1]) in settings:
                kept.append((f"${setting[1]}", [float(setting[2])]))
        elif line.startswith("[GC:"):
            kept.append((" ".join(line.split()[:6]), []))
        elif not UNMODELLED.match(line):
            # Homing cut short by a reset gave alarm 6 or 8, by the phase that it was in.
            kept.append((line.replace("ALARM:8", "ALARM:6"), []))
    return kept


def events(path):
    """(seconds, what, bytes) from the first thing sent."""
    found = []
    for line in path.read_text(encoding="utf-8").splitlines():
        if match := re.match(r" *([\d.]+) (TX|RX) (.*)", line):
            if found or match[2] == "TX":
                found.append((float(match[1]), match[2], ast.literal_eval(match[3])))
                # The recorded machine was slow to read. Its moves began with their `ok`.
                if found[-1][2] == b"ok\r\n" and re.match(rb"(G53 )?G1 ", found[-2][2]):
                    found[-2] = (found[-1][0], *found[-2][1:])
        elif line.startswith("# power cycle"):
            found.append((found[-1][0], "reboot", b""))
    return [*found, (found[-1][0], "TX", b"")]


@pytest.mark.parametrize(("flavour", "letters", "name"), RECORDINGS)
def test_the_emulator_answers_as_recorded(flavour, letters, name):
    grbl = GrblEmulator(flavour, letters, start=(-5, -5, -5, 0, 0, 0)[: len(letters)])
    grbl.sent.clear()
    recorded, last, cut_short = [], None, False
    for seconds, what, data in events(shared_file(f"motion/transcripts/{name}.txt")):
        if what == "RX":
            recorded.append(data.decode().rstrip("\r\n"))
            continue
        grbl.run_until(grbl.now + (seconds - (last or seconds)))
        last = seconds
        expected = essence(recorded, grbl.settings)
        if len(essence(grbl.sent, grbl.settings)) < len(expected):
            grbl.run_until(grbl.now + 0.15)
        answered = essence(grbl.sent, grbl.settings)
        where = f"before {data} at {seconds} s"
        assert [text for text, _ in answered] == [text for text, _ in expected], where
        for (text, values), (_, real) in zip(answered, expected, strict=True):
            # Where a move is caught or cut short depends on the timing, which is approximate.
            cut_short |= text.startswith(("Hold", "ALARM:1", "ALARM:6"))
            loose = cut_short or text.startswith(("Run", "Jog"))
            assert values == pytest.approx(real, abs=2.0 if loose else 1e-9), where
        recorded.clear()
        grbl.sent.clear()
        grbl.fail("reboot") if what == "reboot" else grbl.feed(data)
