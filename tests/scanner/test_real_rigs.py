"""Each real rig of `nsscan init`, from its files to a brief, against emulated equipment."""

import datetime
import json
import math
import re
import tomllib
from contextlib import ExitStack

import numpy as np
import pytest

from scanner.examples import example_folder, examples
from tests.cli import nsscan
from tests.motion.emulators.rigs import gantry
from tests.probes.emulators.analysers import ANALYSERS
from tests.probes.emulators.meters import Nbm550, Smp, plugged
from tests.probes.emulators.scpi import serve
from tests.scanner.jobs import decibels, result_in, worst
from tests.scanner.laboratory import TURN, Person

pytestmark = pytest.mark.slow

ON_AXIS = 10 * 1.2 * 0.0215**2 / (2 * (0.0215**2 + 0.039**2) ** 1.5)
"""A/m, 39 mm above the examples' coil. Nowhere at 35 mm from the pad is H stronger."""
RIG_ZERO = np.array([-200, -200, -1])
"""What the controller reads where the examples' axes read 0, with the probe 1000 mm up."""


def loop_volts(hertz, amperes_per_metre):
    """The example's loop has 76 dB(S/m) at 100 kHz, and follows Faraday's law."""
    return amperes_per_metre * hertz / 100e3 / 10 ** (76 / 20)


@pytest.mark.parametrize(
    "name", [pytest.param("grbl-analyser", marks=pytest.mark.long), "gantry-meter", "hand-meter"]
)
def test_a_real_rig_runs_its_job_to_a_pass_and_a_brief(name, tmp_path):
    assert nsscan("init", name, tmp_path).code == 0
    job, rig, out = tmp_path / "job.toml", tmp_path / "rig.toml", tmp_path / "run"
    with ExitStack() as bench:
        machine = bench.enter_context(gantry("grbl"))

        def centre_mm():
            return np.array(machine.place) - RIG_ZERO + [0, 0, 1000]

        def volts():
            along_loop = person.field("H")["xyz".index(person.turns[-1])]
            return {127_700: loop_volts(127_700, along_loop)}

        person = Person(job.read_text("utf-8"), None if name == "hand-meter" else centre_mm)
        changes = {
            "COM3": machine.port,
            "COM4": bench.enter_context(plugged(Nbm550(lambda: person.field("E")))),
            "COM5": bench.enter_context(plugged(Smp(lambda: person.field("H")))),
            "TCPIP::.*SOCKET": bench.enter_context(serve(ANALYSERS["rigol"](volts))),
            r"date = \S+": f"date = {datetime.datetime.now().astimezone().date()}",
        }
        text = rig.read_text("utf-8")
        for old, new in changes.items():
            text = re.sub(old, new, text)
        rig.write_text(text, "utf-8")
        assert nsscan("plan", job, "--rig", rig, "--out", tmp_path / "plan").code == 0
        arguments = job, "--rig", rig, "--out", out, "--yes"
        ran = nsscan("run", *arguments, input=person, clock=machine.clock)

    assert ran.code == 0, ran.out[-3000:] + ran.err
    result = result_in(out)
    assert not result["simulated"]
    assert abs(decibels(worst(result, "H")["value"], ON_AXIS)) < 0.3
    plan = json.loads((tmp_path / "plan" / "plan.json").read_text("utf-8"))
    assert person.turns == TURN.findall(" ".join(plan["operator_steps"]))
    assert math.isclose(person.typed, plan["manual_readings"], rel_tol=0.2)
    assert nsscan("report", out).code == 0
    assert (out / "brief.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", examples())
def test_every_example_declares_the_carriers_of_its_sources(name):
    """Without them, no real probe passes in the frequency domain."""
    job = tomllib.loads((example_folder(name) / "job.toml").read_text("utf-8"))
    declared = {emission["frequency_hz"] for emission in job["eut"]["emissions"]}
    assert declared == {coil["frequency_hz"] for coil in job["simulation"]["coils"]}
