"""`nsscan rig check`, against emulated instruments."""

import pytest

from motion.clock import VirtualClock
from tests.cli import nsscan
from tests.probes.drivers.test_oscilloscope import sine
from tests.probes.emulators.analysers import ANALYSERS, volts
from tests.probes.emulators.bench import TABLES, real_probe
from tests.probes.emulators.meters import MICROTESLA, MadeUpMeter, Smp, plugged
from tests.probes.emulators.oscilloscopes import OSCILLOSCOPES
from tests.probes.emulators.scpi import serve
from tests.scanner.jobs import pad, written


def checked(folder, **probes):
    (folder / "flat.csv").write_text(TABLES["flat.csv"])
    rig = written(folder, pad(), {"probes": probes})[1:]
    ran = nsscan("rig", "check", *rig, clock=VirtualClock())
    return ran.code, " ".join(ran.out.split())


def in_microtesla(*axes):
    return lambda: [level / MICROTESLA for level in axes]


def test_each_meter_shows_a_reading_and_its_raw_reply(tmp_path):
    with (
        plugged(MadeUpMeter(in_microtesla(30, 40, 120))) as one,
        plugged(MadeUpMeter(in_microtesla(3, 4, 12))) as two,
        plugged(Smp(in_microtesla(0, 0, 2))) as three,
    ):
        code, said = checked(
            tmp_path,
            a=real_probe("text-meter", port=one, **MadeUpMeter.TABLE),
            b=real_probe("text-meter", port=two, **MadeUpMeter.TABLE),
            c=real_probe("wavecontrol", port=three, unit="µT"),
            by_hand=real_probe("manual"),
        )
    assert (code, said.count(" reads ")) == (0, 3)
    assert "Probe a reads 103.5 A/m (x 23.87, y 31.83, z 95.49). Highest level: 130 µT." in said
    assert '"FLUX?" was "B 30.0000 40.0000 120.0000 uT"' in said
    assert "Probe b reads 10.35 A/m" in said
    assert "<value>2.000</value>" in said


def test_an_analyser_shows_the_level_of_its_own_display(tmp_path):
    """-20 dBm is 22.4 mV, and the probe gives 1 mV for each A/m."""
    with serve(ANALYSERS["rigol"](lambda: {100e3: volts(-20)})) as resource:
        keys = {"dialect": "rigol", "factors": "flat.csv", "range_hz": [9e3, 10e6], "axes": 1}
        code, said = checked(tmp_path, loop=real_probe("analyser", resource=resource, **keys))
    assert (code, "reads 22.3" in said, "-20.00 dBm at 100" in said) == (0, True, True)
    assert 'raw reply to ":TRAC:DATA? TRACE1" was "#9' in said


def test_an_oscilloscope_shows_that_its_memory_is_too_short(tmp_path):
    with serve(OSCILLOSCOPES["siglent"](sine(400, 0, 0), depth=50_000)) as resource:
        keys = {"dialect": "siglent", "factors": "flat.csv", "range_hz": [3e3, 40e3]}
        probe = real_probe("oscilloscope", resource=resource, domain="time", **keys)
        _, said = checked(tmp_path, flat=probe)
    assert "Peak of each channel: 0.5" in said
    assert "range_hz = [3000, 25000]" in said


@pytest.mark.parametrize(
    ("reply", "words"), [(b"", "Serial ports present"), (b"B 1 mT\r\n", "'B 1 mT'")]
)
def test_a_meter_that_fails_is_an_error(tmp_path, reply, words):
    meter = MadeUpMeter(in_microtesla(0, 0, 1))
    meter.tamper = lambda command, _: reply if command == "FLUX?" else b""
    with plugged(meter) as port:
        keys = MadeUpMeter.TABLE | {"port": port, "timeout_s": 2.0 if reply else 0.05}
        code, said = checked(tmp_path, a=real_probe("text-meter", **keys))
    assert (code, words in said) == (2, True)
