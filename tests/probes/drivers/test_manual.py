import math

import numpy as np
import pytest

from geometry.records import InputError
from probes.drivers.manual import ManualProbe
from probes.probe import ProbeFault, ReadRequest
from probes.spec import Emission
from tests.probes.emulators.bench import FINAL, SURVEY, Bench, doubts

AT_CARRIER = ReadRequest(final=True, carriers_hz=(128e3,))


def read(*answers, request=AT_CARRIER, settings=None, **spec):
    bench = Bench(answers=list(answers))
    reading = bench.build(ManualProbe, settings or {}, **spec).read(request)
    assert bench.answers == []
    return reading, bench.questions


@pytest.mark.parametrize(
    ("answer", "value"),
    [
        ("12.5 A/m", 12.5),
        ("  12,5a/m ", 12.5),
        ("0,125 A/m", 0.125),
        ("1.25e1 A/m", 12.5),
        ("3 4 12 A/m", 13),
        ("3,0; 4,0; 12,0 A/m", 13),
        ("3, 4, 12 A/m", 13),
        ("3.0,4.0,12.0 A/m", 13),
        ("94,9550 0 0 µT", 75.56),
        ("94.955 uT", 75.56),
        ("140 dBµA/m", 10),
        ("−20 dBA/m", 0.1),
        ("127,7 kHz: 30 A/m + 383 kHz: 10 A/m + 0.64 MHz 0.5 A/m", 40),
        ("100kHz: 30 A/m + 300kHz: 0.7 0.7 0.7 A/m", 31.21),
    ],
)
def test_typed_readings(answer, value):
    reading, _ = read(answer)
    assert reading.value == pytest.approx(value, rel=2e-4)
    assert (doubts(reading), reading.duration_s) == ([], 1.0)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("", "Nothing"),
        ("12.5", "no unit"),
        ("1,250 A/m", "may be 1.25 or 1250"),
        ("1 250 A/m", "2 numbers"),
        ("1.2.5 A/m", "not a number"),
        ("1O A/m", "not a unit"),
        ("-3 A/m", "sign"),
        ("nan A/m", "not a reading"),
        ("1e999 A/m", "not a number"),
        ("9000 dBµA/m", "cannot be"),
        ("12 V/m", "never derived"),
        ("45 %", "weighted"),
        ("-20 dBm", "antenna factors"),
        ("128 Hz: 3 A/m", "frequency from 3 kHz"),
        ("0 kHz: 3 A/m", "frequency from 3 kHz"),
        ("3 A/m + 4 A/m", "its own frequency"),
        ("missing.csv", "cannot be read"),
        ("9" * 1500 + "x7", "not a reading"),
        ("8" * 5000 + ".csv", "longer than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_explained_and_asked_again(mistake, message):
    reading, questions = read(mistake, "5 A/m")
    assert message in questions[1].splitlines()[0]
    assert reading.value == 5


def test_the_unit_may_stand_in_the_rig_and_the_frequency_is_remembered():
    bench = Bench(answers=["1,2566", "128 kHz: 1,2566", "2,5133"])
    probe = bench.build(ManualProbe, {"unit": "µT"})
    first, second = probe.read(FINAL), probe.read(FINAL)
    assert "Put first a frequency" in bench.questions[1]
    assert (first.value, second.value) == pytest.approx((1, 2), rel=1e-4)
    assert second.components[0].frequency_hz == 128e3


def test_a_bare_number_is_taken_at_the_only_declared_carrier():
    emissions = Emission(frequency_hz=127_700), Emission(frequency_hz=13.56e6)
    bench = Bench(answers=["0.6", "383 kHz: 0.2", "0.7"], emissions=emissions)
    probe = bench.build(ManualProbe, {"unit": "A/m"})
    typed = [probe.read(FINAL).components[0] for _ in range(3)]
    assert [(c.frequency_hz, c.x) for c in typed] == [(127_700, 0.6), (383e3, 0.2), (127_700, 0.7)]
    assert " A/m at 127.7 kHz" in bench.questions[0]


@pytest.mark.parametrize(
    "emissions",
    [
        (Emission(frequency_hz=127_700), Emission(frequency_hz=326_500)),
        (Emission(frequency_hz=110e3, highest_hz=205e3),),
    ],
    ids=["two carriers", "a range"],
)
def test_a_bare_number_is_refused_where_its_frequency_is_in_doubt(emissions):
    bench = Bench(answers=["0.6", "127.7 kHz: 0.6"], emissions=emissions)
    bench.build(ManualProbe, {"unit": "A/m"}).read(FINAL)
    assert "Put first a frequency" in bench.questions[1]


def test_a_range_survey_asks_for_the_weak_components_that_5_3_4_counts():
    assert "within 20 dB" in read("5 A/m", purpose="range-survey")[1][0]
    assert "within 20 dB" not in read("5 A/m")[1][0]


def test_typed_volts_take_the_factor_of_their_axis():
    settings = {"factors": "xyz.csv"}
    assert read("1 0 0 mV", settings=settings)[0].value == pytest.approx(1)
    assert read("1 mV", settings=settings)[0].value == pytest.approx(10**0.3)
    z_alone = ReadRequest(True, (128e3,), element=2)
    reading, questions = read("1 2 3 mV", "60 dBµV", request=z_alone, settings=settings)
    assert "the z axis" in questions[0]
    assert reading.components[0].x == pytest.approx(10**-0.3)


def test_a_typed_time_domain_reading():
    reading, _ = read("3 A/m + 4 A/m", "70,7 A/m", request=FINAL, domain="time")
    assert (reading.instantaneous, reading.components) == (70.7, ())


def test_an_overload_may_be_kept_or_measured_again():
    assert doubts(read("Overload", "")[0]) == ["5.3.5.3"]
    assert doubts(read("overload", "80 A/m")[0]) == []


def test_endless_nonsense_stops_the_scan():
    with pytest.raises(ProbeFault, match="no usable reading"):
        read(*[""] * 20)


@pytest.mark.parametrize(
    "settings",
    [{"unit": "V/m"}, {"unit": "%"}, {"factors": "short.csv"}],
)
def test_what_cannot_work_is_refused_at_once(settings):
    with pytest.raises(InputError, match="Probe h"):
        Bench().build(ManualProbe, settings)


def test_an_exported_spectrum_is_read_once(tmp_path):
    def export(name, level):
        rows = f"frequency_hz,x,y,z\n100000,{level},0,0\n200000,0,6,8\n"
        (tmp_path / name).write_text(rows, encoding="utf-8")

    def export_again(_):
        export("point 1.csv", 20)
        return "point 1.csv"

    export("point 1.csv", 30)
    bench = Bench(answers=[f'"{tmp_path / "point 1.csv"}"', "point 1.csv", export_again])
    probe = bench.build(ManualProbe, {"folder": str(tmp_path), "rbw_hz": 3000})
    first, second = probe.read(FINAL), probe.read(FINAL)
    assert (first.value, second.value) == pytest.approx((40, 30))
    assert "already read" in bench.questions[2]
    assert (doubts(first), first.duration_s) == ([], 1.0)
    assert "point 1.csv (SHA-256" in first.findings[-1].message


def test_a_short_exported_waveform_serves_a_survey_but_not_a_final_reading(tmp_path):
    phase = 2 * np.pi * np.arange(2000) / 200
    np.save(tmp_path / "w.npy", np.outer(np.sin(phase), [0, 50 * math.sqrt(2), 0]))
    options = {"settings": {"folder": str(tmp_path), "rate_hz": 20e6}, "domain": "time"}
    survey, _ = read("w.npy", request=SURVEY, **options)
    final, questions = read("w.npy", "", request=FINAL, **options)
    assert (doubts(survey), doubts(final)) == ([], ["5.4.3.2"])
    assert "only 0.0001 s" in questions[1]
    assert final.value == pytest.approx(70.7, rel=1e-3)


def test_the_operator_is_told_to_hold_through_the_pauses_of_an_unsteady_eut():
    """A shorter reading would be asked for again and again, until the holds add up."""
    request = ReadRequest(final=False, carriers_hz=(128e3,), hold_s=1.4)
    reading, questions = read("5 A/m", request=request)
    assert ("at least 2 s" in questions[0], reading.duration_s) == (True, 2)


def test_left_over_factors_forbid_the_run_s_pass_and_spoil_no_reading():
    probe = Bench(answers=["3 4 12 mV"]).build(ManualProbe, {"factors": "left-over.csv"})
    (doubt,) = probe.preflight_findings
    assert (doubt.code, doubt.forbids_pass) == ("numbers-left-over", True)
    assert "--columns" not in doubt.message
    reading = probe.read(AT_CARRIER)
    assert (reading.value, reading.valid) == (pytest.approx(13), True)


@pytest.mark.parametrize(
    ("headings", "value"),
    [("x,y,z", 79.58), ("Bx,By,Bz", 79.58), ("x (A/m),y (A/m),z (A/m)", 100)],
)
def test_the_meter_s_unit_serves_an_export_that_states_none(tmp_path, headings, value):
    (tmp_path / "a.csv").write_text(f"frequency_hz,{headings}\n100000,100,0,0\n", encoding="utf-8")
    reading, _ = read("a.csv", settings={"folder": str(tmp_path), "unit": "µT"})
    assert reading.value == pytest.approx(value, rel=1e-3)
    assert "unit-assumed" not in {finding.code for finding in reading.findings}
