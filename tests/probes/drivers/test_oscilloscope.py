import math
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError

from geometry.records import InputError
from probes.drivers.oscilloscope import OscilloscopeProbe
from probes.drivers.oscilloscope_dialects import DIALECTS
from probes.probe import ProbeFault
from tests.probes.emulators.bench import FINAL, FLAT, SURVEY, Bench, Stopped, decibels, doubts
from tests.probes.emulators.oscilloscopes import OSCILLOSCOPES
from tests.probes.emulators.scpi import block

every_dialect = pytest.mark.parametrize("dialect", OSCILLOSCOPES)
AUDIO = (3e3, 40e3)
"""A range that a second of the emulators' usual memory can sample."""


def sine(*rms, hertz=4321.0):
    """A linearly polarised field, in A/m on each axis, as a flat probe's volts."""
    return lambda t: np.outer(np.sin(2 * np.pi * hertz * t), rms) * math.sqrt(2) / FLAT


def windowed(rms, hertz=4321.0, highest_hz=AUDIO[1]):
    """Equation 8 for a sine, with the window on its crest."""
    return rms * math.sqrt(1 + np.sinc(2 * hertz / highest_hz))


def connected(dialect, scope, bench=None, range_hz=AUDIO, **settings):
    settings = {"dialect": dialect, "factors": "flat.csv"} | settings
    spec = {"domain": "time", "range_hz": range_hz}
    return (bench or Bench()).connected(OscilloscopeProbe, scope, settings, **spec)


@every_dialect
@pytest.mark.slow
def test_a_whole_second_of_the_full_range(dialect):
    """The standard's values: 50 A/m RMS at 100 kHz is 70.7 A/m with T = 0.1 µs."""
    depth = 24_000_000 if dialect == "rigol" else 20_000_000
    scope = OSCILLOSCOPES[dialect](sine(30, 0, 40, hertz=1e5), depth, repeat=10_000)
    with connected(dialect, scope, range_hz=(3e3, 10e6)) as probe:
        probe.read(SURVEY)
        records, reading = scope.records, probe.read(FINAL)
    assert doubts(reading) == []
    assert abs(decibels(reading.value, 70.71)) < 0.2
    assert reading.duration_s == depth / 20e6
    assert scope.records == records + 1
    assert scope.state["acquisition"] == "NORM"


@every_dialect
def test_the_dry_run_knows_that_a_survey_takes_a_record_and_may_fetch_it_whole(dialect):
    settings = {
        "dialect": dialect,
        "factors": "flat.csv",
        "resource": "TCPIP::127.0.0.1::1::SOCKET",
    }
    probe = Bench().build(OscilloscopeProbe, settings, domain="time")
    assert probe.seconds(SURVEY)[0] > 1
    assert (probe.seconds(SURVEY) == probe.seconds(FINAL)) == (dialect == "keysight")


@every_dialect
def test_the_scale_follows_the_field_up_and_down(dialect):
    scope = OSCILLOSCOPES[dialect](sine(0, 0, 0))
    with connected(dialect, scope) as probe:
        for level in (50, 9000, 4, 33, 700, 120):
            scope.signal = sine(0.6 * level, -0.8 * level, 0)
            reading = probe.read(FINAL)
            assert doubts(reading) == []
            assert abs(decibels(reading.value, windowed(level))) < 0.2, level


@every_dialect
def test_axes_are_simultaneous_and_each_has_its_own_channel_and_factor(dialect):
    def circular(t):
        phase = 2 * np.pi * 4321 * t
        x, z = 50 * np.cos(phase), 50 * np.sin(phase) * 10**0.3  # z's factor is 6 dB lower.
        return np.column_stack([z, x, 0 * t]) / FLAT

    scope = OSCILLOSCOPES[dialect](circular)
    with connected(dialect, scope, factors="xyz.csv", channels=(2, 3, 1)) as probe:
        # The channels share a scale, so x has few codes. Any mix-up costs 3 dB or more.
        assert abs(decibels(probe.read(FINAL).value, 50)) < 0.3


@every_dialect
@pytest.mark.parametrize("sample", [0, 249_999, 250_000, 599_992])
def test_a_short_burst_is_found_in_any_piece(dialect, sample):
    def burst(t):
        volts = np.zeros((len(t), 3))
        volts[sample : sample + 8, 1] = -0.65
        return volts

    scope = OSCILLOSCOPES[dialect](burst, depth=600_000)
    scope.piece_points = 250_000
    with connected(dialect, scope, range_hz=(3e3, 1e5)) as probe:
        reading = probe.read(FINAL)
    assert doubts(reading) == []
    assert abs(decibels(reading.value, 650)) < 0.2


@every_dialect
def test_pieces_are_never_passed_off_as_a_second(dialect):
    scope = OSCILLOSCOPES[dialect](sine(400, 0, 0), depth=50_000)
    with connected(dialect, scope) as probe:
        reading = probe.read(FINAL)
        assert doubts(probe.read(SURVEY)) == []
    assert doubts(reading) == ["5.4.3.2"]
    assert reading.duration_s == pytest.approx(0.6 if dialect == "rigol" else 0.5)
    assert "in 2 separate record(s)" in reading.findings[0].message
    assert abs(decibels(reading.value, windowed(400))) < 0.2


@every_dialect
def test_a_rate_that_would_alias_is_a_fault(dialect):
    scope = OSCILLOSCOPES[dialect](sine(400, 0, 0))
    with connected(dialect, scope) as probe:
        scope.state["timebase"] = 1.0  # Somebody turned the knob.
        with pytest.raises(ProbeFault, match="range needs 80 kHz"):
            probe.read(FINAL)
        scope.fastest_hz = 50e3
        with pytest.raises(ProbeFault, match="samples at 50 kHz"):
            probe.connect()


@every_dialect
def test_clipping_on_the_coarsest_scale_is_invalid(dialect):
    with connected(dialect, OSCILLOSCOPES[dialect](sine(0, 0, 30_000))) as probe:
        reading = probe.read(FINAL)
    assert doubts(reading) == ["5.3.5.3"]
    assert reading.value > 20_000


def test_a_peak_that_clipped_and_never_came_again_is_not_forgotten():
    scope = OSCILLOSCOPES["rigol"](lambda t: sine(20 if scope.records else 5000, 0, 0)(t))
    with connected("rigol", scope) as probe:
        reading = probe.read(FINAL)
    assert doubts(reading) == ["5.4.3.2"]
    assert "not again" in reading.findings[0].message


def test_a_maximum_that_keeps_growing_has_not_converged():
    def growing(t):
        return sine(1, 0, 0)(t) * (250 * 1.2 ** (scope.records + t[:, None]))

    scope = OSCILLOSCOPES["siglent"](growing)
    with connected("siglent", scope, most_records=1) as probe:
        assert doubts(probe.read(FINAL)) == ["5.4.3.2"]


@every_dialect
@pytest.mark.parametrize("ratio", [1, 10])
def test_the_probe_ratio_is_applied_exactly_once(dialect, ratio):
    scope = OSCILLOSCOPES[dialect](sine(300 / ratio, 0, 0))
    with connected(dialect, scope, probe_ratio=ratio) as probe:
        assert abs(decibels(probe.read(FINAL).value, windowed(300))) < 0.2


@every_dialect
def test_an_offset_has_the_right_sign(dialect):
    scope = OSCILLOSCOPES[dialect](lambda t: np.outer(np.ones_like(t), [0.6, 0, 0]))
    with connected(dialect, scope) as probe:
        scope.state["offset1"] = -0.4
        assert probe.read(SURVEY).value == pytest.approx(600, rel=0.01)


def test_siglents_worked_example():
    """Code -11 at 10 V per division, 30 codes per division and 14.5 V of offset is -18.167 V."""
    data = bytearray(346)
    struct.pack_into("<fff", data, 156, 10, 14.5, 30)
    struct.pack_into("<h", data, 172, 8)
    link = SimpleNamespace(write=lambda _: None, block=lambda: data)
    preamble = DIALECTS["siglent"].preamble(link, 1)
    assert -11 * preamble.volts_per_code + preamble.volts_at_zero == pytest.approx(-18.167, 1e-4)


@pytest.mark.parametrize("dialect", ["keysight", "siglent"])
@pytest.mark.parametrize(("width", "within_db"), [("byte", 0.15), ("word", 0.05)])
def test_bytes_and_words_agree(dialect, width, within_db):
    with connected(dialect, OSCILLOSCOPES[dialect](sine(0, 400, 0)), width=width) as probe:
        assert abs(decibels(probe.read(FINAL).value, windowed(400))) < within_db


@pytest.mark.parametrize("auto_depth", [False, True])
def test_a_preamble_that_gives_the_screens_1200_points_does_not_shorten_the_record(auto_depth):
    scope = OSCILLOSCOPES["rigol"](sine(400, 0, 0), depth=120_000)
    scope.preamble_points, scope.auto_depth = 1200, auto_depth
    with connected("rigol", scope) as probe:
        reading = probe.read(FINAL)
    assert doubts(reading) == []
    assert reading.duration_s == pytest.approx(1.0 if auto_depth else 1.2)


@every_dialect
@pytest.mark.parametrize(
    ("query", "reply", "message"),
    [
        ("DATA?", block(b"\x50" * 20_020), "sent 20,020 bytes"),
        ("DATA?", block(b""), "sent 0 bytes"),
        ("PREamble?", block(b"1,2,3"), "preamble that cannot be read"),
    ],
    ids=["short", "empty", "preamble"],
)
def test_a_failed_piece_is_a_fault_never_a_short_record(dialect, query, reply, message):
    scope = OSCILLOSCOPES[dialect](sine(400, 0, 0))
    third = lambda line: query in line and scope.state["source"].endswith("3")  # noqa: E731
    scope.tamper = lambda line, whole: reply + b"\n" if third(line) else whole
    with connected(dialect, scope) as probe, pytest.raises(ProbeFault, match=message):
        probe.read(FINAL)


def test_holes_in_a_record_are_a_fault():
    scope = OSCILLOSCOPES["keysight"](sine(400, 0, 0))
    scope.tamper = lambda line, reply: reply[:-2] + b"\0\n" if "DATA?" in line else reply
    with connected("keysight", scope) as probe, pytest.raises(ProbeFault, match="holes"):
        probe.read(FINAL)


@pytest.mark.parametrize("dialect", ["rigol", "siglent"])
def test_a_record_that_never_ends_is_a_fault_and_can_be_stopped(dialect):
    scope, bench = OSCILLOSCOPES[dialect](sine(400, 0, 0)), Bench()
    scope.status = lambda: "RUN"
    with connected(dialect, scope, bench, timeout_s=1.0) as probe:
        with pytest.raises(ProbeFault, match="did not finish its record"):
            probe.read(FINAL)
        probe.connect()
        bench.stop_at_s = bench.clock.now() + 1
        with pytest.raises(Stopped):
            probe.read(FINAL)


@pytest.mark.parametrize(
    ("settings", "spec", "error", "message"),
    [
        ({"factors": "loop.csv"}, {}, InputError, "must be flat"),
        ({"factors": "short.csv"}, {}, InputError, "never extrapolated"),
        ({}, {"axes": 1}, InputError, "three axes at once"),
        ({}, {"domain": "frequency"}, InputError, 'domain = "time"'),
        ({"channels": (1, 1, 2)}, {}, ValidationError, "three different"),
        ({"width": "word"}, {}, ValidationError, "only width"),
    ],
)
def test_what_cannot_work_is_refused_before_connecting(settings, spec, error, message):
    usual = {"dialect": "rigol", "factors": "flat.csv", "resource": "TCPIP::127.0.0.1::1::SOCKET"}
    with pytest.raises(error, match=message):
        Bench().build(OscilloscopeProbe, usual | settings, **{"domain": "time"} | spec)
