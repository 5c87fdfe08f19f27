"""Whole scans with each receiver, against the closed form of a loop's field on its axis.

The rigs are the examples in docs/receivers.md. An emulator is fed the job's simulated field at
the place where the simulated stage truly holds the probe.
"""

import datetime
import json
import math
import re
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from motion.clock import VirtualClock
from motion.drivers.simulated import SimulatedStage
from probes.simulation.sources import Sources, phasors, waveform
from tests.cli import nsscan
from tests.oracles import probe_pose
from tests.probes.emulators.analysers import ANALYSERS
from tests.probes.emulators.bench import FLAT, TABLES, decibels, loop_volts
from tests.probes.emulators.oscilloscopes import OSCILLOSCOPES
from tests.probes.emulators.scpi import serve

DOCS = Path(__file__).parents[2] / "docs"
EUT_MM, ORIGIN_MM, PIVOT_MM = (0, 0, 800), (0, 0, 900), 150

ON_AXIS = 10 * 1.5 * 0.020**2 / (2 * (0.020**2 + 0.027**2) ** 1.5)
"""A/m, 27 mm above the job's coil. Nowhere on the top at 25 mm is the field stronger."""

TOP = """procedure = "surface"
separation_mm = 25
inaccessible = { front = "Sunk.", back = "Sunk.", left = "Sunk.", right = "Sunk." }"""
ABOVE = """procedure = "points"
points_mm = [[5, -3, 835]]
inaccessible = { top = "Lid", front = "Sunk", back = "Sunk", left = "Sunk", right = "Sunk" }"""
THIRD = "harmonics = [{ order = 3, level_db = -20 }]"
BURST = "burst = { on_s = 0.0002, period_s = 0.001 }"
MODULATED = "modulation = { frequency_hz = 500, depth = 0.1 }"
SIMULATED_E = '[probes.e]\nfield = "E"\ndriver = "simulated"\n'
RANGE_SURVEY = '[probes.wide]\nfield = "H"\ndriver = "simulated"\npurpose = "range-survey"\n'


def job(procedure=TOP, signal="", hertz=127_700, emission=""):
    return f"""
[eut]
name = "Pad"
box_mm = [50, 50, 10]
antennas = [{{ name = "coil", size_mm = 40, centre_mm = [5, -3, 8], normal = [0, 0, 1] }}]

[[eut.emissions]]
frequency_hz = {hertz}
{emission}

[[assessments]]
name = "top"
{procedure}

[[simulation.coils]]
centre_mm = [5, -3, 8]
normal = [0, 0, 1]
size_mm = 40
turns = 10
current_a = 1.5
frequency_hz = {hertz}
{signal}
"""


def sources_of(text):
    return Sources.model_validate(tomllib.loads(text)["simulation"])


def examples(page):
    return re.findall(r"```toml\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)


def example(driver, **keys):
    """The manual's table for that driver, calibrated today. A key of None is left out."""
    (text,) = (each for each in examples("receivers.md") if f'driver = "{driver}"' in each)
    own, calibration = text.split("\n\n")
    lines = [line for line in own.splitlines() if line.split(" = ")[0] not in keys]
    lines += [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    today = datetime.datetime.now().astimezone().date()
    return "\n".join([*lines, re.sub(r"date = \S+", f"date = {today}", calibration)])


def result_in(folder):
    path = folder / "out" / "result.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


@pytest.fixture
def pose(monkeypatch):
    """Gives the measurement centre in the EUT frame, and the head's rotation."""
    stages, connect = [], SimulatedStage.connect
    monkeypatch.setattr(
        SimulatedStage, "connect", lambda self: stages.append(self) or connect(self)
    )

    def now():
        at = stages[0].true_position()
        (centre,), _ = probe_pose("xyz-pan-tilt", ORIGIN_MM, PIVOT_MM, [at])
        return centre - EUT_MM, Rotation.from_euler("ZY", at[3:], degrees=True)

    return now


@pytest.fixture
def run(tmp_path):
    def run(job_text, probes, typed="\n" * 9):
        stage = f'[stage]\ndriver = "simulated"\norigin_mm = {list(ORIGIN_MM)}\n'
        rig = f"{stage}pivot_mm = {PIVOT_MM}\n{probes}"
        for name, text in (TABLES | {"job.toml": job_text, "rig.toml": rig}).items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        arguments = tmp_path / "job.toml", "--rig", tmp_path / "rig.toml", "--out", tmp_path / "out"
        done = nsscan("run", *arguments, "--yes", input=typed, clock=VirtualClock())
        return SimpleNamespace(**vars(done), result=result_in(tmp_path))

    return run


def value(done, field="H"):
    assert done.code in (0, 3, 4), done.err
    (found,) = (each for each in done.result["assessments"][0]["results"] if each["field"] == field)
    return found["value"]


def doubts(done):
    return [each for each in done.result["findings"] if each["severity"] == "incomplete"]


@pytest.mark.parametrize("dialect", ANALYSERS)
@pytest.mark.slow
def test_a_single_loop_on_each_analyser(dialect, run, pose):
    """The head turns the loop, on its 54.74° mount, through three directions."""
    text = job(signal=THIRD)
    sources = sources_of(text)

    def volts():
        centre, head = pose()
        element = head.apply([math.sqrt(2 / 3), 0, math.sqrt(1 / 3)])
        lines = phasors(sources, "H", centre).items()
        return {hz: loop_volts(hz, abs(at[0] @ element)) for hz, at in lines}

    keys = {"dialect": dialect}
    others = SIMULATED_E
    if dialect in ("rigol", "siglent"):
        keys |= {"coupling": None, "range_hz": [9e3, 10e6]}
        others += RANGE_SURVEY
    with serve(ANALYSERS[dialect](volts)) as resource:
        done = run(
            'survey_range = "carriers"' + text,
            others + example("analyser", resource=resource, **keys),
        )
    assert abs(decibels(value(done), 1.1 * ON_AXIS)) < 0.2
    assert (done.code, doubts(done)) == (0, [])


@pytest.mark.parametrize("dialect", OSCILLOSCOPES)
@pytest.mark.slow
def test_a_flat_probe_on_each_oscilloscope(dialect, run, pose):
    """Bursts of 4 kHz, assessed up to 40 kHz, which keeps the records small."""
    burst = "burst = { on_s = 0.001, period_s = 0.005 }\nphase_deg = 90"
    text = job(signal=burst, hertz=4000, emission='modulation = "aperiodic"')
    sources = sources_of(text)
    scope = OSCILLOSCOPES[dialect](
        lambda times_s: waveform(sources, "H", pose()[0], times_s) / FLAT, repeat=1000
    )
    with serve(scope) as resource:
        table = example("oscilloscope", resource=resource, dialect=dialect, range_hz=[3e3, 40e3])
        done = run(text, SIMULATED_E + 'domain = "time"\n' + RANGE_SURVEY + table)
    truth = ON_AXIS * math.sqrt(1 + np.sinc(2 * 4000 / 40e3))
    assert abs(decibels(value(done), truth)) < 0.2
    assert (done.code, doubts(done)) == (3, [])


def test_an_analyser_that_falls_silent_stops_the_scan_and_it_resumes(run, tmp_path):
    analyser = ANALYSERS["keysight"](lambda: {127_700: loop_volts(127_700, 20)})
    analyser.tamper = lambda line, reply: b"" if len(analyser.runs) > 12 else reply
    with serve(analyser) as resource:
        done = run(job(ABOVE), SIMULATED_E + example("analyser", resource=resource, timeout_s=0.5))
        assert (done.code, done.result["verdict"]) == (5, "incomplete")
        analyser.tamper = lambda line, reply: reply
        again = nsscan("resume", tmp_path / "out", "--yes", input="\n" * 9, clock=VirtualClock())
    assert again.code == 0, again.err
    assert result_in(tmp_path)["ter"] == pytest.approx(20 * math.sqrt(3) / 90, rel=0.01)


def test_a_meter_read_by_hand(run, tmp_path):
    (tmp_path / "e.csv").write_text("frequency_hz,x,y,z\n127700,3,4,12\n")
    meter = example("manual", shares_head=True)
    other = example("manual", field="E", unit=None, folder=str(tmp_path), shares_head=True)
    microtesla = f"{ON_AXIS * 0.4 * math.pi:.2f}".replace(".", ",")
    typed = f"\ne.csv\n45 %\n127,7 kHz: {microtesla}\n"
    done = run(job(ABOVE), other.replace("probes.meter", "probes.e") + meter, typed)
    assert (value(done, "E"), value(done)) == pytest.approx((13, ON_AXIS), rel=1e-3)
    assert (done.code, doubts(done)) == (0, [])
    assert "weighted" in done.out + done.err


def simulated(domain):
    table = '[probes.{0}]\nfield = "{0}"\ndriver = "simulated"\ndomain = "{1}"\n'
    return "".join(table.format(field, domain) for field in "EH")


@pytest.mark.parametrize(
    ("domain", "signal", "gain"),
    [
        ("frequency", THIRD, 1.1),
        ("frequency", f"{THIRD}\n{BURST}\n{MODULATED}", 1.1 * 1.1),
        ("time", BURST, math.sqrt(2)),
        ("time", MODULATED, math.sqrt(2) * 1.1),
        ("time", THIRD.replace("-20", "-20, phase_deg = 180"), math.sqrt(2) * 0.9),
    ],
    ids=["harmonic", "all three", "burst", "modulation", "a harmonic that flattens the crest"],
)
def test_simulated_signals_in_either_domain(run, tmp_path, domain, signal, gain):
    done = run(job(signal=signal), simulated(domain))
    assert abs(decibels(value(done), gain * ON_AXIS)) < 0.05
    assert (done.code, doubts(done)) == (3 if gain * ON_AXIS > 90 else 0, [])
    again = nsscan("analyse", "points", tmp_path / "out" / "points.csv", "--json")
    cloud = json.loads(again.out)
    assert (again.code, cloud["ter"], cloud["simulated"]) == (done.code, done.result["ter"], True)


def test_an_aperiodic_emission_is_refused_in_the_frequency_domain(run):
    done = run(job(emission='modulation = "aperiodic"'), simulated("frequency"))
    assert (done.code, done.result) == (2, {})
    assert "5.3.3" in done.err


def test_the_manuals_sources_are_valid():
    in_air, with_phone = map(sources_of, examples("simulation.md"))
    assert list(phasors(in_air, "H", [0, 0, 35])) == [127_700, 383_100]
    assert with_phone.clients[0].loaded_coils
