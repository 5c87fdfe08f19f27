import itertools
import re

import numpy as np
import pytest
from pydantic import ValidationError

from geometry.records import InputError
from probes.drivers.analyser import AnalyserProbe
from probes.drivers.sweeping import bands
from probes.probe import ProbeFault, ReadRequest
from probes.readings import counted
from probes.signal.sequential import combined
from tests.probes.emulators.analysers import ANALYSERS, volts
from tests.probes.emulators.bench import (
    FINAL,
    FLAT,
    SURVEY,
    Bench,
    Stopped,
    decibels,
    doubts,
    loop_volts,
)

every_dialect = pytest.mark.parametrize("dialect", ANALYSERS)
UNFLAGGED = ["keysight", "rigol", "siglent"]
NOWHERE = "TCPIP::127.0.0.1::1::SOCKET"
"""For probes that are never connected."""


def keys(dialect, **settings):
    full_range = dialect in ("rohde-schwarz", "keysight")
    usual = {"dialect": dialect, "factors": "flat.csv"} | ({"coupling": "DC"} if full_range else {})
    return usual | settings, {"axes": 1, "range_hz": (3e3 if full_range else 9e3, 10e6)}


def connected(dialect, instrument, bench=None, axes=1, **settings):
    settings, spec = keys(dialect, **settings)
    return (bench or Bench()).connected(
        AnalyserProbe, instrument, settings, **spec | {"axes": axes}
    )


def fed(dialect, field, **options):
    """An analyser behind a flat probe in a field of {hertz: A/m}, which may be changed later."""
    return ANALYSERS[dialect](lambda: {hz: each / FLAT for hz, each in field.items()}, **options)


@pytest.mark.parametrize("span", [(3e3, 10e6), (9e3, 10e6), (3e3, 301e3), (1e5, 2e5), (29e3, 31e3)])
def test_the_rbw_is_1_to_10_percent_of_every_frequency(span):
    found = bands(*span)
    assert (found[0].start_hz, found[-1].stop_hz) == span
    assert all(later.start_hz <= first.stop_hz for first, later in itertools.pairwise(found))
    assert all(0.01 * band.stop_hz <= band.rbw_hz <= 0.1 * band.start_hz for band in found)
    assert len(found) <= 4


@every_dialect
def test_a_final_reading_finds_every_component_through_a_loop(dialect):
    field = {21e3: 5.0, 127.7e3: 30.0, 383.1e3: 10.0, 638.5e3: 0.5, 6.78e6: 1.5}
    analyser = ANALYSERS[dialect](lambda: {hz: loop_volts(hz, h) for hz, h in field.items()})
    with connected(dialect, analyser, factors="loop.csv") as probe:
        reading = probe.read(FINAL)
    assert doubts(reading) == []
    assert abs(decibels(reading.value, 46.5)) < 0.2
    found = counted(reading.components)
    assert [each.frequency_hz for each in found] == pytest.approx(
        [21e3, 127.7e3, 383.1e3, 6.78e6], 0.02
    )
    assert [each.x for each in found] == pytest.approx([5, 30, 10, 1.5], rel=0.023)
    assert max(reading.curve.y) == pytest.approx(30, rel=0.023)
    assert all((run["detector"], run["mode"]) == ("POS", "MAXH") for run in analyser.runs)
    assert analyser.errors == []


@every_dialect
def test_a_carrier_counts_once_wherever_it_falls_among_the_bands(dialect):
    field = {}
    edges = np.outer([30e3, 300e3, 3e6], [0.9, 0.99, 1.0, 1.004, 1.03]).ravel()
    with connected(dialect, fed(dialect, field)) as probe:
        for hertz in [*edges.tolist(), 9.1e3, 9.99e6]:
            field.clear()
            field[hertz] = 50.0
            reading = probe.read(SURVEY)
            assert (hertz, doubts(reading)) == (hertz, [])
            assert abs(decibels(reading.value, 50)) < 0.2, hertz


@every_dialect
def test_each_band_is_held_for_the_time_reported_and_the_dry_run_knows_it(dialect):
    analyser, bench = fed(dialect, {1e5: 9.0}), Bench()
    with connected(dialect, analyser, bench, hold_s=2) as probe:
        reading, (least, most) = probe.read(FINAL), probe.seconds(FINAL)
    held = {}
    for run in (run for run in analyser.runs if run["attenuation"] == 10):
        held[run["start"]] = held.get(run["start"], 0) + run["seconds"]
    assert len(held) == 4
    assert reading.duration_s == pytest.approx(min(held.values()))
    assert reading.duration_s >= 2
    assert least <= bench.clock.now() <= most


@every_dialect
def test_a_survey_watches_only_the_carriers_and_forgets_the_last_point(dialect):
    field, request = {128e3: 60.0, 2e6: 9.0}, ReadRequest(final=False, carriers_hz=(128e3,))
    analyser = fed(dialect, field)
    with connected(dialect, analyser) as probe:
        assert abs(decibels(probe.read(request).value, 60)) < 0.2
        field[128e3] = 2.0
        assert abs(decibels(probe.read(request).value, 2)) < 0.2
        assert len(analyser.runs) == 2
        assert abs(decibels(probe.read(ReadRequest(True, (128e3,))).value, 11)) < 0.2


def test_the_hold_goes_on_while_the_level_rises():
    levels = itertools.chain([10, 20, 30], itertools.repeat(40))

    def signal():
        return {1e5: next(levels) / FLAT} if analyser.state["start"] == 30e3 else {}

    analyser = ANALYSERS["rohde-schwarz"](signal)
    with connected("rohde-schwarz", analyser) as probe:
        reading = probe.read(FINAL)
        assert (doubts(reading), round(reading.value)) == ([], 40)
        levels = (2 * 1.1**n for n in itertools.count())
        assert doubts(probe.read(FINAL)) == ["5.4.2.2"]


@every_dialect
def test_an_overload_raises_the_attenuation_and_the_next_weak_point_lowers_it(dialect):
    field = {1e5: 500.0}  # +7 dBm
    analyser = fed(dialect, field)
    with connected(dialect, analyser) as probe:
        reading = probe.read(FINAL)
        assert doubts(reading) == []
        assert abs(decibels(reading.value, 500)) < 0.2
        field[1e5] = 2.0
        for _ in range(3):
            probe.read(SURVEY)
        assert analyser.runs[-1]["attenuation"] == 10


@every_dialect
def test_a_mixer_compressed_from_outside_the_range_is_noticed(dialect):
    analyser = fed(dialect, {1e5: 20.0, 13.56e6: FLAT * volts(12)})
    with connected(dialect, analyser) as probe:
        reading = probe.read(FINAL)
    assert doubts(reading) == []
    assert abs(decibels(reading.value, 20)) < 0.2  # It reads 1.5 dB low at the first attenuation.


@every_dialect
@pytest.mark.parametrize("field", [{1e5: 5000.0}, {1e5: 20.0, 13.56e6: FLAT * volts(42)}])
def test_an_overload_that_no_attenuation_cures_is_invalid(dialect, field):
    with connected(dialect, fed(dialect, field)) as probe:
        assert "5.3.5.3" in doubts(probe.read(FINAL))


@pytest.mark.parametrize("dialect", UNFLAGGED)
@pytest.mark.parametrize("level", [0.0, 0.005, 0.05])
def test_noise_is_not_taken_for_compression(dialect, level):
    analyser = fed(dialect, {5e6: level})
    with connected(dialect, analyser) as probe:
        assert doubts(probe.read(FINAL)) == []
    assert [run["attenuation"] for run in analyser.runs].count(20) == 1


def test_a_peak_that_overloaded_and_never_came_again_is_not_forgotten():
    analyser = ANALYSERS["rohde-schwarz"](lambda: {1e4: 0.2 if len(analyser.runs) < 1 else 0.01})
    with connected("rohde-schwarz", analyser) as probe:
        assert doubts(probe.read(FINAL)) == ["5.4.2.2"]


def test_noise_above_the_sensitivity_level_is_invalid():
    with connected("rigol", fed("rigol", {}, noise_dbm_hz=-100)) as probe:
        assert "5.3.5.1" in doubts(probe.read(FINAL))


def test_cable_loss_is_added_back_and_a_turned_element_reports_as_x():
    with connected("rigol", fed("rigol", {1e5: 10.0}), cable_loss="cable.csv") as probe:
        (found,) = counted(probe.read(ReadRequest(final=True, element=2)).components)
    assert (decibels(found.x, 10), found.y, found.z) == (pytest.approx(6, abs=0.05), 0, 0)


@pytest.mark.parametrize("level", [1.2, 30])
def test_axes_taken_in_turn_make_one_component_wherever_it_falls_among_the_bins(level):
    """Here the bins are over 1% apart, and noise decides which of them is the highest."""
    field = {}
    with connected("rigol", fed("rigol", field)) as probe:
        for hertz in (298e3, 302.2e3, 306.7e3, 323.6e3, 324.75e3):
            field.clear()
            field[hertz] = level / np.sqrt(3)
            axes = [probe.read(ReadRequest(False, (hertz,), element)) for element in range(3)]
            assert abs(decibels(combined(axes).value, level)) < 0.2


def test_the_operator_switches_the_cables_of_a_three_axis_probe():
    outputs = {"x": 3e-3, "y": 4e-3 / 10**0.3, "z": 12e-3 * 10**0.3}  # See xyz.csv.
    line = {}

    def switch(question):
        line[1e5] = outputs[re.search("the (.) output", question)[1]]
        return ""

    bench, analyser = Bench(answers=[switch] * 6), ANALYSERS["keysight"](lambda: line)
    settings = {"factors": "xyz.csv", "cables_switched_by": "operator"}
    with connected("keysight", analyser, bench, axes=3, **settings) as probe:
        for _ in range(2):
            (found,) = counted(probe.read(SURVEY).components)
            assert (found.x, found.y, found.z) == pytest.approx((3, 4, 12), rel=0.01)
        assert len(bench.questions) == 5  # The second reading starts with the cable that is on.
        assert probe.read(ReadRequest(False, element=2)).value == pytest.approx(12, rel=0.01)


@every_dialect
@pytest.mark.parametrize("setting", ["detector", "rbw", "mode", "count", "stop"])
def test_a_setting_that_is_silently_ignored_is_a_fault(dialect, setting):
    analyser = fed(dialect, {1e5: 10.0})
    analyser.stuck.add(setting)
    with pytest.raises(ProbeFault, match="did not take"), connected(dialect, analyser) as probe:
        probe.read(FINAL)


@every_dialect
def test_what_the_last_user_left_has_no_effect(dialect):
    analyser = fed(dialect, {1e5: 10.0})
    analyser.state |= {"unit": "DBUV", "offset": -20.0}
    analyser.errors.append('-113,"Undefined header"')
    with connected(dialect, analyser) as probe:
        assert probe.read(SURVEY).value == pytest.approx(10, rel=0.01)


def test_the_error_queue_is_drained_into_the_fault():
    analyser = fed("rigol", {})
    with connected("rigol", analyser) as probe:
        analyser.errors += ['-221,"Settings conflict"', '-310,"System error"']
        with pytest.raises(ProbeFault, match=r"Settings conflict.*System error"):
            probe.read(SURVEY)
    assert analyser.errors == []


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda reply: reply.split(b",", 1)[1], "750 of its trace's 751 points"),
        (lambda reply: b"-:.000000e+01," + reply.split(b",", 1)[1], "cannot be read"),
        (lambda reply: b"9.9E37," + reply.split(b",", 1)[1], "hold no level"),
        (lambda reply: b"nan," + reply.split(b",", 1)[1], "hold no level"),
    ],
)
def test_a_damaged_trace_is_a_fault_and_nothing_is_put_in_its_place(damage, message):
    analyser = fed("siglent", {})
    analyser.tamper = lambda line, reply: damage(reply) if "DATA?" in line else reply
    with connected("siglent", analyser) as probe, pytest.raises(ProbeFault, match=message):
        probe.read(SURVEY)


def test_the_time_out_follows_the_sweep_time():
    """Sweep time goes with span / RBW², so no fixed time-out suits every setting."""

    def attempt(survey_s):
        bench, analyser = Bench(), fed("rigol", {})
        late = lambda line: "COND" in line and bench.clock.now() < 1.5 * survey_s + 1  # noqa: E731
        analyser.tamper = lambda line, reply: b"8\n" if late(line) else reply
        with connected("rigol", analyser, bench, survey_s=survey_s, timeout_s=0.5) as probe:
            return probe.read(ReadRequest(False, (1e5,)))

    assert attempt(3).duration_s >= 3
    with pytest.raises(ProbeFault, match="did not finish its sweeps in time"):
        attempt(0.1)


@every_dialect
def test_a_stop_interrupts_the_hold_and_leaves_no_stale_reply(dialect):
    bench, field = Bench(stop_at_s=3.0), {1e5: 50.0}
    with connected(dialect, fed(dialect, field), bench, hold_s=60) as probe:
        with pytest.raises(Stopped):
            probe.read(FINAL)
        assert bench.clock.now() < 3.2
        bench.stop_at_s, field[1e5] = np.inf, 5.0
        probe.connect()
        assert probe.read(SURVEY).value == pytest.approx(5, rel=0.01)


def test_another_makers_instrument_is_not_preset():
    analyser = fed("siglent", {})
    with pytest.raises(ProbeFault, match="calls itself 'Siglent"), connected("rigol", analyser):
        pass
    assert analyser.log == ["*IDN?"]


@pytest.mark.parametrize(
    ("settings", "spec", "message"),
    [
        ({}, {"axes": 3}, "one input"),
        ({}, {"domain": "time"}, "oscilloscope"),
        ({}, {"range_hz": (3e3, 10e6)}, "starts at 9 kHz"),
        ({"factors": "short.csv"}, {}, "Probe h: short.csv covers 10 kHz"),
        ({"factors": "xyz.csv"}, {}, "3 columns"),
        ({"factors": "cable.csv"}, {}, "holds cable loss"),
        ({}, {"field": "E"}, "H-field factors"),
    ],
)
def test_what_cannot_work_is_refused_before_connecting(settings, spec, message):
    settings, usual = keys("rigol", resource=NOWHERE, **settings)
    with pytest.raises(InputError, match=message):
        Bench().build(AnalyserProbe, settings, **usual | spec)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dialect": "rigol"}, "resource"),
        ({"dialect": "rigol", "resource": "analyser.lab"}, "no VISA address"),
        ({"dialect": "keysight", "resource": NOWHERE}, "add coupling"),
        ({"dialect": "rigol", "resource": NOWHERE, "coupling": "DC"}, "cannot set coupling"),
        ({"dialect": "rigol", "resource": NOWHERE, "hold_s": 0.5}, "hold_s"),
    ],
)
def test_bad_keys(settings, message):
    with pytest.raises(ValidationError, match=message):
        AnalyserProbe.Settings(factors="flat.csv", **settings)


@pytest.mark.parametrize("dialect", ["keysight", "rohde-schwarz"])
def test_a_carrier_that_is_known_to_wander_is_one_component_at_its_highest(dialect):
    steps = itertools.cycle([(110e3, 16), (122e3, 20), (135e3, 18), (148e3, 17)])
    instrument = ANALYSERS[dialect](lambda: {hz: level / FLAT for hz, level in [next(steps)]})
    settings, spec = keys(dialect)
    spec |= {"range_hz": (100e3, 300e3)}
    with Bench().connected(AnalyserProbe, instrument, settings, **spec) as probe:
        reading = probe.read(ReadRequest(final=True, hold_s=1.5, wanders=True))
    assert abs(decibels(reading.value, 20)) < 0.1
    assert (reading.duration_s >= 1.5, doubts(reading)) == (True, [])
