"""Whole scans with the serial meters. The rigs are the tables in docs/meters.md."""

import tomllib

import pytest

from motion.clock import VirtualClock
from tests.cli import nsscan
from tests.probes.emulators.bench import METERS_PAGE, ready_table
from tests.probes.emulators.meters import MICROTESLA, MadeUpMeter, Nbm550, Smp, plugged
from tests.scanner.jobs import SPOTS, pad, probes, result_in, scanned, worst, written

CARRIER = {"frequency_hz": 127_700}


def job(**emission):
    spot = SPOTS | {"points_mm": [[0, 0, 840]]}
    return pad(spot, eut={"emissions": [CARRIER | emission]})


def rig(port, ready=None, **keys):
    table = tomllib.loads(METERS_PAGE.split("```toml\n")[1].split("```")[0])["probes"]["meter"]
    table["calibration"]["due"] = "2999-01-01"
    if ready:
        table = dict(list(table.items())[list(table).index("unit") :]) | ready_table(ready)
    return {"probes": probes() | {"h": table | {"port": port} | keys}}


def scan(folder, meter, job, ready=None, **keys):
    with plugged(meter) as port:
        return scanned(folder, job, rig(port, ready, **keys), input="\n" * 9, clock=VirtualClock())


def codes(result):
    return {each["code"] for each in result["findings"] if each["severity"] == "incomplete"}


def test_a_made_up_meter_is_driven_from_its_table_and_130_microtesla_is_103_5(tmp_path):
    meter = MadeUpMeter(lambda: [microtesla / MICROTESLA for microtesla in (30, 40, 120)])
    ran, result = scan(tmp_path, meter, job())
    assert (ran.code, round(worst(result, "H")["value"], 1)) == (3, 103.5)
    log = (tmp_path / "out" / "devices.log").read_text("utf-8")
    assert "probes.h received: B 30.0000 40.0000 120.0000 uT" in log


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "ready", "conditions"),
    [
        (MadeUpMeter, None, {"reading-broadband"}),
        (Smp, "Wavecontrol", {"reading-broadband", "settings-unstated"}),
    ],
)
def test_a_pass_names_what_the_meter_cannot_show(tmp_path, kind, ready, conditions):
    ran, result = scan(tmp_path, kind(lambda: (3, 4, 12)), job(), ready)
    assert (ran.code, worst(result, "H")["value"]) == (0, pytest.approx(13, rel=1e-3))
    assert conditions <= {each["code"] for each in result["conditions"]}


@pytest.mark.slow
def test_each_of_two_meters_has_its_own_condition(tmp_path):
    def field():
        return 3, 4, 12

    with plugged(Nbm550(field)) as e, plugged(MadeUpMeter(field)) as h:
        both = rig(h)
        both["probes"]["e"] = rig(e, "Narda NBM-550")["probes"]["h"]
        ran, result = scanned(tmp_path, job(), both, input="\n" * 9, clock=VirtualClock())
    conditions = {(each["code"], each["where"]["probe"]) for each in result["conditions"]}
    broadband = {("reading-broadband", name) for name in "eh"}
    assert (ran.code, broadband | {("overload-unreported", "e")} <= conditions) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize(("peak_hold", "forbidding"), [(False, {"pulses-missed"}), (True, set())])
def test_a_pulsed_eut_passes_only_with_the_meters_own_peak_hold(tmp_path, peak_hold, forbidding):
    meter = MadeUpMeter(lambda: (3, 4, 12))
    ran, result = scan(tmp_path, meter, job(duty_factor=0.1), peak_hold=peak_hold)
    assert (codes(result), ran.code) == (forbidding, 4 if forbidding else 0)


def test_a_meters_noise_does_not_show_that_the_eut_was_on(tmp_path):
    """Its readings carry the declared frequency, which it has never seen."""
    noise = job() | {"assessments": [SPOTS]}
    del noise["simulation"]
    ran, result = scan(tmp_path, MadeUpMeter(lambda: (0.01, 0.01, 0.01)), noise)
    assert (ran.code, "emission-not-seen" in codes(result)) == (4, True)


@pytest.mark.slow
def test_a_meter_that_garbles_a_reply_stops_the_scan_and_it_resumes(tmp_path):
    meter = MadeUpMeter(lambda: (3, 4, 12))
    meter.tamper = lambda _, reply: b"?\r\n" if meter.log.count("FLUX?") == 5 else reply
    with plugged(meter) as port:
        how = {"input": "\n" * 9, "clock": VirtualClock()}
        ran, result = scanned(tmp_path, job(), rig(port), **how)
        assert (ran.code, result["verdict"]) == (5, "incomplete")
        meter.tamper = lambda _, reply: reply
        assert nsscan("resume", tmp_path / "out", "--yes", **how).code == 0
    assert worst(result_in(tmp_path / "out"), "H")["value"] == pytest.approx(13, rel=1e-3)


def test_a_broadband_meter_cannot_survey_the_range(tmp_path):
    tables = rig("never opened", purpose="range-survey")
    tables["probes"]["narrow"] = probes(range_hz=[9e3, 10e6])["h"]
    ran = nsscan("check", *written(tmp_path, job(), tables))
    assert (ran.code, "gives no spectrum" in " ".join(ran.err.split())) == (2, True)
