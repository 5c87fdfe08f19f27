"""Scans of an unsteady pad with real drivers, whose emulators are fed the field of the moment."""

import math
import random
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest

from motion.clock import VirtualClock
from probes.simulation.sources import phasors
from scanner.config.loading import load_job
from scanner.control.drivers import RigDrivers
from scanner.runs import start_run
from tests.probes.emulators.analysers import ANALYSERS
from tests.probes.emulators.bench import TABLES, loop_volts, real_probe
from tests.probes.emulators.meters import MadeUpMeter, Smp, plugged
from tests.probes.emulators.scpi import serve
from tests.scanner.control.test_unsteady import Listener, assert_right, conditions, forbidding
from tests.scanner.jobs import COIL, TOP, pad, results_of, written

pytestmark = pytest.mark.slow

CYCLE = {"steps": [{"at_s": 1, "for_s": 2, "every_s": 3, "change_db": -3}]}
DROPOUT = {"dropouts": [{"at_s": 60, "for_s": 60}]}
PINGS = {"dropouts": [{"at_s": 0.08, "for_s": 0.62, "every_s": 0.7}]}


class Lab:
    """The field where the probe is. An instrument shows `noise` besides, in V/m or A/m."""

    def __init__(self, noise=0.02):
        self.wall, self.drivers, self._noise = VirtualClock(), None, noise
        self._chance = random.Random(1)

    def lines(self, field="H", held_s=0.0):
        """The head's three axes at each frequency, at their highest in the last `held_s`."""
        drivers = self.drivers
        if drivers.setup is None:
            return {}
        sources, head, now_s = drivers._sources(), drivers._head(), drivers.clock.now()
        at_s = sources.strongest_moment_s(now_s - held_s, now_s) if held_s else now_s
        found = phasors(sources, field, head.origin_mm, at_s).items()
        return {hz * sources.tuning_at(at_s): at[0] @ head.rotation for hz, at in found}

    def axes(self, field="H"):
        signal = sum((np.abs(at) for at in self.lines(field).values()), np.zeros(3))
        floor = self._noise / math.sqrt(3)
        return [math.hypot(level, floor * self._chance.uniform(0.5, 1)) for level in signal]

    @contextmanager
    def receiver(self, driver):
        """The rig's table for it."""
        if driver != "analyser":
            meter, keys = (Smp, {"unit": "µT"})
            if driver == "text-meter":
                meter, keys = MadeUpMeter, MadeUpMeter.TABLE
            with plugged(meter(self.axes)) as port:
                yield real_probe(driver, port=port, **keys)
            return
        element = np.array([math.sqrt(2 / 3), 0, math.sqrt(1 / 3)])

        def volts():
            lines = self.lines(held_s=analyser.state["count"] * analyser.sweep_s).items()
            return {hz: loop_volts(hz, abs(at @ element)) for hz, at in lines}

        with serve(analyser := ANALYSERS["keysight"](volts)) as resource:
            keys = {"dialect": "keysight", "coupling": "DC", "factors": "loop.csv", "axes": 1}
            yield real_probe(driver, resource=resource, element_direction=element.tolist(), **keys)

    def scan(self, folder, h, e=None, **keys):
        emissions = [{"frequency_hz": COIL["frequency_hz"]}]
        job = pad(TOP, eut={"box_mm": [42, 42, 12], "emissions": emissions}, **keys)
        e = e or {"field": "E", "driver": "simulated"}
        files = written(folder, job, {"probes": {"e": e, "h": h}})[::2]
        (folder / "loop.csv").write_text(TABLES["loop.csv"], "utf-8")
        create = RigDrivers.__init__

        def noted(drivers, *arguments):
            self.drivers = drivers
            create(drivers, *arguments)

        with patch.object(RigDrivers, "__init__", noted):
            start_run(load_job(*files), folder / "run", Willing(), pictures=False, wall=self.wall)
        return results_of(folder / "run")


class Willing(Listener):
    def ask(self, question):
        return ""


@pytest.mark.parametrize(
    ("driver", "power"), [("text-meter", CYCLE), ("wavecontrol", DROPOUT), ("analyser", PINGS)]
)
def test_each_receiver_follows_an_unsteady_pad(tmp_path, driver, power):
    with (lab := Lab()).receiver(driver) as h:
        run = lab.scan(tmp_path, h, simulation={"coils": [COIL]} | power)
    assert_right(run)
    assert ("eut-unsteady" in conditions(run)) == (power is DROPOUT)
    assert (run.behaviour[-1].hold_s is None) == (power is DROPOUT)


def test_a_meters_noise_is_not_taken_for_the_pad(tmp_path):
    """One configuration shows the emission, so only the watch can tell that the other is off."""
    off = {"name": "off", "simulation": {"coils": [COIL], "dropouts": [{"at_s": 0}]}}
    with (lab := Lab(noise=0.4)).receiver("text-meter") as h:
        h["calibration"]["sensitivity"] = 0.4
        run = lab.scan(tmp_path, h, configurations=[{"name": "on"}, off], wait_s=0)
    assert forbidding(run) == {"eut-not-seen"}
    assert {one.where.configuration for one in run.exposure.findings if one.forbids_pass} == {"off"}


def test_an_e_field_under_a_meters_noise_is_a_condition(tmp_path):
    lab = Lab(noise=0.4)
    with plugged(Smp(lambda: lab.axes("E"))) as port:
        e = real_probe("wavecontrol", field="E", port=port, unit="V/m")
        e["calibration"]["sensitivity"] = 0.5
        run = lab.scan(tmp_path, {"field": "H", "driver": "simulated"}, e, wait_s=0)
    assert_right(run)
    assert "eut-not-followed" in conditions(run)
