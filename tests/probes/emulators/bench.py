"""A probe's specification, tables and context, for drivers tested without a scanner."""

import math
import tomllib
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from motion.clock import VirtualClock
from probes.probe import ProbeContext, ReadRequest
from probes.spec import ProbeSpec
from tests.probes.emulators.scpi import serve

FINAL, SURVEY = ReadRequest(final=True), ReadRequest(final=False)

FLAT = 1000.0
"""A/m for each volt from a flat probe."""

SHAPE = {"tip_radius_mm": 8, "shaft_radius_mm": 4, "shaft_length_mm": 300}

TABLES = {
    "flat.csv": "Frequency (Hz),Factor (dB(S/m))\n3000,60\n10000000,60\n",
    "loop.csv": "Frequency (Hz),Factor (dB(S/m))\n1000,100\n10000000,20\n",
    "xyz.csv": "f (Hz),x (dB(S/m)),y (dB(S/m)),z (dB(S/m))\n3000,60,66,54\n10000000,60,66,54\n",
    "cable.csv": "Frequency (Hz),Loss (dB)\n3000,6\n10000000,6\n",
    "left-over.csv": "f (Hz),Factor (dB(S/m)),New\n3000,60,66\n10000000,60,66\n",
    "short.csv": "Frequency (Hz),Factor (dB(S/m))\n10000,60\n10000000,60\n",
}

METERS_PAGE = (Path(__file__).parents[3] / "docs" / "meters.md").read_text("utf-8")


def ready_table(title):
    """The keys that the manual gives under a meter's heading."""
    return tomllib.loads(METERS_PAGE.split(f"### {title}")[1].split("```")[1].removeprefix("toml"))


def real_probe(driver, **keys):
    """A rig's table for a calibrated 12 mm probe."""
    calibration = {
        "date": "2026-01-01",
        "due": "2999-01-01",
        "range_hz": [3e3, 10e6],
        "sensitivity": 0.1,
        "flatness_db": 0.5,
        "linear_range": [0.1, 1000],
        "linearity_db": 0.2,
        "isotropy_db": 0.5,
    }
    usual = {"field": "H", "driver": driver, "axes": 3, "element_spread_mm": 0}
    return usual | SHAPE | {"antenna_size_mm": 12} | keys | {"calibration": calibration}


def loop_volts(hertz, amperes_per_metre):
    """What the loop of `loop.csv` gives: by Faraday's law, in proportion to frequency."""
    return amperes_per_metre * hertz / 1e8


def decibels(value, truth):
    return 20 * math.log10(value / truth)


def doubts(reading):
    return [finding.clause for finding in reading.findings if finding.forbids_pass]


class Stopped(Exception):
    """The operator asked to stop."""


@dataclass
class Bench:
    answers: list = field(default_factory=list)
    """What the operator will type. A callable is called instead, with the question."""
    questions: list = field(default_factory=list)
    clock: VirtualClock = field(default_factory=VirtualClock)
    stop_at_s: float = math.inf
    emissions: tuple = ()
    log: list = field(default_factory=list)
    """The kind and the bytes of each line for `devices.log`."""

    @property
    def context(self):
        return ProbeContext(
            *("h", self.clock.now, self.clock.sleep, self._checkpoint, self._ask, self._load),
            log=lambda kind, data: self.log.append((kind, data)),
            emissions=self.emissions,
        )

    def build(self, driver, settings, **spec):
        spec = ProbeSpec(**{"field": "H", "driver": "test", "axes": 3} | SHAPE | spec)
        return driver(spec, driver.Settings(**settings), self.context)

    @contextmanager
    def connected(self, driver, instrument, settings, **spec):
        with serve(instrument) as resource:
            probe = self.build(driver, settings | {"resource": resource}, **spec)
            try:
                probe.connect()
                yield probe
            finally:
                probe.close()

    def _checkpoint(self):
        if self.clock.now() >= self.stop_at_s:
            raise Stopped

    def _ask(self, question):
        self.questions.append(question)
        answer = self.answers.pop(0)
        return answer(question) if callable(answer) else answer

    def _load(self, name):
        return TABLES[name].encode()
