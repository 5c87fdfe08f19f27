"""What real analysers keep from their last user, and where they differ from the plain case."""

from contextlib import closing

import pytest

from probes.drivers.analyser import AnalyserProbe
from probes.probe import ProbeFault, ReadRequest
from tests.probes.drivers.test_analyser import NOWHERE, connected, fed, keys
from tests.probes.emulators.analysers import ANALYSERS, LEFT_BEHIND, volts
from tests.probes.emulators.bench import FINAL, FLAT, Bench, decibels, doubts
from tests.probes.emulators.scpi import serve

CARRIER = ReadRequest(False, (1e5,))
HAS = {dialect: [n for n in LEFT_BEHIND if n in fed(dialect, {}).state] for dialect in ANALYSERS}


@pytest.mark.parametrize("dialect", ANALYSERS)
def test_nothing_that_outlasts_a_preset_changes_the_level(dialect):
    analyser = fed(dialect, {1e5: 100.0})
    for name in HAS[dialect]:
        analyser.leave(name)
    with connected(dialect, analyser) as probe:
        reading = probe.read(CARRIER)
    assert (reading.value, reading.findings) == (pytest.approx(100, rel=0.02), ())


@pytest.mark.parametrize(
    ("dialect", "name", "message"),
    [
        ("keysight", "external_gain", "did not take :CORR:SA:GAIN 0"),
        ("siglent", "corrections", "did not take :CORR:CSET:ALL"),
        ("rohde-schwarz", "transducers", "transducer 'loop'"),
    ],
)
def test_one_that_cannot_be_cleared_is_a_fault(dialect, name, message):
    analyser = fed(dialect, {})
    analyser.leave(name)
    analyser.stuck.add(name)
    with pytest.raises(ProbeFault, match=message), connected(dialect, analyser):
        pass


@pytest.mark.parametrize(
    ("dialect", "header", "codes"),
    [
        ("rohde-schwarz", ":INP:GAIN:STAT", []),
        ("rohde-schwarz", ":CORR:TRAN:ACT", ["corrections-unchecked"]),
        ("siglent", ":CORR:CSET:ALL:STAT", ["corrections-unchecked"]),
    ],
)
def test_a_model_may_lack_a_setting_but_unchecked_corrections_are_named(dialect, header, codes):
    analyser = fed(dialect, {1e5: 10.0})
    analyser.lacks(header)
    with connected(dialect, analyser) as probe:
        reading = probe.read(CARRIER)
    assert (round(reading.value), [finding.code for finding in reading.findings]) == (10, codes)


def test_a_tripped_input_protection_is_a_fault_for_as_long_as_it_lasts():
    field = {1e5: 100.0, 13.56e6: FLAT * volts(31)}
    analyser = fed("rohde-schwarz", field)
    analyser.trips_at_v = volts(30)
    for _ in range(2):
        tripped = pytest.raises(ProbeFault, match="disconnected its input")
        with tripped, connected("rohde-schwarz", analyser) as probe:
            probe.read(CARRIER)
        field.pop(13.56e6, None)


def test_an_overload_that_began_before_the_hold_is_seen():
    """Only its start is an event. A mixer compressed from outside the band reads low."""
    analyser = fed("rohde-schwarz", {1e5: 20.0, 13.56e6: FLAT * volts(12)})
    analyser.condition = 1
    with connected("rohde-schwarz", analyser) as probe:
        assert abs(decibels(probe.read(CARRIER).value, 20)) < 0.2


def test_fft_sweeps_are_few_and_long():
    analyser = fed("rohde-schwarz", {1e5: 10.0})
    analyser.fft = True
    with connected("rohde-schwarz", analyser) as probe:
        reading = probe.read(FINAL)
    assert (round(reading.value), doubts(reading)) == (10, [])
    assert reading.duration_s >= 1
    assert sum(run["count"] for run in analyser.runs) <= 50


def test_the_time_out_allows_for_the_processing_that_the_analyser_announces():
    bench, analyser = Bench(), fed("rohde-schwarz", {1e5: 10.0})
    analyser.command("[:SENSe]:SWEep:DURation?", lambda _: 30.0)
    with connected("rohde-schwarz", analyser, bench, timeout_s=1.0) as probe:
        busy = lambda line: line == "*OPC?" and bench.clock.now() < 30  # noqa: E731
        analyser.tamper = lambda line, reply: b"0\n" if busy(line) else reply
        assert round(probe.read(CARRIER).value) == 10


@pytest.mark.parametrize(
    ("settings", "codes"),
    [
        ({"coupling": "DC"}, []),
        ({"coupling": "AC"}, ["ac-coupled"]),
        ({"coupling": "AC", "factors_include_coupling": True}, []),
    ],
)
def test_ac_coupling_is_a_finding_unless_the_factors_include_it(settings, codes):
    settings, spec = keys("keysight", resource=NOWHERE, **settings)
    probe = Bench().build(AnalyserProbe, settings, **spec)
    assert [finding.code for finding in probe.preflight_findings] == codes


def test_two_probes_on_one_analyser_do_not_inherit_each_others_span():
    bench = Bench()
    with serve(fed("rigol", {1e5: 10.0, 2e6: 3.0})) as resource:
        settings, spec = keys("rigol", resource=resource, timeout_s=2.0)
        one, other = (bench.build(AnalyserProbe, settings, **spec) for _ in range(2))
        with closing(one), closing(other):
            one.connect(), other.connect()
            turns = (one, 1e5), (other, 2e6), (one, 1e5)
            levels = [probe.read(ReadRequest(False, (hz,))).value for probe, hz in turns]
    assert levels == pytest.approx([10, 3, 10], rel=0.02)
