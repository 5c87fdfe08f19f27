"""5.3.4 with real probes: a loop on an analyser that starts at 9 kHz, and a survey probe."""

import itertools

import pytest

from motion.clock import VirtualClock
from tests.probes.emulators.analysers import ANALYSERS
from tests.probes.emulators.bench import TABLES, loop_volts, real_probe
from tests.probes.emulators.scpi import serve
from tests.scanner.jobs import SPOTS, pad, probes, scanned

CARRIER_HZ = 127_700
LOOP = {"axes": 1, "factors": "loop.csv", "element_direction": [1.41421, 0, 1]}
SURVEYS = {"purpose": "range-survey"}


def loop_in(field):
    return lambda: {hz: loop_volts(hz, level) for hz, level in field().items()}


def verdict(folder, survey_probe, typed="", level=1.0):
    """The exit code, and the codes of what forbids a pass, where each axis reads `level`."""
    (folder / "loop.csv").write_text(TABLES["loop.csv"])
    job = pad(SPOTS | {"points_mm": [[0, 0, 840]]}, eut={"emissions": [{"frequency_hz": 127_700}]})
    with serve(ANALYSERS["rigol"](loop_in(lambda: {CARRIER_HZ: level}))) as resource:
        loop = real_probe("analyser", dialect="rigol", resource=resource, range_hz=[9e3, 10e6])
        rig = {"probes": probes() | {"h": loop | LOOP, "survey": survey_probe | SURVEYS}}
        ran, result = scanned(folder, job, rig, input=f"{typed}\n" * 9, clock=VirtualClock())
    assert result, ran.err
    return ran.code, {each["code"] for each in result["findings"] if "inc" in each["severity"]}


def surveyed_by_analyser(folder, fields, level=1.0):
    """The survey loop sees each of `fields` in turn: one for each of its three directions."""
    readings, now = itertools.cycle(fields), {}

    def field():
        if analyser.state["start"] == 3e3 and analyser.held is None:
            now["field"] = next(readings)
        return now["field"]

    analyser = ANALYSERS["rohde-schwarz"](loop_in(field), noise_dbm_hz=-135)
    with serve(analyser) as resource:
        keys = {"dialect": "rohde-schwarz", "resource": resource, "coupling": "DC"}
        return verdict(folder, real_probe("analyser", **keys) | LOOP, level=level)


@pytest.mark.parametrize(
    "typed",
    [
        "127.7 kHz: 0.5 A/m + 3 kHz: 0.08 A/m",
        pytest.param("5 kHz: 0.05 A/m", marks=pytest.mark.slow),
    ],
    ids=["noise within 20 dB of a weak field", "a field too weak for it"],
)
def test_neither_the_noise_nor_the_isotropy_of_a_survey_meter_forbids_a_pass(tmp_path, typed):
    """5.3.4 holds it to 5.3.5 and 5.3.6.1, and not to 5.3.6.2."""
    meter = real_probe("manual")
    del meter["calibration"]["isotropy_db"], meter["element_spread_mm"]
    assert verdict(tmp_path, meter, typed, level=0.3) == (0, set())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "level", "outcome"),
    [
        ([{CARRIER_HZ: 1.7}, {}, {}], 1.0, (0, set())),
        ([{CARRIER_HZ: 1.7}, {5e3: 1.2}, {}], 1.0, (4, {"outside-reduced-range"})),
        ([{}], 10.0, (4, {"range-survey-missing"})),
    ],
    ids=["clear", "a line at 5 kHz", "unplugged"],
)
def test_what_a_survey_on_an_analyser_allows(tmp_path, fields, level, outcome):
    assert surveyed_by_analyser(tmp_path, fields, level) == outcome
