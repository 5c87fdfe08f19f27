import re
from contextlib import closing, contextmanager

import pytest

from probes.drivers.wavecontrol import WavecontrolProbe, framed
from probes.probe import ProbeFault
from tests.probes.emulators.bench import FINAL, SURVEY, Bench, doubts
from tests.probes.emulators.meters import MICROTESLA, Smp, plugged

AXES = "<x>30</x><y>40</y><z>120</z>"


@contextmanager
def connected(meter, **keys):
    with plugged(meter) as port:
        probe = Bench().build(WavecontrolProbe, {"port": port, "unit": "µT"} | keys)
        with closing(probe):
            probe.identity = probe.connect()
            yield probe


def smp(sample=None):
    meter = Smp(lambda: [microtesla / MICROTESLA for microtesla in (30, 40, 120)])
    if sample:
        meter.sample = lambda: sample
    return meter


@pytest.mark.parametrize(
    ("instruction", "md5"),
    [
        ("INFO_SYSTEM", "c1c0060ec77a5b477c8e164012df8e4f"),
        ("GET_TIME", "81c73f231ba30eca41b76577ad6f7f9f"),
        ("GET_SAMPLE", "d8dd6be74a3df920ca20b397a0f49bc0"),
        ("GET_FFT", "a03a5727db05e5662a096c1bdf208dc4"),
    ],
)
def test_the_makers_published_checksums(instruction, md5):
    assert framed(instruction).decode() == (
        '<?xml version="1.0" encoding="ISO-8859-1"?><cmd>'
        f"<instruction>{instruction}</instruction><md5>{md5}</md5></cmd>"
    )


@pytest.mark.parametrize("between", ["", "\r\n  "])
@pytest.mark.parametrize(
    "sample", [None, f"{AXES}<value>130</value>", f"<a><b>{AXES}</b><value> 1.3e2 </value>µ</a>"]
)
def test_a_sample_is_read_however_it_is_nested_and_spaced(sample, between):
    meter = smp(sample)
    meter.between = between
    with connected(meter) as probe:
        reading = probe.read(FINAL)
    assert (round(reading.value, 1), doubts(reading)) == (103.5, [])
    assert reading.components[0].z == pytest.approx(95.49, abs=0.01)
    assert "00SN0001" in probe.identity


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (AXES, "nothing for <value>"),
        (f"{AXES}<value>OVER</value>", "'OVER'"),
        (f"{AXES}<value/>", "for <value>"),
        (f"{AXES}<value>130</value><value>1</value>", "one level was expected"),
        (f"{AXES}<value>13</value>", "total of 13, where its axes make 130"),
        (f"{AXES}<value>184</value>", "total of 184"),
        ("<x>", "faulty XML"),
    ],
)
def test_a_sample_that_is_in_doubt_is_a_fault_and_never_a_zero(sample, message):
    meter = smp()
    with connected(meter) as probe:
        meter.sample = lambda: sample
        with pytest.raises(ProbeFault, match=message):
            probe.read(SURVEY)


@pytest.mark.parametrize(
    ("sample", "keys", "microtesla"),
    [
        ("<x>0.00</x><y>0.00</y><z>0.00</z><value>0.01</value>", {"unit": "mT"}, 10),
        (f"{AXES}<value>121</value>", {"peak_hold": True}, 130),
    ],
)
def test_rounding_and_peaks_apart_are_no_disagreement(sample, keys, microtesla):
    with connected(smp(sample), **keys) as probe:
        assert probe.read(SURVEY).value == pytest.approx(microtesla / MICROTESLA)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda reply: reply.replace(b"<x>3", b"<x>2"), "wrong checksum"),
        (lambda reply: re.sub(rb"<md5>.*</md5>", b"", reply), "wrong checksum"),
        (lambda _: smp().framed("<error><code>7</code><msg>No probe</msg></error>"), "7 .No probe"),
        (lambda _: smp().answer(framed("INFO_SYSTEM").decode()), "as if it were 'INFO_SYSTEM'"),
    ],
)
def test_a_damaged_or_foreign_reply_is_a_fault(damage, message):
    meter = smp()
    with connected(meter) as probe:
        meter.tamper = lambda _, reply: damage(reply)
        with pytest.raises(ProbeFault, match=message):
            probe.read(SURVEY)


def test_the_operator_switches_a_meter_that_serves_both_fields():
    bench = Bench(answers=["", ""])
    with plugged(smp()) as port:
        e = bench.build(WavecontrolProbe, {"port": port, "unit": "V/m"}, field="E")
        h = bench.build(WavecontrolProbe, {"port": port, "unit": "µT"})
        with closing(e), closing(h):
            e.connect(), h.connect()
            for probe in (h, h, e, e):
                probe.read(SURVEY)
    asked = [re.search("the (.-field in .*),", question)[1] for question in bench.questions]
    assert asked == ["H-field in µT", "E-field in V/m"]
