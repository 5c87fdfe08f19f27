"""The oscilloscope driver against simulators that other people wrote, over a loopback socket.

They run after `pip install labmcp-rigol-scope scpi-instrument-control`. Neither simulator knows
`:ACQuire:TYPE`, so that one setting is answered here.
"""

import math
from contextlib import suppress

import pytest

from probes.drivers.oscilloscope import OscilloscopeProbe
from tests.probes.emulators.bench import FINAL, FLAT, Bench, decibels, doubts


class Bridge:
    def __init__(self, answer):
        self._answer = answer

    def answer(self, line):
        if line.startswith(":ACQuire:TYPE"):
            return b"NORM\n" if line.endswith("?") else b""
        return self._answer(line)


def final_reading(answer, highest_hz, **settings):
    settings |= {"factors": "flat.csv", "timeout_s": 2.0}
    spec = {"domain": "time", "range_hz": (3e3, highest_hz)}
    with Bench().connected(OscilloscopeProbe, Bridge(answer), settings, **spec) as probe:
        return probe.read(FINAL)


@pytest.mark.parametrize(("model", "ratio"), [("DS1104Z", 10), ("MSO5074", 1), ("DHO804", 1)])
def test_rigol(model, ratio):
    """It shows a 3 V square wave and a 1 V sine whose crests meet, in at most 10,000 points."""
    module = pytest.importorskip("labmcp_rigol_scope.simulator")
    scope = module.RigolScopeSimulator(model)
    reading = final_reading(
        lambda line: scope.handle_bytes(f"{line}\n".encode()),
        1e5,
        dialect="rigol",
        probe_ratio=ratio,
    )
    assert abs(decibels(reading.value, FLAT * math.hypot(3, 1))) < 0.2
    assert set(doubts(reading)) == {"5.4.3.2"}
    assert reading.duration_s <= 0.05


@pytest.mark.parametrize("width", ["byte", "word"])
@pytest.mark.parametrize("ratio", [1, 10])
def test_siglent(width, ratio):
    """Sines of 0.3, 0.4 and 1.2 V in phase, for one second that comes in four pieces."""
    mock = pytest.importorskip("scpi_control.connection.mock")
    sine = pytest.importorskip("scpi_control.signal_synth").SignalSpec
    silence = pytest.importorskip("scpi_control.exceptions").SiglentTimeoutError
    scope = mock.MockConnection(
        idn="Siglent Technologies,SDS824X HD,MOCK0001,3.8.12",
        signals={n: sine(frequency=3217, amplitude=v) for n, v in enumerate([0.3, 0.4, 1.2], 1)},
        sample_rate=2e5,
    )
    scope.record_length, scope.max_points = 200_000, 60_000
    scope.connect()

    def answer(line):
        if line == ":TRIGger:RUN":  # Its trigger status follows a script, not the commands.
            scope.trigger_status = ["Ready"]
        if line.endswith("?") and line not in (":WAVeform:PREamble?", ":WAVeform:DATA?"):
            with suppress(silence):
                return f"{scope.query(line)}\n".encode()
            return b""
        scope.write(line)
        return scope.read_raw() if line.endswith("?") else b""

    reading = final_reading(answer, 1e5, dialect="siglent", width=width, probe_ratio=ratio)
    assert abs(decibels(reading.value, FLAT * 1.3)) < 0.2
    assert (doubts(reading), reading.duration_s) == ([], 1.0)
