import itertools
import math
from contextlib import closing, contextmanager

import pytest
from pydantic import ValidationError

from geometry.records import InputError
from probes.drivers.text_meter import TextMeterProbe
from probes.probe import ProbeFault, ReadRequest
from probes.spec import Emission
from tests.probes.emulators.bench import FINAL, SURVEY, Bench, Stopped, doubts, ready_table
from tests.probes.emulators.meters import MICROTESLA, Hi6005, MadeUpMeter, Nbm550, plugged

CARRIER = Emission(frequency_hz=127_700)
TOTAL = r"(?P<total>\S+)"


@pytest.fixture(autouse=True)
def brief_listening(monkeypatch):
    """A pty has no line delay to wait for."""
    monkeypatch.setattr("probes.drivers.text_meter._QUIET_S", 0.002)
    monkeypatch.setattr("probes.drivers.meter_link._SLICE_S", 0.002)


@contextmanager
def connected(meter, bench=None, spec=None, **keys):
    with plugged(meter) as port:
        keys = getattr(meter, "TABLE", {}) | keys | {"port": port}
        bench = bench or Bench(emissions=(CARRIER,))
        with closing(bench.build(TextMeterProbe, keys, **spec or {})) as probe:
            probe.identity = probe.connect()
            yield probe


def saying(reply):
    """A meter that gives these bytes for its level."""
    meter = MadeUpMeter(lambda: (0, 0, 0))
    meter.tamper = lambda command, usual: reply if command == "FLUX?" else usual
    return meter


def along_z(levels):
    """A meter that shows each of these levels for one poll. Connecting takes a poll of its own."""
    levels = itertools.chain([0], levels)
    return MadeUpMeter(lambda: (0, 0, next(levels)))


def unconnected(emissions=(CARRIER,), spec=None, **keys):
    keys = MadeUpMeter.TABLE | {"port": "never opened"} | keys
    return Bench(emissions=emissions).build(TextMeterProbe, keys, **spec or {})


def test_130_microtesla_is_103_5_amperes_per_metre_and_every_line_is_logged():
    bench = Bench(emissions=(CARRIER,))
    with connected(saying(b"B 30 40 120 uT\r\n"), bench) as probe:
        reading, (least, most) = probe.read(FINAL), probe.seconds(FINAL)
    (found,) = reading.components
    assert (round(reading.value, 1), found.frequency_hz, doubts(reading)) == (103.5, 127_700, [])
    assert (found.x, found.y, found.z) == pytest.approx((23.87, 31.83, 95.49), abs=0.01)
    assert reading.duration_s >= 1
    assert least <= bench.clock.now() <= most
    assert bench.log[:2] == [("sent", b"FILTER FLAT\r\n"), ("sent", b"FLUX?\r\n")]
    assert bench.log[2] == ("received", b"B 30 40 120 uT\r")


@pytest.mark.parametrize(
    ("reply", "keys"),
    [
        (b"\x11 1.3E+02\r\n\x13", {}),
        (b"FLUX?\r\n130\r\n", {}),
        (b"\n\r\n130,0\r", {"decimal_mark": ","}),
        (b"130>", {"reply_end": ">"}),
        (b"42.279\n", {"unit": "dBµT"}),
        (b"0.13 mT\n", {"reply": TOTAL + r" (?P<unit>\S+)"}),
        ("130 µT\n".encode("latin-1"), {"reply": TOTAL + " µT"}),
        ("130 µT\n".encode(), {"reply": TOTAL + " µT"}),
        (b"130 0\n", {"reply": TOTAL + r" (?P<overload>\d)"}),
        (b"3 4 12 130\n", {"reply": r"(?P<x>\S+) (?P<y>\S+) (?P<z>\S+) " + TOTAL}),
        (b"30 40 120 13\n", {"reply": r"(?P<x>\S+) (?P<y>\S+) (?P<z>\S+) " + TOTAL}),
    ],
)
def test_other_ways_to_say_130_microtesla(reply, keys):
    with connected(saying(reply), **{"reply": TOTAL} | keys) as probe:
        reading = probe.read(SURVEY)
    assert (reading.value, doubts(reading)) == (pytest.approx(103.45, abs=0.01), [])


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"", "did not answer FLUX?"),
        (b"130", "did not end its reply"),
        (b"0.13 mT\n", "does not match"),
        (b"ERR 401\n", "does not match"),
        *((text + b"\n", "no level") for text in (b"---", b"nan", b"-1", b"9.9E37", b"1,300")),
    ],
)
def test_silence_or_a_wrong_reply_is_a_fault_and_never_a_zero(reply, message):
    meter = saying(b"130\n")
    with connected(meter, reply=TOTAL) as probe:
        meter.tamper = saying(reply).tamper
        if not reply.endswith(b"\n"):
            probe._link._timeout_s = 0.1
        with pytest.raises(ProbeFault, match=message):
            probe.read(SURVEY)
        with pytest.raises(ProbeFault, match="is not connected"):
            probe.read(SURVEY)


def test_a_unit_of_the_other_field_in_a_reply_is_a_fault():
    meter, reply = saying(b"3 V/m\n"), TOTAL + r" (?P<unit>\S+)"
    with pytest.raises(ProbeFault, match="no unit of the H-field"), connected(meter, reply=reply):
        pass


def test_the_highest_poll_is_kept_and_the_next_point_forgets_it():
    with connected(along_z(itertools.chain([50, 51, 80], itertools.repeat(50)))) as probe:
        first, second = probe.read(FINAL), probe.read(FINAL)
    assert (round(first.value), doubts(first), round(second.value)) == (80, [], 50)


def test_a_slow_meter_is_given_time_to_forget_the_last_point():
    bench = Bench()
    meter = MadeUpMeter(lambda: (0, 0, 5 + 500 * math.exp(-bench.clock.now() / 0.3)))
    with connected(meter, bench, response_s=3) as probe:
        assert probe.read(SURVEY).value == pytest.approx(5, rel=0.01)


def test_the_hold_goes_on_while_the_level_rises_and_as_long_as_the_controller_asks():
    with connected(along_z(min(2 * 1.1**n, 40) for n in itertools.count())) as probe:
        reading = probe.read(FINAL)
        assert (round(reading.value), doubts(reading)) == (40, [])
        assert probe.read(ReadRequest(final=False, hold_s=3)).duration_s >= 3
    with connected(along_z(2 * 1.03**n for n in itertools.count())) as probe:
        assert [finding.code for finding in probe.read(FINAL).findings] == ["not-converged"]


@pytest.mark.parametrize(("peak_hold", "codes"), [(False, ["pulses-missed"]), (True, [])])
def test_pulses_that_the_job_does_not_declare_show_in_the_polls(peak_hold, codes):
    with connected(along_z(itertools.cycle([0.1, 0.1, 30])), peak_hold=peak_hold) as probe:
        assert [finding.code for finding in probe.read(FINAL).findings] == codes


def test_noise_is_not_taken_for_pulses():
    with connected(along_z(itertools.cycle([0.01, 0.3]))) as probe:
        assert doubts(probe.read(FINAL)) == []


def test_one_overloaded_poll_makes_the_reading_invalid():
    with connected(along_z(itertools.chain([9, 5000], itertools.repeat(9)))) as probe:
        reading = probe.read(FINAL)
    assert (doubts(reading), reading.value) == (["5.3.5.3"], pytest.approx(2000 / MICROTESLA))


def test_an_overload_without_a_number_is_no_zero():
    with connected(saying(b"OL\n"), reply=r"(?P<overload>OL)|(?P<total>\S+)") as probe:
        reading = probe.read(SURVEY)
    assert doubts(reading) == ["5.3.5.3"]
    assert reading.value > 90


def test_a_command_that_is_refused_or_undone_is_a_fault():
    meter = MadeUpMeter(lambda: (0, 0, 50))
    with connected(meter, read_back={"FILTER?": "FLAT"}) as probe:
        meter.filter = "WEIGHTED"
        with pytest.raises(ProbeFault, match="'WEIGHTED', where read_back wants 'FLAT'"):
            probe.read(FINAL)
    refused = pytest.raises(ProbeFault, match="did not take RANGE 9: it answered 'WHAT")
    with refused, connected(meter, setup=["RANGE 9"], acknowledge="OK"):
        pass


def test_an_answer_where_none_is_expected_is_a_fault(monkeypatch):
    monkeypatch.setattr("probes.drivers.text_meter._QUIET_S", 0.5)
    refused = pytest.raises(ProbeFault, match="RANGE 9 with 'WHAT")
    with refused, connected(saying(b"130\n"), setup=["RANGE 9"]):
        pass


def test_a_stop_interrupts_the_hold():
    bench = Bench(stop_at_s=3.0)
    with connected(along_z(itertools.repeat(5)), bench, hold_s=60) as probe, pytest.raises(Stopped):
        probe.read(FINAL)
    assert bench.clock.now() < 3.2


def test_a_missing_port_is_a_fault_with_its_remedy(tmp_path):
    with pytest.raises(ProbeFault, match=r"cannot be opened \(No such file.*Check port"):
        unconnected(port=str(tmp_path / "unplugged")).connect()


def test_offset_elements_are_read_one_at_a_time():
    spec = {"element_offsets_mm": [[5, 0, 0], [0, 5, 0], [0, 0, 5]]}
    with connected(MadeUpMeter(lambda: (3, 4, 12)), spec=spec) as probe:
        (found,) = probe.read(ReadRequest(False, element=1)).components
    assert (found.x, found.y, found.z) == (pytest.approx(4, rel=1e-3), 0, 0)


def test_two_carriers_never_read_less_than_their_sum():
    """30 and 30 A/m show as 42.4 A/m, and equation 5 makes them 60."""
    bench = Bench(emissions=(CARRIER, Emission(frequency_hz=326e3), Emission(frequency_hz=13.56e6)))
    with connected(along_z(itertools.repeat(math.hypot(30, 30))), bench) as probe:
        (found,) = probe.read(SURVEY).components
    assert (found.magnitude, found.frequency_hz) == (pytest.approx(60, rel=1e-4), 326e3)


@pytest.mark.parametrize(
    ("emission", "domain", "peak_hold", "forbidding"),
    [
        ({}, "frequency", False, []),
        ({"duty_factor": 0.1}, "frequency", False, ["pulses-missed"]),
        ({"duty_factor": 0.1}, "frequency", True, []),
        ({"shape": "square"}, "frequency", True, ["harmonics-not-summed"]),
        ({}, "time", False, ["pulses-missed"]),
        ({"shape": "square", "modulation": "aperiodic"}, "time", True, []),
    ],
)
def test_what_the_meter_cannot_show_is_known_before_the_scan(
    emission, domain, peak_hold, forbidding
):
    emissions = (Emission(frequency_hz=1e5, **emission),)
    findings = unconnected(emissions, {"domain": domain}, peak_hold=peak_hold).preflight_findings
    assert [finding.code for finding in findings if finding.forbids_pass] == forbidding


def test_two_probes_on_one_meter_each_get_their_own_settings():
    meter, bench = MadeUpMeter(lambda: (0, 0, 50)), Bench()
    with plugged(meter) as port:
        flat, weighted = (
            bench.build(TextMeterProbe, meter.TABLE | {"port": port, "setup": [f"FILTER {name}"]})
            for name in ("FLAT", "WEIGHTED")
        )
        with closing(flat), closing(weighted):
            flat.connect(), weighted.connect()
            levels = [probe.read(SURVEY).value for probe in (flat, weighted, flat)]
    assert levels == pytest.approx([50, 5, 50], rel=1e-3)


@pytest.mark.parametrize(
    ("title", "kind", "identity"),
    [("Narda NBM-550", Nbm550, "EF0391"), ("ETS-Lindgren HI-60xx", Hi6005, "6005")],
)
def test_the_manuals_ready_tables(title, kind, identity):
    field, keys = [30, 40, 120], ready_table(title)
    spec, _ = {"field": keys.pop("field")}, keys.pop("driver")
    meter = kind(lambda: field)
    with connected(meter, spec=spec, **keys) as probe:
        assert identity in probe.identity
        assert probe.read(FINAL).value == pytest.approx(130)
        field[:] = 3, 4, 12
        assert probe.read(SURVEY).value == pytest.approx(13)
        meter.battery, meter.tamper = "F", lambda _, usual: b"401;\r" if b";" in usual else usual
        with pytest.raises(ProbeFault):
            probe.read(SURVEY)
    assert meter.log[-1] == ("REMOTE OFF" if kind is Nbm550 else "D5")


@pytest.mark.parametrize(("query", "answer"), [("MEAS?", "401;"), ("PROBE_INFO?", "HF3061, 1;")])
def test_an_nbm_550s_error_code_or_wrong_probe_is_a_fault(query, answer):
    meter, keys = Nbm550(lambda: (0, 0, 5)), ready_table("Narda NBM-550")
    meter.tamper = lambda command, usual: f"{answer}\r".encode() if command == query else usual
    spec, _ = {"field": keys.pop("field")}, keys.pop("driver")
    with pytest.raises(ProbeFault, match=answer), connected(meter, spec=spec, **keys):
        pass


@pytest.mark.parametrize(
    ("keys", "spec", "error", "message"),
    [
        ({"reply": "(?P<total>"}, {}, ValidationError, "no regular expression"),
        ({"reply": r"(\S+)"}, {}, ValidationError, "mark the level"),
        ({"reply": r"(?P<x>\S+) " + TOTAL}, {}, ValidationError, "all three axes"),
        ({"reply": TOTAL + "(?P<overlaod>!)?"}, {}, ValidationError, "overlaod is not known"),
        ({"line_end": r"\r\n"}, {}, ValidationError, "between double quotes"),
        ({"unit": "%"}, {}, InputError, "weighted"),
        ({"unit": "V/m"}, {}, InputError, "no unit of the H-field"),
        ({"unit": "dBm"}, {}, InputError, "no unit of the H-field"),
        ({}, {"axes": 1}, InputError, "axes = 1"),
        ({"reply": TOTAL}, {"element_offsets_mm": [[1, 0, 0]] * 3}, InputError, "read apart"),
    ],
)
def test_what_cannot_work_is_refused_before_connecting(keys, spec, error, message):
    with pytest.raises(error, match=message):
        unconnected(spec=spec, **keys)
